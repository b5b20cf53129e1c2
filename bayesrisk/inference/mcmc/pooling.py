"""Partially pooled effects that sample well whether the data say much or little. This module imports PyMC."""

from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesrisk.inference.mcmc.graph import Graph
from bayesrisk.inference.mcmc.tensor import Tensor


class Evidence(NamedTuple):
    """A normal approximation to the likelihood of some effects: score * effect - information * effect^2 / 2."""

    score: Tensor
    information: Tensor

    @classmethod
    def read(cls, graph: Graph, name: str) -> "Evidence":
        """The evidence that a model's inputs hold."""
        return cls(graph[f"{name}_score"], graph[f"{name}_information"])

    def through(self, sd: Tensor) -> "Evidence":
        """The evidence about the means around which the effects vary with this standard deviation."""
        inflation = 1 + sd**2 * self.information
        return Evidence(self.score / inflation, self.information / inflation)

    def summed(self, axis: int | None = None) -> "Evidence":
        """The evidence about one value that the effects share."""
        return Evidence(self.score.sum(axis), self.information.sum(axis))

    def by(self, parent: Tensor, n_parents: int) -> "Evidence":
        """The evidence about the value that each parent's effects share."""
        return Evidence(*(pt.zeros(n_parents)[parent].inc(part) for part in self))


def pooled(
    name: str,
    mean: Tensor,
    sd: Tensor,
    evidence: Evidence,
    dims: tuple[str, ...] = (),
    unit: Tensor = None,
    shift: Tensor = 0,
) -> Tensor:
    """Declare effects ~ Normal(mean, sd). Given a `unit`, they are stored as shift + unit * effect.

    The sampler moves them in standard errors from their credibility estimate. That is the non-centred form
    where the evidence is weak and the centred form where it is strong, so neither funnel arises. Only the
    transform sees the evidence: a poor approximation costs speed, and leaves the posterior as it is.
    """
    lengths = pm.modelcontext(None).coords
    effects = pm.CustomDist(
        name if unit is None else f"{name}_standard",
        mean,
        sd,
        *evidence,
        logp=lambda value, mean, sd, *_: pm.logp(pm.Normal.dist(mean, sd), value),
        random=lambda mean, sd, *_, rng, size: rng.normal(mean, sd, size),
        support_point=lambda _rv, size, mean, *_: pt.full(size, mean) if dims else mean,
        default_transform=_AboutCredibilityEstimate(),
        shape=tuple(len(lengths[dim]) for dim in dims),
        dims=dims or None,
    )
    if unit is not None:
        pm.Deterministic(name, shift + unit * effects, dims=dims or None)
    return effects


def pooled_parameter(graph: Graph, name: str, evidence: Evidence) -> Tensor:
    """Declare a scalar under its named prior, moved as `pooled` moves effects if that prior is normal."""
    if graph.priors[name].dist != "Normal":
        return graph.parameter(name)
    prior = graph.prior_arguments(name)
    return pooled(name, prior["mu"], prior["sigma"], evidence, (), graph[f"{name}_factor"], graph[f"{name}_shift"])


class _AboutCredibilityEstimate(Transform):
    """effect = its approximate conditional mean + free * its approximate conditional standard deviation."""

    name = "pooled"
    ndim_supp = 0

    def _centre_and_width(self, inputs: tuple[Any, ...]) -> tuple[Tensor, Tensor]:
        _rng, _size, mean, sd, score, information = inputs
        inflation = 1 + sd**2 * information
        return (mean + sd**2 * score) / inflation, sd / pt.sqrt(inflation)

    def backward(self, free: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._centre_and_width(inputs)
        return centre + width * free

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._centre_and_width(inputs)
        return (value - centre) / width

    def log_jac_det(self, free: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(self._centre_and_width(inputs)[1]) + pt.zeros_like(free)
