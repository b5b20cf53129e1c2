"""The FFT against exact series, Panjer's recursion in R's actuar 3.3-2, and simulation."""

import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk.laws import GPD, Binomial, Compound, Discrete, Gamma, NegativeBinomial, Poisson
from bayesrisk.pricing.aggregate import refine

DANISH = Compound(Poisson(109 / 11), GPD(0.496988, 6.97545, 10))


def gamma_series(counts, shape, level):
    """Exact VaR and ES with Gamma(shape, 1) claims: given n claims, the total is Gamma(n shape, 1)."""
    n = np.arange(1, 3 * int(max(count.isf(1e-13) for count in counts)) // 2 + 5)
    mass = np.mean([count.pmf(n) for count in counts], axis=0)
    if mass.sum() <= 1 - level:
        return 0.0, mass @ n * shape / (1 - level)
    var = optimize.brentq(lambda x: mass @ stats.gamma.sf(x, n * shape) - (1 - level), 0, 1e7)
    return var, mass @ (n * shape * stats.gamma.sf(var, n * shape + 1)) / (1 - level)


def panjer(rate, masses, size):
    total = np.zeros(size)
    total[0], moments = np.exp(rate * (masses[0] - 1)), np.arange(len(masses)) * masses
    for k in range(1, size):
        top = min(k, len(masses) - 1)
        total[k] = rate / k * moments[1 : top + 1] @ total[k - top : k][::-1]
    return total


def test_danish_fire():
    quote = br.price(DANISH, "50 xs 50", levels=[0.9, 0.99, 0.995])
    assert [quote.get("var", q).reference for q in (0.9, 0.99, 0.995)] == pytest.approx(
        [372.55, 694.20, 868.70], rel=1e-3
    )
    assert quote.get("mean").reference == pytest.approx(236.504, rel=1e-5)
    assert quote.get("es", 0.995).reference == pytest.approx(1466.2, rel=1e-3)
    assert quote.get("mean", cover="50 xs 50").reference == pytest.approx(17.0202, rel=1e-5)
    layer = [quote.get(measure, 0.995, cover="50 xs 50").reference for measure in ("var", "es")]
    assert layer == pytest.approx([114.7, 136.0], rel=3e-3)  # the published pair is simulated to 0.3%


@pytest.mark.parametrize("rate", [0.05, 0.7, 10, 300, 10_000])
@pytest.mark.parametrize("shape", [0.4, 3])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_exact_series(rate, shape, family):
    trials = int(2 * rate) + 1
    counts, peer = {
        "poisson": (Poisson(rate), stats.poisson(rate)),
        "negative_binomial": (NegativeBinomial(rate, 0.05), stats.nbinom(20, 20 / (20 + rate))),
        "binomial": (Binomial(trials, rate / trials), stats.binom(trials, rate / trials)),
    }[family]
    quote = br.price(Compound(counts, Gamma(shape, 1)), levels=[0.5, 0.99, 0.9995])
    for level in (0.5, 0.99, 0.9995):
        found = [quote.get(measure, level).reference for measure in ("var", "es")]
        assert found == pytest.approx(gamma_series([peer], shape, level), rel=1e-3)
    assert not quote.warnings and not {"grid_error", "left_out"} & {note.code for note in quote.notes}


@pytest.mark.parametrize("rate", [0.05, 1, 9.9, 120])
@pytest.mark.parametrize("shape", [-0.05, 0.5, 1.2])
def test_layers_with_atoms(rate, shape):
    step, levels = 0.01 if rate < 100 else 0.04, [0.9, 0.97, 0.99, 0.995, 0.999]
    rounded = stats.genpareto.cdf(20 + step * (np.arange(round(20 / step)) + 0.5), shape, 10, 7)
    masses = np.diff(np.r_[0, rounded, 1])
    total = panjer(rate, masses, int((80 + 8 * rate + 60 * np.sqrt(rate)) / step))
    exact = Discrete(step * np.arange(len(total)), total)
    quote = br.price(Compound(Poisson(rate), GPD(shape, 7, 10)), "20 xs 20", levels=levels)
    for level in levels:
        assert quote.get("var", level, cover="20 xs 20").reference == pytest.approx(
            exact.quantile(level), rel=1e-3, abs=step
        )
        assert quote.get("es", level, cover="20 xs 20").reference == pytest.approx(
            exact.expected_shortfall(level), rel=1e-3
        )


@pytest.mark.parametrize(("rate", "expected"), [(1000, 1082), (20, 32)])
def test_unit_claims_give_poisson_quantiles(rate, expected):
    assert br.price(Compound(Poisson(rate), Discrete([1]))).get("var", 0.995).reference == pytest.approx(
        expected, rel=1e-12
    )


def test_a_short_grid_grows(monkeypatch):
    monkeypatch.setattr(refine, "first_window", lambda *_: (np.zeros(1), np.full(1, 16.0)))
    monkeypatch.setattr(refine, "FIRST_POINTS", 16)
    assert br.price(Compound(Poisson(20), Discrete([1]))).get("var", 0.995).reference == 32


def test_a_grid_that_cannot_be_refined_warns(monkeypatch):
    monkeypatch.setattr(refine, "FIRST_POINTS", 16)
    monkeypatch.setattr(refine, "_most_points", lambda draws: 16)
    assert "grid reached its limits" in br.price(DANISH).warnings[0]


@pytest.mark.parametrize("rates", [(0.2, 3, 11), (9_900, 10_000, 10_300)])
def test_predictive_is_the_measure_of_the_mixture(rates):
    quote = br.price(Compound(Poisson(np.tile(rates, 100)), Gamma(2, 1)), levels=[0.995])
    expected = gamma_series([stats.poisson(rate) for rate in rates], 2, 0.995)
    assert [quote.get("var").predictive, quote.get("es").predictive] == pytest.approx(expected, rel=1e-3)
    assert quote.get("var").median == pytest.approx(gamma_series([stats.poisson(rates[1])], 2, 0.995)[0], rel=1e-3)
    assert quote.get("sd").predictive == pytest.approx(np.sqrt(6 * np.mean(rates) + 4 * np.var(rates)))


def test_infinite_moments_are_reported_with_their_share():
    quote = br.price(Compound(Poisson(2), GPD([0.2, 0.6, 0.7, 1.2], 1)), "10 xs 0")
    assert [quote.get(measure).share_infinite for measure in ("mean", "sd", "premium")] == [0.25, 0.75, 0.25]
    assert quote.get("mean").predictive == quote.get("es", 0.99).predictive == quote.get("sd").median == np.inf
    layer = quote.table[quote.table.cover != "gross"]
    assert np.isfinite(layer[["lower", "upper", "predictive"]].to_numpy()).all()
    assert np.isfinite(quote.get("var", 0.995).predictive)
    (note,) = (one for one in quote.notes if one.code == "infinite")
    assert "finite mean cannot be ruled out" in note and "of 'gross'." in note


def test_a_mean_carried_by_a_few_draws_is_flagged():
    assert "most extreme" in " ".join(br.price(GPD(np.r_[np.full(399, 0.1), 0.9999], 1)).warnings)


def test_a_layer_beyond_a_bounded_tail_costs_nothing():
    table = br.price(
        Compound(Poisson(3), GPD(-0.25, [2, 1.5])), "10 xs 9", premiums=[br.Wang(0.3), br.Esscher(0.1)]
    ).table
    assert (table[table.cover != "gross"][["lower", "upper", "predictive"]] == 0).all(axis=None)


def test_no_claims_cost_nothing():
    assert (br.price(Compound(Poisson(0), GPD(1.5, 2)), "10 xs 9").table.reference == 0).all()


def test_arviz_summarises_the_draws():
    rates = np.random.default_rng(0).gamma(100, 0.1, (2, 200))
    summary = az.summary(br.price(Compound(Poisson(rates), Gamma(2, 1)), "5 xs 1").draws, round_to="none")
    assert summary.loc["mean[gross]", "mean"] == pytest.approx(2 * rates.mean())
    assert summary.loc["var[5 xs 1, 0.995]", "ess_bulk"] > 200


@given(st.floats(0.05, 300), st.floats(-0.4, 0.9), st.sampled_from([1e-6, 1e9]))
def test_prices_are_ordered_and_follow_the_unit(rate, shape, unit):
    def figures(money):
        cover = br.Cover(f"{5 * money} xs {2 * money}")
        table = br.price(Compound(Poisson(rate), GPD(shape, money, money)), cover).table
        return table[table.measure.isin(["mean", "var", "es"])].reference.to_numpy().reshape(2, 5) / money

    gross, layer = plain = figures(1.0)
    np.testing.assert_allclose(figures(unit), plain, rtol=1e-3, atol=1e-9)
    assert (layer <= gross).all()
    assert (plain[:, [1, 3, 1, 2, 0]] <= plain[:, [2, 4, 3, 4, 3]] * (1 + 1e-9)).all()
