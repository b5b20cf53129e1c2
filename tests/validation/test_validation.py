from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesrisk as br
from bayesrisk.charts.checks import plot_backtest, plot_pit, plot_ranks
from bayesrisk.validation import ranks


@pytest.fixture(scope="module")
def model(danish):
    priors = {"rate": br.Prior("Gamma", alpha=9, beta=3)}
    return br.EventModel(danish.loss, danish.date, threshold=20, drift=False, priors=priors)


def test_the_uniformity_test_and_its_band_hold_their_level():
    samples = np.random.default_rng(1).random((1500, 60))
    lower, upper = ranks.simultaneous_band(60, 0.9)
    curves = np.array([ranks.counts_below(sample) / 60 for sample in samples])
    assert ((curves >= lower) & (curves <= upper)).all(axis=1).mean() == pytest.approx(0.9, abs=0.03)
    assert np.mean([ranks.uniformity_p_value(sample) < 0.1 for sample in samples[:500]]) == pytest.approx(
        0.1, abs=0.045
    )
    assert ranks.uniformity_p_value(samples[0] ** 3) < 0.001


def test_ranks_are_uniform_despite_ties_and_infinities():
    rng = np.random.default_rng(0)
    values = rng.choice([0, 1, np.inf], (1000, 20))
    assert stats.kstest([ranks.fractional_rank(row[1:], row[0], rng) for row in values], "uniform").pvalue > 0.001


@pytest.mark.slow
def test_the_right_model_passes_calibration(model):
    result = br.calibrate(model, simulations=60, draws=400, workers=1)
    assert result.passed
    assert result.summary().index.tolist() == ["rate", "shape", "scale", "mean", "layer premium", "VaR"]
    assert result.breaches.predictive.mean() < result.breaches.plug_in.mean()
    assert len(plot_ranks(result, Figure().subplots()).lines) == 6


@pytest.mark.slow
def test_a_model_that_ignores_overdispersion_fails_calibration(model):
    clustered = replace(
        model,
        frequency="negative_binomial",
        priors={**model.priors, "dispersion": br.Prior("Gamma", alpha=50, beta=10)},
    )
    result = br.calibrate(model, truth=clustered, simulations=40, draws=400, workers=1)
    assert not result.passed
    assert result.summary().coverage["mean"] < 0.75


def test_a_backtest_sees_only_earlier_years(danish, danish_model):
    result = br.backtest(danish_model, years=[1985, 1990], cover="50 xs 50", workers=1)
    row = result.forecasts.query("year == 1985 and method == 'plug-in'").iloc[0]
    assert row.observed == pytest.approx((danish.loss[danish.date.dt.year == 1985].clip(50, 100) - 50).sum())
    past = danish[danish.date < "1985"]
    twin = br.EventModel(past.loss, past.date, threshold=10, drift=False).mle()
    assert row["var"] == pytest.approx(
        br.price(twin, "50 xs 50", levels=[0.95]).get("var", cover="50 xs 50").reference, rel=0.05
    )

    inflated = replace(danish_model, losses=np.where(danish.date >= "1990", 20 * danish.loss, danish.loss))
    shocked = br.backtest(inflated, years=[1985, 1990], cover="50 xs 50", workers=1)
    assert shocked.forecasts["var"].equals(result.forecasts["var"])
    assert shocked.summary().breaches.tolist() == [1, 1]
    assert shocked.summary().breach_p_value.tolist() == pytest.approx([1 - 0.95**2] * 2)
    assert (shocked.summary().crps > 10 * result.summary().crps).all()
    assert plot_backtest(result, Figure().subplots()).has_data() and plot_pit(result, Figure().subplots()).has_data()


def test_years_that_cannot_be_forecast_are_reported():
    model = br.EventModel([11, 12, 15, 19, 30, 14], [2000, 2001, 2001, 2001, 2002, 2003], threshold=10)
    result = br.backtest(model, years=[2001, 2003], workers=1)
    assert "1 losses are above" in result.skipped[2001] and set(result.forecasts.year) == {2003}
    with pytest.raises(br.InputError, match="runs from 2000 to 2003"):
        br.backtest(model, years=[2010])
