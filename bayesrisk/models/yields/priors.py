"""The yield model's parameters, their default priors, and the regional effects that follow from them."""

from collections.abc import Mapping

import numpy as np

from bayesrisk.inference.contract import Parameter, Values
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.models.yields.history import YieldHistory
from bayesrisk.models.yields.shocks import SHAPES, SHARE


def declared_parameters(history: YieldHistory) -> dict[str, Parameter]:
    """Those that this history's design uses, in the order in which they are shown."""
    layout = history.layout
    scale = history.scale
    per_year = scale / history.time_scale
    per_index = scale / np.sqrt(len(history.indices) or 1)  # more indices do not explain more variance
    groups = {"group": history.regions}
    indices = {"index": history.indices}
    curves = {"curve": np.arange(layout.bends)}
    has_weather = len(history.indices) > 0

    def spread(size: float, unit: float = scale) -> Parameter:
        return Parameter(Prior("HalfNormal", sigma=size), scale=unit)

    declared = {
        "level": Parameter(Prior("Normal", mu=history.centre, sigma=2 * scale), shift=history.centre, scale=scale),
        "trend": Parameter(Prior("Normal", mu=0, sigma=per_year), scale=per_year),
    }
    if has_weather:
        declared["effect"] = Parameter(scale=scale, dims=indices)
    declared["level_spread"] = spread(scale)
    declared["trend_spread"] = spread(per_year / 2, per_year)
    if has_weather:
        declared["effect_scale"] = spread(per_index)
        declared["effect_spread"] = spread(per_index / 2)
    declared["shock_sd"] = spread(scale)
    declared["noise_sd"] = spread(scale)
    declared["noise_spread"] = spread(0.4, 1.0)
    if layout.bends:
        declared["bend_scale"] = spread(scale / 3)
        declared["bend_spread"] = spread(scale / 6)
    declared |= {name: Parameter(prior) for name, prior in SHAPES[layout.shocks].items()}
    if layout.log_levels is not None:
        declared["shock_growth"] = Parameter(SHARE)
        declared["noise_growth"] = Parameter(SHARE)
    if layout.bends:
        declared["bend"] = Parameter(scale=scale, dims=curves, shown=False)
        declared["region_bend"] = Parameter(scale=scale, dims=groups | curves, shown=False)
    declared["auxiliary_slope"] = Parameter()
    declared["region_level"] = Parameter(shift=history.centre, scale=scale, dims=groups, shown=False)
    declared["region_trend"] = Parameter(scale=per_year, dims=groups, shown=False)
    if has_weather:
        declared["region_effect"] = Parameter(scale=scale, dims=groups | indices, shown=False)
    declared["region_noise"] = Parameter(scale=scale, dims=groups, shown=False)
    declared["guarantee"] = Parameter(dims=groups, shown=False)
    return declared


def with_effects(declared: Mapping[str, Parameter], given: Values, rng: np.random.Generator) -> dict[str, Array]:
    """These values, and the pooled effects drawn from their priors."""
    values = dict(given)
    size = np.shape(given["level"])
    regions = declared["region_level"].shape

    def scatter(name: str, shape: tuple[int, ...]) -> Array:
        return np.reshape(values[name], size + (1,) * len(shape)) * rng.standard_normal(size + shape)

    for name in ("effect", "bend"):
        if name in declared:
            shape = declared[name].shape
            values[name] = scatter(f"{name}_scale", shape)
            values[f"region_{name}"] = values[name][..., None, :] + scatter(f"{name}_spread", regions + shape)
    for name in ("level", "trend"):
        values[f"region_{name}"] = np.expand_dims(values[name], -1) + scatter(f"{name}_spread", regions)
    values["region_noise"] = np.expand_dims(values["noise_sd"], -1) * np.exp(scatter("noise_spread", regions))
    return values
