"""Scores of a probabilistic forecast against what happened."""

import numpy as np

from bayesrisk.laws.batch import Array, Param


def crps(samples: Param, observed: Param) -> Array:
    """The continuous ranked probability score E|X - y| - E|X - X'| / 2, in the unit of y. Lower is better.

    X follows the empirical law of `samples`, which lie along the last axis.

    >>> float(crps([0.0, 1.0], 0.0))
    0.25
    """
    ordered = np.sort(np.asarray(samples, dtype=float), axis=-1)
    gaps = ordered - np.asarray(observed, dtype=float)[..., None]
    levels = (np.arange(ordered.shape[-1]) + 0.5) / ordered.shape[-1]
    return 2 * np.mean(gaps * ((gaps > 0) - levels), axis=-1)  # the quantile form adds only positive terms


def pit(samples: Param, observed: Param, rng: np.random.Generator) -> Array:
    """The probability integral transform P(X < y) + U P(X = y): uniform under a right forecast, even with atoms.

    >>> float(pit([1, 2, 3, 4], 2.5, np.random.default_rng(0)))
    0.5
    """
    samples, observed = np.asarray(samples), np.asarray(observed)[..., None]
    below, tied = np.mean(samples < observed, axis=-1), np.mean(samples == observed, axis=-1)
    return below + rng.random(np.shape(below)) * tied
