"""Fill gaps in station weather by ordinary kriging. Needs the `crop` extra."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

from bayesrisk.crop.daily import daily_grid
from bayesrisk.errors import InputError, import_extra, listing
from bayesrisk.experience.checks import refuse
from bayesrisk.experience.frames import number_column, require_columns
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import ShownAsTable

FEWEST_STATIONS = 3
MAX_STATIONS = 1000
NEIGHBOURS = 12
_FEWEST_DAYS = 10  # for a station's monthly normal, and for a pair's point on the variogram
_VALIDATION_DAYS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class FilledWeather(ShownAsTable):
    """Daily weather with its gaps filled, from `fill_gaps`.

    Attributes
    ----------
    daily : DataFrame
        A row for each `station` and `date`, with a `NAME_filled` flag beside each variable.
    errors : DataFrame
        A row for each `variable` and `station`: the days `filled` and `still_missing`, and, from hiding `days_tested`
        reported days, the `rmse` and `bias` of kriging beside the `rmse_normal` of the monthly normal, in Celsius or
        mm.
    """

    daily: pd.DataFrame
    errors: pd.DataFrame

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        filled = self.errors.filled.sum()
        missing = self.errors.still_missing.sum()
        title = f"Values in {len(self.daily):,} station-days: {filled:,} filled and {missing:,} still missing"
        return title, self.errors, ()


class _Field:
    """One variable's anomalies over (station, day), with one variogram for all days."""

    def __init__(self, values: Array, months: Array, places: Array, multiplicative: bool) -> None:
        self.places = places
        self.multiplicative = multiplicative
        self.values = values
        calendar = months[:, None] == np.arange(12)
        counts = (~np.isnan(values)).astype(float) @ calendar
        counts[counts < _FEWEST_DAYS] = np.nan
        self.counts = counts[:, months]
        self.normals = (np.nan_to_num(values) @ calendar / counts)[:, months]
        self.anomalies = values / np.maximum(self.normals, 1e-9) if multiplicative else values - self.normals
        longitude, latitude = places.T[:, :, None]
        arc = import_extra("pykrige.core", "crop").great_circle_distance
        self.distances = arc(*np.broadcast_arrays(longitude, latitude, longitude.T, latitude.T))
        self.variogram = self._fit_variogram()

    def _fit_variogram(self) -> dict[str, float]:
        """An exponential model through each pair's half mean squared difference, weighted by their days in common.

        At distance d it is nugget + psill * (1 - exp(-3 d / range)), as in PyKrige.
        """
        seen = (~np.isnan(self.anomalies)).astype(float)
        known = np.nan_to_num(self.anomalies)
        shared = seen @ seen.T
        squares = known**2 @ seen.T
        pairs = np.triu(shared >= _FEWEST_DAYS, 1)
        if not pairs.any():
            raise InputError(f"No two stations report on {_FEWEST_DAYS} common days, so kriging has nothing to go on.")
        lags = self.distances[pairs]
        halves = (squares + squares.T - 2 * known @ known.T)[pairs] / (2 * shared[pairs])
        halves = (halves + 1e-12) / (halves.mean() + 1e-12)  # the weights depend on the variogram's shape alone
        model = import_extra("pykrige.variogram_models", "crop").exponential_variogram_model
        far = max(lags.max(), 1e-6)
        weights = np.sqrt(shared[pairs] / shared.max())

        def misfit(point: Array) -> Array:
            sill, reach, nugget = point
            return (model([sill, reach * far, nugget], lags) - halves) * weights

        bounds = ([1e-6, 1e-3, 1e-4], [1e3, 30, 1e3])
        sill, reach, nugget = optimize.least_squares(misfit, [1.0, 1.0, 0.1], bounds=bounds).x
        return {"psill": float(sill), "range": float(reach * far), "nugget": float(nugget)}

    def _neighbourhoods(self, station: int, days: Array) -> Iterator[tuple[Array, Array]]:
        """Yield (the nearest stations that report, the positions of the days on which they are those)."""
        others = np.argsort(self.distances[station], kind="stable")
        others = others[others != station]
        reports = ~np.isnan(self.anomalies[np.ix_(others, days)])
        reports &= np.cumsum(reports, axis=0) <= NEIGHBOURS
        patterns, which, counts = np.unique(reports.T, axis=0, return_inverse=True, return_counts=True)
        for pattern, positions in zip(patterns, np.split(np.argsort(which), np.cumsum(counts))[:-1], strict=True):
            if pattern.any():
                yield others[pattern], positions

    def _krige(self, station: int, neighbours: Array, values: Array) -> float:
        if len(neighbours) == 1:
            return float(values[0])
        kriging = import_extra("pykrige.ok", "crop").OrdinaryKriging(
            *self.places[neighbours].T,
            values,
            variogram_model="exponential",
            variogram_parameters=self.variogram,
            coordinates_type="geographic",
            exact_values=False,  # two stations on one site are still two instruments
        )
        return float(kriging.execute("points", *self.places[[station]].T)[0][0])

    def predict(self, station: int, days: Array, normals: Array) -> Array:
        """A station's values on these days from the other stations; NaN where none reports."""
        anomalies = np.full(len(days), np.nan)
        for neighbours, positions in self._neighbourhoods(station, days):
            rows = self.anomalies[np.ix_(neighbours, days[positions])].T
            if len(rows) > len(neighbours):  # kriging is linear, so its weights serve all these days
                weights = [self._krige(station, neighbours, unit) for unit in np.eye(len(neighbours))]
                anomalies[positions] = rows @ weights
            else:
                anomalies[positions] = [self._krige(station, neighbours, row) for row in rows]
        return np.maximum(anomalies, 0) * normals if self.multiplicative else anomalies + normals

    def validate(self, station: int) -> dict[str, float]:
        """Hide reported days, spread evenly, from the kriging and from the station's normal."""
        days = np.flatnonzero(~np.isnan(self.anomalies[station]))
        days = days[:: max(ceil(len(days) / _VALIDATION_DAYS), 1)]
        actual = self.values[station, days]
        counts = self.counts[station, days]
        normals = (counts * self.normals[station, days] - actual) / (counts - 1)
        misses = pd.DataFrame(
            {"kriged": self.predict(station, days, normals) - actual, "normal": normals - actual}
        ).dropna()
        rmse = np.sqrt((misses**2).mean())
        return {
            "days_tested": len(misses),
            "rmse": rmse.kriged,
            "bias": misses.kriged.mean(),
            "rmse_normal": rmse.normal,
        }


