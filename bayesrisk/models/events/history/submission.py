"""A cedant's rows, turned into one loss for each claim or event, in the money of the year priced."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrisk.errors import listing, whole_setting
from bayesrisk.experience import calendar, checks, yearly
from bayesrisk.experience.development import factors_at, refuse_younger, spread_out, spread_out_above, steepness
from bayesrisk.experience.money import Restatement
from bayesrisk.experience.period import observed_period, year_to_price
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.history.rows import ChosenRows
from bayesrisk.models.events.record import EventRecord
from bayesrisk.remarks import Remark

STAGES = ("recorded", "indexed", "inflated", "developed")  # each loss, after each adjustment in turn
_HIGHEST_OF_EVENT = ("censored", "open", "stated_truncation", "truncation", "raised")
_OF_EVENT = dict.fromkeys(STAGES, "sum") | dict.fromkeys(_HIGHEST_OF_EVENT, "max")


class Submission(ChosenRows):
    """The steps from the rows of an event model to its losses. Each is in `remarks`.

    `rows` has a row for each loss that is left, in the order given, under the user's own row label. An open claim's
    `truncation` is `raised` by a factor, since smaller open claims were not listed and some will grow past the point.
    """

    def __init__(self, record: EventRecord) -> None:
        super().__init__(record)
        rows = self.rows
        period = observed_period(rows.year.to_numpy(), rows, self._period, record.as_of, record.year_start)
        first, last = calendar.checked_period(period)
        self.years = self._observed_years(rows, first, last)
        self.seen = calendar.share_seen(self.years, record.as_of, record.year_start)
        next_year = record.next_year
        if next_year is None:
            next_year = year_to_price(self._years_read, last, record.as_of, record.year_start)
        self.priced_year = whole_setting("next_year", next_year, 0, 10**16)
        self.money = Restatement(
            record.index, record.next_index, record.inflation, self.priced_year, self.every_year, record.year_start
        )
        rows = self._developed(self._restated(rows))
        self.rows = self._above_truncation(rows if record.event is None else self._by_event(rows))

    def remarks(self) -> Iterator[Remark]:
        """What was left out, restated, developed and added up."""
        yield from self._said
        what = "Losses and their reporting thresholds" if self.rows.truncation.any() else "Losses"
        yield from self.money.remarks(what)

    def _observed_years(self, rows: pd.DataFrame, first: int, last: int) -> Array:
        record = self._record
        problem = "The loss is dated in a year listed as unobserved"
        checks.refuse(rows.year.isin(record.unobserved), rows, problem, "Correct unobserved, or remove those rows.")
        return np.setdiff1d(np.arange(first, last + 1), record.unobserved).astype(np.int64)

    def _restated(self, rows: pd.DataFrame) -> pd.DataFrame:
        if isinstance(self._record.truncation, Mapping):
            by_year = yearly.in_order(self._record.truncation, self.years, 1, "truncation")
            rows = rows.assign(stated_truncation=by_year[np.searchsorted(self.years, rows.year)])
        by_index = factor = np.ones(len(rows))
        if self.money.applies:
            by_index = self.money.by_index(rows.position.to_numpy(), rows.year.to_numpy())
            factor = by_index * self.money.by_inflation(rows.time.to_numpy())
        restated = {"indexed": rows.recorded * by_index, "inflated": rows.recorded * factor}
        return rows.assign(**restated, truncation=rows.stated_truncation * factor, factor=factor)

    def _ages(self, rows: pd.DataFrame) -> Array:
        """In months, on the day of each claim's valuation."""
        record = self._record
        if "valuation" in rows:
            valued = rows.valuation.to_numpy()
        elif record.as_of:
            valued = np.array([record.as_of], dtype="datetime64[D]")
        else:
            valued = np.array([max(self.every_year.max(), self.years[-1])])
        return calendar.months_old(rows.year.to_numpy(), valued, record.year_start)

    def _developed(self, rows: pd.DataFrame) -> pd.DataFrame:
        record = self._record
        if record.development is None:
            return rows.assign(developed=rows.inflated, raised=1.0)
        assert record.development_spread is not None
        moving = (rows.open & ~rows.censored).to_numpy()
        final = rows.inflated.to_numpy(copy=True)
        order = np.lexsort((rows.time.to_numpy()[moving], final[moving]))  # so that the order of the rows cannot matter
        places = np.flatnonzero(moving)[order]
        ages = self._ages(rows)[places]
        refuse_younger(record.development, ages)
        factors = factors_at(record.development, ages)
        points = rows.truncation.to_numpy()[places]
        raised = np.ones(len(rows))
        if record.growing_claims and points.any():
            exponent = steepness(rows.recorded.to_numpy(), rows.stated_truncation.to_numpy())
            spread, grown = spread_out_above(
                final[places] * factors, points * factors, record.development_spread, exponent
            )
            final[places] = spread
            raised[places] = np.maximum(grown / np.where(points > 0, points, np.inf), 1)
        else:
            final[places] = spread_out(final[places] * factors, record.development_spread)
        if "limit" in rows:
            caps = np.where(rows.recorded < rows.limit, rows.limit * rows.factor, np.inf)
            rows = rows.assign(censored=rows.censored | (final >= caps))
            final = np.minimum(final, caps)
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
    def reported(self) -> Array:
        """The share of each observed year's claims that the user says is known."""
        given = self._record.reported or {}
        first = min(self.every_year.min(), self.years[0])
        last = max(self.every_year.max(), self.years[-1])
        return yearly.reported_shares(given, self.years, first, last)
