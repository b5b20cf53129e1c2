"""Reading a user's table into checked, typed columns, for every model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience.doubts import checked_accept, refuse_doubts, waved_through
from bayesrisk.experience.headings import key
from bayesrisk.io.tables.calendar import DATE_ORDERS
from bayesrisk.io.tables.columns import USUAL_NAMES, Column, long_form, resolve, settled
from bayesrisk.io.tables.doubts import currency_warnings, repeat_warnings, year_warnings
from bayesrisk.io.tables.layout import find_table
from bayesrisk.io.tables.meanings import Meanings, Survey
from bayesrisk.io.tables.rows import filled_down, joined_spellings, usable_rows
from bayesrisk.io.tables.series import one_series, refuse_several_series
from bayesrisk.io.tables.sources import GUESSED_ENCODING, STANDARD_INPUT, open_grid
from bayesrisk.io.tables.totals import summary_rows, without_ragged_end
from bayesrisk.io.tables.values import Style, read_values
from bayesrisk.io.tables.where import chosen_rows
from bayesrisk.remarks import Remark, notes_among, warnings_among

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Table:
    """Typed columns named by their role and indexed by the file's row numbers, with what was read."""

    frame: pd.DataFrame
    source: str
    columns: Mapping[str, str]
    notes: tuple[str, ...] = ()
    warnings: tuple[Remark, ...] = ()
    checksum: str = ""  # the file's SHA-256
    headings: tuple[str, ...] = ()  # of every column in the file, read or not
    before_period: pd.DataFrame | None = None  # every row, if period chose among them
    questions: tuple[str, ...] = ()  # about columns that change the price and have several readings

    def __getitem__(self, role: str) -> pd.Series:
        return self.frame[role]

    def get(self, role: str, default: Any = None) -> Any:
        """A column, if it was asked for."""
        return self.frame.get(role, default)

    def require_settled(self) -> None:
        """Stop if a column that changes the price has several readings."""
        if self.questions:
            raise InputError(f"{self.source}: {' '.join(self.questions)}")

    def within(self, inside: np.ndarray, left_out: str) -> "Table":
        """The rows inside a period, with the note of any others."""
        notes = (*self.notes, left_out) if left_out else self.notes
        return replace(self, frame=self.frame[inside], notes=notes, before_period=self.frame)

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

    def __repr__(self) -> str:
        return "\n".join([str(self), *(f"Warning: {warning}" for warning in self.warnings)])


def _name_of(source: Any) -> str:
    if not isinstance(source, str | Path):
        return f"the {type(source).__name__}"
    return "standard input" if Path(source).name == STANDARD_INPUT else Path(source).name


def _likely_headings(columns: Mapping[str, Column]) -> set[str]:
    """The keys of the headings by which the header row is known."""
    return {key(column.name or usual) for role, column in columns.items() for usual in USUAL_NAMES.get(role, (role,))}


