"""The chance of a year without a loss, as a part of a model of one figure a year."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Part, Values
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.derived import Spliced
from bayesrisk.laws.discrete import Discrete

ZERO_SHARE = Parameter(Prior("Beta", alpha=1, beta=1))
ZEROS_NOTE = "Each year has the same chance, zero_share, of no loss."


def with_zeros(positive: Law, zero_share: Param) -> Law:
    """The law of a year's figure, from its law given that there is a loss."""
    return Spliced(Discrete([0.0]), positive, 1 - np.asarray(zero_share))


@dataclass(frozen=True, eq=False)
class LossFreeYears(Part):
    """Each year has the same chance, `zero_share`, of no loss.

    The twin is p = k / n, the share of such years, with the standard error sqrt(p (1 - p) / n).
    """

    is_loss_free: Array

    def describe(self) -> str:
        return "years without a loss"

    def parameters(self) -> dict[str, Parameter]:
        return {"zero_share": ZERO_SHARE}

    def observed(self) -> Mapping[str, Array]:
        return {"loss_free": self.is_loss_free.astype(np.int64)}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        share = np.asarray(values["zero_share"])[..., None]
        return {"loss_free": special.xlogy(self.is_loss_free, share) + special.xlog1py(~self.is_loss_free, -share)}

    def estimate(self) -> Estimate:
        share = float(self.is_loss_free.mean())
        values = {"zero_share": share}
        errors = {"zero_share": np.sqrt(share * (1 - share) / len(self.is_loss_free))} if share else {}
        log_likelihood = float(self.log_likelihood(values)["loss_free"].sum())
        return Estimate(values, log_likelihood, 1, errors, (), (self.objective(),))

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"loss_free": (rng.random(len(self.is_loss_free)) < values["zero_share"]).astype(np.int64)}

    def graph_inputs(self) -> GraphInputs:
        return GraphInputs(self.observed(), key=())

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        pm.Bernoulli("loss_free", p=graph.parameter("zero_share"), **graph.observed("loss_free"))
