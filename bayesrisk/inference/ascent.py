"""Maximum likelihood for many parameters and many observations, where a simplex search would be too slow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesrisk.laws.base import quietly
from bayesrisk.laws.batch import Array

type Pointwise = Callable[[Array], Array]  # unconstrained parameters to each observation's log-likelihood
type Scored = Callable[[Array], tuple[Array, Array]]  # the same, with each observation's gradient in a row

_MOST_STEPS = 200
_STEP = 1e-6


class Summit(NamedTuple):
    """The best point found, its log-likelihood, and whether no worthwhile gain was left there."""

    point: Array
    height: float
    converged: bool


def by_differences(pointwise: Pointwise) -> Scored:
    """Add forward-difference gradients to a log-likelihood whose parameters are of order one."""

    def scored(point: Array) -> tuple[Array, Array]:
        centre = pointwise(point)
        return centre, np.array([pointwise(point + move) - centre for move in _STEP * np.eye(len(point))]).T / _STEP

    return scored


@quietly
def ascend(scored: Scored, start: Array, pointwise: Pointwise | None = None, tolerance: float = 1e-6) -> Summit:
    """BFGS from the outer product of the scores, which is near the curvature from the first step.

    No step moves a parameter by more than 1, and one that fails is shortened, so the likelihood may be
    vastly negative or undefined elsewhere. `pointwise`, if cheaper than `scored`, tries the steps.
    """
    point = np.array(start, dtype=float)
    values, scores = scored(point)
    height, gradient = values.sum(), scores.sum(axis=0)
    curvature, fresh = _outer_product(scores), True
    for _ in range(_MOST_STEPS):
        if not np.isfinite(curvature).all():
            break
        move = np.linalg.lstsq(curvature, gradient, rcond=1e-14)[0]
        if gradient @ move < 2 * tolerance:
            return Summit(point, float(height), True)
        damping = 1e-3
        while np.abs(move).max() > 1:  # holds back the flat directions only, unlike a shorter step
            damping *= 4
            move = np.linalg.lstsq(curvature + damping * np.eye(len(point)), gradient, rcond=1e-14)[0]
        for length in 0.3 ** np.arange(12):
            trial = point + length * move
            found = (pointwise(trial), None) if pointwise else scored(trial)
            if found[0].sum() > height:
                break
        else:
            if fresh:  # rounding hides any further gain
                return Summit(point, float(height), bool(gradient @ move < 1e-2))
            curvature, fresh = _outer_product(scores), True
            continue
        values, scores = scored(trial) if found[1] is None else found
        step, fall = trial - point, gradient - scores.sum(axis=0)
        point, height, gradient = trial, values.sum(), scores.sum(axis=0)
        pushed = curvature @ step
        fresh = not 0.05 < (fall @ step) / (pushed @ step) < 20
        if fresh:
            curvature = _outer_product(scores)
        else:
            curvature = curvature + np.outer(fall, fall) / (fall @ step) - np.outer(pushed, pushed) / (pushed @ step)
    return Summit(point, float(height), False)


def _outer_product(scores: Array) -> Array:
    return scores.T @ scores + 1e-6 * np.eye(scores.shape[1])


@quietly
def covariance(scores: Array) -> Array | None:
    """The inverse outer product of the scores at a maximum; None if some direction is flat."""
    information = scores.T @ scores
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < 1e-3:
        return None
    return np.linalg.inv(information)
