"""An event model's past as pricing sees it, and its own history up to an earlier year."""

from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Values
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.derived import Truncated
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.laws.mixtures import Mixed
from bayesrisk.laws.policies import PastTerms, TermsByGroup
from bayesrisk.models.events.history.groups import periods_of
from bayesrisk.models.events.parts import Parts
from bayesrisk.models.events.policies import latest_by_group
from bayesrisk.models.events.stated_terms import latest_limits

_MOSTLY_KNOWN = 0.9  # of a year's claims, for a backtest to score it


def _sizes_in(parts: Parts, twin: Values, years: Array, weights: Array) -> Law:
    """The law of a loss above the floor in each of these years. `weights` has the groups' expected counts in each."""
    severity = parts.severity
    laws, rates = [], []
    for group, counts in enumerate(weights):
        mix = parts.rating_mix.typical(group) if parts.rating_mix else ([0.0], [1.0])
        for ratings, chance in zip(*mix, strict=True):
            laws.append(severity.law_in(twin, years, np.full(len(years), group), ratings))
            rates.append(chance * counts)
    return Mixed.by_rate(laws, rates).as_table() if len(laws) > 1 else laws[0]


def past_losses(parts: Parts, twin: Values) -> PastLosses:
    """The restated losses in each year's order of dates, with the twin's law of what each year could show.

    The whole book's volume follows its mix of groups, and each group has its own years too.
    """
    history = parts.history
    known = history.exposure * parts.known
    relativity = twin["relativity"] if history.grouped else np.ones(1)
    expected = relativity[:, None] * known
    volume = expected.sum(axis=0)
    exposed = volume > 0
    sizes = _sizes_in(parts, twin, history.years[exposed], expected[:, exposed])
    if parts.thresholds:  # they hide as many losses as this one threshold a year would
        passed = (expected * parts.thresholds.by_group_and_year(twin)).sum(axis=0)[exposed] / volume[exposed]
        sizes = Truncated(sizes, sizes.isf(np.minimum(passed, 1)))
    law = Compound(parts.counts.past_law(parts.named_counts.inward(twin)), sizes)
    advice = "Try a higher threshold or another severity" + ("." if parts.record.drift else ", or drift = true.")

    def past_of(rows: Array, volume: Array, terms: PastTerms | TermsByGroup | None, **groups: Any) -> PastLosses:
        place = (np.cumsum(volume > 0) - 1)[history["place"][rows]]
        columns = history["developed"][rows], parts.counted.rows[rows], history["censored"][rows]
        return PastLosses(
            history.years[volume > 0], place, *columns, law, advice, volume[volume > 0], terms=terms, **groups
        )

    places = history.places_by_group(history.order)
    groups = {}
    for group in history.written if history.grouped else ():
        if known[group].any():
            rows = history.order[places[group]]
            terms = parts.terms.for_past(history, group, rows)
            groups[str(history.names[group])] = past_of(rows, known[group] / history.next_exposure[group], terms)
    terms_of_book = parts.terms.for_whole_past(history, places)
    return past_of(history.order, volume / (relativity @ history.next_exposure), terms_of_book, groups=groups)


def seen_in_full(parts: Parts, year: int, floors: Array) -> Array:
    """Which groups were observed in this year, with no threshold or deductible above their entry of `floors`."""
    history = parts.history
    place = int(np.searchsorted(history.years, year))
    points = history.highest("deductible", 0.0) if history.points is None else history.points
    highest = (points * history.highest("raised", 1.0))[:, place]
    return (history.exposure[:, place] > 0) & (parts.record.complete_only | (highest <= 1.001 * floors))


def _terms_before(parts: Parts, year: int) -> dict[str, Any]:
    """That year's losses are from the ground up, and were capped at the limits of their own day."""
    record, history = parts.record, parts.history
    changes: dict[str, Any] = {"next_limit": None, "next_deductible": 0.0}
    earlier = history.rows[history["year"] < year]
    if record.event is not None:
        changes["limit"] = None
    elif record.limit is not None and len(earlier):
        assert history.money is not None
        factor = history.money.in_years(history.years, history.seen)[history.years == year][0]
        stated = latest_by_group(latest_limits, earlier, len(history.names))
        changes["next_limit"] = history.by_name({limit * factor: n for limit, n in mix.items()} for mix in stated)
    return changes


def ending_before(parts: Parts, year: int) -> dict[str, Any]:
    """What changes for a model of the earlier years as they are known now, which prices this year in today's money."""
    record, history = parts.record, parts.history
    place = int(np.searchsorted(history.years, year))
    if parts.known[place] < _MOSTLY_KNOWN:
        raise InputError(f"Only {parts.known[place]:.0%} of its claims are known, so it cannot be scored.")
    period = (history.years[0], year - 1)
    changes = {"period": period, "next_year": year, **_terms_before(parts, year)}
    if parts.covariates:  # the year's own are taken as known
        changes["next_covariates"] = parts.covariates.of_year(year)
    next_exposure = history.exposure[:, place]
    if history.grouped:
        next_exposure = next_exposure * seen_in_full(parts, year, parts.severity.floors)
        changes["next_exposure"] = history.by_name(next_exposure.tolist())
        if record.threshold is None:  # which decided the groups that are scored
            changes["threshold"] = parts.severity.threshold_used
    periods = periods_of(record)
    if record.exposure is not None or periods:
        changes |= history.exposure_fields(history.exposure[:, :place], history.years[:place], next_exposure)
    if periods:
        ends = (periods.get(name, period) for name in history.names)
        changes["period"] = history.by_name(
            (first, min(last, year - 1)) if first < year else period for first, last in ends
        )
    if history.money is not None and history.money.applies:
        still_to_come = (1 + record.inflation) ** (history.priced_year - year)
        changes["index"] = 1.0 if record.index is None else record.index
        changes["next_index"] = history.money.level * still_to_come
    return changes


def losses_in(parts: Parts, year: int, earlier: Parts) -> dict[str | None, Array]:
    """The year's losses that the `earlier` model forecasts: each group's that was seen in full, and their total."""
    history, severity = parts.history, earlier.severity
    scored = seen_in_full(parts, year, severity.floors)
    if not history.grouped and not scored[0]:
        raise InputError("Its threshold or deductibles hide some of the losses forecast, so it cannot be scored.")
    rows = history.order[history["year"][history.order] == year] if history.grouped else history["year"] == year
    losses, group = history["developed"][rows], history["group"][rows]
    counted = severity.counted_in(losses, group)
    if parts.record.small_losses:
        counted |= losses >= severity.reported_from
    observed: dict[str | None, Array] = {}
    for place in np.flatnonzero(scored) if history.grouped else ():
        observed[str(history.names[place])] = losses[counted & (group == place)]
    return observed | {None: losses[counted & scored[group]]}
