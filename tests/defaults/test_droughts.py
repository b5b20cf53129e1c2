"""Skewed yield shocks have droughts of their own chance and depth."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from yield_books import layer_cost

import bayesrisk as br
from bayesrisk.models.yields.laws import loss_cost
from bayesrisk.models.yields.likelihood import law_about
from bayesrisk.models.yields.past import as_if_years
from bayesrisk.models.yields.shocks import Shock

SHARES = st.floats(0.05, 0.95)


def droughts(every, mildest, deepest, **settings):
    """A book of 20 regions over 45 years with a drought in one year of so many, and its layer's true cost."""
    rng, years = np.random.default_rng(0), np.arange(1980, 2025)
    calm = (mildest + deepest) / 2 / (every - 1)
    is_drought = np.arange(45) % every == every // 2
    shock = np.empty(45)
    for rows, law in ((is_drought, stats.uniform(-deepest, deepest - mildest)), (~is_drought, stats.norm(calm, 0.05))):
        shock[rows] = law.ppf((rng.permutation(rows.sum()) + 0.5) / rows.sum())
    yields = (100 + 2 * (years - 1980)) * (1 + shock + rng.normal(0, 0.05, (20, 45)))
    model = br.YieldModel(yields.ravel(), np.tile(years, 20), np.repeat(range(20), 45), coverage=0.9, **settings)
    size = 50_000
    ahead = np.where(rng.random(size) < 1 / every, -rng.uniform(mildest, deepest, size), rng.normal(calm, 0.05, size))
    costs = (np.maximum(-0.1 - ahead[:, None] - rng.normal(0, 0.05, (size, 20)), 0) / 0.9).mean(axis=1)
    return model, np.clip(costs - 0.05, 0, 0.2).mean()


@pytest.mark.parametrize("settings", [{}, {"shocks": "skewed"}], ids=["default", "named"])
@pytest.mark.parametrize("truth", [(9, 0.2, 0.4), (5, 0.15, 0.35), (15, 0.3, 0.5)])
def test_the_twin_prices_droughts_within_a_quarter(truth, settings):
    model, true = droughts(*truth, **settings)
    assert layer_cost(model.mle()) == pytest.approx(true, rel=0.25)


def test_an_exponential_tail_alone_is_too_cheap_for_them():
    model, true = droughts(9, 0.2, 0.4)
    assert layer_cost(replace(model, shocks="exponential").mle()) < 0.7 * true


def density(shock, x, noise=0.0):
    """Of the shock plus a normal noise, from SciPy's laws."""
    sd, lift = np.sqrt(shock.variance + noise**2), shock.chance * (shock.least + shock.drop)
    in_drought = stats.exponnorm.pdf(-x, shock.drop / sd, shock.least - lift, sd)
    return shock.chance * in_drought + (1 - shock.chance) * stats.norm.pdf(x, lift, sd)


@given(SHARES, SHARES, SHARES, st.floats(-4, 2), st.floats(0.1, 50))
def test_the_shock_has_its_moments_and_is_integrated_out_exactly(share, chance, variation, mean, weight):
    shock = Shock.of(1.5, {"skew_share": share, "drought_chance": chance, "drought_variation": variation})
    grid = np.linspace(-120, 15, 13_501)
    heights = density(shock, grid)
    assert_allclose([integrate.simpson(heights * grid**k, x=grid) for k in range(3)], [1, 0, 1.5**2], atol=1e-6)
    assert shock.sd == pytest.approx(1.5)
    expected = np.log(integrate.simpson(heights * np.exp(-weight * (grid - mean) ** 2 / 2), x=grid))
    assert shock.evidence(weight * mean, weight) - weight * mean**2 / 2 == pytest.approx(expected, abs=1e-6)


def test_a_regions_law_agrees_with_quadrature_and_with_drawn_shocks():
    shock, seasons, rng = Shock(16.0, 6.0, 25.0, 0.15), np.array([95.0, 110.0]), np.random.default_rng(0)
    law = law_about(seasons, np.array([3.0]), shock)
    grid = np.linspace(-100, 160, 26_001)
    heights = density(shock, grid[:, None] - seasons, noise=3.0).mean(axis=1)
    paid = np.clip(1 - grid / 90 - 0.05, 0, 0.2)
    assert loss_cost(law, 90).survival_integral(0.05, 0.25) == pytest.approx(np.trapezoid(paid * heights, grid), 1e-5)
    levels = np.array([0.001, 0.1, 0.15, 0.5, 0.99])
    assert_allclose(
        np.interp(law.quantile(levels), grid, integrate.cumulative_trapezoid(heights, grid, initial=0)), levels, 1e-4
    )
    assert law.variance() == pytest.approx(np.trapezoid((grid - 102.5) ** 2 * heights, grid))
    drawn = rng.choice(seasons, 5000) + shock.sample(rng, (5000,)) + rng.normal(0, 3, 5000)
    assert stats.kstest(drawn, law.cdf).pvalue > 0.001


def test_each_draw_samples_its_own_chance_of_a_drought():
    law = law_about(np.zeros((2, 1)), np.ones((2, 1)), Shock(1.0, 1.0, 50.0, np.array([[0.1], [0.4]])))
    rng = np.random.default_rng(0)
    assert_allclose((law.sample(rng, (10_000,)) < -15).mean(axis=0), [0.1, 0.4], atol=0.02)
    assert (law.pooled().sample(rng, (10_000,)) < -15).mean() == pytest.approx(0.25, abs=0.02)


def iowa(external):
    """The default model, and the layer's cost if past years fell short by the same amount and by the same share."""
    rows = external("iowa_corn_yields_county").query("1975 <= year <= 2023")
    twin = br.YieldModel(rows.yield_bu_acre, rows.year, rows.county, coverage=0.9).mle()
    years = as_if_years(twin.model.history, twin._point, twin["guarantee"], twin.model.liability_shares({}))
    return twin, *(years - 0.05).clip(0, 0.2).mean()


def test_iowas_layer_lies_within_its_as_if_range(external):
    twin, lowest, highest = iowa(external)
    assert [lowest, highest] == pytest.approx([0.0062, 0.0152], abs=1e-4)
    assert lowest < layer_cost(twin) < highest


@pytest.mark.slow
def test_so_does_its_predictive_cost(external):
    twin, lowest, highest = iowa(external)
    fit = twin.model.sample(cores=1)
    assert not fit.warnings
    assert lowest < fit.forecast().survival_integral(0.05, 0.25).mean() < highest
