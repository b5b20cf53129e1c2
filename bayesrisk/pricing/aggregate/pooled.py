"""The predictive law of a year's total: the mixture of all draws, on one shared grid."""

from dataclasses import dataclass

import numpy as np

from bayesrisk.laws.batch import Array
from bayesrisk.pricing.aggregate.fft import BLOCK_CELLS, CompoundBatch, aligned, grid_law, transforms
from bayesrisk.pricing.aggregate.grid import GridLaw, Parts
from bayesrisk.threads import in_threads


@dataclass(frozen=True)
class PooledGrids:
    """The draws' transforms, summed in `parts` so that each part's own mixture is to hand."""

    draws: CompoundBatch
    start: Array
    step: Array
    parts: Parts
    sums: list[Array]  # at each resolution, a row for each part: the transform, and then the added variance

    @classmethod
    def of(
        cls, draws: CompoundBatch, start: Array, width: Array, points: int, parts: Parts, grids: int
    ) -> "PooledGrids":
        """Transform every draw."""
        start, step = aligned(start, width, points, draws.compound.severity.atom_spacing)
        parts = parts or [slice(0, len(draws))]
        size = max(BLOCK_CELLS // points, 1)
        part_of = np.repeat(np.arange(len(parts)), [part.stop - part.start for part in parts])

        def summed(first: int) -> tuple[Array, list[Array]]:
            """The parts that a block of draws falls in, and what it adds to each of them at each resolution."""
            block = slice(first, first + size)
            places, firsts = np.unique(part_of[block], return_index=True)
            block_sums = []
            for transform, added in transforms(draws.take(block), start, step, points, grids):
                rows = np.column_stack([transform, np.broadcast_to(added, len(transform))])
                block_sums.append(np.add.reduceat(rows, firsts))
            return places, block_sums

        frequencies = [points // 2**halved // 2 + 1 for halved in range(grids)]
        sums = [np.zeros((len(parts), count + 1), dtype=complex) for count in frequencies]
        for places, block_sums in in_threads(summed, range(0, len(draws), size)):
            for total, block_sum in zip(sums, block_sums, strict=True):
                total[places] += block_sum
        return cls(draws, start, step, parts, sums)

    def _law(self, sums: Array, parts: Parts, halved: int) -> GridLaw:
        draws = self.draws
        firsts = [part.start for part in parts]
        sizes = np.diff([*firsts, len(draws)])
        exact = [np.add.reduceat(figure, firsts) / sizes for figure in (draws.positive, draws.first, draws.second)]
        exact.append(np.minimum.reduceat(draws.index, firsts))
        means = sums / sizes[:, None]
        return grid_law(
            means[:, :-1], self.start, self.step * 2**halved, means[:, -1].real, exact, draws.compound, parts
        )

    def whole(self) -> list[GridLaw]:
        """The mixture of all the draws, at each resolution."""
        every = [slice(0, len(self.draws))]
        return [self._law(sums.sum(axis=0, keepdims=True), every, halved) for halved, sums in enumerate(self.sums)]

    def each_part(self) -> GridLaw:
        """The mixture of each part, as a batch."""
        return self._law(self.sums[0], self.parts, 0)
