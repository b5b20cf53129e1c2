"""Tests of loss sizes. Most take each loss's score: the fitted chance of a larger one, which should be uniform."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesrisk.laws.batch import Array

_SMALLEST = 10  # of a year's losses, whose spacing the gap below them is set against
_NEIGHBOURS = 20


def _share_below(scores: Array) -> Array:
    """The share of the losses that are smaller, for their year, than each. It needs no model to be right."""
    return np.searchsorted(np.sort(-scores), -scores * (1 + 1e-9)) / len(scores)


def trend_test(scores: Array, years: Array) -> tuple[float, float]:
    """The two-sided p-value of the correlation r between the year and the losses' normal scores; and r.

    Without a trend, r^2 (n - 1) is about chi-square(1).
    """
    sizes = special.ndtri(_share_below(scores) + 0.5 / len(scores))
    correlation = float(np.corrcoef(sizes, years)[0, 1]) if np.ptp(sizes) else 0.0
    return float(special.chdtrc(1, correlation**2 * (len(scores) - 1))), correlation


def _gap_chance(smallest: Array) -> float:
    """The chance that the first of k sorted uniforms is so near the last: (1 - first / last)^(k - 1).

    It holds whatever their density.
    """
    if not smallest[0]:
        return 1.0
    return float((1 - smallest[0] / smallest[-1]) ** (len(smallest) - 1))


def floor_test(scores: Array) -> tuple[float, float]:
    """The p-value of the gap below the smallest loss, and the share of the law that lies in that gap.

    The gap must be too wide both for the fitted law and for the spacing of the smallest losses.
    """
    smallest = np.sort(1 - scores)[: 2 * _SMALLEST]
    chance_under_law = float(scores.max() ** len(scores))
    return max(chance_under_law, _gap_chance(smallest)), float(smallest[0])


def moving_floor_test(scores: Array, years: Array, complete: ArrayLike = ()) -> tuple[float, Array]:
    """Fisher's combination of each year's gap below its smallest loss, and the years in which that is wide.

    The `complete` years list losses smaller than all of these, so any gap of theirs is chance.
    """
    in_doubt = ~np.isin(years, complete)
    if not in_doubt.any():
        return 1.0, years[:0]
    below = _share_below(scores)[in_doubt]
    years = years[in_doubt]
    order = np.lexsort((below, years))
    distinct, starts = np.unique(years[order], return_index=True)
    smallest_by_year = [shares[:_SMALLEST] for shares in np.split(below[order], starts[1:])]
    # Losses that tie, as rounded ones do, say nothing of the spacing.
    chances = np.array([_gap_chance(np.unique(shares)) if shares[0] > 0.02 else 1.0 for shares in smallest_by_year])
    tested = sum(len(shares) > 1 for shares in smallest_by_year)
    statistic = -2 * np.log(np.maximum(chances, 1e-300)).sum()
    p_value = float(special.chdtrc(2 * tested, statistic)) if tested else 1.0
    return p_value, distinct[chances <= max(0.02, chances.min())]


def heaps(losses: Array) -> tuple[Array, Array, Array]:
    """The amounts at which a fifth or more of the losses that reach them stop; how many stop; and each one's p-value.

    Rounded losses tie everywhere, so a heap is judged by the ties among the amounts just below it.
    """
    amounts, counts = np.unique(losses, return_counts=True)
    reaching = np.cumsum(counts[::-1])[::-1]
    places = np.flatnonzero((counts >= 3) & (counts >= 0.2 * reaching) & (amounts > amounts[0]))
    p_values = []
    for place in places:
        ties = counts[max(place - _NEIGHBOURS, 0) : place] - 1
        usual = (ties.sum() + 0.5) / len(ties)
        chance = (usual / (1 + usual)) ** (counts[place] - 1)  # a geometric law allows for favoured round amounts
        is_largest = place == len(counts) - 1
        p_values.append(chance if is_largest else 10 * chance)  # below the largest, it could have come at many amounts
    return amounts[places], counts[places], np.minimum(p_values, 1)


def fit_test(scores: Array, bounded: bool) -> tuple[float, float]:
    """The p-value of the scores' uniformity, with the weight on large losses; and the worst observed over expected.

    It joins a G-test on cells that halve towards the tail with tests of the first, second, fourth and eighth
    largest. It does not allow for the fitting, so it is cautious. A `bounded` law was fitted to its largest loss.
    """
    count = len(scores)
    halvings = max(int(np.log2(count / 4)), 1)
    edges = np.r_[0, 0.5 ** np.arange(halvings, 0, -1), 0.75, 1]
    observed, _ = np.histogram(scores, edges)
    expected = count * np.diff(edges)
    g_statistic = 2 * special.xlogy(observed, observed / expected).sum()
    p_cells = float(special.chdtrc(len(expected) - 1, g_statistic))

    ranks = np.array([1, 2, 4, 8])[: max(int(np.log2(count)), 2)]
    if bounded:
        ranks = ranks[1:]
    largest = np.sort(scores)[ranks - 1]
    smaller = special.betainc(ranks, count + 1 - ranks, largest)  # the k-th of n uniforms is Beta(k, n + 1 - k)
    p_extremes = 2 * np.minimum(smaller, 1 - smaller)

    # The p-value is the lower of the two, each multiplied up for there being several tests.
    if p_cells < p_extremes.min() * len(ranks) / 2:
        worst = np.argmax(np.abs(observed - expected) / np.sqrt(expected))
        return min(2 * p_cells, 1), float(observed[worst] / expected[worst])
    worst = p_extremes.argmin()
    return min(float(p_extremes[worst]) * len(ranks), 1), float(ranks[worst] / max(count * largest[worst], 1e-300))
