import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br
from bayesrisk import Cover, InputError
from bayesrisk.laws import GPD, Binomial, Compound, Discrete, Gamma, NegativeBinomial, Poisson
from bayesrisk.pricing.layers import Layer

YEARS = 400_000
TOWER = [
    Cover("10 xs 5", name="low", aggregate="25 xs 4", share=0.8),
    Cover("15 xs 15", name="middle", reinstatements=[1.0, 0.5]),
    Cover("40 xs 30", name="top"),
    Cover(aggregate="20 xs 45", name="stop", subject="retained"),
]


def layer(x, limit, attachment):
    return np.clip(x - attachment, 0, limit)


def assert_matches_simulation(quote, name, paid):
    """Within four standard errors of the simulation here, plus the 1% that the package's own may be off."""
    slack = 0.01 if any(f"{name!r} is simulated" in note for note in quote.notes) else 0.001
    mean, var, es = (quote.get(measure, cover=name).reference for measure in ("mean", "var", "es"))
    assert abs(mean - paid.mean()) <= 4 * paid.std() / np.sqrt(YEARS) + slack * mean
    assert quote.get("sd", cover=name).reference == pytest.approx(paid.std(), rel=0.02)
    low, high = np.quantile(paid, 0.99 + np.array([-4, 4]) * np.sqrt(0.0099 / YEARS))
    assert low * (1 - slack) <= var <= high * (1 + slack)
    beyond = np.maximum(paid - np.quantile(paid, 0.99), 0) / 0.01
    assert abs(es - np.quantile(paid, 0.99) - beyond.mean()) <= 4 * beyond.std() / np.sqrt(YEARS) + slack * es


@pytest.mark.parametrize(
    ("counts", "peer"),
    [
        (Poisson(4), stats.poisson(4)),
        (NegativeBinomial(4, 0.5), stats.nbinom(2, 1 / 3)),
        (Binomial(6, 0.6), stats.binom(6, 0.6)),
    ],
)
def test_a_tower_agrees_with_an_independent_simulation(counts, peer):
    rng = np.random.default_rng(0)
    year = np.repeat(np.arange(YEARS), peer.rvs(YEARS, random_state=rng))
    claims = stats.genpareto.rvs(0.15, 1, 6, len(year), random_state=rng)
    paid = {
        "low": 0.8 * layer(np.bincount(year, layer(claims, 10, 5), YEARS), 25, 4),
        "middle": np.minimum(np.bincount(year, layer(claims, 15, 15), YEARS), 45),
        "top": np.bincount(year, layer(claims, 40, 30), YEARS),
    }
    gross = np.bincount(year, claims, YEARS)
    paid["stop"] = layer(gross - sum(paid.values()), 20, 45)
    paid["ceded"] = sum(paid.values())
    paid["retained"] = gross - paid["ceded"]

    quote = br.price(Compound(counts, GPD(0.15, 6, 1)), TOWER, levels=[0.99], premiums=[br.ExpectedValue(0)], net=True)
    for name, amounts in paid.items():
        assert_matches_simulation(quote, name, amounts)
    chances = {
        ("attachment_probability", "low"): paid["low"] > 0,
        ("exhaustion_probability", "low"): paid["low"] == 20,
        ("exhaustion_probability", "middle"): paid["middle"] == 45,
        ("exhaustion_probability", "top"): np.bincount(year, claims >= 70, YEARS) > 0,
    }
    for (measure, name), happened in chances.items():
        chance = quote.get(measure, cover=name).reference
        assert abs(chance - happened.mean()) < 4 * np.sqrt(chance / YEARS)
    income = 1 + (layer(paid["middle"], 15, 0) + 0.5 * layer(paid["middle"], 15, 15)) / 15
    assert quote.get("premium", cover="middle").reference == pytest.approx(
        paid["middle"].mean() / income.mean(), rel=0.015
    )


