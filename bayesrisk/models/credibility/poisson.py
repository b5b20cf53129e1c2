"""Claim counts on exposure, with lognormal rates."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.inference.contract import Graph, Values
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.ratios import PoissonRatio
from bayesrisk.models.credibility.likelihood import Likelihood, each


class _UnevenClaims(PoissonRatio):
    caveat = (
        "its liability makes a claim worth more in some groups than in others, so only the book's mean and SD are "
        "exact, and its tail is understated. Give liabilities in proportion to next_exposure."
    )


@dataclass(frozen=True, eq=False)
class PoissonCounts(Likelihood):
    """count ~ Poisson(weight * exp(level))."""

    label, prefix, collective_width, between_width = "Poisson counts", "log_", 1.5, 1.0

    @cached_property
    def shift(self) -> float:
        return float(np.log(self.panel.mean))

    @property
    def unit(self) -> float:
        return 1.0

    def inputs(self) -> dict[str, Any]:
        panel = self.panel
        counts, expected = np.rint(panel.ratio * panel.weight), round_mantissa(panel.weight * panel.mean)
        rough = ((panel.by_group(counts) + 1) / (panel.by_group(expected) + 1))[panel.group]
        information = expected * rough
        evidence = self.level_inputs(information * np.log(rough) + counts - information, information)
        return self._prepared(self.ratios) | {"expected": expected} | evidence

    @property
    def atoms(self) -> Array:
        return np.ones(len(self.ratios), dtype=bool)

    def _prepared(self, ratios: Array) -> dict[str, Array]:
        return {"counts": np.rint(ratios * self.panel.exposure).astype(np.int64)}

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        counts = pm.Poisson.dist(graph["expected"] * pm.math.exp(self.declare_levels(graph)))
        graph.observe("ratios", lambda graph: pm.logp(counts, graph["counts"]), self._prepared, law="PoissonRatio")

    def past_law(self, values: Values) -> Law:
        return PoissonRatio(self.panel.factor[self.panel.group] * np.exp(self.past_levels(values)), self.panel.exposure)

    def derived(self, values: Values) -> dict[str, Array]:
        panel, variance = self.panel, each(values["log_between_sd"]) ** 2
        derived = {"premium": panel.factor * np.exp(self.next_levels(values))}
        if panel.parent is None:
            around = np.exp(each(values["log_collective"]) + variance / 2)
        else:
            derived["parent_premium"] = np.exp(values["parent_level"] + variance / 2)
            around = derived["parent_premium"][..., panel.parent]
        # Bühlmann-Straub's Z for lognormal rates: both variances are relative to the squared mean rate.
        return derived | {"credibility": self.credibility(values, np.expm1(variance), 1 / around)}

    def _next_rates(self, values: Values) -> tuple[Array, Array]:
        """Each group's rate and exposure. A classical line may cross zero, and a rate cannot."""
        return np.maximum(self.premiums(values), 1e-12 * self.panel.mean), self.panel.next_weight / self.panel.factor

    def next_laws(self, values: Values) -> Iterator[Law]:
        rates, exposures = self._next_rates(values)
        for group, exposure in enumerate(exposures):
            yield PoissonRatio(rates[..., group].copy(), exposure)

    def book_law(self, values: Values, shares: Array) -> Law:
        """Exact if the shares are those of the exposure. Otherwise it has the exact mean and variance."""
        rates, exposures = self._next_rates(values)
        if np.array_equal(shares, self.panel.shares):
            return PoissonRatio(rates @ shares, self.panel.book_exposure.sum())
        sizes = (shares / exposures)[shares > 0]  # of one claim
        law = PoissonRatio if np.ptp(sizes) < 0.01 * sizes.max() else _UnevenClaims
        return law(rates @ shares, rates @ shares / (rates @ (shares**2 / exposures)))
