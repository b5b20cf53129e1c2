"""Checks on the data frames that the crop functions take."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.laws.batch import Array


def refuse_rows(wrong: Any, frame: pd.DataFrame, problem: str, remedy: str) -> None:
    """Raise an error naming, by the frame's index, the rows where `wrong` holds."""
    if np.any(wrong):
        rows = frame.index[np.asarray(wrong)]
        raise InputError(f"{problem} in row{'s' if len(rows) > 1 else ''} {listing(rows)}. {remedy}")


def require_columns(frame: Any, names: Iterable[str], what: str) -> None:
    """Refuse anything but a data frame with rows, in which these columns have no gaps."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError(f"{what} must be a pandas DataFrame with at least one row.")
    for name in names:
        if name not in frame:
            raise InputError(f"{what} need a column {name!r}; the columns are {listing(map(repr, frame.columns))}.")
        refuse_rows(frame[name].isna(), frame, f"The {name} is missing", "Fill in or remove those rows.")


def number_column(frame: pd.DataFrame, name: str) -> Array:
    """A column as floats, with gaps as NaN."""
    values = pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    unread = ~np.isfinite(values) & frame[name].notna().to_numpy()
    refuse_rows(unread, frame, f"{name} is not a finite number", "Correct those rows.")
    return values
