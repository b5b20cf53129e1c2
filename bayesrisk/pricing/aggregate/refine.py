"""Error control for the FFT: grow and refine each draw's grid until its figures stop moving."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np

from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.discrete import Discrete
from bayesrisk.pricing.aggregate.fft import BLOCK_CELLS, CompoundBatch, first_window, own_grids, step_for_list
from bayesrisk.pricing.aggregate.grid import NOISE, GridLaw, Parts
from bayesrisk.pricing.aggregate.pooled import PooledGrids
from bayesrisk.threads import in_threads

# The most that a figure may change when the step is doubled. The error is about a third of the change.
TOLERANCE = 7e-4
MOMENT_TOLERANCE = 2e-3  # of the grid's width
FIRST_POINTS = 256
MOST_POINTS = 1 << 20
MOST_CELLS = 1 << 28  # over all draws: about half a minute's work
_FEWEST_POINTS = 8
_EARLY_CELLS = 32
_CELLS_IN_LUMP = 6
_PILOT_DRAWS = 64
_MOST_ROUNDS = 40
_SLICE = 100  # a slice of the tail spans chances that differ by this factor
_REACHED = 0.7  # the share of a grid within which an amount counts as reached
_FAR = 64  # an annual limit this many grids away takes too little from the mean and SD to be worth reaching


@dataclass(frozen=True)
class Query:
    """Figures wanted from the distribution of the year's total."""

    evaluate: Callable[[Law], Array]  # one row per figure, one column per draw
    level: float  # the grid must reach this quantile
    in_money: Array  # per figure: money, rather than a probability or a rate
    uses_tail: Array  # per figure: whether it can depend on the law beyond that quantile
    scale: float = 1.0  # the figures' money unit, per unit of the total
    knots: Sequence[float] = ()  # rising amounts at which the figures read the law: the grid must reach them too
    lowest_level: float = 1.0
    exact: bool = False  # whether they all follow from the exact moments, so that the shortest grid serves
    typical: Array | None = None  # per figure: its size in other draws, beside which a tiny one needs fewer digits


@dataclass
class _Grids:
    start: Array
    width: Array
    points: Array
    reach: Array  # the amount that each grid must reach, unless its cells die out first


class _Faults(NamedTuple):
    """What one grid shows of itself, for each draw."""

    alive: Array  # at its far end; otherwise a longer grid would see nothing more
    short: Array
    distorted: Array
    loose: Array  # far too long

    @property
    def unfit(self) -> Array:
        """Whether the grid cannot serve."""
        return self.short | self.distorted | self.loose


class _Verdict(NamedTuple):
    """A block's figures and their relative changes, and how each draw's next grid is to differ."""

    figures: Array
    changes: Array
    width_factor: Array
    doublings: Array  # of the points


@ignore_float_errors
def _change(query: Query, values: Array, others: Array, grid: GridLaw) -> Array:
    """Relative differences. A VaR near zero is judged beside the grid's size, and the rest down to its noise."""
    smallest = np.where(query.uses_tail[:, None], NOISE / TOLERANCE * grid.positive, 1e-3)
    floor = smallest * np.where(query.in_money[:, None], query.scale * (grid.end - grid.start), 1)
    floor = floor * np.where(query.in_money & query.uses_tail, 0.01, 1)[:, None]  # a layer is a sliver of its grid
    if query.typical is not None:
        floor = np.maximum(floor, 0.1 * np.where(query.uses_tail, query.typical, 0)[:, None])
    return np.where(values == others, 0.0, np.nan_to_num(np.abs(values - others) / (np.abs(values) + floor), nan=1.0))


