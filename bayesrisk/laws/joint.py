"""A loss together with auxiliary variables, such as liability or GDP, for weighted premiums.

The premium is E[X w(Y)] / E[w(Y)], the multivariate weighted premium of section 5.3 of Zhu (2015).
"""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrisk.errors import InputError, require_choice
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.continuous import LogNormal, Normal
from bayesrisk.laws.derived import Payout


class Weight(NamedTuple):
    """w(Y): "linear" is intercept + theta'Y, "exponential" exp(theta'Y), "power" the product of Y^theta,
    and "quantile" 1 if the one named variable exceeds theta.
    """

    form: str
    theta: Mapping[str, float]
    intercept: float = 0.0


class Tilt(NamedTuple):
    """log E[w], and the weighted mean E[X w] / E[w]."""

    log_weight: Param
    mean: Param


def expected_payment(law: Law, payout: Payout | None) -> Array:
    """E[payout(X)], or E[X]."""
    return (payout.of(law) if payout else law).mean()


def tanh_sinh() -> list[tuple[float, Any]]:
    """(log p, mass) pairs that average a function of a uniform p, even one that is singular at the ends."""
    steps = np.linspace(-3, 3, 121)
    logs = -np.logaddexp(0, np.pi * np.sinh(steps))
    masses = np.cosh(steps) * np.exp(logs) * -np.expm1(logs)
    return list(zip(logs, masses / masses.sum(), strict=True))


@frozen_class
class JointLaw(Law):
    """A loss with auxiliary variables. As a law it is the loss's marginal; `tilt` brings in the others."""

    @property
    @abstractmethod
    def marginal(self) -> Law:
        """The law of the loss alone."""

    @abstractmethod
    def tilt(self, weight: Weight, payout: Payout | None) -> Tilt:
        """Weight the payment `payout(X)` by w(Y)."""

    def logpdf(self, x: Param) -> Array:
        return self.marginal.logpdf(x)

    def logsf(self, x: Param) -> Array:
        return self.marginal.logsf(x)

    def isf(self, probability: Param) -> Array:
        return self.marginal.isf(probability)

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return self.marginal.survival_integral(lower, upper, order)

    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        return self.marginal.limited_moment(limit, order)

    @property
    def tail_index(self) -> Array:
        return self.marginal.tail_index

    @property
    def decay_rate(self) -> Array:
        return self.marginal.decay_rate


def coefficients_of(weight: Weight, names: tuple[str, ...]) -> Array:
    """The weight's coefficient for each of these variables, or zero."""
    for name in weight.theta:
        require_choice("auxiliary variable", name, names)
    return np.array([weight.theta.get(name, 0.0) for name in names])


def positive_total(total: Array) -> Array:
    """The mean of a weight, which is refused unless it is positive."""
    if (total <= 0).any():
        raise InputError("The weight's mean must be positive, and here it is not. Raise the intercept or change theta.")
    return total


