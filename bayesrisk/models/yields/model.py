"""Regional yields explained by trend and weather, and the loss cost of insuring them."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.experience import checks, yearly
from bayesrisk.experience.frames import column_of
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.period import year_after
from bayesrisk.experience.years import calendar_year
from bayesrisk.inference.contract import Graph, GraphInputs, Observed, Parameter, Values
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.inference.specification import OptionalNumbers
from bayesrisk.inference.time_effects import bend_count
from bayesrisk.laws.batch import Array, Converted, Numbers, default, frozen_class
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.laws.forecast import PastLosses, liability_shares
from bayesrisk.models.yields import past
from bayesrisk.models.yields.classical import fit_auxiliary, fit_classical
from bayesrisk.models.yields.design import YieldEstimate
from bayesrisk.models.yields.history import YieldHistory, is_too_large
from bayesrisk.models.yields.inputs import graph_inputs
from bayesrisk.models.yields.laws import SeasonalNormal, loss_cost
from bayesrisk.models.yields.likelihood import law_about, next_spreads, simulated_yields, year_log_densities
from bayesrisk.models.yields.portfolio import book_loss_cost
from bayesrisk.models.yields.priors import declared_parameters, with_effects
from bayesrisk.models.yields.reml import fit_reml
from bayesrisk.models.yields.weather import by_region, checked_weather, stations_of
from bayesrisk.models.yields.zeros import missing_yields
from bayesrisk.remarks import Check, Remark

type ByRegion = Converted[Mapping[str, float] | pd.Series | None, dict[str, float] | None]

_LEANING = 0.1
_YEARS_TO_BEND = 20  # with fewer, a flexible trend often takes one bad season for a turn
ESTIMATORS = {
    "reml": "restricted maximum likelihood",
    "classical": "regression credibility",
    "auxiliary": "regression credibility through an auxiliary variable",
}


def with_latest_terms(frame: pd.DataFrame, keys: Mapping[str, Any], period: Any) -> dict[str, Any]:
    """The keys, with the year priced and each region's terms taken from the latest rows, inside `period` or not."""
    keys = dict(keys)
    times, groups = (column_of(frame, key, keys.get(key)) for key in ("time", "group"))
    for key in ("station", "area", "approved_yield"):
        name = keys.pop(key, None)
        if name is not None:
            regional = column_of(frame, key, name).iloc[np.argsort(times.to_numpy(), kind="stable")].groupby(groups)
            if key == "station" and (moved := regional.nunique() > 1).any():
                raise InputError(f"{listing(moved.index[moved])} has more than one station. Give each region one.")
            keys[f"{key}s"] = regional.last()
    if period is not None and keys.get("next_year") is None:
        keys["next_year"] = year_after(checks.years_of(times), period)
    return keys


