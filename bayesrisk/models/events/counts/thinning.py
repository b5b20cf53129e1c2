"""What could have been seen: a year's expected count is rate * exposure * the share that could be observed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bayesrisk.inference.contract import Graph, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.batch import Array


class Share(Protocol):
    """A factor of each year's expected count that depends on other parts' parameters."""

    def twin_values(self) -> Values:
        """Those parameters, as the twin has them before it fits the counts."""

    def shares(self, values: Values) -> Array:
        """The factor, along a last axis of years."""

    def arrays(self) -> dict[str, Any]:
        """What `tensor_shares` reads, besides the inputs of the parts."""

    def tensor_shares(self, graph: Graph) -> Tensor:
        """`shares` in PyMC, once the parts have declared their parameters."""


@dataclass(frozen=True, eq=False)
class Thinning:
    """Each year's share: the part of it that is `known`, times each of the factors that are `estimated`."""

    known: Array
    estimated: tuple[Share, ...] = ()

    @cached_property
    def _twin(self) -> dict[str, Any]:
        return {name: value for factor in self.estimated for name, value in factor.twin_values().items()}

    @cached_property
    def typical(self) -> Array:
        """The shares under the twin."""
        return self._at(self._twin)

    def _at(self, values: Values) -> Array:
        shares = self.known
        for factor in self.estimated:
            shares = shares * factor.shares(values)
        return shares

    def shares(self, values: Values) -> Array:
        """Along a last axis of years. Given the parameters of the counts alone, they are the twin's."""
        return self._at(values) if self._twin.keys() & values.keys() else self.typical

    def arrays(self, exposed: Array) -> dict[str, Any]:
        """What `applied` reads, for the years that are `exposed`."""
        if not self.estimated:
            return {}
        arrays = {name: array for factor in self.estimated for name, array in factor.arrays().items()}
        arrays["typical_share"] = round_mantissa(self.typical / self.known)
        return arrays if exposed.all() else arrays | {"exposed": np.flatnonzero(exposed)}

    def applied(self, typical: Tensor, graph: Graph) -> Tensor:
        """Means under the twin's shares, moved to those of the graph's parameters."""
        if not self.estimated:
            return typical
        ratio = 1 / graph["typical_share"]
        for factor in self.estimated:
            ratio = ratio * factor.tensor_shares(graph)
        return typical * (ratio[graph["exposed"]] if "exposed" in graph else ratio)
