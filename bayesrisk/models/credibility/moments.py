"""Likelihoods under which a group or a book has the law of one row, at its own exact mean and variance."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.inference.contract import Values
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.likelihood import Likelihood


class Cells(NamedTuple):
    """Groups in a period, along a last axis. The means are before the a priori factors."""

    group: Array
    factor: Array
    weight: Array
    means: Array


@dataclass(frozen=True, eq=False)
class MomentLikelihood(Likelihood):
    """A book takes the family of one row's law, with the book's own mean and variance.

    That is exact for normal ratios, for Poisson counts without a shock, and for any one group without a shock.
    """

    @abstractmethod
    def _scatter(self, values: Values, groups: Array) -> Array:
        """The multiple of the second of the `variances`, ready to meet these groups."""

    @abstractmethod
    def _shock(self, values: Values, means: Array) -> tuple[Array, Array]:
        """The SD that the shock gives to each of these means, and the factor by which it raises their scatter."""

    @abstractmethod
    def _law(self, mean: Array, variance: Array, cells: Cells, shares: Any = None) -> Law:
        """The law with these moments: of each cell given its shock, or of a book with these shares of them."""

    def _own_variance(self, values: Values, cells: Cells, inflation: Any = 1.0) -> Array:
        known, free = self.variances(cells.means, cells.weight)
        return cells.factor**2 * (known + inflation * self._scatter(values, cells.group) * free)

    def _past(self, means: Array) -> Cells:
        return Cells(self.panel.group, self.panel.row_factor, self.panel.weight, means)

    def _given_shock(self, values: Values, means: Array) -> Law:
        cells = self._past(means)
        return self._law(cells.factor * means, self._own_variance(values, cells), cells)

    def _book(self, values: Values, cells: Cells, shares: Any) -> Law:
        """`shares` is a vector over the cells, or a sparse matrix with a column for each of several books."""
        response, inflation = self._shock(values, cells.means)
        variance = self._own_variance(values, cells, inflation) @ shares**2 + (cells.factor * response @ shares) ** 2
        return self._law(cells.factor * cells.means @ shares, variance, cells, shares)

    def _ahead(self, values: Values) -> Cells:
        panel = self.panel
        means = self.possible(self.premiums(values) / panel.factor)
        return Cells(np.arange(panel.n_groups), panel.factor, panel.next_weight, means)

    def next_laws(self, values: Values) -> Iterator[Law]:
        cells = self._ahead(values)
        for group in cells.group:
            yield self._book(values, Cells(*(part[..., [group]] for part in cells)), np.ones(1))

    def book_law(self, values: Values, shares: Array) -> Law:
        return self._book(values, self._ahead(values), shares)

    def past_books(self, twin: Values, means: Array) -> Law:
        return self._book(twin, self._past(means), self.panel.past_shares)