@frozen_class
class YieldModel(Model):
    """yield = region's level + its trend + its weather effects + a shock shared by the year + its own noise.

    Regional coefficients are partially pooled, and weather effects, in yield per SD of the index, are shrunk towards
    zero. The loss is next year's loss cost, max(guarantee - yield, 0) / guarantee, before its weather is known.

    Parameters
    ----------
    yields, times, groups : array_like
        A yield in any unit, its harvest year and its region, for each region and year.
    weather : DataArray or DataFrame, optional
        Indices by station and year, as from `crop.weather_indices`. A year that lacks any still informs the trend and
        the spread.
    stations : mapping, optional
        Each region's station.
    coverage : float
        The guarantee as a share of the approved yield.
    areas : mapping, optional
        Each region's area, in any unit. The portfolio weights regions by area times guarantee.
    approved_yields : mapping, optional
        By region, in the unit of the yields. By default they are the expected yields.
    next_year : int, optional
        The year to price, by default the one after the last.
    estimator : str
        The twin: "reml", "classical" (Zhu's eq. 3.6) or "auxiliary" (eq. 3.9).
    auxiliary : array_like, optional
        The variable Z of that last estimator, row by row.
    allow_negative : bool
        Whether a yield may be below zero, as in a simulated history.
    zero_yields : str, optional
        What a yield of zero means: "missing" or "total_loss". It is needed if there is one.
    shocks : str, optional
        "skewed" lets bad years be deeper than good ones are high, and is the default under "reml". "normal" gives
        the paper's model.
    trend : str, optional
        "linear", or "flexible" for one that bends as far as the data insist. It is flexible by default under "reml",
        given 20 years, unless `shocks` is named.
    spread : str, optional
        "constant", or "growing" for one that may grow with the level. It grows by default, unless the shocks are
        normal and the trend linear.
    levels : mapping, optional
        The level of yields by year, the next included, that the spread grows with. By default, their smoothed mean.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> rain = pd.DataFrame({"rain": [3, 1, 4, 1, 5, 2]}, index=range(2018, 2024))
    >>> yields = [33, 28, 35, 30, 38, 31, 43, 39, 46, 39, 47, 42]
    >>> model = YieldModel(yields, [*rain.index] * 2, ["A"] * 6 + ["B"] * 6, rain, shocks="normal")
    >>> model.mle()["effect"].round(1).tolist()
    [3.1]
    """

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
    shocks: Literal["normal", "skewed"] | None = None
    trend: Literal["linear", "flexible"] | None = None
    spread: Literal["constant", "growing"] | None = None
    levels: Mapping[int, float] | None = None

    _usual_columns, _other_columns = ("yield", "time", "group"), ("auxiliary",)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        return super().from_frame(frame, **with_latest_terms(frame, keys, keys.get("period")))

    def __post_init__(self) -> None:
        self._set(**aligned(self, "yields", "times", "groups", "auxiliary", times=None))
        require_choice("estimator", self.estimator, ESTIMATORS)
        if self.shocks is not None:
            require_choice("shocks", self.shocks, ("normal", "skewed"))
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
        yields = (checks.numbers if self.allow_negative else checks.amounts)(self.yields, "The yield")
        times = checks.years_of(self.times, length=len(yields))
        if np.shape(self.groups) != yields.shape:
            raise InputError(f"groups must name the region of each of the {len(yields):,} yields.")
        checks.refuse(pd.isna(np.asarray(self.groups, object)), self.groups, "The region is missing", "Fill it in.")
        groups = np.asarray(self.groups).astype(str)
        repeated = pd.MultiIndex.from_arrays([groups, times]).duplicated(keep=False)
        remedy = "Give one yield for each. If a column tells them apart, choose the rows with where in [data]."
        checks.refuse(repeated, self.yields, "The same region and year appear", remedy)
        may_be_gap = (yields == 0) & (not self.allow_negative)
        missing = missing_yields(may_be_gap, groups, times, self.zero_yields)
        if missing.all():
            raise InputError("Every yield is zero, and so missing. Check the column of yields.")
        if self.next_year is None and times[~missing].max() < times.max():
            self._set(next_year=int(times.max()) + 1)
        order = np.lexsort([times, groups])
        order = order[~missing[order]]
        regions = np.unique(groups[order])
        if self.weather is not None:
            stations = stations_of(regions, self.stations, (weather := checked_weather(self.weather))["station"].values)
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
        if self.trend is None:
            self._set(trend="flexible" if self._bends_by_default() else "linear")
        if self.shocks is None:
            self._set(shocks="skewed" if self.estimator == "reml" else "normal")
        richer = self._grows or self.shocks == "skewed" or self.trend == "flexible" or self.history.weatherless.any()
        if richer and self.estimator != "reml":
            raise InputError(
                f'Estimator "{self.estimator}" takes normal shocks, a linear trend, a constant spread and weather in '
                'every year. Use "reml".'
            )
        super().__post_init__()

    def _bends_by_default(self) -> bool:
        """Whether the data allow a flexible trend. A user who names the shocks gets no more than was named."""
        if self.shocks is not None or self.estimator != "reml":
            return False
        regions, years = len(np.unique(self.groups)), len(np.unique(self.times))
        indices = 0 if self.weather is None else self.weather.sizes["index"]
        return years >= _YEARS_TO_BEND and not is_too_large(regions, years, indices, bend_count(years))

    @property
    def priced_year(self) -> int | None:
        """The year that `forecast` describes; None if the times are not calendar years."""
        return calendar_year(self.history.next_year)

    @property
    def _grows(self) -> bool:
        """Whether the spread may grow with the level."""
        return self.spread == "growing" if self.spread else (self.shocks, self.trend) != ("normal", "linear")

    @cached_property
    def history(self) -> YieldHistory:
        """The data by region and year, with the seasons that forecasts average over."""
        given = self.yields, self.times, self.groups, self.weather, dict(self.stations or {}), self.next_year
        flexible, skewed = self.trend == "flexible", self.shocks == "skewed"
        return YieldHistory(*given, flexible=flexible, skewed=skewed, grows=self._grows, levels=self.levels)

    @cached_property
    def _reml(self) -> YieldEstimate:
        return fit_reml(self.history.layout)

    def describe(self) -> str:
        history, count = self.history, len(self.history.indices)
        terms = "a flexible trend" if self.trend == "flexible" else "trend"
        terms += f" and {count} weather {'index' if count == 1 else 'indices'}" * bool(count)
        terms += ", with skewed shocks" * (self.shocks == "skewed")
        return (
            f"Yields of {len(history.regions):,} regions, {history.years[0]} to {history.years[-1]}, on {terms}; "
            f"twin by {ESTIMATORS[self.estimator]}"
        )

    def parameters(self) -> dict[str, Parameter]:
        return declared_parameters(self.history)

    def graph_inputs(self) -> GraphInputs:
        arrays = graph_inputs(self.history.layout, self._reml, self.history.shared_design)
        return GraphInputs(arrays, key=(), jitter=0.3)

    def graph(self, graph: Graph) -> None:
        from bayesrisk.models.yields.graph import declare_for_sampler, declare_ordinary

        if graph.ordinary:
            inputs = graph_inputs(self.history.layout, self._reml, self.history.shared_design, rotate=False)
            declare_ordinary(graph, self.history, self.yields, inputs)
        else:
            declare_for_sampler(graph)

    def observed(self) -> Mapping[str, Array]:
        return Observed(self._by_year(self.yields), {"yields": self.yields, "time": self.times, "group": self.groups})

    def _by_year(self, yields: Array) -> dict[str, Array]:
        """Each year's mean yield stands for the year, whose regions the likelihood scores together."""
        return {"yield": np.bincount(self.history.year_of_row, yields) / np.bincount(self.history.year_of_row)}

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return self._by_year(simulated_yields(self.history, values, rng))

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {"yield": year_log_densities(self.history, values)}

    def _in_units(self, fit: YieldEstimate) -> dict[str, Any]:
        weather = self.history.layout.weather
        columns: dict[str, int | slice] = {"level": 0, "trend": 1, "effect": weather, "bend": slice(weather.stop, None)}
        standard = {name: fit.collective[own] for name, own in columns.items()} | {"shock_sd": fit.shock_sd}
        standard |= fit.structure | {f"region_{name}": fit.coefficients[:, own] for name, own in columns.items()}
        standard["region_noise"] = fit.noise
        return {name: self._declared[name].restored(one) for name, one in standard.items() if name in self._declared}

    def estimate(self) -> Estimate:
        history, errors = self.history, {}
        if self.estimator == "reml":
            fit = self._reml
        elif self.estimator == "classical":
            fit = fit_classical(history.layout, history.regions)
        elif self.auxiliary is None:
            fit = fit_auxiliary(history.layout, history.regions, None)
        else:
            standard = (self.auxiliary - self.auxiliary.mean()) / (factor := self.auxiliary.std() or 1.0)
            fit = fit_auxiliary(history.layout, history.regions, round_mantissa(history.table(standard)))
            fit.structure["auxiliary_slope"] *= history.scale / factor
        if fit.errors is not None:
            own = fit.errors * history.scale
            errors = {"level": own[0], "trend": own[1] / history.time_scale}
            errors |= {"effect": own[history.layout.weather]} if len(history.indices) else {}
        values = self._in_units(fit)
        log_likelihood = float(self.log_likelihood(values)["yield"].sum())
        return Estimate(values, log_likelihood, round(fit.freedom) + 2, errors, fit.warnings)

    @cached_property
    def _guarantees(self) -> Array:
        """A term of the contract, so the same in every draw and under every twin."""
        if self.approved_yields is not None:
            return self.coverage * np.array(list(self.approved_yields.values()))
        values = self._in_units(self._reml)
        expected = [self.yield_law(values, region).mean() for region in range(len(self.history.regions))]
        return self.coverage * np.array(expected)

    def derived(self, values: Values) -> dict[str, Array]:
        return {"guarantee": np.broadcast_to(self._guarantees, np.shape(values["region_level"])).copy()}

    def guarantees(self, values: Values) -> Array:
        """The yield below which each region claims: as stored with a fit, or else this model's own."""
        stored = values.get("guarantee")
        guarantees = self._guarantees if stored is None else np.reshape(stored, (-1, np.shape(stored)[-1]))[0]
        if (guarantees <= 0).any():
            raise InputError(
                f"The trend takes the expected yield of {listing(self.history.regions[guarantees <= 0])} to zero or "
                "below, so there is nothing to insure. Check the yields, or give approved_yields."
            )
        return guarantees

    def liability_shares(self, values: Values) -> Array:
        """Each region's share of the portfolio's liability: area times guarantee."""
        liability = self.guarantees(values) * (1.0 if self.areas is None else np.array(list(self.areas.values())))
        return liability / liability.sum()

    def yield_law(self, values: Values, region: int, known: bool = False) -> SeasonalNormal:
        """Next year's yield in the region at this position: over past seasons, or given its `known` weather."""
        noise, shock = next_spreads(self.history, values)
        return law_about(self.history.next_means(values, region, known), noise[..., region, None], shock)

    def portfolio(self, values: Values, liability: Mapping[str, float] | None = None) -> SimulatedYears:
        """The loss cost of all regions together, before the season. `liability` replaces their own weights."""
        regions = self.history.regions.tolist()
        shares = self.liability_shares(values) if liability is None else liability_shares(regions, liability)
        return book_loss_cost(self.history, values, self.guarantees(values), shares)

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, self.portfolio(values)
        for region, (name, guarantee) in enumerate(zip(self.history.regions, self.guarantees(values), strict=True)):
            yield str(name), loss_cost(self.yield_law(values, region), guarantee)

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss:
        return self.portfolio(values, liability)

    @cached_property
    def _pull_of_last_year(self) -> float:
        """The share by which the last year moves the regions' expected yields."""
        now = replace(self, approved_yields=None) if self.approved_yields else self
        try:
            before = self._before(self.history.years[-1], self.history.next_year)
            earlier = before.guarantees({})
        except InputError:  # too little is left to fit
            return 0.0
        both = np.isin(self.history.regions, before.history.regions)
        return float(now._guarantees[both].sum() / earlier.sum() - 1)

    def remarks(self) -> Iterator[Remark]:
        history, basis = self.history, "expected" if self.approved_yields is None else "approved"
        scope = f"Figures are loss costs of {history.next_year} at {100 * self.coverage:.4g}% of the {basis} yield"
        if len(history.indices):
            scope += (
                f", before the season: they average over the weather of {len(history.seasons)} years, "
                f"{history.seasons[0]} to {history.seasons[-1]}. Weather effects are in yield per SD of the index"
            )
        yield Remark("scope", f"{scope}.")
        if len(unused := np.setdiff1d(history.incomplete, history.years[history.weatherless])):
            yield Remark("missing_years", f"The weather of {listing(unused)} is incomplete and was not used.")
        if history.weatherless.any():
            text = f"The weather of {listing(history.years[history.weatherless])} is incomplete"
            yield Remark("missing_years", f"{text}, so those yields inform only the trend and the spread.")
        if self.trend == "flexible" and abs(pull := self._pull_of_last_year) > _LEANING:
            yield Remark.warning(
                "leans_on_last_year",
                f"The flexible trend takes {history.years[-1]} for a turn: that one year moves the expected yield by "
                f'{pull:+.0%}. If it was only a {"good" if pull > 0 else "bad"} season, set trend = "linear".',
            )
        if self.areas is None:
            yield Remark("default_exposure", "No areas were given, so the portfolio has the same area in every region.")
        if (zero := self.yields == 0).any():
            cells = (f"{group} {year}" for group, year in zip(self.groups[zero], self.times[zero], strict=True))
            yield Remark("zero_yield", f"A yield of zero is read as a total loss: {listing(cells, 4)}.")
        if self.zero_yields == "missing":
            yield Remark("zero_yield", "Any yield of zero is left out as missing.")

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return with_effects(self._declared, values, rng)

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        history, yields = self.history, simulated_yields(self.history, values, rng)
        approved = dict(zip(history.regions, self.guarantees({}) / self.coverage, strict=True))  # the same contract
        levels = dict(zip([*history.years.tolist(), history.next_year], history.levels.tolist(), strict=True))
        return {"yields": yields, "approved_yields": approved, "allow_negative": True, "levels": levels}

    def check_assumptions(self, twin: Values) -> list[Check]:
        return past.year_checks(self.history, twin, self.estimator)

    def past_losses(self, twin: Values) -> PastLosses | None:
        return past.past_losses(self.history, twin, self.guarantees(twin), self.liability_shares(twin), self.estimator)

    def _group_sizes(self, twin: Values) -> dict[str, float]:
        return dict(zip(self.history.regions.tolist(), self.liability_shares(twin), strict=True))

    def years(self) -> Array:
        return self.history.years

    def _before(self, year: int, next_year: int) -> Self:
        """The model of the years before `year`."""
        rows = {name: getattr(self, name) for name in ("yields", "times", "groups", "auxiliary")}
        before = self.times < year
        earlier: dict[str, Any] = {name: column[before] for name, column in rows.items() if column is not None}
        # Approved yields are those of the year to be priced, so they would bring in later experience.
        return replace(self, **earlier, next_year=int(next_year), approved_yields=None)

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        model, now = self._before(year, year), self.times == year
        actual = dict(zip(self.groups[now].tolist(), self.yields[now], strict=True))
        regions = model.history.regions.tolist()
        costs = np.clip(1 - np.array([actual.get(name, np.nan) for name in regions]) / model.guarantees({}), 0, 1)
        losses = zip([None, *regions], [costs @ model.liability_shares({}), *costs], strict=True)
        return model, {name: np.array([cost]) for name, cost in losses if not np.isnan(cost)}
