"""The drift model against regressions, brute-force integration and symmetries. Most data are simulated."""

import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayesrisk as br
from bayesrisk.inference.time_effects import walk_basis
from bayesrisk.laws.derived import Stretched

YEARS = np.arange(2000, 2020)


def history(count_growth=0.0, size_growth=0.0, rate=15, seed=0):
    rng = np.random.default_rng(seed)
    years = np.repeat(YEARS, rng.poisson(rate * np.exp(count_growth * (YEARS - YEARS.mean()))))
    return rng.lognormal(3 + size_growth * (years - YEARS.mean()), 0.5), years


def counts_only(counts, **settings):
    return br.EventModel(counts=counts, times=YEARS[: len(counts)], severity=br.laws.GPD(0, 1), drift=True, **settings)


@pytest.fixture(scope="module")
def fit(danish):
    return br.EventModel(danish.loss, danish.date, threshold=10, drift=True).sample()


@given(st.integers(2, 70))
def test_the_waves_add_up_to_a_centred_random_walk(span):
    steps, centre = np.minimum.outer(np.arange(span), np.arange(span)), np.eye(span) - 1 / span
    np.testing.assert_allclose(walk_basis(span) @ walk_basis(span).T, centre @ steps @ centre, atol=1e-9)


@given(st.floats(0.2, 5), st.floats(0, 30), st.floats(0.1, 40), st.sampled_from([1, 2]))
def test_a_stretched_law_is_the_law_of_the_stretched_loss(factor, lower, width, order):
    law, exact = Stretched(br.laws.GPD(0.3, 2, 5), factor, 5), stats.genpareto(0.3, 5, 2 * factor)
    kink = [5] if lower < 5 < lower + width else None
    expected = integrate.quad(lambda x: order * x ** (order - 1) * exact.sf(x), lower, lower + width, points=kink)[0]
    assert law.survival_integral(lower, lower + width, order) == pytest.approx(expected, rel=1e-7)
    assert [law.logpdf(5 + width), law.isf(0.01)] == pytest.approx([exact.logpdf(5 + width), exact.isf(0.01)])


def weighted_prior_draws(counts, ahead=1, trend=None, size=400_000):
    """The posterior as weighted draws from the priors, with a cumulated walk in place of waves."""
    rng, past, middle = np.random.default_rng(0), len(counts), (len(counts) - 1) / 2
    wander, dispersion = rng.gamma(0.5, 1 / 3, (size, 1)), rng.gamma(0.5, 1 / 2, (size, 1)).clip(1e-9)
    trend = (trend or stats.laplace(0.01, 0.03)).rvs((size, 1), random_state=rng)
    walk = (wander * rng.normal(size=(size, past))).cumsum(axis=1)
    walk -= walk.mean(axis=1, keepdims=True)
    rate = np.mean(counts) * np.exp(rng.uniform(-2, 2, (size, 1)))
    means = rate * np.exp(trend * (np.arange(past) - middle) + walk)
    logs = stats.nbinom.logpmf(counts, 1 / dispersion, 1 / (1 + dispersion * means)).sum(axis=1, keepdims=True)
    logs += stats.gamma.logpdf(rate, 0.5, scale=2 * np.mean(counts)) + np.log(rate)
    to_come = np.minimum(wander * np.sqrt(ahead), 1) * rng.normal(size=(size, 1))
    drawn = {"trend": trend, "wander": wander, "dispersion": dispersion}
    drawn["next_count"] = means[:, -1:] * np.exp(trend * ahead + to_come)
    return {name: values.ravel() for name, values in drawn.items()}, special.softmax(logs.ravel())


