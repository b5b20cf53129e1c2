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
from bayesrisk.experience import checks
from bayesrisk.experience.frames import column_of
from bayesrisk.experience.labels import aligned
from bayesrisk.inference.contract import Graph, GraphInputs, Observed, Parameter, Values
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.inference.specification import OptionalNumbers
from bayesrisk.laws.batch import Array, Converted, Numbers, default, frozen_class
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.laws.forecast import liability_shares
from bayesrisk.models.yields.classical import fit_auxiliary, fit_classical
from bayesrisk.models.yields.design import TRENDED, YieldEstimate, year_log_density
from bayesrisk.models.yields.history import YieldHistory
from bayesrisk.models.yields.inputs import graph_inputs
from bayesrisk.models.yields.laws import SeasonalNormal, loss_cost
from bayesrisk.models.yields.portfolio import portfolio_loss_cost
from bayesrisk.models.yields.reml import fit_reml
from bayesrisk.models.yields.weather import by_region, checked_weather, stations_of
from bayesrisk.remarks import Remark

type ByRegion = Converted[Mapping[str, float] | pd.Series | None, dict[str, float] | None]

ESTIMATORS = {
    "reml": "restricted maximum likelihood",
    "classical": "regression credibility",
    "auxiliary": "regression credibility through an auxiliary variable",
}


