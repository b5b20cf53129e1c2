"""Credibility on its defaults: simulated panels whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate, signal, stats

import bayesrisk as br


def cells(groups, years):
    return np.repeat([f"g{i:02}" for i in range(groups)], years), np.tile(np.arange(2025 - years, 2025), groups)


def even(rng, count):
    """Evenly spread chances in random order, so that a sample has almost no sampling error."""
    return (rng.permutation(count) + 0.5) / count


def layer_cost(law, low, high):
    return law.survival_integral(low, high).item()


def errors(truth, twin):
    """The squared errors of our premiums and of Bühlmann-Straub's."""
    table = br.credibility_table(twin)
    return [
        np.average((table[f"{name}_premium"] - truth) ** 2, weights=table.exposure)
        for name in ("reference", "classical")
    ]


def drifting(rng, groups=30, years=12):
    """Means by (group, year), with one year more than is observed."""
    drift = signal.lfilter([0.15], [1, -0.8], rng.normal(size=(groups, years + 30)))[:, 29:]
    return np.exp(rng.normal(0, 0.2, (groups, 1)) + drift)


@pytest.mark.parametrize("likelihood", [None, "poisson", "negative_binomial", "gamma"])
def test_recent_years_count_for_more_where_levels_drift(likelihood):
    rng, sums = np.random.default_rng(0), np.zeros(2)
    for _ in range(3):
        means = drifting(rng)
        counted = likelihood in ("poisson", "negative_binomial")
        losses = rng.poisson(200 * means[:, :-1]) if counted else rng.gamma(200, means[:, :-1])
        twin = br.CredibilityModel(*cells(30, 12), loss=losses.ravel(), exposure=200, likelihood=likelihood).mle()
        sums += errors(means[:, -1], twin)
    assert sums[0] < 0.6 * sums[1]
    weights = br.explore.year_weights(twin).query("of == 'group'").reference.to_numpy()
    assert weights[-1] > 3 * abs(weights[:4]).max()
    assert len(br.plots.plot_year_weights(twin, Figure().subplots()).get_legend().get_texts()) == 3


def test_little_is_lost_on_buhlmann_straubs_own_model():
    rng, sums = np.random.default_rng(0), np.zeros(2)
    for _ in range(12):
        sizes, means = rng.lognormal(0, 1, 20), rng.normal(0.7, 0.1, 20)
        ratios = rng.normal(means, 0.12 / np.sqrt(sizes), (11, 20)).T
        twin = br.CredibilityModel(*cells(20, 10), ratio=ratios[:, :-1].ravel(), exposure=sizes.repeat(10)).mle()
        sums += errors(ratios[:, -1], twin)
    assert sums[0] < 1.1 * sums[1]


def test_skewed_ratios_get_a_skewed_law():
    law = stats.gamma(0.7, scale=0.06 / 0.7)
    twin = br.CredibilityModel(*cells(20, 25), ratio=law.ppf(even(np.random.default_rng(0), 500))).mle()
    costs = [layer_cost(own, 0.2, 0.5) for group, own in twin.forecasts() if group]
    assert np.mean(costs) == pytest.approx(integrate.quad(law.sf, 0.2, 0.5)[0], rel=0.25)


@pytest.mark.parametrize("power", [0, 0.5])
def test_noise_falls_with_size_as_far_as_the_data_say(power):
    rng, sizes = np.random.default_rng(0), np.geomspace(1, 300, 20)
    sds = 0.15 * sizes**-power
    scores = np.array([stats.norm.ppf(even(rng, 25)) for _ in sizes])
    twin = br.CredibilityModel(*cells(20, 25), ratio=(0.7 + sds[:, None] * scores).ravel(), exposure=sizes.repeat(25))
    for group in (0, 19):
        assert twin.mle().forecast(f"g{group:02}").variance() ** 0.5 == pytest.approx(sds[group], rel=0.1)


def test_a_layer_costs_the_same_for_large_and_small_groups_that_vary_alike():
    rng, law = np.random.default_rng(0), stats.norm(0.7, 0.15)
    ratios = np.ravel([law.ppf(even(rng, 25)) for _ in range(20)])
    twin = br.CredibilityModel(*cells(20, 25), ratio=ratios, exposure=np.geomspace(1, 300, 20).repeat(25)).mle()
    for group in ("g00", "g19"):
        assert layer_cost(twin.forecast(group), 0.9, 1.2) == pytest.approx(
            integrate.quad(law.sf, 0.9, 1.2)[0], rel=0.25
        )


