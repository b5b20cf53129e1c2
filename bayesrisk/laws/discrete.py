"""Laws on finitely many values: tables of outcomes and simulated years."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import Self

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, count_leading, frozen_class, pick, row_starts

FEWEST_YEARS_BEYOND = 2.5  # simulated years beyond a level; with fewer, its VaR is little but the largest of them
_MOST_STEPS = 100  # a shorter spacing would be finer than the first grids, which then meet no atom at all


def sums_from(terms: Array) -> Array:
    """Along the last axis, the sum of the terms from each on. One more entry holds zero."""
    sums = np.zeros((*terms.shape[:-1], terms.shape[-1] + 1))
    np.cumsum(terms[..., ::-1], axis=-1, out=sums[..., -2::-1])
    return sums


def _in_order(values: Array, weights: Array) -> tuple[Array, Array]:
    """Both, sorted by the values along the last axis.

    Sorting is several times quicker than finding an order, so each value carries its place in its last bits.
    """
    last_bits = (1 << values.shape[-1].bit_length()) - 1
    keys = values.astype(float).view(np.int64)
    keys ^= (keys >> 63) & np.iinfo(np.int64).max  # the bits of negative floats run backwards
    keys &= ~last_bits
    keys |= np.arange(values.shape[-1])
    keys.sort(axis=-1)
    order = (keys & last_bits) + row_starts(values)[..., None]
    values, weights = values.take(order), weights.take(order)
    if (values[..., 1:] < values[..., :-1]).any():  # some differ only in those bits
        order = np.argsort(values, axis=-1, kind="stable") + row_starts(values)[..., None]
        values, weights = values.take(order), weights.take(order)
    return values, weights


@frozen_class
class Discrete(Law):
    """A law on finitely many values, equally likely unless weighted.

    Leading axes are draws, so an array of simulated years of shape (chain, draw, year) is a law per draw.

    Parameters
    ----------
    values : array_like
        The outcomes along the last axis, in money.
    weights : array_like
        Their relative probabilities along the last axis: zero or more, and scaled to sum to one.

    Examples
    --------
    >>> float(Discrete([0, 10, 30], weights=[98, 1, 1]).expected_shortfall(0.95).round(9))
    8.0
    """

    values: Numbers
    weights: Param = (1.0,)
    _trailing = {"values": 1, "weights": 1}  # noqa: RUF012

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.values.ndim == 0 or self.values.size == 0:
            raise InputError("Discrete needs a list of at least one value.")
        if (self.weights < 0).any() or (self.weights.sum(axis=-1) <= 0).any():
            raise InputError("Discrete: weights must not be negative or all zero.")
        if self.weights.shape[-1] == 1:
            values = np.sort(self.values, axis=-1)
            weights = np.ones(self.values.shape[-1])
        else:
            values, weights = _in_order(*np.broadcast_arrays(self.values, self.weights))
        object.__setattr__(self, "values", values)
        total = weights.sum(axis=-1, keepdims=True)
        # Weights that add up already, as a saved law's do, stay as they are to the last digit.
        object.__setattr__(self, "weights", weights / np.where(np.abs(total - 1) < 1e-14, 1, total))

    @cached_property
    def _survival(self) -> Array:
        sums = sums_from(self.weights)
        return sums / sums[..., :1]

    def _rank(self, x: Param) -> Array:
        return count_leading(self.values, lambda value: value <= x)

    def sf(self, x: Param) -> Array:
        return pick(self._survival, self._rank(x))

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return np.log(self.sf(x))

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        return np.log(self.sf(np.nextafter(x, -np.inf)) - self.sf(x))

    def isf(self, probability: Param) -> Array:
        slack = np.asarray(probability) * (1 + 1e-10)  # 1 - 0.98 is not quite 0.02
        return pick(self.values, count_leading(self._survival[..., 1:], lambda tail: tail > slack))

    def _moments_from(self, order: int) -> Array:
        return self._means_from if order == 1 else sums_from(self.weights * self.values**order)

    @cached_property
    def _means_from(self) -> Array:
        return sums_from(self.weights * self.values)

    def _beyond(self, x: Param, order: int) -> Array:
        """E[X^order - x^order; X > x]."""
        x = np.minimum(x, self.values[..., -1])
        rank = self._rank(x)
        return pick(self._moments_from(order), rank) - x**order * pick(self._survival, rank)

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return self._beyond(lower, order) - self._beyond(upper, order)

    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        whole = (self.weights * self.values**order).sum(axis=-1)
        if np.all(np.isposinf(limit)):
            return whole + np.zeros(np.shape(limit))
        return whole - self._beyond(limit, order)

    def pooled(self) -> Self:
        if self.weights.ndim == 1 and np.ptp(self.weights) == 0:
            return type(self)(self.values.ravel())
        return type(self)(*(part.ravel() for part in np.broadcast_arrays(self.values, self.weights)))

    @property
    def decay_rate(self) -> Array:
        return np.asarray(np.inf)

    @cached_property
    def atom_spacing(self) -> Array:
        values = np.unique(self.values[self.values > 0])
        if not 0 < len(values) <= 1000:
            return np.asarray(values[-1] if len(values) else np.nan)
        ratios = [Fraction(value / values[-1]).limit_denominator(10_000) for value in values]
        steps = lcm(*(ratio.denominator for ratio in ratios))
        exact = steps <= 10_000 and np.allclose(np.array(ratios, dtype=float) * values[-1], values, 1e-12, 0)
        return np.asarray(values[-1] / steps if exact else values[-1])  # else at least meet a layer's limit


def shared_spacing(needed: Sequence[float], wanted: Sequence[float]) -> Array:
    """A length whose multiples carry the `needed` amounts, and each `wanted` one that leaves it usefully long."""
    kept = [0.0, *needed]
    for amount in sorted(set(wanted) - set(kept), reverse=True):
        trial = [*kept, amount]
        spacing = Discrete(trial).atom_spacing
        steps = np.divide(trial, spacing)
        if steps.max() <= _MOST_STEPS and np.allclose(steps, steps.round(), 1e-9, 0):
            kept = trial
    return Discrete(kept).atom_spacing


def enough_beyond(years: float) -> bool:
    """Whether so many simulated years beyond a level support its VaR."""
    return years >= FEWEST_YEARS_BEYOND - 1e-6  # 1 - level is rounded


class SimulatedYears(Discrete):
    """Outcomes that only sample a law, and so say nothing of what is rarer than their largest few."""

    @property
    def count(self) -> int:
        """How many years a draw has."""
        return int(self.values.shape[-1])

    def reaches(self, level: float) -> bool:
        """Whether enough of a typical draw's years lie beyond this level."""
        survival = self._survival.reshape(-1, self._survival.shape[-1]).mean(axis=0)
        return enough_beyond(float(np.interp(1 - level, survival[::-1], np.arange(len(survival)))))
