"""The thresholds that an event model averages over, and the weight of each."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bayesrisk.errors import amount, listed
from bayesrisk.experience import checks
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.record import EventRecord
from bayesrisk.models.severity.average import weights_of_twins
from bayesrisk.models.severity.model import FEW_EXCEEDANCES, SeverityModel
from bayesrisk.models.severity.tails import just_below

_CANDIDATES, _MOST_LOSSES = 6, 500
_ENOUGH = 75  # losses for a tail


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
    others = _CANDIDATES - 1 if most < every else _CANDIDATES  # else the first of them leaves every loss too
    counts = np.r_[every, np.geomspace(most, fewest, others)].round()
    distinct = np.r_[floor or just_below(ordered, gaps=3), np.unique(ordered)]
    # The next smaller amount leaves that many above it, and any that tie with them.
    return np.unique(distinct[np.searchsorted(distinct[1:], ordered[-counts.astype(int)])]).tolist()


def thresholds_to_fit(record: EventRecord, every_loss: Callable[[], SeverityModel]) -> list[float | None]:
    """One threshold, which is None for the default and the lowest of the groups' own; or several, in order."""
    if isinstance(record.threshold, Mapping):
        return [float(checks.amounts(list(record.threshold.values()), "The threshold").min(initial=np.inf))]
    if not isinstance(record.threshold, str):
        return listed(record.threshold)
    sizes = every_loss()
    return [*candidate_thresholds(sizes.losses, sizes.floor, leave_body=record.severity == "spliced")]


def names_of(members: Sequence[SeverityModel]) -> list[str]:
    """Each member's threshold, to as few digits as tell them apart."""
    short = [f"threshold {amount(member.threshold_used, 4)}" for member in members]
    if len(set(short)) == len(short):
        return short
    return [f"threshold {amount(member.threshold_used, 17)}" for member in members]


def weights_of(members: Sequence[SeverityModel], priors: Mapping[str, Prior], chosen_here: bool) -> Array:
    """The weights of these plain severities, under the user's `priors`.

    They leave out drift, groups and any view, of which a higher threshold sees less. If the thresholds were
    `chosen_here`, the first may be too low for a tail, and then it only supplies the smaller losses.
    """
    lowest = members[0]
    listed_losses = int(np.sum(lowest.losses >= lowest.reported_from))
    in_tail = int(np.sum(lowest.losses > max(lowest.threshold_used, lowest.floor)))
    first = 1 if chosen_here and len(members) > 1 and _too_low(in_tail, listed_losses) else 0
    weighed = members[first:]
    return np.r_[np.zeros(first), weights_of_twins(weighed, [member.all_priors | dict(priors) for member in weighed])]
