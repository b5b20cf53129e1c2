"""Tests of normality for a loss and its auxiliary variables, singly and jointly."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.experience.year_tests import simulated_p_value
from bayesrisk.laws.batch import Array
from bayesrisk.models.joint.model import refuse_redundant

MAX_ROWS, MAX_VARIABLES = 1000, 20
_SIMULATED_PAIRS = 200_000_000


def _distances(columns: Array) -> dict[str, Array]:
    """Statistics of each sample, along the last axis, against the normal law fitted to it."""
    size = columns.shape[-1]
    scores = np.sort(columns - columns.mean(axis=-1, keepdims=True)) / columns.std(axis=-1, ddof=1, keepdims=True)
    fitted, middles = special.ndtr(scores), (np.arange(size) + 0.5) / size
    logs = special.log_ndtr(scores) + special.log_ndtr(-scores[..., ::-1])
    return {
        "Cramér-von Mises": np.sum((fitted - middles) ** 2, axis=-1) + 1 / (12 * size),
        "Kolmogorov-Smirnov (Lilliefors)": np.abs(fitted - middles).max(axis=-1) + 0.5 / size,
        "Anderson-Darling": -size - 2 * np.sum(middles * logs, axis=-1),
    }


def _bandwidth(size: int, variables: int) -> float:
    """The square of Henze and Zirkler's smoothing parameter."""
    return (size * (2 * variables + 1) / 4) ** (2 / (variables + 4)) / 2


def _joint_statistics(table: Array) -> Array:
    """Mardia's skewness and kurtosis statistics, and Henze and Zirkler's. No linear change of the data alters them."""
    size, p = table.shape
    basis = np.linalg.qr(table - table.mean(axis=0))[0]
    products = size * basis @ basis.T
    own, b = np.diag(products), _bandwidth(size, p)
    between = np.exp(-b / 2 * (own[:, None] + own - 2 * products)).mean()
    henze_zirkler = size * (
        between - 2 * (1 + b) ** (-p / 2) * np.exp(-b * own / (2 + 2 * b)).mean() + (1 + 2 * b) ** (-p / 2)
    )
    kurtosis = (np.mean(own**2) - p * (p + 2)) / np.sqrt(8 * p * (p + 2) / size)
    return np.array([np.sum(products * products * products) / (6 * size), kurtosis, henze_zirkler])


def _henze_zirkler_p_value(statistic: float, size: int, p: int) -> float:
    """From the lognormal law with the statistic's limiting mean and variance."""
    b = _bandwidth(size, p)
    a, w = 1 + 2 * b, (1 + b) * (1 + 3 * b)
    mean = 1 - a ** (-p / 2) * (1 + p * b / a + p * (p + 2) * b**2 / (2 * a**2))
    variance = 2 * (1 + 4 * b) ** (-p / 2) + 2 * a**-p * (1 + 2 * p * b**2 / a**2 + 3 * p * (p + 2) * b**4 / (4 * a**4))
    variance -= 4 * w ** (-p / 2) * (1 + 3 * p * b**2 / (2 * w) + p * (p + 2) * b**4 / (2 * w**2))
    spread = np.log1p(variance / mean**2)
    return float(special.ndtr(-(np.log(statistic / mean) + spread / 2) / np.sqrt(spread)))


def royston(p_values: Array, correlation: Array, size: int) -> tuple[float, float]:
    """Royston's H and its p-value, from each variable's Shapiro-Wilk p-value and their correlations."""
    count, pairs = len(p_values), np.abs(correlation[np.triu_indices(len(p_values), 1)])
    scale = 0.21364 + 0.015124 * np.log(size) ** 2 - 0.0018034 * np.log(size) ** 3
    freedom = count / (1 + (count - 1) * np.mean(pairs**5 * (1 - 0.715 * (1 - pairs) ** 0.715 / scale)))
    statistic = freedom * np.mean(special.ndtri(np.asarray(p_values) / 2) ** 2)
    return float(statistic), float(special.chdtrc(freedom, statistic))


def normality(
    data: pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike, replicates: int = 1999, seed: int = 0
) -> pd.DataFrame:
    """Test each column of a table for normality, then all of them together (Mardia, Henze-Zirkler, Royston).

    `p_value` holds at the table's own length: it is simulated, except for Shapiro-Wilk and Royston, whose
    formulas are made for small samples. `large_sample_p_value` is the textbook one, which on a dozen years
    almost never lets Mardia's tests reject. With so few years, passing is weak evidence.

    Parameters
    ----------
    data : DataFrame, mapping or array_like
        A row for each year and a column for each variable, in any units.
    replicates, seed : int
        The number of simulated samples behind the p-values, and their seed.

    Returns
    -------
    DataFrame
        `test`, `variable` ("all" for a joint test), `statistic`, `p_value` and `large_sample_p_value`.

    Examples
    --------
    >>> table = normality({"loss": [1, 1.1, 0.9, 1.2, 1, 0.8, 1.1, 9]})
    >>> bool((table.p_value < 0.01).all())
    True
    """
    from scipy import stats

    frame = pd.DataFrame(data)
    table = np.column_stack([checks.numbers(values, str(name)) for name, values in frame.items()])
    size, count = table.shape
    if not (count + 3 <= size <= MAX_ROWS and count <= MAX_VARIABLES and 19 <= replicates <= 100_000):
        raise InputError(
            f"The tests take up to {MAX_VARIABLES} variables, {count + 3} to {MAX_ROWS:,} rows, and 19 to 100,000 "
            "replicates."
        )
    refuse_redundant(table)
    rng = np.random.default_rng(seed)

    def rows() -> Iterator[tuple[str, str, float, float, float]]:
        shapiro, null = (
            [stats.shapiro(column) for column in table.T],
            _distances(rng.standard_normal((replicates, size))),
        )
        for name, column, (statistic, p_value) in zip(map(str, frame.columns), table.T, shapiro, strict=True):
            yield "Shapiro-Wilk", name, statistic, p_value, np.nan
            yield from (
                (test, name, float(found), simulated_p_value(float(found), null[test]), np.nan)
                for test, found in _distances(column).items()
            )
        if count == 1:
            return
        skewness, kurtosis, henze_zirkler = _joint_statistics(table)
        repeats = min(replicates, _SIMULATED_PAIRS // size**2)
        skews, kurtoses, others = np.transpose(
            [_joint_statistics(rng.standard_normal((size, count))) for _ in range(repeats)]
        )
        freedom = count * (count + 1) * (count + 2) / 6
        either_side = min(2 * min(simulated_p_value(kurtosis, kurtoses), simulated_p_value(-kurtosis, -kurtoses)), 1)
        yield "Mardia skewness", "all", skewness, simulated_p_value(skewness, skews), special.chdtrc(freedom, skewness)
        yield "Mardia kurtosis", "all", kurtosis, either_side, 2 * special.ndtr(-abs(kurtosis))
        yield (
            "Henze-Zirkler",
            "all",
            henze_zirkler,
            simulated_p_value(henze_zirkler, others),
            _henze_zirkler_p_value(henze_zirkler, size, count),
        )
        yield "Royston", "all", *royston(np.array([p for _, p in shapiro]), np.corrcoef(table.T), size), np.nan

    return pd.DataFrame(rows(), columns=["test", "variable", "statistic", "p_value", "large_sample_p_value"])
