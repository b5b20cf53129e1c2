"""The level of yields over the years, which their spread may follow."""

import numpy as np

from bayesrisk.laws.batch import Array

_BANDWIDTH = 12.0  # years


def yearly_means(table: Array, seen: Array) -> Array:
    """The mean over all regions in each year, allowing for which of them reported: a two-way least-squares fit."""
    share = seen / seen.sum(axis=1, keepdims=True)
    region_means = (share * table).sum(axis=1)
    effects = np.linalg.lstsq(
        np.diag(seen.sum(axis=0)) - seen.T @ share, table.sum(axis=0) - region_means @ seen, 1e-10
    )[0]
    return effects + np.mean(region_means - share @ effects)


def smooth_levels(years: Array, means: Array, next_year: int) -> Array:
    """The yearly means along a local line, in each year and the next. None is under a tenth of their average size.

    Each line is fitted by least squares, with weights exp(-|gap in years| / 12).
    """
    gaps = years - np.r_[years, min(next_year, years[-1] + _BANDWIDTH)][:, None]
    weights = np.exp(-np.abs(gaps) / _BANDWIDTH)
    total, first, second = ((weights * gaps**power).sum(axis=1) for power in range(3))
    levels = (weights * (second[:, None] - first[:, None] * gaps)) @ means / (total * second - first**2)
    return np.maximum(levels, 0.1 * np.abs(means).mean())
