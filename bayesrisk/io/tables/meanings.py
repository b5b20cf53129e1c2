"""What a column means when no key names it: one table for `price`, `run` and `init`.

A column whose heading plainly names something that changes the price is never passed over. It is used if it has only
one reading, and the run says so. Otherwise the run stops, and names the keys that settle it. A key that is set
to `false` dismisses its column.

A kind lists its entries in `Kind.meanings`, and hands `meanings=file.unsettled` to the read of its main table::

    def _judge_weights(candidate: Candidate) -> Verdict:
        if candidate.values.nunique() == 1:
            return None  # it changes nothing
        if "rate" in candidate.rows:
            return Ask("the events have rates as well", f"To use both, set {candidate.setting}.")
        return Use("each year counts by its weight")

    class Catalogue(Kind):
        meanings = (
            Meaning("sd", "standard deviations", ("sd|stddev",), Column("amount")),
            Meaning("weight", "the years' weights", ("weight|probability",), Column("amount"), _judge_weights),
        )

A column that is used joins `Table.frame` and `Table.columns` under its key, as if the user had named it. What is asked
waits in `Table.questions`, since `init` only writes it down; `Table.require_settled` stops a run.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience.headings import PERIODS, ranked, surest
from bayesrisk.io.tables.columns import Column, time_columns
from bayesrisk.io.tables.rows import faults
from bayesrisk.io.tables.values import Style, read_values


class Use(NamedTuple):
    """The column has one reading. `effect` is a clause that says what it then does."""

    effect: str


class Ask(NamedTuple):
    """The column has several readings. `doubt` is a clause; `remedy` is whole sentences, to which `false` is added."""

    doubt: str
    remedy: str


type Verdict = Use | Ask | None  # None: the column changes nothing


@dataclass(frozen=True)
class Meaning:
    """What a heading can say, and the key of [data] that names such a column."""

    key: str
    what: str  # a plural noun, such as "policy limits"
    patterns: tuple[str, ...]  # for a whole heading without case, spacing or a unit in brackets; the surest first
    column: Column
    # Without a judge, the heading alone decides, and the column is used.
    judge: Callable[["Candidate"], Verdict] | None = None
    settled_by: tuple[str, ...] = ()  # other keys, any of which answers for this one


PERIOD = Meaning("time", "periods", PERIODS, Column("time"))


@dataclass(frozen=True)
class Meanings:
    """A kind's entries, with the keys that the user has set in [data] and [model]. A dismissed key is False."""

    entries: Sequence[Meaning] = ()
    keys: Mapping[str, Any] = field(default_factory=dict)

    def open(self, roles: Iterable[str]) -> list[Meaning]:
        """The entries that neither a key nor entry of these roles has settled."""
        settled = {*self.keys, *roles}
        given = {key for key, value in self.keys.items() if value is not False}
        return [entry for entry in self.entries if entry.key not in settled and given.isdisjoint(entry.settled_by)]

    def dismissed(self, names: Iterable[object]) -> set[str]:
        """The headings that the user has said to pass over."""
        names = list(names)
        entries = [entry for entry in self.entries if self.keys.get(entry.key) is False]
        return {name for entry in entries for rank in ranked(entry.patterns, names) for name in rank}

    def with_plain(self, columns: Mapping[str, Column], names: Iterable[object]) -> dict[str, Column]:
        """The columns to read, with those whose heading alone decides."""
        needed = [role for role in columns if self.keys.get(role) is False]
        if needed:
            raise InputError(f"{needed[0]} = false dismisses a column that this model needs. Remove it, or name one.")
        names = list(names)
        columns = dict(columns)
        for meaning in self.open(columns):
            if meaning.judge is not None:
                continue
            heading = surest(meaning.patterns, names, taken=[column.name for column in columns.values()])
            if heading is not None:
                columns.setdefault(meaning.key, replace(meaning.column, name=heading))
        return columns


