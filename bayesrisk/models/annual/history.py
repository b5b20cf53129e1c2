"""The years of an annual history: those without a loss, those without a row, and the one that is priced."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing, object_to, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.calendar import checked_period
from bayesrisk.experience.frames import column_of
from bayesrisk.experience.money import Index, index_table
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

MEANINGS = ("loss_free", "unobserved")


def years_listed(given: Any) -> Array:
    """A list of years in rising order, which may be empty."""
    years = np.atleast_1d(np.asarray(given))
    return np.unique(checks.years_of(years)) if years.size else np.zeros(0, dtype=np.int64)


def _absent(years: Array, span: tuple[int, int]) -> Array:
    if span[1] - span[0] >= checks.MAX_YEARS:
        raise InputError(f"The years run from {span[0]} to {span[1]}, which is too long a history. Check them.")
    return np.setdiff1d(np.arange(span[0], span[1] + 1), years)


def loss_free_gaps(years: Array, span: tuple[int, int], unobserved: Any, meaning: str | None) -> Array:
    """The years of the span that have no row because they had no loss. Only the user knows which those are."""
    unobserved = years_listed(unobserved)
    if meaning is not None:
        require_choice("missing_years", meaning, MEANINGS)
    seen = np.intersect1d(years, unobserved)
    if len(seen):
        raise InputError(f"unobserved lists {listing(seen)}, which has a figure. Remove the one or the other.")
    if meaning == "unobserved":
        return years[:0]
    gaps = np.setdiff1d(_absent(years, span), unobserved)
    if len(gaps) and meaning is None:
        object_to(
            f'There is no row for {listing(gaps)}. If those years had no loss, set missing_years = "loss_free" '
            '(--missing-years loss_free). If they were not observed, set it to "unobserved", or list such years in '
            'unobserved. If each row is one loss and not a year\'s figure, set kind = "events".'
        )
        return years[:0]
    return gaps


def loss_free_without_row(times: Array, rows: Any, declared: Array, unobserved: Array, meaning: str | None) -> Array:
    """The years without a row that had no loss: those `declared` so, and the gaps, if that is their `meaning`.

    `rows` is the user's own column, whose labels an error names.
    """
    checks.refuse(np.isin(times, declared), rows, "loss_free lists the year", "Give each year once.")
    known = np.union1d(times, declared)
    return np.union1d(declared, loss_free_gaps(known, (known[0], known[-1]), unobserved, meaning))


def gap_remarks(years: Array) -> list[Remark]:
    """Say which years between the first and the last are in no figure."""
    if np.ptp(years) < len(years) or np.ptp(years) >= checks.MAX_YEARS:
        return []
    gaps = _absent(years, (years.min(), years.max()))
    return [Remark("missing_years", f"There is no row for {listing(gaps)}: taken as unobserved.")]


def index_by_year(index: Index, years: Array) -> Index:
    """An index with a value for each row, as a table by year. Rows can then be added or dropped."""
    return index_table(years, index) if isinstance(index, np.ndarray) else index


def keys_for_period(frame: pd.DataFrame, keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of `from_frame`, with what `period` implies and the rows inside it cannot show."""
    keys = dict(keys)
    if keys.get("period") is None:
        return keys
    first, last = checked_period(keys["period"])
    years = checks.years_of(column_of(frame, "time", keys.get("time", keys.get("times"))))
    inside = years[(first <= years) & (years <= last)]
    if isinstance(keys.get("index"), str) and len(inside) < len(years):
        keys["index"] = index_table(years, column_of(frame, "index", keys["index"]))
    if len(inside) and not np.any(keys.get("truncation")):
        declared = years_listed(keys.get("loss_free", ()))
        known = np.union1d(inside, declared)
        gaps = loss_free_gaps(known, (first, last), keys.get("unobserved", ()), keys.get("missing_years"))
        keys["loss_free"] = np.union1d(declared, gaps)
    return keys
