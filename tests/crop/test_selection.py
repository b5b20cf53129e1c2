import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.utils.estimator_checks import check_estimator

import bayesrisk as br
from bayesrisk.crop.selection import (
    ClassicalRegression,
    PCAScreeningRegression,
    ScreeningPCARegression,
    ScreeningRegression,
    cross_validated_error,
    selection_counts,
)

SCREENS = [ScreeningRegression, PCAScreeningRegression, ScreeningPCARegression]


@pytest.fixture(scope="module")
def data():
    rng, years = np.random.default_rng(3), np.arange(2000, 2020)
    x = rng.normal(size=(20, 4)) @ rng.normal(size=(4, 12)) + rng.normal(size=(20, 12))
    return np.column_stack([years, x]), 0.3 * years + x[:, 2] - x[:, 5] + rng.normal(size=20)


@pytest.mark.parametrize("estimator", [ClassicalRegression(), *(screen(max_kept=5) for screen in SCREENS)], ids=repr)
def test_scikit_learn_accepts_the_estimator(estimator):
    check_estimator(estimator, on_skip=None)


def test_classical_regression_is_least_squares(data):
    assert_allclose(ClassicalRegression(trend=0).fit(*data).coef_, LinearRegression().fit(*data).coef_, atol=1e-9)


def plain_forecast(screen, kept, x, y, new):
    """One threshold of one algorithm, from scikit-learn's parts."""
    trends = LinearRegression().fit(x[:, :1], np.column_stack([y, x[:, 1:]]))
    old, ahead = np.column_stack([y, x[:, 1:]]) - trends.predict(x[:, :1]), trends.predict(new[:, :1])
    y, x, new = old[:, 0], old[:, 1:] / old[:, 1:].std(axis=0), (new[:, 1:] - ahead[:, 1:]) / old[:, 1:].std(axis=0)
    if not kept:
        return ahead[:, 0]
    for step in {ScreeningRegression: "s", PCAScreeningRegression: "ps", ScreeningPCARegression: "sp"}[screen]:
        if step == "p":
            pca = PCA(0.85, svd_solver="full").fit(x)
            x, new = pca.transform(x), pca.transform(new)
        else:
            best = np.argsort(-np.abs(np.corrcoef(y, x.T)[0, 1:]))[:kept]
            x, new = x[:, best], new[:, best]
    return ahead[:, 0] + LinearRegression().fit(x, y).predict(new)


@pytest.mark.parametrize("screen", SCREENS)
def test_every_step_is_nested_in_the_search_for_the_threshold(data, screen):
    x, y = data
    errors = [
        sum((plain_forecast(screen, k, np.delete(x, i, 0), np.delete(y, i), x[[i]])[0] - y[i]) ** 2 for i in range(20))
        for k in range(5)
    ]
    fitted, new = screen(trend=0, max_kept=4).fit(x, y), x[:3] + 1
    assert fitted.n_kept_ == np.argmin(errors) > 0
    assert_allclose(fitted.predict(new), plain_forecast(screen, fitted.n_kept_, x, y, new))


@pytest.mark.parametrize("screen", SCREENS)
def test_units_order_and_constant_columns_do_not_matter(data, screen):
    x, y = data
    other = np.column_stack([x * np.geomspace(1, 1e-6, 13) - np.eye(13)[0] * 2000, np.full(20, 0.1)])
    refit = screen(trend=0).fit(other[::-1], 1e6 * y[::-1])
    assert_allclose(refit.predict(other), 1e6 * screen(trend=0).fit(x, y).predict(x))
    assert not refit.support_[-1]


@pytest.mark.slow
def test_cross_validation_on_noise_tells_the_truth():
    rng, reported, fresh = np.random.default_rng(0), [], []
    for _ in range(60):
        x, y = rng.normal(size=(16, 140)), rng.normal(size=16)
        fitted = ScreeningRegression().fit(x, y)
        reported.append(cross_validated_error(fitted, x, y))
        fresh.append(1 + fitted.intercept_**2 + (fitted.coef_**2).sum())  # exact for fresh standard normals
    gaps = np.subtract(reported, fresh)
    assert abs(gaps.mean()) < 3 * gaps.std() / np.sqrt(len(gaps)) < 0.4  # the paper's procedure is 1.4 too low


def test_selection_is_counted_across_regions():
    rng = np.random.default_rng(4)
    x = pd.DataFrame(rng.normal(size=(25, 20)), index=range(1990, 2015)).add_prefix("w").assign(year=range(1990, 2015))
    yields = pd.DataFrame({region: 0.2 * x.year - 2 * x.w7 + rng.normal(0, 0.5, 25) for region in "ABCDE"})
    yields.iloc[:3, 0] = np.nan
    counts = selection_counts(ScreeningRegression(trend="year"), x, yields)
    assert (counts.index[0], counts.iloc[0], "year" in counts) == ("w7", 5, False)
    assert counts.equals(selection_counts(ScreeningRegression(trend="year"), dict.fromkeys("ABCDE", x), yields))
    with pytest.raises(br.InputError, match="does not select"):
        selection_counts(PCAScreeningRegression(), x, yields)
    with pytest.raises(br.InputError, match="no indices in 2014"):
        selection_counts(ScreeningRegression(), x[:-1], yields)
