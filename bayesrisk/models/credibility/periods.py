"""The period that a panel is priced for."""

from typing import Any

import numpy as np

from bayesrisk.experience.period import year_after
from bayesrisk.experience.years import calendar_year
from bayesrisk.laws.batch import Array


def stated_period(times: Array, next_time: int | None, next_year: int | None) -> int | None:
    """The period that the user asks to price. Where periods are only numbered, `next_year` is just its name."""
    if next_time is None and calendar_year(times.max()) is not None:
        return next_year
    return next_time


def period_to_price(times: Array, exposure: Any, period: Any, next_time: int | None, next_year: int | None) -> int:
    """The period stated, or else the one after the last row and the `period` fitted.

    A row with zero exposure is no experience: it may describe the period priced itself.
    """
    stated = stated_period(times, next_time, next_year)
    if stated is not None:
        return stated
    exposed = np.broadcast_to(np.asarray(exposure) != 0, times.shape)
    return year_after(times[exposed] if exposed.any() else times, period)