def _faults(query: Query, grid: GridLaw, reach: Array) -> _Faults:
    """The checks that need no second grid."""
    beyond = 1 - query.level
    alive = ~grid.is_faint(3 * grid.points // 4)
    short = (grid.cells[:, -4] > beyond) | (alive & (reach > grid.start + _REACHED * (grid.end - grid.start)))
    # Two grids can be wrong alike, so the finer one must also have the exact moments. Until then it says nothing.
    distorted = grid.moment_error() > MOMENT_TOLERANCE
    # A quantile in the first few cells is better served by a shorter grid than by a finer one.
    loose = (grid.cells[:, grid.points // 32] < beyond) & (grid.positive > beyond * (1 + 1e-9)) & (grid.start == 0)
    return _Faults(alive, short & ~distorted, distorted, loose & ~query.uses_tail.any())


@ignore_float_errors
def _lost_in_noise(query: Query, grid: GridLaw) -> Array:
    """The share of each figure that lies below the noise, if it goes on falling as it does in two slices above it."""
    whole, less, least = (query.evaluate(grid.shortened(_SLICE**depth)) for depth in range(3))
    last, before = np.abs(whole - less), np.abs(less - least)
    lost = np.where(last < before, _change(query, whole, less, grid) * last / (before - last), np.inf)
    return np.where(least > 0.1 * whole, lost, 0)  # a remote cover lies within the slices, which then show no trend


def _review(query: Query, fine: GridLaw, coarse: GridLaw, reach: Array, room: bool) -> _Verdict:
    """Compare a grid with its twin of half the resolution. There is `room` if it may have more points."""
    figures, rougher = query.evaluate(fine), query.evaluate(coarse)
    from_step = _change(query, figures, rougher, fine)
    alive, short, distorted, loose = _faults(query, fine, reach)
    from_tail = np.zeros(from_step.shape)
    if query.uses_tail.any():
        # A quarter off the grid may show only half of the error that the tail still causes.
        from_tail = 2 * _change(query, rougher, query.evaluate(coarse.shortened()), fine)
        from_tail[~query.uses_tail] = 0
    # A figure that rests on the faintest cells gains nothing from a finer step.
    step_change = np.where(~alive & (from_tail > from_step), 0, from_step).max(axis=0)
    step_change = np.where(distorted, np.maximum(step_change, 16 * TOLERANCE), step_change)
    # A quantile in the first cells can be the same on two grids by chance.
    beyond = 1 - query.lowest_level
    early = (fine.cells[:, :_EARLY_CELLS][:, -1] < beyond) & (fine.positive > beyond) & (fine.start == 0)
    if fine.points <= 4 * FIRST_POINTS:
        step_change = np.where(early, np.maximum(step_change, 2 * TOLERANCE), step_change)
    # Cells that die out late do so where the noise is greatest, and a longer grid moves them out of it.
    lengthen = (
        ~short & ~loose & ~distorted & room & ~fine.is_faint(2 * fine.points // 5) & (from_tail.max(axis=0) > TOLERANCE)
    )
    refine = ~short & ~loose & room & (step_change > TOLERANCE)
    doublings = np.clip(np.ceil(np.log2(np.maximum(step_change / TOLERANCE, 1)) / 2), 1, 3).astype(int)
    doublings = np.where(refine, doublings, 0)
    doublings[lengthen] += 1  # which keeps the step
    # A grid far too coarse spreads the total past its end, so a short one is also refined.
    doublings[short & (step_change > 10 * TOLERANCE)] += 1
    factor = np.select([short | lengthen, loose], [2, 1 / 8], 1)
    # Where a finished grid's faintest cells still move a figure, the unseen ones may move it far more.
    unseen = ~alive & (factor == 1) & (doublings == 0) & (from_tail > 3 * TOLERANCE)
    if unseen.any():
        from_tail = np.where(unseen, np.maximum(from_tail, _lost_in_noise(query, coarse)), from_tail)
    changes = np.where(short | distorted, np.inf, np.maximum(from_step, from_tail))
    return _Verdict(figures, changes, factor, doublings)


def _blocks(draws: Array, grids: _Grids) -> list[tuple[Array, int]]:
    """Equal blocks of these draws, each with its number of points."""
    # Once glibc has freed so large an array, it keeps smaller ones, and stops faulting in fresh pages for each block.
    np.empty(30_000_000, dtype=np.uint8)
    blocks = []
    for points in np.unique(grids.points[draws]).tolist():
        alike = draws[grids.points[draws] == points]
        count = min(ceil(len(alike) * points / BLOCK_CELLS), len(alike))
        blocks += [(index, points) for index in np.array_split(alike, count)]
    return blocks


def _settle(
    query: Query,
    grids: _Grids,
    build: Callable[[Array, int], list[GridLaw]],
    most_points: int,
    only: Array | None = None,
) -> tuple[Array, Array]:
    """Return the figures and the relative change left in each. Updates `grids` to those that served."""
    count = len(grids.width)
    values, errors = np.zeros((2, len(query.in_money), count))
    pending = np.arange(count) if only is None else only

    def reviewed(block: tuple[Array, int]) -> _Verdict:
        index, points = block
        fine, coarse = build(index, points)
        return _review(query, fine, coarse, grids.reach[index], points < most_points)

    for _ in range(_MOST_ROUNDS):
        blocks = _blocks(pending, grids)
        worth_threads = grids.points[pending].sum() > BLOCK_CELLS  # on less, they only queue
        verdicts = in_threads(reviewed, blocks) if worth_threads else map(reviewed, blocks)
        unsettled = []
        for (index, points), verdict in zip(blocks, verdicts, strict=True):
            values[:, index] = verdict.figures
            errors[:, index] = verdict.changes
            grids.width[index] *= verdict.width_factor
            grids.points[index] = np.minimum(points * 2**verdict.doublings, most_points)
            unsettled.append(index[(verdict.width_factor != 1) | (grids.points[index] > points)])
        pending = np.concatenate(unsettled)
        if not len(pending):
            break
    return values, errors


def _most_points(draws: CompoundBatch) -> int:
    """The largest power of two that keeps all the draws' grids within the budget."""
    affordable = 2 ** ((MOST_CELLS // len(draws)).bit_length() - 1)
    return int(np.clip(affordable, 1 << 12, MOST_POINTS))


@ignore_float_errors
def _points_for_lumps(draws: CompoundBatch, width: Array) -> Array:
    """Claims that are much alike give the total a lump for each number of them. Two grids could miss those alike."""
    claims = draws.compound.severity
    rate = draws.compound.frequency.mean()
    small, large = (claims.isf(share * claims.sf(0.0)) for share in (0.9, 0.1))
    lumpy = (large > small) & ((large - small) * np.sqrt(np.maximum(rate * claims.sf(0.0), 1)) < small)
    spread = np.broadcast_to(np.where(lumpy, large - small, np.inf), len(draws))
    needed = _CELLS_IN_LUMP * width / (spread if len(width) > 1 else np.sort(spread)[len(spread) // 2])
    return 2 ** np.ceil(np.log2(np.clip(needed, FIRST_POINTS, 16 * FIRST_POINTS)))


def _points_for_list(draws: CompoundBatch, width: Array) -> Array:
    """Enough that the grid of half the resolution can keep the small losses off its lattice."""
    step = np.broadcast_to(step_for_list(draws.compound), len(draws))
    needed = 2 * width / (step if len(width) > 1 else np.sort(step)[len(step) // 2])
    # On a far wider grid, what the lattice adds to them hardly shows.
    return 2 ** np.ceil(np.log2(np.where(needed <= 4 * FIRST_POINTS, np.maximum(needed, FIRST_POINTS), FIRST_POINTS)))


def _first_points(draws: CompoundBatch, width: Array) -> Array:
    """Claims on a lattice get cells of at most a quarter of its spacing, which makes quantiles exact."""
    claims = draws.compound.severity
    points = np.maximum(_points_for_lumps(draws, width), _points_for_list(draws, width))
    if isinstance(claims, Discrete) and np.isfinite(claims.atom_spacing):
        exact = 2 ** np.ceil(np.log2(8 * width / claims.atom_spacing))
        points = np.where(exact <= min(1 << 16, _most_points(draws)), np.maximum(exact, points), points)
    return points.astype(int)


def _first_grids(draws: CompoundBatch, query: Query, pooled: bool) -> _Grids:
    """Each draw's first grid, or one for their mixture. It reaches the query's knots, if the total can."""

    def ends(level: float, share: float) -> tuple[Array, Array]:
        start, width = first_window(draws, level, bool(query.uses_tail.any()))
        if pooled:
            return start.min(keepdims=True), np.quantile(start + width, share, keepdims=True)
        return start, start + width

    start, end = ends(query.level, 0.8)
    reach = np.zeros(len(start))
    if query.knots:
        for knot in query.knots:
            reach = np.where(knot <= _FAR * np.maximum(end, query.knots[0]), knot, reach)
        end = np.maximum(end, np.minimum(start + 1.1 * (reach - start) / _REACHED, ends(1 - 1e-12, 1.0)[1]))
    return _Grids(start, end - start, _first_points(draws, end - start), reach)


def _pilot(draws: CompoundBatch, width: Array) -> Array:
    """Draws from the whole range of the grids' widths, with the most extreme in width, tail and chance of a loss."""
    evenly = np.argsort(width, kind="stable")[np.linspace(0, len(draws) - 1, _PILOT_DRAWS).astype(int)]
    extremes = [draws.index.argmin(), draws.index.argmax(), draws.positive.argmin(), draws.positive.argmax()]
    return np.union1d(evenly, extremes)


def _follow_pilot(grids: _Grids, first_width: Array, pilot: Array, errors: Array) -> tuple[Array, Array]:
    """Set the other draws' points from the four pilots nearest in width. Return the trusted draws, and the rest.

    A draw is trusted if its neighbours settled on their first widths, and within one doubling of each other.
    """
    rest = np.setdiff1d(np.arange(len(first_width)), pilot)
    pilot = pilot[np.argsort(first_width[pilot])]
    places = np.searchsorted(first_width[pilot], first_width[rest]) + np.arange(-2, 2)[:, None]
    neighbours = pilot[np.clip(places, 0, len(pilot) - 1)]
    plain = (grids.width == first_width) & (errors.max(axis=0) <= TOLERANCE)
    needed = grids.points[neighbours]
    agreed = plain[neighbours].all(axis=0) & (needed.max(axis=0) <= 2 * needed.min(axis=0))
    grids.points[rest] = np.maximum(grids.points[rest], np.where(agreed, needed[1:3].max(axis=0), needed.min(axis=0)))
    return rest[agreed], rest[~agreed]


def per_draw(draws: CompoundBatch, query: Query) -> tuple[Array, Array]:
    """The figures of every draw, and the relative change left in each when refinement stopped.

    A pilot of the draws is refined one by one. Where they agree on a grid, the others take it with only the checks
    that need no second grid.
    """
    if query.exact:
        figures = query.evaluate(own_grids(draws, np.zeros(len(draws)), np.ones(len(draws)), _FEWEST_POINTS, 1)[0])
        return figures, np.zeros(figures.shape)
    grids = _first_grids(draws, query, pooled=False)
    most = _most_points(draws)

    def build(index: Array, points: int, count: int = 2) -> list[GridLaw]:
        return own_grids(draws.take(index), grids.start[index], grids.width[index], points, count)

    def unchecked(block: tuple[Array, int]) -> tuple[Array, Array, Array]:
        index, points = block
        (grid,) = build(index, points, 1)
        return index, query.evaluate(grid), _faults(query, grid, grids.reach[index]).unfit

    if len(draws) > 1 and query.uses_tail.any():
        sample = np.arange(0, len(draws), max(len(draws) // _PILOT_DRAWS, 1))
        rough = np.concatenate([unchecked(block)[1] for block in _blocks(sample, grids)], axis=1)
        rough = np.nan_to_num(np.abs(rough), posinf=0)
        query = replace(query, typical=np.maximum(np.median(rough, axis=1), 0.01 * rough.mean(axis=1)))
    if len(draws) <= 2 * _PILOT_DRAWS:
        return _settle(query, grids, build, most)
    first_width = grids.width.copy()
    pilot = _pilot(draws, first_width)
    values, errors = _settle(query, grids, build, most, pilot)
    trusted, untrusted = _follow_pilot(grids, first_width, pilot, errors)
    doubtful = [untrusted]
    for index, figures, faulty in in_threads(unchecked, _blocks(trusted, grids)):
        values[:, index] = figures
        doubtful.append(index[faulty])
    rest = np.concatenate(doubtful)
    if len(rest):
        settled_values, settled_errors = _settle(query, grids, build, most, rest)
        values[:, rest] = settled_values[:, rest]
        errors[:, rest] = settled_errors[:, rest]
    return values, errors


def predictive(draws: CompoundBatch, query: Query, parts: Parts = ()) -> tuple[Array, Array, PooledGrids]:
    """The figures of the mixture over draws, the relative change left in each, and the grids on which they settled."""
    if query.exact:
        pooled = PooledGrids.of(draws, np.zeros(1), np.ones(1), _FEWEST_POINTS, parts, 1)
        return query.evaluate(pooled.whole()[0])[:, 0], np.zeros(len(query.in_money)), pooled
    grids = _first_grids(draws, query, pooled=True)

    def settled(mixed: CompoundBatch, parts: Parts) -> tuple[Array, Array, PooledGrids]:
        latest = None

        def build(_: Array, points: int) -> list[GridLaw]:
            nonlocal latest
            latest = PooledGrids.of(mixed, grids.start, grids.width, points, parts, 2)
            return latest.whole()

        values, errors = _settle(query, grids, build, _most_points(draws))
        assert latest is not None
        return values[:, 0], errors[:, 0], latest

    if len(draws) > 2 * _PILOT_DRAWS:  # find the grid cheaply first
        _, errors, _ = settled(draws.take(slice(None, None, len(draws) // _PILOT_DRAWS)), ())
        # Figures that read the tail beyond the grid may rest on draws that the pilot lacks.
        if errors.max() <= TOLERANCE and not query.uses_tail.any():
            points = int(grids.points[0])
            # After a small enough change the coarser grid is as accurate, but a lattice keeps its exact one.
            if errors.max() <= TOLERANCE / 3 and not isinstance(draws.compound.severity, Discrete):
                points //= 2
            pooled = PooledGrids.of(draws, grids.start, grids.width, points, parts, 1)
            (whole,) = pooled.whole()
            if not _faults(query, whole, grids.reach).unfit.any():
                return query.evaluate(whole)[:, 0], errors, pooled
    return settled(draws, parts)
