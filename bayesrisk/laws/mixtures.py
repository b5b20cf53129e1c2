"""A mixture of laws, and averages of several models: mixed within each draw, or with each draw taken from one."""

from collections.abc import Iterator, Sequence
from dataclasses import field, fields, replace
from functools import reduce
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors, invert_survival
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.counts import AnnualLoss, Binomial, Compound, CountLaw, NegativeBinomial
from bayesrisk.laws.derived import Spliced, Truncated, weighted
from bayesrisk.laws.discrete import shared_spacing
from bayesrisk.laws.tabulated import tabulated

_TABLE = np.r_[np.geomspace(1e-20, 0.1, 2000), np.linspace(0.1, 1, 500)]  # survival probabilities


@frozen_class
class Mixed(Law):
    """A loss from one of several `laws`, which may overlap: P(X > x) is the sum of shares[k] P(X_k > x).

    The `shares` lie along the last axis. The losses of a whole book `may_have_atoms`, from its segments' limits and
    tables. Grids are then aligned with those, no quantile is interpolated across them, and there is no density.
    """

    laws: tuple[Law, ...]
    shares: Numbers
    may_have_atoms: bool = field(default=True, repr=False)

    _trailing = {"shares": 1}  # noqa: RUF012
    _static = ("may_have_atoms",)

    @classmethod
    @ignore_float_errors
    def by_rate(cls, laws: Sequence[Law], rates: Sequence[Array]) -> "Mixed":
        """The law of any one loss of a book, where each law's losses come at its own rate."""
        stacked = np.maximum(np.stack(np.broadcast_arrays(*rates), axis=-1), 1e-300)
        return cls(tuple(laws), stacked / stacked.sum(axis=-1, keepdims=True))

    def _components(self) -> Iterator[tuple[Array, Law]]:
        return ((self.shares[..., place], law) for place, law in enumerate(self.laws))

    def _leaves(self) -> list[Law]:
        """The laws, with any mixture among them replaced by its own."""
        leaves: list[Law] = []
        for law in self.laws:
            leaves += law._leaves() if isinstance(law, Mixed) else [law]
        return leaves

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        if self.may_have_atoms:
            raise InputError("The losses of a whole book may have atoms as well as a density. Use their cdf or sf.")
        return reduce(np.logaddexp, (np.log(share) + law.logpdf(x) for share, law in self._components()))

    def sf(self, x: Param) -> Array:
        return np.minimum(sum(share * law.sf(x) for share, law in self._components()), 1)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        survival = self.sf(x)
        if (survival > 1e-300).all():  # quicker than adding in logs, which only an underflow needs
            return np.log(survival)
        logs = (np.log(share) + law.logsf(x) for share, law in self._components())
        return np.minimum(reduce(np.logaddexp, logs), 0)

    def isf(self, probability: Param) -> Array:
        is_simulation = np.size(probability) > len(_TABLE) and not self.batch_shape
        if is_simulation and not self.may_have_atoms:  # bisecting so many would take too long
            losses = np.unique([leaf.isf(_TABLE) for leaf in self._leaves()])[::-1]
            return np.asarray(np.interp(probability, self.sf(losses), losses))
        if not (self.shares % 1).any():  # each draw takes just one of the laws
            return np.asarray(sum(weighted(share, law.isf(probability)) for share, law in self._components()))
        quantiles = np.broadcast_arrays(*(leaf.isf(probability) for leaf in self._leaves()))
        return invert_survival(self, probability, np.min(quantiles, axis=0), np.max(quantiles, axis=0))

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        terms = (weighted(share, law.survival_integral(lower, upper, order)) for share, law in self._components())
        return np.asarray(sum(terms))

    @property
    def tail_index(self) -> Array:
        return reduce(np.minimum, (np.where(share > 0, law.tail_index, np.inf) for share, law in self._components()))

    @property
    def decay_rate(self) -> Array:
        return reduce(np.minimum, (np.where(share > 0, law.decay_rate, np.inf) for share, law in self._components()))

    @property
    def _denominator(self) -> Array:
        shared = self.laws[0]._denominator
        for law in self.laws[1:]:
            shared = np.where(law._denominator == shared, shared, np.nan)
        return shared

    @property
    def _atoms(self) -> tuple[float, ...]:
        if not self.may_have_atoms:
            return ()
        return tuple({atom for law in self.laws for atom in law._atoms})

    @property
    def atom_spacing(self) -> Array:
        if not self.may_have_atoms:
            return np.asarray(np.nan)
        spacings = [np.max(law.atom_spacing) for law in self.laws]
        return shared_spacing([], [float(spacing) for spacing in spacings if np.isfinite(spacing)])

    def as_table(self) -> Law:
        """The same law, at a cost to price that does not grow with the number of laws. They must be continuous."""
        flat = self.flatten()
        pilot = flat.take(slice(None, None, 64))
        start = min(max(np.min(law.isf(1.0)), 1e-9 * np.median(law.isf(0.01)), 1e-90) for law in pilot.laws)
        index = np.broadcast_to(self.tail_index, self.batch_shape)
        return tabulated(lambda rows, x: flat.take(rows).expand().sf(x), start, self._atoms, index, self.decay_rate)


