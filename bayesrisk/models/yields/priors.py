"""The yield model's parameters, their default priors, and the regional effects that follow from them."""

from collections.abc import Mapping

import numpy as np

from bayesrisk.inference.contract import Parameter, Values
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.models.yields.history import YieldHistory


def declared_parameters(history: YieldHistory) -> dict[str, Parameter]:
    """Those that this history's design uses, in the order in which they are shown."""
    layout, scale, per_year = history.layout, history.scale, history.scale / history.time_scale
    per_index = scale / np.sqrt(len(history.indices) or 1)  # more indices do not explain more variance
    groups, indices, bends = {"group": history.regions}, {"index": history.indices}, {"curve": np.arange(layout.bends)}
    weather, flexible, grows = len(history.indices) > 0, layout.bends > 0, layout.log_levels is not None
    share = Parameter(Prior("Beta", alpha=2, beta=2))

    def spread(size: float, unit: float = scale) -> Parameter:
        return Parameter(Prior("HalfNormal", sigma=size), scale=unit)

    every = {
        "level": Parameter(Prior("Normal", mu=history.centre, sigma=2 * scale), shift=history.centre, scale=scale),
        "trend": Parameter(Prior("Normal", mu=0, sigma=per_year), scale=per_year),
        "effect": Parameter(scale=scale, dims=indices) if weather else None,
        "level_spread": spread(scale),
        "trend_spread": spread(per_year / 2, per_year),
        "effect_scale": spread(per_index) if weather else None,
        "effect_spread": spread(per_index / 2) if weather else None,
        "shock_sd": spread(scale),
        "noise_sd": spread(scale),
        "noise_spread": spread(0.4, 1.0),
        "bend_scale": spread(scale / 3) if flexible else None,
        "bend_spread": spread(scale / 6) if flexible else None,
        "skew_share": share if layout.skewed else None,
        "shock_growth": share if grows else None,
        "noise_growth": share if grows else None,
        "bend": Parameter(scale=scale, dims=bends, shown=False) if flexible else None,
        "region_bend": Parameter(scale=scale, dims=groups | bends, shown=False) if flexible else None,
        "auxiliary_slope": Parameter(),
        "region_level": Parameter(shift=history.centre, scale=scale, dims=groups, shown=False),
        "region_trend": Parameter(scale=per_year, dims=groups, shown=False),
        "region_effect": Parameter(scale=scale, dims=groups | indices, shown=False) if weather else None,
        "region_noise": Parameter(scale=scale, dims=groups, shown=False),
        "guarantee": Parameter(dims=groups, shown=False),
    }
    return {name: one for name, one in every.items() if one is not None}


def with_effects(declared: Mapping[str, Parameter], given: Values, rng: np.random.Generator) -> dict[str, Array]:
    """These values, and the pooled effects drawn from their priors."""
    values, size, regions = dict(given), np.shape(given["level"]), declared["region_level"].shape

    def scatter(name: str, shape: tuple[int, ...]) -> Array:
        return np.reshape(values[name], size + (1,) * len(shape)) * rng.standard_normal(size + shape)

    for name in ("effect", "bend"):
        if name in declared:
            values[name] = scatter(f"{name}_scale", shape := declared[name].shape)
            values[f"region_{name}"] = values[name][..., None, :] + scatter(f"{name}_spread", regions + shape)
    for name in ("level", "trend"):
        values[f"region_{name}"] = np.expand_dims(values[name], -1) + scatter(f"{name}_spread", regions)
    values["region_noise"] = np.expand_dims(values["noise_sd"], -1) * np.exp(scatter("noise_spread", regions))
    return values
