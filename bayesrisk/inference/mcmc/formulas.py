"""The PyTensor formulas that the packaged models and `bayesrisk.distributions` share. Importing this imports PyTensor.

`pt.switch` multiplies the unused branch's gradient by zero, and zero times infinity is NaN. So every branch here is
given a harmless argument wherever it is not used.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesrisk.inference.mcmc.tensor import Tensor

_SERIES_BELOW = 1e-5  # three terms are then exact to rounding
_SHORT_OF_END = 1 - 2e-15  # rounding must not carry a point that counts as inside beyond the end of the support
_LOWEST_GUMBEL = -500.0  # the log-density here is -1e217, and a little lower its gradient would overflow


class Reduced(NamedTuple):
    """A point as its reduced variate y, which is standard exponential or Gumbel whatever the parameters."""

    y: Tensor  # zero outside the support
    log_slope: Tensor  # log dy/dx
    inside: Tensor  # whether the point is in the support
    above: Tensor  # for a point outside, whether it lies above the support


def reduced_gev(x: Tensor, shape: Tensor, scale: Tensor, location: Tensor) -> Reduced:
    """y = log(1 + shape z) / shape with z = (x - location) / scale, which is Gumbel for a GEV variable."""
    distance = x - location
    return _reduced(distance, shape, scale, possible=pt.abs(distance) < np.inf)


def reduced_gpd(excess: Tensor, shape: Tensor, scale: Tensor) -> Reduced:
    """y = log(1 + shape z) / shape with z = excess / scale, which is exponential for a GPD variable."""
    return _reduced(excess, shape, scale, possible=pt.ge(excess, 0) & pt.lt(excess, np.inf))


def _reduced(distance: Tensor, shape: Tensor, scale: Tensor, possible: Tensor) -> Reduced:
    # Even a comparison passes on a gradient of zero, which an infinite distance would turn into NaN.
    inside = possible & pt.gt(disconnected_grad(pt.mul(shape, distance)), -_SHORT_OF_END * scale)
    z = pt.switch(inside, distance, 0.0) * pt.reciprocal(scale)
    u = shape * z
    # Near a shape of zero, only the series gives the right gradient.
    near_zero = pt.abs(u) < _SERIES_BELOW
    small = pt.switch(near_zero, u, 0.0)
    series = z * (1 - small * (1 / 2 - small * (1 / 3)))
    y = pt.switch(near_zero, series, pt.log1p(u) / pt.switch(near_zero, 1.0, shape))
    return Reduced(y, -pt.log(scale) - shape * y, inside, above=pt.gt(distance, 0))


def unreduced(y: Tensor, shape: Tensor, scale: Tensor, location: Tensor) -> Tensor:
    """The GPD or GEV point whose reduced variate is y. An infinite y gives that end of the support."""
    is_end = pt.isinf(y)
    finite_y = pt.switch(is_end, 0.0, y)
    point = location + scale * finite_y * _expm1_ratio(shape * finite_y)
    is_bounded = shape * pt.sign(y) < 0
    bound = location - scale / pt.switch(is_bounded & is_end, shape, 1.0)
    return pt.switch(is_end, pt.switch(is_bounded, bound, y), point)


def _expm1_ratio(u: Tensor) -> Tensor:
    """(exp(u) - 1) / u, by its series near zero so that the gradient is right there too."""
    near_zero = pt.abs(u) < _SERIES_BELOW
    large = pt.switch(near_zero, 1.0, u)
    return pt.switch(near_zero, 1 + u * (1 / 2 + u / 6), pt.expm1(large) / large)


def reduced_frechet(x: Tensor, alpha: Tensor, scale: Tensor) -> Reduced:
    """y = alpha log(x / scale), which is Gumbel for a Fréchet variable."""
    inside = pt.gt(x, 0) & pt.lt(x, np.inf)
    log_x = pt.log(pt.switch(inside, x, scale))
    of_log = reduced_log_frechet(log_x, alpha, pt.log(scale))
    return Reduced(of_log.y, of_log.log_slope - log_x, inside, above=pt.gt(x, 0))


def reduced_log_frechet(log_x: Tensor, alpha: Tensor, log_scale: Tensor) -> Reduced:
    """The same y, for the law of the logarithm of a Fréchet variable."""
    return Reduced(alpha * (log_x - log_scale), pt.log(alpha), inside=np.True_, above=np.False_)


def exponential_logpdf(point: Reduced) -> Tensor:
    """The log-density of a law whose reduced variate is exponential."""
    return point.log_slope - pt.switch(point.inside, point.y, np.inf)


def exponential_logsf(point: Reduced) -> Tensor:
    """log S = -y."""
    return pt.switch(point.inside, -point.y, pt.switch(point.above, -np.inf, 0.0))


def exponential_logcdf(point: Reduced) -> Tensor:
    """log F = log(1 - exp(-y))."""
    has_mass = point.y > 0
    logcdf = pt.log1mexp(-pt.switch(has_mass, point.y, 1.0))
    return pt.switch(has_mass, logcdf, pt.switch(point.above, 0.0, -np.inf))


def gumbel_logpdf(point: Reduced, is_atom: Tensor = np.False_) -> Tensor:
    """The log-density of a law whose reduced variate is Gumbel. An atom holds all the chance at and below it."""
    log_density_over_cdf = pt.switch(is_atom, 0.0, point.log_slope - point.y)
    return log_density_over_cdf + pt.switch(point.inside, _log_gumbel_cdf(point.y), -np.inf)


def gumbel_logcdf(point: Reduced) -> Tensor:
    """log F = -exp(-y)."""
    return pt.switch(point.inside, _log_gumbel_cdf(point.y), pt.switch(point.above, 0.0, -np.inf))


def gumbel_logsf(point: Reduced) -> Tensor:
    """log S = log(1 - exp(-exp(-y))). To rounding, that is zero below y = -6 and -y above y = 40."""
    middle = pt.log1mexp(-pt.exp(-pt.clip(point.y, -6.0, 40.0)))
    logsf = pt.switch(point.y < 40, middle, -point.y)
    return pt.switch(point.inside, logsf, pt.switch(point.above, -np.inf, 0.0))


def _log_gumbel_cdf(y: Tensor) -> Tensor:
    return -pt.exp(-pt.switch(y < _LOWEST_GUMBEL, _LOWEST_GUMBEL, y))


def log_gamma_density(shape: Tensor, scale: Tensor, x: Tensor) -> Tensor:
    """The gamma law's log-density at a positive x."""
    return (shape - 1) * pt.log(x) - x / scale - pt.gammaln(shape) - shape * pt.log(scale)


