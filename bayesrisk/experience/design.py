"""The covariates of a list of losses or of yearly figures, as a standardised design.

A covariate has one value a year, or is a rating factor, which differs between the losses of a year.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import InputError, amount, listing, require_choice
from bayesrisk.experience.covariates import CovariateColumns, by_years, identifier
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import UNLIKELY, Remark

MOST_COVARIATES = 30
_FEWEST_FOR_TREND = 5
_SKEWED = 3.0  # an exponential law has a skewness of 2


def dependent_columns(table: Array) -> Array:
    """Which columns are combinations of earlier ones."""
    unexplained = np.abs(np.diag(np.linalg.qr(table, mode="r")))
    return np.pad(unexplained, (0, table.shape[1] - len(unexplained))) < 1e-7 * np.linalg.norm(table, axis=0)


def _refuse_without_effect(table: Array, names: Sequence[str], among: str, time: Array | None) -> None:
    """Each column must vary in a way of its own. If `time` is given, the model has a trend too."""
    is_constant = np.ptp(table, axis=0) <= 1e-12 * np.abs(table).max(axis=0)
    if is_constant.any():
        name = names[is_constant.argmax()]
        raise InputError(f"The covariate {name} is the same in {among}, so it has no effect to measure. Leave it out.")
    columns = table if time is None else np.column_stack([time, table])
    columns = columns - columns.mean(axis=0)
    dependent = dependent_columns(columns)
    if not dependent.any():
        return
    place = dependent.argmax()
    labels = np.array(names if time is None else ["the model's trend", *names])
    if place >= len(table) - 1:
        raise InputError(f"There are too few to tell {labels[place]} from the covariates before it, in {among}.")
    units = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    is_used = np.abs(np.linalg.lstsq(units[:, :place], units[:, place])[0]) > 1e-6
    remedy = "Leave it out, or set drift and trend to false." if time is not None and is_used[0] else "Leave it out."
    raise InputError(
        f"The covariate {labels[place]} follows from {listing(labels[:place][is_used])} in {among}, so their effects "
        f"cannot be told apart. {remedy}"
    )


class _Column(NamedTuple):
    """A number, or whether a covariate is of one class."""

    covariate: str
    values: Array
    fitted: Array  # those of the values that its mean and SD are taken over
    ahead: float


def _standard(column: _Column, values: Any) -> Array:
    return np.asarray((values - column.fitted.mean()) / column.fitted.std())


def _columns(name: str, values: Array, fitted: Array, ahead: Any) -> dict[str, _Column]:
    """The covariate itself; or, for classes, a column of ones and zeros for each fitted one but the commonest."""
    if values.dtype.kind == "f":
        return {name: _Column(name, values, values[fitted], np.nan if ahead is None else ahead)}
    classes, counts = np.unique(values[fitted], return_counts=True)
    if len(classes) < 2:
        raise InputError(
            f"The covariate {name} has one class in all that is fitted, so it shows no effect. Leave it out."
        )
    _refuse_too_many(len(classes) - 1)
    if ahead is not None:
        require_choice(f"fitted class of {name} in next_covariates", ahead, classes.tolist())
    columns = {}
    for each in np.delete(classes, counts.argmax()):
        ones = (values == each) * 1.0
        columns[f"{name}: {each}"] = _Column(
            name, ones, ones[fitted], np.nan if ahead is None else float(ahead == each)
        )
    return columns


def _refuse_too_many(count: int) -> None:
    if count > MOST_COVARIATES:
        raise InputError(
            f"There are {count:,} covariates, counting each class; the limit is {MOST_COVARIATES}. Merge classes, or "
            "leave some out."
        )


def _plain_slopes(table: Array, years: Array) -> Array:
    """Each column's least-squares slope a year, or zero if Student's test does not find it."""
    if len(years) < _FEWEST_FOR_TREND or not np.ptp(years):
        return np.zeros(table.shape[1])
    time, gaps = years - years.mean(), table - table.mean(axis=0)
    slopes = time @ gaps / (time @ time)
    errors = np.sqrt(np.sum((gaps - np.outer(time, slopes)) ** 2, axis=0) / (len(years) - 2) / (time @ time))
    return np.where(np.abs(slopes) > errors * special.stdtrit(len(years) - 2, 1 - UNLIKELY / 2), slopes, 0.0)


def _by_year_or_row(columns: CovariateColumns, row_years: Array) -> tuple[dict[str, pd.Series], dict[str, Array]]:
    """The yearly covariates, and the rating factors."""
    yearly, ratings = {}, {}
    for name, column in columns.items():
        if isinstance(column, dict):
            yearly[name] = pd.Series(column)
        elif pd.Series(column).groupby(row_years).nunique().max() == 1:
            yearly[name] = pd.Series(column).groupby(row_years).first()
        else:
            ratings[name] = column
    return yearly, ratings


@dataclass(frozen=True, eq=False)
class Covariates:
    """Each column is in its own SDs about its mean: over the years, or for a rating factor over the fitted losses.

    A loss's row of the design is its year's row of `of_years`, plus its own row of `ratings`.
    """

    names: tuple[str, ...]  # of the columns, with the yearly ones first
    sources: Array  # the covariate behind each
    is_yearly: Array
    centre: Array
    sd: Array
    years: Array  # those that have every yearly covariate
    of_years: Array  # zero for a rating factor
    ratings: Array  # by row; zero for a yearly covariate
    scenario: Array  # NaN for a covariate that has none
    past: Mapping[str, Array]  # each covariate as it was given: in `years`, or for the fitted losses
    stated: Mapping[str, Any]  # the scenario as it was given
    slopes: Array  # a year, by which past values are carried on to the `priced_year`; zero if they are not
    priced_year: int = 0

    @classmethod
    def of(
        cls,
        columns: CovariateColumns,
        stated: Mapping[str, Any] | None,
        years: Array,
        needed: Array,
        row_years: Array,
        fitted: Array,
    ) -> Self:
        """From the observed `years`, of which some are `needed`, and the rows, of which some are `fitted`."""
        stated = stated or {}
        yearly, ratings = _by_year_or_row(columns, row_years)
        for name, values in yearly.items():
            _refuse_missing(name, np.setdiff1d(needed, values.index), isinstance(columns[name], dict))
            years = np.intersect1d(years, values.index)
        past = {name: np.array(values[years].tolist()) for name, values in yearly.items()}
        of_years, of_rows = dict[str, _Column](), dict[str, _Column]()
        for name, values in past.items():
            of_years |= _columns(name, values, np.ones(len(years), dtype=bool), stated.get(name))
        for name, values in ratings.items():
            of_rows |= _columns(name, values, fitted, stated.get(name))
            past[name] = values[fitted]
        every = of_years | of_rows
        _refuse_too_many(len(every))
        if len(set(map(identifier, every)) - {""}) < len(of_years) + len(of_rows):
            raise InputError(f"The covariates {listing(every)} need names that differ in their letters or digits.")
        for alike, among in ((of_years, "every year"), (of_rows, "the fitted losses")):
            if alike:
                _refuse_without_effect(
                    np.column_stack([each.fitted for each in alike.values()]), list(alike), among, None
                )

        def table(alike: Mapping[str, _Column], rows: int) -> Array:
            standard = {name: _standard(each, each.values) for name, each in alike.items()}
            return np.column_stack([standard.get(name, np.zeros(rows)) for name in every])

        return cls(
            names=tuple(every),
            sources=np.array([each.covariate for each in every.values()]),
            is_yearly=np.arange(len(every)) < len(of_years),
            centre=np.array([each.fitted.mean() for each in every.values()]),
            sd=np.array([each.fitted.std() for each in every.values()]),
            years=years,
            of_years=table(of_years, len(years)),
            ratings=table(of_rows, len(row_years)),
            scenario=np.array([_standard(each, each.ahead) for each in every.values()]),
            past=past,
            stated=stated,
            slopes=np.zeros(len(every)),
        )

    @classmethod
    def of_series(
        cls, columns: CovariateColumns | None, stated: Any, years: Array, needed: Array, carried_to: int | None
    ) -> Self | None:
        """From tables by year, if there are any. A model that moves with time names the year that it prices."""
        if not columns:
            return None
        design = cls.of(columns, stated, years, needed, years[:0], np.zeros(0, dtype=bool))
        return design if carried_to is None else design.carried_to(carried_to, design.ratings, years[:0])

    @property
    def has_ratings(self) -> bool:
        """Whether any covariate is a rating factor."""
        return not self.is_yearly.all()

    def in_years(self, years: Array) -> Array:
        """The rows of these years. A year without values is taken as average."""
        place = pd.Index(self.years).get_indexer(years)
        return np.where(place[:, None] >= 0, self.of_years[place], 0.0)

    def refuse_without_effect(self, design: Array, columns: Array, among: str, time: Array | None) -> None:
        """Stop unless each of these columns of a design varies in a way of its own, and not just as `time` does."""
        has_trend = time is not None and np.ptp(time) > 0
        names = [self.names[column] for column in columns]
        in_own_units = (self.centre + self.sd * design)[:, columns]
        _refuse_without_effect(in_own_units, names, among, time if has_trend else None)

    def carried_to(self, priced_year: int, ratings: Array, row_years: Array) -> Self:
        """With each column's past values to be moved along its own trend, if it plainly has one.

        Such a covariate takes over the losses' trend, and its old values would then price a year long gone. The rating
        factors' trends are those of these rows, which every year must have been able to show.
        """
        slopes = _plain_slopes(self.of_years, self.years) + _plain_slopes(ratings, row_years)
        return replace(self, slopes=slopes, priced_year=priced_year)

    def _ahead(self, rows: Array, years: Array, own: Array) -> Array:
        """Rows of these years as they would be in the year priced. Only their `own` columns are filled."""
        moved = rows + self.slopes * (self.priced_year - years)[:, None]
        for place, name in enumerate(self.sources):
            if self.past[name].dtype.kind == "U" or len(np.unique(self.past[name])) == 2:  # it is one or the other
                moved[:, place] = moved[:, place].clip(rows[:, place].min(), rows[:, place].max())
        return own * np.where(np.isnan(self.scenario), moved, self.scenario)

    @cached_property
    def next_years(self) -> Array:
        """The yearly covariates' values in the year priced: any of these rows, each as likely."""
        return self._ahead(self.of_years, self.years, self.is_yearly)

    def next_ratings(self, ratings: Array, years: Array) -> Array:
        """Rows of `ratings` from these years, as they would be in the year priced."""
        return self._ahead(ratings, years, ~self.is_yearly)

    @cached_property
    def usual(self) -> Array:
        """A typical row of the year priced."""
        return np.where(self.is_yearly, self.next_years.mean(axis=0), np.nan_to_num(self.scenario))

    def of_year(self, year: int) -> dict[str, Any] | None:
        """A past year's own values, as `next_covariates`."""
        if year not in self.years:
            return None
        place = np.searchsorted(self.years, year)
        return {name: self.past[name][place].item() for name in self.sources[self.is_yearly].tolist()} or None

    def fields(self, ratings: Array) -> dict[str, Any]:
        """`covariates` and `next_covariates` for a history of the same years, whose rows have these `ratings`.

        Each class is a number of its own there, so that the parameters keep their names.
        """
        of_years, of_rows, ahead = (self.centre + self.sd * each for each in (self.of_years, ratings, self.scenario))
        columns: CovariateColumns = {}
        for place, name in enumerate(self.names):
            columns |= (
                by_years({name: of_years[:, place]}, self.years) if self.is_yearly[place] else {name: of_rows[:, place]}
            )
        scenario = {name: value for name, value in zip(self.names, ahead.tolist(), strict=True) if not np.isnan(value)}
        return {"covariates": columns, "next_covariates": scenario or None}

    def doubts(self) -> Iterator[Remark]:
        """An effect multiplies by the exponential of a covariate, so a few huge values would decide the price."""
        for name, values in self.past.items():
            if values.dtype.kind == "f" and len(np.unique(values)) > 2:
                scores = (values - values.mean()) / values.std()
                if np.mean(scores**3) > _SKEWED:
                    yield Remark.warning(
                        "skewed_covariate",
                        f"The covariate {name} has a few very large values, up to {scores.max():.0f} SDs above its "
                        "mean, and they would decide the price. Give a column of its logarithm in its place.",
                    )

    def remarks(self, unsaid: str = "") -> Iterator[Remark]:
        """What the year priced is taken to be like. The covariate `unsaid` is the model's own."""
        for name, value in self.stated.items():
            if name != unsaid:
                yield Remark("scenario", _scenario_in_words(name, value, self.past[name]))
        is_open = np.isnan(self.scenario)
        yearly = dict.fromkeys(self.sources[is_open & self.is_yearly])
        if yearly:
            text = f"Next year takes {listing(yearly)} from any past year, each as likely."
            yield Remark("scenario", f"{text} A value for next year counts only if it is set in next_covariates.")
        carried = dict.fromkeys(self.sources[is_open & (self.slopes != 0)])
        if carried:
            text = f"The past values of {listing(carried)} have a trend, and are moved along it to {self.priced_year}."
            yield Remark("scenario", text)
        ratings = dict.fromkeys(self.sources[~self.is_yearly])
        if ratings:
            text = f"Taken as rating factors of the size, since they differ within a year: {listing(ratings)}."
            if (is_open & ~self.is_yearly).any():
                text += " Next year's losses have the same mix as the past ones."
            yield Remark("rating_factors", text)


def _scenario_in_words(name: str, value: float | str, past: Array) -> str:
    if isinstance(value, str):
        return f"The figures are for {name} = {value}."
    text = f"The figures are for {name} = {amount(value)}."
    if past.min() <= value <= past.max():
        return text
    return f"{text} It has only been {amount(past.min())} to {amount(past.max())}, so its effect is extrapolated."


def _refuse_missing(name: str, years: Array, is_by_year: bool) -> None:
    if not len(years):
        return
    remedy = "Add those years to its table, or leave them out with period or unobserved."
    if not is_by_year:
        remedy = (
            "No row is of those years, so give it for every year in a table of its own, with covariates_file. If it "
            'describes each loss and not its year, set covariates_on = ["size"].'
        )
    raise InputError(f"The covariate {name} has no value for {listing(years)}. {remedy}")
