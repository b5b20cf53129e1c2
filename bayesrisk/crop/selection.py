"""Regressions of yield on many weather indices, as scikit-learn estimators. Needs the `crop` extra.

Every step that looks at data (detrending, scaling, screening, principal components and the choice of threshold)
happens inside `fit`, and again inside each fold of the search for the threshold. So any cross-validation of
these estimators is nested, and `cross_validated_error` is an honest estimate.
"""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, import_extra, listing
from bayesrisk.laws.batch import Array

try:
    from sklearn.base import BaseEstimator, RegressorMixin, clone
    from sklearn.model_selection import LeaveOneOut, cross_val_predict
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:  # help() must still list these names, so the extra is asked for only on use

    class RegressorMixin:  # type: ignore[no-redef]
        pass

    class BaseEstimator:  # type: ignore[no-redef]
        def __new__(cls, *_: Any, **__: Any) -> Any:
            return import_extra("sklearn.base", "crop")


MOST_FOLDS = 50  # leave-one-out up to this many years
MAX_VALUES = 1_000_000
_NEGLIGIBLE = 1e-9


class _Folds:
    """Several training sets at once: arrays lead with the fold, and each fold's statistics use its own rows only.

    `x` and `y` are what the intercept and trend leave; `x` is scaled to length one, and is zero off the fold.
    """

    def __init__(self, base: Array, indices: Array, yields: Array, training: Array) -> None:
        rows = training[..., None]
        projection = np.linalg.pinv(base * rows)
        self.index_trends = projection @ indices
        self.yield_trend = projection @ yields
        residuals = indices - base @ self.index_trends
        length = np.linalg.norm(residuals * rows, axis=1)
        self.length = np.where(length > _NEGLIGIBLE * np.linalg.norm(indices * rows, axis=1), length, np.inf)
        self.all_x = residuals / self.length[:, None]
        self.all_y = yields - self.yield_trend @ base.T
        self.x = self.all_x * rows
        self.y = self.all_y * training

    def ranking(self, columns: Array) -> Array:
        """Columns of length one, by falling absolute correlation with the yield; ties keep their order."""
        size = np.maximum(np.linalg.norm(self.y, axis=1, keepdims=True), 1e-300)
        return np.argsort(-np.abs(np.einsum("fnp,fn->fp", columns, self.y) / size).round(12), axis=1, kind="stable")

    def regress(self, chosen: Array, variance: float) -> Array:
        """Slopes on the leading principal components of the chosen columns; least squares if `variance` is one."""
        left, sizes, right = np.linalg.svd(np.take_along_axis(self.x, chosen[:, None], axis=2), full_matrices=False)
        weights = np.einsum("fnk,fn->fk", left, self.y) / np.where(_leading(sizes, variance), sizes, np.inf)
        slopes = np.zeros(self.length.shape)
        np.put_along_axis(slopes, chosen, np.einsum("fk,fkp->fp", weights, right), axis=1)
        return slopes


def _leading(sizes: Array, variance: float) -> Array:
    """The fewest components that hold this share of the variance."""
    held_before = np.cumsum(sizes**2, axis=1) - sizes**2
    return (held_before < variance * (sizes**2).sum(axis=1, keepdims=True)) & (sizes > _NEGLIGIBLE)


