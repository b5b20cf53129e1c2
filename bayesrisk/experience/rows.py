"""Which of a cedant's rows count: those known on the last day observed, each claim's latest, and the period's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import calendar, checks
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark


class ChosenRows:
    """The checked rows of an `EventModel`, in the order given and under the user's own labels."""

    def __init__(self, model: Any) -> None:
        self._model, self._said = model, list[Remark]()
        rows = self._known(self._read())
        if model.claim is not None:
            rows = self._latest(rows)
        if model.event is not None:
            rows = self._dated_by_event(rows)
        self._years_read = rows.year.to_numpy()
        if model.period is not None:
            inside, left_out = calendar.rows_within(rows.year.to_numpy(), model.period)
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
            for deductible in (0.0, columns.get("stated_truncation", 0.0)):  # a limit may apply above the deductible
                columns["censored"] = columns["censored"] | np.isclose(losses - deductible, columns["limit"], 1e-9, 0)
        if model.open is not None:
            columns["open"] = checks.statuses(model.open, count)
        for name in ("report_time", "valuation"):
            if (given := getattr(model, name)) is not None:
                columns[name] = when = calendar.checked_times(given, count)
                early = when < times if when.dtype == times.dtype else self._year(when) < self._every_year
                problem = f"The {name.removesuffix('_time')} is dated before the loss"
                checks.refuse(early, model.losses, problem, "Correct those dates.")
                remote = self._year(when) > self._every_year + checks.MAX_HORIZON
                checks.refuse(remote, model.losses, f"{name} is over a century after the loss", "Give dates or years.")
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
        for name, verb in (("time", "dated"), ("report_time", "reported")):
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
        if (moved := rows.groupby("claim").year.transform("nunique") > 1).any():
            self._warn(
                "claim_moves",
                f"The claims in row {listing(rows.index[moved])} change their year of loss between valuations, and "
                "only the latest of each is kept. If they are different claims, give them different numbers.",
            )
        day, when = self._model.as_of, rows.valuation.to_numpy()
        later = calendar.is_after(when, day, self._model.year_start) if day else np.zeros(len(rows), dtype=bool)
        # The latest up to as_of; or, for a claim with none, the first after it.
        order = pd.Series(np.where(later, -1, 1) * pd.Series(when).rank(method="dense").to_numpy())
        old = (order < order.groupby(rows.claim.to_numpy()).transform("max")).to_numpy()
        remedy = "Keep one row for each claim and valuation."
        checks.refuse(rows[~old].claim.duplicated(), rows[~old], "A claim's latest valuation is repeated", remedy)
        if hindsight := np.count_nonzero(later & ~old):
            text = f"{hindsight:,} claims have no valuation up to as_of, {day}, so their first after it is used."
            self._warn("valued_later", f"{text} If they were not known by then, give report_time.")
        return self._without(rows, old, f"Each claim's latest valuation is used, and {old.sum():,} others are not.")

    def _dated_by_event(self, rows: pd.DataFrame) -> pd.DataFrame:
        first = rows.groupby("event")[["time", "year"]].transform("min")
        if (long := rows.year.to_numpy() > first.year.to_numpy() + 1).any():
            self._warn(
                "long_event",
                f"The losses in row {listing(rows.index[long])} come years after their event began, and are added to "
                "it. If its name is a placeholder or was used twice, leave it empty or rename it.",
            )
        return rows.assign(time=first.time.to_numpy(), year=first.year.to_numpy())
