"""The doubts about an event model's record. They need no sampling, so a doubtful model is refused as it is made."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, is_reopening, listing
from bayesrisk.experience.count_tests import Counts
from bayesrisk.experience.doubts import refuse_doubts, waved_through
from bayesrisk.experience.period import stray_year_warnings
from bayesrisk.laws.batch import Array
from bayesrisk.models.events import period
from bayesrisk.models.events.history.build import Built, history_of
from bayesrisk.models.events.history.groups import periods_of
from bayesrisk.models.events.history.history import History
from bayesrisk.models.events.parts import Parts
from bayesrisk.models.events.record import EventRecord
from bayesrisk.models.events.shared_events import shared_event_doubts
from bayesrisk.models.severity.assumptions import heap_check
from bayesrisk.remarks import UNLIKELY, Check, Remark, failures_among


def _last_is_whole(record: EventRecord) -> bool:
    """Whether the user has said how much of the last year was observed."""
    return record.as_of is not None or bool(record.reported)


def _complete_rows(history: History) -> Array:
    """The rows that every year of their group would have listed. Deductibles thin all the years alike."""
    if history.points is None:
        return np.ones(len(history.rows), dtype=bool)
    highest = np.minimum(history.complete_from, history.highest("truncation", 0.0).max(axis=1, keepdims=True))
    return history["developed"] >= highest.max(axis=1)[history["group"]]


def _with_part_years(history: History, listed: Counts, short: list[period.ShortYear], tested: Array) -> dict[str, Any]:
    """The fields that count each of these years for the share of it that the `tested` groups seem to have observed."""
    exposure = history.exposure.copy()
    for year in short:
        seen = listed.counts[listed.years == year.year][0]
        exposure[np.ix_(tested, history.years == year.year)] *= max(year.share or seen / year.expected, 0.01)
    return history.exposure_fields(exposure, history.years, history.next_exposure)


def _without_years(record: EventRecord, history: History, gaps: list[int]) -> dict[str, object]:
    """The fields that take these years as unobserved."""
    kept = ~np.isin(history.years, gaps)
    fields: dict[str, object] = {"unobserved": [*record.unobserved, *gaps]}
    if record.exposure is None:
        return fields
    return fields | history.exposure_fields(history.exposure[:, kept], history.years[kept], history.next_exposure)


def period_checks(
    record: EventRecord, history: History, known: Array, last_is_whole: bool = False, tested: Array | None = None
) -> list[Check]:
    """part_year and empty_years, for all the groups or the `tested` ones.

    They read every row, since small losses show as well as large ones that a year was observed.
    """
    tested = np.ones(len(history.names), dtype=bool) if tested is None else tested
    volume = history.exposure * known * tested[:, None]
    if not record.dated:
        counts = np.array([len(history.rows)]) if history.counts is None else history.counts
        listed = Counts(history.years, counts, volume.sum(axis=0)).where(volume.any(axis=0))
        part_year, _ = period.part_year(listed, list(period.short_years(listed, listed.years, None, 1, last_is_whole)))
        return [part_year, replace(period.empty_years(listed, "remove their rows"), remedy=None)]

    complete = _complete_rows(history) & tested[history["group"]]
    counts = history.tally(complete).astype(int)
    rates = counts.sum(axis=1) / np.maximum(volume.sum(axis=1), 1e-300)  # so that a change in the mix raises no doubt
    expected = rates @ volume
    listed = Counts(history.years, counts.sum(axis=0), expected).where(expected > 0)
    times = history["time"][complete]
    has_days = times.dtype.kind == "M" and len(np.unique(times)) > len(listed.years)  # one date a year says nothing
    years = history["year"][complete]
    ends = list(period.short_years(listed, years, times if has_days else None, record.year_start, last_is_whole))
    part_year, short = period.part_year(listed, ends)
    if short:
        part_year = replace(part_year, remedy=_with_part_years(history, listed, short, tested))
    empty_years = period.empty_years(listed, "list them in unobserved (--unobserved)")
    if empty_years.remedy:
        empty_years = replace(empty_years, remedy=_without_years(record, history, empty_years.remedy["unobserved"]))
    return [part_year, empty_years]


def failing_groups(history: History, chances: Array) -> tuple[float, Array]:
    """From each group's p-value: that of the worst, allowing for their number, and the groups that fail."""
    chances = np.minimum(chances * len(chances), 1)
    return float(chances.min()), history.names[chances < UNLIKELY]


