"""What a model-file kind supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from bayesrisk.datasets import dataset_credit, dataset_path
from bayesrisk.errors import InputError, MissingExtraError
from bayesrisk.experience import checks
from bayesrisk.experience.calendar import rows_within
from bayesrisk.experience.money import index_table
from bayesrisk.experience.period import year_after
from bayesrisk.inference.fit import Fit
from bayesrisk.inference.model import Model
from bayesrisk.io.atomic import user_path
from bayesrisk.io.model_file import DataSection, IndexFile, ModelFile, MoneyData, PriceSection, Section
from bayesrisk.io.tables.meanings import Meaning, Meanings
from bayesrisk.io.tables.sources import STANDARD_INPUT
from bayesrisk.io.tables.table import Column, Table, read_columns
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.forecast import Forecast
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.remarks import Remark
from bayesrisk.timeseries.unit_roots import trend_tests

BANDED = ("reference", "lower", "median", "upper", "predictive")
NOT_IN_MONEY = (
    "This kind's figures are ratios or indices, which do not add up. Remove by and total, to price the whole book as "
    "one; or, in Python, give Forecast.total each segment's liability."
)


class Exhibit(NamedTuple):
    """A further table of results. It is printed, and appears in the JSON, the report and as NAME.csv."""

    name: str
    title: str
    table: pd.DataFrame
    shown: bool = True  # false keeps a table that is too wide to read out of the terminal and the report
    remark: str = ""
    only_in_files: Sequence[str] = ()  # columns that a reader can do without
    drives: bool = False  # whether it explains the price, and so comes before the other tables
    shares: Sequence[str] = ()  # columns that always read as percentages
    amounts: Sequence[str] = ()  # columns in the unit of the gross loss, or of the row's `cover` if it has one
    brief: Mapping[str, str] = MappingProxyType({})  # the columns that the first screen shows, with their headings


def predictive_exhibit(table: pd.DataFrame) -> Exhibit:
    """A predictive check's table, with how to read it."""
    remark = "The range in simulated histories. A p-value near 0 or 1 marks what the model cannot reproduce."
    return Exhibit("predictive_check", "Predictive check", table, remark=remark)


class Figure(NamedTuple):
    """A plot for the report. `draw` receives a Matplotlib axes."""

    title: str
    draw: Callable[[Any], Any]
    caption: str = ""
    amounts: str = ""  # which axes, of "x" and "y", are in the unit of the cover's figures
    cover: str = "gross"
    height: float = 3.5  # inches


@dataclass(frozen=True, eq=False)
class View:
    """What a kind without a fit gives in place of a model: next year's law, with no band."""

    description: str
    loss: Compound
    remarks: tuple[Remark, ...] = ()
    exhibits: Callable[[PriceSection], Sequence[Exhibit]] = lambda _: ()

    def to_forecast(self, *further: Remark) -> Forecast:
        """What `price` takes."""
        known = Remark("outside_view", "An outside view is taken as known, so its figures have no band.")
        return Forecast(self.loss, None, (known, *self.remarks, *further))


@dataclass(frozen=True)
class KindSettings:
    """A model file's checked [data], [model] and [priors]."""

    data: Any
    settings: Any
    priors: Mapping[str, Any]
    folder: Path
    frame: pd.DataFrame | None = None  # stands for the file
    unsettled: Meanings = field(default_factory=Meanings)  # what to make of the main table's other columns
    period_assumed: bool = False  # from the whole table, for its segments, and not declared by the user

    def read(
        self,
        columns: Mapping[str, Column],
        file: str | None,
        dataset: str | None,
        year_start: int | None = None,
        **further: Any,
    ) -> Table:
        """Read a file, relative to the model file, or a bundled data set, with the options in [data]."""
        if (file is None) == (dataset is None):
            raise InputError("[data] needs either file or dataset, and not both.")
        if dataset is not None:
            table = read_columns(
                dataset_path(dataset), columns, where=self.data.where, year_start=year_start, **further
            )
            return replace(table, source=dataset, notes=(*table.notes, dataset_credit(dataset)))
        not_for_reading = {"file", "dataset", "by", "period", "accept"}
        options = self.data.model_dump(include=set(DataSection.model_fields) - not_for_reading)
        source = file if file == STANDARD_INPUT else self.folder / user_path(str(file))
        options |= {"year_start": year_start, "period_given": bool(self.data.period), **further}
        return read_columns(source if self.frame is None else self.frame, columns, **options)

    def keys(self, columns: Mapping[str, Column], tables: Mapping[str, Table] = MappingProxyType({})) -> dict[str, Any]:
        """The keys as `from_frame` takes them, for a table whose columns have been renamed by role."""
        data = self.data.model_dump(exclude=set(DataSection.model_fields), exclude_none=True)
        data = {key: value for key, value in data.items() if not isinstance(value, str)}
        named = {role: role for role in columns}
        if "index" in tables:
            data["index"] = index_table(tables["index"]["time"], tables["index"]["index"])
        return data | named | self.settings.model_dump(exclude_none=True) | {"priors": self.priors}


def _read_index(index: IndexFile, folder: Path) -> Table:
    columns = {"time": Column("time", index.time), "index": Column("amount", index.value, may_be_missing=True)}
    path = folder / user_path(index.file)
    table = read_columns(path, columns, period_given=True, series="index", **index.reading_options())
    return replace(table, frame=table.frame.dropna())  # a year that is needed is asked for by name


