"""Unit-root and stationarity tests from arch, their size and power on short series, and detrending.

The tests are those of Dickey and Fuller (1979), Phillips and Perron (1988), Elliott, Rothenberg and Stock (1996)
and Kwiatkowski, Phillips, Schmidt and Shin (1992).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, import_extra, require_choice, whole_setting
from bayesrisk.experience import checks
from bayesrisk.experience.years import refuse_gaps, standardised_series, year_order
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import ShownAsTable
from bayesrisk.timeseries.garch import lag_filter

FEWEST_VALUES = 12
MOST_SIMULATED_VALUES = 5_000_000
_BURN_IN = 200


@dataclass(frozen=True, eq=False, repr=False)
class TrendTests(ShownAsTable):
    """The result of `trend_tests`: `table` has a row for each test, and `verdict` says whether they agree."""

    table: pd.DataFrame
    verdict: str

    @property
    def agree(self) -> bool:
        """Whether all four point the same way."""
        return self.table.points_to.nunique() == 1

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        return "", self.table, [self.verdict]


def _check(length: int, lags: int | None, level: float) -> None:
    if lags is not None:
        whole_setting("lags", lags, 0, (length - 6) // 2)
    if not 0 < level < 1:
        raise InputError(f"The level is a probability such as 0.05, not {level}.")


def _run(values: Array, trend: bool, lags: int | None) -> dict[str, tuple[float, float, int]]:
    """Each test's statistic, p-value and lags."""
    unitroot = import_extra("arch.unitroot", "timeseries")
    # arch would try up to 12 (n / 100)^(1/4) lags, which uses up a short series.
    most = min(int(4 * (len(values) / 100) ** 0.25), (len(values) - 6) // 3)
    results = {}
    tests = {
        "ADF": unitroot.ADF,
        "Phillips-Perron": unitroot.PhillipsPerron,
        "DF-GLS": unitroot.DFGLS,
        "KPSS": unitroot.KPSS,
    }
    for name, run in tests.items():
        options: dict[str, Any] = {"lags": most if lags is None else lags}
        if lags is None and name in ("ADF", "DF-GLS"):
            options = {"max_lags": most, "method": "bic"}
        test = run(values, trend="ct" if trend else "c", **options)
        results[name] = float(test.stat), float(test.pvalue), int(test.lags)
    return results


def trend_tests(
    series: ArrayLike,
    times: ArrayLike | None = None,
    *,
    trend: bool = True,
    lags: int | None = None,
    level: float = 0.05,
) -> TrendTests:
    """ADF, Phillips-Perron and DF-GLS (null: a unit root) beside KPSS (null: stationary).

    Pass the logarithm of losses that grow by a share a year. Needs the `timeseries` extra.

    Parameters
    ----------
    series : array_like
        One value a year, in any unit, with no year missing.
    times : array_like, optional
        Each value's year. Without it, the values are taken to be in time order.
    trend : bool
        Whether "stationary" means around a straight line, or else around a constant.
    lags : int, optional
        In years. By default ADF and DF-GLS choose by BIC up to 4 (n / 100)^(1/4), and the other two use that many.
    level : float
        The significance level, a probability.

    Returns
    -------
    TrendTests
        A `table` of `test`, `null`, `points_to`, `statistic`, `p_value` and `lags`; a `verdict`; and `agree`.

    Examples
    --------
    ::

        trend_tests(np.log(us.loss), us.year).verdict
    """
    values = standardised_series(series, times, FEWEST_VALUES)
    _check(len(values), lags, level)
    infeasible = import_extra("arch.utility.exceptions", "timeseries").InfeasibleTestException
    too_regular = "The series is too regular for these tests: a line or its own lags fit it exactly. Check the column."
    if np.std(np.diff(values)) < 1e-9:
        raise InputError(too_regular)
    try:
        results = _run(values, trend, lags)
    except (infeasible, np.linalg.LinAlgError):
        raise InputError(too_regular) from None
    rows = []
    for name, (statistic, p_value, used) in results.items():
        null, other = ("stationary", "unit root") if name == "KPSS" else ("unit root", "stationary")
        rows.append((name, null, other if p_value < level else null, statistic, p_value, used))
    table = pd.DataFrame(rows, columns=["test", "null", "points_to", "statistic", "p_value", "lags"])
    sides = {str(side): ", ".join(part.test) for side, part in table.groupby("points_to")}
    stationary = f"a series that is stationary around a {'line' if trend else 'constant'}"
    if len(sides) == 2:
        verdict = f"The tests disagree. For {stationary}: {sides['stationary']}. For a unit root: {sides['unit root']}."
    else:
        verdict = f"All four tests point to {stationary if 'stationary' in sides else 'a unit root'}."
    return TrendTests(table, verdict)


def size_and_power(
    length: int,
    *,
    phi: float = 0.8,
    trend: bool = True,
    lags: int | None = None,
    level: float = 0.05,
    simulations: int = 500,
    seed: int = 0,
) -> pd.DataFrame:
    """How often each test of `trend_tests` rejects on simulated series of your own length.

    Series follow y[t] = c y[t-1] + normal noise: a random walk (c = 1) or stationary (c = `phi`).

    Parameters
    ----------
    length : int
        The years in each series, 12 or more.
    phi : float
        The stationary series' coefficient, between -1 and 1.
    trend, lags, level
        As for `trend_tests`.
    simulations, seed : int
        The number of series of each kind, and their seed.

    Returns
    -------
    DataFrame
        For each `test`, its `size` (the rejection rate when its null holds, which should be `level`), its `power` (the
        rate when it does not), and `error`, which bounds the Monte Carlo standard error of both.

    Examples
    --------
    ::

        size_and_power(36)
    """
    whole_setting("length", length, FEWEST_VALUES, 10_000)
    whole_setting("simulations", simulations, 10, min(20_000, MOST_SIMULATED_VALUES // length))
    _check(length, lags, level)
    if not -1 < phi < 1:
        raise InputError(f"phi is the coefficient of a stationary series, between -1 and 1; got {phi}.")
    noise = np.random.default_rng(seed).normal(size=(simulations, _BURN_IN + length))

    def rejections(coefficient: float) -> pd.Series:
        paths = lag_filter(noise, [1.0], [coefficient])[:, _BURN_IN:]
        p_values = [{name: p_value for name, (_, p_value, _) in _run(path, trend, lags).items()} for path in paths]
        return (pd.DataFrame(p_values) < level).mean()

    walk = rejections(1.0)
    stationary = rejections(phi)
    null_is_stationary = walk.index == "KPSS"
    size = np.where(null_is_stationary, stationary, walk)
    power = np.where(null_is_stationary, walk, stationary)
    error = np.sqrt(np.maximum(size * (1 - size), power * (1 - power)) / simulations)
    return pd.DataFrame({"test": list(walk.index), "size": size, "power": power, "error": error})


def detrend(
    series: ArrayLike, times: ArrayLike | None = None, *, method: Literal["regression", "difference"] = "regression"
) -> pd.Series:
    """Remove the trend from a yearly series.

    Parameters
    ----------
    series : array_like
        One value a year.
    times : array_like, optional
        Each value's year; by default 0, 1, 2...
    method : {"regression", "difference"}
        "regression" leaves the residuals of a least-squares line, and suits a fixed trend; missing years keep their
        place. "difference" leaves y[t] - y[t-1], and suits a unit root; it needs consecutive years.

    Returns
    -------
    Series
        What is left, in the series' unit, indexed by year.

    Examples
    --------
    >>> detrend([1, 4, 9], [2020, 2021, 2022], method="difference").to_dict()
    {2021: 3.0, 2022: 5.0}
    """
    require_choice("detrending method", method, ("regression", "difference"))
    values = checks.numbers(series, "The series")
    years, order = year_order(times, len(values))
    values = values[order]
    if len(values) < 3:
        raise InputError(f"Detrending needs at least 3 values; got {len(values)}.")
    if method == "difference":
        refuse_gaps(years, 'Use method="regression".')
        return pd.Series(np.diff(values), pd.Index(years[1:], name="year"))
    time = years - years.mean()
    return pd.Series(values - np.polyval(np.polyfit(time, values, 1), time), pd.Index(years, name="year"))
