"""Maximum likelihood for many parameters and many observations, where a simplex search would be too slow."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array

type Pointwise = Callable[[Array], Array]  # unconstrained parameters to each observation's log-likelihood
type Scored = Callable[[Array], tuple[Array, Array]]  # the same, with each observation's gradient in a row

_MOST_STEPS = 200
_STEP = 1e-6


class Optimum(NamedTuple):
    """The best point found, its log-likelihood, and whether no worthwhile gain was left there."""

    point: Array
    log_likelihood: float
    converged: bool


def by_differences(pointwise: Pointwise) -> Scored:
    """Add forward-difference gradients to a log-likelihood whose parameters are of order one."""

    def scored(point: Array) -> tuple[Array, Array]:
        centre = pointwise(point)
        return centre, np.array([pointwise(point + move) - centre for move in _STEP * np.eye(len(point))]).T / _STEP

    return scored


@ignore_float_errors
def ascend(scored: Scored, start: Array, pointwise: Pointwise | None = None, tolerance: float = 1e-6) -> Optimum:
    """BFGS from the outer product of the scores, which is near the curvature from the first step.

    No step moves a parameter by more than 1, and one that fails is shortened, so the likelihood may be
    vastly negative or undefined elsewhere. `pointwise`, if cheaper than `scored`, tries the steps.

    After a step s over which the gradient falls by y, the curvature B becomes B + yy' / y's - Bss'B / s'Bs
    (Nocedal and Wright, 2006). It starts afresh where y's is far from s'Bs.
    """
    point = np.array(start, dtype=float)
    values, scores = scored(point)
    log_likelihood = values.sum()
    gradient = scores.sum(axis=0)
    curvature = _outer_product(scores)
    fresh = True  # whether the curvature has had no update
    for _ in range(_MOST_STEPS):
        if not np.isfinite(curvature).all():
            break
        move = np.linalg.lstsq(curvature, gradient, rcond=1e-14)[0]
        if gradient @ move < 2 * tolerance:
            return Optimum(point, float(log_likelihood), True)
        damping = 1e-3
        while np.abs(move).max() > 1:  # holds back the flat directions only, unlike a shorter step
            damping *= 4
            move = np.linalg.lstsq(curvature + damping * np.eye(len(point)), gradient, rcond=1e-14)[0]
        for length in 0.3 ** np.arange(12):
            trial = point + length * move
            values, trial_scores = (pointwise(trial), None) if pointwise else scored(trial)
            if values.sum() > log_likelihood:
                break
        else:
            if fresh:  # rounding hides any further gain
                return Optimum(point, float(log_likelihood), bool(gradient @ move < 1e-2))
            curvature = _outer_product(scores)
            fresh = True
            continue
        if trial_scores is None:
            values, trial_scores = scored(trial)
        scores = trial_scores
        step = trial - point
        fall = gradient - scores.sum(axis=0)
        point = trial
        log_likelihood = values.sum()
        gradient = scores.sum(axis=0)
        pushed = curvature @ step
        fresh = not 0.05 < (fall @ step) / (pushed @ step) < 20
        if fresh:
            curvature = _outer_product(scores)
        else:
            curvature = curvature + np.outer(fall, fall) / (fall @ step) - np.outer(pushed, pushed) / (pushed @ step)
    return Optimum(point, float(log_likelihood), False)


def _outer_product(scores: Array) -> Array:
    return scores.T @ scores + 1e-6 * np.eye(scores.shape[1])


@ignore_float_errors
def standard_errors(scores: Array, point: Array, named: Callable[[Array], Mapping[str, Any]]) -> dict[str, Array]:
    """The errors of `named(point)` by the delta method, from the outer product of the scores at a maximum.

    They are NaN for a parameter that the data leave free, as at a boundary.
    """
    covariance = np.linalg.inv(_outer_product(scores))
    free = np.diag(covariance) > 100
    centre = named(point)
    moved = [named(point + move) for move in _STEP * np.eye(len(point))]
    errors = {}
    for name, value in centre.items():
        slopes = np.stack([(other[name] - value) / _STEP for other in moved], axis=-1)
        spread = np.sqrt(((slopes @ covariance) * slopes).sum(axis=-1))
        errors[name] = np.where((slopes[..., free] != 0).any(axis=-1), np.nan, spread)
    return errors
