"""The terms that move the log of the yearly rate. Each has its parameters, its NumPy form and its PyMC form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.experience.design import Covariates
from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.regression import Regression
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.inference.time_effects import walk_basis
from bayesrisk.laws.batch import Array

MAX_SPAN = 250  # years, for a walk
# The largest standard deviation of all the steps still to come. Without one, next year's expected count would be
# infinite, and its average over the draws would rest on the wildest few.
MOST_TO_COME = 1.0

# Real counts rise more often than they fall. Most are calm and a few are wild, so the two gamma laws have a peak at
# zero and a long tail. A floor gives a softplus transform, whose upper side is gentler than a log's.
TREND = Parameter(Prior("Laplace", mu=0.01, b=0.03), scale=0.03)
WANDER = Parameter(Prior("Gamma", alpha=0.5, beta=3), scale=0.08, floor=0.0)
DISPERSION = Parameter(Prior("Gamma", alpha=0.5, beta=2), scale=0.05, floor=0.0)


def step_sd(to_come: Any, maximum: Callable[..., Any] = np.maximum) -> Any:
    """That of the walk's `step`, if the steps still to come would have this standard deviation without their limit."""
    return 1 / maximum(to_come / MOST_TO_COME, 1)


class Columns(NamedTuple):
    """What one unit of each entry of an effect adds to the log rate: in each past year, and in the year priced."""

    past: Array  # year, entry
    ahead: Array


class Guide(NamedTuple):
    """The years with exposure, and what they show. A term may use it to guide the sampler's steps."""

    exposed: Array
    counts: Array
    typical_counts: Array  # at a steady rate
    inputs: dict[str, Array]  # those of the terms before it


class Term(ABC):
    """One addend of the log rate. It is linear in its effects, and averages about zero over the history."""

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """Its effects, and the parameters of their priors."""

    @abstractmethod
    def past(self, values: Values) -> Array:
        """The term in each past year, along a last axis."""

    @abstractmethod
    def ahead(self, values: Values) -> Array:
        """The term in the year priced."""

    @abstractmethod
    def columns(self, twin: Values) -> dict[str, Columns]:
        """The design of each effect, for the twin's estimators."""

    @abstractmethod
    def inputs(self, guide: Guide) -> dict[str, Array]:
        """What `tensors` reads."""

    @abstractmethod
    def tensors(self, graph: Graph) -> tuple[Tensor, Tensor]:
        """Declare its effects, and give `past` for the years with exposure, and `ahead`."""

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        """Its latent effects, from their prior."""
        return {}


@dataclass(frozen=True, eq=False)
class Trend(Term):
    """trend * (year - the middle year)."""

    parameter: Parameter
    elapsed: Array
    years_ahead: float

    def parameters(self) -> dict[str, Parameter]:
        return {"trend": self.parameter}

    def past(self, values: Values) -> Array:
        return np.asarray(values["trend"])[..., None] * self.elapsed

    def ahead(self, values: Values) -> Array:
        return np.asarray(values["trend"]) * self.years_ahead

    def columns(self, twin: Values) -> dict[str, Columns]:
        return {"trend": Columns(self.elapsed[:, None], np.array([self.years_ahead]))}

    def inputs(self, guide: Guide) -> dict[str, Array]:
        scale = self.parameter.scale
        return {
            "time": round_mantissa(self.elapsed[guide.exposed] * scale),
            "time_ahead": round_mantissa(self.years_ahead * scale),
        }

    def tensors(self, graph: Graph) -> tuple[Tensor, Tensor]:
        trend = graph.parameter("trend")
        return trend * graph["time"], trend * graph["time_ahead"]


@dataclass(frozen=True, eq=False)
class Effects(Term):
    """The sum of effect * (covariate - its mean), over the yearly covariates. `ahead` is at next year's mean."""

    covariates: Covariates
    years: Array

    @cached_property
    def regression(self) -> Regression:
        """On the log of the rate."""
        return Regression("rate", self.covariates, np.flatnonzero(self.covariates.is_yearly))

    @cached_property
    def _design(self) -> Array:
        return self.covariates.in_years(self.years)

    def parameters(self) -> dict[str, Parameter]:
        return self.regression.parameters()

    def past(self, values: Values) -> Array:
        return self.regression.at(values, self._design)

    def ahead(self, values: Values) -> Array:
        return self.regression.at(values, self.covariates.usual[None])[..., 0]

    def factors(self, values: Values, design: Array) -> Array:
        """Next year's rate under each row of a design, over that at `ahead`."""
        return np.exp(self.regression.at(values, design - self.covariates.usual))

    def columns(self, twin: Values) -> dict[str, Columns]:
        regression = self.regression
        return {
            name: Columns(sd * self._design[:, [column]], sd * self.covariates.usual[[column]])
            for name, column, sd in zip(regression.names, regression.columns, regression.sds, strict=True)
        }

    def inputs(self, guide: Guide) -> dict[str, Array]:
        return self.regression.inputs(self._design[guide.exposed])

    def tensors(self, graph: Graph) -> tuple[Tensor, Tensor]:
        return self.regression.tensor(graph), 0.0  # only a view reads the year priced, and it takes no covariates


