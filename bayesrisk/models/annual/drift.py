"""What drift makes of an annual model's family: a trend for each, and wild years for the lognormal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor, TensorLaw
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.regression import Regression
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Param
from bayesrisk.laws.continuous import LogNormal
from bayesrisk.laws.mixtures import mixture_of
from bayesrisk.laws.ratios import Beta
from bayesrisk.models.severity.families import BetaFamily, LogNormalFamily
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.yearly import DriftingFamily, none_unless_shown

_EXPECTED_TREND = 0.035  # real yearly figures rise more often than they fall
WILD_SHARE = Parameter(Prior("Beta", alpha=1, beta=4))
_WILDNESS = 4.0  # a wild year's own shock, in a calm series' standard deviations
_BEYOND_CHANCE = 1.92  # a gain in log-likelihood


def wild_sigma(sigma: Param) -> Param:
    """The standard deviation of a wild year's log, of an array or a tensor.

    Its further shock levels off at one, so a wild year's mean is under 1.65 times a calm year's. Without that limit
    the mean of a volatile series would rest on years that were never seen.
    """
    return np.sqrt(sigma**2 + np.tanh(_WILDNESS * sigma) ** 2)


class WildLogNormal(LogNormalFamily):
    """A lognormal year, whose log has the standard deviation `wild_sigma` with the chance `wild_share`."""

    def parameters(self) -> dict[str, Parameter]:
        return super().parameters() | {"wild_share": WILD_SHARE}

    def law(self, values: Values) -> Law:
        calm, share = super().law(values), np.asarray(values["wild_share"])
        if not share.any():
            return calm
        return mixture_of([calm, LogNormal(values["mu"], wild_sigma(values["sigma"]))], [1 - share, share])

    def _best_of(self, objective: Objective) -> Estimate:
        return none_unless_shown(objective, "wild_share", Free(0.1, "share"), _BEYOND_CHANCE)

    def tensor_law(self, graph: Graph) -> TensorLaw:
        from bayesrisk.models.severity import densities

        calm = super().tensor_law(graph)
        wild = densities.lognormal(graph.parameter("mu"), wild_sigma(graph.parameter("sigma")))
        return densities.either(calm, wild, graph.parameter("wild_share"))


class BoundedBeta(BetaFamily):
    """A beta law whose trend multiplies the odds of its mean. A stretch would carry a ratio past one."""

    _stretches = False

    def grown(self, law: Any, growth: Values) -> Law:
        return Beta(law.alpha, law.beta * np.exp(-growth["size"]), law.upper)

    def grown_density(self, graph: Graph, growth: Mapping[str, Tensor]) -> TensorLaw:
        from bayesrisk.models.severity import densities

        alpha, beta = graph.parameter("alpha"), graph.parameter("beta")
        return densities.beta(alpha, beta * np.exp(-growth["size"]), graph["upper"])


def moving(
    family: Family, ahead: float | None, drift: bool, regressions: Mapping[str, Regression], priors: Mapping[str, Any]
) -> Family:
    """The family with its regressions, and a trend if the year priced lies `ahead` of the middle one."""
    if type(family) is BetaFamily:
        family = BoundedBeta(family.recorded)
    elif type(family) is LogNormalFamily and drift:
        family = WildLogNormal(family.recorded)
    settings: dict[str, Any] = {"ahead": ahead, "regressions": regressions, "priors": priors, "shrunk": drift}
    return DriftingFamily(family.recorded, family=family, expected=_EXPECTED_TREND, **settings)
