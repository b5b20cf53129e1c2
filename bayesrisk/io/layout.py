"""Find the table within a grid of cells: its header, its rows of data, and years laid out as columns."""

import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.io.sources import Grid

_HEADER_SEARCH = 60
_DATA_LIKE = re.compile(r"[^\w]{0,4}\d[\d\W]*([eE][+-]?\d+)?|\d{4}-\d\d-\d\d[T ].*")
_YEAR = re.compile(r"(.*?)[\s_.-]*(?<!\d)((?:1[6-9]|2[01])\d\d)(?:\.0)?(?!\d)[\s_.-]*(\D*)")
PLAIN_TOTAL = r"(?:(?:grand|sub)[ -]?)?totals?:?"
TOTAL = r"(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|sum|summe|somme|gesamt|i alt|合計|总计)(?: .*|:)?|.* total"


def key(name: object) -> str:
    """A column name without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold().replace("#", "no"))


def _trimmed(column: pd.Series) -> pd.Series:
    """Text without outer spaces, and empty cells as missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype == object:
        cells = [(cell.strip() or None) if isinstance(cell, str) else cell for cell in column]
        return pd.Series(cells, index=column.index, dtype=object)
    if pd.api.types.is_string_dtype(column.dtype):
        text = column.str.strip()
        return text.mask(text == "")
    return column


def cell_text(cell: object) -> str:
    """A cell as its user sees it: a spreadsheet's 7.0 is 7."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _header_row(cells: pd.DataFrame, expected: set[str]) -> int:
    """The position of the header: the last row of names that spans the table before the data begin."""
    top = [
        [cell_text(cell) for cell in row if not pd.isna(cell)]
        for row in cells.head(_HEADER_SEARCH).itertuples(index=False)
    ]
    width = Counter(len(row) for row in top[len(top) // 2 :]).most_common(1)[0][0]

    def is_data(row: list[str]) -> bool:
        figures = [cell for cell in row if _DATA_LIKE.fullmatch(cell)]
        years = (
            len(figures) >= 3 and len(set(figures)) == len(figures) and all(_YEAR.fullmatch(cell) for cell in figures)
        )
        return bool(figures) and not years

    names = [i for i, row in enumerate(top) if not is_data(row) and len(row) >= width - (width > 2)]
    data = [i for i, row in enumerate(top) if is_data(row) and len(row) >= min(width, 2) and names and i > names[0]]
    before = [i for i in names if i < min(data, default=len(top))]
    if not before:
        raise InputError("There is no header row above the data. Add one that names the columns, such as date,loss.")
    return max(before, key=lambda i: (sum(key(cell) in expected for cell in top[i]), len(top[i]), -i))


def find_table(grid: Grid, expected: set[str]) -> tuple[pd.DataFrame, list[str]]:
    """The data under their header, and notes on every row that was left out. `expected` holds likely column keys."""
    raw, notes = grid.cells, list(grid.notes)
    cells = pd.DataFrame({i: _trimmed(raw.iloc[:, i]) for i in range(raw.shape[1])}, index=raw.index).dropna(how="all")
    if cells.empty:
        raise InputError("There are no rows of data. The table needs a header row and a row for each loss.")
    if grid.has_header:
        names = [cell_text(name).strip() for name in raw.columns]
    else:
        at = _header_row(cells, expected)
        if at:
            notes.append(f"Row {cells.index[at]} is the header; the rows above it were taken as titles.")
        header, cells = cells.iloc[at], cells.iloc[at + 1 :]
        names = ["" if pd.isna(cell) else cell_text(cell) for cell in header]
        cells = _without_strays(cells, header, grid.separator, notes)
    kept = [i for i, name in enumerate(names) if name or cells[i].notna().any()]
    if cells.empty:
        raise InputError("There are no rows of data under the header.")
    return cells[kept].set_axis([names[i] or f"column {i + 1}" for i in kept], axis="columns"), notes


def _without_strays(cells: pd.DataFrame, header: pd.Series, separator: str | None, notes: list[str]) -> pd.DataFrame:
    """Remove repeated headers, and refuse rows that run past the header."""
    named = np.flatnonzero(header.notna())
    if separator and (overflow := cells.iloc[:, named[-1] + 1 :].notna().any(axis="columns")).any():
        raise InputError(
            f"Row {listing(cells.index[overflow])} has more fields than the header. Put quotation marks round any "
            f"value that contains {separator!r}, or set separator."
        )
    repeats = np.logical_and.reduce([(cells[i] == header[i]).to_numpy(dtype=bool, na_value=False) for i in named])
    if repeats.any():
        notes.append(f"Row {listing(cells.index[repeats])} repeats the header and was left out.")
    return cells[~repeats]


def lengthened(cells: pd.DataFrame, time: str, value: str, measures: list[str]) -> tuple[pd.DataFrame, str] | None:
    """Turn one column a year into one row a year; None if the table is not laid out that way.

    Several quantities may share the table, as headers like "liability 2001" or as rows labelled with
    the names in `measures`. An empty cell is a year that was not observed.
    """
    matches = {i: match for i, name in enumerate(cells.columns) if (match := _YEAR.fullmatch(name))}
    if len({match[2] for match in matches.values()}) < 3:
        return None
    labels = cells.iloc[
        :,
        [i for i, name in enumerate(cells.columns) if i not in matches and not re.fullmatch(TOTAL, name, re.I)],
    ]
    stubs = {i: (match[1] + match[3]).strip() for i, match in matches.items()}
    wanted = {key(name) for name in measures}
    kind = next((name for name, column in labels.items() if len(wanted & set(column.map(key))) > 1), None)
    ids = [name for name in labels.columns if name != kind]
    several = len({key(stub) for stub in stubs.values()}) > 1
    parts = [
        labels[ids].assign(
            **{
                time: match[2],
                "\0": stubs[i] if several else labels[kind] if kind else value,
                "\1": cells.iloc[:, i].astype(object),
            }
        )
        for i, match in matches.items()
    ]
    long = pd.concat(parts).dropna(subset="\1").sort_index(kind="stable")
    note = (
        f"The table has one column a year ({min(m[2] for m in matches.values())} to "
        f"{max(m[2] for m in matches.values())})."
    )
    if empty := len(cells) * len(matches) - len(long):
        note += f" {empty:,} empty cells were taken as years not observed."
    if not several and kind is None:
        return long.drop(columns="\0").rename(columns={"\1": value}), note
    if (twice := long.duplicated([*ids, time, "\0"])).any():
        raise InputError(
            f"Row {listing(long.index[twice].unique())} repeats an earlier row's labels. Remove one of them."
        )
    rows = long.rename_axis("\2").reset_index().groupby([*ids, time], dropna=False, sort=False)["\2"].min()
    table = long.pivot(index=[*ids, time], columns="\0", values="\1").reindex(rows.index).reset_index()
    return table.rename_axis(columns=None).set_axis(rows.to_numpy()), note
