"""The normal posterior of a panel's effects, given their variances and a normal likelihood for each row.

The effects come in three tiers: a level for each group, a few for each region, and a few that all share. Each tier is
eliminated in turn, so the cost is linear in the rows.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array

_NUDGE = 0.01  # of a normal score, to find a slope and a curvature
_LONGEST_STEP = 0.7
_FURTHEST = 7.5  # beyond which a probability is too near 1


class Estimated(NamedTuple):
    """Independent normal laws, one for each of some quantities."""

    mean: Array
    variance: Array

    def without(self, mean: Array | float, precision: Array) -> "Estimated":
        """What is left once one source of knowledge is taken out, such as a prior or a row's own ratio."""
        left = np.maximum(1 - precision * self.variance, 1e-12)
        return Estimated(mean + (self.mean - mean) / left, self.variance / left)

    def halfway_to(self, other: "Estimated") -> "Estimated":
        """The law with the average of the two precisions, about the mean that they weight."""
        precision = 1 / self.variance + 1 / other.variance
        return Estimated((self.mean / self.variance + other.mean / other.variance) / precision, 2 / precision)

    def split(self, count: int) -> tuple["Estimated", "Estimated"]:
        """The first so many along the last axis, and the rest."""
        return Estimated(*(part[..., :count] for part in self)), Estimated(*(part[..., count:] for part in self))

    def log_density(self, point: Array | float, noise: Array) -> Array:
        """Of each quantity when it is seen through noise of this variance, up to a constant."""
        variance = self.variance + noise
        return -0.5 * (np.log(variance) + (point - self.mean) ** 2 / variance)


class Search:
    """Point estimates that are improved one at a time.

    A parameter moves as the normal score of its prior. Its mode there is near its posterior median, and is its prior's
    median if the data say nothing, so a standard deviation never collapses to zero.
    """

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        self.priors = priors
        self.values: dict[str, Any] = {name: prior.median() for name, prior in priors.items()}
        self.scores = dict.fromkeys(priors, 0.0)
        self._gains = dict[str, float]()

    def _at(self, name: str, scores: Array | float) -> Array:
        return self.priors[name].quantile(special.ndtr(scores))

    def start_at(self, name: str, value: float) -> None:
        """Begin here, or as near as the prior allows."""
        self.move(name, float(np.clip(special.ndtri(self.priors[name].cdf(np.asarray(value))), -3, 3)))

    def move(self, name: str, step: float) -> None:
        """Add to a parameter's score. Drift and noise may take turns to explain a thing, so a turn back is damped."""
        gain = self._gains.get(name, 0.0)  # with the sign of the last step
        size = abs(gain) / 2 if gain * step < 0 else min(1.25 * abs(gain) or 1, 1)
        self._gains[name] = np.copysign(size, step)
        step *= size
        self.scores[name] = float(np.clip(self.scores[name] + step, -_FURTHEST, _FURTHEST))
        self.values[name] = float(self._at(name, self.scores[name]))

    def slope(self, name: str) -> float:
        """How far the parameter moves for each unit of its score, from where it is."""
        below, above = self._at(name, self.scores[name] + np.array([-_NUDGE, _NUDGE]))
        return float(above - below) / (2 * _NUDGE)

    def climb(self, name: str, log_likelihood: Callable[[Mapping[str, Any]], Array]) -> None:
        """One Newton step. `log_likelihood` meets three trial values, and returns terms with those on axis 0."""
        scores = self.scores[name] + _NUDGE * np.array([-1, 0, 1])
        terms = log_likelihood(self.values | {name: self._at(name, scores)})
        below, here, above = terms.reshape(3, -1).sum(axis=1) - scores**2 / 2
        slope = (above - below) / (2 * _NUDGE)
        curvature = max((2 * here - below - above) / _NUDGE**2, abs(slope) / _LONGEST_STEP, 1.0)
        self.move(name, slope / curvature)

    def climb_spread(self, name: str, evidence: Estimated, variances: Callable[[Mapping[str, Any]], Array]) -> None:
        """The same for a parameter of the variances of some effects, given the data's evidence on each."""
        self.climb(name, lambda values: evidence.log_density(0.0, variances(values)[:, None]))


class Tiers[T](NamedTuple):
    """Something for each tier of effects."""

    level: T  # by group
    regional: T  # by (region, column)
    common: T  # by column


@dataclass(frozen=True, eq=False)
class Layout:
    """A row's mean is its group's level, plus `regional` times its region's effects, plus the common part."""

    in_group: sparse.csr_array  # (row, group)
    group: Array  # of each row
    region: Array  # of each group
    regional: Array  # (row, column)

    @cached_property
    def _n_regions(self) -> int:
        return int(self.region.max()) + 1

    @cached_property
    def _of_group(self) -> sparse.csr_array:
        return self.in_group.T.tocsr()

    def _by_region(self, columns: Array, region: Array) -> sparse.csr_array:
        """These columns, with a set of its own for each region."""
        count, width = columns.shape
        places = region[:, None] * width + np.arange(width)
        entries = columns.ravel(), places.ravel(), width * np.arange(count + 1)
        return sparse.csr_array(entries, (count, self._n_regions * width))

    def solve(
        self, common: Array, rows: Estimated, priors: Tiers[Array], common_mean: Array
    ) -> tuple[Tiers[Estimated], Estimated]:
        """The posterior of the effects and of each row's mean. `priors` are variances, and `common` is by row."""
        width = self.regional.shape[1]
        region = self.region[self.group]
        precision = 1 / rows.variance

        # The levels take up a share of every column, and of the rows themselves, which are the last column.
        columns = np.column_stack([self.regional, common, rows.mean])
        weighted = precision[:, None] * columns
        of_level = 1 / (1 / priors.level + self._of_group @ precision)
        taken = of_level[:, None] * (self._of_group @ weighted)
        left = columns - taken[self.group]

        # Each region's effects take up a share of what is left.
        sums = (self._by_region(weighted[:, :width], region).T @ left).reshape(self._n_regions, width, left.shape[1])
        of_region = np.linalg.inv(sums[..., :width] + np.diag(1 / priors.regional))
        taken_by_region = of_region @ sums[..., width:]
        stacked = np.concatenate([of_region, taken_by_region], axis=-1).reshape(-1, left.shape[1])

        def past_regions(table: Array, region: Array) -> tuple[Array, Array]:
            product = self._by_region(table[:, :width], region) @ stacked
            return table[:, width:] - product[:, width:], np.einsum("ij,ij->i", product[:, :width], table[:, :width])

        in_rows, row_variance = past_regions(left, region)
        in_levels, level_variance = past_regions(taken, self.region)

        information = weighted[:, width:-1].T @ in_rows
        covariance = np.linalg.inv(information[:, :-1] + np.diag(1 / priors.common))
        solution = covariance @ (information[:, -1] + common_mean / priors.common)

        def given_common(table: Array, variance: Array) -> Estimated:
            slopes = table[..., :-1]
            spread = np.einsum("...j,...j->...", slopes @ covariance, slopes)
            return Estimated(table[..., -1] - slopes @ solution, variance + spread)

        residuals = given_common(in_rows, of_level[self.group] + row_variance)
        effects = Tiers(
            given_common(in_levels, of_level + level_variance),
            given_common(taken_by_region, np.einsum("rkk->rk", of_region)),
            Estimated(solution, np.diag(covariance)),
        )
        return effects, Estimated(rows.mean - residuals.mean, residuals.variance)
