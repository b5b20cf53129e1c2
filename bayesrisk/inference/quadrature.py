"""The posterior of one scalar under any prior, by the midpoint rule."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array

_LEVELS = special.expit(np.linspace(-16, 16, 65))  # of the prior's quantiles
_ERRORS = np.linspace(-7, 7, 43)  # about the estimate
_NEGLIGIBLE, _FAR = 1e-12, 1e100


class ScalarPrior(Protocol):
    """What the rule reads of a prior."""

    def quantile(self, level: Array) -> Array: ...
    def logpdf(self, value: Array) -> Array: ...


class OfLog(NamedTuple):
    """The prior of log(value) / unit."""

    prior: Prior
    unit: float

    @ignore_float_errors
    def quantile(self, level: Array) -> Array:
        return np.log(self.prior.quantile(level)) / self.unit

    @ignore_float_errors
    def logpdf(self, value: Array) -> Array:
        return self.prior.logpdf(np.exp(self.unit * value)) + self.unit * value + np.log(self.unit)


def cells(prior: Prior, edges: Array) -> tuple[Array, Array]:
    """The prior, cut at these values: the median and the chance of each part that has any.

    A vague prior's last part may reach to any size, so it stands at no more than twice its start.
    """
    below = np.r_[0, prior.cdf(edges), 1]
    chances = np.diff(below)
    is_possible = chances > _NEGLIGIBLE
    medians = prior.quantile((below[:-1] + chances / 2)[is_possible])
    return np.minimum(medians, 2 * edges[-1]), chances[is_possible]


class Updated(NamedTuple):
    """A posterior's mean and variance, and the log of the prior's average of exp(-z^2 / 2)."""

    mean: Array
    variance: Array
    log_evidence: Array


@ignore_float_errors
def updated(prior: ScalarPrior, estimate: ArrayLike, error: ArrayLike) -> Updated:
    """The posterior given each normal estimate, where z = (value - estimate) / error.

    The rule's edges follow both the prior and the estimate, since either may be far the narrower.
    """
    estimate, error = np.asarray(estimate)[..., None], np.asarray(error)[..., None]
    of_prior = np.broadcast_to(prior.quantile(_LEVELS).clip(-_FAR, _FAR), (*estimate.shape[:-1], len(_LEVELS)))
    edges = np.sort(np.concatenate([of_prior, estimate + error * _ERRORS], axis=-1))
    points = (edges[..., 1:] + edges[..., :-1]) / 2
    logs = np.log(np.diff(edges)) + prior.logpdf(points) - ((points - estimate) / error) ** 2 / 2
    logs = np.where(np.isfinite(logs), logs, -np.inf)  # edges may coincide, at a point where the density is infinite
    weights = special.softmax(logs, axis=-1)
    mean = np.sum(weights * points, axis=-1)
    variance = np.sum(weights * (points - mean[..., None]) ** 2, axis=-1)
    return Updated(mean, variance, special.logsumexp(logs, axis=-1))
