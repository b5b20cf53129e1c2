"""Laws of a loss per unit of exposure: a power of a normal variable, and a beta law."""

from functools import cached_property

import numpy as np
from scipy import optimize, special

from bayesrisk.laws.base import Law, Pooled, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, default, frozen_class
from bayesrisk.laws.continuous import Normal, PartialMomentLaw
from bayesrisk.laws.special import normal_density

_MOST_STEPS = 50


@frozen_class
class RootNormal(Law):
    """X = max(Y, 0)^power for a normal Y, whose `mu` and `sigma` are in the unit of X^(1 / power).

    The cube is close to a gamma law, and has an atom at zero. Unlike a gamma law, it stays in its
    family when a normal shock is added to Y.

    >>> round(float(RootNormal(mu=0.5, sigma=0.1).mean()), 6)
    0.14
    """

    mu: Numbers
    sigma: Numbers
    power: int = 3
    _positive = ("sigma",)
    _static = ("power",)

    @classmethod
    def with_moments(cls, mean: Array, variance: Array, power: int) -> "RootNormal":
        """The law with this mean and variance."""
        spreads = np.geomspace(1e-4, 10, 400)  # of the root, relative to its mean
        standard = cls(1.0, spreads, power)
        relative = standard.variance() / standard.mean() ** 2
        spread = np.exp(np.interp(np.log(variance / mean**2), np.log(relative), np.log(spreads)))
        root = (mean / cls(1.0, spread, power).mean()) ** (1 / power)
        return cls(root, root * spread, power)

    def _root(self, x: Param) -> Array:
        return np.maximum(x, 0) ** (1 / self.power)

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        root = self._root(x)
        slope = special.xlogy(self.power - 1, root) + np.log(self.power)
        density = Normal(self.mu, self.sigma).logpdf(root) - slope
        if np.all(np.greater(x, 0)):
            return density
        return np.select(
            [np.greater(x, 0), np.equal(x, 0)], [density, special.log_ndtr(-self.mu / self.sigma)], -np.inf
        )

    def logsf(self, x: Param) -> Array:
        return np.where(np.less(x, 0), 0.0, special.log_ndtr((self.mu - self._root(x)) / self.sigma))

    def root_sf(self, root: Param) -> Array:
        """The chance that the root exceeds this."""
        return special.ndtr((self.mu - root) / self.sigma)

    def root_isf(self, probability: Param) -> Array:
        """The root that is exceeded with this chance."""
        return self.mu - self.sigma * special.ndtri(probability)

    def isf(self, probability: Param) -> Array:
        return np.maximum(self.root_isf(probability), 0) ** self.power

    @ignore_float_errors
    def root_moments(self, highest: int, above: Param = 0.0) -> list[Array]:
        """M_n = E[Y^n; Y > above], for n = 0 to `highest`.

        By parts, M_n = mu M_(n-1) + (n - 1) sigma^2 M_(n-2) + sigma above^(n-1) phi((above - mu) / sigma).
        """
        score = (above - self.mu) / self.sigma
        tail = special.ndtr(-score)
        edge = self.sigma * normal_density(score)
        variance = self.sigma**2
        moments = [tail, self.mu * tail + edge]
        for n in range(2, highest + 1):
            edge = edge * above
            moments.append(self.mu * moments[-1] + (n - 1) * variance * moments[-2] + edge)
        return moments

    @ignore_float_errors
    def _beyond(self, x: Param, order: int) -> Array:
        """E[X^order - x^order; X > x]."""
        if np.all(np.isinf(x)):
            return np.zeros(np.shape(x))
        moments = self.root_moments(self.power * order, self._root(x))
        return np.where(np.isinf(x), 0.0, moments[-1] - np.maximum(x, 0) ** order * moments[0])

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return np.maximum(self._beyond(lower, order) - self._beyond(upper, order), np.zeros(self.batch_shape))

    def pooled(self) -> Law:
        return _PooledNormals(self.flatten()) if self.batch_shape else self

    @property
    def decay_rate(self) -> Array:
        if self.power == 2:
            return np.asarray(0.5 / self.sigma**2)
        return np.asarray(np.inf if self.power == 1 else 0.0)