class _Regression(RegressorMixin, BaseEstimator):
    trend: int | str | None
    chooses_indices: ClassVar[bool] = True

    def _candidates(self, folds: _Folds, most: int) -> Iterator[tuple[Array, Array]]:
        """Yield (slopes, the columns or components used) for each threshold, strictest first."""
        raise NotImplementedError

    def _most(self, spare_rows: int) -> int:
        return 0

    def _trend_column(self) -> list[int]:
        if self.trend is None:
            return []
        names = list(getattr(self, "feature_names_in_", ()))  # scikit-learn sets it only for a table with names
        if self.trend in names:
            return [names.index(self.trend)]
        if isinstance(self.trend, str) or self.trend not in range(self.n_features_in_):
            raise InputError(f"trend must be the name or position of the column of years; got {self.trend!r}.")
        return [int(self.trend)]

    def _best_candidate(self, folds: _Folds, held: Array, most: int) -> int:
        """The place of the strictest threshold that has the least squared error on the rows held out."""
        errors = []
        for slopes, _ in self._candidates(folds, most):
            misses = folds.all_y - np.einsum("fnp,fp->fn", folds.all_x, slopes)
            errors.append((misses[held] ** 2).sum())
        return int(np.argmax(np.array(errors) <= np.min(errors) * (1 + _NEGLIGIBLE)))

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the regression.

        Parameters
        ----------
        X : array_like
            A row for each year and a column for each weather index, and for the year if `trend` names one.
        y : array_like
            Each year's yield, in any unit.

        Returns
        -------
        self
            The estimator, now fitted.
        """
        table, yields = validate_data(self, X, y, dtype=float, y_numeric=True, ensure_min_samples=3)
        if table.size > MAX_VALUES:
            raise InputError(f"X has {table.size:,} values; the limit is {MAX_VALUES:,}. Fit one region at a time.")
        trend = self._trend_column()
        rows = len(yields)
        centres = table.mean(axis=0)
        others = np.delete(np.arange(table.shape[1]), trend)
        base = np.column_stack([np.ones(rows), (table - centres)[:, trend]])
        indices = table[:, others]
        most = max(min(self._most(rows - base.shape[1] - 2), len(others)), 0)
        choice = 0
        if most:
            # Folds follow the sorted rows, so that the order in which they were given does not matter.
            held = np.argsort(np.lexsort(table.T)) % MOST_FOLDS == np.arange(min(rows, MOST_FOLDS))[:, None]
            choice = self._best_candidate(_Folds(base, indices, yields, ~held), held, most)
        whole = _Folds(base, indices, yields, np.ones((1, rows), dtype=bool))
        (slopes,), (used,) = list(self._candidates(whole, most))[choice]  # of the only fold

        self.coef_ = np.zeros(table.shape[1])
        self.support_ = np.zeros(table.shape[1], dtype=bool)
        self.coef_[others] = slopes / whole.length[0]
        level, *slope = whole.yield_trend[0] - whole.index_trends[0] @ self.coef_[others]
        self.coef_[trend] = slope
        self.intercept_ = float(level - centres[trend] @ slope)
        self.support_[others] = slopes != 0
        self.n_kept_ = len(used)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """The yields `intercept_ + X @ coef_`."""
        check_is_fitted(self)
        return self.intercept_ + validate_data(self, X, dtype=float, reset=False) @ self.coef_


class ClassicalRegression(_Regression):
    """Least squares on every column (Zhu's eq. 3.4): the shortest solution if indices outnumber years.

    After `fit`, `coef_` and `intercept_` are in the data's units, and `support_` marks the indices in use.

    Parameters
    ----------
    trend : int or str, optional
        The position or name of the column of years, if there is one.

    Examples
    --------
    >>> ClassicalRegression().fit([[0], [1], [2]], [1, 3, 5]).predict([[3]]).round(6).tolist()
    [7.0]
    """

    def __init__(self, trend: int | str | None = None) -> None:
        self.trend = trend

    def _candidates(self, folds: _Folds, most: int) -> Iterator[tuple[Array, Array]]:
        every = np.indices(folds.length.shape)[1]
        yield folds.regress(every, 1.0), every


class ScreeningRegression(_Regression):
    """SR (Algorithm 3.2.2): least squares on the indices most correlated, in size, with the detrended yield.

    `n_kept_` holds the number chosen. Other attributes are those of `ClassicalRegression`.

    Parameters
    ----------
    trend : int or str, optional
        The position or name of the column of years, which is always kept.
    max_kept : int
        Cross-validation chooses how many indices to keep, from none to this many.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(16, 40))
    >>> np.flatnonzero(ScreeningRegression().fit(x, 3 * x[:, 7]).coef_.round(6)).tolist()
    [7]
    """

    variance = 1.0

    def __init__(self, trend: int | str | None = None, max_kept: int = 10) -> None:
        self.trend = trend
        self.max_kept = max_kept

    def _most(self, spare_rows: int) -> int:
        if not (isinstance(self.max_kept, int | np.integer) and self.max_kept >= 0 and 0 < self.variance <= 1):
            raise InputError(
                "max_kept is a count such as 10, and variance a share such as 0.85; "
                f"got {self.max_kept!r} and {self.variance!r}."
            )
        return min(self.max_kept, spare_rows)

    def _candidates(self, folds: _Folds, most: int) -> Iterator[tuple[Array, Array]]:
        order = folds.ranking(folds.x)
        for kept in range(most + 1):
            yield folds.regress(order[:, :kept], self.variance), order[:, :kept]


class ScreeningPCARegression(ScreeningRegression):
    """SPCAR (Algorithm 3.2.4): screen as SR does, then regress on the principal components of the indices kept.

    Parameters
    ----------
    trend, max_kept
        As for `ScreeningRegression`.
    variance : float
        The share of those indices' variance that the components must hold.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(16, 40))
    >>> bool(ScreeningPCARegression().fit(x, 3 * x[:, 7]).support_[7])
    True
    """

    def __init__(self, trend: int | str | None = None, max_kept: int = 10, variance: float = 0.85) -> None:
        self.trend = trend
        self.max_kept = max_kept
        self.variance = variance


class PCAScreeningRegression(ScreeningPCARegression):
    """PCASR (Algorithm 3.2.3): take the principal components of all indices, then screen those.

    Parameters
    ----------
    trend, max_kept
        As for `ScreeningRegression`, but `max_kept` and `n_kept_` count components, each involving every index.
    variance : float
        The share of all indices' variance that the components must hold before screening.

    Examples
    --------
    >>> x = np.outer(np.arange(8.0), [1, -2, 3])
    >>> PCAScreeningRegression().fit(x, np.arange(8)).n_kept_
    1
    """

    chooses_indices = False

    def _candidates(self, folds: _Folds, most: int) -> Iterator[tuple[Array, Array]]:
        left, sizes, right = np.linalg.svd(folds.x, full_matrices=False)
        leading = _leading(sizes, self.variance)
        weights = np.einsum("fnk,fn->fk", left, folds.y) / np.where(leading, sizes, np.inf)
        order = folds.ranking(left * leading[:, None])
        for kept in range(most + 1):
            yield np.einsum("fk,fkp->fp", weights * (order.argsort(axis=1) < kept), right), order[:, :kept]


def cross_validated_error(estimator: BaseEstimator, X: ArrayLike, y: ArrayLike) -> float:
    """The leave-one-year-out mean squared error, with the whole of `fit` repeated for each year left out.

    Parameters
    ----------
    estimator : scikit-learn estimator
        The regression to assess.
    X, y : array_like
        The indices, with a row for each year, and each year's yield.

    Returns
    -------
    float
        The error, in the square of the yield's unit.

    Examples
    --------
    >>> round(cross_validated_error(ScreeningRegression(max_kept=0), [[0], [1], [2], [3]], [0, 0, 3, 3]), 6)
    4.0
    """
    import_extra("sklearn", "crop")
    return float(np.mean((cross_val_predict(estimator, X, y, cv=LeaveOneOut()) - np.asarray(y)) ** 2))


def selection_counts(
    estimator: _Regression, X: pd.DataFrame | Mapping[Any, pd.DataFrame], yields: pd.DataFrame
) -> pd.Series:
    """In how many regions each index is selected, most often first.

    Parameters
    ----------
    estimator : ScreeningRegression, ScreeningPCARegression or ClassicalRegression
        The regression to fit to each region.
    X : DataFrame or mapping
        The indices, with a row for each year, or a mapping from each region to its own.
    yields : DataFrame
        A row for each year and a column for each region, with NaN where there is no yield.

    Returns
    -------
    Series
        The number of regions, by index.

    Examples
    --------
    >>> x = pd.DataFrame(np.random.default_rng(0).normal(size=(16, 3)), columns=["rain", "heat", "frost"])
    >>> selection_counts(ScreeningRegression(max_kept=1), x, pd.DataFrame({"A": x.heat, "B": -x.heat})).to_dict()
    {'heat': 2, 'rain': 0, 'frost': 0}
    """
    if not (isinstance(estimator, _Regression) and estimator.chooses_indices):
        raise InputError(f"{type(estimator).__name__} does not select indices. Use ScreeningPCARegression.")
    chosen = []
    for region, history in yields.items():
        history = history.dropna()
        indices = X if isinstance(X, pd.DataFrame) else X.get(region, pd.DataFrame())
        lost = history.index.difference(indices.index)
        if len(lost):
            raise InputError(f"{region} has yields but no indices in {listing(lost)}. Index both tables by year.")
        fitted = clone(estimator).fit(indices.loc[history.index], history)
        chosen.append(pd.Series(fitted.support_, indices.columns).drop(indices.columns[fitted._trend_column()]))
    return pd.DataFrame(chosen).sum().astype(int).sort_values(ascending=False, kind="stable").rename("regions")
