"""Matching a table's columns to the roles that a model needs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience.headings import key, says, stem
from bayesrisk.io.tables import headings
from bayesrisk.io.tables.calendar import read_times
from bayesrisk.io.tables.layout import SPREADSHEET_ERROR
from bayesrisk.io.tables.numerals import NumberColumn
from bayesrisk.io.tables.wide import lengthened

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
    - `label`: text, kept as written; `flag`: yes or no; `code`: an identifier, kept only as a number for each.
    - `factor`: a `number` if most of its cells are, and otherwise a `label`.
    """

    holds: Literal["amount", "number", "time", "label", "flag", "code", "factor"]
    name: str | None = None
    may_be_missing: bool = False


def _find(cells: pd.DataFrame, name: str, guessing: bool = True) -> list[str]:
    """The columns with this name: exactly, or else but for case and spacing, or else by either part of "a (b)"."""
    matches = [column for column in cells.columns if column == name]
    matches = matches or [column for column in cells.columns if key(column) == key(name)]
    matches = matches or [column for column in cells.columns if key(stem(column)) == key(name)]
    if matches or guessing:
        return matches
    return [column for column in cells.columns if key(re.sub(r".*[(\[]", "", column)) == key(name)]


def named_column(cells: pd.DataFrame, name: str, role: str) -> str:
    """The one column that a setting names."""
    matches = _find(cells, name, guessing=False)
    if len(matches) != 1:
        problem = "There is more than one" if matches else "There is no"
        present = listing(map(repr, cells.columns), 20)
        raise InputError(f"{problem} column {name!r} for {role}. The columns are: {present}.")
    return matches[0]


def long_form(cells: pd.DataFrame, columns: Mapping[str, Column], notes: list[str]) -> pd.DataFrame:
    """The table with one row a year, if it has one column a year instead."""
    time = next((role for role, column in columns.items() if column.holds == "time"), None)
    named = columns[time].name if time else None
    if time is None or any(_find(cells, name) for name in ([named] if named else USUAL_NAMES["time"])):
        return cells
    figures = [
        column.name or role
        for role, column in columns.items()
        if column.holds in ("amount", "number") and not _find(cells, column.name or role)
    ]
    measures = [*figures, *(usual for role in columns for usual in USUAL_NAMES.get(role, ()))]
    if not named and (any(_find(cells, name) for name in _COUNTED_TIMES) or time_columns(cells, by_name=True)):
        return cells  # years in the headings are then valuations, or the money of a year
    return lengthened(cells, named or "year", figures[0], measures, notes) if figures else cells


def resolve(cells: pd.DataFrame, columns: Mapping[str, Column], notes: list[str]) -> dict[str, str]:
    """The file's column for each role."""
    names: dict[str, str] = {}
    present = listing(map(repr, cells.columns), 20)
    for role, column in columns.items():
        if column.name is not None:
            names[role] = named_column(cells, column.name, role)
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


def settled(column: Column, name: str, cells: pd.Series) -> Column:
    """The column, with a `factor` taken for what its cells hold."""
    if column.holds != "factor":
        return column
    return replace(column, holds="label" if _could_hold(name, cells, "label") else "number")


def _surest(fits: list[str], role: str) -> list[str]:
    """The columns called by the role's first usual name, if any are."""
    return [c for c in fits if key(c) == USUAL_NAMES.get(role, (role,))[0]] or fits


def _loss(free: pd.DataFrame, notes: list[str]) -> list[str]:
    """The column that surely holds the whole loss, or those that might. A paid amount is only a part."""

    def is_part(name: str) -> bool:  # "Incurred (paid + reserve)" is whole, and "Loss (paid)" is not
        words = stem(name) if says(headings.FULL_LOSS, stem(name)) else name
        return (says(headings.PART_OF_LOSS, words) or says(headings.UNPAID, words)) and "incl" not in key(words)

    def could_be_loss(name: str, cells: pd.Series) -> bool:
        if key(name) in USUAL_NAMES["loss"]:
            return True
        if says(headings.NOT_A_LOSS, stem(name)) or says(headings.IDENTIFIER, stem(name)):
            return False
        return _could_hold(name, cells, "amount") or (cells.isna().all() and says(headings.LOSS, name))

    amounts = [name for name, cells in free.items() if could_be_loss(name, cells)]
    whole = [name for name in amounts if not is_part(name)]
    worded = [name for name in whole if says(headings.LOSS, name)]
    full = [name for name in worded if says(headings.FULL_LOSS, name)]
    plain = [name for name in whole if key(name) in ("loss", "losses")]
    plain = plain or [name for name in whole if key(stem(name)) in ("loss", "losses")]
    rivals = [name for name in worded if name not in plain and (name in full or says(headings.RESTATED_LOSS, name))]
    if len(plain) == 1 and not rivals:
        sure = plain
    elif len(worded) == 1 and (full or key(stem(worded[0])) in USUAL_NAMES["loss"]):
        sure = worded
    else:
        return worded if len(worded) > 1 else []  # or else any column of amounts may be the loss
    others = [name for name in amounts if name not in sure and (says(headings.LOSS, name) or is_part(name))]
    if others:
        notes.append(f"The loss was taken from {sure[0]!r}, not {listing(map(repr, others))}; loss (--loss) sets it.")
    return sure