@frozen_class
class RootMixture(Law):
    """A `RootNormal` whose root has the SD `wild_sigma` with chance `wild_share`, and otherwise the smaller `sigma`.

    >>> round(float(RootMixture(mu=0.5, sigma=0.05, wild_sigma=0.1, wild_share=0.2).mean()), 6)
    0.131
    """

    mu: Numbers
    sigma: Numbers
    wild_sigma: Numbers
    wild_share: Numbers
    power: int = 3
    _positive = ("sigma", "wild_sigma")
    _static = ("power",)

    @cached_property
    def _kinds(self) -> tuple[RootNormal, RootNormal]:
        return RootNormal(self.mu, self.sigma, self.power), RootNormal(self.mu, self.wild_sigma, self.power)

    def _average(self, usual: Array, wild: Array) -> Array:
        return usual + self.wild_share * (wild - usual)

    @ignore_float_errors
    def _log_average(self, usual: Array, wild: Array) -> Array:
        return np.logaddexp(np.log1p(-self.wild_share) + usual, np.log(self.wild_share) + wild)

    def logpdf(self, x: Param) -> Array:
        return self._log_average(*(law.logpdf(x) for law in self._kinds))

    def logsf(self, x: Param) -> Array:
        return np.minimum(self._log_average(*(law.logsf(x) for law in self._kinds)), 0)

    def root_sf(self, root: Param) -> Array:
        """The chance that the root exceeds this."""
        return self._average(*(law.root_sf(root) for law in self._kinds))

    @ignore_float_errors
    def root_isf(self, probability: Param) -> Array:
        """The root is symmetric, and its survival convex above the middle, so Newton's steps from below never pass."""
        tail = np.minimum(probability, 1 - np.asarray(probability))
        inner = np.maximum(tail, 1e-300)
        alone = -self.wild_sigma * special.ndtri(np.minimum(inner / self.wild_share, 0.5))
        gap = np.maximum(-self.sigma * special.ndtri(inner), alone)
        for _ in range(_MOST_STEPS):
            scores = gap / self.sigma, gap / self.wild_sigma
            survival = self._average(*(special.ndtr(-score) for score in scores))
            density = self._average(normal_density(scores[0]) / self.sigma, normal_density(scores[1]) / self.wild_sigma)
            step = (survival - inner) / density
            gap = gap + step
            if not (np.abs(step) > 1e-7 * self.sigma).any():
                break
        return self.mu + np.sign(0.5 - np.asarray(probability)) * np.where(tail > 0, gap, np.inf)

    def isf(self, probability: Param) -> Array:
        return np.maximum(self.root_isf(probability), 0) ** self.power

    def root_moments(self, highest: int) -> list[Array]:
        """E[Y^n; Y > 0] of the root Y, for n = 0 to `highest`."""
        return list(map(self._average, *(law.root_moments(highest) for law in self._kinds)))

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return self._average(*(law.survival_integral(lower, upper, order) for law in self._kinds))

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        sigma = np.where(rng.random(size + self.batch_shape) < self.wild_share, self.wild_sigma, self.sigma)
        return np.maximum(rng.normal(self.mu, sigma), 0) ** self.power

    def pooled(self) -> Law:
        return _PooledNormals(self.flatten()) if self.batch_shape else self

    @property
    def decay_rate(self) -> Array:
        return self._kinds[1].decay_rate


@frozen_class
class Lowered(Law):
    """X + `minimum`, where X follows a `law` on the positive numbers and the minimum is negative."""

    law: Law
    minimum: Numbers

    def _raised(self, x: Param) -> Array:
        return np.asarray(x) - self.minimum

    def logpdf(self, x: Param) -> Array:
        return self.law.logpdf(self._raised(x))

    def logsf(self, x: Param) -> Array:
        return self.law.logsf(self._raised(x))

    def isf(self, probability: Param) -> Array:
        return self.law.isf(probability) + self.minimum

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        certain = np.minimum(upper, self.minimum) ** order - np.minimum(lower, self.minimum) ** order
        start, end = np.maximum(self._raised(lower), 0), np.maximum(self._raised(upper), 0)
        first = self.law.survival_integral(start, end)
        return certain + (first if order == 1 else self.law.survival_integral(start, end, 2) + 2 * self.minimum * first)

    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        lowest = np.minimum(limit, self.minimum)
        return lowest**order + self.survival_integral(lowest, limit, order)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        return self.law.sample(rng, size) + self.minimum

    def pooled(self) -> Law:
        return super().pooled() if self.minimum.ndim else Lowered(self.law.pooled(), self.minimum)

    @property
    def decay_rate(self) -> Array:
        return self.law.decay_rate


