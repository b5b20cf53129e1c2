"""The PyMC form of the yield model. Importing this module imports PyMC.

The year shocks are integrated out, so each year's yields are jointly normal.
"""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from bayesrisk.inference.contract import Graph
from bayesrisk.inference.mcmc.pooling import AboutCredibilityEstimate, Evidence, pooled
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.laws.batch import Array
from bayesrisk.models.yields.design import TRENDED
from bayesrisk.models.yields.history import YieldHistory


def _pooled(graph: Graph, name: str, sd: Tensor, shape: tuple[int, ...], mean: Tensor | None = None) -> Tensor:
    """Effects that are Normal(mean, sd), sampled in the units of their approximate posterior given those two.

    That is the non-centred form where data are weak and the centred form where they are strong, so neither
    has a funnel. The inputs only choose coordinates: the prior is exactly Normal(mean, sd) whatever they are.
    """
    narrowing = pt.sqrt(1 + sd**2 * graph[f"{name}_information"])
    offset = graph[f"{name}_score"] * sd / narrowing**2
    if mean is not None:  # the data pin the regions' average, so the deviations give way as their mean moves
        joint = graph[f"{name}_joint_information"]
        offset -= (mean - graph[f"{name}_anchor"]) * joint * sd / (1 + joint * sd**2)
    deviation = sd * (offset + pm.Normal(f"{name}_standard", -offset * narrowing, narrowing, shape=shape) / narrowing)
    return deviation if mean is None else mean + deviation


def _means(design: Tensor, coefficients: Tensor) -> Tensor:
    """Each year's mean yield in each region. Regions with one station share their design."""
    return design @ coefficients.T if design.ndim == 2 else (design * coefficients[:, None, :]).sum(axis=-1).T


def declare_for_sampler(graph: Graph) -> None:
    """The model with its weather effects on their principal axes, where they are nearly independent."""
    regions, indices = graph.parameters["region_effect"].shape
    level, trend, shock = (graph.parameter(name) for name in ("level", "trend", "shock_sd"))
    effect = _pooled(graph, "effect", graph.parameter("effect_scale"), (indices,))
    spreads = [graph.parameter(f"{name}_spread") for name in ("level", "trend", "effect")]
    spread = pt.concatenate([pt.stack(spreads[:TRENDED]), spreads[TRENDED] * pt.ones_like(effect)])
    collective = pt.concatenate([pt.stack([level, trend]), effect])
    coefficients = _pooled(graph, "coefficient", spread, (regions, TRENDED + indices), collective)
    typical_noise = pt.log(graph.parameter("noise_sd"))
    noise = pt.exp(_pooled(graph, "log_noise", graph.parameter("noise_spread"), (regions,), typical_noise))

    precision, residuals = graph["seen"] * noise**-2, graph["yields"] - _means(graph["design"], coefficients)
    inflation = 1 + shock**2 * precision.sum(axis=-1)
    own = (precision * residuals**2 + graph["seen"] * pt.log(2 * np.pi * noise**2)).sum(axis=-1)
    pm.Potential(
        "yields", -0.5 * (own - shock**2 * (precision * residuals).sum(axis=-1) ** 2 / inflation + pt.log(inflation))
    )

    pm.Deterministic("effect", effect @ graph["axes"])
    pm.Deterministic("region_level", coefficients[:, 0])
    pm.Deterministic("region_trend", coefficients[:, 1])
    pm.Deterministic("region_effect", coefficients[:, TRENDED:] @ graph["axes"])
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

    level, trend = (regional(name, graph.parameter(name), column) for column, name in enumerate(("level", "trend")))
    effect = pooled(graph, "effect", 0.0, graph.parameter("effect_scale"), evidence("effect"))
    coefficients = pt.concatenate([level[:, None], trend[:, None], regional("effect", effect, slice(TRENDED, None))], 1)
    score, information = evidence("log_noise")
    about = AboutCredibilityEstimate(score + information * np.log(history.scale), information)
    typical, spread = pt.log(history.scale * graph.parameter("noise_sd")), graph.parameter("noise_spread")
    noise = pm.LogNormal(
        "region_noise", typical, spread, dims="group", default_transform=transforms.Chain([transforms.log, about])
    )
    noise, shock, cells = (
        noise / history.scale,
        graph.parameter("shock_sd"),
        (history.year_of_row, history.region_of_row),
    )

    def prepared(rows: Array) -> dict[str, Array]:
        table = history.table((rows - history.centre) / history.scale).T
        return {"yields": table, "log_jacobian": np.asarray(-np.log(history.scale))}

    def logp(graph: Graph) -> Tensor:
        # Each yield is scored given those of the regions before it, which say something of that year's shock.
        precision, residuals = inputs["seen"] * noise**-2, graph["yields"] - _means(inputs["design"], coefficients)
        weights, total = (part.cumsum(axis=-1) - part for part in (precision, precision * residuals))
        variance = shock**2 / (1 + shock**2 * weights)
        return pm.logp(pm.Normal.dist(variance * total, pt.sqrt(variance + noise**2)), residuals)[cells]

    rows = graph.observe("yields", logp, prepared, law="NormalWithYearShocks", values=yields)
    counts = np.bincount(history.year_of_row)
    pm.Deterministic("yield", pt.zeros(len(counts))[history.year_of_row].inc(rows) / counts)