def test_a_tower_without_annual_terms_is_not_simulated():
    covers = [Cover("10 xs 10"), Cover("20 xs 20"), Cover("10 xs 40")]
    assert [cover.recovery([25]) for cover in covers] == [10, 5, 0]
    quote = br.price(Compound(Binomial(1, 1), Discrete([25])), covers, net=True)
    assert [quote.get("var", 0.99, cover=name).reference for name in ("ceded", "retained")] == pytest.approx([15, 10])
    assert not quote.notes


def test_reinstatement():
    cover = Cover("10 xs 10", name="xl", reinstatements=[1.0])
    quote = br.price(Compound(Poisson(1), Discrete([30])), cover, premiums=[br.ExpectedValue(0)])
    found = [quote.get(measure, cover="xl").reference for measure in ("mean", "premium", "rate_on_line")]
    assert found == pytest.approx([8.9636, 5.4920, 0.54920], abs=1e-4)
    assert quote.get("attachment_probability", cover="xl").reference == pytest.approx(1 - np.exp(-1))
    assert quote.get("exhaustion_probability", cover="xl").reference == pytest.approx(1 - 2 * np.exp(-1))


@pytest.mark.parametrize("retention", [5, 25, 60])
def test_an_unlimited_stop_loss_matches_the_exact_series(retention):
    n = np.arange(1, 100)
    exact = [stats.poisson.pmf(n, 10) @ Gamma(2 * n, 1).survival_integral(retention, np.inf, k) for k in (1, 2)]
    quote = br.price(Compound(Poisson(10), Gamma(2, 1)), Cover(aggregate=f"unlimited xs {retention}", name="sl"))
    assert quote.get("mean", cover="sl").reference == pytest.approx(exact[0], rel=1e-3, abs=1e-4)
    sd = np.sqrt(exact[1] - 2 * retention * exact[0] - exact[0] ** 2)
    assert quote.get("sd", cover="sl").reference == pytest.approx(sd, rel=1e-3, abs=1e-4)


def test_a_simulation_never_invents_a_mean():
    shapes = np.r_[np.full(1500, 0.2), 1.1, np.full(1499, 0.2)]
    quote = br.price(Compound(Poisson(60), GPD(shapes, 1)), Cover("5 xs 5", reinstatements=[1]), premiums=[], net=True)
    assert quote.get("mean", cover="retained").predictive == np.inf
    assert quote.get("mean", cover="ceded").predictive < 10


def test_terms_on_one_figure_a_year():
    cover = Cover("12.5% xs 15%", name="xl", share=0.9, liability=1000)
    quote = br.price(Gamma(1.65, 0.0545), cover, net=True)
    expected = 900 * stats.gamma(1.65, 0, 0.0545).expect(lambda x: layer(x, 0.125, 0.15), points=[0.15, 0.275], ub=3)
    assert quote.get("mean", cover="xl").reference == pytest.approx(expected)
    assert quote.get("mean", cover="retained").reference == pytest.approx(1650 * 0.0545 - expected)
    assert quote.get("exhaustion_probability", cover="xl").reference == pytest.approx(
        stats.gamma.sf(0.275, 1.65, 0, 0.0545)
    )


