"""Which of a cedant's rows count: those known on the last day observed, each claim's latest, and the period's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import calendar, checks
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.history.groups import whole_period
from bayesrisk.models.events.record import EventRecord
from bayesrisk.remarks import Remark


class ChosenRows:
    """The checked rows of an event model, in the order given and under the user's own labels.

    A row's `position` is its place among those given, and `every_year` holds the year of each of those.
    """

    def __init__(self, record: EventRecord) -> None:
        self._record = record
        self._said: list[Remark] = []
        rows = self._read()
        self.every_year = rows.year.to_numpy()
        self._period = whole_period(record, self.every_year)
        rows = self._known(rows)
        if record.claim is not None:
            rows = self._latest(rows)
        if record.event is not None:
            rows = self._dated_by_event(rows)
        self._years_read = rows.year.to_numpy()
        if self._period is not None:
            inside, left_out = calendar.rows_within(rows.year.to_numpy(), self._period)
            rows = self._without(rows, ~inside, left_out)
        self.rows = rows

    def _warn(self, code: str, text: str) -> None:
        self._said.append(Remark.warning(code, text))

    def _without(self, rows: pd.DataFrame, gone: Any, text: str) -> pd.DataFrame:
        if not np.any(gone):
            return rows
        self._said.append(Remark("rows_left_out", text))
        return rows[~np.asarray(gone)]

    def _read(self) -> pd.DataFrame:
        record = self._record
        losses = checks.amounts(record.losses, "The loss")
        count = len(losses)
        if not count:
            raise InputError("There are no losses. Give at least three.")
        times = calendar.checked_times(0 if record.times is None else record.times, count)
        years = checks.years_of(times, record.year_start)
        columns = {"position": np.arange(count), "time": times, "year": years, "recorded": losses}
        columns["censored"] = checks.flags(record.censored, "The censoring flag", count)
        if not isinstance(record.truncation, Mapping):
            columns["stated_truncation"] = checks.amounts(record.truncation, "The truncation point", count)
        if record.limit is not None:
            columns["limit"] = checks.limits(record.limit, count)
            for deductible in (0.0, columns.get("stated_truncation", 0.0)):  # a limit may apply above the deductible
                columns["censored"] = columns["censored"] | np.isclose(losses - deductible, columns["limit"], 1e-9, 0)
        if record.open is not None:
            columns["open"] = checks.statuses(record.open, count)
        for name, given in (("report_time", record.report_time), ("valuation", record.valuation)):
            if given is not None:
                columns[name] = self._later_times(name, given, times, years)
        for name, given in (("claim", record.claim), ("event", record.event)):
            if given is not None:
                columns[name] = self._numbered(checks.identifiers(given, name, count))
        labels = record.losses.index if isinstance(record.losses, pd.Series) else pd.RangeIndex(1, count + 1)
        return pd.DataFrame(columns, labels.to_flat_index(), copy=False)

    def _later_times(self, name: str, given: Array, times: Array, years: Array) -> Array:
        """A column of times that follow the losses."""
        later, losses = calendar.checked_times(given, len(times)), self._record.losses
        early = later < times if later.dtype == times.dtype else self._year(later) < years
        checks.refuse(
            early, losses, f"The {name.removesuffix('_time')} is dated before the loss", "Correct those dates."
        )
        remote = self._year(later) > years + checks.MAX_HORIZON
        checks.refuse(remote, losses, f"{name} is over a century after the loss", "Give dates or years.")
        return later

    def _numbered(self, names: Array) -> Array:
        """A number for each claim or event. A blank is alone, and two groups may use one name for their own."""
        numbers = pd.factorize(names)[0]
        if self._record.group is not None:
            numbers = numbers + len(names) * pd.factorize(self._record.group)[0]
        return np.where(names == "", -1 - np.arange(len(names)), numbers)

    def _year(self, times: Array) -> Array:
        return checks.years_of(times, self._record.year_start if times.dtype.kind == "M" else 1)

    def _known(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows as they stood on `as_of`."""
        day = self._record.as_of
        if day is None:
            return rows
        for name, verb in (("time", "dated"), ("report_time", "reported")):
            if name in rows:
                later = calendar.is_after(rows[name].to_numpy(), day, self._record.year_start)
                rows = self._without(rows, later, f"Left out: {later.sum():,} rows {verb} after as_of, {day}.")
        if rows.empty:
            raise InputError(f"Every row is later than as_of, {day}. Correct it.")
        return rows

    def _latest(self, rows: pd.DataFrame) -> pd.DataFrame:
        if "valuation" not in rows:
            remedy = "Name the column of valuation dates with valuation; or, to add the rows up, use event for claim."
            checks.refuse(rows.claim.duplicated(), rows, "A claim is listed again", remedy)
            return rows
        moved = rows.groupby("claim").year.transform("nunique") > 1
        if moved.any():
            self._warn(
                "claim_moves",
                f"The claims in row {listing(rows.index[moved])} change their year of loss between valuations, and "
                "only the latest of each is kept. If they are different claims, give them different numbers.",
            )
        day = self._record.as_of
        when = rows.valuation.to_numpy()
        later = calendar.is_after(when, day, self._record.year_start) if day else np.zeros(len(rows), dtype=bool)
        # The latest up to as_of; or, for a claim with none, the first after it.
        order = pd.Series(np.where(later, -1, 1) * pd.Series(when).rank(method="dense").to_numpy())
        old = (order < order.groupby(rows.claim.to_numpy()).transform("max")).to_numpy()
        remedy = "Keep one row for each claim and valuation."
        checks.refuse(rows[~old].claim.duplicated(), rows[~old], "A claim's latest valuation is repeated", remedy)
        hindsight = np.count_nonzero(later & ~old)
        if hindsight:
            text = f"{hindsight:,} claims have no valuation up to as_of, {day}, so their first after it is used."
            self._warn("valued_later", f"{text} If they were not known by then, give report_time.")
        return self._without(rows, old, f"Each claim's latest valuation is used, and {old.sum():,} others are not.")

    def _dated_by_event(self, rows: pd.DataFrame) -> pd.DataFrame:
        first = rows.groupby("event")[["time", "year"]].transform("min")
        long = rows.year.to_numpy() > first.year.to_numpy() + 1
        if long.any():
            self._warn(
                "long_event",
                f"The losses in row {listing(rows.index[long])} come years after their event began, and are added to "
                "it. If its name is a placeholder or was used twice, leave it empty or rename it.",
            )
        return rows.assign(time=first.time.to_numpy(), year=first.year.to_numpy())
