"""Covariates of a yearly series: past values, one a year, and the future values that a forecast needs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.covariates import identifier
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

MOST_COVARIATES = 20


def effect_name(covariate: str) -> str:
    """The name of a covariate's coefficient."""
    return f"{identifier(covariate)}_effect"


def ordered_covariates(given: Any, order: Array) -> dict[str, Array]:
    """Check a mapping or a DataFrame of covariates, and put its rows in time order."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.DataFrame | pd.Series):
        raise InputError('covariates maps names to one value a year, as in {"price": [...]}.')
    names = list(given.keys())
    if len(names) > MOST_COVARIATES or len({effect_name(str(name)) for name in names}) < len(names):
        raise InputError(f"Use at most {MOST_COVARIATES} covariates, with names that differ in letters or digits.")
    return {str(name): checks.numbers(given[name], f"The covariate {name}", len(order))[order] for name in names}


def future_covariates(given: Any, covariates: Mapping[str, Array]) -> dict[str, Array]:
    """Check the future values: one for next year, or a list for the years ahead."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.DataFrame | pd.Series):
        raise InputError('next_covariates maps names to future values, as in {"price": 1.1}.')
    future = {}
    for name, values in given.items():
        require_choice("covariate in next_covariates", str(name), covariates)
        checked = checks.numbers(np.atleast_1d(values), f"The future {name}")
        if not len(checked):
            raise InputError(f"next_covariates has no value for {name}. Give at least one.")
        future[str(name)] = checked
    return future


def covariates_before(covariates: Mapping[str, Array], times: Array, year: int) -> dict[str, Any]:
    """The fields of a model of the years before `year`, whose own covariates are taken as known."""
    return {
        "times": times[times < year],
        "next_year": None,
        "covariates": {name: values[times < year] for name, values in covariates.items()},
        "next_covariates": {name: values[times <= year][-1:] for name, values in covariates.items()},
    }


def held_note(covariates: Mapping[str, Array], future: Mapping[str, Array]) -> tuple[Remark, ...]:
    """Say which covariates have no future value."""
    held = [name for name in covariates if name not in future]
    if held:
        text = f"The forecast holds {listing(held)} at the latest value. Set next_covariates to change that."
        return (Remark("held_covariates", text),)
    return ()