class Kind(ABC):
    """Turns a table into a model, and chooses what to show of its fit."""

    Data: ClassVar[type[DataSection]]
    Settings: ClassVar[type[Section]]
    judges_record: ClassVar[bool] = False  # whether its model stops at doubts about the years and at heaps
    not_summed: ClassVar[str] = ""  # why its segments have no total, if they have none
    meanings: ClassVar[Sequence[Meaning]] = ()  # what a column means when no key names it

    def settings(self, file: ModelFile, frame: pd.DataFrame | None = None) -> KindSettings:
        """Check the model file's [data] and [model]."""
        dismissed = {meaning.key for meaning in self.meanings if file.data.get(meaning.key) is False}
        data = self.Data.checked({key: value for key, value in file.data.items() if key not in dismissed}, "[data]")
        model = self.Settings.checked(file.model, "[model]")
        given = {key: value for key, value in (file.data | file.model).items() if value is not None}
        if file.price.total:  # which changes what some columns mean
            given["total"] = True
        return KindSettings(data, model, file.priors, file.folder, frame, Meanings(self.meanings, given))

    @abstractmethod
    def columns(self, file: KindSettings) -> dict[str, Column]:
        """The columns of the main table, by role. The roles `loss` and `time` give the total and the period."""

    def year_start(self, file: KindSettings) -> int | None:
        """The month in which years start, if dates matter only through their year; None if days matter."""
        return 1

    def read(self, file: KindSettings) -> dict[str, Table]:
        """Every table that the model needs. The one called "main" is split into segments by `by`."""
        columns = self.columns(file)
        if file.data.by:
            columns = columns | {"by": Column("label", file.data.by)}
        table = file.read(columns, file.data.file, file.data.dataset, self.year_start(file), meanings=file.unsettled)
        tables = {"main": self.within_period(file, table) if file.data.period else table}
        if isinstance(file.data, MoneyData) and file.data.index_file:
            tables["index"] = _read_index(file.data.index_file, file.folder)
        return tables

    def within_period(self, file: KindSettings, table: Table) -> Table:
        """The table without the rows outside `period`, and with a note of them."""
        if table.get("time") is None:
            raise InputError("period chooses rows by their year. Name that column with time.")
        inside, left_out = rows_within(checks.years_of(table["time"]), file.data.period)
        return table.within(inside, left_out)

    def year_after(self, file: KindSettings, times: pd.Series) -> int | None:
        """The year to price, given the time of every row in the file. None leaves it to the model."""
        return year_after(checks.years_of(times), file.data.period)

    def with_year_priced(self, file: KindSettings, table: Table) -> KindSettings:
        """Set `next_year` from the whole file, so that neither `period` nor a segment that ends early moves it back."""
        sees_every_row = not file.data.period and not file.data.by
        takes_default = "next_year" in self.Settings.model_fields and file.settings.next_year is None
        if sees_every_row or not takes_default or "time" not in table.frame:
            return file
        rows = table.frame if table.before_period is None else table.before_period
        year = self.year_after(file, rows["time"])
        return replace(file, settings=file.settings.model_copy(update={"next_year": year}))

    def for_segments(self, file: KindSettings, tables: Mapping[str, Table]) -> KindSettings:
        """Settle the defaults that must come from the whole table, not from one segment of it."""
        return file

    @abstractmethod
    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model | View:
        """Build the model."""

    def default_covers(self, fit: Fit) -> list[Cover]:
        """What to price when no cover is given."""
        return []

    def worth_showing(self, results: pd.DataFrame) -> pd.DataFrame:
        """The rows of the results that the terminal and the report show. The JSON and the CSV keep them all."""
        return results

    def has_ratios(self, unit: str) -> bool:
        """Whether small gross figures are ratios, such as loss costs, given the unit that the user has named."""
        return False

    def opening(self, fit: Fit) -> Figure | None:
        """The report's first picture, if another says more than the tower against past losses."""
        return None

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        """Further results of a twin or a posterior. They must be quick, and must not import PyMC."""
        return []

    def cover_exhibits(
        self, fit: Fit, covers: Sequence[Cover], premiums: Sequence[Principle], band: float
    ) -> list[Exhibit]:
        """Further results that depend on the covers priced."""
        return []

    def checks(self, fit: Fit) -> list[Exhibit]:
        """Tests of fit, computed for the report only."""
        return []

    def prior_exhibits(self, fit: Fit, covers: Sequence[Cover]) -> list[Exhibit]:
        """How far the priors moved the prices, computed for the report only."""
        return []

    def figures(self, fit: Fit) -> list[Figure]:
        """Plots of the data and the fit, for a twin or a posterior."""
        return []

    def sensitivity(self, fit: Fit, covers: Sequence[Cover]) -> list[Figure]:
        """Plots of what drives the price, and of how it depends on the model's settings."""
        return []

    def past_totals(self, fit: Fit) -> Any:
        """Past years' losses to draw on the exceedance curve, if they are like next year's."""
        return None


def not_run(name: str, title: str, error: Exception) -> Exhibit:
    """A check that these data or this installation cannot support, with the reason."""
    return Exhibit(name, title, pd.DataFrame({"not_run": [str(error)]}))


def unit_root_check(series: Any, times: Any, what: str, name: str = "trend_tests") -> Exhibit:
    """The four trend tests, with their verdict in the title."""
    try:
        tests = trend_tests(series, times)
    except (InputError, MissingExtraError) as error:
        return not_run(name, f"Trend tests of {what}", error)
    return Exhibit(name, f"Trend tests of {what}", tests.table, remark=tests.verdict)
