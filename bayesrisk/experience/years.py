"""A series with one figure a year: its checks, and its history for burning cost."""

from typing import Any

import numpy as np

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.laws.policies import PastTerms

MAX_SPAN = 10_000
MAX_YEARS_AHEAD = 1000
_CALENDAR = range(1500, 3000)


def calendar_year(period: int) -> int | None:
    """The period, if it is a year of the calendar and not a count such as the 13th quarter."""
    return int(period) if int(period) in _CALENDAR else None


def year_order(times: Any, length: int) -> tuple[Array, Array]:
    """The years in rising order, and the rows in that order. Without `times`, the rows are years 0, 1, 2..."""
    years = np.arange(length) if times is None else checks.distinct_years(times, length)
    if length and np.ptp(years) >= MAX_SPAN:
        raise InputError(f"The series spans {np.ptp(years) + 1:,} years; the limit is {MAX_SPAN:,}. Check the years.")
    order = np.argsort(years)
    return years[order], order


def future_years(years: Any, last: int, most: int = MAX_YEARS_AHEAD) -> Array:
    """Check years to forecast: whole, after the last observed year, and at most `most` years after it."""
    years = checks.whole_numbers(np.atleast_1d(years), "The year to forecast")
    if not len(years) or years.min() <= last or years.max() > last + most:
        raise InputError(f"Forecast a year from {last + 1} to {last + most}: the history ends in {last}.")
    return years


def refuse_gaps(years: Array, remedy: str) -> None:
    """A lag means last year only if no year is missing."""
    if not len(years):
        return
    missing = np.setdiff1d(np.arange(years[0], years[-1]), years)
    if len(missing):
        raise InputError(f"There is no row for {listing(missing)}, and lags need consecutive years. {remedy}")


def refuse_constant(series: Array) -> None:
    """A series that never moves has nothing for lags to explain."""
    if np.ptp(series) == 0:
        raise InputError(f"The series is constant at {series[0]:g}, so it has no dynamics. Check the column.")


def standardised_series(series: Any, times: Any, fewest: int) -> Array:
    """A series without gaps, in time order, with mean 0 and standard deviation 1."""
    values = checks.numbers(series, "The series")
    years, order = year_order(times, len(values))
    refuse_gaps(years, "Use the longest unbroken stretch.")
    if len(values) < fewest:
        raise InputError(f"This needs at least {fewest} values; got {len(values)}. Use a longer series or fewer lags.")
    refuse_constant(values)
    values = values[order] / np.abs(values).max()
    return (values - values.mean()) / values.std()


def past_figures(
    years: Array,
    figures: Array,
    law: AnnualLoss,
    advice: str,
    *,
    censored: Array | None = None,
    maximum_loss: float | None = None,
) -> PastLosses:
    """The history of a model that has one figure for each year, and describes them all."""
    count = len(years)
    return PastLosses(
        years=years,
        place=np.arange(count),
        losses=figures,
        counted=np.ones(count, dtype=bool),
        censored=np.zeros(count, dtype=bool) if censored is None else censored,
        law=law,
        advice=advice,
        terms=PastTerms(maximum_loss) if maximum_loss else None,
    )
