"""One reader for every model: from a user's table to checked, typed columns."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.io.calendar import DATE_ORDERS, read_times
from bayesrisk.io.columns import GUESS_ROWS, USUAL_NAMES, Column, long_form, resolve
from bayesrisk.io.layout import cell_text, find_table, key
from bayesrisk.io.numerals import NumberColumn
from bayesrisk.io.sources import open_grid
from bayesrisk.io.totals import summary_rows

__all__ = ["Column", "Table", "read_columns", "read_table"]

_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y", "x", "wahr", "vrai", "ja", "oui"), 1.0)
_FLAGS |= dict.fromkeys(("0", "false", "f", "no", "n", "", "falsch", "faux", "nein", "non"), 0.0)
_MISSING = ("na", "nan", "null", "none", "")


@dataclass(frozen=True)
class Table:
    """Typed columns named by their role and indexed by the file's row numbers, with what was read."""

    frame: pd.DataFrame
    source: str
    columns: Mapping[str, str]
    notes: tuple[str, ...] = ()

    def __getitem__(self, role: str) -> pd.Series:
        return self.frame[role]

    def get(self, role: str, default: Any = None) -> Any:
        """A column, if it was asked for."""
        return self.frame.get(role, default)

    @property
    def period(self) -> tuple[str, str] | None:
        """The first and last time."""
        times = self.get("time")
        return None if times is None else (str(times.min())[:10], str(times.max())[:10])

    @property
    def total(self) -> float | None:
        """The sum of the losses, or of the counts."""
        amounts = self.get("loss", self.get("counts"))
        return None if amounts is None else float(amounts.sum())

    def __str__(self) -> str:
        parts = [", ".join(f"{role} from {name!r}" for role, name in self.columns.items())]
        if self.period:
            parts.append(" to ".join(self.period))
        if self.total is not None:
            parts.append(f"total {self.total:,.12g}" if self.total >= 1e7 else f"total {self.total:,.7g}")
        return " ".join([f"Read {len(self.frame):,} rows of {self.source}: {'; '.join(parts)}.", *self.notes])

    __repr__ = __str__


def read_columns(
    source: Any,
    columns: Mapping[str, Column],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    drop_invalid: bool = False,
    year_start: int | None = None,
) -> Table:
    """Read the columns, by role, from a file or a pandas or xarray object. See `read_table` for the options.

    Give `year_start` if only the treaty year of each date will be used.
    """
    name = Path(source).name if isinstance(source, str | Path) else f"the {type(source).__name__}"
    require_choice("decimal mark", decimal or ".", (".", ","))
    require_choice("date_order", date_order or "dmy", DATE_ORDERS)
    try:
        grid = open_grid(source, sheet, encoding, separator)
        expected = {key(c.name or usual) for role, c in columns.items() for usual in USUAL_NAMES.get(role, (role,))}
        cells, notes = find_table(grid, expected)
        point_is_usual = grid.separator == ","
        del grid
        cells = long_form(cells, columns, notes)
        names = resolve(cells, columns)
        reader = _CellReader(cells, decimal, point_is_usual, date_order, year_start)
        frame = pd.DataFrame(
            {role: reader.read(names[role], c.holds) for role, c in columns.items()}, index=cells.index
        )
        keep = ~summary_rows(cells, frame, columns, notes)
        frame = _checked(cells[keep], frame[keep], columns, names, drop_invalid, notes)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Table(frame, name, names, tuple(notes))


def read_table(
    source: Any,
    *,
    loss: str | None = None,
    time: str | None = None,
    labels: Mapping[str, str] | None = None,
    numbers: Mapping[str, str] | None = None,
    **options: Any,
) -> Table:
    """Read losses from a CSV, TSV, Excel or Parquet file, or from a pandas or xarray object.

    `loss` and `time` name those columns, and are guessed where only one fits. `labels` and `numbers` map
    further roles to column names, as in `labels={"group": "state"}`. Where a file is ambiguous, the error
    names the option that settles it: `sheet`, `encoding`, `separator`, `decimal` or `date_order`. Negative,
    missing and non-numeric losses are errors unless `drop_invalid=True`.

    >>> read_table(pd.DataFrame({"Year": [2020, 2021], "Loss": ["$1,200.50", "$80"]}))
    Read 2 rows of the DataFrame: loss from 'Loss', time from 'Year'; 2020 to 2021; total 1,280.5.
    """
    columns = {"loss": Column("amount", loss), "time": Column("time", time)}
    columns |= {role: Column("label", name) for role, name in (labels or {}).items()}
    columns |= {role: Column("number", name) for role, name in (numbers or {}).items()}
    return read_columns(source, columns, **options)


