"""A yield history joined to its weather, and the regression means that follow from parameters."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesrisk.errors import InputError, listing
from bayesrisk.inference.contract import Values
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.batch import Array
from bayesrisk.models.yields.design import TRENDED, YieldDesign

FEWEST_REGIONS = 2
FEWEST_YEARS = 5
MAX_COEFFICIENTS = 25_000  # 800 MB for 4,000 draws
MAX_DESIGN_VALUES = 10_000_000
MAX_HORIZON = 50


class YieldHistory:
    """Yields by region and year. Indices become anomalies: from each station's mean, in SDs pooled over stations.

    Both are taken over the years with yields, so later weather never shapes a fit.
    """

    def __init__(
        self,
        yields: Array,
        times: Array,
        groups: Array,
        weather: xr.DataArray,
        stations: Mapping[str, str],
        next_year: int | None,
    ) -> None:
        self.regions, self.region_of_row = np.unique(groups, return_inverse=True)
        self.years, self.year_of_row = np.unique(times, return_inverse=True)
        self.indices = weather["index"].values
        self._check_size(yields, next_year)
        self.next_year = int(self.years[-1] + 1 if next_year is None else next_year)
        self.centre, self.scale = float(yields.mean()), float(yields.std())
        self.mid_year, self.time_scale = float(self.years.mean()), float(self.years.std())

        self._station = np.searchsorted(weather["station"].values, [stations[region] for region in self.regions])
        self._weather_years = np.union1d(weather["year"].values, [*self.years, self.next_year])
        indices = weather.reindex(year=self._weather_years).values
        used = np.zeros(indices.shape[:2], dtype=bool)
        used[self._station[self.region_of_row], np.searchsorted(self._weather_years, times)] = True
        if len(gaps := np.argwhere(np.isnan(indices) & used[..., None])):
            station, year, index = gaps[0]
            raise InputError(
                f"There are yields but no complete weather in {listing(self._weather_years[np.unique(gaps[:, 1])])}: "
                f"{self.indices[index]} is missing at {weather['station'].values[station].item()!r} in "
                f"{self._weather_years[year]}. Fill the gaps, choose other indices or remove those years' yields."
            )
        centred = indices - indices.mean(axis=1, where=used[..., None], keepdims=True)
        self.index_sd = np.sqrt((centred[used] ** 2).mean(axis=0))
        if (flat := self.index_sd <= 1e-12 * np.abs(indices[used]).max(axis=0)).any():
            raise InputError(f"{listing(self.indices[flat])} never changes from year to year. Leave it out.")
        self._anomalies = round_mantissa(centred / self.index_sd)

        complete, past = ~np.isnan(indices).any(axis=(0, 2)), self._weather_years < self.next_year
        self.seasons, self.incomplete = self._weather_years[past & complete], self._weather_years[past & ~complete]
        if len(self.seasons) < FEWEST_YEARS:
            raise InputError(
                f"Only {len(self.seasons)} years have weather at every station; a forecast needs {FEWEST_YEARS} "
                "to average over. Fill the gaps, or use fewer stations."
            )
        self._past = self._anomalies[:, past & complete]
        self._coming = self._anomalies[:, self._weather_years == self.next_year]

        observed = np.nan_to_num(self._anomalies[:, np.searchsorted(self._weather_years, self.years)])
        trended = np.column_stack(
            [np.ones(len(self.years)), round_mantissa((self.years - self.mid_year) / self.time_scale)]
        )
        design = np.concatenate([np.broadcast_to(trended, (len(observed), *trended.shape)), observed], axis=-1)
        seen = self.table(np.ones(len(yields)))
        standard = self.table(np.round((yields - self.centre) / self.scale, 9))  # the same numbers in any unit
        self.layout = YieldDesign(standard, seen, design[self._station] * seen[..., None])
        self.shared_design = design[0] if len(design) == 1 else None

    def _check_size(self, yields: Array, next_year: int | None) -> None:
        regions, years, size = len(self.regions), len(self.years), TRENDED + len(self.indices)
        if regions < FEWEST_REGIONS or years < FEWEST_YEARS:
            raise InputError(
                f"Pooling needs at least {FEWEST_REGIONS} regions and {FEWEST_YEARS} years; got {regions} and {years}. "
                "Add more history."
            )
        if regions * size > MAX_COEFFICIENTS or regions * size * (size + years) > MAX_DESIGN_VALUES:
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
        return not np.isnan(self._coming[self._station[region]]).any()

    def fitted(self, values: Values, year: int) -> Array:
        """Each region's mean yield in an observed year, by (draws..., region)."""
        anomalies = np.nan_to_num(self._anomalies[self._station, np.searchsorted(self._weather_years, year)])
        trend = values["region_level"] + values["region_trend"] * (year - self.mid_year)
        return trend + np.einsum("...rk,rk->...r", values["region_effect"], anomalies)

    def next_means(self, values: Values, region: int, known: bool = False) -> Array:
        """A region's mean yield next year by (draws..., season): in each past season, or in the known one."""
        level, trend = (np.asarray(values[name])[..., region, None] for name in ("region_level", "region_trend"))
        anomalies = (self._coming if known else self._past)[self._station[region]]
        return level + trend * (self.next_year - self.mid_year) + values["region_effect"][..., region, :] @ anomalies.T
