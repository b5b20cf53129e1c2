"""A history simulated from an event model. It holds the counted losses only: uncensored, closed, in today's money."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.experience import calendar, checks
from bayesrisk.experience.design import Covariates
from bayesrisk.experience.money import NO_RESTATING
from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.derived import Truncated
from bayesrisk.models.events.counts.delay import ReportDelay
from bayesrisk.models.events.parts import Parts
from bayesrisk.models.severity.wrapped import WrappedSeverity

_ROWS_AS_THEY_ARE = dict.fromkeys(
    ("claim", "valuation", "event", "open", "development", "development_spread", "limit", "report_time")
)


def _years_and_exposure(parts: Parts) -> dict[str, Any]:
    record, history = parts.record, parts.history
    fields: dict[str, Any] = {"times": history.years}
    if record.times is not None:
        fields["next_year"] = history.priced_year
    if parts.covariates and history.counts is not None:
        fields |= parts.covariates.fields(np.zeros((0, len(parts.covariates.names))))
    if record.exposure is not None or history.grouped:
        fields |= history.exposure_fields(history.exposure, history.years, history.next_exposure)
    return fields


def _ratings(covariates: Covariates, severity: WrappedSeverity, count: int, rng: np.random.Generator) -> Array:
    """Those of fitted losses, drawn at random. They are measured from their own mean, as their model will have them."""
    drawn = covariates.ratings[rng.choice(severity.row[severity.scored], count)]
    return drawn - drawn.sum(axis=0) / max(count, 1)


def _losses(parts: Parts, values: Values, place: Array, rng: np.random.Generator) -> dict[str, Any]:
    """A loss in each of these years, with its group and its truncation point."""
    history, severity, thresholds = parts.history, parts.severity, parts.thresholds
    fields = {**severity.settled, "truncation": severity.floor, "censored": False}
    group = parts.groups.drawn(place, values, rng) if parts.groups else np.zeros(len(place), dtype=int)
    laws_differ = severity.recorded.laws_differ
    ratings: Param = 0.0
    if parts.covariates and history.counts is None:
        ratings = _ratings(parts.covariates, severity, len(place), rng)
        fields |= parts.covariates.fields(ratings)
    law = severity.law_in(values, history.years[place], group, ratings) if laws_differ else severity.law(values)
    if thresholds:
        fields["truncation"] = thresholds.drawn(group, place, rng)
        law = Truncated(law, fields["truncation"])
    fields["losses"] = law.sample(rng, () if laws_differ or thresholds else place.shape)
    if history.grouped:
        fields["group"] = history.names[group]
        fields["threshold"] = history.by_name(severity.floors.tolist())
    if thresholds and not thresholds.by_policy:  # a year or a group without a loss must keep its threshold
        table = thresholds.table
        if history.grouped:
            fields["threshold"] = history.by_name(table.min(axis=1).tolist())
        elif parts.record.dated:
            fields["truncation"] = dict(zip(history.years.tolist(), table[0].tolist(), strict=True))
    if parts.record.averages:
        fields["threshold"] = parts.record.threshold
    return fields


def _dates(parts: Parts, delay: ReportDelay, counts: Array, values: Values, rng: np.random.Generator) -> dict[str, Any]:
    """The days of the loss and of the report, for each year's claims that were reported in time."""
    day = calendar.DAY
    end = np.datetime64(parts.record.as_of) + day
    each_year = []
    for year, count in zip(parts.history.years, counts, strict=True):
        first, after = calendar.first_day([year, year + 1], parts.record.year_start)
        days = np.arange(first, min(after, end), day)
        chances = replace(delay, ages=((end - days) / day - 0.5)[:, None] / calendar.DAYS).shares(values)
        each_year.append(rng.choice(days, count, p=chances / chances.sum()))
    times = np.concatenate(each_year)
    waited = delay.drawn(((end - times) / day - 0.5) / calendar.DAYS, values, rng) * calendar.DAYS
    return {"times": times, "report_time": np.minimum(times + (waited + 0.5).astype(int) * day, end - day)}


def _times(parts: Parts, counts: Array, values: Values, rng: np.random.Generator) -> dict[str, Any]:
    """When the losses occurred, and how late they were known."""
    years = parts.history.years
    period = {"period": (years[0], years[-1]), "unobserved": tuple(np.setdiff1d(np.arange(years[0], years[-1]), years))}
    if parts.delay:
        return period | _dates(parts, parts.delay, counts, values, rng)
    known = {int(year): float(share) for year, share in zip(years, parts.history.known, strict=True) if share < 1}
    return period | {"times": np.repeat(years, counts), "year_start": 1, "as_of": None, "reported": known or None}


def simulated(parts: Parts, values: Values, rng: np.random.Generator) -> dict[str, Any]:
    """The fields that change."""
    record = parts.record
    counts = parts.counts.simulated(parts.named_counts.inward(values), rng)
    if parts.covariates:  # a year that had no loss may have no covariates of their size
        counts = counts * np.isin(parts.history.years, parts.covariates.years)
    yearly = _years_and_exposure(parts) | {"counts": counts}
    if not parts.has_sizes:
        return yearly
    if counts.sum() > checks.MAX_OBSERVATIONS:
        raise InputError(f"The simulated history has {counts.sum():,} losses, which is past the limit.")
    fields = _losses(parts, values, np.repeat(np.arange(len(counts)), counts), rng)
    fields |= NO_RESTATING | _ROWS_AS_THEY_ARE | parts.terms.fields(parts.history)
    if record.years_observed:
        return fields
    if record.drift and record.counts is not None:  # dates would give the sizes a trend
        return fields | yearly
    return fields | yearly | {"counts": None} | _times(parts, counts, values, rng)
