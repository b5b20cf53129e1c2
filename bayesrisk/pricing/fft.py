"""The compound distribution of a block of draws, by one batched and tilted FFT."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from bayesrisk.laws.base import quietly
from bayesrisk.laws.batch import Array, Batched
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.derived import weighted
from bayesrisk.pricing.grid import NOISE, GridLaw

# Mass that wraps round the grid is damped by exp(-TILT); rounding errors grow by up to exp(TILT).
TILT = 10.0
BLOCK_CELLS = 1 << 16  # small enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Draws(Batched):
    """A flat batch of compound laws with what is known about them exactly."""

    compound: Compound
    positive: Array
    first: Array
    second: Array
    index: Array

    def __post_init__(self) -> None:
        """Infinite moments are answers."""

    @classmethod
    @quietly
    def of(cls, compound: Compound) -> "Draws":
        """Flatten a compound law over its draws."""
        flat = compound.flatten()
        positive = 0.0 - np.expm1(flat.frequency.log_pgf(-flat.severity.sf(0.0)))
        first = flat.mean()
        exact = (positive, first, flat.variance() + first**2, flat.severity.tail_index)
        return cls(flat, *(np.broadcast_to(value, flat.batch_shape or (1,)) for value in exact))

    def __len__(self) -> int:
        return len(self.first)


@quietly
def first_window(draws: Draws, level: float, with_tail: bool) -> tuple[Array, Array]:
    """Guess each draw's grid (start, width): the bulk of the claims plus a large one, or more `with_tail`."""
    counts, claims = draws.compound.frequency, draws.compound.severity
    rate, nonzero = counts.mean(), claims.sf(0.0)
    large = claims.isf(np.fmin((1 - level) / rate, nonzero / 20))
    large = np.where(np.isfinite(large) & (large > 0), large, 1.0)
    bulk = rate * claims.limited_moment(large)
    spread = np.sqrt(rate * claims.limited_moment(large, 2) + np.maximum(counts.contagion, 0) * bulk**2)
    end = bulk + (large + max(special.ndtri(level), 1) * spread) * (1.7 if with_tail else 1)
    start = np.maximum(bulk - 9 * spread, 0)  # a sum of positive claims has a sub-Gaussian lower tail
    return np.broadcast_to(start, len(draws)).copy(), np.broadcast_to(1.05 * (end - start), len(draws)).copy()


@quietly
def _aligned(start: Array, width: Array, points: int, spacing: Array) -> tuple[Array, Array]:
    """The start and step of a grid whose edges, and those of its half-resolution twin, meet the atoms."""
    coarse = 2 * width / points
    coarse = np.where(spacing >= coarse, spacing / np.floor(spacing / coarse), coarse)
    return np.floor(start / coarse) * coarse, coarse / 2


def _tilted_transform(compound: Compound, claim_cells: Array, offset: Array) -> Array:
    """The transform of the total's lattice masses, counted from `offset` cells above zero."""
    points = claim_cells.shape[-1]
    # Differences of average survival give masses that keep the mean. The first is stored less one.
    masses = np.empty_like(claim_cells)
    masses[:, 0] = -claim_cells[:, 0]
    np.subtract(claim_cells[:, :-1], claim_cells[:, 1:], out=masses[:, 1:])
    masses *= np.exp(-TILT / points * np.arange(points))
    exponent = compound.frequency.log_pgf(fft.rfft(masses, overwrite_x=True))
    if offset.any():
        exponent += offset[:, None] / points * (TILT + 2j * np.pi * np.arange(points // 2 + 1))
    # The complex exponential, through one tangent: several times faster than np.exp.
    tangent = np.tan(0.5 * exponent.imag)
    size = np.exp(np.minimum(exponent.real, 300)) / (1 + tangent * tangent)
    exponent.real, exponent.imag = size * (1 - tangent * tangent), 2 * size * tangent
    return exponent


def _cells(transform: Array) -> Array:
    masses = fft.irfft(transform, overwrite_x=True)
    points = masses.shape[-1]
    masses *= np.exp(TILT / points * np.arange(points))
    cells = np.subtract(1, np.cumsum(masses, axis=-1, out=masses), out=masses)
    cells[cells < NOISE] = 0
    return np.minimum(cells, 1, out=cells)


@quietly
def _transforms(draws: Draws, start: Array, step: Array, points: int) -> list[tuple[Array, Array]]:
    """(transform, added variance) at full and at half resolution, from one pass over the severity."""
    compound = draws.compound.expand()
    edges = np.broadcast_to(step[:, None], (len(draws), 1)) * np.arange(points + 1)
    fine = np.diff(compound.severity.limited_moment(edges)) / step[:, None]
    exact = compound.severity.limited_moment(edges[:, -1:], 2)
    results = []
    for cells, size in ((fine, step), ((fine[:, ::2] + fine[:, 1::2]) / 2, 2 * step)):
        lattice = size**2 * (cells @ (2 * np.arange(cells.shape[-1]) + 1.0))
        added = weighted(compound.frequency.mean(), lattice[:, None] - exact)[:, 0]
        results.append((_tilted_transform(compound, cells, np.rint(start / size)), added))
    return results


def own_grids(draws: Draws, start: Array, width: Array, points: int) -> list[GridLaw]:
    """Each draw's law on its own grid, at full and at half resolution."""
    start, step = _aligned(start, width, points, draws.compound.severity.atom_spacing)
    return [
        GridLaw(
            _cells(transform),
            start,
            size,
            draws.positive,
            draws.first,
            draws.second,
            added,
            draws.index,
            draws.compound,
        )
        for (transform, added), size in zip(_transforms(draws, start, step, points), (step, 2 * step), strict=True)
    ]


def pooled_grids(draws: Draws, start: Array, width: Array, points: int) -> list[GridLaw]:
    """The mixture of all draws on one shared grid, at full and at half resolution."""
    start, step = _aligned(start, width, points, draws.compound.severity.atom_spacing)
    sums = [[np.zeros(size // 2 + 1, dtype=complex), np.zeros(1)] for size in (points, points // 2)]
    rows = max(BLOCK_CELLS // points, 1)
    for first in range(0, len(draws), rows):
        block = draws.take(slice(first, first + rows))
        for total, (transform, added) in zip(sums, _transforms(block, start, step, points), strict=True):
            total[0] += transform.sum(axis=0) / len(draws)
            total[1] += added.sum() / len(draws)
    exact = [part.mean(keepdims=True) for part in (draws.positive, draws.first, draws.second)]
    positive, mean, second = exact
    index = draws.index.min(keepdims=True)
    return [
        GridLaw(_cells(transform[None]), start, size, positive, mean, second, added, index, draws.compound)
        for (transform, added), size in zip(sums, (step, 2 * step), strict=True)
    ]
