"""Restating past amounts in the money of the year priced, by a price index and claims inflation on top of it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount
from bayesrisk.experience import calendar, checks
from bayesrisk.experience.headings import says
from bayesrisk.experience.labels import have_the_same_rows, positions_of, year_labels
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

type Index = dict[int, float] | dict[str, float] | Array | None  # by year, by ISO date, or by row

NO_RESTATING: dict[str, Any] = {"index": None, "next_index": None, "inflation": 0.0}
_RECENT_YEARS = 3  # whose average growth carries an index on
_MONEY = re.compile(
    r"premi|pr[äa]e?mie|turnover|revenue|payroll|wage|salar|sums? insured|insured (sum|value|amount)|income"
    r"|\b(primes?|primas?|[gn]n?[we]pi?|gnpi|epi|tiv|tsi|sales|assets|gdp|liability|usd|eur|gbp|chf)\b"
)


def names_money(heading: object) -> bool:
    """Whether a column's heading says that it holds money, such as premium or payroll."""
    text = str(heading or "").replace("/", " ")  # as in EUR/ha
    return says(_MONEY, text) or any(sign in text for sign in "$€£¥")


SAY_IF_MONEY = (
    "If it is in the money of its day, set exposure_in_money = true (--exposure-in-money) to restate it too. If it "
    "is a count, or is restated already, set that to false."
)


def refuse_exposure_in_money(exposure: object) -> None:
    """For losses that are restated, where the user has not said what the exposure is: refuse one headed as money."""
    if isinstance(exposure, pd.Series) and names_money(exposure.name):
        raise InputError(
            f"The exposure, {exposure.name!r}, seems to be money, and the losses are restated, so a rise in prices "
            f"would count twice. {SAY_IF_MONEY}"
        )


def index_table(times: Any, values: Any) -> dict[Any, float]:
    """An index from a table of its own. One with several dates a year keeps them, to show how much of a year it has."""
    levels = _positive(values, len(times))
    if not len(levels):
        raise InputError("The index has no values. Give one for each year.")
    when = calendar.checked_times(times)
    checks.refuse(pd.Index(when).duplicated(), values, "The index repeats a time", "Keep one series.")
    years = checks.years_of(when)
    labels = when.astype(str) if len(set(years)) < len(when) else years
    return dict(sorted(zip(labels.tolist(), levels.tolist(), strict=True)))


def _yearly_averages(index: Mapping[Any, float], year_start: int) -> tuple[pd.Series, list[int]]:
    """Each year's average level, and the first or last year if only part of it is given.

    Such a year is taken to differ from its neighbour as its months differ from the same months there.
    """
    times = calendar.checked_times(list(index))
    levels = pd.Series(list(index.values()))
    if times.dtype.kind != "M":
        return levels.set_axis(times).sort_index(), []
    years = checks.years_of(times, year_start)
    averages = levels.groupby(years).mean()
    if len(averages) == 1:
        return averages, []
    months = times.astype("datetime64[M]").astype(np.int64) % 12
    by_month = levels.groupby([years, months]).mean().unstack()
    completed = []
    for end, neighbour in ((0, 1), (-1, -2)):
        given = by_month.iloc[end].dropna()
        beside = by_month.iloc[neighbour].dropna()
        if set(given.index) < set(beside.index):
            averages.iloc[end] = averages.iloc[neighbour] * given.mean() / beside[given.index].mean()
            completed.append(int(averages.index[end]))
    return averages, completed


def _positive(given: Any, length: int) -> Array:
    levels = checks.numbers(given, "The index", length)
    checks.refuse(levels <= 0, given, "The index is not positive", "Correct those rows.")
    return levels


