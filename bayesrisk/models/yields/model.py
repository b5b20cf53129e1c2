"""Regional yields explained by trend and weather, and the loss cost of insuring them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.experience.frames import column_of
from bayesrisk.experience.period import year_after
from bayesrisk.inference.contract import Graph, GraphInputs, Observed, Parameter, Values
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.laws.forecast import PastLosses, liability_shares
from bayesrisk.models.yields import past
from bayesrisk.models.yields.classical import fit_auxiliary, fit_classical
from bayesrisk.models.yields.design import YieldEstimate
from bayesrisk.models.yields.inputs import graph_inputs
from bayesrisk.models.yields.laws import SeasonalNormal, loss_cost
from bayesrisk.models.yields.likelihood import law_about, next_spreads, simulated_yields, year_log_densities
from bayesrisk.models.yields.portfolio import book_loss_cost
from bayesrisk.models.yields.priors import declared_parameters, with_effects
from bayesrisk.models.yields.record import ESTIMATORS, YieldRecord
from bayesrisk.models.yields.reml import fit_reml
from bayesrisk.remarks import Check, Remark

_LEANING = 0.1  # the last year's pull on the expected yield, beyond which a flexible trend is doubted


def with_latest_terms(frame: pd.DataFrame, keys: Mapping[str, Any], period: Any) -> dict[str, Any]:
    """The keys, with the year priced and each region's terms taken from the latest rows, inside `period` or not."""
    keys = dict(keys)
    times = column_of(frame, "time", keys.get("time"))
    groups = column_of(frame, "group", keys.get("group"))
    for key in ("station", "area", "approved_yield"):
        name = keys.pop(key, None)
        if name is None:
            continue
        regional = column_of(frame, key, name).iloc[np.argsort(times.to_numpy(), kind="stable")].groupby(groups)
        if key == "station":
            moved = regional.nunique() > 1
            if moved.any():
                raise InputError(f"{listing(moved.index[moved])} has more than one station. Give each region one.")
        keys[f"{key}s"] = regional.last()
    if period is not None and keys.get("next_year") is None:
        keys["next_year"] = year_after(checks.years_of(times), period)
    return keys


class YieldModel(YieldRecord):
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
        "skewed" lets some years be droughts, and is the default under "reml". "exponential" has a long lower tail
        and no such class of years. "normal" gives the paper's model.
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

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        return super().from_frame(frame, **with_latest_terms(frame, keys, keys.get("period")))

    @cached_property
    def _reml(self) -> YieldEstimate:
        return fit_reml(self.history.layout)

    def describe(self) -> str:
        history = self.history
        count = len(self.history.indices)
        terms = "a flexible trend" if self.trend == "flexible" else "trend"
        if count:
            terms += f" and {count} weather {'index' if count == 1 else 'indices'}"
        if self.shocks != "normal":
            terms += f", with {self.shocks} shocks"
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

    def observation_labels(self) -> Mapping[str, Mapping[str, Array]]:
        return {"yield": {"year": self.history.years}}

    def _scored_in(self) -> dict[str, tuple[str, Array]]:
        return {"yields": ("yield", self.history.year_of_row)}

    def _by_year(self, yields: Array) -> dict[str, Array]:
        """Each year's mean yield stands for the year, whose regions the likelihood scores together."""
        return {"yield": np.bincount(self.history.year_of_row, yields) / np.bincount(self.history.year_of_row)}

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return self._by_year(simulated_yields(self.history, values, rng))

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {"yield": year_log_densities(self.history, values)}

    def _in_units(self, fit: YieldEstimate) -> dict[str, Any]:
        layout = self.history.layout
        columns: dict[str, int | slice] = {
            "level": 0,
            "trend": 1,
            "effect": layout.weather,
            "bend": layout.bend_columns,
        }
        standard: dict[str, Any] = {name: fit.collective[place] for name, place in columns.items()}
        standard["shock_sd"] = fit.shock_sd
        standard |= fit.structure
        standard |= {f"region_{name}": fit.coefficients[:, place] for name, place in columns.items()}
        standard["region_noise"] = fit.noise
        declared = self._declared
        return {name: declared[name].restored(value) for name, value in standard.items() if name in declared}

    def _fitted(self) -> YieldEstimate:
        """The chosen estimator's result, on the design's scale."""
        history = self.history
        if self.estimator == "reml":
            return self._reml
        if self.estimator == "classical":
            return fit_classical(history.layout, history.regions)
        if self.auxiliary is None:
            return fit_auxiliary(history.layout, history.regions, None)
        sd = self.auxiliary.std() or 1.0
        standard = (self.auxiliary - self.auxiliary.mean()) / sd
        fit = fit_auxiliary(history.layout, history.regions, round_mantissa(history.table(standard)))
        fit.structure["auxiliary_slope"] *= history.scale / sd
        return fit

    def estimate(self) -> Estimate:
        history = self.history
        fit = self._fitted()
        errors = {}
        if fit.errors is not None:
            in_yield = fit.errors * history.scale
            errors = {"level": in_yield[0], "trend": in_yield[1] / history.time_scale}
            if len(history.indices):
                errors["effect"] = in_yield[history.layout.weather]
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
        history = self.history
        basis = "expected" if self.approved_yields is None else "approved"
        scope = f"Figures are loss costs of {history.next_year} at {100 * self.coverage:.4g}% of the {basis} yield"
        if len(history.indices):
            scope += (
                f", before the season: they average over the weather of {len(history.seasons)} years, "
                f"{history.seasons[0]} to {history.seasons[-1]}. Weather effects are in yield per SD of the index"
            )
        yield Remark("scope", f"{scope}.")
        unused = np.setdiff1d(history.incomplete, history.years[history.weatherless])
        if len(unused):
            yield Remark("missing_years", f"The weather of {listing(unused)} is incomplete and was not used.")
        if history.weatherless.any():
            text = f"The weather of {listing(history.years[history.weatherless])} is incomplete"
            yield Remark("missing_years", f"{text}, so those yields inform only the trend and the spread.")
        pull = self._pull_of_last_year if self.trend == "flexible" else 0.0
        if abs(pull) > _LEANING:
            yield Remark.warning(
                "leans_on_last_year",
                f"The flexible trend takes {history.years[-1]} for a turn: that one year moves the expected yield by "
                f'{pull:+.0%}. If it was only a {"good" if pull > 0 else "bad"} season, set trend = "linear".',
            )
        if self.areas is None:
            yield Remark("default_exposure", "No areas were given, so the portfolio has the same area in every region.")
        zero = self.yields == 0
        if zero.any():
            cells = (f"{group} {year}" for group, year in zip(self.groups[zero], self.times[zero], strict=True))
            yield Remark("zero_yield", f"A yield of zero is read as a total loss: {listing(cells, 4)}.")
        if self.zero_yields == "missing":
            yield Remark("zero_yield", "Any yield of zero is left out as missing.")

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return with_effects(self._declared, values, rng)

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        history = self.history
        yields = simulated_yields(self.history, values, rng)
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
        model = self._before(year, year)
        now = self.times == year
        actual = dict(zip(self.groups[now].tolist(), self.yields[now], strict=True))
        regions = model.history.regions.tolist()
        costs = np.clip(1 - np.array([actual.get(name, np.nan) for name in regions]) / model.guarantees({}), 0, 1)
        losses = zip([None, *regions], [costs @ model.liability_shares({}), *costs], strict=True)
        return model, {name: np.array([cost]) for name, cost in losses if not np.isnan(cost)}
