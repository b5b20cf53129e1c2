"""The exact log-density of a nested copula and its gradient, compiled once for every tree.

Given its frailty V, a node's mixed derivative is exp(-V t) times a polynomial in V t, where t is the sum
of its children's arguments. The children's polynomials multiply. Averaging over V = S(v) maps the power k
to the powers j <= k of the parent's frailty v, through the partial Bell polynomial of Psi's derivatives.
All three subordinators have Psi'(t) proportional to (b + t)^(a - 1), for which

    t^k B(k, j) = (e Psi)^j r^(k - j) S(k, j),      e = t Psi' / Psi,      r = t / (b + t),
    S(k + 1, j) = S(k, j - 1) + (k - a j) S(k, j).

So a node with n variables below it costs n^2 and a tree at most d^3. Every term is positive and is held as
its log. Since e, r and the children's shares of t lie in [0, 1], no large logs cancel.

Importing this module imports Numba.
"""

from collections.abc import Callable
from math import exp, expm1, log, log1p
from typing import Any

import numba
import numpy as np

from bayesrisk.copulas.subordinators import GAMMA, LOG_TWO, NEGLIGIBLE, STABLE
from bayesrisk.laws.batch import Array

# Under three nested gamma processes even log t can overflow. The true log-density is then lower than this.
LOWEST = -1e250
_LARGEST_LOG = 600.0


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # nowhere to write the cache, which only costs time
        return numba.njit(nogil=True, error_model="numpy")(function)


@_compiled
def _softplus(x: float) -> tuple[float, float]:
    """log(1 + exp(x)) and its slope."""
    small = exp(-abs(x))
    return max(x, 0.0) + log1p(small), (1.0 if x > 0 else small) / (1 + small)


@_compiled
def _descend(code: int, theta: float, log_theta: float, log_psi: float) -> tuple[float, float, float, float]:
    """Invert Psi: log t and -log e, then the slope of each in log Psi."""
    if code == STABLE:
        return theta * log_psi, log_theta, theta, 0.0
    log_z = log_psi + log_theta
    if log_z < NEGLIGIBLE:
        return log_z, 0.0, 1.0, 0.0
    if code == GAMMA:
        z = exp(log_z) if log_z < _LARGEST_LOG else np.inf
        r = -expm1(-z)
        log_r = log(r)
        return z + log_r, log_z - log_r, z / r, 1 - z * (1 - r) / r
    gain, slope = _softplus(log_z - LOG_TWO)
    return log_z + gain, log1p(slope), 1 + slope, slope * (1 - slope) / (1 + slope)


@_compiled
def _ascend(code: int, theta: float, log_theta: float, log_t: float) -> tuple[float, float, float, float, float, float]:
    """Apply Psi: log Psi, log e and log r, then the slope of each in log t."""
    if code == STABLE:
        return log_t / theta, -log_theta, 0.0, 1 / theta, 0.0, 0.0
    shifted = log_t if code == GAMMA else log_t + LOG_TWO
    if shifted < NEGLIGIBLE:
        return log_t - log_theta, 0.0, shifted, 1.0, 0.0, 1.0
    total, r = _softplus(shifted)
    log_r = shifted - total
    if code == GAMMA:
        log_total = log(total)
        return log_total - log_theta, log_r - log_total, log_r, r / total, 1 - r - r / total, 1 - r
    inverse_root = exp(-total / 2)
    gain = log1p(inverse_root)
    log_psi = shifted - total / 2 - gain - log_theta
    return log_psi, gain - LOG_TWO, log_r, (1 + inverse_root) / 2, -r / 2 * inverse_root / (1 + inverse_root), 1 - r


