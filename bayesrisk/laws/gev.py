"""The generalised extreme value law: the limit of the largest of many losses."""

from math import factorial

import numpy as np
from numpy.polynomial.legendre import leggauss

from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.gpd import GPD

_CERTAIN = -np.log(40.0)  # below this reduced variate, the law's survival is one to rounding
_TERMS = 18
_NODES, _WEIGHTS = leggauss(32)


@frozen_class
class GEV(Law):
    """P(X <= x) = exp(-(1 + shape (x - location) / scale)^(-1 / shape)) for x >= 0. Anything lower is a loss of zero.

    Parameters
    ----------
    shape : array_like
        Positive for a heavy tail, zero for the Gumbel law and negative for a bounded one. SciPy's c is -shape.
    scale, location : array_like
        In money.

    Examples
    --------
    >>> round(float(GEV(shape=0, scale=1, location=10).mean()), 6)
    10.577216
    """

    shape: Numbers
    scale: Numbers
    location: Numbers
    _positive = ("scale",)

    @property
    def _shape(self) -> Array:
        return np.where(np.abs(self.shape) < 1e-100, 1e-100, self.shape)

    def _reduced(self, x: Param) -> Array:
        """-log(-log P(X <= x)), which has the standard Gumbel law."""
        return np.log1p(np.maximum((x - self.location) * (self._shape / self.scale), -1)) / self._shape

    def _at(self, reduced: Array) -> Array:
        return self.location + self.scale * np.expm1(self._shape * reduced) / self._shape

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        reduced = self._reduced(x)
        density = np.where(np.isfinite(reduced), -np.log(self.scale) - (1 + self.shape) * reduced, -np.inf)
        return np.select([np.greater(x, 0), np.equal(x, 0)], [density, 0.0], -np.inf) - np.exp(-reduced)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        reduced = self._reduced(x)
        rate = np.exp(-reduced)
        return np.select(
            [np.less(x, 0), reduced > 40, reduced > 0],
            [0.0, -reduced, np.log(-np.expm1(-rate))],
            np.log1p(-np.exp(-rate)),
        )

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        return np.maximum(self._at(-np.log(-np.log1p(np.negative(probability)))), 0)

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        edge = np.maximum(self._at(np.asarray(_CERTAIN)), 0)
        total = np.minimum(upper, edge) ** order - np.minimum(lower, edge) ** order
        # Up to the location, Gauss-Legendre quadrature in the reduced variate is exact to rounding.
        start, end = (np.clip(self._reduced(x), _CERTAIN, 0) for x in (lower, upper))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            reduced = start + (end - start) * (node + 1) / 2
            slope = order * self._at(reduced) ** (order - 1) * self.scale * np.exp(self.shape * reduced)
            total = total - weight * (end - start) / 2 * slope * np.expm1(-np.exp(-reduced))
        # Above it, the survival is an alternating series of generalised Pareto survivals.
        ends = np.maximum(lower, self.location), np.maximum(upper, self.location)
        terms = (
            GPD(self.shape / n, self.scale / n, self.location).survival_integral(*ends, order)
            for n in range(1, _TERMS + 1)
        )
        first = next(terms)
        rest = sum(term * (-1) ** (n + 1) / factorial(n) for n, term in enumerate(terms, 2))
        return np.where(np.isinf(first), np.inf, total + first + rest)

    @property
    def tail_index(self) -> Array:
        return GPD(self.shape, self.scale).tail_index

    @property
    def decay_rate(self) -> Array:
        return GPD(self.shape, self.scale).decay_rate
