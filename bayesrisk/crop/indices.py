"""The weather index system of Zhu's Table 3.1, with degree days, by month and by season."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.crop import degree_days
from bayesrisk.crop.daily import daily_grid, names_rain
from bayesrisk.errors import InputError, require_choice
from bayesrisk.laws.batch import Array

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
MAX_THRESHOLDS = 20


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """Where each daily index starts to count, in degrees Celsius and millimetres. The defaults are the paper's.

    Parameters
    ----------
    night_low : tuple of float
        A minimum temperature below each counts towards NGDL1, NGDL2 and so on.
    day_low, day_high : tuple of float
        Likewise, a maximum temperature below each `day_low` for DGDL, and above each `day_high` for DGDH.
    rain_high, rain_low : float
        A day's precipitation above the first counts towards PREH, and below the second towards PREL.
    growth_base, comfort_base : float
        The base of GDD, and that of HDD and CDD.
    """

    night_low: tuple[float, ...] = (0, 1, 2, 3, 4)
    day_low: tuple[float, ...] = (6, 7, 8, 9, 10)
    day_high: tuple[float, ...] = (26, 27, 28, 29, 30)
    rain_high: float = 0.1
    rain_low: float = 2.0
    growth_base: float = degree_days.GROWTH_BASE
    comfort_base: float = degree_days.COMFORT_BASE

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            several = name in ("night_low", "day_low", "day_high")
            values = np.atleast_1d(given)
            fits = values.ndim == 1 and (len(values) <= MAX_THRESHOLDS if several else np.ndim(given) == 0)
            if not (fits and values.dtype.kind in "iuf" and np.isfinite(values).all()):
                wanted = f"a list of at most {MAX_THRESHOLDS} numbers" if several else "one number"
                raise InputError(f"The threshold {name} must be {wanted}; got {given!r}.")
            vars(self)[name] = tuple(map(float, values)) if several else float(given)


class _Daily(NamedTuple):
    """A daily index, and the summaries that are taken of it."""

    stem: str
    variable: str
    of: Callable[[Array], Array]
    summaries: tuple[str, ...]

    def name(self, summary: str) -> str:
        return self.stem if summary == "sum" else self.stem + summary

    def unit(self, summary: str) -> str:
        if summary == "cot":
            return "days"
        if self.variable == "precip":
            return "mm"
        return "°C days" if summary == "sum" else "°C"


def _daily_indices(limits: Thresholds) -> Iterator[_Daily]:
    def below(limit: float) -> Callable[[Array], Array]:
        return lambda values: np.minimum(values - limit, 0)

    def above(limit: float) -> Callable[[Array], Array]:
        return lambda values: np.maximum(values - limit, 0)

    yield _Daily("T", "tmax", np.asarray, ("max",))
    yield _Daily("T", "tmin", np.asarray, ("min",))
    yield _Daily("T", "tmean", np.asarray, ("avg",))
    yield _Daily("P", "precip", np.asarray, ("max", "min", "avg"))
    for stem, variable, side, thresholds in (
        ("NGDL", "tmin", below, limits.night_low),
        ("DGDL", "tmax", below, limits.day_low),
        ("DGDH", "tmax", above, limits.day_high),
    ):
        for number, threshold in enumerate(thresholds, 1):
            yield _Daily(f"{stem}{number}", variable, side(threshold), ("max", "min", "avg", "cot"))
    yield _Daily("PREH", "precip", above(limits.rain_high), ("max", "avg", "cot"))
    yield _Daily("PREL", "precip", below(limits.rain_low), ("max", "avg", "cot"))
    yield _Daily("GDD", "tmean", lambda t: degree_days.daily_gdd(t, limits.growth_base), ("sum",))
    yield _Daily("HDD", "tmean", lambda t: degree_days.daily_hdd(t, limits.comfort_base), ("sum",))
    yield _Daily("CDD", "tmean", lambda t: degree_days.daily_cdd(t, limits.comfort_base), ("sum",))
    yield _Daily("CAT", "tmean", degree_days.daily_cat, ("sum",))


def _months(span: Any, what: str) -> list[str]:
    """The months from the first of a pair to the last, passing New Year if need be."""
    if np.shape(span) != (2,) or not all(month in range(1, 13) for month in span):
        raise InputError(f"{what} is its first and last month, such as (5, 10) or (11, 4); got {span!r}.")
    first, last = map(int, span)
    return [MONTHS[(first - 1 + step) % 12] for step in range((last - first) % 12 + 1)]


def _periods(months: list[str], windows: Sequence[tuple[int, int]]) -> dict[str, slice]:
    """Which of the season's months each period covers."""
    periods = {"season": slice(None)}
    for span in [*([month] for month in months), *(_months(window, "A window") for window in windows)]:
        name = span[0] if len(span) == 1 else f"{span[0]}-{span[-1]}"
        start = months.index(span[0]) if span[0] in months else len(months)
        if months[start : start + len(span)] != span:
            raise InputError(f"The window {name} leaves the season, {months[0]} to {months[-1]}. Widen the season.")
        periods[name] = slice(start, start + len(span))
    return periods