@frozen_class
class JointNormal(JointLaw):
    """A loss X and auxiliary variables Y_1, ..., Y_k that are jointly normal or lognormal.

    Parameters
    ----------
    mu, covariance : array_like
        Of shape (..., k + 1) and (..., k + 1, k + 1), with the loss first, in each variable's own unit.
    names : tuple of str
        The names of the k auxiliary variables.
    log : bool
        If true, `mu` and `covariance` are those of the variables' logarithms.

    Examples
    --------
    >>> joint = JointNormal([150, 1400], [[100**2, 16000], [16000, 400**2]], names=("liability",))
    >>> float(joint.tilt(Weight("exponential", {"liability": 0.001}), None).mean)
    166.0
    """

    mu: Numbers
    covariance: Numbers
    names: tuple[str, ...]
    log: bool = False
    _trailing = {"mu": 1, "covariance": 2}  # noqa: RUF012
    _static = ("names", "log")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "names", tuple(self.names))
        size = len(self.names) + 1
        if self.mu.shape[-1:] != (size,) or self.covariance.shape[-2:] != (size, size):
            raise InputError(f"JointNormal: mu needs {size} entries and covariance {size} by {size}, the loss first.")
        spread = np.sqrt(np.abs(np.diagonal(self.covariance, axis1=-2, axis2=-1)))
        correlation = self.covariance / np.maximum(spread[..., None] * spread[..., None, :], 1e-300)
        if (
            not np.allclose(correlation, correlation.mT)
            or np.linalg.eigvalsh(correlation).min() < -1e-9
            or not spread.all()
        ):
            raise InputError("JointNormal: covariance must be symmetric and positive definite.")

    @property
    def _means(self) -> Array:
        return self.mu[..., 1:]

    @property
    def _among(self) -> Array:
        """The covariance of the auxiliary variables."""
        return self.covariance[..., 1:, 1:]

    @property
    def _with_loss(self) -> Array:
        """Each auxiliary variable's covariance with the loss."""
        return self.covariance[..., 0, 1:]

    def _shifted(self, shift: Param, variance: Param = None) -> Law:
        variance = self.covariance[..., 0, 0] if variance is None else variance
        return (LogNormal if self.log else Normal)(self.mu[..., 0] + shift, np.sqrt(variance))

    @cached_property
    def marginal(self) -> Law:
        return self._shifted(0.0)

    @ignore_float_errors
    def tilt(self, weight: Weight, payout: Payout | None) -> Tilt:
        theta = coefficients_of(weight, self.names)
        if weight.form == "quantile":
            ((name, threshold),) = weight.theta.items()
            if self.log:
                threshold = np.log(max(threshold, 0))
            return self._given_above(1 + self.names.index(name), threshold, payout)
        if weight.form == ("power" if self.log else "exponential"):
            # Either weight is exp(theta'Z) for the normal Z, and only moves the loss's mean, by Cov(X, Z) theta.
            log_weight = self._means @ theta + theta @ self._among @ theta / 2
            return Tilt(log_weight, expected_payment(self._shifted(self._with_loss @ theta), payout))
        if weight.form == "linear" and self.log:
            return self._linear_of_lognormal(weight.intercept, theta, payout)
        if weight.form == "linear":
            return self._linear_of_normal(weight.intercept, theta, payout)
        if self.log and (theta > 0).any():  # a lognormal variable has no moment generating function
            return Tilt(np.zeros(()), np.full(self.batch_shape, np.inf))
        family = "lognormal" if self.log else "normal"
        raise InputError(f"This {weight.form} weight has no closed form for {family} variables. Use JointCopula.")

    def _linear_of_normal(self, intercept: float, theta: Array, payout: Payout | None) -> Tilt:
        """E[f(X)] + Cov(f(X), w) / E[w], where Cov(f(X), Y) = Cov(X, Y) E[f'(X)] by Stein's lemma."""
        total = positive_total(intercept + self._means @ theta)
        slope: Param = 1.0
        if payout:
            sf = self.marginal.sf
            slope = sum(share * (sf(start) - sf(end)) for start, end, share in payout.bands)
            slope = slope + payout.gains * (1 - sf(0.0))
        return Tilt(np.log(total), expected_payment(self.marginal, payout) + self._with_loss @ theta / total * slope)

    def _linear_of_lognormal(self, intercept: float, theta: Array, payout: Payout | None) -> Tilt:
        """A mixture of power weights of exponent one, in which the variable j counts for theta_j E[Y_j]."""
        parts = theta * np.exp(self._means + np.diagonal(self._among, axis1=-2, axis2=-1) / 2)
        total = positive_total(intercept + parts.sum(axis=-1))
        payments = (expected_payment(self._shifted(self._with_loss[..., j]), payout) for j in range(len(theta)))
        moved = sum(parts[..., j] * payment for j, payment in enumerate(payments))
        return Tilt(np.log(total), (intercept * expected_payment(self.marginal, payout) + moved) / total)

    def _given_above(self, variable: int, threshold: float, payout: Payout | None) -> Tilt:
        """The mean payment given that one variable exceeds the threshold. Given its score z, mu moves by slope * z."""
        spread = np.sqrt(self.covariance[..., variable, variable])
        score = (threshold - self.mu[..., variable]) / spread
        slope = self.covariance[..., 0, variable] / spread
        log_chance = special.log_ndtr(-score)
        if payout is None and self.log:
            return Tilt(log_chance, self.marginal.mean() * np.exp(special.log_ndtr(slope - score) - log_chance))
        if payout is None:
            return Tilt(log_chance, self.mu[..., 0] + slope * np.exp(-(score**2) / 2 - log_chance) / np.sqrt(2 * np.pi))
        # Average the layer's closed form over Y given that it exceeds the threshold.
        rest = np.maximum(self.covariance[..., 0, 0] - slope**2, 1e-12 * self.covariance[..., 0, 0])
        given = ((mass, -slope * special.ndtri_exp(log_chance + log_tail)) for log_tail, mass in tanh_sinh())
        return Tilt(
            log_chance, sum(mass * expected_payment(self._shifted(shift, rest), payout) for mass, shift in given)
        )
