"""The sum of independent years' losses, and the mixture of their sizes."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors, invert_survival
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.counts import AnnualLoss, Binomial, Compound, NegativeBinomial, PerLoss, Poisson
from bayesrisk.laws.derived import weighted
from bayesrisk.laws.discrete import Discrete, shared_spacing
from bayesrisk.laws.listed import Listed, merged_lists
from bayesrisk.laws.small_and_large import SmallAndLarge
from bayesrisk.laws.tabulated import tabulated


@frozen_class
class Mixed(Law):
    """A loss from one of several `laws`, each with the chance in its place along the last axis of `shares`."""

    laws: tuple[Law, ...]
    shares: Numbers

    _trailing = {"shares": 1}  # noqa: RUF012

    @classmethod
    @ignore_float_errors
    def by_rate(cls, laws: Sequence[Law], rates: Sequence[Array]) -> "Mixed":
        """The law of any one loss, where each law's come at its own rate."""
        each = np.maximum(np.stack(np.broadcast_arrays(*rates), axis=-1), 1e-300)
        return cls(tuple(laws), each / each.sum(axis=-1, keepdims=True))

    def _each(self) -> Iterator[tuple[Array, Law]]:
        return zip(np.moveaxis(self.shares, -1, 0), self.laws, strict=True)

    def logpdf(self, x: Param) -> Array:
        raise InputError("The losses of a whole book may have atoms as well as a density. Use their cdf or sf.")

    def sf(self, x: Param) -> Array:
        return np.minimum(sum(share * law.sf(x) for share, law in self._each()), 1)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return np.log(self.sf(x))

    def isf(self, probability: Param) -> Array:
        each = np.broadcast_arrays(*(law.isf(probability) for law in self.laws))
        return invert_survival(self, probability, np.min(each, axis=0), np.max(each, axis=0))

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return np.asarray(
            sum(weighted(share, law.survival_integral(lower, upper, order)) for share, law in self._each())
        )

    @property
    def tail_index(self) -> Array:
        return reduce(np.minimum, (law.tail_index for law in self.laws))

    @property
    def decay_rate(self) -> Array:
        return reduce(np.minimum, (law.decay_rate for law in self.laws))

    @property
    def _atoms(self) -> tuple[float, ...]:
        return tuple({atom for law in self.laws for atom in law._atoms})

    @property
    def atom_spacing(self) -> Array:
        each = [np.max(law.atom_spacing) for law in self.laws]
        return shared_spacing([], [float(spacing) for spacing in each if np.isfinite(spacing)])

    def as_table(self) -> Law:
        """The same law, at a cost to price that does not grow with the number of laws. They must be continuous."""
        flat, batch = self.flatten(), self.batch_shape
        pilot = flat.take(slice(None, None, 64))
        lowest = (max(np.min(law.isf(1.0)), 1e-9 * np.median(law.isf(0.01)), 1e-90) for law in pilot.laws)
        index = np.broadcast_to(self.tail_index, batch)
        return tabulated(
            lambda rows, x: flat.take(rows).expand().sf(x), min(lowest), self._atoms, index, self.decay_rate
        )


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
        rate, excess = sum(rates), sum(part.frequency.variance() - part.frequency.mean() for part in parts)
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
        each = (part.claims(rng, size if part.batch_shape else size + self.batch_shape) for part in self.parts)
        year, amount = map(np.concatenate, zip(*each, strict=True))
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
    rates, laws = [part.frequency.mean() for part in parts], list[Any](part.severity for part in parts)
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
        own, shift = int(np.prod(loss.batch_shape)), int(place * 0.6180339887 % 1 * count)
        return loss.flatten().take(0 if own == 1 else (np.arange(count).reshape(batch) + shift) % own)

    return [moved(place, loss) for place, loss in enumerate(losses)]


def total_of(losses: Sequence[AnnualLoss]) -> AnnualLoss:
    """The sum, within each draw, of independent losses that are `in_step`."""
    if len(losses) == 1:
        return losses[0]
    smooth, tables, others = list[Compound](), list[Compound](), list[Compound]()
    for part in map(as_events, losses):
        poisson = _can_merge(part)
        if not isinstance(part.severity, Discrete):
            (smooth if poisson else others).append(part)
        else:
            (tables if poisson and not part.batch_shape else others).append(part)
    parts = [*(_merged(alike) for alike in (smooth, tables) if alike), *others]
    if len(parts) == 1:
        return parts[0]
    return Total.of(parts, yearly=not any(map(has_events, losses)))