@numba.njit(inline="always", error_model="numpy")  # a call would count references to the tape, which is slow
def _log_sum(tape: Array, start: int, stop: int) -> float:
    """The log of a sum of terms given as logs. Each term is replaced by its share, which the gradient needs."""
    top = tape[start]
    if stop == start + 1:
        tape[start] = 1.0
        return top
    for i in range(start + 1, stop):
        top = max(top, tape[i])
    total = 0.0
    for i in range(start, stop):
        tape[i] = 1.0 if tape[i] == top else exp(tape[i] - top)
        total += tape[i]
    inverse = 1 / total
    for i in range(start, stop):
        tape[i] *= inverse
    return top + log(total)


@_compiled
def _stirling(code: int, theta: float, degree: int, table: Array, slopes: Array) -> None:
    """Fill in log S(k, j), and its slope in log theta."""
    index = 1 / theta if code == STABLE else 0.0 if code == GAMMA else 0.5
    terms = np.empty(2)
    table[0, 0] = 0.0
    for k in range(degree):
        table[k + 1, k + 1] = 0.0
        for j in range(1, k + 1):
            factor = k - index * j
            terms[0], terms[1] = table[k, j - 1], table[k, j] + log(factor) if factor > 0 else -np.inf
            table[k + 1, j] = _log_sum(terms, 0, 2)
            if code == STABLE and factor > 0:
                slopes[k + 1, j] = terms[0] * slopes[k, j - 1] + terms[1] * (slopes[k, j] + index * j / factor)


