"""From an event model's settings to its history."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing, whole_setting
from bayesrisk.experience import calendar, checks, yearly
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.history import exposures
from bayesrisk.models.events.history.groups import ONE_BOOK, group_names, within_periods
from bayesrisk.models.events.history.history import History
from bayesrisk.models.events.history.reporting import lowest_points, without_lone_points
from bayesrisk.models.events.history.submission import Submission
from bayesrisk.models.events.record import EventRecord
from bayesrisk.remarks import Remark


class Built(NamedTuple):
    """The history, and the field `exposure` in the form that the model keeps."""

    history: History
    exposure: Array | dict[Any, Any] | None


def checked_counts(counts: Any, times: Any) -> tuple[Array, Array]:
    """Yearly counts and their years, in the order given. Without `times`, the years are 0, 1, 2..."""
    counts = checks.whole_numbers(counts, "The count")
    if not 0 < len(counts) <= checks.MAX_YEARS:
        raise InputError(f"Give a count for each of 1 to {checks.MAX_YEARS:,} years; got {len(counts):,}.")
    return counts, np.arange(len(counts)) if times is None else checks.distinct_years(times, len(counts))


def refuse_unexposed(counts: Array, exposure: Array, as_given: Any) -> None:
    """Refuse a yearly count above zero on no exposure."""
    problem = "There is a claim on zero exposure"
    checks.refuse((exposure == 0) & (counts > 0), as_given, problem, "Correct the count or the exposure.")


def _of_counts(record: EventRecord) -> Built:
    counts, years = checked_counts(record.counts, record.times)
    order = np.argsort(years)
    priced_year = int(years.max()) + 1
    if record.next_year is not None:
        priced_year = whole_setting("next_year", record.next_year, 0, 10**9)
    exposure = exposures.of_one_book(record, years, priced_year, exposures.factors_of(record, None))
    refuse_unexposed(counts, exposure.past[0, np.argsort(order)], record.counts)
    seen = calendar.share_seen(years, record.as_of, record.year_start)
    checks.refuse(seen == 0, record.times, f"The year starts after as_of, {record.as_of},", "Correct either.")
    history = History(
        names=ONE_BOOK,
        years=years[order],
        priced_year=priced_year,
        exposure=exposure.past,
        next_exposure=exposure.next,
        has_exposure=record.exposure is not None,
        seen=seen[order],
        reported=yearly.reported_shares(record.reported or {}, years[order], years.min(), years.max()),
        lowest_points=np.zeros(exposure.past.shape),
        rows=pd.DataFrame(),
        order=np.zeros(0, dtype=int),
        counts=counts[order],
        remarks=tuple(exposure.remarks),
    )
    return Built(history, exposure.as_saved)


def _rows_by_group(
    record: EventRecord, rows: pd.DataFrame, names: Array, years: Array
) -> tuple[pd.DataFrame, list[Remark]]:
    """The rows that lie in their group's period, each with its group's place."""
    assert record.group is not None
    of_row = record.group[rows.position]
    rows = rows.assign(group=np.searchsorted(names, of_row))
    remarks = []
    without_rows = np.setdiff1d(names, of_row)
    if len(without_rows):
        text = f"No row is of {listing(without_rows)}, so the other groups supply the sizes of their losses."
        remarks.append(Remark("groups_without_losses", f"{text} If a name is misspelt, correct it."))
    outside = ~within_periods(record, names, years)[rows.group, rows.place]
    if outside.all():
        raise InputError("No row lies in its group's period. Correct period.")
    if outside.any():
        text = f"Left out: {outside.sum():,} rows outside their group's period, in row {listing(rows.index[outside])}."
        remarks.append(Remark("rows_left_out", text))
    return rows[~outside], remarks


def _in_order_of_dates(rows: pd.DataFrame, years: Array, year_start: int) -> Array:
    times = rows.time.to_numpy()
    if times.dtype.kind != "M":
        return np.arange(len(times))
    days = times.astype("datetime64[D]") - calendar.first_day(years, year_start)[rows.place]
    return np.argsort(days.astype(np.int16), kind="stable")  # small integers sort in linear time


def _of_rows(record: EventRecord) -> Built:
    submission = Submission(record)
    years, priced_year, money = submission.years, submission.priced_year, submission.money
    rows = submission.rows.assign(place=np.searchsorted(years, submission.rows.year), group=0)
    remarks = list(submission.remarks())
    factors = exposures.factors_of(record, money)
    if record.group is None:
        names = ONE_BOOK
        exposure = exposures.of_one_book(record, years, priced_year, factors)
        unexposed = "There is a claim in a year of zero exposure"
    else:
        stated = exposures.stated_by_group(record, submission.every_year, years)
        names = group_names(record, stated, years)
        exposure = exposures.of_groups(record, stated, names, years, submission.every_year, priced_year, factors)
        if record.years_observed:
            exposure = exposure._replace(past=exposure.past * record.years_observed)
        rows, left_out = _rows_by_group(record, rows, names, years)
        remarks += left_out
        unexposed = "The loss is in a year in which its group has no exposure"
    checks.refuse(exposure.past[rows.group, rows.place] == 0, rows, unexposed, "Correct the date or the exposure.")
    exposures.refuse_growth_twice(record, exposure.past.sum(axis=0), years, money)
    if record.exposure_in_money and money.applies:
        remarks.append(Remark("restated", "The exposure is money, so it is restated to the year priced too."))

    year_factors = money.in_years(years, submission.seen)
    rows = rows.assign(stated=without_lone_points(record, rows))
    rows = rows.assign(deductible=rows.stated * year_factors[rows.place])
    history = History(
        names=names,
        years=years,
        priced_year=priced_year,
        exposure=exposure.past,
        next_exposure=exposure.next,
        has_exposure=any(setting is not None for setting in (record.exposure, record.years_observed, record.group)),
        seen=submission.seen,
        reported=submission.reported,
        lowest_points=lowest_points(record, rows, len(names), years) * year_factors,
        rows=rows,
        order=_in_order_of_dates(rows, years, record.year_start),
        money=money,
        remarks=(*remarks, *exposure.remarks),
    )
    return Built(history, exposure.as_saved)


def history_of(record: EventRecord) -> Built:
    """The history of yearly counts, or of a list of losses."""
    exposures.refuse_money_by_heading(record)
    return _of_rows(record) if record.counts is None else _of_counts(record)
