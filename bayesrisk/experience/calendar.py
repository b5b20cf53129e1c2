"""Where dates fall in treaty years, and how much of a year had been seen by a given day."""

from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array

DAY = np.timedelta64(1, "D")
DAYS = 365.25  # in a year


def checked_times(given: Any, length: int | None = None) -> Array:
    """Whole years as integers, and anything else as days."""
    years = checks.years_of(given, length=length)
    if np.asarray(given).dtype.kind in "iuf" or checks.holds_numbers(given):
        return years
    return np.broadcast_to(np.asarray(checks.in_local_time(given)).astype("datetime64[D]"), years.shape)


def first_day(years: Any, year_start: int = 1, months_on: int = 0) -> Array:
    """The day on which each treaty year starts, or that so many months later."""
    months = (np.asarray(years, dtype=np.int64) - 1970) * 12 + year_start - 1 + months_on
    return months.astype("datetime64[M]").astype("datetime64[D]")


def last_day(as_of: Any, year_start: int) -> str:
    """`as_of` as ISO text. A year stands for its last day, and so does a month such as "2024-03"."""
    try:
        if str(as_of).isdigit() and len(str(as_of)) <= 4:
            return str(first_day(int(as_of) + 1, year_start) - DAY)
        day = np.datetime64(str(as_of)[:10])
        unit, _ = np.datetime_data(day.dtype)
        if unit not in ("M", "D"):
            raise ValueError(as_of)
        return str((day + np.timedelta64(1, "M" if unit == "M" else "D")).astype("datetime64[D]") - DAY)
    except ValueError:
        raise InputError(f"as_of is the last day observed, written as in 2024-03-31; got {as_of!r}.") from None


def year_of(day: str, year_start: int) -> int:
    """The treaty year of one day."""
    return int(checks.years_of([day], year_start)[0])


def last_year_seen(as_of: str, year_start: int) -> int:
    """The treaty year of `as_of`. A list drawn up on the first day of a year is one of the year before."""
    return year_of(str(np.datetime64(as_of) - DAY), year_start)


def months_old(years: Array, valued: Array, year_start: int) -> Array:
    """The months from the start of each treaty year to the end of the day, or of the year, of its valuation."""
    if valued.dtype.kind != "M":
        return 12.0 * (valued + 1 - years)
    end = valued.astype("datetime64[D]") + DAY
    month = end.astype("datetime64[M]")
    start = month.astype("datetime64[D]")
    following = (month + np.timedelta64(1, "M")).astype("datetime64[D]")
    whole = month - first_day(years, year_start).astype("datetime64[M]")
    return whole.astype(np.int64) + (end - start) / (following - start)


def is_after(times: Array, day: str, year_start: int) -> Array:
    """Which dates, or years, are later than this day."""
    return times > (np.datetime64(day) if times.dtype.kind == "M" else year_of(day, year_start))


def share_seen(years: Array, as_of: str | None, year_start: int) -> Array:
    """The share of each year's days up to `as_of`."""
    if as_of is None:
        return np.ones(len(years))
    start = first_day(years, year_start)
    return np.clip((np.datetime64(as_of) + DAY - start) / (first_day(years + 1, year_start) - start), 0, 1)


def rows_within(years: Array, period: Any) -> tuple[Array, str]:
    """Which rows lie in the period, and a sentence on any that do not."""
    first, last = checked_period(period)
    inside = (first <= years) & (years <= last)
    if not inside.any():
        raise InputError(
            f"No row lies in the period, {first} to {last}: they run from {years.min()} to {years.max()}. Correct it."
        )
    outside = len(years) - int(inside.sum())
    if not outside:
        return inside, ""
    return inside, f"Left out: {outside:,} of {len(years):,} rows, outside the period {first} to {last}."


def checked_period(period: Any) -> tuple[int, int]:
    """The first and the last year."""
    years = checks.whole_numbers(period, "The period").tolist()
    if len(years) != 2 or not 0 <= years[1] - years[0] < checks.MAX_YEARS:
        raise InputError(
            f"The period is the first and last observed year, at most {checks.MAX_YEARS:,} apart; got {years}."
        )
    return years[0], years[1]
