"""How next year's count of all the listed losses compares with the past years', found without sampling.

The tail's few losses say little of the small ones, so the whole list's counts get a fit of their own, of the same
form and under the same priors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import CountLaw, NegativeBinomial
from bayesrisk.models.events.counts.yearly import YearlyCounts


class Draws(NamedTuple):
    """Next year's level over the twin's, and the dispersion of its count."""

    factor: Array
    dispersion: Array


@dataclass(frozen=True, eq=False)
class Outlook:
    """`counts` is the model of the whole list's counts, with a next exposure of one."""

    counts: YearlyCounts

    @cached_property
    def _twin(self) -> dict[str, Array]:
        return dict(self.counts.estimate().values)

    @cached_property
    def _next(self) -> CountLaw:
        return self.counts.law(self._twin)

    @cached_property
    def past_levels(self) -> Array:
        """Each year's losses per unit of exposure, if next year's are one."""
        return np.where(self.counts.exposed, self.counts.level(self._twin) / self._next.mean(), 1.0)

    def draws(self, order: Array) -> Draws:
        """A draw for each entry of `order`, whose factors rise as its entries do. One entry stands for the twin."""
        if order.size == 1:
            return Draws(np.ones(order.shape), np.full(order.shape, self._next.contagion.item()))
        cells = self.counts.posterior
        even = (np.arange(order.size) + 0.5) / order.size
        cell = np.searchsorted(cells.weight.cumsum(), even)
        # The chance in the number of losses listed belongs to the sizes' own draws.
        variance = np.maximum(cells.next_variance[cell] - 1 / self.counts.counts.sum(), 0)
        noise = np.exp(np.sqrt(variance) * np.random.default_rng(0).permutation(special.ndtri(even)) - variance / 2)
        factor = self.counts.typical_rate * cells.next_factor[cell] * noise / self.counts.next_level(self._twin)
        dispersion = self.counts.over_scenarios(self._twin, NegativeBinomial(1.0, cells.dispersion[cell])).contagion
        ranks = np.argsort(np.argsort(order, axis=None, kind="stable")).reshape(order.shape)
        matched = np.argsort(factor, kind="stable")[ranks]
        return Draws(factor[matched], dispersion[matched])
