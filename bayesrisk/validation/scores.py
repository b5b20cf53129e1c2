"""Scores of a probabilistic forecast against what happened."""

import numpy as np
from numpy.typing import ArrayLike

from bayesrisk.laws.batch import Array


def crps(samples: ArrayLike, observed: ArrayLike) -> Array:
    """The continuous ranked probability score, E|X - y| - E|X - X'| / 2. Lower is better.

    See Gneiting and Raftery (2007).

    Parameters
    ----------
    samples : array_like
        Equally likely values of the forecast X, along the last axis.
    observed : array_like
        The outcome y of each forecast, in the same unit.

    Returns
    -------
    ndarray
        Each forecast's score, in that unit.

    Examples
    --------
    >>> float(crps([0.0, 1.0], 0.0))
    0.25
    """
    ordered = np.sort(np.asarray(samples, dtype=float), axis=-1)
    gaps = ordered - np.asarray(observed, dtype=float)[..., None]
    levels = (np.arange(ordered.shape[-1]) + 0.5) / ordered.shape[-1]
    return 2 * np.mean(gaps * ((gaps > 0) - levels), axis=-1)  # the quantile form adds only positive terms


def pit(samples: ArrayLike, observed: ArrayLike, rng: np.random.Generator) -> Array:
    """The probability integral transform P(X < y) + U P(X = y): uniform under a right forecast, even with atoms.

    Parameters
    ----------
    samples : array_like
        Equally likely values of the forecast X, along the last axis.
    observed : array_like
        The outcome y of each forecast, in the same unit.
    rng : numpy.random.Generator
        The source of the uniform U.

    Returns
    -------
    ndarray
        One probability for each forecast.

    Examples
    --------
    >>> float(pit([1, 2, 3, 4], 2.5, np.random.default_rng(0)))
    0.5
    """
    samples = np.asarray(samples)
    observed = np.asarray(observed)[..., None]
    below = np.mean(samples < observed, axis=-1)
    tied = np.mean(samples == observed, axis=-1)
    return below + rng.random(np.shape(below)) * tied
