"""The PyMC form of the yield model. Importing this module imports PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrisk.inference.mcmc.graph import Graph
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.laws.batch import Array
from bayesrisk.models.yields.design import TRENDED


def _pooled(graph: Graph, name: str, sd: Tensor, dims: tuple[str, ...], mean: Tensor | None = None) -> Tensor:
    """Effects that are Normal(mean, sd), sampled in the units of their approximate posterior given those two.

    That is the non-centred form where data are weak and the centred form where they are strong, so neither
    has a funnel. The inputs only choose coordinates: the prior is exactly Normal(mean, sd) whatever they are.
    """
    narrowing = pt.sqrt(1 + sd**2 * graph[f"{name}_information"])
    offset = graph[f"{name}_score"] * sd / narrowing**2
    if mean is not None:  # the data pin the regions' average, so the deviations give way as their mean moves
        joint = graph[f"{name}_joint_information"]
        offset -= (mean - graph[f"{name}_anchor"]) * joint * sd / (1 + joint * sd**2)
    deviation = sd * (offset + pm.Normal(f"{name}_standard", -offset * narrowing, narrowing, dims=dims) / narrowing)
    return deviation if mean is None else mean + deviation


def _year_logp(value: Tensor, mean: Tensor, seen: Tensor, noise: Tensor, shock: Tensor) -> Tensor:
    precision, residuals, variance = seen * noise**-2, value - mean, shock**2
    inflation = 1 + variance * precision.sum(axis=-1)
    own = (precision * residuals**2 + seen * pt.log(2 * np.pi * noise**2)).sum(axis=-1)
    return -0.5 * (own - variance * (precision * residuals).sum(axis=-1) ** 2 / inflation + pt.log(inflation))


def _year_random(
    mean: Array, seen: Array, noise: Array, shock: Array, rng: np.random.Generator, size: tuple[int, ...] | None
) -> Array:
    return seen * rng.normal(mean + rng.normal(0, shock, size or mean.shape[:-1])[..., None], noise)


def yield_graph(graph: Graph, shared_design: bool) -> None:
    """Declare the model. The year shocks are integrated out, so each year is one multivariate observation."""
    level, trend, shock = (graph.parameter(name) for name in ("level", "trend", "shock_sd"))
    effect = _pooled(graph, "effect", graph.parameter("effect_scale"), ("index",))
    spreads = [graph.parameter(f"{name}_spread") for name in ("level", "trend", "effect")]
    spread = pt.concatenate([pt.stack(spreads[:TRENDED]), spreads[TRENDED] * pt.ones_like(effect)])
    collective = pt.concatenate([pt.stack([level, trend]), effect])
    coefficients = _pooled(graph, "coefficient", spread, ("group", "term"), collective)
    typical_noise = pt.log(graph.parameter("noise_sd"))
    noise = pt.exp(_pooled(graph, "log_noise", graph.parameter("noise_spread"), ("group",), typical_noise))

    design, unit = graph["design"], graph["level_factor"]
    mean = design @ coefficients.T if shared_design else (design * coefficients[:, None, :]).sum(axis=-1).T
    pm.CustomDist(
        "yield",
        mean,
        graph["seen"],
        noise,
        shock,
        logp=_year_logp,
        random=_year_random,
        signature="(r),(r),(r),()->(r)",
        observed=graph["yields"],
    )

    pm.Deterministic("effect", unit * effect @ graph["axes"], dims="index")
    pm.Deterministic("region_level", graph["level_shift"] + unit * coefficients[:, 0], dims="group")
    pm.Deterministic("region_trend", graph["trend_factor"] * coefficients[:, 1], dims="group")
    pm.Deterministic("region_effect", unit * coefficients[:, TRENDED:] @ graph["axes"], dims=("group", "index"))
    pm.Deterministic("region_noise", unit * noise, dims="group")