@given(st.floats(0, 30), st.floats(0.5, 30), st.floats(0.5, 30), st.floats(0.1, 1), st.sampled_from([None, [1.0]]))
@settings(max_examples=12)
def test_ceded_and_retained_add_up_to_gross(attachment, first, second, share, reinstatements):
    terms = {"reinstatements": reinstatements}
    covers = [Cover(Layer(first, attachment), share=share, **terms), Cover(Layer(second, attachment + first), **terms)]
    quote = br.price(Compound(Poisson(3), GPD(0.3, 5)), covers, levels=[], premiums=[], net=True)
    gross, one, other, ceded, retained = quote.table[quote.table.measure == "mean"].reference
    assert [one + other, ceded + retained] == pytest.approx([ceded, gross])
    assert any("simulated" in note for note in quote.notes) == bool(reinstatements)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("5m XS 2.5m", (5e6, 2.5e6)),
        ("1,000,000 xs 500,000", (1e6, 5e5)),
        ("unlimited xs 1e3", (np.inf, 1e3)),
        ("50xs0", (50, 0)),
    ],
)
def test_layers_in_words(text, expected):
    assert Layer.parse(text) == Layer(*expected)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Cover("1,5 xs 2"), "Cannot read the layer"),
        (lambda: Cover("50"), "Cannot read the layer"),
        (lambda: Cover("0 xs 5"), "positive limit"),
        (lambda: Cover("5 xs 5", share=90), "at most 1"),
        (lambda: Cover("unlimited xs 5", reinstatements=[1]), "layer with a limit"),
        (lambda: br.price(GPD(0, 1), Cover("5 xs 5", reinstatements=[1])), "one figure a year"),
        (lambda: br.price(GPD(0, 1), ["5 xs 5", "5 xs 7"], net=True), "overlap"),
        (lambda: br.price(GPD(0, 1), Cover("5 xs 5", name="gross")), "already taken"),
        (lambda: br.price(GPD(0, 1), levels=[99.5]), "probability"),
    ],
)
def test_unusable_terms_are_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.parametrize("shape", [1.2, 3])
def test_a_limited_stop_loss_on_a_very_heavy_tail(shape):
    rng = np.random.default_rng(0)
    year = np.repeat(np.arange(YEARS), rng.poisson(10, YEARS))
    paid = layer(np.bincount(year, stats.genpareto.rvs(shape, 10, 7, len(year), random_state=rng), YEARS), 100, 200)
    quote = br.price(Compound(Poisson(10), GPD(shape, 7, 10)), Cover(aggregate="100 xs 200", name="sl"), levels=[0.99])
    assert_matches_simulation(quote, "sl", paid)
    assert not any("grid" in remark for remark in (*quote.warnings, *quote.notes))


def test_a_quota_share_of_the_retention():
    covers = [Cover("10 xs 10"), Cover(share=0.3, subject="retained", name="qs")]
    quote = br.price(Compound(Binomial(1, 1), Discrete([25])), covers, net=True)
    assert [quote.get("mean", cover=name).reference for name in ("qs", "ceded", "retained")] == pytest.approx(
        [4.5, 14.5, 10.5]
    )


def test_a_premium_that_rests_on_unresolvable_outcomes_warns():
    law, cover = (
        Compound(Poisson(109 / 11), GPD(0.497, 6.975, 10)),
        Cover("50 xs 50", reinstatements=[0] * 30, name="c"),
    )
    mild, harsh = (br.price(law, [cover, "50 xs 50"], premiums=[br.Esscher(theta)]) for theta in (0.02, 0.08))
    assert mild.by_principle().iloc[1, 0] == pytest.approx(mild.by_principle().iloc[2, 0], rel=1e-3)
    assert not any(remark.startswith("'c':") for remark in (*mild.warnings, *mild.notes))
    assert np.isnan(harsh.get("premium", cover="c").reference) and harsh.get("mean", cover="c").reference > 0
    assert any("'c': left out for esscher premium, because the loss grid" in warning for warning in harsh.warnings)


@pytest.mark.parametrize(
    ("rate", "theta", "harsh"),
    [(10, 0.05, False), (1, 0.1, True), (10, 0.07, True), (100, 0.05, True), (100, 0.1, True)],
)
def test_a_harsh_esscher_premium_is_right_or_left_out(rate, theta, harsh):
    # Under the Esscher weights, the premium of a Poisson total is rate x E[Y exp(theta Y)], for a claim's payment Y.
    claim = stats.genpareto(0.497, loc=10, scale=6.975)
    partial = claim.expect(lambda x: (x - 50) * np.exp(theta * (x - 50)), lb=50, ub=100)
    exact = rate * (partial + claim.sf(100) * 50 * np.exp(50 * theta))
    cover = Cover("50 xs 50", aggregate="1m xs 1", name="c")  # its annual terms take at most 1 from the total
    quote = br.price(Compound(Poisson(rate), GPD(0.497, 6.975, 10)), cover, premiums=[br.Esscher(theta)])
    found = quote.get("premium", cover="c").reference
    assert found == pytest.approx(exact, rel=0.05) or (harsh and np.isnan(found))