class Survey:
    """Judges the columns that no key names, once the others have been read. Entries are judged in their order."""

    def __init__(
        self, meanings: Meanings, cells: pd.DataFrame, rows: pd.DataFrame, names: Mapping[str, str], style: Style
    ) -> None:
        self.meanings = meanings
        self.cells = cells
        self.style = style
        self.rows = rows
        self.names = dict(names)
        self.notes: list[str] = []
        self.questions: list[str] = []
        for meaning in meanings.open(names):
            if meaning.judge is not None and meaning.key not in self.names:
                self._settle(meaning)

    def candidates(self, meaning: Meaning) -> list[list["Candidate"]]:
        """The free columns with this meaning, in ranks from the surest."""
        single = self.cells.columns[~self.cells.columns.duplicated(keep=False)]
        free = [name for name in single if name not in self.names.values()]
        ranks = ranked(meaning.patterns, free)
        if meaning.column.holds == "time":  # "Reported" and "Valuation" may head amounts too
            ranks = [time_columns(self.cells[rank]) for rank in ranks]
        return [[Candidate(meaning, name, self) for name in rank] for rank in ranks]

    def _settle(self, meaning: Meaning) -> None:
        for rank in self.candidates(meaning):
            judged = [(candidate, candidate.verdict()) for candidate in rank]
            judged = [(candidate, verdict) for candidate, verdict in judged if verdict is not None]
            if not judged:
                continue
            candidate, verdict = judged[0]
            rivals = [other.heading for other, _ in judged[1:] if not other.cells.equals(candidate.cells)]
            if rivals:
                verdict = Ask(f"so may {listing(map(repr, rivals))}", f"Name the right one, as in {candidate.setting}.")
            opening = f"Column {candidate.heading!r}"
            dismissal = f"set {meaning.key} = false ({_flag(meaning.key)} false)"
            if isinstance(verdict, Ask):
                doubt = f"{opening} seems to hold {meaning.what}, but {verdict.doubt}."
                self.questions.append(f"{doubt} {verdict.remedy} To price without the column, {dismissal}.")
            elif isinstance(verdict, Use):
                self.notes.append(f"{opening} is taken as {meaning.what}: {verdict.effect}. If it is not, {dismissal}.")
                self.rows = self.rows.assign(**{meaning.key: candidate.typed()})
                self.names[meaning.key] = candidate.heading
            return


@dataclass(frozen=True)
class Candidate:
    """A column whose heading has a meaning, as its judge sees it."""

    meaning: Meaning
    heading: str
    survey: Survey

    @property
    def cells(self) -> pd.Series:
        """The column as the file has it, which costs nothing to look at."""
        return self.survey.cells[self.heading]

    @cached_property
    def values(self) -> pd.Series:
        """The column as its meaning reads it, with a gap for each cell that cannot be read so."""
        values = read_values(self.survey.cells, self.heading, self.meaning.column.holds, self.survey.style)
        return pd.Series(values, self.cells.index)

    @property
    def rows(self) -> pd.DataFrame:
        """The columns in use so far, by role."""
        return self.survey.rows

    @property
    def keys(self) -> Mapping[str, Any]:
        """What the user has set, apart from dismissals."""
        return {key: value for key, value in self.survey.meanings.keys.items() if value is not False}

    @property
    def setting(self) -> str:
        """How to name this column, in a model file and on the command line."""
        return self.named_as(self.meaning.key)

    def named_as(self, key: str) -> str:
        """How to name this column with some key."""
        return f'{key} = "{self.heading}" ({_flag(key)})'

    def beside(self, key: str) -> list["Candidate"]:
        """The other free columns that have this key's meaning, unless the key is settled."""
        entries = [entry for entry in self.survey.meanings.open(self.survey.names) if entry.key == key]
        ranks = [rank for entry in entries for rank in self.survey.candidates(entry)]
        return [candidate for rank in ranks for candidate in rank if candidate.heading != self.heading]

    def verdict(self) -> Verdict:
        """What its judge says. A column that would be used must be readable in every row."""
        assert self.meaning.judge is not None
        if self.cells.isna().all():
            return None
        try:
            verdict = self.meaning.judge(self)
            problems = list(faults(self.cells, self.values, self.meaning.column)) if isinstance(verdict, Use) else []
        except InputError as error:
            return Ask("it cannot be read", str(error))
        if not problems:
            return verdict
        fault, rows = problems[0]
        return Ask(f"it {fault} in row {listing(self.cells.index[rows].unique())}", "Correct those cells.")

    def typed(self) -> pd.Series:
        """The values, in the type that a named column has."""
        holds = self.meaning.column.holds
        if holds == "time" and self.values.dtype.kind == "f":
            return self.values.astype("int64")
        return self.values.astype(bool) if holds == "flag" else self.values


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")
