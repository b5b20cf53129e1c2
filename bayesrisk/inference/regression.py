"""A linear term in some covariates, with its parameters, its NumPy form and its PyMC form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrisk.experience.covariates import identifier
from bayesrisk.experience.design import Covariates
from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_decimals
from bayesrisk.laws.batch import Array

USUAL_WIDTH = 0.5  # in logs: one SD of a covariate seldom moves a rate or a size by a factor of three


@dataclass(frozen=True, eq=False)
class Regression:
    """The sum of effect * (covariate - its mean), over these `columns` of the covariates. It acts on the `target`.

    An effect is for one unit of its covariate. That of one SD has the prior Normal(0, `width`).
    """

    target: str
    covariates: Covariates
    columns: Array
    width: float = USUAL_WIDTH

    @cached_property
    def names(self) -> list[str]:
        """Of the effects."""
        return [f"{identifier(self.covariates.names[column])}_on_{self.target}" for column in self.columns]

    @property
    def sds(self) -> Array:
        """Of the covariates."""
        return self.covariates.sd[self.columns]

    def parameters(self) -> dict[str, Parameter]:
        """The effects."""
        return {
            name: Parameter(Prior("Normal", mu=0, sigma=size), start=0.0, scale=size, among=f"on_{self.target}")
            for name, size in zip(self.names, (self.width / self.sds).tolist(), strict=True)
        }

    def at(self, values: Values, design: Array) -> Array:
        """The term for each row of a standardised design, along a last axis."""
        effects = np.stack([values[name] for name in self.names], axis=-1)
        return np.einsum("...c,rc->...r", effects * self.sds, design[:, self.columns])

    def inputs(self, design: Array, unit: float = 1.0) -> dict[str, Array]:
        """What `tensor` reads, to give the term in this unit."""
        return {f"{self.target}_design": round_decimals(design[:, self.columns].T * self.width / unit)}

    def tensor(self, graph: Graph, design: Tensor = None) -> Tensor:
        """Declare the effects, and give the term for each row of the `inputs`, or of a design like theirs."""
        design = graph[f"{self.target}_design"] if design is None else design
        return graph.vector(f"on_{self.target}")[: design.shape[0]] @ design
