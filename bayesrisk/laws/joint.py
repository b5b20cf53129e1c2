"""A loss together with auxiliary variables, such as liability or GDP, for weighted premiums.

The premium is E[X w(Y)] / E[w(Y)], the multivariate weighted premium of section 5.3 of Zhu (2015).
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrisk.errors import InputError, require_choice
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.continuous import LogNormal, Normal
from bayesrisk.laws.derived import Payout, Spliced
from bayesrisk.laws.discrete import Discrete
from bayesrisk.laws.ratios import RootNormal

_NUDGE = 1e-4  # standard deviations, for a derivative


class Scale(NamedTuple):
    """A variable that is normal on some scale: the way there and back, the log of that map's slope, and its law."""

    to_normal: Callable[[Array], Array]
    from_normal: Callable[[Array], Array]
    log_slope: Callable[[Array], Array]
    law: Callable[[Param, Param], Law]


SCALES = {
    "normal": Scale(np.positive, np.positive, np.zeros_like, Normal),
    "cube_root": Scale(np.cbrt, lambda root: root**3, lambda x: -np.log(3 * np.cbrt(x) ** 2), RootNormal),
    "lognormal": Scale(np.log, np.exp, lambda x: -np.log(x), LogNormal),
}
AUXILIARY_FAMILIES = ("normal", "lognormal")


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
    families : tuple of str, optional
        In place of `log`, each variable's own family, with the loss first: "normal", "lognormal" or, for the loss
        alone, "cube_root".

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
    families: tuple[str, ...] = field(default=(), repr=False)
    _trailing = {"mu": 1, "covariance": 2}  # noqa: RUF012
    _static = ("names", "log", "families")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "names", tuple(self.names))
        size = len(self.names) + 1
        if self.mu.shape[-1:] != (size,) or self.covariance.shape[-2:] != (size, size):
            raise InputError(f"JointNormal: mu needs {size} entries and covariance {size} by {size}, the loss first.")
        object.__setattr__(self, "families", tuple(self.families) or ("lognormal" if self.log else "normal",) * size)
        if len(self.families) != size:
            raise InputError(f"JointNormal: families needs {size} entries, the loss first.")
        require_choice("family of the loss", self.families[0], SCALES)
        for family in self.families[1:]:
            require_choice("family of an auxiliary variable", family, AUXILIARY_FAMILIES)
        spread = np.sqrt(np.abs(np.diagonal(self.covariance, axis1=-2, axis2=-1)))
        correlation = self.covariance / np.maximum(spread[..., None] * spread[..., None, :], 1e-300)
        if (
            not np.allclose(correlation, correlation.mT)
            or np.linalg.eigvalsh(correlation).min() < -1e-9
            or not spread.all()
        ):
            raise InputError("JointNormal: covariance must be symmetric and positive definite.")

    def _signature(self) -> str:
        signature = super()._signature()
        return signature if len(set(self.families)) == 1 else f"{signature[:-1]}, families={self.families})"

    @property
    def _is_logged(self) -> Array:
        """Which auxiliary variables are lognormal."""
        return np.array(self.families[1:]) == "lognormal"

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
        return SCALES[self.families[0]].law(self.mu[..., 0] + shift, np.sqrt(variance))

    @cached_property
    def marginal(self) -> Law:
        return self._shifted(0.0)

    @ignore_float_errors
    def tilt(self, weight: Weight, payout: Payout | None) -> Tilt:
        theta = coefficients_of(weight, self.names)
        if weight.form == "quantile":
            ((name, threshold),) = weight.theta.items()
            if self._is_logged[self.names.index(name)]:
                threshold = np.log(max(threshold, 0))
            return self._given_above(1 + self.names.index(name), threshold, payout)
        if weight.form == "linear":
            return self._linear(weight.intercept, theta, payout)
        unsuited = (theta != 0) & (self._is_logged != (weight.form == "power"))
        if not unsuited.any():
            # Either weight is exp(theta'Z) for the normal Z, and only moves the loss's mean, by Cov(X, Z) theta.
            log_weight = self._means @ theta + theta @ self._among @ theta / 2
            return Tilt(log_weight, expected_payment(self._shifted(self._with_loss @ theta), payout))
        if weight.form == "exponential" and (theta[unsuited] > 0).any():  # no lognormal variable has such a mean
            return Tilt(np.zeros(()), np.full(self.batch_shape, np.inf))
        family, wanted = AUXILIARY_FAMILIES if weight.form == "power" else AUXILIARY_FAMILIES[::-1]
        raise InputError(
            f"This {weight.form} weight has no closed form for {family} variables. Give "
            f'{self.names[unsuited.argmax()]} the family "{wanted}", or use JointCopula.'
        )

    def _linear(self, intercept: float, theta: Array, payout: Payout | None) -> Tilt:
        """E[f(X)] + Cov(f(X), w) / E[w], a variable at a time.

        A lognormal variable is a power weight of exponent one. For a normal one, Stein's lemma gives its covariance
        with the loss on the normal scale, times the slope of E[f(X)] in the loss's mean there.
        """

        def payment(shift: Param) -> Array:
            return expected_payment(self._shifted(shift), payout)

        logged = self._is_logged
        growth = np.exp(logged * (self._means + np.diagonal(self._among, axis1=-2, axis2=-1) / 2))
        parts = theta * np.where(logged, growth, self._means)
        total = positive_total(intercept + parts.sum(axis=-1))
        plain = payment(0.0)
        covariance = sum(parts[..., j] * (payment(self._with_loss[..., j]) - plain) for j in np.flatnonzero(logged))
        step = _NUDGE * np.sqrt(self.covariance[..., 0, 0])
        slope = (payment(step) - payment(-step)) / (2 * step)
        return Tilt(np.log(total), plain + (covariance + self._with_loss @ (theta * ~logged) * slope) / total)

    def _given_above(self, variable: int, threshold: float, payout: Payout | None) -> Tilt:
        """The mean payment given that one variable exceeds the threshold. Given its score z, mu moves by slope * z."""
        spread = np.sqrt(self.covariance[..., variable, variable])
        score = (threshold - self.mu[..., variable]) / spread
        slope = self.covariance[..., 0, variable] / spread
        log_chance = special.log_ndtr(-score)
        if payout is None and self.families[0] == "lognormal":
            return Tilt(log_chance, self.marginal.mean() * np.exp(special.log_ndtr(slope - score) - log_chance))
        if payout is None and self.families[0] == "normal":
            return Tilt(log_chance, self.mu[..., 0] + slope * np.exp(-(score**2) / 2 - log_chance) / np.sqrt(2 * np.pi))
        # Average the layer's closed form over Y given that it exceeds the threshold.
        rest = np.maximum(self.covariance[..., 0, 0] - slope**2, 1e-12 * self.covariance[..., 0, 0])
        given = ((mass, -slope * special.ndtri_exp(log_chance + log_tail)) for log_tail, mass in tanh_sinh())
        return Tilt(
            log_chance, sum(mass * expected_payment(self._shifted(shift, rest), payout) for mass, shift in given)
        )


@frozen_class
class JointWithZeros(JointLaw):
    """A joint law in which `zero_share` of the years have no loss, and auxiliary means moved by `shifts`."""

    positive: JointNormal
    zero_share: Numbers
    shifts: Numbers
    _shares = ("zero_share",)
    _trailing = {"shifts": 1}  # noqa: RUF012

    @cached_property
    def marginal(self) -> Law:
        return Spliced(Discrete([0.0]), self.positive.marginal, 1 - self.zero_share)

    @ignore_float_errors
    def tilt(self, weight: Weight, payout: Payout | None) -> Tilt:
        with_loss = self.positive.tilt(weight, payout)
        moved = replace(self.positive, mu=self.positive.mu + np.insert(self.shifts, 0, 0.0, axis=-1))
        log_weight = np.log1p(-self.zero_share) + with_loss.log_weight
        log_total = np.logaddexp(log_weight, np.log(self.zero_share) + moved.tilt(weight, payout).log_weight)
        return Tilt(log_total, np.exp(log_weight - log_total) * with_loss.mean)
