"""Generalised hyperbolic laws with mean 0 and variance 1, as innovations of a time series.

In the usual (lambda, alpha, beta, delta) form, `skew` is beta / alpha. A larger `steepness` is nearer normal:

    nig              lambda = -1/2    steepness = delta sqrt(alpha^2 - beta^2)
    hyperbolic       lambda = 1       steepness = delta sqrt(alpha^2 - beta^2)
    variance_gamma   delta = 0        steepness = lambda - 1/2, so the density is bounded
    student_t        alpha = 0        steepness = degrees of freedom - 2; no skew
    normal           the limit of them all, with neither parameter
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import integrate, special

from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.mcmc.tensor import Maths, numpy_maths
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array

PARAMETERS = {
    "nig": ("steepness", "skew"),
    "variance_gamma": ("steepness", "skew"),
    "hyperbolic": ("steepness", "skew"),
    "student_t": ("steepness",),
    "normal": (),
}
_LAMBDA = {"nig": -0.5, "hyperbolic": 1.0}
_STRETCHED = np.linspace(-7, 7, 4097)  # asinh(z): fine in the middle, and out to 548 standard deviations
_GRID = np.sinh(_STRETCHED)
_HALF_LOG_TWO_PI = float(np.log(2 * np.pi) / 2)


@ignore_float_errors
def log_bessel(order: Any, x: Any) -> Array:
    """log K(order, x), the modified Bessel function of the second kind."""
    if np.ndim(order) == 0 and abs(order) in (0.5, 1):  # ten times faster than the general routine
        return (np.log(special.k1e(x)) if abs(order) == 1 else np.log(np.pi / 2 / x) / 2) - x
    logs = np.log(special.kve(order, x)) - x
    if np.isposinf(logs).any():  # a high order at a small x, where the series' first two terms suffice
        series = special.gammaln(order) + order * np.log(2 / x) - np.log(2) - np.square(x) / (4 * order - 4)
        return np.where(np.isposinf(logs), series, logs)
    return logs


NUMPY = numpy_maths(log_bessel=log_bessel)


def _mixture(family: str, steepness: Any, skew: Any, maths: Maths) -> tuple[Any, Any, Any, Any]:
    """alpha, the mean, the standard deviation and the log normaliser of beta W + sqrt(W) N, before standardising.

    N is standard normal, and W is gamma or generalised inverse Gaussian. Here `mean` and `variance` are those of W.
    """
    xp = maths.array
    if family == "variance_gamma":
        alpha = 1 / xp.sqrt(1 - skew**2)
        mean = 2 * steepness + 1
        variance = 4 * steepness + 2
        constant = -np.log(np.pi) / 2 - maths.log_gamma(steepness + 0.5) - steepness * xp.log(2 * alpha)
    else:
        index = _LAMBDA[family]
        alpha = steepness / xp.sqrt(1 - skew**2)
        if family == "nig":
            bessel = xp.log(np.pi / 2 / steepness) / 2 - steepness
            ratio = 1.0
        else:
            bessel = maths.log_bessel(index, steepness)
            ratio = xp.exp(maths.log_bessel(index + 1, steepness) - bessel)
        mean = ratio / steepness
        variance = (1 - ratio**2 + 2 * (index + 1) * ratio / steepness) / steepness**2
        constant = index * xp.log(steepness) - _HALF_LOG_TWO_PI - bessel - (index - 0.5) * xp.log(alpha)
    return alpha, skew * alpha * mean, xp.sqrt(mean + (skew * alpha) ** 2 * variance), constant


def log_density(family: str, z: Any, steepness: Any = None, skew: Any = None, maths: Maths = NUMPY) -> Any:
    """The log-density at z. Parameters broadcast against z."""
    xp = maths.array
    if family == "normal":
        return -_HALF_LOG_TWO_PI - z**2 / 2
    if family == "student_t":
        constant = maths.log_gamma(steepness / 2 + 1.5) - maths.log_gamma(steepness / 2 + 1)
        return constant - xp.log(np.pi * steepness) / 2 - (steepness + 3) / 2 * xp.log1p(z**2 / steepness)
    alpha, mean, spread, constant = _mixture(family, steepness, skew, maths)
    x = mean + spread * z
    # The variance gamma's delta is kept just above 0, where K is infinite and its product with |x| is not.
    order, delta = (steepness, 1e-6) if family == "variance_gamma" else (_LAMBDA[family] - 0.5, 1.0)
    radius = xp.sqrt(delta**2 + x**2)
    tail = order * xp.log(radius) + maths.log_bessel(order, alpha * radius)
    return constant + xp.log(spread) + skew * alpha * x + tail


@dataclass(frozen=True, eq=False)
class Innovation:
    """One innovation law. Its distribution function is tabulated by quadrature, to about 1e-6.

    >>> law = Innovation("nig", steepness=2.0, skew=-0.3)
    >>> round(float(law.cdf(law.quantile(0.01))), 6)
    0.01
    """

    family: str
    steepness: float = 1.0
    skew: float = 0.0

    def __post_init__(self) -> None:
        require_choice("innovation law", self.family, PARAMETERS)
        if not (0 < self.steepness < np.inf and -1 < self.skew < 1):
            raise InputError(
                f"steepness must be positive and skew between -1 and 1; got {self.steepness}, {self.skew}."
            )

    def logpdf(self, z: Any) -> Array:
        """The log-density."""
        return log_density(self.family, np.asarray(z, dtype=float), self.steepness, self.skew)

    @property
    def tilt_range(self) -> tuple[float, float]:
        """E[exp(s Z)] is finite for s strictly between these: |beta + s| < alpha, on the scale of Z."""
        if self.family == "normal":
            return -np.inf, np.inf
        if self.family == "student_t":
            return 0.0, 0.0
        alpha, _, spread, _ = _mixture(self.family, self.steepness, self.skew, NUMPY)
        return float(-alpha * spread * (1 + self.skew)), float(alpha * spread * (1 - self.skew))

    @cached_property
    def _log_masses(self) -> Array:
        return self.logpdf(_GRID) + np.log(np.cosh(_STRETCHED))

    def _normal_scores(self, tilt: float) -> tuple[Array, Array]:
        """Grid points and the normal quantiles of their probabilities, each tail summed from its own end."""
        logs = self._log_masses + tilt * _GRID
        masses = np.exp(logs - logs.max())
        below = integrate.cumulative_simpson(masses, initial=0)
        above = integrate.cumulative_simpson(masses[::-1], initial=0)[::-1]
        smaller = np.minimum(below, above) / below[-1]
        kept = smaller > 1e-40
        scores = special.ndtri(smaller[kept])
        return _GRID[kept], np.where((below < above)[kept], scores, -scores)

    def cdf(self, z: Any) -> Array:
        """P(Z <= z)."""
        if self.family == "student_t":
            return special.stdtr(self.steepness + 2, np.multiply(z, np.sqrt(1 + 2 / self.steepness)))
        return special.ndtr(z if self.family == "normal" else np.interp(z, *self._normal_scores(0.0)))

    def quantile(self, level: Any, tilt: float = 0.0) -> Array:
        """The quantile of the law whose density is proportional to exp(tilt z) times this one's."""
        lower, upper = self.tilt_range
        if tilt and not lower < tilt < upper:
            raise InputError(f"A {self.family} innovation has no Esscher transform at {tilt:.3g}. Use a smaller one.")
        if self.family == "student_t":
            return special.stdtrit(self.steepness + 2, level) / np.sqrt(1 + 2 / self.steepness)
        if self.family == "normal":
            return special.ndtri(level) + tilt
        points, scores = self._normal_scores(tilt)
        return np.interp(special.ndtri(level), scores, points)