def mixture_of(laws: Sequence[Law], masses: Sequence[Param]) -> Law:
    """Rival laws of one loss, each with a chance in proportion to its mass."""
    if len(laws) == 1:
        return laws[0]
    stacked = np.stack(np.broadcast_arrays(*masses), axis=-1)
    total = stacked.sum(axis=-1, keepdims=True)
    stacked = np.where(total > 0, stacked, np.eye(len(laws))[0])  # where there are no losses, any law will do
    return Mixed(tuple(laws), stacked / stacked.sum(axis=-1, keepdims=True), may_have_atoms=False)


@ignore_float_errors
def filled_in(large: Compound, every: Compound, threshold: float, highest: float) -> Compound:
    """The losses of `large`, which start at `threshold`, with those of `every` below it.

    `highest` is the highest threshold of any law that will be averaged with this one.
    """
    smaller = every.frequency.mean() * every.severity.cdf(threshold)
    rate = smaller + large.frequency.mean()
    # A law with nothing to fill in gets a body of no weight, so that all have one form.
    top: Param = threshold if smaller.all() else highest
    is_empty = every.severity.cdf(top) == 0  # as in a past year that was listed only from higher up
    if is_empty.any():
        top = np.where(is_empty, np.inf, top)
    body = Truncated(every.severity, 0.0, top)
    severity = Spliced(body, large.severity, np.minimum(1 - smaller / rate, 1 - 1e-12))
    return Compound(_at_rate(every.frequency, rate, every.frequency.contagion), severity)


def _at_rate(like: CountLaw, rate: Array, contagion: Array) -> CountLaw:
    if isinstance(like, Binomial):
        return Binomial(like.trials, np.minimum(rate / like.trials, 1))
    return NegativeBinomial(rate, contagion)


def _counts(losses: Sequence[Any], shares: Sequence[Array]) -> CountLaw:
    """The count law whose mean and contagion are the weighted averages of these losses'."""
    counts = [loss.frequency for loss in losses]
    trials = {count.trials.max() if isinstance(count, Binomial) else 0.0 for count in counts}
    if len(trials) > 1:
        raise InputError("Binomial counts can be averaged only with others of as many trials. Use one frequency.")
    rate = sum(share * count.mean() for share, count in zip(shares, counts, strict=True))
    contagion = sum(share * count.contagion for share, count in zip(shares, counts, strict=True))
    return _at_rate(counts[0], np.asarray(rate), np.asarray(contagion))


def mixed(losses: Sequence[Any], weights: Array) -> AnnualLoss:
    """One law whose expected loss to every layer is the weighted average of these laws'."""
    sizes = [loss.single_loss for loss in losses]
    # Taking the one draw leaves plain numbers, which a simulation does not copy for each claim.
    if not isinstance(losses[0], Compound):
        return mixture_of(sizes, list(weights)).flatten().take(0)
    rates = [weight * loss.frequency.mean() for loss, weight in zip(losses, weights, strict=True)]
    return Compound(_counts(losses, list(weights)), mixture_of(sizes, rates).flatten().take(0))


def chosen(losses: Sequence[Any], which: Array) -> AnnualLoss:
    """In each draw, the law whose position is `which`."""
    law, *others = (loss.single_loss for loss in losses)
    for position, other in enumerate(others, 1):
        law = _either(law, other, which == position)
    if not isinstance(losses[0], Compound):
        return law
    return Compound(_counts(losses, [which == position for position in range(len(losses))]), law)


def _either(first: Any, second: Any, take_second: Array) -> Any:
    """Laws of one form swap parameters, so that pricing evaluates one law and not both."""
    if isinstance(first, np.ndarray):
        return np.where(take_second, second, first)
    same = type(first) is type(second) and not first._trailing
    if not same or any(getattr(first, name) != getattr(second, name) for name in first._static):
        return mixture_of([first, second], [~take_second, take_second])
    names = (parameter.name for parameter in fields(first) if parameter.name not in first._static)
    return replace(first, **{name: _either(getattr(first, name), getattr(second, name), take_second) for name in names})
