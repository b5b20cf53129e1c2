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
from bayesrisk.models.joint.correlations import refuse_redundant

MAX_ROWS = 1000
MAX_VARIABLES = 20
_SIMULATED_PAIRS = 200_000_000

type Row = tuple[str, str, float, float, float]  # of the table that `normality` returns


def _distances(columns: Array) -> dict[str, Array]:
    """Statistics of each sample, along the last axis, against the normal law fitted to it."""
    size = columns.shape[-1]
    scores = np.sort(columns - columns.mean(axis=-1, keepdims=True)) / columns.std(axis=-1, ddof=1, keepdims=True)
    fitted = special.ndtr(scores)
    middles = (np.arange(size) + 0.5) / size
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
    """The skewness and kurtosis statistics of Mardia (1970), and that of Henze and Zirkler (1990).

    With g[i, j] the product of rows i and j, centred and whitened, the first is sum(g^3) / (6 n). The second is
    mean(g[i, i]^2), standardised by its limiting moments. No linear change of the data alters any of them.
    """
    size, p = table.shape
    basis, _ = np.linalg.qr(table - table.mean(axis=0))
    products = size * basis @ basis.T
    lengths = np.diag(products)  # each row's squared Mahalanobis distance from the mean
    skewness = np.sum(products * products * products) / (6 * size)
    kurtosis = (np.mean(lengths**2) - p * (p + 2)) / np.sqrt(8 * p * (p + 2) / size)
    b = _bandwidth(size, p)
    between_rows = np.exp(-b / 2 * (lengths[:, None] + lengths - 2 * products)).mean()
    from_mean = np.exp(-b * lengths / (2 + 2 * b)).mean()
    henze_zirkler = size * (between_rows - 2 * (1 + b) ** (-p / 2) * from_mean + (1 + 2 * b) ** (-p / 2))
    return np.array([skewness, kurtosis, henze_zirkler])


def _henze_zirkler_p_value(statistic: float, size: int, p: int) -> float:
    """From the lognormal law with the statistic's limiting mean and variance."""
    b = _bandwidth(size, p)
    a = 1 + 2 * b
    w = (1 + b) * (1 + 3 * b)
    mean = 1 - a ** (-p / 2) * (1 + p * b / a + p * (p + 2) * b**2 / (2 * a**2))
    variance = 2 * (1 + 4 * b) ** (-p / 2) + 2 * a**-p * (1 + 2 * p * b**2 / a**2 + 3 * p * (p + 2) * b**4 / (4 * a**4))
    variance -= 4 * w ** (-p / 2) * (1 + 3 * p * b**2 / (2 * w) + p * (p + 2) * b**4 / (2 * w**2))
    spread = np.log1p(variance / mean**2)
    return float(special.ndtr(-(np.log(statistic / mean) + spread / 2) / np.sqrt(spread)))


def royston(p_values: Array, correlation: Array, size: int) -> tuple[float, float]:
    """Royston's H and its p-value, from each variable's Shapiro-Wilk p-value and their correlations.

    H = e mean(z^2), where z is the normal quantile of half a p-value. It is about chi-square(e), and the
    correlations lower e from the number of variables.
    """
    count = len(p_values)
    pairs = np.abs(correlation[np.triu_indices(len(p_values), 1)])
    scale = 0.21364 + 0.015124 * np.log(size) ** 2 - 0.0018034 * np.log(size) ** 3
    freedom = count / (1 + (count - 1) * np.mean(pairs**5 * (1 - 0.715 * (1 - pairs) ** 0.715 / scale)))
    statistic = freedom * np.mean(special.ndtri(np.asarray(p_values) / 2) ** 2)
    return float(statistic), float(special.chdtrc(freedom, statistic))


def _single_tests(
    table: Array, names: list[str], shapiro: list[tuple[float, float]], replicates: int, rng: np.random.Generator
) -> Iterator[Row]:
    simulated = _distances(rng.standard_normal((replicates, len(table))))
    for name, column, (statistic, p_value) in zip(names, table.T, shapiro, strict=True):
        yield "Shapiro-Wilk", name, statistic, p_value, np.nan
        for test, distance in _distances(column).items():
            yield test, name, float(distance), simulated_p_value(distance, simulated[test]), np.nan


def _joint_tests(table: Array, shapiro_p_values: Array, replicates: int, rng: np.random.Generator) -> Iterator[Row]:
    size, count = table.shape
    skewness, kurtosis, henze_zirkler = _joint_statistics(table)
    repeats = min(replicates, _SIMULATED_PAIRS // size**2)
    simulated = np.array([_joint_statistics(rng.standard_normal((size, count))) for _ in range(repeats)])

    freedom = count * (count + 1) * (count + 2) / 6
    p_value = simulated_p_value(skewness, simulated[:, 0])
    yield "Mardia skewness", "all", skewness, p_value, special.chdtrc(freedom, skewness)

    one_sided = min(simulated_p_value(kurtosis, simulated[:, 1]), simulated_p_value(-kurtosis, -simulated[:, 1]))
    yield "Mardia kurtosis", "all", kurtosis, min(2 * one_sided, 1), 2 * special.ndtr(-abs(kurtosis))

    p_value = simulated_p_value(henze_zirkler, simulated[:, 2])
    yield "Henze-Zirkler", "all", henze_zirkler, p_value, _henze_zirkler_p_value(henze_zirkler, size, count)

    statistic, p_value = royston(shapiro_p_values, np.corrcoef(table.T), size)
    yield "Royston", "all", statistic, p_value, np.nan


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
    shapiro = [stats.shapiro(column) for column in table.T]
    rows = list(_single_tests(table, list(map(str, frame.columns)), shapiro, replicates, rng))
    if count > 1:
        rows += _joint_tests(table, np.array([test.pvalue for test in shapiro]), replicates, rng)
    return pd.DataFrame(rows, columns=["test", "variable", "statistic", "p_value", "large_sample_p_value"])
