"""An event model's yearly counts, and the share of each year's losses that they could hold."""

from typing import Any

import numpy as np

from bayesrisk.experience import calendar, checks, yearly
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.delay import ReportDelay
from bayesrisk.models.events.thinning import Thinning, Thresholds
from bayesrisk.models.severity.model import SeverityModel

type Events = Any  # an EventModel, which imports this module


def yearly_counts(model: Events, exposure: Array | None) -> Array:
    """How many of each year's losses are counted."""
    own = model.submission
    place = own.year_places
    if exposure is not None:
        problem = "There is a claim in a year of zero exposure"
        checks.refuse(exposure[place] == 0, own.rows, problem, "Correct the date or the exposure.")
    expected = np.bincount(
        place, model.steady_severity.chance_counted(own["developed"], own["censored"]), len(own.years)
    )
    return np.diff(np.rint(np.cumsum(expected)), prepend=0)  # whole numbers that keep the total


def equivalent_points(severity: SeverityModel, raised: Array, cell: Array, points: Array) -> Array:
    """Each cell's reporting threshold, raised to the one point that would hide as many losses as its claims' own do.

    Each counted claim has its `cell`, and a point that is `raised` above the cell's if it is open. A claim that was
    seen above t stands for 1 / S(t) claims.
    """
    if not (raised > 1).any():
        return points
    law, size = severity.ground_up_law(severity.estimate().values), len(points)
    own = np.maximum(points[cell] * raised, severity.floor)
    stand_for = np.bincount(cell, 1 / np.maximum(law.sf(own), 1e-12), size)
    share = np.bincount(cell, minlength=size) / np.maximum(stand_for, 1e-300)
    moved = np.bincount(cell, own > np.maximum(points[cell], severity.floor), size) > 0
    return np.where(moved, law.isf(np.where(moved, share, 1.0)), points)


def _thresholds(model: Events) -> Thresholds | None:
    own, severity = model.submission, model.severity_model
    elapsed = own.years - own.years.mean()
    counted = severity.counted(own["developed"])
    raised, place = own["raised"][counted], own.year_places[counted]
    if own.year_truncation is not None:
        points = equivalent_points(model.steady_severity, raised, place, own.year_truncation)
        found = Thresholds.by_year(severity, points, elapsed)
    else:
        found = Thresholds.by_loss(severity, own.deductibles[counted] * raised, place, elapsed)
    return found if found.matter else None


def thinning_of(model: Events) -> Thinning:
    """What `as_of`, `reported`, `report_time` and `truncation` say of each year."""
    if model.counts is not None:
        if model.as_of is None and model.reported is None:
            return Thinning(np.ones(np.size(model.counts)))
        years = checks.years_of(model.times)
        seen = calendar.share_seen(years, model.as_of, model.year_start)
        checks.refuse(seen == 0, model.times, f"The year starts after as_of, {model.as_of},", "Correct either.")
        shares = seen * yearly.reported_shares(model.reported or {}, years, years.min(), years.max())
        return Thinning(shares[np.argsort(years)])
    own, delay = model.submission, None
    if model.report_time is not None:
        counted = model.steady_severity.counted(own["developed"])
        dates = own["time"][counted], own["report_time"][counted]
        delay = ReportDelay.of(*dates, own.years, model.as_of, model.year_start)
    return Thinning(own.seen * own.reported, None if model.complete_only else _thresholds(model), delay)
