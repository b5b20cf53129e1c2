"""The defaults that an earlier release took from an event model's own history, spelt out in its fields."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrisk.models.events.history.submission import Submission
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.severity.tails import default_threshold
from bayesrisk.saved.steps.shared import Fields

_RECENT_YEARS, _MOST_LIMITS = 5, 40  # format 2 took next year's limits from so many years, in so many amounts


def with_defaults_of_its_day(model: EventModel, had_own_class: bool, saved_format: int) -> EventModel:
    """The model as it was saved. `had_own_class` says that it is from when groups had a class to themselves."""
    changes = _restated_limits(model) if saved_format <= 2 else {}
    if had_own_class:
        changes |= _threshold_of_every_row(model) | _every_group_goes_on(model, saved_format)
    return replace(model, **changes) if changes else model


def _restated_limits(model: EventModel) -> Fields:
    """Next year's limits were those of the recent losses, restated as the losses are."""
    if model.limit is None or model.next_limit is not None:
        return {}
    submission = Submission(model)  # before any group's own period
    years = submission.rows.year.to_numpy()
    factors = submission.money.in_years(submission.years, submission.seen)[np.searchsorted(submission.years, years)]
    limits = pd.Series(submission.rows.limit.to_numpy() * factors)[years > years.max() - _RECENT_YEARS]
    if limits.nunique() > _MOST_LIMITS:  # neighbours shared their mean
        logs = np.log(limits.clip(upper=limits[np.isfinite(limits)].max()))
        steps = np.floor((logs - logs.min()) / np.ptp(logs) * (_MOST_LIMITS - 2))
        limits = limits.groupby([steps, np.isinf(limits)]).transform("mean")
    return {"next_limit": limits.value_counts().to_dict()}


def _threshold_of_every_row(model: EventModel) -> Fields:
    """The default threshold left a tenth of all the rows above it, those outside their group's own period included."""
    if model.threshold is not None or not isinstance(model.period, Mapping):
        return {}
    rows = Submission(model).rows
    if len(rows) == len(model.history.rows):
        return {}
    return {"threshold": default_threshold(rows.developed.to_numpy(), rows.truncation.min(), leave_body=False)}


def _every_group_goes_on(model: EventModel, saved_format: int) -> Fields:
    """A group kept its last observed exposure if its history ended early.

    Up to format 2 it also did if its table lacked the year priced, whatever came between.
    """
    given = {} if model.next_exposure is None else model.next_exposure
    if not isinstance(given, Mapping):
        return {}
    history = model.history
    tables = model.exposure if isinstance(model.exposure, Mapping) else {}
    later = set(range(history.years[-1] + 1, history.priced_year + 1))
    kept = {}
    for name, past, coming in zip(history.names.tolist(), history.exposure, history.next_exposure, strict=True):
        table = tables.get(name)
        stated = later & table.keys() if isinstance(table, Mapping) else set()
        is_unread = saved_format <= 2 and bool(stated) and history.priced_year not in stated
        if is_unread or (not stated and not coming):
            kept[name] = float(past[past > 0][-1]) if past.any() else 0.0
    return {"next_exposure": kept | dict(given)} if kept.keys() - given.keys() else {}
