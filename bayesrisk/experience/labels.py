"""Pandas columns are matched by their labels, never silently by their position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array

_LIKELY_YEARS = (1800, 2200)  # other whole numbers in an index are taken for row numbers


def year_labels(given: Any, year_start: int = 1) -> Array | None:
    """The years that label a pandas object, as numbers, text, dates or periods. None if its labels are not years."""
    if not isinstance(given, pd.Series | pd.DataFrame) or isinstance(given.index, pd.MultiIndex) or given.empty:
        return None
    index = given.index.to_timestamp() if isinstance(given.index, pd.PeriodIndex) else given.index
    if isinstance(index, pd.DatetimeIndex):
        return checks.years_of(index.tz_localize(None), 1 if index.is_year_start.all() else year_start)
    if index.inferred_type == "string":  # such as AY2019 or 2019/20
        index = index.str.replace(r"^\D*(\d{4})(?:\D*|/\d+)$", r"\1", regex=True)
    try:
        years = checks.years_of(np.asarray(index))
    except InputError:
        return None
    return years if _LIKELY_YEARS[0] <= years.min() <= years.max() <= _LIKELY_YEARS[1] else None


def have_the_same_rows(column: pd.Series | pd.DataFrame, other: Any) -> bool:
    """Whether the other is a pandas object too, with the same labels in the same order."""
    return isinstance(other, pd.Series | pd.DataFrame) and column.index.equals(other.index)


def positions_of(years: Array, labels: Array, what: str) -> Array:
    """Where each of the years stands among the labels, which must hold it once."""
    known = pd.Index(labels)
    if known.has_duplicates:
        raise InputError(f"There is more than one {what} for {listing(known[known.duplicated()].unique())}. Give one.")
    positions = known.get_indexer(years)
    missing = positions < 0
    if missing.any():
        raise InputError(f"There is no {what} for {listing(np.unique(years[missing]))}. Give one for every year.")
    return positions


def aligned(model: object, *names: str, times: str | None = "times") -> dict[str, Any]:
    """The named per-row fields of a model, and its `times`, in the row order of the first.

    A column with the same labels as the first follows them. One labelled by year follows the years in `times`;
    and if there are none, the first column's own year labels supply them.
    """
    first = getattr(model, names[0])
    rows = first.index if isinstance(first, pd.Series) else None

    def in_order(value: Any, name: str, when: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: in_order(column, str(key), when) for key, column in value.items()}
        if not isinstance(value, pd.Series | pd.DataFrame) or value.index.equals(rows):
            return value
        if rows is not None and len(rows) == len(value) and value.index.is_unique and rows.isin(value.index).all():
            return value.reindex(rows)
        if when is None or have_the_same_rows(value, when):
            return value
        years = year_labels(value)
        return value if years is None else value.iloc[positions_of(checks.years_of(when), years, name)]

    when = in_order(getattr(model, times), times, None) if times else None
    if times and when is None:
        years = year_labels(first)
        if years is not None and len(set(years)) == len(years):
            when = years
    fields = {name: in_order(getattr(model, name), name, when) for name in names[1:]}
    return fields | ({times: when} if times else {})
