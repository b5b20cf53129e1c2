"""What is left of a loss under a franchise, or under a book's mix of deductibles and limits."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors, invert_survival
from bayesrisk.laws.batch import Array, Param, frozen_class
from bayesrisk.laws.discrete import Discrete, shared_spacing

type Mix = tuple[tuple[float, float], ...]  # rising amounts, each with its share of the policies

NO_DEDUCTIBLE: Mix = ((0.0, 1.0),)
NO_LIMIT: Mix = ((np.inf, 1.0),)
_ANY_RANK = np.array([[0.0], [1.0]])


def _chances(mix: Mix, ranks: Array) -> Iterator[tuple[float, Array]]:
    """Each amount, and the part of each loss's range of ranks that it takes."""
    lowest, highest = ranks
    start = 0.0
    for size, share in mix:
        yield size, np.maximum(np.minimum(highest, start + share) - np.maximum(lowest, start), 0) / (highest - lowest)
        start += share


def _drawn(mix: Mix, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    amounts, shares = np.transpose(mix)
    return rng.choice(amounts, shape, p=shares)


class PastTerms(NamedTuple):
    """Next year's cap and policy terms, as they would apply to past losses.

    A loss keeps its policy's rank, so one that had the highest limit takes the highest again. The ranks have a column
    for each loss: the shares of the past policies with a lower amount, and with no higher one.
    """

    maximum: float
    deductibles: Mix = NO_DEDUCTIBLE
    limits: Mix = NO_LIMIT
    deductible_ranks: Array = _ANY_RANK
    limit_ranks: Array = _ANY_RANK

    def outcomes(self, losses: Array) -> Iterator[tuple[Array, Array]]:
        """What each pair of terms would pay of each loss, and the chance that the loss takes that pair."""
        losses = np.minimum(losses, self.maximum)
        for deductible, of_deductible in _chances(self.deductibles, self.deductible_ranks):
            for limit, of_limit in _chances(self.limits, self.limit_ranks):
                yield np.minimum(np.maximum(losses - deductible, 0), limit), of_deductible * of_limit

    def average(self, losses: Array) -> Array:
        """What each loss would cost, on average over the terms that it may take."""
        return np.asarray(sum(chance * paid for paid, chance in self.outcomes(losses)))


class TermsByGroup(NamedTuple):
    """The terms of a book whose groups each have their own. A group comes with the places of its losses."""

    groups: tuple[tuple[Array, PastTerms], ...]

    def outcomes(self, losses: Array) -> Iterator[tuple[Array, Array]]:
        """As for `PastTerms`. Each group's first outcome comes together with the others', then each one's second."""
        by_group = (terms.outcomes(losses[places]) for places, terms in self.groups)
        for outcomes in zip_longest(*by_group, fillvalue=(np.zeros(1), np.zeros(1))):
            paid, chance = np.zeros((2, len(losses)))
            for (places, _), (of_group, chance_of_group) in zip(self.groups, outcomes, strict=True):
                paid[places] = of_group
                chance[places] = chance_of_group
            yield paid, chance

    def average(self, losses: Array) -> Array:
        """What each loss would cost, on average over the terms that it may take."""
        return np.asarray(sum(chance * paid for paid, chance in self.outcomes(losses)))


@frozen_class
class Franchised(Law):
    """The law of X where it exceeds the franchise, and of zero where it does not."""

    law: Law
    franchise: float
    _static = ("franchise",)

    def logpdf(self, x: Param) -> Array:
        raise InputError("A loss under a franchise has an atom as well as a density. Use its cdf or sf.")

    def logsf(self, x: Param) -> Array:
        return np.where(np.less(x, 0), 0.0, self.law.logsf(np.maximum(x, self.franchise)))

    def isf(self, probability: Param) -> Array:
        return Franchise(self.franchise)(self.law.isf(probability))

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        return Franchise(self.franchise)(self.law.sample(rng, size))

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        start, end = (np.clip(x, 0, self.franchise) for x in (lower, upper))
        above = self.law.survival_integral(np.maximum(lower, self.franchise), np.maximum(upper, self.franchise), order)
        return self.law.sf(self.franchise) * (end**order - start**order) + above

    def pooled(self) -> Law:
        return Franchise(self.franchise).of(self.law.pooled())

    @property
    def tail_index(self) -> Array:
        return self.law.tail_index

    @property
    def decay_rate(self) -> Array:
        return self.law.decay_rate

    @property
    def _atoms(self) -> tuple[float, ...]:
        return tuple(atom for atom in self.law._atoms if atom > self.franchise)


class Franchise(NamedTuple):
    """A loss is paid in full if it exceeds the amount, and otherwise not at all."""

    amount: float

    def __call__(self, loss: Param) -> Array:
        return np.where(loss > self.amount, loss, 0.0)

    def of(self, law: Law) -> Law:
        """The law of what is paid."""
        return replace(law, values=self(law.values)) if isinstance(law, Discrete) else Franchised(law, self.amount)


@frozen_class
class UnderPolicies(Law):
    """The law of min(max(X - deductible, 0), limit), for a deductible and a limit that are independent of X."""

    law: Law
    deductibles: Mix
    limits: Mix
    _static = ("deductibles", "limits")

    def logpdf(self, x: Param) -> Array:
        raise InputError("A loss under policy limits has atoms as well as a density. Use its cdf or sf.")

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        """P(limit > x) times the average, over the deductibles, of P(X > x + deductible)."""
        limits, shares = np.transpose(self.limits)
        room = np.r_[shares[::-1].cumsum()[::-1], 0.0][np.searchsorted(limits, x, side="right")]
        reach = sum(share * self.law.sf(np.maximum(x, 0) + deductible) for deductible, share in self.deductibles)
        return np.where(np.less(x, 0), 0.0, np.minimum(np.log(room * reach), 0))

    def isf(self, probability: Param) -> Array:
        return invert_survival(self, probability, 0.0, np.minimum(self.law.isf(probability), self.limits[-1][0]))

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        losses = self.law.sample(rng, size)
        deductible = _drawn(self.deductibles, losses.shape, rng)
        limit = _drawn(self.limits, losses.shape, rng)
        return np.clip(losses - deductible, 0, limit)

    def _limits_between(self, lowest: float, highest: float) -> Iterator[tuple[float, float]]:
        """Lower limits add nothing to an integral over that range, and higher ones are all alike."""
        yield from ((limit, share) for limit, share in self.limits if lowest < limit < highest)
        higher = sum(share for limit, share in self.limits if limit >= highest)
        if higher:
            yield np.inf, higher

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        total = np.zeros(np.broadcast_shapes(np.shape(lower), np.shape(upper), self.batch_shape))
        for limit, of_limits in self._limits_between(np.min(lower, initial=np.inf), np.max(upper, initial=0)):
            for deductible, share in self.deductibles:
                ends = np.minimum(lower, limit) + deductible, np.minimum(upper, limit) + deductible
                part = self.law.survival_integral(*ends, order)
                if order == 2 and deductible:
                    part = np.where(np.isinf(part), np.inf, part - 2 * deductible * self.law.survival_integral(*ends))
                total += of_limits * share * np.maximum(part, 0)
        return total

    @property
    def tail_index(self) -> Array:
        return self.law.tail_index if np.isinf(self.limits[-1][0]) else np.asarray(np.inf)

    @property
    def decay_rate(self) -> Array:
        return self.law.decay_rate if np.isinf(self.limits[-1][0]) else np.asarray(np.inf)

    @property
    def _atoms(self) -> tuple[float, ...]:
        caps = (atom - deductible for atom in self.law._atoms for deductible, _ in self.deductibles)
        return (*self._limits, *(cap for cap in caps if 0 < cap < self.limits[-1][0]))

    @property
    def _smallest(self) -> float:
        lowest_deductible = self.deductibles[0][0]
        return max(self.law._smallest - lowest_deductible, 0.0)

    @property
    def _limits(self) -> list[float]:
        return [limit for limit, _ in self.limits if limit < np.inf]

    @property
    def atom_spacing(self) -> Array:
        return shared_spacing(self._limits, self._atoms)
