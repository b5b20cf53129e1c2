"""Which losses are counted in each group and year, and the thresholds that hid others."""

from typing import NamedTuple

import numpy as np

from bayesrisk.laws.batch import Array
from bayesrisk.models.events.counts.thresholds import Thresholds
from bayesrisk.models.events.history.history import History
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.wrapped import WrappedSeverity

_BOOK_IS_WORTH = 10  # of a group's own losses, in judging how large its capped ones were


class Counted(NamedTuple):
    """Whether each row is counted; and by group and year, how many capped losses are estimated to count too.

    A capped loss is judged from its group's own losses with the weight `own_weight`, and otherwise from the whole
    book's, which give it `book_chance` of being above its floor.
    """

    rows: Array
    capped: Array
    own_weight: Array
    book_chance: Array


def _listed_chance(recorded: RecordedLosses, caps: Array, floors: Array) -> Array:
    """S(floor) / S(cap), where S is the Kaplan-Meier estimate."""
    sizes, survival = recorded.product_limit(~recorded.censored)
    at_floor, at_cap = (np.r_[1.0, survival][np.searchsorted(sizes, x, side="right")] for x in (floors, caps))
    # Without a loss that was watched all the way from the cap to the floor, the estimate has a hole.
    watched_from = recorded.truncation[recorded.losses > floors.min()].min(initial=np.inf)
    return np.where(caps < watched_from, 0.0, np.minimum(at_floor / np.maximum(at_cap, 1e-300), 1))


def chance_above(severity: SeverityModel, caps: Array, floors: Array) -> Array:
    """For losses that were capped below their floors, the chance that the full size is above: S(floor) / S(cap).

    A tail alone knows nothing down there, so it takes S from the list.
    """
    if severity.tail_only:
        return _listed_chance(severity.all_recorded, caps, floors)
    law = severity.ground_up_law(severity.estimate().values)
    return np.minimum(law.sf(floors) / np.maximum(law.sf(caps), 1e-300), 1)


def _own_weight(own: RecordedLosses, caps: Array) -> float:
    """It grows with the group's losses beyond its usual cap. If its largest was capped, it cannot see past that."""
    if caps.max() >= own.losses.max():
        return 0.0
    beyond = np.count_nonzero(own.losses > np.median(caps))
    return beyond / (beyond + _BOOK_IS_WORTH)


def counted_in(history: History, severity: WrappedSeverity, plain: SeverityModel, count_capped: bool) -> Counted:
    """`plain` is the severity of all the groups as one, without a trend or a view."""
    losses, group = history["developed"], history["group"]
    rows = severity.counted_in(losses, group)
    hidden = history["censored"] & ~rows & count_capped
    floors = severity.floors[group]
    book_chance, own_weight = np.zeros(len(rows)), np.ones(len(history.names))
    if hidden.any():
        book_chance[hidden] = chance_above(plain, losses[hidden], floors[hidden])
    chance = book_chance.copy()
    if history.grouped and hidden.any():
        recorded = RecordedLosses(losses, history["truncation"], history["censored"])
        for place, members in enumerate(history.places_by_group(np.arange(len(rows)))):
            own, capped = recorded.where(members), members[hidden[members]]
            if len(capped):
                own_weight[place] = _own_weight(own, losses[capped])
                own_chance = _listed_chance(own, losses[capped], floors[capped])
                chance[capped] += own_weight[place] * (own_chance - chance[capped])
    running_total = np.rint(history.tally(chance).cumsum())  # whole numbers that keep each group's total
    by_cell = np.diff(running_total, prepend=0).astype(int).reshape(history.exposure.shape)
    return Counted(rows, by_cell, own_weight, book_chance)


def _equivalent_points(plain: SeverityModel, raised: Array, cells: Array, points: Array) -> Array:
    """Each cell's reporting threshold, raised to the one point that would hide as many losses as its claims' own do.

    Each counted claim has its cell, and a point that is `raised` above the cell's if it is open. A claim that was
    seen above t stands for 1 / S(t) claims.
    """
    if not (raised > 1).any():
        return points
    law = plain.ground_up_law(plain.estimate().values)
    of_claim = np.maximum(points[cells] * raised, plain.floor)
    stand_for = np.bincount(cells, 1 / np.maximum(law.sf(of_claim), 1e-12), len(points))
    share = np.bincount(cells, minlength=len(points)) / np.maximum(stand_for, 1e-300)
    moved = np.bincount(cells, of_claim > np.maximum(points[cells], plain.floor), len(points)) > 0
    return np.where(moved, law.isf(np.where(moved, share, 1.0)), points)


def thresholds_of(
    history: History, severity: WrappedSeverity, plain: SeverityModel, counted: Array, complete_only: bool
) -> Thresholds | None:
    """None if they hide no loss above the floor."""
    shape, raised = history.exposure.shape, history["raised"][counted]
    by_policy = history.has_own_point
    if history.grouped:  # deductibles below a group's threshold leave its reporting thresholds as they are
        by_policy = by_policy & (history["truncation"] > severity.floors[history["group"]])
    if complete_only:  # the floor is above them all, and only the groups' own thresholds are left
        thresholds = Thresholds.by_cell(severity, history.years, np.zeros(shape))
    elif not by_policy.any():
        points = _equivalent_points(plain, raised, history.cells[counted], history.lowest_points.ravel())
        thresholds = Thresholds.by_cell(severity, history.years, points.reshape(shape))
    else:
        points = history["deductible"][counted] * raised
        group, place = history["group"][counted], history["place"][counted]
        covariates = severity.covariates
        ratings = covariates.ratings[counted] if covariates and covariates.has_ratings else None
        thresholds = Thresholds.by_loss(severity, history.years, points, group, place, ratings)
    return thresholds if thresholds.matter else None
