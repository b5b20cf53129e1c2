"""A pooled model's past as pricing sees it, a history simulated from it, and its own up to an earlier year."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrisk.experience.money import NO_RESTATING
from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.derived import Truncated
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.laws.mixtures import Mixed
from bayesrisk.models.events import histories
from bayesrisk.models.events.policies import past_terms

type Pooled = Any  # a PooledModel, which imports this module


def past_losses(model: Pooled, twin: Values, of_counts: Values) -> PastLosses:
    """Each group's own years, and those of the whole book, whose volume follows its mix of groups."""
    own, law = model.history, model.tail.law(twin)
    known = own.exposure * model.thinning.of_claims
    ground_up = twin["relativity"][:, None] * known
    exposed = (volume := ground_up.sum(axis=0)) > 0
    sizes = Mixed.by_rate([law.take(place) for place in range(len(own.names))], ground_up.sum(axis=1)).as_table()
    seen = model.frequency_model.volume[exposed] / volume[exposed]  # as many are hidden as by one threshold for all
    whole = Compound(model.frequency_model.past_law(of_counts), Truncated(sizes, sizes.isf(np.minimum(seen, 1))))
    year, losses, censored = (own.rows[name].to_numpy() for name in ("place", "developed", "censored"))

    terms = past_terms(model, own.rows.position.to_numpy())

    def of(rows: Array | slice, volume: Array) -> PastLosses:
        place, advice = (np.cumsum(volume > 0) - 1)[year[rows]], "Try a higher threshold, or drift = true."
        columns = losses[rows], own.counted[rows], censored[rows]
        past = PastLosses(own.years[volume > 0], place, *columns, whole, advice, volume[volume > 0])
        return past._replace(terms=terms and terms.of_rows(rows))

    rows_of = own.rows.groupby("group").indices
    groups = {
        str(name): of(rows_of.get(place, slice(0)), known[place] / own.next_exposure[place])
        for place, name in enumerate(own.names)
        if own.next_exposure[place] and known[place].any()
    }
    return of(slice(None), volume / (twin["relativity"] @ own.next_exposure))._replace(groups=groups)


def _by_group(model: Pooled, each: Any) -> dict[str, Any]:
    return dict(zip(model.history.names.tolist(), each, strict=True))


def _exposures(model: Pooled) -> dict[str, dict[int, float]]:
    own = model.history
    return _by_group(model, (dict(zip(own.years.tolist(), row, strict=True)) for row in own.exposure.tolist()))


def simulated(model: Pooled, values: Values, of_counts: Values, rng: np.random.Generator) -> dict[str, Any]:
    """The fields of a history that holds the counted losses only: uncensored, closed and in today's money."""
    own, counts = model.history, model.frequency_model.simulate_history(of_counts, rng)["counts"]
    group = model.rates.drawn(place := histories.places_of(counts), values, rng)
    points = own.points[group, place]
    fields = {"losses": Truncated(model.tail.law(values).take(group), points).sample(rng), "truncation": points}
    fields |= {"group": own.names[group], "censored": False, "next_year": model.priced_year}
    fields |= NO_RESTATING | histories.ROWS_AS_THEY_ARE | {"period": (own.years[0], own.years[-1])}
    fields |= {"exposure": _exposures(model), "next_exposure": _by_group(model, own.next_exposure.tolist())}
    fields |= {"threshold": _by_group(model, own.points.min(axis=1).tolist())}
    fields |= histories.same_terms(model)
    return fields | histories.simulated_times(model, own.years, counts, values, rng)


def before(model: Pooled, year: int) -> tuple[dict[str, Any], dict[str | None, Array]]:
    """What changes for a model of the earlier years, and the year's losses of each group that was seen in full."""
    own, at = model.history, int(np.searchsorted(model.history.years, year))
    changes = histories.ending_before(model.whole, year)
    if isinstance(model.period, Mapping) or model.exposure is not None:
        changes |= {"exposure": _exposures(model), "exposure_in_money": False}
    if isinstance(model.period, Mapping):
        own_periods = {name: (first, min(last, year - 1)) for name, (first, last) in model.period.items()}
        periods = (own_periods.get(name, changes["period"]) for name in own.names)
        changes["period"] = _by_group(model, (one if one[0] < year else changes["period"] for one in periods))
    scored = (own.exposure[:, at] > 0) & (own.points[:, at] <= 1.001 * own.thresholds)
    changes["next_exposure"] = _by_group(model, (own.exposure[:, at] * scored).tolist())
    changes["threshold"] = model.severity_model.threshold_used if model.threshold is None else model.threshold
    rows = own.rows[(own.counted | model.small_losses) & (own.rows.place == at)]
    losses, group = rows.developed.to_numpy(), rows.group.to_numpy()
    observed: dict[str | None, Array] = {str(own.names[one]): losses[group == one] for one in np.flatnonzero(scored)}
    return changes, observed | {None: losses[scored[group]]}
