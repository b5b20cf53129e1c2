"""Which terms a temperature model has, and the calendar that drives them."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.batch import Array

WINTER = {"January": 1, "February": 2, "March": 3, "November": 11, "December": 12}
COLD_LEVELS = (0.05, 0.01)
DAY = np.timedelta64(1, "D")
_HIGHEST_ORDER = 10


class Axis(NamedTuple):
    """The dimension of a parameter that is a vector."""

    name: str
    labels: list[Any]


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _wave_labels(harmonics: int) -> list[str]:
    return [f"{wave} {k}" for k in range(1, harmonics + 1) for wave in ("cos", "sin")]


def _waves(harmonics: int, angle: Array) -> Array:
    rows = [wave(k * angle) for k in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
    return np.reshape(rows, (-1, len(angle)))


@dataclass(frozen=True)
class TemperatureForm:
    """The terms of a `TemperatureModel`.

    Parameters
    ----------
    trend : bool
        A straight line in time.
    harmonics : int
        Sine and cosine pairs in the mean, with periods of a year, half a year and so on.
    winter_months : bool
        A shift for each month from November to March.
    cold_spells : bool
        Two winter shifts, for when yesterday was among the coldest 5% and 1% of days.
    ar, ma : int
        The ARMA orders of the rest, in days.
    variance_harmonics : int
        Sine and cosine pairs in the log of the volatility.
    garch : bool
        GARCH(1, 1) variance on top of that.

    Examples
    --------
    >>> TemperatureForm(ar=1, ma=1).describe()
    'trend, 2 harmonics, cold spells, ARMA(1, 1), 2 variance harmonics, GARCH(1, 1)'
    """

    trend: bool = True
    harmonics: int = 2
    winter_months: bool = False
    cold_spells: bool = True
    ar: int = 3
    ma: int = 0
    variance_harmonics: int = 2
    garch: bool = True

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is bool and not isinstance(value, bool):
                raise InputError(f"{field.name} is true or false, not {value!r}.")
            if field.type is int and (type(value) is not int or not 0 <= value <= _HIGHEST_ORDER):
                raise InputError(f"{field.name} is a whole number from 0 to {_HIGHEST_ORDER}, not {value!r}.")

    def describe(self) -> str:
        """The terms in words."""
        terms = []
        if self.trend:
            terms.append("trend")
        if self.harmonics:
            terms.append(_counted(self.harmonics, "harmonic"))
        if self.winter_months:
            terms.append("winter months")
        if self.cold_spells:
            terms.append("cold spells")
        terms.append(f"ARMA({self.ar}, {self.ma})")
        if self.variance_harmonics:
            terms.append(_counted(self.variance_harmonics, "variance harmonic"))
        if self.garch:
            terms.append("GARCH(1, 1)")
        return ", ".join(terms)

    def labels(self) -> dict[str, Axis | None]:
        """Each parameter in use, with its dimension and labels if it is a vector. The mean's come first."""
        axes: dict[str, Axis | None] = {"level": None}
        if self.trend:
            axes["trend"] = None
        if self.harmonics:
            axes["season"] = Axis("wave", _wave_labels(self.harmonics))
        if self.winter_months:
            axes["winter"] = Axis("month", list(WINTER))
        if self.cold_spells:
            axes["cold"] = Axis("coldest", [f"{level:.0%}" for level in COLD_LEVELS])
        if self.ar:
            axes["ar_partial"] = Axis("ar_lag", list(range(1, self.ar + 1)))
        if self.ma:
            axes["ma_partial"] = Axis("ma_lag", list(range(1, self.ma + 1)))
        axes["volatility"] = None
        if self.variance_harmonics:
            axes["volatility_season"] = Axis("volatility_wave", _wave_labels(self.variance_harmonics))
        if self.garch:
            axes["persistence"] = None
            axes["reaction"] = None
        return axes

    def calendar(self, dates: Array, middle: np.datetime64) -> dict[str, Array]:
        """The columns that multiply each calendar parameter, with days along the last axis."""
        years = dates.astype("datetime64[Y]")
        first = years.astype("datetime64[D]")
        following = (years + np.timedelta64(1, "Y")).astype("datetime64[D]")
        angle = 2 * np.pi * ((dates - first) / (following - first))
        columns = {
            "level": np.ones(len(dates)),
            "trend": (dates - middle).astype(float) / 365.25,
            "season": _waves(self.harmonics, angle),
            "winter": np.equal.outer(list(WINTER.values()), months_of(dates)).astype(float),
            "volatility_season": _waves(self.variance_harmonics, angle),
        }
        return {name: columns[name] for name in self.labels() if name in columns}


def check_form(form: object) -> None:
    """Refuse anything but a `TemperatureForm`."""
    if not isinstance(form, TemperatureForm):
        raise InputError(f"form is a TemperatureForm, such as TemperatureForm(ar=1, ma=1); got {form!r}.")


def months_of(dates: Array) -> Array:
    """Each date's month, from 1."""
    return dates.astype("datetime64[M]").astype(int) % 12 + 1


def in_winter(dates: Array) -> Array:
    """Whether each date lies in November to March."""
    return np.isin(months_of(dates), list(WINTER.values()))
