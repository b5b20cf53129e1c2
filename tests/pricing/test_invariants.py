"""Quotes against exact series and conditional simulation, over wide ranges, and against what must be true."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import bayesrisk as br
from bayesrisk import Cover
from bayesrisk.laws import GPD, Compound, Discrete, Gamma, LogNormal, NegativeBinomial, Normal, Poisson
from bayesrisk.pricing import payment, simulation
from bayesrisk.pricing.aggregate import fft, refine
from bayesrisk.pricing.layers import Layer

UNITS = st.sampled_from([1e-9, 1.0, 3.7e11])
DANISH = Compound(Poisson(9.9), GPD(0.497, 6.975, 10))


def doubts(quote):
    """What is said against any figure, whether or not the first screen shows it."""
    return [*quote.warnings, *(note for note in quote.notes if note.code != "simulated")]


def powers(lowest, highest):
    return st.floats(np.log10(lowest), np.log10(highest)).map(lambda power: 10**power)


class GammaTotal:
    """The exact law of a Poisson number of Gamma(shape, 1) claims: given n of them, it is Gamma(n shape, 1)."""

    def __init__(self, rate, shape):
        n = np.arange(max(int(rate - 12 * rate**0.5), 1), int(rate + 12 * rate**0.5) + 60)
        self.mass, self.shapes = stats.poisson.pmf(n, rate), n * shape
        self.mass *= -np.expm1(-rate) / self.mass.sum()  # SciPy's masses lose digits at ten million
        self.mean, self.sd = rate * shape, np.sqrt(rate * shape * (shape + 1))

    def sf(self, x):
        return self.mass @ special.gammaincc(self.shapes, x)

    def isf(self, chance):
        if self.sf(0) <= chance:
            return 0.0
        return optimize.brentq(lambda x: self.sf(x) - chance, 0, self.mean + 12 * self.sd + 200, xtol=1e-300)

    def stop_loss(self, x):
        beyond = (self.shapes - x) * special.gammaincc(self.shapes, x)
        return self.mass @ (beyond + x * stats.gamma.pdf(x, self.shapes)) if x else self.mean


def in_rare_years(law, payment, years=200_000):
    """E[payment(total)] by conditioning on all claims but the largest (Asmussen and Kroese), and its error."""
    rng, (shape, scale, start) = np.random.default_rng(0), law[1:]
    claim, others = stats.genpareto(shape, start, scale), rng.poisson(law[0], years)
    year, sizes = np.repeat(np.arange(years), others), claim.rvs(others.sum(), random_state=rng)
    rest, largest = np.bincount(year, sizes, years), np.zeros(years)
    np.maximum.at(largest, year, sizes)
    terms = law[0] * payment(claim, rest, largest)
    return terms.mean(), terms.std() / np.sqrt(years)


def test_a_million_claims():
    quote = br.price(Compound(Poisson(1e6), Gamma(2, 5)))
    assert [quote.get(measure, 0.995).reference - 1e7 for measure in ("var", "es")] == pytest.approx(
        [31_566, 35_444], rel=1e-3
    )


@given(powers(1e-3, 1e7), st.floats(0.3, 8), st.sampled_from([0.5, 0.99, 0.9999]), UNITS)
def test_var_and_es_match_the_exact_series(rate, shape, level, unit):
    exact, quote = GammaTotal(rate, shape), br.price(Compound(Poisson(rate), Gamma(shape, unit)), levels=level)
    var = exact.isf(1 - level)
    for measure, right in (("var", var), ("es", var + exact.stop_loss(var) / (1 - level))):
        error = abs(quote.get(measure).reference / unit - right)
        assert error <= 1e-3 * right + 1e-5 * exact.sd
        assert error <= 0.01 * exact.sd or rate < 100  # beside so large a mean, 0.1% alone would say little
    assert not doubts(quote)


@given(powers(1e-3, 1e7), st.floats(0.5, 4), powers(1e-9, 0.9), st.booleans(), UNITS)
def test_stop_losses_match_the_exact_series(rate, shape, chance, unlimited, unit):
    exact = GammaTotal(rate, shape)
    assume(chance < 0.9 * exact.sf(0))
    start, limit = exact.isf(chance), np.inf if unlimited else max(exact.sd, 1) / 2
    cover = Cover(aggregate=Layer(limit * unit, start * unit), name="c")
    quote = br.price(Compound(Poisson(rate), Gamma(shape, unit)), cover, levels=[])
    mean = exact.stop_loss(start) - (0 if unlimited else exact.stop_loss(start + limit))
    few_digits = chance < 1e-14 * rate  # the corner where a float runs short, and the quote may say so
    assert few_digits or not any(warning.startswith("'c': mean") for warning in doubts(quote))
    found = [quote.get(measure, cover="c").reference for measure in ("mean", "attachment_probability")]
    assert found == pytest.approx([mean * unit, chance], rel=5e-3 if few_digits else 1e-3, abs=0)


@pytest.mark.parametrize(
    ("law", "start"),
    [
        ((9.9, 0.497, 6.975, 10), 5e4),
        ((9.9, 0.497, 6.975, 10), 1.3e6),
        ((0.01, 0.3, 1, 0), 400),
        ((30, 1.1, 1, 0), 1e9),
    ],
)
def test_remote_stop_losses_on_heavy_tails(law, start):
    def beyond(x):
        return lambda claim, rest, largest: claim.sf(np.maximum(largest, x - rest))

    def layer(claim, rest, largest):  # by Gauss-Legendre, in the log of the amount
        nodes, weights = special.roots_legendre(8)
        points = start * 2 ** ((1 + nodes) / 2)
        return (
            np.log(2) / 2 * sum(w * x * beyond(x)(claim, rest, largest) for x, w in zip(points, weights, strict=True))
        )

    quote = br.price(Compound(Poisson(law[0]), GPD(*law[1:])), Cover(aggregate=Layer(start, start), name="c"))
    oracles = {"mean": layer, "attachment_probability": beyond(start), "exhaustion_probability": beyond(2 * start)}
    for measure, oracle in oracles.items():
        right, error = in_rare_years(law, oracle)
        assert abs(quote.get(measure, cover="c").reference - right) < 4 * error + 1e-3 * right
    assert not any("'c'" in warning for warning in doubts(quote))


def test_an_annual_limit_far_beyond_the_grid_keeps_the_moments_of_a_capped_claim():
    quote = br.price(Compound(Poisson(2), GPD(0.6, 1)), Cover(aggregate="1e9 xs 0", name="c"))
    moment = integrate.quad(lambda t: 2 * np.exp(2 * t) * stats.genpareto.sf(np.exp(t), 0.6), -30, np.log(1e9))[0]
    assert quote.get("sd", cover="c").reference == pytest.approx(np.sqrt(2 * moment), rel=1e-3)


@given(powers(1e-12, 0.5), UNITS)
def test_a_remote_layer_keeps_its_loading(chance, unit):
    """So rare a layer pays at most one claim a year, near enough, and that claim's survival is known."""
    claim = stats.genpareto(0.4, 0, unit)
    start = claim.isf(chance)
    quote = br.price(
        Compound(Poisson(1e-4), GPD(0.4, unit)), Cover(Layer(start, start), name="c"), premiums=br.Wang(0.3)
    )
    right = (
        start
        * integrate.quad(lambda t: special.ndtr(special.ndtri(1e-4 * claim.sf(start * t)) + 0.3), 1, 2, epsabs=0)[0]
    )
    assert quote.get("premium", cover="c").reference == pytest.approx(right, rel=1e-3, abs=0)


