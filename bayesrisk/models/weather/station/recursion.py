"""The pieces of a station's temperature: its calendar terms, and the ARMA and GARCH recursions on what they leave."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array
from bayesrisk.timeseries import garch

MEAN_TERMS = ("level", "trend", "season", "winter", "cold")


class Recursion(NamedTuple):
    """The ARMA and GARCH coefficients, each with a last axis of lags. The GARCH variance has mean 1."""

    ar: Array
    ma: Array
    omega: Array
    alpha: Array
    beta: Array

    @classmethod
    def of(cls, values: Values) -> "Recursion":
        """The coefficients of parameters with any leading axes."""
        shape = np.shape(values["level"])
        no_lags = np.zeros((*shape, 0))
        ar = garch.stationary_coefficients(values.get("ar_partial", no_lags))
        ma = -garch.stationary_coefficients(values.get("ma_partial", no_lags))
        persistence = np.asarray(values.get("persistence", np.zeros(shape)))[..., None]
        reaction = np.asarray(values.get("reaction", np.zeros(shape)))[..., None]
        return cls(ar, ma, omega=1 - persistence, alpha=persistence * reaction, beta=persistence * (1 - reaction))


class Filtered(NamedTuple):
    """A record taken apart, with days along the last axis."""

    anomaly: Array  # the temperature less its calendar terms and cold spells
    residual: Array  # what ARMA did not foresee
    scale: Array  # the season's volatility
    variance: Array  # GARCH's multiple of its square

    @property
    def innovation(self) -> Array:
        """The residual over its conditional standard deviation."""
        return self.residual / (self.scale * np.sqrt(self.variance))


def weighted_columns(values: Values, columns: Mapping[str, Array], names: Sequence[str]) -> Any:
    """The sum of the named parameters times their columns, of shape (draws..., day)."""
    return sum(
        np.multiply.outer(values[name], columns[name]) if columns[name].ndim == 1 else values[name] @ columns[name]
        for name in names
        if name in columns
    )


def seasonal_scale(values: Values, columns: Mapping[str, Array]) -> Array:
    """The volatility of each day of the calendar, of shape (draws..., day)."""
    logs = weighted_columns(values, columns, ["volatility_season"]) + np.zeros(len(columns["level"]))
    return np.asarray(values["volatility"])[..., None] * np.exp(logs)
