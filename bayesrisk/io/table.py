"""One reader for every model: from a user's table to checked, typed columns."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.io.calendar import DATE_ORDERS, read_times
from bayesrisk.io.layout import cell_text, find_table, key, lengthened, says_total
from bayesrisk.io.numerals import NumberColumn
from bayesrisk.io.sources import open_grid

_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y", "x", "wahr", "vrai", "ja", "oui"), 1.0)
_FLAGS |= dict.fromkeys(("0", "false", "f", "no", "n", "", "falsch", "faux", "nein", "non"), 0.0)
_MISSING = ("na", "nan", "null", "none", "")
_USUAL_NAMES = {
    "loss": (
        "loss",
        "losses",
        "amount",
        "claim",
        "claims",
        "claimamount",
        "lossamount",
        "cost",
        "damage",
        "indemnity",
        "incurred",
    ),
    "time": ("date", "year", "time", "lossdate", "dateofloss", "quarter", "period", "season"),
    "group": ("group", "region", "state", "province", "county", "class"),
    "exposure": ("exposure", "liability", "weight", "payroll"),
    "counts": ("counts", "count", "number", "events"),
}
_GUESS_ROWS = 500


@dataclass(frozen=True)
class Column:
    """A column that a model needs. Without a name it is guessed, but only where just one fits.

    - `amount`: a number that is zero or more; `number`: any number. `may_be_missing` keeps gaps as NaN.
    - `time`: whole years or period numbers, or dates.
    - `label`: text, kept as written; `flag`: yes or no.
    """

    holds: Literal["amount", "number", "time", "label", "flag"]
    name: str | None = None
    may_be_missing: bool = False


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
        expected = {key(c.name or usual) for role, c in columns.items() for usual in _USUAL_NAMES.get(role, (role,))}
        cells, notes = find_table(grid, expected)
        point_is_usual = grid.separator != ";"
        del grid
        cells, columns = _long_form(cells, columns, notes)
        names = _resolve(cells, columns)
        reader = _CellReader(cells, decimal, point_is_usual, date_order, year_start)
        frame = pd.DataFrame(
            {role: reader.read(names[role], c.holds) for role, c in columns.items()}, index=cells.index
        )
        keep = ~_summary_rows(cells, frame, columns, notes)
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


def _find(cells: pd.DataFrame, name: str) -> list[str]:
    """The columns with this name: exactly, or else but for case and spacing, or else but for a unit in brackets."""
    for same in (
        lambda c: c == name,
        lambda c: key(c) == key(name),
        lambda c: key(re.sub(r"\s*[(\[].*", "", c)) == key(name),
    ):
        if found := [column for column in cells.columns if same(column)]:
            return found
    return []


def _long_form(
    cells: pd.DataFrame, columns: Mapping[str, Column], notes: list[str]
) -> tuple[pd.DataFrame, Mapping[str, Column]]:
    time = next((role for role, column in columns.items() if column.holds == "time"), None)
    named = columns[time].name if time else None
    if time is None or any(_find(cells, name) for name in ([named] if named else _USUAL_NAMES["time"])):
        return cells, columns
    figures = [
        c.name or role
        for role, c in columns.items()
        if c.holds in ("amount", "number") and not _find(cells, c.name or role)
    ]
    measures = [*figures, *(usual for role in columns for usual in _USUAL_NAMES.get(role, ()))]
    if not figures or not (result := lengthened(cells, columns[time].name or "year", figures[0], measures)):
        return cells, columns
    notes.append(result[1])
    return result[0], columns


def _resolve(cells: pd.DataFrame, columns: Mapping[str, Column]) -> dict[str, str]:
    """The file's column for each role."""
    names: dict[str, str] = {}
    present = listing(map(repr, cells.columns), 20)
    for role, column in columns.items():
        if column.name is not None:
            if len(found := _find(cells, column.name)) != 1:
                problem = "There is more than one" if found else "There is no"
                raise InputError(f"{problem} column {column.name!r} for {role}. The columns are: {present}.")
            names[role] = found[0]
    unnamed = sorted((role for role in columns if role not in names), key=lambda role: columns[role].holds != "time")
    by_name = {role: [c for usual in _USUAL_NAMES.get(role, (role,)) for c in _find(cells, usual)] for role in unnamed}
    for role in unnamed:
        taken = {*names.values(), *(c for other in unnamed if other != role for c in by_name[other])}
        free = [c for c in cells.columns if c not in taken]
        fits = [c for c in by_name[role] if c in free]
        if len(fits) > 1:  # "loss" is surer than "amount", and a date says more than a year
            fits = [c for c in fits if key(c) == _USUAL_NAMES.get(role, (role,))[0]] or fits
        fits = fits or [
            c for c in free if free.count(c) > 1 or _could_hold(c, cells[c].head(_GUESS_ROWS), columns[role].holds)
        ]
        if len(fits) != 1:
            problem = f"could be any of {listing(map(repr, fits))}" if fits else f"is not among {present}"
            raise InputError(f"The {role} column {problem}. Name it with {role} (--{role} on the command line).")
        names[role] = fits[0]
    return {role: names[role] for role in columns}


