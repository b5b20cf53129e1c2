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
from bayesrisk.inference.mle.bounded import BoundedOptimum, maximise_within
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
from bayesrisk.models.dynamics.history import StandardHistory
from bayesrisk.models.dynamics.horizon import refuse_later_year
from bayesrisk.models.dynamics.outcomes import OUTCOMES, Outcome
from bayesrisk.models.dynamics.processes import PROCESSES, Design, Process, tensor_arithmetic
from bayesrisk.models.series import YearlySeries
from bayesrisk.remarks import Remark

MOST_LAGS = 12
MOST_PATH_VALUES = 50_000_000
_SPARE_YEARS = 4  # beyond one for each parameter
_NUDGE = 1e-5  # of a standard error, for the delta method


@frozen_class
class DynamicsModel(YearlySeries):
    """A normal process y[t] = mean[t] + e[t] behind a yearly series. Parameters are on the scale of y.

    With u[t] = y[t] - the average of y:

    - "ar": mean[t] = level + sum ar_i u[t-i] + sum effect (covariate[t] - its average)
    - "arma" adds sum ma_j e[t-j]; "none" keeps only the level and the covariates.
    - "lstar" and "estar" add F (level_change + sum ar_i_change u[t-i]). With d = (y[t-delay] - location) in
      standard deviations of y, F is 1 / (1 + exp(-speed d)) or 1 - exp(-speed d^2).
    - "garch" replaces the constant variance sigma^2 by h[t] = omega + arch e[t-1]^2 + garch h[t-1].

    The processes are those that Lai compares in "Dynamic modelling in loss frequency and severity estimated".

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

    _usual_columns = ("loss", "time")
    _other_columns = ("covariates",)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        if "counts" in keys and "loss" in keys:
            raise InputError("A DynamicsModel has one series. For counts and losses together, use LossCostModel.")
        counted = "counts" in keys or "frequency" in keys
        if counted:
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
        self._set(
            lags=whole_setting("lags", self.lags, 0, MOST_LAGS),
            ma_lags=whole_setting("ma_lags", self.ma_lags, 1, MOST_LAGS),
            delay=whole_setting("delay", self.delay, 1, MOST_LAGS),
        )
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
        needed = self._start + len(self.equations.priors()) + _SPARE_YEARS
        if len(self.series) < needed:
            raise InputError(
                f"{self.equations} needs at least {needed} years here; got {len(self.series)}. "
                "Use fewer lags or covariates, or a simpler process."
            )
        refuse_constant(self.series[self._start :])
        if not self._history.spread > 0:
            raise InputError("The anchor's second number is a standard deviation, and must be positive.")
        constant = [name for name, values in self.covariates.items() if np.ptp(values[self._start :]) == 0]
        if constant:
            raise InputError(f"The covariate {listing(constant)} is constant, so it explains nothing. Remove it.")
        _, residuals = self.equations.least_squares(self._history.design)
        if residuals.std() < 1e-7:
            raise InputError("The lags and covariates fit the series exactly, which leaves no risk. Check the columns.")

    @property
    def _outcome(self) -> Outcome:
        return OUTCOMES[self.outcome]

    @cached_property
    def equations(self) -> Process:
        """The process, without the orders that it does not use."""
        return Process(
            self.process,
            lags=0 if self.process == "none" else self.lags,
            ma_lags=self.ma_lags if self.process == "arma" else 0,
            delay=self.delay if self.process in ("lstar", "estar") else 0,
            effects=tuple(map(effect_name, self.covariates)),
        )

    @property
    def _start(self) -> int:
        return self.equations.memory if self.presample is None else self.presample

    @cached_property
    def transformed(self) -> Array:
        """The series on the scale of y: what tests of lags and linearity should be given."""
        return self._outcome.to_normal(self.series)

    @cached_property
    def _history(self) -> StandardHistory:
        anchor = self.anchor
        if anchor is None:
            anchor = np.array(
                [self.transformed.mean(), self.transformed.std(), *map(np.mean, self.covariates.values())]
            )
        return StandardHistory(self.equations, self._outcome, self.series, self.covariates, anchor, self._start)

    def parameters(self) -> dict[str, Parameter]:
        spread = self._history.spread
        shifts = dict.fromkeys(("level", "location"), self._history.centre)
        scales = dict.fromkeys(("level", "location", "sigma", "level_change"), spread) | {"omega": spread**2}
        scales |= {effect_name(name): spread / values.std() for name, values in self.covariates.items()}
        parameters = {}
        for name, standard_prior in self.equations.priors().items():
            shift = shifts.get(name, 0.0)
            scale = scales.get(name, 1.0)
            prior = standard_prior.standardised(-shift / scale, 1 / scale)  # which takes it back to the units of y
            shown_as = self.equations.shown_as(name)
            if shown_as != name:
                parameters[shown_as] = Parameter()
            parameters[name] = Parameter(prior, shift=shift, scale=scale, shown=shown_as == name)
        return parameters

    def _given(self, values: Values) -> dict[str, Array]:
        """Standardised parameters with a last axis that meets time."""
        return {
            name: self._declared[name].standardised(np.asarray(values[name])[..., None]) for name in self.all_priors
        }

    def _in_units(self, standard: Values) -> dict[str, Any]:
        return {name: self._declared[name].restored(value) for name, value in standard.items()}

    def derived(self, values: Values) -> dict[str, Array]:
        equations = self.equations
        given = self._given(values)
        derived = {f"ma{lag}": value for lag, value in enumerate(np.moveaxis(equations.ma(given), -1, 0), 1)}
        if self.process == "garch":
            _, _, beta = equations.variance_terms(given)
            derived["garch"] = beta[..., 0]
        if not equations.switches:
            centres = [self._history.centre] * equations.lags + self._history.anchor[2:].tolist()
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
        return {self.outcome: self._history.scored}

    def residuals(self, values: Values) -> Array:
        """e[t] over its standard deviation, for each year scored. They are independent if the model is right."""
        mean, sd = self._history.fitted(self._given(values))
        return (self.transformed[self._start :] - mean) / sd

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        mean, sd = self._history.fitted(self._given(values))
        return {self.outcome: self._outcome.log_density(self._history.scored, mean, sd)}

    def objective(self) -> Objective:
        bounds = self.equations.bounds(self._history.design)
        free = {name: Free(0.0, step=0.1 * self._declared[name].scale) for name in self.all_priors}
        free |= {name: Free(1.0, "positive") for name in ("sigma", "omega", "speed") if name in free}

        def total(values: Values) -> float:
            for name, value in self._given(values).items():
                lower, upper = bounds[name]
                if not lower - 1e-9 <= value.item() <= upper + 1e-9:
                    return -np.inf
            return float(self.log_likelihood(values)[self.outcome].sum())

        return Objective(total, free)

    def _standard_errors(self, optimum: BoundedOptimum) -> dict[str, float]:
        """By the delta method, for the parameters and derived quantities that are not at a limit."""
        if optimum.axes is None:
            return {}
        values = self._in_units(optimum.values)
        nudged = self._in_units({name: value + _NUDGE * optimum.axes[name] for name, value in optimum.values.items()})
        before = values | self.derived(values)
        after = nudged | self.derived(nudged)
        regular = before.keys() - {*optimum.on_edge, *map(self.equations.shown_as, optimum.on_edge)}
        return {name: float(np.linalg.norm(after[name] - before[name]) / _NUDGE) for name in sorted(regular)}

    def estimate(self) -> Estimate:
        """Maximum likelihood, conditional on the first years, within the process's bounds."""
        design = self._history.design
        optimum = maximise_within(
            self._history.log_likelihoods, self.equations.starts(design), self.equations.bounds(design)
        )
        values = self._in_units(optimum.values)
        warnings = []
        if optimum.axes is None or optimum.on_edge:
            at_limit = listing(map(self.equations.shown_as, optimum.on_edge))
            cause = f"peaks at the limit of {at_limit}" if optimum.on_edge else "is flat"
            warnings.append(
                Remark.warning(
                    "irregular_estimate",
                    f"The likelihood of {self.equations} {cause}: the {self._outcome.label} do not pin it down, and "
                    "some reference estimates have no standard error. Prefer the posterior, or a simpler process.",
                )
            )
        total = float(self.log_likelihood(values)[self.outcome].sum())
        errors = self._standard_errors(optimum)
        return Estimate(values, total, len(values), errors, tuple(warnings), (self.objective(),))

    def _future(self, horizon: int) -> Array:
        """Standardised covariates for the years ahead. A list that runs out holds its last value."""
        known = {name: self.next_covariates.get(name, past[-1:]) for name, past in self.covariates.items()}
        raw = {name: values[np.minimum(np.arange(horizon), len(values) - 1)] for name, values in known.items()}
        return self._history.standard_covariates(raw, horizon)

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
        state = self._history.state(given, len(self.series))
        mean, variance = self.equations.ahead(given, state, self._future(1)[:, 0])
        return self._outcome.law(*self._history.normal_moments(mean, variance))

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, self.law(values)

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
        return self._history.continued(self._given(values), len(self.series), self._future(horizon), noise)

    def simulated_over(
        self, values: Values, length: int, covariates: Mapping[str, Array], rng: np.random.Generator
    ) -> dict[str, Any]:
        """A history of any length that starts with this one's presample, with the anchor that gives it meaning."""
        start = min(self._start, length)
        standard = self._history.standard_covariates(covariates, length)[:, start:]
        later = self._history.continued(self._given(values), self._start, standard, rng.normal(size=length - start))
        return {"series": np.append(self.series[:start], later), "anchor": self._history.anchor}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return self.simulated_over(values, len(self.series), self.covariates, rng)

    def replicate(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {self.outcome: self.simulate_history(values, rng)["series"][self._start :]}

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        before = self.times < year
        earlier = replace(self, series=self.series[before], **covariates_before(self.covariates, self.times, year))
        return earlier, {None: self.series[self.times == year]}

    def _prepared(self, scored: Array) -> dict[str, Array]:
        history = self._history
        series = np.append(self.series[: self._start], scored)
        return history.lagged(series) | self._outcome.inputs(scored, history.centre, history.spread)

    def graph_inputs(self) -> GraphInputs:
        arrays = self._history.design._asdict() | self._prepared(self._history.scored)
        key = (repr(self.equations), self.outcome)
        return GraphInputs(arrays, key, target_accept=0.95, adaptation="low_rank", jitter=0.5)

    def graph(self, graph: Graph) -> None:
        given = {name: graph.parameter(name) for name in self.all_priors}

        def logp(graph: Graph) -> Tensor:
            design = Design(*(graph[name] for name in Design._fields))
            residuals, variances = self.equations.filtered(given, design, tensor_arithmetic())
            return self._outcome.tensor_log_density(graph, design.series - residuals, variances**0.5)

        name = "Independent" if self.process == "none" else self.process.upper()
        graph.observe(self.outcome, logp, self._prepared, law=name)
