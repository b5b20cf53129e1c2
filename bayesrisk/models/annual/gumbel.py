"""The Fréchet model's twin: the log of a Fréchet loss is Gumbel, so it is a Gumbel regression on time."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesrisk.laws.batch import Array


class LogLosses(NamedTuple):
    """The positive losses as log(loss / typical) over centred time, with their least-squares line."""

    typical: float
    logs: Array
    time: Array
    slope: float
    scatter: float


def _maximise(design: Array) -> tuple[Array, Array]:
    """The p that maximises n log(p[0]) - sum(z + exp(-z)) for z = design p, and the information matrix there."""
    count = len(design)
    spreads = np.sqrt(np.mean(design**2, axis=0))
    columns = design / spreads  # so that a step of one is sizeable in every direction

    def weights(point: Array) -> Array:
        return np.exp(np.minimum(-columns @ point, 200))  # a step that is too long must not overflow

    def cost(point: Array) -> float:
        if point[0] <= 0:
            return np.inf
        return np.sum(columns @ point + weights(point)) - count * np.log(point[0])

    def gradient(point: Array) -> Array:
        slopes = columns.T @ (1 - weights(point))
        slopes[0] -= count / point[0]
        return slopes

    def information(point: Array) -> Array:
        matrix = columns.T @ (weights(point)[:, None] * columns)
        matrix[0, 0] += count / point[0] ** 2
        return matrix

    start = np.zeros(len(spreads))
    start[0] = 1.0
    start[1] = columns[:, 0].min()  # every z is then positive
    best = optimize.minimize(cost, start, jac=gradient, hess=information, method="trust-exact", tol=1e-6).x
    # The cost is flat to rounding near its minimum, so the last digits come from the gradient alone.
    best -= np.linalg.solve(information(best), gradient(best))
    return best / spreads, information(best) * np.outer(spreads, spreads)


def gumbel_regression(line: LogLosses, sloped: bool) -> tuple[dict[str, float], dict[str, float]]:
    """Joint maximum likelihood (Pfeifer, section 3), with standard errors by the delta method.

    The log-likelihood is n log(alpha) - sum(z + exp(-z)), with z = alpha log(loss) - a - log(gamma) t. It is
    concave in (alpha, a, log gamma), so it has only one maximum.
    """
    line_slope = line.slope if sloped else 0.0
    residuals = line.logs - line_slope * line.time  # fitting what the line leaves keeps the problem well conditioned
    columns = [residuals, -np.ones(len(residuals))]
    if sloped:
        columns.append(-line.time)
    point, information = _maximise(np.column_stack(columns))

    alpha = float(point[0])
    offset = point[1] / alpha
    scale = float(line.typical * np.exp(offset))
    values = {"alpha": alpha, "scale": scale}
    gradients = {"alpha": np.array([1.0, 0, 0]), "scale": scale / alpha * np.array([-offset, 1, 0])}
    if sloped:
        further_slope = point[2] / alpha
        trend = float(line_slope + further_slope)
        values["trend"] = trend
        gradients["trend"] = np.array([-further_slope, 0, 1]) / alpha
        gradients["growth"] = np.exp(trend) * gradients["trend"]
        gradients["gamma"] = np.exp(min(alpha * trend, 300)) * np.array([line_slope, 0, 1])
    covariance = np.linalg.inv(information)
    size = len(point)
    return values, {name: float(np.sqrt(row[:size] @ covariance @ row[:size])) for name, row in gradients.items()}
