"""Premium principles against Zhu's chapter 5, and against quadrature."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayesrisk as br
from bayesrisk import Cover, InputError, Weighted
from bayesrisk.laws import (
    GPD,
    Compound,
    Discrete,
    Gamma,
    JointCopula,
    JointGamma,
    JointNormal,
    JointSamples,
    LogNormal,
    NegativeBinomial,
    Normal,
    Poisson,
    Spliced,
    Truncated,
    Weibull,
)
from bayesrisk.pricing.layers import Layer

# Rows: layers of 50 from 0 up, the last unlimited. Columns: the principles in TABLE_PRINCIPLES.
TABLE_5_10 = """
 52.3616  50.0203  48.9200  49.3281  49.2954  49.5786
 50.0255  48.6513  46.9001  47.7516  47.7404  48.5630
 45.2246  45.1156  42.7122  44.0454  44.1845  46.0326
 37.4290  38.6477  35.7847  37.3487  37.8255  41.0522
 27.4260  29.6621  26.6419  28.0297  28.9159  33.3066
 17.2827  19.9288  17.0605  18.0145  19.1207  23.7875
  9.1545  11.5845   9.1485   9.6738  10.6619  14.5425
  4.0074   5.8421   4.0314   4.2689   4.9194   7.4469
  1.4321   2.6058   1.4431   1.5315   1.8528   3.1434
  0.4141   1.0629   0.4167   0.4436   0.5642   1.0812
  0.0963   0.4102   0.0966   0.1032   0.1379   0.3005
  0.0209   0.1952   0.0216   0.0224   0.0317   0.0810
