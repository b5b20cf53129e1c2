"""Open claims at their likely final amounts. The pattern is the user's: nothing is reserved here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array

_BUDGET = 2_000_000  # claims times slices
_LARGEST_FACTOR = 100


def checked_pattern(given: Any) -> dict[int, float]:
    """The factor to ultimate at each age, from a mapping or from a development that chainladder has fitted."""
    if (
        fitted := getattr(given, "cdf_", given if getattr(given, "is_cumulative", None) is not None else None)
    ) is not None:
        given = _from_chainladder(fitted)
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError("development maps each age in years to its factor to ultimate, as in {1: 1.6, 2: 1.3}.")
    ages = checks.whole_numbers(list(dict(given)), "An age in development")
    pattern = dict(
        sorted(zip(ages.tolist(), checks.numbers(list(dict(given).values()), "development").tolist(), strict=True))
    )
    if list(pattern) != list(range(1, len(ages) + 1)):
        raise InputError(
            f"development needs every age from 1, the year of the loss, to its last; got {listing(pattern)}."
        )
    if wrong := [age for age, factor in pattern.items() if not 0 < factor <= _LARGEST_FACTOR]:
        raise InputError(f"development at age {listing(wrong)} must be above 0 and at most {_LARGEST_FACTOR}.")
    return pattern


def _from_chainladder(factors: Any) -> dict[int, float]:
    if (
        not (factors.is_pattern and factors.is_cumulative)
        or factors.development_grain != "Y"
        or factors.shape[:2] != (1, 1)
    ):
        raise InputError(
            "development takes one yearly pattern that chainladder has fitted, such as "
            'Development().fit(triangle.grain("OYDY")). Select one index and one column first.'
        )
    return dict(enumerate(np.asarray(factors.set_backend("numpy").values)[0, 0, -1].tolist(), 1))


def spread_out(expected: Array, spread: float) -> Array:
    """Final amounts, when each is lognormal about its `expected` one, with `spread` as the SD of its log.

    All the amounts that these n claims might reach are pooled and cut into n equally likely slices. Each claim takes
    the mean of the slice of its own rank. So the total is that of the average factors, the scatter is that of the
    lognormal ones, and no random number is drawn.
    """
    if not spread or not len(expected):
        return expected
    slices = int(np.clip(_BUDGET // len(expected), 8, 512))
    factors = slices * np.diff(special.ndtr(special.ndtri(np.linspace(0, 1, slices + 1)) - spread))
    final = np.empty(len(expected))
    final[np.argsort(expected, kind="stable")] = (
        np.sort(np.outer(expected, factors), axis=None).reshape(-1, slices).mean(axis=1)
    )
    return final
