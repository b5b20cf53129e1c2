"""Finding covariates: among the columns of the main table, or in a table of their own with a row a year."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.experience.headings import key, stem
from bayesrisk.io.tables.table import Column, Table, read_columns

_ROLE = "covariate "


def covariate_columns(names: Sequence[str], may_be_missing: bool = False) -> dict[str, Column]:
    """The columns to read, by role."""
    return {_ROLE + name: Column("factor", name, may_be_missing) for name in names}


def read_covariates(source: Any, names: Sequence[str], time: str | None = None, **options: Any) -> Table:
    """Those of the named covariates that a table with a row a year has."""
    if not names:
        raise InputError('covariates_file needs the names of its columns, as in covariates = ["soi"].')
    years = {"time": Column("time", time)}

    def choose(headings: list[str]) -> dict[str, Column]:
        known = {key(spelling) for heading in headings for spelling in (heading, stem(heading))}
        return years | covariate_columns([name for name in names if key(name) in known] or names, may_be_missing=True)

    table = read_columns(source, years | covariate_columns(names), period_given=True, choose=choose, **options)
    again = pd.Series(checks.years_of(table["time"])).duplicated().to_numpy()
    remedy = "Give one row a year, such as the average of its months, or choose the rows with where."
    checks.refuse(again, table.frame, f"In {table.source}, a year is listed again", remedy)
    return table


def not_in(table: Table, names: Sequence[str]) -> list[str]:
    """The covariates that this table lacks."""
    return [name for name in names if _ROLE + name not in table.frame]


def _by_year(table: Table, name: str) -> dict[int, Any]:
    return dict(zip(checks.years_of(table["time"]).tolist(), table[_ROLE + name].tolist(), strict=True))


def with_covariates(keys: Mapping[str, Any], tables: Mapping[str, Table]) -> dict[str, Any]:
    """A model file's keys, with the covariates themselves in place of their names and their file."""
    main = tables["main"]
    columns = {
        name: main[_ROLE + name] if _ROLE + name in main.frame else _by_year(tables["covariates"], name)
        for name in keys.get("covariates", ())
    }
    others = {name: value for name, value in keys.items() if not name.startswith((_ROLE, "covariates_file"))}
    return others | {"covariates": columns or None}
