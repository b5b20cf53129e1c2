"""Regression credibility, after Hachemeister (1975), "Credibility for regression models with application to trend".

Each group has least-squares coefficients b with sampling covariance S, and the true coefficients vary between the
groups with covariance G. Then

    precision  = (G + S)^-1
    collective = (sum of precision)^-1 (sum of precision b)
    Z          = G precision

and the group's credibility estimate is collective + Z (b - collective).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bayesrisk.laws.batch import Array


class RegressionCredibility(NamedTuple):
    """The credibility estimates under one between-covariance."""

    between: Array  # G
    collective: Array
    factors: Array  # each group's Z
    deviations: Array  # each group's Z (b - collective)

    @classmethod
    def of(cls, estimates: Array, between: Array, precision: Array) -> "RegressionCredibility":
        """From the least-squares `estimates` by (group, coefficient), G, and each group's (G + S)^-1."""
        collective = np.linalg.solve(precision.sum(axis=0), np.einsum("gij,gj->i", precision, estimates))
        factors = between @ precision
        deviations = (factors @ (estimates - collective)[..., None])[..., 0]
        return cls(between, collective, factors, deviations)


def fixed_point_steps(
    estimates: Array,
    precision_given: Callable[[Array], Array],
    *,
    complete: Array | slice = slice(None),
    scale: Array | float = 1.0,
    negligible: float = 0.0,
) -> Iterator[RegressionCredibility]:
    """Iterate G = sum Z (b - collective)(b - collective)' / (groups - 1), from the sample covariance of b.

    Each G is made symmetric and positive semi-definite. The steps never end: the caller decides when they have settled.

    Parameters
    ----------
    estimates : ndarray
        The least-squares coefficients b, by (group, coefficient).
    precision_given : callable
        Gives each group's (G + S)^-1 from G. That exists even for a group too short to have an S.
    complete : ndarray or slice
        The groups whose data fix every coefficient. Only they enter the sum.
    scale : ndarray or float
        What multiplies the entries of G to bring them to one unit.
    negligible : float
        The eigenvalue, in that unit, up to which a direction is taken to have no variance.
    """
    known = estimates[complete]
    between = np.atleast_2d(np.cov(known.T))
    while True:
        step = RegressionCredibility.of(estimates, between, precision_given(between))
        yield step
        moments = step.deviations[complete].T @ (known - step.collective) / (len(known) - 1) * scale
        variances, axes = np.linalg.eigh((moments + moments.T) / 2)
        between = (axes * np.where(variances > negligible, variances, 0)) @ axes.T / scale