class _CellReader:
    """Reads columns, letting the whole table settle the decimal mark."""

    def __init__(
        self,
        cells: pd.DataFrame,
        decimal: str | None,
        point_is_usual: bool,
        date_order: str | None,
        year_start: int | None,
    ) -> None:
        self.cells, self.decimal, self.point_is_usual = cells, decimal, point_is_usual
        self.date_order, self.year_start = date_order, year_start

    def _mark_elsewhere(self) -> str | None:
        marks = set()
        for name, cells in self.cells.head(GUESS_ROWS).items():
            column = NumberColumn(str(name), cells.dropna())
            if column.readable.size and column.readable.mean() > 0.9:
                try:
                    marks.add(column.own_mark())
                except InputError:
                    return None
        marks.discard(None)
        return marks.pop() if len(marks) == 1 else None

    def read(self, name: str, holds: str) -> Any:
        cells = self.cells[name]
        if holds == "time":
            return read_times(name, cells, self.date_order, self.year_start)
        if holds in ("amount", "number"):
            column = NumberColumn(name, cells)
            undecided = (
                not (self.decimal or column.own_mark()) and (column.point != column.comma)[column.readable].any()
            )
            return column.values(self.decimal, self._mark_elsewhere() if undecided else None, self.point_is_usual)
        codes, distinct = pd.factorize(cells)
        texts = [unicodedata.normalize("NFC", re.sub(r'^="(.*)"$', r"\1", cell_text(cell))) for cell in distinct]
        if holds == "flag":
            return np.array([*(_FLAGS.get(re.sub(r"[.,]0+$", "", text.casefold()), np.nan) for text in texts), 0.0])[
                codes
            ]
        return np.array([*texts, None], dtype=object)[codes]


def _checked(
    cells: pd.DataFrame,
    frame: pd.DataFrame,
    columns: Mapping[str, Column],
    names: Mapping[str, str],
    drop: bool,
    notes: list[str],
) -> pd.DataFrame:
    """Refuse unusable cells by row, or drop their rows if asked."""
    invalid = np.zeros(len(frame), dtype=bool)
    wanted = {"time": "a year or a date", "label": "a label", "flag": "yes or no"}
    for role, column in columns.items():
        raw, unread = cells[names[role]], frame[role].isna().to_numpy()
        blank = np.zeros(len(frame), dtype=bool)
        blank[unread] = [pd.isna(cell) or key(cell) in _MISSING for cell in raw[unread]]
        faults = {
            "is missing": blank & (not column.may_be_missing),
            f"is not {wanted.get(column.holds, 'a number')}": unread & ~blank,
            "is negative": (frame[role] < 0).to_numpy()
            if column.holds == "amount"
            else np.zeros(len(frame), dtype=bool),
        }
        for fault, rows in faults.items():
            if rows.any():
                first = raw[rows].iloc[0]
                shown = (
                    "" if pd.isna(first) else f" ({cell_text(first)[:40]!r}{' and others' if rows.sum() > 1 else ''})"
                )
                message = (
                    f"Column {names[role]!r} {fault} in row{'s' if rows.sum() > 1 else ''} "
                    f"{listing(raw.index[rows].unique())}{shown}"
                )
                if not drop:
                    raise InputError(
                        f"{message}. Correct the file, or set drop_invalid (--drop-invalid) to leave such rows out."
                    )
                notes.append(f"{message}: dropped.")
                invalid |= rows
    if (frame := frame[~invalid]).empty:
        raise InputError("No usable rows are left.")
    whole = {role: "int64" for role, c in columns.items() if c.holds == "time" and frame[role].dtype.kind == "f"}
    return frame.astype(whole | {role: bool for role, c in columns.items() if c.holds == "flag"})
