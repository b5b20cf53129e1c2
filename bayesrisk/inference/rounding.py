"""Rounding that makes standardised data the very same numbers in any unit, so that a seed repeats."""

import numpy as np
from numpy.typing import ArrayLike

from bayesrisk.laws.batch import Array


def round_mantissa(values: ArrayLike) -> Array:
    """Round to 36 significant bits."""
    mantissa, exponent = np.frexp(np.asarray(values, dtype=float))
    return np.asarray(np.ldexp(np.round(mantissa * 2.0**36), exponent - 36))


def round_decimals(values: ArrayLike) -> Array:
    """The same for sums and differences, whose rounding error does not shrink as they near zero."""
    return round_mantissa(np.round(np.asarray(values), 8)) + 0.0