def read_columns(
    source: Any,
    columns: Mapping[str, Column],
    *,
    where: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    drop_invalid: bool = False,
    year_start: int | None = None,
    period_given: bool = False,
    series: str | None = None,
    choose: Callable[[list[str]], Mapping[str, Column]] | None = None,
    meanings: Meanings | None = None,
) -> Table:
    """Read the columns, by role, from a file or a pandas or xarray object. See `read_table` for the options.

    Give `year_start` if only the treaty year of each date will be used. With `period_given`, the caller
    checks the years, so none is doubted here. `choose` gives the columns from the headings; `columns` then only
    helps to find the header. `meanings` says what to make of the columns that no role takes.
    `series` is the role of the values, if the table must have one value for each time.
    """
    name = _name_of(source)
    notes: list[str] = []
    meanings = meanings or Meanings()
    require_choice("decimal mark", decimal or ".", (".", ","))
    require_choice("date_order", date_order or "dmy", DATE_ORDERS)
    try:
        grid = open_grid(source, sheet, encoding, separator)
        notes = grid.notes  # for the message, if no table is found
        cells, notes = find_table(grid, _likely_headings(columns))
        checksum = grid.checksum
        style = Style(decimal, grid.separator == ",", date_order, grid.from_1904)
        del grid

        every_row = len(cells)
        if where:
            cells = chosen_rows(cells, where, notes)
        if series:
            cells = one_series(cells, columns[series].name, notes)
        # A value that stands once above its rows may have been in a row that is left out.
        may_fill = len(cells) == every_row

        if choose:
            columns = choose(list(cells.columns))
        columns = meanings.with_plain(columns, cells.columns)
        cells = long_form(cells, columns, notes)
        names = resolve(cells, columns, notes)
        cells = without_ragged_end(cells, names, notes)
        columns = {role: settled(column, names[role], cells[names[role]]) for role, column in columns.items()}
        values = {
            role: read_values(cells, names[role], column.holds, style, year_start) for role, column in columns.items()
        }
        frame = pd.DataFrame(values, cells.index)
        del values

        warnings: list[str] = []
        unmarked: list[str] = []
        keep = ~summary_rows(cells, frame, columns, notes, warnings, unmarked)
        cells = cells[keep]
        frame = frame[keep].copy()
        for role, column in columns.items():
            if column.holds == "label":
                frame[role] = joined_spellings(names[role], frame[role], notes, warnings)
            if column.holds in ("time", "label") and may_fill and cells.index.is_unique and not column.may_be_missing:
                frame[role] = filled_down(names[role], frame[role], cells[names[role]], notes)
        usable = usable_rows(cells, frame, columns, names, drop_invalid, notes)
        cells = cells[usable]
        frame = _typed(frame[usable], columns)
        if series:
            refuse_several_series(cells, frame["time"], list(names.values()))

        survey = Survey(meanings, cells, frame, names, style)
        frame = survey.rows
        names = survey.names
        notes += survey.notes
        doubts: dict[str, Sequence[str]] = {
            "doubtful_rows": warnings,
            "unmarked_totals": unmarked,
            "mixed_currencies": list(currency_warnings(cells, names)),
            "repeated_rows": repeat_warnings(cells, frame, names, meanings.dismissed(cells.columns)),
            "stray_year": [] if period_given else year_warnings(frame, year_start),
        }
    except InputError as error:
        hint = f" {GUESSED_ENCODING}" if GUESSED_ENCODING in notes and not str(error).isascii() else ""
        raise InputError(f"{name}: {error}{hint}") from None
    coded = (Remark.warning(code, text) for code, texts in doubts.items() for text in texts)
    return Table(
        frame,
        name,
        names,
        notes=tuple(notes),
        warnings=tuple(coded),
        checksum=checksum,
        headings=tuple(map(str, cells.columns)),
        questions=tuple(survey.questions),
    )


def read_table(
    source: "str | Path | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray",
    *,
    loss: str | None = None,
    time: str | None = None,
    labels: Mapping[str, str] | None = None,
    numbers: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    accept: Sequence[str] = (),
    **options: Any,
) -> Table:
    """Read losses from a CSV, TSV, Excel or Parquet file, or from a pandas or xarray object.

    Parameters
    ----------
    source : str, Path, DataFrame, Series, Dataset or DataArray
        The table or its path; "-" is standard input.
    loss, time : str, optional
        The columns of losses and of dates or years. Each is guessed where only one fits.
    labels, numbers : mapping of str to str, optional
        Further columns of text and of numbers, by role, as in `labels={"group": "state"}`.
    where : mapping of str to a value or a list of values, optional
        Keep only the rows that hold these values in these columns, as in `where={"loss_type": "insured"}`.
    accept : sequence of str
        The doubts that you have looked into, such as "repeated_rows". Any other stops the reading.
    **options
        Where a file is ambiguous, the error names the option that settles it: `sheet`, `encoding`, `separator`,
        `decimal` or `date_order`. Negative, missing and non-numeric losses are errors unless `drop_invalid=True`.

    Returns
    -------
    Table
        `table[role]` is a column, and `frame` holds `loss`, `time` and the further roles, in the file's own units.

    Examples
    --------
    >>> read_table(pd.DataFrame({"Year": [2020, 2021], "Loss": ["$1,200.50", "$80"]}))
    Read 2 rows of the DataFrame: loss from 'Loss', time from 'Year'; 2020 to 2021; total 1,280.5.
    """
    columns = {"loss": Column("amount", loss), "time": Column("time", time)}
    columns |= {role: Column("label", name) for role, name in (labels or {}).items()}
    columns |= {role: Column("number", name) for role, name in (numbers or {}).items()}
    table = read_columns(source, columns, where=where, **options)
    return _without_doubts(table, checked_accept(accept))


def _without_doubts(table: Table, accept: Sequence[str]) -> Table:
    refuse_doubts(table.warnings, accept)
    remarks = list(waved_through(table.warnings, accept))
    for message in warnings_among(remarks):
        warn(message, stacklevel=3)
    return replace(table, notes=(*table.notes, *notes_among(remarks)), warnings=warnings_among(remarks))


def _typed(frame: pd.DataFrame, columns: Mapping[str, Column]) -> pd.DataFrame:
    if frame.empty:
        raise InputError("No usable rows are left.")
    types: dict[str, Any] = {}
    for role, column in columns.items():
        if column.holds == "time" and frame[role].dtype.kind == "f":
            types[role] = "int64"
        elif column.holds == "flag":
            types[role] = bool
    return frame.astype(types)
