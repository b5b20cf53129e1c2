"""The joint model, normality tests, and the decisions that follow from a price."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesrisk as br
from bayesrisk.charts.treaties import plot_profit, plot_relative_load
from bayesrisk.laws import GPD, Compound, Discrete, Gamma, Normal, Poisson
from bayesrisk.models.joint.results import normality

DATA = br.load_dataset("crop_auxiliary")
TABLE = DATA[["loss", "liability", "gdp"]].to_numpy()
NO_INTEREST = {"log_return": 0, "volatility": 0, "risk_free": 0}


@pytest.mark.parametrize("family", ["normal", "lognormal"])
def test_the_twin_has_the_sample_moments(family):
    fit = br.JointModel(DATA.loss, DATA[["liability", "gdp"]], family=family).mle()
    table = np.log(TABLE) if family == "lognormal" else TABLE
    np.testing.assert_allclose(fit.forecast().covariance[0, 0], np.cov(table.T, ddof=0))
    height = stats.multivariate_normal(table.mean(axis=0), np.cov(table.T, ddof=0)).logpdf(table).sum()
    assert fit.log_likelihood == pytest.approx(height - (table.sum() if family == "lognormal" else 0))
    half = table[:, 0].std() * np.sqrt(np.expm1(stats.chi2.ppf(0.9, 1) / 11))
    assert fit.interval("mu") == pytest.approx((fit["mu"] - half, fit["mu"] + half))


@pytest.mark.slow
def test_the_posterior_matches_importance_sampling_and_widens_the_weighted_premium(tmp_path):
    result = br.run("weighted-premium")
    fit = result.fit
    prior = fit.model.draw_prior(np.random.default_rng(0), (200_000,))
    # Under LKJ(1) in three dimensions, each correlation has variance 1/4.
    np.testing.assert_allclose(fit.model.derived(prior)["correlation"].var(axis=0), 0.25, rtol=0.02)

    # Propose from a widened normal around the draws, in unconstrained terms; weight by SciPy's own densities.
    names = list(fit.model.all_priors)
    drawn = np.column_stack(
        [
            *(np.log(fit.values[n]).ravel() if "sigma" in n else fit.values[n].ravel() for n in names),
            np.arctanh(fit.values["correlation"]).reshape(-1, 3),
        ]
    )
    proposal = stats.multivariate_t(drawn.mean(axis=0), np.cov(drawn.T), df=5, seed=0)
    points = proposal.rvs(60_000)
    mu, sigma, r = points[:, 0:6:2], np.exp(points[:, 1:6:2]), np.tanh(points[:, 6:])
    matrix = np.ones((len(points), 3, 3))
    matrix[:, [1, 2, 2], [0, 0, 1]] = matrix[:, [0, 0, 1], [1, 2, 2]] = r
    determinant, scores = np.linalg.det(matrix), (TABLE - mu[:, None]) / sigma[:, None]
    height = -0.5 * np.einsum("nti,nij,ntj->n", scores, np.linalg.inv(matrix), scores) - 5.5 * np.log(
        np.abs(determinant)
    )
    height += np.sum(
        stats.norm.logpdf(mu, TABLE.mean(axis=0), 2.5 * TABLE.std(axis=0))
        + stats.norm.logpdf(sigma, 0, 2 * TABLE.std(axis=0)),
        axis=1,
    )
    height += np.sum(np.log1p(-(r**2)) - 10 * np.log(sigma), axis=1) - proposal.logpdf(points)
    weights = np.exp(np.where(determinant > 0, height - height[determinant > 0].max(), -np.inf))
    np.testing.assert_allclose(
        fit.values["correlation"].mean(axis=(0, 1)), np.average(r, axis=0, weights=weights), atol=0.025
    )

    assert not fit.diagnostics.problems
    weighted, plain = (result.quote.draws["premium"].sel(cover="top").isel(principle=i) for i in (5, 0))
    assert 0.02 < (weighted < plain / 1.0722).mean() < 0.4  # eleven years leave even the loading's sign in doubt
    br.save(fit, tmp_path / "fit.nc")
    assert br.run("weighted-premium", fit=br.load(tmp_path / "fit.nc")).results.equals(result.results)


def test_normality_statistics_match_peers():
    from sklearn.datasets import load_iris
    from statsmodels.stats.diagnostic import lilliefors, normal_ad

    setosa = load_iris().data[:50]
    table = normality(setosa, replicates=999).set_index(["test", "variable"])
    # Korkmaz, Goksuluk and Zararsiz (2014), the R package MVN.
    for test, expected in {
        "Mardia skewness": (25.664, 0.1772),
        "Mardia kurtosis": (1.295, 0.1953),
        "Henze-Zirkler": (0.9488, 0.04995),
    }.items():
        assert tuple(table.loc[test, "all"][["statistic", "large_sample_p_value"]]) == pytest.approx(expected, rel=1e-3)
    for test, peer in (("Anderson-Darling", normal_ad), ("Kolmogorov-Smirnov (Lilliefors)", lilliefors)):
        statistic, p_value = peer(setosa[:, 0])
        assert table.loc[test, "0"].statistic == pytest.approx(statistic)
        assert table.loc[test, "0"].p_value == pytest.approx(p_value, abs=0.05)
    fitted = stats.norm(setosa[:, 0].mean(), setosa[:, 0].std(ddof=1)).cdf
    assert table.loc["Cramér-von Mises", "0"].statistic == pytest.approx(
        stats.cramervonmises(setosa[:, 0], fitted).statistic
    )
    assert table.loc["Royston", "all"].p_value < 1e-4  # petal width is far from normal


def test_joint_tests_hold_their_size_on_eleven_years():
    rng = np.random.default_rng(0)
    samples = rng.multivariate_normal(np.zeros(3), np.corrcoef(TABLE.T), (300, 11))
    p_values = np.array([normality(sample, replicates=39, seed=i).p_value[-4:] for i, sample in enumerate(samples)])
    assert (np.abs((p_values <= 0.1).mean(axis=0) - 0.1) < 3.5 * np.sqrt(0.09 / 300)).all()


def test_variance_split():
    split = br.price(Compound(Poisson([2, 4]), Gamma(2, 1))).variance_split().iloc[0]
    assert [split.process, split.parameter, split.parameter_share] == pytest.approx([18, 4, 4 / 22])


def test_relative_load_is_flat_for_esscher_and_rises_for_a_distortion():
    table = br.relative_load(GPD(0, [1, 2, 3]), [0, 1, 3], 1e-4, [br.Esscher(0.2), br.ProportionalHazard(2)])
    loads = table.pivot(index="attachment", columns="principle", values="median")
    np.testing.assert_allclose(loads.esscher, 1, rtol=1e-3)
    np.testing.assert_allclose(loads.proportional_hazard, np.exp(loads.index / 4), rtol=1e-3)
    assert len(plot_relative_load(table, Figure().subplots()).lines) == 2


def test_each_path_keeps_its_parameters():
    profit = br.simulate_profit(Normal([90, 110], 1), "unlimited xs 0", 100, capital=50, **NO_INTEREST)
    row = profit.table.loc["predictive"]
    assert [row.sd, row.ruin_probability] == pytest.approx([np.sqrt(100**2 + 10), 0.5], rel=1e-3)
    assert row["var"] == pytest.approx(stats.norm.ppf(0.1, -100, np.sqrt(10)), abs=0.1)
    assert plot_profit(profit, Figure().subplots()).has_data()


def test_profit_earns_returns_and_reinstatement_premiums():
    grown = br.simulate_profit(Discrete([4]), "10 xs 0", 5).table.iloc[0]
    assert grown["mean"] == pytest.approx(np.exp(0.07 * np.arange(10)).sum() / 1.009**10, rel=5e-3)
    cover = br.Cover("10 xs 10", reinstatements=[1.0])
    fair = br.simulate_profit(
        Compound(Poisson(1), Discrete([30])), cover, br.ExpectedValue(0), **NO_INTEREST
    ).table.iloc[0]
    assert fair.premium == pytest.approx(5.4920, abs=1e-4)
    assert abs(fair["mean"]) < 4 * fair.sd / np.sqrt(100_000)


def test_profit_has_no_mean_where_the_loss_has_none():
    row = br.simulate_profit(GPD(1.1, 1), "unlimited xs 0", 5, paths=1000).table.iloc[0]
    assert (row["mean"], row.es, row.sd, np.isfinite(row["var"])) == (-np.inf, -np.inf, np.inf, True)
