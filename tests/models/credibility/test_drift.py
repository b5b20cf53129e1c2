"""The parts of a drifting credibility model, each against plain algebra or simulation."""

from dataclasses import replace

import numpy as np
import pytest
from panels import EFFECT, model_of, rows
from scipy import integrate, sparse, stats

import bayesrisk as br
from bayesrisk.inference.time_effects import PERSISTENCE, Waves
from bayesrisk.laws.ratios import Lowered, RootMixture, RootNormal
from bayesrisk.models.credibility.centres import centre_of
from bayesrisk.models.credibility.latent import Estimated, Layout, Tiers
from bayesrisk.models.credibility.noise import NoiseSds, normal_rows
from bayesrisk.models.credibility.portfolio import NextYearRoots, simulate_book

LIKELIHOODS = ["normal", "poisson", "negative_binomial", "gamma", "loss_cost"]


def kalman(periods, ahead, series, level_variance, drift, noise):
    """The forecast of a constant plus a drift, seen through noise of these variances; and its variance."""
    usual = drift**2 / (1 - PERSISTENCE**2)
    state, covariance = np.zeros(2), np.diag([level_variance, usual])
    for gap, value, variance in zip(np.diff([*periods, ahead]), series, noise, strict=True):
        gain = covariance.sum(axis=1) / (covariance.sum() + variance)
        state, covariance = state + gain * (value - state.sum()), covariance - np.outer(gain, covariance.sum(axis=0))
        kept = np.array([1, PERSISTENCE**gap])
        state, covariance = kept * state, np.outer(kept, kept) * covariance + np.diag(usual * (1 - kept**2))
    return state.sum(), covariance.sum()


def test_waves_give_the_kalman_forecast():
    periods, series = np.array([1990, 1991, 1994, 1995, 1996, 1999]), np.random.default_rng(0).normal(size=6)
    waves = Waves.of(periods, 2001)
    centre, sd = waves.next_effect(series @ waves.basis, np.array(0.3), np.array(0.5))
    assert (centre + series.mean(), sd**2) == pytest.approx(kalman(periods, 2001, series, 1e8, 0.3, [0.25] * 6))


def test_the_books_weights_are_the_kalman_filters():
    twin = model_of(rows("normal", shock=0.3), "normal", drift=True).mle()
    panel = twin.model.panel
    noise = twin["shock_sd"] ** 2 + twin["within_sd"] ** 2 / panel.by_period(panel.weight)
    expected = [kalman(panel.periods, 2012, one, 1e6, twin["drift_sd"], noise)[0] for one in np.eye(12)]
    weights = br.explore.year_weights(twin)
    assert weights.query("of == 'book'").reference.tolist() == pytest.approx(expected, abs=1e-5)
    assert weights.groupby("of")[["classical", "reference"]].sum().to_numpy() == pytest.approx(1)


def test_eliminating_tiers_solves_the_whole_system():
    rng = np.random.default_rng(0)
    group, region = rng.integers(6, size=40), np.array([0, 0, 1, 1, 2, 2, 2])  # the last group has no rows
    regional, common = rng.normal(size=(40, 2)), rng.normal(size=(40, 3))
    seen = Estimated(rng.normal(size=40), rng.uniform(0.1, 2, 40))
    priors, means = Tiers(np.array([0.7]), np.array([0.5, 0.1]), np.array([3, 0.2, 1.0])), np.array([1, 0, -1.0])
    members = np.eye(7)[group]
    effects, fitted = Layout(sparse.csr_array(members), group, region, regional).solve(common, seen, priors, means)

    design = np.c_[members, (np.eye(3)[region[group], :, None] * regional[:, None]).reshape(40, 6), common]
    variances = np.r_[[0.7] * 7, np.tile(priors.regional, 3), priors.common]
    covariance = np.linalg.inv(design.T / seen.variance @ design + np.diag(1 / variances))
    solution = covariance @ (design.T @ (seen.mean / seen.variance) + np.r_[np.zeros(13), means] / variances)
    assert np.concatenate([tier.mean.ravel() for tier in effects]) == pytest.approx(solution)
    assert np.concatenate([tier.variance.ravel() for tier in effects]) == pytest.approx(np.diag(covariance))
    assert fitted.mean == pytest.approx(design @ solution)
    assert fitted.variance == pytest.approx(np.diag(design @ covariance @ design.T))


