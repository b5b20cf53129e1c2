"""Next year's loss cost of a whole book, whose groups share shocks."""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse, special

from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.ratios import RootMixture, RootNormal
from bayesrisk.models.credibility.noise import NoiseSds

MOST_SIMULATED_GROUPS = 50
_YEARS = (500, 20_000)  # for each draw, with more than their share in the bad tail
_YEARS_IN_ALL = 2_000_000
_TAIL_POWER = 2
_MORE_WILD = 0.3  # further wild groups in each simulated year, which then weighs less
_SEED = 0
_NOISE_YEARS = 32_768
_BLOCK_VALUES = 200_000


def root_law(centre: Array, usual: Array, wild: Array, wild_share: Array, power: int) -> RootNormal | RootMixture:
    """The law of a power of a root that has one of two SDs."""
    return RootMixture(centre, usual, wild, wild_share, power) if wild_share.any() else RootNormal(centre, usual, power)


class NextYearRoots(NamedTuple):
    """Each group's root next year: centre + common * Z + local * Z(region) + noise * Z(group).

    With chance `wild_share`, the last SD is `wild` instead. All have a last axis of groups.
    """

    centre: Array
    common: Array
    local: Array
    noise: Array
    wild: Array
    wild_share: Array

    @classmethod
    def of(cls, centre: Array, common: Array, local: Array, sds: NoiseSds) -> "NextYearRoots":
        """From parts that broadcast together."""
        return cls(*np.broadcast_arrays(centre, common, local, *sds))

    def scaled(self, factor: Array | float) -> "NextYearRoots":
        """Of the roots times a factor."""
        return NextYearRoots(*(factor * part for part in self))._replace(wild_share=self.wild_share)

    def of_group(self, group: int | Array) -> "NextYearRoots":
        """Of one group, or of some."""
        return NextYearRoots(*(part[..., group] for part in self))

    def sd(self, noise: Array) -> Array:
        """The standard deviation of each root, in a year with this noise."""
        return np.sqrt(self.common**2 + self.local**2 + noise**2)

    def law(self, power: int) -> Law:
        """Of each root's power."""
        return root_law(self.centre, self.sd(self.noise), self.sd(self.wild), self.wild_share, power)


