"""The Fréchet law: the limit of the largest of many heavy-tailed losses."""

from math import factorial

import numpy as np

from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class

_LOG_SPLIT = np.log(4.0)  # with w = (x / scale)^-alpha, a series serves below w = 4 and a continued fraction above
_TERMS = 32


@frozen_class
class Frechet(Law):
    """The Fréchet law: P(X <= x) = exp(-(x / scale)^-alpha).

    Parameters
    ----------
    alpha : array_like
        The tail index, positive. Moments of this order and above are infinite.
    scale : array_like
        Positive, in money.

    Examples
    --------
    >>> round(float(Frechet(alpha=2, scale=1).mean()) ** 2, 6)
    3.141593
    """

    alpha: Numbers
    scale: Numbers
    _positive = ("alpha", "scale")

    def _log_w(self, x: Param) -> Array:
        return -self.alpha * np.log(np.maximum(x, 0) / self.scale)

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        log_w = self._log_w(x)
        return np.where(np.greater(x, 0), np.log(self.alpha / x) + log_w - np.exp(log_w), -np.inf)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        log_w = self._log_w(x)
        w = np.exp(log_w)
        return np.select([log_w < -40, log_w < 0], [log_w, np.log(-np.expm1(-w))], np.log1p(-np.exp(-w)))

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        return self.scale * np.abs(np.log1p(np.negative(probability))) ** (-1 / self.alpha)

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        # The incomplete gamma functions of the closed form have a negative shape when the moment is infinite,
        # and limited layers must still be priced there.
        split = self.scale * np.exp(-_LOG_SPLIT / self.alpha)
        body = self._from_zero(np.minimum(upper, split), order) - self._from_zero(np.minimum(lower, split), order)
        tail = self._tail(np.maximum(lower, split), np.maximum(upper, split), order)
        tail = np.where(np.isinf(upper) & (self.alpha <= order), np.inf, tail)
        return np.where(np.greater(upper, lower), body + tail, 0.0)

    def _from_zero(self, x: Array, order: int) -> Array:
        """x^k (1 - p w^p Gamma(-p, w)) with p = k / alpha: the integral from zero to a point where w >= 4."""
        power = order / self.alpha
        w = np.exp(self._log_w(x))
        fraction = np.zeros(())
        for term in range(_TERMS, 0, -1):
            fraction = term * (term + power) / (w + power + 2 * term + 1 - fraction)
        return x**order * (1 - power * np.exp(-w) / (w + power + 1 - fraction))

    def _tail(self, start: Array, end: Array, order: int) -> Array:
        """The integral where w <= 4, taking the series of 1 - exp(-w) term by term."""
        power = order / self.alpha
        log_w = self._log_w(start)
        width = self.alpha * np.log(end / start)
        total = np.zeros(())
        for term in range(1, _TERMS + 1):
            exponent = np.where(term == power, 1e-100, term - power)
            size = np.exp(order * np.log(start) + term * log_w) / factorial(term)
            total = total + (-1) ** term * size * np.expm1(-exponent * width) / exponent
        return power * total

    @property
    def tail_index(self) -> Array:
        return self.alpha
