"""Partially pooled effects that sample well whether the data say much or little. This module imports PyMC."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.logprob.transforms import Transform
from pytensor.graph import graph_replace

from bayesrisk.inference.contract import Graph
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.laws.batch import Array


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


def pooled(graph: Graph, name: str, mean: Tensor, sd: Tensor, evidence: Evidence, above: Tensor = None) -> Tensor:
    """Declare effects ~ Normal(mean, sd). The arguments and the result are on the effects' standardised scale.

    The sampler moves them in standard errors from their credibility estimate. That is the non-centred form
    where the evidence is weak and the centred form where it is strong, so neither funnel arises. Only the
    transform sees the evidence: a poor approximation costs speed, and leaves the posterior as it is. `above` is a
    bound below which the data are impossible, and which the sampler then never crosses.
    """
    parameter = graph.parameters[name]
    layout = {"shape": parameter.shape, "dims": tuple(parameter.dims) or None}
    if graph.ordinary:
        # The evidence is held fixed, so that the effects have no parents but their own mean and SD.
        information = _at_typical_values(evidence.information) / parameter.scale**2
        score = _at_typical_values(evidence.score) / parameter.scale + information * parameter.shift
        transform = AboutCredibilityEstimate(score, information)
        effects = pm.Normal(name, parameter.restored(mean), parameter.scale * sd, default_transform=transform, **layout)
        return parameter.standardised(effects)
    return pooled_variable(name, mean, sd, evidence, above, **layout)


def pooled_variable(
    name: str, mean: Tensor, sd: Tensor, evidence: Evidence, above: Tensor = None, **layout: Any
) -> Tensor:
    """The sampler's form of `pooled`, which also serves effects that are no named parameter. Give their `shape`."""
    return pm.CustomDist(
        name,
        mean,
        sd,
        *evidence,
        *([] if above is None else [above]),
        logp=lambda value, mean, sd, *_: pm.logp(pm.Normal.dist(mean, sd), value),
        default_transform=AboutCredibilityEstimate() if above is None else _AboutEstimateAboveBound(),
        **layout,
    )


def pooled_gamma(graph: Graph, name: str, mean: Tensor, cv: Tensor, counts: Tensor, volumes: Tensor) -> Tensor:
    """Declare gamma effects with this mean and coefficient of variation, each seen as a Poisson count on a volume.

    As with `pooled`, only the transform sees the counts and volumes.
    """
    parameter = graph.parameters[name]
    size = 1 / (cv**2 + 1e-8)  # PyMC loses digits as the size grows further
    layout = {"shape": parameter.shape, "dims": tuple(parameter.dims)}
    if graph.ordinary:
        transform = _AboutGammaPosterior(_at_typical_values(counts), _at_typical_values(volumes))
        return pm.Gamma(name, size, size / mean, default_transform=transform, **layout)
    return pm.CustomDist(
        name,
        size,
        mean / size,
        counts,
        volumes,
        # Written out, since each of the guards in PyMC's own density lengthens the compiling.
        logp=lambda value, size, scale, *_: (
            (size - 1) * pt.log(value) - value / scale - (size * pt.log(scale) + pt.gammaln(size))
        ),
        default_transform=_AboutGammaPosterior(),
        **layout,
    )


def pooled_parameter(graph: Any, name: str, evidence: Evidence) -> Tensor:
    """Declare a scalar under its named prior, moved as `pooled` moves effects if that prior is normal."""
    if graph.ordinary or graph.parameters[name].prior.dist != "Normal":
        return graph.parameter(name)
    prior = graph.prior_arguments(name)
    return pooled(graph, name, prior["mu"], prior["sigma"], evidence)


def _at_typical_values(tensor: Tensor) -> Array:
    typical: dict[Tensor, Tensor] = {}
    for variable in pm.modelcontext(None).free_RVs:
        typical[variable] = graph_replace(support_point(variable), typical, strict=False)
    return graph_replace(pt.as_tensor(tensor), typical, strict=False).eval(mode="FAST_COMPILE")


class AboutCredibilityEstimate(Transform):
    """effect = its approximate conditional mean + free * its approximate conditional standard deviation.

    With k = 1 + sd^2 * information, those are (mean + sd^2 * score) / k and sd / sqrt(k).
    """

    name = "pooled"
    ndim_supp = 0

    def __init__(self, *evidence: Array) -> None:
        self.evidence = evidence  # if there is none, the variable's last two inputs hold it

    def _centre_and_width(self, inputs: tuple[Any, ...]) -> tuple[Tensor, Tensor]:
        _rng, _size, mean, sd, score, information = inputs + self.evidence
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


class _AboutEstimateAboveBound(AboutCredibilityEstimate):
    """The same, bent by a softplus within a few standard deviations of a bound, which is the last input."""

    def backward(self, free: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._centre_and_width(inputs[:-1])
        bound = inputs[-1]
        return centre + width * (free + pt.softplus((bound - centre) / width - free))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._centre_and_width(inputs[:-1])
        bound = inputs[-1]
        return (value - centre) / width + pt.log1mexp((bound - value) / width)

    def log_jac_det(self, free: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._centre_and_width(inputs[:-1])
        bound = inputs[-1]
        return pt.log(width) - pt.softplus((bound - centre) / width - free)


class _AboutGammaPosterior(AboutCredibilityEstimate):
    """effect = its conditional mean * root^3. That root is nearly normal, and a softplus keeps it positive."""

    _SHARP = 3.0

    def _centre_and_width(self, inputs: tuple[Any, ...]) -> tuple[Tensor, Tensor]:
        _rng, _size, size, scale, counts, volumes = inputs + self.evidence
        return (size + counts) / (1 / scale + volumes), 1 / (3 * pt.sqrt(size + counts))

    def _root(self, free: Tensor, width: Tensor) -> tuple[Tensor, Tensor]:
        """The root, which is one where `free` is zero, and the argument of its softplus."""
        inner = np.log(np.expm1(self._SHARP)) + self._SHARP * width * free
        return pt.softplus(inner) / self._SHARP, inner

    def backward(self, free: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._centre_and_width(inputs)
        return centre * self._root(free, width)[0] ** 3

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._centre_and_width(inputs)
        return pt.log(pt.expm1(self._SHARP * (value / centre) ** (1 / 3)) / np.expm1(self._SHARP)) / self._SHARP / width

    def log_jac_det(self, free: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._centre_and_width(inputs)
        root, inner = self._root(free, width)
        return pt.log(3 * centre * width) + 2 * pt.log(root) - pt.softplus(-inner)