class _Seasons:
    """The days of every season that the record touches, laid end to end."""

    def __init__(self, days: Array, season: tuple[int, int], windows: Sequence[tuple[int, int]]) -> None:
        names = _months(season, "The season")
        self.periods = _periods(names, windows)
        offsets = np.arange(-len(names), 0) + int(season[1])  # months from January of the harvest year
        start, end = days[[0, -1]].astype("datetime64[M]").astype(np.int64)
        first_year = ceil((start - offsets[-1]) / 12)  # counted from 1970, as NumPy's dates are
        years = np.arange(first_year, (end - offsets[0]) // 12 + 1)
        if not len(years):
            raise InputError(f"The weather has no day from {names[0]} to {names[-1]}. Check the season.")
        months = (12 * years[:, None] + offsets).astype("datetime64[M]")
        openings = months.astype("datetime64[D]")
        self.years = years + 1970
        self.lengths = ((months + np.timedelta64(1, "M")).astype("datetime64[D]") - openings).astype(np.int64)
        lengths = self.lengths.ravel()
        self._starts = np.cumsum(lengths) - lengths
        self._day = np.repeat((openings - days[0]).astype(np.int64).ravel() - self._starts, lengths)
        self._day += np.arange(lengths.sum())
        self._recorded = (self._day >= 0) & (self._day < len(days))

    def cut(self, grid: Array) -> Array:
        """The seasons' days of a (station, day) array."""
        return np.where(self._recorded, grid.take(self._day, axis=1, mode="clip"), np.nan)

    def by_month(self, ufunc: np.ufunc, values: Array) -> Array:
        """Reduce (station, day) to (station, year, month)."""
        return ufunc.reduceat(values, self._starts, axis=1, dtype=float).reshape(len(values), *self.lengths.shape)

    def summarise(self, values: Array, summary: str, reported: Array) -> Array:
        """Reduce (station, day) to (station, year, period). `reported` counts days, and is NaN where too few."""
        if summary in ("max", "min"):
            monthly = self.by_month(np.fmax if summary == "max" else np.fmin, values)
            monthly[np.isnan(reported)] = np.nan
            return self._by_period(np.maximum if summary == "max" else np.minimum, monthly)
        terms = np.abs(values) > 0 if summary == "cot" else np.where(np.isnan(values), 0, values)
        totals = self._by_period(np.add, self.by_month(np.add, terms) * (self.lengths / reported))
        return totals / self._by_period(np.add, self.lengths) if summary == "avg" else totals

    def _by_period(self, ufunc: np.ufunc, monthly: Array) -> Array:
        return np.stack([ufunc.reduce(monthly[..., span], axis=-1) for span in self.periods.values()], axis=-1)


def weather_indices(
    daily: pd.DataFrame | xr.Dataset,
    *,
    season: tuple[int, int] = (5, 10),
    windows: Sequence[tuple[int, int]] = (),
    thresholds: Thresholds | None = None,
    min_reported: float = 0.9,
) -> xr.DataArray:
    """Summarise daily weather as indices for each station and year.

    The daily indices are NGDL = min(tmin - night_low, 0), DGDL = min(tmax - day_low, 0),
    DGDH = max(tmax - day_high, 0), PREH = max(precip - rain_high, 0) and PREL = min(precip - rain_low, 0).
    A name joins the index, its threshold's number, a summary (max, min, avg, or cot for the count of nonzero
    days) and the month: `DGDH5cot_Jul`. Without a month it covers the season. GDD, HDD, CDD and CAT are sums.

    Parameters
    ----------
    daily : DataFrame or Dataset
        With `date`, `station` (optional) and any of `tmin`, `tmax`, `tmean` (Celsius) and `precip` (mm); the names may
        end in `_c` and `_mm`. Without `tmean`, it is (tmin + tmax) / 2.
    season : (int, int)
        The first and last month. A season that crosses New Year belongs to the year in which it ends.
    windows : sequence of (int, int)
        Further spans of months within the season: (6, 7) gives names such as `Tavg_Jun-Jul`.
    thresholds : Thresholds, optional
        Where the daily indices start to count.
    min_reported : float
        A month with less than this share of its days is NaN, as is any period that holds it. Otherwise sums and counts
        are scaled up from the days reported.

    Returns
    -------
    DataArray
        Over (station, year, index), with each index's `family`, `period` and `unit` as coordinates.
        `attrs["unavailable"]` names the indices that the columns cannot give.

    Examples
    --------
    >>> import pandas as pd
    >>> june = pd.DataFrame({"date": pd.date_range("2020-06-01", "2020-06-30"), "tmean": 21.0})
    >>> indices = weather_indices(june, season=(6, 6))
    >>> indices.sel(index="CDD_Jun").item(), indices.attrs["unavailable"][:2]
    (90.0, ['Tmax', 'Tmin'])
    """
    return _summarised(daily, _daily_indices(thresholds or Thresholds()), season, windows, min_reported)


def season_index(
    daily: pd.DataFrame, name: str, season: tuple[int, int], thresholds: Thresholds, min_reported: float
) -> xr.DataArray:
    """One of `weather_indices` over the whole season, or Psum, the total precipitation; by station and year."""
    known = {"Psum": _Daily("Psum", "precip", np.asarray, ("sum",))}
    known |= {
        index.name(summary): index._replace(summaries=(summary,))
        for index in _daily_indices(thresholds)
        for summary in index.summaries
    }
    stem = str(name).partition("_")[0]
    if stem != name and stem in known:
        raise InputError(f'The season sets the months of the index. Write index = "{stem}", and set season.')
    if names_rain(name):
        raise InputError(f'Unknown weather index {name!r}. The total rainfall of the season is "Psum".')
    # A message lists each family by its first threshold alone.
    offered = [choice for choice in known if choice == name or not re.search("[2-9]", choice)]
    require_choice("weather index", name, offered)
    return _summarised(daily, [known[name]], season, (), min_reported).sel(index=name)


def _summarised(
    daily: pd.DataFrame | xr.Dataset,
    wanted: Iterable[_Daily],
    season: tuple[int, int],
    windows: Sequence[tuple[int, int]],
    min_reported: float,
) -> xr.DataArray:
    if not 0 < min_reported <= 1:
        raise InputError(f"min_reported is a share of a month's days, such as 0.9; got {min_reported}.")
    grid = daily_grid(daily)
    seasons = _Seasons(grid.days, season, windows)
    variables = {name: seasons.cut(values) for name, values in grid.values.items()}
    if "tmin" in variables and "tmax" in variables:
        variables.setdefault("tmean", (variables["tmin"] + variables["tmax"]) / 2)
    counts = {name: seasons.by_month(np.add, ~np.isnan(values)) for name, values in variables.items()}
    reported = {name: np.where(n / seasons.lengths >= min_reported, n, np.nan) for name, n in counts.items()}

    blocks = []
    labels = []
    unavailable: list[str] = []
    for index in wanted:
        if index.variable not in variables:
            unavailable += map(index.name, index.summaries)
            continue
        values = index.of(variables[index.variable])
        for summary in index.summaries:
            blocks.append(seasons.summarise(values, summary, reported[index.variable]))
            name = index.name(summary)
            unit = index.unit(summary)
            labels += [(name if span == "season" else f"{name}_{span}", name, span, unit) for span in seasons.periods]
    if not blocks:
        needed = "tmean, or tmin and tmax" if index.variable == "tmean" else index.variable
        raise InputError(f"{unavailable[0]} needs the daily {needed}. Name that column, or choose another index.")
    names, families, periods, units = map(list, zip(*labels, strict=True))
    return xr.DataArray(
        np.concatenate(blocks, axis=-1),
        {"station": grid.stations, "year": seasons.years, "index": names}
        | {"family": ("index", families), "period": ("index", periods), "unit": ("index", units)},
        ("station", "year", "index"),
        name="weather",
        attrs={"unavailable": unavailable},
    )
