"""The base class of loss distributions, and the mixture of a law over its draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError
from bayesrisk.laws.batch import Array, Batched, Param

_CLOSE = 2**52  # half the number of floats between an amount and four times as much
_MOST_SECANTS = 10
_ROUNDING = 1e-14  # of a log survival probability


def ignore_float_errors[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Silence floating-point warnings in a formula whose infinities are answers."""

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


class PerLoss(Protocol):
    """Terms that act on each loss: on amounts, and on their law."""

    def __call__(self, loss: Param) -> Array: ...

    def of(self, law: "Law") -> "Law": ...


@dataclass(frozen=True, eq=False)
class Law(Batched, ABC):
    """A loss distribution whose parameters broadcast over draws.

    Parameters are numbers, arrays or variables of any posterior. Arguments broadcast against them as
    in SciPy, and money is in the parameters' own unit. A subclass supplies `logpdf`, `logsf` and
    `survival_integral`, and `isf` where it has a closed form.
    """

    @abstractmethod
    def logpdf(self, x: ArrayLike) -> Array:
        """Log-density at x; at an atom, the log of its probability.

        Parameters
        ----------
        x : array_like
            Losses, in money.

        Returns
        -------
        ndarray
            One value for each point and draw, broadcast together.
        """

    @abstractmethod
    def logsf(self, x: ArrayLike) -> Array:
        """log P(X > x), accurate far into the tail."""

    @abstractmethod
    def survival_integral(self, lower: ArrayLike, upper: ArrayLike, order: int = 1) -> Array:
        """The integral of k x^(k-1) P(X > x) over 0 <= lower <= x <= upper, for order k = 1 or 2.

        At order 1 this is the expected loss to the layer from `lower` to `upper`.

        Parameters
        ----------
        lower, upper : array_like
            The ends, in money; `upper` may be infinite.
        order : {1, 2}
            The power k.

        Returns
        -------
        ndarray
            The integral for each draw, in money^k; infinity where it diverges.
        """

    @property
    def tail_index(self) -> Array:
        """Moments of this order and above are infinite."""
        return np.asarray(np.inf)

    @property
    def decay_rate(self) -> Array:
        """E[exp(tX)] is infinite for t at or above this: 0 for a heavy tail, infinity for a bounded one."""
        return np.asarray(0.0)

    @property
    def _atoms(self) -> tuple[float, ...]:
        """The few positive amounts, shared by all draws, on which a limit or a cap heaps probability."""
        return ()

    @property
    def atom_spacing(self) -> Array:
        """A length whose multiples carry the atoms, or NaN. Grids align with it."""
        return np.asarray(np.nan)

    @property
    def _denominator(self) -> Array:
        """A number by which every outcome is a whole count divided, or NaN."""
        return np.asarray(np.nan)

    @property
    def _most_paid(self) -> float:
        """The limit of a layer's payment. It is infinite for any other law, even a bounded one."""
        return np.inf

    @property
    def _smallest(self) -> float:
        """The lower end of the support, over all the draws."""
        return float(self.isf(1.0).min())

    @property
    def single_loss(self) -> "Law":
        """The law itself: a year has this one figure, where a `Compound` has separate losses."""
        return self

    @property
    def expected_claims(self) -> Array:
        """Zero, since a yearly figure has no separate losses."""
        return np.zeros(())

    @property
    def counted_from(self) -> float:
        """Zero, since a yearly figure leaves out no loss for being small."""
        return 0.0

    @property
    def typical_figure(self) -> float:
        """The median of a year that has a loss."""
        return float(np.median(self.isf(self.sf(0.0) / 2)))

    @property
    def can_gain(self) -> bool:
        """Whether a year can end below zero."""
        return bool(np.any(self.quantile(1e-9) < 0))

    def through(self, terms: PerLoss) -> "Law":
        """The law of what these terms pay."""
        return terms.of(self)

    def sf(self, x: ArrayLike) -> Array:
        """The survival function, P(X > x).

        Parameters
        ----------
        x : array_like
            Losses, in money.

        Returns
        -------
        ndarray
            One probability for each point and draw, broadcast together.
        """
        return np.exp(self.logsf(x))

    def cdf(self, x: ArrayLike) -> Array:
        """The distribution function, P(X <= x).

        Parameters
        ----------
        x : array_like
            Losses, in money.

        Returns
        -------
        ndarray
            One probability for each point and draw, broadcast together.
        """
        return 0.0 - np.expm1(self.logsf(x))

    def isf(self, probability: ArrayLike) -> Array:
        """The smallest x with P(X > x) <= probability."""
        return invert_survival(self, probability, 0.0, np.inf)

    def quantile(self, level: ArrayLike) -> Array:
        """Value at risk: the smallest x with P(X <= x) >= level.

        Parameters
        ----------
        level : array_like
            Probabilities, such as 0.995.

        Returns
        -------
        ndarray
            One loss for each level and draw, broadcast together, in money.
        """
        level = np.asarray(level, dtype=float)
        if not ((level >= 0) & (level <= 1)).all():
            raise InputError(f"A level is a probability such as 0.995, not {level}.")
        return self.isf(1 - level)

    def limited_moment(self, limit: ArrayLike, order: int = 1) -> Array:
        """E[min(X, limit)^order], for order 1 or 2."""
        return self.survival_integral(0.0, limit, order)

    def mean(self) -> Array:
        """E[X]; infinity where it does not exist."""
        return self.limited_moment(np.inf)

    @ignore_float_errors
    def variance(self) -> Array:
        """Var X; infinity where it does not exist."""
        second = self.limited_moment(np.inf, 2)
        return np.where(np.isinf(second), np.inf, np.maximum(second - self.mean() ** 2, 0))

    def stop_loss(self, retention: ArrayLike) -> Array:
        """E[max(X - retention, 0)]."""
        return self.survival_integral(retention, np.inf)

    def expected_shortfall(self, level: ArrayLike) -> Array:
        """The average of VaR above `level`: VaR + E[max(X - VaR, 0)] / (1 - level). Right with atoms too."""
        value_at_risk = self.quantile(level)
        return value_at_risk + self.stop_loss(value_at_risk) / (1 - np.asarray(level))

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        """Draw random losses.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        size : tuple of int
            The shape to simulate for each draw of the parameters.

        Returns
        -------
        ndarray
            Losses of shape `size + batch_shape`, in money.
        """
        return self.isf(1 - rng.random(size + self.batch_shape))

    def pooled(self) -> "Law":
        """The equal mixture of all draws: for a posterior, the predictive law."""
        return Pooled(self.flatten()) if self.batch_shape else self


