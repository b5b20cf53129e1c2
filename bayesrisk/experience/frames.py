"""Finding and checking the columns of a data frame."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.experience.calendar import rows_within
from bayesrisk.experience.checks import refuse, years_of
from bayesrisk.experience.period import year_after
from bayesrisk.laws.batch import Array


def require_columns(frame: Any, names: Iterable[str], what: str) -> None:
    """Refuse anything but a data frame with rows, in which these columns have no gaps."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError(f"{what} must be a pandas DataFrame with at least one row.")
    for name in names:
        if name not in frame:
            raise InputError(f"{what} need a column {name!r}; the columns are {listing(map(repr, frame.columns))}.")
        refuse(frame[name].isna(), frame, f"The {name} is missing", "Fill in or remove those rows.")


def number_column(frame: pd.DataFrame, name: str) -> Array:
    """A column as floats, with gaps as NaN."""
    values = pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    unread = ~np.isfinite(values) & frame[name].notna().to_numpy()
    refuse(unread, frame, f"{name} is not a finite number", "Correct those rows.")
    return values


# Where a model's argument is not named as the model-file key is.
_ARGUMENTS = {
    "loss": ("losses", "series"),
    "counts": ("series",),
    "time": ("times", "dates"),
    "group": ("groups",),
    "station": ("stations",),
    "yield": ("yields",),
    "severity": ("family",),
    "frequency": ("family",),
}
_HEADINGS = {
    "losses": ("losses", "loss"),
    "time": ("time", "date", "year"),
    "counts": ("counts", "count"),
    "group": ("group", "region"),
}


def column_of(frame: pd.DataFrame, key: str, name: object = None, required: bool = True) -> Any:
    """The column or columns that a key names, or else the one that is headed like the key."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"from_frame takes a pandas DataFrame, not a {type(frame).__name__}.")
    headings = listing(map(repr, frame.columns), 20)
    if name is None:
        folded = {str(heading).strip().casefold(): heading for heading in frame.columns}
        name = next((folded[usual] for usual in _HEADINGS.get(key, (key,)) if usual in folded), None)
        if name is None and required:
            raise InputError(f'Name the column of {key}, as in {key}="...". The columns are {headings}.')
        if name is None:
            return None
    elif isinstance(name, list | tuple) and name and all(isinstance(heading, str) for heading in name):
        return {heading: column_of(frame, key, heading) for heading in name}
    elif not isinstance(name, str):  # a number or a table, as a model file allows for truncation and exposure
        return name
    count = list(frame.columns).count(name)
    if count != 1:
        raise InputError(f"{key} names {name!r}, and {count} columns have that name. The columns are {headings}.")
    return frame[name]


def rows_in_period(frame: pd.DataFrame, time: object, period: object) -> pd.DataFrame:
    """The rows whose year lies in the period, with a warning if there are others."""
    inside, left_out = rows_within(years_of(column_of(frame, "time", time), length=len(frame)), period)
    if left_out:
        warn(left_out, stacklevel=3)
    return frame[inside]


def year_after_period(frame: pd.DataFrame, time: object, period: object) -> int:
    """The year to price. Leaving out the latest rows does not move it back."""
    years = years_of(column_of(frame, "time", time), length=len(frame))
    return year_after(years, period)


def arguments_from(
    frame: pd.DataFrame,
    keys: Mapping[str, Any],
    arguments: Mapping[str, bool],
    usual: Sequence[str],
    other: Sequence[str],
) -> dict[str, Any]:
    """A constructor's arguments from model-file keys. `arguments` says which of them are required.

    The `usual` keys and the `other` ones name columns. A usual column is also found by its heading.
    """

    def argument(key: str) -> str:
        return next((name for name in (key, *_ARGUMENTS.get(key, ())) if name in arguments), "")

    known = [key for key in dict.fromkeys([*_ARGUMENTS, *arguments]) if argument(key)]
    of_columns = set(map(argument, (*usual, *other)))
    values: dict[str, Any] = {}
    for key, value in keys.items():
        require_choice("key", key, known)
        name = argument(key)
        if name in values:
            raise InputError(f"{key} is another name for {name}, which is given already. Keep one.")
        if name not in of_columns or value is None:
            values[name] = value
        elif value is not False or key == "open":  # False dismisses a column, or says that no claim is open
            values[name] = column_of(frame, key, value)
    for key in usual:
        name = argument(key)
        if values.get(name) is None and (key not in keys or arguments[name]):
            values[name] = column_of(frame, key, required=arguments[name])
    return values


def taken_for(settings: type, keys: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the keys that are fields of a dataclass of settings."""
    return {field.name: keys.pop(field.name) for field in fields(settings) if field.name in keys}
