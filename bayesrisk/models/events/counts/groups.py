"""The groups' term: each group's rate as a multiple of the collective one.

The groups' counts are independent Poisson counts, given the year's level. So the yearly totals follow the model of
any other counts, with the groups' average as a further share, and this part scores only which group each loss is in.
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
from bayesrisk.models.events.counts.thresholds import Thresholds
from bayesrisk.models.events.history.history import History
from bayesrisk.models.severity.effects import GammaEffects
from bayesrisk.models.severity.pooled import restored, spread


@dataclass(frozen=True, eq=False)
class Relativities(Part):
    """Gamma effects with mean one and coefficient of variation `rate_spread`.

    `cells` holds the group and the year of each loss that is counted, as its place in a flattened table. `level` is
    each year's expected count per unit of exposure, as the twin has it.
    """

    history: History
    cells: Array
    thresholds: Thresholds | None
    level: Array

    @cached_property
    def counts(self) -> Array:
        """By group and year."""
        return np.bincount(self.cells, minlength=self.history.exposure.size).reshape(self.history.exposure.shape)

    @property
    def _group(self) -> Array:
        return self.cells // len(self.history.years)

    @property
    def _place(self) -> Array:
        return self.cells % len(self.history.years)

    def describe(self) -> str:
        return "rates pooled across groups"

    def parameters(self) -> dict[str, Parameter]:
        dims = {"group": self.history.names}
        return {
            "rate_spread": spread(1.0),
            "relativity": Parameter(dims=dims, shown=False),
            "credibility": Parameter(dims=dims),
        }

    @cached_property
    def _exposure_shares(self) -> Array:
        """Each group's share of each year's exposure."""
        return self.history.exposure / np.maximum(self.history.exposure.sum(axis=0), 1e-300)

    def passed(self, values: Values) -> Array:
        """The share of each group's losses that passed its threshold in each year."""
        return self.thresholds.by_group_and_year(values) if self.thresholds else np.ones(())

    def _means(self, values: Values) -> Array:
        """Each group's expected count in each year, if the collective rate on the year's whole exposure gives one."""
        return np.asarray(values["relativity"])[..., None] * self._exposure_shares * self.passed(values)

    @property
    def _sizes_twin(self) -> Values:
        """The twin takes the share above each threshold from the sizes alone."""
        return self.thresholds.twin_values() if self.thresholds else {}

    @cached_property
    def expected(self) -> Array:
        """Each group's count in each year at the collective rate, under the twin."""
        return self.history.exposure * self.passed(self._sizes_twin) * self.level

    def observed(self) -> dict[str, Array]:
        return {"groups": self._group}

    @ignore_float_errors
    def log_likelihood(self, values: Values) -> dict[str, Array]:
        means = self._means(values)
        return {"groups": np.log(means[..., self._group, self._place] / means.sum(axis=-2)[..., self._place])}

    def drawn(self, place: Array, values: Values, rng: np.random.Generator) -> Array:
        """A group for a loss in each of these years."""
        means = self._means(values)
        groups = np.zeros(len(place), dtype=int)
        for year in np.unique(place):
            in_year = place == year
            groups[in_year] = rng.choice(len(means), in_year.sum(), p=means[:, year] / means[:, year].sum())
        return groups

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"groups": self.drawn(self._place, values, rng)}

    @cached_property
    def _twin(self) -> Estimate:
        """Empirical Bayes: relativity = (1 / spread^2 + losses) / (1 / spread^2 + losses expected)."""
        counts, expected = self.counts.sum(axis=1), self.expected.sum(axis=1)
        shared = GammaEffects.fitted(counts, expected)
        values = {"rate_spread": shared.spread, "relativity": shared.estimates(counts, expected) / shared.mean}
        log_likelihood = self.log_likelihood({**self._sizes_twin, **values})["groups"].sum()
        return Estimate(values, log_likelihood, 1 + round(shared.credibility(expected).sum()))

    def estimate(self) -> Estimate:
        return self._twin

    def derived(self, values: Values) -> dict[str, Array]:
        return {"credibility": GammaEffects(1.0, values["rate_spread"]).credibility(self.expected.sum(axis=1))}

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {"relativity": GammaEffects(1.0, values["rate_spread"]).drawn(rng, len(self.history.names))}

    def graph_inputs(self) -> GraphInputs:
        arrays = {
            "counts_by_group": self.counts.astype(float),
            "exposure_shares": round_mantissa(self._exposure_shares),
            "expected": round_mantissa(self.expected.sum(axis=1)),
        }
        return GraphInputs(arrays, key=())

    def _tensor_means(self, graph: Graph) -> Tensor:
        means = graph.declared("relativity")[:, None] * graph["exposure_shares"]
        return means * self.thresholds.tensor_by_group_and_year(graph) if self.thresholds else means

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        from bayesrisk.inference.mcmc.pooling import pooled_gamma

        # A higher collective rate then moves the relativities down, and the sampler need not find that ridge itself.
        expected = graph["expected"] * graph.parameter("collective_rate")
        counts = graph["counts_by_group"]
        pooled_gamma(graph, "relativity", 1.0, restored(graph, "rate_spread"), counts.sum(axis=1), expected)
        logs = pm.math.log(self._tensor_means(graph) + 1e-30) - pm.math.log(self.tensor_shares(graph))
        if graph.ordinary:
            graph.observe("groups", lambda graph: logs[graph["groups"], self._place], law="Categorical")
        else:  # the sampler needs only the sum
            pm.Potential("groups", (counts * logs).sum())

    # For the yearly totals, it is a `Share`.

    def twin_values(self) -> Values:
        return {**self._sizes_twin, **self._twin.values}

    def shares(self, values: Values) -> Array:
        return np.maximum(self._means(values).sum(axis=-2), 1e-300)

    def arrays(self) -> dict[str, Any]:
        return self.thresholds.arrays() if self.thresholds else {}

    def tensor_shares(self, graph: Graph) -> Tensor:
        return self._tensor_means(graph).sum(axis=0) + 1e-30
