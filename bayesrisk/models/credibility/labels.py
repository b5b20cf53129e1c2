"""The names of groups and classes, as text."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array


def labels(given: Any, what: str, length: int | None = None) -> Array:
    """A vector of names as text. The number 7.0 becomes "7"."""
    values = np.asarray(given, dtype=object)
    if values.ndim != 1 or (length is not None and len(values) != length):
        raise InputError(f"{what} must be a list with one name for each row; got shape {values.shape}.")
    codes, distinct = pd.factorize(values)
    names = np.array([label(value) for value in distinct] + [""])[codes]
    checks.refuse((names == "") | np.ma.getmask(given), given, f"{what} is missing", "Fill in or remove those rows.")
    return names


def label(value: Any) -> str:
    """One name as text."""
    return str(int(value)) if isinstance(value, float | np.floating) and float(value).is_integer() else str(value)


def numbered(names: Array) -> tuple[Array, Array]:
    """The distinct names in order, with 2 before 10, and the position of each given name among them."""
    distinct, index = np.unique(names, return_inverse=True)
    order = np.argsort(np.where(np.char.isdigit(distinct), np.char.str_len(distinct), np.inf), kind="stable")
    return distinct[order], np.argsort(order)[index]
