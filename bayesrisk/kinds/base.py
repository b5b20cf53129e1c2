"""What a model-file kind supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from bayesrisk.datasets import dataset_credit, dataset_path
from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit
from bayesrisk.inference.model import Model
from bayesrisk.io.atomic import user_path
from bayesrisk.io.model_file import DataSection, PriceSection, Section
from bayesrisk.io.sources import STANDARD_INPUT
from bayesrisk.io.table import Column, Table, read_columns
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.principles import Principle


class Exhibit(NamedTuple):
    """A further table of results. It is printed, and appears in the JSON, the report and as NAME.csv."""

    name: str
    title: str
    table: pd.DataFrame
    shown: bool = True  # false keeps a table that is too wide to read out of the terminal and the report
    remark: str = ""


class Figure(NamedTuple):
    """A plot for the report. `draw` receives a Matplotlib axes."""

    title: str
    draw: Callable[[Any], Any]
    caption: str = ""


@dataclass(frozen=True)
class Recipe:
    """A model file's checked [data], [model] and [priors]."""

    data: Any
    settings: Any
    priors: Mapping[str, Any]
    folder: Path

    def read(
        self,
        columns: Mapping[str, Column],
        file: str | None,
        dataset: str | None,
        year_start: int | None = None,
    ) -> Table:
        """Read a file, relative to the model file, or a bundled data set, with the options in [data]."""
        if (file is None) == (dataset is None):
            raise InputError("[data] needs either file or dataset, and not both.")
        if dataset is not None:
            table = read_columns(dataset_path(dataset), columns, year_start=year_start)
            return replace(table, source=dataset, notes=(*table.notes, dataset_credit(dataset)))
        options = self.data.model_dump(include=set(DataSection.model_fields) - {"file", "dataset", "by"})
        source = file if file == STANDARD_INPUT else self.folder / user_path(str(file))
        period_given = getattr(self.data, "period", None) is not None
        return read_columns(source, columns, year_start=year_start, period_given=period_given, **options)


class Kind(ABC):
    """Turns a table into a model, and chooses what to show of its fit."""

    Data: ClassVar[type[DataSection]]
    Settings: ClassVar[type[Section]]

    @abstractmethod
    def columns(self, recipe: Recipe) -> dict[str, Column]:
        """The columns of the main table, by role. The roles `loss` and `time` give the total and the period."""

    def year_start(self, recipe: Recipe) -> int | None:
        """The month in which years start, if dates matter only through their year; None if days matter."""
        return 1

    def read(self, recipe: Recipe) -> dict[str, Table]:
        """Every table that the model needs. The one called "main" is split into segments by `by`."""
        columns = self.columns(recipe) | ({"by": Column("label", recipe.data.by)} if recipe.data.by else {})
        return {"main": recipe.read(columns, recipe.data.file, recipe.data.dataset, self.year_start(recipe))}

    def for_segments(self, recipe: Recipe, tables: Mapping[str, Table]) -> Recipe:
        """Settle the defaults that must come from the whole table, not from one segment of it."""
        return recipe

    @abstractmethod
    def model(self, recipe: Recipe, tables: Mapping[str, Table]) -> Model:
        """Build the model."""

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

    def figures(self, fit: Fit) -> list[Figure]:
        """Plots of the data and the fit, for a twin or a posterior."""
        return []

    def sensitivity(self, fit: Fit, covers: Sequence[Cover]) -> list[Figure]:
        """Plots of how the price depends on the model's settings."""
        return []

    def past_totals(self, fit: Fit) -> Any:
        """Past years' losses to draw on the exceedance curve, if they are like next year's."""
        return None