@pytest.mark.parametrize(
    ("counts", "ahead"),
    [
        ([8, 14, 9, 21, 17, 30], 1),
        ([5] * 8, 1),
        ([0, 1, 0, 0, 3, 1, 0, 2], 1),
        ([9, 1, 14, 2, 0, 7], 1),
        ([4, 6, 5], 8),
        ([6, 5, 2, 1, 0, 0, 0], 1),
    ],
)
def test_the_twins_counts_are_the_posteriors_means(counts, ahead):
    twin = counts_only(counts, next_year=1999 + len(counts) + ahead).mle()
    drawn, weights = weighted_prior_draws(counts, ahead)
    for name in ("wander", "dispersion", "next_count"):
        assert twin[name] == pytest.approx(weights @ drawn[name], rel=0.1)
    assert twin["trend"] == pytest.approx(weights @ drawn["trend"], abs=0.002)


def test_the_twin_follows_the_users_own_prior():
    counts = [8, 14, 9, 21, 17, 30]
    twin = counts_only(counts, priors={"trend": br.Prior("Uniform", lower=-0.1, upper=0.02)}).mle()
    drawn, weights = weighted_prior_draws(counts, trend=stats.uniform(-0.1, 0.12))
    assert twin["trend"] == pytest.approx(weights @ drawn["trend"], abs=0.003)
    assert twin["next_count"] == pytest.approx(weights @ drawn["next_count"], rel=0.05)


@pytest.mark.parametrize("group", [None, np.arange(18) % 2])
def test_the_twin_follows_a_firm_prior_on_the_rate(group):
    losses, years = history()[0][:18], np.repeat(YEARS[:3], [4, 9, 5])
    name = "rate" if group is None else "collective_rate"
    priors = {name: br.Prior("Gamma", alpha=4000, beta=400)}
    assert br.EventModel(losses, years, group=group, priors=priors).mle()[name] == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize("name", ["wander", "dispersion", "trend", "size_trend", "rate"])
@pytest.mark.parametrize("family", ["Gamma", "InverseGamma"])
def test_the_vaguest_priors_leave_a_long_steady_historys_twin_near_its_data(name, family):
    twin = br.EventModel(*history(), threshold=10, priors={name: br.Prior(family, alpha=1e-3, beta=1e-3)}).mle()
    assert twin["next_count"] == pytest.approx(twin.model.observed()["counts"].mean(), rel=0.15)


def test_a_one_sided_prior_on_the_size_trend_gives_way_to_a_steady_list():
    twin = br.EventModel(*history(), priors={"size_trend": br.Prior("Uniform", lower=0, upper=0.3)}, threshold=10).mle()
    assert 0 < twin["size_trend"] < 0.02


@pytest.mark.slow
def test_large_calm_counts_are_sampled_at_the_first_attempt():
    histories = (np.random.default_rng(seed).poisson(1000, 20) for seed in range(10))
    assert sum(counts_only(counts).sample(seed=seed).diagnostics.retried for seed, counts in enumerate(histories)) <= 1


def test_priors_that_allow_no_change_give_the_steady_twin():
    losses, years = history(count_growth=0.03, size_growth=0.02)
    still = dict.fromkeys(("trend", "size_trend"), br.Prior("Normal", mu=0, sigma=1e-7))
    still |= dict.fromkeys(("wander", "dispersion"), br.Prior("HalfNormal", sigma=1e-7))
    held = br.EventModel(losses, years, severity="gamma", priors=still)
    plain = br.EventModel(losses, years, severity="gamma", drift=False)
    found, wanted = (br.price(model.mle(), "9 xs 30").table.reference.tolist() for model in (held, plain))
    assert found == pytest.approx(wanted, rel=1e-3)


def test_the_twin_follows_a_trend_a_step_or_noise_as_the_counts_show():
    growing = counts_only(np.rint(1000 * 1.08 ** np.arange(12))).mle()
    assert growing["next_count"] == pytest.approx(1000 * 1.08**12, rel=0.01) and growing["wander"] < 0.01
    stepped = counts_only([50] * 8 + [100] * 8).mle()
    assert stepped["next_count"] == pytest.approx(100, rel=0.1) and stepped["wander"] > 0.1
    noisy = counts_only([30, 70] * 10).mle()
    assert noisy["dispersion"] > 0.14 and noisy["wander"] < 0.06  # by its moments, the dispersion is 0.14


