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
    """The two-sided p-value of the correlation between the year and the losses' normal scores; and that correlation."""
    sizes = special.ndtri(_share_below(scores) + 0.5 / len(scores))
    correlation = float(np.corrcoef(sizes, years)[0, 1]) if np.ptp(sizes) else 0.0
    return float(special.chdtrc(1, correlation**2 * (len(scores) - 1))), correlation


def _gap_chance(smallest: Array) -> float:
    """The chance that the first of these sorted uniforms is so near the last. It holds whatever their density."""
    return float((1 - smallest[0] / smallest[-1]) ** (len(smallest) - 1)) if smallest[0] else 1.0


def floor_test(scores: Array) -> tuple[float, float]:
    """The p-value of the gap below the smallest loss, and the share of the law that lies in that gap."""
    smallest = np.sort(1 - scores)[: 2 * _SMALLEST]
    return max(float(scores.max() ** len(scores)), _gap_chance(smallest)), float(smallest[0])


def moving_floor_test(scores: Array, years: Array, complete: ArrayLike = ()) -> tuple[float, Array]:
    """Fisher's combination of each year's gap below its smallest loss, and the years in which that is wide.

    The `complete` years list losses smaller than all of these, so any gap of theirs is chance.
    """
    in_doubt = ~np.isin(years, complete)
    if not in_doubt.any():
        return 1.0, years[:0]
    below, years = _share_below(scores)[in_doubt], years[in_doubt]
    order = np.lexsort((below, years))
    distinct, starts = np.unique(years[order], return_index=True)
    each = [part[:_SMALLEST] for part in np.split(below[order], starts[1:])]
    # Losses that tie, as rounded ones do, say nothing of the spacing.
    chances = np.array([_gap_chance(np.unique(part)) if part[0] > 0.02 else 1.0 for part in each])
    tested = sum(len(part) > 1 for part in each)
    p_value = float(special.chdtrc(2 * tested, -2 * np.log(np.maximum(chances, 1e-300)).sum())) if tested else 1.0
    return p_value, distinct[chances <= max(0.02, chances.min())]


def heaps(losses: Array) -> tuple[Array, Array, Array]:
    """The amounts at which a fifth or more of the losses that reach them stop; how many stop; and each one's p-value.

    Rounded losses tie everywhere, so a heap is judged by the ties among the amounts just below it.
    """
    amounts, counts = np.unique(losses, return_counts=True)
    found = np.flatnonzero((counts >= 3) & (counts >= 0.2 * np.cumsum(counts[::-1])[::-1]) & (amounts > amounts[0]))
    p_values = []
    for place in found:
        ties = counts[max(place - _NEIGHBOURS, 0) : place] - 1
        usual = (ties.sum() + 0.5) / len(ties)  # a geometric law allows for round amounts being favoured
        p_values.append((usual / (1 + usual)) ** (counts[place] - 1) * (1 if place == len(counts) - 1 else 10))
    return amounts[found], counts[found], np.minimum(p_values, 1)


def fit_test(scores: Array, bounded: bool) -> tuple[float, float]:
    """The p-value of the scores' uniformity, with the weight on large losses; and the worst observed over expected.

    It joins a G-test on cells that halve towards the tail with tests of the first, second, fourth and eighth
    largest. It does not allow for the fitting, so it is cautious. A `bounded` law was fitted to its largest loss.
    """
    count = len(scores)
    edges = np.r_[0, 0.5 ** np.arange(max(int(np.log2(count / 4)), 1), 0, -1), 0.75, 1]
    observed, expected = np.histogram(scores, edges)[0], count * np.diff(edges)
    cells = float(special.chdtrc(len(expected) - 1, 2 * special.xlogy(observed, observed / expected).sum()))
    ranks = np.array([1, 2, 4, 8])[int(bounded) : max(int(np.log2(count)), 2)]
    largest = np.sort(scores)[ranks - 1]
    smaller = special.betainc(ranks, count + 1 - ranks, largest)
    extremes = 2 * np.minimum(smaller, 1 - smaller)
    if cells < extremes.min() * len(ranks) / 2:
        worst = np.argmax(np.abs(observed - expected) / np.sqrt(expected))
        return min(2 * cells, 1), float(observed[worst] / expected[worst])
    worst = extremes.argmin()
    return min(float(extremes[worst]) * len(ranks), 1), float(ranks[worst] / max(count * largest[worst], 1e-300))