@ignore_float_errors
def invert_survival(law: Law, probability: Param, low: Param, high: Param) -> Array:
    """The smallest x in [low, high] with P(X > x) <= probability.

    Bisects the bit patterns of floats, which are ordered like the floats themselves. That needs no
    starting scale and lands exactly on an atom. A law of counts is bisected on those, in far fewer steps.
    Once the ends are close, a few secant steps (the Illinois rule) finish a smooth law.
    """
    target = np.log(np.asarray(probability, dtype=float)) + 1e-13  # 1 - 0.98 is not quite 0.02
    shape = np.broadcast_shapes(target.shape, law.batch_shape)
    sign = np.int64(np.iinfo(np.int64).min)
    denominator = law._denominator
    counted = (np.abs(high * denominator) < 2**52).all()

    def rank_of(x: Array) -> Array:
        if counted:
            return np.rint(x * denominator).astype(np.int64)
        bits = x.view(np.int64)
        return np.where(bits < 0, -(bits ^ sign), bits)

    def value_at(rank: Array) -> Array:
        return rank / denominator if counted else np.where(rank < 0, -rank ^ sign, rank).view(float)

    above = rank_of(np.full(shape, high, dtype=float))
    below = rank_of(np.full(shape, low, dtype=float)) - 1
    gap_below = gap_above = last_reached = np.full(shape, np.nan)  # a gap is the log survival less its target
    secants = np.zeros(shape)
    while np.any(above > below + 1):
        unsettled = above > below + 1
        halfway = (above >> 1) + (below >> 1) + (above & below & 1)  # their sum could overflow
        share = gap_below / (gap_below - gap_above)
        secant = (share > 0) & (share < 1) & ((above >> 1) - (below >> 1) < _CLOSE) & (secants < _MOST_SECANTS)
        secants = secants + secant
        guess = below + 1 + np.where(secant, share * (above - below - 2), 0).astype(np.int64)
        trial = np.where(unsettled, np.where(secant, guess, halfway), above)

        gap = law.logsf(value_at(trial)) - target + _ROUNDING
        reached = gap <= _ROUNDING
        stale = np.where(secant & (reached == last_reached), 0.5, 1.0)  # an end that stays twice counts for half
        last_reached = reached
        gap_below = np.where(reached, stale * gap_below, gap)
        gap_above = np.where(reached, gap, stale * gap_above)
        above = np.where(reached, trial, above)
        below = np.where(reached, below, trial)
        below = np.where(secant & (np.abs(gap) <= _ROUNDING), above - 1, below)
    return value_at(above)


@dataclass(frozen=True, eq=False)
class Pooled(Law):
    """The equal mixture of a flat batch of laws."""

    draws: Law
    _static = ("draws",)

    def _against_draws(self, x: Param) -> Array:
        return np.asarray(x, dtype=float)[..., None]

    def logpdf(self, x: Param) -> Array:
        return _log_mean_exp(self.draws.logpdf(self._against_draws(x)))

    def logsf(self, x: Param) -> Array:
        return _log_mean_exp(self.draws.logsf(self._against_draws(x)))

    def isf(self, probability: Param) -> Array:
        quantiles = self.draws.isf(self._against_draws(probability))
        return invert_survival(self, probability, quantiles.min(axis=-1), quantiles.max(axis=-1))

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return self.draws.survival_integral(self._against_draws(lower), self._against_draws(upper), order).mean(axis=-1)

    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        return self.draws.limited_moment(self._against_draws(limit), order).mean(axis=-1)

    def stop_loss(self, retention: Param) -> Array:
        return self.draws.stop_loss(self._against_draws(retention)).mean(axis=-1)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        return self.draws.take(rng.integers(self.draws.batch_shape[0], size=size)).sample(rng)

    @property
    def tail_index(self) -> Array:
        return np.asarray(self.draws.tail_index.min())

    @property
    def decay_rate(self) -> Array:
        return np.asarray(self.draws.decay_rate.min())

    @property
    def _denominator(self) -> Array:
        distinct = np.unique(self.draws._denominator)
        return np.asarray(distinct[0] if len(distinct) == 1 else np.nan)


@ignore_float_errors
def _log_mean_exp(logs: Array) -> Array:
    peak = np.nan_to_num(logs.max(axis=-1), neginf=0.0)
    return peak + np.log(np.exp(logs - peak[..., None]).mean(axis=-1))
