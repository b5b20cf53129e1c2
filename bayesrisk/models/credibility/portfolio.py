"""Next year's loss cost of a whole book, whose groups share shocks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from bayesrisk.laws.batch import Array
from bayesrisk.laws.ratios import RootNormal

YEARS = 1500  # simulated for each draw, with more than their share in the bad tail
MOST_SIMULATED_GROUPS = 50
_TAIL_POWER = 2
_SEED = 0
_NOISE_YEARS = 65_536
_BLOCK_VALUES = 500_000


class NextYearRoots(NamedTuple):
    """Each group's cube root next year: centre + common * Z + local * Z(parent) + noise * Z(group)."""

    centre: Array
    common: Array
    local: Array  # one column, for all groups
    noise: Array

    @property
    def sd(self) -> Array:
        """The standard deviation of each cube root."""
        return np.sqrt(self.common**2 + self.local**2 + self.noise**2)


def simulate_book(next_roots: NextYearRoots, weights: Array, parent: Array | None) -> tuple[Array, Array]:
    """Simulate the weighted sum of the groups' loss costs by (draws..., year); give each year's chance too.

    The largest groups are simulated one by one. Given the shared shocks the others are small independent
    terms, so their sum is normal about a cubic in those shocks. Each draw is then scaled to its exact mean.

    The combination of all the shocks that moves the book most is stratified, finely in its bad tail, and only the
    rest is left to chance.
    """
    batch = next_roots.centre.shape[:-1]
    next_roots = NextYearRoots(*(part.reshape(-1, part.shape[-1]) for part in next_roots))
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    large = order[:MOST_SIMULATED_GROUPS]
    small = order[MOST_SIMULATED_GROUPS:]
    source = np.zeros(len(weights), dtype=int) if parent is None else parent
    n_sources = source.max() + 1
    # Without parents, the groups differ in their response to one shock; with them, a parent's groups do not.
    member = np.zeros(n_sources, dtype=int)
    member[source] = np.arange(len(source))
    summing = sparse.csr_array((weights[small], (source[small], np.arange(len(small)))), (n_sources, len(small)))

    rng = np.random.default_rng(_SEED)
    pool = rng.standard_normal((n_sources + len(large) + 2, _NOISE_YEARS + YEARS), dtype=np.float32)
    years = np.empty((len(next_roots.centre), YEARS))
    edges = np.linspace(0, 1, YEARS + 1) ** _TAIL_POWER
    chances = np.diff(edges)
    for draw, (centre, common, local, noise) in enumerate(zip(*next_roots, strict=True)):
        slopes = weights * (np.maximum(centre, 0) ** 2 + common**2 + local**2 + noise**2)
        by_noise = np.r_[(slopes * noise)[large], np.linalg.norm((slopes * noise)[small])]
        direction = np.r_[slopes @ common, local * np.bincount(source, slopes), by_noise]
        direction = (direction / np.linalg.norm(direction)).astype(np.float32)
        along = -special.ndtri(edges[:-1] + chances * rng.uniform(1e-9, 1 - 1e-9, YEARS)).astype(np.float32)
        first = int(rng.integers(_NOISE_YEARS))
        normals = pool[:, first : first + YEARS]
        normals = normals + np.outer(direction, along - direction @ normals)
        (shock,), by_source, by_group, (residual,) = np.split(normals, [1, 1 + n_sources, -1])
        response = common
        shocks = shock[None]
        if parent is not None:
            response = np.ones(len(common))
            shocks = _single(common[member]) * shock + _single(local) * by_source
        roots = _single(noise[large]) * by_group
        roots += _single(response[large]) * (shocks if parent is None else shocks[source[large]])
        roots += _single(centre[large])
        np.maximum(roots, 0, out=roots)
        years[draw] = weights[large].astype(np.float32) @ (roots * roots * roots)
        if len(small):
            moments = RootNormal(centre[small], noise[small]).root_moments(6)
            # E[(root + response * shock)^3], by Horner's rule in the shock.
            expected = np.zeros_like(shocks)
            for power, ways in zip((3, 2, 1, 0), (1, 3, 3, 1), strict=True):
                expected = expected * shocks + _single(summing @ (ways * response[small] ** power * moments[3 - power]))
            total = np.maximum(expected, 0).sum(axis=0)
            usual = weights[small] @ moments[3]
            spread = np.sqrt(weights[small] ** 2 @ np.maximum(moments[6] - moments[3] ** 2, 0))
            years[draw] += np.maximum(total + spread * (total / max(usual, 1e-300)) ** (2 / 3) * residual, 0)

    rows = max(_BLOCK_VALUES // len(weights), 1)
    for first in range(0, len(years), rows):
        part = NextYearRoots(*(part[first : first + rows] for part in next_roots))
        block = years[first : first + rows]
        exact = RootNormal(part.centre, part.sd).mean() @ weights
        block *= (exact / np.maximum(block @ chances, 1e-300))[:, None]
    return years.reshape(*batch, YEARS), chances


def _single(column: Array) -> Array:
    """A column in single precision, which halves the time and is far finer than the simulation's error."""
    return column.astype(np.float32)[:, None]
