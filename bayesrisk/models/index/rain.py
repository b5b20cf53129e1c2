"""Rain is reckoned in millimetres. A record or a strike in inches would pay every year, or never."""

import re

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount, require_choice, roughly
from bayesrisk.experience.frames import number_column
from bayesrisk.laws.batch import Array

MM_IN = {"mm": 1.0, "inches": 25.4}
_SAYS_INCHES = re.compile(r"inch|(?<![a-z])in\W*$", re.IGNORECASE)
_LIGHTEST_CLIMATE = 1.0  # mm on an average wet day. In inches, most climates have 0.1 to 0.6.
_FAR = 4.0  # a strike so many times beyond every season is more likely in another unit


def in_millimetres(rain: pd.Series, unit: str | None) -> pd.Series:
    """Daily rain in mm. Without a unit, a record that looks like inches is refused."""
    values = pd.Series(number_column(rain.to_frame("precip"), "precip"), rain.index)
    if unit is not None:
        require_choice("precip_unit", unit, MM_IN)
        return values * MM_IN[unit]
    wet_day = values[values > 0].mean()
    if _SAYS_INCHES.search(str(rain.name)) or wet_day < _LIGHTEST_CLIMATE:
        raise InputError(
            f"Column {rain.name!r} seems to be in inches: its average wet day has {roughly(wet_day, 2)}. If so, set "
            'precip_unit = "inches", and give the strike, exit, tick and thresholds in mm. If not, set '
            'precip_unit = "mm".'
        )
    return values


def refuse_strike_in_other_unit(strike: float, seasons: Array, unit: str | None) -> None:
    """Stop if the strike is far from every season, and would be among them after a change of unit."""
    low = np.nanmin(seasons)
    high = np.nanmax(seasons)
    if unit == "mm" or low / _FAR <= strike <= high * _FAR:
        return
    converted = strike * MM_IN["inches"] if strike < low else strike / MM_IN["inches"]
    if not low / _FAR <= converted <= high * _FAR:
        return
    remedy = "Give the strike, exit and tick in mm"
    if unit is None:
        remedy += '; and say what the record is in, with precip_unit = "inches" or "mm"'
    raise InputError(
        f"The strike, {amount(strike)}, is far from every season, {roughly(low)} to {roughly(high)} mm, as if one of "
        f"them were in inches. {remedy}."
    )
