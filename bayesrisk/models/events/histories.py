"""An event model's past as pricing sees it, a history simulated from it, and its own up to an earlier year."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.experience import calendar, checks
from bayesrisk.experience.money import NO_RESTATING
from bayesrisk.inference.contract import Values
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.derived import Truncated
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.models.events.policies import latest_limits, past_terms

type Events = Any  # an EventModel, which imports this module

_MOSTLY_KNOWN = 0.9  # of a year's claims, for a backtest to score it
ROWS_AS_THEY_ARE = dict.fromkeys(("claim", "valuation", "event", "open", "development", "limit", "report_time"))
ROWS_AS_THEY_ARE |= {"development_spread": None}


def _counted_in(model: Events, values: Values, years: Array) -> Law:
    """The law of a counted loss in each of these years."""
    severity = model.severity_model
    return severity.as_counted(severity.past_law(values, years - model.years().mean()))


def relative_exposure(model: Events) -> Array:
    """Each year's exposure, if next year's is one."""
    frequency = model.frequency_model
    exposure = frequency.exposure
    if exposure is None:
        return np.ones(len(frequency.times))
    return np.asarray(exposure / (frequency.next_exposure or exposure[exposure > 0][-1]))


def past_losses(model: Events, twin: Values) -> PastLosses:
    """The restated losses in each year's order of dates, with the twin's law of what each year could show."""
    own, volume = model.submission, relative_exposure(model) * model.thinning.of_claims
    years = own.years[exposed := volume > 0]
    sizes = _counted_in(model, twin, years)
    if thresholds := model.thinning.thresholds:  # deductibles hide as many losses as this one threshold would
        sizes = Truncated(sizes, sizes.isf(thresholds.shares(twin)[exposed]))
    order = own.order
    losses, place = own["developed"][order], np.searchsorted(years, own["year"][order])
    law, counted = Compound(model.frequency_model.past_law(twin), sizes), model.severity_model.counted(losses)
    advice = "Try a higher threshold or another severity" + ", or drift = true" * (not model.drift) + "."
    past = PastLosses(years, place, losses, counted, own["censored"][order], law, advice, volume[exposed])
    return past._replace(terms=past_terms(model, order))


def same_terms(model: Events) -> dict[str, Any]:
    """The fields that keep next year's policy terms and exposure, once the rows that stated them have gone."""
    fields: dict[str, Any] = {"next_deductible": 0.0, "exposure_in_money": None if model.exposure is None else False}
    if model.policies:
        fields |= {"next_limit": dict(model.policies.limits), "next_deductible": dict(model.policies.deductibles)}
    return fields


def simulated(model: Events, values: Values, rng: np.random.Generator) -> dict[str, Any]:
    """The fields of a history that holds the counted losses only: uncensored, closed and in today's money."""
    frequency, severity, thresholds = model.frequency_model, model.severity_model, model.thinning.thresholds
    counts, years = frequency.simulate_history(values, rng)["counts"], frequency.times
    yearly = {"counts": counts, "times": years, "exposure": frequency.exposure}
    if model.times is not None:
        yearly |= {"next_year": frequency.priced_year, "next_exposure": frequency.next_exposure}
    if severity is None:
        return yearly
    place = places_of(counts)
    law = _counted_in(model, values, years[place]) if model.sizes_drift else severity.law(values)
    fields = {**severity.settled, "truncation": severity.floor, "censored": False}
    if thresholds:
        law = Truncated(law, points := thresholds.drawn(place, rng))
        each_year = np.maximum(thresholds.points, severity.floor).tolist()
        fields["truncation"] = points if thresholds.pooled else dict(zip(years.tolist(), each_year, strict=True))
    fields["losses"] = law.sample(rng, () if model.sizes_drift or thresholds else place.shape)
    fields |= NO_RESTATING | ROWS_AS_THEY_ARE | same_terms(model)
    if model.averages:
        fields["threshold"] = model.threshold
    if model.years_observed:
        return fields
    if model.drift and model.counts is not None:  # dates would give the sizes a trend
        return fields | yearly
    unobserved = tuple(np.setdiff1d(np.arange(*years[[0, -1]]), years))
    fields |= yearly | {"counts": None, "period": tuple(years[[0, -1]]), "unobserved": unobserved}
    return fields | simulated_times(model, years, counts, values, rng)


