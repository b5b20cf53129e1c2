"""Weather contracts: an insurer's book of options on a seasonal index, and single traded options."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.laws.batch import Array
from bayesrisk.models.weather.station.data import OTHER_INDICES, season_days

type IndexName = Literal["hdd", "cdd", "cat"]

INDICES = ("hdd", "cdd", "cat")
OPTIONS = ("call", "put")


def _check_index(name: str) -> None:
    try:
        require_choice("index", name, INDICES)
    except InputError as error:
        raise InputError(f"{error} {OTHER_INDICES}") from None


def payout(index: Array, strike: Array | float, option: str) -> Array:
    """What one unit of a call or a put pays, in index points."""
    return np.maximum(index - strike if option == "call" else strike - index, 0)


def is_finite_number(value: object) -> bool:
    """Whether it is one number, of Python's or NumPy's, that is neither infinite nor NaN."""
    return isinstance(value, int | float | np.number) and bool(np.isfinite(value))


def checked_amounts(given: Any, what: str, signed: bool) -> float | dict[str, float]:
    """One finite number, or one for each name."""

    def checked(value: Any) -> float:
        if not is_finite_number(value) or isinstance(value, bool) or (value < 0 and not signed):
            rule = "a number" if signed else "a number of zero or more"
            raise InputError(f"The {what} is {rule}, or a table of them by station; got {value!r}.")
        return float(value)

    if isinstance(given, Mapping | pd.Series | pd.DataFrame):
        return {str(name): checked(value) for name, value in given.items()}
    return checked(given)


def by_station(amounts: object, stations: Sequence[str], default: Any) -> Array:
    """Checked amounts as a vector over the stations, with `default` for those that a table leaves out."""
    if not isinstance(amounts, Mapping):
        return np.full(len(stations), amounts)
    unknown = amounts.keys() - set(stations)
    if unknown:
        raise InputError(f"There is no station {listing(sorted(unknown))}. The stations are: {listing(stations, 20)}.")
    defaults = np.broadcast_to(default, len(stations))
    return np.array(
        [amounts.get(name, fallback) for name, fallback in zip(stations, defaults, strict=True)], dtype=float
    )


@dataclass(frozen=True)
class WeatherBook:
    """An insurer's book of options on one seasonal index.

    It loses the sum over stations of exposure x max(index - strike, 0), or the reverse for a "put".

    Parameters
    ----------
    index : {"hdd", "cdd", "cat"}
        The degree days below or above `base`, or the sum of the temperatures.
    season : (str, str)
        Its first and last day as month-day. It may run over the new year.
    base : float
        In the degrees of the temperatures.
    option : {"call", "put"}
        Whether the book loses when the index is high or low.
    exposure : float or mapping of str to float
        Money for each index point: one number, or a table by station. A station left out has none.
    strike : float or mapping of str to float, optional
        In index points, likewise. A station left out is struck at its past seasons' mean.

    Examples
    --------
    >>> WeatherBook("cdd", ("06-01", "08-31"), exposure={"east": 2000, "west": 500}).describe()
    'calls on CDD (base 18) from 06-01 to 08-31'
    """

    index: IndexName = "hdd"
    season: Sequence[str] = ("05-01", "10-31")
    base: float = 18.0
    option: Literal["call", "put"] = "call"
    exposure: float | Mapping[str, float] = 1.0
    strike: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        _check_index(self.index)
        require_choice("option", self.option, OPTIONS)
        season_days(self.season, 2000)
        exposure = checked_amounts(self.exposure, "exposure", signed=False)
        if not (any(exposure.values()) if isinstance(exposure, dict) else exposure):
            raise InputError("The exposure is zero at every station. Give at least one a positive amount.")
        if not is_finite_number(self.base):
            raise InputError(f"The base is a temperature such as 18, not {self.base!r}.")
        object.__setattr__(self, "season", tuple(self.season))
        object.__setattr__(self, "exposure", exposure)
        strike = {} if self.strike is None else self.strike
        object.__setattr__(self, "strike", checked_amounts(strike, "strike", signed=True))

    def describe(self) -> str:
        """The book in words."""
        base = "" if self.index == "cat" else f" (base {self.base:g})"
        return f"{self.option}s on {self.index.upper()}{base} from {self.season[0]} to {self.season[1]}"


@dataclass(frozen=True)
class WeatherOption:
    """An option on a seasonal index I, at one station or on a basket.

    It pays min(tick x max(I - strike, 0), limit) after the model's season, or the reverse for a "put".

    Parameters
    ----------
    on : str or mapping of str to float
        A station, or a table of weights by station, which makes I the weighted sum of their indices.
    strike : float
        In index points.
    option : {"call", "put"}
        Whether it pays when the index is high or low.
    index : {"hdd", "cdd", "cat"}
        As for `WeatherBook`.
    tick, limit : float
        Money for each index point, and the largest payment in money. By default there is no limit.
    name : str
        Its label in tables; by default, its terms in words.

    Examples
    --------
    >>> WeatherOption({"east": 0.5, "west": 0.5}, 600, option="put").name
    'HDD put at 600 on east + west'
    """

    on: str | Mapping[str, float]
    strike: float
    _: KW_ONLY
    option: Literal["call", "put"] = "call"
    index: IndexName = "hdd"
    tick: float = 1.0
    limit: float | None = None
    name: str = ""

    def __post_init__(self) -> None:
        require_choice("option", self.option, OPTIONS)
        _check_index(self.index)
        weights = checked_amounts({self.on: 1} if isinstance(self.on, str) else self.on, "basket's weight", signed=True)
        if not isinstance(weights, dict) or not weights:
            raise InputError('An option is on a station, or on weights by station such as {"east": 0.5, "west": 0.5}.')
        if not is_finite_number(self.strike):
            raise InputError(f"An option's strike must be a number, not {self.strike!r}.")
        if not (is_finite_number(self.tick) and self.tick > 0):
            raise InputError(f"An option's tick must be a positive number, not {self.tick!r}.")
        if self.limit is not None and not (is_finite_number(self.limit) and self.limit > 0):
            raise InputError(f"An option's limit must be a positive number, not {self.limit!r}.")
        object.__setattr__(self, "on", weights)
        usual = f"{self.index.upper()} {self.option} at {self.strike:.6g} on {' + '.join(weights)}"
        object.__setattr__(self, "name", self.name or usual)

    def payout(self, indices: xr.Dataset) -> Array:
        """What it pays in each past or simulated season."""
        basket = indices[self.index].values @ by_station(self.on, indices.station.values.tolist(), 0.0)
        return np.minimum(self.tick * payout(basket, self.strike, self.option), self.limit or np.inf)