@frozen_class
class YieldModel(Model):
    """yield = region's level + its trend + its weather effects + a shock shared by the year + its own noise.

    Regional coefficients are partially pooled, and weather effects, in yield per SD of the index, are shrunk towards
    zero. The loss is next year's loss cost, max(guarantee - yield, 0) / guarantee, before its weather is known.

    Parameters
    ----------
    yields, times, groups : array_like
        A yield in any unit, its harvest year and its region, for each region and year.
    weather : DataArray or DataFrame
        Indices by station and year, as from `crop.weather_indices`.
    stations : mapping, optional
        Each region's station.
    coverage : float
        The guarantee as a share of the approved yield.
    areas : mapping, optional
        Each region's area, in any unit. The portfolio weights regions by area times guarantee.
    approved_yields : mapping, optional
        By region, in the unit of the yields. By default they are the expected yields.
    next_year : int, optional
        The year to price.
    estimator : str
        The twin: "reml", "classical" (Zhu's eq. 3.6) or "auxiliary" (eq. 3.9).
    auxiliary : array_like, optional
        The variable Z of that last estimator, row by row.
    allow_negative : bool
        Whether a yield may be below zero, as in a simulated history.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> rain = pd.DataFrame({"rain": [3, 1, 4, 1, 5, 2]}, index=range(2018, 2024))
    >>> yields = [33, 28, 35, 30, 38, 31, 43, 39, 46, 39, 47, 42]
    >>> model = YieldModel(yields, [*rain.index] * 2, ["A"] * 6 + ["B"] * 6, rain)
    >>> model.mle()["effect"].round(1).tolist()
    [3.1]
    """

    yields: Numbers
    times: Numbers
    groups: Converted[ArrayLike, Array]
    weather: Converted[xr.DataArray | pd.DataFrame, xr.DataArray]
    _: KW_ONLY
    stations: Mapping[str, str] | pd.Series | None = None
    coverage: float = 0.8
    areas: ByRegion = default(None)
    approved_yields: ByRegion = default(None)
    next_year: int | None = None
    estimator: Literal["reml", "classical", "auxiliary"] = "reml"
    auxiliary: OptionalNumbers = default(None)
    allow_negative: bool = False  # simulated histories follow the normal law below zero

    _usual_columns, _other_columns = ("yield", "time", "group"), ("auxiliary",)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        if "weather" not in keys:
            raise InputError("Give weather: indices by station and year, as crop.weather_indices makes them.")
        times, groups = (column_of(frame, key, keys.get(key)) for key in ("time", "group"))
        for key in ("station", "area", "approved_yield"):  # each region's latest
            if (name := keys.pop(key, None)) is not None:
                regional = column_of(frame, key, name).iloc[np.argsort(times.to_numpy(), kind="stable")].groupby(groups)
                if key == "station" and (moved := regional.nunique() > 1).any():
                    raise InputError(f"{listing(moved.index[moved])} has more than one station. Give each region one.")
                keys[f"{key}s"] = regional.last()
        return super().from_frame(frame, **keys)

    def __post_init__(self) -> None:
        self._set(**aligned(self, "yields", "times", "groups", "auxiliary", times=None))
        require_choice("estimator", self.estimator, ESTIMATORS)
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
        checks.refuse(repeated, self.yields, "The same region and year appear", "Give one yield for each.")
        order, regions, weather = np.lexsort([times, groups]), np.unique(groups), checked_weather(self.weather)
        stations = stations_of(regions, self.stations, weather["station"].values)
        if self.auxiliary is not None:
            self._set(auxiliary=checks.numbers(self.auxiliary, "The auxiliary variable", len(yields))[order])
        self._set(
            yields=yields[order],
            times=times[order],
            groups=groups[order],
            weather=weather.sel(station=sorted(set(stations.values()))),
            stations=stations,
            areas=by_region(self.areas, regions, "areas"),
            approved_yields=by_region(self.approved_yields, regions, "approved_yields"),
        )
        super().__post_init__()

    @cached_property
    def history(self) -> YieldHistory:
        """The data by region and year, with the seasons that forecasts average over."""
        return YieldHistory(
            self.yields, self.times, self.groups, self.weather, dict(self.stations or {}), self.next_year
        )

    @cached_property
    def _reml(self) -> YieldEstimate:
        return fit_reml(self.history.layout)

    def describe(self) -> str:
        history, count = self.history, len(self.history.indices)
        return (
            f"Yields of {len(history.regions):,} regions, {history.years[0]} to {history.years[-1]}, on trend and "
            f"{count} weather {'index' if count == 1 else 'indices'}; twin by {ESTIMATORS[self.estimator]}"
        )

    def parameters(self) -> dict[str, Parameter]:
        history = self.history
        scale, per_year = history.scale, history.scale / history.time_scale
        per_index = scale / np.sqrt(len(history.indices))  # more indices do not explain more variance
        groups, indices = {"group": history.regions}, {"index": history.indices}

        def spread(size: float, unit: float = scale) -> Parameter:
            return Parameter(Prior("HalfNormal", sigma=size), scale=unit)

        return {
            "level": Parameter(Prior("Normal", mu=history.centre, sigma=2 * scale), shift=history.centre, scale=scale),
            "trend": Parameter(Prior("Normal", mu=0, sigma=per_year), scale=per_year),
            "effect": Parameter(scale=scale, dims=indices),
            "level_spread": spread(scale),
            "trend_spread": spread(per_year / 2, per_year),
            "effect_scale": spread(per_index),
            "effect_spread": spread(per_index / 2),
            "shock_sd": spread(scale),
            "noise_sd": spread(scale),
            "noise_spread": spread(0.4, 1.0),
            "auxiliary_slope": Parameter(),
            "region_level": Parameter(shift=history.centre, scale=scale, dims=groups, shown=False),
            "region_trend": Parameter(scale=per_year, dims=groups, shown=False),
            "region_effect": Parameter(scale=scale, dims=groups | indices, shown=False),
            "region_noise": Parameter(scale=scale, dims=groups, shown=False),
            "guarantee": Parameter(dims=groups, shown=False),
        }

    def graph_inputs(self) -> GraphInputs:
        return GraphInputs(
            graph_inputs(self.history.layout, self._reml, self.history.shared_design), key=(), jitter=0.3
        )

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
        return self._by_year(self.simulate_history(values, rng)["yields"])

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        history, terms = self.history, []
        table, precision = history.table(self.yields), np.asarray(values["region_noise"]) ** -2.0
        for column, year in enumerate(history.years):
            seen = history.layout.seen[:, column] > 0
            residuals = table[:, column] - history.fitted(values, year)
            terms.append(year_log_density(residuals[..., seen], precision[..., seen], np.square(values["shock_sd"])))
        return {"yield": np.stack(terms, axis=-1)}

    def _in_units(self, fit: YieldEstimate) -> dict[str, Any]:
        standard = {
            "level": fit.collective[0],
            "trend": fit.collective[1],
            "shock_sd": fit.shock_sd,
            **fit.structure,
            "effect": fit.collective[TRENDED:],
            "region_level": fit.coefficients[:, 0],
            "region_trend": fit.coefficients[:, 1],
            "region_effect": fit.coefficients[:, TRENDED:],
            "region_noise": fit.noise,
        }
        return {name: self._declared[name].restored(value) for name, value in standard.items()}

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
            level, trend, *effect = fit.errors * history.scale
            errors = {"level": level, "trend": trend / history.time_scale, "effect": np.array(effect)}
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
        spread = np.hypot(values["region_noise"][..., region], values["shock_sd"])
        return SeasonalNormal(self.history.next_means(values, region, known), spread[..., None])

    def portfolio(self, values: Values, liability: Mapping[str, float] | None = None) -> SimulatedYears:
        """The loss cost of all regions together, before the season. `liability` replaces their own weights."""
        regions = self.history.regions.tolist()
        shares = self.liability_shares(values) if liability is None else liability_shares(regions, liability)
        batch, guarantees = np.shape(values["shock_sd"]), self.guarantees(values)
        names = ("region_level", "region_trend", "region_effect", "region_noise", "shock_sd")
        flat = {name: np.reshape(values[name], (-1, *np.shape(values[name])[len(batch) :])) for name in names}

        def shortfall(draws: slice, region: int) -> Array:
            return 1 - self.history.next_means({name: flat[name][draws] for name in names}, region) / guarantees[region]

        noise, shock = flat["region_noise"] / guarantees, flat["shock_sd"][:, None] / guarantees
        years = portfolio_loss_cost(shortfall, noise, shock, shares, len(self.history.seasons))
        return SimulatedYears(*(part.reshape(*batch, -1) for part in years))

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, self.portfolio(values)
        for region, (name, guarantee) in enumerate(zip(self.history.regions, self.guarantees(values), strict=True)):
            yield str(name), loss_cost(self.yield_law(values, region), guarantee)

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss:
        return self.portfolio(values, liability)

    def remarks(self) -> Iterator[Remark]:
        history, basis = self.history, "expected" if self.approved_yields is None else "approved"
        yield Remark(
            "scope",
            f"Figures are loss costs of {history.next_year} at {100 * self.coverage:.4g}% of the {basis} yield, before "
            f"the season: they average over the weather of {len(history.seasons)} years, {history.seasons[0]} to "
            f"{history.seasons[-1]}. Weather effects are in yield per SD of the index.",
        )
        if len(history.incomplete):
            yield Remark(
                "missing_years", f"The weather of {listing(history.incomplete)} is incomplete and was not used."
            )
        if self.areas is None:
            yield Remark("default_exposure", "No areas were given, so the portfolio has the same area in every region.")
        if (zero := self.yields == 0).any():
            cells = (f"{group} {year}" for group, year in zip(self.groups[zero], self.times[zero], strict=True))
            text = f"A yield of zero is read as a total loss: {listing(cells, 4)}. Remove any that mean 'not grown'."
            yield Remark.warning("zero_yield", text)

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        values, size = dict(values), np.shape(values["level"])
        regions, indices = len(self.history.regions), len(self.history.indices)

        def scatter(name: str, *shape: int) -> Array:
            return np.reshape(values[name], size + (1,) * len(shape)) * rng.standard_normal(size + shape)

        values["effect"] = scatter("effect_scale", indices)
        values["region_effect"] = values["effect"][..., None, :] + scatter("effect_spread", regions, indices)
        for name in ("level", "trend"):
            values[f"region_{name}"] = np.expand_dims(values[name], -1) + scatter(f"{name}_spread", regions)
        values["region_noise"] = np.expand_dims(values["noise_sd"], -1) * np.exp(scatter("noise_spread", regions))
        return values

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        history = self.history
        means = np.stack([history.fitted(values, year) for year in history.years], axis=-1)
        table = rng.normal(
            means + rng.normal(0, values["shock_sd"], len(history.years)), values["region_noise"][:, None]
        )
        yields = table[history.region_of_row, history.year_of_row]
        approved = dict(zip(history.regions, self.guarantees({}) / self.coverage, strict=True))  # the same contract
        return {"yields": yields, "approved_yields": approved, "allow_negative": True}

    def years(self) -> Array:
        return self.history.years

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        before, now = self.times < year, self.times == year
        rows = {name: getattr(self, name) for name in ("yields", "times", "groups", "auxiliary")}
        earlier: dict[str, Any] = {name: column[before] for name, column in rows.items() if column is not None}
        # Approved yields are those of the year to be priced, so they would bring in later experience.
        model = replace(self, **earlier, next_year=int(year), approved_yields=None)
        actual = dict(zip(self.groups[now].tolist(), self.yields[now], strict=True))
        regions = model.history.regions.tolist()
        costs = np.clip(1 - np.array([actual.get(name, np.nan) for name in regions]) / model.guarantees({}), 0, 1)
        losses = zip([None, *regions], [costs @ model.liability_shares({}), *costs], strict=True)
        return model, {name: np.array([cost]) for name, cost in losses if not np.isnan(cost)}
