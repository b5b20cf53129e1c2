"""A yearly series that depends on its own past: AR, ARMA, LSTAR, ESTAR or AR-GARCH."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing, require_choice, whole_setting
from bayesrisk.experience import checks
from bayesrisk.experience.frames import column_of
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.years import refuse_constant, refuse_gaps, year_order
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.bounded import maximise_within
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.specification import Columns, Filled, OptionalNumbers
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array, Numbers, default, frozen_class
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.models.dynamics.covariates import (
    covariates_before,
    effect_name,
    future_covariates,
    held_note,
    ordered_covariates,
)
from bayesrisk.models.dynamics.horizon import refuse_later_year
from bayesrisk.models.dynamics.outcomes import OUTCOMES, Outcome
from bayesrisk.models.dynamics.processes import PROCESSES, Design, Process, tensor_arithmetic
from bayesrisk.models.series import YearlySeries
from bayesrisk.remarks import Remark
from bayesrisk.timeseries.garch import GarchState

MOST_LAGS = 12
MOST_PATH_VALUES = 50_000_000
_SPARE_YEARS = 4  # beyond one for each parameter
_FURTHEST = 1000.0  # standard deviations at which an explosive path is held


@frozen_class
class DynamicsModel(YearlySeries):
    """A normal process y[t] = mean[t] + e[t] behind a yearly series. Parameters are on the scale of y.

    With u[t] = y[t] - the average of y:

    - "ar": mean[t] = level + sum ar_i u[t-i] + sum effect (covariate[t] - its average)
    - "arma" adds sum ma_j e[t-j]; "none" keeps only the level and the covariates.
    - "lstar" and "estar" add F (level_change + sum ar_i_change u[t-i]). With d = (y[t-delay] - location) in
      standard deviations of y, F is 1 / (1 + exp(-speed d)) or 1 - exp(-speed d^2).
    - "garch" replaces the constant variance sigma^2 by h[t] = omega + arch e[t-1]^2 + garch h[t-1].

    Parameters
    ----------
    series : array_like
        One figure for each year: money, a count or any number.
    times : array_like, optional
        The years.
    process : str
        One of the six above.
    outcome : str
        What the series holds: "losses" are exp(y), "counts" are floor(max(y, 0)^2), and "real" is y itself.
    lags, ma_lags, delay : int
        The orders of the process, in years.
    covariates : mapping or DataFrame, optional
        One value a year, by name, in any unit.
    next_covariates : mapping, optional
        Their future value or values. By default they stay at the latest.
    presample : int, optional
        How many first years the likelihood conditions on. By default it is as few as the lags need.
    skip_gaps : bool
        Whether a lag may reach back across missing years.
    anchor : array_like, optional
        The average of y, its standard deviation and the covariates' averages, which otherwise come from the data.
    next_year : int, optional
        The year to price. If a series depends on its past, that can only be the one after the last.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> from bayesrisk import load_dataset
    >>> lynx = load_dataset("lynx")
    >>> round(DynamicsModel(lynx.trappings, lynx.year, lags=2).mle()["ar2"], 3)
    -0.748
    """

    series: Numbers
    times: Filled = default(None)
    _: KW_ONLY
    process: Literal["none", "ar", "arma", "lstar", "estar", "garch"] = "ar"
    outcome: Literal["losses", "counts", "real"] = "losses"
    lags: int = 1
    ma_lags: int = 1
    delay: int = 1
    covariates: Columns = default(None)
    next_covariates: Columns = default(None)
    presample: int | None = None
    skip_gaps: bool = False
    anchor: OptionalNumbers = default(None)
    next_year: int | None = None

    _usual_columns, _other_columns = ("loss", "time"), ("covariates",)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        if "counts" in keys and "loss" in keys:
            raise InputError("A DynamicsModel has one series. For counts and losses together, use LossCostModel.")
        if counted := "counts" in keys or "frequency" in keys:
            keys = {"outcome": "counts", **keys, "counts": column_of(frame, "counts", keys.get("counts"))}
        process = keys.pop("frequency" if counted else "severity", {})
        settings = process if isinstance(process, Mapping) else {"process": process}
        for key in settings:
            require_choice("setting of a process", key, ("process", "lags", "ma_lags", "delay", "presample"))
        return super().from_frame(frame, **keys, **settings)

    def __post_init__(self) -> None:
        self._set(**aligned(self, "series", "covariates"))
        require_choice("process", self.process, PROCESSES)
        require_choice("outcome", self.outcome, OUTCOMES)
        for name, lowest in (("lags", 0), ("ma_lags", 1), ("delay", 1)):
            self._set(**{name: whole_setting(name, getattr(self, name), lowest, MOST_LAGS)})
        series = self._outcome.checked(self.series)
        times, order = year_order(self.times, len(series))
        if not self.skip_gaps and self.process != "none":
            refuse_gaps(times, "Use an unbroken stretch, or set skip_gaps to let a lag mean the last year observed.")
        covariates = ordered_covariates(self.covariates, order)
        self._set(series=series[order], times=times, covariates=covariates)
        self._set(next_covariates=future_covariates(self.next_covariates, covariates))
        if self.presample is not None:
            self._set(presample=whole_setting("presample", self.presample, self.equations.memory, 1000))
        if self.anchor is not None:
            self._set(anchor=checks.numbers(self.anchor, "The anchor", 2 + len(covariates)))
        self._check_next_year()
        if self.process != "none":
            refuse_later_year(self)
        self._check_information()
        super().__post_init__()

    def _check_information(self) -> None:
        if len(self.series) < (needed := self._start + len(self.equations.priors()) + _SPARE_YEARS):
            raise InputError(
                f"{self.equations} needs at least {needed} years here; got {len(self.series)}. "
                "Use fewer lags or covariates, or a simpler process."
            )
        refuse_constant(self.series[self._start :])
        if not self._anchor[1] > 0:
            raise InputError("The anchor's second number is a standard deviation, and must be positive.")
        if constant := [name for name, values in self.covariates.items() if np.ptp(values[self._start :]) == 0]:
            raise InputError(f"The covariate {listing(constant)} is constant, so it explains nothing. Remove it.")
        if self.equations.least_squares(self._design)[1].std() < 1e-7:
            raise InputError("The lags and covariates fit the series exactly, which leaves no risk. Check the columns.")

    @property
    def _outcome(self) -> Outcome:
        return OUTCOMES[self.outcome]

    @cached_property
    def equations(self) -> Process:
        """The process, without the orders that it does not use."""
        form, effects = self.process, tuple(map(effect_name, self.covariates))
        lags, ma_lags = 0 if form == "none" else self.lags, self.ma_lags if form == "arma" else 0
        return Process(form, lags, ma_lags, self.delay if form in ("lstar", "estar") else 0, effects)

    @property
    def _start(self) -> int:
        return self.equations.memory if self.presample is None else self.presample

    @cached_property
    def transformed(self) -> Array:
        """The series on the scale of y: what tests of lags and linearity should be given."""
        return self._outcome.to_normal(self.series)

    @cached_property
    def _anchor(self) -> Array:
        if self.anchor is not None:
            return self.anchor
        return np.array([self.transformed.mean(), self.transformed.std(), *map(np.mean, self.covariates.values())])

    def _standard(self, transformed: Array) -> Array:
        return (transformed - self._anchor[0]) / self._anchor[1]

    def _standard_covariates(self, raw: Mapping[str, Array], length: int) -> Array:
        pairs = zip(self.covariates.items(), self._anchor[2:], strict=True)
        rows = [(raw[name] - centre) / past.std() for (name, past), centre in pairs]
        return np.reshape(rows, (len(rows), length))

    def _lagged(self, transformed: Array) -> dict[str, Array]:
        # Rounding makes the numbers, and so the draws, the very same in any unit.
        series, start = self._standard(transformed).round(9), self._start
        past = [series[start - lag : -lag] for lag in range(1, self.equations.memory + 1)]
        return {"series": series[start:], "past": np.reshape(past, (-1, len(series) - start))}

    @cached_property
    def _design(self) -> Design:
        covariates = self._standard_covariates(self.covariates, len(self.series)).round(9)[:, self._start :]
        design = Design(**self._lagged(self.transformed), covariates=covariates, initial_variance=1.0)
        early = self.equations.least_squares(design)[1][:75]  # the customary backcast, as in arch
        return design._replace(initial_variance=np.average(early**2, weights=0.94 ** np.arange(len(early))))

    def parameters(self) -> dict[str, Parameter]:
        centre, spread = self._anchor[:2].tolist()
        units = dict.fromkeys(("level", "location"), (centre, spread)) | {"omega": (0.0, spread**2)}
        units |= dict.fromkeys(("sigma", "level_change"), (0.0, spread))
        units |= {effect_name(name): (0.0, spread / values.std()) for name, values in self.covariates.items()}
        found = {}
        for name, standard in self.equations.priors().items():
            shift, scale = units.get(name, (0.0, 1.0))
            found[shown_as := self.equations.shown_as(name)] = Parameter()
            found[name] = Parameter(
                standard.standardised(-shift / scale, 1 / scale), shift=shift, scale=scale, shown=shown_as == name
            )
        return found

    def _given(self, values: Values) -> dict[str, Array]:
        """Standardised parameters with a last axis that meets time."""
        return {
            name: self._declared[name].standardised(np.asarray(values[name])[..., None]) for name in self.all_priors
        }

    def _in_units(self, standard: Values) -> dict[str, Any]:
        return {name: self._declared[name].restored(value) for name, value in standard.items()}

    def _unstandardised(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return self._anchor[0] + self._anchor[1] * mean, self._anchor[1] * np.sqrt(variance)

    def derived(self, values: Values) -> dict[str, Array]:
        equations, given = self.equations, self._given(values)
        derived = {f"ma{lag + 1}": value for lag, value in enumerate(np.moveaxis(equations.ma(given), -1, 0))}
        if self.process == "garch":
            derived["garch"] = equations.variance_terms(given)[2][..., 0]
        if not equations.switches:
            centres = [self._anchor[0]] * equations.lags + self._anchor[2:].tolist()
            terms = zip([*equations.ar, *equations.effects], centres, strict=True)
            derived["intercept"] = values["level"] - sum(values[name] * centre for name, centre in terms)
        return derived

    @property
    def terms(self) -> str:
        """The process and its covariates in words."""
        return f"{self.equations} given {listing(self.covariates)}" if self.covariates else str(self.equations)

    def describe(self) -> str:
        return f"{self._outcome.label.capitalize()} with {self.terms}"

    def remarks(self) -> Iterator[Remark]:
        yield from held_note(self.covariates, self.next_covariates)
        if self.process != "none" and np.ptp(self.times) >= len(self.times):
            skipped = np.setdiff1d(np.arange(self.times[0], self.times[-1]), self.times)
            yield Remark(
                "missing_years", f"The lags of the {self._outcome.label} reach back across {listing(skipped)}."
            )

    def observed(self) -> dict[str, Array]:
        return {self.outcome: self.series[self._start :]}

    def _fitted(self, values: Values) -> tuple[Array, Array]:
        residuals, variances = self.equations.filtered(self._given(values), self._design)
        return self._unstandardised(self._design.series - residuals, variances)

    def residuals(self, values: Values) -> Array:
        """e[t] over its standard deviation, for each year scored. They are independent if the model is right."""
        mean, sd = self._fitted(values)
        return (self.transformed[self._start :] - mean) / sd

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {self.outcome: self._outcome.log_density(self.series[self._start :], *self._fitted(values))}

    def objective(self) -> Objective:
        bounds = self.equations.bounds(self._design)
        free = {name: Free(0.0, step=0.1 * self._declared[name].scale) for name in self.all_priors}
        free |= {name: Free(1.0, "positive") for name in ("sigma", "omega", "speed") if name in free}

        def total(values: Values) -> float:
            inside = all(bounds[n][0] - 1e-9 <= v.item() <= bounds[n][1] + 1e-9 for n, v in self._given(values).items())
            return float(self.log_likelihood(values)[self.outcome].sum()) if inside else -np.inf

        return Objective(total, free)

    def estimate(self) -> Estimate:
        design, equations = self._design, self.equations

        def log_likelihoods(standard: dict[str, Array]) -> Array:
            residuals, variances = equations.filtered({n: value[:, None] for n, value in standard.items()}, design)
            if self.outcome != "counts":  # on the standardised scale, so that the search is the same in any unit
                return -0.5 * (residuals**2 / variances + np.log(variances)).sum(axis=-1)
            fitted = self._unstandardised(design.series - residuals, variances)
            return self._outcome.log_density(self.series[self._start :], *fitted).sum(axis=-1)

        optimum = maximise_within(log_likelihoods, equations.starts(design), equations.bounds(design))
        values, errors, warnings = self._in_units(optimum.values), {}, []
        edge = list(map(equations.shown_as, optimum.on_edge))
        if optimum.axes is not None:
            nudged = self._in_units({name: value + 1e-5 * optimum.axes[name] for name, value in optimum.values.items()})
            before, after = values | self.derived(values), nudged | self.derived(nudged)
            regular = before.keys() - {*edge, *optimum.on_edge}
            errors = {name: float(np.linalg.norm(after[name] - before[name]) / 1e-5) for name in sorted(regular)}
        if optimum.axes is None or edge:
            cause = f"peaks at the limit of {listing(edge)}" if edge else "is flat"
            warnings.append(
                Remark.warning(
                    "irregular_estimate",
                    f"The likelihood of {equations} {cause}: the {self._outcome.label} do not pin it down, and some "
                    "reference estimates have no standard error. Prefer the posterior, or a simpler process.",
                )
            )
        total = float(self.log_likelihood(values)[self.outcome].sum())
        return Estimate(values, total, len(values), errors, tuple(warnings), (self.objective(),))

    def _state(self, given: Values, years: int) -> GarchState:
        """The state after the first `years` years."""
        design, scored, depth = self._design, years - self._start, max(self.equations.memory, self.equations.ma_lags, 1)
        histories = [self._standard(self.transformed[:years]), np.zeros(0), np.zeros(0)]
        if scored:
            histories[1:] = (part[..., :scored] for part in self.equations.filtered(given, design))
        before = (0.0, np.sqrt(design.initial_variance) if self.process == "garch" else 0.0, design.initial_variance)
        series, residuals, variances = (
            np.concatenate([np.full((*part.shape[:-1], depth), first), part[..., -depth:]], axis=-1)
            for part, first in zip(histories, before, strict=True)
        )
        return GarchState.after(series, residuals, variances, depth)

    def _future(self, horizon: int) -> Array:
        """Standardised covariates for the years ahead. A list that runs out holds its last value."""
        known = {name: self.next_covariates.get(name, past[-1:]) for name, past in self.covariates.items()}
        raw = {name: values[np.minimum(np.arange(horizon), len(values) - 1)] for name, values in known.items()}
        return self._standard_covariates(raw, horizon)

    def law(self, values: Values) -> Law:
        """Next year's law, exactly.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.

        Returns
        -------
        Law
            One law for each draw, in the unit of the series.
        """
        given = self._given(values)
        ahead = self.equations.ahead(given, self._state(given, len(self.series)), self._future(1)[:, 0])
        return self._outcome.law(*self._unstandardised(*ahead))

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, self.law(values)

    def _continued(self, values: Values, years: int, covariates: Array, noise: Array) -> Array:
        """Carry the first `years` years on, with standardised covariates and noise whose last axis is time."""
        given, path = self._given(values), np.empty_like(noise)
        state = self._state(given, years)
        for year in range(noise.shape[-1]):
            mean, variance = self.equations.ahead(given, state, covariates[:, year])
            drawn = np.clip(mean + np.sqrt(variance) * noise[..., year], -_FURTHEST, _FURTHEST)
            path[..., year] = self._outcome.from_normal(self._anchor[0] + self._anchor[1] * drawn)
            state = state.advanced(mean, self._standard(self._outcome.to_normal(path[..., year])) - mean, variance)
        return path

    def paths(self, values: Values, horizon: int, *, size: int = 1, seed: int | np.random.Generator = 0) -> Array:
        """Simulate the years ahead. Counts stay whole and losses positive.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.
        horizon : int
            How many years to simulate.
        size : int
            How many paths for each draw.
        seed : int or numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ndarray
            Shape (size, chain, draw, horizon), in the unit of the series.
        """
        batch = np.shape(values["level"])
        whole_setting("horizon", horizon, 1, 1000)
        whole_setting("size", size, 1, MOST_PATH_VALUES // (horizon * int(np.prod(batch))))
        noise = np.random.default_rng(seed).normal(size=(size, *batch, horizon))
        return self._continued(values, len(self.series), self._future(horizon), noise)

    def simulated_over(
        self, values: Values, length: int, covariates: Mapping[str, Array], rng: np.random.Generator
    ) -> dict[str, Any]:
        """A history of any length that starts with this one's presample, with the anchor that gives it meaning."""
        start = min(self._start, length)
        standard = self._standard_covariates(covariates, length)[:, start:]
        later = self._continued(values, self._start, standard, rng.normal(size=length - start))
        return {"series": np.append(self.series[:start], later), "anchor": self._anchor}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return self.simulated_over(values, len(self.series), self.covariates, rng)

    def replicate(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {self.outcome: self.simulate_history(values, rng)["series"][self._start :]}

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        before = self.times < year
        earlier = replace(self, series=self.series[before], **covariates_before(self.covariates, self.times, year))
        return earlier, {None: self.series[self.times == year]}

    def _prepared(self, scored: Array) -> dict[str, Array]:
        transformed = self._outcome.to_normal(np.append(self.series[: self._start], scored))
        return self._lagged(transformed) | self._outcome.inputs(scored, *self._anchor[:2])

    def graph_inputs(self) -> GraphInputs:
        arrays = self._design._asdict() | self._prepared(self.series[self._start :])
        return GraphInputs(arrays, (repr(self.equations), self.outcome), 0.95, "low_rank", jitter=0.5)

    def graph(self, graph: Graph) -> None:
        given = {name: graph.parameter(name) for name in self.all_priors}

        def logp(graph: Graph) -> Tensor:
            design = Design(*(graph[name] for name in Design._fields))
            residuals, variances = self.equations.filtered(given, design, tensor_arithmetic())
            return self._outcome.tensor_log_density(graph, design.series - residuals, variances**0.5)

        graph.observe(
            self.outcome, logp, self._prepared, law=self.process.upper() if self.process != "none" else "Independent"
        )