def lowered(law: Law, minimum: Param) -> Law:
    """The law of X + minimum."""
    return Lowered(law, minimum) if np.any(minimum) else law


class NormalRatio(Normal):
    """`Normal`, with a predictive quantile quick enough for thousands of groups."""

    def pooled(self) -> Law:
        return _PooledNormals(self.flatten()) if self.batch_shape else self


@frozen_class
class _PooledNormals(Pooled):
    """A mixture of normal laws, or of their powers. Its CDF is smooth, so a quantile needs no bisection."""

    draws: NormalRatio | RootNormal | RootMixture

    @cached_property
    def _quantiles(self) -> dict[float, Array]:
        return {}

    def _normal_quantile(self, probability: float) -> float:
        """The y that the mixture of the normal laws exceeds with this probability."""
        draws = self.draws
        roots = RootNormal(draws.mu, draws.sigma) if isinstance(draws, NormalRatio) else draws
        score = special.ndtri(probability)

        def gap(y: float) -> float:  # in normal scores, where it is nearly straight
            survival = roots.root_sf(y).mean()
            return special.ndtri(np.clip(survival, 1e-300, 1 - 1e-16)) - score

        quantiles = roots.root_isf(probability)
        margin = roots.sigma.min()
        return optimize.brentq(gap, quantiles.min() - margin, quantiles.max() + margin, xtol=1e-12 * margin)

    def isf(self, probability: Param) -> Array:
        if np.ndim(probability) or not 1e-12 < probability < 1 - 1e-12:
            return super().isf(probability)
        key = float(probability)
        if key not in self._quantiles:
            root = self._normal_quantile(key)
            if not isinstance(self.draws, NormalRatio):
                root = max(root, 0.0) ** self.draws.power
            self._quantiles[key] = np.asarray(root)
        return self._quantiles[key]


@frozen_class
class Beta(PartialMomentLaw):
    """The beta law: u = X / upper has density proportional to u^(alpha-1) (1 - u)^(beta-1) between 0 and 1.

    Parameters
    ----------
    alpha, beta : array_like
        Positive, pure numbers.
    upper : array_like
        The largest loss, in money; 1 for a ratio.

    Examples
    --------
    >>> round(float(Beta(alpha=2, beta=18).mean()), 9)
    0.1
    """

    alpha: Numbers
    beta: Numbers
    upper: Numbers = default(1.0)
    _positive = ("alpha", "beta", "upper")

    def _share(self, x: Param) -> Array:
        return np.clip(x / self.upper, 0, 1)

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        share = self._share(x)
        kernel = special.xlogy(self.alpha - 1, share) + special.xlog1py(self.beta - 1, -share)
        density = kernel - special.betaln(self.alpha, self.beta) - np.log(self.upper)
        return np.where((x >= 0) & (x <= self.upper), density, -np.inf)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return np.log(special.betainc(self.beta, self.alpha, 1 - self._share(x)))

    def isf(self, probability: Param) -> Array:
        return self.upper * special.betainccinv(self.alpha, self.beta, probability)

    def _partial_moment(self, lower: Array, upper: Array, order: int) -> Array:
        """E[X^k] times the interval's mass under the shape alpha + k."""
        start, end = (special.betainc(self.beta, self.alpha + order, 1 - self._share(x)) for x in (lower, upper))
        whole = special.poch(self.alpha, order) / special.poch(self.alpha + self.beta, order)
        return self.upper**order * whole * (start - end)

    @property
    def decay_rate(self) -> Array:
        return np.asarray(np.inf)


@frozen_class
class Rescaled(Law):
    """factor * X, where X follows `law` and the factor may differ from draw to draw."""

    law: Law
    factor: Numbers
    _positive = ("factor",)

    def logpdf(self, x: Param) -> Array:
        return self.law.logpdf(x / self.factor) - np.log(self.factor)

    def logsf(self, x: Param) -> Array:
        return self.law.logsf(x / self.factor)

    def isf(self, probability: Param) -> Array:
        return self.factor * self.law.isf(probability)

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return self.factor**order * self.law.survival_integral(lower / self.factor, upper / self.factor, order)

    @property
    def tail_index(self) -> Array:
        return self.law.tail_index

    @property
    def decay_rate(self) -> Array:
        return self.law.decay_rate / self.factor
