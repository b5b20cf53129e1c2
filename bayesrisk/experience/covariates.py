"""Covariates as the user gives them, by row or by year, checked and in plain form."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listed, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.frames import column_of
from bayesrisk.experience.labels import have_the_same_rows, positions_of, year_labels
from bayesrisk.laws.batch import Array, Converted

type CovariateColumns = dict[str, Array | dict[int, Any]]  # each by row, or by year
type GivenCovariates = Converted[Mapping[str, Any] | pd.DataFrame | None, CovariateColumns | None]


def identifier(name: str) -> str:
    """A covariate's name as it stands in a parameter's."""
    return re.sub(r"\W+", "_", name).strip("_")


def _by_year(column: Any, rows: Any, name: str) -> pd.Series | None:
    """The column without its gaps, if its labels are years and not the rows' own."""
    if isinstance(column, Mapping):
        years, values = checks.years_of(list(column)), list(column.values())
    else:
        labels = None if not isinstance(column, pd.Series) or have_the_same_rows(column, rows) else year_labels(column)
        if labels is None:
            return None
        years, values = labels, column.tolist()
    positions_of(years, years, name)  # refuses a year that is given twice
    return pd.Series(values, years).dropna()


def _by_row(column: Any, rows: Any, name: str) -> pd.Series:
    """The column in the order of the rows, and under their labels."""
    count = np.size(rows)
    if np.shape(column) != (count,):
        raise InputError(
            f"The covariate {name} has shape {np.shape(column)}, and there are {count:,} rows. Give it a value for "
            "each row, or label its values by year."
        )
    if not isinstance(column, pd.Series):
        return pd.Series(column, rows.index if isinstance(rows, pd.Series) else pd.RangeIndex(1, count + 1))
    is_shuffled = isinstance(rows, pd.Series) and column.index.is_unique and rows.index.isin(column.index).all()
    return column.reindex(rows.index) if is_shuffled else column


def _plain(column: pd.Series, name: str) -> Array:
    """As numbers, or as the names of classes."""
    what = f"The covariate {name}"
    if pd.api.types.infer_dtype(column) not in ("string", "categorical"):
        return checks.numbers(column, what)
    checks.refuse(column.isna(), column, f"{what} is missing", "Fill in or remove those rows.")
    return column.astype(str).to_numpy(dtype=str)


def _named(given: Any) -> dict[str, Any]:
    if isinstance(given, pd.Series) and given.name is not None:
        return {str(given.name): given}
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError('covariates maps names to values, by row or by year, as in {"soi": {2023: -0.8, 2024: 0.3}}.')
    return {str(name): column for name, column in given.items()}


def _value_ahead(name: str, value: Any, past: Array) -> float | str:
    if past.dtype.kind == "U":
        return str(value)
    if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
        raise InputError(f"next_covariates takes one number for {name}; got {value!r}.")
    return float(value)


def checked_covariates(given: Any, on: Any, ahead: Any, rows: Any) -> dict[str, Any]:
    """The fields `covariates` and `next_covariates` in plain form. `rows` is the model's first column."""
    named = {} if given is None else _named(given)
    if not named:
        if on is not None or (ahead is not None and len(ahead)):
            raise InputError("covariates_on and next_covariates need covariates. Name them, or remove those keys.")
        return {"covariates": None, "next_covariates": None}
    if not isinstance(ahead, Mapping | pd.Series | None):
        raise InputError('next_covariates maps names to values, as in {"soi": 1.5}.')
    ahead = {} if ahead is None else {str(name): value for name, value in ahead.items()}
    for name in ahead:
        require_choice("covariate in next_covariates", name, named)
    columns: CovariateColumns = {}
    scenario: dict[str, float | str] = {}
    for name, values in named.items():
        yearly = _by_year(values, rows, name)
        column = _plain(_by_row(values, rows, name) if yearly is None else yearly, name)
        columns |= {name: column} if yearly is None else by_years({name: column}, yearly.index.to_numpy())
        if name in ahead:
            scenario[name] = _value_ahead(name, ahead[name], column)
    return {"covariates": columns, "next_covariates": scenario or None}


def checked_targets(given: Any, choices: Sequence[str], default: Sequence[str]) -> tuple[str, ...]:
    """The field `covariates_on`, in the order of its choices."""
    named = default if given is None else listed(given)
    if not len(named):
        raise InputError(f"covariates_on is empty. List {' or '.join(choices)}, or remove the covariates.")
    for target in named:
        require_choice("entry of covariates_on", target, choices)
    return tuple(choice for choice in choices if choice in named)


def by_years(columns: Mapping[str, Any], years: Array) -> CovariateColumns:
    """Columns with one row a year, as tables by year. Rows can then be sorted, added or dropped."""
    return {
        name: column if isinstance(column, dict) else dict(zip(years.tolist(), column.tolist(), strict=True))
        for name, column in columns.items()
    }


def with_covariates_file(frame: pd.DataFrame, keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of `from_frame`, with each covariate that the table `covariates_file` has taken from there."""
    keys = dict(keys)
    table = keys.pop("covariates_file", None)
    if table is None:
        return keys
    names = keys.get("covariates")
    if not isinstance(table, pd.DataFrame) or not isinstance(names, str | list | tuple):
        raise InputError("In Python, covariates_file is a DataFrame with a row a year, and covariates lists headings.")
    years = checks.years_of(column_of(table, "time"))
    columns = {}
    for name in listed(names):
        if name in table:
            positions_of(years, years, name)  # refuses a year that is given twice
            columns[name] = dict(zip(years, table[name], strict=True))
        else:
            columns[name] = column_of(frame, "covariates", name)
    return keys | {"covariates": columns}
