"""Which column of a table plays which role."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.io import headings
from bayesrisk.io.calendar import read_times
from bayesrisk.io.headings import key, says
from bayesrisk.io.layout import SPREADSHEET_ERROR, lengthened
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


def _find(cells: pd.DataFrame, name: str, guessing: bool = True) -> list[str]:
    """The columns with this name: exactly, or else but for case and spacing, or else by either part of "a (b)"."""
    for same in (
        lambda c: c == name,
        lambda c: key(c) == key(name),
        lambda c: key(re.sub(r"\s*[(\[].*", "", c)) == key(name),
        lambda c: key(re.sub(r".*[(\[]", "", c)) == key(name) and not guessing,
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
    if not named and (any(_find(cells, name) for name in _COUNTED_TIMES) or time_columns(cells, by_name=True)):
        return cells  # years in the headings are then valuations, or the money of a year
    if not figures or not (result := lengthened(cells, columns[time].name or "year", figures[0], measures)):
        return cells
    notes.append(result[1])
    return result[0]


def resolve(cells: pd.DataFrame, columns: Mapping[str, Column], notes: list[str]) -> dict[str, str]:
    """The file's column for each role."""
    names: dict[str, str] = {}
    present = listing(map(repr, cells.columns), 20)
    for role, column in columns.items():
        if column.name is not None:
            if len(found := _find(cells, column.name, guessing=False)) != 1:
                problem = "There is more than one" if found else "There is no"
                raise InputError(f"{problem} column {column.name!r} for {role}. The columns are: {present}.")
            names[role] = found[0]
    unnamed = sorted((role for role in columns if role not in names), key=lambda role: columns[role].holds != "time")
    by_name = {role: [c for usual in USUAL_NAMES.get(role, (role,)) for c in _find(cells, usual)] for role in unnamed}
    for role in unnamed:
        taken = {*names.values(), *(c for other in unnamed if other != role for c in by_name[other])}
        free = cells.head(GUESS_ROWS).loc[:, ~cells.columns.isin(taken)]
        usual = [c for c in by_name[role] if c in free]
        if columns[role].holds == "time":
            fits = _time_of_loss(free, usual) or [c for name in _COUNTED_TIMES for c in _find(free, name)]
        else:
            fits = _loss(free, notes) if role == "loss" else _surest(usual, role)
            fits = fits or [str(c) for c, column in free.items() if _could_hold(str(c), column, columns[role].holds)]
        if len(fits) != 1 or list(cells.columns).count(fits[0]) > 1:
            problem = f"could be any of {listing(map(repr, fits))}" if fits else f"is not among {present}"
            raise InputError(f"The {role} column {problem}. Name it with {role} (--{role} on the command line).")
        names[role] = fits[0]
    return {role: names[role] for role in columns}


def _surest(fits: list[str], role: str) -> list[str]:
    """The columns called by the role's first usual name, if any are."""
    return [c for c in fits if key(c) == USUAL_NAMES.get(role, (role,))[0]] or fits


def _loss(free: pd.DataFrame, notes: list[str]) -> list[str]:
    """The columns whose headings say that they hold the whole loss. A paid amount is only a part."""
    amounts = [
        str(name)
        for name, column in free.items()
        if key(name) in USUAL_NAMES["loss"]
        or (
            (says(headings.LOSS, str(name)) or says(headings.UNPAID, str(name)))
            and not any(
                says(words, re.sub(r"\(.*", "", str(name))) for words in (headings.NOT_MONEY, headings.IDENTIFIER)
            )
            and (column.isna().all() or _has_amounts(str(name), column))
        )
    ]
    whole = [c for c in amounts if not says(headings.PART_OF_LOSS, c) and not says(headings.UNPAID, c)]
    if not whole:
        return []  # any column of numbers may be their total
    plain = [c for c in whole if key(re.sub(r"\s*[(\[].*", "", c)) in ("loss", "losses")]
    plain = [c for c in plain if key(c) in ("loss", "losses")] or plain
    if len(plain) == 1 and not any(says(headings.FULL_LOSS, c) for c in whole if c not in plain):
        whole = plain
    if len(whole) == 1 and (others := [c for c in amounts if c not in whole]):
        notes.append(f"The loss was taken from {whole[0]!r}, not {listing(map(repr, others))}; loss (--loss) sets it.")
    return whole


