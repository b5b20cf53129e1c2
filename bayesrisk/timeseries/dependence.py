"""Tests of serial independence: BDS, correlation dimension and Hurst exponent, with permutation p-values.

The textbook p-values of these statistics need hundreds of points. Shuffling the series gives their law under
independence at any length.

The sources are Brock, Dechert and Scheinkman (1987) for BDS, and Grassberger and Procaccia (1983) for the dimension.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesrisk.errors import InputError, whole_setting
from bayesrisk.experience.years import standardised_series
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array

FEWEST_VALUES = 12
MOST_PAIRS = 4_000_000_000  # over all permutations: 2,000 values with 999 of them
_BLOCK_PAIRS = 2_000_000
_SHORTEST_WINDOW = 3  # two values always have a rescaled range of 1


def _pair_share(close: Array) -> Array:
    size = close.shape[-1]
    return (np.count_nonzero(close, axis=(-2, -1)) - size) / (size * (size - 1))


def _correlation_integrals(close: Array, dimensions: Sequence[int]) -> Array:
    """For each dimension m: the share of pairs of m-year histories that are close, and that of their last years."""
    joint = close
    shares = []
    for dimension in range(2, max(dimensions) + 1):
        latest = close[..., dimension - 1 :, dimension - 1 :]
        joint = joint[..., :-1, :-1] & latest
        if dimension in dimensions:
            shares.append([_pair_share(joint), _pair_share(latest)])
    return np.stack(shares, axis=-1)


def _bds_variance(close: Array, dimension: int) -> float:
    """4 (k^m + 2 sum k^(m - j) c^(2j) + (m - 1)^2 c^(2m) - m^2 k c^(2m - 2)), over j from 1 to m - 1.

    c is the share of pairs that are close, and k that of triples in which one value is close to both others.
    """
    size = len(close)
    c = float(_pair_share(close))
    others = close.sum(axis=1) - 1.0
    k = (others * (others - 1)).sum() / (size * (size - 1) * (size - 2))
    m = dimension
    cross = sum(k ** (m - j) * c ** (2 * j) for j in range(1, m))
    return float(4 * (k**m + 2 * cross + (m - 1) ** 2 * c ** (2 * m) - m**2 * k * c ** (2 * m - 2)))


@ignore_float_errors
def _hurst(series: Array) -> Array:
    """The slope of log(R / S) on log i, over the first i values of each row. Constant stretches have no R / S."""
    size = series.shape[-1]
    series = series - series[..., :1]
    counts = np.arange(1, size + 1)
    totals = series.cumsum(axis=-1)
    means = totals / counts
    spreads = np.sqrt((series**2).cumsum(axis=-1) / counts - means**2)
    ranges = np.stack([np.ptp(totals[..., :i] - counts[:i] * means[..., i - 1, None], axis=-1) for i in counts], -1)
    used = (spreads > 1e-12) & (counts >= _SHORTEST_WINDOW)
    mean_log = (used * np.log(counts)).sum(-1, keepdims=True) / used.sum(-1, keepdims=True)
    x = np.where(used, np.log(counts) - mean_log, 0)
    return np.where(used, x * np.log(ranges / spreads), 0).sum(axis=-1) / (x**2).sum(axis=-1)


def _upper_p(statistics: Array) -> float:
    """The share of orders, the observed first among them, with a larger statistic. Other ties count half."""
    observed = statistics[0]
    if np.isnan(observed):
        return np.nan
    shuffled = statistics[1:][~np.isnan(statistics[1:])]
    tied = np.isclose(shuffled, observed, rtol=1e-9, atol=1e-12)
    return float((1 + np.sum((shuffled > observed) & ~tied) + tied.sum() / 2) / (1 + len(shuffled)))


@ignore_float_errors
def dependence_tests(
    series: ArrayLike,
    times: ArrayLike | None = None,
    *,
    dimensions: Sequence[int] = (2, 3),
    radius: float = 1.0,
    permutations: int = 999,
    seed: int = 0,
) -> pd.DataFrame:
    """Test independence four ways. C_m is the share of pairs of m-year histories within `radius` SDs in every year.

    - BDS: sqrt(n - m + 1) (C_m - C_1^m) / its standard deviation; two-sided. `textbook_p_value` takes it as normal.
    - CD: log C_m / log(radius as a share of the series' range). SCD: log C_m / (m log C_1), near 1 if independent.
      Small values mean structure. Both fall as C_m rises, so they share a p-value.
    - Hurst: the slope of the log rescaled range on the log of the window. Large values mean persistence.

    A trend is dependence too: remove it first.

    Parameters
    ----------
    series : array_like
        One value a year, in any unit, with no year missing.
    times : array_like, optional
        Each value's year. Without it, the values are taken to be in time order.
    dimensions : sequence of int
        The lengths m of the histories, in years, each 2 or more.
    radius : float
        The distance within which two values are close, in standard deviations of the series.
    permutations, seed : int
        The number of random orders behind the p-values, and their seed.

    Returns
    -------
    DataFrame
        `test`, `dimension`, `statistic`, `shuffled` (its median over random orders), `p_value` and `textbook_p_value`.

    Examples
    --------
    >>> table = dependence_tests(np.sin(np.arange(60)), dimensions=[2], permutations=99)
    >>> table.set_index("test").p_value["SCD"].item()
    0.01
    """
    values = standardised_series(series, times, FEWEST_VALUES)
    size = len(values)
    wanted = sorted({whole_setting("A dimension", m, 2, min(size // 3, 20)) for m in np.atleast_1d(dimensions)})
    whole_setting("permutations", permutations, 19, min(MOST_PAIRS // size**2, 100_000))
    reach = radius * values.std(ddof=1)
    if not wanted or not 0 < reach < np.ptp(values):
        widest = np.ptp(values) / values.std(ddof=1)
        raise InputError(f"Give at least one dimension, and a radius between 0 and {widest:.3g} standard deviations.")
    # Counts can lie exactly one radius apart, where rounding would otherwise let the unit decide.
    close = np.abs(values[:, None] - values) < reach * (1 - 1e-12)
    pairs = float(_pair_share(close))
    if not pairs:
        raise InputError(f"No two values lie within {radius:g} standard deviations. Use a larger radius.")

    rng = np.random.default_rng(seed)
    block = max(_BLOCK_PAIRS // size**2, 1)
    orders = np.vstack([np.arange(size), rng.permuted(np.tile(np.arange(size), (permutations, 1)), axis=1)])
    blocks = (orders[first : first + block] for first in range(0, len(orders), block))
    joint, single = np.concatenate(
        [_correlation_integrals(close[order[:, :, None], order[:, None, :]], wanted) for order in blocks], axis=1
    )

    rows = []

    def add(test: str, dimension: int | None, statistics: Array, p_value: float, textbook: float = np.nan) -> None:
        rows.append((test, dimension, statistics[0], np.nanmedian(statistics[1:]), p_value, textbook))

    for column, m in enumerate(wanted):
        share = joint[:, column]
        excess = share - single[:, column] ** m
        bds = excess * np.sqrt((size - m + 1) / np.float64(_bds_variance(close, m)))
        add("BDS", m, bds, min(2 * _upper_p(excess), 2 * _upper_p(-excess), 1.0), 2 * special.ndtr(-abs(bds[0])))
        add("CD", m, np.log(share) / np.log(reach / np.ptp(values)), _upper_p(share))
        add("SCD", m, np.log(share) / (m * np.log(pairs)), _upper_p(share))
    exponents = _hurst(values[orders])
    add("Hurst", None, exponents, _upper_p(exponents))
    table = pd.DataFrame(rows, columns=["test", "dimension", "statistic", "shuffled", "p_value", "textbook_p_value"])
    return table.astype({"dimension": "Int64"})
