"""A yield history joined to its weather, and the regression means that follow from parameters."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesrisk.errors import InputError, listing
from bayesrisk.inference.contract import Values
from bayesrisk.inference.rounding import round_decimals, round_mantissa
from bayesrisk.inference.time_effects import bend_basis, bend_count
from bayesrisk.laws.batch import Array
from bayesrisk.models.yields.design import TRENDED, YieldDesign
from bayesrisk.models.yields.levels import smooth_levels, yearly_means

FEWEST_REGIONS = 2
FEWEST_YEARS = 5
MAX_COEFFICIENTS = 25_000  # 800 MB for 4,000 draws
MAX_DESIGN_VALUES = 10_000_000
MAX_HORIZON = 50


def is_too_large(regions: int, years: int, indices: int, curves: int) -> bool:
    """Whether a regression with so many weather indices and bends exceeds the limits."""
    size = TRENDED + indices + curves
    return regions * size > MAX_COEFFICIENTS or regions * size * (size + years) > MAX_DESIGN_VALUES


class YieldHistory:
    """Yields by region and year. Indices become anomalies: from each station's mean, in SDs pooled over stations.

    Both are taken over the years with yields, so later weather never shapes a fit.
    """

    def __init__(
        self,
        yields: Array,
        times: Array,
        groups: Array,
        weather: xr.DataArray | None,
        stations: Mapping[str, str],
        next_year: int | None,
        *,
        flexible: bool = False,
        shocks: str = "normal",
        grows: bool = False,
        levels: Mapping[int, float] | None = None,
    ) -> None:
        self.regions, self.region_of_row = np.unique(groups, return_inverse=True)
        self.years, self.year_of_row = np.unique(times, return_inverse=True)
        self.indices = np.array([], dtype=str) if weather is None else weather["index"].values
        self._check_size(yields, next_year, bend_count(len(self.years)) if flexible else 0)
        self.next_year = int(self.years[-1] + 1 if next_year is None else next_year)
        self.centre = float(yields.mean())
        self.scale = float(yields.std())
        self.mid_year = float(self.years.mean())
        self.time_scale = float(self.years.std())
        curves = bend_basis(self.years, self.next_year) if flexible else np.zeros((len(self.years) + 1, 0))
        self.bends = round_decimals(curves)
        self.yields = self.table(yields)
        self.weatherless = np.zeros(len(self.years), dtype=bool)
        if weather is None:  # one station, and one season in which nothing is measured
            self._station = np.zeros(len(self.regions), dtype=int)
            self.seasons = self.years[-1:]
            self.incomplete = self.years[:0]
            self._observed = np.zeros((1, len(self.years), 0))
            self._past = np.zeros((1, 1, 0))
        else:
            self._join(weather, stations)
        seen = self.table(np.ones(len(yields)))
        if levels is None:
            self.levels = smooth_levels(self.years, yearly_means(self.yields, seen), self.next_year)
        else:
            self.levels = np.array([levels[year] for year in [*self.years.tolist(), self.next_year]])
        self.log_levels = round_decimals(np.log(self.levels) - np.log(self.levels[:-1]).mean())
        self._lay_out(yields, seen, shocks, grows)

    def _lay_out(self, yields: Array, seen: Array, shocks: str, grows: bool) -> None:
        """Set the standardised regression, and the one design that the regions share if they have one station."""
        time = round_mantissa((self.years - self.mid_year) / self.time_scale)
        line = np.column_stack([np.ones(len(self.years)), time])
        by_station = np.array([np.column_stack([line, anomalies, self.bends[:-1]]) for anomalies in self._observed])
        self.shared_design = by_station[0] if len(by_station) == 1 else None
        self.layout = YieldDesign(
            yields=self.table(np.round((yields - self.centre) / self.scale, 9)),  # the same numbers in any unit
            seen=seen,
            design=by_station[self._station] * seen[..., None],
            bends=self.bends.shape[1],
            log_levels=self.log_levels[:-1] if grows else None,
            shocks=shocks,
        )
        if self.weatherless.any():
            known = self._observed[:, ~self.weatherless].reshape(-1, len(self.indices))
            self.layout = replace(self.layout, weatherless=self.weatherless, correlation=known.T @ known / len(known))

    def _join(self, weather: xr.DataArray, stations: Mapping[str, str]) -> None:
        """Set the weather's anomalies: in the years with yields, in every complete past season, and next year."""
        self._station = np.searchsorted(weather["station"].values, [stations[region] for region in self.regions])
        years = np.union1d(weather["year"].values, [*self.years, self.next_year])
        indices = weather.reindex(year=years).values
        fitted = np.searchsorted(years, self.years)
        used = np.zeros(indices.shape[:2], dtype=bool)
        used[self._station[self.region_of_row], fitted[self.year_of_row]] = True
        missing = np.isnan(indices) & used[..., None]
        self.weatherless = missing.any(axis=(0, 2))[fitted]
        used[:, fitted[self.weatherless]] = False
        count = np.count_nonzero(~self.weatherless)
        if count < FEWEST_YEARS:
            gaps = missing.sum(axis=1)
            station, index = np.unravel_index(gaps.argmax(), gaps.shape)
            raise InputError(
                f"Only {count} years with yields have complete weather, and its effects need {FEWEST_YEARS}: "
                f"{self.indices[index]} is missing in {gaps.max()} years at {weather['station'].values[station]}. "
                "Fill the gaps, choose other indices or leave the weather out."
            )
        centred = indices - indices.mean(axis=1, where=used[..., None], keepdims=True)
        self.index_sd = np.sqrt((centred[used] ** 2).mean(axis=0))
        flat = self.index_sd <= 1e-12 * np.abs(indices[used]).max(axis=0)
        if flat.any():
            raise InputError(f"{listing(self.indices[flat])} never changes from year to year. Leave it out.")
        anomalies = round_mantissa(centred / self.index_sd)

        complete = ~np.isnan(indices).any(axis=(0, 2))
        past = years < self.next_year
        self.seasons = years[past & complete]
        self.incomplete = years[past & ~complete]
        if len(self.seasons) < FEWEST_YEARS:
            raise InputError(
                f"Only {len(self.seasons)} years have weather at every station; a forecast needs {FEWEST_YEARS} "
                "to average over. Fill the gaps, or use fewer stations."
            )
        self._past = anomalies[:, past & complete]
        self._coming = anomalies[:, years == self.next_year]
        self._observed = np.nan_to_num(anomalies[:, fitted]) * ~self.weatherless[:, None]

    def _check_size(self, yields: Array, next_year: int | None, curves: int) -> None:
        regions = len(self.regions)
        years = len(self.years)
        size = TRENDED + len(self.indices) + curves
        if regions < FEWEST_REGIONS or years < FEWEST_YEARS:
            raise InputError(
                f"Pooling needs at least {FEWEST_REGIONS} regions and {FEWEST_YEARS} years; got {regions} and {years}. "
                "Add more history."
            )
        if is_too_large(regions, years, len(self.indices), curves):
            raise InputError(
                f"{regions:,} regions with {size} coefficients each over {years} years exceed the limit of "
                f"{MAX_COEFFICIENTS:,} coefficients, or of {MAX_DESIGN_VALUES:,} for that number times (years + "
                f"{size}). Use fewer indices, or fit the regions in segments."
            )
        if np.ptp(yields) == 0:
            raise InputError("Every yield is the same, so there is no risk to fit. Check the yield column.")
        last = self.years[-1]
        if next_year is not None and next_year not in range(last + 1, last + MAX_HORIZON + 1):
            raise InputError(f"next_year must be a year from {last + 1} to {last + MAX_HORIZON}; got {next_year}.")

    def table(self, rows: Array) -> Array:
        """Values given row by row as (region, year), with zero where there is no yield."""
        table = np.zeros((len(self.regions), len(self.years)))
        table[self.region_of_row, self.year_of_row] = rows
        return table

    def knows_season(self, region: int) -> bool:
        """Whether the weather of the year to be forecast was given, in full, for this region."""
        return bool(len(self.indices)) and not np.isnan(self._coming[self._station[region]]).any()

    def growth(self, values: Values, part: str) -> Array:
        """How the SD of the "shock" or the "noise" moves with the level: by year and then next year, on a last axis."""
        return np.exp(np.asarray(values.get(f"{part}_growth", 0.0))[..., None] * self.log_levels)

    def _trend(self, values: Values, place: int, regions: int | slice = slice(None)) -> Array:
        elapsed = np.r_[self.years, self.next_year][place] - self.mid_year
        line = values["region_level"][..., regions] + values["region_trend"][..., regions] * elapsed
        return line + values["region_bend"][..., regions, :] @ self.bends[place] if self.bends.size else line

    def fitted(self, values: Values, year: int, weather: bool = True) -> Array:
        """Each region's mean yield in an observed year, by (draws..., region)."""
        place = int(np.searchsorted(self.years, year))
        trend = self._trend(values, place)
        if not weather or not len(self.indices):
            return trend
        return trend + np.einsum("...rk,rk->...r", values["region_effect"], self._observed[self._station, place])

    def all_fitted(self, values: Values, weather: bool = True) -> Array:
        """The same by (draws..., region, year)."""
        return np.stack([self.fitted(values, year, weather) for year in self.years], axis=-1)

    def next_means(self, values: Values, region: int, known: bool = False) -> Array:
        """A region's mean yield next year by (draws..., season): in each past season, or in the known one."""
        trend = np.asarray(self._trend(values, -1, region))[..., None]
        if not len(self.indices):
            return trend
        weather = (self._coming if known else self._past)[self._station[region]]
        return trend + values["region_effect"][..., region, :] @ weather.T
