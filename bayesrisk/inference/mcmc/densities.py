"""Evaluate an ordinary PyMC model at draws that are in the user's units. Importing this module imports PyMC."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile import Mode

from bayesrisk.laws.batch import Array

_UNCOMPILED = Mode("py", None)  # for a few points, which take less time than compiling


def unconstrained(built: pm.Model, points: list[dict[str, Array]]) -> list[dict[str, Array]]:
    """The points as a sampler of this model holds them, by the names of its value variables."""
    outputs = []
    for variable in built.free_RVs:
        transform = built.rvs_to_transforms[variable]
        outputs.append(variable if transform is None else transform.forward(variable, *variable.owner.inputs))
    forward = pytensor.function(built.free_RVs, outputs, mode=_UNCOMPILED, on_unused_input="ignore")
    names = [built.rvs_to_values[variable].name for variable in built.free_RVs]
    return [
        dict(zip(names, forward(*(np.asarray(point[variable.name]) for variable in built.free_RVs)), strict=True))
        for point in points
    ]


def sampler_log_densities(built: pm.Model, points: list[dict[str, Array]]) -> Array:
    """The log-density that PyMC's samplers would record at each point: that of the unconstrained variables."""
    density = built.compile_fn(built.logp(), inputs=built.value_vars, mode=_UNCOMPILED, on_unused_input="ignore")
    with np.errstate(all="ignore"):
        return np.array([density(point) for point in unconstrained(built, points)])


def pointwise_terms(built: pm.Model, names: list[str], values: Mapping[str, Array]) -> dict[str, Array]:
    """The log-density's terms from these observed variables and potentials, with chain and draw in front."""
    plain = remove_value_transforms(built)
    terms = plain.logp([plain[name] for name in names], sum=False)
    function = plain.compile_fn(terms, inputs=plain.value_vars, on_unused_input="ignore")
    chains, draws = next(iter(values.values())).shape[:2]
    found = [
        function({variable.name: np.asarray(values[variable.name][draw]) for variable in plain.value_vars})
        for draw in np.ndindex(chains, draws)
    ]
    stacked = (np.array(term) for term in zip(*found, strict=True))
    return {name: term.reshape(chains, draws, *term.shape[1:]) for name, term in zip(names, stacked, strict=True)}
