"""Laws of a count over its exposure."""

import numpy as np
from scipy import special

from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.counts import NegativeBinomial, Poisson


@frozen_class
class PoissonRatio(Law):
    """N / exposure, where N is Poisson with mean rate * exposure.

    >>> float(PoissonRatio(rate=0.1, exposure=20).quantile(0.9))
    0.2
    """

    rate: Numbers
    exposure: Numbers
    _positive = ("rate", "exposure")

    def _count(self, x: Param) -> Array:
        return np.floor(x * self.exposure * (1 + 1e-13))  # n / exposure * exposure may fall short of n

    def _counts(self, order: int = 0) -> Poisson:
        """The law of N - order, when each outcome is weighted by N (N - 1) ... (N - order + 1)."""
        return Poisson(self.rate * self.exposure)

    def _more_than(self, count: Array, order: int = 0) -> Array:
        return np.where(count == np.inf, 0.0, self._counts(order).sf(np.minimum(count, 1e300)))

    def _near_quantile(self, tail: Array) -> Array:
        """The Cornish-Fisher approximation, from which `isf` steps to the exact count."""
        mean = self.rate * self.exposure
        score = -special.ndtri(tail)
        return mean + score * np.sqrt(mean) + (score**2 - 1) / 6

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        count = self._count(x)
        whole = (count >= 0) & np.isclose(count, x * self.exposure, rtol=1e-11)
        return np.where(whole, self._counts().logpmf(count), -np.inf)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return np.log(self._more_than(self._count(x)))

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        tail = np.clip(probability, 1e-300, 1 - 1e-15)
        count = np.maximum(np.floor(self._near_quantile(tail)), 0)
        while (short := self._more_than(count) > tail).any():
            count = count + short
        while (spare := self._more_than(count - 1) <= tail).any():
            count = count - spare
        return np.select([np.equal(probability, 0), np.equal(probability, 1)], [np.inf, 0.0], count / self.exposure)

    @ignore_float_errors
    def _beyond(self, x: Param, order: int) -> Array:
        """E[X^order - x^order; X > x], from E[N; N > n] = E[N] P(N' > n - 1), where N' follows `_counts(1)`."""
        count = self._count(x)
        moment = self.rate * self._more_than(count - 1, 1)
        if order == 2:
            pairs = self.rate**2 * (1 + self._counts().contagion)
            moment = moment / self.exposure + pairs * self._more_than(count - 2, 2)
        return np.where(np.isinf(x), 0.0, moment - np.power(x, order) * self._more_than(count))

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return np.maximum(self._beyond(lower, order) - self._beyond(upper, order), 0)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        return self._counts().sample(rng, size) / self.exposure

    @property
    def decay_rate(self) -> Array:
        return np.asarray(np.inf)

    @property
    def atom_spacing(self) -> Array:
        return 1 / self.exposure

    @property
    def _denominator(self) -> Array:
        return self.exposure


@frozen_class
class NegativeBinomialRatio(PoissonRatio):
    """N / exposure, where N is negative binomial with mean m = rate * exposure and variance m + dispersion * m^2.

    >>> float(NegativeBinomialRatio(rate=0.1, exposure=20, dispersion=1).quantile(0.9))
    0.25
    """

    rate: Numbers
    exposure: Numbers
    dispersion: Numbers

    def _counts(self, order: int = 0) -> Poisson:
        growth = 1 + order * self.dispersion
        return NegativeBinomial(self.rate * self.exposure * growth, self.dispersion / growth)

    @ignore_float_errors
    def _near_quantile(self, tail: Array) -> Array:
        """The quantile of the gamma law with the same mean and variance."""
        mean = self.rate * self.exposure
        scale = 1 + self.dispersion * mean
        return scale * special.gammainccinv(mean / scale, tail)

    @property
    @ignore_float_errors
    def decay_rate(self) -> Array:
        return self.exposure * np.log1p(1 / (self.dispersion * self.rate * self.exposure))