def test_the_steps_still_to_come_have_a_limit_in_both_forms():
    model = counts_only([4, 6, 5], next_year=2052, priors={"wander": br.Prior("Uniform", lower=0.5, upper=0.6)})
    for values in (model.draw_prior(np.random.default_rng(0), (4000,)), model.sample().values):
        assert np.std(values["wander"] * np.sqrt(50) * values["step"]) == pytest.approx(1, rel=0.06)


@pytest.mark.parametrize("growth", [0.012, 0.025, 0.1])
def test_a_size_trend_beyond_chance_nears_its_posterior_mean(growth):
    losses, years = history(size_growth=growth)
    line = stats.linregress(years, np.log(losses))
    error = line.stderr * np.sqrt((len(years) - 2) / len(years))
    beyond_chance = max((line.slope / error) ** 2 - stats.chi2.isf(0.05, 1), 0)
    shown = line.slope * beyond_chance / (beyond_chance + 1)
    trends = np.linspace(-0.2, 0.2, 40_001)
    mean = special.softmax(stats.laplace.logpdf(trends, 0, 0.025) + stats.norm.logpdf(trends, shown, error)) @ trends
    twin = br.EventModel(losses, years, severity="lognormal", drift=True).mle()
    assert (beyond_chance > 0) == (growth > 0.012)
    assert twin["size_trend"] == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize("severity", ["gamma", "weibull", "loglogistic", "normal", "gev", "erlang_mixture", "spliced"])
def test_every_family_prices_growing_losses_at_next_years_level(severity):
    losses, years = history(size_growth=0.05)
    law = br.EventModel(losses, years, severity=severity, drift=True).mle().forecast().severity
    assert law.quantile(0.75).item() == pytest.approx(np.exp(3 + 0.05 * 10.5 + 0.5 * 0.6745), rel=0.15)


def test_growth_is_found_through_truncation_and_censoring():
    losses, years = history(size_growth=0.05, rate=150)
    kept = losses > 15
    recorded = {"losses": np.minimum(losses, 40)[kept], "censored": losses[kept] > 40, "truncation": 15}
    twin = br.EventModel(**recorded, times=years[kept], severity="lognormal", drift=True).mle()
    assert twin["size_trend"] == pytest.approx(0.05, abs=0.008) and twin["mu"] == pytest.approx(3, abs=0.08)
    due = 150 * stats.norm.sf(np.log(15), 3 + 0.05 * 10.5, 0.5)
    assert twin["next_count"] == pytest.approx(due, rel=0.12)


def test_exposure_explains_growth_and_units_and_the_origin_of_time_do_not_matter():
    losses, years = history(count_growth=0.08, size_growth=0.03)
    exposure = np.exp(0.08 * (YEARS - YEARS.mean()))
    twin = br.EventModel(losses, years, threshold=15, drift=True, exposure=exposure, next_exposure=4).mle()
    other = br.EventModel(
        1e6 * losses[::-1], years[::-1] - 1500, threshold=15e6, drift=True, exposure=50 * exposure, next_exposure=200
    ).mle()
    assert other.forecast().mean() == pytest.approx(1e6 * twin.forecast().mean(), rel=1e-4)
    any_trend = {"threshold": 15, "priors": {"trend": br.Prior("Normal", mu=0, sigma=1)}}
    explained, unexplained = (
        br.EventModel(losses, years, exposure=each, **any_trend).mle() for each in (exposure, None)
    )
    assert unexplained["trend"] - explained["trend"] == pytest.approx(0.08, abs=1e-3)


