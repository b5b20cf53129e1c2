"""Turning a column of cells into the values that its role needs."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience.checks import STATUSES
from bayesrisk.io.tables.calendar import read_times, refuse_years_as_dates
from bayesrisk.io.tables.columns import GUESS_ROWS
from bayesrisk.io.tables.layout import SPREADSHEET_ERROR, cell_text
from bayesrisk.io.tables.numerals import NumberColumn

_YES = ("1", "true", "t", "yes", "y", "x", "wahr", "vrai", "ja", "oui")
_NO = ("0", "false", "f", "no", "n", "", "falsch", "faux", "nein", "non")
_FLAGS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0) | STATUSES


class Style(NamedTuple):
    """How a table writes its numbers and dates, as far as that is known."""

    decimal: str | None
    point_is_usual: bool
    date_order: str | None
    from_1904: bool


def _mark_elsewhere(cells: pd.DataFrame) -> str | None:
    """The decimal mark that the table's columns prove."""
    marks = set()
    for name, head in cells.head(GUESS_ROWS).items():
        column = NumberColumn(str(name), head.dropna())
        if column.readable.size and column.readable.mean() > 0.9:
            try:
                marks.add(column.own_mark())
            except InputError:
                return None
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def _numbers(cells: pd.DataFrame, name: str, style: Style) -> np.ndarray:
    column = NumberColumn(name, cells[name])
    mark_is_known = style.decimal or column.own_mark()
    elsewhere = None
    if not mark_is_known and (column.point != column.comma)[column.readable].any():
        elsewhere = _mark_elsewhere(cells)
    return column.values(style.decimal, elsewhere, style.point_is_usual)


def read_values(cells: pd.DataFrame, name: str, holds: str, style: Style, year_start: int | None = None) -> np.ndarray:
    """One column as a `Column` that `holds` this, with a gap for each cell that cannot be read so.

    Give `year_start` if only the treaty year of each date will be used.
    """
    if holds == "time":
        times = read_times(name, cells[name], style.date_order, year_start, style.from_1904)
        refuse_years_as_dates(name, times)
        return times
    if holds in ("amount", "number"):
        return _numbers(cells, name, style)
    # An empty cell has the code -1, and so takes the entry that is appended below.
    codes, distinct = pd.factorize(cells[name])
    if holds == "code":
        return np.where(codes < 0, np.nan, codes)
    texts = [unicodedata.normalize("NFC", re.sub(r'^="(.*)"$', r"\1", cell_text(cell))) for cell in distinct]
    if holds == "flag":
        flags = (_FLAGS.get(re.sub(r"[.,]0+$", "", text.casefold()), np.nan) for text in texts)
        return np.array([*flags, 0.0])[codes]
    labels = (None if re.fullmatch(SPREADSHEET_ERROR, text) else text for text in texts)
    return np.array([*labels, None], dtype=object)[codes]