def test_one_wild_year_does_not_drag_its_group():
    rng = np.random.default_rng(0)
    ratios = rng.normal(0.7, 0.1, (20, 1)) * rng.gamma(30, 1 / 30, (20, 10))
    calm = br.CredibilityModel(*cells(20, 10), ratio=ratios.ravel()).mle()
    ratios[0, 7] *= 20
    wild, plain = (br.CredibilityModel(*cells(20, 10), ratio=ratios.ravel(), robust=on).mle() for on in (True, False))
    assert wild["premium"] == pytest.approx(calm["premium"], rel=0.1)
    assert plain["premium"][0] > 1.4 * calm["premium"][0]
    assert wild.forecast("g01").sf(2.0) > 10 * calm.forecast("g01").sf(2.0)  # nor is it forgotten


@pytest.mark.parametrize("law", [stats.norm(0.05, 0.1), stats.gamma(2, -0.05, 0.1)], ids=["even", "skewed"])
def test_negative_ratios_have_a_law(law, tmp_path):
    group, year = cells(20, 20)
    rng = np.random.default_rng(0)
    chances = rng.permuted((np.arange(400).reshape(20, 20) + 0.5) / 400, axis=1)  # so that no year is bad by chance
    table = pd.DataFrame({"group": group, "year": year, "ratio": law.ppf(rng.permuted(chances, axis=0).ravel())})
    table.to_csv(tmp_path / "rows.csv", index=False)
    data = {"file": str(tmp_path / "rows.csv"), "ratio": "ratio"}
    result = br.run({"data": data, "model": {"kind": "credibility"}}, reference_only=True)
    own = [one for name, one in result.fit.forecasts() if name]
    levels = [0.05, 0.5, 0.99]
    found = np.mean([one.quantile(levels) for one in own], axis=(0, 1))
    assert found == pytest.approx(law.ppf(levels), rel=0.1, abs=0.02)
    assert result.fit.forecast().mean() == pytest.approx(law.mean(), abs=0.01)
    br.save(result.fit, tmp_path / "fit.nc")
    assert br.price(br.load(tmp_path / "fit.nc")).table.equals(br.price(result.fit).table)


def test_shares_of_a_liability_stay_below_one():
    ratios = np.random.default_rng(0).beta(0.4, 1.2, 200)
    for settings in ({}, {"likelihood": "loss_cost"}):
        twin = br.CredibilityModel(*cells(10, 20), ratio=ratios, **settings).mle()
        assert twin.forecast("g00").quantile(0.995) == pytest.approx(stats.beta.ppf(0.995, 0.4, 1.2), rel=0.03)
    assert "maximum_ratio" in [note.code for note in twin.notes]
    lifted = br.CredibilityModel(*cells(10, 20), ratio=ratios, maximum_ratio=np.inf).mle()
    assert lifted.forecast("g00").quantile(0.995) > 1.3


@pytest.mark.parametrize(
    ("heading", "mean", "likelihood", "cap"),
    [
        ("Sum insured", 0.1, None, 1),
        ("earned_premium", 0.1, "loss_cost", np.inf),
        ("size", 0.1, "loss_cost", 1),
        ("size", 0.1, None, np.inf),
        ("size", 0.7, "loss_cost", np.inf),
        ("liability", 1.0, None, np.inf),
    ],
)
def test_loss_ratios_that_happen_to_stay_below_one_are_not_capped(heading, mean, likelihood, cap):
    ratios, exposure = mean * np.random.default_rng(0).gamma(100, 0.01, 50), pd.Series(np.ones(50), name=heading)
    assert (
        br.CredibilityModel(*cells(5, 10), ratio=ratios, exposure=exposure, likelihood=likelihood).maximum_ratio == cap
    )


