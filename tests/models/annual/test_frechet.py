"""The record model and the Fréchet trend: against Pfeifer's data, SciPy, quadrature and simulation."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayesrisk as br
from bayesrisk.inference.fit import Fit
from bayesrisk.laws.frechet import Frechet
from bayesrisk.models.annual import results
from bayesrisk.models.kinds import kind_named

US, JAPAN = br.load_dataset("us_hurricanes"), br.load_dataset("japan_typhoons")


@pytest.fixture(scope="module")
def us_fit():
    return br.FrechetTrendModel(US.loss, US.year).sample()


def run_file(tmp_path, frame, data=(), **model):
    frame.to_csv(tmp_path / "losses.csv", index=False)
    data = {"file": str(tmp_path / "losses.csv"), "loss": "loss", **dict(data)}
    return br.run({"data": data, "model": {"kind": "annual", **model}}, reference_only=True)


@pytest.mark.parametrize("alpha", [0.2, 0.5, 0.9, 1.0, 1 + 1e-9, 2.0, 3.7, 40.0])
@pytest.mark.parametrize("order", [1, 2])
def test_layers_match_quadrature_even_where_the_mean_is_infinite(alpha, order):
    peer = stats.invweibull(alpha, scale=3.0)
    for lower, upper in ((1e-4, 0.5), (0.1, 3.1), (2.9, 50), (400, 9000)):
        exact = integrate.quad(
            lambda u: order * np.exp(order * u) * peer.sf(np.exp(u)), np.log(lower), np.log(upper), epsabs=0, limit=200
        )[0]
        assert Frechet(alpha, 3.0).survival_integral(lower, upper, order) == pytest.approx(exact, rel=1e-7, abs=0)


def test_the_law_matches_scipy_and_knows_its_infinite_moments():
    law, peer, x = Frechet(2.5, 3.0), stats.invweibull(2.5, scale=3.0), np.array([0.8, 3, 50, 1e6])
    assert_allclose([law.logpdf(x), law.sf(x)], [peer.logpdf(x), peer.sf(x)])
    assert_allclose(law.isf(peer.sf(x[1:])), x[1:])
    assert_allclose([law.mean(), law.variance()], peer.stats())
    assert law.logsf(3e200) == pytest.approx(-500 * np.log(10))
    assert Frechet([0.9, 1.0, 2.0], 1.0).mean().tolist() == [np.inf, np.inf, pytest.approx(np.sqrt(np.pi))]
    assert np.isinf(Frechet(2.0, 1.0).variance())


# Recomputed from Pfeifer's Tables 1 and 2; his Table 3 prints the estimates of gamma to two decimals.
@pytest.mark.parametrize(
    ("data", "times", "expected"),
    [
        (US, [1, 2, 17, 31, 35, 41, 44], [1.14990, 1.10036, 1.06194, 0.118285, -269.8131, 1.10722, 0.0942353]),
        (JAPAN, [1, 2, 3, 5, 6, 9, 14, 15], [1.80994, 1.29805, 0.90945, 0.0015926, -159.8778, 1.34267, 0.332207]),
        (US[:22], [1, 2, 17], [1.0, 1.12058, 1.05429, 0.130393, -114.3156, 1.11325, 0.114026]),
    ],
)
def test_twins_reproduce_pfeifers_estimates(data, times, expected):
    model = br.FrechetTrendModel(data.loss, data.year, rising_only=True)
    twin = model.mle()
    assert (model.records.record_times - data.year[0] + 1).tolist() == times
    papers_a = 1 / model.positive_law(twin.values, data.year[0]).scale.item()
    found = [twin["record_gamma"], twin["gamma"], twin["alpha"], papers_a, twin.log_likelihood]
    assert_allclose([*found, model.least_squares()["gamma"], twin["growth"]], expected, rtol=1e-5)


def test_standard_errors_and_profile_intervals():
    twin = br.FrechetTrendModel(US.loss, US.year).mle()
    assert_allclose([twin.standard_errors["gamma"], twin.standard_errors["alpha"]], [0.0183, 0.1264], atol=6e-5)
    assert_allclose(twin.interval("record_gamma", 0.95), [1.034, 1.348], atol=6e-4)
    for objective in twin.model.estimate().objectives:  # by finite differences, where the twin's are analytic
        numerical = objective.started_at({name: twin[name] for name in objective.free}).maximise().standard_errors
        assert numerical == pytest.approx({name: twin.standard_errors[name] for name in numerical}, rel=1e-3)
    for growth in twin.interval("growth"):
        detrended = np.log(US.loss) - np.log1p(growth) * np.arange(44)
        held = stats.gumbel_r.logpdf(detrended, *stats.gumbel_r.fit(detrended)).sum() - np.log(US.loss).sum()
        assert 2 * (twin.log_likelihood - held) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-4)


def test_record_count_law_matches_enumeration_and_simulation():
    counts = [len(br.RecordModel(order).record_times) for order in itertools.permutations(range(1, 7))]
    assert_allclose(br.RecordModel(np.arange(1, 7)).count_distribution(), np.bincount(counts) / 720)

    years = np.array([0, 1, 5, 6, 12])
    scores = np.log(0.8) * years + np.random.default_rng(0).gumbel(size=(200_000, 5))
    simulated = np.bincount((scores == np.maximum.accumulate(scores, axis=1)).sum(axis=1)) / 200_000
    assert_allclose(br.RecordModel([1, 3, 2, 5, 4], years).count_distribution(0.8), simulated, atol=0.004)


def test_exact_moments_and_test_of_no_trend():
    model = br.RecordModel(US.loss, US.year)
    assert model.chances(1.10035618).sum() == pytest.approx(6.81102917)
    assert model.no_trend_test().expected == pytest.approx(4.37272589)
    every_year = br.RecordModel([1, 2, 3, 4, 5]).no_trend_test()
    assert (every_year.p_rising, every_year.p_falling) == pytest.approx((1 / 120, 1.0))
    flat = np.log(np.where(model.indicators, 1 / np.arange(1, 45), 1 - 1 / np.arange(1, 45))).sum()
    assert model.no_trend_test().p_timing == pytest.approx(stats.chi2.sf(2 * (-17.247240 - flat), 1), rel=1e-4)


@pytest.mark.parametrize(
    ("losses", "rising_only", "gamma"),
    [([1, 2, 3, 4], False, np.inf), ([9, 2, 3, 4], False, 0), ([9, 2, 3, 4], True, 1)],
)
def test_boundary_estimates_say_so(losses, rising_only, gamma):
    twin = br.RecordModel(losses, rising_only=rising_only).mle()
    assert twin["record_gamma"] == gamma
    assert "without a standard error" in twin.warnings[0]


def test_a_tie_is_not_a_record_and_is_reported():
    twin = br.RecordModel([3, 5, 5, 4, 7], range(1, 6)).mle()
    assert twin.model.record_times.tolist() == [1, 2, 5]
    assert "loss of 3 equals the record" in twin.warnings[0]


def test_a_falling_trend_shows_unless_ruled_out():
    falling = US.loss.to_numpy()[::-1]
    assert br.FrechetTrendModel(falling).mle()["gamma"] == pytest.approx(1 / 1.10035618)
    held = br.FrechetTrendModel(falling, rising_only=True).mle()
    alpha, _, scale = stats.invweibull.fit(falling, floc=0)
    assert (held["gamma"], held["alpha"], held["scale"]) == pytest.approx((1, alpha, scale), rel=1e-4)


def test_missing_years_keep_their_place():
    rng, years = np.random.default_rng(0), np.arange(0, 3000, 3)
    twin = br.FrechetTrendModel(
        np.exp(0.02 * years + rng.gumbel(size=1000) / 2), years, missing_years="unobserved"
    ).mle()
    assert twin["trend"] == pytest.approx(0.02, abs=1e-4)
    assert twin["record_gamma"] == pytest.approx(np.exp(0.04), abs=0.012)


def test_zero_years_are_an_atom():
    losses = US.loss.where(US.year % 4 != 0, 0.0)
    twin = br.FrechetTrendModel(losses, US.year).mle()
    without = br.FrechetTrendModel(
        losses[losses > 0], US.year[losses > 0], next_year=1993, missing_years="unobserved"
    ).mle()
    assert (twin["zero_share"], twin["gamma"]) == pytest.approx((0.25, without["gamma"]))
    assert_allclose(twin.forecast().sf([0, 900]), 0.75 * without.forecast().sf([0, 900]))
    assert twin.log_likelihood == pytest.approx(without.log_likelihood + 11 * np.log(0.25) + 33 * np.log(0.75))


def test_an_index_takes_its_share_of_the_trend(tmp_path):
    frame = US.assign(cpi=1.04 ** np.arange(44))
    twin = run_file(tmp_path, frame, {"index": "cpi", "next_index": 1.04**44}, severity="frechet", trend=True).fit
    plain = br.FrechetTrendModel(US.loss, US.year).mle()
    assert 1 + twin["growth"] == pytest.approx((1 + plain["growth"]) / 1.04)
    assert twin.log_likelihood == pytest.approx(plain.log_likelihood)
    assert_allclose(twin.forecast().quantile(0.99), plain.forecast().quantile(0.99))
    later, plain_later = results.in_year(twin, 2000, index=1.04**51), results.in_year(plain, 2000)
    assert_allclose(later.forecast().quantile(0.99), plain_later.forecast().quantile(0.99))


@given(st.integers(0, 10**6), st.floats(-9, 9), st.integers(0, 3000))
def test_twins_ignore_unit_year_coding_and_row_order(seed, digits, origin):
    rng = np.random.default_rng(seed)
    years = np.sort(rng.choice(40, 20, replace=False))
    losses, order = np.exp(rng.normal(0, 0.3) * years + rng.gumbel(size=20) * rng.lognormal()), rng.permutation(20)
    plain = br.FrechetTrendModel(losses, years, missing_years="unobserved").mle()
    moved = br.FrechetTrendModel(losses[order] * 10**digits, years[order] + origin, missing_years="unobserved").mle()
    for name in ("alpha", "gamma", "record_gamma"):
        assert moved[name] == pytest.approx(plain[name], rel=1e-7)
    assert_allclose(moved.forecast().quantile(0.99), plain.forecast().quantile(0.99) * 10**digits, rtol=1e-6)


def test_posterior_ignores_unit_year_coding_and_row_order(us_fit):
    shuffled = US.sample(frac=1, random_state=0)
    moved = br.FrechetTrendModel(shuffled.loss * 1e6, shuffled.year - 1949).sample()
    assert_allclose(moved.values["gamma"], us_fit.values["gamma"], rtol=1e-8)
    assert_allclose(moved.values["scale"], us_fit.values["scale"] * 1e6, rtol=1e-8)


def test_us_posterior_and_its_infinite_mean(us_fit):
    assert not us_fit.diagnostics.problems
    assert_allclose(np.quantile(us_fit.values["gamma"], [0.05, 0.5, 0.95]), [1.068, 1.097, 1.128], atol=0.004)
    chances, quote = results.trend_probabilities(us_fit), br.price(us_fit, br.Cover("5000 xs 5000", name="xl"))
    assert chances["infinite_mean"] == pytest.approx(0.42, abs=0.05)
    assert chances["infinite_mean"] == quote.get("mean").share_infinite
    assert chances["rising"] > 0.999
    assert np.isinf(quote.get("mean").predictive)
    assert 0 < quote.get("premium", cover="xl").predictive < 5000
    assert any("too heavy for a finite mean" in warning for warning in br.price(us_fit).warnings)
    assert "infinite" not in [warning.code for warning in quote.warnings]  # the layer's figures are finite


def test_record_posterior_matches_quadrature(us_fit):
    grid = np.linspace(-0.5, 1, 3001)
    log_density = us_fit.model.records.log_likelihood({"record_trend": grid})["records"].sum(-1) - 2 * grid**2
    exact = np.interp([0.05, 0.5, 0.95], np.cumsum(special.softmax(log_density)), grid)
    assert_allclose(np.quantile(us_fit.values["record_trend"], [0.05, 0.5, 0.95]), exact, atol=0.01)


@pytest.mark.parametrize("log_gamma", [-20.0, -0.3, 0.0, 0.4, 20.0])
def test_record_graph_matches_numpy_across_gaps(log_gamma):
    from pytensor.compile import Mode

    kept = US[US.year % 5 != 1]
    model = br.RecordModel(kept.loss.where(kept.year != 1960, 0), kept.year)
    built = model.build()
    found = built.compile_logp(built.observed_RVs, mode=Mode("py", "stabilize"))({"record_trend": log_gamma})
    assert found == pytest.approx(model.log_likelihood({"record_trend": log_gamma})["records"].sum())


def test_outlook_matches_simulated_futures(us_fit):
    futures = us_fit.model.law(us_fit.values, np.arange(1993, 2053)).sample(np.random.default_rng(0), (10,))
    futures = futures.reshape(-1, 60)
    broken = futures > 15500
    expected = [broken[:, 9].mean(), broken[:, :10].any(axis=1).mean()]
    assert_allclose(results.record_chances(us_fit, [2002]).predictive, expected, atol=0.007)
    waits = np.where(broken.any(axis=1), broken.argmax(axis=1) + 1, 99)
    assert_allclose(results.waiting_time(us_fit, 15500).predictive, np.quantile(waits, [0.5, 0.9]), atol=1)
    quantile = results.loss_quantiles(us_fit, 2002, [0.9]).predictive[0]
    assert np.mean(futures[:, 9] <= quantile) == pytest.approx(0.9, abs=0.005)
    assert br.price(results.in_year(us_fit, 2002), levels=[0.9]).get("var").predictive == pytest.approx(quantile)


def test_as_if_history_has_no_trend_left():
    restated = results.as_if(br.FrechetTrendModel(US.loss, US.year).mle()).reference
    assert restated.iloc[-1] == pytest.approx(15500 * 1.0942353)
    assert br.FrechetTrendModel(restated).mle()["growth"] == pytest.approx(0, abs=1e-9)


def test_under_a_falling_trend_a_large_loss_may_never_come():
    twin = br.FrechetTrendModel(US.loss.to_numpy()[::-1]).mle()
    assert np.isinf(results.waiting_time(twin, 15500).reference).all()


def test_save_and_load_give_the_same_prices(us_fit, tmp_path):
    deflated = br.FrechetTrendModel([0, 3, 2, 9, 7], index=[1, 2, 2, 3, 4], waiting_for=[5], next_year=9).mle()
    for fit in (us_fit, deflated):
        br.save(fit, tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(
            br.price(br.load(tmp_path / "fit.nc"), "9 xs 5").table, br.price(fit, "9 xs 5").table
        )


def test_hold_out_sees_only_the_past():
    earlier, seen = br.FrechetTrendModel(US.loss, US.year, index=np.arange(1, 45)).hold_out(1971)
    assert (earlier.times[-1], earlier.priced_year, earlier.next_index, seen[None].item()) == (1970, 1971, 23, 31.6)


@pytest.mark.parametrize("settings", [{}, {"trend": False}, {"rising_only": True, "zeros": True}])
def test_report_of_twins_and_posteriors(us_fit, settings):
    twin = br.FrechetTrendModel(US.loss, US.year, **settings).mle()
    for fit in (twin,) if settings else (twin, us_fit):
        assert all("not_run" not in check.table for check in kind_named("annual").checks(fit))
        for figure in kind_named("annual").figures(fit):
            assert figure.draw(Figure().subplots()).has_data()


def test_reference_only_gives_all_four_parameters_without_pymc():
    code = (
        "import sys; from bayesrisk.cli import main; sys.argv[1:] = 'run us-hurricanes --json "
        "--reference-only'.split()\n"
        "try: main()\nfinally: assert 'pymc' not in sys.modules and 'pytensor' not in sys.modules"
    )
    output = json.loads(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)
    found = {row["name"]: row["reference"] for row in output["parameters"]}
    assert_allclose(
        [found[n] for n in ("alpha", "gamma", "growth", "record_gamma")], [1.0619, 1.1004, 0.0942, 1.1499], atol=1e-4
    )


def test_model_files(tmp_path):
    assert np.isinf(br.run("japan-typhoons", reference_only=True).quote.get("mean").reference)
    assert run_file(tmp_path, US).fit["mu"] == pytest.approx(np.log(US.loss).mean())
    assert "gamma" not in run_file(tmp_path, US, severity="frechet").fit.values
    for settings, message in (
        ({"rising_only": True}, "Only severity"),
        ({"severity": "frechet", "drift": True}, "Set trend = true"),
        ({"severity": "frechet", "threshold": 3.0}, "takes no threshold"),
        ({"severity": "Fréchet"}, "Did you mean 'frechet'"),
    ):
        with pytest.raises(br.InputError, match=message):
            run_file(tmp_path, US, **settings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"losses": [1, 0, 0, 2]}, "at least 3 years"),
        ({"losses": [1, 2, 4, 8]}, "exact rate"),
        ({"losses": [1, 0, 4, 3], "zeros": False}, "zero in row 2"),
        ({"times": [1, 2, 2, 3]}, "same year"),
        ({"times": [1, 2, 3, 20240101]}, "limit is 10,000"),
        ({"index": [1, 0, 1, 1]}, "not positive in row 2"),
        ({"next_index": 2}, "needs the index"),
        ({"next_year": 2}, "from 4 to"),
        ({"trend": False, "rising_only": True}, "has none"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.FrechetTrendModel(**{"losses": [1, 5, 4, 3], **arguments})


def test_probabilities_need_a_posterior(us_fit):
    with pytest.raises(br.InputError, match="need a posterior"):
        results.trend_probabilities(us_fit.twin)
    records = us_fit.model.records
    made_up = Fit(records, records.labelled({"record_trend": np.array([[-1.0, 1, 2, 3]])}))
    assert results.trend_probabilities(made_up) == {"rising_by_records": 0.75}


def test_an_index_labelled_with_other_years_goes_by_position():
    lagged = pd.Series(1.04 ** np.arange(len(US)), US.year.to_numpy() - 1)
    labelled, plain = (br.FrechetTrendModel(US.loss, US.year, index=one).mle() for one in (lagged, lagged.to_numpy()))
    assert labelled.log_likelihood == plain.log_likelihood


@pytest.mark.parametrize("outlier", [-25, 25])
def test_the_twin_of_a_long_record_with_one_far_outlier_solves_its_likelihood_equations(outlier):
    logs = 1e-3 * np.random.default_rng(0).normal(size=9000)
    logs[100] += outlier
    values = br.FrechetTrendModel(np.exp(logs), trend=False).estimate().values
    z = values["alpha"] * (logs - np.log(values["scale"]))
    assert np.mean(np.exp(-z)) == pytest.approx(1)
    assert np.mean(z * (1 - np.exp(-z))) == pytest.approx(1)
