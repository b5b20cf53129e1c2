"""Find the table within a grid of cells: its header, and its rows of data."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience.headings import key
from bayesrisk.io.tables.calendar import is_date
from bayesrisk.io.tables.grid import Grid
from bayesrisk.io.tables.numerals import is_number

MISSING = ("na", "nan", "null", "none", "")  # as keys
SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0_]{3,}[!?]?)"
_HEADER_SEARCH = 60
_DATA_LIKE = re.compile(r"[^\w]{0,4}\d[\d\W]*([eE][+-]?\d+)?|\d{4}-\d\d-\d\d[T ].*")
_THOUSANDS = re.compile(r"\D*000\D*")  # a unit, such as EUR '000
YEAR_HEADING = re.compile(r"(.*?)[\s_.-]*(?<!\d)((?:1[6-9]|2[01])\d\d)(?:\.0)?(?!\d)[\s_.-]*(\D*)")
PLAIN_TOTAL = r"(?:(?:grand|sub)[ -]?)?totals?:?"
TOTAL = r"(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|sum|summe|somme|gesamt|i alt|合計|总计)(?: .*|:)?|.* total"


def cell_text(cell: object) -> str:
    """A cell as its user sees it: a spreadsheet's 7.0 is 7."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _is_figure(cell: str) -> bool:
    """Whether a cell reads as a number or a date."""
    return not _THOUSANDS.fullmatch(cell) and bool(_DATA_LIKE.fullmatch(cell) or is_number(cell) or is_date(cell))


def _is_data(row: list[str]) -> bool:
    figures = [cell for cell in row if cell and _is_figure(cell)]
    years = len(figures) >= 3 and len(set(figures)) == len(figures) and all(map(_is_year_heading, figures))
    return bool(figures) and not years


def _is_year_heading(cell: str) -> bool:
    return YEAR_HEADING.fullmatch(cell) is not None and not is_date(cell)


