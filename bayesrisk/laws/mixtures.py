"""Averages of several models' laws: mixed within each draw, or with each draw taken from one of them."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors, invert_survival
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.counts import AnnualLoss, Binomial, Compound, CountLaw, NegativeBinomial
from bayesrisk.laws.derived import Spliced, Truncated

_TABLE = np.r_[np.geomspace(1e-20, 0.1, 2000), np.linspace(0.1, 1, 500)]  # survival probabilities


class Mixture(Spliced):
    """(1 - tail_share) body + tail_share tail, where the two may overlap."""

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        body, tail = self.body.logpdf(x), self.tail.logpdf(x)
        return np.logaddexp(np.log1p(-self.tail_share) + body, np.log(self.tail_share) + tail)

    def _leaves(self) -> list[Law]:
        """Every law in the mixture."""
        return [
            leaf for law in (self.body, self.tail) for leaf in (law._leaves() if isinstance(law, Mixture) else [law])
        ]

    def isf(self, probability: Param) -> Array:
        if np.size(probability) > len(_TABLE) and not self.batch_shape:  # a simulation, which is too long to bisect
            losses = np.unique([leaf.isf(_TABLE) for leaf in self._leaves()])[::-1]
            return np.asarray(np.interp(probability, self.sf(losses), losses))
        if not (self.tail_share % 1).any():
            return np.where(self.tail_share, self.tail.isf(probability), self.body.isf(probability))
        each = np.broadcast_arrays(*(leaf.isf(probability) for leaf in self._leaves()))
        return invert_survival(self, probability, np.min(each, axis=0), np.max(each, axis=0))

    @property
    def _denominator(self) -> Array:
        return np.where(self.body._denominator == (own := self.tail._denominator), own, np.nan)

    def _least(self, body: Array, tail: Array) -> Array:
        return np.minimum(np.where(self.tail_share < 1, body, np.inf), np.where(self.tail_share > 0, tail, np.inf))

    @property
    def tail_index(self) -> Array:
        return self._least(self.body.tail_index, self.tail.tail_index)

    @property
    def decay_rate(self) -> Array:
        return self._least(self.body.decay_rate, self.tail.decay_rate)


@ignore_float_errors
def filled_in(large: Compound, every: Compound, threshold: float, highest: float) -> Compound:
    """The losses of `large`, which start at `threshold`, with those of `every` below it.

    `highest` is the highest threshold of any law that will be averaged with this one.
    """
    smaller = every.frequency.mean() * every.severity.cdf(threshold)
    rate = smaller + large.frequency.mean()
    # A law with nothing to fill in gets a body of no weight, so that all have one form.
    body = Truncated(every.severity, 0.0, threshold if smaller.all() else highest)
    severity = Spliced(body, large.severity, np.minimum(1 - smaller / rate, 1 - 1e-12))
    return Compound(_at_rate(every.frequency, rate, every.frequency.contagion), severity)


def _at_rate(like: CountLaw, rate: Array, contagion: Array) -> CountLaw:
    if isinstance(like, Binomial):
        return Binomial(like.trials, np.minimum(rate / like.trials, 1))
    return NegativeBinomial(rate, contagion)


def _counts(losses: Sequence[Any], shares: Sequence[Array]) -> CountLaw:
    counts = [loss.frequency for loss in losses]
    if len({getattr(one, "trials", np.zeros(())).max() for one in counts}) > 1:
        raise InputError("Binomial counts can be averaged only with others of as many trials. Use one frequency.")
    rate, contagion = (
        np.asarray(sum(share * figure for share, figure in zip(shares, figures, strict=True)))
        for figures in ([one.mean() for one in counts], [one.contagion for one in counts])
    )
    return _at_rate(counts[0], rate, contagion)


def mixture_of(laws: Sequence[Law], masses: Sequence[Param]) -> Law:
    """Each law with a chance in proportion to its mass."""
    law, total = laws[0], masses[0]
    for other, mass in zip(laws[1:], masses[1:], strict=True):
        total = total + mass
        law = Mixture(law, other, mass / np.maximum(total, 1e-300))
    return law


def mixed(losses: Sequence[Any], weights: Array) -> AnnualLoss:
    """One law whose expected loss to every layer is the weighted average of these laws'."""
    events = isinstance(losses[0], Compound)
    laws = [loss.severity if events else loss for loss in losses]
    masses = [weight * (loss.frequency.mean() if events else 1) for loss, weight in zip(losses, weights, strict=True)]
    law = mixture_of(laws, masses).flatten().take(0)  # plain numbers, which a simulation does not copy for each claim
    return Compound(_counts(losses, list(weights)), law) if events else law


def chosen(losses: Sequence[Any], which: Array) -> AnnualLoss:
    """In each draw, the law whose position is `which`."""
    events = isinstance(losses[0], Compound)
    law, *others = (loss.severity if events else loss for loss in losses)
    for position, other in enumerate(others, 1):
        law = _either(law, other, which == position)
    return Compound(_counts(losses, [which == position for position in range(len(losses))]), law) if events else law


def _either(first: Any, second: Any, take_second: Array) -> Any:
    """Laws of one form swap parameters, so that pricing evaluates one law and not both."""
    if isinstance(first, np.ndarray):
        return np.where(take_second, second, first)
    same = type(first) is type(second) and not first._trailing
    if not same or any(getattr(first, name) != getattr(second, name) for name in first._static):
        return Mixture(first, second, take_second)
    names = (one.name for one in fields(first) if one.name not in first._static)
    return replace(first, **{name: _either(getattr(first, name), getattr(second, name), take_second) for name in names})
