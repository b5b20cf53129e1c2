"""Daily station weather, checked and laid out as station by day."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.errors import InputError, listing
from bayesrisk.experience.checks import refuse
from bayesrisk.experience.frames import number_column, require_columns
from bayesrisk.laws.batch import Array

MAX_STATION_DAYS = 50_000_000
ONLY_STATION = "station"  # the name of the station in a table that has no station column

# Each variable's unit suffix, and limits just beyond the world records: outside lies another unit or a code for a gap.
VARIABLES = {"tmin": ("c", -90, 60), "tmax": ("c", -90, 60), "tmean": ("c", -90, 60), "precip": ("mm", 0, 2000)}


class DailyGrid(NamedTuple):
    """Each variable as an array of (station, day) over whole months, with NaN for every day not reported."""

    stations: Array
    days: Array
    values: dict[str, Array]
    listed: Array  # the days for which any station has a row
    columns: dict[str, str]  # the caller's name for each variable


def daily_grid(daily: Any) -> DailyGrid:
    """Read columns `date`, `station` (optional) and any of `tmin`, `tmax`, `tmean` and `precip`."""
    if isinstance(daily, xr.Dataset):
        daily = daily.to_dataframe().reset_index()
    has_stations = isinstance(daily, pd.DataFrame) and "station" in daily
    require_columns(daily, ["date", "station"] if has_stations else ["date"], "The daily weather data")
    columns = {
        name: column
        for name, (unit, _, _) in VARIABLES.items()
        for column in (f"{name}_{unit}", name)
        if column in daily
    }
    if not columns:
        raise InputError(
            f"The daily weather has none of the columns {', '.join(VARIABLES)}; it has "
            f"{listing(map(repr, daily.columns))}. Rename them."
        )
    dates = _dates(daily)
    names = daily["station"].astype(str) if "station" in daily else pd.Series(ONLY_STATION, daily.index)
    station, stations = pd.factorize(names, sort=True)
    first = dates.min().astype("datetime64[M]").astype("datetime64[D]")
    end = (dates.max().astype("datetime64[M]") + np.timedelta64(1, "M")).astype("datetime64[D]")
    days = np.arange(first, end)
    day = (dates - first).astype(np.int64)
    if len(stations) * len(days) > MAX_STATION_DAYS:
        raise InputError(
            f"{len(stations):,} stations from {days[0]} to {days[-1]} exceed the limit of {MAX_STATION_DAYS:,} "
            "station-days. Check the dates, or take the stations in batches."
        )
    cell = station * len(days) + day
    refuse(np.bincount(cell)[cell] > 1, daily, "The same station and day appear", "Give one row for each.")

    read = {name: _plausible(daily, name, column) for name, column in columns.items()}
    if "tmin" in read and "tmax" in read:
        refuse(read["tmin"] > read["tmax"], daily, "The minimum exceeds the maximum", "Correct or blank them.")
    values = {name: np.full((len(stations), len(days)), np.nan) for name in read}
    for name, grid in values.items():
        grid[station, day] = read[name]
    return DailyGrid(np.asarray(stations, dtype=str), days, values, np.bincount(day, minlength=len(days)) > 0, columns)


def _dates(daily: pd.DataFrame) -> Array:
    if daily["date"].dtype.kind in "iuf":
        raise InputError("The weather's date column holds numbers. Give dates, such as 2020-07-31.")
    dates = pd.to_datetime(daily["date"], format="ISO8601", errors="coerce")
    refuse(dates.isna(), daily, "The date cannot be read", "Write dates as 2020-07-31.")
    return dates.dt.tz_localize(None).to_numpy().astype("datetime64[D]")


def _plausible(daily: pd.DataFrame, name: str, column: str) -> Array:
    values = number_column(daily, column)
    _, lowest, highest = VARIABLES[name]
    refuse(
        (values < lowest) | (values > highest),
        daily,
        f"{column} lies outside {lowest} to {highest}",
        "Use degrees Celsius and millimetres, and leave a missing day blank.",
    )
    return values


def names_rain(name: object) -> bool:
    """Whether a key or a heading speaks of precipitation."""
    return bool(re.search("rain|precip|prcp", str(name), re.IGNORECASE))
