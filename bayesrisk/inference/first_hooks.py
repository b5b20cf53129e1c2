"""Keeps models that were written against the first release's hooks working."""

from typing import Any

import numpy as np

from bayesrisk.inference.contract import GraphInputs, Parameter
from bayesrisk.inference.mle.simplex import combine


def _parameters(model: Any) -> dict[str, Parameter]:
    units: Any = getattr(model, "units", dict)()
    dims: Any = getattr(model, "dims", dict)()
    found = {}
    for name, prior in model.default_priors().items():
        shift, scale = units.get(name, (0.0, 1.0))
        labels = {dim: model.coords()[dim] for dim in dims.get(name, ())}
        found[name] = Parameter(prior, shift=shift, scale=scale, dims=labels)
    return found


def _simulate_history(model: Any, values: Any, rng: np.random.Generator) -> Any:
    return model.simulated(values, rng)


# Each old hook, the hook that replaced it, and how to answer the new one from the old.
_REPLACED = {
    "default_priors": ("parameters", _parameters),
    "observations": ("observed", lambda model: model.observations()),
    "inputs": ("graph_inputs", lambda model: GraphInputs(model.inputs())),
    "objectives": ("estimate", lambda model: combine(objective.maximise() for objective in model.objectives())),
    "reported": ("shown_parameters", lambda model: model.reported()),
    "simulated": ("simulate_history", _simulate_history),
}


def adapt(cls: type) -> None:
    """Give a class that defines `default_priors` the present hooks."""
    for old, (new, answer) in _REPLACED.items():
        if hasattr(cls, "default_priors") and old in vars(cls) and new not in vars(cls):
            setattr(cls, new, answer)
