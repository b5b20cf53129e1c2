"""A file's raw cells, and the limits on their number."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import pandas as pd

from bayesrisk.errors import InputError

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 60_000_000  # the most rows, with the twelve columns of exported years
UNSAVED_FORMULA = "#FORMULA"  # stands for a formula that was saved without its value


def _plain(cell: object) -> object:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="backslashreplace")
    if isinstance(cell, str):
        return cell.strip() or None
    return cell if isinstance(cell, Hashable) else str(cell)  # such as a list, from Parquet


def _trimmed(column: pd.Series) -> pd.Series:
    """Text without outer spaces, and empty cells as missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype == object:
        return pd.Series([_plain(cell) for cell in column], index=column.index, dtype=object)
    if pd.api.types.is_string_dtype(column.dtype):
        text = column.str.strip()
        return text.mask(text == "")
    return column


@dataclass(frozen=True)
class Grid:
    """Raw cells, indexed by the row number that the user sees."""

    cells: pd.DataFrame
    header: tuple[Hashable, ...] | None = None  # the columns' names, if the source keeps them apart from its cells
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    from_1904: bool = False  # the workbook counts its serial dates from 1904, not 1900
    checksum: str = ""  # the SHA-256 of the file as it was given

    def trimmed(self) -> "Grid":
        """Without outer spaces or empty rows, and with its columns numbered from zero."""
        columns = {place: _trimmed(self.cells.iloc[:, place]) for place in range(self.cells.shape[1])}
        return replace(self, cells=pd.DataFrame(columns, index=self.cells.index).dropna(how="all"))


def check_size(rows: int, columns: int) -> None:
    """Refuse a table past the limits."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The table has {rows:,} rows and {columns:,} columns; the limits are {MAX_ROWS:,} rows, {MAX_COLUMNS:,} "
            f"columns and {MAX_CELLS:,} cells. Split it, or remove unused columns."
        )
