"""An event model's list of losses, as the small losses and the check of a layer's attachment read it."""

from typing import Any

import numpy as np

from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.forecast import ListStart
from bayesrisk.models.events.histories import relative_exposure
from bayesrisk.models.events.small import Listing, SmallLosses, in_proportion
from bayesrisk.models.events.start import list_start
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.recorded import RecordedLosses

type Events = Any  # an EventModel, which imports this module


def _are_listed(severity: SeverityModel, losses: Array) -> Array:
    return (losses > 0) & (losses >= severity.reported_from * (1 - 1e-9))


def are_small(severity: SeverityModel, losses: Array) -> Array:
    """Which of these losses are below the tail, and not below the size from which losses are counted."""
    return _are_listed(severity, losses) & (losses <= severity.threshold_used) & severity.tail_only


def small_losses_of(model: Events) -> SmallLosses | None:
    """Those of a list whose years are known, if it has any and they count."""
    if not model.small_losses or model.counts is not None:
        return None
    own, severity = model.submission, model.severity_model
    losses, lowest = own["developed"], severity.reported_from
    small = are_small(severity, losses)
    if model.dated and not model.complete_only:  # inflation within its year may take a loss just below the year's point
        small = (
            (losses > 0) & (losses <= severity.threshold_used) & ~severity.counted(losses) & (lowest < severity.floor)
        )
    if not small.any():
        return None
    kept = small | severity.counted(losses)
    points = np.maximum(own.deductibles * own["raised"], lowest)
    recorded = RecordedLosses(losses, points, own["censored"]).where(kept)
    volume = relative_exposure(model) * model.thinning.of_claims
    listing = Listing(recorded, small[kept], own.year_places[kept], volume, np.maximum(own.complete_from, lowest))
    return SmallLosses([listing.with_floors_shown()], model.frequency_model, model.all_priors, model.sizes_drift)


def with_small_losses(model: Events, small: SmallLosses | None, large: Compound) -> Compound:
    """Next year's large losses, and the small ones if they count."""
    if small is not None:
        return next(small.beside([large], np.broadcast_to(large.frequency.mean(), large.batch_shape)))
    if not model.small_losses or model.counts is None or (severity := model.severity_model) is None:
        return large
    # Yearly counts are of the large losses, and only the list says how many small ones come with each.
    own = severity.all_recorded.above(severity.reported_from * (1 - 1e-9))
    return in_proportion(own, are_small(severity, own.losses), large)


def start_of(model: Events, stated: Array, restated: Array, points: Array, threshold: float | None) -> ListStart | None:
    """Of some of a model's losses. `threshold` is where the tail starts, if the user has said."""
    deductible = model.policies.deductibles[0][0] if model.policies else 0.0
    kept = (stated > 0) & (restated > 0)
    return list_start(
        stated[kept], restated[kept], points[kept], np.inf if threshold is None else threshold, deductible
    )


def starts_of(model: Events) -> dict[str | None, ListStart]:
    """Where the list starts, if every loss on it is counted."""
    if not model.small_losses or (severity := model.severity_model) is None:
        return {}
    stated = restated = severity.losses
    points = severity.truncation
    if model.counts is None:
        stated, restated, points = (model.submission[name] for name in ("recorded", "developed", "truncation"))
    kept = restated >= severity.reported_from
    points = np.maximum(points[kept], severity.reported_from)
    threshold = severity.threshold_used if severity.tail_only and model.threshold is not None else None
    start = start_of(model, stated[kept], restated[kept], points, threshold)
    return {None: start} if start else {}
