"""The classical two-parameter loss distributions."""

from abc import abstractmethod

import numpy as np
from scipy import special

from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, default, frozen_class
from bayesrisk.laws.special import gamma_mass, log_gamma_survival, normal_density, normal_mass


@frozen_class
class PartialMomentLaw(Law):
    """A law whose survival integral follows from a partial moment.

    By parts, the integral of k x^(k-1) S(x) from a to b is E[X^k; a < X <= b] + b^k S(b) - a^k S(a).
    """

    @abstractmethod
    def _partial_moment(self, lower: Array, upper: Array, order: int) -> Array: ...

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        def edge(x: Array) -> Array:
            return np.where(np.isinf(x), 0.0, x**order * self.sf(x))

        lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
        total = self._partial_moment(lower, upper, order) + edge(upper) - edge(lower)
        return np.where(upper > lower, np.maximum(total, 0), 0.0)


@frozen_class
class LogNormal(PartialMomentLaw):
    """The lognormal law: log X is normal.

    Parameters
    ----------
    mu, sigma : array_like
        The mean (in log money) and the positive standard deviation of log X.

    Examples
    --------
    >>> round(float(LogNormal(mu=0, sigma=1).mean()), 4)
    1.6487
    """

    mu: Numbers
    sigma: Numbers
    _positive = ("sigma",)

    def _score(self, x: Param) -> Array:
        return (np.log(np.maximum(x, 0)) - self.mu) / self.sigma

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        density = -0.5 * self._score(x) ** 2 - np.log(x * self.sigma * np.sqrt(2 * np.pi))
        return np.where(np.greater(x, 0), density, -np.inf)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return special.log_ndtr(-self._score(x))

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        return np.exp(self.mu - self.sigma * special.ndtri(probability))

    def _partial_moment(self, lower: Array, upper: Array, order: int) -> Array:
        """exp(k mu + (k sigma)^2 / 2) times the interval's mass once mu has moved up by k sigma^2."""
        tilt = order * self.sigma
        mass = normal_mass(self._score(lower) - tilt, self._score(upper) - tilt)
        return np.exp(order * self.mu + tilt**2 / 2 + np.log(mass))


@frozen_class
class Gamma(PartialMomentLaw):
    """The gamma law, with density x^(shape-1) exp(-x / scale) / (Gamma(shape) scale^shape).

    Parameters
    ----------
    shape, scale : array_like
        Both positive. The shape is a pure number, and the scale is in money.

    Examples
    --------
    >>> float(Gamma(shape=2, scale=3).mean())
    6.0
    """

    shape: Numbers
    scale: Numbers
    _positive = ("shape", "scale")

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        z = x / self.scale
        density = special.xlogy(self.shape - 1, z) - z - special.gammaln(self.shape) - np.log(self.scale)
        return np.where(z >= 0, density, -np.inf)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return log_gamma_survival(self.shape, np.maximum(x, 0) / self.scale)

    def isf(self, probability: Param) -> Array:
        return self.scale * special.gammainccinv(self.shape, probability)

    def _partial_moment(self, lower: Array, upper: Array, order: int) -> Array:
        """scale^k Gamma(shape + k) / Gamma(shape) times the interval's mass under the shape + k."""
        mass = gamma_mass(self.shape + order, lower / self.scale, upper / self.scale)
        return self.scale**order * special.poch(self.shape, order) * mass

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        return rng.gamma(self.shape, self.scale, size + self.batch_shape)

    @property
    def decay_rate(self) -> Array:
        return 1 / self.scale


@frozen_class
class LogGamma(PartialMomentLaw):
    """The log-gamma law: log(X / origin) is gamma.

    Parameters
    ----------
    shape, scale : array_like
        Those of the gamma law: positive, pure numbers. Moments of order 1 / scale and above are infinite.
    origin : array_like
        The smallest loss: positive, in money.

    Examples
    --------
    >>> round(float(LogGamma(shape=2, scale=0.5).mean()), 9)
    4.0
    """

    shape: Numbers
    scale: Numbers
    origin: Numbers = default(1.0)
    _positive = ("shape", "scale", "origin")

    def _log(self, x: Param) -> Array:
        return np.log(np.maximum(x / self.origin, 1))

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        return np.where(x > self.origin, Gamma(self.shape, self.scale).logpdf(self._log(x)) - np.log(x), -np.inf)

    def logsf(self, x: Param) -> Array:
        return log_gamma_survival(self.shape, self._log(x) / self.scale)

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        return self.origin * np.exp(Gamma(self.shape, self.scale).isf(probability))

    def _partial_moment(self, lower: Array, upper: Array, order: int) -> Array:
        """origin^k (rate scale)^-shape times the mass of a gamma law with rate = 1 / scale - k, between the logs.

        Where that rate is near zero or negative, the integral is written with Kummer's function instead.
        """
        shape = self.shape
        rate = 1 / self.scale - order
        start, end = self._log(lower), self._log(upper)
        moment = (rate * self.scale) ** -shape * gamma_mass(shape, rate * start, rate * end)
        if (rate < 1e-3).any():

            def from_origin(t: Array) -> Array:
                growth = special.hyp1f1(shape, shape + 1, np.where(np.isinf(t), 0, -np.minimum(rate, 1) * t))
                return np.exp(shape * np.log(t / self.scale) - special.gammaln(shape + 1)) * growth

            by_series = (rate <= 0) | ((rate < 1e-3) & np.isfinite(end))
            moment = np.where(by_series, from_origin(end) - from_origin(start), moment)
        return self.origin**order * moment

    @property
    def tail_index(self) -> Array:
        return 1 / self.scale


