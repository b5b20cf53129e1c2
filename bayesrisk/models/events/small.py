"""Next year's losses below the tail's threshold. They take their sizes from the list itself, so no law has to fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from bayesrisk.experience.size_tests import moving_floor_test
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound, NegativeBinomial
from bayesrisk.laws.listed import SizeBands, listed_losses
from bayesrisk.laws.small_and_large import SmallAndLarge
from bayesrisk.models.events.counts.outlook import Outlook
from bayesrisk.models.events.counts.thinning import Thinning
from bayesrisk.models.events.counts.yearly import CountForm, YearlyCounts, without_rate
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.remarks import UNLIKELY

_MOST_TILT = 3.0  # the log of the factor by which a trend may change a loss's weight
_SHOWS_FLOOR = 20  # losses in a year, whose smallest is then close to where its list starts


class SmallList(NamedTuple):
    """The small sizes with their yearly rates, and how many losses each band of them is worth."""

    bands: SizeBands
    worth: Array

    @classmethod
    def of(cls, sizes: Array, rates: Array) -> Self:
        """From each loss, and the number like it in a year."""
        bands = SizeBands.of(sizes, rates)
        band = bands.band[np.searchsorted(bands.sizes, sizes)]
        return cls(bands, bands.rates**2 / np.bincount(band, rates**2))

    def beside(self, large: Compound, factor: Array, dispersion: Array, seed: int) -> Compound:
        """These losses, `factor` times as often, with the large ones.

        Over a posterior, each band's rate is gamma distributed, as that of so many Poisson losses is.
        """
        rates = factor[..., None] * self.bands.rates
        if factor.size > 1:
            chance = np.random.default_rng(seed).gamma(self.worth, size=rates.shape)
            rates = rates * chance / chance.reshape(-1, len(self.worth)).mean(axis=0)
        small = listed_losses(self.bands, rates)
        return SmallAndLarge.of(Compound(NegativeBinomial(small.frequency.mean(), dispersion), small.severity), large)


@dataclass(frozen=True, eq=False)
class Listing:
    """One book's positive losses, and the years in which they were seen."""

    recorded: RecordedLosses
    small: Array  # whether each loss is below those that the fitted law describes
    place: Array  # of each loss's year
    volume: Array  # each year's exposure times the share of its claims that is known, if next year's is one
    points: Array  # the size from which each year's losses were all listed, deductibles apart
    own_weight: float = 1.0  # of this list, against the whole book's, in judging how large a capped loss was
    book_chance: Array | float = 0.0  # that each capped loss was large, by the whole book's list

    def with_floors_shown(self) -> Self:
        """With each earlier year truncated where it plainly starts, if that is higher than the last year does.

        A list that was restated before it was sent has such floors, and they would pass for growth in its count.
        """
        recorded = self.recorded
        if not len(recorded) or np.ptp(recorded.truncation):
            return self
        p_value, plainly_high = moving_floor_test(1 / recorded.losses, self.place)
        if p_value > UNLIKELY:
            return self
        smallest = np.full(len(self.volume), np.inf)
        np.minimum.at(smallest, self.place, recorded.losses)
        shown = np.bincount(self.place, minlength=len(smallest)) >= _SHOWS_FLOOR
        shown[plainly_high] = True
        latest = smallest[self.place.max()]
        if latest > np.median(smallest[shown]):  # a floor that rose may be inflation, which does go on
            return self
        floors = np.where(shown & (smallest > latest), smallest, 0.0)
        truncated = replace(recorded, truncation=np.maximum(recorded.truncation, floors[self.place]))
        return replace(self, recorded=truncated, points=np.maximum(self.points, floors))

    @cached_property
    def complete(self) -> Array:
        """Which losses would have been listed in any of the years, and under any deductible.

        A few high deductibles are not allowed to leave under a tenth of the losses.
        """
        recorded = self.recorded
        if not len(recorded):
            return np.zeros(0, dtype=bool)
        deductible = min(recorded.truncation.max(), np.quantile(recorded.losses, 0.9))
        return recorded.losses >= self.points[self.volume > 0].max(initial=deductible)

    def rates(self, levels: Array) -> Array:
        """How many losses next year each listed one stands for, given the past years' `levels`.

        That is one over the volume in which a loss of its size would have been listed, and would not have been
        capped (the estimator of Horvitz and Thompson). A capped loss stands for none, since its size is unknown.
        So far as the whole book judges the capped losses instead, those that were not large stay at their caps.
        """
        recorded = self.recorded
        volume = self.volume * levels
        policies = recorded.policy_weights()
        of_year = np.bincount(self.place, policies, len(volume))
        without_loss = of_year == 0
        points = np.r_[recorded.truncation, self.points[without_loss]]
        volumes = np.r_[volume[self.place] * policies / of_year[self.place], volume[without_loss]]
        rising = np.argsort(points, kind="stable")
        passed = np.searchsorted(points[rising], np.maximum(recorded.losses, recorded.truncation), side="right")
        by_own = ~recorded.censored / recorded.chance_uncapped()
        stands_for = self.own_weight * by_own + (1 - self.own_weight) * (1 - self.book_chance)
        return stands_for / volumes[rising].cumsum()[passed - 1]

    def tilt(self, years: Array, priced_year: int) -> Array:
        """Weights that carry a trend in size on to the year priced, as far as the list insists on one.

        A loss with the standardised rank z weighs exp(slope * z * years ahead). The slope is that of z on the year.
        """
        recorded, complete = self.recorded, self.complete
        lowest_cap = recorded.losses[recorded.censored].min(initial=np.inf)
        sizes = np.minimum(recorded.losses, lowest_cap)  # limits may have a trend too
        times = years[self.place[complete]]
        ordered = np.sort(sizes[complete])
        if not len(times) or not np.ptp(times) or not np.ptp(ordered):
            return np.ones(len(recorded))
        ranks = np.searchsorted(ordered, sizes, side="left") + np.searchsorted(ordered, sizes, side="right")
        ranks = (ranks - ranks[complete].mean()) / ranks[complete].std()
        slope = np.mean(ranks[complete] * (times - times.mean())) / times.var()
        evidence = slope**2 * times.var() * len(times)  # chi-square with one degree of freedom, if there is no trend
        slope *= 1 - 1 / max(evidence / special.chdtri(1, UNLIKELY), 1)
        weights = np.exp(np.clip(slope * ranks * (priced_year - times.mean()), -_MOST_TILT, _MOST_TILT))
        return weights / weights[complete].mean()