def simulate_book(
    roots: NextYearRoots, power: int, ceilings: Array, weights: Array, parent: Array | None
) -> tuple[Array, Array]:
    """Simulate the weighted sum of the groups' capped loss costs by (draws..., year); give each year's chance too."""
    batch = roots.centre.shape[:-1]
    roots = NextYearRoots(*(part.reshape(-1, part.shape[-1]) for part in roots))
    if parent is None:  # a group's own year effect is then only more noise
        noise, wild = (np.hypot(roots.local, sd) for sd in (roots.noise, roots.wild))
        roots = roots._replace(local=np.broadcast_to(0.0, noise.shape), noise=noise, wild=wild)
    draws = len(roots.centre)
    count = int(np.clip(_YEARS_IN_ALL // draws, *_YEARS))
    book = _Book(power, ceilings, weights, parent, count, float(roots.wild_share[:, 0].mean()))
    years, chances = np.empty((2, draws, count))
    size = max(_BLOCK_VALUES // (count * len(book.large)), 1)
    for first in range(0, draws, size):
        block = slice(first, first + size)
        years[block], chances[block] = book.simulate(NextYearRoots(*(part[block] for part in roots)))
    return years.reshape(*batch, count), chances.reshape(*batch, count)


class _Book:
    """The largest groups are simulated one by one.

    Given the shared shocks the others are small independent terms, so their sum is normal about a polynomial in those
    shocks. The combination of all the shocks that moves the book most is stratified, finely in its bad tail, and only
    the rest is left to chance. Arrays lie over (draw, source of chance, year).
    """

    def __init__(
        self, power: int, ceilings: Array, weights: Array, parent: Array | None, count: int, wild_share: float
    ) -> None:
        self.power = power
        self.weights = weights
        self.nested = parent is not None
        order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        self.large, self.small = np.split(order, [MOST_SIMULATED_GROUPS])
        self.ceilings = _single(np.minimum(ceilings[self.large], 1e30))
        self.source = np.zeros(len(weights), dtype=int) if parent is None else parent
        self.n_sources = self.source.max() + 1
        self.member = np.zeros(self.n_sources, dtype=int)  # a parent's groups respond alike, so any one serves
        self.member[self.source] = np.arange(len(weights))
        self.in_source = sparse.csr_array((np.ones(len(weights)), (np.arange(len(weights)), self.source)))
        self.small_in_source = self.in_source[self.small].multiply(weights[self.small, None]).tocsr()

        self.rng = np.random.default_rng(_SEED)
        length = _NOISE_YEARS + count
        normals = self.rng.standard_normal((self.n_sources + len(self.large) + 2, length), dtype=np.float32)
        self.normals = sliding_window_view(normals, count, axis=1).swapaxes(0, 1)
        self.wild_shares = wild_share + _MORE_WILD * bool(wild_share) * weights[self.large] / weights[self.large].sum()
        self.wild_shares = np.minimum(self.wild_shares, 0.9)
        is_wild = self.rng.random((len(self.large), length)) < self.wild_shares[:, None]
        self.is_wild = sliding_window_view(is_wild.astype(np.float32), count, axis=1).swapaxes(0, 1)
        self.edges = np.linspace(0, 1, count + 1) ** _TAIL_POWER

    def simulate(self, roots: NextYearRoots) -> tuple[Array, Array]:
        """The years of some draws, and their chances."""
        first = self.rng.integers(_NOISE_YEARS, size=len(roots.centre))
        normals = self._stratified(self.normals[first], roots)
        shock, by_source, by_group, residual = np.split(normals, [1, 1 + self.n_sources, -1], axis=1)
        response = roots.common
        if self.nested:
            response = np.ones_like(response)
            shock = _single(roots.common[:, self.member]) * shock + _single(roots.local[:, self.member]) * by_source

        large = roots.of_group(self.large)
        is_wild = self.is_wild[first]
        values = is_wild * _single(large.wild - large.noise)
        values += _single(large.noise)
        values *= by_group
        values += shock[:, self.source[self.large]] if self.nested else _single(large.common) * shock
        values += _single(large.centre)
        np.maximum(values, np.float32(0), out=values)
        costs = values.copy()
        for _ in range(self.power - 1):
            costs *= values
        years = self.weights[self.large].astype(np.float32) @ np.minimum(costs, self.ceilings, out=costs)
        if len(self.small):
            years = years + self._small_groups(
                roots.of_group(self.small), response[:, self.small], shock, residual[:, 0]
            )
        return years, self._chances(large.wild_share, is_wild)

    def _stratified(self, normals: Array, roots: NextYearRoots) -> Array:
        slopes = self.weights * (np.maximum(roots.centre, 0) ** 2 + roots.sd(roots.noise) ** 2) ** (
            (self.power - 1) / 2
        )
        by_noise = slopes * roots.noise
        direction = np.column_stack([
            (slopes * roots.common).sum(axis=1),
            (slopes * roots.local) @ self.in_source,
            by_noise[:, self.large],
            np.linalg.norm(by_noise[:, self.small], axis=1),
        ])  # fmt: skip
        direction = _single(direction / np.linalg.norm(direction, axis=1, keepdims=True))
        within = self.rng.uniform(1e-9, 1 - 1e-9, len(self.edges) - 1)
        along = -special.ndtri(self.edges[:-1] + np.diff(self.edges) * within).astype(np.float32)
        normals += direction * (along - direction.swapaxes(1, 2) @ normals)
        return normals

    def _small_groups(self, roots: NextYearRoots, response: Array, shock: Array, residual: Array) -> Array:
        power = self.power
        weights = self.weights[self.small]
        moments = root_law(roots.centre, roots.noise, roots.wild, roots.wild_share, power).root_moments(2 * power)
        # E[(root + response * shock)^power], by Horner's rule in the shock.
        expected = np.zeros_like(shock)
        for order in range(power, -1, -1):
            terms = comb(power, order) * response**order * moments[power - order]
            expected = expected * shock + _single(terms @ self.small_in_source)
        total = np.maximum(expected, 0).sum(axis=1)
        usual = np.maximum(moments[power] @ weights, 1e-300)[:, None]
        spread = np.sqrt(np.maximum(moments[-1] - moments[power] ** 2, 0) @ weights**2)[:, None]
        return np.maximum(total + spread * (total / usual) ** (1 - 1 / power) * residual, 0)

    def _chances(self, wild_share: Array, is_wild: Array) -> Array:
        """Each stratum's, times the likelihood ratio of its year's wild groups."""
        chances = np.diff(self.edges)
        if not self.wild_shares.any():
            return chances
        log_odds = special.logit(np.clip(wild_share, 1e-30, 1 - 1e-9)) - special.logit(self.wild_shares)
        chances = chances * np.exp(_single(log_odds).swapaxes(1, 2) @ is_wild, dtype=float)[:, 0]
        return chances / chances.sum(axis=1, keepdims=True)


def _single(columns: Array) -> Array:
    """Ready to meet an axis of years, in single precision: that halves the time, and is far finer than the error."""
    return columns.astype(np.float32)[..., None]
