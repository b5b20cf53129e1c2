"""The posterior of one scalar under any prior, by the midpoint rule."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array

_LEVELS = special.expit(np.linspace(-16, 16, 65))  # of the prior's quantiles
_ERRORS = np.linspace(-7, 7, 43)  # about the estimate
_NEGLIGIBLE = 1e-12


def cells(prior: Prior, edges: Array) -> tuple[Array, Array]:
    """The prior, cut at these values: the median and the chance of each part that has any."""
    below = np.r_[0, prior.cdf(edges), 1]
    chances = np.diff(below)
    is_possible = chances > _NEGLIGIBLE
    return prior.quantile((below[:-1] + chances / 2)[is_possible]), chances[is_possible]


class Updated(NamedTuple):
    """A posterior's mean and variance, and the log of the prior's average of exp(-z^2 / 2)."""

    mean: Array
    variance: Array
    log_evidence: Array


def updated(prior: Prior, estimate: ArrayLike, error: ArrayLike) -> Updated:
    """The posterior given each normal estimate, where z = (value - estimate) / error.

    The rule's edges follow both the prior and the estimate, since either may be far the narrower.
    """
    estimate, error = np.asarray(estimate)[..., None], np.asarray(error)[..., None]
    of_prior = np.broadcast_to(prior.quantile(_LEVELS), (*estimate.shape[:-1], len(_LEVELS)))
    edges = np.sort(np.concatenate([of_prior, estimate + error * _ERRORS], axis=-1))
    points = (edges[..., 1:] + edges[..., :-1]) / 2
    with np.errstate(divide="ignore"):  # two edges may coincide
        logs = np.log(np.diff(edges)) + prior.logpdf(points) - ((points - estimate) / error) ** 2 / 2
    weights = special.softmax(logs, axis=-1)
    mean = np.sum(weights * points, axis=-1)
    variance = np.sum(weights * (points - mean[..., None]) ** 2, axis=-1)
    return Updated(mean, variance, special.logsumexp(logs, axis=-1))
