"""Which groups a book has, and the years in which each was observed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import calendar
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.record import EventRecord

MAX_GROUPS, MAX_CELLS = 5000, 500_000  # cells are groups times years
ONE_BOOK = np.array([""])  # the names of a book without groups


def _label(name: object) -> str:
    if isinstance(name, float) and name.is_integer():  # as a column of numbers with gaps is read
        return str(int(name))
    return str(name).strip()


def by_group(given: Any) -> dict[str, Any]:
    """A mapping or a series, with its labels as text."""
    return {_label(name): entry for name, entry in given.items()}


def periods_of(record: EventRecord) -> dict[str, tuple[int, int]]:
    """The groups that have a period of their own."""
    return record.period if isinstance(record.period, dict) else {}


def whole_period(record: EventRecord, years: Array) -> tuple[int, int] | None:
    """The period of all the groups together, given the year of every row."""
    if not isinstance(record.period, dict):
        return record.period
    of_others = years[~np.isin(record.group, list(record.period))]  # type: ignore[arg-type]
    if record.as_of is not None and len(of_others):
        last = calendar.year_of(record.as_of, record.year_start)
        of_others = np.r_[of_others[of_others <= last], last]
    ends = np.r_[of_others, np.ravel(list(record.period.values()))]
    return int(ends.min()), int(ends.max())


def group_names(record: EventRecord, exposure: Mapping[str, object] | None, years: Array) -> Array:
    """Every group that has a row, an exposure or a period, in order."""
    assert record.group is not None
    named = {*record.group.tolist(), *periods_of(record), *(exposure or ())}
    if isinstance(record.next_exposure, Mapping):
        named |= record.next_exposure.keys()
    names = np.array(sorted(named))
    if len(names) > MAX_GROUPS or len(names) * len(years) > MAX_CELLS:
        raise InputError(
            f"There are {len(names):,} groups over {len(years):,} years; the limit is {MAX_GROUPS:,} groups, "
            f"and {MAX_CELLS:,} years in all. Check the column named in group."
        )
    if len(names) < 2:
        raise InputError(f"Pooling needs at least two groups, and there is only {names[0]}. Remove group.")
    if isinstance(record.threshold, Mapping) and not record.threshold.keys() <= named:
        strays = sorted(record.threshold.keys() - named)
        raise InputError(f"threshold names {listing(strays)}, and the groups are {listing(names)}.")
    return names


def within_periods(record: EventRecord, names: Array, years: Array) -> Array:
    """For each group and year, whether the group's own period holds that year. It does if the group has none."""
    periods = periods_of(record)
    first, last = np.array([periods.get(name, (-np.inf, np.inf)) for name in names.tolist()]).T
    return (years >= first[:, None]) & (years <= last[:, None])