@_compiled
def log_density(log_depths: Array, theta: Array, codes: Array, parents: Array) -> tuple[Array, Array]:
    """Each row's log-density, and its gradient in theta, from log(-log u).

    The items of the tree are its nodes, parents first, and then its variables. `parents` gives each item's.
    """
    rows, dimension = log_depths.shape
    nodes, items = len(theta), len(parents)
    log_theta = np.log(theta)

    # Siblings are multiplied in one at a time, from the last to the first. Row `items` is the empty product.
    size, count = np.zeros(items, np.int64), np.zeros(nodes, np.int64)
    newest, previous = np.full(nodes, items), np.full(items, items)
    lowest, highest = np.zeros(items + 1, np.int64), np.zeros(items + 1, np.int64)
    for item in range(items - 1, 0, -1):
        node = parents[item]
        size[item] += item >= nodes
        size[node] += size[item]
        count[node] += 1
        previous[item], newest[node] = newest[node], item
        lowest[item], highest[item] = count[node], size[node]
    children = np.empty((nodes, dimension), np.int64)
    for item in range(1, items):
        children[parents[item], lowest[item] - 1] = item
    paths, depths = np.empty((dimension, nodes), np.int64), np.zeros(dimension, np.int64)
    for variable in range(dimension):
        node = parents[nodes + variable]
        while node >= 0:
            paths[variable, depths[variable]] = node
            depths[variable] += 1
            node = parents[node]

    stirling = np.full((nodes, dimension + 1, dimension + 1), -np.inf)
    stirling_slope = np.zeros((nodes, dimension + 1, dimension + 1))
    length = items + 2 * dimension + 2 * dimension * dimension
    for node in range(nodes):
        _stirling(codes[node], theta[node], size[node], stirling[node], stirling_slope[node])
        length += size[node] * size[node]

    # A name that starts with d_ holds the derivative of the log-density in the quantity of that name.
    tape = np.empty(length)
    argument, d_argument, share, d_share = np.empty(items), np.empty(items), np.empty(items), np.empty(items)
    own, d_own = np.zeros((items, dimension + 1)), np.zeros((items, dimension + 1))
    product, d_product = np.zeros((items + 1, dimension + 1)), np.zeros((items + 1, dimension + 1))
    down, up = np.empty((dimension, nodes, 3)), np.empty((nodes, 3))
    values, scores = np.empty(rows), np.zeros((rows, nodes))

    for row in range(rows):
        value = 0.0
        for variable in range(dimension):
            x = log_depths[row, variable]
            value += exp(x) - x
            for step in range(depths[variable] - 1, -1, -1):
                node = paths[variable, step]
                x, jacobian, slope, bend = _descend(codes[node], theta[node], log_theta[node], x)
                down[variable, step, 0], down[variable, step, 1], down[variable, step, 2] = x, slope, bend
                value += jacobian
            argument[nodes + variable] = x

        at = 0
        for node in range(nodes - 1, -1, -1):
            top = -np.inf
            for position in range(count[node]):
                top = max(top, argument[children[node, position]])
            for position in range(count[node]):
                tape[at + position] = argument[children[node, position]] - top
            excess = _log_sum(tape, at, at + count[node])
            at += count[node]
            for position in range(count[node]):
                item = children[node, position]
                before = previous[item]
                share[item] = argument[item] - top - excess
                for k in range(lowest[item], highest[item] + 1):
                    start = at
                    for j in range(max(1, k - highest[before]), min(size[item], k - lowest[before]) + 1):
                        tape[at] = product[before, k - j] + own[item, j] + j * share[item]
                        at += 1
                    product[item, k] = _log_sum(tape, start, at)
            argument[node], log_e, log_r, up[node, 0], up[node, 1], up[node, 2] = _ascend(
                codes[node], theta[node], log_theta[node], top + excess
            )
            for j in range(1, size[node] + 1):
                start = at
                for k in range(max(j, count[node]), size[node] + 1):
                    tape[at] = product[newest[node], k] + (k - j) * log_r + stirling[node, k, j]
                    at += 1
                own[node, j] = j * log_e + _log_sum(tape, start, at)
        for j in range(1, dimension + 1):  # the outer process runs for one unit of time
            tape[at + j - 1] = own[0, j] + j * argument[0]
        value += _log_sum(tape, at, at + dimension) - exp(argument[0])
        if not value > LOWEST:
            values[row] = LOWEST
            continue
        values[row] = value

        # The same steps backwards, reading the shares off the tape.
        d_argument[0] = -exp(argument[0])
        for j in range(1, dimension + 1):
            d_own[0, j] = tape[at + j - 1]
            d_argument[0] += j * d_own[0, j]
        for node in range(nodes):
            d_log_e = d_log_r = d_log_theta = 0.0
            for k in range(size[node] + 1):
                d_product[newest[node], k] = 0.0
            for j in range(size[node], 0, -1):
                d_log_e += j * d_own[node, j]
                for k in range(size[node], max(j, count[node]) - 1, -1):
                    at -= 1
                    flow = d_own[node, j] * tape[at]
                    d_product[newest[node], k] += flow
                    d_log_r += (k - j) * flow
                    d_log_theta += stirling_slope[node, k, j] * flow
            d_log_theta -= d_argument[node] * argument[node] + d_log_e if codes[node] == STABLE else d_argument[node]
            scores[row, node] = d_log_theta / theta[node]
            d_log_t = d_argument[node] * up[node, 0] + d_log_e * up[node, 1] + d_log_r * up[node, 2]
            for position in range(count[node] - 1, -1, -1):
                item = children[node, position]
                before = previous[item]
                d_share[item] = 0.0
                for k in range(highest[item] + 1):
                    d_own[item, k] = d_product[before, k] = 0.0
                for k in range(highest[item], lowest[item] - 1, -1):
                    for j in range(min(size[item], k - lowest[before]), max(1, k - highest[before]) - 1, -1):
                        at -= 1
                        flow = d_product[item, k] * tape[at]
                        d_product[before, k - j] += flow
                        d_own[item, j] += flow
                        d_share[item] += j * flow
                d_log_t -= d_share[item]
            at -= count[node]
            for position in range(count[node]):
                item = children[node, position]
                d_argument[item] = d_share[item] + d_log_t * tape[at + position]
        for variable in range(dimension):
            d_x = d_argument[nodes + variable]
            for step in range(depths[variable]):
                node = paths[variable, step]
                d_input = d_x * down[variable, step, 1] + down[variable, step, 2]
                d_log_theta = d_x * down[variable, step, 0] + 1 if codes[node] == STABLE else d_input
                scores[row, node] += d_log_theta / theta[node]
                d_x = d_input
    return values, scores
