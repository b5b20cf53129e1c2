"""The loops in which pricing spends its time, without calls or branches, so Numba can use vector instructions.

NumPy calls the C library for each logarithm and exponential, unless the processor has AVX-512. The series here take a
fraction of that time, and are within a few units in the last place. `elementary` decides when they serve.
Importing this module imports Numba.
"""

from math import factorial, pi, sqrt

import numpy as np
from numba import types
from numba.extending import register_jitable

from bayesrisk.laws.batch import Array

inlined = register_jitable(forceinline=True, error_model="numpy", fastmath={"contract"})

# A whole multiple of each first part is exact, and the second part holds the digits that it lacks.
_LOG_2, _LOG_2_REST = 0.6931471803691238, 1.9082149292705877e-10
_PI, _PI_REST = 3.1415926534682512, 1.2154201013012384e-10
_WHOLE = 1.5 * 2.0**52  # adding this rounds to a whole number, and leaves it in the last bits
_ROOT_HALF = int(np.float64(sqrt(0.5)).view(np.int64))
# Taylor series, from the highest power down.
_EXP = tuple(1 / factorial(n) for n in range(13, 1, -1))
_ARTANH = tuple(2 / n for n in range(21, 1, -2))
_SINE = tuple((-1) ** (n // 2) / factorial(n) for n in range(21, 0, -2))
_COSINE = tuple((-1) ** (n // 2) / factorial(n) for n in range(20, -1, -2))


@inlined
def _series(x: float, coefficients: tuple[float, ...]) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def _within(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x


@inlined
def _reduced(x: float) -> tuple[float, float]:
    """With x = k log 2 + r: expm1(r), and half of 2^k, which itself could overflow."""
    shifted = x * (1 / _LOG_2) + _WHOLE
    k = shifted - _WHOLE
    r = x - k * _LOG_2 - k * _LOG_2_REST
    half = np.int64((np.float64(shifted).view(np.int64) + 1022) << 52).view(np.float64)
    return r + r * r * _series(r, _EXP), half


@inlined
def exp_of(x: float) -> float:
    """exp(x), but zero where that is below 1e-307."""
    rest, half = _reduced(_within(x, -707.0, 710.0))
    return 0.0 if x < -707 else 2 * (half * (1 + rest))


@inlined
def expm1_of(x: float) -> float:
    rest, half = _reduced(_within(x, -40.0, 710.0))
    return 2 * (half * rest + (half - 0.5))


@inlined
def log_of(x: float, correction: float = 0.0) -> float:
    """With x = 2^k m and m near one, log x is k log 2 + 2 artanh((m - 1) / (m + 1))."""
    tiny = x < 1e-300  # the smallest floats have no leading bit
    bits = np.float64(x * 2.0**64 if tiny else x).view(np.int64)
    k = (bits - _ROOT_HALF) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    powers = float(np.int32(k)) - (64.0 if tiny else 0.0)
    value = powers * _LOG_2 + (2 * s + (s * s * s * _series(s * s, _ARTANH) + powers * _LOG_2_REST + correction))
    return value if (x > 0) & (x < np.inf) else -np.inf if x == 0 else x if x > 0 else np.nan


@inlined
def log1p_of(x: float) -> float:
    total = 1 + x
    return log_of(total, (x - (total - 1)) / total)  # with what the sum rounded off


def expm1(x: Array, out: Array) -> None:
    for i in range(len(x)):
        out[i] = expm1_of(x[i])


def log(x: Array, out: Array) -> None:
    for i in range(len(x)):
        out[i] = log_of(x[i])


def log1p(x: Array, out: Array) -> None:
    for i in range(len(x)):
        out[i] = log1p_of(x[i])


def cumsum(rows: Array, out: Array) -> None:
    for row in range(len(rows)):
        total = 0.0
        for i in range(rows.shape[1]):
            total += rows[row, i]
            out[row, i] = total


def complex_expm1(pairs: Array, out: Array) -> None:
    """Real and imaginary parts alternate. The half angle keeps the digits of a small result."""
    for i in range(len(pairs) // 2):
        growth = expm1_of(_within(pairs[2 * i], -40.0, 300.0))
        angle = 0.5 * pairs[2 * i + 1]
        turns = np.rint(angle * (1 / pi))  # each changes the sign of both sine and cosine, which cancels below
        angle = _within(angle - turns * _PI - turns * _PI_REST, -2.0, 2.0)
        sine = angle * _series(angle * angle, _SINE)
        cosine = _series(angle * angle, _COSINE)
        out[2 * i] = growth - 2 * (1 + growth) * sine * sine
        out[2 * i + 1] = 2 * (1 + growth) * sine * cosine


def gpd_limited_mean(limits: Array, laws: Array, out: Array) -> None:
    """`GPD.limited_moment`, for a row of limits and a row (shape, 1 - shape, scale, threshold) for each draw."""
    for row in range(len(limits)):
        shape, rate, scale, threshold = laws[row]
        for i in range(limits.shape[1]):
            growth = _within(limits[row, i] - threshold, 0.0, np.inf) * (shape / scale)
            out[row, i] = log1p_of(_within(growth, -1.0, np.inf)) * (-rate / shape)
        for i in range(limits.shape[1]):  # two short loops run faster than one long one
            out[row, i] = expm1_of(out[row, i]) * (scale / -rate) + _within(limits[row, i], -np.inf, threshold)


def differences(transform: Array, first: Array, second: Array, claims: Array) -> None:
    """The end of `claim_transform`, in place, with a row (beyond, above, rounding) for each draw."""
    for row in range(len(transform)):
        beyond, above, rounding = claims[row]
        for i in range(len(first)):
            masses = transform[row, i] * first[i] - beyond
            transform[row, i] = masses - rounding * second[i] * (masses + above)


def survival(masses: Array, untilt: Array, noise: Array, growth: Array) -> None:
    """The end of the FFT's `_cells`, in place."""
    for row in range(len(masses)):
        total = 0.0
        lost = False
        for i in range(len(untilt)):
            total += masses[row, i] * untilt[i]
            lost |= total < noise[row] * growth[i]
            masses[row, i] = 0.0 if lost else _within(total, 0.0, 1.0)


_VECTOR, _ROWS, _COMPLEX = types.double[::1], types.double[:, ::1], types.complex128[::1]
SIGNATURES: dict[object, tuple[object, ...]] = {
    **dict.fromkeys((expm1, log, log1p, complex_expm1), (_VECTOR.copy(readonly=True), _VECTOR)),
    cumsum: (_ROWS.copy(layout="A", readonly=True), _ROWS),
    gpd_limited_mean: (_ROWS.copy(readonly=True), _ROWS, _ROWS),
    differences: (types.complex128[:, ::1], _COMPLEX, _COMPLEX, _ROWS),
    survival: (_ROWS, _VECTOR, _VECTOR, _VECTOR),
}
