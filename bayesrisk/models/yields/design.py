"""Yields and weather as the standardised arrays that the twins and the PyMC form share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

TRENDED = 2  # a region's coefficients start with its level and its trend; the weather effects follow


@dataclass(frozen=True, eq=False)
class YieldDesign:
    """`yields` of (region, year), zero where not `seen`, and `design` of (region, year, coefficient), likewise."""

    yields: Array
    seen: Array
    design: Array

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


def year_log_density(residuals: Array, precision: Array, shock_variance: Array) -> Array:
    """The joint normal log-density of one year's residuals (last axis), which share a shock.

    The covariance is diagonal plus a constant, so Sherman-Morrison inverts it in linear time.
    """
    inflation = 1 + shock_variance * precision.sum(axis=-1)
    shared = shock_variance * (precision * residuals).sum(axis=-1) ** 2 / inflation
    own = (precision * residuals**2 - np.log(precision / (2 * np.pi))).sum(axis=-1)
    return -0.5 * (own - shared + np.log(inflation))