def places_of(counts: Array) -> Array:
    """Each simulated loss's place among the years."""
    if counts.sum() > checks.MAX_OBSERVATIONS:
        raise InputError(f"The simulated history has {counts.sum():,} losses, which is past the limit.")
    return np.repeat(np.arange(len(counts)), counts)


def simulated_times(
    model: Events, years: Array, counts: Array, values: Values, rng: np.random.Generator
) -> dict[str, Any]:
    """The fields that say when these years' losses occurred, and how late they were known."""
    if model.thinning.delay:
        return _dates(model, counts, values, rng)
    known = {int(year): float(share) for year, share in zip(years, model.thinning.known, strict=True) if share < 1}
    return {"times": np.repeat(years, counts), "year_start": 1, "as_of": None, "reported": known or None}


def _dates(model: Events, counts: Array, values: Values, rng: np.random.Generator) -> dict[str, Array]:
    """The days of the loss and of the report, for each year's claims that were reported in time."""
    delay, end, day = model.thinning.delay, np.datetime64(model.as_of) + calendar.DAY, calendar.DAY
    each = []
    for year, count in zip(model.years(), counts, strict=True):
        first, after = calendar.first_day([year, year + 1], model.year_start)
        days = np.arange(first, min(after, end), day)
        chances = replace(delay, ages=((end - days) / day - 0.5)[:, None] / calendar.DAYS).shares(values)
        each.append(rng.choice(days, count, p=chances / chances.sum()))
    times = np.concatenate(each)
    waited = delay.drawn(((end - times) / day - 0.5) / calendar.DAYS, values, rng) * calendar.DAYS
    return {"times": times, "report_time": np.minimum(times + (waited + 0.5).astype(int) * day, end - day)}


def ending_before(model: Events, year: int) -> dict[str, Any]:
    """What changes for a model of the earlier years as they are known now, which prices this year in today's money."""
    own, years = model.submission, model.years()
    if (known := float(model.thinning.of_claims[years == year][0])) < _MOSTLY_KNOWN:
        raise InputError(f"Only {known:.0%} of its claims are known, so it cannot be scored.")
    changes: dict[str, Any] = {"period": (years[0], year - 1), "next_year": year}
    # That year's losses are from the ground up, and were capped at the limits of their own day.
    changes |= {"next_limit": None, "next_deductible": 0.0}
    if model.event is not None:
        changes["limit"] = None
    elif model.limit is not None and (own["year"] < year).any():
        factor = own.year_factors[years == year][0]
        changes["next_limit"] = {limit * factor: count for limit, count in latest_limits(own, year).items()}
    exposure = model.frequency_model.exposure
    if exposure is not None:
        changes |= {"exposure": exposure[years < year], "next_exposure": exposure[years == year][0]}
        changes["exposure_in_money"] = False  # it is restated already
    if own.money.applies:
        still_to_come = (1 + model.inflation) ** (own.priced_year - year)
        changes |= {"index": 1.0 if model.index is None else model.index, "next_index": own.money.level * still_to_come}
    return changes


def before(model: Events, year: int) -> tuple[Events, dict[str | None, Array]]:
    """The model of the earlier years, and the year's own counted losses."""
    own, years, earlier = model.submission, model.years(), replace(model, **ending_before(model, year))
    losses, floor = own["developed"][own["year"] == year], earlier.severity_model.floor
    points = own.deductibles[own["year"] == year] if own.year_truncation is None else own.year_truncation[years == year]
    points = points.max(initial=0) * own["raised"][own["year"] == year].max(initial=1)
    if points > floor * 1.001 and not model.complete_only:
        raise InputError("Its threshold or deductibles hide some of the losses forecast, so it cannot be scored.")
    counted = earlier.severity_model.counted(losses)
    if model.small_losses:
        counted |= losses >= earlier.severity_model.reported_from
    return earlier, {None: losses[counted]}
