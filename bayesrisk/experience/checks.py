"""Checks on the arrays that users hand to models. Nothing is coerced, imputed or dropped."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import MAX_AMOUNT, MIN_AMOUNT, InputError, listing
from bayesrisk.laws.batch import Array, floats

MAX_OBSERVATIONS = 5_000_000
MAX_YEARS = 100_000
MAX_HORIZON = 100  # periods that a trend may be carried on
STATUSES = dict.fromkeys(("open", "reopened", "re-opened", "outstanding", "pending"), 1.0)
STATUSES |= dict.fromkeys(("closed", "settled", "finalised", "finalized"), 0.0)


def refuse(wrong: Array, given: Any, problem: str, remedy: str) -> None:
    """Raise an error naming the rows where `wrong` holds: by a pandas index if there is one, else from 1."""
    if np.any(wrong):
        is_labelled = isinstance(given, pd.Series | pd.DataFrame)
        rows = np.asarray(given.index)[np.asarray(wrong)] if is_labelled else np.flatnonzero(wrong) + 1
        raise InputError(f"{problem} in row{'s' if len(rows) > 1 else ''} {listing(rows)}. {remedy}")


def numbers(given: Any, what: str, length: int | None = None) -> Array:
    """A vector of finite floats. Given a length, a single number is repeated."""
    try:
        values = floats(given)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers. To read text such as '1,234', use bayesrisk.read_table.") from None
    if length is not None and values.ndim == 0:
        values = np.full(length, values)
    if values.ndim != 1 or (length is not None and len(values) != length):
        wanted = "one list of numbers" if length is None else f"one number, or a list of {length}"
        raise InputError(f"{what} must be {wanted}; got shape {values.shape}.")
    if len(values) > MAX_OBSERVATIONS:
        raise InputError(f"{what} has {len(values):,} rows; the limit is {MAX_OBSERVATIONS:,}. Split it into segments.")
    refuse(~np.isfinite(values), given, f"{what} is missing or infinite", "Fill in or remove those rows.")
    refuse(np.abs(values) > MAX_AMOUNT, given, f"{what} is over {MAX_AMOUNT:g}", "Correct it, or use a larger unit.")
    if 0 < np.abs(values).max(initial=0) < MIN_AMOUNT:
        raise InputError(f"{what} is under {MIN_AMOUNT:g} in every row. Use a smaller unit.")
    return values


def amounts(given: Any, what: str, length: int | None = None) -> Array:
    """A vector of numbers that are zero or more."""
    values = numbers(given, what, length)
    refuse(values < 0, given, f"{what} is negative", "Correct or remove those rows.")
    return values


def whole_numbers(given: Any, what: str, length: int | None = None) -> Array:
    """A vector of integers that are zero or more; 2.0 passes and 1.7 does not."""
    values = amounts(given, what, length)
    refuse((values % 1 != 0) | (values > 2**53), given, f"{what} is not a whole number", "Correct those rows.")
    return values.astype(np.int64)


def flags(given: Any, what: str, length: int) -> Array:
    """A vector of booleans, from booleans or from 0 and 1."""
    values = numbers(given, what, length)
    refuse((values != 0) & (values != 1), given, f"{what} is neither true nor false", "Use 1 or 0.")
    return values == 1


def statuses(given: Any, length: int) -> Array:
    """Which claims are open, from booleans or from words such as "open" and "closed"."""
    if np.ndim(given) == 1 and pd.api.types.infer_dtype(given) == "string":
        given = pd.Series(given).str.strip().str.casefold().map(STATUSES)
        refuse(given.isna(), given, "The status is neither open nor closed", "Correct those rows.")
    return flags(given, "open", length)


def limits(given: Any, length: int) -> Array:
    """Each loss's policy limit: positive, and infinite if none is given."""
    try:
        values = np.broadcast_to(floats(given), length)
    except (TypeError, ValueError):
        raise InputError(f"limit must be one number, or a list of {length}.") from None
    refuse(values <= 0, given, "The limit is not positive", "Correct it, or leave it empty if there is none.")
    return np.where(np.isnan(values), np.inf, values)


def identifiers(given: Any, what: str, length: int) -> Array:
    """A vector of text, in which a gap is empty."""
    if np.shape(given) != (length,):
        raise InputError(
            f"{what} must give an identifier for each of the {length:,} losses; got shape {np.shape(given)}."
        )
    # A gap makes a column of whole numbers into floats, and 5.0 is still number 5.
    return pd.Series(np.asarray(given)).convert_dtypes().astype("string").str.strip().fillna("").to_numpy(dtype=str)


def holds_numbers(given: Any) -> bool:
    """Whether text or Python objects are numbers, which NumPy would otherwise take for months since 1970."""
    values = np.asarray(given)
    try:
        return values.dtype.kind in "OUT" and not np.isnan(values.astype(str).astype(float)).all()
    except ValueError:
        return False


def in_local_time(times: Any) -> Any:
    """The times without their zone, which NumPy would convert to UTC, and so perhaps to another day."""
    has_zone = isinstance(times, pd.Series) and times.dtype.kind == "M" and times.dt.tz is not None
    return times.dt.tz_localize(None) if has_zone else times


def years_of(times: Any, year_start: int = 1, length: int | None = None) -> Array:
    """The treaty year of each date or year. A treaty year is named after the year in which it starts.

    >>> years_of(["2020-12-31", "2021-01-01"], year_start=7).tolist()
    [2020, 2020]
    """
    if year_start not in range(1, 13):
        raise InputError(f"year_start is the month in which the treaty year starts, 1 to 12; got {year_start}.")
    if np.asarray(times).dtype.kind in "iuf" or holds_numbers(times):
        if year_start != 1:
            raise InputError("year_start needs dates, and these times are years. Remove it.")
        return whole_numbers(times, "The year", length)
    times = in_local_time(times)
    try:
        months = np.asarray(times).astype("datetime64[M]")
    except (TypeError, ValueError):
        raise InputError(
            "Times must be years, dates or ISO text such as 2020-12-31. read_table reads others."
        ) from None
    refuse(np.isnat(months) | np.ma.getmask(times), times, "The date is missing", "Fill in or remove those rows.")
    return whole_numbers((months.astype(np.int64) - (year_start - 1)) // 12 + 1970, "The year", length)


def distinct_years(times: Any, length: int) -> Array:
    """One year for each row, none twice."""
    years = years_of(times, length=length)
    _, which, repeats = np.unique(years, return_inverse=True, return_counts=True)
    refuse(
        repeats[which] > 1, times, "The same year appears", "Give one row for each year, or choose the rows with where."
    )
    return years
