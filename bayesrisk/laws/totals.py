"""The sum of independent years' losses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrisk.laws.base import PerLoss, ignore_float_errors
from bayesrisk.laws.batch import Array, Param, frozen_class
from bayesrisk.laws.counts import AnnualLoss, Binomial, Compound, NegativeBinomial, Poisson
from bayesrisk.laws.discrete import Discrete
from bayesrisk.laws.listed import Listed, merged_lists
from bayesrisk.laws.mixtures import Mixed
from bayesrisk.laws.small_and_large import SmallAndLarge


@frozen_class
class Total(Compound):
    """The sum of independent `parts`. Its own `frequency` and `severity` give only means and first guesses.

    Where every part is `yearly`, with one figure a year, so is their sum.
    """

    parts: tuple[Compound, ...]
    yearly: bool

    _static = ("yearly",)

    @classmethod
    @ignore_float_errors
    def of(cls, parts: Sequence[Compound], yearly: bool = False) -> "Total":
        """The sum of these parts, as they are."""
        rates = [part.frequency.mean() for part in parts]
        rate = sum(rates)
        excess = sum(part.frequency.variance() - part.frequency.mean() for part in parts)
        counts = NegativeBinomial(rate, np.fmax(excess / np.square(rate), 0))
        return cls(counts, Mixed.by_rate([part.severity for part in parts], rates), tuple(parts), yearly)

    def mean(self) -> Array:
        return np.asarray(sum(part.mean() for part in self.parts))

    def variance(self) -> Array:
        return np.asarray(sum(part.variance() for part in self.parts))

    def through(self, terms: PerLoss) -> Compound:
        return self.of([part.through(terms) for part in self.parts], self.yearly)

    def log_none_above(self, size: Param) -> Array:
        return np.asarray(sum(part.log_none_above(size) for part in self.parts))

    def largest_exceeded(self, chance: Param) -> None:
        return None

    def summands(self) -> list[Compound]:
        return [summand for part in self.parts for summand in part.summands()]

    def claims(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> tuple[Array, Array]:
        claims = (part.claims(rng, size if part.batch_shape else size + self.batch_shape) for part in self.parts)
        year, amount = map(np.concatenate, zip(*claims, strict=True))
        return year, amount


def has_events(loss: AnnualLoss) -> bool:
    """Whether the year is made of separate losses, and is not one figure."""
    return isinstance(loss, Compound) and not (isinstance(loss, Total) and loss.yearly)


def as_events(loss: AnnualLoss) -> Compound:
    """The loss itself; or one loss in every year, if it is a yearly figure."""
    return loss if isinstance(loss, Compound) else Compound(Binomial(1, 1.0), loss)


def _merged(parts: Sequence[Compound]) -> Compound:
    """Poisson parts add into one, with the rates summed and the sizes mixed by rate."""
    if len(parts) == 1:
        return parts[0]
    small = [part.small for part in parts if isinstance(part, SmallAndLarge)]
    if small:
        return SmallAndLarge.of(merged_lists(small), _merged([part.above(np.inf) for part in parts]))
    rates = [part.frequency.mean() for part in parts]
    laws: list[Any] = [part.severity for part in parts]
    if not isinstance(laws[0], Discrete):
        return Compound(Poisson(sum(rates)), Mixed.by_rate(laws, rates).as_table())
    weights = np.concatenate([law.weights * rate for law, rate in zip(laws, rates, strict=True)])
    return Compound(Poisson(sum(rates)), Discrete(np.concatenate([law.values for law in laws]), weights))


def _can_merge(part: Compound) -> bool:
    plain = isinstance(part.small.severity, Listed) if isinstance(part, SmallAndLarge) else type(part) is Compound
    return bool(plain and not part.frequency.contagion.any() and part.frequency.mean().any())


def in_step(losses: Sequence[AnnualLoss]) -> list[AnnualLoss]:
    """The losses over one set of draws, paired so that they are independent even if they were sampled with one seed."""
    batch = max((loss.batch_shape for loss in losses), key=np.prod)
    count = int(np.prod(batch))

    def moved(place: int, loss: AnnualLoss) -> AnnualLoss:
        draws = int(np.prod(loss.batch_shape))
        if draws == 1:
            return loss.flatten().take(0)
        shift = int(place * 0.6180339887 % 1 * count)  # multiples of the golden ratio keep any number of shifts apart
        return loss.flatten().take((np.arange(count).reshape(batch) + shift) % draws)

    return [moved(place, loss) for place, loss in enumerate(losses)]


def total_of(losses: Sequence[AnnualLoss]) -> AnnualLoss:
    """The sum, within each draw, of independent losses that are `in_step`."""
    if len(losses) == 1:
        return losses[0]
    smooth: list[Compound] = []
    tables: list[Compound] = []
    others: list[Compound] = []
    for part in map(as_events, losses):
        if not _can_merge(part):
            others.append(part)
        elif not isinstance(part.severity, Discrete):
            smooth.append(part)
        elif part.batch_shape:  # only tables that all draws share can be joined
            others.append(part)
        else:
            tables.append(part)
    parts = [*(_merged(alike) for alike in (smooth, tables) if alike), *others]
    if len(parts) == 1:
        return parts[0]
    return Total.of(parts, yearly=not any(map(has_events, losses)))
