import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk.charts import prices
from bayesrisk.charts.checks import plot_predictive_check
from bayesrisk.laws import GPD, Compound, Poisson
from bayesrisk.models.events import goodness, plots, threshold_plots, thresholds
from bayesrisk.validation import predictive, scores


def test_a_tail_only_model_says_what_is_outside_it():
    quote = br.claim_risk(GPD(0.5, 2, 10), levels=[0.9, 0.99], tail_share=0.05)
    assert quote.get("var", cover="claim").reference == pytest.approx(14.944, abs=1e-3)
    assert "90% claim quantile is outside this tail-only model" in quote.warnings[0]


def test_claim_risk_of_a_fit(danish_fit):
    quote = br.claim_risk(danish_fit, levels=[0.99], return_periods=[0.05, 100])
    tail = stats.genpareto(0.496988, 10, 6.97545)
    assert quote.get("var", cover="claim").reference == pytest.approx(tail.isf(0.01 * 2167 / 109), rel=1e-5)
    level = quote.get("return_level", 100, cover="claim")
    assert level.reference == pytest.approx(tail.isf(11 / 109 / 100), rel=1e-5)
    draws = danish_fit.values
    yearly = lambda x: np.mean(draws["rate"] * stats.genpareto.sf(x, draws["shape"], 10, draws["scale"])) - 0.01  # noqa: E731
    assert level.predictive == pytest.approx(optimize.brentq(yearly, 10, 1e5))
    assert any("0.05-year" in warning for warning in quote.warnings)


def test_mean_excess_is_straight_for_a_gpd():
    table = thresholds.mean_excess(stats.genpareto.rvs(0.2, 0, 2, 200_000, random_state=0), [0, 3, 8])
    np.testing.assert_allclose(table.mean_excess, (2 + 0.2 * table.threshold) / 0.8, rtol=0.03)
    assert (table.lower < table.mean_excess).all()


def test_parameters_are_stable_for_a_gpd():
    table = thresholds.threshold_stability(
        br.SeverityModel(stats.genpareto.rvs(0.2, 0, 2, 20_000, random_state=0)), [0, 2, 5]
    )
    assert (np.abs(table["shape"] - 0.2) < 4 * table.shape_error).all()
    np.testing.assert_allclose(table.modified_scale, 2, atol=0.4)


def test_price_by_threshold(danish_model):
    table = thresholds.price_by_threshold(danish_model, "50 xs 50", [10, 20], levels=[])
    rows = table[(table.cover != "gross") & (table.measure == "mean")]
    assert rows.exceedances.tolist() == [109, 36]
    assert rows.reference.iloc[0] == pytest.approx(17.0202, rel=1e-4)
    assert ((rows.lower < rows.reference) & (rows.reference < rows.upper)).all()


def test_kolmogorov_smirnov_matches_lilliefors():
    from statsmodels.stats.diagnostic import lilliefors

    sample = np.exp(np.random.default_rng(4).normal(size=150))
    result = goodness.kolmogorov_smirnov(br.SeverityModel(sample, family="lognormal"), replicates=299)
    peer = stats.kstest(np.log(sample), stats.norm(np.log(sample).mean(), np.log(sample).std()).cdf)
    assert (result.statistic, result.details["known_parameters_p_value"]) == pytest.approx(
        (peer.statistic, peer.pvalue)
    )
    assert result.p_value == pytest.approx(lilliefors(np.log(sample))[1], abs=0.1)
    assert goodness.kolmogorov_smirnov(br.SeverityModel(sample**2, family="gamma"), replicates=49).p_value == 0.02


def test_replicates_are_capped_as_the_data_were():
    rng = np.random.default_rng(0)
    full, cap = rng.lognormal(0, 1, 5000), rng.choice([2, 5, np.inf], 5000)
    model = br.SeverityModel(np.minimum(full, cap), family="lognormal", censored=full > cap)
    replica = model.with_history({"mu": 0, "sigma": 1}, rng)
    assert replica.censored.mean() == pytest.approx(model.censored.mean(), abs=0.02)
    assert set(replica.losses[replica.censored]) == {2, 5}


def test_independence_finds_that_busy_years_have_larger_losses():
    rng = np.random.default_rng(0)
    counts = 1 + rng.poisson(4, 80)
    years, noise = np.repeat(np.arange(80), counts), rng.lognormal(0, 0.3, counts.sum())
    tied, free = (
        goodness.independence(br.EventModel(x, years, severity="lognormal")) for x in (noise * counts[years], noise)
    )
    assert tied.statistic > 0.4 and tied.p_value < 0.001 < free.p_value


def test_jarque_bera():
    values = np.array([1.0, 2, 2, 3, 9])
    expected = 5 / 6 * (stats.skew(values) ** 2 + stats.kurtosis(values) ** 2 / 4)
    assert goodness.jarque_bera(values).statistic == pytest.approx(expected)


def test_predictive_checks_tell_a_good_fit_from_a_bad_one(danish, danish_fit):
    assert predictive.predictive_check(danish_fit).p_value.between(0.02, 0.98).all()
    thin = br.SeverityModel(danish.loss, family="weibull").mle()
    assert predictive.predictive_check(thin).set_index("statistic").p_value["largest"] == 0
    prior, posterior = (predictive.predictive_check(subject).iloc[-4] for subject in (danish_fit.model, danish_fit))
    assert prior.upper - prior.lower > 5 * (posterior.upper - posterior.lower)


def test_prior_sensitivity_matches_a_refit(danish):
    def priced(sigma):
        priors = {"shape": br.Prior("Normal", mu=0.1, sigma=sigma)}  # the only one that matters to a steady model
        fit = br.EventModel(
            danish.loss, danish.date, threshold=10, drift=False, small_losses=False, priors=priors
        ).sample(draws=2000)
        return fit, br.price(fit, levels=[0.995], premiums=[])

    fit, quote = priced(0.2)
    predicted = predictive.prior_sensitivity(fit, quote).set_index("measure").median_if_double["var"]
    assert predicted == pytest.approx(
        priced(0.2 / np.sqrt(2))[1].get("var").median / quote.get("var").median - 1, abs=0.025
    )
    assert predicted < -0.08


def test_crps_and_pit():
    samples = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    expected = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - 1 / np.sqrt(np.pi)
    assert scores.crps(samples, 0.7) == pytest.approx(expected, rel=1e-4)
    rng = np.random.default_rng(0)
    assert stats.kstest(scores.pit(rng.poisson(0.5, 5000), rng.poisson(0.5, 500), rng), "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    "plot",
    [
        plot
        for name, plot in (vars(plots) | vars(threshold_plots)).items()
        if name.startswith("plot_") and name not in ("plot_price_by_threshold", "plot_drift", "plot_bridge")
    ]
    + [plot_predictive_check, prices.plot_exceedance, prices.plot_chains],
)
def test_plots_draw_on_the_axes_given(plot, danish_fit):
    ax = Figure().subplots()
    assert plot(danish_fit, ax=ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()


def test_the_exceedance_curve_shows_the_quantiles():
    law = Compound(Poisson(3), GPD(0.2, 1))
    periods, curve = prices.plot_exceedance(law, Figure().subplots()).lines[0].get_data()
    assert pd.Series(np.asarray(curve), periods)[200] == pytest.approx(
        br.price(law).get("var", 0.995).reference, rel=1e-3
    )
