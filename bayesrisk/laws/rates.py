"""Collecting amounts of loss, each with its yearly rate, into one compound Poisson law."""

from collections.abc import Iterator

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound, Poisson
from bayesrisk.laws.discrete import Discrete

_WIDTH, _BINS = 1e-4, 400_000  # of a bin, in the log of the amount
_NODES_IN_ALL, _MOST_NODES, _BLOCK_NODES = 40_000_000, 20_000, 1_000_000


def blocks_of_nodes(count: int, fewest: int) -> Iterator[tuple[slice, int]]:
    """Blocks of so many laws, and how many points each law can be given."""
    nodes = int(np.clip(_NODES_IN_ALL / max(count, 1), fewest, _MOST_NODES))
    step = _BLOCK_NODES // nodes
    return ((slice(first, first + step), nodes) for first in range(0, count, step))


class RateTable:
    """Independent Poisson losses, none above `largest`."""

    def __init__(self, largest: float) -> None:
        self._largest = largest
        self._exact: list[tuple[Array, Array]] = []
        self._rates = np.zeros(_BINS)
        self._costs = np.zeros(_BINS)

    def add(self, amounts: Array, rates: Array) -> None:
        """Losses of exactly these amounts."""
        self._exact.append((amounts, rates))

    def add_rounded(self, amounts: Array, rates: Array) -> None:
        """Points of a continuous law. Those within 0.01% of each other join at their mean, which bounds the memory."""
        logs = np.log(self._largest / np.maximum(amounts, 1e-100))
        bins = np.clip(logs / _WIDTH, 0, _BINS - 1).astype(np.intp).ravel()
        self._rates += np.bincount(bins, rates.ravel(), _BINS)
        self._costs += np.bincount(bins, (rates * amounts).ravel(), _BINS)

    def law(self) -> Compound:
        """The year's total."""
        used = self._rates > 0
        parts = [*self._exact, (self._costs[used] / self._rates[used], self._rates[used])]
        amounts, rates = map(np.concatenate, zip(*parts, strict=True))
        kept = (amounts > 0) & (rates > 0)
        if not kept.any():
            raise InputError(
                "Every row has a loss or a rate of zero, which leaves nothing to price. Check the columns."
            )
        return Compound(Poisson(rates[kept].sum()), Discrete(amounts[kept], rates[kept]))
