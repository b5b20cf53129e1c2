"""Each day's contribution to the temperature indices. Sum them over a period to get the index.

Temperatures are daily means, in an array of any shape. The default bases are in degrees Celsius; pass
`base=65` for Fahrenheit contracts. A missing day (NaN) stays missing, so it never counts as zero.
"""

import numpy as np
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError
from bayesrisk.laws.batch import Array, floats

COMFORT_BASE = 18.0
GROWTH_BASE = 10.0


def daily_hdd(temperature: ArrayLike, base: float = COMFORT_BASE) -> Array:
    """Heating degrees, max(base - T, 0).

    Parameters
    ----------
    temperature : array_like
        Daily means, in degrees.
    base : float
        In the same degrees; the default is in Celsius.

    Returns
    -------
    ndarray
        Each day's degree days.

    Examples
    --------
    >>> daily_hdd([10, 25, float("nan")]).tolist()
    [8.0, 0.0, nan]
    """
    return np.maximum(base - daily_cat(temperature), 0.0)


def daily_cdd(temperature: ArrayLike, base: float = COMFORT_BASE) -> Array:
    """Cooling degrees, max(T - base, 0).

    Parameters
    ----------
    temperature : array_like
        Daily means, in degrees.
    base : float
        In the same degrees; the default is in Celsius.

    Returns
    -------
    ndarray
        Each day's degree days.

    Examples
    --------
    >>> daily_cdd([10, 25]).tolist()
    [0.0, 7.0]
    """
    return np.maximum(daily_cat(temperature) - base, 0.0)


def daily_gdd(temperature: ArrayLike, base: float = GROWTH_BASE, cap: float = np.inf) -> Array:
    """Growing degrees, max(min(T, cap) - base, 0). Heat above `cap` adds no growth.

    Parameters
    ----------
    temperature : array_like
        Daily means, in degrees.
    base, cap : float
        In the same degrees, with the cap above the base; the default base is in Celsius.

    Returns
    -------
    ndarray
        Each day's degree days.

    Examples
    --------
    >>> daily_gdd([4, 16, 35], cap=30).tolist()
    [0.0, 6.0, 20.0]
    """
    if not cap > base:
        raise InputError(f"The cap on growing degrees ({cap:g}) must lie above their base ({base:g}).")
    return daily_cdd(np.minimum(daily_cat(temperature), cap), base)


def daily_cat(temperature: ArrayLike) -> Array:
    """The day's term of the cumulative average temperature: T itself.

    Parameters
    ----------
    temperature : array_like
        Daily means, in degrees.

    Returns
    -------
    ndarray
        The same as floats, with NaN for a masked day.

    Examples
    --------
    >>> float(daily_cat([-3, 10]).sum())
    7.0
    """
    return floats(temperature)
