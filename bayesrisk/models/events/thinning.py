"""What could have been seen: a year's expected count is rate * exposure * the share that could be observed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Part, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import CountLaw, scaled
from bayesrisk.models.events.delay import ReportDelay
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.recorded import RecordedLosses, tensor_log_likelihood

_PREFIX = "threshold_"
_MOST_LEVELS = 64  # of deductible
_POOLED = 10  # a year's mix of deductibles leans on the whole history's, as if it had so many more losses
_RAREST = -30.0  # the log of a share


@dataclass(frozen=True, eq=False)
class Thresholds:
    """The share of each year's losses above the floor that also passed their own truncation point.

    A loss that was seen above a point t stands for S(floor) / S(t) losses, so a year's share is its losses over those
    that they stand for. With one threshold a year, that is S(t) / S(floor).
    """

    severity: SeverityModel
    points: Array  # truncation points
    year: Array  # the place of each point's year
    losses: Array  # seen above each point
    elapsed: Array  # of each year, for a trend in size
    pooled: float = 0.0

    @classmethod
    def by_year(cls, severity: SeverityModel, points: Array, elapsed: Array) -> Self:
        """One reporting threshold a year."""
        return cls(severity, points, np.arange(len(points)), np.ones(len(points)), elapsed)

    @classmethod
    def by_loss(cls, severity: SeverityModel, points: Array, year: Array, elapsed: Array) -> Self:
        """A deductible for each counted loss."""
        points = np.maximum(points, severity.floor)
        if len(np.unique(points)) > _MOST_LEVELS * len(elapsed):
            logs = np.log(np.maximum(points, points.max() * 1e-6))
            points = pd.Series(points).groupby(np.rint(logs / np.ptp(logs) * _MOST_LEVELS)).transform("mean").to_numpy()
        found = pd.DataFrame({"year": year, "point": points}).groupby(["year", "point"]).size().reset_index()
        return cls(severity, found.point.to_numpy(), found.year.to_numpy(), found[0].to_numpy(float), elapsed, _POOLED)

    @cached_property
    def _binding(self) -> Array:
        return self.points > self.severity.floor * (1 + 1e-9)

    @property
    def matter(self) -> bool:
        """Whether any counted loss could have gone unseen."""
        return bool(self._binding.any())

    @cached_property
    def _probes(self) -> RecordedLosses:
        """Losses censored at each point and truncated at the floor, whose likelihood is S(t) / S(floor)."""
        points, whole = self.points[self._binding], self.severity.recorded
        elapsed = None if whole.elapsed is None else self.elapsed[self.year[self._binding]]
        floor = np.full(len(points), self.severity.floor)
        return RecordedLosses(np.minimum(points, whole.losses.max()), floor, np.ones(len(points), dtype=bool), elapsed)

    @cached_property
    def _inputs(self) -> dict[str, Array]:
        seen = np.bincount(self.year, self.losses, len(self.elapsed)) + self.pooled
        own = {"year": self.year[self._binding], "weight": self.losses[self._binding], "seen": seen}
        return own | {"pooled": np.asarray(self.pooled / self.losses.sum())}

    @ignore_float_errors
    def _unseen(self, values: Values) -> Array:
        """How many further losses one that is seen above each binding point stands for."""
        logs = self._probes.log_likelihood(self.severity.past_law(values, self._probes.elapsed))
        return np.expm1(-np.fmax(logs, _RAREST))

    def mix_error(self, twin: Values) -> float:
        """The relative error in the rate, beyond that of a Poisson count, from the few losses that stand for many."""
        weights = np.ones(len(self.points))
        weights[self._binding] += self._unseen(twin)
        variance = self.losses @ weights**2 / (self.losses @ weights) ** 2 - 1 / self.losses.sum()
        return float(np.sqrt(max(variance, 0)))

    def shares(self, values: Values) -> Array:
        """Along a last axis of years."""
        probes, given = self._probes, self._inputs
        unseen = self._unseen(values) * given["weight"]
        of_year = sparse.eye_array(len(self.elapsed), format="csr")[given["year"]]
        missed = (unseen.reshape(-1, len(probes)) @ of_year).reshape(*unseen.shape[:-1], -1)
        return given["seen"] / (given["seen"] + missed + given["pooled"] * unseen.sum(axis=-1, keepdims=True))

    def arrays(self) -> dict[str, Any]:
        """What `tensor_shares` reads."""
        own = self.severity.inputs_for(self._probes) | self._inputs
        return {_PREFIX + name: array for name, array in own.items()}

    def tensor_shares(self, graph: Graph) -> Tensor:
        """`shares` in PyMC, once the severity has declared its parameters."""
        import pytensor.tensor as pt

        own = graph.reading(_PREFIX)
        logs = tensor_log_likelihood(self.severity.density(own), own)
        unseen = pt.expm1(-pt.maximum(logs, _RAREST)) * own["weight"]
        return own["seen"] / (own["seen"][own["year"]].inc(unseen) + own["pooled"] * unseen.sum())

    def drawn(self, year: Array, rng: np.random.Generator) -> Array:
        """A truncation point for a loss that is seen in each of these years."""
        if not self.pooled:
            return np.maximum(self.points, self.severity.floor)[year]
        return rng.choice(self.points, len(year), p=self.losses / self.losses.sum())


@dataclass(frozen=True, eq=False)
class DeductibleMix(Part):
    """The mix of deductibles is known only from the losses, so next year's count has a further lognormal `error`."""

    error: float

    def describe(self) -> str:
        return "an estimated mix of deductibles"

    def parameters(self) -> dict[str, Parameter]:
        return {"deductible_mix": Parameter(shown=False)}  # in standard deviations

    def observed(self) -> dict[str, Array]:
        return {}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {}

    def replicate(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {}

    def estimate(self) -> Estimate:
        return Estimate({"deductible_mix": 0.0}, 0.0)

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {"deductible_mix": rng.standard_normal(np.shape(next(iter(values.values()))))}

    def graph_inputs(self) -> GraphInputs:
        return GraphInputs({}, key=())

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        pm.Normal("deductible_mix")

    def applied(self, counts: Any, values: Values) -> CountLaw:
        """Next year's count law, with that error."""
        return scaled(counts, np.exp(self.error * values["deductible_mix"]))


@dataclass(frozen=True, eq=False)
class Thinning:
    """Each year's share: the part of it that is `known`, times what passed the thresholds, times what is reported."""

    known: Array
    thresholds: Thresholds | None = None
    delay: ReportDelay | None = None

    @property
    def _estimated(self) -> list[Any]:
        return [part for part in (self.thresholds, self.delay) if part]

    @cached_property
    def twin(self) -> dict[str, Any]:
        """The twin takes its shares from the sizes and the delays alone, and then fits the counts to them."""
        parts = (self.thresholds.severity if self.thresholds else None, self.delay)
        return {name: value for part in parts if part for name, value in part.estimate().values.items()}

    @cached_property
    def typical(self) -> Array:
        """The shares under the twin."""
        return self._at(self.twin)

    @cached_property
    def of_claims(self) -> Array:
        """The twin's shares of claims that are large enough for every threshold."""
        return self.known * (self.delay.shares(self.delay.estimate().values) if self.delay else 1)

    @cached_property
    def mix(self) -> DeductibleMix | None:
        """The error in the mix of deductibles, if they differ by policy."""
        own = self.thresholds
        return DeductibleMix(own.mix_error(self.twin)) if own and own.pooled else None

    def _at(self, values: Values) -> Array:
        shares = self.known
        for part in self._estimated:
            shares = shares * part.shares(values)
        return shares

    def shares(self, values: Values) -> Array:
        """Along a last axis of years. Given the parameters of the counts alone, they are the twin's."""
        return self._at(values) if self.twin.keys() & values.keys() else self.typical

    def arrays(self) -> dict[str, Any]:
        """What `relative` reads, besides the delay's own inputs."""
        own = self.thresholds.arrays() if self.thresholds else {}
        return own | ({"typical_share": round_mantissa(self.typical / self.known)} if self._estimated else {})

    def relative(self, graph: Graph) -> Tensor:
        """The shares over the typical ones, in PyMC. None if they are known."""
        if not self._estimated:
            return None
        ratio = 1 / graph["typical_share"]
        for part in self._estimated:
            ratio = ratio * part.tensor_shares(graph)
        return ratio
