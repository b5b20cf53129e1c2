"""The checks that each year of an event list was observed in full. A wrong period is a wrong rate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesrisk.errors import listing, roughly
from bayesrisk.experience.calendar import first_day
from bayesrisk.experience.count_tests import Counts, empty_runs, shortfall_test
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import UNLIKELY, Check

_MOST_RUNS = 12  # of loss-free years, the longest first


class ShortYear(NamedTuple):
    """A first or last year. `share` is how much of it the dates span, if it is they that cast doubt on it."""

    p_value: float
    year: int
    expected: float
    share: float | None = None


def empty_years(history: Counts, advice: str) -> Check:
    """Fails if a run of loss-free years is too long for its neighbours' counts."""
    runs = sorted(empty_runs(history), key=np.count_nonzero)[-_MOST_RUNS:]
    tests = [shortfall_test(history, run, cautious=True) for run in runs]
    chances = [min(chance * len(history.years), 1) for chance, _ in tests]  # a run might have come anywhere
    failed = [place for place, chance in enumerate(chances) if chance < UNLIKELY]
    if not failed:
        return Check("empty_years", "No gap in the history looks unobserved.", min(chances, default=1.0))
    years = history.years[np.any([runs[place] for place in failed], axis=0)]
    due = sum(tests[place][1] for place in failed)
    message = (
        f"There is no loss in {listing(years)}, where the years around lead one to expect {roughly(due, 2)}. "
        f"Such years count as loss-free; if they were not observed, {advice}."
    )
    return Check.failure("empty_years", message, min(chances), {"unobserved": years.tolist()})


def short_years(
    history: Counts, loss_years: Array, dates: Array | None, year_start: int, last_is_whole: bool = False
) -> Iterator[ShortYear]:
    """Test the first and the last year: by their counts, and by the stretch before or after their dates."""
    if dates is not None:
        passed = (dates - first_day(loss_years, year_start)) / np.timedelta64(366, "D")
    first, last = history.years[[0, -1]].tolist()
    for year in sorted({first, last} - ({last} if last_is_whole else set())):
        suspect = history.years == year
        count = history.counts[suspect][0]
        if not count:
            continue
        chance, expected = shortfall_test(history, suspect)
        by_count = ShortYear(chance if count < 0.75 * expected else 1.0, year, expected)
        by_dates = []
        if dates is not None and year == first:
            by_dates += _by_dates(history, suspect, loss_years, 1 - passed)
        if dates is not None and year == last:
            by_dates += _by_dates(history, suspect, loss_years, passed)
        plainly_short = [test for test in by_dates if test.p_value < UNLIKELY / 2]
        yield min(plainly_short or [by_count, *by_dates], key=lambda test: test.p_value)


def _by_dates(history: Counts, suspect: Array, loss_years: Array, inward: Array) -> list[ShortYear]:
    """`inward` is how far through its year each loss falls, counted towards the end in doubt."""
    year = int(history.years[suspect][0])
    reached = inward[loss_years == year].max()
    if len(history.years) == 1:
        missing = len(loss_years) * (1 - reached)
        short = missing > 12 and reached < 0.85
        return [ShortYear(float(reached ** len(loss_years)), year, missing, reached)] if short else []
    # Other years' losses in the same stretch show how busy it is, so a seasonal peril raises no alarm.
    beyond = np.bincount(np.searchsorted(history.years, loss_years[inward > reached]), minlength=len(history.years))
    share = 1 - beyond.sum() / max(history.counts[~suspect].sum(), 1)
    nearest = history.exposure[~suspect][-1 if suspect[-1] else 0]
    if share > 0.85 or history.exposure[suspect][0] / nearest < min(max(share, reached) + 0.15, 0.9):
        return []  # too little is missing to matter, or the exposure allows for it
    chance, expected = shortfall_test(history._replace(counts=beyond), suspect)
    return [ShortYear(chance, year, expected, share)]


def _what_was_seen(history: Counts, end: ShortYear) -> str:
    if end.share is not None:
        return f"The year {end.year} looks only {end.share:.0%} observed"
    return (
        f"The year {end.year} has {history.counts[history.years == end.year][0]:,} losses where its neighbours "
        f"lead one to expect {roughly(end.expected, 2)}, so it may be part-observed or its claims not all reported"
    )


def part_year(history: Counts, ends: list[ShortYear]) -> tuple[Check, list[ShortYear]]:
    """The verdict on the first and last year, and those that fail."""
    p_value = min([2 * end.p_value for end in ends] + [1.0])
    failed = [end for end in ends if 2 * end.p_value < UNLIKELY]
    if not failed:
        return Check("part_year", "The first and last years look complete.", p_value), []
    seen = ". ".join(_what_was_seen(history, end) for end in failed)
    advice = []
    if failed[0].year < history.years[-1]:
        advice.append(
            "Leave the first year out with period (--period), or start each year in the month that the list starts "
            "with year_start (--year-start)."
        )
    if failed[-1].year == history.years[-1]:
        advice.append(
            "Give the last day observed with as_of (--as-of), or the share of the year's claims that is known with "
            "reported (--reported); or leave the year out with period (--period)."
        )
    message = f"{seen}. Counted in full, it lowers the rate. {' '.join(advice)}"
    return Check.failure("part_year", message, p_value), failed
