"""Mixtures of Erlang laws with a common scale."""

from functools import lru_cache
from math import prod

import numpy as np
from scipy import special

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, count_leading, frozen_class, pick
from bayesrisk.laws.special import log_gamma_survival

_STEP = 0.04  # of sqrt(x / scale), in which every Erlang law has a standard deviation near 0.5
_TABLE_FROM = 2_000_000  # gamma functions, beyond which a table is worth its small error
_LARGEST_TABULATED = 10_000  # shape


@frozen_class
class ErlangMixture(Law):
    """A mixture of Erlang laws with a common scale.

    Its density is sum_k weights[k] x^(shapes[k]-1) exp(-x / scale) / (scale^shapes[k] (shapes[k]-1)!), as in
    Lee and Lin (2010) and section 2.4 of Zhu (2015).

    Parameters
    ----------
    weights : array_like
        Each component's probability, along the last axis. They sum to one.
    shapes : array_like
        One whole number of 1 or more for each component. All draws share them.
    scale : array_like
        Positive, in money.

    Examples
    --------
    >>> float(ErlangMixture(weights=[0.75, 0.25], shapes=[2, 10], scale=3).mean())
    12.0
    """

    weights: Numbers
    shapes: Numbers
    scale: Numbers
    _positive = ("scale",)
    _trailing = {"weights": 1}  # noqa: RUF012
    _static = ("shapes",)

    def __post_init__(self) -> None:
        super().__post_init__()
        shapes = np.asarray(self.shapes, dtype=float)
        if shapes.ndim != 1 or shapes.shape != self.weights.shape[-1:] or not ((shapes >= 1) & (shapes % 1 == 0)).all():
            raise InputError("ErlangMixture: give one whole shape of 1 or more for each weight.")
        total = self.weights.sum(axis=-1, keepdims=True)
        if (self.weights < 0).any() or not np.allclose(total, 1, atol=1e-3):
            raise InputError("ErlangMixture: weights must be zero or more, and sum to 1.")
        object.__setattr__(self, "shapes", shapes)
        object.__setattr__(self, "weights", self.weights / total)

    def _mixed(self, terms: Array) -> Array:
        return np.einsum("...k,...k->...", self.weights, terms)

    @ignore_float_errors
    def _log_mixed(self, logs: Array) -> Array:
        peak = np.nan_to_num(logs.max(axis=-1), neginf=0.0)
        result = np.asarray(np.log(self._mixed(np.exp(logs - peak[..., None]))))
        lost = result < -600  # the leading component has no weight
        if lost.any():
            shape = (*lost.shape, len(self.shapes))
            logs = np.broadcast_to(logs, shape)[lost]
            weights = np.broadcast_to(self.weights, shape)[lost]
            result[lost] = special.logsumexp(logs + np.log(weights), axis=-1) - np.broadcast_to(peak, lost.shape)[lost]
        return result + peak

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        z = np.asarray(x / self.scale)
        density = self._log_mixed(log_erlang_density(self.shapes, z[..., None])) - np.log(self.scale)
        return np.where((z >= 0) & np.isfinite(z), density, -np.inf)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        z = np.asarray(np.maximum(x, 0) / self.scale)
        if self._wants_table(z):
            return np.minimum(self._interpolated(z, 0), 0)
        return np.minimum(self._log_mixed(log_gamma_survival(self.shapes, z[..., None])), 0)

    @ignore_float_errors
    def _beyond(self, x: Param, order: int) -> Array:
        """E[X^order - x^order; X > x]."""
        z = np.asarray(x / self.scale)
        if self._wants_table(z):
            return self.scale**order * np.exp(self._interpolated(z, order))
        return self.scale**order * np.where(np.isinf(z), 0.0, self._mixed(_excess(self.shapes, z[..., None], order)))

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return np.maximum(self._beyond(lower, order) - self._beyond(upper, order), 0)

    def _wants_table(self, z: Array) -> bool:
        """Only a grid of points for each of many draws, as compound pricing asks for, is interpolated."""
        draws = prod(self.weights.shape[:-1])
        return (
            z.size * len(self.shapes) > _TABLE_FROM and z.size >= 16 * draws and self.shapes.max() <= _LARGEST_TABULATED
        )

    def _interpolated(self, z: Array, order: int) -> Array:
        """The log of the survival function, or of `_beyond`, by cubic Hermite interpolation in sqrt(z)."""
        values, slopes = (self.weights @ table for table in _tables(tuple(self.shapes), order))
        values = np.maximum(values, 1e-300)
        logs = np.log(values)
        slopes = slopes / values
        last = values.shape[-1] - 1
        position = np.sqrt(z) / _STEP
        cell = np.minimum(position, last - 1).astype(np.intp)
        t = position - cell
        start = pick(logs, cell)
        rise = pick(logs, cell + 1) - start
        left, right = pick(slopes, cell), pick(slopes, cell + 1)
        cubic = start + t * (left + t * (3 * rise - 2 * left - right + t * (left + right - 2 * rise)))
        return np.where(position > last, -np.inf, cubic)

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        """Newton's method on the log survival, from a start that is read off the table of the components."""
        shape = np.broadcast_shapes(np.shape(probability), self.batch_shape)
        target = np.broadcast_to(np.log(np.clip(probability, 1e-300, 1 - 1e-16)), shape)
        highest = special.gammainccinv(self.shapes.max(), np.exp(target.min()))
        start = self._near_quantile(target) if self.shapes.max() <= _LARGEST_TABULATED else np.full(shape, highest / 2)
        weights = np.broadcast_to(self.weights, (*shape, len(self.shapes))).reshape(target.size, -1)
        z = _unit_quantiles(weights, self.shapes, target.ravel(), np.ravel(start), highest)
        ends = [np.less_equal(probability, 0), np.greater_equal(probability, 1)]
        return self.scale * np.select(ends, [np.inf, 0.0], z.reshape(shape))

    def _near_quantile(self, target: Array) -> Array:
        """At unit scale, where the log survival meets `target` if it is taken as straight within each cell."""
        survival = self.weights @ _tables(tuple(self.shapes), 0)[0]
        cell = np.clip(count_leading(survival, lambda tail: tail > np.exp(target)), 1, survival.shape[-1] - 1)
        before, after = np.log(pick(survival, cell - 1)), np.log(pick(survival, cell))
        back = np.fmin(np.fmax((target - after) / (before - after), 0), 1)
        return np.square(_STEP * (cell - back))

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        level = rng.random(size + self.batch_shape)
        component = count_leading(np.cumsum(self.weights, axis=-1), lambda total: total <= level)
        return rng.gamma(self.shapes[np.minimum(component, len(self.shapes) - 1)], self.scale)

    def pooled(self) -> Law:
        if np.ptp(self.scale):
            return super().pooled()
        return ErlangMixture(self.weights.reshape(-1, len(self.shapes)).mean(axis=0), self.shapes, self.scale.flat[0])

    @property
    def decay_rate(self) -> Array:
        return 1 / self.scale


