"""Tests of trend, independence and linearity: against statsmodels, direct formulas and simulation."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa import stattools
from statsmodels.tsa.ar_model import ar_select_order

import bayesrisk as br
from bayesrisk.timeseries.dependence import dependence_tests
from bayesrisk.timeseries.linearity import choose_lags, linearity_tests
from bayesrisk.timeseries.unit_roots import detrend, size_and_power, trend_tests

LYNX = np.log(br.load_dataset("lynx").trappings.to_numpy())


@pytest.mark.parametrize("radius", [1.0, 1.5])
def test_bds_agrees_with_statsmodels(radius):
    for series in (LYNX, np.random.default_rng(0).poisson(3.3, 36)):
        table = dependence_tests(series, dimensions=[2, 3, 4, 5], radius=radius, permutations=19).query("test == 'BDS'")
        assert_allclose([table.statistic, table.textbook_p_value], stattools.bds(series, 5, distance=radius), rtol=1e-8)


def test_dimensions_and_hurst_follow_their_definitions():
    x, size = LYNX[:40], 40
    found = dependence_tests(x, dimensions=[3], permutations=19).set_index("test").statistic

    def integral(m):
        pairs = [(s, t) for s in range(size - m + 1) for t in range(s)]
        return np.mean([np.abs(x[s : s + m] - x[t : t + m]).max() < x.std(ddof=1) for s, t in pairs])

    assert found["SCD"] == pytest.approx(np.log(integral(3)) / (3 * np.log(integral(1))))
    assert found["CD"] == pytest.approx(np.log(integral(3)) / np.log(x.std(ddof=1) / np.ptp(x)))
    windows = np.arange(3, size + 1)
    rescaled = [np.ptp(np.cumsum(x[:i] - x[:i].mean())) / x[:i].std() for i in windows]
    assert found["Hurst"] == pytest.approx(np.polyfit(np.log(windows), np.log(rescaled), 1)[0])


@pytest.mark.slow
def test_permutation_tests_hold_their_level_where_the_textbook_does_not():
    rng = np.random.default_rng(0)
    tables = [dependence_tests(rng.poisson(3.3, 36), permutations=99, seed=seed) for seed in range(1500)]
    rejected = np.mean([table.p_value <= 0.05 for table in tables], axis=0)
    assert ((rejected >= 0.03) & (rejected <= 0.07)).all(), rejected
    assert np.mean([table.textbook_p_value[0] < 0.05 for table in tables]) > 0.25


def test_permutation_tests_find_chaos_and_persistence():
    chaos = [0.3]
    for _ in range(99):
        chaos.append(4 * chaos[-1] * (1 - chaos[-1]))
    assert dependence_tests(chaos, radius=0.5).query("test != 'Hurst'").p_value.max() < 0.01
    assert dependence_tests(np.random.default_rng(0).normal(size=200).cumsum()).p_value.iloc[-1] < 0.01


@given(st.integers(0, 10**6), st.floats(-8, 8))
def test_tests_ignore_unit_year_coding_and_row_order(seed, digits):
    rng = np.random.default_rng(seed)
    series, order = rng.poisson(4, 40), rng.permutation(40)
    for test in (lambda *data: dependence_tests(*data, permutations=19), linearity_tests, choose_lags):
        plain, moved = test(series), test(series[order] * 10**digits, 1980 + order)
        assert_allclose(*(table.select_dtypes("float") for table in (moved, plain)), rtol=1e-6, atol=1e-8)


def test_lag_choice_agrees_with_statsmodels():
    table = choose_lags(LYNX, most=12)
    for criterion in ("aic", "bic"):
        assert table[criterion].idxmin() == max(ar_select_order(LYNX, 12, ic=criterion).ar_lags)


def test_linearity_sequence_agrees_with_nested_regressions():
    lags = np.column_stack([LYNX[1:-1], LYNX[:-2]])
    designs = [sm.add_constant(np.hstack([lags * lags[:, 1:] ** k for k in range(degree + 1)])) for degree in range(4)]
    fits = [sm.OLS(LYNX[2:], design).fit() for design in designs]
    expected = [fits[wide].compare_f_test(fits[narrow])[1] for wide, narrow in ((3, 0), (3, 2), (2, 1), (1, 0))]
    row = linearity_tests(LYNX, lags=2, delays=[2]).loc[0]
    assert_allclose(row[["p_value", "p_cubic", "p_square", "p_linear"]].astype(float), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("form", "transition"), [("lstar", lambda z: 1 / (1 + np.exp(-4 * z))), ("estar", lambda z: 1 - np.exp(-(z**2)))]
)
def test_linearity_sequence_finds_the_form_and_the_delay(form, transition):
    series = np.random.default_rng(0).normal(size=1000)
    for t in range(3, 1000):
        series[t] += (0.7 - 1.2 * transition(series[t - 3])) * series[t - 1]
    assert linearity_tests(series).loc[0, ["form", "delay"]].tolist() == [form, 3]


def test_linearity_sequence_rarely_rejects_a_linear_series():
    rng = np.random.default_rng(0)
    assert 0.02 < np.mean([linearity_tests(rng.normal(size=60)).form[0] != "ar" for _ in range(600)]) < 0.07


@pytest.mark.filterwarnings("ignore:The test statistic is outside", "ignore::FutureWarning")
def test_trend_tests_agree_with_statsmodels():
    table = trend_tests(LYNX * 1e6, lags=2).table.set_index("test")
    assert table.statistic["ADF"] == pytest.approx(stattools.adfuller(LYNX, 2, "ct", autolag=None)[0])
    assert table.statistic["KPSS"] == pytest.approx(stattools.kpss(LYNX, "ct", nlags=2)[0])


def test_the_verdict_says_when_the_tests_disagree():
    noise = np.random.default_rng(0).normal(size=400)
    assert "point to a unit root" in trend_tests(noise.cumsum()).verdict
    assert trend_tests(LYNX).agree
    noisy_walk = trend_tests(noise + 0.1 * np.random.default_rng(1).normal(size=400).cumsum(), lags=1)
    assert not noisy_walk.agree
    assert noisy_walk.verdict.startswith("The tests disagree") and noisy_walk.verdict.endswith("unit root: KPSS.")


def test_power_grows_with_the_length():
    short, long = (size_and_power(n, lags=0, simulations=100).set_index("test") for n in (25, 250))
    assert short.power["ADF"] < 0.25 < 0.9 < long.power["ADF"]
    assert long["size"]["ADF"] < 0.12 < long["size"]["KPSS"]  # without lags KPSS takes persistence for a unit root


def test_detrending():
    years, wiggle = np.array([2000, 2001, 2009, 2010]), np.array([1.0, -1, -1, 1])
    assert_allclose(detrend((5 + 3 * years + wiggle)[::-1], years[::-1]), wiggle, atol=1e-9)
    with pytest.raises(br.InputError, match="no row for 2002"):
        detrend(wiggle, years, method="difference")


@pytest.mark.parametrize("test", [trend_tests, dependence_tests, choose_lags, linearity_tests])
@pytest.mark.parametrize(
    ("series", "times", "message"),
    [
        ([2.0] * 30, None, "constant"),
        ([1, 2, 4], None, "at least"),
        ([*LYNX[:29], np.nan], None, "row 30"),
        (LYNX[:30], [*range(29), 31], "no row for 29, 30"),
    ],
)
def test_bad_series_are_named(test, series, times, message):
    with pytest.raises(br.InputError, match=message):
        test(series, times)


def test_exact_series_and_oversized_jobs_are_refused():
    for job in (
        lambda: trend_tests(np.arange(30)),
        lambda: choose_lags(np.arange(30)),
        lambda: dependence_tests(np.sin(np.arange(5000))),
        lambda: dependence_tests(LYNX, radius=10),
        lambda: size_and_power(36, simulations=10**7),
    ):
        with pytest.raises(br.InputError):
            job()