def test_a_cover_too_remote_to_resolve_says_so():
    quote = br.price(Compound(Poisson(3), Gamma(2, 1)), Cover(aggregate="10 xs 500", name="c"))
    assert quote.get("mean", cover="c").reference == 0 and "its figures show as 0" in quote.warnings[0]


@given(
    powers(1e-3, 1e7), st.sampled_from([0, 0.02, 0.5]), st.booleans(), st.floats(0.05, 0.95), powers(1e-9, 0.9), UNITS
)
@settings(max_examples=25)
def test_no_quote_needs_mending(rate, dispersion, pareto, tail, chance, unit):
    claims = GPD(tail, unit) if pareto else LogNormal(np.log(unit), 2 * tail)
    start = float(claims.isf(chance))
    covers = [Cover(Layer(start, start), name="xl", share=0.7), Cover(share=0.2, name="qs")]
    quote = br.price(Compound(NegativeBinomial(rate, dispersion), claims), covers, levels=[0.9, 0.995], net=True)
    assert [warning for warning in doubts(quote) if "too heavy" not in warning] == []
    table = quote.table.fillna({"level": 0}).set_index(["cover", "measure", "level"]).reference.sort_index()
    for level in (0.9, 0.995):
        assert table["gross", "var", level] * 0.1 <= table["retained", "var", level] * 1.001
        assert table["qs", "es", level] == pytest.approx(0.2 * table["gross", "es", level], rel=1e-3, abs=0)
    assert table["ceded", "mean", 0] + table["retained", "mean", 0] == pytest.approx(table["gross", "mean", 0], 1e-9, 0)