def _unit_quantiles(weights: Array, shapes: Array, target: Array, start: Array, highest: float) -> Array:
    """For each row of weights, the z up to `highest` at which the unit-scale mixture has the log survival `target`.

    Each step is z + (log S(z) - target) S(z) / f(z), or a bisection if that would leave the bracket. SciPy's
    `elementwise.find_root` cannot use the density or the close start, and doubles the time to price a posterior.
    """
    z = start.copy()
    low = np.zeros(len(z))
    high = np.full(len(z), highest)
    rows = np.arange(len(z))  # those that still move
    for _ in range(100):
        law = ErlangMixture(weights[rows], shapes, 1.0)
        point = z[rows]
        logsf = law.logsf(point)
        gap = logsf - target[rows]
        low[rows] = np.where(gap > 0, point, low[rows])
        high[rows] = np.where(gap > 0, high[rows], point)
        newton = point + gap * np.exp(logsf - law.logpdf(point))
        inside = (newton >= low[rows]) & (newton <= high[rows])
        z[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
        # Newton's error is the square of its last step, and a bisection's is the step itself.
        rows = rows[np.abs(z[rows] - point) > np.where(inside, 1e-7, 1e-14) * point]
        if not len(rows):
            break
    return z


@ignore_float_errors
def log_erlang_density(shapes: Array, z: Array) -> Array:
    """The log-density of unit-scale Erlang laws."""
    return special.xlogy(shapes - 1, z) - z - special.gammaln(shapes)


def _excess(shapes: Array, z: Array, order: int) -> Array:
    """E[Z^order - z^order; Z > z] for unit-scale Erlang laws, from Q(k + 1, z) = Q(k, z) + z^k exp(-z) / k!."""
    survival = special.gammaincc(shapes, z)
    edge = z * np.exp(log_erlang_density(shapes, z))
    if order == 1:
        return np.maximum((shapes - z) * survival + edge, 0)
    return np.maximum((shapes * (shapes + 1) - z**2) * survival + (shapes + 1 + z) * edge, 0)


@lru_cache(maxsize=12)
def _tables(given: tuple[float, ...], order: int) -> tuple[Array, Array]:
    """Each component's survival (order 0) or `_excess` on the grid of sqrt(z), and its slope for one step."""
    shapes = np.array(given)[:, None]
    roots = np.arange(0, np.sqrt(shapes.max()) + 9, _STEP)
    z = roots**2
    survival = special.gammaincc(shapes, z)
    if order == 0:
        return survival, -2 * _STEP * roots * np.exp(log_erlang_density(shapes, z))
    return _excess(shapes, z, order), -2 * _STEP * roots * order * z ** (order - 1) * survival
