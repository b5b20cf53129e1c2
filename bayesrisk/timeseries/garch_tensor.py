"""The recursions of `garch` inside a PyMC graph, for one series and one set of parameters.

All of them are linear filters. One Op with its own gradient does the filtering, so there is no `scan`, the
graph's size does not depend on the orders, and time is linear in the series length. Importing this module
imports PyTensor, so only model-building code may do so, inside a function.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.laws.batch import Array
from bayesrisk.timeseries import garch

_KERNEL_VERSION = 1  # PyTensor caches compiled kernels under this number: raise it when one changes


def _vector(values: Tensor) -> Tensor:
    return pt.atleast_1d(pt.as_tensor(values)).astype("float64")


class _LagFilter(Op):
    """`garch.lag_filter` on vectors."""

    __props__ = ()
    gufunc_signature = "(n),(w),(f)->(n)"

    def make_node(self, *inputs: Tensor) -> Any:
        return Apply(self, [_vector(part) for part in inputs], [pt.dvector()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = garch.lag_filter(*inputs)

    def infer_shape(self, node: Any, shapes: list[Any]) -> list[Any]:
        return [shapes[0]]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        # The transpose of a causal filter is the same filter run backwards in time.
        series, weights, feedback = inputs
        backward = self(cotangents[0][::-1], np.ones(1), feedback)
        return [
            self(backward, weights, np.zeros(0))[::-1],
            _LagProducts()(backward[::-1], series, weights),
            _LagProducts()(backward[::-1][1:], outputs[0][:-1], feedback),
        ]


class _LagProducts(Op):
    """The sum over t of late[t] early[t - j], for as many lags j as the third input has entries."""

    __props__ = ()
    gufunc_signature = "(n),(n),(w)->(w)"

    def make_node(self, *inputs: Tensor) -> Any:
        return Apply(self, [_vector(part) for part in inputs], [pt.dvector()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        late, early, like = inputs
        outputs[0][0] = np.array([late[lag:] @ early[: max(len(late) - lag, 0)] for lag in range(len(like))])

    def infer_shape(self, node: Any, shapes: list[Any]) -> list[Any]:
        return [shapes[2]]


@register_funcify_default_op_cache_key(_LagFilter)
def _compiled_filter(op: Op, **_: Any) -> tuple[Any, int]:
    def kernel(series: Array, weights: Array, feedback: Array) -> Array:
        result = np.empty(len(series))
        for time in range(len(series)):
            total = 0.0
            for lag in range(min(len(weights), time + 1)):
                total += weights[lag] * series[time - lag]
            for lag in range(min(len(feedback), time)):
                total += feedback[lag] * result[time - 1 - lag]
            result[time] = total
        return result

    return numba_njit(kernel), _KERNEL_VERSION


@register_funcify_default_op_cache_key(_LagProducts)
def _compiled_products(op: Op, **_: Any) -> tuple[Any, int]:
    def kernel(late: Array, early: Array, like: Array) -> Array:
        result = np.empty(len(like))
        for lag in range(len(like)):
            total = 0.0
            for time in range(lag, len(late)):
                total += late[time] * early[time - lag]
            result[lag] = total
        return result

    return numba_njit(kernel), _KERNEL_VERSION


def lag_filter(series: Tensor, weights: Tensor, feedback: Tensor) -> Tensor:
    """y[t] = sum weights[j] series[t-j] + sum feedback[k] y[t-1-k], with zeros before the start."""
    return _LagFilter()(series, weights, feedback)


def arma_residuals(deviations: Tensor, ar: Tensor, ma: Tensor) -> Tensor:
    """As `garch.arma_residuals`. Coefficients are vectors, scalars (order one) or `[]` (order zero)."""
    return lag_filter(deviations, pt.concatenate([np.ones(1), -_vector(ar)]), -_vector(ma))


def garch_variances(residuals: Tensor, omega: Tensor, alpha: Tensor, beta: Tensor, initial: Tensor) -> Tensor:
    """As `garch.garch_variances`. `omega` is a scalar or has one value for each time."""
    alpha = _vector(alpha)
    beta = _vector(beta)
    shocks = lag_filter(residuals**2 - initial, pt.concatenate([np.zeros(1), alpha]), np.zeros(0))
    return initial + lag_filter(omega - initial * (1 - alpha.sum() - beta.sum()) + shocks, np.ones(1), beta)


def stationary_coefficients(partial: Tensor, order: int) -> Tensor:
    """As `garch.stationary_coefficients`, for a vector of `order` partial autocorrelations."""
    coefficients: list[Tensor] = []
    for last in (partial[lag] for lag in range(order)):
        coefficients = [*(a - last * b for a, b in zip(coefficients, coefficients[::-1], strict=True)), last]
    return pt.stack(coefficients) if order else _vector(np.zeros(0))
