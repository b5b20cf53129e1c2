"""The exact log-density of a nested copula and its gradient, compiled once for every tree.

Given its frailty V, a node's mixed derivative is exp(-V t) times a polynomial in V t, where t is the sum
of its children's arguments. The children's polynomials multiply. Averaging over V = S(v) maps the power k
to the powers j <= k of the parent's frailty v, through the partial Bell polynomial of Psi's derivatives.
All three subordinators have Psi'(t) proportional to (b + t)^(a - 1), for which

    t^k B(k, j) = (e Psi)^j r^(k - j) S(k, j),      e = t Psi' / Psi,      r = t / (b + t),
    S(k + 1, j) = S(k, j - 1) + (k - a j) S(k, j).

So a node with n variables below it costs n^2 and a tree at most d^3. Every term is positive and is held as
its log. Since e, r and the children's shares of t lie in [0, 1], no large logs cancel.

`cache.compiled_loops` compiles it. Importing this module imports Numba.
"""

import numba
import numpy as np

from bayesrisk.copulas.subordinators import GAMMA, LOG_TWO, NEGLIGIBLE, STABLE
from bayesrisk.laws.batch import Array
from bayesrisk.laws.kernels import exp_of, expm1_of, inlined, log1p_of, log_of

# Under three nested gamma processes even log t can overflow. The true log-density is then lower than this.
LOWEST = -1e250
_LARGEST_LOG = 600.0
_ROWS = 128  # taken together, along the last axis, so that every innermost loop runs on vector instructions
_compiled = numba.njit(error_model="numpy")


@inlined
def _softplus(x: float) -> tuple[float, float]:
    """log(1 + exp(x)) and its slope."""
    small = exp_of(-abs(x))
    return (x if x > 0 else 0.0) + log1p_of(small), (1.0 if x > 0 else small) / (1 + small)


@_compiled
def _descend(code: int, theta: float, log_psi: Array, value: Array, log_t: Array, slope: Array, bend: Array) -> None:
    """Invert Psi, and add -log e to `value`. `slope` and `bend` are the slopes of log t and -log e in log Psi."""
    log_theta = np.log(theta)
    if code == STABLE:
        for i in range(len(value)):
            log_t[i] = theta * log_psi[i]
            slope[i] = theta
            bend[i] = 0.0
            value[i] += log_theta
    elif code == GAMMA:
        for i in range(len(value)):
            log_z = log_psi[i] + log_theta
            z = exp_of(log_z) if log_z < _LARGEST_LOG else np.inf
            matters = log_z >= NEGLIGIBLE
            r = -expm1_of(-z)
            log_r = log_of(r) if matters else log_z
            log_t[i] = z + log_r
            slope[i] = z / r if matters else 1.0
            bend[i] = 1 - z * (1 - r) / r if matters else 0.0
            value[i] += log_z - log_r
    else:
        for i in range(len(value)):
            gain, rise = _softplus(log_psi[i] + log_theta - LOG_TWO)
            log_t[i] = log_psi[i] + log_theta + gain
            slope[i] = 1 + rise
            bend[i] = rise * (1 - rise) / (1 + rise)
            value[i] += log1p_of(rise)


@_compiled
def _ascend(code: int, theta: float, log_t: Array, out: Array) -> None:
    """Apply Psi. The rows of `out` are log Psi, log e and log r, then the slope of each in log t."""
    log_theta = np.log(theta)
    log_psi, log_e, log_r, in_psi, in_e, in_r = out[0], out[1], out[2], out[3], out[4], out[5]
    if code == STABLE:
        for i in range(len(log_t)):
            log_psi[i] = log_t[i] / theta
            log_e[i] = -log_theta
            log_r[i] = 0.0
            in_psi[i] = 1 / theta
            in_e[i] = 0.0
            in_r[i] = 0.0
    elif code == GAMMA:
        for i in range(len(log_t)):
            total, r = _softplus(log_t[i])
            matters = log_t[i] >= NEGLIGIBLE
            log_total = log_of(total) if matters else log_t[i]
            ratio = r / total if matters else 1.0
            log_psi[i] = log_total - log_theta
            log_e[i] = log_t[i] - total - log_total
            log_r[i] = log_t[i] - total
            in_psi[i] = ratio
            in_e[i] = 1 - r - ratio
            in_r[i] = 1 - r
    else:
        for i in range(len(log_t)):
            shifted = log_t[i] + LOG_TWO
            total, r = _softplus(shifted)
            inverse_root = exp_of(-total / 2)
            gain = log1p_of(inverse_root)
            log_psi[i] = shifted - total / 2 - gain - log_theta
            log_e[i] = gain - LOG_TWO
            log_r[i] = shifted - total
            in_psi[i] = (1 + inverse_root) / 2
            in_e[i] = -r / 2 * inverse_root / (1 + inverse_root)
            in_r[i] = 1 - r


