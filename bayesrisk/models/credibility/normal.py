"""Normal ratios: the Bühlmann-Straub assumptions as a full probability model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_decimals, round_mantissa
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.ratios import NormalRatio
from bayesrisk.models.credibility.likelihood import in_blocks
from bayesrisk.models.credibility.moments import Cells, MomentLikelihood
from bayesrisk.models.credibility.panel import expanded


@dataclass(frozen=True, eq=False)
class NormalRatios(MomentLikelihood):
    """ratio ~ Normal(level + shared effects, within_sd / sqrt(weight))."""

    label = "normal ratios"
    collective_width = 5.0
    between_width = 1.5
    shock_width = 1.0
    multiplies = False

    @cached_property
    def shift(self) -> float:
        return self.panel.mean

    @cached_property
    def unit(self) -> float:
        return float(self.panel.ratio.std())

    @cached_property
    def _noise(self) -> float:
        return (self.adjusted.within_squares / self.adjusted.within_freedom) ** 0.5

    def variances(self, means: Array, weights: Array) -> tuple[Array, Array]:
        return np.zeros(()), 1 / weights

    def parameters(self) -> dict[str, Parameter]:
        within = Parameter(Prior("LogNormal", mu=np.log(self._noise), sigma=1), scale=self._noise)
        return super().parameters() | {"within_sd": within}

    def inputs(self) -> dict[str, Any]:
        ratios = round_decimals((self.panel.ratio - self.shift) / self.unit)
        noise = round_mantissa(self._noise / self.unit / np.sqrt(self.panel.weight))
        return {"ratios": ratios, "noise": noise} | self.level_inputs(ratios / noise**2, noise**-2)

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        within = graph.parameter("within_sd")
        mean = self.declare_levels(graph, within**-2)
        sd = within * graph["noise"]
        if graph.ordinary:
            factor = self.panel.row_factor
            mean = factor * (self.shift + self.unit * mean)
            sd = factor * self.unit * sd
        pm.Normal("ratios", mean, sd, **graph.observed("ratios", self.ratios))

    def past_law(self, values: Values) -> Law:
        return self._given_shock(values, self.past_levels(values))

    def derived(self, values: Values) -> dict[str, Array]:
        return in_blocks(self._derived, values, len(self.ratios))

    def _derived(self, values: Values) -> dict[str, Array]:
        panel = self.panel
        between = expanded(values["between_sd"]) ** 2
        credibility = self.credibility(values, between, panel.weight / expanded(values["within_sd"]) ** 2)
        derived = {"premium": panel.factor * self.next_levels(values), "credibility": credibility}
        if panel.parent is not None:
            pooled = np.stack([credibility[..., panel.parent == p].sum(axis=-1) for p in range(panel.n_parents)], -1)
            derived["parent_premium"] = values["parent_level"] + self.shared.lasting(values)
            derived["parent_credibility"] = pooled / (pooled + between / expanded(values["parent_sd"]) ** 2)
        return derived

    def _scatter(self, values: Values, groups: Array) -> Array:
        if "within_sd" in values or self.panel.parent is None:
            return expanded(values["within_sd"]) ** 2
        return values["cluster_within_sd"][..., self.panel.parent[groups]] ** 2

    def _shock(self, values: Values, means: Array) -> tuple[Array, Array]:
        return expanded(self.shared.shock_sd(values)), np.ones(())

    def _law(self, mean: Array, variance: Array, cells: Cells, shares: Any = None) -> Law:
        return NormalRatio(mean, np.sqrt(variance))
