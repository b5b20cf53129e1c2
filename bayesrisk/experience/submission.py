"""A cedant's rows, turned into one loss for each claim or event, in the money of the year priced."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import listing, whole_setting
from bayesrisk.experience import calendar, checks, yearly
from bayesrisk.experience.development import factors_at, refuse_younger, spread_out, spread_out_above, steepness
from bayesrisk.experience.money import Restatement
from bayesrisk.experience.period import observed_period, year_to_price
from bayesrisk.experience.rows import ChosenRows
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

STAGES = ("recorded", "indexed", "inflated", "developed")  # each loss, after each adjustment in turn
_HIGHEST_OF_EVENT = ("censored", "open", "stated_truncation", "truncation", "raised")
_OF_EVENT = dict.fromkeys(STAGES, "sum") | dict.fromkeys(_HIGHEST_OF_EVENT, "max")


class Submission(ChosenRows):
    """The steps from the rows of an `EventModel` to its history. Each is in `remarks`.

    `rows` has a row for each loss that is left, in the order given, under the user's own row label. An open claim's
    `truncation` is `raised` by a factor, since smaller open claims were not listed and some will grow past the point.
    """

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        rows = self.rows
        period = observed_period(rows.year.to_numpy(), rows, model.period, model.as_of, model.year_start)
        first, last = calendar.checked_period(period)
        self.years = self._observed_years(rows, first, last)
        self.seen = calendar.share_seen(self.years, model.as_of, model.year_start)
        next_year = model.next_year
        if next_year is None:
            next_year = year_to_price(self._years_read, last, model.as_of, model.year_start)
        self.priced_year = whole_setting("next_year", next_year, 0, 10**16)
        self.money = Restatement(
            model.index, model.next_index, model.inflation, self.priced_year, self._every_year, model.year_start
        )
        rows = self._developed(self._restated(rows))
        self.rows = self._above_truncation(rows if model.event is None else self._by_event(rows))

    def __getitem__(self, name: str) -> Array:
        values = self.rows[name].to_numpy()
        return values.astype("datetime64[D]") if values.dtype.kind == "M" else values

    def remarks(self) -> Iterator[Remark]:
        """What was left out, restated, developed and added up."""
        yield from self._said
        what = "Losses and their reporting thresholds" if self.rows.truncation.any() else "Losses"
        yield from self.money.remarks(what)

    def _observed_years(self, rows: pd.DataFrame, first: int, last: int) -> Array:
        model = self._model
        problem = "The loss is dated in a year listed as unobserved"
        checks.refuse(rows.year.isin(model.unobserved), rows, problem, "Correct unobserved, or remove those rows.")
        return np.setdiff1d(np.arange(first, last + 1), model.unobserved).astype(np.int64)

    def _restated(self, rows: pd.DataFrame) -> pd.DataFrame:
        if isinstance(given := self._model.truncation, Mapping):
            by_year = yearly.in_order(given, self.years, 1, "truncation")
            rows = rows.assign(stated_truncation=by_year[np.searchsorted(self.years, rows.year)])
        by_index = factor = np.ones(len(rows))
        if self.money.applies:
            by_index = self.money.by_index(rows.place.to_numpy(), rows.year.to_numpy())
            factor = by_index * self.money.by_inflation(rows.time.to_numpy())
        restated = {"indexed": rows.recorded * by_index, "inflated": rows.recorded * factor}
        return rows.assign(**restated, truncation=rows.stated_truncation * factor, factor=factor)

    def _ages(self, rows: pd.DataFrame) -> Array:
        """In months, on the day of each claim's valuation."""
        model = self._model
        if "valuation" in rows:
            valued = rows.valuation.to_numpy()
        elif model.as_of:
            valued = np.array([model.as_of], dtype="datetime64[D]")
        else:
            valued = np.array([max(self._every_year.max(), self.years[-1])])
        return calendar.months_old(rows.year.to_numpy(), valued, model.year_start)

    def _developed(self, rows: pd.DataFrame) -> pd.DataFrame:
        model = self._model
        if model.development is None:
            return rows.assign(developed=rows.inflated, raised=1.0)
        moving, final = (rows.open & ~rows.censored).to_numpy(), rows.inflated.to_numpy(copy=True)
        order = np.lexsort((rows.time.to_numpy()[moving], final[moving]))  # so that the order of the rows cannot matter
        places = np.flatnonzero(moving)[order]
        ages = self._ages(rows)[places]
        refuse_younger(model.development, ages)
        factors, points = factors_at(model.development, ages), rows.truncation.to_numpy()[places]
        raised = np.ones(len(rows))
        if model.growing_claims and points.any():
            exponent = steepness(rows.recorded.to_numpy(), rows.stated_truncation.to_numpy())
            final[places], grown = spread_out_above(
                final[places] * factors, points * factors, model.development_spread, exponent
            )
            raised[places] = np.maximum(grown / np.where(points > 0, points, np.inf), 1)
        else:
            final[places] = spread_out(final[places] * factors, model.development_spread)
        if "limit" in rows:
            caps = np.where(rows.recorded < rows.limit, rows.limit * rows.factor, np.inf)
            rows, final = rows.assign(censored=rows.censored | (final >= caps)), np.minimum(final, caps)
        if moving.any():
            growth = final[moving].sum() / (rows.inflated[moving].sum() or np.inf)
            text = f"{moving.sum():,} open claims are developed, the youngest from {ages.min():.3g} months"
            self._said.append(Remark("developed", f"{text}: their total is multiplied by {growth or 1:.3g}."))
        if not rows.open.any():
            self._warn("none_open", "No claim is marked open, so development changes nothing. Check the column.")
        return rows.assign(developed=final, raised=raised)

    def _by_event(self, rows: pd.DataFrame) -> pd.DataFrame:
        how = {name: _OF_EVENT.get(name, "min") for name in rows if name not in ("event", "claim", "limit", "factor")}
        events = rows.groupby("event", sort=False).agg(how).set_axis(rows.index[~rows.event.duplicated()])
        text = f"The {len(rows):,} rows are added up into {len(events):,} events, each dated by its first loss."
        self._said.append(Remark("events", text))
        return events

    def _above_truncation(self, rows: pd.DataFrame) -> pd.DataFrame:
        below = rows.recorded < rows.stated_truncation
        if below.mean() > 0.5 or not rows.columns.isin(["claim", "open", "report_time"]).any():
            remedy = "Lower the truncation, which is in the loss's own money, or remove claims that fell below it."
            checks.refuse(below, rows, "The loss is below its truncation point", remedy)
        text = f"Left out: {below.sum():,} claims now below their threshold, in row {listing(rows.index[below])}."
        rows = self._without(rows, below, text)
        rows = rows.assign(truncation=np.minimum(rows.truncation, rows.inflated))  # rounding must not reverse a tie
        fallen = rows.developed < rows.truncation
        text = f"Left out: {fallen.sum():,} open claims that develop to below their threshold."
        rows = self._without(rows, fallen, text)
        return rows.assign(truncation=np.minimum(rows.truncation * rows.raised, rows.developed))

    @cached_property
    def order(self) -> Array:
        """An order of the losses in which each year's follow their dates."""
        if (times := self["time"]).dtype.kind != "M":
            return np.arange(len(times))
        days = times - calendar.first_day(self.years, self._model.year_start)[self.year_places]
        return np.argsort(days.astype(np.int16), kind="stable")  # small integers sort in linear time

    @cached_property
    def reported(self) -> Array:
        """The share of each observed year's claims that the user says is known."""
        given = self._model.reported or {}
        first, last = min(self._every_year.min(), self.years[0]), max(self._every_year.max(), self.years[-1])
        return yearly.reported_shares(given, self.years, first, last)

    @cached_property
    def stated(self) -> Array:
        """The truncation points, with one or two that few losses reach lowered to the next.

        Such a row would stand for so many unseen losses that it alone would set the rate.
        """
        points, count = self["stated_truncation"], len(self.rows)
        if isinstance(self._model.truncation, Mapping) or not np.ptp(points):
            return points
        supported, reached = np.sort(points)[-min(3, count)], np.sort(self["recorded"])[-int(np.ceil(np.sqrt(count)))]
        return np.where(points > max(supported, reached), supported, points)

    @property
    def lone_deductibles(self) -> pd.Index:
        """The rows whose truncation point does not count as it stands."""
        return self.rows.index[self.stated < self["stated_truncation"]]

    @cached_property
    def year_truncation(self) -> Array | None:
        """Each observed year's reporting threshold, restated; None if it differs between a year's losses."""
        if isinstance(given := self._model.truncation, Mapping):
            return yearly.in_order(given, self.years, 1, "truncation") * self.year_factors
        stated = pd.Series(self.stated).groupby(self["year"]).agg(["min", "max"])
        if not np.allclose(stated["min"], stated["max"], 1e-3, 0):
            return None
        # A year without a loss shows no threshold, so it takes one between its neighbours'.
        return np.interp(self.years, stated.index, stated["min"]) * self.year_factors

    @property
    def complete_from(self) -> Array:
        """The size from which each year's losses are all listed, open claims too, but for any higher deductibles."""
        raised = np.ones(len(self.years))
        np.maximum.at(raised, self.year_places, self["raised"])
        return raised * (self.lowest_truncation if self.year_truncation is None else self.year_truncation)

    @cached_property
    def year_places(self) -> Array:
        """The place of each loss's year among those observed."""
        return np.searchsorted(self.years, self["year"])

    @cached_property
    def year_factors(self) -> Array:
        """What restates an amount of each observed year."""
        return self.money.in_years(self.years, self.seen)

    @cached_property
    def deductibles(self) -> Array:
        """Each loss's truncation point, restated to the middle of its year so that equal ones stay equal."""
        return self.stated * self.year_factors[self.year_places]

    @property
    def lowest_truncation(self) -> float:
        """The size from which some year, or some policy, showed its losses."""
        return float((self.deductibles if self.year_truncation is None else self.year_truncation).min())

    @property
    def is_as_given(self) -> bool:
        """Whether the losses are the user's own rows and amounts."""
        return np.array_equal(self["developed"], self._model.losses) and not isinstance(self._model.truncation, Mapping)
