"""How next year's count of all the listed losses compares with the past years', found without sampling.

The tail's few losses say little of the small ones, so the whole list's counts get a fit of their own, of the same
form and under the same priors. Its posterior is that of a linear model for the log counts, averaged over a grid of
variances (Laplace's method, about the twin's means).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import CountLaw
from bayesrisk.models.events.counts.terms import Walk
from bayesrisk.models.events.counts.yearly import YearlyCounts

# Each variance's prior is cut at these probabilities: finely at both ends, for very calm and very wild histories.
_EDGES = special.expit(np.r_[-np.inf, np.linspace(-6, 9, 11), np.inf])
_LEVELS, _MASSES = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)


class Draws(NamedTuple):
    """Next year's level over the twin's, and the dispersion of its count."""

    factor: Array
    dispersion: Array


@dataclass(frozen=True, eq=False)
class Outlook:
    """`counts` is the model of the whole list's counts, with a next exposure of one."""

    counts: YearlyCounts
    priors: Mapping[str, Prior]

    @cached_property
    def _twin(self) -> dict[str, Array]:
        return dict(self.counts.estimate().values)

    @cached_property
    def _next(self) -> CountLaw:
        return self.counts.law(self._twin)

    @cached_property
    def _means(self) -> Array:
        """Of the years with exposure."""
        return np.asarray(self.counts.past_law(self._twin).mean())

    @cached_property
    def past_levels(self) -> Array:
        """Each year's losses per unit of exposure, if next year's are one."""
        levels = np.ones(len(self.counts.years))
        exposed = self.counts.exposed
        levels[exposed] = self._means / self.counts.volume[exposed] / self._next.mean()
        return levels

    def _grid(self, name: str) -> tuple[Array, Array]:
        """The values of the dispersion, or of the variance of the trend or of a step, and their prior chances."""
        if name not in self.counts.parameters():
            return np.zeros(1), np.ones(1)
        prior = self.priors[name]
        if name == "trend":  # a Laplace law is a normal one whose variance is exponential
            return -2 * (prior.spread() / np.log(2)) ** 2 * np.log1p(-_LEVELS), _MASSES
        return prior.quantile(_LEVELS) ** (2 if name == "wander" else 1), _MASSES

    @cached_property
    def _posterior(self) -> Array:
        """For each point of the grid: its log weight, the dispersion, and the mean and variance of the log factor."""
        model, exposed = self.counts, self.counts.exposed
        years = model.years[exposed] - model.priced_year
        ahead = model.priced_year - model.years[-1]
        walks = [term.to_last_year[exposed] for term in model.terms if isinstance(term, Walk)]
        walk = walks[0] if walks else np.zeros((len(years), 0))
        design = np.column_stack([np.ones(len(years)), years, walk])  # so the first effect is next year's level
        usual_trend = self.priors["trend"].median() if model.terms else 0.0
        logs = np.log(self.past_levels[exposed]) + model.counts[exposed] / self._means - 1 - usual_trend * years

        trends, of_trends = self._grid("trend")
        steps, of_steps = self._grid("wander")
        trends, steps = np.repeat(trends, len(steps)), np.tile(steps, len(trends))
        sizes = np.sqrt(np.column_stack([np.ones(len(steps)), trends, np.outer(steps, np.ones(walk.shape[1]))]))
        penalty = np.diag(np.r_[0.0, np.ones(design.shape[1] - 1)])  # the level has none
        first = np.broadcast_to(np.eye(design.shape[1])[0], sizes.shape)
        rows = []
        for dispersion, mass in zip(*self._grid("dispersion"), strict=True):
            weights = 1 / (1 / self._means + dispersion)
            precision = (design.T * weights) @ design * sizes[:, :, None] * sizes[:, None, :] + penalty
            target = (weights * logs) @ design * sizes
            effects, covariances = np.moveaxis(np.linalg.solve(precision, np.stack([target, first], axis=-1)), -1, 0)
            misfit = weights @ logs**2 - np.sum(effects * target, axis=1)
            evidence = (np.log(weights).sum() - misfit - np.linalg.slogdet(precision)[1]) / 2
            log_weight = evidence + np.log(mass * np.outer(of_trends, of_steps).ravel())
            variance = covariances[:, 0] + steps * ahead
            rows.append(np.column_stack([log_weight, np.full(len(steps), dispersion), effects[:, 0], variance]))
        return np.concatenate(rows).T

    def draws(self, order: Array) -> Draws:
        """A draw for each entry of `order`, whose factors rise as its entries do. One entry stands for the twin."""
        if order.size == 1:
            return Draws(np.ones(order.shape), np.full(order.shape, self._next.contagion.item()))
        log_weight, dispersion, mean, variance = self._posterior
        even = (np.arange(order.size) + 0.5) / order.size
        point = np.searchsorted(special.softmax(log_weight).cumsum(), even)
        # The chance in the number of losses listed belongs to the sizes' own draws.
        spread = np.sqrt(np.maximum(variance[point] - 1 / self.counts.counts.sum(), 0))
        factor = np.exp(mean[point] + spread * np.random.default_rng(0).permutation(special.ndtri(even)))
        ranks = np.argsort(np.argsort(order, axis=None, kind="stable")).reshape(order.shape)
        matched = np.argsort(factor, kind="stable")[ranks]
        return Draws(factor[matched], dispersion[point][matched])
