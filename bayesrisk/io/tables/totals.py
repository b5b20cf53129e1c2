"""Rows that are not data: totals, subtotals and footnotes. Each one left out is reported."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.io.tables.columns import Column
from bayesrisk.io.tables.grid import UNSAVED_FORMULA
from bayesrisk.io.tables.layout import PLAIN_TOTAL, TOTAL
from bayesrisk.io.tables.sums import by_arithmetic, says_total


def _matching(cells: pd.DataFrame, pattern: str) -> np.ndarray:
    """Rows in which some text cell matches."""
    matches = np.zeros(len(cells), dtype=bool)
    for _, column in cells.items():
        if column.dtype.kind not in "iufbM":
            matches |= column.astype("string").str.fullmatch(pattern, case=False).to_numpy(dtype=bool, na_value=False)
    return matches


def _is_sum(amounts: np.ndarray, suspects: np.ndarray, keys: pd.DataFrame) -> np.ndarray:
    """Suspect rows that equal the sum of the other rows: all of them, those just above, or those with the same key."""
    others = pd.Series(np.where(suspects, 0, np.nan_to_num(amounts)))
    groupings = [np.zeros(len(others)), np.cumsum(suspects) - suspects, *(pd.factorize(keys[role])[0] for role in keys)]
    sums = (others.groupby(grouping).transform("sum") for grouping in groupings)
    return suspects & np.logical_or.reduce([np.isclose(amounts, total, rtol=1e-3, atol=0) for total in sums])


def _by_word(
    cells: pd.DataFrame, frame: pd.DataFrame, keys: list[str], labels: list[str], amounts: np.ndarray, notes: list[str]
) -> np.ndarray:
    suspects = _matching(cells, TOTAL)
    if not suspects.any():
        return suspects
    # A row that lacks its time or label cannot be data, and no group is called just "Total".
    keyless = frame[keys].isna().any(axis="columns").to_numpy() & ~_matching(cells, "total (loss|damage)")
    certain = suspects & (keyless | _matching(frame[labels], PLAIN_TOTAL))
    # Otherwise only the arithmetic tells a subtotal from a "Total loss", or from the Somme.
    doubtful = suspects & ~certain
    adds_up = _is_sum(amounts, suspects, frame[keys])
    if not doubtful.any() or adds_up[doubtful].all():
        return suspects
    if adds_up[doubtful].mean() >= 0.5:
        raise InputError(
            f"Row {listing(cells.index[doubtful & ~adds_up].unique())} looks like a total, as other rows do, but is "
            "not the sum of the rows that it covers. Remove the totals from the table."
        )
    kept = doubtful & _matching(cells, PLAIN_TOTAL)
    if kept.any():
        notes.append(f"Row {listing(cells.index[kept].unique())} says Total but is not a sum, so it was kept as data.")
    return certain


def _share_an_event(events: pd.Series, rows: np.ndarray, others: np.ndarray) -> bool:
    """Whether each of these rows belongs to an event that other rows belong to."""
    return bool(events[rows].isin(events[others].dropna()).all())


def _at_the_end(rows: np.ndarray) -> np.ndarray:
    """Those of the rows that run unbroken to the end of the table."""
    return np.logical_and.accumulate(rows[::-1])[::-1]


def _lines_of_text(cells: pd.DataFrame, figures: pd.DataFrame) -> np.ndarray:
    """Rows with one cell, which holds words and is not a broken row of data."""
    lone = (cells.notna().sum(axis="columns") == 1).to_numpy() & (cells.shape[1] > 1)
    lone &= figures.isna().all(axis="columns").to_numpy()
    lone[lone] = _matching(cells[lone], r"(?s).*[^\W\d]{2}.*") & ~_matching(cells[lone], r"(?s)(\d{2}|\d[-/.]\d|#).*")
    return lone


def _statistics(amounts: np.ndarray, totals: np.ndarray, closing: np.ndarray) -> np.ndarray:
    """The closing rows below a total that give such as the average or the largest. Any other may be a late claim."""
    after_total = closing & np.logical_or.accumulate(closing & totals) & ~totals
    data = amounts[~closing & ~totals & ~np.isnan(amounts)]
    if not after_total.any() or not len(data):
        return np.zeros(len(amounts), dtype=bool)
    statistics = [len(data), data.mean(), np.median(data), data.min(), data.max()]
    summarises = np.isclose(amounts[:, None], statistics, rtol=0.01, atol=0).any(axis=1)
    return after_total & (summarises | np.isnan(amounts))


def without_ragged_end(cells: pd.DataFrame, names: Mapping[str, str], notes: list[str]) -> pd.DataFrame:
    """Remove the last rows if only columns that are not read run on into them."""
    read = list(set(names.values()))
    if len(read) < 2 or cells.tail(1)[read].notna().any(axis=None):
        return cells
    empty = cells[read].isna().all(axis="columns").to_numpy()
    ragged = _at_the_end(empty)
    if ragged.all():
        return cells
    notes.append(f"Row {listing(cells.index[ragged].unique())} has nothing in the columns read, and was left out.")
    return cells[~ragged]


def summary_rows(
    cells: pd.DataFrame,
    frame: pd.DataFrame,
    columns: Mapping[str, Column],
    notes: list[str],
    warnings: list[str],
    unmarked: list[str],
) -> np.ndarray:
    """Mark the totals, and closing lines of text. `frame` holds the cells as read, by role.

    Rows that add up as totals do, but look like the others, are kept and described in `unmarked`.
    """
    keys = [role for role, column in columns.items() if column.holds in ("time", "label")]
    labels = [role for role in keys if columns[role].holds == "label"]
    figures = [role for role, column in columns.items() if column.holds in ("amount", "number")]
    amounts = frame[figures[0]].to_numpy() if figures else np.full(len(frame), np.nan)
    totals = _by_word(cells, frame, keys, labels, amounts, notes)
    text = _lines_of_text(cells, frame[[role for role in (*figures, *keys) if role not in labels]])
    footnotes = _at_the_end(totals | text) & ~totals

    needed = [role for role in keys if not columns[role].may_be_missing]
    sums = by_arithmetic(cells, frame, keys, totals | footnotes, warnings)
    marked = sums & says_total(cells, frame, needed, sums)
    if (sums & ~marked).any():
        kept = f"Row {listing(cells.index[sums & ~marked].unique())} equals the sum of other rows"
        if "event" in frame and _share_an_event(frame["event"], sums & ~marked, ~sums):
            notes.append(f"{kept}, as a half share of an event does. It is labelled like them, so it was kept.")
        else:
            unmarked.append(
                f"{kept}, but is labelled like them. If it is a total, remove it, label it Total, "
                "or choose the other rows with where. If it is a share of an event, name that column with event."
            )
    totals = totals | marked
    keyless = frame[keys].isna().any(axis="columns").to_numpy()
    body = np.flatnonzero(~totals & ~footnotes)
    if len(body) > 2 and keyless[body[-1]]:  # a last row without a label may still be the sum
        unsaved = (cells.iloc[body[-1]].astype(object) == UNSAVED_FORMULA).any()
        totals[body[-1]] = unsaved or np.isclose(amounts[body[-1]], np.nansum(amounts[body[:-1]]), rtol=1e-4, atol=0)
    footnotes |= _statistics(amounts, totals, closing=_at_the_end(totals | footnotes | keyless))
    for rows, what in ((totals, "a total"), (footnotes, "a footnote")):
        if rows.any():
            notes.append(f"Row {listing(cells.index[rows].unique())} was left out as {what}.")
    return totals | footnotes
