"""What the posterior says, found without its draws, so that every seed and the twin alone agree on it."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bayesrisk.inference.contract import Part, Values
from bayesrisk.inference.mle.importance import weighted_points
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array


def weighted_draws(part: Part, twin: Values, priors: Mapping[str, Prior]) -> tuple[dict[str, Array], Array]:
    """The posterior of a part with only scalar parameters, as points with weights that sum to one.

    A regression's effects are held at the twin's, since they may be too many for a lattice.
    """
    declared = part.parameters()
    held = {name: twin[name] for name, parameter in declared.items() if parameter.among}
    scalars = {
        name: replace(parameter, prior=priors[name])
        for name, parameter in declared.items()
        if parameter.prior and name not in held
    }
    free = {}
    for name, parameter in scalars.items():
        lower, upper = priors[name].support
        start = float(twin[name])
        is_inside = max(lower, parameter.floor) < start < upper
        free[name] = replace(parameter, start=start if is_inside else None).free()

    def log_density(values: Values) -> Array:
        logs = part._summed_log_likelihood({**held, **values})
        for name, parameter in scalars.items():
            logs = np.where(values[name] >= parameter.floor, logs + priors[name].logpdf(values[name]), -np.inf)
        return logs

    points, weights = weighted_points(log_density, free, sum(map(len, part.observed().values())))
    return points | {name: np.full(len(weights), value) for name, value in held.items()}, weights


def tail_indices(
    part: Part, law: Callable[[Values], Law], twin: Values, priors: Mapping[str, Prior]
) -> tuple[Array, Array] | None:
    """The posterior of the law's tail index, with weights. None if the priors allow it no heavy tail."""
    declared = part.parameters()
    if any(parameter.dims for parameter in declared.values()):
        return None
    spread = {name: priors[name].sample(np.random.default_rng(0), (50,)) for name in declared if name in priors}
    if np.isinf(law(spread).tail_index).all():
        return None
    values, weights = weighted_draws(part, twin, priors)
    return np.broadcast_to(law(values).tail_index, weights.shape), weights
