"""An event model's arguments, checked, and the plain form in which it keeps them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listed
from bayesrisk.experience import calendar, checks, money, yearly
from bayesrisk.experience.development import checked_pattern
from bayesrisk.experience.doubts import checked_accept
from bayesrisk.experience.labels import aligned
from bayesrisk.models.events import covariates
from bayesrisk.models.events.counts.terms import MAX_SPAN
from bayesrisk.models.events.history.groups import by_group
from bayesrisk.models.events.history.history import History
from bayesrisk.models.events.record import PER_ROW, EventRecord
from bayesrisk.models.events.rules import truncation_is_by_year

MOST_THRESHOLDS = 20


def _check_ranges(record: EventRecord) -> None:
    years = record.years_observed
    if years is not None and not 0 < years <= checks.MAX_YEARS:
        raise InputError(f"years_observed must be above 0 and at most {checks.MAX_YEARS:,}; got {years}.")
    if not 0 <= (record.development_spread or 0) <= 2:
        raise InputError("development_spread is the standard deviation of a factor's log, from 0 to 2, such as 0.4.")
    if record.view_years is not None and not 0 <= record.view_years < np.inf:
        raise InputError(f"view_years must be zero or more, such as 10; got {record.view_years}.")


def _columns(record: EventRecord) -> dict[str, Any]:
    """The fields with a value for each row, in the order of the losses or of the counts."""
    exposure_is_a_column = not isinstance(record.exposure, Mapping)
    if record.counts is not None:
        return aligned(record, "counts", "exposure") if exposure_is_a_column else aligned(record, "counts")
    columns = aligned(record, "losses", "times", *PER_ROW, times=None)
    if truncation_is_by_year(record):
        columns["truncation"] = yearly.by_year(record.truncation, "truncation")
    if record.group is not None:
        columns["group"] = checks.identifiers(columns["group"], "group", np.size(record.losses))
        checks.refuse(columns["group"] == "", record.losses, "The group is missing", "Give every row a group.")
        if exposure_is_a_column:
            columns |= aligned(record, "losses", "exposure", times=None)
    return columns


def _thresholds_to_average(given: Any) -> str | tuple[float, ...]:
    """The word "average", or the distinct thresholds in order."""
    if isinstance(given, str):
        if given != "average":
            raise InputError(f'threshold is an amount, a list of amounts or "average"; got {given!r}.')
        return given
    distinct = np.unique(checks.amounts(given, "The threshold"))
    if not 0 < len(distinct) <= MOST_THRESHOLDS:
        raise InputError(f"List 1 to {MOST_THRESHOLDS} thresholds to average over; got {len(distinct):,}.")
    return tuple(distinct.tolist())


def checked(record: EventRecord) -> dict[str, Any]:
    """The columns in the order of the losses, and each setting in one form."""
    _check_ranges(record)
    settings = {"accept": checked_accept(record.accept), **_columns(record), **covariates.checked(record)}
    if record.averages:
        settings["threshold"] = _thresholds_to_average(record.threshold)
    elif record._by_group(record.threshold):
        settings["threshold"] = by_group(record.threshold)
    if record._by_group(record.next_exposure):
        settings["next_exposure"] = by_group(record.next_exposure)
    if record._by_group(record.period):
        settings["period"] = {name: calendar.checked_period(ends) for name, ends in by_group(record.period).items()}
    elif record.period is not None:
        settings["period"] = calendar.checked_period(record.period)
    if record.as_of is not None:
        settings["as_of"] = calendar.last_day(record.as_of, record.year_start)
    if record.index is not None:
        settings["index"] = money.checked_index(record.index, record.losses)
    if record.reported is not None:
        settings["reported"] = yearly.by_year(record.reported, "reported")
    if record.development is not None:
        settings["development"] = checked_pattern(record.development)
    if record.growing_claims is None:
        settings["growing_claims"] = record.reported is None
    settings["unobserved"] = tuple(checks.whole_numbers(listed(record.unobserved), "The unobserved year").tolist())
    return settings


def form_of_counts(record: EventRecord, history: History) -> dict[str, Any]:
    """`frequency`, `trend` and `drift`. Given the years for it, drift is the default unless another form is named."""
    drift = record.drift
    if drift is None:
        is_named = any(setting is not None for setting in (record.frequency, record.trend, record.trials))
        years_exposed = np.count_nonzero(history.exposure.any(axis=0))
        drift = not is_named and record.times is not None and years_exposed >= 2 and np.ptp(history.years) < MAX_SPAN
    return {"frequency": record.frequency or "poisson", "trend": bool(record.trend), "drift": bool(drift)}


def plain(record: EventRecord) -> dict[str, Any]:
    """The columns and the mixes as NumPy arrays, numbers and dicts, which can be saved."""
    given, kept = record._settings(), dict[str, Any]()
    for name in ("losses", "counts", "times", "exposure", *PER_ROW):
        value = given[name]
        if value is None or isinstance(value, Mapping):
            continue
        if name in ("claim", "event", "group"):
            kept[name] = checks.identifiers(value, name, len(value))
        elif name == "open":
            kept[name] = checks.statuses(value, len(record.losses))
        else:
            kept[name] = _plain(value)
    for name in ("next_limit", "next_deductible"):
        kept[name] = _plain_mix(given[name])
    return kept


def _plain_mix(mix: Any) -> Any:
    if isinstance(mix, Mapping | pd.Series):
        return {key: _plain_mix(entry) for key, entry in mix.items()}
    return mix


def _plain(value: Any) -> Any:
    """A number as it is; anything else as a NumPy array of numbers or days."""
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.DatetimeTZDtype):
        value = value.dt.tz_localize(None)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        try:
            array = array.astype(str).astype(float) if array.dtype.kind != "M" else array.astype("datetime64[D]")
        except (TypeError, ValueError):
            array = array.astype("datetime64[D]")
    return array if array.ndim else array.item()
