"""Empirical Bayes for the groups' effects: exact where they are gamma, and by quadrature where they are normal."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from bayesrisk.inference.contract import Values
from bayesrisk.inference.mle.simplex import Free, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.counts import NegativeBinomial

_ROUNDS, _SETTLED = 200, 1e-7
_NODES = np.sqrt(3) * np.array([(first, second) for first in (-1, 0, 1) for second in (-1, 0, 1)])
_WEIGHTS = np.outer([1, 4, 1], [1, 4, 1]).ravel() / 36  # Gauss-Hermite, in two dimensions


class GammaEffects(NamedTuple):
    """Effects with a gamma law of this mean and coefficient of variation, each seen as a Poisson count on a volume."""

    mean: Param
    spread: Param

    @classmethod
    def fitted(cls, counts: Array, volumes: Array) -> Self:
        """The maximum of the marginal likelihood, under which each count is negative binomial."""
        seen = volumes > 0
        counts, volumes = counts[seen], volumes[seen]
        rate = counts.sum() / volumes.sum()
        if np.sum((counts - rate * volumes) ** 2 - counts) <= 0:  # the likelihood falls from a spread of zero
            return cls(rate, 0.0)

        def log_likelihood(values: Values) -> float:
            return float(NegativeBinomial(values["mean"] * volumes, values["variance"]).logpmf(counts).sum())

        best = Objective(log_likelihood, {"mean": Free(rate, "positive"), "variance": Free(0.1, "positive")}).maximise()
        return cls(best.values["mean"], np.sqrt(best.values["variance"]))

    def credibility(self, volumes: Array) -> Array:
        """Z = volume / (volume + the gamma law's rate), along a last axis of groups."""
        odds = np.asarray(self.mean * self.spread**2)[..., None] * volumes
        return odds / (1 + odds)

    def estimates(self, counts: Array, volumes: Array) -> Array:
        """Z times each group's own rate, and the rest times the mean. This is Bühlmann's credibility, and is exact."""
        return np.asarray(self.mean * (1 + self.spread**2 * counts) * (1 - self.credibility(volumes)))

    def drawn(self, rng: np.random.Generator, groups: int) -> Array:
        """The effects of groups that have not been seen."""
        mean = np.asarray(self.mean)[..., None]
        variance = np.asarray(self.spread)[..., None] ** 2 + 1e-8
        size = (*np.broadcast_shapes(mean.shape, variance.shape)[:-1], groups)
        return np.maximum(mean * rng.gamma(1 / variance, variance, size), 1e-12 * mean)


class Pull(NamedTuple):
    """A normal prior that a twin follows. With no precision it pulls nowhere."""

    centre: Param
    precision: Param

    @classmethod
    def like(cls, prior: Prior) -> Self:
        """The normal law with the same median and spread."""
        return cls(prior.median(), (special.ndtri(0.75) / prior.spread()) ** 2)

    def log_density(self, value: Param) -> Array:
        """Up to a constant."""
        return np.asarray(-self.precision * (value - self.centre) ** 2 / 2)


class NormalEvidence(NamedTuple):
    """Each group's log-likelihood of a pair of effects e, as score . e - e . information . e / 2."""

    score: Array  # group, effect
    information: Array  # group, effect, effect

    def given(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        """Under independent normal priors: each group's posterior mean and covariance, and the marginal likelihood.

        With the priors' variances V and the information J, the covariance is (I + V J)^-1 V, and the mean moves by
        that times score - J mean. The arguments have a last axis of the two effects, after any others.
        """
        mean, variance = mean[..., None, :], variance[..., None, :]
        inflation = np.eye(2) + variance[..., None] * self.information
        covariance = np.linalg.inv(inflation) * variance[..., None, :]
        slope = self.score - np.matvec(self.information, mean)
        move = np.matvec(covariance, slope)
        logs = np.sum((self.score + slope) * mean + slope * move, axis=-1) - np.log(np.linalg.det(inflation))
        return mean + move, covariance, logs.sum(axis=-1) / 2

    def best_mean(self, variance: Array, pull: Pull) -> Array:
        """The priors' most probable mean, under its own `pull`: generalised least squares over the groups."""
        through = np.linalg.inv(np.eye(2) + self.information * variance)
        information = (through @ self.information).sum(axis=0) + np.eye(2) * pull.precision
        return np.linalg.solve(information, np.matvec(through, self.score).sum(axis=0) + pull.precision * pull.centre)

    def best_variance(self, start: Array, most: Array, pull: Pull) -> Array:
        """And their variances, which may be zero."""

        def cost(share: Array) -> tuple[float, Array]:
            variance = share * most
            mean = self.best_mean(variance, pull)
            through = np.linalg.inv(np.eye(2) + self.information * variance)
            surprise = np.matvec(through, self.score - np.matvec(self.information, mean))
            slope = (surprise**2 - np.diagonal(through @ self.information, 0, 1, 2)).sum(axis=0) / 2
            return -float(self.given(mean, variance)[2] + pull.log_density(mean).sum()), -slope * most

        options = {"ftol": 1e-14, "gtol": 1e-9}
        return most * optimize.minimize(cost, start / most, jac=True, bounds=[(0, 1)] * 2, options=options).x


class NormalEffects(NamedTuple):
    """The twin of a pair of normal effects in each group."""

    mean: Array
    variance: Array
    effects: Array
    evidence: NormalEvidence

    @classmethod
    def fitted(
        cls,
        log_likelihood: Callable[[Array], Array],
        information: Callable[[Array], Array],
        start: Array,
        most: Array,
        pull: Pull,
    ) -> Self:
        """Alternate between each group's normal approximation and the priors that suit those best.

        The likelihood's slope is averaged over the group's posterior. Its slope at the mode alone would bias the mean
        where groups have few observations.
        """
        variance, effects = most / 50, start
        covariance = np.linalg.inv(np.diag(1 / variance) + information(effects))
        for done in range(_ROUNDS):
            root = np.linalg.cholesky(covariance + 1e-8 * np.eye(2))
            logs = log_likelihood(effects + np.matvec(root, _NODES[:, None]))
            slope = np.linalg.solve(root.mT, (logs.T @ (_WEIGHTS[:, None] * _NODES))[..., None])[..., 0]
            curvature = information(effects)
            evidence = NormalEvidence(slope + np.matvec(curvature, effects), curvature)
            variance = evidence.best_variance(variance, most, pull)
            mean = evidence.best_mean(variance, pull)
            target, wanted, _ = evidence.given(mean, variance)
            if np.abs(target - effects).max() < _SETTLED:
                break
            step = 0.7 / (1 + done / 20)  # ever shorter, in case a loss near its tail's end makes them overshoot
            effects = effects + step * np.clip(target - effects, -0.5, 0.5)
            covariance = covariance + step * (wanted - covariance)
        return cls(mean, variance, np.where(variance > 0, effects, mean), evidence)
