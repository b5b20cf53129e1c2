"""The observed period of an event list, and the signs that it is wrong. A wrong period is a wrong rate."""

from datetime import date
from typing import Any

import numpy as np

from bayesrisk.errors import listing
from bayesrisk.experience import checks
from bayesrisk.experience.calendar import checked_period, last_year_seen, year_of
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

_UNLIKELY_COUNT = 12  # a stretch that should have had this many losses does not go without by chance
_LONGEST_GAP = 30
_STRAY_CHANCE = 0.01
_NEAR_YEARS = 3


def default_period(years: Array, times: Any) -> tuple[int, int]:
    """From the first loss to the last, unless a long gap suggests a mistyped or two-digit year."""
    seen = np.unique(years)
    gap = np.diff(seen).max(initial=1) - 1
    if gap >= _LONGEST_GAP:
        before = seen[np.diff(seen).argmax()]
        expected_in_gap = gap * len(years) / (np.ptp(seen) + 1 - gap)
        if expected_in_gap > _UNLIKELY_COUNT:
            early = years <= before
            problem = f"No loss falls between the years {before} and {before + gap + 1}, which isolates the date"
            remedy = "Correct the years, in four digits; or set period, and unobserved, if the gap is real."
            checks.refuse(early if early.mean() <= 0.5 else ~early, times, problem, remedy)
    return int(seen[0]), int(seen[-1])


def observed_period(years: Array, times: Any, period: Any, as_of: str | None, year_start: int) -> tuple[int, int]:
    """The stated period or the default one. `as_of` ends the default, and may shorten a stated one."""
    first, last = period or default_period(years, times)
    if as_of is None:
        return first, last
    if period:
        return first, min(last, year_of(as_of, year_start))
    return first, min(max(last, last_year_seen(as_of, year_start)), year_of(as_of, year_start))


def year_to_price(years: Array, last_observed: int, as_of: str | None, year_start: int) -> int:
    """The year after the last row or the observed period. Leaving out young years must not move the price back.

    A row that stands far beyond the period and all the other rows was left out as a slip, and does not count.
    """
    last = last_observed if as_of is None else max(last_observed, last_year_seen(as_of, year_start))
    seen = np.unique(years)
    usual_gap = np.diff(seen[seen <= last]).max(initial=1)
    for year in seen[seen > last].tolist():
        if year - last > 2 * usual_gap + 1:
            break
        last = year
    return last + 1


def year_after(years: Array, period: Any) -> int:
    """The year to price, for rows of which only those in the `period` are fitted, if there is one."""
    last = int(years.max()) if period is None else checked_period(period)[1]
    return year_to_price(years, last, None, 1)


def _outlying(side: Array, few: int) -> list[int]:
    """The years of up to `few` rows at the start of these ordered ones, if a gap too long for chance sets them off.

    Were n rows scattered evenly over the span, so long a gap at either end would have the chance
    2 (1 - gap / span)^(n - 1). A list that grows is thin at its start, so the chance is also taken at the rate of the
    rows beside the gap, as 2 exp(-rate gap). The larger counts.
    """
    span = np.ptp(side) + 1
    strays = []
    for count in np.flatnonzero(np.diff(side[: few + 1]))[:2] + 1:  # the rows of the outermost year or two
        gap = abs(side[count] - side[count - 1]) - 1
        longest_other_gap = np.abs(np.diff(side[count : len(side) - few])).max(initial=1) - 1
        rate_beside = np.count_nonzero(np.abs(side[count:] - side[count]) < _NEAR_YEARS) / min(_NEAR_YEARS, span)
        chance = max(2 * (1 - gap / span) ** (len(side) - 1), 2 * np.exp(-rate_beside * gap))
        if chance < _STRAY_CHANCE and gap > 2 * longest_other_gap and (count <= 2 or gap > 3):
            strays += side[:count].tolist()
    return strays


def stray_year_warnings(years: Array) -> list[Remark]:
    """Warn of a few rows whose year stands far from all the others, or lies in the future."""
    ordered = np.sort(years)
    few = max(min(2, (len(years) - 1) // 3), len(years) // 6)
    strays = _outlying(ordered, few) + _outlying(ordered[::-1], few)
    today = date.today().year
    future = ordered[ordered > today]
    # Simulated years would start long ago, or run on for longer.
    if len(future) <= min(few, 2 + len(years) // 100) and ordered[0] > today - 300:
        strays += future.tolist()
    if not strays:
        return []
    rest = ordered[~np.isin(ordered, strays)]
    text = (
        f"The year {listing(sorted(set(strays)))} stands apart from the rest, {rest[0]} to {rest[-1]}, and stretches "
        "the history. If it is mistyped, correct it. If it is right, say which years were observed (period, for "
        "events)."
    )
    return [Remark.warning("stray_year", text)]
