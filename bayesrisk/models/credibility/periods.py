"""A panel's column of periods when the user has not named it, and the period that comes next."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesrisk.experience.period import year_after
from bayesrisk.experience.years import calendar_year
from bayesrisk.laws.batch import Array

# Without case or spacing, and the surest first. "Development year" and the like count something else.
_PLAIN_HEADINGS = (
    *("time", "date", "year", "yr", "jahr", "année", "annee", "año"),
    *("accidentyear", "ay", "lossyear", "policyyear", "underwritingyear", "uwyear", "uy", "treatyyear"),
    *("cropyear", "harvestyear", "calendaryear", "fiscalyear", "financialyear"),
    *("period", "quarter", "season"),
)


def _plain(heading: str) -> str:
    return "".join(filter(str.isalnum, heading.casefold()))


def period_heading(headings: Iterable[object], taken: Iterable[object] = ()) -> str | None:
    """The heading that plainly names the periods, if one does. Those `taken` have another role.

    >>> period_heading(["Region", "Development year", "Accident Year", "Loss"])
    'Accident Year'
    """
    others = {_plain(name) for name in taken if isinstance(name, str)}
    free = {_plain(name): name for name in headings if isinstance(name, str) and _plain(name) not in others}
    return next((free[plain] for plain in _PLAIN_HEADINGS if plain in free), None)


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