def _places(stations: Any, names: Array) -> Array:
    require_columns(stations, ["station", "latitude", "longitude"], "The stations")
    longitude, latitude = (number_column(stations, name) for name in ("longitude", "latitude"))
    outside = (np.abs(latitude) > 90) | (np.abs(longitude) > 360)
    refuse(outside, stations, "The position is impossible", "Give latitude and longitude in degrees.")
    labels = pd.Index(stations["station"].astype(str))
    refuse(labels.duplicated(keep=False), stations, "The same station appears", "Give one position for each.")
    rows = labels.get_indexer(names)
    if (rows < 0).any():
        raise InputError(f"There is no position for {listing(names[rows < 0])}. Add it to the stations.")
    if not FEWEST_STATIONS <= len(names) <= MAX_STATIONS:
        raise InputError(f"Kriging takes {FEWEST_STATIONS} to {MAX_STATIONS:,} stations; got {len(names):,}.")
    return np.column_stack([longitude, latitude])[rows]


def fill_gaps(daily: pd.DataFrame | xr.Dataset, stations: pd.DataFrame) -> FilledWeather:
    """Estimate each missing value from the nearest stations that report on that day, and measure the error.

    What is kriged is the departure from each station's own monthly normal (a difference for temperature, a ratio for
    precipitation), which allows for altitude. Reported values never change. A value stays missing if no other station
    reports, or if its station has no normal for that month.

    Parameters
    ----------
    daily : DataFrame or Dataset
        As for `weather_indices`, with 3 to 1,000 stations.
    stations : DataFrame
        With `station`, and `latitude` and `longitude` in degrees.

    Returns
    -------
    FilledWeather
        The completed `daily` table, and the `errors` of filling it.

    Examples
    --------
    >>> rows = [(name, day, day.day + 5.0 * "ABC".index(name)) for name in "ABC"
    ...         for day in pd.date_range("2020-07-01", periods=31) if (name, day.day) != ("B", 16)]
    >>> places = pd.DataFrame({"station": list("ABC"), "latitude": [50, 50.2, 50.5], "longitude": 0})
    >>> filled = fill_gaps(pd.DataFrame(rows, columns=["station", "date", "tmean"]), places).daily
    >>> filled.tmean[filled.tmean_filled].round(6).tolist()
    [21.0]
    """
    grid = daily_grid(daily)
    places = _places(stations, grid.stations)
    days = grid.days[grid.listed]
    months = days.astype("datetime64[M]").astype(np.int64) % 12
    completed = {}
    flags = {}
    errors = []
    for name, values in grid.values.items():
        field = _Field(values[:, grid.listed], months, places, multiplicative=name == "precip")
        completed[name] = field.values.copy()
        for station, label in enumerate(grid.stations):
            gaps = np.flatnonzero(np.isnan(field.values[station]))
            estimates = field.predict(station, gaps, field.normals[station, gaps])
            completed[name][station, gaps] = estimates
            left = int(np.isnan(estimates).sum())
            counts = {"filled": len(gaps) - left, "still_missing": left}
            errors.append({"variable": grid.columns[name], "station": str(label), **counts, **field.validate(station)})
        flags[name] = np.isnan(field.values) & ~np.isnan(completed[name])
    if "tmin" in completed and "tmax" in completed:  # they are kriged apart, so an estimate can cross the other
        low = completed["tmin"]
        high = completed["tmax"]
        np.copyto(low, high, where=flags["tmin"] & (low > high))
        np.copyto(high, low, where=flags["tmax"] & (low > high))
    table = {"station": np.repeat(grid.stations, len(days)), "date": np.tile(days, len(grid.stations))}
    for name, column in grid.columns.items():
        table |= {column: completed[name].ravel(), f"{column}_filled": flags[name].ravel()}
    return FilledWeather(pd.DataFrame(table), pd.DataFrame(errors))
