"""What the yield model's graph reads."""

import numpy as np

from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.batch import Array
from bayesrisk.models.yields.design import SPREADS, YieldDesign, YieldEstimate


def graph_inputs(
    layout: YieldDesign, twin: YieldEstimate, shared_design: Array | None, rotate: bool = True
) -> dict[str, Array]:
    """The data, and how much they say about each pooled effect at the twin's estimates.

    With `rotate`, weather enters through its principal axes. The priors treat all directions alike, so that
    changes nothing but the posterior's correlations.
    """
    axes = layout.principal_axes() if rotate else np.eye(layout.design.shape[-1])
    by_year, shock_by_year = twin.by_year
    weather = layout.weather
    design = layout.design @ axes
    scales = twin.structure
    precision = layout.seen / (twin.noise[:, None] * by_year) ** 2
    regional = np.einsum("rt,rtk->rk", precision, design**2)
    # What the year's shock takes of a movement common to the regions.
    absorbed = 1 / ((twin.shock_sd * shock_by_year) ** -2 + precision.sum(axis=0))
    common = np.maximum(regional.sum(axis=0) - absorbed @ np.einsum("rt,rtk->tk", precision, design) ** 2, 0)
    joint = common / len(regional)
    collective = twin.collective @ axes
    spread = np.array([scales[name] for name in SPREADS])[layout.kinds]
    of_collective = common / (1 + joint * spread**2)
    of_noise = 2 * layout.seen.sum(axis=1)

    def score(estimate: Array, prior_sd: Array | float, information: Array) -> Array:
        """The score under which this estimate is the posterior mean."""
        return estimate * (information + np.maximum(prior_sd, 1e-4) ** -2)

    inputs = {
        "yields": layout.yields.T,
        "seen": layout.seen.T,
        "design": design if shared_design is None else shared_design @ axes,
        "coefficient_information": regional,
        "coefficient_score": score(twin.coefficients @ axes - collective, spread, regional),
        "coefficient_joint_information": joint,
        "coefficient_anchor": collective,
        "log_noise_information": of_noise,
        "log_noise_score": score(np.log(twin.noise / scales["noise_sd"]), scales["noise_spread"], of_noise),
        "log_noise_joint_information": of_noise.mean(),
        "log_noise_anchor": np.log(scales["noise_sd"]),
    }
    for name, columns in (("effect", weather), ("bend", layout.bend_columns)):
        information = of_collective[columns]
        if len(information):
            inputs[f"{name}_information"] = information
            inputs[f"{name}_score"] = score(collective[columns], scales[f"{name}_scale"], information)
    if "effect_score" in inputs:
        inputs["axes"] = axes[weather, weather].T
    if layout.log_levels is not None:
        inputs["log_levels"] = layout.log_levels
    if layout.weatherless is not None and layout.correlation is not None:
        correlation = axes[weather, weather].T @ layout.correlation @ axes[weather, weather]
        inputs |= {"weatherless": layout.weatherless.astype(float), "correlation": correlation}
    return {name: round_mantissa(value) for name, value in inputs.items()}
