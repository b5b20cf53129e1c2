"""Credibility and yields on their default settings, against the truth that made the data."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import model_of, rows
from scipy import integrate, stats

import bayesrisk as br

LAYER = "30% xs 90%"


def cells(groups, years):
    return np.repeat([f"g{i}" for i in range(groups)], years), np.tile(np.arange(2025 - years, 2025), groups)


@pytest.fixture(scope="module")
def book():
    """Loss ratios of 30 regions that share a shock of SD 0.2, and the true cost of the layer on their book."""
    rng, (group, year) = np.random.default_rng(0), cells(30, 25)
    level = rng.normal(0.65, 0.1, 30)
    shock = 0.2 * stats.norm.ppf((rng.permutation(25) + 0.5) / 25)  # evenly spread, so with little sampling error
    ratio = np.repeat(level, 25) + np.tile(shock, 30) + rng.normal(0, 0.1, 750)
    table = pd.DataFrame({"region": group, "year": year, "loss": 100 * np.maximum(ratio, 0), "exposure": 100.0})
    return table, integrate.quad(stats.norm(level.mean(), np.hypot(0.2, 0.1 / 30**0.5)).sf, 0.9, 1.2)[0]


@pytest.fixture
def run(tmp_path):
    def run(table, data=None, **model):
        table.to_csv(tmp_path / "rows.csv", index=False)
        recipe = {
            "data": {"file": str(tmp_path / "rows.csv"), "group": "region", **(data or {})},
            "model": {"kind": "credibility", **model},
            "cover": [{"layer": LAYER}],
        }
        return br.run(recipe, reference_only=True)

    return run


def layer_cost(twin):
    return twin.forecast().survival_integral(0.9, 1.2).item()


def book_means(result):
    found = result.results.query("cover == 'gross' and measure == 'mean' and group.isna()")
    return found.reference.tolist()


@pytest.mark.parametrize("heading", ["year", "Accident Year", "UW_YEAR"])
def test_a_layer_on_a_book_is_right_without_naming_the_year_or_the_shock(book, run, heading):
    table, truth = book
    table = table.rename(columns={"year": heading})
    for twin in (run(table).fit, br.CredibilityModel.from_frame(table).mle()):
        assert layer_cost(twin) == pytest.approx(truth, rel=0.15)
        assert twin.model.priced_year == 2025
        assert "book_spread" in [check.code for check in twin.checks if check.passed]


@pytest.mark.slow
def test_the_posteriors_band_holds_the_books_true_cost(book):
    table, truth = book
    fit = br.CredibilityModel.from_frame(table).sample(cores=1)
    layer = br.price(fit.forecast(), LAYER).get("mean", cover=LAYER)
    assert not fit.diagnostics.problems
    assert layer.lower < truth < layer.upper


def test_without_a_shock_the_premiums_are_actuars_and_the_checks_object(book, run):
    claims = br.load_dataset("hachemeister")
    columns = {"group": "state", "ratio": "average_claim", "exposure": "claim_count"}
    model = br.CredibilityModel.from_frame(claims, **columns, drift=False, shock=False)
    assert model.mle()["premium"] == pytest.approx([2055.165, 1523.706, 1793.444, 1442.967, 1603.285], abs=1e-3)
    assert "book_spread" in [warning.code for warning in run(book[0], drift=False, shock=False).warnings]


@pytest.mark.parametrize(
    "spoil",
    [lambda year: year // 2, lambda year: year.astype(object).mask(year == 2010, "unknown")],
    ids=["repeated", "unreadable"],
)
def test_a_year_column_that_cannot_serve_stops_the_run_until_the_shock_is_given_up(book, run, spoil):
    table = book[0].assign(year=spoil(book[0].year))
    with pytest.raises(br.InputError, match="set shock = false"):
        run(table)
    assert book_means(run(table, shock=False)) == pytest.approx([table.loss.sum() / table.exposure.sum()])


def test_a_panel_too_short_for_a_shock_says_so(book):
    model = br.CredibilityModel.from_frame(book[0].query("year > 2022"))
    assert not model.shock and "no_shock" in [note.code for note in model.mle().notes]


@pytest.mark.parametrize("option", ["plain", "parent", "clusters", "trend", "covariates", "weights", "premium"])
@pytest.mark.parametrize("likelihood", ["normal", "poisson", "negative_binomial", "gamma"])
def test_every_option_keeps_the_shock(likelihood, option):
    data = rows(likelihood, groups=30, years=25, shock=0.3, dispersion=0.05)
    value = {
        "parent": data.group // 6,
        "clusters": 2,
        "trend": True,
        "covariates": data[["irrigated"]],
        "weights": "exposure" if likelihood in ("poisson", "negative_binomial") else "equal",
        "premium": 2 * data.exposure,
    }
    book = model_of(data, likelihood, **({} if option == "plain" else {option: value[option]})).mle().forecast()
    by_year = data.groupby("year").sum()
    seen, spread = by_year.loss / by_year.exposure, book.variance().item() ** 0.5
    if likelihood != "normal":  # a lognormal shock is measured on the log scale
        seen, spread = np.log(seen), spread / book.mean().item()
    assert spread == pytest.approx(seen.std(), rel=0.15)


def test_a_backtest_of_the_book_holds_its_years(book):
    model = br.CredibilityModel.from_frame(book[0], next_year=2026)
    inside = []
    for year in range(2002, 2025):  # the first of them has too few years before it for a shock
        earlier, seen = model.hold_out(year)
        assert earlier.priced_year == year
        inside.append(0.05 < earlier.mle().forecast().cdf(seen[None]).item() < 0.95)
    assert sum(inside) >= stats.binom(len(inside), 0.9).ppf(0.01)


def test_a_big_panel_with_a_shock_is_quick():
    data = rows("poisson", groups=10_000, years=10, shock=0.2)
    start = time.process_time()
    twin = model_of(data, "poisson").mle()
    assert time.process_time() - start < 20
    by_year = data.groupby("year").sum()
    assert twin["log_shock_sd"] == pytest.approx(np.log(by_year.loss / by_year.exposure).std(), rel=0.02)


@pytest.fixture(scope="module")
def inflating():
    """Ratios that rise by 10% a year, to an average of 1 in 2025."""
    rng, (group, year) = np.random.default_rng(0), cells(8, 15)
    ratio = rng.normal(1, 0.01, 120) * 1.1 ** (year - 2025.0)
    return pd.DataFrame({"region": group, "year": year, "loss": 100 * ratio, "exposure": 100.0})


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(
    ("period", "next_year", "priced"),
    [(None, 2027, 2027), ([2010, 2021], None, 2025), ([2010, 2026], None, 2027), ([2010, 2021], 2022, 2022)],
)
def test_credibility_prices_the_year_after_the_last_row_or_the_one_named(inflating, run, period, next_year, priced):
    data = {"inflation": 0.1} | ({"period": period} if period else {})
    named = {"next_year": next_year} if next_year else {}
    for twin in (run(inflating, data, **named).fit, br.CredibilityModel.from_frame(inflating, **data, **named).mle()):
        assert twin.forecast().mean().item() == pytest.approx(1.1 ** (priced - 2025), rel=0.005)
        assert twin.model.priced_year == priced
        assert twin.model.time.max() == min(2024, period[1] if period else 2024)


@pytest.mark.parametrize(
    ("restating", "real_growth"), [({"inflation": 0.1}, 0), ({"index": "cpi", "inflation": 0.02}, 0.02)]
)
def test_a_loss_ratio_is_not_inflated_again(inflating, run, restating, real_growth):
    prices = 1.1 ** (inflating.year - 2025.0)
    losses = 0.7 * inflating.loss * (1 + real_growth) ** (inflating.year - 2025.0)
    table = inflating.drop(columns="exposure").assign(loss=losses, earned_premium=100 * prices, cpi=prices)
    data = {"exposure": "earned_premium", **restating}
    with pytest.raises(br.InputError, match="exposure_in_money = true"):
        run(table, data)
    with pytest.raises(br.InputError, match="exposure_in_money = true"):
        br.CredibilityModel.from_frame(table, **data)
    assert book_means(run(table, data | {"exposure_in_money": True})) == pytest.approx([0.7], rel=0.005)


def test_a_segment_that_ends_early_is_priced_for_the_same_year(inflating, run):
    table = pd.concat([inflating.assign(line="whole"), inflating.query("year < 2022").assign(line="short")])
    assert book_means(run(table, {"by": "line", "inflation": 0.1})) == pytest.approx([1, 1], rel=0.005)


def test_next_year_only_names_numbered_periods_and_cannot_contradict_next_time(inflating):
    numbered = br.CredibilityModel.from_frame(inflating.assign(year=inflating.year - 2009), inflation=0.1)
    named = replace(numbered, next_year=2031)
    assert (numbered.priced_year, named.priced_year) == (None, 2031)
    assert named.mle().forecast().mean().item() == pytest.approx(1, rel=0.005)
    with pytest.raises(br.InputError, match="Keep one"):
        br.CredibilityModel.from_frame(inflating, next_time=2026, next_year=2027)


def test_droughts_cost_several_times_what_normal_shocks_say():
    rng, (group, year) = np.random.default_rng(0), cells(20, 45)
    shock = rng.normal(0.0375, 0.05, 45)
    shock[4::9] = [-0.3, -0.22, -0.38, -0.26, -0.34]
    yields = (100 + 2 * (year - 1980)) * (1 + np.tile(shock, 20) + rng.normal(0, 0.05, 900))
    is_drought = rng.random(100_000) < 1 / 9
    future = np.where(is_drought, -rng.uniform(0.2, 0.4, 100_000), rng.normal(0.0375, 0.05, 100_000))
    cost = (np.maximum(-0.1 - future[:, None] - rng.normal(0, 0.05, (100_000, 20)), 0) / 0.9).mean(axis=1)
    truth = np.clip(cost - 0.05, 0, 0.2).mean()

    default, normal = (
        br.YieldModel(yields, year, group, coverage=0.9, **named).mle().forecast().survival_integral(0.05, 0.25).item()
        for named in ({}, {"shocks": "normal", "trend": "linear"})
    )
    assert normal < truth / 5
    # An exponential drop is still too mild for droughts that are all deep.
    assert truth / 2 < default < truth


def harvests(level):
    rng, (group, year) = np.random.default_rng(0), cells(6, 40)
    yields = level(year) + np.tile(rng.normal(0, 1, 40), 6) + rng.normal(0, 1, 240)
    return pd.DataFrame({"region": group, "year": year, "yield": yields})


def expected_yield(twin):
    return twin["guarantee"].mean() / twin.model.coverage


def test_the_default_trend_follows_yields_that_level_off():
    table = harvests(lambda year: 200 - 0.06 * (year - 2025) ** 2)
    default, straight = (br.YieldModel.from_frame(table, **named).mle() for named in ({}, {"shocks": "normal"}))
    assert expected_yield(default) == pytest.approx(200, rel=0.02)
    line = np.polynomial.Polynomial.fit(table.year, table["yield"], 1)
    assert expected_yield(straight) == pytest.approx(line(2025), rel=1e-3)
    assert br.YieldModel.from_frame(table.query("year > 2010")).trend == "linear"


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(("period", "priced"), [([1985, 2019], 2025), ([1985, 2026], 2027)])
def test_yields_are_priced_for_the_year_after_the_last_row(run, period, priced):
    table = harvests(lambda year: 200 + 3 * (year - 2025))
    from_file = run(table, {"period": period}, kind="yield").fit
    for twin in (from_file, br.YieldModel.from_frame(table, period=period).mle()):
        assert expected_yield(twin) == pytest.approx(200 + 3 * (priced - 2025), rel=0.01)
        assert (twin.model.priced_year, twin.model.times.max()) == (priced, min(2024, period[1]))


@pytest.mark.parametrize("crops", [{}, {"crop": "crop", "area": "area"}])
def test_the_guarantee_is_the_latest_though_its_year_is_not_fitted(run, crops):
    table = harvests(lambda year: 200 + 3 * (year - 2025))
    table = table.assign(approved=200 + 3 * (table.year - 2024), crop="wheat", area=10.0)
    restatement = {"restatement": {"combine": "same_unit"}} if crops else {}
    data = {"period": [1985, 2019], "approved_yield": "approved", **crops}
    twin = run(table, data, kind="yield", **restatement).fit
    assert twin["guarantee"] == pytest.approx(np.full(6, 0.8 * 200))
    assert twin.model.priced_year == 2025


def test_yield_segments_are_priced_for_one_year(run):
    table = harvests(lambda year: 200 + 3 * (year - 2025))
    table = pd.concat([table.assign(line="whole"), table.query("year < 2020").assign(line="short")])
    result = run(table, {"by": "line"}, kind="yield")
    (scope,) = (note for note in result.notes if note.code == "scope")
    assert scope.startswith("Figures are loss costs of 2025")
