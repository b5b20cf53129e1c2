"""Event models of earlier formats."""

from collections.abc import Mapping

import numpy as np

from bayesrisk.experience import calendar, checks
from bayesrisk.laws.batch import Array
from bayesrisk.saved.steps.shared import Fields, Step, index_held_level

_JUST_AFTER = 0.01  # months, and less than a day


def _complete_losses(fields: Fields) -> Fields:
    """Only the losses above the highest truncation point were counted, so the draws are of that rate."""
    return {"complete_only": fields.get("complete_only", True)}


def _exceedances_as_given(fields: Fields) -> Fields:
    """Nothing below the threshold was counted, and no allowance was made unless it was asked for."""
    return {
        "drift": fields.get("drift", False),
        "small_losses": False,
        "exposure_in_money": False,
        "growing_claims": False,
        "next_deductible": fields.get("next_deductible") or 0.0,
    }


def _view_of_the_rate_alone(fields: Fields) -> Fields:
    """A view left the count's dispersion as the experience had it."""
    return {} if fields.get("view") is None else {"view_dispersion": False}


def _unused_next_exposure(fields: Fields) -> Fields:
    """Losses without dates were priced on their own exposure, whatever was given."""
    return {"next_exposure": None} if fields.get("years_observed") else {}


def _steady_sizes_of_groups(fields: Fields) -> Fields:
    """The groups' sizes had no trend, and their losses that were capped below the threshold were not counted."""
    is_capped = fields["limit"] is not None or np.any(fields["censored"])
    return {"size_drift": not fields["drift"], "count_capped": not is_capped}


def _are_dated(fields: Fields) -> bool:
    return fields.get("counts") is None and fields.get("times") is not None


def _loss_years(fields: Fields) -> Array:
    times = calendar.checked_times(fields["times"], len(fields["losses"]))
    return checks.years_of(times, fields.get("year_start", 1))


def _last_year_observed(fields: Fields) -> int | None:
    """None if neither `period` nor `as_of` says."""
    period, as_of = fields.get("period"), fields.get("as_of")
    last = np.inf if as_of is None else calendar.year_of(as_of, fields["year_start"])
    if isinstance(period, Mapping):
        others = _loss_years(fields)[~np.isin(fields["group"], list(period))]
        if as_of is None or not len(others):
            last = min(last, max([*others, *(end for _, end in period.values())]))
    elif period is not None:
        last = min(last, period[1])
    if last == np.inf:
        return None
    while last in fields.get("unobserved", ()):
        last -= 1
    return int(last)


def _year_after_those_observed(fields: Fields) -> Fields:
    """That year was priced even if there were later rows. The year of `as_of` was observed, if only for a day."""
    if not _are_dated(fields):
        return {}
    changes: Fields = {}
    last = _last_year_observed(fields)
    if last is None:
        return changes
    if fields.get("next_year") is None:
        changes["next_year"] = last + 1
    if fields.get("period") is None and calendar.last_year_seen(fields["as_of"], fields["year_start"]) < last:
        changes["period"] = (int(_loss_years(fields).min()), last)
    return changes


def _ages_in_whole_years(fields: Fields) -> Fields:
    """A claim took the factor of the year in which it was valued, whatever the day. In months, that is a staircase."""
    pattern = fields.get("development")
    if pattern is None or (fields["as_of"] is None and fields["valuation"] is None):
        return {}
    stairs = {12 * len(pattern) + _JUST_AFTER: 1.0}
    for age, factor in pattern.items():
        stairs |= {12 * (age - 1) + _JUST_AFTER: factor, 12 * age: factor}
    return {"development": stairs}


def _index_of_events(fields: Fields) -> Fields:
    if fields.get("index") is None:
        return {}
    return index_held_level(fields, _loss_years(fields), fields["next_year"])


STEPS: list[Step] = [
    (1, "EventModel", _complete_losses),
    (2, "EventModel", _exceedances_as_given),
    (2, "EventModel", _year_after_those_observed),
    (2, "EventModel", _ages_in_whole_years),
    (2, "EventModel", _index_of_events),
    (2, "EventModel", _view_of_the_rate_alone),
    (3, "EventModel", _unused_next_exposure),
    (3, "PooledModel", _steady_sizes_of_groups),
]
