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


def test_the_marginal_likelihood_is_the_integral_over_trend_and_walk():
    counts, time, rng = np.array([8, 14, 9, 21, 17, 30]), np.arange(6) - 2.5, np.random.default_rng(0)
    found, effects = Marginal(counts, np.ones(6), np.column_stack([time, walk_basis(6)[:, :5]])).mode([2, 3, 1])
    walks = rng.normal(0, 0.03**0.5, (400_000, 6)).cumsum(axis=1)
    means = np.exp(effects[0] + rng.normal(0, 0.02**0.5, (400_000, 1)) * time + walks - walks.mean(axis=1)[:, None])
    logs = stats.nbinom.logpmf(counts, 100, 100 / (100 + means)).sum(axis=1)
    assert found == pytest.approx(special.logsumexp(logs) - np.log(len(logs)), abs=0.03)


def test_a_perfectly_steady_history_has_the_plain_twin():
    losses, years = np.tile([11.0, 13, 17, 25, 60], 8), np.repeat(YEARS[:8], 5)
    plain, drifting = (br.EventModel(losses, years, threshold=10, drift=drift).mle() for drift in (False, True))
    assert [drifting[name] for name in ("trend", "wander", "dispersion", "size_trend")] == [0, 0, 0, 0]
    assert br.price(drifting, "9 xs 20").table.reference.tolist() == pytest.approx(
        br.price(plain, "9 xs 20").table.reference.tolist()
    )


def test_the_twin_follows_a_trend_a_step_or_noise_as_the_counts_show():
    growing, stepped = counts_only(np.rint(100 * 1.08 ** np.arange(12))).mle(), counts_only([50] * 8 + [100] * 8).mle()
    assert growing["next_count"] == pytest.approx(100 * 1.08**12, rel=0.01) and growing["wander"] == 0
    assert stepped["next_count"] == pytest.approx(100, rel=0.1) and stepped["wander"] > 0.1
    noisy = counts_only([30, 70] * 8).mle()
    assert noisy["dispersion"] == pytest.approx((20**2 - 50) / 50**2, rel=0.1) and noisy["trend"] == 0


@pytest.mark.parametrize("growth", [0.012, 0.025])
def test_the_size_trend_is_least_squares_shrunk_by_its_own_error(growth):
    losses, years = history(size_growth=growth)
    line = stats.linregress(years, np.log(losses))
    z2 = (line.slope / line.stderr) ** 2 * len(years) / (len(years) - 2)
    beyond_chance = max(z2 - stats.chi2.isf(0.05, 1), 0)
    twin = br.EventModel(losses, years, severity="lognormal", drift=True).mle()
    assert (beyond_chance > 0) == (growth > 0.012)
    assert twin["size_trend"] == pytest.approx(line.slope * beyond_chance / (beyond_chance + 1), rel=1e-3)


def test_a_short_list_cannot_give_the_twin_a_steep_size_trend():
    losses, years = [12, 19, 14, 30, 22, 60, 45, 130], np.arange(2000, 2008)
    line = stats.linregress(years, np.log(losses))
    twin = br.EventModel(losses, years, severity="lognormal", drift=True).mle()
    assert twin["size_trend"] == pytest.approx(line.slope / (1 + 0.75 * (line.stderr / 0.03) ** 2), rel=1e-3)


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
    unexplained = br.EventModel(losses, years, threshold=15, drift=True).mle()
    assert unexplained["trend"] - twin["trend"] == pytest.approx(0.08, abs=0.015)


@pytest.mark.slow
def test_the_posterior_of_next_years_count_is_that_of_a_plain_random_walk(fit):
    """Weighted draws from the priors, with a cumulated walk in place of waves."""
    rng, size, counts = np.random.default_rng(0), 400_000, fit.model.observed()["counts"]
    walk = (rng.exponential(0.08, (size, 1)) * rng.normal(size=(size, 12))).cumsum(axis=1)
    logs = rng.laplace(0, 0.035, (size, 1)) * (np.arange(12) - 5) + walk - walk[:, :11].mean(axis=1)[:, None]
    rate, shape = rng.uniform(5, 16, (size, 1)), 1 / rng.gamma(0.5, 1 / 5.5, (size, 1)).clip(1e-9)
    means = rate * np.exp(logs)
    weights = stats.nbinom.logpmf(counts, shape, shape / (shape + means[:, :11])).sum(axis=1)
    weights = special.softmax(weights + stats.gamma.logpdf(rate[:, 0], 0.5, scale=2 * counts.mean()))
    for level in (0.05, 0.5, 0.95):
        expected = np.quantile(means[:, 11], level, weights=weights, method="inverted_cdf")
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
