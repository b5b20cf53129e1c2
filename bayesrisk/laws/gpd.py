"""The generalised Pareto distribution."""

import numpy as np

from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, default, frozen_class
from bayesrisk.laws.elementary import expm1, kernel_for, log, log1p


def _nonzero(value: Array) -> Array:
    # log1p(c z) / c and expm1(c z) / c are exact to rounding at a tiny c, so no branch is needed at 0.
    return np.where(np.abs(value) < 1e-30, -1e-30, value)


def _decay_integral(rate: Array, start: Array, end: Array) -> Array:
    """The integral of exp(-rate h) from `start` to `end`."""
    rate = _nonzero(rate)
    return expm1(-rate * np.fmax(end - start, 0)) * (np.exp(-rate * start) / -rate)


@frozen_class
class GPD(Law):
    """The generalised Pareto law: P(X > x) = (1 + shape (x - threshold) / scale)^(-1 / shape).

    Parameters
    ----------
    shape : array_like
        A pure number: positive is heavy-tailed, zero is exponential and negative is bounded.
    scale, threshold : array_like
        In money. The scale is positive, and all losses lie above the threshold.

    Examples
    --------
    >>> float(GPD(shape=0.5, scale=2, threshold=10).quantile(0.75))
    14.0
    """

    shape: Numbers
    scale: Numbers
    threshold: Numbers = default(0.0)
    _positive = ("scale",)

    def _hazard(self, x: Param) -> Array:
        """The cumulative hazard, -log P(X > x)."""
        shape = np.where(np.abs(self.shape) < 1e-100, 1e-100, self.shape)
        growth = np.maximum(x - self.threshold, 0) * (shape / self.scale)
        return log1p(np.maximum(growth, -1)) / shape

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return -self._hazard(x)

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        inside = (x >= self.threshold) & (self.shape * (x - self.threshold) >= -self.scale)
        decay = np.where(self.shape == -1, 0.0, (1 + self.shape) * self._hazard(x))
        return np.where(inside, -np.log(self.scale) - decay, -np.inf)

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        shape = np.where(np.abs(self.shape) < 1e-100, 1e-100, self.shape)
        return self.threshold + self.scale * expm1(-shape * log(probability)) / shape

    @ignore_float_errors
    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        """At order 1: min(limit, threshold) + scale (1 - S(limit)^(1 - shape)) / (1 - shape)."""
        if order != 1:
            return self.survival_integral(0.0, limit, order)
        rate = _nonzero(1 - self.shape)  # the FFT asks this of every cell, so it is kept to few operations
        in_rows = np.ndim(limit) == 2 and self.batch_shape == (len(limit), 1)
        kernel = kernel_for("gpd_limited_mean", limit) if in_rows else None
        if kernel:
            laws = np.hstack(np.broadcast_arrays(_nonzero(self.shape), rate, self.scale, self.threshold))
            out = np.empty(np.shape(limit))
            kernel(np.ascontiguousarray(limit, float), laws, out)
            return out
        return expm1(self._hazard(limit) * -rate) * (self.scale / -rate) + np.minimum(limit, self.threshold)

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        # In terms of the hazard h = -log S(x), for which S(x) dx = scale exp(-(1 - shape) h) dh.
        shape, scale, threshold = self.shape, self.scale, self.threshold
        start, end = self._hazard(lower), self._hazard(upper)
        first = scale * _decay_integral(1 - shape, start, end)
        certain = 0.0
        if not np.all(lower >= threshold):  # a layer seldom starts below the threshold
            certain = np.minimum(upper, threshold) ** order - np.minimum(lower, threshold) ** order
        if order == 1:
            return certain + np.fmax(first, 0)

        def edge(x: Param, hazard: Array) -> Array:
            value = np.maximum(x - threshold, 0) * np.exp(-(1 - shape) * hazard)
            return np.where(np.isinf(hazard), 0.0, value)

        # Two forms of the integral of (x - threshold) S(x): one fails at shape 1, the other at 0.
        squared = scale * _decay_integral(1 - 2 * shape, start, end)
        by_parts = scale * (edge(lower, start) - edge(upper, end) + squared) / (1 - shape)
        direct = scale * (squared - first) / shape
        second = 2 * (np.where(shape < 0.5, by_parts, direct) + threshold * first)
        return certain + np.where(np.isinf(squared), np.inf, np.fmax(second, 0))

    @property
    @ignore_float_errors
    def tail_index(self) -> Array:
        return np.where(self.shape > 0, 1 / self.shape, np.inf)

    @property
    def decay_rate(self) -> Array:
        return np.select([self.shape > 0, self.shape < 0], [0.0, np.inf], 1 / self.scale)
