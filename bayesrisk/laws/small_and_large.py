"""A year's losses in two parts that share the year's shock: small ones as they were listed, and a fitted tail."""

from dataclasses import dataclass

import numpy as np

from bayesrisk.laws.base import PerLoss, ignore_float_errors
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.counts import Binomial, Compound, CountLaw, NegativeBinomial, Poisson
from bayesrisk.laws.derived import Payout, Spliced, weighted
from bayesrisk.laws.listed import Listed
from bayesrisk.laws.mixtures import Mixed, mixture_of

_RARE = 0.01  # the share of the large losses that is capped in weighing the two parts, since a tail may have no mean


class _ListAndTail(Spliced):
    """A splice whose parts each have a quick limited moment, which the FFT asks of every cell."""

    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        body = (1 - self.tail_share) * self.body.limited_moment(limit, order)
        return body + weighted(self.tail_share, self.tail.limited_moment(limit, order))


@ignore_float_errors
def _joint_count(small: Compound, large: Compound) -> CountLaw:
    """One count for both parts, under which their total has the mean and the variance that the shock gives it.

    A part with mean m and contagion c moves by m sqrt(c) for each standard deviation of the shock. So the total's
    sqrt(c) is the average of the parts', weighted by their money.
    """
    rate = small.frequency.mean() + large.frequency.mean()
    if isinstance(large.frequency, Binomial):  # as many more trials as keep the chance in each
        trials = np.ceil(rate / np.maximum(large.frequency.probability, 1e-6))
        return Binomial(trials, np.minimum(rate / trials, 1))
    if not (small.frequency.contagion.any() or large.frequency.contagion.any()):
        return Poisson(rate)
    large_money = large.frequency.mean() * large.severity.limited_moment(large.severity.isf(_RARE))
    large_share = np.nan_to_num(large_money / (large_money + small.mean()))
    spread = (1 - large_share) * np.sqrt(small.frequency.contagion) + large_share * np.sqrt(large.frequency.contagion)
    return NegativeBinomial(rate, spread**2)


@dataclass(frozen=True, eq=False, repr=False)
class SmallAndLarge(Compound):
    """The sum of the `small` losses, of which none exceeds `top`, and the `large` ones.

    Terms that no small loss reaches see the large losses alone, exactly as if there were no others.
    """

    small: Compound
    large: Compound
    top: float
    overlaps: bool  # in a book of groups, one group's small losses may be larger than another's large ones

    _static = ("top", "overlaps")

    @classmethod
    def of(cls, small: Compound, large: Compound) -> "SmallAndLarge":
        """Join `listed_losses` to the large ones."""
        assert isinstance(small.severity, Listed)
        top = small.severity.largest
        share = large.frequency.mean() / (large.frequency.mean() + small.frequency.mean())
        overlaps = bool(large.severity.sf(top * (1 - 1e-9)).min() < 1 - 1e-6)
        if overlaps:
            sizes = mixture_of([small.severity, large.severity], [1 - share, share])
        else:
            sizes = _ListAndTail(small.severity, large.severity, share)
        return cls(_joint_count(small, large), sizes, small, large, top, overlaps)

    @classmethod
    def below(cls, top: float, small: Compound, large: Compound) -> "SmallAndLarge":
        """Join any losses that are no larger than `top` to the large ones, as those under several policies' terms."""
        sizes = Mixed.by_rate([small.severity, large.severity], [small.frequency.mean(), large.frequency.mean()])
        return cls(_joint_count(small, large), sizes, small, large, top, overlaps=True)

    def through(self, terms: PerLoss) -> Compound:
        large = self.large.through(terms)
        top = float(terms(self.top))
        if not top:
            return large
        paid_in_full = isinstance(terms, Payout) and terms.bands[0][0] == 0 and top == self.top <= terms.bands[0][1]
        small = self.small if paid_in_full else self.small.through(terms)
        return SmallAndLarge(_joint_count(small, large), terms.of(self.severity), small, large, top, self.overlaps)

    def above(self, size: float) -> Compound:
        return self.large if size >= self.top else self

    @ignore_float_errors
    def total_below(self, size: float, counts: Array, rng: np.random.Generator) -> Param:
        """Given the number of small losses, their total is taken as normal."""
        if size < self.top:
            return 0.0
        small = self.small.expand()
        large = self.large.frequency.expand()
        contagion = np.maximum(large.contagion, 1e-8)
        shock = rng.gamma(1 / contagion + counts) / (1 / contagion + large.mean())  # its posterior, given the counts
        factor = 1 + (shock - 1) * np.sqrt(small.frequency.contagion / contagion)
        number = rng.poisson(small.frequency.mean() * np.maximum(factor, 0))
        total = rng.normal(number * small.severity.mean(), np.sqrt(number * small.severity.variance()))
        return np.maximum(total, 0)

    def log_none_above(self, size: Param) -> Array:
        return np.where(np.less(size, self.top), super().log_none_above(size), self.large.log_none_above(size))

    def largest_exceeded(self, chance: Param) -> Array | None:
        of_large = self.large.largest_exceeded(chance)
        of_all = super().largest_exceeded(chance)
        assert of_large is not None and of_all is not None
        return np.where(of_large > self.top, of_large, np.minimum(of_all, self.top))

    def claims(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> tuple[Array, Array]:
        draws = int(np.prod(self.batch_shape))
        draw_of_year = np.arange(int(np.prod(size)) * draws) % draws
        chance = rng.random(len(draw_of_year))
        flat = self.flatten()
        parts = (part.take(draw_of_year) for part in (flat.small, flat.large))
        claims = [part.claims_given(chance, rng) for part in parts]
        year, amount = map(np.concatenate, zip(*claims, strict=True))
        return year, amount
