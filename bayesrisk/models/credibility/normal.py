"""Normal ratios: the Bühlmann-Straub assumptions as a full probability model."""

from collections.abc import Iterator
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
from bayesrisk.models.credibility.likelihood import Likelihood, each


@dataclass(frozen=True, eq=False)
class NormalRatios(Likelihood):
    """ratio ~ Normal(level, within_sd / sqrt(weight))."""

    label, collective_width, between_width = "normal ratios", 5.0, 1.5

    @cached_property
    def shift(self) -> float:
        return self.panel.mean

    @cached_property
    def unit(self) -> float:
        return float(self.panel.ratio.std())

    @cached_property
    def _noise(self) -> float:
        return (self.panel.within_squares / self.panel.within_freedom) ** 0.5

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
        mean, sd = self.declare_levels(graph, within**-2), within * graph["noise"]
        if graph.ordinary:
            factor = self.panel.factor[self.panel.group]
            mean, sd = factor * (self.shift + self.unit * mean), factor * self.unit * sd
        pm.Normal("ratios", mean, sd, **graph.observed("ratios", self.ratios))

    def past_law(self, values: Values) -> Law:
        factor = self.panel.factor[self.panel.group]
        return NormalRatio(
            factor * self.past_levels(values), factor * each(values["within_sd"]) / np.sqrt(self.panel.weight)
        )

    def derived(self, values: Values) -> dict[str, Array]:
        panel, between = self.panel, each(values["between_sd"]) ** 2
        credibility = self.credibility(values, between, each(values["within_sd"]) ** 2)
        derived = {"premium": panel.factor * self.next_levels(values), "credibility": credibility}
        if panel.parent is not None:
            pooled = np.stack([credibility[..., panel.parent == p].sum(axis=-1) for p in range(panel.n_parents)], -1)
            derived["parent_premium"] = values["parent_level"]
            derived["parent_credibility"] = pooled / (pooled + between / each(values["parent_sd"]) ** 2)
        return derived

    def _next_sds(self, values: Values) -> Array:
        panel = self.panel
        within = each(values["within_sd"]) if "within_sd" in values else values["cluster_within_sd"][..., panel.parent]
        return within * panel.factor / np.sqrt(panel.next_weight)

    def next_laws(self, values: Values) -> Iterator[Law]:
        premiums, sds = self.premiums(values), self._next_sds(values)
        for group in range(self.panel.n_groups):
            yield NormalRatio(premiums[..., group].copy(), sds[..., group].copy())

    def book_law(self, values: Values, shares: Array) -> Law:
        return NormalRatio(self.premiums(values) @ shares, np.sqrt(self._next_sds(values) ** 2 @ shares**2))
