"""How yields change over the years, beyond a straight line: the bends that a trend may take, and the level itself."""

import numpy as np

from bayesrisk.laws.batch import Array

_MOST_BENDS, _YEARS_PER_BEND = 16, 8
_BANDWIDTH = 12.0  # years


def bend_count(years: int) -> int:
    """How many curves a flexible trend has over so many years."""
    return int(np.clip(years // _YEARS_PER_BEND, 2, _MOST_BENDS))


def bends(years: Array, next_year: int) -> Array:
    """The smoothest curves that a slope which wanders can add to a line: a row for each year, and one for the next.

    They are the leading eigenvectors of an integrated random walk, less its own line. With equal normal weights they
    are that walk, and the first has a root mean square of one.
    """
    times = (np.r_[years, next_year] - years[0]) / np.ptp(years)
    low, high, line = np.minimum.outer(times, times), np.maximum.outer(times, times), np.vander(times, 2)
    without_line = np.eye(len(times)) - line @ np.pad(np.linalg.pinv(line[:-1]), ((0, 0), (0, 1)))
    covariance = without_line @ (low**2 * (3 * high - low)) @ without_line.T
    count = bend_count(len(years))
    sizes, waves = (part[..., : -count - 1 : -1] for part in np.linalg.eigh(covariance[:-1, :-1]))
    return covariance[:, :-1] @ (waves * np.sign(waves[0])) / np.sqrt(sizes * sizes[0] / len(years))


def yearly_means(table: Array, seen: Array) -> Array:
    """The mean over all regions in each year, allowing for which of them reported: a two-way least-squares fit."""
    share = seen / seen.sum(axis=1, keepdims=True)
    own = (share * table).sum(axis=1)
    effects = np.linalg.lstsq(np.diag(seen.sum(axis=0)) - seen.T @ share, table.sum(axis=0) - own @ seen, 1e-10)[0]
    return effects + np.mean(own - share @ effects)


def smooth_levels(years: Array, means: Array, next_year: int) -> Array:
    """The yearly means along a local line, in each year and the next. None is under a tenth of their average size."""
    gaps = years - np.r_[years, min(next_year, years[-1] + _BANDWIDTH)][:, None]
    weights = np.exp(-np.abs(gaps) / _BANDWIDTH)
    total, first, second = ((weights * gaps**power).sum(axis=1) for power in range(3))
    levels = (weights * (second[:, None] - first[:, None] * gaps)) @ means / (total * second - first**2)
    return np.maximum(levels, 0.1 * np.abs(means).mean())
