"""Settings that have one value a year, such as exposure, in each form that users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.experience.labels import positions_of, year_labels
from bayesrisk.laws.batch import Array


def from_rows(column: pd.Series, years: Array, what: str) -> dict[Any, float]:
    """The value of each year, from a column in which each loss carries its year's."""
    by_year = column.groupby(years)
    if (varies := by_year.nunique() > 1).any():
        raise InputError(
            f"The {what} differs between the losses of {listing(varies.index[varies])}. Give one {what} a year."
        )
    return by_year.first().to_dict()


def in_order(given: Any, years: Array, year_start: int, what: str) -> Array:
    """The value of each of these years, from a mapping, a labelled series, or a list that is in order already."""
    labels = year_labels(given, year_start)
    if isinstance(given, Mapping) or (
        labels is None and isinstance(given, pd.Series) and given.index.isin(years).any()
    ):
        given, labels = list(dict(given).values()), checks.years_of(list(dict(given)))
    if labels is not None:
        given = np.asarray(given)[positions_of(years, labels, what)]
    return checks.amounts(given, f"The {what}", len(years))