@dataclass(frozen=True, eq=False)
class SmallLosses:
    """The small losses of one book, or of each of several whose counts move together.

    `frequency` is the model of the large losses' counts, whose form and `priors` the whole list's counts take.
    """

    listings: Sequence[Listing]
    frequency: YearlyCounts
    priors: Mapping[str, Prior]
    sizes_drift: bool

    @cached_property
    def _outlook(self) -> Outlook:
        large = self.frequency
        counts, volume = np.zeros(len(large.years), dtype=int), np.zeros(len(large.years))
        for listing in self.listings:
            if listing.volume.any():  # each book's volume is in its own losses, so that they add up
                listed = np.bincount(listing.place[listing.complete], minlength=len(counts))
                counts += listed
                volume += listing.volume * (listed.sum() + 0.5) / listing.volume.sum()
        if not counts.any():  # a level of zero would compare with nothing
            counts[volume.argmax()] = 1
        model = YearlyCounts(
            form=CountForm("poisson") if large.form.family == "binomial" else large.form,
            counts=counts,
            years=large.years,
            exposure=volume,
            next_exposure=1.0,
            has_exposure=True,
            priced_year=large.priced_year,
            thinning=Thinning(np.ones(len(counts))),
            covariates=large.covariates,
            priors=without_rate(self.priors),
        )
        return Outlook(model)

    def _list_of(self, listing: Listing) -> SmallList | None:
        if not listing.small.any():
            return None
        rates = listing.rates(self._outlook.past_levels)
        kept = listing.small & (rates > 0)
        if not kept.any():
            return None
        if self.sizes_drift:
            rates = rates * listing.tilt(self.frequency.years, self.frequency.priced_year)
        return SmallList.of(listing.recorded.losses[kept], rates[kept])

    @cached_property
    def _lists(self) -> list[SmallList | None]:
        return [self._list_of(listing) for listing in self.listings]

    def beside(self, large: Sequence[Compound], next_count: Array) -> Iterator[Compound]:
        """Each book's large losses with its small ones, which are many in the draws where `next_count` is high."""
        if not any(self._lists):
            yield from large
            return
        draws = self._outlook.draws(np.asarray(next_count))
        for seed, (small, loss) in enumerate(zip(self._lists, large, strict=True)):
            yield loss if small is None else small.beside(loss, *draws, seed)


def in_proportion(recorded: RecordedLosses, small: Array, large: Compound) -> Compound:
    """The large losses, and as many small ones for each of them as this list has. It serves where it has no years."""
    kept = small & ~recorded.censored
    if not kept.any():
        return large
    listing = Listing(recorded, small, np.zeros(len(recorded), dtype=int), np.ones(1), np.zeros(1))
    rates = listing.rates(np.ones(1))[kept]
    larger = max(len(recorded) - rates.sum(), np.sum(~small))  # some that were capped are large
    for_each_large = SmallList.of(recorded.losses[kept], rates / larger)
    factor = np.maximum(large.frequency.mean(), 1e-12)
    return for_each_large.beside(large, factor, np.maximum(large.frequency.contagion, 0), 0)