@frozen_class
class Weibull(Law):
    """The Weibull law: P(X > x) = exp(-(x / scale)^shape).

    Parameters
    ----------
    shape, scale : array_like
        Both positive. The shape is a pure number, and the scale is in money.

    Examples
    --------
    >>> float(Weibull(shape=1, scale=1).logsf(900))
    -900.0
    """

    shape: Numbers
    scale: Numbers
    _positive = ("shape", "scale")

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        density = np.log(self.shape / self.scale) + special.xlogy(self.shape - 1, x / self.scale) + self.logsf(x)
        return np.where(np.greater_equal(x, 0), density, -np.inf)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return -((np.maximum(x, 0) / self.scale) ** self.shape)

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        return self.scale * np.abs(np.log(probability)) ** (1 / self.shape)

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        # scale^k Gamma(1 + k / shape) times the mass of a gamma law of shape k / shape between the two hazards.
        power = order / self.shape
        mass = gamma_mass(power, -self.logsf(lower), -self.logsf(upper))
        return np.exp(order * np.log(self.scale) + special.gammaln(1 + power) + np.log(np.maximum(mass, 0)))

    @property
    def decay_rate(self) -> Array:
        return np.select([self.shape < 1, self.shape > 1], [0.0, np.inf], 1 / self.scale)


@frozen_class
class LogLogistic(Law):
    """The log-logistic law: P(X > x) = 1 / (1 + (x / scale)^shape).

    Parameters
    ----------
    shape, scale : array_like
        Both positive. The shape is the tail index, and the scale is the median, in money.

    Examples
    --------
    >>> float(LogLogistic(shape=2, scale=5).quantile(0.5))
    5.0
    """

    shape: Numbers
    scale: Numbers
    _positive = ("shape", "scale")

    def _log_odds(self, x: Param) -> Array:
        return self.shape * np.log(np.maximum(x, 0) / self.scale)

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        density = np.log(self.shape / x) + self._log_odds(x) + 2 * self.logsf(x)
        return np.where(np.greater(x, 0), density, -np.inf)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return -np.logaddexp(0, self._log_odds(x))

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        return self.scale * np.exp(-special.logit(probability) / self.shape)

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        # With w = (x / scale)^shape this is power * scale^order * the integral of w^(power-1) / (1 + w).
        # Substituting 1 / w above the median leaves two rapidly converging series.
        power = order / self.shape
        start, end = self._log_odds(lower), self._log_odds(upper)
        below = _odds_integral(power, np.minimum(start, 0), np.minimum(end, 0))
        above = _odds_integral(1 - power, -np.maximum(end, 0), -np.maximum(start, 0))
        return np.where(np.greater(upper, lower), power * self.scale**order * (below + above), 0.0)

    @property
    def tail_index(self) -> Array:
        return self.shape


# 1 / (1 + w) on [0, 1] as a polynomial, to 1e-12.
_RECIPROCAL = (
    np.polynomial.Chebyshev.interpolate(lambda w: 1 / (1 + w), 15, domain=[0, 1])
    .convert(kind=np.polynomial.Polynomial)
    .coef
)


def _odds_integral(power: Array, log_start: Array, log_end: Array) -> Array:
    """The integral of w^(power-1) / (1 + w) between two points of [0, 1], given their logs."""
    width = np.fmax(log_end - log_start, 0)
    total = np.zeros(())
    for degree, coefficient in enumerate(_RECIPROCAL):
        exponent = np.where(power + degree == 0, -1e-100, power + degree)
        total = total - coefficient * np.exp(exponent * log_end) * np.expm1(-exponent * width) / exponent
    return np.where(np.isinf(width) & (power <= 0), np.inf, np.where(width > 0, total, 0.0))


@frozen_class
class Normal(Law):
    """The normal law. Its negative values are gains, which layers ignore.

    Parameters
    ----------
    mu, sigma : array_like
        The mean and the positive standard deviation, in money.

    Examples
    --------
    >>> round(float(Normal(mu=150, sigma=100).survival_integral(100, 250)), 3)
    61.448
    """

    mu: Numbers
    sigma: Numbers
    _positive = ("sigma",)

    def logpdf(self, x: Param) -> Array:
        return -0.5 * ((x - self.mu) / self.sigma) ** 2 - np.log(self.sigma * np.sqrt(2 * np.pi))

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return special.log_ndtr((self.mu - x) / self.sigma)

    def isf(self, probability: Param) -> Array:
        return self.mu - self.sigma * special.ndtri(probability)

    @ignore_float_errors
    def _beyond(self, x: Param, order: int) -> Array:
        """The integral of k t^(k-1) P(X > t) from x upwards."""
        z = (x - self.mu) / self.sigma
        tail = special.ndtr(-z)
        density = normal_density(z)
        value = self.sigma * (density - z * tail)
        if order == 2:
            value = self.sigma**2 * ((1 + z**2) * tail - z * density) + 2 * x * value
        return np.where(z == np.inf, 0.0, value)

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return self._beyond(lower, order) - self._beyond(upper, order)

    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        return (self.mu if order == 1 else self.mu**2 + self.sigma**2) - self._beyond(limit, order)

    def variance(self) -> Array:
        return np.broadcast_to(self.sigma**2, self.batch_shape)

    @property
    def decay_rate(self) -> Array:
        return np.asarray(np.inf)