def time_columns(cells: pd.DataFrame, by_name: bool = False) -> list[str]:
    """The columns that hold years or dates; `by_name`, only those with dates or a heading that says so."""
    return [
        str(name)
        for name, column in cells.head(GUESS_ROWS).items()
        if _could_hold(str(name), column, "time")
        and (not by_name or says(headings.TIME, str(name)) or not NumberColumn(str(name), column).readable.any())
    ]


def _time_of_loss(free: pd.DataFrame, usual: list[str]) -> list[str]:
    """The columns that could say when the loss happened, rather than when it was reported, valued or paid."""
    times = list(dict.fromkeys([*usual, *time_columns(free)]))
    own = [c for c in times if not says(headings.OTHER_TIME, c)] or times
    named = [c for c in own if says(headings.TIME_OF_LOSS, c) or key(c) in USUAL_NAMES["time"][2:]]
    plain = [c for c in own if c in usual]
    fits = named or plain or own
    if len(times) < 2 or not free.columns.is_unique:
        return fits
    read = {c: _years_and_dates(c, free[c]) for c in own}
    if plain and not named:  # a bare "Date" is sure beside other dates only if they give the same years
        fits = _surest(plain, "time")
        rivals = [c for c in own if c not in plain and read[c][1] and read[fits[0]][1]]
        return fits + [c for c in rivals if not np.array_equal(read[c][0], read[fits[0]][0], equal_nan=True)]
    dated = [c for c in fits if read[c][1]]  # a date says more than its year
    if not dated and named:
        return [c for c in plain if read[c][1] and np.array_equal(read[c][0], read[named[0]][0])][:1] or fits
    return dated if named else fits


def _years_and_dates(name: str, cells: pd.Series) -> tuple[np.ndarray, bool]:
    """A column's years, and whether it holds dates."""
    try:
        times = read_times(name, cells, None, 1)
    except InputError:
        return np.full(len(cells), np.nan), True
    dated = times.dtype.kind == "M"
    return (pd.DatetimeIndex(times).year.to_numpy(dtype=float) if dated else times), dated


def _has_amounts(name: str, cells: pd.Series) -> bool:
    """Whether most cells are numbers, or were meant to be: "12 TEUR", or a spreadsheet's error."""
    cells = cells.dropna()
    meant = cells.astype("string").str.fullmatch(rf"[A-Z]{{3,4}}\s\d[\d., ']*|\d[\d., ']*\D{{1,9}}|{SPREADSHEET_ERROR}")
    return len(cells) > 0 and (NumberColumn(name, cells).readable | meant.to_numpy(dtype=bool)).mean() > 0.6


def _could_hold(name: str, cells: pd.Series, holds: str) -> bool:
    if (cells := cells.dropna()).empty:
        return False
    number = NumberColumn(name, cells)
    if holds == "time":
        try:
            times = read_times(name, cells, None, None)
        except InputError:  # ambiguous, but dates all the same
            return cells.dtype.kind not in "iuf" and not number.readable.all()
        named = says(headings.TIME, name)
        if times.dtype.kind == "M":  # any five-digit amount could pass for a serial date
            return float(np.mean(~np.isnat(times))) > 0.6 and (named or float(number.readable.mean()) < 0.5)
        likely = float(np.mean((times >= 1800) & (times <= 2100))) > 0.8 and not says(headings.LOSS, name)
        return float(np.mean(~np.isnan(times))) > 0.6 and (named or likely)
    if holds == "label":
        return float(number.readable.mean()) <= 0.6
    counting = len(cells) > 3 and (np.diff(number.point) == 1).all()
    return _has_amounts(name, cells) and not (
        counting or says(headings.IDENTIFIER, name) or re.fullmatch(r"column \d+", name)
    )
