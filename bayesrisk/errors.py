"""The package's errors and warnings, and the wording helpers that they share."""

import difflib
import importlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from types import ModuleType
from typing import Any

MIN_AMOUNT, MAX_AMOUNT = 1e-60, 1e60  # of money: a variance multiplies four amounts, and must stay within a float


class InputError(ValueError):
    """Data or settings cannot be used. The message names the cause and the remedy."""


class MissingExtraError(ImportError):
    """A feature needs an optional library that is not installed."""


class ConvergenceWarning(UserWarning):
    """A posterior failed its convergence checks, even after a harder retry."""


def require_choice(what: str, value: object, choices: Collection[str]) -> None:
    """Refuse a name that is not among `choices`, suggesting the nearest."""
    if isinstance(value, str) and value in choices:
        return
    nearest = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(choices)}.")


def amount(value: float, digits: int = 6) -> str:
    """A sum of money in a sentence: 3,221,610 and never 3.22161e+06, unless it is beyond any real one."""
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def roughly(value: float, digits: int = 3) -> str:
    """An estimate in a sentence, to a few significant digits."""
    return amount(float(f"{value:.{digits}g}")) if abs(value) < float("inf") else "infinite"


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items and count the rest: '2, 5, 9 and 40 more'."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item) for item in items[:most]) + rest


_objections: ContextVar[list[str] | None] = ContextVar("objections", default=None)


def object_to(message: str) -> None:
    """Refuse a model whose figures would be wrong. One that an earlier release saved must still open."""
    heard = _objections.get()
    if heard is None:
        raise InputError(message)
    heard.append(message)


def is_reopening() -> bool:
    """Whether a saved fit's model is being rebuilt, whose fields are final."""
    return _objections.get() is not None


@contextmanager
def hearing_objections() -> Iterator[list[str]]:
    """Collect what `object_to` would refuse, so that a saved fit can carry it as a warning."""
    heard: list[str] = []
    token = _objections.set(heard)
    try:
        yield heard
    finally:
        _objections.reset(token)


def listed(given: Any) -> list[Any]:
    """A list from a list, or from the one value that stands for it."""
    if getattr(given, "ndim", None) == 0:  # a scalar of NumPy, xarray or any other array library
        return [given.item()]
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [given]


def whole_setting(name: str, value: Any, lowest: int, highest: int) -> int:
    """Check a setting such as a number of draws. 1e3 passes as 1000."""
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else float("nan")
    if not lowest <= number <= highest or number % 1:
        raise InputError(f"{name} must be a whole number from {lowest:,} to {highest:,}; got {value!r}.")
    return int(number)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This feature needs {module.split('.')[0]}. Install the '{extra}' extra: "
            f'run pip install ".[{extra}]" in the bayesrisk checkout.'
        ) from error
