"""Likelihoods under which a group or a book has the law of one row, at its own exact mean and variance."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesrisk.inference.contract import Graph, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.latent import Estimated, Search
from bayesrisk.models.credibility.likelihood import Likelihood
from bayesrisk.models.credibility.panel import expanded
from bayesrisk.models.credibility.years import Ahead


class Cells(NamedTuple):
    """Groups in a period, along a last axis. The means are before the a priori factors.

    `common` and `local` are the SDs of the effects that are left to chance: the one that all share, and each one's own.
    """

    group: Array
    factor: Array
    weight: Array
    means: Array
    common: Array = np.zeros(1)
    local: Array = np.zeros(1)

    def of_group(self, group: int) -> "Cells":
        """One of them alone, for which it makes no difference what the others share."""
        alone = Cells(*(part[..., [group if part.shape[-1] > 1 else 0]] for part in self))
        return alone._replace(common=np.hypot(alone.common, alone.local), local=np.zeros(1))


class Shocked(NamedTuple):
    """What those effects do to each cell."""

    response: Array  # the SD that the common effect gives to its mean
    own_variance: Array  # that its own effect gives to its mean
    inflation: Array  # the factor by which they raise its scatter


@dataclass(frozen=True, eq=False)
class MomentLikelihood(Likelihood):
    """A book takes the family of one row's law, with the book's own mean and variance.

    That is exact for normal ratios, for Poisson counts without a shock, and for any one group without a shock.
    """

    scatter_name: ClassVar[str | None]  # the parameter of the noise, if it has one

    @abstractmethod
    def _scatter(self, values: Values, groups: Array) -> Array:
        """The multiple of the second of the `variances`, ready to meet these groups."""

    @abstractmethod
    def _shocked(self, cells: Cells) -> Shocked:
        """On this likelihood's own scale, the effects add to a mean or multiply it."""

    @abstractmethod
    def _mean_at(self, levels: Array) -> Array:
        """The mean of a ratio at these levels, before its a priori factor."""

    @abstractmethod
    def _working_rows(self, values: Values, levels: Array) -> Estimated:
        """A normal approximation to each row's likelihood, about these levels."""

    @abstractmethod
    def _law(self, mean: Array, variance: Array, cells: Cells, shares: Any = None) -> Law:
        """The law with these moments: of each cell given its shock, or of a book with these shares of them."""

    def _own_variance(self, values: Values, cells: Cells, inflation: Any = 1.0) -> Array:
        known, free = self.variances(cells.means, cells.weight)
        return cells.factor**2 * (known + inflation * self._scatter(values, cells.group) * free)

    def _past(self, means: Array) -> Cells:
        return Cells(self.panel.group, self.panel.row_factor, self.panel.weight, means)

    def past_law(self, values: Values) -> Law:
        cells = self._past(self._mean_at(self.past_levels(values) + self.years.past(values)))
        return self._law(cells.factor * cells.means, self._own_variance(values, cells), cells)

    def refit_rows(self, search: Search, fitted: Estimated, others: Estimated) -> Estimated:
        def log_likelihood(values: Values) -> Array:
            rows = self._working_rows(values, fitted.mean)
            return others.log_density(rows.mean, rows.variance)

        if self.scatter_name:
            search.climb(self.scatter_name, log_likelihood)
        return self._working_rows(search.values, fitted.mean)

    def inputs(self) -> dict[str, Any]:
        if not self.drift:
            return self._data() | self.level_inputs(*self._steady_evidence())
        at_classical = 1.0 if self.counts else self.scatter / self._scatter(self.drifting.values, self.panel.group)
        return self._data() | self.drifting_inputs(at_classical)

    @abstractmethod
    def _data(self) -> dict[str, Array]:
        """What the likelihood itself reads."""

    @abstractmethod
    def _steady_evidence(self) -> tuple[Array, Array]:
        """Each row's score and information about its level, at the classical estimate of the noise."""

    def declare_rows(self, graph: Graph, precision: Tensor = 1.0) -> Tensor:
        """Declare every effect; return each row's sum of them. `precision` is relative to that classical estimate."""
        return self.declare_levels(graph, precision) + self.years.declare(graph, precision)

    def _book(self, values: Values, cells: Cells, shares: Any) -> Law:
        """`shares` is a vector over the cells, or a sparse matrix with a column for each of several books."""
        response, of_effect, inflation = self._shocked(cells)
        own = self._own_variance(values, cells, inflation) + cells.factor**2 * of_effect
        variance = own @ shares**2 + (cells.factor * response @ shares) ** 2
        return self._law(cells.factor * cells.means @ shares, variance, cells, shares)

    def _next_book(self, values: Values, cells: Cells, shares: Array) -> Law:
        """The same for the period priced, which may merit more care."""
        return self._book(values, cells, shares)

    def year_ahead(self, values: Values) -> Ahead:
        """Next period's year effects, or the shock of a steady model. All groups have the same SDs."""
        known, common, local = self.years.ahead(values)
        return Ahead(known, common[..., :1] + expanded(self.shared.shock_sd(values)), local)

    def next_parent_levels(self, values: Values) -> Array:
        """Each parent's in the period priced, before what is left to chance."""
        member = np.unique(self.panel.region, return_index=True)[1]
        drifted = self.year_ahead(values).known[..., member] if self.drift else 0.0
        return values["parent_level"] + self.shared.lasting(values) + drifted

    def _ahead(self, values: Values) -> Cells:
        panel = self.panel
        means = self.possible(self.premiums(values) / panel.factor)
        _, common, local = self.year_ahead(values)
        return Cells(np.arange(panel.n_groups), panel.factor, panel.next_weight, means, common, local)

    def next_laws(self, values: Values) -> Iterator[Law]:
        cells = self._ahead(values)
        for group in cells.group:
            yield self._next_book(values, cells.of_group(group), np.ones(1))

    def book_law(self, values: Values, shares: Array) -> Law:
        return self._next_book(values, self._ahead(values), shares)

    def past_books(self, twin: Values, means: Array) -> Law:
        common = expanded(self.common_sd(twin) + self.shared.shock_sd(twin))
        return self._book(twin, self._past(means)._replace(common=common), self.panel.past_shares)

    def past_means(self, twin: Values) -> Array:
        levels = self.past_levels(twin) + self.years.past(twin) - self.years.past_common(twin)
        return self._mean_at(levels + self.multiplies * self.common_sd(twin) ** 2 / 2)