def _could_hold(name: str, cells: pd.Series, holds: str) -> bool:
    if (cells := cells.dropna()).empty:
        return False
    if holds == "time":
        try:
            times = read_times(name, cells, None, None)
        except InputError:  # ambiguous, but dates all the same
            return cells.dtype.kind not in "iuf" and not NumberColumn(name, cells).readable.all()
        named = bool(re.search("date|year|time|datum|jahr|ann[eé]e", name, re.I))
        if times.dtype.kind == "M":  # any five-digit amount could pass for a serial date
            return float(np.mean(~np.isnat(times))) > 0.6 and (
                named or float(NumberColumn(name, cells).readable.mean()) < 0.5
            )
        return float(np.mean(~np.isnan(times))) > 0.6 and (
            named or bool(((times >= 1800) & (times <= 2100)).mean() > 0.8)
        )
    numeric = float(NumberColumn(name, cells).readable.mean()) > 0.6
    return (
        not numeric
        if holds == "label"
        else numeric and not re.fullmatch(r"column \d+|(.*[\W_])?(id|no|nr|ref|index)\W*", name, re.I)
    )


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
        for name, cells in self.cells.head(_GUESS_ROWS).items():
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


def _summary_rows(
    cells: pd.DataFrame, frame: pd.DataFrame, columns: Mapping[str, Column], notes: list[str]
) -> np.ndarray:
    """Totals rows, and closing lines of text: neither is data, and each is reported."""
    keys = [role for role, column in columns.items() if column.holds in ("time", "label")]
    figures = [role for role, column in columns.items() if column.holds in ("amount", "number")]
    unplaced = frame[keys].isna().any(axis="columns").to_numpy()
    labels = [role for role in keys if columns[role].holds == "label"]
    totals = says_total(frame[labels]) if keys else says_total(cells)
    totals[unplaced] |= says_total(cells[unplaced])

    no_data = frame[[role for role in (*figures, *keys) if role not in labels]].isna().all(axis="columns").to_numpy()
    remarks = (
        np.logical_and.accumulate((totals | no_data & (cells.notna().sum(axis="columns") == 1).to_numpy())[::-1])[::-1]
        & ~totals
    )
    remarks &= cells.shape[1] > 1
    if figures and (body := np.flatnonzero(~totals & ~remarks)).size > 2 and unplaced[body[-1]]:
        amounts = frame[figures[0]].to_numpy()
        totals[body[-1]] = np.isclose(
            amounts[body[-1]], np.nansum(amounts[body[:-1]]), rtol=1e-4
        )  # a sum without a label
    for rows, what in ((totals, "a total"), (remarks, "a footnote")):
        if rows.any():
            notes.append(f"Row {listing(cells.index[rows].unique())} was left out as {what}.")
    return totals | remarks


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
