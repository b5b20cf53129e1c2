"""Cleaning rows: filling labels down, joining spellings, and refusing or dropping invalid cells."""

import re
import unicodedata
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience.headings import key, says
from bayesrisk.io.tables import headings
from bayesrisk.io.tables.columns import Column, time_columns
from bayesrisk.io.tables.grid import UNSAVED_FORMULA
from bayesrisk.io.tables.layout import MISSING, cell_text

_WANTED = {"time": "a year or a date", "label": "a label", "flag": "yes or no"}


def joined_spellings(name: str, labels: pd.Series, notes: list[str], warnings: list[str]) -> pd.Series:
    """Give names that differ only in spacing or letter case their commonest spelling. Codes keep their case."""
    counts = labels.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    usual: dict[str, str] = {}
    renamed: dict[str, str] = {}
    cases: dict[str, set[str]] = {}
    for text in counts.index:
        bare = re.sub(r"[\s\u200b-\u200d\u2060]+", "", text)
        is_code = re.search(r"\d", bare) is not None
        first = usual.setdefault(bare if is_code else bare.casefold(), text)
        if first != text:
            renamed[text] = first
        plain = re.sub("[\u0300-\u036f]|[.,;:]+$", "", unicodedata.normalize("NFKD", bare).casefold())
        cases.setdefault(plain, set()).add(first)
    if renamed:
        pairs = listing((f"{old!r} as {new!r}" for old, new in renamed.items()), 4)
        notes.append(f"In column {name!r}, names that differ only in spacing or letter case were joined: {pairs}.")
    apart = [" and ".join(map(repr, sorted(texts))) for texts in cases.values() if len(texts) > 1]
    if apart:
        warnings.append(
            f"In column {name!r}, {listing(apart, 4)} differ only in letter case or accents, or in width or a final "
            "stop, and are kept apart. If they are the same, spell them alike."
        )
    return labels.map(lambda text: renamed.get(text, text)).astype(labels.dtype) if renamed else labels


def filled_down(name: str, values: pd.Series, raw: pd.Series, notes: list[str]) -> pd.Series:
    """Repeat a year or label that stands once above its rows, as in a pivot table or a merged cell."""
    blank = raw.isna().to_numpy()
    if values.dtype.kind == "M" or blank.sum() < max(2, len(raw) / 4) or blank[0]:
        return values
    given = values[~blank]
    in_order = values.dtype.kind != "f" or given.is_monotonic_increasing or given.is_monotonic_decreasing
    if len(given) < 2 or given.isna().any() or not given.is_unique or not in_order:
        return values
    notes.append(f"Column {name!r} has each value once, so it was carried down to the {blank.sum():,} empty cells.")
    return values.ffill()


def usable_rows(
    cells: pd.DataFrame,
    frame: pd.DataFrame,
    columns: Mapping[str, Column],
    names: Mapping[str, str],
    drop: bool,
    notes: list[str],
) -> np.ndarray:
    """Refuse unusable cells by row, or mark their rows to be dropped if that was asked for."""
    invalid = np.zeros(len(frame), dtype=bool)
    for role, column in columns.items():
        raw = cells[names[role]]
        for fault, rows in faults(raw, frame[role], column):
            first = raw[rows].iloc[0]
            others = " and others" if rows.sum() > 1 else ""
            shown = "" if pd.isna(first) else f" ({cell_text(first)[:40]!r}{others})"
            where = f"in row{'s' if rows.sum() > 1 else ''} {listing(raw.index[rows].unique())}"
            if (raw[rows].astype(object) == UNSAVED_FORMULA).any():
                raise InputError(
                    f"Column {names[role]!r} has formulas with no saved values {where}. Open the workbook in a "
                    "spreadsheet program and save it again."
                )
            if not drop:
                remedy = _remedy(cells, frame, columns, names, role, rows)
                raise InputError(f"Column {names[role]!r} {fault} {where}{shown}. {remedy}")
            notes.append(f"Column {names[role]!r} {fault} {where}{shown}: dropped.")
            invalid |= rows
    return ~invalid


def _blank(raw: pd.Series) -> np.ndarray:
    return np.array([pd.isna(cell) or key(cell) in MISSING for cell in raw], dtype=bool)


def faults(raw: pd.Series, values: pd.Series, column: Column) -> Iterator[tuple[str, np.ndarray]]:
    """Each way in which cells cannot be used, with its rows."""
    unread = values.isna().to_numpy()
    blank = np.zeros(len(raw), dtype=bool)
    blank[unread] = _blank(raw[unread])
    if blank.any() and not column.may_be_missing:
        yield "is missing", blank
    if (unread & ~blank).any():
        yield f"is not {_WANTED.get(column.holds, 'a number')}", unread & ~blank
    if column.holds == "amount" and (values < 0).any():
        yield "is negative", (values < 0).to_numpy()


def _remedy(
    cells: pd.DataFrame,
    frame: pd.DataFrame,
    columns: Mapping[str, Column],
    names: Mapping[str, str],
    role: str,
    rows: np.ndarray,
) -> str:
    if role == "time":
        for other in time_columns(cells.loc[:, ~cells.columns.duplicated(keep=False)], by_name=True):
            if other != names[role] and cells[other].notna().all() and not says(headings.OTHER_TIME, other):
                return f'Correct the file, or use column {other!r}, which is whole: --time "{other}".'
    # Leaving a row out is safe advice only if it holds no loss, readable or not.
    amount = next((role for role, column in columns.items() if column.holds in ("amount", "number")), role)
    raw = cells[names[amount]][rows]
    nothing = (frame[amount][rows] <= 0).to_numpy() if columns[amount].holds == "amount" else False
    is_error = raw.astype("string").str.startswith("#").to_numpy(dtype=bool, na_value=False)  # such as #N/A
    if (nothing | (_blank(raw) & ~is_error)).all():
        return "Correct the file, or set drop_invalid (--drop-invalid) to leave such rows out."
    return "Correct those cells."
