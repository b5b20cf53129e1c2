"""The PyMC form of the yield model. Importing this module imports PyMC.

The year shocks are integrated out, so each year's yields are scored together.
"""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.dist_math import normal_lcdf

from bayesrisk.inference.contract import Graph
from bayesrisk.inference.mcmc.pooling import AboutCredibilityEstimate, Evidence, pooled, pooled_variable
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.laws.batch import Array
from bayesrisk.models.yields.design import TRENDED
from bayesrisk.models.yields.history import YieldHistory
from bayesrisk.models.yields.shocks import SHAPES, Functions, Shock


def _pooled(graph: Graph, name: str, sd: Tensor, shape: tuple[int, ...], mean: Tensor | None = None) -> Tensor:
    """Effects that are Normal(mean, sd), declared as pooled deviations from that mean. A fit does not keep them."""
    score, information = Evidence.read(graph, name)
    if mean is not None:
        # The data pin the regions' average, so the deviations give way as their mean leaves the twin's estimate.
        joint = graph[f"{name}_joint_information"]
        give = joint * (1 + sd**2 * information) / (1 + sd**2 * joint)
        score = score - (mean - graph[f"{name}_anchor"]) * give
    deviation = pooled_variable(f"{name}_standard", 0.0, sd, Evidence(score, information), shape=shape)
    return deviation if mean is None else mean + deviation


def _means(design: Tensor, coefficients: Tensor) -> Tensor:
    """Each year's mean yield in each region. Regions with one station share their design."""
    return design @ coefficients.T if design.ndim == 2 else (design * coefficients[:, None, :]).sum(axis=-1).T


def _shared_kinds(graph: Graph) -> dict[str, int]:
    """The coefficients after the level and the trend, and how many there are of each."""
    return {name: graph.parameters[name].shape[0] for name in ("effect", "bend") if name in graph.parameters}


def _years(graph: Graph, inputs: Graph | Mapping[str, Array], noise: Tensor, effect: Tensor) -> tuple[Tensor, Shock]:
    """The SD of the noise by (year, region), and the shock of each year down a column."""
    sd = graph.parameter("shock_sd")
    if "log_levels" in inputs:
        logs = inputs["log_levels"][:, None]
        noise = noise * pt.exp(graph.parameter("noise_growth") * logs)
        sd = sd * pt.exp(graph.parameter("shock_growth") * logs)
    unknown_weather = 0.0
    if "weatherless" in inputs:
        unknown_weather = inputs["weatherless"][:, None] * (effect[:, None] * inputs["correlation"] * effect).sum()
    shape = {name: graph.parameter(name) for name in SHAPES["skewed"] if name in graph.parameters}
    return noise, Shock.of(sd, shape, unknown_weather)


def _evidence(shock: Shock, total: Tensor, weight: Tensor) -> Tensor:
    return shock.evidence(total, weight, Functions(pt.log, lambda score: normal_lcdf(0.0, 1.0, score), pt.logaddexp))


