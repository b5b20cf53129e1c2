import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesrisk import InputError
from bayesrisk.laws import (
    GPD,
    Binomial,
    Compound,
    Discrete,
    Gamma,
    LogGamma,
    LogLogistic,
    LogNormal,
    NegativeBinomial,
    Normal,
    Poisson,
    Spliced,
    Truncated,
    Weibull,
)
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.gamma_mixture import BetaPrime

WITH_PEERS = [
    *((GPD(shape, 2, 1), stats.genpareto(shape, 1, 2)) for shape in (-0.7, -0.25, 0, 0.3, 0.5, 1, 1.2)),
    (LogNormal(0.3, 1.4), stats.lognorm(1.4, 0, np.exp(0.3))),
    *((Gamma(shape, 2), stats.gamma(shape, 0, 2)) for shape in (0.35, 6)),
    *((Weibull(shape, 3), stats.weibull_min(shape, 0, 3)) for shape in (0.5, 2.5)),
    *((LogLogistic(shape, 3), stats.fisk(shape, 0, 3)) for shape in (0.6, 1, 2, 3.5)),
    *((BetaPrime(3, index, 2), stats.betaprime(3, index, 0, 2)) for index in (1.5, 4)),
    (Normal(5, 3), stats.norm(5, 3)),
]
SPLICE = Spliced(Truncated(LogNormal(0, 1), 0.5, 4), GPD(0.3, 2, 4), 0.1)
OTHERS = [
    *(LogGamma(3, scale, 0.7) for scale in (0.2, 0.5, 1, 1.4)),
    Truncated(LogNormal(-20, 3), 1.5),
    Truncated(Gamma(2, 1), 1, 6),
    Truncated(LogNormal(6, 0.5), upper=4),  # a part that holds 1e-20 of the law
    Truncated(Gamma(30, 3), 1, 6),
    SPLICE,
    Payout(((1, 3, 0.5), (5, np.inf, 1))).of(GPD(0.2, 3)),
    GPD([0.1, 0.3], [1, 3]).pooled(),
]
ALL = [law for law, _ in WITH_PEERS] + OTHERS