def checked_index(given: Any, losses: Any) -> Index:
    """An index as a model keeps it. A mapping, or a series with years or dates of its own, goes by year."""
    if isinstance(given, Mapping):
        return index_table(list(given), pd.Series(list(given.values()), list(given)))
    if year_labels(given) is not None and not have_the_same_rows(given, losses):
        dated = given.index.to_timestamp() if isinstance(given.index, pd.PeriodIndex) else given.index
        return index_table(dated if isinstance(dated, pd.DatetimeIndex) else year_labels(given), given)
    if isinstance(given, pd.Series) and isinstance(losses, pd.Series) and not have_the_same_rows(given, losses):
        has_every_row = given.index.is_unique and losses.index.isin(given.index).all()
        given = given.reindex(losses.index) if has_every_row else given
    return None if given is None else _positive(given, len(losses))


def _between(levels: pd.Series, years: Any) -> Array:
    """The index in these years, if it grows steadily between those that are given."""
    return np.exp(np.interp(years, levels.index, np.log(levels)))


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
        growth = np.abs(np.log1p(self.inflation) * (self.priced_year - self.years)).max(initial=0)
        if growth > 30 or (self._is_carried_on and abs(self._recent_growth) * self._years_short > 30):
            raise InputError("Over so many years, inflation multiplies amounts past any sense. Check the years.")

    @property
    def applies(self) -> bool:
        """Whether any amount is restated."""
        return self.index is not None or bool(self.inflation)

    @cached_property
    def _averages(self) -> tuple[pd.Series, list[int]]:
        if isinstance(self.index, Mapping):
            return _yearly_averages(self.index, self.year_start)
        return pd.Series(self.index).groupby(self.years).median(), []

    @property
    def levels(self) -> pd.Series:
        """The index in each year for which it is given."""
        return self._averages[0]

    @property
    def _years_short(self) -> int:
        return self.priced_year - int(self.levels.index[-1])

    @property
    def _is_carried_on(self) -> bool:
        return self.index is not None and self.next_index is None and self._years_short > 0

    @cached_property
    def _recent_growth(self) -> float:
        """The log of the index's yearly factor, over its last few years."""
        last = self.levels.index[-1]
        first = max(last - _RECENT_YEARS, self.levels.index[0])
        return float(np.log(self.levels[last] / _between(self.levels, first)) / max(last - first, 1))

    @cached_property
    def level(self) -> float:
        """The index in the year priced."""
        if self.index is None or self.next_index is not None:
            return self.next_index or 1.0
        if self._is_carried_on:
            return float(self.levels.iloc[-1] * np.exp(self._recent_growth * self._years_short))
        return float(self.levels.get(self.priced_year, _between(self.levels, self.priced_year)))

    def _index_in(self, years: Array) -> Array:
        if self.index is None:
            return np.ones(len(years))
        if isinstance(self.index, Mapping):
            return self.levels.to_numpy()[positions_of(years, self.levels.index.to_numpy(), "index")]
        return _between(self.levels, years)  # a year without a loss has no row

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

    def of_exposure(self, years: Array) -> Array:
        """The factor of an exposure in money, in years up to the one priced: the index's, or else inflation's.

        Inflation on top of an index belongs to the claims alone.
        """
        if self.index is None:
            return self.by_inflation(years)
        earlier = self.levels[self.levels.index < self.priced_year]
        return self.level / _between(pd.concat([earlier, pd.Series({self.priced_year: self.level})]), years)

    def remarks(self, what: str = "Losses") -> Iterator[Remark]:
        """Say what money the figures are in."""
        steps = []
        if self.index is not None:
            steps.append(f"to the index at {amount(self.level)}")
        if self.inflation:
            on_top = "" if self.index is None else " on top of that"
            steps.append(f"by inflation of {100 * self.inflation:.6g}% a year{on_top}, to mid-{self.priced_year}")
        if steps:
            yield Remark("restated", f"{what} are restated {', and '.join(steps)}.")
        if self.index is None:
            return
        for year in self._averages[1]:
            yield Remark(
                "default_index",
                f"The index covers only part of {year}. That year's level is estimated from the same months of the "
                "year beside it.",
            )
        if self._is_carried_on:
            yield Remark(
                "default_index",
                f"The index ends in {self.levels.index[-1]}, so it is carried on to {self.priced_year} at its recent "
                f"rate of {np.expm1(self._recent_growth):.1%} a year. Set next_index to change that.",
            )
