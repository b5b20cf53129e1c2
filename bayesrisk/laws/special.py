"""Special functions in the forms that stay accurate in the tails."""

import numpy as np
from scipy import special

from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array, Param


@ignore_float_errors
def log_gamma_survival(shape: Param, x: Param) -> Array:
    """log Q(shape, x), accurate where Q is nearly one, and by a continued fraction where it underflows."""
    shape, x = np.broadcast_arrays(shape, x)
    result = np.asarray(np.log(special.gammaincc(shape, x)))
    near = result > -1e-4
    if near.any():
        result[near] = np.log1p(-special.gammainc(shape[near], x[near]))
    far = (result < -600) & np.isfinite(x)
    if far.any():
        a, z = shape[far], x[far]
        fraction = np.zeros_like(z)
        for term in range(20, 0, -1):
            fraction = term * (term - a) / (z - a + 2 * term + 1 - fraction)
        result[far] = a * np.log(z) - z - special.gammaln(a) - np.log(z - a + 1 - fraction)
    return result


def gamma_mass(shape: Param, lower: Param, upper: Param) -> Array:
    """P(lower < G <= upper) for a unit-scale gamma variable, subtracting on the smaller side."""
    in_tail = np.asarray(lower > shape)
    if not in_tail.any():
        return special.gammainc(shape, upper) - special.gammainc(shape, lower)
    from_above = special.gammaincc(shape, lower) - special.gammaincc(shape, upper)
    if in_tail.all():
        return from_above
    return np.where(in_tail, from_above, special.gammainc(shape, upper) - special.gammainc(shape, lower))


def normal_mass(lower: Param, upper: Param) -> Array:
    """P(lower < Z <= upper) for a standard normal variable, subtracting on the smaller side."""
    side = np.where(lower > 0, -1.0, 1.0)
    return side * (special.ndtr(side * upper) - special.ndtr(side * lower))


def normal_density(z: Param) -> Array:
    """The standard normal density."""
    return np.exp(-0.5 * np.square(z)) / np.sqrt(2 * np.pi)


@ignore_float_errors
def log_difference(larger: Param, smaller: Param) -> Array:
    """log(exp(larger) - exp(smaller))."""
    return larger + np.log(-np.expm1(np.fmin(smaller - larger, 0)))
