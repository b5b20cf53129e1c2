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
    if len(seen) > 1 and (gap := np.diff(seen).max() - 1) >= _LONGEST_GAP:
        before = seen[np.diff(seen).argmax()]
        if gap * len(years) / (np.ptp(seen) + 1 - gap) > _UNLIKELY_COUNT:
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


def stray_year_warnings(years: Array) -> list[Remark]:
    """Warn of a few rows whose year stands far from all the others, or lies in the future."""
    ordered, few = np.sort(years), max(min(2, (len(years) - 1) // 3), len(years) // 6)
    span, today, strays = np.ptp(ordered) + 1, date.today().year, []
    for side in (ordered, ordered[::-1]):
        for count in np.flatnonzero(np.diff(side[: few + 1]))[:2] + 1:  # the rows of the outermost year or two
            empty, others = abs(side[count] - side[count - 1]) - 1, np.abs(np.diff(side[count : -few or None]))
            chance = 2 * (1 - empty / span) ** (len(years) - 1)  # of so long a gap, were the rows scattered evenly
            beside = np.count_nonzero(np.abs(side[count:] - side[count]) < _NEAR_YEARS) / min(_NEAR_YEARS, span)
            chance = max(chance, 2 * np.exp(-beside * empty))  # or as thinly as beside it, in a list that grows
            if chance < _STRAY_CHANCE and empty > 2 * (others.max(initial=1) - 1) and (count <= 2 or empty > 3):
                strays += side[:count].tolist()
    if np.count_nonzero(ordered > today) <= min(few, 2 + len(years) // 100) and ordered[0] > today - 300:
        strays += ordered[ordered > today].tolist()  # simulated years would run on for longer
    if not strays:
        return []
    rest = ordered[~np.isin(ordered, strays)]
    return [
        Remark.warning(
            "stray_year",
            f"The year {listing(sorted(set(strays)))} stands apart from the rest, {rest[0]} to {rest[-1]}, and "
            "stretches "
            "the history. If it is mistyped, correct it. If it is right, say which years were observed (period, for "
            "events).",
        )
    ]
