"""A posterior of a few scalars by importance sampling on a fixed lattice: no seed, and no PyMC."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.inference.mle.simplex import Free
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array

_PILOT, _MOST_POINTS = 256, 4096
_BUDGET, _BLOCK = 4_000_000, 100_000  # points times observations
_WIDTH = 0.7  # of the logistic proposal, whose standard deviation is then 1.27 times the posterior's


def lattice(count: int, dimension: int) -> Array:
    """Points that fill the unit cube evenly: multiples of the powers of a generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(1, count + 1), ratio ** -np.arange(1, dimension + 1))) % 1


def _effective(weights: Array) -> float:
    """The effective number of points, 1 / sum(w^2)."""
    return 1 / float(weights @ weights)


def _tempered(logs: Array) -> Array:
    """The weights, flattened until enough points count to estimate a covariance while the proposal is far off."""
    for halvings in range(60):
        weights = special.softmax(logs * 0.5**halvings)
        if _effective(weights) > _PILOT / 12:
            return weights
    return np.full(_PILOT, 1 / _PILOT)


@ignore_float_errors
def weighted_points(
    log_density: Callable[[dict[str, Any]], Array], free: Mapping[str, Free], observations: int
) -> tuple[dict[str, Array], Array]:
    """Points, and weights that sum to one. `log_density` takes a vector of points for each scalar.

    A point's weight is its density over the proposal's. The proposal is logistic on the unconstrained scale, and
    takes the weighted mean and covariance of a pilot until enough of that pilot's points count.
    """
    centre = np.zeros(len(free))
    root = 0.5 * np.eye(len(free))  # of the proposal's covariance
    step = max(_BLOCK // observations, 1)

    def proposed(count: int) -> tuple[Array, dict[str, Array], Array]:
        uniform = lattice(count, len(free))
        offsets = np.clip(centre + _WIDTH * special.logit(uniform) @ root.T, -30, 30)
        values: dict[str, Any] = {name: scalar.at(x) for (name, scalar), x in zip(free.items(), offsets.T, strict=True)}
        blocks = ({name: x[first : first + step] for name, x in values.items()} for first in range(0, count, step))
        logs = np.concatenate(list(map(log_density, blocks))) - np.log(uniform * (1 - uniform)).sum(axis=1)
        logs += sum(np.log(scalar.slope(values[name])) for name, scalar in free.items())
        return offsets, values, np.where(np.isfinite(logs), logs, -1e300)

    for _ in range(40):
        offsets, _, logs = proposed(_PILOT)
        weights = _tempered(logs)
        centre = weights @ offsets
        root = np.linalg.cholesky((weights * (offsets - centre).T) @ (offsets - centre) + 1e-14 * np.eye(len(free)))
        if _effective(special.softmax(logs)) > _PILOT / 6:
            break
    _, values, logs = proposed(int(np.clip(_BUDGET // observations, _PILOT, _MOST_POINTS)))
    weights = special.softmax(logs)
    kept = weights > 1e-12
    return {name: value[kept] for name, value in values.items()}, weights[kept]


def weighted_median(points: Array, weights: Array) -> float:
    """The mean of the middle fifth of the weight, which the lattice's gaps disturb less than the one middle point."""
    order = np.argsort(points)
    in_middle = np.diff(np.r_[0, weights[order].cumsum()].clip(0.4, 0.6))
    return float(np.average(points[order], weights=in_middle))
