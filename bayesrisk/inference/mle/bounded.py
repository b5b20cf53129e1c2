"""Maximum likelihood within bounds, for likelihoods that broadcast over parameter sets and may peak on an edge."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesrisk.laws.batch import Array

type LogLikelihoods = Callable[[dict[str, Array]], Array]  # vectors of parameter values to a vector of log-likelihoods

_STEP = 1e-6
_CURVATURE_STEP = 1e-4


class BoundedOptimum(NamedTuple):
    """The best point found. If it is regular, `axes` holds independent moves of one standard error."""

    values: dict[str, float]
    on_edge: list[str]
    axes: dict[str, Array] | None


def maximise_within(
    log_likelihoods: LogLikelihoods, starts: Iterable[Mapping[str, float]], bounds: Mapping[str, tuple[float, float]]
) -> BoundedOptimum:
    """Climb from each start and keep the highest. Parameters are of order one; scales move by their logarithm.

    Each climb is L-BFGS-B (Byrd, Lu and Nocedal, 1995) on central differences. The covariance of the parameters that
    are not on an edge is the inverse of the Hessian of minus the log-likelihood.
    """
    names = list(bounds)
    limits = np.array(list(bounds.values())).T
    logged = (limits[0] > 0) & (limits[1] > 100 * limits[0])

    def inward(values: Array) -> Array:
        return np.where(logged, np.log(np.where(logged, values, 1.0)), values)

    def outward(points: Array) -> Array:
        return np.where(logged, np.exp(np.where(logged, points, 0.0)), points)

    low, high = inward(limits)

    def costs(points: Array) -> Array:
        with np.errstate(all="ignore"):
            logs = log_likelihoods(dict(zip(names, outward(points).T, strict=True)))
        return np.where(np.isfinite(logs), -logs, 1e30)

    def cost_and_slope(point: Array) -> tuple[float, Array]:
        moves = _STEP * np.eye(len(point))
        above, below = np.minimum(point + moves, high), np.maximum(point - moves, low)
        cost = costs(np.vstack([point, above, below]))
        cost_above, cost_below = np.split(cost[1:], 2)
        return cost[0], (cost_above - cost_below) / np.diag(above - below)

    def climb(start: Mapping[str, float]) -> optimize.OptimizeResult:
        point = inward(np.clip([start[name] for name in names], *limits))
        options = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 500, "maxcor": 25}
        return optimize.minimize(
            cost_and_slope, point, jac=True, method="L-BFGS-B", bounds=optimize.Bounds(low, high), options=options
        )

    best = min(map(climb, starts), key=lambda result: result.fun).x
    free = np.minimum(best - low, high - best) > 2 * _CURVATURE_STEP
    moves = _CURVATURE_STEP * np.eye(len(best))[free]
    # One row at a time, so that memory grows with the number of parameters and not with its square.
    hessian = np.array(
        [sum(a * b * costs(best + a * move + b * moves) for a in (1, -1) for b in (1, -1)) for move in moves]
    ) / (4 * _CURVATURE_STEP**2)
    curvatures, directions = np.linalg.eigh(hessian)
    values = outward(best)
    axes = None
    if curvatures[0] > 1e-4 + 1e-9 * curvatures[-1]:
        spread = (directions / np.sqrt(curvatures)).T @ np.eye(len(best))[free] * np.where(logged, values, 1.0)
        axes = dict(zip(names, spread.T, strict=True))
    on_edge = [name for name, inside in zip(names, free, strict=True) if not inside]
    return BoundedOptimum(dict(zip(names, values.tolist(), strict=True)), on_edge, axes)
