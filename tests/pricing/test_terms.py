"""Every term of a cover, in combination, against outcomes that are few enough to list."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk import Cover
from bayesrisk.laws import GPD, Binomial, Compound, Discrete, Gamma, LogNormal, Poisson
from bayesrisk.pricing.layers import Layer

SIZES, CHANCES, TRIALS, PROBABILITY = np.array([4.0, 16, 25, 60]), np.array([0.4, 0.3, 0.2, 0.1]), 4, 0.6
LAW = Compound(Binomial(TRIALS, PROBABILITY), Discrete(SIZES, CHANCES))
# Every possible year: each trial has no claim, or one of the sizes.
YEARS = np.array(list(product([0, *SIZES], repeat=TRIALS)))
WEIGHTS = np.prod(list(product([1 - PROBABILITY, *PROBABILITY * CHANCES], repeat=TRIALS)), axis=1)


def layer(x, limit, attachment):
    return np.clip(x - attachment, 0, limit)


def exact(paid, level=0.9):
    order = np.argsort(paid)
    var, mean = paid[order][np.searchsorted(np.cumsum(WEIGHTS[order]), level)], WEIGHTS @ paid
    es = var + WEIGHTS @ np.maximum(paid - var, 0) / (1 - level)
    return [mean, np.sqrt(WEIGHTS @ (paid - mean) ** 2), var, es]


def quoted(quote, name):
    return [quote.get(measure, cover=name).reference for measure in ("mean", "sd", "var", "es")]


@pytest.mark.parametrize(
    ("aggregate", "reinstatements", "annual"),
    [
        (None, None, (np.inf, 0)),
        ("unlimited xs 7", None, (np.inf, 7)),
        ("25 xs 7", None, (25, 7)),
        ("25 xs 7", [0], (20, 7)),
    ],
)
def test_a_layer_with_a_share_and_a_liability(aggregate, reinstatements, annual):
    cover = Cover("10 xs 10", name="c", aggregate=aggregate, reinstatements=reinstatements, share=0.8, liability=50)
    quote = br.price(LAW, cover, levels=0.9, premiums=br.ExpectedValue(0))
    paid = 40 * layer(layer(YEARS, 10, 10).sum(axis=1), *annual)
    assert quoted(quote, "c") == pytest.approx(exact(paid), rel=1e-3)
    assert [cover.recovery(year) for year in YEARS[::37]] == pytest.approx(paid[::37])
    exhausted = paid == 40 * annual[0] if annual[0] < np.inf else (YEARS >= 20).any(axis=1)
    treaty = ("attachment_probability", "exhaustion_probability", "rate_on_line")
    assert [quote.get(measure, cover="c").reference for measure in treaty] == pytest.approx(
        [WEIGHTS @ (paid > 0), WEIGHTS @ exhausted, WEIGHTS @ paid / 400], rel=1e-3
    )


@pytest.mark.parametrize("reinstatements", [None, [0]])
@pytest.mark.parametrize("stop_loss", [False, True])
def test_a_programme_with_shares_and_a_liability(reinstatements, stop_loss):
    covers = [Cover("10 xs 10", share=0.8, reinstatements=reinstatements, liability=3), Cover("30 xs 20", liability=3)]
    covers += [Cover(aggregate="15 xs 30", share=0.5, subject="retained", liability=3)] * stop_loss
    first = np.minimum(layer(YEARS, 10, 10).sum(axis=1), np.inf if reinstatements is None else 20)
    ceded = 0.8 * first + layer(YEARS, 30, 20).sum(axis=1)
    ceded += stop_loss * 0.5 * layer(YEARS.sum(axis=1) - ceded, 15, 30)
    quote = br.price(LAW, covers, levels=0.93, net=True)
    for part, paid in {"ceded": 3 * ceded, "retained": 3 * (YEARS.sum(axis=1) - ceded)}.items():
        # A simulated VaR may fall on either side of a step that lies within its noise, 0.0004, of the level.
        assert exact(paid, 0.928)[2] == pytest.approx(exact(paid, 0.932)[2])
        assert quoted(quote, part) == pytest.approx(exact(paid, 0.93), rel=0.01)


def test_terms_on_the_total_alone():
    covers = [Cover(aggregate="20 xs 40", share=0.9), Cover(share=0.25, subject="retained")]
    total = YEARS.sum(axis=1)
    retained = 0.75 * (total - 0.9 * layer(total, 20, 40))
    quote = br.price(LAW, covers, levels=0.9, net=True)
    assert quoted(quote, "ceded") == pytest.approx(exact(total - retained), rel=1e-3)
    assert quoted(quote, "retained") == pytest.approx(exact(retained), rel=1e-3)


def test_an_unlimited_layer_takes_the_infinite_mean_off_the_retention():
    covers = [Cover("5 xs 5", reinstatements=[1]), Cover("unlimited xs 10")]
    quote = br.price(Compound(Poisson(1), GPD(1.2, 1)), covers, levels=0.9, net=True)
    assert quote.get("mean", cover="ceded").reference == np.inf
    assert quote.get("mean", cover="retained").reference == pytest.approx(
        integrate.quad(stats.genpareto(1.2).sf, 0, 5)[0], rel=0.01
    )


def test_a_deductible_on_one_figure_a_year_shortens_the_layer():
    quote = br.price(Discrete([0, 16, 30]), Cover("10 xs 10", aggregate="9 xs 4", name="c"))
    assert quote.get("mean", cover="c").reference == pytest.approx((2 + 6) / 3)


def test_every_suffix():
    assert Layer.parse("1.5bn xs 250k") == Layer(1.5e9, 2.5e5)


def test_a_posteriors_band_exhaustion_and_rate_on_line():
    rates = np.linspace(1, 2, 101)
    quote = br.price(Compound(Poisson(rates), Discrete([30])), Cover("10 xs 10", name="c"), band=0.5)
    assert [quote.get("mean", cover="c")[end] for end in ("lower", "upper")] == pytest.approx([12.5, 17.5])
    assert quote.get("exhaustion_probability", cover="c").predictive == pytest.approx(np.mean(-np.expm1(-rates)))
    assert quote.draws["rate_on_line"].sel(cover="c").values.ravel() == pytest.approx(1.35 * rates)


def test_more_draws_than_one_block_each_keep_their_own_figure():
    scales = np.linspace(1, 2, 5000)
    assert br.price(Gamma(2, scales), levels=[]).draws["mean"].values.ravel() == pytest.approx(2 * scales)


def test_the_heaviest_draw_decides_whether_the_mixture_has_a_price():
    quote = br.price(Compound(Poisson(2), GPD([0.1, 0.7], 1)), premiums=br.ProportionalHazard(1.5))
    assert quote.get("premium").predictive == np.inf and quote.get("premium").share_infinite == 0.5


def test_each_group_has_its_own_reference():
    twin = br.CredibilityModel(list("aabb"), ratio=[1, 3, 7, 9]).mle()
    quote = br.price(twin, reference=twin)
    assert [quote.get("mean", group=group).reference for group in "ab"] == pytest.approx([13 / 6, 47 / 6])


def test_a_posterior_is_fitted_to_the_market_predictively(danish_fit):
    mean = br.price(danish_fit, "50 xs 50", levels=[]).get("mean", cover="50 xs 50").predictive
    assert br.fit_principle(
        danish_fit, br.ExpectedValue(0.1), {"50 xs 50": 1.2 * mean}
    ).principle.theta == pytest.approx(0.2)


def test_a_retention_without_the_small_losses_is_flagged(danish_model):
    notes = br.price(danish_model.mle(), "50 xs 50", net=True).notes
    assert [note.split()[0] for note in notes if note.code == "uncounted_losses"] == ["'retained'"]


FLAT = {"log_return": 0, "volatility": 0, "risk_free": 0, "paths": 20_000}


def test_profit_leaves_out_capital_and_takes_in_reinstatement_premiums():
    cover = Cover("10 xs 10", reinstatements=[0.5])
    profit = br.simulate_profit(Compound(Binomial(1, 1), Discrete([30])), cover, 8.0, years=3, capital=100, **FLAT)
    assert profit.table["mean"].item() == pytest.approx(3 * (8 + 4 - 10))


def test_ruin_in_any_year_is_ruin():
    """A loss in the first year ruins, though the second would make it good."""
    profit = br.simulate_profit(Discrete([0, 10]), "10 xs 0", 6.0, years=2, **FLAT)
    assert profit.table.ruin_probability.item() == pytest.approx(0.5, abs=0.015)


def test_the_predictive_esscher_premium_weights_each_draw():
    """The mixture's own E[X exp(tX)] / E[exp(tX)], from the gamma's generating function."""
    weights, means = (1 - 0.1 * np.array([1, 4])) ** -3.0, 3 * np.array([1, 4]) / (1 - 0.1 * np.array([1, 4]))
    quote = br.price(Gamma(3, [1, 4]), premiums=br.Esscher(0.1))
    assert quote.get("premium").predictive == pytest.approx(weights @ means / weights.sum())
    assert br.price(LogNormal(0, 1), premiums=br.Variance(2)).get("premium").reference == pytest.approx(
        stats.lognorm(1).mean() + 2 * stats.lognorm(1).var()
    )
