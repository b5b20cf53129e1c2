"""An event model with several thresholds, as the average of one model for each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk.errors import InputError, amount, listed
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.average import AveragedModel, weights_of_twins
from bayesrisk.models.severity.model import FEW_EXCEEDANCES, SeverityModel
from bayesrisk.models.severity.tails import just_below

type Events = Any  # an EventModel, which imports this module

MOST_THRESHOLDS = 20
_CANDIDATES, _MOST_LOSSES = 6, 500
_ENOUGH = 75  # losses for a tail


def checked_thresholds(model: Events) -> str | tuple[float, ...]:
    """The word "average", or the distinct thresholds in order."""
    if model.counts is not None:
        raise InputError("An average over thresholds counts the losses above each, so it needs their dates.")
    if isinstance(model.threshold, str):
        if model.threshold != "average":
            raise InputError(f'threshold is an amount, a list of amounts or "average"; got {model.threshold!r}.')
        return model.threshold
    if not 0 < len(given := np.unique(checks.amounts(model.threshold, "The threshold"))) <= MOST_THRESHOLDS:
        raise InputError(f"List 1 to {MOST_THRESHOLDS} thresholds to average over; got {len(given):,}.")
    return tuple(given.tolist())


def _most_in_tail(losses: int) -> float:
    """With more of the losses, the body's shape drives the tail's, and the few largest are too few to show it."""
    return max(losses / 4, _ENOUGH)


def _too_low(above: int, losses: int) -> bool:
    return above > 1.5 * _most_in_tail(losses)


def candidate_thresholds(losses: Array, floor: float, leave_body: bool) -> list[float]:
    """Thresholds evenly spread in the log of the losses that they leave. The first leaves every loss, up to 500."""
    ordered = np.sort(losses[losses >= floor])
    every = max(min(len(ordered) // 2 if leave_body else len(ordered), _MOST_LOSSES), 1)
    most = _most_in_tail(len(ordered)) if _too_low(every, len(ordered)) else every
    fewest = min(max(FEW_EXCEEDANCES, most / 20), most)
    counts = np.r_[every, np.geomspace(most, fewest, _CANDIDATES - (most < every))].round()
    distinct = np.r_[floor or just_below(ordered, gaps=3), np.unique(ordered)]
    # The next smaller amount leaves that many above it, and any that tie with them.
    return np.unique(distinct[np.searchsorted(distinct[1:], ordered[-counts.astype(int)])]).tolist()


def thresholds_of(model: Events) -> list[Any]:
    """The model's thresholds in order: one, which may be None for the default, or several."""
    if not isinstance(model.threshold, str):
        return listed(model.threshold)
    everything = model.severity_with(threshold=0)
    return candidate_thresholds(everything.losses, everything.floor, leave_body=model.severity == "spliced")


def averaged(model: Events, thresholds: Sequence[float]) -> AveragedModel:
    """The model at each threshold. The weights ignore drift, of which a higher threshold sees less."""
    members = []
    for threshold in thresholds:
        try:
            members.append(replace(model, threshold=threshold))
        except InputError:
            if model.threshold != "average":  # one of our own choosing may have only tied or capped losses above it
                raise
    parts = [member.steady_severity for member in members]
    labels = ([f"threshold {amount(part.threshold_used, digits)}" for part in parts] for digits in (4, 17))
    names = next(names for names in labels if len(set(names)) == len(names))
    weights, reported = np.zeros(len(parts)), int(np.sum(parts[0].losses >= parts[0].reported_from))
    # A threshold of our own that is too low for a tail only supplies the smaller losses.
    first = int(model.threshold == "average" and len(parts) > 1 and _too_low(_above(parts[0]), reported))
    weights[first:] = weights_of_twins(parts[first:], [member.all_priors for member in members[first:]])
    return AveragedModel(members, names, weights)


def _above(part: SeverityModel) -> int:
    return int(np.sum(part.losses > max(part.threshold_used, part.floor)))
