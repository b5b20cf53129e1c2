"""A file's raw cells, and the limits on their number."""

from dataclasses import dataclass, field

import pandas as pd

from bayesrisk.errors import InputError

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 60_000_000  # the most rows, with the twelve columns of exported years
UNSAVED_FORMULA = "#FORMULA"  # stands for a formula that was saved without its value


@dataclass
class Grid:
    """Raw cells, indexed by the row number that the user sees."""

    cells: pd.DataFrame
    has_header: bool = False  # the columns are already named
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    from_1904: bool = False  # the workbook counts its serial dates from 1904, not 1900
    checksum: str = ""  # the SHA-256 of the file as it was given


def check_size(rows: int, columns: int) -> None:
    """Refuse a table past the limits."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The table has {rows:,} rows and {columns:,} columns; the limits are {MAX_ROWS:,} rows, {MAX_COLUMNS:,} "
            f"columns and {MAX_CELLS:,} cells. Split it, or remove unused columns."
        )
