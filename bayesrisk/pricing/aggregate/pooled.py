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
        parts, size = parts or [slice(0, len(draws))], max(BLOCK_CELLS // points, 1)
        part_of = np.repeat(np.arange(len(parts)), [part.stop - part.start for part in parts])

        def summed(first: int) -> tuple[Array, list[Array]]:
            places, firsts = np.unique(part_of[block := slice(first, first + size)], return_index=True)
            found = transforms(draws.take(block), start, step, points, grids)
            rows = (np.column_stack([own, np.broadcast_to(added, len(own))]) for own, added in found)
            return places, [np.add.reduceat(own, firsts) for own in rows]

        sums = [np.zeros((len(parts), (points >> 1 + halved) + 2), dtype=complex) for halved in range(grids)]
        for places, found in in_threads(summed, range(0, len(draws), size)):
            for total, own in zip(sums, found, strict=True):
                total[places] += own
        return cls(draws, start, step, parts, sums)

    def _law(self, sums: Array, parts: Parts, halved: int) -> GridLaw:
        draws, firsts = self.draws, [part.start for part in parts]
        sizes = np.diff([*firsts, len(draws)])
        exact = [np.add.reduceat(figure, firsts) / sizes for figure in (draws.positive, draws.first, draws.second)]
        exact, means = [*exact, np.minimum.reduceat(draws.index, firsts)], sums / sizes[:, None]
        return grid_law(
            means[:, :-1], self.start, self.step * (1 + halved), means[:, -1].real, exact, draws.compound, parts
        )

    def whole(self) -> list[GridLaw]:
        """The mixture of all the draws, at each resolution."""
        every = [slice(0, len(self.draws))]
        return [self._law(sums.sum(axis=0, keepdims=True), every, halved) for halved, sums in enumerate(self.sums)]

    def each_part(self) -> GridLaw:
        """The mixture of each part, as a batch."""
        return self._law(self.sums[0], self.parts, 0)
