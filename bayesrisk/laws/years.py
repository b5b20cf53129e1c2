"""A year's losses as a catastrophe model lists them, and the largest loss of any year."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, PerLoss, ignore_float_errors
from bayesrisk.laws.batch import Array, Param, frozen_class
from bayesrisk.laws.counts import Binomial, Compound, Poisson
from bayesrisk.laws.discrete import Discrete, SimulatedYears, enough_beyond


class _TableYears(SimulatedYears):
    """A table's years, of which one entry stands for all those without a loss."""

    @property
    def _one_year(self) -> float:
        """The chance of a typical year. The heaviest entry is left out, since it may be that of the many."""
        weights = np.sort(self.weights[self.weights > 0])
        return float(np.median(weights[:-1])) if len(weights) > 1 else 1.0

    def _years_beyond(self, level: float) -> float:
        """Each year with a positive figure counts once, and the others by their chance."""
        chances = self.weights[self.values > 0][::-1]
        reached = np.r_[0.0, chances.cumsum()]
        rest = max(1 - level - reached[-1], 0.0)
        return float(np.interp(1 - level, reached, np.arange(len(reached))) + rest / self._one_year)

    @property
    def count(self) -> int:
        return round(self._years_beyond(0.0))

    def reaches(self, level: float) -> bool:
        return enough_beyond(self._years_beyond(level))


@dataclass(frozen=True, eq=False, repr=False)
class YearTable(Compound):
    """Listed years, each with its `chance`. Its own `frequency` and `severity` give only means and first guesses."""

    place: Array = field(repr=False)  # of each loss's year, in rising order
    losses: Array = field(repr=False)
    chance: Array = field(repr=False)

    _static = ("place", "losses", "chance")

    @classmethod
    def of(cls, place: Array, losses: Array, chance: Array) -> "YearTable":
        """The years that have losses. One further year takes the chance that they leave."""
        order = np.argsort(place, kind="stable")
        chance = np.append(chance, max(1 - chance.sum(), 0))
        rate = chance[place].sum()
        return cls(Poisson(rate), Discrete(losses, chance[place]), place[order], losses[order], chance)

    def years_of(self, figures: Array) -> SimulatedYears:
        """The law of a figure that each year has."""
        return _TableYears(figures, self.chance)

    @property
    def totals(self) -> SimulatedYears:
        """The law of a year's total."""
        return self.years_of(np.bincount(self.place, self.losses, len(self.chance)))

    @property
    def maxima(self) -> SimulatedYears:
        """The law of a year's largest loss."""
        largest = np.zeros(len(self.chance))
        np.maximum.at(largest, self.place, self.losses)
        return self.years_of(largest)

    def variance(self) -> Array:
        return self.totals.variance()

    def through(self, terms: PerLoss) -> Compound:
        return replace(self, severity=terms.of(self.severity), losses=terms(self.losses))

    @ignore_float_errors
    def log_none_above(self, size: Param) -> Array:
        return np.log1p(-self.maxima.sf(size))

    def summands(self) -> list[Compound]:
        return [Compound(Binomial(1, 1.0), self.totals)]

    def claims(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> tuple[Array, Array]:
        chosen = rng.choice(len(self.chance), int(np.prod(size)), p=self.chance / self.chance.sum())
        first, after = (np.searchsorted(self.place, chosen, side) for side in ("left", "right"))
        counts = after - first
        year = np.repeat(np.arange(len(chosen)), counts)
        return year, self.losses[np.arange(len(year)) + (after - counts.cumsum())[year]]


@frozen_class
class Largest(Law):
    """The law of a year's largest loss, which is zero in a year with none. It gives probabilities and quantiles."""

    loss: Compound

    def logpdf(self, x: Param) -> Array:
        raise InputError("A year's largest loss has an atom as well as a density. Use its cdf or sf.")

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        raise InputError("Only the quantiles of a year's largest loss are computed.")

    def sf(self, x: Param) -> Array:
        return np.where(np.less(x, 0), 1.0, -np.expm1(self.loss.log_none_above(x)))

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return np.log(self.sf(x))

    def isf(self, probability: Param) -> Array:
        exact = self.loss.largest_exceeded(probability)
        return super().isf(probability) if exact is None else exact


def largest_of(loss: Compound) -> Law:
    """The law of a year's largest loss."""
    return loss.maxima if isinstance(loss, YearTable) else Largest(loss)
