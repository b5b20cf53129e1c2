"""Yields without weather, skewed shocks, a growing spread and a flexible trend. All data here are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymc_tools import log_densities
from scipy import integrate, optimize, stats
from yield_books import book, expected_yield, layer_cost

import bayesrisk as br
from bayesrisk.explore import forecast_yields, weather_sensitivity
from bayesrisk.inference.time_effects import bend_basis
from bayesrisk.models.yields.levels import smooth_levels, yearly_means
from bayesrisk.models.yields.past import normal_scores
from bayesrisk.models.yields.reml import _System

RICH = {"shocks": "skewed", "trend": "flexible"}
ALONE = {"data": {"dataset": "prairie_yields", "group": "region", "time": "year"}, "model": {"kind": "yield"}}


def rows_of(model, rows):
    return replace(model, yields=model.yields[rows], times=model.times[rows], groups=model.groups[rows])


def drought_of(twin):
    """The chance, the least depth and the mean further depth of a drought, in a shock of SD one."""
    if twin.model.shocks == "exponential":
        return 1.0, 0.0, np.sqrt(twin["skew_share"])
    chance, variation = twin["drought_chance"], twin["drought_variation"]
    depth = np.sqrt(twin["skew_share"] / (chance * (1 + variation**2) - chance**2))
    return chance, (1 - variation) * depth, variation * depth


@pytest.fixture(scope="module")
def model():
    """Every option at once, with missing yields, and no weather before 2005."""
    whole = book(years=26, regions=4, skew=0.7, growth=0.5, curve=20, rain=8, **RICH)
    gapped = rows_of(whole, np.arange(104) % 9 > 0)
    return replace(gapped, weather=whole.weather.sel(year=slice(2005, None)))


@pytest.fixture(scope="module")
def twin(model):
    return model.mle()


@pytest.mark.parametrize("shocks", ["skewed", "exponential"])
def test_a_years_likelihood_is_the_integral_over_its_shock(model, shocks):
    twin = replace(model, shocks=shocks).mle()
    chance, least, further = drought_of(twin)
    values, history, grid = twin._point, model.history, np.linspace(-200, 100, 6001)
    found, level = model.log_likelihood(values)["yield"], history.levels / stats.gmean(history.levels[:-1])
    for place in (0, 1, 25):  # the first two have no weather, and the first lacks a region
        year, sd = history.years[place], twin["shock_sd"] * level[place] ** twin["shock_growth"]
        normal = np.sqrt((1 - twin["skew_share"]) * sd**2 + (year < 2005) * twin["effect"][0] ** 2)
        lift, seen = sd * chance * (least + further), history.region_of_row[model.times == year]
        means, noise = history.fitted(values, year)[seen], twin["region_noise"][seen]
        each = stats.norm.pdf(
            model.yields[model.times == year], means + grid[:, None], noise * level[place] ** twin["noise_growth"]
        )
        in_drought = stats.exponnorm.pdf(-grid, sd * further / normal, sd * least - lift, normal)
        density = chance * in_drought + (1 - chance) * stats.norm.pdf(grid, lift, normal)
        total = integrate.simpson(each.prod(axis=1) * density, x=grid)
        assert found[place] == pytest.approx(np.log(total), abs=1e-4)


@pytest.mark.parametrize("options", [{}, RICH], ids=["plain", "rich"])
def test_the_ordinary_graph_without_weather_has_the_same_likelihood(options):
    model = rows_of(book(years=10, regions=3, **options), np.arange(30) % 7 > 0)
    values = model.draw_prior(np.random.default_rng(0), ())
    rows = log_densities(model.build(), values)["yields"]
    assert_allclose(np.bincount(model.history.year_of_row, rows), model.log_likelihood(values)["yield"], rtol=1e-5)


def test_reml_with_bends_and_unequal_years_agrees_with_the_dense_gaussian(model):
    layout, relative = model.history.layout, np.linspace(0.7, 1.3, 4)
    noise_by_year, shock_by_year = np.linspace(0.6, 1.5, 26), np.linspace(2, 0.5, 26)
    system, (region, year) = _System(layout, relative, noise_by_year, shock_by_year), np.nonzero(layout.seen)
    design, y = layout.design[region, year], layout.yields[region, year]

    def dense(logs):
        level, trend, spread, effect, shock, noise, bend_spread, bend = np.exp(logs)
        own, shared = np.array([level, trend, spread, *[bend_spread] * 3]), np.array([1e3, 1e3, effect, *[bend] * 3])
        covariance = (design * own**2) @ design.T * (region[:, None] == region) + (design * shared**2) @ design.T
        covariance += np.diag((noise * relative[region] * noise_by_year[year]) ** 2)
        covariance += (shock * shock_by_year[year]) ** 2 * (year[:, None] == year)
        solved = np.linalg.solve(covariance, y)
        return (y @ solved + np.linalg.slogdet(covariance)[1]) / 2, shared**2 * (design.T @ solved)

    first, second = np.log([[0.5, 0.1, 0.08, 0.2, 0.3, 0.4, 0.1, 0.3], [0.2, 0.2, 0.1, 0.1, 0.5, 0.2, 0.2, 0.1]])
    found = system.solve(first)
    assert_allclose(found.cost - system.solve(second).cost, dense(first)[0] - dense(second)[0], rtol=1e-5)
    assert_allclose(found.shared[:6], dense(first)[1], atol=1e-5)
    assert_allclose(found.gradient, optimize.approx_fprime(first, lambda x: system.solve(x).cost, 1e-5), atol=0.01)


def test_the_bends_are_a_wandering_slope_less_its_line():
    walks = np.random.default_rng(0).normal(size=(4000, 81)).cumsum(axis=1).cumsum(axis=1)
    line = np.vander(np.arange(81), 2)
    walks -= (line @ np.linalg.lstsq(line[:-1], walks[:, :-1].T)[0]).T
    curves, expected = bend_basis(np.arange(1900, 1980), 1980), np.cov(walks.T)
    found = curves @ curves.T
    assert_allclose(found / np.trace(found), expected / np.trace(expected), atol=0.002)
    assert np.mean(curves[:-1, 0] ** 2) == pytest.approx(1)


def test_levels_follow_a_line_whichever_regions_reported():
    years = np.arange(1990, 2020)
    table, seen = np.add.outer([0.0, 30, 60], 2.0 * (years - 1960)), np.ones((3, 30))
    seen[2, :20] = seen[0, 25:] = 0
    assert_allclose(smooth_levels(years, yearly_means(table * seen, seen), 2020), 30 + 2 * np.arange(30, 61))


def test_the_twin_recovers_a_long_history():
    """Each tolerance is about three standard errors of 300 years."""
    twin = book(years=300, skew=0.7, growth=0.8, curve=25, **RICH).mle()
    assert twin["skew_share"] == pytest.approx(0.7, abs=0.2)
    assert twin["noise_growth"] == pytest.approx(0.8, abs=0.15)
    assert twin["shock_growth"] == pytest.approx(0.8, abs=0.35)
    assert expected_yield(twin) == pytest.approx(180, rel=0.06)
    assert forecast_yields(twin).sd.mean() == pytest.approx(np.hypot(10, 5) * 1.5**0.8, rel=0.25)
    scores = normal_scores(twin.model.history, twin._point)
    assert abs(scores.stack().skew()) < 0.25 and scores.stack().std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("shocks", ["skewed", "exponential"])
def test_the_book_agrees_with_plain_simulation(model, shocks):
    twin = replace(model, shocks=shocks).mle()
    chance, least, further = drought_of(twin)
    rng, size, history = np.random.default_rng(0), 1_000_000, model.history
    level, share = history.levels[-1] / stats.gmean(history.levels[:-1]), twin["skew_share"]
    shock = np.sqrt(1 - share) * rng.normal(size=size) + chance * (least + further)
    shock -= (least + further * rng.exponential(size=size)) * (rng.random(size) < chance)
    means = np.stack([history.next_means(twin._point, region) for region in range(4)], axis=1)
    yields = rng.normal(means[rng.integers(20, size=size)], twin["region_noise"] * level ** twin["noise_growth"])
    yields += twin["shock_sd"] * level ** twin["shock_growth"] * shock[:, None]
    claims, guarantees = np.maximum(twin["guarantee"] - yields, 0), twin["guarantee"]
    plain = claims.sum(axis=1) / guarantees.sum()
    assert layer_cost(twin) == pytest.approx(np.clip(plain - 0.05, 0, 0.2).mean(), rel=0.03)
    assert twin.forecast().quantile(0.995).item() == pytest.approx(np.quantile(plain, 0.995), rel=0.02)
    assert_allclose(forecast_yields(twin).loss_cost, claims.mean(axis=0) / guarantees, rtol=0.02)


@settings(max_examples=6)
@given(
    st.floats(1e-4, 1e6), st.integers(-1900, 500), st.sampled_from([{"shocks": "skewed"}, {"trend": "flexible"}, RICH])
)
def test_units_and_the_origin_of_time_do_not_matter(model, unit, shift, options):
    model = replace(model, **({"shocks": "normal", "trend": "linear"} | options))
    weather = (1.8 * model.weather + 32).assign_coords(year=model.weather.year + shift)
    first, second = (
        model.mle(),
        replace(model, yields=unit * model.yields, times=model.times + shift, weather=weather).mle(),
    )
    assert layer_cost(second) == pytest.approx(layer_cost(first), rel=1e-5)
    assert_allclose([check.p_value for check in second.checks], [check.p_value for check in first.checks], atol=0.002)


@pytest.mark.parametrize("spread", [None, "constant", "growing"])
@pytest.mark.parametrize("trend", ["linear", "flexible"])
@pytest.mark.parametrize("shocks", ["normal", "skewed"])
def test_options_combine_on_the_smallest_book(shocks, trend, spread):
    twin = book(years=5, regions=2, shocks=shocks, trend=trend, spread=spread).mle()
    grows = spread == "growing" or (spread is None and (shocks, trend) != ("normal", "linear"))
    held = [name in twin.values for name in ("skew_share", "bend_scale", "shock_growth", "effect")]
    assert held == [shocks == "skewed", trend == "flexible", grows, False]
    assert expected_yield(twin) == pytest.approx(210, rel=0.25) and 0 <= layer_cost(twin) < 0.05


@pytest.mark.parametrize("estimator", ["reml", "classical", "auxiliary"])
def test_without_weather_the_books_forecast_is_its_least_squares_line(estimator):
    model = book(estimator=estimator)
    line = np.polynomial.Polynomial.fit(model.times, model.yields, 1)
    table = forecast_yields(model.mle())
    assert table.expected.mean() == pytest.approx(line(2025), rel=0.002)
    assert set(table.basis) == {"before the season"}


def test_years_without_weather_inform_the_trend_and_not_the_shock():
    whole = book(years=120, rain=15)
    partial = replace(whole, weather=whole.weather.sel(year=slice(1985, None)))
    twin, later = partial.mle(), rows_of(partial, partial.times >= 1985).mle()
    assert twin.standard_errors["trend"] < later.standard_errors["trend"] / 2
    assert twin["shock_sd"] == pytest.approx(10, rel=0.25)  # and 16 if the unknown rain were taken for shock
    assert twin["effect"][0] / partial.history.index_sd[0] == pytest.approx(15, rel=0.3)
    assert any("inform only the trend and the spread" in remark for remark in twin.remarks)


def test_simulated_histories_have_the_spread_of_each_year(model, twin):
    rng, values = np.random.default_rng(0), twin._point
    tables = [model.history.table(model.simulate_history(values, rng)["yields"])[1, [0, 25]] for _ in range(1500)]
    level = model.history.levels[[0, 25]] / stats.gmean(model.history.levels[:-1])
    variance = (twin["shock_sd"] * level ** twin["shock_growth"]) ** 2 + [twin["effect"][0] ** 2, 0]
    variance += (twin["region_noise"][1] * level ** twin["noise_growth"]) ** 2
    assert_allclose(np.var(tables, axis=0), variance, rtol=0.2)
    assert_allclose(model.with_history(values, rng).history.levels, model.history.levels)


def test_holding_out_a_year_sees_nothing_of_it(model):
    altered = replace(model, yields=np.where(model.times >= 2020, 500, model.yields))
    assert layer_cost(model.hold_out(2020)[0].mle()) == layer_cost(altered.hold_out(2020)[0].mle())


@pytest.mark.parametrize(
    "change", [{"weather": None, "stations": None}, {"levels": {y: y - 1950 for y in range(1999, 2026)}}]
)
def test_a_saved_twin_prices_identically(model, change, tmp_path):
    br.save(twin := replace(model, **change).mle(), tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert (layer_cost(loaded), loaded.checks) == (layer_cost(twin), twin.checks)


def test_a_model_file_needs_no_weather():
    options = RICH | {"spread": "constant"}
    result, rows = (
        br.run(ALONE | {"model": ALONE["model"] | options}, reference_only=True),
        br.load_dataset("prairie_yields"),
    )
    own = br.YieldModel.from_frame(rows, group="region", **options).mle()
    assert layer_cost(result.fit) == layer_cost(own) and "shock_growth" not in own.values
    assert [exhibit.name for exhibit in result.exhibits] == ["yield_before_season", "as_if", "as_if_years"]
    with pytest.raises(br.InputError, match="no weather to be sensitive to"):
        weather_sensitivity(own)


@pytest.mark.parametrize(("part", "keys", "message"), [
    ("model", {"season": [5, 8]}, r"no \[data.weather\]. Add it, or remove season"),
    ("data", {"station": "station"}, "Stations are given, but no weather"),
    ("model", {"shocks": "skew"}, "Did you mean 'skewed'"),
    ("model", {"trend": "flexibel"}, "Did you mean 'flexible'"),
    ("model", {"spread": ""}, "growing"),
    ("model", {"shocks": "skewed", "estimator": "classical"}, 'Use "reml"'),
])  # fmt: skip
def test_a_bad_model_file_is_refused(part, keys, message):
    with pytest.raises(br.InputError, match=message):
        br.run(ALONE | {part: ALONE[part] | keys}, reference_only=True)


@pytest.mark.parametrize(("levels", "message"), [
    (pd.Series(1.0, range(1999, 2025)), "2025"),
    (dict.fromkeys(range(1999, 2026), 0), "level is zero"),
    (dict.fromkeys(range(1999, 2026), -1), "negative"),
    ([1, 2], "maps years to numbers"),
])  # fmt: skip
def test_bad_levels_are_refused(model, levels, message):
    with pytest.raises(br.InputError, match=message):
        replace(model, levels=levels)


@pytest.mark.slow
def test_the_posterior_with_every_option_converges_and_widens_the_twin(model, twin, tmp_path):
    fit = model.sample(cores=1)
    assert not fit.diagnostics.problems
    for name in ("skew_share", "shock_growth", "shock_sd", "effect", "bend", "region_bend"):
        draws = fit.values[name]
        assert np.all(np.abs(draws.mean(axis=(0, 1)) - twin[name]) < 2 * draws.std(axis=(0, 1))), name
    assert (forecast_yields(fit).sd > forecast_yields(twin).sd).all()
    br.save(fit, tmp_path / "fit.nc")
    assert forecast_yields(br.load(tmp_path / "fit.nc")).equals(forecast_yields(fit))