def groups_span_their_years(parts: Parts, tested: Array | bool = True) -> Check:
    """empty_years for each group. Given its count, its losses should spread over its years as its exposure does.

    n points on a line all lie within some share b of it with the chance b^(n - 1) (n - (n - 1) b).
    """
    assert parts.groups is not None
    counts, expected = parts.groups.counts, parts.groups.expected
    idle = (counts.cumsum(axis=1) == 0) | (counts[:, ::-1].cumsum(axis=1)[:, ::-1] == 0)
    busy = (expected * ~idle).sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-300)
    total = np.maximum(counts.sum(axis=1), 1)
    chances = busy ** (total - 1.0) * (total - (total - 1) * busy)
    p_value, names = failing_groups(parts.history, np.where(tested, chances, 1))
    if not len(names):
        return Check("empty_years", "Every group's losses span its period.", p_value)
    seen = f"The losses of {listing(names)} start late or stop early, and their other years count as loss-free."
    advice = f"If those were not observed, give its years in a model file: period = {{ {names[0]} = [first, last] }}."
    return Check.failure("empty_years", f"{seen} {advice}", p_value)


def _undeclared(record: EventRecord, history: History) -> Array:
    """Which groups have not declared their years, by a period or a table of exposures of their own."""
    tables = record.exposure if record.group is not None and isinstance(record.exposure, Mapping) else {}
    declared = [*periods_of(record), *(name for name, table in tables.items() if isinstance(table, Mapping))]
    return ~np.isin(history.names, declared)


def _of_whole_years(record: EventRecord, history: History, known: Array) -> Iterator[Remark]:
    """Of the groups that declare no years. A stray year comes first, since it makes the others look empty."""
    tested = _undeclared(record, history)
    years = history["year"][tested[history["group"]]] if record.dated else history.years
    if len(years):
        yield from stray_year_warnings(years)
        yield from failures_among(period_checks(record, history, known, _last_is_whole(record), tested))


def heaps(parts: Parts) -> Check:
    """pile_up, among the losses that the severity scores, in the money of their day."""
    record, severity = parts.record, parts.severity
    paid = severity.recorded.losses
    if parts.history.counts is None:
        paid = parts.history["recorded"][severity.row[severity.scored]]
    censored = np.broadcast_to(record.censored, record.losses.shape).astype(bool)
    takes_limit = record.counts is None and record.event is None and record.limit is None
    return heap_check(paid[~severity.recorded.censored], record.losses, censored, takes_limit)


def doubts(parts: Parts, years_are_whole: bool) -> Iterator[Remark]:
    """Those about the years come first."""
    record, history = parts.record, parts.history
    if not years_are_whole and record.times is not None:
        of_book = list(_of_whole_years(record, history, parts.known))
        yield from (doubt for doubt in of_book if doubt.code == "stray_year")
        if history.grouped:
            yield from failures_among([groups_span_their_years(parts, _undeclared(record, history))])
        yield from (doubt for doubt in of_book if doubt.code != "stray_year")
    if parts.has_sizes:
        yield from failures_among([heaps(parts)])
    if parts.has_sizes and parts.severity.covariates:
        yield from parts.severity.covariates.doubts()
    if record.group is not None and record.event is not None and record.dated:
        yield from shared_event_doubts(pd.Series(record.event), pd.Series(record.group), record.times, "group")


def accepted(parts: Parts) -> Iterator[Remark]:
    """A note for each doubt that the user has accepted."""
    accept = parts.record.accept
    if accept:
        raised = doubts(parts, years_are_whole=False)
        yield from waved_through((doubt for doubt in raised if doubt.code in accept), accept)


def refuse(parts: Parts, years_are_whole: bool) -> None:
    """Stop at a doubt that is not accepted."""
    refuse_doubts(doubts(parts, years_are_whole), parts.record.accept)


def ending_with_its_dates(record: EventRecord, history: History) -> tuple[str, Built] | None:
    """The last loss's date and the history up to it, if the dates plainly end early and that leaves no doubt.

    It is not done with open claims or valuations, whose ages the date would set too; nor for a saved fit; nor
    where a group has declared its years whole.
    """
    declared = record.period is not None or _last_is_whole(record) or "part_year" in record.accept
    has_ages = record.development is not None or record.valuation is not None
    if is_reopening() or declared or has_ages or not record.dated or history["time"].dtype.kind != "M":
        return None
    if not _undeclared(record, history).all():
        return None
    if [doubt.code for doubt in _of_whole_years(record, history, history.known)] != ["part_year"]:
        return None
    as_of = str(history["time"].max())
    settings: dict[str, Any] = record._settings() | {"as_of": as_of}
    ended = EventRecord(**settings)
    try:
        built = history_of(ended)
    except InputError:
        return None
    is_settled = all(check.passed for check in period_checks(ended, built.history, built.history.known))
    return (as_of, built) if is_settled else None
