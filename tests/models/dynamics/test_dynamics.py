"""Dynamic series and loss costs: against arch, statsmodels, direct recursions and simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pymc_tools import log_densities
from scipy import special, stats

import bayesrisk as br
from bayesrisk.inference.fit import Fit
from bayesrisk.laws import LogNormal
from bayesrisk.models.dynamics.count_times_size import LossCostModel
from bayesrisk.models.dynamics.laws import CountTimesAverage, log_normal_mass, rounded_counts
from bayesrisk.models.dynamics.results import compare_forecasts, point_scores
from bayesrisk.models.kinds import kind_named

LYNX, TYPHOONS = br.load_dataset("lynx"), br.load_dataset("simulated_typhoon_losses")
PROCESSES = ["none", "ar", "arma", "lstar", "estar", "garch"]


def garch_series(length):
    series, residual, variance = np.zeros(length), 0.0, 1.0
    for t, noise in enumerate(np.random.default_rng(0).normal(size=length)):
        variance = 0.2 + 0.2 * residual**2 + 0.6 * variance
        residual = np.sqrt(variance) * noise
        series[t] = 1 + 0.5 * series[t - 1] + residual
    return series


def loss_cost_model(frame=TYPHOONS, **settings):
    return LossCostModel(frame.typhoons, frame.loss, frame.year, covariates=frame[["price"]], area=8e5, **settings)


def near_twin(model, draws=50):
    """A made-up posterior."""
    twin, rng = model.mle(), np.random.default_rng(0)
    values = {name: twin[name] * rng.uniform(0.97, 1, (2, draws)) for name in model.all_priors}
    return Fit(model, model.completed(model.labelled(values)))


def assert_recovers(fit, truth):
    assert not fit.diagnostics.problems
    for name, value in truth.items():
        assert abs(fit.twin[name] - value) < 3 * fit.twin.standard_errors[name], name
        assert abs(fit.values[name].mean() - value) < 3 * fit.values[name].std(), name


def test_ar_with_a_covariate_agrees_with_statsmodels():
    from statsmodels.tsa.ar_model import AutoReg

    logs, wave = np.log(LYNX.trappings.to_numpy()), 5 + np.cos(np.arange(114) / 3)
    model = br.DynamicsModel(LYNX.trappings, lags=2, covariates={"sea level": wave}, next_covariates={"sea level": 7})
    ours, theirs, names = (
        model.mle(),
        AutoReg(logs, 2, exog=wave).fit(),
        ["intercept", "ar1", "ar2", "sea_level_effect"],
    )
    assert_allclose([ours[name] for name in names], theirs.params, rtol=1e-6)
    assert_allclose([ours.standard_errors[name] for name in names], theirs.bse, rtol=1e-3)
    assert ours.log_likelihood == pytest.approx(theirs.llf - logs[2:].sum())
    assert ours.forecast().mu.item() == pytest.approx(theirs.forecast(1, exog=[[7]]).item())
    assert_allclose(ours.interval("ar1"), theirs.conf_int(0.1)[1], atol=0.002)


def test_arma_agrees_with_statsmodels_on_a_long_series():
    from scipy.signal import lfilter
    from statsmodels.tsa.arima.model import ARIMA

    series = lfilter([1, 0.5, 0.3], [1, -0.6], np.random.default_rng(0).normal(size=2000))
    ours, theirs = (
        br.DynamicsModel(series, process="arma", ma_lags=2, outcome="real").mle(),
        ARIMA(series, order=(1, 0, 2)).fit(),
    )
    # Theirs is the exact likelihood and ours conditions on the first value, so they differ by order 1 / n.
    assert_allclose([ours["ar1"], ours["ma1"], ours["ma2"], ours["sigma"] ** 2], theirs.params[1:], atol=0.005)
    assert ours.forecast().mu.item() == pytest.approx(theirs.forecast(1).item(), abs=0.01)


@pytest.mark.parametrize(("series", "lags"), [(garch_series(1000), 1), (np.log(LYNX.trappings.to_numpy()), 2)])
def test_ar_garch_agrees_with_arch(series, lags):
    from arch import arch_model

    theirs = arch_model(series, mean="AR", lags=lags, rescale=False).fit(disp="off", cov_type="classic", tol=1e-12)
    ours = br.DynamicsModel(series, process="garch", lags=lags, outcome="real").mle()
    names = ["intercept", *ours.model.equations.ar, "omega", "arch", "garch"]
    assert_allclose([ours[name] for name in names], theirs.params, rtol=1e-4)
    assert_allclose([ours.standard_errors[name] for name in names], theirs.std_err, rtol=0.01)
    assert ours.log_likelihood == pytest.approx(theirs.loglikelihood, abs=1e-6)
    ahead = theirs.forecast(horizon=4)
    assert ours.forecast().variance().item() == pytest.approx(ahead.variance.iloc[-1, 0], rel=1e-4)
    paths = ours.model.paths(ours.values, 4, size=200_000).reshape(-1, 4)
    assert_allclose([paths.mean(axis=0), paths.var(axis=0)], [ahead.mean.iloc[-1], ahead.variance.iloc[-1]], rtol=0.02)


def test_rescaling_a_garch_series_rescales_only_omega():
    plain, scaled = (br.DynamicsModel(garch_series(300) * k, process="garch", outcome="real").mle() for k in (1, 1000))
    for name, factor in {"omega": 1e6, "intercept": 1000, "ar1": 1, "arch": 1, "garch": 1}.items():
        assert scaled[name] == pytest.approx(plain[name] * factor, rel=1e-9)


@pytest.mark.slow
def test_garch_recovers_simulated_parameters():
    fit = br.DynamicsModel(garch_series(1500), process="garch", outcome="real").sample(chains=2)
    assert_recovers(fit, {"intercept": 1, "ar1": 0.5, "omega": 0.2, "arch": 0.2, "garch": 0.6})


@pytest.mark.parametrize(
    ("process", "speed", "transition"),
    [("lstar", 3.0, lambda d: special.expit(3 * d)), ("estar", 1.0, lambda d: 1 - np.exp(-(d**2)))],
)
@pytest.mark.slow
def test_star_recovers_simulated_parameters(process, speed, transition):
    series = np.random.default_rng(0).normal(0, 0.7, 1500)
    for t in range(2, 1500):
        weight = transition(series[t - 2] - 0.3)
        series[t] += 0.2 + 0.8 * series[t - 1] - 0.2 * series[t - 2] + weight * (-0.4 - 1.0 * series[t - 1])
    model = br.DynamicsModel(series, process=process, lags=2, delay=2, outcome="real", anchor=(0, 1))
    truth = {"level": 0.2, "ar1": 0.8, "ar2": -0.2, "level_change": -0.4, "ar1_change": -1.0, "ar2_change": 0}
    assert_recovers(model.sample(chains=2), truth | {"speed": speed, "location": 0.3, "sigma": 0.7})


@pytest.mark.filterwarnings("ignore::bayesrisk.ConvergenceWarning")  # the lynx's ESTAR posterior has two modes
@pytest.mark.parametrize(("process", "lags"), [("lstar", 2), ("estar", 2), ("garch", 1)])
@pytest.mark.slow
def test_lynx_samples_without_divergences(process, lags):
    fit = br.DynamicsModel(LYNX.trappings, LYNX.year, process=process, lags=lags, delay=2).sample()
    assert fit.diagnostics.divergences == 0
    assert process == "estar" or not fit.diagnostics.problems


@pytest.mark.parametrize("process", ["estar", "garch"])
@pytest.mark.slow
def test_storm_counts_sample_cleanly(external, process):
    for counts in (
        external("atlantic_hurricane_counts").hurricanes,
        external("west_pacific_typhoon_counts").tropical_storms,
    ):
        assert not br.DynamicsModel(counts, process=process, outcome="counts").sample().diagnostics.problems


@pytest.mark.slow
def test_posterior_ignores_unit_year_coding_and_row_order():
    shuffled = LYNX.sample(frac=1, random_state=0)
    plain = br.DynamicsModel(LYNX.trappings, LYNX.year, process="garch").sample()
    moved = br.DynamicsModel(shuffled.trappings * 1e6, shuffled.year - 1821, process="garch").sample()
    assert_allclose(moved.forecast().mean(), plain.forecast().mean() * 1e6, rtol=1e-7)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.floats(-8, 8), st.sampled_from(PROCESSES))
def test_twins_ignore_unit_year_coding_and_row_order(seed, digits, process):
    frame = TYPHOONS.sample(frac=1, random_state=seed)
    frame = frame.assign(loss=frame.loss * 10**digits, year=frame.year - 1971, price=frame.price * 100)
    plain, moved = (loss_cost_model(data, severity=process).mle() for data in (TYPHOONS, frame))
    assert moved["loss_cost"] == pytest.approx(plain["loss_cost"] * 10**digits, rel=1e-6)


@pytest.mark.parametrize(("frequency", "severity"), [("lstar", "arma"), ("garch", "estar")])
def test_the_graph_has_the_twins_likelihood(frequency, severity):
    model = loss_cost_model(frequency=frequency, severity={"process": severity, "ma_lags": 2, "delay": 2})
    values = model.draw_prior(np.random.default_rng(0), ())
    found = log_densities(model.build(), values)
    for name, expected in model.log_likelihood(values).items():
        assert_allclose(found[name], expected, rtol=1e-7)


def test_count_twin_recovers_a_rounded_autoregression():
    counts, rng = np.zeros(4000), np.random.default_rng(0)
    for t in range(1, 4000):
        counts[t] = np.floor(max(0.6 + 0.5 * np.sqrt(counts[t - 1] + 0.5) + rng.normal(0, 0.6), 0) ** 2)
    twin = br.DynamicsModel(counts, outcome="counts").mle()
    assert np.mean(counts == 0) > 0.2
    for name, value in {"intercept": 0.6, "ar1": 0.5, "sigma": 0.6}.items():
        assert abs(twin[name] - value) < 3 * twin.standard_errors[name]


@pytest.mark.parametrize("process", PROCESSES)
def test_paths_stay_admissible_and_start_from_the_priced_law(process):
    fit = near_twin(loss_cost_model(frequency=process, severity=process))
    frequency, severity = (
        part.paths(fit.model.values_of(role, fit.values), 30, size=50) for role, part in fit.model.parts.items()
    )
    assert (frequency >= 0).all() and (frequency % 1 == 0).all() and (severity > 0).all()
    first, law, levels = fit.model.paths(fit.values, 1, size=1000), fit.forecast().pooled(), [0.2, 0.5, 0.9, 0.99]
    assert_allclose([np.mean(first <= x) for x in law.quantile(levels)], np.maximum(levels, law.cdf(0)), atol=0.005)


@pytest.mark.parametrize("process", PROCESSES)
def test_a_simulated_history_has_the_noise_that_made_it(process):
    model = br.DynamicsModel(LYNX.trappings, process=process, lags=2, delay=3, ma_lags=2, covariates={"t": LYNX.year})
    values = {name: value.item() for name, value in model.mle().values.items()}
    residuals = model.with_history(values, np.random.default_rng(0)).residuals(values)
    settled = slice(40 if process == "garch" else 0, None)  # the first variance is estimated from each history
    assert_allclose(residuals[settled], np.random.default_rng(0).normal(size=len(residuals))[settled], atol=1e-4)


def test_a_simulated_loss_cost_history_keeps_the_meaning_of_its_parameters():
    model = loss_cost_model()
    values, rng = {name: value.item() for name, value in model.mle().values.items()}, np.random.default_rng(0)
    refits = [model.with_history(values, rng).mle() for _ in range(60)]
    for name in ("frequency_level", "severity_level"):
        assert np.mean([twin[name] for twin in refits]) == pytest.approx(values[name], abs=0.08)


def test_rounded_counts_and_their_far_tail():
    counts = np.arange(12)
    assert_allclose(rounded_counts(1.7, 0.6).cdf(counts), stats.norm.cdf(np.sqrt(counts + 1), 1.7, 0.6), atol=1e-9)
    assert rounded_counts(100.0, 5.0).mean() == pytest.approx(100**2 + 5**2 - 0.5, rel=1e-4)
    assert log_normal_mass(50, 60) == log_normal_mass(-60, -50) == pytest.approx(stats.norm.logsf(50))


@given(st.floats(0, 8), st.floats(0.1, 1.5), st.floats(0.05, 2), st.floats(0.01, 0.999))
def test_the_total_inverts_and_adds_up(mean, sd, sigma, level):
    law = CountTimesAverage(rounded_counts(mean, sd), LogNormal(3.0, sigma))
    at_risk = law.quantile(level)
    assert law.cdf(at_risk) == pytest.approx(max(level, law.cdf(0)), abs=1e-8)
    assert law.limited_moment(at_risk) + law.stop_loss(at_risk) == pytest.approx(law.mean(), rel=1e-8, abs=1e-12)


def test_loss_cost_prices_match_simulation():
    twin = loss_cost_model().mle()
    years = twin.model.paths(twin.values, 1, size=400_000)
    quote = br.price(twin, br.Cover("2e7 xs 1e7", name="xl"), levels=[0.9])
    assert quote.get("mean").reference == pytest.approx(twin["loss_cost"]) == pytest.approx(years.mean(), rel=0.01)
    assert quote.get("sd").reference == pytest.approx(years.std(), rel=0.03)
    assert quote.get("mean", cover="xl").reference == pytest.approx(np.clip(years - 1e7, 0, 2e7).mean(), rel=0.01)
    assert twin["loss_cost_per_area"] == pytest.approx(twin["next_count"] * twin["next_average_loss"] / 8e5)


def test_save_and_load_give_the_same_prices(tmp_path):
    cost = loss_cost_model(frequency={"process": "estar", "delay": 4}, next_covariates={"price": [1.0, 1.1]})
    for twin in (cost.mle(), cost.parts["frequency"].mle(), br.DynamicsModel(LYNX.trappings, process="arma").mle()):
        br.save(twin, tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(
            br.price(br.load(tmp_path / "fit.nc"), "9 xs 2").table, br.price(twin, "9 xs 2").table
        )


def test_point_scores():
    expected = {"mae": 4 / 3, "rmse": np.sqrt(2), "rtic": np.sqrt(6 / 20), "mape": 0.5}
    assert point_scores([0, 2, 4], [1, 3, 2]) == pytest.approx(expected)


def test_rolling_forecasts_use_only_the_past():
    counts = TYPHOONS.typhoons.to_numpy()
    table = compare_forecasts(br.DynamicsModel(counts, outcome="counts"), ["ar"], years=10).set_index("model")
    means, support = np.array([counts[:year].mean() for year in range(32, 42)]), np.arange(60)
    assert table.mae["poisson"] == pytest.approx(np.abs(means - counts[32:]).mean())
    exact = ((stats.poisson.cdf(support, means[:, None]) - (support >= counts[32:, None])) ** 2).sum(axis=1).mean()
    assert table.crps["poisson"] == pytest.approx(exact, rel=1e-3)


def test_dynamics_beat_the_baseline_on_the_lynx():
    model = br.DynamicsModel(LYNX.trappings, lags=2, delay=2)
    table = compare_forecasts(model, {"two lags": {"process": "ar"}, "smooth": {"process": "lstar"}}, years=20)
    assert (table.crps_gain[1:] > 2 * table.gain_error[1:]).all()


def test_shipped_model_file_and_its_report():
    result, kind = br.run("loss-dynamics", reference_only=True), kind_named("dynamics")
    assert result.exhibits[0].table.reference[3] == pytest.approx(result.quote.get("mean").reference / 820_000)
    assert all("not_run" not in check.table for check in kind.checks(result.fit))
    for fit in (near_twin(result.fit.model), result.fit.model.parts["severity"].mle()):
        assert all(figure.draw(Figure().subplots()).has_data() for figure in kind.figures(fit))


def test_model_files_of_one_series():
    def run(data, **model):
        data = {"dataset": "simulated_typhoon_losses", **data}
        return br.run({"data": data, "model": {"kind": "dynamics", **model}}, reference_only=True)

    counts = run({"counts": "typhoons"}, frequency={"process": "ar", "lags": 2})
    assert counts.quote.get("var", 0.99).reference % 1 == 0 and "ar2" in counts.fit.values
    with pytest.raises(br.InputError, match="Give the yearly counts too"):
        run({"loss": "loss"})
    with pytest.raises(br.InputError, match="Did you mean 'lags'"):
        run({"counts": "typhoons"}, frequency={"lag": 2})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"series": [3.0] * 20}, "constant at 3"),
        ({"series": [1, 2, 4]}, "at least 8 years"),
        ({"series": 2.0 ** np.arange(20)}, "exactly"),
        ({"series": [1.5, 2] * 10, "outcome": "counts"}, "not a whole number"),
        ({"times": [*range(19), 21]}, "no row for 19, 20"),
        ({"process": "star"}, "Did you mean"),
        ({"lags": 1.5}, "lags must be a whole number"),
        ({"covariates": {"price": np.ones(20)}}, "price is constant"),
        ({"covariates": {"price": [1, 2]}}, "list of 20"),
        ({"next_covariates": {"price": 1}}, "Unknown covariate"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.DynamicsModel(**{"series": LYNX.trappings[:20], **arguments})


def test_counts_and_losses_must_agree():
    with pytest.raises(br.InputError, match="event without a loss, in row 0"):
        loss_cost_model(TYPHOONS.assign(loss=TYPHOONS.loss.where(TYPHOONS.year > 1971, 0)))


def test_processes_compare_on_the_same_years():
    linear = br.DynamicsModel(LYNX.trappings, presample=2)
    assert br.compare({"one": linear.mle(), "two": replace(linear, lags=2).mle()}).aic.idxmin() == "two"
