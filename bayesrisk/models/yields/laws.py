"""A normal outcome whose mean depends on which of several equally likely seasons comes."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, default, frozen_class
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.special import normal_density

_MOST_STEPS = 200


def _in_random_season(
    rng: np.random.Generator, shape: tuple[int, ...], weight: Array, *parameters: Param
) -> list[Array]:
    """Draw a season for each place in `shape`, by its weight, and give the parameters' values in it."""
    seasons = max(parameter.shape[-1] for parameter in (weight, *parameters))
    rows = np.broadcast_to(weight, (*weight.shape[:-1], seasons))
    # Each row of chances adds up to one, so row i's seasons lie between i and i + 1 of their running total.
    row = np.arange(rows.size // seasons).reshape(*rows.shape[:-1], 1)
    place = np.searchsorted(np.cumsum(rows / seasons), row + rng.random((*shape, 1)))
    season = np.clip(place - row * seasons, 0, seasons - 1)
    by_season = (np.broadcast_to(parameter, (*shape, seasons)) for parameter in parameters)
    return [np.take_along_axis(values, season, -1)[..., 0] for values in by_season]


@frozen_class
class SeasonalNormal(Law):
    """The equal mixture of Normal(mu, sigma) along the last axis of both. Layers ignore its gains.

    >>> float(SeasonalNormal(mu=[10, 30], sigma=[1]).quantile(0.75).round(6))
    30.0
    """

    mu: Numbers
    sigma: Numbers
    _positive = ("sigma",)
    _trailing = {"mu": 1, "sigma": 1}  # noqa: RUF012

    @cached_property
    def _known(self) -> dict[Any, Any]:
        """Results at scalar arguments: the measures of a cover ask for the same few again and again."""
        return {}

    def _average(self, by_season: Array) -> Array:
        return by_season.mean(axis=-1)

    def _scores(self, x: Param) -> Array:
        return (np.asarray(x, dtype=float)[..., None] - self.mu) / self.sigma

    def _tail_and_density(self, x: Array, side: Array) -> tuple[Array, Array]:
        """The chance of lying above x, or below it where `side` is -1, and the density there."""
        scores = self._scores(x)
        tail = special.ndtr(-side[..., None] * scores).mean(axis=-1)
        density = (normal_density(scores) / self.sigma).mean(axis=-1)
        return tail, density

    def _bracket(self, target: Array) -> tuple[Array, Array]:
        """Where the quantile with this normal score of being exceeded must lie."""
        by_season = self.mu - self.sigma * target[..., None]
        return by_season.min(axis=-1), by_season.max(axis=-1)

    def falling(self, start: Param, unit: Param) -> "SeasonalNormal":
        """The law of start - X / unit."""
        return SeasonalNormal(start - self.mu / unit, self.sigma / unit)

    def logpdf(self, x: Param) -> Array:
        logs = -0.5 * self._scores(x) ** 2 - np.log(self.sigma * np.sqrt(2 * np.pi))
        return special.logsumexp(logs, axis=-1) - np.log(logs.shape[-1])

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        scores = self._scores(x)
        logs = np.asarray(np.log(special.ndtr(-scores).mean(axis=-1)))
        far = logs < -600
        if far.any():
            logs[far] = special.logsumexp(special.log_ndtr(-scores[far]), axis=-1) - np.log(scores.shape[-1])
        return logs

    def isf(self, probability: Param) -> Array:
        if np.ndim(probability):
            return self._solve(probability)
        key = ("isf", float(probability))
        if key not in self._known:
            self._known[key] = self._solve(probability)
        return self._known[key].copy()

    @ignore_float_errors
    def _solve(self, probability: Param) -> Array:
        """Newton's method on the probit of the tail, which is nearly straight, kept inside a shrinking bracket.

        Every quantile of every region comes through here. SciPy's `elementwise.find_root` cannot use the density,
        and takes about twice as long over a posterior's draws and five times as long for a twin.
        """
        target = special.ndtri(np.asarray(probability, dtype=float))
        side = np.where(target > 0, -1.0, 1.0)  # work in the smaller tail
        low, high = self._bracket(target)
        close = 1e-7 * self.sigma.min(axis=-1)
        x = np.clip(self._average(self.mu) - np.sqrt(self.variance()) * target, low, high)
        for _ in range(_MOST_STEPS):
            tail, density = self._tail_and_density(x, side)
            probit = side * special.ndtri(tail)
            low = np.where(probit > target, x, low)
            high = np.where(probit > target, high, x)
            slope = density / normal_density(probit)
            newton = x + (probit - target) / slope
            trusted = ((newton > low) & (newton < high)) | (np.abs(newton - x) <= close)
            before = x
            x = np.where(trusted, newton, (low + high) / 2)
            if not (np.abs(x - before) > close).any():
                break
        return np.asarray(x)

    def _excess(self, x: Array) -> tuple[Array, Array]:
        """Each season's first two moments of max(X - x, 0)."""
        z = self._scores(x)
        tail = special.ndtr(-z)
        excess = normal_density(z) - z * tail
        return self.sigma * excess, self.sigma**2 * (tail - z * excess)

    @ignore_float_errors
    def _beyond(self, x: Param) -> tuple[Array, Array]:
        """The integrals of P(X > t) and of 2 t P(X > t), from x upwards."""
        key = None if np.ndim(x) else float(x)
        if key in self._known:
            return self._known[key]
        x = np.asarray(x, dtype=float)
        first, second = map(self._average, self._excess(x))
        second = second + 2 * x * first
        result = np.where(x == np.inf, 0.0, first), np.where(x == np.inf, 0.0, second)
        if key is not None:
            self._known[key] = result
        return result

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return self._beyond(lower)[order - 1] - self._beyond(upper)[order - 1]

    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        mean = self._average(self.mu)
        return (mean if order == 1 else self.variance() + mean**2) - self._beyond(limit)[order - 1]

    def variance(self) -> Array:
        return self._average((self.mu - self._average(self.mu)[..., None]) ** 2 + self.sigma**2)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        mu, sigma = _in_random_season(rng, size + self.batch_shape, np.ones(1), self.mu, self.sigma)
        return rng.normal(mu, sigma)

    def pooled(self) -> "SeasonalNormal":
        return SeasonalNormal(*(part.ravel() for part in np.broadcast_arrays(self.mu, self.sigma)))

    @property
    def decay_rate(self) -> Array:
        return np.asarray(np.inf)


@frozen_class
class SeasonalSkewed(SeasonalNormal):
    """The same plus `tail` times a standard exponential variable less one. A negative `tail` skews it to the left.

    Adding tail * E to any law raises its survival function by tail times the sum's density, and all else follows.
    A season's `weight` is its chance times the number of seasons, and its `tail` may be zero.
    """

    tail: Numbers
    weight: Numbers = default((1.0,))

    _trailing = {"mu": 1, "sigma": 1, "tail": 1, "weight": 1}  # noqa: RUF012

    def _average(self, by_season: Array) -> Array:
        return (self.weight * by_season).mean(axis=-1)

    def _scores(self, x: Param) -> Array:
        return super()._scores(x) + self.tail / self.sigma

    @ignore_float_errors
    def _densities(self, x: Param) -> Array:
        z = self._scores(x)
        ratio = self.sigma / self.tail
        logs = ratio * (ratio / 2 - z) + special.log_ndtr(np.sign(ratio) * (z - ratio))
        return np.where(self.tail == 0, normal_density(z) / self.sigma, np.nan_to_num(np.exp(logs)) / np.abs(self.tail))

    def _tail_and_density(self, x: Array, side: Array) -> tuple[Array, Array]:
        densities = self._densities(x)
        tails = special.ndtr(-side[..., None] * self._scores(x)) + side[..., None] * self.tail * densities
        return np.clip(self._average(tails), 0, 1), self._average(densities)

    def _bracket(self, target: Array) -> tuple[Array, Array]:
        low, high = super()._bracket(target)
        reach = np.abs(self.tail).max(axis=-1) * (np.nan_to_num(target**2, posinf=0) + 5)
        return low - reach, high + reach

    def falling(self, start: Param, unit: Param) -> SeasonalNormal:
        return SeasonalSkewed(start - self.mu / unit, self.sigma / unit, -self.tail / unit, self.weight)

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        return np.log(self._average(self._densities(x)))

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return np.log(self._tail_and_density(x, np.ones(()))[0])

    def _excess(self, x: Array) -> tuple[Array, Array]:
        first, second = super()._excess(x)
        first = first + self.tail * (special.ndtr(-self._scores(x)) + self.tail * self._densities(x))
        return first, second + 2 * self.tail * first

    def variance(self) -> Array:
        return super().variance() + self._average(self.tail**2)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        shape = size + self.batch_shape
        mu, sigma, tail = _in_random_season(rng, shape, self.weight, self.mu, self.sigma, self.tail)
        return rng.normal(mu, sigma) + tail * (rng.standard_exponential(shape) - 1)

    def pooled(self) -> SeasonalNormal:
        parts = np.broadcast_arrays(self.mu, self.sigma, self.tail, self.weight)
        return SeasonalSkewed(*(part.ravel() for part in parts))

    @property
    @ignore_float_errors
    def decay_rate(self) -> Array:
        return 1 / np.abs(np.maximum(self.tail.max(axis=-1), 0))


def loss_cost(yields: SeasonalNormal, guarantee: Param, cap: float = 1.0) -> Law:
    """The law of min(max(guarantee - yield, 0) / guarantee, cap): the indemnity per unit of liability.

    A layer's first two moments are Zhu's eq. 3.18 and 3.22, averaged over the seasons. The cap of one treats a
    negative yield, which a normal law allows, as a total loss.

    >>> law = loss_cost(SeasonalNormal([1.0], [0.25]), guarantee=0.85)
    >>> round(float(law.survival_integral(0.1, 0.3)), 6)
    0.020915
    """
    guarantee = np.asarray(guarantee, dtype=float)[..., None]
    return Payout(((0.0, cap, 1.0),)).of(yields.falling(1, guarantee))
