"""The shock that a year's regions share: a normal variable, less an exponential one if bad years are the deeper."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from bayesrisk.laws.batch import Array, Param


class Shock(NamedTuple):
    """Normal(0, variance) - drop * (a standard exponential - 1). Its mean is zero."""

    variance: Param
    drop: Param = None

    @classmethod
    def of(cls, sd: Param, skew_share: Param = None, further_variance: Param = 0.0) -> Self:
        """The shock with this SD, of whose variance `skew_share` is the exponential's."""
        if skew_share is None:
            return cls(sd**2 + further_variance)
        return cls((1 - skew_share) * sd**2 + further_variance, skew_share**0.5 * sd)

    @property
    def sd(self) -> Param:
        """Its standard deviation."""
        return np.sqrt(self.variance + (0.0 if self.drop is None else self.drop**2))

    def evidence(
        self, total: Param, weight: Param, log: Callable = np.log, log_cdf: Callable = special.log_ndtr
    ) -> Param:
        """log E[exp(total * shock - weight * shock^2 / 2)]: what sharing it adds to a year's normal log-density.

        `weight` is the sum of the regions' precisions, and `total` that of precision times residual. The two
        functions serve NumPy or PyMC.
        """
        inflation = 1 + self.variance * weight
        normal = (self.variance * total**2 / inflation - log(inflation)) / 2
        if self.drop is None:
            return normal
        # With the normal part integrated out, what is left is quadratic in the exponential.
        slope = self.drop * total / inflation
        curvature = self.drop**2 * weight / inflation
        score = (curvature - slope - 1) / curvature**0.5
        return normal + slope + (score**2 - curvature + log(2 * np.pi / curvature)) / 2 + log_cdf(score)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draw shocks."""
        normal = np.sqrt(self.variance) * rng.standard_normal(size)
        return normal if self.drop is None else normal - self.drop * (rng.standard_exponential(size) - 1)


def most_likely_share(log_likelihood: Callable[[float], float]) -> float:
    """A number between 0 and 1. A few years may push it to either end, so a Beta(2, 2) penalty keeps it inside."""

    def cost(share: float) -> float:
        return -log_likelihood(share) - np.log(share * (1 - share))

    return float(optimize.minimize_scalar(cost, bounds=(0, 1), options={"xatol": 1e-7}).x)
