"""Which terms a temperature model has, and the calendar that drives them."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.batch import Array

WINTER = {"January": 1, "February": 2, "March": 3, "November": 11, "December": 12}
COLD_LEVELS = (0.05, 0.01)
DAY = np.timedelta64(1, "D")
_HIGHEST_ORDER = 10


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

        def counted(count: int, what: str) -> str:
            return f"{count} {what}{'s' * (count > 1)}"

        terms = {
            "trend": self.trend,
            counted(self.harmonics, "harmonic"): self.harmonics,
            "winter months": self.winter_months,
            "cold spells": self.cold_spells,
            f"ARMA({self.ar}, {self.ma})": True,
            counted(self.variance_harmonics, "variance harmonic"): self.variance_harmonics,
            "GARCH(1, 1)": self.garch,
        }
        return ", ".join(words for words, present in terms.items() if present)

    def labels(self) -> dict[str, tuple[str, list[Any]] | None]:
        """Each parameter in use, with its dimension and labels if it is a vector. The mean's come first."""

        def waves(count: int) -> list[str]:
            return [f"{wave} {k + 1}" for k in range(count) for wave in ("cos", "sin")]

        terms: list[tuple[str, Any, Any]] = [
            ("level", True, None),
            ("trend", self.trend, None),
            ("season", self.harmonics, ("wave", waves(self.harmonics))),
            ("winter", self.winter_months, ("month", list(WINTER))),
            ("cold", self.cold_spells, ("coldest", [f"{level:.0%}" for level in COLD_LEVELS])),
            ("ar_partial", self.ar, ("ar_lag", list(range(1, self.ar + 1)))),
            ("ma_partial", self.ma, ("ma_lag", list(range(1, self.ma + 1)))),
            ("volatility", True, None),
            ("volatility_season", self.variance_harmonics, ("volatility_wave", waves(self.variance_harmonics))),
            ("persistence", self.garch, None),
            ("reaction", self.garch, None),
        ]
        return {name: axis for name, present, axis in terms if present}

    def calendar(self, dates: Array, middle: np.datetime64) -> dict[str, Array]:
        """The columns that multiply each calendar parameter, with days along the last axis."""
        years = dates.astype("datetime64[Y]")
        first, following = years.astype("datetime64[D]"), (years + np.timedelta64(1, "Y")).astype("datetime64[D]")
        angle = 2 * np.pi * ((dates - first) / (following - first))

        def waves(count: int) -> Array:
            return np.reshape(
                [wave((k + 1) * angle) for k in range(count) for wave in (np.cos, np.sin)], (-1, len(dates))
            )

        columns = {
            "level": np.ones(len(dates)),
            "trend": (dates - middle).astype(float) / 365.25,
            "season": waves(self.harmonics),
            "winter": np.equal.outer(list(WINTER.values()), months_of(dates)).astype(float),
            "volatility_season": waves(self.variance_harmonics),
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
