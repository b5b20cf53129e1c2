"""Each group's rate as a multiple of the collective one.

The groups' counts are independent Poisson counts, given the year's level. So the yearly totals follow any frequency
model, drift included, and this part scores only which group each loss falls in.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Part, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.thinning import Thinning
from bayesrisk.models.pooled.bayes import GammaEffects
from bayesrisk.models.pooled.history import History
from bayesrisk.models.pooled.tails import PooledTail, restored, spread

_RAREST = -30.0  # the log of a share


@dataclass(frozen=True, eq=False)
class Relativities(Part):
    """Gamma effects with mean one and coefficient of variation `rate_spread`.

    `level` is each year's expected count per unit of exposure, as the twin has it.
    """

    history: History
    tail: PooledTail
    level: Array

    def describe(self) -> str:
        return "rates pooled across groups"

    def parameters(self) -> dict[str, Parameter]:
        own = {"group": self.history.names}
        by_group = {"relativity": Parameter(dims=own, shown=False), "credibility": Parameter(dims=own)}
        return {"rate_spread": spread(1.0), **by_group}

    @cached_property
    def _hidden(self) -> bool:
        """Whether any group's losses were seen only from above the floor."""
        return bool((self.history.points > self.history.floor * (1 + 1e-9)).any())

    @cached_property
    def _parts(self) -> Array:
        """Each group's share of each year's exposure."""
        return self.history.exposure / np.maximum(self.history.exposure.sum(axis=0), 1e-300)

    def _passed(self, values: Values) -> Array:
        if not self._hidden:
            return np.ones(())
        return np.exp(np.maximum(self.tail.law(values).expand().logsf(self.history.points), _RAREST))

    def _cells(self, values: Values) -> Array:
        """Each group's expected count in each year, if the collective rate on the year's whole exposure gives one."""
        return np.asarray(values["relativity"])[..., None] * self._parts * self._passed(values)

    def shares(self, values: Values) -> Array:
        """The same for all the groups together, along a last axis of years."""
        return np.maximum(self._cells(values).sum(axis=-2), 1e-300)

    @cached_property
    def expected(self) -> Array:
        """Each group's count in each year at the collective rate, under the twin."""
        return self.history.exposure * self._passed(self.tail_twin.values) * self.level

    @cached_property
    def tail_twin(self) -> Estimate:
        """The twin takes the share above each threshold from the sizes alone."""
        return self.tail.estimate()

    def observed(self) -> dict[str, Array]:
        return {"groups": self.history.group}

    @ignore_float_errors
    def log_likelihood(self, values: Values) -> dict[str, Array]:
        cells, own = self._cells(values), self.history
        return {"groups": np.log(cells[..., own.group, own.place] / cells.sum(axis=-2)[..., own.place])}

    def drawn(self, place: Array, values: Values, rng: np.random.Generator) -> Array:
        """A group for a loss in each of these years."""
        cells, groups = self._cells(values), np.zeros(len(place), dtype=int)
        for year in np.unique(place):
            own = place == year
            groups[own] = rng.choice(len(cells), own.sum(), p=cells[:, year] / cells[:, year].sum())
        return groups

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"groups": self.drawn(self.history.place, values, rng)}

    @cached_property
    def _twin(self) -> Estimate:
        counts, expected = self.history.counts.sum(axis=1), self.expected.sum(axis=1)
        shared = GammaEffects.fitted(counts, expected)
        values = {"rate_spread": shared.spread, "relativity": shared.estimates(counts, expected) / shared.mean}
        log_likelihood = self.log_likelihood({**self.tail_twin.values, **values})["groups"].sum()
        return Estimate(values, log_likelihood, 1 + round(shared.credibility(expected).sum()))

    def estimate(self) -> Estimate:
        return self._twin

    def derived(self, values: Values) -> dict[str, Array]:
        return {"credibility": GammaEffects(1.0, values["rate_spread"]).credibility(self.expected.sum(axis=1))}

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {"relativity": GammaEffects(1.0, values["rate_spread"]).drawn(rng, len(self.history.names))}

    def graph_inputs(self) -> GraphInputs:
        own, tail = self.history, self.tail
        arrays = {"counts_by_group": 1.0 * own.counts, "parts": round_mantissa(self._parts)}
        arrays["expected"] = round_mantissa(self.expected.sum(axis=1))
        if self._hidden:
            arrays["points"] = round_mantissa((own.points - tail.shift) / tail.unit)
        return GraphInputs(arrays, key=())

    def _tensor_cells(self, graph: Graph) -> Tensor:
        import pytensor.tensor as pt

        cells = graph.declared("relativity")[:, None] * graph["parts"]
        if "points" not in graph:
            return cells
        law = self.tail.density_of(graph, (slice(None), None))
        return cells * pt.exp(pt.maximum(law.logsf(graph["points"]), _RAREST))

    def tensor_shares(self, graph: Graph) -> Tensor:
        """`shares` in PyMC, once the relativities are declared."""
        return self._tensor_cells(graph).sum(axis=0) + 1e-30

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        from bayesrisk.inference.mcmc.pooling import pooled_gamma

        # A higher collective rate then moves the relativities down, and the sampler need not find that ridge itself.
        expected, counts = graph["expected"] * graph.parameter("collective_rate"), graph["counts_by_group"]
        pooled_gamma(graph, "relativity", 1.0, restored(graph, "rate_spread"), counts.sum(axis=1), expected)
        logs = pm.math.log(self._tensor_cells(graph) + 1e-30) - pm.math.log(self.tensor_shares(graph))
        if graph.ordinary:
            graph.observe("groups", lambda graph: logs[graph["groups"], self.history.place], law="Categorical")
        else:  # the sampler needs only the sum
            pm.Potential("groups", (counts * logs).sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupThinning(Thinning):
    """The yearly totals' mean also follows the mix of groups, and what their thresholds let through."""

    groups: Relativities

    @property
    def _estimated(self) -> list[Any]:
        return [self.groups, *super()._estimated]

    @cached_property
    def twin(self) -> dict[str, Any]:
        late = self.delay.estimate().values if self.delay else {}
        return {**self.groups.tail_twin.values, **self.groups.estimate().values, **late}
