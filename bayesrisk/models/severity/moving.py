"""A family whose law differs from loss to loss, by a trend and by covariates. `growth` gives it its twin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from bayesrisk.experience.design import Covariates
from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Graph, GraphInputs, Named, Parameter, Values, is_built_in
from bayesrisk.inference.mcmc.tensor import Tensor, TensorLaw
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.regression import Regression
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.catalogue import is_tail
from bayesrisk.models.severity.condensed import MOST_UNCONDENSED
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.recorded import RecordedLosses

TARGET_ACCEPT = 0.85  # enough for a tail alone, and with drift it halves the work
_TYPICAL = 0.025  # of a trend, a year


def _trend(size: float) -> Parameter:
    return Parameter(Prior("Laplace", mu=0, b=size * _TYPICAL), start=0.0, scale=size * _TYPICAL)


def on_sizes(family: Family, covariates: Covariates) -> dict[str, Regression]:
    """A regression on every covariate, for each of the family's ways to grow."""
    every = np.arange(len(covariates.names))
    return {target: Regression(target, covariates, every) for target in family.trends}


@dataclass(frozen=True, eq=False)
class _MovedGraph:
    """A graph in which some of a family's parameters have a value for each loss: offset + factor * their own."""

    graph: Graph
    offsets: Mapping[str, Tensor]
    factors: Mapping[str, Tensor]

    def __getitem__(self, name: str) -> Tensor:
        return self.graph[name]

    def parameter(self, name: str, above: Tensor = None) -> Tensor:
        offset, factor = self.offsets.get(name, 0.0), self.factors.get(name, 1.0)
        return offset + factor * self.graph.parameter(name, None if above is None else (above - offset) / factor)


@dataclass(frozen=True, eq=False, kw_only=True)
class MovingFamily(Family, Composite):
    """`family` describes one year, at the covariates' means. Each loss's own law is moved from there.

    A move of the "size" is trend * t + a regression, and takes a loss exp(move) times as far above its anchor. A
    splice has three such moves. An annual law may also have regressions on its "location" and on the log of its
    "scale". `recorded.elapsed` holds each loss's t, and `ahead` that of the year priced; None if there is no trend.
    """

    family: Family
    ahead: float | None
    regressions: Mapping[str, Regression] = field(default_factory=dict)  # by what each moves
    name = "growing"

    def components(self) -> Sequence[Named]:
        return [Named(self.family)]

    def describe(self) -> str:
        return self.family.describe()

    @property
    def unit(self) -> float:
        return self.family.unit

    @property
    def shift(self) -> float:
        return self.family.shift

    @property
    def settled(self) -> dict[str, Any]:
        return self.family.settled

    @property
    def _trending(self) -> Mapping[str, float]:
        """What has a trend, and each one's relative size."""
        return {} if self.ahead is None else self.family.trends

    @property
    def _trends(self) -> dict[str, Parameter]:
        return {f"{target}_trend": _trend(size) for target, size in self._trending.items()}

    @property
    def _effects(self) -> dict[str, Parameter]:
        return {name: effect for each in self.regressions.values() for name, effect in each.parameters().items()}

    def parameters(self) -> dict[str, Parameter]:
        return super().parameters() | self._trends | self._effects

    @property
    def _moves_parameters(self) -> bool:
        return not self.regressions.keys() <= self.family.trends.keys()

    def _summed(self, trends: Values, terms: Values) -> dict[str, Any]:
        """Each move, from its trend's part and its regression's, as arrays or tensors."""
        targets = {**self.family.trends, **terms}
        return {target: trends.get(target, 0.0) + terms.get(target, 0.0) for target in targets}

    def _on_parameters(self, moves: Values) -> tuple[dict[str, Any], dict[str, Any]]:
        """What the moves add to the family's parameters, and what they multiply them by."""
        offsets = {self.family._located_by: moves["location"]} if "location" in moves else {}
        powers = self.family._widened_by if "scale" in moves else {}
        return offsets, {name: np.exp(power * moves["scale"]) for name, power in powers.items()}

    # The NumPy form.

    def moves(self, values: Values, elapsed: Any, design: Any) -> dict[str, Array]:
        """Each move at these times and covariates, along a last axis."""
        trends = {target: np.asarray(values[f"{target}_trend"])[..., None] * elapsed for target in self._trending}
        return self._summed(trends, {target: each.at(values, design) for target, each in self.regressions.items()})

    def _law_with(self, values: Values, moves: Values) -> Law:
        """The family's law with its parameters moved. They must broadcast against the moves."""
        offsets, factors = self._on_parameters(moves)
        moved = {name: offsets.get(name, 0.0) + factors.get(name, 1.0) * values[name] for name in offsets | factors}
        return self.family.law({**values, **moved})

    def law(self, values: Values) -> Law:
        """That of the year priced, at the mean of its covariates."""
        usual = next((each.covariates.usual[None] for each in self.regressions.values()), None)
        moves = {target: np.atleast_1d(move)[..., 0] for target, move in self.moves(values, self.ahead, usual).items()}
        law = self._law_with(values, moves)
        for target, move in moves.items():  # every group shares the moves
            moves[target] = np.expand_dims(move, tuple(range(move.ndim, len(law.batch_shape))))
        return self.family.grown(law, moves)

    def past_law(self, values: Values, recorded: RecordedLosses | None = None) -> Law:
        recorded = self.recorded if recorded is None else recorded
        moves = self.moves(values, recorded.elapsed, recorded.design)
        if not self._moves_parameters:
            return self.family.grown(self.family.past_law(values, recorded), moves)
        for_each_loss = {name: np.asarray(value)[..., None] for name, value in values.items()}
        return self.family.grown(self._law_with(for_each_loss, moves), moves)

    # The PyMC form.

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        inputs = self.family.inputs(recorded) | {
            "anchor": round_mantissa((self.family.anchor - self.shift) / self.unit)
        }
        for target, regression in self.regressions.items():
            inputs |= regression.inputs(cast(Array, recorded.design), self.unit if target == "location" else 1.0)
        return inputs

    @property
    def _can_condense(self) -> bool:
        """A long history may have too few losses in each year to gain by it."""
        many = len(self.losses) > MOST_UNCONDENSED and self.recorded.group is None and not self.regressions
        return many and is_built_in(self.family) and len(self._condensed[0]) < len(self.losses)

    @property
    def _join(self) -> float:
        return self.family._join

    def graph_inputs(self) -> GraphInputs:
        inputs = Composite.graph_inputs(self)
        inputs = inputs._replace(arrays={**inputs.arrays, **self._for_sampler()})
        if self.regressions:
            key = None if inputs.key is None else (inputs.key, tuple(self.regressions))
            inputs = inputs._replace(key=key, start_at_twin=True, jitter=min(inputs.jitter, 0.3))
        if any(len(each.columns) > 1 for each in self.regressions.values()):  # covariates are seldom independent
            inputs = inputs._replace(adaptation="low_rank")
        is_one_tail = is_tail(type(self.family)) and self.recorded.group is None
        return inputs._replace(target_accept=TARGET_ACCEPT) if is_one_tail else inputs

    def tensor_law(self, graph: Graph) -> TensorLaw:
        trends = {
            target: _trend(size).restored(graph.parameter(f"{target}_trend")) * graph["elapsed"]
            for target, size in self._trending.items()
        }
        moves = self._summed(trends, {target: each.tensor(graph) for target, each in self.regressions.items()})
        if self._moves_parameters:
            graph = cast(Graph, _MovedGraph(graph, *self._on_parameters(moves)))
        return self.family.grown_density(graph, moves)
