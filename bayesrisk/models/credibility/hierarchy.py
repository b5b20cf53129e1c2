"""The groups' levels or lines, about their collective. This module imports PyMC."""

from bayesrisk.inference.contract import Graph
from bayesrisk.inference.mcmc.pooling import Evidence, pooled, pooled_parameter
from bayesrisk.inference.mcmc.tensor import Tensor


def declare_constants(graph: Graph, prefix: str, n_parents: int, between: Tensor, evidence: Evidence) -> Tensor:
    """Declare each group's level, and its parent's; return each row's."""
    collective = f"{prefix}collective"
    if n_parents:
        parent_sd = graph.parameter(f"{prefix}parent_sd")
        above = evidence.through(between).by(graph["parent_index"], n_parents)
        centre = pooled_parameter(graph, collective, above.through(parent_sd).summed())
        centre = pooled(graph, "parent_level", centre, parent_sd, above)[graph["parent_index"]]
    else:
        centre = pooled_parameter(graph, collective, evidence.through(between).summed())
    return pooled(graph, "level", centre, between, evidence)[graph["group_index"]]


def declare_lines(
    graph: Graph, prefix: str, correlated: bool, between: Tensor, height: Evidence, tilt: Evidence, cross: Tensor
) -> Tensor:
    """Declare each group's line, from the evidence on its `height` and `tilt`, and their `cross` information."""
    collective = f"{prefix}collective"
    slope_sd = graph.parameter(f"{prefix}slope_sd")
    centre_time = cross / (height.information + 1e-12)
    # A slope's evidence, whatever the level.
    alone = Evidence(tilt.score - centre_time * height.score, tilt.information - centre_time * cross)
    slope = pooled_parameter(graph, f"{prefix}slope", alone.through(slope_sd).summed())

    overlap = cross / (1 + slope_sd**2 * tilt.information)  # a level's evidence, with its slope integrated out
    height = Evidence(
        height.score - overlap * (slope + slope_sd**2 * tilt.score),
        height.information - overlap * slope_sd**2 * cross,
    )
    centre = pooled_parameter(graph, collective, height.through(between).summed())
    level = pooled(graph, "level", centre, between, height)
    if correlated:
        correlation = graph.parameter(f"{prefix}correlation")
        slope = slope + correlation * slope_sd * (level - centre) / between
        slope_sd = slope_sd * (1 - correlation**2) ** 0.5
    given_level = Evidence(tilt.score - cross * level, tilt.information)
    slopes = pooled(graph, f"{prefix}group_slope", slope, slope_sd, given_level)
    return level[graph["group_index"]] + slopes[graph["group_index"]] * graph["time"]