@_compiled
def _log_sum(terms: Array, out: Array, total: Array) -> None:
    """The log of a sum of terms given as logs. Each term is replaced by its share, which the gradient needs."""
    for i in range(len(out)):
        out[i] = terms[0, i]
        total[i] = 0.0
    if len(terms) == 1:
        terms[0] = 1.0
        return
    for k in range(1, len(terms)):
        for i in range(len(out)):
            out[i] = terms[k, i] if terms[k, i] > out[i] else out[i]
    for k in range(len(terms)):
        for i in range(len(out)):
            terms[k, i] = 1.0 if terms[k, i] == out[i] else exp_of(terms[k, i] - out[i])
            total[i] += terms[k, i]
    for i in range(len(out)):
        out[i] = out[i] + log_of(total[i])
        total[i] = 1 / total[i]
    for k in range(len(terms)):
        for i in range(len(out)):
            terms[k, i] *= total[i]


@_compiled
def _stirling(code: int, theta: float, degree: int, table: Array, slopes: Array) -> None:
    """Fill in log S(k, j), and its slope in log theta."""
    index = 1 / theta if code == STABLE else 0.0 if code == GAMMA else 0.5
    table[0, 0] = 0.0
    for k in range(degree):
        table[k + 1, k + 1] = 0.0
        for j in range(1, k + 1):
            factor = k - index * j
            kept = table[k, j - 1]
            grown = table[k, j] + np.log(factor) if factor > 0 else -np.inf
            table[k + 1, j] = total = np.logaddexp(kept, grown)
            if code == STABLE and factor > 0 and total > -np.inf:
                slopes[k + 1, j] = np.exp(kept - total) * slopes[k, j - 1]
                slopes[k + 1, j] += np.exp(grown - total) * (slopes[k, j] + index * j / factor)