"""
TABLE_LAYERS = [f"50 xs {attachment}" for attachment in range(0, 550, 50)] + ["unlimited xs 550"]
# With Cov(X, y) = 1 and E[y] = 1 / c, the weights give the back-fitted c = 17.0786 and shift = 40.8370.
TABLE_LAW = JointNormal([227.9576, 1 / 17.0786], [[100.9918**2, 1], [1, 1]], names=("y",))
TABLE_PRINCIPLES = [
    br.ExpectedValue(0.072241),
    br.StandardDeviation(0.175273),
    br.Esscher(0.00196262),
    br.DualPower(1.149245),
    Weighted("linear", {"y": 1}),
    Weighted("exponential", {"y": 40.8370}),
]
PRINTED = np.array(TABLE_5_10.split(), dtype=float).reshape(12, 6)
DISTORTIONS = [
    br.ProportionalHazard(1.4),
    br.DualPower(2.5),
    br.BetaDistortion(0.8, 2),
    br.Wang(0.4),
    br.Distortion(np.sqrt),
]
LOGNORMAL_PAIR = JointNormal([0.1, 0.3], [[0.16, 0.12], [0.12, 0.36]], names=("y",), log=True)


def premium(law, principle, layer=None, share=1.0):
    return float(principle.premium(Layer.parse(layer).payout(share).of(law) if layer else law))


def test_table_5_10():
    table = br.price(TABLE_LAW, TABLE_LAYERS, premiums=TABLE_PRINCIPLES).by_principle().drop("gross")
    np.testing.assert_allclose(table, PRINTED, atol=2e-4, rtol=0)


@pytest.mark.parametrize(
    ("law", "principle", "expected"),
    [
        (Gamma(3, 0.5), Weighted("power", 0.5), 1.75),
        (Gamma(3, 0.5), Weighted("quantile", 2), 2.73076923),
        (Gamma(3, 0.5), Weighted("exponential", 0.5), 2.0),
        (LogNormal(0.2, 0.5), Weighted("power", 0.5), 1.56831219),
        (LogNormal(0.2, 0.5), Weighted("quantile", 2), 2.67741738),
        (JointGamma(3, 4, 2), Weighted("power", {"rate": -0.5}), 2.4),
        (JointGamma(3, 4, 2), Weighted("quantile", {"rate": 1.5}), 1.30769231),
        (JointGamma(3, 4, 2), Weighted("exponential", {"rate": -0.5}), 2.5),
        (LOGNORMAL_PAIR, Weighted("power", {"y": -0.5}), 1.12749685),
        (LOGNORMAL_PAIR, Weighted("quantile", {"y": 1.5}), 1.41824217),
    ],
)
def test_tables_5_1_and_5_2(law, principle, expected):
    assert premium(law, principle) == pytest.approx(expected, rel=1e-8)
    assert premium(law, principle, "unlimited xs 0") == pytest.approx(expected, rel=1e-6)  # by the general route


def test_loadings_of_tables_5_3_and_5_4():
    cases = [
        (Gamma(3, 0.5), 0.5, 0.5 / 3),
        (LogNormal(0.2, 0.5), 0.5, 0.133148453),
        (JointGamma(3, 4, 2), {"rate": -0.5}, 0.2),
    ]
    for law, theta, loading in [*cases, (LOGNORMAL_PAIR, {"y": -0.5}, -0.0582354664)]:
        assert premium(law, Weighted("power", theta)) / law.mean() - 1 == pytest.approx(loading)


def test_corrected_normal_layer_formulas():
    joint = JointNormal([150, 1400], [[1e4, 16_000], [16_000, 16e4]], names=("y",))
    assert Layer(150, 100).payout().of(joint).limited_moment(np.inf, 2) == pytest.approx(7150.74545)
    assert premium(joint, br.Esscher(0.005), "150 xs 100", 0.9) == pytest.approx(69.3571691)
    assert premium(joint, Weighted("linear", {"y": 0.001}), "150 xs 100") == pytest.approx(67.5373339)
    assert premium(joint, Weighted("exponential", {"y": 0.001}), "150 xs 100") == pytest.approx(70.0847752)


LAWS = [
    GPD(0.3, 2, 1),
    GPD(-0.3, 4),
    Gamma(0.4, 5),
    Weibull(2, 3),
    Normal(3, 2),
    Spliced(Truncated(LogNormal(0, 1), upper=3), GPD(0.2, 2, 3), 0.1),
]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("principle", DISTORTIONS, ids=str)
def test_distortions_match_quadrature(law, principle):
    def integral(*ends):
        return sum(integrate.quad(lambda x: principle.g(law.sf(x)), a, b, limit=200)[0] for a, b in pairwise(ends))

    assert premium(law, principle, "5 xs 2", 0.9) == pytest.approx(0.9 * integral(2, 3, 7), rel=1e-5)
    assert premium(law, principle, "unlimited xs 0") == pytest.approx(integral(0, 1, 3, 40 / 3, 100, np.inf), rel=1e-5)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("principle", "weight"),
    [
        (br.Esscher(0.3), lambda x: np.exp(0.3 * x)),
        (br.Esscher(9), lambda x: np.exp(9 * x)),
        (Weighted("power", 0.3), lambda x: x**0.3),
        (Weighted("power", 2), lambda x: x**2),
        (Weighted("quantile", 1), lambda x: 1.0 * (x > 1)),
        (Weighted("linear", 2, intercept=1), lambda x: 1 + 2 * x),
    ],
)
def test_weighted_layers_match_quadrature(law, principle, weight):
    def expect(f):
        inside = integrate.quad(lambda x: f(x - 2) * np.exp(law.logpdf(x)), 2, 7, points=[3])[0]
        return f(0.0) * law.cdf(2) + inside + f(5.0) * law.sf(7)

    assert premium(law, principle, "5 xs 2") == pytest.approx(
        expect(lambda y: y * weight(y)) / expect(weight), rel=1e-5
    )


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("form", ["linear", "quantile", "shift"])
def test_joint_layers_match_two_dimensional_quadrature(log, form):
    form = {"shift": "power" if log else "exponential"}.get(form, form)
    weight = {
        "linear": lambda y: 2 + 0.7 * y,
        "quantile": lambda y: 1.0,
        "power": lambda y: y**0.7,
        "exponential": lambda y: np.exp(0.7 * y),
    }[form]
    back, start = (np.exp, np.log(0.7)) if log else (np.asarray, 0.7)
    y = np.linspace(start if form == "quantile" else -6, 7, 1201)[:, None]
    x = np.linspace(-4, 4, 2401)
    density = stats.norm.pdf(y, 0.3, 0.6) * stats.norm.pdf(x, 0.1 + (y - 0.3) / 3, np.sqrt(0.12)) * weight(back(y))
    parts = [
        integrate.simpson(integrate.simpson(density * f, x=x), x=y[:, 0]) for f in (np.clip(back(x) - 0.4, 0, 1), 1)
    ]
    law = JointNormal(LOGNORMAL_PAIR.mu, LOGNORMAL_PAIR.covariance, ("y",), log=log)
    assert premium(law, Weighted(form, {"y": 0.7}, 2 if form == "linear" else 0), "1 xs 0.4") == pytest.approx(
        parts[0] / parts[1], rel=2e-5
    )


def test_a_copula_and_samples_agree_with_the_closed_form():
    class Gaussian:
        def sample(self, rng, size):
            return special.ndtr(rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], size))

    principle, pairs = (
        Weighted("power", {"y": 0.8}),
        np.exp(np.random.default_rng(0).multivariate_normal([0.1, 0.3], LOGNORMAL_PAIR.covariance, 200_000)),
    )
    tied = JointCopula.of(LogNormal(0.1, 0.4), {"y": LogNormal(0.3, 0.6)}, Gaussian(), size=200_000)
    for law in (tied, JointSamples(pairs[:, 0], pairs[:, 1:], ("y",))):
        assert premium(law, principle, "1 xs 1") == pytest.approx(
            premium(LOGNORMAL_PAIR, principle, "1 xs 1"), rel=0.01
        )
    assert premium(tied, Weighted("exponential", {"y": 0.1})) == np.inf


@pytest.mark.parametrize("counts", [Poisson(4), NegativeBinomial(4, 0.25)])
@pytest.mark.parametrize("terms", [None, "10 xs 8", "unlimited xs 8"])
def test_principles_on_the_grid_match_the_exact_series(counts, terms):
    n, x = np.arange(1, 400)[:, None], np.linspace(0, 400, 16_001)
    mass = np.exp(counts.logpmf(n))
    middle = np.sum(mass * special.gammaincc(2 * n, x[1:] - 0.0125), axis=0)
    exact = Discrete(x, -np.diff(np.r_[1, middle, 0]))
    paid = Layer.parse(terms).payout().of(exact) if terms else exact
    principles = [
        *DISTORTIONS,
        br.Esscher(0.05),
        Weighted("power", 0.5),
        Weighted("quantile", 4.0125),
        br.Variance(0.1),
    ]
    table = br.price(
        Compound(counts, Gamma(2, 1)), Cover(aggregate=terms, name="c"), premiums=principles
    ).by_principle()
    np.testing.assert_allclose(table.loc["c"], [principle.premium(paid) for principle in principles], rtol=1e-3)


def test_a_heavy_tail_beyond_the_grid_is_priced():
    # With rare claims the total is nearly one claim: P(S > x) = rate P(X > x), to a relative error of about the rate.
    quote = br.price(Compound(Poisson(1e-4), GPD(0.6, 1)), premiums=[br.ProportionalHazard(1.5)])
    assert quote.get("premium").reference == pytest.approx(1e-4 ** (2 / 3) / (2 / 3 - 0.6), rel=2e-3)
    assert premium(GPD(0.66, 1), br.ProportionalHazard(1.5)) == pytest.approx(1 / (2 / 3 - 0.66), rel=1e-5)


@pytest.mark.parametrize(
    "principle", [*DISTORTIONS[:4], br.Esscher(0.2), Weighted("power", 1.5), Weighted("quantile", 3)], ids=str
)
def test_the_predictive_premium_is_that_of_the_mixture(principle):
    draws = Gamma([2, 5], [1, 1.5])
    x = np.linspace(0, 200, 80_001)
    mixture = Discrete(x, np.exp(draws.logpdf(x[:, None])).sum(axis=1))
    assert br.price(draws, premiums=[principle]).get("premium").predictive == pytest.approx(
        principle.premium(mixture), rel=3e-4
    )


@pytest.mark.parametrize(
    ("law", "principle"),
    [
        (GPD(1.2, 1), br.Esscher(0.01)),
        (Compound(Poisson(2), GPD(0.1, 1)), br.Esscher(0.01)),
        (Compound(NegativeBinomial(20, 1), Gamma(1, 1)), br.Esscher(0.1)),
        (LogNormal(0, 0.1), br.Esscher(1e-6)),
        (Gamma(2, 1), br.Esscher(1)),
        (GPD(0.6, 1), br.ProportionalHazard(2)),
        (GPD(0.6, 1), br.Distortion(np.sqrt)),
        (Compound(Poisson(2), GPD(1.0, 1)), br.Wang(0.1)),
        (GPD(0.6, 1), Weighted("power", 1)),
        (GPD(0.6, 1), br.Variance(1)),
    ],
)
def test_a_premium_that_does_not_exist_is_infinite_and_says_why(law, principle):
    quote = br.price(law, Cover(aggregate="10 xs 1", name="limited"), premiums=[principle])
    assert quote.get("premium").reference == np.inf
    assert 0 < quote.get("premium", cover="limited").reference < np.inf
    assert any(principle.needs in note and principle.name.replace("_", " ") in note for note in quote.notes)


# Table 5.5, as corrected.
outcomes = st.lists(st.integers(0, 40), min_size=6, max_size=6).map(lambda values: np.array(values, dtype=float))
AUXILIARY = np.array([[1.0], [2], [2], [3], [5], [8]])
MULTIVARIATE = Weighted("exponential", {"y": 0.2})
COHERENT = [*DISTORTIONS, MULTIVARIATE]
SD, ESSCHER, EXPECTED = br.StandardDeviation(0.9), br.Esscher(0.1), br.ExpectedValue(0.3)


def of(principle, losses):
    return float(principle.premium(JointSamples(losses, AUXILIARY, ("y",))))


@given(outcomes)
def test_loading_and_no_rip_off(losses):
    losses = np.sort(losses)  # so that the loss rises with the weight
    for principle in (*COHERENT, ESSCHER, Weighted("power", 0.5), SD, EXPECTED):
        assert of(principle, losses) >= losses.mean() - 1e-9
        assert principle in (SD, EXPECTED) or of(principle, losses) <= losses.max() + 1e-9
        assert principle is EXPECTED or of(principle, np.full(6, 7.0)) == pytest.approx(7)


@given(outcomes, st.floats(0.01, 100), st.floats(0, 50))
def test_scale_and_translation(losses, factor, shift):
    for principle in (*COHERENT, SD, EXPECTED):
        assert of(principle, factor * losses) == pytest.approx(factor * of(principle, losses), abs=1e-5)
    for principle in (*COHERENT, SD, ESSCHER):
        assert of(principle, losses + shift) == pytest.approx(of(principle, losses) + shift, abs=1e-5)


@given(outcomes, outcomes)
def test_subadditivity_and_dominance(one, other):
    for principle in (*COHERENT, SD, EXPECTED):
        assert of(principle, one + other) <= of(principle, one) + of(principle, other) + 1e-6
        assert principle is SD or of(principle, one) <= of(principle, one + other) + 1e-9


@given(st.floats(0, 3), st.floats(0.1, 3), st.floats(0.1, 3))
def test_additivity_over_layers(attachment, first, second):
    for principle in (*DISTORTIONS, EXPECTED, Weighted("power", {"y": 1}), Weighted("linear", {"y": 1})):
        layers = Layer(first, attachment), Layer(second, attachment + first), Layer(first + second, attachment)
        low, high, both = (premium(LOGNORMAL_PAIR, principle, layer) for layer in layers)
        assert low + high == pytest.approx(both, rel=1e-5)


def test_what_table_5_5_denies():
    losses = np.array([0.0, 0, 0, 10, 10, 10])
    assert of(br.StandardDeviation(2), losses) > 10 and of(br.ExpectedValue(2), losses) > 10
    assert of(ESSCHER, 2 * losses) > 2 * of(ESSCHER, losses) + 1
    safer, riskier = (JointSamples(x, [[3], [1], [4]], ("y",)) for x in ([1, 2, 5], [0, 3, 5]))
    assert [premium(law, Weighted("linear", {"y": 1})) for law in (safer, riskier)] == [3.125, 2.875]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: br.ProportionalHazard(0.8), "at least 1"),
        (lambda: br.ExpectedValue("0.3"), "theta must be"),
        (lambda: br.BetaDistortion(2, 1), "at most 1"),
        (lambda: br.Distortion(lambda s: 1 - s), "must rise"),
        (lambda: premium(Gamma(1, 1), MULTIVARIATE), "auxiliary variables"),
        (lambda: premium(LOGNORMAL_PAIR, Weighted("power", {"gdp": 1})), "Unknown auxiliary variable"),
    ],
)
def test_unusable_principles_are_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.parametrize(
    ("column", "start", "name", "expected"),
    [
        (0, br.ExpectedValue(0.5), "theta", 0.072241),
        (1, br.StandardDeviation(0.5), "theta", 0.175273),
        (2, br.Esscher(0.01), "theta", 0.00196262),
        (3, br.BetaDistortion(0.7, 2), "b", 1.149245),
        (5, Weighted("exponential", {"y": 5}), "y", 40.8370),
    ],
)
def test_least_squares_recovers_the_papers_loadings(column, start, name, expected):
    fit = br.fit_principle(TABLE_LAW, start, dict(zip(TABLE_LAYERS, PRINTED[:, column], strict=True)))
    assert fit.principle.parameters[name] == pytest.approx(expected, rel=2e-4)
    assert fit.rmse < 1e-4


def test_least_squares_on_a_posterior_with_reinstatements():
    law, covers = (
        Compound(Poisson([2, 3, 5]), GPD([0.2, 0.4, 0.3], 5)),
        [Cover("10 xs 10", reinstatements=[1]), Cover("30 xs 20")],
    )
    market = br.price(law, covers, premiums=[br.Wang(0.4)]).by_principle().iloc[1:, 0]
    assert br.fit_principle(law, br.Wang(0.1), list(zip(covers, market, strict=True))).principle.theta == pytest.approx(
        0.4, rel=5e-3
    )


def test_a_few_light_tailed_draws_do_not_make_esscher_costly():
    shapes = np.r_[-0.01, np.full(2999, 0.4)]
    tracemalloc.start()
    quote = br.price(Compound(Poisson(3), GPD(shapes, 1)), premiums=[br.Esscher(0.05)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    light = br.price(Compound(Poisson(3), GPD(-0.01, 1)), premiums=[br.Esscher(0.05)]).get("premium").reference
    assert quote.draws["premium"].values.ravel()[:2] == pytest.approx([light, np.inf])
    assert peak < 100e6
