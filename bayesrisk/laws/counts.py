"""Laws for the number of losses in a year, and the compound of a count with a severity."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, PerLoss, ignore_float_errors
from bayesrisk.laws.batch import Array, Batched, Numbers, Param, frozen_class
from bayesrisk.laws.derived import weighted


@frozen_class
class CountLaw(Batched, ABC):
    """A claim count with variance mean + contagion * mean^2, whose parameters broadcast over draws."""

    @abstractmethod
    def mean(self) -> Array:
        """E[N]."""

    @property
    @abstractmethod
    def contagion(self) -> Array:
        """Zero for Poisson, positive for negative binomial and -1 / trials for binomial counts."""

    @abstractmethod
    def logpmf(self, count: ArrayLike) -> Array:
        """log P(N = count)."""

    @abstractmethod
    def sf(self, count: ArrayLike) -> Array:
        """The survival function, P(N > count).

        Parameters
        ----------
        count : array_like
            Numbers of losses in a year.

        Returns
        -------
        ndarray
            One probability for each count and draw, broadcast together.
        """

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        """Draw random yearly counts.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        size : tuple of int
            The shape to simulate for each draw of the parameters.

        Returns
        -------
        ndarray
            Counts of shape `size + batch_shape`.
        """

    def cdf(self, count: ArrayLike) -> Array:
        """The distribution function, P(N <= count).

        Parameters
        ----------
        count : array_like
            Numbers of losses in a year.

        Returns
        -------
        ndarray
            One probability for each count and draw, broadcast together.
        """
        return 1 - self.sf(count)

    def variance(self) -> Array:
        """Var N."""
        return self.mean() + self.contagion * self.mean() ** 2

    @ignore_float_errors
    def log_pgf(self, step: Param) -> Array:
        """log E[(1 + step)^N], which is -log(1 - contagion * mean * step) / contagion, or mean * step for Poisson.

        The argument is z - 1, so that rare claims lose no digits.
        """
        contagion = self.contagion
        exponent = self.mean() * step
        if not contagion.any():
            return exponent
        contagion = np.where(contagion == 0, 1e-100, contagion)
        return special.log1p(np.where(contagion * exponent == 1, -1 + 1e-16, -contagion * exponent)) / -contagion


@frozen_class
class Poisson(CountLaw):
    """The Poisson count: P(N = n) = exp(-rate) rate^n / n!.

    Parameters
    ----------
    rate : array_like
        The mean, in losses a year; zero or more.

    Examples
    --------
    >>> round(float(Poisson(rate=2).cdf(0)), 4)
    0.1353
    """

    rate: Numbers

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.rate < 0).any():
            raise InputError(f"{type(self).__name__}: rate must not be negative.")

    def mean(self) -> Array:
        return self.rate

    @property
    def contagion(self) -> Array:
        return np.zeros(())

    def logpmf(self, count: Param) -> Array:
        return special.xlogy(count, self.rate) - self.rate - special.gammaln(np.add(count, 1))

    def sf(self, count: Param) -> Array:
        return np.where(np.less(count, 0), 1.0, special.pdtrc(np.floor(np.maximum(count, 0)), self.rate))

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        return rng.poisson(self.rate, size + self.batch_shape)


@frozen_class
class NegativeBinomial(Poisson):
    """A Poisson count whose rate is gamma distributed, with variance rate + dispersion * rate^2.

    Parameters
    ----------
    rate : array_like
        The mean, in losses a year; zero or more.
    dispersion : array_like
        A pure number, zero or more. Zero gives the Poisson law.

    Examples
    --------
    >>> float(NegativeBinomial(rate=4, dispersion=0.5).variance())
    12.0
    """

    rate: Numbers
    dispersion: Numbers

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.dispersion < 0).any():
            raise InputError("NegativeBinomial: dispersion must not be negative.")

    @property
    def contagion(self) -> Array:
        return self.dispersion

    @property
    def _size(self) -> Array:
        return 1 / np.maximum(self.dispersion, 1e-14)

    @ignore_float_errors
    def logpmf(self, count: Param) -> Array:
        size = self._size
        odds = self.rate / size
        ways = np.where(np.equal(count, 0), 0.0, -special.betaln(size, count) - np.log(count))
        general = ways + special.xlogy(count, odds) - (size + count) * np.log1p(odds)
        return np.where(self.dispersion == 0, super().logpmf(count), general)

    def sf(self, count: Param) -> Array:
        above = special.betainc(np.floor(np.maximum(count, 0)) + 1, self._size, self.rate / (self.rate + self._size))
        return np.where(np.less(count, 0), 1.0, above)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        return rng.poisson(rng.gamma(self._size, self.rate / self._size, size + self.batch_shape))


@frozen_class
class Binomial(CountLaw):
    """The binomial count: the number of losses among a fixed number of independent chances.

    Parameters
    ----------
    trials : array_like
        Chances a year, a positive whole number.
    probability : array_like
        The probability that each brings a loss.

    Examples
    --------
    >>> float(Binomial(trials=8, probability=0.5).variance())
    2.0
    """

    trials: Numbers
    probability: Numbers
    _positive = ("trials",)
    _shares = ("probability",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.trials % 1).any():
            raise InputError("Binomial: trials must be a whole number.")

    def mean(self) -> Array:
        return self.trials * self.probability

    @property
    def contagion(self) -> Array:
        return -1 / self.trials

    @ignore_float_errors
    def logpmf(self, count: Param) -> Array:
        misses = self.trials - count
        ways = -np.log1p(self.trials) - special.betaln(misses + 1, np.add(count, 1))
        mass = ways + special.xlogy(count, self.probability) + special.xlog1py(misses, -self.probability)
        return np.where(misses >= 0, mass, -np.inf)

    def sf(self, count: Param) -> Array:
        count = np.floor(count)
        above = special.betainc(count + 1, self.trials - count, self.probability)
        return np.select([count < 0, count >= self.trials], [1.0, 0.0], above)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        return rng.binomial(self.trials.astype(np.int64), self.probability, size + self.batch_shape)


@ignore_float_errors
def rare_claim(counts: CountLaw, chance: Param) -> Array:
    """The survival probability s of the size that a year's largest claim exceeds with this chance.

    It solves E[(1 - s)^N] = 1 - chance.
    """
    contagion = np.where(counts.contagion == 0, 1e-100, counts.contagion)
    return np.expm1(-contagion * np.log1p(-chance)) / (contagion * counts.mean())


def scaled(counts: Any, factor: Param) -> CountLaw:
    """The count law of the same kind and contagion, with its mean times `factor`."""
    if isinstance(counts, Binomial):
        return Binomial(counts.trials, np.minimum(counts.probability * factor, 1))
    return replace(counts, rate=counts.rate * factor)


def _given_shock(counts: CountLaw, chance: Array) -> CountLaw:
    """The count of each year, given the quantile of its shock."""
    if isinstance(counts, Binomial):
        return Binomial(counts.trials, np.broadcast_to(counts.probability, chance.shape))
    if not counts.contagion.any():
        return Poisson(np.broadcast_to(counts.mean(), chance.shape))
    contagion = np.maximum(counts.contagion, 1e-8)
    return Poisson(counts.mean() * contagion * special.gammaincinv(1 / contagion, chance))


@frozen_class
class Compound(Batched):
    """A year's total X_1 + ... + X_N, with the count N independent of the losses X_i.

    Its moments are exact; `bayesrisk.price` computes its distribution.

    Parameters
    ----------
    frequency : Poisson, NegativeBinomial or Binomial
        The law of the number of losses in a year.
    severity : Law
        The law of each loss, in money.

    Examples
    --------
    >>> from bayesrisk.laws import GPD
    >>> float(Compound(Poisson(3), GPD(shape=0, scale=2)).mean())
    6.0
    """

    frequency: CountLaw
    severity: Law

    def __post_init__(self) -> None:
        if not isinstance(self.frequency, CountLaw) or not isinstance(self.severity, Law):
            raise InputError("Compound takes a count law, then a loss law: Compound(Poisson(3), GPD(0.5, 2)).")

    def mean(self) -> Array:
        """E[N] E[X]."""
        return weighted(self.frequency.mean(), self.severity.mean())

    @ignore_float_errors
    def variance(self) -> Array:
        """E[N] Var X + Var N E[X]^2."""
        within = weighted(self.frequency.mean(), self.severity.variance())
        return within + weighted(self.frequency.variance(), self.severity.mean() ** 2)

    @property
    def single_loss(self) -> Law:
        """The law of any one of the year's losses."""
        return self.severity

    @property
    def expected_claims(self) -> Array:
        """The mean number of separate losses in a year."""
        return self.frequency.mean()

    @property
    def counted_from(self) -> float:
        """The size below which no loss is counted."""
        return self.severity._smallest

    @property
    def typical_figure(self) -> float:
        """The size of a usual year's total."""
        return float(np.median(self.mean()))

    @property
    def can_gain(self) -> bool:
        """False, since a total is priced from its losses alone."""
        return False

    def through(self, terms: PerLoss) -> "Compound":
        """The year's total after these terms have acted on each loss."""
        return Compound(self.frequency, terms.of(self.severity))

    def above(self, size: float) -> "Compound":
        """The year's losses, less any separate part whose losses are all of this size or less."""
        return self

    def total_below(self, size: float, counts: Array, rng: np.random.Generator) -> Param:
        """Simulate the yearly total of what `above` leaves out. `counts` has the others' number, by draw and year."""
        return 0.0

    def log_none_above(self, size: Param) -> Array:
        """The log of the chance that no loss of the year exceeds this size."""
        return self.frequency.log_pgf(-self.severity.sf(size))

    def largest_exceeded(self, chance: Param) -> Array | None:
        """The size that the year's largest loss exceeds with this chance; None if it has no closed form."""
        survival = rare_claim(self.frequency, chance)
        return np.where(survival < 1, self.severity.isf(np.fmin(survival, 1)), 0.0)

    def summands(self) -> list["Compound"]:
        """Independent plain compound laws with this total."""
        return [self]

    def scenarios(self) -> list[tuple[float, "Compound"]]:
        """Plain compound laws of which the year follows one, each with its chance."""
        return [(1.0, self)]

    def claims_given(self, shock: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """`claims` of one year for each of a flat batch of laws, given the quantile of that year's shock."""
        return Compound(_given_shock(self.frequency, shock), self.severity).claims(rng)

    def claims(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> tuple[Array, Array]:
        """Simulate years of shape `size + batch_shape`; return each claim's flat year index and amount."""
        draws = int(np.prod(self.batch_shape))
        flat = self.flatten()
        years = int(np.prod(size))
        counts = flat.frequency.sample(rng, (years,) if flat.frequency.batch_shape else (years, draws))
        year = np.repeat(np.arange(counts.size), counts.ravel())
        if flat.severity.batch_shape:
            return year, flat.severity.take(year % draws).sample(rng)
        return year, flat.severity.sample(rng, year.shape)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        """Draw random yearly totals.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        size : tuple of int
            The shape to simulate for each draw of the parameters.

        Returns
        -------
        ndarray
            Totals of shape `size + batch_shape`, in money.
        """
        shape = size + self.batch_shape
        year, amount = self.claims(rng, size)
        return np.bincount(year, amount, minlength=int(np.prod(shape))).reshape(shape)


# Pricing asks either for its `single_loss`, `expected_claims`, `counted_from`, `typical_figure` and `can_gain`, and
# passes either `through` terms.
type AnnualLoss = Law | Compound
