"""ARMA-GARCH recursions for any innovation law. GARCH is from Bollerslev (1986).

    x[t] = sum ar[i] x[t-1-i] + sum ma[j] e[t-1-j] + e[t],    e[t] = sqrt(h[t]) z[t]
    h[t] = omega[t] + sum alpha[j] e[t-1-j]^2 + sum beta[k] h[t-1-k]

x is the series less its mean, and z has mean 0 and variance 1. Time and lag are last axes; leading axes are
draws and broadcast. A lag axis may be empty. `garch_tensor` has the same recursions for PyMC.
"""

from math import prod
from typing import NamedTuple, Self

import numpy as np

from bayesrisk.laws.batch import Array, Param


def lag_filter(series: Param, weights: Param, feedback: Param) -> Array:
    """y[t] = sum weights[j] series[t-j] + sum feedback[k] y[t-1-k], with zeros before the start.

    >>> lag_filter([1, 0, 0], [1], [0.5]).tolist()
    [1.0, 0.5, 0.25]
    """
    given = [np.asarray(part, dtype=float) for part in (series, weights, feedback)]
    batch = np.broadcast_shapes(*(part.shape[:-1] for part in given))
    series, weights, feedback = (np.broadcast_to(part, batch + part.shape[-1:]) for part in given)
    length = series.shape[-1]
    result = np.zeros(series.shape)
    if feedback.shape[-1] and prod(batch) < length:  # loop in Python over the shorter of draws and time
        from scipy.signal import lfilter  # slow to import

        for draw in np.ndindex(batch):
            result[draw] = lfilter(weights[draw], np.append(1.0, -feedback[draw]), series[draw])
        return result
    for lag in range(min(weights.shape[-1], length)):
        result[..., lag:] += weights[..., lag, None] * series[..., : length - lag]
    for time in range(length if feedback.size else 0):
        for lag in range(min(feedback.shape[-1], time)):
            result[..., time] += feedback[..., lag] * result[..., time - 1 - lag]
    return result


def _led_by(first: float, rest: Param) -> Array:
    rest = np.asarray(rest, dtype=float)
    return np.concatenate([np.full((*rest.shape[:-1], 1), first), rest], axis=-1)


def arma_residuals(deviations: Param, ar: Param, ma: Param) -> Array:
    """The residuals e of a series x, taking x and e as zero before the start.

    >>> arma_residuals([1, 2, 0], ar=[0.5], ma=[]).tolist()
    [1.0, 1.5, -1.0]
    """
    return lag_filter(deviations, _led_by(1.0, np.negative(ar)), np.negative(ma))


def garch_variances(residuals: Param, omega: Param, alpha: Param, beta: Param, initial: Param) -> Array:
    """The conditional variances h, taking e^2 and h as `initial` before the start.

    `omega` and `initial` broadcast against the series: one value a draw has shape (draws..., 1), and a
    seasonal `omega` has shape (draws..., time).

    >>> garch_variances([2, 0, 1], 0.25, alpha=[0.25], beta=[0.5], initial=1).tolist()
    [1.0, 1.75, 1.125]
    """
    # Measured from `initial`, everything before the start is zero, as the filter assumes.
    persistence = np.sum(alpha, axis=-1, keepdims=True) + np.sum(beta, axis=-1, keepdims=True)
    shocks = lag_filter(np.square(residuals) - initial, _led_by(0.0, alpha), [])
    return initial + lag_filter(omega - initial * (1 - persistence) + shocks, [1.0], beta)


def stationary_coefficients(partial: Param) -> Array:
    """The AR coefficients with these partial autocorrelations: stationary whenever each lies in (-1, 1).

    Their negatives are the coefficients of an invertible MA.

    >>> stationary_coefficients([0.5, -0.5]).tolist()
    [0.75, -0.5]
    """
    coefficients = np.array(partial, dtype=float)
    for order in range(1, coefficients.shape[-1]):
        coefficients[..., :order] -= coefficients[..., order, None] * coefficients[..., order - 1 :: -1]
    return coefficients


def _weighted(coefficients: Param, recent: tuple[Array, ...]) -> Array:
    lags = np.moveaxis(np.asarray(coefficients, dtype=float), -1, 0)
    return np.asarray(sum(weight * value for weight, value in zip(lags, recent[: len(lags)], strict=True)))


class GarchState(NamedTuple):
    """The latest x, e and h, newest first: all that a simulation needs to go on.

    Nothing here has a time axis. For many paths a draw, give the history and the coefficients a batch axis of
    length one, and the innovations that axis in full.

    >>> state = GarchState.after([1.0, 2.0], [1.0, 2.0], [1.0, 1.0], lags=1)
    >>> state = state.step(0.5, ar=[0.5], ma=[], omega=2.5, alpha=[0.25], beta=[0.5])
    >>> float(state.deviations[0]), float(state.variances[0])
    (2.0, 4.0)
    """

    deviations: tuple[Array, ...]
    residuals: tuple[Array, ...]
    variances: tuple[Array, ...]

    @classmethod
    def after(cls, deviations: Param, residuals: Param, variances: Param, lags: int) -> Self:
        """The state at the end of a history. `lags` is the longest of the four orders."""
        history = (np.asarray(part, dtype=float) for part in (deviations, residuals, variances))
        return cls(*(tuple(part[..., -1 - lag].copy() for lag in range(max(lags, 1))) for part in history))

    def next_mean(self, ar: Param, ma: Param) -> Array:
        """The conditional mean of the next x."""
        return _weighted(ar, self.deviations) + _weighted(ma, self.residuals)

    def next_variance(self, omega: Param, alpha: Param, beta: Param) -> Array:
        """The conditional variance of the next x."""
        squares = tuple(np.square(residual) for residual in self.residuals[: np.shape(alpha)[-1]])
        return omega + _weighted(alpha, squares) + _weighted(beta, self.variances)

    def advanced(self, mean: Array, residual: Array, variance: Array) -> Self:
        """The state once the next residual is known. Use this where the innovation's law depends on h."""
        newest = (mean + residual, residual, variance)
        return type(self)(*((new, *old[:-1]) for new, old in zip(newest, self, strict=True)))

    def step(self, innovation: Param, ar: Param, ma: Param, omega: Param, alpha: Param, beta: Param) -> Self:
        """The state after one more standardised innovation z. The new x is `deviations[0]`."""
        variance = self.next_variance(omega, alpha, beta)
        return self.advanced(self.next_mean(ar, ma), np.sqrt(variance) * innovation, variance)