@pytest.mark.slow
def test_the_posterior_of_next_years_count_is_that_of_a_plain_random_walk(fit):
    drawn, weights = weighted_prior_draws(fit.model.observed()["counts"], size=1_500_000)
    for level in (0.05, 0.5, 0.95):
        expected = np.quantile(drawn["next_count"], level, weights=weights, method="inverted_cdf")
        error = az.mcse(fit["next_count"].values, method="quantile", prob=level)
        assert abs(np.quantile(fit["next_count"], level) - expected) < 4 * error
    assert not fit.diagnostics.problems and not fit.diagnostics.retried


@pytest.mark.slow
def test_a_later_year_is_less_certain(fit, danish):
    later = br.EventModel(danish.loss, danish.date, threshold=10, drift=True, next_year=1999)
    near, far = (np.log(model.frequency_model.law(fit.values).mean()) for model in (fit.model, later))
    spread = fit["wander"] * 2 * fit["step"] + 8 * fit["trend"]  # the walk's SD is three times that of one year
    np.testing.assert_allclose(far - near, spread, atol=1e-9)


def test_a_simulated_history_has_the_drift_that_was_asked_for():
    losses, years = history(rate=200)
    model = br.EventModel(losses, years, threshold=10, drift=True, unobserved=[1999], period=(1998, 2019))
    values = model.mle()._point | {"trend": 0.04, "size_trend": -0.03, "dispersion": 0.0, "wave": np.zeros(32)}
    again = model.with_history(values, np.random.default_rng(1)).mle()
    assert [again["trend"], again["size_trend"]] == pytest.approx([0.04, -0.03], abs=0.008)


@pytest.mark.slow
def test_a_backtest_forecasts_growth_better_with_drift():
    losses, years = history(count_growth=0.1)
    early = years < 2014
    scores = [
        br.backtest(
            br.EventModel(losses[early], years[early], threshold=15, drift=drift), years=[2012, 2013], workers=1
        )
        .summary()
        .crps["whole", "bayesian"]
        for drift in (False, True)
    ]
    assert scores[1] < 0.7 * scores[0]


@pytest.mark.slow
def test_the_level_is_plotted_with_its_band_and_its_forecast(fit, danish_fit):
    ax = br.plots.plot_drift(fit)
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert lines["Observed"][:-1, 1].tolist() == fit.model.observed()["counts"].tolist()
    assert lines["Forecast"][0] == pytest.approx([1991, float(fit["next_count"].mean())])
    with pytest.raises(br.InputError, match="no drift"):
        br.plots.plot_drift(danish_fit)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"frequency": "binomial", "trials": 99}, "binomial frequency has none"),
        ({"period": (1700, 2019)}, "spans 320 years"),
        ({"next_year": 2010}, "next_year must be from 2020"),
        ({"times": [2000] * 3, "losses": [11, 12, 20]}, "at least two years"),
    ],
)
def test_bad_settings_are_named(settings, message):
    losses, years = history()
    with pytest.raises(br.InputError, match=message):
        br.EventModel(**{"losses": losses, "times": years, "threshold": 10, "drift": True} | settings)


def test_drift_takes_in_a_trend_and_the_negative_binomial_and_survives_no_losses():
    alone, together = counts_only([3, 9, 4, 12]), counts_only([3, 9, 4, 12], trend=True, frequency="negative_binomial")
    assert together.mle()["next_count"] == alone.mle()["next_count"]
    assert counts_only([0, 0, 0]).mle().forecast().mean() == 0


@pytest.mark.slow
@pytest.mark.parametrize("severity", ["gpd", "lognormal"])
@pytest.mark.slow
def test_drift_calibrates(severity):
    losses, years = history(rate=4)
    priors = {"rate": br.Prior("Gamma", alpha=10, beta=2)}
    model = br.EventModel(losses[years < 2012], years[years < 2012], severity=severity, drift=True, priors=priors)
    found = br.calibrate(model, simulations=40, draws=400, workers=1)
    assert found.passed and {"trend", "wander", "size_trend", "layer premium"} <= set(found.summary().index)