@pytest.mark.parametrize(("law", "peer"), WITH_PEERS)
def test_laws_match_scipy(law, peer):
    x, levels = np.array([0.2, 1.5, 3, 7.5, 40]), np.array([0.01, 0.5, 0.995])
    np.testing.assert_allclose(law.logpdf(x), peer.logpdf(x), rtol=1e-10)
    np.testing.assert_allclose(law.cdf(x), peer.cdf(x), rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(law.quantile(levels), peer.ppf(levels), rtol=1e-8)
    if law.tail_index > 2:
        np.testing.assert_allclose([law.mean(), law.variance()], peer.stats("mv"), rtol=1e-9)


@pytest.mark.parametrize("law", ALL)
@pytest.mark.parametrize("order", [1, 2])
def test_survival_integrals_match_quadrature(law, order):
    for lower, upper in ((0, 0.6), (0, 5), (2, 9), (30, 200)):
        kinks = [x for x in (0.5, 0.7, 1, 1.5, 27 / 7, 4, 6) if lower < x < upper]
        expected = integrate.quad(lambda x: order * x ** (order - 1) * law.sf(x), lower, upper, points=kinks, epsabs=0)[
            0
        ]
        assert law.survival_integral(lower, upper, order) == pytest.approx(expected, rel=1e-7, abs=1e-13)
    assert np.isinf(law.limited_moment(np.inf, order)) == (law.tail_index <= order)


@pytest.mark.parametrize("law", OTHERS)
def test_quantiles_invert_the_cdf(law):
    levels = np.array([0.9, 0.95, 0.9999])
    np.testing.assert_allclose(law.cdf(law.quantile(levels)), levels, rtol=1e-9)


@pytest.mark.parametrize("law", [LogGamma(3, 0.4, 0.7), Truncated(Gamma(2, 1), 1, 6), SPLICE])
def test_densities_integrate_to_the_cdf(law):
    assert integrate.quad(lambda x: np.exp(law.logpdf(x)), 0, 5.5, points=[0.5, 0.7, 1, 4])[0] == pytest.approx(
        law.cdf(5.5)
    )


@pytest.mark.parametrize("shape", [0, 1e-9, -1e-9])
def test_shape_near_zero(shape):
    assert GPD(shape, 1).variance() == pytest.approx(1, abs=1e-8)
    assert GPD(shape, 1).logpdf(3) == pytest.approx(-3, abs=1e-8)


def test_bounded_tail():
    law = GPD(-0.25, 2)
    assert law.cdf(np.array([8, 9])).tolist() == [1, 1]
    assert law.survival_integral(9, 19) == law.survival_integral(9, np.inf, 2) == 0


def test_far_tail():
    assert GPD(0.02, 1).logsf(1e12) == pytest.approx(-1185.950, abs=1e-3)
    assert Gamma(2, 1).logsf(800) == pytest.approx(-793.314, abs=1e-3)


def test_infinite_mean_leaves_a_layer_its_price():
    assert GPD(1.2, 1).mean() == GPD(1.2, 1).expected_shortfall(0.99) == np.inf
    assert GPD([1.2, 1], 1).survival_integral(0, 10) == pytest.approx([2.6670, 2.3979], abs=1e-4)


def test_atoms():
    law = Discrete([0] * 98 + [10, 30])
    assert law.quantile([0.95, 0.98, 0.99, 0.991]).tolist() == [0, 0, 10, 30]
    assert law.expected_shortfall(0.95) == pytest.approx(8)


@given(st.lists(st.integers(0, 20), min_size=4, max_size=40), st.floats(0.01, 0.99))
def test_discrete_rows_behave_as_separate_samples(values, level):
    rows = np.array([values, values[::-1], np.multiply(values, 3)], dtype=float)
    law = Discrete(rows)
    np.testing.assert_allclose(law.survival_integral(2, 9), (np.clip(rows, 2, 9) - 2).mean(axis=1), atol=1e-12)
    np.testing.assert_allclose(law.variance(), rows.var(axis=1), atol=1e-9)
    assert (law.cdf(law.quantile(level)) >= level - 1e-9).all()
    assert (law.cdf(law.quantile(level) - 0.5) < level).all()


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (Poisson(3.3), stats.poisson(3.3)),
        (NegativeBinomial(3.3, 0), stats.poisson(3.3)),
        (NegativeBinomial(3.3, 0.5), stats.nbinom(2, 2 / 5.3)),
        (Binomial(7, 0.47), stats.binom(7, 0.47)),
    ],
)
def test_counts_match_scipy(law, peer):
    counts = np.arange(200)
    np.testing.assert_allclose(law.logpmf(counts[:12]), peer.logpmf(counts[:12]), rtol=1e-10)
    np.testing.assert_allclose(law.cdf(counts[:12]), peer.cdf(counts[:12]), rtol=1e-9)
    assert [law.mean(), law.variance()] == pytest.approx(peer.stats("mv"))
    z = 0.3 + 0.6j
    assert np.exp(law.log_pgf(z - 1)) == pytest.approx(np.sum(peer.pmf(counts) * z**counts))


def test_compound_samples_have_each_draws_moments():
    law = Compound(NegativeBinomial([2, 9], 0.3), Gamma(2, [1, 5]))
    totals = law.sample(np.random.default_rng(0), (100_000,))
    assert (np.abs(totals.mean(axis=0) - law.mean()) < 4 * np.sqrt(law.variance() / 1e5)).all()
    np.testing.assert_allclose(totals.var(axis=0), law.variance(), rtol=0.04)


def test_a_law_takes_any_posteriors_variables():
    scale = xr.DataArray(np.arange(1.0, 7).reshape(3, 2), dims=("draw", "chain"))
    np.testing.assert_allclose(GPD(0, scale).mean(), scale.T)


bands = st.lists(st.integers(0, 30), min_size=2, max_size=6, unique=True).map(sorted)


@given(bands, bands, st.floats(0.1, 1))
def test_payouts_add_subtract_and_compose(first, second, share):
    one, other = (Payout(tuple((a, b, share) for a, b in zip(k[::2], k[1::2], strict=False))) for k in (first, second))
    x = np.linspace(0, 50, 101)
    np.testing.assert_allclose(Payout.total([one, other])(x), one(x) + other(x), atol=1e-9)
    np.testing.assert_allclose(one.complement().then(other)(x), other(x - one(x)), atol=1e-9)


@pytest.mark.parametrize(
    "build", [lambda: GPD(0.1, -1), lambda: GPD(np.nan, 1), lambda: Poisson(-1), lambda: Binomial(2.5, 0.1)]
)
def test_impossible_parameters_are_refused(build):
    with pytest.raises(InputError, match="must"):
        build()
