"""The laws of an index that is sometimes zero: a count of days, or an amount beyond a threshold."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import TensorLaw
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.count_ratios import NegativeBinomialRatio
from bayesrisk.laws.ratios import RootNormal
from bayesrisk.models.severity.family import Family, ScaledFamily
from bayesrisk.models.severity.yearly import none_unless_shown


class SquaredNormal(ScaledFamily):
    """max(Y, 0)^2 for a normal Y: skewed, and sometimes zero.

    Its trend adds so many standard deviations a year to Y, so zeros grow rarer as it rises.
    """

    name, label, allows_zero = "squared_normal", "squared normal", True
    power: ClassVar[int] = 2  # which gives an exponential tail, as sums over spells of weather have
    _stretches = False

    @cached_property
    def unit(self) -> float:
        return float(self.losses[self.losses > 0].mean())

    def parameters(self) -> dict[str, Parameter]:
        roots, scale = self.losses ** (1 / self.power), self.unit ** (1 / self.power)
        mean, spread = float(roots.mean()), float(roots.std())
        return {
            "mu": Parameter(Prior("Normal", mu=mean, sigma=3 * spread), start=mean, step=spread, scale=scale),
            "sigma": Parameter(Prior("LogNormal", mu=np.log(spread), sigma=1), start=spread, scale=scale),
        }

    def law(self, values: Values) -> Law:
        return RootNormal(values["mu"], values["sigma"], self.power)

    def grown(self, law: Any, growth: Values) -> Law:
        return RootNormal(law.mu + law.sigma * growth["size"], law.sigma, self.power)

    def tensor_law(self, graph: Graph) -> TensorLaw:
        return self.grown_density(graph, {"size": 0.0})

    def grown_density(self, graph: Graph, growth: Values) -> TensorLaw:
        from bayesrisk.models.severity import densities

        mu, sigma = graph.parameter("mu"), graph.parameter("sigma")
        return densities.root_normal(mu + sigma * growth["size"], sigma, self.power)


class FlooredNormal(SquaredNormal):
    """max(Y, 0), with a trend that adds to Y."""

    name, label, power = "floored_normal", "floored normal", 1


class CountFamily(Family):
    """A negative binomial count, with variance rate + dispersion rate^2. Its trend multiplies the rate."""

    name, label, allows_zero = "negative_binomial", "negative binomial", True
    _stretches = False

    def parameters(self) -> dict[str, Parameter]:
        mean = float(self.losses.mean())
        return {
            "rate": Parameter(Prior("LogNormal", mu=np.log(mean), sigma=2), start=mean),
            "dispersion": Parameter(Prior("LogNormal", mu=np.log(0.2), sigma=1.5)),
        }

    def law(self, values: Values) -> Law:
        return NegativeBinomialRatio(values["rate"], 1.0, values["dispersion"])

    def grown(self, law: Any, growth: Values) -> Law:
        return NegativeBinomialRatio(law.rate * np.exp(growth["size"]), 1.0, law.dispersion)

    def _best_of(self, objective: Objective) -> Estimate:
        return none_unless_shown(objective, "dispersion", Free(0.01 / self.losses.mean(), "positive"), beyond=0.0)

    def tensor_law(self, graph: Graph) -> TensorLaw:
        return self.grown_density(graph, {"size": 0.0})

    def grown_density(self, graph: Graph, growth: Values) -> TensorLaw:
        from bayesrisk.models.severity import densities

        rate = graph.parameter("rate") * np.exp(growth["size"])
        return densities.negative_binomial(rate, graph.parameter("dispersion"))
