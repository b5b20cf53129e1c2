"""Each cover's own past: what it would have paid year by year, and whether the model would produce that."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.errors import amount, roughly
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound, scaled
from bayesrisk.laws.derived import Truncated
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.laws.totals import as_events, has_events
from bayesrisk.pricing.covers import Cover, in_layer, paid_by_year
from bayesrisk.pricing.terms import attachment_of, is_simulated
from bayesrisk.remarks import UNLIKELY, Check

COLUMNS = ["cover", "year", "loss", "count", "group"]
REMOTE = 30  # times the largest loss
_RECENT_YEARS = 5
_REPLICATES, _CLAIM_BUDGET = 2000, 400_000


def recovered(cover: Cover, others: Sequence[Cover], place: Array, losses: Array, years: int) -> Array:
    """What the cover pays in each year. If it protects the retained loss, the `others` on the gross loss come first."""
    if cover.subject == "retained":
        first = sum(paid_by_year(other, place, losses, years) for other in others if other.subject == "gross")
        place, losses = np.arange(years), np.bincount(place, losses, years) - first
    return cover.liability_of(None) * paid_by_year(cover, place, losses, years)


def on_next_terms(past: PastLosses, cover: Cover, others: Sequence[Cover]) -> tuple[Array, Array]:
    """What the cover would pay in each past year, and how many claims would reach its layer, on next year's terms."""
    years = len(past.years)
    if past.terms is None or cover.subject == "retained" or is_simulated(cover):
        losses = past.as_written
        counts = np.bincount(past.place, in_layer(cover, past.place, losses) > 0, years)
        return recovered(cover, others, past.place, losses, years), counts
    totals, counts = np.zeros((2, years))
    for losses, chance in past.terms.outcomes(past.losses):
        reaching = in_layer(cover, past.place, losses)
        totals += np.bincount(past.place, chance * reaching, years)
        counts += np.bincount(past.place, chance * (reaching > 0), years)
    paid = cover.annual.payout()(totals) if cover.annual else totals
    return cover.liability_of(None) * cover.share * paid, counts


def has_own_past(cover: Cover) -> bool:
    """A liability for each group would weight the past years otherwise than they were added up."""
    return not isinstance(cover.liability, Mapping)


def experience_rows(past: PastLosses, covers: Sequence[Cover], group: str | None = None) -> Iterator[dict[str, Any]]:
    """For each cover, a row for each year, and then their total over their volume. `count` is its layer's claims."""
    for name, group_past in past.groups.items():
        yield from experience_rows(group_past, covers, name)
    for cover in filter(has_own_past, covers):
        paid, counts = on_next_terms(past, cover, covers)
        volume = len(paid) if past.volume is None else past.volume.sum()
        rows = list(zip(past.years.tolist(), paid, counts, strict=True))
        rows.append((None, paid.sum() / volume, counts.sum() / volume))
        for year, loss, count in rows:
            yield {"cover": cover.name, "year": year, "loss": loss, "count": count, "group": group}


def remote_layer(past: PastLosses, covers: Sequence[Cover]) -> Check:
    """Fails if a cover attaches far above anything seen."""
    largest = past.losses.max()
    total = np.bincount(past.place, past.losses).max()
    for cover in covers:
        deductible = cover.aggregate.attachment if cover.aggregate else 0.0
        for start, seen, what in ((attachment_of(cover), largest, "loss"), (deductible, total, "yearly total")):
            if start > REMOTE * seen > 0:
                return Check.failure(
                    "remote_layer",
                    f"{cover.name!r} attaches at {amount(start)}, which is {roughly(start / seen, 2)} times the "
                    f"largest {what}, {amount(seen)}. Write it in the unit of the losses. If it is in that unit, its "
                    "price is pure extrapolation.",
                )
    return Check("remote_layer", "Every cover attaches within reach of the past losses.")