@pytest.mark.parametrize("shock", [False, True])
def test_a_book_of_unequal_claims_has_its_true_tail(shock):
    rng, exposure = np.random.default_rng(0), np.array([10, 10, 10, 10, 1000.0])
    liability, luck = np.array([1000, 10, 10, 10, 100.0]), np.exp(0.4 * shock * np.tile(rng.normal(size=10), 5))
    counts = rng.poisson(0.1 * exposure.repeat(10) * luck)
    settings = {"likelihood": "poisson", "drift": False, "shock": shock}
    twin = br.CredibilityModel(*cells(5, 10), loss=counts, exposure=exposure.repeat(10), **settings).mle()
    cover = br.Cover(name="c", liability={f"g{i:02}": one for i, one in enumerate(liability)})
    sd = twin["log_shock_sd"] if shock else 0
    factors = rng.lognormal(-(sd**2) / 2, sd, (400_000, 1))
    book = rng.poisson(twin["premium"] * exposure * factors) / exposure @ liability
    assert br.price(twin, cover).get("var", cover="c", level=0.995).reference == pytest.approx(
        np.quantile(book, 0.995), rel=0.01
    )


@pytest.mark.parametrize("likelihood", ["negative_binomial", "gamma"])
def test_one_groups_var_holds_under_a_large_shock(likelihood):
    rng = np.random.default_rng(0)
    losses = rng.poisson(300 * np.tile(rng.lognormal(0, 0.5, 30), 6) * rng.gamma(20, 0.05, 180))
    twin = br.CredibilityModel(*cells(6, 30), loss=losses, exposure=300, likelihood=likelihood, drift=False).mle()
    means = twin["premium"][0] * rng.lognormal(-(twin["log_shock_sd"] ** 2) / 2, twin["log_shock_sd"], 1_000_000)
    spread = twin["within_cv"] ** 2 / 300 if likelihood == "gamma" else twin["dispersion"]
    ratios = means * rng.gamma(1 / spread, spread, len(means))
    if likelihood != "gamma":
        ratios = rng.poisson(300 * ratios) / 300
    assert twin.forecast("g00").quantile(0.995) == pytest.approx(np.quantile(ratios, 0.995), rel=0.02)


@pytest.mark.parametrize(
    ("heading", "likelihood"), [("Claim count", "negative_binomial"), ("County loss", "loss_cost")]
)
def test_a_column_of_counts_is_overdispersed_unless_poisson_is_named(heading, likelihood):
    rng, (group, year) = np.random.default_rng(0), cells(20, 10)
    table = pd.DataFrame({"group": group, "year": year, heading: rng.poisson(rng.gamma(4, 10, 200)), "exposure": 1})
    twin = br.CredibilityModel.from_frame(table, loss=heading).mle()
    assert twin.model.likelihood == likelihood and twin.model.drift
    assert twin.forecast("g00").variance() ** 0.5 == pytest.approx((40 + 400) ** 0.5, rel=0.2)
    assert br.CredibilityModel.from_frame(table, loss=heading, likelihood="poisson").likelihood == "poisson"


@pytest.mark.parametrize(
    ("settings", "drifts", "likelihood"),
    [
        ({}, True, "loss_cost"),
        ({"shock": False}, True, "loss_cost"),
        ({"likelihood": "normal", "drift": True}, True, "normal"),
        ({"likelihood": "loss_cost", "drift": False}, False, "loss_cost"),
        ({"drift": False}, False, "normal"),
        ({"likelihood": "normal"}, False, "normal"),
        ({"trend": True}, False, "normal"),
        ({"estimator": "reml"}, False, "normal"),
        ({"weights": "equal"}, False, "normal"),
    ],
)
def test_what_is_named_is_what_is_fitted_and_the_classical_columns_are_actuars(settings, drifts, likelihood):
    columns = {"group": "state", "ratio": "average_claim", "exposure": "claim_count"}
    model = br.CredibilityModel.from_frame(br.load_dataset("hachemeister"), **columns, **settings)
    assert (model.drift, model.likelihood) == (drifts, likelihood)
    if not model.has_classical_twin:
        table = br.credibility_table(model.mle())
        assert table.classical_premium.tolist() == pytest.approx([2055.165, 1523.706, 1793.444, 1442.967, 1603.285])
        assert table.classical_z[0] == pytest.approx(0.9847404)


