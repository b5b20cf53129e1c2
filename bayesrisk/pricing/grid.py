"""The law of a year's total, held as average survival probabilities over equal cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, quietly
from bayesrisk.laws.batch import Array, Param, count_leading, pick
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.gpd import GPD

NOISE = 3e-12  # smaller probabilities are lost in the FFT's rounding, and count as zero
FAINT = 10 * NOISE


@dataclass(frozen=True, eq=False)
class GridLaw(Law):
    """One row of cells per draw, then a Pareto tail that carries the rest of the exact mean.

    Within a cell the survival function is a straight line through the cell's average, falling by the
    smaller of the two neighbouring falls. That is second-order accurate where the law is smooth, keeps
    the jump where an atom sits on a cell edge, and leaves the limited mean at every edge unchanged.
    """

    cells: Array
    start: Array
    step: Array
    positive: Array  # P(total > 0), exact
    first: Array  # the exact mean
    second: Array  # the exact second moment
    added: Array  # the variance that discretising the claims added
    index: Array  # the claims' tail index
    source: Compound  # the draws that the grid was computed from

    _trailing = {"cells": 1}  # noqa: RUF012
    _static = ("source",)

    def __post_init__(self) -> None:
        """Only the FFT builds these, so there is nothing to check."""

    @property
    def points(self) -> int:
        """Cells per draw."""
        return self.cells.shape[-1]

    @property
    def end(self) -> Array:
        """Where the grid gives way to the tail."""
        return self.start + self.step * self.points

    def shortened(self) -> "GridLaw":
        """The law without its last quarter and its faintest cells, to see whether what lies beyond could matter."""
        cells = self.cells[..., : 3 * self.points // 4]
        return replace(self, cells=np.where(cells > FAINT, cells, 0))

    def _line(self, cell: Array) -> tuple[Array, Array]:
        """A cell's average survival, and its fall across the cell."""
        level = pick(self.cells, cell)
        before = np.where(cell > 0, pick(self.cells, np.maximum(cell - 1, 0)) - level, 2 * (self.positive - level))
        after = np.where(cell < self.points - 1, level - pick(self.cells, np.minimum(cell + 1, self.points - 1)), level)
        return level, np.maximum(np.minimum(before, after), 0)

    def _locate(self, x: Param) -> tuple[Array, Array]:
        """The cell that holds x, and how far through it x lies."""
        position = np.clip((x - self.start) / self.step, 0, self.points)
        cell = np.minimum((position * (1 + 1e-14)).astype(np.intp), self.points - 1)
        return cell, position - cell

    @cached_property
    def _running(self) -> Array:
        return np.cumsum(self.cells, axis=-1)

    @cached_property
    def _running_second(self) -> Array:
        return np.cumsum(self.cells * (2 * np.arange(self.points) + 1), axis=-1)

    @cached_property
    def tail_mass(self) -> Array:
        """P(total > end)."""
        level, fall = self._line(np.asarray(self.points - 1))
        return level - fall / 2

    @cached_property
    @quietly
    def tail(self) -> GPD:
        """The law of the total given that it exceeds the end of the grid."""
        shape = 1 / self.index
        excess = (self.first - self._within(self.end, 1)) / self.tail_mass
        scale = np.where(np.isfinite(excess), excess * (1 - shape), shape * self.end)
        return GPD(shape, np.fmax(scale, 1e-3 * self.step), self.end)

    def _within(self, x: Param, order: int) -> Array:
        """The survival integral from zero to x, or to the end of the grid."""
        cell, part = self._locate(x)
        level, fall = self._line(cell)
        first = pick(self._running, cell) - level + part * (level + fall * (1 - part) / 2)
        if order == 1:
            return np.minimum(x, self.start) + self.step * first
        second = pick(self._running_second, cell) - (2 * cell + 1) * level
        second = second + 2 * cell * part * (level + fall * (1 - part) / 2) + level * part**2
        return np.minimum(x, self.start) ** 2 + self.step * (2 * self.start * first + self.step * second)

    @quietly
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        whole = self.first if order == 1 else self.second + np.where(np.greater(lower, 0), self.added, 0)

        def up_to(x: Param) -> Array:
            value = self._within(x, order)
            if np.any((x > self.end) & np.isfinite(x)):
                beyond = self.tail.survival_integral(self.end, np.maximum(x, self.end), order)
                value = np.minimum(value + self.tail_mass * beyond, whole)
            return np.where(np.isinf(x), whole, value)

        return np.fmax(up_to(upper) - up_to(lower), 0)

    def mean(self) -> Array:
        return self.first

    def stop_loss(self, retention: Param) -> Array:
        if np.all(retention <= self.end):  # the usual case, at half the cost
            return np.maximum(self.first - self._within(retention, 1), 0)
        return super().stop_loss(retention)

    def sf(self, x: Param) -> Array:
        cell, part = self._locate(x)
        level, fall = self._line(cell)
        inside = np.where(x <= self.start, np.where(np.less(x, 0), 1.0, self.positive), level + fall * (0.5 - part))
        return np.where(x > self.end, self.tail_mass * self.tail.sf(x), inside)

    @quietly
    def logsf(self, x: Param) -> Array:
        return np.log(self.sf(x))

    def logpdf(self, x: Param) -> Array:
        raise InputError("A year's total has atoms as well as a density. Use its cdf or sf.")

    @quietly
    def isf(self, probability: Param) -> Array:
        # The answer lies in the first cell whose average is low enough, or late in the one before.
        cell = np.minimum(count_leading(self.cells, lambda level: level > probability), self.points - 1)
        level, fall = self._line(np.maximum(cell - 1, 0))
        cell = cell - ((cell > 0) & (level - fall / 2 < probability))
        level, fall = self._line(cell)
        part = np.where(fall > 1e-13, np.clip(0.5 + (level - probability) / fall, 0, 1), 0.0)
        value = np.where(probability >= self.positive, 0.0, self.start + self.step * (cell + part))
        if np.any(beyond := probability < self.tail_mass):
            return np.where(beyond, self.tail.isf(np.fmin(probability / self.tail_mass, 1)), value)
        return value

    @property
    def tail_index(self) -> Array:
        return self.index
