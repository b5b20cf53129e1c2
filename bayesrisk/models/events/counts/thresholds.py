"""The share of losses that passed their reporting threshold or deductible, in each group and year."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Part, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.recorded import RecordedLosses, tensor_log_likelihood
from bayesrisk.models.severity.wrapped import WrappedSeverity

_PREFIX = "threshold_"
_MOST_LEVELS = 64  # of deductible
_LEANING = 10  # a year's mix of deductibles leans on its group's in all years, as if it had so many more losses
_RAREST = -30.0  # the log of a share


@dataclass(frozen=True, eq=False)
class Thresholds:
    """Of the losses above the floor, the share that also passed their own truncation point.

    A loss that was seen above a point t stands for S(floor) / S(t) losses, so a cell's share is its losses over those
    that they stand for (Horvitz and Thompson's weights). With one threshold a cell, that is S(t) / S(floor).
    """

    severity: WrappedSeverity
    years: Array
    points: Array  # truncation points, none below its group's floor
    group: Array  # of each point
    place: Array  # of each point's year
    losses: Array  # seen above each point
    by_policy: bool
    # With rating factors: those of the loss at each point; or the point that hides as many of the average rating.
    ratings: Array | None = None
    equivalent: Array | None = None

    @classmethod
    def by_cell(cls, severity: WrappedSeverity, years: Array, table: Array) -> Self:
        """One reporting threshold for each group and year."""
        group, place = np.indices(table.shape).reshape(2, -1)
        points = np.maximum(table, severity.floors[:, None]).ravel()
        return cls(severity, years, points, group, place, np.ones(table.size), by_policy=False)

    @classmethod
    def by_loss(
        cls, severity: WrappedSeverity, years: Array, points: Array, group: Array, place: Array, ratings: Array | None
    ) -> Self:
        """A deductible for each counted loss. A group without one is taken to have the book's median."""
        others = np.setdiff1d(np.arange(len(severity.floors)), group)
        points = np.r_[points, np.full(len(others), np.median(points))]
        group, place = np.r_[group, others], np.r_[place, np.zeros(len(others), dtype=int)]
        points = np.maximum(points, severity.floors[group])
        if ratings is not None:
            ratings = np.pad(ratings, ((0, len(others)), (0, 0)))
            return cls(severity, years, points, group, place, np.ones(len(points)), by_policy=True, ratings=ratings)
        if len(np.unique(points)) > _MOST_LEVELS * len(years):  # neighbours share their mean
            logs = np.log(np.maximum(points, points.max() * 1e-6))
            levels = np.rint(logs / np.ptp(logs) * _MOST_LEVELS)
            points = pd.Series(points).groupby([group, levels]).transform("mean").to_numpy()
        seen = pd.DataFrame({"group": group, "place": place, "point": points}).value_counts(sort=False).sort_index()
        group, place, points = (seen.index.get_level_values(level).to_numpy() for level in range(3))
        return cls(severity, years, points, group, place, seen.to_numpy(float), by_policy=True)

    @property
    def table(self) -> Array:
        """The reporting thresholds by group and year, unless they are by policy."""
        return self.points.reshape(self._shape)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.severity.floors), len(self.years)

    @cached_property
    def _binding(self) -> Array:
        return self.points > self.severity.floor * (1 + 1e-9)

    @property
    def matter(self) -> bool:
        """Whether any loss above the floor could have gone unseen."""
        return bool(self._binding.any())

    @cached_property
    def _probes(self) -> RecordedLosses:
        """Losses whose likelihood is S(t) / S(floor), for each point that binds."""
        binding = self._binding
        points = self.points if self.equivalent is None else self.equivalent
        points = np.minimum(points[binding], self.severity.recorded.losses.max())
        ratings = 0.0 if self.ratings is None else self.ratings[binding]
        return self.severity.capped_at(points, self.years[self.place[binding]], self.group[binding], ratings)

    @cached_property
    def _inputs(self) -> dict[str, Array]:
        groups, years = self._shape
        leaning = _LEANING if self.by_policy else 0.0
        seen = np.bincount(self.group * years + self.place, self.losses, groups * years).reshape(groups, years)
        return {
            "group": self.group[self._binding],
            "place": self.place[self._binding],
            "weight": self.losses[self._binding],
            "seen": seen + leaning,
            "leaning": leaning / seen.sum(axis=1),
        }

    @ignore_float_errors
    def _unseen(self, values: Values) -> Array:
        """How many further losses one that is seen above each binding point stands for."""
        logs = self._probes.log_likelihood(self.severity.past_law(values, self._probes))
        return np.expm1(-np.fmax(logs, _RAREST))

    def by_group_and_year(self, values: Values) -> Array:
        """The shares, along two last axes."""
        given = self._inputs
        unseen = self._unseen(values) * given["weight"]
        cells = np.ravel_multi_index((given["group"], given["place"]), self._shape)
        in_cell = sparse.eye_array(given["seen"].size, format="csr")[cells]
        missed = (unseen.reshape(-1, len(cells)) @ in_cell).reshape(*unseen.shape[:-1], *self._shape)
        borrowed = given["leaning"][:, None] * missed.sum(axis=-1, keepdims=True)
        return given["seen"] / (given["seen"] + missed + borrowed)

    def tensor_by_group_and_year(self, graph: Graph) -> Tensor:
        """The same in PyMC, once the severity has declared its parameters."""
        import pytensor.tensor as pt

        given = graph.reading(_PREFIX)
        logs = tensor_log_likelihood(self.severity.density(given), given)
        unseen = pt.expm1(-pt.maximum(logs, _RAREST)) * given["weight"]
        missed = pt.zeros_like(given["seen"])[given["group"], given["place"]].inc(unseen)
        borrowed = (given["leaning"] * missed.sum(axis=1))[:, None]
        return given["seen"] / (given["seen"] + missed + borrowed)

    # For a book without groups, it is a `Share`.

    def twin_values(self) -> Values:
        return self.severity.estimate().values

    def shares(self, values: Values) -> Array:
        return self.by_group_and_year(values)[..., 0, :]

    def arrays(self) -> dict[str, Any]:
        arrays = self.severity.inputs_for(self._probes) | self._inputs
        return {_PREFIX + name: array for name, array in arrays.items()}

    def tensor_shares(self, graph: Graph) -> Tensor:
        return self.tensor_by_group_and_year(graph)[0]

    def mix_error(self) -> Array:
        """Each group's relative error in its rate, beyond a Poisson count's, from the few losses that stand for many.

        With the weights w, its square is sum(w^2) / sum(w)^2 - 1 / n.
        """
        weights = np.ones(len(self.points))
        weights[self._binding] += self._unseen(self.twin_values())
        count, total, squares = (np.bincount(self.group, self.losses * weights**power) for power in range(3))
        return np.sqrt(np.maximum(squares / total**2 - 1 / count, 0))

    def drawn(self, group: Array, place: Array, rng: np.random.Generator) -> Array:
        """A truncation point for a loss that is seen in each of these groups and years."""
        if not self.by_policy:
            return self.table[group, place]
        points = np.zeros(len(group))
        for each in np.unique(group):
            losses = self.losses[self.group == each]
            wanted = group == each
            points[wanted] = rng.choice(self.points[self.group == each], wanted.sum(), p=losses / losses.sum())
        return points


@dataclass(frozen=True, eq=False)
class DeductibleMix(Part):
    """The mix of deductibles is known only from the losses, so next year's count has a further lognormal error.

    `error` holds its size in each group. One draw serves them all, which is cautious for their total.
    """

    error: Array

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

    def factors(self, values: Values) -> Array:
        """Of next year's count, along a last axis of groups."""
        return np.exp(np.asarray(values["deductible_mix"])[..., None] * self.error)