def test_the_first_screen_sets_the_premiums_side_by_side(cli, tmp_path):
    br.load_dataset("hachemeister").to_csv(tmp_path / "claims.csv", index=False)
    flags = "--kind credibility --group state --ratio average_claim --exposure claim_count --reference-only"
    status, out, *_ = cli("price", tmp_path / "claims.csv", *flags.split())
    lines = out.splitlines()
    place = next(place for place, line in enumerate(lines) if "Own average" in line)
    group, own, classical, z, ours, _ = lines[place + 2].split()
    assert (status, group, own, classical, z) == (0, "1", "2,061", "2,055", "98.5%")
    assert float(ours.replace(",", "")) > 2200  # that state's claims rose throughout
    assert len(lines) <= 30


def compound(rng, claims_due):
    """Ratios with a mean of one, from a Poisson number of lognormal claims."""
    return np.array([rng.lognormal(-0.5, 1, rng.poisson(due)).sum() / due for due in claims_due])


def test_a_tiny_group_is_not_priced_up_for_its_noise():
    rng, exposure = np.random.default_rng(0), np.geomspace(0.1, 100, 20).repeat(10)
    twin = br.CredibilityModel(*cells(20, 10), ratio=compound(rng, exposure), exposure=exposure).mle()
    assert twin["premium"][:5] == pytest.approx(np.ones(5), rel=0.3)
    shrunk = replace(twin.model, next_exposure={"g19": 1e-4, "new": 1e-4}).mle()
    assert shrunk["premium"][-2:] == pytest.approx([1, 1], rel=0.3)


def test_every_insurer_of_a_line_gets_a_sane_premium(external):
    rows = external("../corpus/panel_schedule_p").query("line == 'wkcomp' and 1996 <= year <= 2005")
    table = br.credibility_table(br.CredibilityModel.from_frame(rows.assign(loss=rows.loss.clip(lower=0))).mle())
    assert len(table) > 100 and table.reference_premium.max() < 3


def test_a_panel_that_is_mostly_zeros_keeps_its_mean():
    rng, shares = np.random.default_rng(0), []
    for _ in range(5):
        ratios = compound(rng, np.full(200, 0.2))
        shares.append(br.CredibilityModel(*cells(20, 10), ratio=ratios).mle().forecast().mean().item() / ratios.mean())
    assert np.mean(shares) == pytest.approx(1, rel=0.25)


def test_a_group_that_never_moves_leaves_the_others_alone():
    rng = np.random.default_rng(0)
    for _ in range(4):
        ratios = rng.lognormal(0, 0.2, (8, 1)) * rng.gamma(16, 0.7 / 16, (8, 15))
        ratios[0] = 0.6
        twin = br.CredibilityModel(*cells(8, 15), ratio=ratios.ravel()).mle()
        assert twin["premium"] == pytest.approx(ratios.mean(axis=1), rel=0.2)


def test_a_rate_multiplies_a_ratio_even_if_some_are_negative():
    ratios = np.random.default_rng(0).gamma(16, 0.7 / 16, 200)
    ratios[55] = -1
    model = br.CredibilityModel(*cells(20, 10), ratio=ratios, premium=np.ones(200))
    plain, doubled = model.mle()["premium"], replace(model, next_premium={"g00": 2}).mle()["premium"]
    assert doubled[0] / doubled[1] == pytest.approx(2 * plain[0] / plain[1], rel=0.02)


def test_a_year_without_any_of_many_claims_stops_the_run():
    group, year = cells(8, 8)
    counts = np.random.default_rng(0).poisson(60, 64) * (year != 2020)
    with pytest.raises(br.InputError, match=r"No group has a claim in 2020.*remove those rows"):
        br.CredibilityModel(group, year, loss=counts, likelihood="poisson")
    kept = year != 2020
    twin = br.CredibilityModel(group[kept], year[kept], loss=counts[kept], likelihood="poisson").mle()
    assert twin.forecast().mean() == pytest.approx(60, rel=0.05)


def test_a_backtest_does_not_see_a_later_negative_ratio():
    ratios = np.random.default_rng(0).gamma(4, 0.2, 64)
    ratios[7] = -0.5
    model = br.CredibilityModel(*cells(8, 8), ratio=ratios)
    assert (model.minimum_ratio, model.hold_out(2022)[0].minimum_ratio) == (-1, 0)
    assert replace(model, minimum_ratio=-2).hold_out(2022)[0].minimum_ratio == -2
