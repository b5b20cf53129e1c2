"""Counts as a rounded-down squared normal, N = floor(max(Z, 0)^2), and a year's total as N times an average loss.

The square root steadies a count's variance, so any model of a normal series becomes a model of counts. With a
standard deviation of 0.5 the law is close to Poisson; it can be wider or narrower.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from bayesrisk.laws.base import Law, Pooled, ignore_float_errors
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.continuous import LogNormal
from bayesrisk.laws.discrete import Discrete
from bayesrisk.laws.special import log_difference, normal_mass

MOST_CELLS = 256
_REACH = 6.0  # standard deviations; the end cells take the 1e-9 that lies beyond


def log_normal_mass(lower: Param, upper: Param) -> Array:
    """log P(lower < Z <= upper) for a standard normal variable, accurate far into either tail."""
    flip = np.add(lower, upper) > 0  # subtract in the tail where the CDF is small
    near = np.where(flip, np.negative(lower), upper)
    far = np.where(flip, np.negative(upper), lower)
    return log_difference(special.log_ndtr(near), special.log_ndtr(far))


def rounded_counts(mean: Param, sd: Param) -> Discrete:
    """The law of floor(max(Z, 0)^2) for a normal Z. Where it spans over 256 counts, neighbours share a cell.

    >>> round(float(rounded_counts(1.0, 0.5).cdf(0)), 6)
    0.5
    """
    mean, sd = (part[..., None] for part in np.broadcast_arrays(mean, sd))
    low = np.floor(np.maximum(mean - _REACH * sd, 0) ** 2)
    high = np.floor(np.maximum(mean + _REACH * sd, 0) ** 2)
    stride = np.ceil((high - low + 1) / MOST_CELLS)
    cells = max(int(((high - low) // stride).max()) + 1, 2)
    starts = low + stride * np.arange(cells)
    edges = (np.sqrt(starts[..., 1:]) - mean) / sd
    outer = np.full_like(mean, np.inf, dtype=float)
    masses = normal_mass(np.concatenate([-outer, edges], axis=-1), np.concatenate([edges, outer], axis=-1))
    return Discrete(starts + (stride - 1) // 2, masses)


def averaged(
    mean: Param, variance: Param, event_share: Param, scarcity: Param, unit: Param = 1.0, maths: ModuleType = np
) -> tuple[Param, Param]:
    """The mean and variance of the log of an average loss, in a year with the typical count over `scarcity`.

    They are given for a year with the typical count, in multiples of `unit`. `event_share` of that variance comes from
    the separate events, and the rest from the year. The events' part is the lognormal law with the mean and variance of
    their average, so the expected average is the same at any count. `maths` is NumPy or PyTensor.

    >>> [round(float(moment), 3) for moment in averaged(0.0, 1.0, event_share=1.0, scarcity=1 / 4)]
    [0.321, 0.357]
    """
    added = maths.log1p((1 - scarcity) * maths.expm1(-event_share * variance * unit**2))
    return mean - added / (2 * unit), variance + added / unit**2


@dataclass(frozen=True, eq=False)
class CountTimesAverage(Law):
    """N X: a count times an independent, continuous average loss. Its mean is E[N] E[X].

    >>> from bayesrisk.laws import Gamma
    >>> float(CountTimesAverage(Discrete([0, 4]), Gamma(shape=1, scale=3)).mean())
    6.0
    """

    counts: Discrete
    average: Law

    def _average_of(self, count: Array) -> Law:
        return self.average

    def _cells(self) -> Iterator[tuple[Array, Array, Law]]:
        """(count, probability, average), one at a time so that memory does not grow. Zero weighs nothing."""
        for cell in range(self.counts.values.shape[-1]):
            count = self.counts.values[..., cell]
            weight = np.where(count > 0, self.counts.weights[..., cell], 0.0)
            count = np.maximum(count, 1.0)
            yield count, weight, self._average_of(count)

    def sf(self, x: Param) -> Array:
        above = sum(weight * average.sf(x / count) for count, weight, average in self._cells())
        return np.where(np.less(x, 0), 1.0, np.minimum(above, 1.0))

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return np.log(self.sf(x))

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        density = sum(weight / count * np.exp(law.logpdf(x / count)) for count, weight, law in self._cells())
        return np.where(np.equal(x, 0), self.counts.logpdf(0.0), np.log(density))

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        total = np.zeros(())
        for count, weight, average in self._cells():
            part = count**order * average.survival_integral(lower / count, upper / count, order)
            total = total + np.where(weight > 0, weight * part, 0.0)
        return total

    def mean(self) -> Array:
        return self.counts.mean() * self.average.mean()

    def _bracket(self, conditional: Array) -> tuple[Array, Array]:
        """Bounds on the loss exceeded with this probability, given that there is one."""
        low, high = np.array(np.inf), np.array(0.0)
        for count, _, average in self._cells():
            total = count * average.isf(np.fmin(conditional, 1.0))
            low, high = np.minimum(low, total), np.maximum(high, total)
        return low, high

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        flat = self.flatten()
        draws = np.arange(int(np.prod(self.batch_shape))).reshape(self.batch_shape)
        conditional = probability / self.counts.sf(0.0)
        return _solve(
            lambda x, draw: flat.take(draw).sf(x), probability, conditional, *self._bracket(conditional), draws
        )

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        shape = size + self.batch_shape
        counts = self.counts.isf(1 - rng.random(shape))
        return counts * self._average_of(np.maximum(counts, 1.0)).isf(1 - rng.random(shape))

    def pooled(self) -> Law:
        return _PooledProduct(self.flatten()) if self.batch_shape else self

    @property
    def tail_index(self) -> Array:
        return self.average.tail_index

    @property
    def decay_rate(self) -> Array:
        return self.average.decay_rate / np.maximum(self.counts.values[..., -1], 1)


@dataclass(frozen=True, eq=False)
class SumOfEvents(CountTimesAverage):
    """The same, where an average of more events varies less. `average` is that of the `typical` count."""

    average: LogNormal
    event_share: Array
    typical: float
    _static = ("typical",)

    def _average_of(self, count: Array) -> Law:
        mu, variance = averaged(self.average.mu, self.average.sigma**2, self.event_share, self.typical / count)
        return LogNormal(mu, np.sqrt(variance))


@dataclass(frozen=True, eq=False)
class _PooledProduct(Pooled):
    draws: CountTimesAverage

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        conditional = np.asarray(probability / self.draws.counts.sf(0.0).mean())
        low, high = self.draws._bracket(conditional[..., None])
        return _solve(lambda x, _: self.sf(x), probability, conditional, low.min(axis=-1), high.max(axis=-1), 0)


def _solve(
    sf: Callable[[Array, Array], Array], target: Param, conditional: Array, low: Array, high: Array, draws: Param
) -> Array:
    """Invert a survival function that is smooth above zero: a sixth of the evaluations that bisection takes."""
    inside = (conditional > 0) & (conditional < 1)
    ends = np.log(np.where(inside, low, 1.0)) - 1e-6, np.log(np.where(inside, high, 1.0)) + 1e-6
    root = elementwise.find_root(
        lambda log_x, target, draw: np.log(np.maximum(sf(np.exp(log_x), draw.astype(np.intp)), 1e-320) / target),
        ends,
        args=(np.where(inside, target, 0.5), draws),
        tolerances={"xatol": 1e-11},
    )
    return np.where(inside, np.exp(root.x), np.where(conditional < 1, high, 0.0))
