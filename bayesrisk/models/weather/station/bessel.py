"""The densities of `innovations` inside a PyMC graph.

PyTensor's Bessel function has no gradient in its order, which the variance gamma law needs, and it would
take most of a fit's time. This one has both gradients. Importing this module imports PyTensor.
"""

from math import asinh, cos, exp, isfinite, log, log1p, pi, sinh, tanh
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesrisk.inference.mcmc.tensor import Tensor, tensor_maths
from bayesrisk.laws.batch import Array

_KERNEL_VERSION = 1  # PyTensor caches compiled kernels under this number: raise it when the kernel changes


def _log_bessel_kernel(order: Array, x: Array) -> tuple[Array, Array, Array]:
    """log K(order, x) and its slopes in the order and in x.

    K is the integral of exp(-x cosh t) cosh(order t), for which the trapezoid rule is exact to rounding. As
    a function of log x it is analytic in a strip, so a short Chebyshev series carries it to every x.
    """
    nu = order.item()
    count = len(x)
    logs = np.empty(count)
    low = np.inf
    high = -np.inf
    valid = isfinite(nu) and abs(nu) < 1e6
    # The range of log x, which the series must cover.
    for i in range(count):
        valid = valid and 1e-100 < x[i] < 1e100
        logs[i] = log(x[i]) if valid else 0.0
        low = min(low, logs[i])
        high = max(high, logs[i])
    if not valid or count == 0:
        return np.full(count, np.nan), np.full(count, np.nan), np.full(count, np.nan)
    middle = (low + high) / 2
    half = max((high - low) / 2, 1e-6)
    terms = int(24 / asinh(pi / 2 / half)) + 2
    series = np.zeros((terms, 3))
    # Integrate at each Chebyshev node, and add its part to the coefficients of log K + x and of its two slopes.
    for node in range(terms):
        position = cos(pi * (node + 0.5) / terms)
        point = exp(middle + half * position)
        peak = asinh(abs(nu) / point)
        step = min(0.2, 0.5 / (point * point + nu * nu) ** 0.25)
        top = abs(nu) * peak - 2 * point * sinh(peak / 2) ** 2
        total = 0.0
        by_order = 0.0
        by_x = 0.0
        t = step / 2
        term = 1.0
        while t < peak or term > 1e-18:
            rise = 2 * point * sinh(t / 2) ** 2
            term = exp(abs(nu) * t + log1p(exp(-2 * abs(nu) * t)) - rise - top)
            total += term
            by_order += term * t * tanh(nu * t)
            by_x -= term * rise
            t += step
        value = top + log(total * step / 2)
        current = 2 / terms
        last = 2 * position / terms
        for k in range(terms):
            series[k, 0] += current * value
            series[k, 1] += current * by_order / total
            series[k, 2] += current * by_x / total
            current, last = 2 * position * current - last, current
    # Sum the series at every x, by the recurrence T[k + 1] = 2 u T[k] - T[k - 1].
    values = np.empty(count)
    in_order = np.empty(count)
    in_x = np.empty(count)
    currents = np.empty(count)
    lasts = np.ones(count)
    for i in range(count):
        currents[i] = logs[i] = (logs[i] - middle) / half
        values[i] = series[0, 0] / 2 - x[i]
        in_order[i] = series[0, 1] / 2
        in_x[i] = series[0, 2] / 2 - x[i]
    for k in range(1, terms):
        first = series[k, 0]
        second = series[k, 1]
        third = series[k, 2]
        for i in range(count):
            current = currents[i]
            values[i] += first * current
            in_order[i] += second * current
            in_x[i] += third * current
            currents[i], lasts[i] = 2 * logs[i] * current - lasts[i], current
    for i in range(count):
        in_x[i] /= x[i]
    return values, in_order, in_x


class _LogBessel(Op):
    """log K of one order at a vector of points. The two further outputs are its slopes."""

    __props__ = ()

    def make_node(self, order: Tensor, x: Tensor) -> Any:
        inputs = [pt.as_tensor(part).astype("float64") for part in (order, x)]
        return Apply(self, inputs, [pt.dvector(), pt.dvector(), pt.dvector()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        for output, result in zip(outputs, _log_bessel_kernel(*inputs), strict=True):
            output[0] = result

    def infer_shape(self, node: Any, shapes: list[Any]) -> list[Any]:
        return [shapes[1]] * 3

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return [grad_not_implemented(self, position, given) for position, given in enumerate(inputs)]
        return [(cotangents[0] * outputs[1]).sum(), cotangents[0] * outputs[2]]


@register_funcify_default_op_cache_key(_LogBessel)
def _compiled_bessel(op: Op, **_: Any) -> tuple[Any, int]:
    return numba_njit(_log_bessel_kernel, error_model="numpy"), _KERNEL_VERSION


def log_bessel(order: Tensor, x: Tensor) -> Tensor:
    """log K(order, x) for one order, at a scalar or a vector x."""
    values = _LogBessel()(order, pt.atleast_1d(x))[0]
    return values if x.ndim else values[0]


TENSOR = tensor_maths(log_bessel=log_bessel)