def declare_for_sampler(graph: Graph) -> None:
    """The model with its weather effects on their principal axes, where they are nearly independent."""
    (regions,) = graph.parameters["region_level"].shape
    sizes = _shared_kinds(graph)
    level = graph.parameter("level")
    trend = graph.parameter("trend")
    graph.parameter("shock_sd")  # used below, but a seed's draws follow the order of declaration
    shared = {name: _pooled(graph, name, graph.parameter(f"{name}_scale"), (size,)) for name, size in sizes.items()}
    lines = pt.stack([graph.parameter(f"{name}_spread") for name in ("level", "trend")])
    spread = pt.concatenate(
        [lines, *(graph.parameter(f"{name}_spread") * pt.ones(size) for name, size in sizes.items())]
    )
    collective = pt.concatenate([pt.stack([level, trend]), *shared.values()])
    coefficients = _pooled(graph, "coefficient", spread, (regions, TRENDED + sum(sizes.values())), collective)
    typical_noise = pt.log(graph.parameter("noise_sd"))
    noise = pt.exp(_pooled(graph, "log_noise", graph.parameter("noise_spread"), (regions,), typical_noise))

    yearly_noise, shock = _years(graph, graph, noise, shared.get("effect"))
    precision = graph["seen"] * yearly_noise**-2
    residuals = graph["yields"] - _means(graph["design"], coefficients)
    apart = -0.5 * (precision * residuals**2 + graph["seen"] * pt.log(2 * np.pi * yearly_noise**2))
    total = (precision * residuals).sum(axis=-1, keepdims=True)
    weight = precision.sum(axis=-1, keepdims=True)
    pm.Potential("yields", apart.sum() + _evidence(shock, total, weight).sum())

    pm.Deterministic("region_level", coefficients[:, 0])
    pm.Deterministic("region_trend", coefficients[:, 1])
    if "effect" in sizes:
        pm.Deterministic("effect", shared["effect"] @ graph["axes"])
        pm.Deterministic("region_effect", coefficients[:, TRENDED : TRENDED + sizes["effect"]] @ graph["axes"])
    if "bend" in sizes:
        pm.Deterministic("bend", shared["bend"])
        pm.Deterministic("region_bend", coefficients[:, -sizes["bend"] :])
    pm.Deterministic("region_noise", noise)


def declare_ordinary(graph: Graph, history: YieldHistory, yields: Array, inputs: Mapping[str, Array]) -> None:
    """The same model on the variables that a fit holds. `inputs` are those of the weather as it was given."""

    def evidence(name: str, columns: int | slice = slice(None)) -> Evidence:
        information = inputs[f"{name}_information"]
        score = inputs[f"{name}_score"] + information * inputs.get(f"{name}_anchor", 0.0)
        return Evidence(score[..., columns], information[..., columns])

    def regional(name: str, mean: Tensor, columns: int | slice) -> Tensor:
        return pooled(
            graph, f"region_{name}", mean, graph.parameter(f"{name}_spread"), evidence("coefficient", columns)
        )

    columns = [regional(name, graph.parameter(name), place)[:, None] for place, name in enumerate(("level", "trend"))]
    shared = {}
    first = TRENDED
    for name, size in _shared_kinds(graph).items():
        shared[name] = pooled(graph, name, 0.0, graph.parameter(f"{name}_scale"), evidence(name))
        columns.append(regional(name, shared[name], slice(first, first + size)))
        first += size
    coefficients = pt.concatenate(columns, 1)
    score, information = evidence("log_noise")
    about = AboutCredibilityEstimate(score + information * np.log(history.scale), information)
    typical = pt.log(history.scale * graph.parameter("noise_sd"))
    spread = graph.parameter("noise_spread")
    noise = pm.LogNormal(
        "region_noise", typical, spread, dims="group", default_transform=transforms.Chain([transforms.log, about])
    )
    noise, shock = _years(graph, inputs, noise / history.scale, shared.get("effect"))

    def prepared(rows: Array) -> dict[str, Array]:
        table = history.table((rows - history.centre) / history.scale).T
        return {"yields": table, "log_jacobian": np.asarray(-np.log(history.scale))}

    def logp(graph: Graph) -> Tensor:
        # Each yield is scored given those of the regions before it, which say something of that year's shock.
        precision = inputs["seen"] * noise**-2
        residuals = graph["yields"] - _means(inputs["design"], coefficients)
        weight = precision.cumsum(axis=-1)
        total = (precision * residuals).cumsum(axis=-1)
        so_far = pt.switch(weight > 0, _evidence(shock, total, pt.switch(weight > 0, weight, 1.0)), 0.0)
        added = pt.diff(pt.concatenate([pt.zeros_like(so_far[:, :1]), so_far], axis=1), axis=1)
        return (pm.logp(pm.Normal.dist(0, noise), residuals) + added)[history.year_of_row, history.region_of_row]

    rows = graph.observe("yields", logp, prepared, law="NormalWithYearShocks", values=yields)
    counts = np.bincount(history.year_of_row)
    pm.Deterministic("yield", pt.zeros(len(counts))[history.year_of_row].inc(rows) / counts)
