"""A cedant's rows, turned into one loss for each claim or event, in the money of the year priced."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, whole_setting
from bayesrisk.experience import calendar, checks, yearly
from bayesrisk.experience.development import developed
from bayesrisk.experience.money import Restatement
from bayesrisk.experience.period import default_period
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

STAGES = ("recorded", "indexed", "inflated", "developed")  # each loss, after each adjustment in turn
_RECENT_YEARS = 5  # whose limits stand for next year's
_OF_EVENT = dict.fromkeys(STAGES, "sum") | dict.fromkeys(("censored", "open", "stated_truncation", "truncation"), "max")


class Submission:
    """The steps from the rows of an `EventModel` to its history. Each is in `remarks`.

    `rows` has a row for each loss that is left, in the order given, under the user's own row label.
    """

    def __init__(self, model: Any) -> None:
        self._model, self._said = model, list[Remark]()
        rows = self._known(self._read())
        if model.claim is not None:
            rows = self._latest(rows)
        if model.event is not None:
            rows[["time", "year"]] = rows.groupby("event")[["time", "year"]].transform("min")
        if model.period is not None:
            inside, left_out = calendar.rows_within(rows.year.to_numpy(), model.period)
            rows = self._without(rows, ~inside, left_out)
        self.years = self._observed_years(rows)
        self.seen = calendar.share_seen(self.years, model.as_of, model.year_start)
        next_year = self.years[-1] + 1 if model.next_year is None else model.next_year
        self.priced_year = whole_setting("next_year", next_year, 0, 10**16)
        self.money = Restatement(
            model.index, model.next_index, model.inflation, self.priced_year, self._every_year, model.year_start
        )
        if "limit" in rows:
            self.limits = rows.limit.to_numpy()[rows.year.to_numpy() > rows.year.max() - _RECENT_YEARS]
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

    def _without(self, rows: pd.DataFrame, gone: Any, text: str) -> pd.DataFrame:
        if not np.any(gone):
            return rows
        self._said.append(Remark("rows_left_out", text))
        return rows[~np.asarray(gone)]

    def _read(self) -> pd.DataFrame:
        model = self._model
        count = len(losses := checks.amounts(model.losses, "The loss"))
        if not count:
            raise InputError("There are no losses. Give at least three.")
        times = calendar.checked_times(0 if model.times is None else model.times, count)
        self._every_year = checks.years_of(times, model.year_start)
        columns = {"place": np.arange(count), "time": times, "year": self._every_year, "recorded": losses}
        columns["censored"] = checks.flags(model.censored, "The censoring flag", count)
        if not isinstance(model.truncation, Mapping):
            columns["stated_truncation"] = checks.amounts(model.truncation, "The truncation point", count)
        if model.limit is not None:
            columns["limit"] = checks.limits(model.limit, count)
            columns["censored"] = columns["censored"] | np.isclose(losses, columns["limit"], 1e-9, 0)
        if model.open is not None:
            columns["open"] = checks.statuses(model.open, count)
        for name in ("report_time", "valuation"):
            if (given := getattr(model, name)) is not None:
                columns[name] = when = calendar.checked_times(given, count)
                early = when < times if when.dtype == times.dtype else self._year(when) < self._every_year
                problem = f"The {name.removesuffix('_time')} is dated before the loss"
                checks.refuse(early, model.losses, problem, "Correct those dates.")
        for name in ("claim", "event"):
            if (given := getattr(model, name)) is not None:
                names = checks.identifiers(given, name, count)
                columns[name] = np.where(names == "", -1 - np.arange(count), pd.factorize(names)[0])  # a blank is alone
        labels = model.losses.index if isinstance(model.losses, pd.Series) else pd.RangeIndex(1, count + 1)
        return pd.DataFrame(columns, labels.to_flat_index(), copy=False)

    def _year(self, times: Array) -> Array:
        return checks.years_of(times, self._model.year_start if times.dtype.kind == "M" else 1)

    def _known(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows as they stood on `as_of`."""
        if (day := self._model.as_of) is None:
            return rows
        for name, verb in (("time", "dated"), ("report_time", "reported"), ("valuation", "valued")):
            if name in rows:
                later = calendar.is_after(rows[name].to_numpy(), day, self._model.year_start)
                rows = self._without(rows, later, f"Left out: {later.sum():,} rows {verb} after as_of, {day}.")
        if rows.empty:
            raise InputError(f"Every row is later than as_of, {day}. Correct it.")
        return rows

    def _latest(self, rows: pd.DataFrame) -> pd.DataFrame:
        if "valuation" not in rows:
            remedy = "Name the column of valuation dates with valuation; or, to add the rows up, use event for claim."
            checks.refuse(rows.claim.duplicated(), rows, "A claim is listed again", remedy)
            return rows
        old = rows.valuation.to_numpy() < rows.groupby("claim").valuation.transform("max").to_numpy()
        remedy = "Keep one row for each claim and valuation."
        checks.refuse(rows[~old].claim.duplicated(), rows[~old], "A claim's latest valuation is repeated", remedy)
        return self._without(
            rows, old, f"Each claim's latest valuation is used, and {old.sum():,} earlier ones are not."
        )

    def _observed_years(self, rows: pd.DataFrame) -> Array:
        model = self._model
        first, last = model.period or default_period(rows.year.to_numpy(), rows)
        if model.as_of is not None:
            latest = calendar.year_of(model.as_of, model.year_start)
            last = min(last, latest) if model.period else latest
        first, last = calendar.checked_period((first, last))
        problem = "The loss is dated in a year listed as unobserved"
        checks.refuse(rows.year.isin(model.unobserved), rows, problem, "Correct unobserved, or remove those rows.")
        return np.setdiff1d(np.arange(first, last + 1), model.unobserved).astype(np.int64)

    def _restated(self, rows: pd.DataFrame) -> pd.DataFrame:
        if isinstance(given := self._model.truncation, Mapping):
            by_year = yearly.in_order(given, self.years, 1, "truncation")
            rows = rows.assign(stated_truncation=by_year[np.searchsorted(self.years, rows.year)])
        if not self.money.applies:
            return rows.assign(indexed=rows.recorded, inflated=rows.recorded, truncation=rows.stated_truncation)
        by_index = self.money.by_index(rows.place.to_numpy(), rows.year.to_numpy())
        factor = by_index * self.money.by_inflation(rows.time.to_numpy())
        return rows.assign(
            indexed=rows.recorded * by_index,
            inflated=rows.recorded * factor,
            truncation=rows.stated_truncation * factor,
        )

    def _developed(self, rows: pd.DataFrame) -> pd.DataFrame:
        model = self._model
        if model.development is None:
            return rows.assign(developed=rows.inflated)
        latest = self._year(rows.valuation.to_numpy()).max() if "valuation" in rows else self._every_year.max()
        latest = calendar.year_of(model.as_of, model.year_start) if model.as_of else max(latest, self.years[-1])
        moving, final = (rows.open & ~rows.censored).to_numpy(), rows.inflated.to_numpy(copy=True)
        ages = latest + 1 - rows.year.to_numpy()[moving]
        order = np.lexsort((rows.time.to_numpy()[moving], final[moving]))  # so that the order of the rows cannot matter
        places = np.flatnonzero(moving)[order]
        final[places] = developed(final[places], ages[order], model.development, model.development_spread)
        growth = final[moving].sum() / (rows.inflated[moving].sum() or np.inf)
        text = f"{moving.sum():,} open claims are developed, those of {latest} from age 1"
        self._said.append(Remark("developed", f"{text}: their total is multiplied by {growth or 1:.3g}."))
        if moving.any() and not model.development_spread:
            text = "Every open claim of an age takes the same factor, which understates high layers."
            self._said.append(Remark.warning("no_development_spread", f"{text} Set development_spread, such as 0.4."))
        return rows.assign(developed=final)

    def _by_event(self, rows: pd.DataFrame) -> pd.DataFrame:
        how = {name: _OF_EVENT.get(name, "min") for name in rows if name not in ("event", "claim", "limit")}
        events = rows.groupby("event", sort=False).agg(how).set_axis(rows.index[~rows.event.duplicated()])
        text = f"The {len(rows):,} rows are added up into {len(events):,} events, each dated by its first loss."
        self._said.append(Remark("events", text))
        return events

    def _above_truncation(self, rows: pd.DataFrame) -> pd.DataFrame:
        remedy = "Lower the truncation, which is in the same money as the loss."
        checks.refuse(rows.recorded < rows.stated_truncation, rows, "The loss is below its truncation point", remedy)
        rows = rows.assign(truncation=np.minimum(rows.truncation, rows.inflated))  # rounding must not reverse a tie
        fallen = rows.developed < rows.truncation
        return self._without(
            rows, fallen, f"Left out: {fallen.sum():,} open claims that develop to below their threshold."
        )

    @cached_property
    def reported(self) -> Array:
        """The share of each observed year's claims that the user says is known."""
        given = self._model.reported or {}
        first, last = min(self._every_year.min(), self.years[0]), max(self._every_year.max(), self.years[-1])
        return yearly.reported_shares(given, self.years, first, last)

    @cached_property
    def year_truncation(self) -> Array | None:
        """Each observed year's reporting threshold, restated; None if it differs between a year's losses."""
        if isinstance(given := self._model.truncation, Mapping):
            return yearly.in_order(given, self.years, 1, "truncation") * self.year_factors
        stated = self.rows.stated_truncation.groupby(self["year"]).agg(["min", "max"])
        if not np.allclose(stated["min"], stated["max"], 1e-3, 0):
            return None
        # A year without a loss shows no threshold, so it takes one between its neighbours'.
        return np.interp(self.years, stated.index, stated["min"]) * self.year_factors

    @cached_property
    def year_factors(self) -> Array:
        """What restates an amount of each observed year."""
        return self.money.in_years(self.years, self.seen)

    @cached_property
    def deductibles(self) -> Array:
        """Each loss's truncation point, restated to the middle of its year so that equal ones stay equal."""
        return self["stated_truncation"] * self.year_factors[np.searchsorted(self.years, self["year"])]

    @property
    def lowest_truncation(self) -> float:
        """The size from which some year, or some policy, showed its losses."""
        return float((self.deductibles if self.year_truncation is None else self.year_truncation).min())

    @property
    def is_as_given(self) -> bool:
        """Whether the losses are the user's own rows and amounts."""
        return np.array_equal(self["developed"], self._model.losses) and not isinstance(self._model.truncation, Mapping)