def test_two_grids_that_are_wrong_alike_are_caught_by_the_moments(monkeypatch):
    """Without the variance correction, the first grids agree on a VaR below the mean."""
    monkeypatch.setattr(fft, "_SMOOTH", -np.inf)
    law = Compound(Poisson(1e6), Gamma(2, 5))
    assert br.price(law).get("var", 0.995).reference - 1e7 == pytest.approx(31_566, rel=0.03)
    monkeypatch.setattr(refine, "_most_points", lambda draws: 256)
    quote = br.price(law)
    assert np.isnan(quote.get("var", 0.995).reference) and "left out for VaR 99%" in " ".join(quote.warnings)
    assert quote.get("mean").reference == 1e7


@pytest.mark.parametrize(
    ("measure", "level", "factor", "words"),
    [("var", 0.995, 100, "than the SD allows"), ("var", 0.995, 0.8, "lower level"), ("es", 0.99, 0.5, "below the VaR")],
)
def test_a_figure_that_cannot_be_is_left_out(monkeypatch, measure, level, factor, words):
    figures = payment.Payment.figures

    def spoilt(self, measures, predictive):
        found = figures(self, measures, predictive)
        found.draws[[(m.name, m.level) == (measure, level) for m in measures]] *= factor
        return found

    monkeypatch.setattr(payment.Payment, "figures", spoilt)
    quote = br.price(Gamma(4, 1))
    assert quote.table.reference.isna().sum() == 1 and np.isnan(quote.get(measure, level).reference)
    assert words in doubts(quote)[0]


def test_a_retained_loss_far_above_gross_is_left_out(monkeypatch):
    years = simulation.Simulated._years
    monkeypatch.setattr(simulation.Simulated, "_years", lambda *given: 3 * years(*given))
    quote = br.price(DANISH, Cover("20 xs 20", reinstatements=[1]), levels=0.99, net=True)
    assert np.isnan(quote.get("var", cover="retained").reference) and "above gross" in " ".join(quote.notes)


@pytest.fixture(scope="module")
def net_quote():
    """A posterior whose predictive tail rests on a few draws, with more draws than are simulated."""
    shapes = np.r_[stats.norm.ppf((np.arange(1199) + 0.5) / 1199, 0.3, 0.12), 0.97]
    law = Compound(Poisson(5), GPD(np.random.default_rng(0).permutation(shapes), 7, 10))
    covers = [Cover(layer, name=layer, reinstatements=[1.0]) for layer in ("20 xs 20", "40 xs 40")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulation, "_MOST_DRAWS", 200)
        patch.setattr("bayesrisk.pricing.price.hold_to_gross", lambda *_: None)
        return shapes, br.price(law, covers, levels=0.995, premiums=[], net=True)


def test_simulated_draws_carry_their_own_weight(net_quote):
    """Left unmended, the simulation itself must agree with the exact figures beside it."""
    quote = net_quote[1]
    for answer in ("lower", "median", "upper", "predictive"):
        means = {name: quote.get("mean", cover=name)[answer] for name in quote.table.cover.unique()}
        assert means["ceded"] == pytest.approx(means["20 xs 20"] + means["40 xs 40"], rel=0.02)
        assert means["ceded"] + means["retained"] == pytest.approx(means["gross"], rel=0.01)
    gross, retained = (quote.get("es", cover=name).predictive for name in ("gross", "retained"))
    assert gross - 120 < retained < gross - 40  # the covers pay at most 120, and a huge claim alone recovers 60


def test_the_share_of_infinite_draws_counts_those_not_simulated(net_quote):
    shapes, quote = net_quote
    assert quote.get("sd", cover="retained").share_infinite == np.mean(shapes >= 0.5)


