"""Covariates of an event model's rate and size. The losses are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk.inference.mcmc.sampler import sampler_inputs
from bayesrisk.laws.scenarios import Cases

YEARS = np.arange(1990, 2020)
HEAT = dict(zip(YEARS.tolist(), np.random.default_rng(7).normal(20, 2, len(YEARS)).tolist(), strict=True))
STEADY = {"threshold": 1, "drift": False, "period": (1990, 2019)}
LAYERS = {"2 xs 1": (1, 3), "10 xs 5": (5, 15), "50 xs 30": (30, 80)}


def book(rate=12, on_rate=0.15, on_size=0.1, on_area=0.0, seed=0):
    """Excesses over 1 are GPD(0.2, 2) in a year of heat 20, on an area of zero."""
    rng = np.random.default_rng(seed)
    heat = pd.Series(HEAT)
    year = np.repeat(YEARS, rng.poisson(rate * np.exp(on_rate * (heat - 20))))
    rows = pd.DataFrame({"year": year, "heat": heat[year].to_numpy(), "area": rng.normal(0, 1, len(year))})
    scale = 2 * np.exp(on_size * (rows.heat - 20) + on_area * rows.area)
    return rows.assign(loss=1 + stats.genpareto.rvs(0.2, scale=scale, random_state=rng))


def twin_of(rows, covariates="heat", **settings):
    return br.EventModel.from_frame(rows, covariates=covariates, **STEADY | settings).mle()


def figure(fit, cover, measure="mean", level=None, **where):
    return br.price(fit, cover, levels=[0.99], return_periods=[]).get(measure, level, cover=cover, **where).reference


def layer_moments(shape, scale, ends):
    """The first two moments of one loss's payment, by quadrature over SciPy's law."""
    x = np.linspace(*ends, 2001)
    survival = stats.genpareto.sf(x - 1, shape, scale=np.asarray(scale)[..., None])
    return np.trapezoid(survival, x), np.trapezoid(2 * (x - ends[0]) * survival, x)


@pytest.mark.parametrize("count", [1, 10])
def test_a_poisson_covariate_matches_statsmodels(count):
    rng = np.random.default_rng(count)
    table = pd.DataFrame(rng.normal(50, 8, (40, count))).add_prefix("x")
    exposure = rng.uniform(1, 3, 40)
    counts = rng.poisson(9 * exposure * np.exp(0.03 * (table.x0 - 50)))
    peer = sm.GLM(counts, sm.add_constant(table), sm.families.Poisson(), exposure=exposure).fit()
    twin = br.FrequencyModel(counts, exposure=exposure, covariates=table).mle()
    assert twin.log_likelihood == pytest.approx(peer.llf, abs=1e-7)
    for name in table:
        assert twin[f"{name}_on_rate"] == pytest.approx(peer.params[name], abs=1e-6)
        assert twin.standard_errors[f"{name}_on_rate"] == pytest.approx(peer.bse[name], rel=1e-3)


def test_without_drift_the_sizes_twin_is_maximum_likelihood():
    rows = book(on_area=0.7)
    design = np.column_stack([np.ones(len(rows)), rows.heat - 20, rows.area])

    def cost(point):
        return -stats.genpareto.logpdf(rows.loss - 1, point[0], scale=np.exp(design @ point[1:])).sum()

    best = optimize.minimize(cost, [0.1, 0.5, 0, 0], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    twin = twin_of(rows, ["heat", "area"])
    assert [twin["shape"], twin["heat_on_size"], twin["area_on_size"]] == pytest.approx(best.x[[0, 2, 3]], abs=1e-5)
    assert "area_on_rate" not in twin
    low, high = twin.interval("area_on_size")
    assert high - low == pytest.approx(2 * 1.645 * twin.standard_errors["area_on_size"], rel=0.02)


def years_ahead(twin, rows, heat):
    """The rate under each heat, and the scale under each heat and past area."""
    gap = np.asarray(heat) - np.mean(list(HEAT.values()))
    of_area = twin["area_on_size"] * (rows.area - rows.area.mean()).to_numpy() if "area_on_size" in twin else [0.0]
    scale = twin["scale"] * np.exp(twin["heat_on_size"] * gap[:, None] + of_area)
    return twin["rate"] * np.exp(twin["heat_on_rate"] * gap), scale


@pytest.mark.parametrize("covariates", [["heat"], ["heat", "area"]])
@pytest.mark.parametrize("scenario", [None, {"heat": 25.0}])
def test_each_layer_has_the_mean_and_sd_of_its_scenarios(covariates, scenario):
    rows = book(rate=6, on_area=0.7)
    twin = twin_of(rows, covariates, next_covariates=scenario)
    rate, scale = years_ahead(twin, rows, [25.0] if scenario else list(HEAT.values()))
    quote = br.price(twin, list(LAYERS), levels=[], return_periods=[])
    for cover, ends in LAYERS.items():
        first, second = (rate * moment.mean(axis=-1) for moment in layer_moments(twin["shape"], scale, ends))
        assert quote.get("mean", cover=cover).reference == pytest.approx(first.mean(), rel=1e-3)
        assert quote.get("sd", cover=cover).reference == pytest.approx(np.sqrt(second.mean() + first.var()), rel=0.01)


@pytest.mark.parametrize("rate", [0.7, 30])
def test_a_year_like_any_past_one_is_priced_and_simulated_as_their_mixture(rate):
    rows = book(rate=rate, on_size=0.25)
    twin = twin_of(rows, covariates={"heat": HEAT})
    rate, scale = years_ahead(twin, rows, list(HEAT.values()))
    rng = np.random.default_rng(1)
    like = rng.integers(len(YEARS), size=100_000)
    year = np.repeat(np.arange(len(like)), rng.poisson(rate[like]))
    losses = 1 + stats.genpareto.rvs(twin["shape"], scale=scale[like[year], 0], random_state=rng)
    totals = np.bincount(year, np.clip(losses - 2, 0, 10), len(like))
    assert figure(twin, "10 xs 2", "var", 0.99) == pytest.approx(np.quantile(totals, 0.99), rel=0.02)
    table = br.simulated_years(twin, 40_000)
    simulated = np.bincount(table.Period - 1, np.clip(table.Loss - 2, 0, 10), 40_000)
    assert simulated.std() == pytest.approx(totals.std(), rel=0.03)


@pytest.mark.slow
def test_groups_share_the_years_scenario_and_their_table_is_their_price():
    rows = book(rate=30, on_size=0.25).assign(cedant=lambda t: np.resize(list("ABC"), len(t)))
    whole, split = twin_of(rows), twin_of(rows, group="cedant")
    assert figure(split, "10 xs 5", "sd") == pytest.approx(figure(whole, "10 xs 5", "sd"), rel=0.03)
    table = br.explore.pooling(split, "10 xs 5").set_index("group")
    assert table.reference["A"] == pytest.approx(figure(split, "10 xs 5", group="A"), rel=1e-3)
    assert table.own["A"] == pytest.approx(table.reference["A"], rel=0.25)


@pytest.mark.parametrize("is_rating", [False, True])
def test_under_drift_a_covariate_that_rises_is_carried_on_to_the_year_priced(is_rating):
    rng = np.random.default_rng(3)
    year = np.repeat(YEARS, rng.poisson(60, len(YEARS)))
    noise = rng.normal(0, 0.3, len(year) if is_rating else len(YEARS))
    warmth = 0.06 * (year - 2005) + (noise if is_rating else noise[year - YEARS[0]])
    rows = pd.DataFrame({"year": year, "warmth": warmth})
    rows["loss"] = 1 + stats.genpareto.rvs(0.2, scale=2 * np.exp(0.5 * warmth), random_state=rng)
    first, _ = layer_moments(0.2, 2 * np.exp(0.5 * rng.normal(0.06 * 15, 0.3, 500)), (5, 15))
    twin = twin_of(rows, ["warmth"], drift=True)
    for_each_loss = figure(twin, "10 xs 5") / twin["next_count"]
    assert for_each_loss == pytest.approx(first.mean(), rel=0.2)  # its past values would give a half
    assert any("have a trend" in note for note in twin.notes)


def test_a_few_cases_stand_for_many():
    rows = np.random.default_rng(0).standard_t(5, (2500, 3))
    slopes = np.array([0.5, -0.3, 0.2])

    def figures(rows, amounts=np.geomspace(0.1, 100, 12)):  # noqa: B008
        return stats.genpareto.sf(amounts[:, None], 0.3, scale=np.exp(rows @ slopes))

    few = Cases.of(rows).fewest(figures)
    others = np.geomspace(0.13, 80, 9)
    assert len(few.rows) < 25
    assert figures(few.rows, others) @ few.chances == pytest.approx(figures(rows, others).mean(axis=1), rel=5e-4)


def test_units_and_the_order_of_rows_do_not_matter():
    rows = book(on_area=0.5)
    other = rows.sample(frac=1, random_state=0).assign(heat=lambda t: 32 + 1.8 * t.heat, area=lambda t: 1e6 * t.area)
    for drift in (False, True):
        first = twin_of(rows, ["heat", "area"], drift=drift, next_covariates={"heat": 22})
        second = twin_of(other, ["heat", "area"], drift=drift, next_covariates={"heat": 71.6})
        assert figure(second, "10 xs 5") == pytest.approx(figure(first, "10 xs 5"), rel=1e-3)


@pytest.mark.slow
def test_a_rating_factor_under_rising_thresholds_gives_the_price_of_the_whole_list():
    points = {year: 1.0 if year < 1993 else 12.0 for year in YEARS.tolist()}
    rates, ratios = [], []
    for seed in range(4):  # one book's ratio has an SD of 3%
        rows = book(rate=300, on_rate=0, on_size=0, on_area=1.0, seed=seed)
        twin = twin_of(rows[rows.loss >= rows.year.map(points)], ["area"], truncation=points)
        rates.append(twin["rate"])
        ratios.append(figure(twin, "10 xs 12") / (np.clip(rows.loss - 12, 0, 10).sum() / len(YEARS)))
    assert np.mean(rates) == pytest.approx(300, rel=0.05)
    assert np.mean(ratios) == pytest.approx(1, rel=0.05)


def test_deductibles_that_follow_the_rating_factor_leave_the_rate_right():
    rows = book(rate=150, on_rate=0, on_size=0, on_area=0.8)
    rows["deductible"] = np.where(rows.area > 0, 4.0, 1.0)
    seen = twin_of(rows[rows.loss >= rows.deductible], ["area"], truncation="deductible", next_deductible=0)
    assert seen["rate"] == pytest.approx(len(rows) / len(YEARS), rel=0.05)


@pytest.mark.slow
def test_each_group_keeps_its_own_mix_of_a_class():
    rng = np.random.default_rng(2)
    rows = book(rate=40, on_size=0).assign(cedant=lambda t: rng.choice(["A", "B"], len(t)))
    is_mill = rng.random(len(rows)) < np.where(rows.cedant == "A", 0.8, 0.1)
    rows = rows.assign(use=np.where(is_mill, "mill", "shop"), loss=1 + (rows.loss - 1) * np.where(is_mill, 4, 1))
    twin = twin_of(rows, ["heat", "use"], group="cedant", drift=True)
    assert twin["use_mill_on_size"] == pytest.approx(np.log(4), abs=0.2)
    assert twin["heat_on_rate"] == pytest.approx(0.15, abs=0.05)
    paid = np.clip(rows.loss - 5, 0, 10).groupby(rows.cedant).sum() / len(YEARS)
    quote = br.price(twin, "10 xs 5", levels=[], return_periods=[])
    for cedant, burn in paid.items():
        assert quote.get("mean", cover="10 xs 5", group=cedant).reference == pytest.approx(burn, rel=0.2)
    shops = br.explore.in_scenario(twin, {"use": "shop"})
    assert figure(shops, "10 xs 5", group="A") == pytest.approx(figure(shops, "10 xs 5", group="B"), rel=0.3)


def test_the_price_is_plotted_for_each_class():
    twin = twin_of(book(on_area=0.5).assign(use=lambda t: np.where(t.area > 0, "mill $x$", "shop")), ["use"])
    ax = br.plots.plot_price_by_covariate(twin, "use", "10 xs 5")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["mill $x$", "shop"]
    prices = [figure(br.explore.in_scenario(twin, {"use": use}), "10 xs 5") for use in ("mill $x$", "shop")]
    assert ax.lines[0].get_ydata().tolist() == pytest.approx(prices)


def test_small_losses_follow_the_scenario():
    rows = book(rate=100, on_size=0)
    twin = twin_of(rows, threshold=8, covariates_on=["rate"], drift=True)
    cool, hot = (figure(br.explore.in_scenario(twin, {"heat": heat}), "2 xs 1") for heat in (18, 23))
    assert hot / cool == pytest.approx(np.exp(0.15 * 5), rel=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        {"severity": "lognormal", "truncation": 1, "threshold": None},
        {"severity": "spliced", "threshold": 5, "truncation": 1},
        {"threshold": [2, 4]},
    ],
)
@pytest.mark.slow
def test_other_severities_find_how_much_dearer_a_hot_year_is(settings):
    twin = twin_of(book(rate=30, on_rate=0, on_size=0.2), **settings)
    cool, usual, hot = (
        figure(br.explore.in_scenario(twin, ahead), "10 xs 5") for ahead in ({"heat": 18}, None, {"heat": 22})
    )
    truth, _ = layer_moments(0.2, 2 * np.exp([-0.4, 0.4]), (5, 15))
    assert cool < usual < hot
    assert hot / cool == pytest.approx(truth[1] / truth[0], rel=0.4)  # the lognormal is the wrong family


def test_another_number_of_covariates_shares_the_compiled_model():
    rows = book()
    rng = np.random.default_rng(0)

    def key(count, **settings):
        columns = {f"x{count}_{place}": dict(zip(HEAT, rng.random(30), strict=True)) for place in range(count)}
        return sampler_inputs(br.EventModel(rows.loss, rows.year, threshold=1, covariates=columns, **settings)).key

    assert key(1) == key(3) == key(10) != key(11)
    assert key(1, priors={"x1_0_on_rate": br.Prior("Normal", mu=1, sigma=2)}) == key(2)
    assert key(1, priors={"x1_0_on_rate": br.Prior("Laplace", mu=1, b=2)}) != key(1)


@pytest.mark.slow
def test_a_backtest_knows_the_years_own_covariates_and_a_saved_fit_keeps_them(tmp_path):
    rows = book().assign(use=lambda t: np.where(t.area > 0, "mill", "shop"))
    twin = twin_of(rows, ["heat", "use"], next_covariates={"use": "mill"})
    assert twin.model.hold_out(2015)[0].next_covariates == {"heat": HEAT[2015]}
    br.save(twin, tmp_path / "fit.nc")
    assert figure(br.load(tmp_path / "fit.nc"), "10 xs 5") == figure(twin, "10 xs 5")


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda t: t[t.year != 2003], {}, "heat has no value for 2003.*covariates_file"),
        (lambda t: t.assign(heat=3.0), {}, "heat is the same in every year"),
        (lambda t: t.assign(area=2 * t.heat + 1), {"covariates": ["heat", "area"]}, "area follows from heat"),
        (lambda t: t.assign(heat=t.year), {"drift": True}, "heat follows from the model's trend"),
        (lambda t: t.assign(heat=t.heat.where(t.index != 4)), {}, "heat is missing.* row 4"),
        (lambda t: t, {"covariates": ["area"], "covariates_on": ["rate"]}, "area differs within a year"),
        (lambda t: t, {"covariates_on": ["location"]}, "covariates_on"),
        (lambda t: t, {"next_covariates": {"haet": 1}}, "'heat'"),
        (lambda t: t, {"next_covariates": {"heat": "high"}}, "one number for heat"),
        (lambda t: t.assign(area=np.exp(1.5 * t.area)), {"covariates": ["area"]}, "area has a few very large values"),
        (
            lambda t: t,
            {"covariates": ["area"], "threshold": 4, "next_covariates": {"area": 1}},
            "where the list starts",
        ),
        (lambda t: t.assign(storm=t.index // 2), {"covariates": ["area"], "event": "storm"}, "within an event"),
    ],
)
def test_a_covariate_that_cannot_be_used_is_named(change, settings, message):
    with pytest.raises(br.InputError, match=message):
        twin_of(change(book()), **settings)


def test_the_remedies_for_a_missing_year_work():
    rows = book().query("year != 2003")
    table = pd.DataFrame({"Year": YEARS, "heat": HEAT.values()})
    assert twin_of(rows, covariates_file=table, accept=["empty_years"])["heat_on_rate"] > 0.1
    assert "heat_on_rate" not in twin_of(rows, covariates_on=["size"], accept=["empty_years"])


@pytest.mark.slow
def test_the_command_line_reads_a_file_of_covariates_and_reports_the_effects(cli, tmp_path):
    rows = book(on_area=0.5)
    rows.drop(columns="heat").to_csv(tmp_path / "losses.csv", index=False)
    pd.DataFrame({"YEAR": YEARS, "Heat": HEAT.values()}).to_csv(
        tmp_path / "heat.csv", index=False, sep=";", decimal=","
    )
    status, _, errors = cli(
        *("price", tmp_path / "losses.csv", "--threshold", 1, "--no-drift", "--layer", "10 xs 5", "--reference-only"),
        *("--covariates", "heat", "--covariates", "area", "--covariates-file", tmp_path / "heat.csv"),
        *("--next-covariates", "heat=25", "--out", tmp_path / "out"),
    )
    assert status == 0, errors
    expected = twin_of(rows, ["heat", "area"], next_covariates={"heat": 25})
    assert figure(br.load(tmp_path / "out" / "fit.nc"), "10 xs 5") == pytest.approx(figure(expected, "10 xs 5"))
    effects = pd.read_csv(tmp_path / "out" / "effects.csv").set_index(["covariate", "acts_on"]).reference
    assert effects["area", "size"] == pytest.approx(expected["area_on_size"], rel=1e-5)
    assert "expected loss by heat" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_the_posterior_finds_the_effects_and_the_twin_follows_it():
    model = br.EventModel.from_frame(book(on_area=0.7), covariates=["heat", "area"], threshold=1)
    fit = model.sample()
    assert not fit.diagnostics.problems
    for name, truth in {"heat_on_rate": 0.15, "heat_on_size": 0.1, "area_on_size": 0.7}.items():
        draws = fit[name].values
        assert abs(draws.mean() - truth) < 3 * draws.std()
        assert abs(draws.mean() - fit.twin[name]) < 0.3 * draws.std()
    hot = br.price(br.explore.in_scenario(fit, {"heat": 24}), "10 xs 5").get("mean", cover="10 xs 5")
    again = br.price(replace(model, next_covariates={"heat": 24}).sample(), "10 xs 5").get("mean", cover="10 xs 5")
    assert hot == again
