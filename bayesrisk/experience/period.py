"""The observed period of an event list, and the signs that it is wrong. A wrong period is a wrong rate."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np

from bayesrisk.errors import listing
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

_UNLIKELY_COUNT = 12  # a stretch that should have had this many losses does not go without by chance
_LONGEST_GAP = 30
_STRAY_CHANCE = 0.01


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


def stray_year_warnings(years: Array) -> list[Remark]:
    """Warn of a few rows whose year stands far from all the others, or lies in the future."""
    ordered, few = np.sort(years), max(min(2, (len(years) - 1) // 3), len(years) // 6)
    span, today, strays = np.ptp(ordered) + 1, date.today().year, []
    for side in (ordered, ordered[::-1]):
        for count in np.flatnonzero(np.diff(side[: few + 1]))[:2] + 1:  # the rows of the outermost year or two
            empty, others = abs(side[count] - side[count - 1]) - 1, np.abs(np.diff(side[count : -few or None]))
            chance = 2 * (1 - empty / span) ** (len(years) - 1)  # of so long a gap, were the rows scattered evenly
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


def period_warnings(observed: Array, years: Array, times: Array, year_start: int) -> Iterator[Remark]:
    """Warn of years, or ends of the period, that are too empty to have been observed in full."""
    yearly = float(np.median(counts := np.bincount(np.searchsorted(observed, years), minlength=len(observed))))
    if yearly > _UNLIKELY_COUNT and not counts.all():
        yield Remark.warning(
            "empty_years",
            f"There is no loss in {listing(observed[counts == 0])}, though a typical year has {yearly:,.0f}. Such "
            "years count as loss-free; if they were not observed, list them in unobserved.",
        )
    if times.dtype.kind != "M" or len(np.unique(times)) <= len(observed):  # one date a year says nothing of days
        return
    ends = (np.array([observed[0], observed[-1] + 1]) - 1970) * 12 + year_start - 1
    start, end = ends.astype("datetime64[M]").astype("datetime64[D]")
    for year, days in ((observed[0], times.min() - start), (observed[-1], end - times.max())):
        share = days / np.timedelta64(365, "D")
        if 0.15 < share < 1 and share * yearly > _UNLIKELY_COUNT:
            yield Remark.warning(
                "part_year",
                f"The year {year} looks only {1 - share:.0%} observed, yet counts in full, which lowers the rate. Give "
                "each year's observed share as exposure, with next_exposure = 1, or remove that year.",
            )
