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
from bayesrisk.models.credibility.latent import Estimated, Search
from bayesrisk.models.credibility.likelihood import in_blocks
from bayesrisk.models.credibility.moments import Cells, MomentLikelihood, Shocked
from bayesrisk.models.credibility.panel import expanded


@dataclass(frozen=True, eq=False)
class NormalRatios(MomentLikelihood):
    """ratio ~ Normal(level + shared effects, within_sd / sqrt(weight))."""

    label = "normal ratios"
    collective_width = 5.0
    between_width = 1.5
    shock_width = 1.0
    multiplies = False
    scatter_name = "within_sd"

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

    def _data(self) -> dict[str, Array]:
        ratios = round_decimals((self.panel.ratio - self.shift) / self.unit)
        return {"ratios": ratios, "noise": round_mantissa(self._noise / self.unit / np.sqrt(self.panel.weight))}

    def _steady_evidence(self) -> tuple[Array, Array]:
        data = self._data()
        return data["ratios"] / data["noise"] ** 2, data["noise"] ** -2

    def _mean_at(self, levels: Array) -> Array:
        return levels

    def _working_rows(self, values: Values, levels: Array) -> Estimated:
        return Estimated(self.panel.ratio, expanded(values["within_sd"]) ** 2 / self.panel.weight)

    def first_rows(self, search: Search) -> Estimated:
        return self._working_rows(search.values, self.panel.ratio)

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        within = graph.parameter("within_sd")
        mean = self.declare_rows(graph, within**-2)
        sd = within * graph["noise"]
        if graph.ordinary:
            factor = self.panel.row_factor
            mean = factor * (self.shift + self.unit * mean)
            sd = factor * self.unit * sd
        pm.Normal("ratios", mean, sd, **graph.observed("ratios", self.ratios))

    def precisions(self, values: Values) -> tuple[Array, Array]:
        return expanded(values["between_sd"]) ** 2, self.panel.weight / expanded(values["within_sd"]) ** 2

    def derived(self, values: Values) -> dict[str, Array]:
        return in_blocks(self._derived, values, len(self.ratios))

    def _derived(self, values: Values) -> dict[str, Array]:
        panel = self.panel
        between = expanded(values["between_sd"]) ** 2
        credibility = self.credibility(values)
        premium = panel.factor * (self.next_levels(values) + self.year_ahead(values).known)
        derived = {"premium": premium, "credibility": credibility}
        if panel.parent is not None:
            pooled = np.stack([credibility[..., panel.parent == p].sum(axis=-1) for p in range(panel.n_parents)], -1)
            derived["parent_premium"] = self.next_parent_levels(values)
            derived["parent_credibility"] = pooled / (pooled + between / expanded(values["parent_sd"]) ** 2)
        return derived

    def _scatter(self, values: Values, groups: Array) -> Array:
        if "within_sd" in values or self.panel.parent is None:
            return expanded(values["within_sd"]) ** 2
        return values["cluster_within_sd"][..., self.panel.parent[groups]] ** 2

    def _shocked(self, cells: Cells) -> Shocked:
        return Shocked(cells.common, cells.local**2, np.ones(()))

    def _law(self, mean: Array, variance: Array, cells: Cells, shares: Any = None) -> Law:
        return NormalRatio(mean, np.sqrt(variance))