def log_density(log_depths: Array, theta: Array, codes: Array, parents: Array) -> tuple[Array, Array]:
    """Each row's log-density, and its gradient in theta, from log(-log u).

    The items of the tree are its nodes, parents first, and then its variables. `parents` gives each item's.
    """
    rows, dimension = log_depths.shape
    nodes = len(theta)
    items = len(parents)

    # Siblings are multiplied in one at a time, from the last to the first. Row `items` is the empty product.
    size = np.zeros(items, np.int64)
    count = np.zeros(nodes, np.int64)
    newest = np.full(nodes, items)
    previous = np.full(items, items)
    lowest = np.zeros(items + 1, np.int64)
    highest = np.zeros(items + 1, np.int64)
    for item in range(items - 1, 0, -1):
        node = parents[item]
        if item >= nodes:  # a variable
            size[item] = 1
        size[node] += size[item]
        count[node] += 1
        previous[item] = newest[node]
        newest[node] = item
        lowest[item] = count[node]
        highest[item] = size[node]
    children = np.empty((nodes, dimension), np.int64)
    for item in range(1, items):
        children[parents[item], lowest[item] - 1] = item
    paths = np.empty((dimension, nodes), np.int64)
    depths = np.zeros(dimension, np.int64)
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
    n = min(rows, _ROWS)
    tape = np.empty((length, n))
    down = np.empty((dimension * nodes, 3, n))
    up = np.empty((nodes, 6, n))
    argument = np.empty((items, n))
    d_argument = np.empty((items, n))
    share = np.empty((items, n))
    d_share = np.empty((items, n))
    polynomial = np.zeros((items, dimension + 1, n))
    d_polynomial = np.zeros((items, dimension + 1, n))
    product = np.zeros((items + 1, dimension + 1, n))
    d_product = np.zeros((items + 1, dimension + 1, n))
    value = np.empty(n)
    log_t = np.empty(n)
    top = np.empty(n)
    spare = np.empty(n)
    d_log_e = np.empty(n)
    d_log_r = np.empty(n)
    d_log_theta = np.empty((nodes, n))
    values = np.empty(rows)
    scores = np.zeros((rows, nodes))

    for block in range(0, rows, _ROWS):
        first = min(block, rows - n)  # the last block overlaps the one before
        value[:] = 0.0
        for variable in range(dimension):
            x = argument[nodes + variable]
            for i in range(n):
                x[i] = log_depths[first + i, variable]
                value[i] += exp_of(x[i]) - x[i]
            for step in range(depths[variable] - 1, -1, -1):
                node = paths[variable, step]
                kept = down[variable * nodes + step]
                _descend(codes[node], theta[node], x, value, kept[0], kept[1], kept[2])
                for i in range(n):
                    x[i] = kept[0, i]

        at = 0
        for node in range(nodes - 1, -1, -1):
            top[:] = -np.inf
            for item in children[node, : count[node]]:
                for i in range(n):
                    top[i] = argument[item, i] if argument[item, i] > top[i] else top[i]
            for item in children[node, : count[node]]:
                for i in range(n):
                    tape[at, i] = share[item, i] = argument[item, i] - top[i]
                at += 1
            _log_sum(tape[at - count[node] : at], log_t, spare)
            for item in children[node, : count[node]]:
                before = previous[item]
                for i in range(n):
                    share[item, i] -= log_t[i]
                for k in range(lowest[item], highest[item] + 1):
                    start = at
                    for j in range(max(1, k - highest[before]), min(size[item], k - lowest[before]) + 1):
                        for i in range(n):
                            tape[at, i] = product[before, k - j, i] + polynomial[item, j, i] + j * share[item, i]
                        at += 1
                    _log_sum(tape[start:at], product[item, k], spare)
            for i in range(n):
                log_t[i] += top[i]
            _ascend(codes[node], theta[node], log_t, up[node])
            for i in range(n):
                argument[node, i] = up[node, 0, i]
            for j in range(1, size[node] + 1):
                start = at
                for k in range(max(j, count[node]), size[node] + 1):
                    for i in range(n):
                        tape[at, i] = product[newest[node], k, i] + (k - j) * up[node, 2, i] + stirling[node, k, j]
                    at += 1
                _log_sum(tape[start:at], polynomial[node, j], spare)
                for i in range(n):
                    polynomial[node, j, i] += j * up[node, 1, i]
        for j in range(1, dimension + 1):  # the outer process runs for one unit of time
            for i in range(n):
                tape[at + j - 1, i] = polynomial[0, j, i] + j * argument[0, i]
        _log_sum(tape[at : at + dimension], top, spare)
        for i in range(n):
            d_argument[0, i] = -exp_of(argument[0, i])
            value[i] += top[i] + d_argument[0, i]

        # The same steps backwards, reading the shares off the tape.
        for j in range(1, dimension + 1):
            for i in range(n):
                d_polynomial[0, j, i] = tape[at + j - 1, i]
                d_argument[0, i] += j * d_polynomial[0, j, i]
        for node in range(nodes):
            d_log_e[:] = d_log_r[:] = d_log_theta[node] = d_product[newest[node], : size[node] + 1] = 0.0
            for j in range(size[node], 0, -1):
                for i in range(n):
                    d_log_e[i] += j * d_polynomial[node, j, i]
                for k in range(size[node], max(j, count[node]) - 1, -1):
                    at -= 1
                    for i in range(n):
                        flow = d_polynomial[node, j, i] * tape[at, i]
                        d_product[newest[node], k, i] += flow
                        d_log_r[i] += (k - j) * flow
                        d_log_theta[node, i] += stirling_slope[node, k, j] * flow
            d_log_t = spare
            for i in range(n):
                d_psi = d_argument[node, i]
                d_log_theta[node, i] -= d_psi * argument[node, i] + d_log_e[i] if codes[node] == STABLE else d_psi
                d_log_t[i] = d_psi * up[node, 3, i] + d_log_e[i] * up[node, 4, i] + d_log_r[i] * up[node, 5, i]
            for position in range(count[node] - 1, -1, -1):
                item = children[node, position]
                before = previous[item]
                d_share[item] = 0.0
                d_polynomial[item, : highest[item] + 1] = 0.0
                d_product[before, : highest[item] + 1] = 0.0
                for k in range(highest[item], lowest[item] - 1, -1):
                    for j in range(min(size[item], k - lowest[before]), max(1, k - highest[before]) - 1, -1):
                        at -= 1
                        for i in range(n):
                            flow = d_product[item, k, i] * tape[at, i]
                            d_product[before, k - j, i] += flow
                            d_polynomial[item, j, i] += flow
                            d_share[item, i] += j * flow
                for i in range(n):
                    d_log_t[i] -= d_share[item, i]
            at -= count[node]
            for position in range(count[node]):
                item = children[node, position]
                for i in range(n):
                    d_argument[item, i] = d_share[item, i] + d_log_t[i] * tape[at + position, i]
        for variable in range(dimension):
            d_x = d_argument[nodes + variable]
            for step in range(depths[variable]):
                node = paths[variable, step]
                kept = down[variable * nodes + step]
                for i in range(n):
                    d_input = d_x[i] * kept[1, i] + kept[2, i]
                    d_log_theta[node, i] += d_x[i] * kept[0, i] + 1 if codes[node] == STABLE else d_input
                    d_x[i] = d_input
        for i in range(n):
            values[first + i] = value[i] if value[i] > LOWEST else LOWEST
            for node in range(nodes if value[i] > LOWEST else 0):
                scores[first + i, node] = d_log_theta[node, i] / theta[node]
    return values, scores


SIGNATURES = {log_density: (numba.double[:, ::1], numba.double[::1], numba.int64[::1], numba.int64[::1])}
