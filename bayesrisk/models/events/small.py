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
from bayesrisk.models.events.drift import DriftingFrequency
from bayesrisk.models.events.frequency import FrequencyModel
from bayesrisk.models.events.outlook import Outlook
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

    def with_floors_shown(self) -> Self:
        """With each earlier year truncated where it plainly starts, if that is higher than the last year does.

        A list that was restated before it was sent has such floors, and they would pass for growth in its count.
        """
        own = self.recorded
        if not len(own) or np.ptp(own.truncation):
            return self
        p_value, plainly_high = moving_floor_test(1 / own.losses, self.place)
        if p_value > UNLIKELY:
            return self
        smallest = np.full(len(self.volume), np.inf)
        np.minimum.at(smallest, self.place, own.losses)
        shown = np.bincount(self.place, minlength=len(smallest)) >= _SHOWS_FLOOR
        shown[plainly_high] = True
        latest = smallest[self.place.max()]
        if latest > np.median(smallest[shown]):  # a floor that rose may be inflation, which does go on
            return self
        floors = np.where(shown & (smallest > latest), smallest, 0.0)
        truncated = replace(own, truncation=np.maximum(own.truncation, floors[self.place]))
        return replace(self, recorded=truncated, points=np.maximum(self.points, floors))

    @cached_property
    def complete(self) -> Array:
        """Which losses would have been listed in any of the years, and under any deductible.

        A few high deductibles are not allowed to leave under a tenth of the losses.
        """
        own = self.recorded
        if not len(own):
            return np.zeros(0, dtype=bool)
        deductible = min(own.truncation.max(), np.quantile(own.losses, 0.9))
        return own.losses >= self.points[self.volume > 0].max(initial=deductible)

    def rates(self, levels: Array) -> Array:
        """How many losses next year each listed one stands for, given the past years' `levels`.

        That is one over the volume in which a loss of its size would have been listed, and would not have been
        capped (the estimator of Horvitz and Thompson). A capped loss stands for none, since its size is unknown.
        """
        own, volume = self.recorded, self.volume * levels
        policies = own.policy_weights()
        of_year = np.bincount(self.place, policies, len(volume))
        without_loss = of_year == 0
        points = np.r_[own.truncation, self.points[without_loss]]
        volumes = np.r_[volume[self.place] * policies / of_year[self.place], volume[without_loss]]
        rising = np.argsort(points, kind="stable")
        passed = np.searchsorted(points[rising], np.maximum(own.losses, own.truncation), side="right")
        return ~own.censored / (volumes[rising].cumsum()[passed - 1] * own.chance_uncapped())

    def tilt(self, years: Array, priced_year: int) -> Array:
        """Weights that carry a trend in size on to the year priced, as far as the list insists on one.

        A loss with the standardised rank z weighs exp(slope * z * years ahead). The slope is that of z on the year.
        """
        own, complete = self.recorded, self.complete
        sizes = np.minimum(own.losses, own.losses[own.censored].min(initial=np.inf))  # limits may have a trend too
        times, ordered = years[self.place[complete]], np.sort(sizes[complete])
        if not len(times) or not np.ptp(times) or not np.ptp(ordered):
            return np.ones(len(own))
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
    frequency: FrequencyModel
    priors: Mapping[str, Prior]
    sizes_drift: bool

    @cached_property
    def _outlook(self) -> Outlook:
        like = self.frequency
        counts, volume = np.zeros((2, len(like.times)))
        for listing in (one for one in self.listings if one.volume.any()):
            own = np.bincount(listing.place[listing.complete], minlength=len(counts))
            counts += own
            volume += listing.volume * (own.sum() + 0.5) / listing.volume.sum()
        counts[volume.argmax()] += not counts.any()  # a level of zero would compare with nothing
        form = DriftingFrequency if isinstance(like, DriftingFrequency) else FrequencyModel
        model = form(
            counts,
            times=like.times,
            exposure=volume,
            next_exposure=1.0,
            next_year=like.priced_year,
            family="poisson" if like.family == "binomial" else like.family,
            trend=like.trend,
        )
        return Outlook(model, self.priors)

    @cached_property
    def _lists(self) -> list[SmallList | None]:
        found: list[SmallList | None] = []
        for listing in self.listings:
            kept = listing.small & ~listing.recorded.censored
            if not kept.any():
                found.append(None)
                continue
            rates = listing.rates(self._outlook.past_levels)
            if self.sizes_drift:
                rates = rates * listing.tilt(self.frequency.times, self.frequency.priced_year)
            found.append(SmallList.of(listing.recorded.losses[kept], rates[kept]))
        return found

    def beside(self, large: Sequence[Compound], next_count: Array) -> Iterator[Compound]:
        """Each book's large losses with its small ones, which are many in the draws where `next_count` is high."""
        if not any(self._lists):
            yield from large
            return
        draws = self._outlook.draws(np.asarray(next_count))
        for seed, (own, loss) in enumerate(zip(self._lists, large, strict=True)):
            yield loss if own is None else own.beside(loss, *draws, seed)


def in_proportion(recorded: RecordedLosses, small: Array, large: Compound) -> Compound:
    """The large losses, and as many small ones for each of them as this list has. It serves where it has no years."""
    kept = small & ~recorded.censored
    if not kept.any():
        return large
    listing = Listing(recorded, small, np.zeros(len(recorded), dtype=int), np.ones(1), np.zeros(1))
    rates = listing.rates(np.ones(1))[kept]
    larger = max(len(recorded) - rates.sum(), np.sum(~small))  # some that were capped are large
    own = SmallList.of(recorded.losses[kept], rates / larger)
    factor = np.maximum(large.frequency.mean(), 1e-12)
    return own.beside(large, factor, np.maximum(large.frequency.contagion, 0), 0)
