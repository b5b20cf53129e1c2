"""A normal outcome whose mean depends on which of several equally likely seasons comes."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.special import normal_density

_MOST_STEPS = 200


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

    def _scores(self, x: Param) -> Array:
        return (np.asarray(x, dtype=float)[..., None] - self.mu) / self.sigma

    def logpdf(self, x: Param) -> Array:
        logs = -0.5 * self._scores(x) ** 2 - np.log(self.sigma * np.sqrt(2 * np.pi))
        return special.logsumexp(logs, axis=-1) - np.log(logs.shape[-1])

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        scores = self._scores(x)
        logs = np.asarray(np.log(special.ndtr(-scores).mean(axis=-1)))
        if (far := logs < -600).any():
            logs[far] = special.logsumexp(special.log_ndtr(-scores[far]), axis=-1) - np.log(scores.shape[-1])
        return logs

    def isf(self, probability: Param) -> Array:
        if np.ndim(probability):
            return self._solve(probability)
        if (key := ("isf", float(probability))) not in self._known:
            self._known[key] = self._solve(probability)
        return self._known[key].copy()

    @ignore_float_errors
    def _solve(self, probability: Param) -> Array:
        """Newton's method on the probit of the tail, which is nearly straight, kept inside a shrinking bracket."""
        target = special.ndtri(np.asarray(probability, dtype=float))
        side = np.where(target > 0, -1.0, 1.0)  # work in the smaller tail
        each = self.mu - self.sigma * target[..., None]
        low, high, close = each.min(axis=-1), each.max(axis=-1), 1e-7 * self.sigma.min(axis=-1)
        x = np.clip(self.mu.mean(axis=-1) - np.sqrt(self.variance()) * target, low, high)
        for _ in range(_MOST_STEPS):
            scores = self._scores(x)
            probit = side * special.ndtri(special.ndtr(-side[..., None] * scores).mean(axis=-1))
            low, high = np.where(probit > target, x, low), np.where(probit > target, high, x)
            slope = (normal_density(scores) / self.sigma).mean(axis=-1) / normal_density(probit)
            newton = x + (probit - target) / slope
            trusted = ((newton > low) & (newton < high)) | (np.abs(newton - x) <= close)
            x, before = np.where(trusted, newton, (low + high) / 2), x
            if not (np.abs(x - before) > close).any():
                break
        return np.asarray(x)

    @ignore_float_errors
    def _beyond(self, x: Param) -> tuple[Array, Array]:
        """The integrals of P(X > t) and of 2 t P(X > t), from x upwards."""
        key = None if np.ndim(x) else float(x)
        if key in self._known:
            return self._known[key]
        x = np.asarray(x, dtype=float)
        z = self._scores(x)
        tail = special.ndtr(-z)
        excess = normal_density(z) - z * tail
        first = (self.sigma * excess).mean(axis=-1)
        second = (self.sigma**2 * (tail - z * excess)).mean(axis=-1) + 2 * x * first
        result = np.where(x == np.inf, 0.0, first), np.where(x == np.inf, 0.0, second)
        if key is not None:
            self._known[key] = result
        return result

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return self._beyond(lower)[order - 1] - self._beyond(upper)[order - 1]

    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        whole = self.mu if order == 1 else self.mu**2 + self.sigma**2
        return whole.mean(axis=-1) - self._beyond(limit)[order - 1]

    def variance(self) -> Array:
        return self.mu.var(axis=-1) + (self.sigma**2).mean(axis=-1)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        shape = size + self.batch_shape
        mu, sigma = (np.broadcast_to(a, (*shape, a.shape[-1])) for a in np.broadcast_arrays(self.mu, self.sigma))
        season = rng.integers(mu.shape[-1], size=(*shape, 1))
        return rng.normal(np.take_along_axis(mu, season, -1), np.take_along_axis(sigma, season, -1))[..., 0]

    def pooled(self) -> "SeasonalNormal":
        return SeasonalNormal(*(part.ravel() for part in np.broadcast_arrays(self.mu, self.sigma)))

    @property
    def decay_rate(self) -> Array:
        return np.asarray(np.inf)


def loss_cost(yields: SeasonalNormal, guarantee: Param, cap: float = 1.0) -> Law:
    """The law of min(max(guarantee - yield, 0) / guarantee, cap): the indemnity per unit of liability.

    A layer's first two moments are Zhu's eq. 3.18 and 3.22, averaged over the seasons. The cap of one treats a
    negative yield, which a normal law allows, as a total loss.

    >>> law = loss_cost(SeasonalNormal([1.0], [0.25]), guarantee=0.85)
    >>> round(float(law.survival_integral(0.1, 0.3)), 6)
    0.020915
    """
    guarantee = np.asarray(guarantee, dtype=float)[..., None]
    return Payout(((0.0, cap, 1.0),)).of(SeasonalNormal(1 - yields.mu / guarantee, yields.sigma / guarantee))