@pytest.mark.parametrize("centre", [-1.0, 0.3, 4.0])
def test_a_zero_moves_its_mean_as_the_censoring_does(centre):
    grid = np.linspace(-8, 8, 20_001)
    exact = stats.norm.pdf(grid, centre, 0.8) * stats.norm.cdf(-grid / 0.5)
    mean = np.average(grid, weights=exact)
    sd = np.array([0.5])
    row = normal_rows(np.zeros(1), Estimated(np.array([centre]), np.array([0.64])), NoiseSds(sd, sd, np.zeros(1)))
    variance = 1 / (1 / 0.64 + 1 / row.variance)
    assert variance * (centre / 0.64 + row.mean / row.variance) == pytest.approx(mean)
    assert variance == pytest.approx(np.average((grid - mean) ** 2, weights=exact))


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("minimum", [0.0, -0.3])
def test_the_law_of_a_ratio_is_that_of_its_simulation(power, minimum):
    law = Lowered(RootMixture(0.6, 0.2, 0.7, 0.03, power), minimum)

    def survival(x):
        root = max(x - minimum, 0) ** (1 / power)
        return 1.0 if x < minimum else stats.norm.sf(root, 0.6, [0.2, 0.7]) @ [0.97, 0.03]

    levels = np.array([0.02, 0.5, 0.9, 0.995, 1 - 1e-9])
    assert list(map(survival, law.quantile(levels))) == pytest.approx(1 - levels, rel=1e-6)
    for order in (1, 2):
        area = integrate.quad(lambda x, k=order: k * x ** (k - 1) * survival(x), -0.5, 2, points=[minimum])[0]
        assert law.survival_integral(-0.5, 2, order) == pytest.approx(area, rel=1e-6)
    drawn = law.sample(np.random.default_rng(0), (400_000,))
    assert law.mean() == pytest.approx(drawn.mean(), abs=0.003)
    assert law.variance() == pytest.approx(drawn.var(), rel=0.05)
    two = Lowered(RootMixture([0.6, 0.9], 0.2, 0.7, 0.03, power), minimum)
    assert two.sf(two.pooled().quantile(0.99)).mean() == pytest.approx(0.01)


def test_a_root_normal_takes_the_moments_asked_for():
    law = RootNormal.with_moments(np.array([0.1, 700.0]), np.array([0.02, 900.0]), 3)
    assert (law.mean(), law.variance()) == (pytest.approx([0.1, 700]), pytest.approx([0.02, 900], rel=1e-3))


@pytest.mark.parametrize(("count", "power", "cap"), [(120, 3, np.inf), (120, 1, np.inf), (6, 3, np.inf), (6, 3, 0.4)])
@pytest.mark.parametrize("nested", [False, True])
def test_book_matches_plain_simulation(nested, count, power, cap):
    rng, years = np.random.default_rng(0), 12_000_000 // count  # 120 is past the groups that are simulated one by one
    parent = np.arange(count) % 4 if nested else None
    common = np.array([0.02, 0.05, 0.08, 0.06])[parent] if nested else rng.uniform(0, 0.1, count)
    centre, noise, weights = rng.uniform(0.3, 0.6, count), rng.uniform(0.05, 0.15, count), rng.dirichlet([3] * count)
    sds = NoiseSds(noise, 3 * noise, np.array([0.01]))
    roots = NextYearRoots.of(np.tile(centre, (1000, 1)), common, np.array([0.06]), sds)
    found = br.laws.Discrete(*simulate_book(roots, power, np.full(count, cap), weights, parent)).pooled()
    own = np.where(rng.random((years, count)) < 0.01, 3, 1) * noise * rng.normal(size=(years, count))
    local = 0.06 * (rng.normal(size=(years, 4))[:, parent] if nested else rng.normal(size=(years, count)))
    plain = np.clip(np.maximum(centre + common * rng.normal(size=(years, 1)) + local + own, 0) ** power, 0, cap)
    levels = [0.05, 0.5, 0.95, 0.995]
    assert found.quantile(levels) == pytest.approx(np.quantile(plain @ weights, levels), rel=0.015)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("nested", [False, True])
