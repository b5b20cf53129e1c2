"""Error control for the FFT: grow and refine each draw's grid until its figures stop moving."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrisk.laws.base import Law, quietly
from bayesrisk.laws.batch import Array
from bayesrisk.laws.discrete import Discrete
from bayesrisk.pricing.fft import BLOCK_CELLS, Draws, first_window, own_grids, pooled_grids
from bayesrisk.pricing.grid import FAINT, GridLaw

# The most that a figure may change when the step is doubled. The error is about a third of the change.
TOLERANCE = 7e-4
FIRST_POINTS = 256
MOST_POINTS = 1 << 20
MOST_CELLS = 1 << 28  # over all draws: about half a minute's work
_PILOT_DRAWS = 64
_MOST_ROUNDS = 40


@dataclass(frozen=True)
class Query:
    """Figures wanted from the distribution of the year's total."""

    evaluate: Callable[[Law], Array]  # one row per figure, one column per draw
    level: float  # the grid must reach this quantile
    in_money: Array  # per figure: money, rather than a probability or a rate
    uses_tail: Array  # per figure: whether it can depend on the law beyond that quantile
    scale: float = 1.0  # the figures' money unit, per unit of the total


@dataclass
class _Grids:
    start: Array
    width: Array
    points: Array


@quietly
def _change(query: Query, values: Array, others: Array, grid: GridLaw) -> Array:
    """Relative differences, ignoring those that are negligible beside the size of the grid."""
    floor = np.where(query.in_money[:, None], 1e-3 * query.scale * (grid.end - grid.start), 1e-3)
    return np.where(values == others, 0.0, np.nan_to_num(np.abs(values - others) / (np.abs(values) + floor), nan=1.0))


def _review(query: Query, fine: GridLaw, coarse: GridLaw, room: bool) -> tuple[Array, Array, Array, Array]:
    """A block's figures and their relative change, then each draw's next width factor and doublings of points."""
    figures, rougher = query.evaluate(fine), query.evaluate(coarse)
    from_step = _change(query, figures, rougher, fine).max(axis=0)
    from_tail, beyond = np.zeros(len(from_step)), 1 - query.level
    short = fine.cells[:, -4] > beyond
    # A quantile in the first few cells is better served by a shorter grid than by a finer one.
    loose = (fine.cells[:, fine.points // 32] < beyond) & (fine.positive > beyond * (1 + 1e-9)) & (fine.start == 0)
    if query.uses_tail.any():
        # A quarter off the grid may show only half of the error that the tail still causes.
        from_tail = 2 * _change(query, rougher, query.evaluate(coarse.shortened()), fine)[query.uses_tail].max(axis=0)
        loose[:] = False
    lengthen, refine = (~short & ~loose & room & (change > TOLERANCE) for change in (from_tail, from_step))
    lengthen &= fine.cells[:, 3 * fine.points // 4] > FAINT  # past that, a longer grid would see nothing more
    doublings = np.clip(np.ceil(np.log2(np.maximum(from_step / TOLERANCE, 1)) / 2), 1, 3).astype(int)
    # A grid far too coarse spreads the total past its end, so a short one is also refined.
    more = np.where(refine, doublings, 0) + lengthen + (short & (from_step > 10 * TOLERANCE))
    factor = np.select([short | lengthen, loose], [2, 1 / 8], 1)
    return figures, np.where(short, np.inf, np.maximum(from_step, from_tail)), factor, more


def _settle(
    query: Query,
    grids: _Grids,
    build: Callable[[Array, int], list[GridLaw]],
    most_points: int,
    only: Array | None = None,
) -> tuple[Array, Array]:
    """Return the figures and each draw's remaining relative change. Updates `grids` to those that served."""
    count = len(grids.width)
    values, errors = np.empty((len(query.in_money), count)), np.full(count, np.inf)
    pending = np.arange(count) if only is None else only
    for _ in range(_MOST_ROUNDS):
        unsettled, sizes = [], grids.points[pending]
        for points in np.unique(sizes).tolist():
            same, rows = pending[sizes == points], max(BLOCK_CELLS // points, 1)
            for index in np.split(same, range(rows, len(same), rows)):
                fine, coarse = build(index, points)
                values[:, index], errors[index], factor, more = _review(query, fine, coarse, points < most_points)
                grids.width[index] *= factor
                grids.points[index] = np.minimum(points << more, most_points)
                unsettled.append(index[(factor != 1) | (more > 0)])
        if not len(pending := np.concatenate(unsettled)):
            break
    return values, errors


def _most_points(draws: Draws) -> int:
    return int(np.clip(1 << (MOST_CELLS // len(draws)).bit_length() - 1, 1 << 12, MOST_POINTS))


def _first_points(draws: Draws, width: Array) -> Array:
    """Claims on a lattice get cells of at most a quarter of its spacing, which makes quantiles exact."""
    claims, points = draws.compound.severity, np.full(len(width), FIRST_POINTS)
    if isinstance(claims, Discrete) and np.isfinite(claims.atom_spacing):
        exact = 2 ** np.ceil(np.log2(8 * width / claims.atom_spacing))
        points = np.where(exact <= min(1 << 16, _most_points(draws)), np.maximum(exact, points), points)
    return points.astype(int)


def per_draw(draws: Draws, query: Query) -> tuple[Array, float]:
    """The figures of every draw, and the largest relative change left when refinement stopped."""
    start, width = first_window(draws, query.level, bool(query.uses_tail.any()))
    grids = _Grids(start, width, _first_points(draws, width))

    def build(index: Array, points: int) -> list[GridLaw]:
        return own_grids(draws.take(index), grids.start[index], grids.width[index], points)

    if len(draws) > 2 * _PILOT_DRAWS:  # start the rest at the resolution that most of a few draws need
        pilot = np.arange(0, len(draws), len(draws) // _PILOT_DRAWS)
        _settle(query, grids, build, _most_points(draws), pilot)
        grids.points = np.maximum(grids.points, np.quantile(grids.points[pilot], 0.4, method="lower"))
    values, errors = _settle(query, grids, build, _most_points(draws))
    return values, float(errors.max())


def _mixture(draws: Draws, query: Query) -> tuple[Array, float, _Grids]:
    start, width = first_window(draws, query.level, bool(query.uses_tail.any()))
    start, width = start.min(keepdims=True), np.quantile(start + width, 0.8, keepdims=True) - start.min()
    grids = _Grids(start, width, _first_points(draws, width))

    def on(some: Draws) -> tuple[Array, Array]:
        return _settle(
            query,
            grids,
            lambda _, points: pooled_grids(some, start, grids.width, points),
            _most_points(draws),
        )

    if len(draws) > 2 * _PILOT_DRAWS:  # find the grid cheaply first
        on(draws.take(slice(None, None, len(draws) // _PILOT_DRAWS)))
    values, errors = on(draws)
    return values[:, 0], float(errors[0]), grids


def predictive(draws: Draws, query: Query) -> tuple[Array, float]:
    """The figures of the mixture over draws, and the relative change left when refinement stopped."""
    return _mixture(draws, query)[:2]


def predictive_law(draws: Draws, query: Query) -> Law:
    """The mixture over draws, on the grid at which the query's figures settle."""
    grids = _mixture(draws, query)[2]
    return pooled_grids(draws, grids.start, grids.width, int(grids.points[0]))[0]
