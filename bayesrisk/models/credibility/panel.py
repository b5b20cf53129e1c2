"""A checked panel of groups and periods, in the form that every estimator reads."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.rating import Design


def expanded(value: Any) -> Array:
    """A scalar parameter over the draws, ready to meet a last axis of groups or rows."""
    return np.asarray(value)[..., None]


def totals(index: Array, terms: Array, length: int) -> Array:
    """The sum of the terms that share each index."""
    return np.bincount(index, terms, length)


def members(index: Array, length: int, entries: Any = 1.0) -> sparse.csr_array:
    """A row for each entry of `index`, which is zero but in the column that it names."""
    rows = np.arange(len(index))
    return sparse.csr_array((entries * np.ones(len(index)), (rows, index)), (len(index), length))


def quotient(top: Array, bottom: Array) -> Array:
    """top / bottom, and zero where the bottom is zero."""
    return top / np.where(bottom == 0, np.inf, bottom)


@dataclass(frozen=True, eq=False)
class Panel:
    """The rows with exposure, and every group, including those without any.

    A priori factors are folded in: a ratio X with mean a * m and variance a * v / (b * exposure) is held as
    `ratio` = X / a, which has mean m and variance v / `weight`, with `weight` = a * b * exposure.
    Where the variance is a^2 * v / (b * exposure), as for gamma claims, the weight is b * exposure.
    """

    # One entry for each row.
    group: Array
    time: Array
    ratio: Array
    weight: Array
    exposure: Array
    row_factor: Array
    # One entry for each group, in the period priced.
    names: Array
    factor: Array
    next_weight: Array
    book_exposure: Array
    next_time: float
    design: Design
    parent: Array | None = None
    parent_names: Array | None = None
    freedom_share: float = 1.0  # of the degrees of freedom within groups, after any shared effects were estimated

    @property
    def n_groups(self) -> int:
        """How many groups there are."""
        return len(self.names)

    @property
    def n_parents(self) -> int:
        """How many parents there are; zero if the groups are not nested."""
        return 0 if self.parent_names is None else len(self.parent_names)

    @property
    def n_regions(self) -> int:
        """How many regions there are. A region is a parent if groups are nested, and otherwise a group."""
        return self.n_parents or self.n_groups

    @property
    def region(self) -> Array:
        """Each group's region."""
        return np.arange(self.n_groups) if self.parent is None else self.parent

    @property
    def region_dims(self) -> dict[str, Array]:
        """The dimension of a parameter that has a value for each region."""
        return {"group": self.names} if self.parent_names is None else {"parent": self.parent_names}

    def by_group(self, terms: Array) -> Array:
        """Each group's sum of one term for each row."""
        return totals(self.group, terms, self.n_groups)

    @cached_property
    def periods(self) -> Array:
        """The distinct times, in order."""
        return np.unique(self.time)

    @cached_property
    def period(self) -> Array:
        """Each row's place among them."""
        return np.searchsorted(self.periods, self.time)

    def by_period(self, terms: Array) -> Array:
        """Each period's sum of one term for each row."""
        return totals(self.period, terms, len(self.periods))

    def tabled(self, owner: Array, count: int, terms: Array) -> Array:
        """The sums of one term for each row, by (the row's `owner`, period)."""
        periods = len(self.periods)
        return totals(owner * periods + self.period, terms, count * periods).reshape(count, periods)

    @cached_property
    def in_group(self) -> sparse.csr_array:
        """One where a row belongs to a group."""
        return members(self.group, self.n_groups)

    @cached_property
    def in_period(self) -> sparse.csr_array:
        """One where a row belongs to a period."""
        return members(self.period, len(self.periods))

    @cached_property
    def past_shares(self) -> sparse.csr_array:
        """Each row's share of the book of its period, by (row, period)."""
        return members(self.period, len(self.periods), self.exposure / self.by_period(self.exposure)[self.period])

    @cached_property
    def counts(self) -> Array:
        """How many periods each group has."""
        return np.bincount(self.group, minlength=self.n_groups)

    @cached_property
    def weights(self) -> Array:
        """Each group's total weight."""
        return self.by_group(self.weight)

    @cached_property
    def means(self) -> Array:
        """Each group's weighted mean ratio; zero without experience."""
        return quotient(self.by_group(self.weight * self.ratio), self.weights)

    @cached_property
    def mean(self) -> float:
        """The weighted mean of all ratios."""
        return float(np.average(self.ratio, weights=self.weight))

    @cached_property
    def within_squares(self) -> float:
        """The weighted sum of squares about the groups' own means."""
        return float(self.weight @ (self.ratio - self.means[self.group]) ** 2)

    @property
    def within_freedom(self) -> float:
        """The degrees of freedom of `within_squares`."""
        return self.own_freedom(False)

    def own_squares(self, trend: bool) -> Array:
        """Each row's squared gap from its group's own mean, or from its own line."""
        gaps = self.ratio - self.means[self.group]
        if trend:
            time = self.elapsed - quotient(self.by_group(self.weight * self.elapsed), self.weights)[self.group]
            slopes = quotient(self.by_group(self.weight * time * gaps), self.by_group(self.weight * time**2))
            gaps = gaps - slopes[self.group] * time
        return gaps**2

    def own_freedom(self, trend: bool) -> float:
        """The degrees of freedom of `own_squares`."""
        coefficients = 2 if trend else 1
        return self.freedom_share * int(np.maximum(self.counts - coefficients, 0).sum())

    @cached_property
    def _elapsed(self) -> tuple[Array, float]:
        since = self.time - self.time.min()
        centre = float(np.average(since, weights=self.weight))
        return since - centre, float(self.next_time - self.time.min() - centre)

    @property
    def elapsed(self) -> Array:
        """Each row's time since the barycentre: the weighted mean time."""
        return self._elapsed[0]

    @property
    def next_elapsed(self) -> float:
        """The time from the barycentre to the period that is priced."""
        return self._elapsed[1]

    @cached_property
    def span(self) -> float:
        """The weighted standard deviation of time."""
        return float(np.sqrt(np.average(self.elapsed**2, weights=self.weight)))

    @cached_property
    def time_moments(self) -> Array:
        """Each group's matrix X'WX for the regression on (1, elapsed)."""
        sums = np.stack([self.by_group(self.weight * self.elapsed**power) for power in range(3)], axis=-1)
        return sums[:, [[0, 1], [1, 2]]]

    @property
    def shares(self) -> Array:
        """Each group's share of next period's book."""
        return self.book_exposure / self.book_exposure.sum()

    def only(self, kept: Array) -> "Panel":
        """The panel of some groups, without nesting or rating factors."""
        rows = kept[self.group]
        per_row = {name: getattr(self, name)[rows] for name in ("time", "ratio", "weight", "exposure", "row_factor")}
        per_group = {name: getattr(self, name)[kept] for name in ("names", "factor", "next_weight", "book_exposure")}
        renumbered = (np.cumsum(kept) - 1)[self.group[rows]]
        design = Design(self.design.past[rows, :0], self.design.ahead[kept, :0])
        return replace(self, group=renumbered, design=design, parent=None, parent_names=None, **per_row, **per_group)
