"""The skewed shock and the law of a yield under it, against SciPy and quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from bayesrisk.models.yields.laws import SeasonalSkewed, loss_cost
from bayesrisk.models.yields.shocks import Shock
from bayesrisk.pricing.layers import Layer

MEANS = st.lists(st.floats(10, 60), min_size=1, max_size=3)


def mirrored(means, sigma, drop):
    """SciPy's law of minus the yield, in each season."""
    return stats.exponnorm(drop / sigma, -np.asarray(means) - drop, sigma)


@given(MEANS, st.floats(1, 10), st.floats(0.1, 15), st.floats(-2, 2))
def test_the_law_is_scipys_exponnorm_mirrored(means, sigma, drop, score):
    law, known, x = SeasonalSkewed(means, [sigma], [-drop]), mirrored(means, sigma, drop), means[0] + score * sigma
    assert_allclose(
        [np.exp(law.logpdf(x)), law.cdf(x), law.sf(x), law.variance(), law.limited_moment(np.inf)],
        [
            known.pdf(-x).mean(),
            known.sf(-x).mean(),
            known.cdf(-x).mean(),
            known.var()[0] + np.var(means),
            np.mean(means),
        ],
        rtol=1e-7,
    )


@given(MEANS, st.floats(0.05, 10), st.floats(0.05, 15), st.floats(1e-8, 1 - 1e-8))
def test_quantiles_invert_the_law_on_either_side(means, sigma, drop, level):
    law, known = SeasonalSkewed(means, [sigma], [-drop]), mirrored(means, sigma, drop)
    assert known.sf(-law.quantile(level)).mean() == pytest.approx(level, rel=1e-5)
    assert known.sf(law.falling(0, 1).isf(level)).mean() == pytest.approx(level, rel=1e-5)


@given(MEANS, st.floats(2, 10), st.floats(0.5, 15), st.floats(0.05, 1), st.floats(0, 0.6))
def test_layer_moments_agree_with_quadrature(means, sigma, drop, limit, attachment):
    paid = np.linspace(0, min(limit, 1 - attachment), 2001)
    reached = mirrored(means, sigma, drop).sf(-30 * (1 - attachment - paid[:, None])).mean(axis=1)
    expected = [integrate.simpson(weight * reached, x=paid) for weight in (1, 2 * paid)]
    law = Layer(limit, attachment).payout().of(loss_cost(SeasonalSkewed(means, [sigma], [-drop]), 30))
    assert_allclose([law.limited_moment(np.inf, order) for order in (1, 2)], expected, rtol=1e-6, atol=1e-10)


def test_the_law_broadcasts_pools_and_samples():
    law = SeasonalSkewed([[0, 4], [1, 9]], [[1], [2]], [[-3], [-1]])
    assert law.isf([[0], [1]]).tolist() == [[np.inf] * 2, [-np.inf] * 2]
    assert law.pooled().cdf(-2) == pytest.approx(law.cdf(-2).mean())
    draws = law.sample(np.random.default_rng(0), (5000,))
    assert stats.kstest(law.cdf(draws).ravel(), "uniform").pvalue > 0.001


@given(st.floats(0.2, 3), st.floats(0.01, 0.95), st.floats(0, 2), st.floats(-4, 2), st.floats(0.1, 50))
def test_the_shock_is_integrated_out_exactly(sd, share, further, mean, weight):
    grid = np.linspace(-40, 20, 12_001)
    density = mirrored(0, np.sqrt((1 - share) * sd**2 + further), sd * np.sqrt(share)).pdf(-grid)
    expected = np.log(integrate.simpson(density * np.exp(-weight * (grid - mean) ** 2 / 2), x=grid))
    found = Shock.of(sd, {"skew_share": share}, further).evidence(weight * mean, weight) - weight * mean**2 / 2
    assert found == pytest.approx(expected, abs=1e-6)


def test_shocks_have_mean_zero_and_the_sd_asked_for():
    shock = Shock.of(2.0, {"skew_share": 0.64})
    assert shock.sd == pytest.approx(2)
    assert stats.kstest(-shock.sample(np.random.default_rng(0), (5000,)), mirrored(0, 1.2, 1.6).cdf).pvalue > 0.001
