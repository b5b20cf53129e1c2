"""Models with many parameters of their own name. Numba cannot call a graph of more than about 30 inputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrisk.inference.model import Model
from bayesrisk.laws.batch import Array


@dataclass(frozen=True, eq=False, repr=False)
class PackedModel(Model):
    """A model whose single numbers, such as the priors' arguments, reach the graph as one `pm.Data` vector."""

    def sampler_inputs(self) -> dict[str, Array]:
        inputs = super().sampler_inputs()
        return inputs | {"scalars": np.array([value for value in inputs.values() if not value.ndim], dtype=float)}

    def build(self) -> Any:
        import pymc as pm

        from bayesrisk.inference.graph import Graph

        inputs = self.sampler_inputs()
        scalars = [name for name, value in inputs.items() if not value.ndim]

        class PackedGraph(Graph):
            def __getitem__(self, name: str) -> Any:
                return self["scalars"][scalars.index(name)] if name in scalars else super().__getitem__(name)

        with pm.Model(coords=self.coords()) as model:
            self.graph(PackedGraph(inputs, self._standard_priors()))
        return model