def time_columns(cells: pd.DataFrame, by_name: bool = False) -> list[str]:
    """The columns that hold years or dates; `by_name`, only those with dates or a heading that says so."""
    return [
        str(name)
        for name, column in cells.head(GUESS_ROWS).items()
        if _could_hold(str(name), column, "time")
        and (not by_name or says(headings.TIME, str(name)) or not NumberColumn(str(name), column).readable.any())
    ]


def _time_of_loss(free: pd.DataFrame, usual: list[str]) -> list[str]:
    """The column that surely says when the loss happened, or those that might."""
    times = list(dict.fromkeys([*usual, *time_columns(free)]))
    if len(times) < 2 or not free.columns.is_unique:
        return times
    years, dated = {}, {}
    for name in times:
        years[name], dated[name] = _years_and_dates(name, free[name])
    real = [c for c in times if dated[c] or c in usual or (years[c] >= 1800).mean() > 0.6] or times  # not a clock
    of_loss = [c for c in real if not says(headings.OTHER_TIME, c)] or real
    pool = [c for c in of_loss if headings.TIME_OF_LOSS.fullmatch(key(c))] or of_loss
    if any(key(c) == "date" for c in pool):  # a plain "Year" beside it may be the treaty's
        pool = [c for c in pool if key(c) != "year"]

    def agrees(name: str) -> bool:
        gaps = np.abs(years[name] - years[pool[0]])
        return name == pool[0] or (np.isfinite(gaps).any() and not (gaps > 0).any())

    if not all(map(agrees, pool)):
        return pool
    # They give the same years, so take the surest of them; a date says more than its year.
    same = [*pool, *(c for c in usual if c in of_loss and agrees(c))]

    def sureness(name: str) -> tuple[bool, bool]:
        plainly_headed = name in usual or headings.TIME_OF_LOSS.fullmatch(key(name)) is not None
        return dated[name] and plainly_headed, name in usual

    return [max(same, key=sureness)]


def _years_and_dates(name: str, cells: pd.Series) -> tuple[np.ndarray, bool]:
    """A column's years, and whether it holds dates."""
    try:
        times = read_times(name, cells, None, 1)
    except InputError:
        return np.full(len(cells), np.nan), True
    dated = times.dtype.kind == "M"
    return (pd.DatetimeIndex(times).year.to_numpy(dtype=float) if dated else times), dated


def _has_amounts(column: NumberColumn) -> bool:
    """Whether most cells are numbers, or were meant to be: "12 TEUR", or a spreadsheet's error."""
    texts = column.cells.astype("string")
    meant = texts.str.fullmatch(rf"[A-Z]{{3,4}}\s\d[\d., ']*|\d[\d., ']*\D{{1,9}}|{SPREADSHEET_ERROR}")
    return (column.readable | meant.to_numpy(dtype=bool)).mean() > 0.6


def _could_be_times(name: str, cells: pd.Series, number: NumberColumn) -> bool:
    try:
        times = read_times(name, cells, None, None)
    except InputError:  # ambiguous, but dates all the same
        return cells.dtype.kind not in "iuf" and not number.readable.all()
    named = says(headings.TIME, name)
    if times.dtype.kind == "M":  # any five-digit amount could pass for a serial date
        return float(np.mean(~np.isnat(times))) > 0.6 and (named or float(number.readable.mean()) < 0.5)
    if (times >= 10_000).any():  # simulated years, or else amounts such as "Prior year incurred"
        return headings.SIMULATED_YEAR.fullmatch(key(name)) is not None
    like_years = float(np.mean((times >= 1800) & (times <= 2100))) > 0.8 and not says(headings.LOSS, name)
    return float(np.mean(~np.isnan(times))) > 0.6 and (named or like_years)


def _could_hold(name: str, cells: pd.Series, holds: str) -> bool:
    cells = cells.dropna()
    if cells.empty:
        return False
    number = NumberColumn(name, cells)
    if holds == "time":
        return _could_be_times(name, cells, number)
    if holds == "label":
        return float(number.readable.mean()) <= 0.6
    counts_rows = len(cells) > 3 and (np.diff(number.point) == 1).all()
    is_unheaded = re.fullmatch(r"column \d+", name) is not None
    return _has_amounts(number) and not (counts_rows or is_unheaded or says(headings.IDENTIFIER, name))
