"""A law held as a table of its survival function, for one that would be slow or impossible to integrate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.discrete import shared_spacing

_TOLERANCE = 1e-4  # of the survival function, midway between two knots
_MOST_KNOTS, _PILOT_DRAWS = 600, 16
_NARROW = 1e-3  # the log of the ratio of two knots
_NOTHING = -700.0  # stands for the log of zero


@ignore_float_errors
def _stretch(start: Array, log_survival: Array, slope: Array, length: Array, order: int) -> Array:
    """The integral of k x^(k-1) S(x) from `start` to start * exp(length), where S falls as x^-slope."""
    rate = np.where(slope == order, -1e-30, slope - order)
    value = order * np.exp(log_survival + order * np.log(start)) * np.expm1(-rate * length) / -rate
    return np.where((log_survival > _NOTHING) & (length > 0), value, 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalTable:
    """The log survival function at each knot, in a row for each draw, and the slope of its log-log line from there."""

    knots: Array
    logs: Array
    slopes: Array
    atoms: tuple[float, ...]

    def __repr__(self) -> str:
        return f"<{len(self.knots)} knots from {self.knots[0]:.6g}>"

    def _moments(self, order: int) -> Array:
        parts = _stretch(self.knots[:-1], self.logs[:, :-1], self.slopes[:, :-1], np.diff(np.log(self.knots)), order)
        return self.knots[0] ** order + np.pad(parts.cumsum(axis=1), ((0, 0), (1, 0)))

    @cached_property
    def moments(self) -> dict[int, Array]:
        """The limited moments at each knot, by order."""
        return {order: self._moments(order) for order in (1, 2)}


@frozen_class
class Tabulated(Law):
    """A piecewise Pareto law. Each draw holds only its `row` of the table, so selecting draws copies nothing."""

    table: SurvivalTable
    row: Numbers
    decay: Numbers

    _static = ("table",)
    _unbounded = ("decay",)

    def _locate(self, x: Param) -> tuple[Array, Array, Array]:
        """The knot at or below x, its place in the flattened table, and the log of x over it."""
        knots = self.table.knots
        cell = np.maximum(np.searchsorted(knots, x, side="right") - 1, 0)
        return knots[cell], self.row.astype(np.intp) * len(knots) + cell, np.log(np.maximum(x / knots[cell], 1))

    def logpdf(self, x: Param) -> Array:
        raise InputError("This law is held as a table of its survival function. Use its cdf or sf.")

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        _, place, length = self._locate(x)
        logs = self.table.logs.take(place) - self.table.slopes.take(place) * length
        return np.where(np.less(x, self.table.knots[0]), 0.0, np.where(logs > _NOTHING, logs, -np.inf))

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        knots = self.table.knots
        target = np.maximum(np.log(probability), _NOTHING)
        first = self.row.astype(np.intp) * len(knots)
        cell = np.zeros((), dtype=np.intp)
        for power in reversed(range(len(knots).bit_length())):  # the last knot with more than that beyond it
            trial = np.minimum(cell + (1 << power), len(knots) - 1)
            cell = np.where(self.table.logs.take(first + trial) > target, trial, cell)
        length = (self.table.logs.take(first + cell) - target) / self.table.slopes.take(first + cell)
        return np.minimum(knots[cell] * np.exp(np.fmax(length, 0)), np.r_[knots[1:], np.inf][cell])

    @ignore_float_errors
    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        table = self.table
        start, place, length = self._locate(limit)
        rest = _stretch(start, table.logs.take(place), table.slopes.take(place), length, order)
        return np.where(np.less(limit, table.knots[0]), np.power(limit, order), table.moments[order].take(place) + rest)

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        return np.fmax(self.limited_moment(upper, order) - self.limited_moment(lower, order), 0)

    @property
    def tail_index(self) -> Array:
        slopes = self.table.slopes[self.row.astype(np.intp), -1]
        return np.where(slopes < 1e100, slopes, np.inf)

    @property
    def decay_rate(self) -> Array:
        return self.decay

    @property
    def _atoms(self) -> tuple[float, ...]:
        return self.table.atoms

    @property
    def atom_spacing(self) -> Array:
        return shared_spacing([], self._atoms)


@ignore_float_errors
def _knots(survival: Callable[[Array], Array], first: Array) -> Array:
    """Halve the gaps between the `first` knots until a power law through each fits its middle."""
    knots = first
    values = survival(knots)
    while len(knots) < _MOST_KNOTS:
        widths = np.diff(np.log(knots))
        middles = knots[:-1] * np.exp(widths / 2)
        exact = survival(middles)
        # Fewer digits are needed where a draw's tail has died out beside the others', in the far tail, and at a jump.
        typical = values[:, :-1].mean(axis=0)
        gaps = np.abs(exact - np.sqrt(values[:, 1:] * values[:, :-1])) / (exact + 0.05 * exact.mean(axis=0) + 1e-13)
        gaps = np.maximum(gaps, (0.01 * values[:, :-1] - exact) / (typical + 1e-13))  # it may end before the middle
        errors = gaps.max(axis=0) * np.minimum(typical / 1e-3, 1) ** 0.3 * np.minimum(widths / _NARROW, 1)
        wanted = np.count_nonzero(errors > max(_TOLERANCE, errors.max() / 30))
        if not wanted:
            break
        worst = np.sort(np.argsort(-errors)[: min(_MOST_KNOTS - len(knots), wanted)])
        knots = np.insert(knots, worst + 1, middles[worst])
        values = np.insert(values, worst + 1, exact[:, worst], axis=1)
    return knots


@ignore_float_errors
def tabulated(
    survival: Callable[[Array, Array], Array], start: float, atoms: Sequence[float], index: Array, decay: Param = 0.0
) -> Tabulated:
    """The law whose survival function at the amounts x is `survival(draws, x)`, to about one part in 10,000.

    It has no loss below `start`, which is positive. `index` holds each draw's tail index, and gives the batch shape.
    """
    draws = np.arange(index.size)
    atoms = tuple(sorted({atom for atom in atoms if atom > start}))
    first = np.unique(np.r_[start * np.logspace(0, 36, 37), atoms, np.multiply(atoms, 1 - 1e-12)])
    pilot = draws[:: max(index.size // _PILOT_DRAWS, 1)]
    knots = _knots(lambda x: np.broadcast_to(survival(pilot, x), (len(pilot), len(x))), first)
    logs = np.empty((index.size, len(knots)))
    for block in np.array_split(draws, ceil(logs.size / 100_000)):
        logs[block] = np.clip(np.log(survival(block, knots)), _NOTHING, 0)
    logs = np.minimum.accumulate(logs, axis=1)
    slopes = np.column_stack([-np.diff(logs) / np.diff(np.log(knots)), np.minimum(index.ravel(), 1e200)])
    return Tabulated(SurvivalTable(knots, logs, slopes, atoms), draws.reshape(index.shape), decay)
