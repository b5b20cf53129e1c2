"""Rows that are not data: totals, subtotals and footnotes. Each one left out is reported."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.io.columns import Column
from bayesrisk.io.layout import PLAIN_TOTAL, TOTAL

_MOST_GROUPINGS = 12


def _matching(cells: pd.DataFrame, pattern: str) -> np.ndarray:
    """Rows in which some text cell matches."""
    found = np.zeros(len(cells), dtype=bool)
    for _, column in cells.items():
        if column.dtype.kind not in "iufbM":
            found |= column.astype("string").str.fullmatch(pattern, case=False).to_numpy(dtype=bool, na_value=False)
    return found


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
    certain = suspects & (frame[keys].isna().any(axis="columns").to_numpy() | _matching(frame[labels], PLAIN_TOTAL))
    # Otherwise only the arithmetic tells a subtotal from a "Total loss", or from the Somme.
    doubtful, adds_up = suspects & ~certain, _is_sum(amounts, suspects, frame[keys])
    if not doubtful.any() or adds_up[doubtful].all():
        return suspects
    if adds_up[doubtful].mean() >= 0.5:
        raise InputError(
            f"Row {listing(cells.index[doubtful & ~adds_up].unique())} looks like a total, as other rows do, but is "
            "not the sum of the rows that it covers. Remove the totals from the table."
        )
    if (kept := doubtful & _matching(cells, PLAIN_TOTAL)).any():
        notes.append(f"Row {listing(cells.index[kept].unique())} says Total but is not a sum, so it was kept as data.")
    return certain


def _close(amounts: np.ndarray, sums: np.ndarray, tolerance: float = 1e-3) -> np.ndarray:
    """Rows whose figures all equal their sums, but for rounding."""
    return np.isclose(amounts, sums, rtol=tolerance, atol=0).all(axis=-1) & amounts.any(axis=-1)


def _sums(amounts: np.ndarray, among: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the sums of its group's rows that are `among` those to add, and how many are not zero."""
    sums = [np.bincount(groups, column * among)[groups] for column in amounts.T]
    return np.column_stack(sums), np.bincount(groups, among & amounts.any(axis=-1))[groups]


def _marks(cells: pd.DataFrame) -> Iterator[np.ndarray]:
    """Sets of rows that stand out in some column: by a gap in it, or by a word where it has codes or years."""
    for _, column in cells.items():
        odd = column.isna().to_numpy()
        if column.dtype.kind not in "iufbM":
            odd = odd | ~column.astype("string").str.contains(r"\d").to_numpy(dtype=bool, na_value=False)
        if 0 < odd.sum() <= len(odd) / 2 + 1:
            yield odd


def _marked_totals(amounts: np.ndarray, marked: np.ndarray, live: np.ndarray, keys: list[np.ndarray]) -> np.ndarray:
    """The marked rows, if nearly all are sums: of the rows above, of those below, of their key's, or of all."""
    found, of_several = np.zeros((2, len(marked)), dtype=bool)
    for groups in (np.cumsum(marked) - marked, np.cumsum(marked), np.zeros(len(marked), dtype=int), *keys):
        sums, count = _sums(amounts, live & ~marked, groups)
        found |= (equal := marked & _close(amounts, sums))
        of_several |= equal & (count > 1)
    return found & (of_several.any() and found.sum() >= 0.8 * marked.sum())


def _keyed_totals(amounts: np.ndarray, live: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, int]:
    """One row in every group that is the sum of its others, if all groups have one; and how many sum several."""
    sums, count = _sums(amounts, live, groups)
    rows = np.flatnonzero(live & (count > 1) & _close(amounts, sums - amounts))
    found = np.zeros(len(live), dtype=bool)
    found[pd.Series(rows).groupby(groups[rows]).last().to_numpy(dtype=int)] = True
    if found.sum() < len(np.unique(groups[live & (count > 1)])):
        return np.zeros(len(live), dtype=bool), 0
    return found, int(np.sum(found & (count > 2)))


