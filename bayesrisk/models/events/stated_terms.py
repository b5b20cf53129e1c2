"""The policy terms that a list of losses states: its latest limits, and any deductibles that truncate it."""

import re

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import InputError, listing, object_to
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.history.history import History
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.remarks import UNLIKELY

MOST_AMOUNTS = 40
_RECENT_YEARS = 5  # whose terms may stand for next year's
_APART = 1.25  # a year's truncation points that are closer than this are one threshold, restated to several dates
_SHOWS_ONE_POINT = 20  # losses
_DEDUCTIBLE = re.compile(r"deduct|deducible|selbstbehalt|franchi|retention|\b(ded|sir)\b")
_THRESHOLD = re.compile(r"threshold|report|notif|floor|cut.?off")


def _since_last_change(amounts: Array, years: Array) -> Array:
    """Which losses fell on the latest terms: those of the last few years, since any plain change in the amounts.

    A change is plain if each year has one amount, or by the rank-sum test of Wilcoxon.
    """
    kept = years > years.max() - _RECENT_YEARS
    if (amounts == amounts[0]).all():
        return kept
    by_year = pd.Series(amounts).groupby(years)
    if (by_year.nunique() == 1).all() and by_year.size().max() > 1 and by_year.first().is_monotonic_increasing:
        return kept & (amounts == by_year.first().iloc[-1])
    while np.ptp(years[kept]) and len(np.unique(amounts[kept])) > 1:
        splits = np.unique(years[kept])[1:]
        ranks = pd.Series(amounts[kept]).rank()
        evidence = [np.corrcoef(ranks, years[kept] >= split)[0, 1] ** 2 * (len(ranks) - 1) for split in splits]
        if max(evidence) < special.chdtri(1, UNLIKELY):
            break
        kept = years >= splits[np.argmax(evidence)]
    return kept


def shares_of(amounts: Array, weights: Array) -> dict[float, float]:
    """The weight of each amount. Past the most amounts allowed, neighbours share their mean."""
    known = pd.Series(amounts)
    if known.nunique() > MOST_AMOUNTS:
        ordinary = known[np.isfinite(known) & (known > 0)]
        logs = np.log(known.clip(ordinary.min(), ordinary.max()))
        room = MOST_AMOUNTS - 3 if known.min() == 0 else MOST_AMOUNTS - 2  # zero and no limit keep their own places
        steps = np.floor((logs - logs.min()) / np.ptp(logs) * room)
        known = known.groupby([steps, np.isinf(known), known == 0]).transform("mean")
    return pd.Series(weights).groupby(known).sum().to_dict()


def policy_weights(rows: pd.DataFrame) -> Array:
    """A high deductible hides more of its losses, so each of those stands for more policies."""
    losses = rows.developed.to_numpy()
    return RecordedLosses(
        losses, np.minimum(rows.deductible.to_numpy(), losses), rows.censored.to_numpy()
    ).policy_weights()


def latest_limits(rows: pd.DataFrame) -> dict[float, float]:
    """The latest limits as they were stated, each with its number of losses."""
    limits = rows.limit.to_numpy()
    latest = limits[_since_last_change(limits, rows.year.to_numpy())]
    return shares_of(latest, np.ones(len(latest)))


def latest_deductibles(rows: pd.DataFrame) -> dict[float, float]:
    """The latest truncation points as they were stated, each with the losses that it stands for."""
    stated = rows.stated.to_numpy()
    latest = _since_last_change(stated, rows.year.to_numpy())
    return shares_of(stated[latest], policy_weights(rows)[latest])


def _points_by_cell(history: History) -> pd.DataFrame:
    """For each group and year with several losses, whether their truncation points differ widely."""
    cells = history.rows.groupby(["group", "year"]).stated.agg(["min", "max", "size"]).query("size > 1")
    return cells.assign(varies=cells["max"] > _APART * cells["min"])


def _vary_by_policy(history: History) -> bool:
    """Whether the truncation points differ widely within most years of a group, as only deductibles do."""
    return history.points is None and bool(_points_by_cell(history)["varies"].mean() >= 0.5)


def _groups_without_variety(history: History) -> Array:
    """The groups whose many losses have one truncation point a year, as under a reporting threshold."""
    groups = _points_by_cell(history).groupby("group").sum()
    is_plain = (groups["varies"] == 0) & (groups["size"] >= _SHOWS_ONE_POINT) & (groups["max"] > 0)
    return history.names[groups.index[is_plain]]


def _heading(column: object) -> str:
    name = column.name if isinstance(column, pd.Series) else None
    return name.casefold().replace("_", " ") if isinstance(name, str) else ""


def says_deductible(truncation: object) -> bool | None:
    """Whether a column's heading calls it a deductible or a reporting threshold; None if it says neither."""
    heading = _heading(truncation)
    if _DEDUCTIBLE.search(heading):
        return True
    return False if _THRESHOLD.search(heading) else None


def are_deductibles(truncation: object, history: History) -> bool:
    """Whether the truncation points are. Those that differ by policy are, unless a heading leaves that in doubt."""
    named = says_deductible(truncation)
    if named is not None:
        return named
    if not _vary_by_policy(history):
        return False
    if not isinstance(truncation, pd.Series) or _heading(truncation) in ("", "truncation"):
        plain = _groups_without_variety(history)
        if len(plain):
            object_to(
                f"The truncation points differ by policy, as deductibles do, but not those of {listing(plain)}, which "
                "may be reporting thresholds. Give each group's next_deductible, which is 0 for a threshold; or, if "
                'they are all deductibles, head the column "deductible".'
            )
        return True
    raise InputError(
        f"{truncation.name!r} differs within a year, so it may hold deductibles, which come off each loss, or "
        "reporting thresholds, which do not. For thresholds, set next_deductible = 0. For deductibles, head the column "
        '"deductible", or give next year\'s with next_deductible.'
    )
