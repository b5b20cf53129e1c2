"""Daily records: checked, put on a calendar without holes, and cut into seasons."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing, object_to
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array, floats
from bayesrisk.models.weather.station.terms import DAY, months_of

FEWEST_DAYS = 730
MAX_DAYS = 75_000
MAX_STATIONS = 100
LONGEST_GAP = 31
OTHER_INDICES = (
    'This model is of daily temperatures. For a cover on rainfall or any other seasonal index, use kind = "index" '
    '(IndexModel in Python), where index = "Psum" is the total rainfall.'
)


def as_days(dates: Any) -> Array:
    """A vector of calendar days."""
    try:
        if dates is None or np.asarray(dates).dtype.kind in "iufb":
            raise TypeError
        given = np.asarray(dates)
        text = given.dtype.kind in "US" or isinstance(given.flat[0], str)
        moments = pd.DatetimeIndex(pd.to_datetime(given, format="ISO8601") if text else given)
    except (TypeError, ValueError, IndexError):
        raise InputError("Give the day of each temperature, as a date or as ISO text such as 2020-12-31.") from None
    days = moments.tz_localize(None).to_numpy().astype("datetime64[D]")
    checks.refuse(np.isnat(days), dates, "The date is missing", "Fill in or remove those rows.")
    return days


def row_labels(temperature: Any) -> pd.Index | None:
    """The index of a Series or DataFrame, which stands for the dates if none are given."""
    return temperature.index if isinstance(temperature, pd.Series | pd.DataFrame) else None


def daily_table(temperature: Any, dates: Any, stations: Any) -> tuple[Array, Array, tuple[str, ...]]:
    """Temperatures by day and station, both in order, with NaN for a missing day.

    Takes one column a station (a DataFrame may supply the dates and names), or three columns of equal length.
    """
    try:
        values = floats(temperature)
    except (TypeError, ValueError):
        raise InputError("Temperatures must be numbers. Give the dates and the stations' names separately.") from None
    days = as_days(row_labels(temperature) if dates is None else dates)
    if stations is None and isinstance(temperature, pd.DataFrame):
        stations = temperature.columns
    if (
        stations is None
        or values.ndim not in (1, 2)
        or len(days) != len(values)
        or np.size(stations) != values.shape[-1]
    ):
        raise InputError(
            "Give a table with a row for each date and a column for each station, or a date and a station "
            "for each temperature."
        )
    checks.refuse(np.asarray(pd.isna(stations)), stations, "The station is missing", "Fill in or remove those rows.")
    names, column = np.unique(np.asarray(stations).astype(str), return_inverse=True)
    row = (days - days.min()).astype(int)
    length = int(np.ptp(days).astype(int)) + 1
    if not FEWEST_DAYS <= length <= MAX_DAYS or len(names) > MAX_STATIONS:
        raise InputError(
            f"A record needs {FEWEST_DAYS} to {MAX_DAYS:,} days and at most {MAX_STATIONS} stations; this one spans "
            f"{length:,} days at {len(names):,}."
        )
    cells = (row[:, None] if values.ndim == 2 else row) * len(names) + column
    by_row = (len(values), -1)
    repeated = (np.bincount(cells.ravel())[cells] > 1).reshape(by_row).any(axis=1)
    checks.refuse(repeated, temperature, "A station has the same day twice", "Give one temperature a day.")
    checks.refuse(np.isinf(values).reshape(by_row).any(axis=1), temperature, "The temperature is infinite", "Blank it.")
    table = np.full(length * len(names), np.nan)
    table[cells] = values
    return table.reshape(length, -1), days.min() + DAY * np.arange(length), tuple(names.tolist())


def check_record(series: Array, dates: Array, longest_gap: int, name: str) -> None:
    """Refuse a station with gaps that were not allowed, no variation, or codes for missing values."""
    if type(longest_gap) is not int or not 0 <= longest_gap <= LONGEST_GAP:
        raise InputError(f"longest_gap is a number of days from 0 to {LONGEST_GAP}, not {longest_gap!r}.")
    looks_like_rain = not (series < 0).any() and np.mean(series == 0) > 0.1
    rain = f" It looks like rainfall. {OTHER_INDICES}" if looks_like_rain else ""
    starts, ends = np.flatnonzero(np.diff(np.isnan(series), prepend=False, append=False)).reshape(-1, 2).T
    if (ends - starts > longest_gap).any():
        worst = np.argmax(ends - starts)
        length = ends[worst] - starts[worst]
        days = "1 day" if length == 1 else f"{length:,} days"
        remedy = f"Set longest_gap = {length} to bridge it, or" if length <= LONGEST_GAP else "Fill it in, or"
        raise InputError(f"{name} lacks {days} from {dates[starts[worst]]}. {remedy} use a period without it.{rain}")
    low, high = np.nanquantile(series, [0.05, 0.95])
    if low == high:
        raise InputError(f"The temperature of {name} hardly varies. Check the column, or remove the station.{rain}")
    wild = np.abs(series - (low + high) / 2) > 2.5 * (high - low)
    if wild.any() and np.nanmax(series) - np.nanmin(series) > 60:
        raise InputError(
            f"{name} reads {series[wild][0]:g} on {listing(dates[wild], 3)}, far outside its range. If that marks a "
            f"missing day, blank it.{rain}"
        )


def check_base(series: Array, base: float, name: str) -> None:
    """Refuse a base for degree days that is on another scale than the record."""
    lowest = np.nanmin(series)
    highest = np.nanmax(series)
    # No daily mean on Earth has reached 60 Celsius, and no contract in Fahrenheit has a base under freezing.
    if (highest > 60 and base < 32) or base < lowest - 100 or (base > 45 and base > highest + 15):
        object_to(
            f"{name} runs from {lowest:.4g} to {highest:.4g}, so it is not on the scale of the base, {base:g}. Give "
            "both in one unit: a base of 18 in Celsius is 65 in Fahrenheit and 291 in Kelvin."
        )


def bridged(series: Array) -> Array:
    """The series with straight lines across its gaps."""
    known = np.flatnonzero(~np.isnan(series))
    return np.interp(np.arange(len(series)), known, series[known])


def first_season_after(season: Sequence[str], day: np.datetime64) -> int:
    """The year of the first season that starts after this day."""
    year = int(checks.years_of(np.array([day]))[0])
    return year if season_days(season, year)[0] > day else year + 1


def season_after_period(season: Sequence[str], days: Any, period: Sequence[int]) -> int:
    """The year of the season to price. Leaving out the latest days does not move it back."""
    return max(first_season_after(season, as_days(days).max()), period[1] + 1)


def season_days(season: Sequence[str], year: int) -> Array:
    """The days of the season that starts in `year`.

    >>> str(season_days(("11-01", "02-29"), 2022)[-1])
    '2023-02-28'
    """
    valid = len(season) == 2 and all(isinstance(day, str) and re.fullmatch(r"\d\d-\d\d", day) for day in season)
    if not valid or pd.to_datetime([f"2000-{day}" for day in season], format="%Y-%m-%d", errors="coerce").hasnans:
        raise InputError(
            f'The season is its first and last day as month-day, such as ["05-01", "10-31"]; got {season}.'
        )
    # A day is compared as the number MMDD, plus 10,000 if it falls in the second year.
    first, last = (int(day.replace("-", "")) for day in season)
    if first == last == 229:
        raise InputError("Most years have no 29 February. Choose a longer season.")
    if last < first:
        last += 10_000
    start = np.datetime64(int(year) - 1970, "Y")
    days = np.arange(start, start + np.timedelta64(2, "Y"), dtype="datetime64[D]")
    day_of_month = (days - days.astype("datetime64[M]")).astype(int) + 1
    position = 10_000 * (checks.years_of(days) - year) + 100 * months_of(days) + day_of_month
    return days[(position >= first) & (position <= last)]


def day_labels(dates: Array) -> dict[str, Array]:
    """The labels of daily observations. A day's row is its date."""
    return {"row": dates.astype("datetime64[D]").astype(str), "year": checks.years_of(dates)}
