"""The functions in which pricing spends its time: NumPy's, or quicker compiled ones where there are many draws."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from bayesrisk.cache import compiled_loops
from bayesrisk.laws.batch import Array

FEWEST_DRAWS = 500  # loading the compiled code takes longer than pricing fewer
_FEWEST_VALUES = 256
_wanted = ContextVar("compiled", default=False)


@contextmanager
def suited_to(draws: int) -> Iterator[None]:
    """Choose by the number of draws alone, so that a job's last digits never depend on what ran before it."""
    token = _wanted.set(draws >= FEWEST_DRAWS)
    try:
        yield
    finally:
        _wanted.reset(token)


def kernel_for(name: str, values: Any) -> Any:
    """The loop of that name in `kernels`, or None where NumPy is to do the work on these values."""
    if not _wanted.get() or np.size(values) < _FEWEST_VALUES:
        return None
    return compiled_loops("laws/kernels.py")[name]


def _elementwise(name: str, plain: Callable[[Array], Array], dtype: type, x: Array) -> Array:
    kernel = kernel_for(name, x)
    if not kernel:
        return plain(x)
    out: Array = np.empty(np.shape(x), dtype)
    kernel(np.asarray(x, dtype).ravel().view(float), out.ravel().view(float))
    return out


def _complex_expm1(z: Array) -> Array:
    """Through one tangent, which is several times faster than np.expm1."""
    tangent = np.tan(0.5 * z.imag)
    growth = np.expm1(np.minimum(z.real, 300))
    sine = 2 * tangent * (1 + growth) / (1 + tangent * tangent)
    return growth - sine * tangent + 1j * sine


log = partial(_elementwise, "log", np.log, float)
log1p = partial(_elementwise, "log1p", np.log1p, float)
expm1 = partial(_elementwise, "expm1", np.expm1, float)
complex_expm1 = partial(_elementwise, "complex_expm1", _complex_expm1, complex)


def cumsum(rows: Array) -> Array:
    """The running sum along the last axis."""
    kernel = kernel_for("cumsum", rows) if rows.ndim == 2 else None
    if not kernel:
        return np.cumsum(rows, axis=-1)
    out = np.empty(rows.shape)
    kernel(rows, out)
    return out
