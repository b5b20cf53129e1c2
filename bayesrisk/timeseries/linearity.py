"""Choosing an autoregression: its order by AIC and BIC, and its form by Teräsvirta's sequence of tests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesrisk.errors import InputError, whole_setting
from bayesrisk.experience.years import standardised_series
from bayesrisk.laws.batch import Array

MOST_LAGS = 50


class _Regression(NamedTuple):
    squares: float
    rank: int


def _regress(response: Array, design: Array) -> _Regression:
    """Least squares: the residual sum of squares, and the rank of the design."""
    coefficients, _, rank, _ = np.linalg.lstsq(design, response, rcond=1e-10)
    squares = float(np.sum((response - design @ coefficients) ** 2))
    if squares < 1e-16:
        raise InputError("The series' own lags fit it exactly, which leaves nothing to test. Check the column.")
    return _Regression(squares, int(rank))


def _with_lags(values: Array, lags: int, start: int) -> Array:
    """A constant and the first `lags` lags of values[start:]."""
    return np.column_stack([np.ones(len(values) - start), *(values[start - i : -i] for i in range(1, lags + 1))])


def choose_lags(series: ArrayLike, times: ArrayLike | None = None, *, most: int = 5) -> pd.DataFrame:
    """AIC and BIC of AR(0) to AR(`most`), all fitted to the same years, each less its smallest value.

    With T years scored and k coefficients, AIC = T log(RSS / T) + 2 k and BIC = T log(RSS / T) + k log T.

    Parameters
    ----------
    series : array_like
        One value a year, in any unit, with no year missing.
    times : array_like, optional
        Each value's year. Without it, the values are taken to be in time order.
    most : int
        The highest order to try, in years.

    Returns
    -------
    DataFrame
        A row for each number of `lags`, with `aic` and `bic`. The best has zero.

    Examples
    --------
    >>> from bayesrisk import load_dataset
    >>> int(choose_lags(np.log(load_dataset("lynx").trappings)).bic.idxmin())
    2
    """
    values = standardised_series(series, times, 2 * whole_setting("most", most, 1, MOST_LAGS) + 5)
    size = len(values) - most
    orders = np.arange(most + 1)
    misfit = size * np.log(
        [_regress(values[most:], _with_lags(values, lags, most)).squares for lags in range(most + 1)]
    )
    table = pd.DataFrame({"lags": orders, "aic": misfit + 2 * orders, "bic": misfit + np.log(size) * orders})
    return table.assign(aic=table.aic - table.aic.min(), bic=table.bic - table.bic.min())


def linearity_tests(
    series: ArrayLike,
    times: ArrayLike | None = None,
    *,
    lags: int = 1,
    delays: Sequence[int] = (1, 2, 3, 4),
    level: float = 0.05,
) -> pd.DataFrame:
    """Test an AR(`lags`) against a smooth transition in z = x[t - delay], for each delay, on the same years.

    The lags are multiplied by z, z^2 and z^3, and an F test asks whether any of these terms matters.

    Parameters
    ----------
    series : array_like
        One value a year, in any unit, with no year missing.
    times : array_like, optional
        Each value's year. Without it, the values are taken to be in time order.
    lags : int
        The order of the autoregression, in years.
    delays : sequence of int
        The delays to try, in years.
    level : float
        The significance level, a probability.

    Returns
    -------
    DataFrame
        A row for each `delay`, the best first, with the test's `f` and `p_value`, and `p_adjusted`, which allows for
        trying several delays (Bonferroni). `p_cubic`, `p_square` and `p_linear` drop the terms one after another (the
        paper's H04, H03 and H02). `form` is "ar" unless `p_adjusted` is below `level`; then it is "estar" if the
        square's p-value is the smallest, and otherwise "lstar".

    Examples
    --------
    >>> from bayesrisk import load_dataset
    >>> linearity_tests(np.log(load_dataset("lynx").trappings), lags=2).form[0]
    'lstar'
    """
    whole_setting("lags", lags, 1, MOST_LAGS)
    tried = sorted({whole_setting("A delay", delay, 1, MOST_LAGS) for delay in np.atleast_1d(delays)})
    if not tried or not 0 < level < 1:
        raise InputError("Give at least one delay, and a level such as 0.05.")
    start = max(lags, *tried)
    values = standardised_series(series, times, start + 4 * (lags + 1) + 4)
    response = values[start:]
    linear = _with_lags(values, lags, start)

    def f_test(narrow: _Regression, wide: _Regression) -> tuple[float, float]:
        added = wide.rank - narrow.rank
        left = len(response) - wide.rank
        if not added:  # as when the series takes only two values
            return 0.0, 1.0
        statistic = max(narrow.squares / wide.squares - 1, 0) * left / added
        return statistic, float(special.fdtrc(added, left, statistic))

    rows = []
    for delay in tried:
        switch = values[start - delay : -delay, None]
        # If z is one of the lags, its product with the constant is there already.
        moved = linear if delay > lags else linear[:, 1:]
        designs = [linear, *(moved * switch**power for power in (1, 2, 3))]
        fits = [_regress(response, np.hstack(designs[: degree + 1])) for degree in range(4)]
        statistic, p_value = f_test(fits[0], fits[3])
        cubic, square, first = (f_test(fits[degree - 1], fits[degree])[1] for degree in (3, 2, 1))
        adjusted = min(p_value * len(tried), 1.0)
        if adjusted >= level:
            form = "ar"
        elif square < min(cubic, first):
            form = "estar"
        else:
            form = "lstar"
        rows.append((form, delay, statistic, p_value, adjusted, cubic, square, first))
    columns = ["form", "delay", "f", "p_value", "p_adjusted", "p_cubic", "p_square", "p_linear"]
    return pd.DataFrame(rows, columns=columns).sort_values("p_value", kind="stable", ignore_index=True)
