"""A yearly series that depends on its own past: AR, ARMA, LSTAR, ESTAR or AR-GARCH."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing, require_choice, whole_setting
from bayesrisk.experience import year_tests
from bayesrisk.experience.frames import column_of
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.bounded import BoundedOptimum, maximise_within
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.models.dynamics.covariates import covariates_before, effect_name, held_note
from bayesrisk.models.dynamics.laws import averaged
from bayesrisk.models.dynamics.processes import Design, tensor_arithmetic
from bayesrisk.models.dynamics.record import DynamicsRecord
from bayesrisk.remarks import Check, Remark

MOST_PATH_VALUES = 50_000_000
_NUDGE = 1e-5  # of a standard error, for the delta method


class DynamicsModel(DynamicsRecord):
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
    events : array_like, optional
        How many events each year's loss is the average of. `event_share` of the variance then falls with that number.
    typical_events : float, optional
        The number at which `sigma` and the forecast hold; by default, the mean.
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

    def observation_labels(self) -> dict[str, dict[str, Array]]:
        return {self.outcome: {"year": self.times[self._start :]}}

    def _check_separable(self) -> None:
        if self.process != "none":
            raise InputError("Each year is scored given those before it, so none can be left out. Use backtest.")

    def residuals(self, values: Values) -> Array:
        """e[t] over its standard deviation, for each year scored. They are independent if the model is right."""
        mean, sd = self._history.fitted(self._given(values))
        return (self.transformed[self._start :] - mean) / sd

    def _scores(self, values: Values) -> Array:
        """The latest years' residuals, allowing for counts being whole."""
        scores = self._outcome.scores(self._history.scored, *self._history.fitted(self._given(values)))
        return scores[-year_tests.MOST_YEARS :]

    def _spread_check(self, twin: Values, code: str, setting: str) -> Check:
        """Whether the years vary as the model's do. `setting` is the one that names this series' process."""
        advice = "Fit only the later years, with period."
        if self.process != "garch":
            advice = f'Set {setting} = "garch", or fit only the later years, with period.'
        return year_tests.recent_spread(self._scores(twin), advice, code=code, owner=f"The {self._outcome.label}'")

    def check_assumptions(self, twin: Values) -> list[Check]:
        key = "frequency" if self.outcome == "counts" else "severity"
        return [self._spread_check(twin, "spread", f"process (in a model file, {key})")]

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
        # Where the counts cannot tell, the events stay independent.
        starts = (start | {"event_share": 1.0} for start in self.equations.starts(design))
        optimum = maximise_within(self._history.log_likelihoods, starts, self.equations.bounds(design))
        values = self._in_units(optimum.values)
        warnings = []
        on_edge = [name for name in optimum.on_edge if name != "event_share"]  # both of its ends are usual
        if optimum.axes is None or on_edge:
            at_limit = listing(map(self.equations.shown_as, on_edge))
            cause = f"peaks at the limit of {at_limit}" if on_edge else "is flat"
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
        return self._paths(values, horizon, size, seed, scarcity=1.0)

    def _paths(self, values: Values, horizon: int, size: int, seed: int | np.random.Generator, scarcity: Any) -> Array:
        batch = np.shape(values["level"])
        whole_setting("horizon", horizon, 1, 1000)
        whole_setting("size", size, 1, MOST_PATH_VALUES // (horizon * int(np.prod(batch))))
        noise = np.random.default_rng(seed).normal(size=(size, *batch, horizon))
        return self._history.continued(self._given(values), len(self.series), self._future(horizon), noise, scarcity)

    def simulated_over(
        self, values: Values, scarcity: Array, covariates: Mapping[str, Array], rng: np.random.Generator
    ) -> dict[str, Any]:
        """A history as long as `scarcity` that starts with this one's presample, and the anchor of its parameters."""
        length = len(scarcity)
        start = min(self._start, length)
        standard = self._history.standard_covariates(covariates, length)[:, start:]
        noise = rng.normal(size=length - start)
        later = self._history.continued(self._given(values), self._start, standard, noise, scarcity[start:])
        return {"series": np.append(self.series[:start], later), "anchor": self._history.anchor}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return self.simulated_over(values, self._history.scarcity, self.covariates, rng)

    def replicate(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {self.outcome: self.simulate_history(values, rng)["series"][self._start :]}

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        before = self.times < year
        events = None if self.events is None else self.events[before]
        shared = covariates_before(self.covariates, self.times, year)
        earlier = replace(self, series=self.series[before], events=events, **shared)
        return earlier, {None: self.series[self.times == year]}

    def _prepared(self, scored: Array) -> dict[str, Array]:
        history = self._history
        series = np.append(self.series[: self._start], scored)
        return history.lagged(series) | self._outcome.inputs(scored, history.centre, history.spread)

    def graph_inputs(self) -> GraphInputs:
        arrays = self._history.design._asdict() | self._prepared(self._history.scored)
        if self.equations.averaged:
            arrays |= {"scarcity": self._history.scarcity[self._start :], "unit": np.round(self._history.spread, 9)}
        key = (repr(self.equations), self.outcome)
        return GraphInputs(arrays, key, target_accept=0.95, adaptation="low_rank", jitter=0.5)

    def graph(self, graph: Graph) -> None:
        import pytensor.tensor as pt

        given = {name: graph.parameter(name) for name in self.all_priors}

        def logp(graph: Graph) -> Tensor:
            design = Design(*(graph[name] for name in Design._fields))
            residuals, variances = self.equations.filtered(given, design, tensor_arithmetic())
            means = design.series - residuals
            if self.equations.averaged:
                means, variances = averaged(
                    means, variances, given["event_share"], graph["scarcity"], graph["unit"], pt
                )
            return self._outcome.tensor_log_density(graph, means, variances**0.5)

        name = "Independent" if self.process == "none" else self.process.upper()
        graph.observe(self.outcome, logp, self._prepared, law=name)
