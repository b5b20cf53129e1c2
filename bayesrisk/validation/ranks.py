"""A test that values are uniform, and the simultaneous band that goes with it.

Both follow Säilynoja, Bürkner and Vehtari (2022): the count below each point is binomial, the statistic is the smallest
of those counts' tail probabilities, and its law is simulated.
"""

from functools import cache

import numpy as np
from scipy import special

from bayesrisk.laws.batch import Array

POINTS = np.linspace(0, 1, 41)[1:-1]
_SIMULATIONS = 20_000


def fractional_rank(draws: Array, truth: float, rng: np.random.Generator) -> float:
    """Where the truth falls among the draws: exactly uniform on (0, 1) if it is like one more draw, ties or not."""
    tied = np.isclose(draws, truth, rtol=1e-9, atol=0)
    return float((np.sum((draws < truth) & ~tied) + rng.random() * (tied.sum() + 1)) / (len(draws) + 1))


def _extremity(counts: Array, size: int) -> Array:
    """The smallest two-sided binomial tail probability over the points of an empirical CDF."""
    every = np.arange(size + 1)[:, None]
    tails = 2 * np.minimum(special.bdtr(every, size, POINTS), special.bdtrc(every - 1, size, POINTS))
    return tails[counts, np.arange(len(POINTS))].min(axis=-1)


@cache
def _null(size: int) -> Array:
    cells = np.random.default_rng(0).multinomial(size, np.diff(np.r_[0, POINTS, 1]), _SIMULATIONS)
    return np.sort(_extremity(cells.cumsum(axis=-1)[:, :-1], size))


def counts_below(values: Array) -> Array:
    """How many values lie at or below each of `POINTS`."""
    return np.searchsorted(np.sort(values), POINTS, side="right")


def uniformity_p_value(values: Array) -> float:
    """The chance that a uniform sample's empirical CDF strays as far, anywhere along it."""
    as_extreme = np.searchsorted(_null(len(values)), _extremity(counts_below(values), len(values)), side="right")
    return float((as_extreme + 1) / (_SIMULATIONS + 1))


def simultaneous_band(size: int, probability: float = 0.95) -> tuple[Array, Array]:
    """Bounds at `POINTS` that hold the whole empirical CDF of `size` uniform values with this probability."""
    from scipy import stats  # slow to import

    pointwise = np.quantile(_null(size), 1 - probability)
    return stats.binom.ppf(pointwise / 2, size, POINTS) / size, stats.binom.isf(pointwise / 2, size, POINTS) / size
