"""Joint laws whose weighted premiums come from samples: given outcomes, or points drawn from a copula."""

from collections.abc import Mapping
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, frozen_class
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.discrete import Discrete
from bayesrisk.laws.joint import JointLaw, Tilt, Weight, coefficients_of, positive_total

_BLOCK_VALUES = 2_000_000


class UniformSampler(Protocol):
    """A copula, as far as a joint law needs one."""

    def sample(self, rng: np.random.Generator, size: int) -> Array: ...


@ignore_float_errors
def _sample_weights(weight: Weight, names: tuple[str, ...], auxiliary: Array) -> tuple[Array, Array]:
    """log E[w], and each sample's share of the weight. Samples lie along the second-last axis."""
    theta = coefficients_of(weight, names)
    peak = np.zeros(1)
    if weight.form == "linear":
        values = weight.intercept + auxiliary @ theta
    elif weight.form == "quantile":
        ((name, threshold),) = weight.theta.items()
        values = (auxiliary[..., names.index(name)] > threshold).astype(float)
    else:
        if weight.form == "power" and (auxiliary[..., theta != 0] <= 0).any():
            raise InputError("A power weight needs positive auxiliary variables. Use a linear or exponential one.")
        logs = (np.log(np.where(theta == 0, 1, auxiliary)) if weight.form == "power" else auxiliary) @ theta
        peak = logs.max(axis=-1, keepdims=True)
        values = np.exp(logs - peak)
    total = positive_total(values.sum(axis=-1, keepdims=True))
    return (peak + np.log(total / values.shape[-1]))[..., 0], values / total


@frozen_class
class JointSamples(JointLaw):
    """A loss and auxiliary variables, given as equally likely joint outcomes.

    Parameters
    ----------
    losses : array_like
        Of shape (..., sample), in money.
    auxiliary : array_like
        Of shape (..., sample, variable), in each variable's own unit.
    names : tuple of str
        The names of the auxiliary variables.

    Examples
    --------
    >>> joint = JointSamples([1, 2, 5], [[3], [1], [4]], names=("y",))
    >>> float(joint.tilt(Weight("linear", {"y": 1}), None).mean)
    3.125
    """

    losses: Numbers
    auxiliary: Numbers
    names: tuple[str, ...]
    _trailing = {"losses": 1, "auxiliary": 2}  # noqa: RUF012
    _static = ("names",)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "names", tuple(self.names))
        if self.auxiliary.shape[-2:] != (*self.losses.shape[-1:], len(self.names)):
            raise InputError("JointSamples: auxiliary needs a row for each loss and a column for each name.")

    @cached_property
    def marginal(self) -> Law:
        return Discrete(self.losses)

    def tilt(self, weight: Weight, payout: Payout | None) -> Tilt:
        log_weight, shares = _sample_weights(weight, self.names, self.auxiliary)
        return Tilt(log_weight, np.sum(shares * (payout(self.losses) if payout else self.losses), axis=-1))


def _lacks_mean(form: str, theta: float, law: Law) -> bool:
    """Whether a weight of this form has an infinite mean, on a variable of this law."""
    if form == "exponential":
        return bool(theta > 0 and theta >= law.decay_rate)
    if form == "power":
        return bool(theta > 0 and theta >= law.tail_index)
    return bool(form == "linear" and theta and law.tail_index <= 1)


@frozen_class
class JointCopula(JointLaw):
    """Any loss law, which may be a posterior, tied to auxiliary laws by a copula. Build it with `of`.

    Attributes
    ----------
    loss : Law
        The law of the loss, in money.
    tail_probabilities : ndarray
        The loss's survival probability at each simulated point.
    auxiliary : ndarray
        The auxiliary variables at those points, of shape (point, variable).
    laws : mapping of str to Law
        Each auxiliary variable's law.
    """

    loss: Law
    tail_probabilities: Array
    auxiliary: Array
    laws: Mapping[str, Law]
    _static = ("tail_probabilities", "auxiliary", "laws")

    @classmethod
    def of(
        cls, loss: Law, auxiliary: Mapping[str, Law], copula: UniformSampler, size: int = 20_000, seed: int = 0
    ) -> "JointCopula":
        """Tie a loss to auxiliary variables by a copula.

        The expected payment stays exact; only its covariance with the weight is simulated.

        Parameters
        ----------
        loss : Law
            The law of the loss, in money. It may be a posterior.
        auxiliary : mapping of str to Law
            Each auxiliary variable's law, with single numbers as parameters.
        copula : Copula
            Anything whose `sample(rng, size)` gives uniforms for the loss and then for each auxiliary variable.
        size, seed : int
            The number of points to simulate, and their seed.

        Returns
        -------
        JointCopula
            The joint law.
        """
        uniforms = np.clip(copula.sample(np.random.default_rng(seed), size), 1e-15, 1 - 1e-15)
        if uniforms.shape != (size, len(auxiliary) + 1) or any(law.batch_shape for law in auxiliary.values()):
            raise InputError(
                f"The copula needs {len(auxiliary) + 1} dimensions, and each auxiliary law single numbers."
            )
        values = np.column_stack(
            [law.quantile(u) for law, u in zip(auxiliary.values(), uniforms[:, 1:].T, strict=True)]
        )
        return cls(loss, 1 - uniforms[:, 0], values, dict(auxiliary))

    @property
    def marginal(self) -> Law:
        return self.loss

    def tilt(self, weight: Weight, payout: Payout | None) -> Tilt:
        log_weight, shares = _sample_weights(weight, tuple(self.laws), self.auxiliary)
        # A finite sample would hide a weight without a mean.
        if any(_lacks_mean(weight.form, theta, self.laws[name]) for name, theta in weight.theta.items()):
            return Tilt(np.zeros(()), np.full(self.batch_shape, np.inf))
        law = payout.of(self.loss) if payout else self.loss
        step = max(_BLOCK_VALUES // int(np.prod(self.batch_shape)), 1)
        load = np.zeros(self.batch_shape)
        for first in range(0, len(shares), step):
            block = slice(first, first + step)
            load += law.expand().isf(self.tail_probabilities[block]) @ (shares[block] - 1 / len(shares))
        return Tilt(log_weight, law.mean() + load)