def log_gamma_survival(shape: Tensor, x: Tensor) -> Tensor:
    """log Q(shape, x), by a continued fraction where Q itself would underflow."""
    join = shape + 15 * pt.sqrt(shape) + 100
    near, far = pt.clip(x, 1e-300, join), pt.maximum(x, join)
    fraction = 0.0
    for term in (3, 2, 1):
        fraction = term * (term - shape) / (far - shape + 2 * term + 1 - fraction)
    expansion = shape * pt.log(far) - far - pt.gammaln(shape) - pt.log(far - shape + 1 - fraction)
    return pt.switch(x < join, pt.log(pt.gammaincc(shape, near)), expansion)


def log_gamma_cdf(shape: Tensor, x: Tensor) -> Tensor:
    """log P(shape, x) for a positive x, by a continued fraction where P itself would underflow.

    With a for the shape, P = x^a exp(-x) / Gamma(a) / (a - a x / (a + 1 + x / (a + 2 - (a + 1) x / (a + 3 + ...)))).
    """
    log_leading = shape * pt.log(x) - x - pt.gammaln(shape)
    is_far = (x < shape) & (log_leading < -500)
    near = pt.switch(is_far, shape, x)
    far = pt.switch(is_far, x, 0.0)
    fraction = 0.0
    for term in (3, 2, 1, 0):
        inner = (term + 1) * far / (shape + 2 * term + 2 - fraction)
        fraction = (shape + term) * far / (shape + 2 * term + 1 + inner)
    return pt.switch(is_far, log_leading - pt.log(shape - fraction), pt.log(pt.gammainc(shape, near)))
