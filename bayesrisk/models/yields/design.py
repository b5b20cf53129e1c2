"""Yields and weather as the standardised arrays that the twins and the PyMC form share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

TRENDED = 2  # a region's coefficients start with its level and its trend; the weather effects follow, then any bends
SPREADS = ("level_spread", "trend_spread", "effect_spread", "bend_spread")  # of each kind of coefficient


@dataclass(frozen=True, eq=False)
class YieldDesign:
    """`yields` of (region, year), zero where not `seen`, and `design` of (region, year, coefficient), likewise."""

    yields: Array
    seen: Array
    design: Array
    bends: int = 0
    weatherless: Array | None = None  # the years whose weather is not known, if there are any
    correlation: Array | None = None  # of the weather indices, likewise
    log_levels: Array | None = None  # of each year, less their mean, if the spread may grow
    shocks: str = "normal"

    @property
    def weather(self) -> slice:
        """Where the weather effects stand among the coefficients."""
        return slice(TRENDED, self.design.shape[-1] - self.bends)

    @property
    def bend_columns(self) -> slice:
        """Where the bends stand among the coefficients."""
        return slice(self.weather.stop, None)

    @property
    def kinds(self) -> Array:
        """Each coefficient's place in `SPREADS`."""
        return np.repeat(range(4), [1, 1, self.weather.stop - TRENDED, self.bends])

    def unexplained(self, effects: Array) -> Array | float:
        """The variance that unknown weather adds to each year's shock, given the collective weather effects."""
        if self.weatherless is None:
            return 0.0
        return self.weatherless * np.sum(effects @ self.correlation * effects, axis=-1, keepdims=True)

    def principal_axes(self, least: float = -np.inf) -> Array:
        """A rotation of the weather onto those principal axes whose variance is over `least` times the largest."""
        roots, axes = np.linalg.eigh(self.gram.sum(axis=0)[self.weather, self.weather])
        kept = axes[:, roots > least * roots.max(initial=1e-300)]
        return linalg.block_diag(np.eye(TRENDED), kept, np.eye(self.bends))

    @cached_property
    def gram(self) -> Array:
        """W'W for each region."""
        return self.design.mT @ self.design

    def residuals(self, coefficients: Array) -> Array:
        """What coefficients of (region, coefficient) leave unexplained."""
        return self.yields - (self.design @ coefficients[..., None])[..., 0]


class YieldEstimate(NamedTuple):
    """A twin's estimates, on the design's scale."""

    collective: Array
    coefficients: Array  # (region, coefficient)
    shock_sd: float
    noise: Array  # each region's own SD
    freedom: float  # the effective number of coefficients
    structure: dict[str, float]  # further scalars, by parameter name
    errors: Array | None = None  # the standard errors of `collective`
    warnings: tuple[Remark, ...] = ()
    by_year: tuple[Array | float, Array | float] = (1.0, 1.0)  # the noise and the shock of each year, as multiples