def _by_arithmetic(
    cells: pd.DataFrame, frame: pd.DataFrame, keys: list[str], known: np.ndarray, warnings: list[str]
) -> np.ndarray:
    """Totals in any language. A real loss can equal a sum by chance, so it takes a mark or a pattern as well."""
    found = np.zeros(len(frame), dtype=bool)
    additive = [role for role in ("loss", "counts", "exposure") if role in frame]
    if not additive or (~known).sum() < 3:
        return found
    amounts = np.nan_to_num(frame[additive].to_numpy(dtype=float))
    if "ratio" in frame:  # a total's ratio is the weighted average
        amounts = np.column_stack([amounts, amounts[:, -1] * np.nan_to_num(frame["ratio"].to_numpy(dtype=float))])
    columns = [frame[role].dt.year if frame[role].dtype.kind == "M" else frame[role] for role in keys]
    columns += [column for _, column in cells.items() if column.head(500).nunique() <= 0.5 * min(len(column), 500)]
    groupings = [pd.factorize(column, use_na_sentinel=False)[0] for column in columns[:_MOST_GROUPINGS]]
    for marked in _marks(cells):
        found |= _marked_totals(amounts, marked & ~known & ~found, ~known & ~found, groupings)

    def doubt(rows: np.ndarray, dropped: bool) -> None:
        warnings.append(
            f"Row {listing(cells.index[rows].unique())} equals the sum of other rows, so it "
            + ("was left out as a total. If it is a loss, move it." if dropped else "may be a total. If so, remove it.")
        )

    live = np.flatnonzero(~known & ~found & amounts.any(axis=-1))
    grand = np.zeros(len(found), dtype=bool)
    for end in (live[0], live[-1]) if len(live) > 3 else ():
        rest = amounts[live].sum(axis=0) - amounts[end]
        if _close(amounts[end], rest, 1e-4):
            # With few rows, or one that dwarfs the rest, it may be chance.
            found[end] = len(live) > 5 and np.sort(amounts[live, 0])[-2] < 0.95 * amounts[end, 0]
            doubt(np.arange(len(found)) == end, found[end])
            return found
        grand[end] = _close(amounts[end], rest / 2, 1e-4)  # a grand total, if subtotals make up the other half
    for groups in groupings:
        rows, several = _keyed_totals(amounts, ~known & ~found & ~grand, groups)
        if several < 2 and grand.any():
            rows, several = _keyed_totals(amounts, ~known & ~found, groups)
        elif several >= 2:
            found |= grand
        if several >= 2:
            labelled = _share_a_label(cells, rows)
            if not labelled:
                doubt(rows, several >= 3)
            return found | (rows & (labelled or several >= 3))
    return found


def _share_a_label(cells: pd.DataFrame, rows: np.ndarray) -> bool:
    """Whether some column has the same words in these rows and in no other, or they stand apart at the end."""
    first = int(np.argmax(rows))
    if rows[first:].all() and cells.index[first] > cells.index[first - 1] + 1:
        return True
    words = (column.astype("string").fillna("").str.replace(r"\d", "", regex=True) for _, column in cells.items())
    return any(np.array_equal((column == column.iloc[first]).to_numpy(dtype=bool), rows) for column in words)


def summary_rows(
    cells: pd.DataFrame, frame: pd.DataFrame, columns: Mapping[str, Column], notes: list[str], warnings: list[str]
) -> np.ndarray:
    """Mark the totals, and closing lines of text. `frame` holds the cells as read, by role."""
    keys = [role for role, column in columns.items() if column.holds in ("time", "label")]
    labels = [role for role in keys if columns[role].holds == "label"]
    figures = [role for role, column in columns.items() if column.holds in ("amount", "number")]
    amounts = frame[figures[0]].to_numpy() if figures else np.full(len(frame), np.nan)
    totals = _by_word(cells, frame, keys, labels, amounts, notes)

    lone = (cells.notna().sum(axis="columns") == 1).to_numpy() & (cells.shape[1] > 1)
    lone &= frame[[role for role in (*figures, *keys) if role not in labels]].isna().all(axis="columns").to_numpy()
    # Words, and not a broken row.
    lone[lone] = _matching(cells[lone], r"(?s).*[^\W\d]{2}.*") & ~_matching(cells[lone], r"(?s)(\d{2}|\d[-/.]\d|#).*")
    footnotes = np.logical_and.accumulate((totals | lone)[::-1])[::-1] & ~totals

    totals = totals | _by_arithmetic(cells, frame, keys, totals | footnotes, warnings)
    body = np.flatnonzero(~totals & ~footnotes)
    if len(body) > 2 and frame[keys].iloc[body[-1]].isna().any():  # a last row without a label may still be the sum
        totals[body[-1]] = np.isclose(amounts[body[-1]], np.nansum(amounts[body[:-1]]), rtol=1e-4, atol=0)
    for rows, what in ((totals, "a total"), (footnotes, "a footnote")):
        if rows.any():
            notes.append(f"Row {listing(cells.index[rows].unique())} was left out as {what}.")
    return totals | footnotes
