"""The joint model's default law suits a positive loss, with or without loss-free years."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayesrisk as br
from bayesrisk.laws import JointNormal
from bayesrisk.laws.joint import JointWithZeros

MILD = stats.lognorm(0.4, scale=np.exp(4))


def record(law, years=30, zeros=0, **settings):
    """Evenly spread losses in a random order, beside a variable of either sign."""
    rng = np.random.default_rng(0)
    losses = rng.permutation(np.r_[law.ppf((np.arange(years) + 0.5) / years), np.zeros(zeros)])
    return br.JointModel(losses, {"soi": rng.normal(size=len(losses))}, **settings)


def cost(model, lower, upper):
    return model.mle().forecast().survival_integral(lower, upper).item()


def failed(model):
    return {check.code: check for check in model.mle().checks if not check.passed}


@pytest.mark.parametrize(
    ("law", "zeros"), [(MILD, 0), (MILD, 6), (stats.lognorm(1.2, scale=1e6), 0), (stats.gamma(1, scale=50), 0)]
)
def test_the_default_prices_a_high_layer_on_skewed_losses(law, zeros):
    lower, upper = law.isf([0.025, 0.0005])
    true = integrate.quad(law.sf, lower, upper)[0] * 30 / (30 + zeros)
    assert cost(record(law, zeros=zeros), lower, upper) == pytest.approx(true, rel=0.25)
    assert not failed(record(law, zeros=zeros))


def test_a_named_family_is_kept():
    normal = record(MILD, zeros=3, family="normal")
    assert (normal.mle()["mu"], normal.mle()["sigma"]) == pytest.approx((normal.losses.mean(), normal.losses.std()))
    data = br.load_dataset("crop_auxiliary")
    named = br.JointModel(data.loss, data[["liability", "gdp"]], family={"gdp": "lognormal"})
    assert named.families == ("lognormal", "normal", "lognormal")
    assert named.mle()["auxiliary_2_mu"] == pytest.approx(np.log(data.gdp).mean())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "lognormal"}, r'soi is not positive.*loss = "lognormal"'),
        ({"family": {"soil": "normal"}}, "Did you mean 'soi'"),
        ({"family": {"soi": "cube_root"}}, "family of soi"),
        ({"priors": {"mu": br.Prior("Normal", mu=60, sigma=10)}}, "on the scale of the loss's family"),
        ({"losses": np.r_[-1, 1:30]}, "loss is negative in row 1"),
        ({"losses": np.r_[1, 2, 3, np.zeros(27)]}, "need 4 years with a loss; got 3"),
        ({"losses": np.zeros(30)}, "got 0"),
        ({"losses": np.ones(30)}, "constant"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(br.InputError, match=message):
        replace(record(MILD), **settings)


@pytest.mark.parametrize(
    ("code", "law", "family"),
    [("skewed_residuals", stats.lognorm(0.7), "normal"), ("excess_spread", stats.gamma(0.7), "lognormal")],
)
def test_a_wrong_family_fails_a_check_whose_advice_mends_the_price(code, law, family):
    model = record(law, years=60, family={"loss": family})
    check = failed(model)[code]
    assert f'loss = "{check.remedy["family"]["loss"]}"' in check.message
    mended, ends = replace(model, **check.remedy), law.isf([0.05, 0.001])
    true = integrate.quad(law.sf, *ends)[0]
    assert not 0.5 < cost(model, *ends) / true < 2
    assert cost(mended, *ends) == pytest.approx(true, rel=0.25) and not failed(mended)


def test_wilder_later_years_fail_the_check_until_only_they_are_fitted():
    calm, wild = record(stats.lognorm(0.1), 40), record(stats.lognorm(0.6), 20)
    whole = br.JointModel(np.r_[calm.losses, wild.losses], {"soi": np.cos(np.arange(60))})
    assert "last 20 years" in failed(whole)["spread"].message
    true = integrate.quad(stats.lognorm(0.6).sf, 2, 5)[0]
    assert cost(whole, 2, 5) < 0.2 * true and cost(wild, 2, 5) == pytest.approx(true, rel=0.2)
    assert "spread" not in failed(wild)


@pytest.mark.parametrize("family", ["lognormal", "cube_root"])
@pytest.mark.parametrize("zero_share", [0.0, 0.3])
def test_weighted_premiums_of_mixed_families_agree_with_simulation(family, zero_share):
    rng, size, mu, shifts = np.random.default_rng(0), 400_000, [1.5, 3.0, 0.2], [-1.0, -0.3]
    covariance = np.array([[0.16, 0.24, -0.06], [0.24, 1.0, 0.03], [-0.06, 0.03, 0.09]])
    law = JointNormal(mu, covariance, ("a", "b"), families=(family, "normal", "lognormal"))
    law = JointWithZeros(law, zero_share, shifts) if zero_share else law
    is_zero = rng.random(size) < zero_share
    normal, a, log_b = (rng.multivariate_normal(mu, covariance, size) + np.outer(is_zero, [0, *shifts])).T
    loss = ~is_zero * (np.exp(normal) if family == "lognormal" else np.maximum(normal, 0) ** 3)
    weights = [
        (br.Weighted("linear", {"a": 1.0, "b": 0.5}, intercept=1.0), 1 + a + 0.5 * np.exp(log_b)),
        (br.Weighted("exponential", {"a": 0.4}), np.exp(0.4 * a)),
        (br.Weighted("power", {"b": 2.0}), np.exp(2 * log_b)),
        (br.Weighted("quantile", {"a": 3.2}), a > 3.2),
        (br.Weighted("quantile", {"b": 1.1}), np.exp(log_b) > 1.1),
    ]
    table = br.price(law, br.Cover("4 xs 4", name="xl"), premiums=[principle for principle, _ in weights]).table
    for cover, paid in (("gross", loss), ("xl", np.clip(loss - 4, 0, 4))):
        found = table[(table.cover == cover) & (table.measure == "premium")].reference
        assert found.tolist() == pytest.approx([np.average(paid, weights=weight) for _, weight in weights], rel=0.015)


def test_the_twin_with_zeros_is_the_maximum_of_a_likelihood_written_out():
    data = br.load_dataset("crop_auxiliary")
    losses, gdp = (data.loss - 80).clip(lower=0).to_numpy(), data.gdp.to_numpy() / 1000
    paid = losses > 0

    def log_likelihood(point):
        share, mu, sigma, gdp_mu, gdp_sigma, shift, r = point
        law = stats.multivariate_normal(
            [mu, gdp_mu], np.outer([sigma, gdp_sigma], [sigma, gdp_sigma]) * [[1, r], [r, 1]]
        )
        logs = np.log(losses[paid])
        with_loss = np.log(1 - share) + law.logpdf(np.c_[logs, gdp[paid]]) - logs
        return with_loss.sum() + (np.log(share) + stats.norm.logpdf(gdp[~paid], gdp_mu + shift, gdp_sigma)).sum()

    twin = br.JointModel(losses, {"gdp": gdp}, family={"loss": "lognormal"}).mle()
    names = ["zero_share", "mu", "sigma", "auxiliary_1_mu", "auxiliary_1_sigma", "auxiliary_1_shift", "correlation"]
    point = np.array([np.ravel(twin[name])[0] for name in names])
    assert twin.log_likelihood == pytest.approx(log_likelihood(point))
    assert optimize.approx_fprime(point, log_likelihood) == pytest.approx(0, abs=1e-4)
