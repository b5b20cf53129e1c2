"""A gamma loss whose rate is itself a gamma variable, with that rate as the auxiliary variable."""

from functools import cached_property

import numpy as np
from scipy import special

from bayesrisk.errors import InputError, require_choice
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.continuous import Gamma, PartialMomentLaw
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.joint import JointLaw, Tilt, Weight, expected_payment, tanh_sinh


@frozen_class
class BetaPrime(PartialMomentLaw):
    """X / (X + scale) is Beta(shape, index): the three-parameter Pareto law, with tail index `index`."""

    shape: Numbers
    index: Numbers
    scale: Numbers
    _positive = ("shape", "index", "scale")

    def _rest(self, x: Param) -> Array:
        return self.scale / (self.scale + np.maximum(x, 0))

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        z = x / self.scale
        density = special.xlogy(self.shape - 1, z) - (self.shape + self.index) * np.log1p(z)
        return np.where(z >= 0, density - special.betaln(self.shape, self.index) - np.log(self.scale), -np.inf)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return np.log(special.betainc(self.index, self.shape, self._rest(x)))

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        return self.scale * (1 / special.betaincinv(self.index, self.shape, probability) - 1)

    def _partial_moment(self, lower: Array, upper: Array, order: int) -> Array:
        """scale^k B(z; shape + k, index - k) / B(shape, index), between the two values of z = x / (x + scale)."""
        a = self.shape + order
        b = self.index - order

        def up_to(x: Array) -> Array:  # the incomplete beta function, in a form that allows b <= 0
            z = 1 - self._rest(x)
            return np.where(
                b > 0, special.beta(a, b) * special.betainc(a, b, z), z**a / a * special.hyp2f1(a, 1 - b, a + 1, z)
            )

        return self.scale**order * (up_to(upper) - up_to(lower)) / special.beta(self.shape, self.index)

    @property
    def tail_index(self) -> Array:
        return self.index


@frozen_class
class JointGamma(JointLaw):
    """A gamma loss whose rate Y is itself gamma. Y is the auxiliary variable, and is called "rate".

    The loss has mean beta shape / (alpha - 1).

    Parameters
    ----------
    shape : array_like
        The shape of the loss given Y, a positive number.
    alpha, beta : array_like
        The shape and the rate of Y, both positive. `beta` is in money, and sets the unit of the loss.

    Examples
    --------
    >>> round(float(JointGamma(shape=3, alpha=4, beta=2).tilt(Weight("power", {"rate": -0.5}), None).mean), 9)
    2.4
    """

    shape: Numbers
    alpha: Numbers
    beta: Numbers
    _positive = ("shape", "alpha", "beta")

    @cached_property
    def marginal(self) -> Law:
        return BetaPrime(self.shape, self.alpha, self.beta)

    def _given_above(self, threshold: float, payout: Payout | None) -> Tilt:
        """The mean payment given that Y exceeds the threshold. Given Y, the loss is gamma with the scale 1 / Y."""
        chance = special.gammaincc(self.alpha, self.beta * threshold)
        if payout is None and (self.alpha > 1).all():
            return Tilt(np.log(chance), self.mean() * special.gammaincc(self.alpha - 1, self.beta * threshold) / chance)
        mean: Param = 0
        for log_tail, mass in tanh_sinh():
            scale = self.beta / special.gammainccinv(self.alpha, chance * np.exp(log_tail))
            mean = mean + mass * expected_payment(Gamma(self.shape, scale), payout)
        return Tilt(np.log(chance), mean)

    @ignore_float_errors
    def tilt(self, weight: Weight, payout: Payout | None) -> Tilt:
        for name in weight.theta:
            require_choice("auxiliary variable", name, ("rate",))
        theta = weight.theta["rate"]
        shape, alpha, beta = self.shape, self.alpha, self.beta
        if weight.form == "quantile":
            return self._given_above(max(theta, 0), payout)
        if weight.form == "linear":
            raise InputError("JointGamma takes a power, quantile or exponential weight. Use JointCopula for others.")
        # Either weight leaves Y a gamma variable, so the loss stays in its family.
        index, scale = (alpha + theta, beta) if weight.form == "power" else (alpha, beta - theta)
        exists = (index > 0) & (scale > 0)
        log_weight = special.gammaln(index) - special.gammaln(alpha) + alpha * np.log(beta) - index * np.log(scale)
        mean = expected_payment(BetaPrime(shape, np.where(exists, index, 1), np.where(exists, scale, 1)), payout)
        return Tilt(np.where(exists, log_weight, 0), np.where(exists, mean, np.inf))
