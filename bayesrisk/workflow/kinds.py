"""The kind of model for a table whose kind is not named: one rule for `price`, `run` and `init`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience.checks import years_of
from bayesrisk.experience.headings import key, says
from bayesrisk.io.model_file import ModelFile
from bayesrisk.io.tables import headings
from bayesrisk.io.tables.columns import USUAL_NAMES, Column
from bayesrisk.io.tables.table import Table
from bayesrisk.models.kind import KindSettings
from bayesrisk.models.kinds import kind_named
from bayesrisk.workflow.keys import GUESSED_KINDS

type Reader = Callable[[Mapping[str, Column]], Table]

_FEWEST_DATED_YEARS = 10  # ten losses in ten years fall one to a year less than once in 2,000
# Keys that say that each row is one loss, whatever the table looks like.
_OF_EVENTS = {"frequency", "trials", "counts", "years_observed", "claim", "event", "group", "view"}
_TAILS = ("gpd", "pareto")
ROWS = {
    "annual": "The table has one row a year, so each row is taken as a year's figure",
    "credibility": "The table has one row for each group and year, so each row is taken as a group's year",
}


class Choice(NamedTuple):
    """A kind, and the columns that it needs beyond the loss and the time."""

    kind: str
    columns: Mapping[str, str]


def _heading_for(role: str, table: Table) -> str | None:
    free = [name for name in table.headings if name not in table.columns.values()]
    return next((name for usual in USUAL_NAMES[role] for name in free if key(name) == usual), None)


def _holds_ratios(table: Table) -> bool:
    return says(headings.RATIO, table.columns["loss"])


def _repeats_a_year(rows: pd.DataFrame) -> bool:
    labels = [role for role in ("by", "group") if role in rows]
    return bool(rows[labels].assign(year=years_of(rows["time"])).duplicated().any())


def _has_varied_days(table: Table) -> bool:
    """Whether the rows are dated, and not all by the same day of the year."""
    times = table["time"].dt if table["time"].dtype.kind == "M" else None
    return times is not None and (100 * times.month + times.day).nunique() > 1


def _panel_columns(table: Table, read: Reader) -> dict[str, str] | None:
    """The columns of a table that has one row for each group and year, with its exposure."""
    group = _heading_for("group", table)
    exposure = table.columns.get("exposure") or _heading_for("exposure", table)
    if group is None or (not _holds_ratios(table) and (exposure is None or _has_varied_days(table))):
        return None
    columns = {"time": Column("time", table.columns["time"]), "group": Column("label", group)}
    if "by" in table.columns:
        columns["by"] = Column("label", table.columns["by"])
    try:
        rows = read(columns | {"loss": Column("amount", table.columns["loss"])}).frame
    except InputError:
        return None
    if _repeats_a_year(rows) or not 1 < rows["group"].nunique() < len(rows):
        return None
    spans = rows.assign(year=years_of(rows["time"])).groupby(list(columns.keys() - {"time"})).year.agg(np.ptp) + 1
    if not _holds_ratios(table) and 2 * len(rows) <= spans.sum():  # rare losses, each with its place
        return None
    figure = "ratio" if _holds_ratios(table) else "loss"
    names = {figure: table.columns["loss"], "time": table.columns["time"], "group": group}
    return names | ({"exposure": exposure} if exposure else {})


def _is_yearly(table: Table, period: Sequence[int] | None) -> bool:
    """Whether the rows are years. Rare losses never share a year either, but they leave most years without a row."""
    if _repeats_a_year(table.frame):
        return False
    if _holds_ratios(table):
        return True
    rows = table.frame.assign(year=years_of(table["time"]))
    if period:
        rows = rows[rows.year.between(*period)]
    spans = rows.groupby(rows["by"] if "by" in rows else np.zeros(len(rows))).year.agg(np.ptp) + 1
    years = len(spans) * (period[1] - period[0] + 1) if period else spans.sum()
    if _has_varied_days(table):  # such as each year's largest loss
        return len(rows) == years >= _FEWEST_DATED_YEARS * len(spans)
    return bool(2 * len(rows) > years)


def kind_of_rows(table: Table, read: Reader, period: Sequence[int] | None = None) -> Choice:
    """The kind that suits a table of losses and times. `read` reads other columns of the same file."""
    if _is_yearly(table, period):
        return Choice("annual", {})
    columns = _panel_columns(table, read)
    if columns is not None:
        return Choice("credibility", columns)
    if _holds_ratios(table):
        raise InputError(
            f"{table.source}: {table.columns['loss']!r} holds ratios, and some years have several. Name the column "
            'of their groups with group (--group) and kind = "credibility", and these with ratio (--ratio); or, if '
            'each row is one loss, set kind = "events" (--kind events).'
        )
    return Choice("events", {})


def kind_of_keys(file: ModelFile) -> str | None:
    """The kind that the file names, or that its keys imply. None leaves it to the rows."""
    if file.kind is not None:
        return file.kind
    if file.model.get("severity") == "frechet":
        return "annual"
    if file.model.get("severity") in _TAILS or _OF_EVENTS & {*file.data, *file.model}:
        return "events"
    for name in GUESSED_KINDS:
        with suppress(InputError):
            kind_named(name).settings(file)
            return None if name == "events" else name
    return "events"  # whose check names the key at fault


def as_its_rows_say(file: ModelFile, events: KindSettings, table: Table) -> ModelFile:
    """The file with its kind named, given its table as an event model reads it."""

    def read(columns: Mapping[str, Column]) -> Table:
        return events.read(columns, events.data.file, events.data.dataset, year_start=1)

    period = events.data.period if isinstance(events.data.period, list) else None
    choice = kind_of_rows(table, read, period)
    kind = kind_named(choice.kind)
    data = {key: value for key, value in file.data.items() if not (key == "loss" and "ratio" in choice.columns)}
    known = {*kind.Data.model_fields, *kind.Settings.model_fields}
    foreign = [key for key in (*data, *file.model) if key not in known]
    if choice.kind == "annual" and "threshold" in file.model and file.model.get("severity") != "spliced":
        foreign.append("threshold")
    if foreign:
        raise InputError(
            f"{table.source}: {ROWS[choice.kind]}, but {listing(foreign)} is for separate losses. Remove that; or, if "
            'each row is one loss, set kind = "events" (--kind events).'
        )
    return file.of_kind(choice.kind, data | dict(choice.columns))
