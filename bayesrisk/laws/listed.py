"""The sizes on a list of losses, as a law. Each draw gives its own weight to each band of sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.counts import Compound, Poisson
from bayesrisk.laws.discrete import sums_from

_BANDS = 8
_MOST_MOMENTS = 100


@dataclass(frozen=True, eq=False, repr=False)
class SizeBands:
    """Distinct rising `sizes`, cut into bands that hold about the same money."""

    sizes: Array
    band: Array  # of each size
    weights: Array  # of each size within its band
    rates: Array  # of each band, in losses a year

    @classmethod
    def of(cls, sizes: Array, rates: Array) -> Self:
        """From positive losses in any order, each with the number like it in a year."""
        sizes, place = np.unique(sizes, return_inverse=True)
        rates = np.bincount(place, rates)
        money = rates * sizes
        share_below = (money.cumsum() - money / 2) / money.sum()
        _, band = np.unique(np.floor(_BANDS * share_below), return_inverse=True)
        of_band = np.bincount(band, rates)
        return cls(sizes, band, rates / of_band[band], of_band)

    @cached_property
    def firsts(self) -> Array:
        """The place of each band's smallest size, and then the number of sizes."""
        return np.searchsorted(self.band, np.arange(len(self.rates) + 1))

    def moments(self, order: int) -> Array:
        """E[X^order] within each band."""
        return np.bincount(self.band, self.weights * self.sizes**order)

    @cached_property
    def relative_moments(self) -> Array:
        """E[(X / largest size)^k] within each band, with a column for each k from 1."""
        ratios = self.sizes / self.sizes[-1]
        terms = self.weights.copy()
        columns = []
        for _ in range(_MOST_MOMENTS):
            terms *= ratios
            columns.append(np.add.reduceat(terms, self.firsts[:-1]))
        return np.column_stack(columns)

    @cached_property
    def rest_of_band(self) -> list[Array]:
        """For the orders 0, 1 and 2: what each size and the larger ones of its band add to the band's moment."""
        next_band = self.firsts[self.band + 1]
        by_order = (sums_from(self.weights * self.sizes**order) for order in range(3))
        return [np.append(sums[:-1] - sums[next_band], 0.0) for sums in by_order]

    @cached_property
    def positions(self) -> Array:
        """Each size's band plus its cumulative weight there, which rises through all the sizes."""
        return self.weights.cumsum()


@dataclass(frozen=True, eq=False, repr=False)
class BandTable:
    """The bands, and their `shares` of the losses in a row for each draw."""

    bands: SizeBands
    shares: Array

    def __repr__(self) -> str:
        sizes = self.bands.sizes
        return f"<{len(sizes):,} sizes from {sizes[0]:.6g} to {sizes[-1]:.6g}>"

    @cached_property
    def later_bands(self) -> list[Array]:
        """For the orders 0, 1 and 2: what the bands above each one add to a draw's moment."""
        return [sums_from(self.shares * self.bands.moments(order))[:, 1:].copy() for order in range(3)]

    @cached_property
    def moments(self) -> list[Array]:
        """Each draw's moments of the orders 0, 1 and 2."""
        return [self.shares @ self.bands.moments(order) for order in range(3)]


@frozen_class
class Listed(Law):
    """A law on listed sizes. Each draw holds only its `row` of the table, so selecting draws copies nothing."""

    table: BandTable
    row: Numbers

    _static = ("table",)

    @property
    def largest(self) -> float:
        """The largest size."""
        return float(self.table.bands.sizes[-1])

    def relative_moments(self, count: int) -> Array:
        """E[(X / largest)^k] for k from 1 to `count`, in a row for each draw."""
        return self.table.shares[self.row.astype(np.intp).ravel()] @ self.table.bands.relative_moments[:, :count]

    def _above(self, row: Array, x: Array, orders: Sequence[int]) -> list[Array]:
        """E[X^order; X > x], for each of the orders."""
        table, bands = self.table, self.table.bands
        place = np.searchsorted(bands.sizes, x, side="right")
        cell = row.astype(np.intp) * len(bands.rates) + bands.band.take(place, mode="clip")
        share = table.shares.take(cell)
        return [table.later_bands[k].take(cell) + share * bands.rest_of_band[k].take(place) for k in orders]

    def _excess(self, x: Param, order: int) -> Array:
        """E[X^order - x^order; X > x]. Most of a year's grid lies above the list, and is not looked up."""
        x, row = np.broadcast_arrays(np.asarray(x, dtype=float), self.row)
        inside = x < self.largest
        chance, moment = self._above(row[inside], x[inside], (0, order))
        excess = np.zeros(x.shape)
        excess[inside] = moment - x[inside] ** order * chance
        return excess

    def logpdf(self, x: Param) -> Array:
        raise InputError("Listed sizes have no density. Use their cdf or sf.")

    def sf(self, x: Param) -> Array:
        (chance,) = self._above(self.row, np.asarray(x, dtype=float), (0,))
        return np.where(np.less(x, self.table.bands.sizes[0]), 1.0, chance)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return np.log(self.sf(x))

    def isf(self, probability: Param) -> Array:
        table, bands = self.table, self.table.bands
        first_cell = self.row.astype(np.intp) * len(bands.rates)
        later = table.later_bands[0]
        slack = np.asarray(probability) * (1 + 1e-10)  # 1 - 0.98 is not quite 0.02
        band = np.zeros(np.broadcast_shapes(slack.shape, first_cell.shape), dtype=np.intp)
        for lower in range(len(bands.rates) - 1):
            band += later.take(first_cell + lower) > slack
        within = (slack - later.take(first_cell + band)) / table.shares.take(first_cell + band)
        place = np.searchsorted(bands.positions, band + 1 - within)
        return bands.sizes[np.clip(place, bands.firsts[band], bands.firsts[band + 1] - 1)]

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return self._excess(lower, order) - self._excess(upper, order)

    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        return self.table.moments[order][self.row.astype(np.intp)] - self._excess(limit, order)

    @property
    def decay_rate(self) -> Array:
        return np.asarray(np.inf)


def listed_losses(bands: SizeBands, rates: Array) -> Compound:
    """Poisson losses of these sizes. `rates` has each band's losses a year along its last axis, after any draws."""
    total = rates.sum(axis=-1)
    shares = (rates / total[..., None]).reshape(-1, rates.shape[-1])
    rows = np.arange(len(shares)).reshape(rates.shape[:-1])
    return Compound(Poisson(total), Listed(BandTable(bands, shares), rows))


def merged_lists(parts: Sequence[Compound]) -> Compound:
    """Several `listed_losses` as one. Its mean over the draws is exactly the sum of theirs, for every layer."""
    sizes, rates = [], []
    for part in parts:
        assert isinstance(part.severity, Listed)
        part_bands = part.severity.table.bands
        by_band = part.frequency.mean()[..., None] * part.severity.table.shares[part.severity.row.astype(np.intp)]
        sizes.append(part_bands.sizes)
        rates.append(by_band.reshape(-1, len(part_bands.rates)).mean(axis=0)[part_bands.band] * part_bands.weights)
    bands = SizeBands.of(np.concatenate(sizes), np.concatenate(rates))
    edges = np.r_[0.0, bands.sizes[bands.firsts[1:] - 1]]
    above = sum(part.frequency.mean()[..., None] * part.severity.expand().sf(edges) for part in parts)
    return listed_losses(bands, -np.diff(above))
