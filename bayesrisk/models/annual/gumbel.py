"""The Fréchet model's twin: the log of a Fréchet loss is Gumbel, so it is a Gumbel regression on time."""

from typing import NamedTuple

import numpy as np

from bayesrisk.laws.batch import Array


class LogLosses(NamedTuple):
    """The positive losses as log(loss / typical) over centred time, with their least-squares line."""

    typical: float
    logs: Array
    time: Array
    slope: float
    scatter: float


def gumbel_regression(line: LogLosses, sloped: bool) -> tuple[dict[str, float], dict[str, float]]:
    """Joint maximum likelihood, with standard errors.

    The log-likelihood n log(alpha) - sum(z + exp(-z)), z = alpha log(loss) - a - log(gamma) t, is concave in
    (alpha, a, log gamma), so damped Newton steps reach its only maximum.
    """
    count, tilt = len(line.logs), line.slope if sloped else 0.0
    residuals = line.logs - tilt * line.time  # fitting what the line leaves keeps the problem well conditioned
    design = np.column_stack([residuals, -np.ones(count), -line.time][: 2 + sloped])

    def cost(point: Array) -> float:
        with np.errstate(over="ignore"):
            z = design @ point
            return float((z + np.exp(-z)).sum() - count * np.log(point[0])) if point[0] > 0 else np.inf

    point = np.array([1.0, residuals.min(), 0.0][: 2 + sloped]) / residuals.std()
    for _ in range(200):
        weights = np.exp(-design @ point)
        gradient, information = design.T @ (1 - weights), design.T @ (weights[:, None] * design)
        gradient[0] -= count / point[0]
        information[0, 0] += count / point[0] ** 2
        move = -np.linalg.solve(information, gradient)
        if -gradient @ move < 1e-18:
            break
        while cost(point + move) > cost(point) + 1e-9:
            move /= 2
        point = point + move

    alpha, (offset, slope) = point[0], np.append(point[1:], 0.0)[:2] / point[0]
    values = {"alpha": float(alpha), "scale": float(line.typical * np.exp(offset))}
    slopes = {"alpha": np.array([1.0, 0, 0]), "scale": values["scale"] / alpha * np.array([-offset, 1, 0])}
    if sloped:
        values["trend"] = trend = float(tilt + slope)
        slopes["trend"] = np.array([-slope, 0, 1]) / alpha
        slopes["growth"] = np.exp(trend) * slopes["trend"]
        slopes["gamma"] = np.exp(min(alpha * trend, 300)) * np.array([tilt, 0, 1])
    covariance, size = np.linalg.inv(information), len(point)
    return values, {name: float(np.sqrt(row[:size] @ covariance @ row[:size])) for name, row in slopes.items()}
