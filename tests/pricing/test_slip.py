"""Franchises, inuring covers, policy terms and loadings, against claim-by-claim simulation and quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk import Cover
from bayesrisk.laws import GPD, Compound, LogNormal, Poisson
from bayesrisk.laws.policies import UnderPolicies

LAW, YEARS = Compound(Poisson(4), GPD(0.1, 10)), 1_500_000
QUOTA, PER_RISK = Cover(share=0.4, name="quota"), Cover("10 xs 10", name="risk", share=0.9)
USED_UP = Cover("10 xs 10", name="risk", reinstatements=[0])


@pytest.fixture(scope="module")
def claims():
    """A row for each year, in the order of its claims, padded with zeros."""
    rng = np.random.default_rng(1)
    counts = rng.poisson(4, YEARS).clip(max=16)
    table = np.zeros((YEARS, 16), dtype=np.float32)
    table[np.arange(16) < counts[:, None]] = stats.genpareto(0.1, scale=10).rvs(counts.sum(), rng)
    return table


def layer(x, limit, attachment):
    return np.clip(x - attachment, 0, limit)


def used_up(x):
    return np.diff(np.minimum(layer(x, 10, 10).cumsum(axis=1), 20), prepend=np.float32(0))


def agrees(quote, name, paid):
    paid = np.sort(paid.astype(float))
    found = [quote.get(measure, cover=name).reference for measure in ("mean", "sd", "es")]
    return found == pytest.approx([paid.mean(), paid.std(), paid[-len(paid) // 10 :].mean()], rel=0.005)


@pytest.mark.parametrize(
    ("terms", "paid"),
    [
        ({"layer": "30 xs 5", "franchise": 15}, lambda x: layer(x * (x > 15), 30, 5).sum(axis=1)),
        ({"franchise": 15, "aggregate": "60 xs 10"}, lambda x: layer((x * (x > 15)).sum(axis=1), 60, 10)),
        ({"layer": "20 xs 6", "after": QUOTA}, lambda x: layer(0.6 * x, 20, 6).sum(axis=1)),
        ({"share": 0.5, "after": PER_RISK}, lambda x: 0.5 * (x - 0.9 * layer(x, 10, 10)).sum(axis=1)),
        (
            {"layer": "20 xs 5", "franchise": 8, "after": Cover("10 xs 10", after=QUOTA), "aggregate": "30 xs 0"},
            lambda x: layer((net := 0.6 * x - layer(0.6 * x, 10, 10)) * (net > 8), 20, 5).sum(axis=1).clip(0, 30),
        ),
        ({"layer": "20 xs 8", "after": USED_UP}, lambda x: layer(x - used_up(x), 20, 8).sum(axis=1)),
    ],
)
def test_a_cover_pays_what_its_claims_do(claims, terms, paid):
    cover, expected = Cover(**terms, name="c"), paid(claims)
    assert agrees(br.price(LAW, cover, levels=0.9), "c", expected)
    assert [cover.recovery(year) for year in claims[:50]] == pytest.approx(expected[:50], abs=1e-3)


@pytest.mark.parametrize("franchise", [None, 12])
def test_a_layer_on_the_retained_loss_comes_after_the_others(claims, franchise):
    covers = [QUOTA, Cover("20 xs 6", subject="retained", franchise=franchise, name="xl")]
    covers.append(Cover(aggregate="10 xs 20", subject="retained", name="stop"))
    quote, net = br.price(LAW, covers, levels=0.9, net=True), 0.6 * claims
    paid = layer(net * (net > (franchise or 0)), 20, 6).sum(axis=1)
    stopped = layer(left := net.sum(axis=1) - paid, 10, 20)
    assert agrees(quote, "xl", paid) and agrees(quote, "stop", stopped) and agrees(quote, "retained", left - stopped)


def test_one_figure_a_year_under_a_franchise_and_after_a_quota_share():
    law, exact = LogNormal(-2, 0.8), stats.lognorm(0.8, scale=np.exp(-2))
    covers = [Cover("50% xs 0", franchise=0.2, name="franchise"), Cover("20% xs 10%", after=QUOTA, name="net")]
    quote = br.price(law, covers, levels=[0.5, 0.9])
    assert quote.get("mean", cover="franchise").reference == pytest.approx(exact.expect(lambda x: min(x, 0.5), lb=0.2))
    assert [quote.get("var", level, cover="franchise").reference for level in (0.5, 0.9)] == pytest.approx(
        [0, exact.ppf(0.9)]
    )
    assert quote.get("mean", cover="net").reference == pytest.approx(0.6 * integrate.quad(exact.sf, 1 / 6, 0.5)[0])
    with pytest.raises(br.InputError, match="only for an event model"):
        br.price(law, covers[0], net=True)


def test_a_mix_of_limits_and_deductibles_agrees_with_simulation(claims):
    law = UnderPolicies(LAW.severity, ((0, 0.7), (4, 0.3)), ((10, 0.2), (25, 0.5), (np.inf, 0.3)))
    rng = np.random.default_rng(2)
    deductible = 4 * (rng.random(claims.shape, np.float32) < 0.3)
    limit = np.float32([10, 10, 25, 25, 25, 25, 25, np.inf, np.inf, np.inf])[rng.integers(10, size=claims.shape)]
    net = np.clip(claims - deductible, 0, limit)
    quote = br.price(Compound(LAW.frequency, law), Cover("30 xs 5", name="c"), levels=0.9)
    assert agrees(quote, "gross", net.sum(axis=1)) and agrees(quote, "c", layer(net, 30, 5).sum(axis=1))
    sample, levels = law.sample(rng, (400_000,)), np.array([0.3, 0.58, 0.92, 0.99])
    assert law.quantile(levels) == pytest.approx(np.quantile(sample, levels), rel=0.02)


def test_the_quoted_premium_and_its_rates():
    cover = Cover("10 xs 10", name="c", share=0.5, brokerage=0.1, expenses=0.05, subject_premium=400)
    quote, whole = br.price(LAW, cover), 4 * integrate.quad(stats.genpareto(0.1, scale=10).sf, 10, 20)[0]
    names = ("premium", "quoted_premium", "rate_on_line", "loss_rate", "premium_rate")
    assert [quote.get(name, cover="c").reference for name in names] == pytest.approx(
        whole * np.array([0.5 * 1.35, 0.5 * 1.35 / 0.85, 1.35 / 0.85 / 10, 1 / 400, 1.35 / 0.85 / 400])
    )


@given(st.lists(st.floats(0, 100), max_size=12), st.floats(0.1, 1), st.floats(0, 30))
def test_covers_in_order_never_pay_more_than_the_losses(losses, share, deductible):
    first = Cover("10 xs 10", aggregate=f"15 xs {deductible:.3f}")
    second = Cover(share=share, after=first)
    rest = Cover(after=second)
    assert sum(cover.recovery(losses) for cover in (first, second, rest)) == pytest.approx(sum(losses), abs=1e-9)


def test_a_model_file_names_the_covers_that_inure(danish):
    covers = [{"name": "quota", "share": 0.5}, {"name": "xl", "layer": "10 xs 10", "after": "quota", "brokerage": 0.1}]
    file = {"data": {"dataset": "danish_fire"}, "model": {"threshold": 10}, "cover": covers}
    result = br.run(file, reference_only=True)
    gross = br.price(result.fit, Cover("20 xs 20", share=0.5, name="xl"))
    assert result.quote.get("mean", cover="xl").reference == pytest.approx(gross.get("mean", cover="xl").reference)
    assert result.experience.query("cover == 'xl'")[["loss", "count"]].to_numpy() == pytest.approx(
        gross.experience[["loss", "count"]].to_numpy()
    )
    assert [one for one in result.warnings if "'xl'" in one] == []
    with pytest.raises(br.InputError, match="no cover above it has that name"):
        br.run(file | {"cover": covers[::-1]})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Cover("10 xs 10", franchise=5), "above the attachment"),
        (lambda: Cover("10 xs 10", brokerage=10), "such as 0.1"),
        (lambda: Cover("10 xs 10", subject_premium=0), "positive"),
        (lambda: Cover("10 xs 10", after="quota"), "Cover objects"),
        (lambda: br.price(LAW, Cover("10 xs 10", after=QUOTA), net=True), "Price that with the others"),
        (lambda: br.price(LAW, Cover("10 xs 10", after=[QUOTA, PER_RISK])), "overlap"),
        (lambda: br.price(LAW, Cover("10 xs 10", after=[QUOTA, USED_UP])), "overlap"),
    ],
)
def test_impossible_terms_are_refused(make, message):
    with pytest.raises(br.InputError, match=message):
        make()


def test_a_policy_limit_inside_a_layer_lies_on_the_grid():
    # Off the grid, totals that just exhaust the cover are smeared across its limit, and refining never ends.
    sizes = UnderPolicies(GPD(0.4, 1.0, 2.0), ((0.0, 1.0),), ((5.0, 0.5), (np.inf, 0.5)))
    cover = Cover("4 xs 3", reinstatements=[1.0, 1.0])
    assert cover.layer.payout().of(sizes).atom_spacing == 2
    year, losses = (law := Compound(Poisson(6), sizes)).claims(np.random.default_rng(0), (1_000_000,))
    exhausted = np.mean(np.bincount(year, np.clip(losses - 3, 0, 4), 1_000_000) >= 12)
    found = br.price(law, cover).get("exhaustion_probability", cover=cover.name).reference
    assert found == pytest.approx(exhausted, abs=3 * np.sqrt(exhausted / 1e6))
