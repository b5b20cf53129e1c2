"""The law of a year's total, held as average survival probabilities over equal cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Param, count_leading, pick, row_starts
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.derived import weighted
from bayesrisk.laws.elementary import cumsum
from bayesrisk.laws.gpd import GPD

# Mass that wraps round the grid is damped by exp(-TILT); rounding errors grow by up to exp(TILT) along it.
TILT = 10.0
NOISE = 3e-12  # at the end of a grid from zero, as a share of the chance of any loss


type Parts = Sequence[slice]  # stretches of the draws


def noise_level(positive: Array, offset: Array) -> Array:
    """For each draw, the probability that is lost in the FFT's rounding at the grid's end, and so counts as zero.

    `offset` is the grid's start in widths of the grid: the further from zero, the fewer digits a phase keeps.
    """
    return NOISE * positive * (1 + offset)


def noise_growth(points: int) -> Array:
    """Each cell's share of that `noise_level`."""
    return np.exp(TILT * (np.arange(points) / points - 1)) + 0.003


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
    added: Array  # the variance that discretising the claims added
    positive: Array  # P(total > 0), exact
    first: Array  # the exact mean
    second: Array  # the exact second moment
    index: Array  # the claims' tail index
    source: Compound  # the draws that the grid was computed from
    parts: Parts = ()  # the draws that each row is the mixture of, if it is not one draw

    _trailing = {"cells": 1}  # noqa: RUF012
    _static = ("source", "parts")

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

    def is_faint(self, cell: int | slice, margin: float = 1) -> Array:
        """Whether a cell is too close to the rounding noise to be relied on."""
        noise = noise_level(self.positive, self.start / (self.step * self.points))
        return self.cells[:, cell] <= np.multiply.outer(3 * margin * noise, noise_growth(self.points)[cell])

    def shortened(self, margin: float = 1) -> "GridLaw":
        """The law without its last quarter and its faintest cells, to see whether what lies beyond could matter."""
        faint = self.is_faint(slice(None), margin)
        return replace(self, cells=np.where(faint, 0, self.cells)[..., : 3 * self.points // 4])

    @ignore_float_errors
    def moment_error(self) -> Array:
        """How far the grid's mean and SD overshoot the exact ones, as a share of its width."""
        first = self.cells.sum(axis=-1)  # in steps from the start
        added = np.maximum(self.added, 0) / self.step**2  # known exactly, even if the cells have wrapped round
        variance = np.maximum(self.cells @ (2 * np.arange(self.points) + 1.0) - first**2, added)
        wider = np.sqrt(variance) - np.sqrt(variance - added)
        return np.fmax(wider, first - (self.first - self.start) / self.step) / self.points

    def _falls(self, cell: Array) -> tuple[Array, Array, Array]:
        """A cell's average survival, with the fall from the cell before it and to the one after."""
        flat = self.cells.ravel()
        place = row_starts(self.cells) + cell
        level = flat.take(place)
        before = np.where(cell > 0, flat.take(place - 1) - level, 2 * (self.positive - level))
        after = np.where(cell < self.points - 1, level - flat.take(place + 1, mode="clip"), level)
        return level, before, after

    def _line(self, cell: Array) -> tuple[Array, Array]:
        """A cell's average survival, and its fall across the cell."""
        level, before, after = self._falls(cell)
        return level, np.maximum(np.minimum(before, after), 0)

    def _bend(self, cell: Array, part: Array) -> Array:
        """What a parabola adds to the line, where the law is smooth.

        The line's error depends on the place in the cell, so two grids could agree on a point by chance.
        """
        _, before, after = self._falls(cell)
        bend = np.abs(before - after) / 2 * (0.5 - part) + (before - after) / 2 * ((part - 0.5) ** 2 - 1 / 12)
        return np.where((cell > 0) & (np.abs(before - after) < 0.5 * np.minimum(before, after)), bend, 0)

    def _locate(self, x: Param) -> tuple[Array, Array]:
        """The cell that holds x, and how far through it x lies."""
        position = np.clip((x - self.start) / self.step, 0, self.points)
        cell = np.minimum((position * (1 + 1e-14)).astype(np.intp), self.points - 1)
        return cell, position - cell

    @cached_property
    def _later(self) -> Array:
        """The sum of each cell and those after it. Sums from the right keep their digits in the far tail."""
        return cumsum(self.cells[..., ::-1])

    def _later_second(self, cell: Array) -> Array:
        weights = 2 * np.arange(self.points) + 1.0
        if not cell.any():  # the usual case, which needs no running sum
            return np.asarray(self.cells @ weights)
        return pick(np.cumsum((self.cells * weights)[..., ::-1], axis=-1), self.points - 1 - cell)

    @cached_property
    def tail_mass(self) -> Array:
        """P(total > end)."""
        level, fall = self._line(np.asarray(self.points - 1))
        return level - fall / 2

    @ignore_float_errors
    def _past_end(self, order: int) -> Array:
        """The survival integral beyond the grid: what the grid leaves of the exact moment."""
        rest = (self.first if order == 1 else self.second + self.added) - self._to_end(0.0, order)
        if self.tail_mass.all():
            return np.maximum(rest, 0)
        # Where the cells have died out, that difference is noise. Only a single claim can then reach so far.
        alone = weighted(self.source.frequency.mean(), self.source.severity.survival_integral(self.end, np.inf, order))
        if self.parts:
            alone = np.array([np.broadcast_to(alone, self.parts[-1].stop)[part].mean() for part in self.parts])
        return np.where(self.tail_mass > 0, np.maximum(rest, 0), alone)

    @cached_property
    def _excess(self) -> Array:
        return self._past_end(1)

    @cached_property
    @ignore_float_errors
    def tail(self) -> GPD:
        """The law of the total given that it exceeds the end of the grid."""
        shape = 1 / self.index
        excess = self._excess / self.tail_mass
        scale = np.where(np.isfinite(excess), excess * (1 - shape), shape * self.end)
        return GPD(shape, np.fmax(scale, 1e-3 * self.step), self.end)

    def _to_end(self, x: Param, order: int) -> Array:
        """The survival integral from x to the end of the grid."""
        cell, part = self._locate(x)
        level, fall = self._line(cell)
        passed = part * (level + fall * (1 - part) / 2)
        first = pick(self._later, self.points - 1 - cell) - passed
        if order == 1:
            return self.start - np.minimum(x, self.start) + self.step * first
        second = self._later_second(cell) - 2 * cell * passed - level * part**2
        return (
            self.start**2 - np.minimum(x, self.start) ** 2 + self.step * (2 * self.start * first + self.step * second)
        )

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        if not np.any(lower) and np.all(np.isinf(upper)):
            return (self.first if order == 1 else self.second) + np.zeros(np.broadcast(lower, upper).shape)
        total = self._to_end(lower, order) - self._to_end(upper, order)
        if np.any(upper > self.end):
            whole = self._excess if order == 1 else self._past_end(2)

            def past_end(x: Param) -> Array:  # the integral from the end to x
                x = np.maximum(x, self.end)
                # An exponential tail stands in for a capped one, whose second moment only `whole` knows.
                capped = whole - self.tail_mass * self.tail.survival_integral(x, np.inf, order)
                pareto = self.tail_mass * self.tail.survival_integral(self.end, x, order)
                value = np.where(np.isinf(self.index) & (x > self.end), capped, pareto)
                return np.where(np.isinf(x), whole, np.clip(value, 0, whole))

            total = total + (past_end(upper) - past_end(lower))
        exact = self.first if order == 1 else self.second
        return np.where(np.equal(lower, 0) & np.isinf(upper), exact, np.fmax(total, 0))

    def mean(self) -> Array:
        return self.first

    def stop_loss(self, retention: Param) -> Array:
        if np.all(retention <= self.end):  # the usual case, at half the cost
            return np.where(retention > 0, np.maximum(self._to_end(retention, 1) + self._excess, 0), self.first)
        return super().stop_loss(retention)

    def sf(self, x: Param) -> Array:
        cell, part = self._locate(x)
        level, fall = self._line(cell)
        inside = level + fall * (0.5 - part) + self._bend(cell, part)
        inside = np.where(x <= self.start, np.where(np.less(x, 0), 1.0, self.positive), inside)
        return np.where(x > self.end, self.tail_mass * self.tail.sf(x), inside)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        return np.log(self.sf(x))

    def logpdf(self, x: Param) -> Array:
        raise InputError("A year's total has atoms as well as a density. Use its cdf or sf.")

    @cached_property
    def _quantiles(self) -> dict[float, Array]:
        return {}

    def find_quantiles(self, levels: Iterable[float]) -> None:
        """Look for these together, which takes hardly longer than one, and keep them for `isf`."""
        beyond = sorted({1 - level for level in levels})
        if beyond:
            self._quantiles.update(zip(beyond, self._isf(np.c_[beyond]), strict=True))

    def isf(self, probability: Param) -> Array:
        if np.ndim(probability):
            return self._isf(probability)
        key = float(probability)
        if key not in self._quantiles:  # ES needs the VaR again
            self._quantiles[key] = self._isf(key)
        return self._quantiles[key]

    @ignore_float_errors
    def _isf(self, probability: Param) -> Array:
        # The answer lies in the first cell whose average is low enough, or late in the one before.
        cell = np.minimum(count_leading(self.cells, lambda level: level > probability), self.points - 1)
        level, fall = self._line(np.maximum(cell - 1, 0))
        cell = np.where((cell > 0) & (level - fall / 2 < probability), cell - 1, cell)
        level, fall = self._line(cell)
        part = np.clip(0.5 + (level - probability) / fall, 0, 1)
        part = np.where(fall > 1e-13 * self.positive, part + self._bend(cell, part) / fall, 0.0)
        value = np.where(probability >= self.positive, 0.0, self.start + self.step * (cell + part))
        beyond = probability < self.tail_mass
        if np.any(beyond):
            return np.where(beyond, self.tail.isf(np.fmin(probability / self.tail_mass, 1)), value)
        return value

    @property
    def tail_index(self) -> Array:
        return self.index
