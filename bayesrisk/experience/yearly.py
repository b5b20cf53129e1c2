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
    varies = by_year.nunique() > 1
    if varies.any():
        raise InputError(
            f"The {what} differs between the losses of {listing(varies.index[varies])}. Give one {what} a year."
        )
    return by_year.first().to_dict()


def in_order(given: Any, years: Array, year_start: int, what: str) -> Array:
    """The value of each of these years, from a mapping, a labelled series, or a list that is in order already."""
    labels = year_labels(given, year_start)
    indexed_by_these_years = labels is None and isinstance(given, pd.Series) and given.index.isin(years).any()
    if isinstance(given, Mapping) or indexed_by_these_years:
        table = dict(given)
        labels = checks.years_of(list(table))
        given = list(table.values())
    if labels is not None:
        given = np.asarray(given)[positions_of(years, labels, what)]
    return checks.amounts(given, f"The {what}", len(years))


def by_year(given: Any, what: str) -> dict[int, float]:
    """A mapping or a labelled series, as plain years and amounts."""
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{what} maps years to numbers, as in {{2023: 0.6, 2024: 0.25}}.")
    labels = year_labels(given)
    years = checks.years_of(list(dict(given))) if labels is None else labels
    values = pd.Series(list(given.values()) if isinstance(given, Mapping) else given.to_numpy(), years)
    positions_of(years, years, what)  # refuses a year that is given twice
    return dict(zip(years.tolist(), checks.numbers(values, what).tolist(), strict=True))


def reported_shares(given: Mapping[int, float], years: Array, first: int, last: int) -> Array:
    """The share of each of these years' claims that is known. The history runs from `first` to `last`."""
    wrong = [f"{year} = {share:g}" for year, share in given.items() if not 0 < share <= 1]
    if wrong:
        raise InputError(f"In reported, a share must be above 0 and at most 1, such as 0.6; got {listing(wrong)}.")
    stray = [year for year in given if not first <= year <= last]
    if stray:
        raise InputError(
            f"reported lists {listing(stray)}, and the history runs from {first} to {last}. Give the years of the "
            "losses, not their ages; if such a year was observed, set period or as_of."
        )
    return np.array([given.get(year, 1.0) for year in years.tolist()])