def test_the_twin_recovers_the_model_that_made_the_data(likelihood, nested):
    data = rows(likelihood, groups=120, years=14, effect=EFFECT)
    settings = {"drift": True, "covariates": data[["irrigated"]], "parent": data.group % 30 if nested else None}
    model = model_of(data, likelihood, **settings, **({"power": 3} if likelihood == "loss_cost" else {}))
    form, rng = model.form, np.random.default_rng(1)
    truth = {name: np.array(prior.median()) for name, prior in model.all_priors.items()}
    truth[f"{form.prefix}effect"] = np.array([0.3 * form.unit])
    truth[f"{form.prefix}between_sd"] = np.array(0.4 * form.unit)
    local = form.years.names["local_drift_sd"]
    truth[local] = np.array(0.5 * form.unit)  # half as much cannot be told from the groups' loadings
    twins = [model.with_history(truth | model.draw_effects(truth, rng), rng).mle() for _ in range(3)]
    assert "irregular_estimate" not in [warning.code for twin in twins for warning in twin.warnings]
    for name in (local, f"{form.prefix}between_sd", f"{form.prefix}effect"):
        assert np.mean([twin[name] for twin in twins]) == pytest.approx(truth[name], rel=0.3), name


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("over_time", [{}, {"shock": False}, {"shock": False, "parent": np.repeat(range(4), 60)}])
def test_drift_combines_with_rates_gaps_and_new_groups(likelihood, over_time):
    data = rows(likelihood, shock=0.2)
    data.loc[::7, ["exposure", "loss"]] = 0
    data.loc[data.group == 19, ["exposure", "loss"]] = 0
    premium = data.exposure * (1 + data.group % 3 / 4)
    twin = model_of(data, likelihood, drift=True, premium=premium, next_time=2014, **over_time).mle()
    *groups, book = (law for _, law in twin.forecasts())
    assert [law.mean().item() for law in groups] == pytest.approx(twin["premium"])
    assert book.mean() == pytest.approx(twin["premium"] @ twin.model.panel.shares)
    assert book.mean() == pytest.approx(data.loss.sum() / data.exposure.sum(), rel=0.25)
    assert twin["credibility"][19] == 0 and twin.checks
    assert br.explore.year_weights(twin).groupby("of").reference.sum().tolist()[0] == pytest.approx(1)


def test_the_twin_follows_the_users_priors():
    model = model_of(rows("loss_cost"), "loss_cost")
    twin = replace(model, priors={"local_drift_sd": br.Prior("Uniform", lower=0.03, upper=0.031)}).mle()
    assert model.mle()["local_drift_sd"] < 0.01 and 0.03 <= twin["local_drift_sd"] <= 0.031


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["gamma", "loss_cost"])
def test_the_twin_lies_near_the_posterior(likelihood):
    fit = model_of(rows(likelihood, shock=0.2), likelihood, drift=True).sample()
    premiums = fit.flat_values["premium"]
    assert not fit.diagnostics.problems
    assert (np.abs(fit.twin["premium"] - premiums.mean(axis=0)) < 0.5 * premiums.std(axis=0)).all()
    weights = br.explore.year_weights(fit)
    assert weights.reference.between(weights.lower, weights.upper).mean() > 0.8


@pytest.mark.parametrize("power", [1, 2, 3])
def test_a_centred_root_has_the_mean_of_its_level(power):
    levels = np.geomspace(0.1, 30, 200)
    errors = RootNormal(centre_of(levels, 1.0, power), 1.0, power).mean() / levels**power - 1
    assert np.abs(errors).max() < 0.2 and np.abs(errors[levels > 1]).max() < 0.04
