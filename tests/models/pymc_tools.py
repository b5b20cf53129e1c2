"""Evaluate a built model at given values of its variables, without compiling it."""

import numpy as np
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile import Mode


def log_densities(built, values, priors=False):
    """Each observed variable's pointwise log-density by name, and with `priors` every other variable's."""
    plain = remove_value_transforms(built)
    scored = plain.basic_RVs if priors else plain.observed_RVs
    terms = plain.logp(scored, sum=False)
    function = plain.compile_fn(terms, inputs=plain.value_vars, mode=Mode("py", None), on_unused_input="ignore")
    found = function({variable.name: np.asarray(values[variable.name]) for variable in plain.value_vars})
    return dict(zip((variable.name for variable in scored), found, strict=True))


def log_joint(built, values):
    """The log-density of the priors and the data together."""
    return sum(terms.sum() for terms in log_densities(built, values, priors=True).values())
