"""Restating past amounts in the money of the year priced, by a price index and claims inflation on top of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount
from bayesrisk.experience import calendar, checks
from bayesrisk.experience.labels import positions_of, year_labels
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

type Index = dict[int, float] | Array | None  # by year, or by row

NO_RESTATING: dict[str, Any] = {"index": None, "next_index": None, "inflation": 0.0}


def index_by_year(times: Any, values: Any, year_start: int = 1) -> dict[int, float]:
    """An index from a table of its own. One with several dates a year gives each year their average."""
    if not len(levels := _positive(values, len(times))):
        raise InputError("The index has no values. Give one for each year.")
    when = calendar.checked_times(times)
    checks.refuse(pd.Index(when).duplicated(), values, "The index repeats a time", "Keep one series.")
    years = checks.years_of(when, year_start if len(set(checks.years_of(when))) < len(when) else 1)
    return {int(year): float(level) for year, level in pd.Series(levels).groupby(years).mean().items()}


def _positive(given: Any, length: int) -> Array:
    levels = checks.numbers(given, "The index", length)
    checks.refuse(levels <= 0, given, "The index is not positive", "Correct those rows.")
    return levels


def checked_index(given: Any, losses: Any, year_start: int = 1) -> Index:
    """An index as a model keeps it. A mapping, or a series with years or dates of its own, goes by year."""
    if isinstance(given, Mapping):
        return index_by_year(list(given), pd.Series(list(given.values()), list(given)), year_start)
    if year_labels(given) is not None and not given.index.equals(getattr(losses, "index", None)):
        dated = given.index.to_timestamp() if isinstance(given.index, pd.PeriodIndex) else given.index
        return index_by_year(dated if isinstance(dated, pd.DatetimeIndex) else year_labels(given), given, year_start)
    if isinstance(given, pd.Series) and isinstance(losses, pd.Series) and not given.index.equals(losses.index):
        given = given.reindex(losses.index) if given.index.is_unique and losses.index.isin(given.index).all() else given
    return None if given is None else _positive(given, len(losses))


@dataclass(frozen=True, eq=False)
class Restatement:
    """factor = next_index / index * (1 + inflation)^(years from the loss to the middle of the year priced).

    `years` holds each row's year, for an index that goes by row.
    """

    index: Index
    next_index: float | None
    inflation: float
    priced_year: int
    years: Array
    year_start: int = 1

    def __post_init__(self) -> None:
        if self.next_index is not None and (self.index is None or not 0 < self.next_index < np.inf):
            raise InputError("next_index must be positive, and needs the index of the past years too.")
        if not isinstance(self.inflation, Real) or not -0.5 < self.inflation < 1:
            raise InputError(
                f"inflation is a share a year, such as 0.03 for 3%, and under 1; got {self.inflation!r}. For rates "
                "that vary by year, give an index."
            )
        if np.abs(np.log1p(self.inflation) * (self.priced_year - self.years)).max(initial=0) > 30:
            raise InputError("Over so many years, inflation multiplies amounts past any sense. Check the years.")

    @property
    def applies(self) -> bool:
        """Whether any amount is restated."""
        return self.index is not None or bool(self.inflation)

    @cached_property
    def _table(self) -> pd.Series:
        if isinstance(self.index, Mapping):
            return pd.Series(self.index).sort_index()
        return pd.Series(self.index).groupby(self.years).median()

    @cached_property
    def _latest_year(self) -> int:
        return int(self._table.index[max(self._table.index.searchsorted(self.priced_year, side="right") - 1, 0)])

    @property
    def level(self) -> float:
        """The index in the year priced."""
        return 1.0 if self.index is None else self.next_index or float(self._table[self._latest_year])

    def _index_in(self, years: Array) -> Array:
        if self.index is None:
            return np.ones(len(years))
        if isinstance(self.index, Mapping):
            return self._table.to_numpy()[positions_of(years, self._table.index.to_numpy(), "index")]
        return np.exp(np.interp(years, self._table.index, np.log(self._table)))  # a year without a loss has no row

    def index_factors(self, years: Array) -> Array:
        """The index's factor for these years."""
        return self.level / self._index_in(years)

    def by_index(self, rows: Array | slice, years: Array) -> Array:
        """The index's factor for these rows, which count in these years."""
        return self.level / self.index[rows] if isinstance(self.index, np.ndarray) else self.index_factors(years)

    def by_inflation(self, times: Array) -> Array:
        """Inflation's factor at these dates, or in the middle of these years."""
        if times.dtype.kind != "M":
            return (1 + self.inflation) ** (self.priced_year - times.astype(float))
        days = calendar.first_day(self.priced_year, self.year_start, 6) - times
        return (1 + self.inflation) ** (days / calendar.DAY / calendar.DAYS)

    def factors(self) -> Array:
        """The whole factor of each row, for rows that are dated by their year."""
        return self.by_index(slice(None), self.years) * self.by_inflation(self.years)

    def in_years(self, years: Array, seen: Array) -> Array:
        """The whole factor in the middle of the part of each year that was `seen`."""
        return self.index_factors(years) * self.by_inflation(years + (seen - 1) / 2)

    def remarks(self, what: str = "Losses") -> Iterator[Remark]:
        """Say what money the figures are in."""
        steps = []
        if self.index is not None:
            steps.append(f"to the index at {amount(self.level)}")
        if self.inflation:
            on_top = " on top of that" * (self.index is not None)
            steps.append(f"by inflation of {100 * self.inflation:.6g}% a year{on_top}, to mid-{self.priced_year}")
        if steps:
            yield Remark("restated", f"{what} are restated {', and '.join(steps)}.")
        if self.index is not None and self.next_index is None and self._latest_year != self.priced_year:
            yield Remark(
                "default_index",
                f"The index has no value for {self.priced_year}, so its latest is used, that of {self._latest_year}. "
                "Set next_index to allow for the change still to come.",
            )