def test_retained_never_exceeds_gross_under_a_remote_cover():
    law = Compound(Poisson(5), GPD(np.linspace(0.1, 0.4, 40), 7, 10))
    covers = [Cover(layer, reinstatements=[1.0]) for layer in ("100 xs 5000", "100 xs 9000")]
    draws = (quote := br.price(law, covers, levels=0.9, premiums=[], net=True)).draws
    for measure in ("mean", "var", "es"):
        assert (draws[measure].sel(cover="retained") <= draws[measure].sel(cover="gross")).all()
        assert quote.get(measure, cover="retained").predictive <= quote.get(measure).predictive
    assert draws["mean"].sel(cover=["ceded", "retained"]).sum("cover").values == pytest.approx(law.mean()[None])


def test_a_quota_share_takes_its_share_of_a_gain():
    premiums = [br.Wang(0.4), br.Esscher(0.3), br.ProportionalHazard(1.5)]
    shared = br.price(Normal(1, 2), Cover(share=0.25, name="qs"), levels=[0.1, 0.99], premiums=premiums, net=True)
    for name, share in (("qs", 0.25), ("ceded", 0.25), ("retained", 0.75)):
        right = br.price(Normal(share, 2 * share), levels=[0.1, 0.99], premiums=premiums).table.reference
        found = shared.table[shared.table.cover == name].reference
        assert found.tolist() == pytest.approx(right[: len(found)].tolist(), rel=1e-5)
    assert shared.get("var", 0.1, cover="qs").reference == pytest.approx(stats.norm.ppf(0.1, 0.25, 0.5))
    layer = br.price(Normal(1, 2), "unlimited xs 0").get("mean", cover="unlimited xs 0").reference
    assert layer == pytest.approx(stats.norm(1, 2).expect(lambda x: x, lb=0))


def test_claims_below_zero_are_counted_as_zero_throughout():
    quote = br.price(Compound(Poisson(2), Normal(1, 2)))
    assert quote.get("mean").reference == pytest.approx(2 * stats.norm(1, 2).expect(lambda x: x, lb=0))
    assert "below zero are counted as zero" in quote.warnings[0]


@pytest.mark.parametrize(
    ("aggregate", "rates", "reinstated"),
    [
        (None, [1.0, 0.5], [1, 0.5]),
        ("10 xs 0", [1.0], [0, 0]),
        ("15 xs 0", [1.0, 0.5], [0.5, 0]),
        ("25 xs 0", [0, 2], [0, 1]),
    ],
)
@pytest.mark.parametrize(("share", "liability"), [(1, 1), (0.4, 250)])
def test_only_what_can_be_reinstated_brings_in_premium(aggregate, rates, reinstated, share, liability):
    """Each claim fills the layer, so the n-th brings in `reinstated[n - 1]` of the up-front premium."""
    cover = Cover("10 xs 10", name="c", aggregate=aggregate, reinstatements=rates, share=share, liability=liability)
    quote = br.price(Compound(Poisson(1.5), Discrete([30])), cover, premiums=br.ExpectedValue(0))
    n = np.arange(40)
    paid = share * liability * stats.poisson.pmf(n, 1.5) @ np.minimum(10 * n, cover.annual.limit)
    assert quote.get("premium", cover="c").reference == pytest.approx(
        paid / (1 + stats.poisson.sf([0, 1], 1.5) @ reinstated)
    )
    assert quote.get("rate_on_line", cover="c").reference * 10 * share * liability == pytest.approx(
        quote.get("premium", cover="c").reference
    )


def test_a_table_of_claim_sizes_off_any_lattice():
    sizes = Discrete([10.37, 25.113, 41.9, 103.77], [0.5, 0.3, 0.15, 0.05])
    covers = [Cover("20 xs 20", reinstatements=[1], name="xl"), Cover(share=0.3, subject="retained", name="qs")]
    quote = br.price(Compound(Poisson(2), sizes), covers, premiums=br.Wang(0.3))
    partial = np.arange(30)  # claims that pay 5.113; the others pay nothing or 20
    right = stats.poisson.pmf(partial, 0.6) @ stats.poisson.sf(np.ceil((40 - 5.113 * partial) / 20) - 1, 0.4)
    assert quote.get("exhaustion_probability", cover="xl").reference == pytest.approx(right, rel=1e-3)
    assert quote.get("premium", cover="qs").reference > quote.get("mean", cover="qs").reference
