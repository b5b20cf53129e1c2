"""The rows and settings of a yield model, checked and put in order."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience import checks, yearly
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.years import calendar_year
from bayesrisk.inference.model import Model
from bayesrisk.inference.specification import OptionalNumbers
from bayesrisk.inference.time_effects import bend_count
from bayesrisk.laws.batch import Array, Converted, Numbers, default, frozen_class
from bayesrisk.models.yields.history import YieldHistory, is_too_large
from bayesrisk.models.yields.shocks import SHAPES
from bayesrisk.models.yields.weather import by_region, checked_weather, stations_of
from bayesrisk.models.yields.zeros import missing_yields

type ByRegion = Converted[Mapping[str, float] | pd.Series | None, dict[str, float] | None]

_YEARS_TO_BEND = 20  # with fewer, a flexible trend often takes one bad season for a turn
ESTIMATORS = {
    "reml": "restricted maximum likelihood",
    "classical": "regression credibility",
    "auxiliary": "regression credibility through an auxiliary variable",
}


@frozen_class
class YieldRecord(Model):
    """The fields of `YieldModel`, which documents them. Rows are kept in order of region and year."""

    yields: Numbers
    times: Numbers
    groups: Converted[ArrayLike, Array]
    weather: Converted[xr.DataArray | pd.DataFrame | None, xr.DataArray | None] = default(None)
    _: KW_ONLY
    stations: Mapping[str, str] | pd.Series | None = None
    coverage: float = 0.8
    areas: ByRegion = default(None)
    approved_yields: ByRegion = default(None)
    next_year: int | None = None
    estimator: Literal["reml", "classical", "auxiliary"] = "reml"
    auxiliary: OptionalNumbers = default(None)
    allow_negative: bool = False  # simulated histories follow the normal law below zero
    zero_yields: Literal["missing", "total_loss"] | None = None
    shocks: Literal["normal", "skewed", "exponential"] | None = None
    trend: Literal["linear", "flexible"] | None = None
    spread: Literal["constant", "growing"] | None = None
    levels: Mapping[int, float] | None = None

    _usual_columns = ("yield", "time", "group")
    _other_columns = ("auxiliary",)

    def __post_init__(self) -> None:
        self._set(**aligned(self, "yields", "times", "groups", "auxiliary", times=None))
        self._check_settings()
        self._keep_rows(*self._checked_rows())
        self._choose_form()
        super().__post_init__()

    def _check_settings(self) -> None:
        require_choice("estimator", self.estimator, ESTIMATORS)
        if self.shocks is not None:
            require_choice("shocks", self.shocks, SHAPES)
        if self.trend is not None:
            require_choice("trend", self.trend, ("linear", "flexible"))
        if self.spread is not None:
            require_choice("spread", self.spread, ("constant", "growing"))
        if self.weather is None and self.stations is not None:
            raise InputError("Stations are given, but no weather. Give their weather, or leave the stations out.")
        if not 0 < self.coverage <= 1:
            raise InputError(f"coverage is a share of the approved yield, such as 0.8; got {self.coverage}.")
        if self.auxiliary is not None and self.estimator != "auxiliary":
            raise InputError('An auxiliary variable is used only by estimator "auxiliary". Choose that, or remove it.')

    def _checked_rows(self) -> tuple[Array, Array, Array]:
        """The yields, years and regions, in the order given."""
        read = checks.numbers if self.allow_negative else checks.amounts
        yields = read(self.yields, "The yield")
        times = checks.years_of(self.times, length=len(yields))
        if np.shape(self.groups) != yields.shape:
            raise InputError(f"groups must name the region of each of the {len(yields):,} yields.")
        checks.refuse(pd.isna(np.asarray(self.groups, object)), self.groups, "The region is missing", "Fill it in.")
        groups = np.asarray(self.groups).astype(str)
        repeated = pd.MultiIndex.from_arrays([groups, times]).duplicated(keep=False)
        remedy = "Give one yield for each. If a column tells them apart, choose the rows with where in [data]."
        checks.refuse(repeated, self.yields, "The same region and year appear", remedy)
        return yields, times, groups

    def _keep_rows(self, yields: Array, times: Array, groups: Array) -> None:
        """Store the rows that are not missing, by region and year, with the weather and terms of their regions."""
        may_be_gap = np.zeros(len(yields), dtype=bool) if self.allow_negative else yields == 0
        missing = missing_yields(may_be_gap, groups, times, self.zero_yields)
        if missing.all():
            raise InputError("Every yield is zero, and so missing. Check the column of yields.")
        if self.next_year is None and times[~missing].max() < times.max():
            self._set(next_year=int(times.max()) + 1)
        order = np.lexsort([times, groups])
        order = order[~missing[order]]
        regions = np.unique(groups[order])
        if self.weather is not None:
            weather = checked_weather(self.weather)
            stations = stations_of(regions, self.stations, weather["station"].values)
            self._set(weather=weather.sel(station=sorted(set(stations.values()))), stations=stations)
        if self.levels is not None:
            self._set(levels=yearly.by_year(self.levels, "levels"))
            needed = np.r_[np.unique(times[order]), times.max() + 1 if self.next_year is None else self.next_year]
            zero = yearly.in_order(self.levels, needed, 1, "level") == 0
            checks.refuse(zero, needed, "The level is zero", "Give a positive one.")
        if self.auxiliary is not None:
            self._set(auxiliary=checks.numbers(self.auxiliary, "The auxiliary variable", len(yields))[order])
        self._set(
            yields=yields[order],
            times=times[order],
            groups=groups[order],
            areas=by_region(self.areas, regions, "areas"),
            approved_yields=by_region(self.approved_yields, regions, "approved_yields"),
        )

    def _choose_form(self) -> None:
        """Fill in the default trend and shocks, and refuse a form that the estimator cannot fit."""
        if self.trend is None:
            self._set(trend="flexible" if self._bends_by_default() else "linear")
        if self.shocks is None:
            self._set(shocks="skewed" if self.estimator == "reml" else "normal")
        richer = self._grows or self.shocks != "normal" or self.trend == "flexible" or self.history.weatherless.any()
        if richer and self.estimator != "reml":
            raise InputError(
                f'Estimator "{self.estimator}" takes normal shocks, a linear trend, a constant spread and weather in '
                'every year. Use "reml".'
            )

    def _bends_by_default(self) -> bool:
        """Whether the data allow a flexible trend. A user who names the shocks gets no more than was named."""
        if self.shocks is not None or self.estimator != "reml":
            return False
        regions = len(np.unique(self.groups))
        years = len(np.unique(self.times))
        indices = 0 if self.weather is None else self.weather.sizes["index"]
        return years >= _YEARS_TO_BEND and not is_too_large(regions, years, indices, bend_count(years))

    @property
    def priced_year(self) -> int | None:
        """The year that `forecast` describes; None if the times are not calendar years."""
        return calendar_year(self.history.next_year)

    @property
    def _grows(self) -> bool:
        """Whether the spread may grow with the level."""
        if self.spread is not None:
            return self.spread == "growing"
        return (self.shocks, self.trend) != ("normal", "linear")

    @cached_property
    def history(self) -> YieldHistory:
        """The data by region and year, with the seasons that forecasts average over."""
        return YieldHistory(
            self.yields,
            self.times,
            self.groups,
            self.weather,
            dict(self.stations or {}),
            self.next_year,
            flexible=self.trend == "flexible",
            shocks=str(self.shocks),
            grows=self._grows,
            levels=self.levels,
        )
