"""Which column of a table plays which role."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.io.calendar import read_times
from bayesrisk.io.layout import key, lengthened
from bayesrisk.io.numerals import NumberColumn

# Names that settle a role. "Claims" is not among them, because it is as often a count.
USUAL_NAMES = {
    "loss": ("loss", "losses", "amount", "claimamount", "lossamount", "cost", "damage", "indemnity", "incurred"),
    "time": ("date", "year", "lossdate", "dateofloss"),
    "group": ("group", "region", "state", "province", "county", "class"),
    "exposure": ("exposure", "liability", "weight", "payroll"),
    "counts": ("counts", "count", "number", "events"),
}
_COUNTED_TIMES = ("quarter", "period", "season")  # the time only if no column holds years or dates
GUESS_ROWS = 500


@dataclass(frozen=True)
class Column:
    """A column that a model needs. Without a name it is guessed, but only where just one fits.

    - `amount`: a number that is zero or more; `number`: any number. `may_be_missing` keeps gaps as NaN.
    - `time`: whole years or period numbers, or dates.
    - `label`: text, kept as written; `flag`: yes or no.
    """

    holds: Literal["amount", "number", "time", "label", "flag"]
    name: str | None = None
    may_be_missing: bool = False


def _find(cells: pd.DataFrame, name: str) -> list[str]:
    """The columns with this name: exactly, or else but for case and spacing, or else but for a unit in brackets."""
    for same in (
        lambda c: c == name,
        lambda c: key(c) == key(name),
        lambda c: key(re.sub(r"\s*[(\[].*", "", c)) == key(name),
    ):
        if found := [column for column in cells.columns if same(column)]:
            return found
    return []


def long_form(cells: pd.DataFrame, columns: Mapping[str, Column], notes: list[str]) -> pd.DataFrame:
    """The table with one row a year, if it has one column a year instead."""
    time = next((role for role, column in columns.items() if column.holds == "time"), None)
    named = columns[time].name if time else None
    if time is None or any(_find(cells, name) for name in ([named] if named else USUAL_NAMES["time"])):
        return cells
    figures = [
        c.name or role
        for role, c in columns.items()
        if c.holds in ("amount", "number") and not _find(cells, c.name or role)
    ]
    measures = [*figures, *(usual for role in columns for usual in USUAL_NAMES.get(role, ()))]
    if any(_find(cells, name) for name in _COUNTED_TIMES) and not named:
        return cells
    if not figures or not (result := lengthened(cells, columns[time].name or "year", figures[0], measures)):
        return cells
    notes.append(result[1])
    return result[0]


def resolve(cells: pd.DataFrame, columns: Mapping[str, Column]) -> dict[str, str]:
    """The file's column for each role."""
    names: dict[str, str] = {}
    present = listing(map(repr, cells.columns), 20)
    for role, column in columns.items():
        if column.name is not None:
            if len(found := _find(cells, column.name)) != 1:
                problem = "There is more than one" if found else "There is no"
                raise InputError(f"{problem} column {column.name!r} for {role}. The columns are: {present}.")
            names[role] = found[0]
    unnamed = sorted((role for role in columns if role not in names), key=lambda role: columns[role].holds != "time")
    by_name = {role: [c for usual in USUAL_NAMES.get(role, (role,)) for c in _find(cells, usual)] for role in unnamed}
    for role in unnamed:
        taken = {*names.values(), *(c for other in unnamed if other != role for c in by_name[other])}
        free = [c for c in cells.columns if c not in taken]
        fits = [c for c in by_name[role] if c in free]
        if len(fits) > 1:  # "loss" is surer than "amount", and a date says more than a year
            fits = [c for c in fits if key(c) == USUAL_NAMES.get(role, (role,))[0]] or fits
        fits = fits or [
            c for c in free if free.count(c) > 1 or _could_hold(c, cells[c].head(GUESS_ROWS), columns[role].holds)
        ]
        if not fits and columns[role].holds == "time":
            fits = [c for usual in _COUNTED_TIMES for c in _find(cells, usual) if c in free]
        if len(fits) != 1:
            problem = f"could be any of {listing(map(repr, fits))}" if fits else f"is not among {present}"
            raise InputError(f"The {role} column {problem}. Name it with {role} (--{role} on the command line).")
        names[role] = fits[0]
    return {role: names[role] for role in columns}


def _could_hold(name: str, cells: pd.Series, holds: str) -> bool:
    if (cells := cells.dropna()).empty:
        return False
    if holds == "time":
        try:
            times = read_times(name, cells, None, None)
        except InputError:  # ambiguous, but dates all the same
            return cells.dtype.kind not in "iuf" and not NumberColumn(name, cells).readable.all()
        named = bool(re.search("date|year|time|datum|jahr|ann[eé]e", name, re.I))
        if times.dtype.kind == "M":  # any five-digit amount could pass for a serial date
            return float(np.mean(~np.isnat(times))) > 0.6 and (
                named or float(NumberColumn(name, cells).readable.mean()) < 0.5
            )
        return float(np.mean(~np.isnan(times))) > 0.6 and (
            named or bool(((times >= 1800) & (times <= 2100)).mean() > 0.8)
        )
    numeric = float(NumberColumn(name, cells).readable.mean()) > 0.6
    return (
        not numeric
        if holds == "label"
        else numeric and not re.fullmatch(r"column \d+|.*[#№].*|(.*[\W_])?(id|no|nr|number|ref|index)\W*", name, re.I)
    )