@ignore_float_errors
def _simulated(past: PastLosses, attachment: float) -> tuple[Array, Array, int, float]:
    """Histories from the twin: each loss's place and size, how many histories, and a cap on a loss.

    Only losses that reach the layer are drawn. Where even those are too many to draw often, a total is taken as
    lognormal, and the cap keeps the few largest from spoiling that.
    """
    law = past.law
    years = len(past.years)
    rng = np.random.default_rng(0)
    if not has_events(law):
        losses = law.sample(rng, (_REPLICATES,) if law.batch_shape else (_REPLICATES, years))
        return np.arange(losses.size), losses.ravel(), _REPLICATES, np.inf
    law = as_events(law)
    thinned = scaled(law.frequency, np.broadcast_to(law.severity.sf(attachment), years))
    above = Truncated(law.severity, attachment) if attachment else law.severity
    claims = float(thinned.mean().sum())
    replicates = int(np.clip(_CLAIM_BUDGET / max(claims, 1), 30, _REPLICATES))
    cap = np.inf if replicates == _REPLICATES else float(np.median(above.isf(5 / claims)))
    reaching = Compound(thinned, above)
    if replicates * claims <= _CLAIM_BUDGET:
        return *reaching.claims(rng, (replicates,)), replicates, cap
    histories = [reaching.claims(rng, (1,)) for _ in range(replicates)]  # one at a time, to bound the memory
    places = np.concatenate([place + years * number for number, (place, _) in enumerate(histories)])
    return places, np.concatenate([losses for _, losses in histories]), replicates, cap


@ignore_float_errors
def _p_value(seen: float, simulated: Array, capped: bool) -> float:
    """Two-sided, but losses that were capped can only show that the model is too low.

    Each side is (1 + the histories at least as extreme) / (1 + all histories). Where there are too few histories for
    that, the log of the cost is taken as normal, and each side comes from Student's t.
    """
    if len(simulated) == _REPLICATES or not simulated.all():
        low, high = ((1 + np.sum(side)) / (1 + len(simulated)) for side in (simulated <= seen, simulated >= seen))
    else:
        logs = np.log(simulated)
        low = special.stdtr(len(logs) - 1, np.nan_to_num((np.log(seen) - logs.mean()) / logs.std(ddof=1)))
        high = 1 - low
    return float(min(2 * (high if capped else min(low, high)), 1))


def burning_cost_check(past: PastLosses, cover: Cover, covers: Sequence[Cover]) -> Check:
    """Fails if the cover's cost over all the years, or over the last five, is not one that the twin would produce."""
    years = len(past.years)
    kept = past.counted
    place, losses, replicates, cap = _simulated(past, min(map(attachment_of, (cover, *cover.after))))
    seen = recovered(cover, covers, past.place[kept], np.minimum(past.losses[kept], cap), years)
    again = recovered(cover, covers, place, np.minimum(losses, cap), replicates * years).reshape(replicates, years)
    top = cover.layer.top if cover.layer and not cover.after else np.inf
    capped = bool(np.any(past.losses[past.censored] < top))
    spans = [years, _RECENT_YEARS] if years >= 2 * _RECENT_YEARS else [years]
    p_values = [_p_value(seen[-span:].mean(), again[:, -span:].mean(axis=1), capped) for span in spans]
    span = spans[p_values.index(min(p_values))]
    cost = seen[-span:].mean()
    simulated = again[:, -span:].mean(axis=1)
    material = not 0.9 * np.median(simulated) <= cost <= 1.1 * np.median(simulated)
    p_value = min(min(p_values) * len(spans), 1)
    # Several covers of one tower would otherwise raise several times as many false alarms.
    if p_value > max(UNLIKELY / len(covers), 4.1 / _REPLICATES) or not material:
        return Check("burning_cost", f"The past cost of {cover.name!r} is one that the model would produce.", p_value)
    which = f"the {years} years" if span == years else f"the last {span} years"
    if cap < np.inf:
        which += ", with the few largest losses capped"
    if np.any(in_layer(cover, past.place, past.losses)[~kept]):
        which += ", from the losses above the threshold"
    if past.terms:
        which += ", before next year's terms"
    lower, upper = np.quantile(simulated, [0.05, 0.95])
    message = (
        f"{cover.name!r} would have cost {roughly(cost)} a year over {which}, where the model expects "
        f"{roughly(lower)} to {roughly(upper)} nine times in ten. {past.advice}"
    )
    return Check.failure("burning_cost", message, p_value)