def _header_row(top: list[list[str]], expected: set[str]) -> int:
    """The position of the header: the row of names that best spans the table before the data begin."""
    sizes = [sum(map(bool, row)) for row in top]
    width = Counter(sizes[len(top) // 2 :]).most_common(1)[0][0]
    data = [_is_data(row) for row in top]
    fewest_cells = width - 1 if width > 2 else width
    wide = [i for i, size in enumerate(sizes) if size >= fewest_cells]
    # A heading may itself be a number or a date.
    names = [i for i in wide if not data[i] or (i + 1 < len(top) and _heads(top[i], top[i + 1], expected))]
    first_data = next((i for i in wide if i not in names), 0)
    if first_data >= 2 and not any(data[first_data - 2 : first_data]) and not set(names) & set(range(first_data)):
        names = [first_data - 1]  # each of two header rows is half empty
    if not names:
        raise InputError("There is no header row above the data. Add one that names the columns, such as date,loss.")
    rows_of_data = (
        i for i in range(names[0] + 1, len(top)) if data[i] and i not in names and sizes[i] >= min(width, 2)
    )
    end = next(rows_of_data, len(top))
    if not any(_known(top[i], expected) for i in names if i < end):  # those were titles, such as Cedant,Acme
        end = next((i + 1 for i in names if _known(top[i], expected) > 1), end)
    return max((i for i in names if i < end), key=lambda i: (_known(top[i], expected), not data[i], sizes[i], -i))


def _known(row: list[str], expected: set[str]) -> int:
    return sum(key(cell) in expected for cell in row)


def _heads(row: list[str], below: list[str], expected: set[str]) -> bool:
    """Whether a row with a figure in it is the header all the same: it has words where the next has figures."""
    words = [
        cell for cell, under in zip(row, below, strict=True) if cell and not _is_figure(cell) and _is_figure(under)
    ]
    return bool(_known(words, expected)) or sum(key(word) not in MISSING for word in words) >= 2


def _header(top: list[list[str]], expected: set[str]) -> tuple[int, int, list[str]]:
    """The header's first and last position, and its names. Two rows become names like "Gross (Incurred)"."""
    first = last = _header_row(top, expected)
    below = top[first + 1 : first + 3]
    if len(below) == 2 and _is_subheading(below[0]) and _is_data(below[1]):
        last += 1
    elif first and _completes(top[first - 1], top[first], top[first + 1 :]):
        first -= 1
    if first == last:
        return first, last, top[first]
    names = []
    span = ""
    for upper, lower in zip(top[first], top[last], strict=True):
        span = upper or span  # a merged cell has its text in its first column
        names.append(f"{span} ({lower})" if span and lower else upper or lower)
    return first, last, names


def _completes(above: list[str], header: list[str], below: list[list[str]]) -> bool:
    """Whether the row above is a part of the header: it names a column that has no name, or the names repeat."""
    is_title = bool(above[0]) and not any(above[1:])
    if is_title or _is_data(above):
        return False
    used = [any(cells) for cells in zip(*below, strict=True)]
    fills_a_gap = any(over and filled and not name for over, name, filled in zip(above, header, used, strict=False))
    names = [name for name in header if name]
    return fills_a_gap or len(set(names)) < len(names)


def _is_subheading(row: list[str]) -> bool:
    def is_word(cell: str) -> bool:
        spoilt = key(cell) in MISSING[:-1] or re.fullmatch(SPREADSHEET_ERROR, cell)
        return not spoilt and (not re.search(r"\d", cell) or _THOUSANDS.fullmatch(cell) is not None)

    return all(map(is_word, row))


def find_table(grid: Grid, expected: set[str]) -> tuple[pd.DataFrame, list[str]]:
    """The data under their header, and notes on every row that was left out. `expected` holds likely column keys."""
    cells = grid.cells
    notes = list(grid.notes)
    if cells.empty:
        raise InputError("There are no rows of data. The table needs a header row and a row for each loss.")
    if grid.header is not None:
        names = [cell_text(name).strip() for name in grid.header]
    else:
        top = [_texts(row) for row in cells.head(_HEADER_SEARCH).itertuples(index=False)]
        first, last, names = _header(top, expected)
        if last:
            notes.append(_header_note(cells.index, first, last))
        headers = cells.iloc[first : last + 1]
        cells = _without_closing_notes(cells.iloc[last + 1 :], notes)
        cells = _without_strays(cells, headers, grid.separator, notes)
    kept = [i for i, name in enumerate(names) if name or cells[i].notna().any()]
    if cells.empty:
        raise InputError("There are no rows of data under the header.")
    return cells[kept].set_axis([names[i] or f"column {i + 1}" for i in kept], axis="columns"), notes


def _header_note(numbers: pd.Index, first: int, last: int) -> str:
    rows = f"Rows {numbers[first]} and {numbers[last]} are" if first < last else f"Row {numbers[last]} is"
    return f"{rows} the header; the rows above were taken as titles." if first else f"{rows} the header."


def _texts(row: tuple[object, ...]) -> list[str]:
    return ["" if pd.isna(cell) else cell_text(cell) for cell in row]


def _without_closing_notes(cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Remove lines of prose that an empty row sets off from the end of the table."""
    tail = cells.tail(_HEADER_SEARCH)
    start = None
    for position in range(len(tail) - 1, 0, -1):
        row = [cell for cell in _texts(tuple(tail.iloc[position])) if cell]
        if any(map(_is_figure, row)) or re.match(r"\d{3}|\d+[-/.]\d|#", row[0]) or not re.search(r"[^\W\d]{2}", row[0]):
            break
        if tail.index[position] > tail.index[position - 1] + 1 or row[0].endswith(":"):
            start = position
    if start is None:
        return cells
    notes.append(f"Row {listing(tail.index[start:])} was left out as a footnote.")
    return cells.iloc[: start - len(tail)]


def _without_strays(
    cells: pd.DataFrame, headers: pd.DataFrame, separator: str | None, notes: list[str]
) -> pd.DataFrame:
    """Remove repeated headers, and refuse rows that run past the header."""
    last = np.flatnonzero(headers.notna().any())[-1]
    overflow = cells.iloc[:, last + 1 :].notna().any(axis="columns")
    if separator and overflow.any():
        raise InputError(
            f"Row {listing(cells.index[overflow])} has more fields than the header. Put quotation marks round any "
            f"value that contains {separator!r}, or set separator."
        )
    repeats = np.zeros(len(cells), dtype=bool)
    for _, header in headers.iterrows():
        same = [(cells[i] == name).to_numpy(dtype=bool, na_value=False) for i, name in header.dropna().items()]
        repeats |= np.logical_and.reduce(same)
    if repeats.any():
        notes.append(f"Row {listing(cells.index[repeats])} repeats the header and was left out.")
    return cells[~repeats]