@dataclass(frozen=True, eq=False)
class Walk(Term):
    """A random walk that takes a step with standard deviation `wander` each year, up to the year priced.

    Its past is a sum of waves, and `step` is all that is still to come, in standard deviations. It goes with drift's
    trend and dispersion and any covariates' `effects`, which its guide reads.
    """

    years: Array
    priced_year: int
    effects: Effects | None = None

    @cached_property
    def _basis(self) -> Array:
        """A row for each year."""
        span = int(np.ptp(self.years)) + 1
        if span > MAX_SPAN:
            raise InputError(f"The history spans {span:,} years, and drift takes {MAX_SPAN}. Use the latest years.")
        return walk_basis(span)[self.years - self.years[0]]

    @property
    def _to_come(self) -> float:
        """The standard deviation of the steps still to come, if one has a standard deviation of one."""
        return float(np.sqrt(self.priced_year - self.years[-1]))

    def parameters(self) -> dict[str, Parameter]:
        return {
            "wander": WANDER,
            "wave": Parameter(dims={"wave_index": np.arange(self._basis.shape[1])}, shown=False),
            "step": Parameter(shown=False),
        }

    def past(self, values: Values) -> Array:
        return np.asarray(values["wave"] @ self._basis.T)

    def ahead(self, values: Values) -> Array:
        return np.asarray(values["wave"] @ self._basis[-1] + values["wander"] * self._to_come * values["step"])

    def columns(self, twin: Values) -> dict[str, Columns]:
        step = Columns(np.zeros((len(self.years), 1)), np.array([twin["wander"] * self._to_come]))
        return {"wave": Columns(self._basis, self._basis[-1]), "step": step}

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        wander = np.asarray(values["wander"])
        waves = wander[..., None] * rng.standard_normal((*wander.shape, self._basis.shape[1]))
        return {"wave": waves, "step": step_sd(wander * self._to_come) * rng.standard_normal(wander.shape)}

    def inputs(self, guide: Guide) -> dict[str, Array]:
        """The waves, and a rough regression of the log counts on each."""
        waves = self._basis[guide.exposed]
        counts = guide.counts + 0.5
        squares = np.maximum(waves**2, 1e-12)
        weights = 1 / (1 / counts + DISPERSION.scale)

        def projected(series: Array) -> Array:
            return (weights * (series - np.average(series, weights=weights))) @ waves / (weights @ squares)

        regression = {
            "wave_seen": projected(np.log(counts / guide.typical_counts)),
            "wave_per_trend": projected(guide.inputs["time"]),
            "wave_noise": 1 / (counts @ squares),
            "wave_noise_per_dispersion": 1 / squares.sum(axis=0),
        }
        if self.effects:
            regression["wave_per_effect"] = np.array([projected(column) for column in guide.inputs["rate_design"]])
        design = {"waves": waves, "last_waves": self._basis[-1], "to_come": np.asarray(self._to_come)}
        return design | {name: round_mantissa(array) for name, array in regression.items()}

    def tensors(self, graph: Graph) -> tuple[Tensor, Tensor]:
        import pymc as pm

        from bayesrisk.inference.mcmc.pooling import Evidence, pooled

        wander = WANDER.restored(graph.parameter("wander"))
        dispersion = DISPERSION.restored(graph.parameter("dispersion"))
        information = 1 / (graph["wave_noise"] + dispersion * graph["wave_noise_per_dispersion"])
        seen = graph["wave_seen"] - graph.parameter("trend") * graph["wave_per_trend"]
        if self.effects:
            seen = seen - self.effects.regression.tensor(graph, graph["wave_per_effect"])
        wave = pooled(graph, "wave", 0.0, wander, Evidence(information * seen, information))
        step = pm.Normal("step", 0, step_sd(wander * graph["to_come"], pm.math.maximum))
        past = (graph["waves"] * wave).sum(axis=1)  # a dot is slower to compile
        return past, (graph["last_waves"] * wave).sum() + wander * graph["to_come"] * step
