"""The three Lévy subordinators, each with one parameter and everything in logs.

    stable             Psi(t) = t^(1 / theta)                  theta >= 1
    gamma              Psi(t) = log(1 + t) / theta             theta > 0
    inverse Gaussian   Psi(t) = (sqrt(1 + 2 t) - 1) / theta    theta > 0

A second, scale parameter would not be identified: it passes into the children's theta. The outer generator
is exp(-Psi(t)), which is Gumbel's for the stable process and Clayton's for the gamma process.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesrisk.laws.batch import Array

STABLE, GAMMA, INVERSE_GAUSSIAN = range(3)
LOG_TWO = float(np.log(2))
NEGLIGIBLE = -40.0  # the log of a number that vanishes beside 1


class Subordinator(NamedTuple):
    """A process S with E[exp(-t S(v))] = exp(-v Psi(t)). Each function takes theta last."""

    code: int
    floor: float  # the theta at which a node adds nothing to its parent
    exponent: Callable[[Array, float], Array]  # log t to log Psi(t)
    inverse: Callable[[Array, float], Array]  # log Psi(t) to log t
    elasticity: Callable[[Array, float], Array]  # log Psi(t) to t Psi'(t) / Psi(t)
    draw: Callable[[np.random.Generator, Array, float], Array]  # log v to a draw of log S(v)


def softplus(x: Array) -> Array:
    """log(1 + exp(x)); several times faster than np.logaddexp."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _sine(angle: Array) -> Array:
    tangent = np.tan(angle / 2)  # NumPy vectorises tan and not sin, which would dominate a long simulation
    return 2 * tangent / (1 + tangent * tangent)


def _draw_stable(rng: np.random.Generator, log_time: Array, theta: float) -> Array:
    if theta == 1:
        return log_time
    # Kanter's representation of the positive stable law.
    angle = np.pi * (1 - rng.random(log_time.shape))
    waiting = rng.standard_exponential(log_time.shape)
    return (
        theta * (log_time - np.log(_sine(angle)))
        + np.log(_sine(angle / theta))
        + (theta - 1) * np.log(_sine(angle * (1 - 1 / theta)) / waiting)
    )


def _gamma_exponent(log_t: Array, theta: float) -> Array:
    return np.where(log_t < NEGLIGIBLE, log_t, np.log(softplus(log_t))) - np.log(theta)


def _gamma_inverse(log_psi: Array, theta: float) -> Array:
    log_z = log_psi + np.log(theta)
    z = np.exp(log_z)
    return np.where(log_z < NEGLIGIBLE, log_z, z + np.log(-np.expm1(-z)))


def _gamma_elasticity(log_psi: Array, theta: float) -> Array:
    z = theta * np.exp(log_psi)
    return np.where(z > 0, -np.expm1(-z) / z, 1.0)


def _draw_gamma(rng: np.random.Generator, log_time: Array, theta: float) -> Array:
    log_shape = log_time - np.log(theta)
    # Gamma(a) is Gamma(a + 1) U^(1 / a), whose log survives a tiny a. A vast a leaves no randomness.
    capped = np.minimum(log_shape, -2 * NEGLIGIBLE)
    shape = np.exp(capped)
    return log_shape - capped + np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


def _inverse_gaussian_exponent(log_t: Array, theta: float) -> Array:
    log_root = softplus(log_t + LOG_TWO) / 2
    return log_t + np.log(2 / theta) - softplus(log_root)


def _inverse_gaussian_inverse(log_psi: Array, theta: float) -> Array:
    return log_psi + np.log(theta) + softplus(log_psi + np.log(theta / 2))


def _draw_inverse_gaussian(rng: np.random.Generator, log_time: Array, theta: float) -> Array:
    # Michael, Schucany and Haas: the draw is the mean times one of two reciprocal roots.
    log_mean = log_time - np.log(theta)
    log_q = np.log(rng.standard_normal(log_mean.shape) ** 2 / 2) - log_mean
    capped = np.minimum(log_q, -NEGLIGIBLE)
    q = np.exp(capped)
    log_root = log_q - capped + np.log1p(q + np.sqrt(q * (2 + q)))
    smaller = rng.random(log_mean.shape) * (1 + np.exp(-log_root)) < 1
    return log_mean + np.where(smaller, -log_root, log_root)


SUBORDINATORS = {
    "stable": Subordinator(
        STABLE,
        1.0,
        lambda log_t, theta: log_t / theta,
        lambda log_psi, theta: log_psi * theta,
        lambda log_psi, theta: np.full(np.shape(log_psi), 1 / theta),
        _draw_stable,
    ),
    "gamma": Subordinator(GAMMA, 0.0, _gamma_exponent, _gamma_inverse, _gamma_elasticity, _draw_gamma),
    "inverse_gaussian": Subordinator(
        INVERSE_GAUSSIAN,
        0.0,
        _inverse_gaussian_exponent,
        _inverse_gaussian_inverse,
        lambda log_psi, theta: (1 + 1 / (1 + theta * np.exp(log_psi))) / 2,
        _draw_inverse_gaussian,
    ),
}
OUTER = {"gumbel": SUBORDINATORS["stable"], "clayton": SUBORDINATORS["gamma"]}
