import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymc_tools import log_densities
from scipy import integrate, optimize, stats

import bayesrisk as br
from bayesrisk.datasets import dataset_path
from bayesrisk.inference.fit import Fit
from bayesrisk.models.yields.classical import regression_credibility
from bayesrisk.models.yields.design import YieldDesign
from bayesrisk.models.yields.laws import SeasonalNormal, loss_cost
from bayesrisk.models.yields.reml import _System
from bayesrisk.models.yields.results import forecast_yields, weather_sensitivity
from bayesrisk.pricing.layers import Layer

FILE = tomllib.loads((Path(__file__).parents[3] / "models" / "yield-forecast.toml").read_text())
FILE["model"] |= {"shocks": "normal", "trend": "linear"}  # test_yield_options.py has the others


@pytest.fixture(scope="module")
def twin():
    return run().fit


@pytest.fixture(scope="module")
def model(twin):
    return twin.model


@pytest.fixture(scope="module")
def gapped(model):
    return rows_of(model, np.random.default_rng(0).random(len(model.yields)) < 0.8)


@pytest.fixture(scope="module")
def fit(gapped):
    return gapped.sample()


def rows_of(model, rows):
    return replace(model, yields=model.yields[rows], times=model.times[rows], groups=model.groups[rows])


def run(data=None, **settings):
    return br.run(FILE | {"data": FILE["data"] | (data or {}), "model": FILE["model"] | settings}, reference_only=True)


def layer_moments(law, limit, attachment):
    paid = Layer(limit, attachment).payout().of(law)
    return [float(paid.limited_moment(np.inf, order)) for order in (1, 2)]


@pytest.mark.parametrize(("mu", "sigma", "coverage", "limit", "attachment", "moments"), [
    (1, 0.25, 0.85, 0.2, 0.1, (0.0209150324, 0.00338010428)),
    (40, 12, 0.75, 0.125, 0.15, (0.0108829857, 0.00123214298)),
    (1, 0.6, 0.8, 0.5, 0.7, (0.0290388044, 0.0113856452)),
])  # fmt: skip
def test_one_season_gives_equations_3_18_and_3_22(mu, sigma, coverage, limit, attachment, moments):
    law = loss_cost(SeasonalNormal([mu], [sigma]), coverage * mu, cap=np.inf)
    assert_allclose(layer_moments(law, limit, attachment), moments, rtol=1e-8)


@given(st.lists(st.floats(5, 60), min_size=1, max_size=4), st.floats(2, 20), st.floats(0.05, 1), st.floats(0, 0.6))
def test_layer_moments_agree_with_quadrature(means, sigma, limit, attachment):
    def term(y, order):
        density = np.mean(np.exp(-0.5 * ((y - np.array(means)) / sigma) ** 2)) / (sigma * np.sqrt(2 * np.pi))
        return np.clip(np.clip(1 - y / 30, 0, 1) - attachment, 0, limit) ** order * density

    kinks = [0, 30 * (1 - attachment - limit)]
    expected = [integrate.quad(term, -200, 30 * (1 - attachment), (k,), points=kinks, epsabs=1e-12)[0] for k in (1, 2)]
    law = loss_cost(SeasonalNormal(means, [sigma]), 30)
    assert_allclose(layer_moments(law, limit, attachment), expected, rtol=1e-6, atol=1e-10)


@given(st.lists(st.floats(-50, 50), min_size=1, max_size=6), st.floats(0.01, 30), st.floats(1e-9, 1 - 1e-9))
def test_quantiles_invert_the_mixture_even_between_distant_seasons(means, sigma, tail):
    x = SeasonalNormal(means, [sigma]).isf(tail)
    assert stats.norm.sf(x, means, sigma).mean() == pytest.approx(tail, rel=1e-6)


def test_the_mixture_broadcasts_pools_and_samples():
    law = SeasonalNormal([[0, 4], [1, 9]], [[1], [2]])
    assert_allclose(law.sf(law.isf([[0.1], [0.7]])), [[0.1, 0.1], [0.7, 0.7]])
    assert law.isf([[0], [1]]).tolist() == [[np.inf] * 2, [-np.inf] * 2]
    assert_allclose(law.logsf(1000)[1], stats.norm.logsf(1000, 9, 2) - np.log(2))
    assert_allclose(np.exp(law.pooled().logpdf(2)), stats.norm.pdf(2, [0, 4, 1, 9], [1, 1, 2, 2]).mean())
    assert_allclose(law.sample(np.random.default_rng(0), (40_000,)).var(axis=0), law.variance(), rtol=0.03)


def dense_covariance(layout, collective, spread, shock, noise):
    """The covariance of all yields, with nothing eliminated."""
    region, year = np.nonzero(layout.seen)
    design = layout.design[region, year]
    regional = (design * spread**2) @ design.T * (region[:, None] == region)
    shared = (design * collective**2) @ design.T + shock**2 * (year[:, None] == year)
    return shared + regional + np.diag(noise[region] ** 2), design, layout.yields[region, year]


def test_reml_agrees_with_the_dense_gaussian(gapped):
    layout, relative = gapped.history.layout, np.linspace(0.7, 1.3, 6)
    system, logs = _System(layout, relative), np.log([0.5, 0.1, 0.08, 0.2, 0.3, 0.4, 1, 1])

    def dense(logs):
        level, trend, spread, effect, shock, noise = np.exp(logs[:6])  # the last two are of bends
        prior = np.array([1e3, 1e3, *[effect] * 8])
        covariance, design, y = dense_covariance(
            layout, prior, np.array([level, trend, *[spread] * 8]), shock, noise * relative
        )
        solved = np.linalg.solve(covariance, y)
        return (y @ solved + np.linalg.slogdet(covariance)[1]) / 2, prior**2 * (design.T @ solved)

    best, solution = system.maximise(logs)
    assert_allclose(system.solve(logs).cost - solution.cost, dense(logs)[0] - dense(best)[0], rtol=1e-5)
    assert_allclose(solution.shared[:10], dense(best)[1], atol=1e-5)
    assert_allclose(
        system.solve(logs).gradient, optimize.approx_fprime(logs, lambda x: system.solve(x).cost, 1e-5), atol=0.01
    )
    assert all(dense(best + step)[0] > dense(best)[0] for step in [*0.1 * np.eye(6, 8), *-0.1 * np.eye(6, 8)])


def test_regression_credibility_reproduces_actuar():
    rows = br.load_dataset("hachemeister")
    y, weights = (
        rows.pivot(index="state", columns="quarter", values=v).to_numpy() for v in ("average_claim", "claim_count")
    )
    layout = YieldDesign(y * weights**0.5, np.ones((5, 12)), np.vander(np.arange(1, 13), 2) * weights[..., None] ** 0.5)
    estimates = np.array([np.linalg.lstsq(x, y)[0] for x, y in zip(layout.design, layout.yields, strict=True)])
    found = regression_credibility(
        estimates, (layout.residuals(estimates) ** 2).sum() / 50 * np.linalg.inv(layout.gram)
    )
    expected = [2436.752, 1650.533, 2073.296, 1507.070, 1759.403]
    assert_allclose((found.collective + found.deviations) @ [13, 1], expected, rtol=1e-5)


@pytest.mark.parametrize(("shift", "factor"), [(0, 1), (7, -4)])
def test_equation_3_9_is_classical_when_the_auxiliary_is_linear_in_the_yield(model, shift, factor):
    classical = replace(model, estimator="classical").mle()
    new = replace(model, estimator="auxiliary", auxiliary=shift + factor * model.yields).mle()
    assert new["auxiliary_slope"] == pytest.approx(1 / factor)
    for name in ("region_level", "region_effect"):
        assert_allclose(new[name], classical[name], atol=1e-6)


@pytest.mark.parametrize("estimator", ["reml", "classical", "auxiliary"])
def test_twins_recover_a_large_simulated_panel(estimator):
    rng, regions, years = np.random.default_rng(5), 60, 150
    rain = pd.DataFrame({"rain": stats.zscore(rng.normal(size=years))}, range(years))
    effects = rng.normal(3, 1, regions)
    table = rng.normal(50, 4, (regions, 1)) + np.outer(effects, rain) + rng.normal(0, 2, years)
    groups = np.repeat([f"{i:02}" for i in range(regions)], years)
    found = br.YieldModel(
        rng.normal(table, 3).ravel(), [*range(years)] * regions, groups, rain, estimator=estimator
    ).mle()
    assert found["shock_sd"] == pytest.approx(2, rel=0.2)
    assert found["noise_sd"] == pytest.approx(3, rel=0.03)
    assert np.std(found["region_effect"][:, 0] - effects) < 1.3 * 3 / np.sqrt(years)
    assert not found.warnings


@pytest.mark.parametrize("estimator", ["reml", "classical"])
def test_units_year_coding_and_row_order_do_not_matter(model, estimator):
    model, order = replace(model, estimator=estimator), np.random.default_rng(0).permutation(len(model.yields))
    weather = (1.8 * model.weather + 32).assign_coords(year=model.weather.year - 1995)
    other = replace(rows_of(model, order), yields=model.yields * 1e6, times=model.times - 1995, weather=weather)
    other = rows_of(other, order)
    assert_allclose(*(br.price(m.mle(), "20% xs 5%").table.reference for m in (model, other)), rtol=1e-5)


def test_the_portfolio_agrees_with_plain_simulation(model, twin):
    rng, values, size = np.random.default_rng(0), twin.values, 1_000_000
    means = np.stack([model.yield_law(values, i).mu[0, 0] for i in range(6)], axis=1)
    yields = rng.normal(means[rng.integers(30, size=size)], twin["region_noise"]) + rng.normal(
        0, twin["shock_sd"], (size, 1)
    )
    areas = np.array(list(model.areas.values()))
    plain = br.laws.Discrete(np.maximum(twin["guarantee"] - yields, 0) @ areas / (twin["guarantee"] @ areas))
    expected = br.price(plain, "20% xs 5%").table.reference
    repeated = Fit(model, model.labelled({name: np.repeat(value, 2000, axis=1) for name, value in values.items()}))
    assert_allclose(br.price(twin.forecast(), "20% xs 5%").table.reference, expected, rtol=0.02)
    assert_allclose(br.price(repeated.forecast(), "20% xs 5%").table.predictive, expected, rtol=0.02)
    regional = [twin.forecast(name).mean().item() for name in model.history.regions]
    assert twin.forecast().mean().item() == pytest.approx(model.liability_shares(values) @ regional, rel=0.005)


def test_the_known_season_moves_its_own_forecast_and_never_the_price(model, twin):
    wet = replace(
        model, weather=model.weather + 2 * (model.weather.year == 2025) * (model.weather["index"] == "Pavg_Jun")
    )
    unknown = replace(model, weather=model.weather.drop_sel(year=2025)).mle()
    assert br.price(wet.mle()).table.equals(br.price(unknown).table)
    assert set(forecast_yields(unknown).basis) == {"before the season"}
    gain = forecast_yields(wet.mle()).expected - forecast_yields(twin).expected
    assert_allclose(gain, [0] * 6 + [*2 * twin["region_effect"][:, 1] / model.history.index_sd[1]], atol=1e-9)


def test_the_price_uses_the_variance_of_weather_shock_and_noise(model, twin):
    row, weather = forecast_yields(twin).iloc[0], model.weather.sel(station="east", year=slice(2024)).values
    effects = weather / model.history.index_sd @ twin["region_effect"][0]
    assert row.sd**2 == pytest.approx(effects.var() + twin["shock_sd"] ** 2 + twin["region_noise"][0] ** 2)
    assert row.guarantee == pytest.approx(0.9 * row.expected)
    assert row.loss_cost == pytest.approx(br.price(twin).get("mean", group="East 1").reference)


def test_sensitivity_is_the_derivative_of_equation_3_18(model, twin):
    def slope(region):
        law, guarantee = model.yield_law(twin.values, region), twin["guarantee"][region]
        in_layer = (law.cdf(0.95 * guarantee) - law.cdf(0.75 * guarantee)).item()
        return -1.35 * in_layer / guarantee * twin["region_effect"][region]

    def found(*cover, **options):
        return weather_sensitivity(twin, *cover, **options).set_index("index").reference[model.history.indices]

    assert_allclose(found("20% xs 5%", group="East 2"), slope(1), rtol=1e-3)
    regional = np.array([found(group=name) for name in model.history.regions])
    assert_allclose(found(), model.liability_shares(twin.values) @ regional, rtol=0.02, atol=2e-5)


def test_holding_out_a_year_sees_nothing_of_it(model):
    earlier, losses = model.hold_out(2015)
    later_weather = model.weather * np.where(model.weather.year >= 2015, 2, 1)[:, None]
    altered = replace(model, yields=np.where(model.times >= 2015, 0.5, model.yields), weather=later_weather)
    other, worse = altered.hold_out(2015)
    assert br.price(earlier.mle()).table.equals(br.price(other.mle()).table)
    assert worse["East 1"] == pytest.approx(1 - 0.5 / earlier.mle()["guarantee"][0])
    assert worse[None] > losses[None]


def test_the_likelihood_is_the_multivariate_normal_in_numpy_and_pymc(gapped):

    history, values = gapped.history, gapped.draw_prior(np.random.default_rng(0), ())
    rows = log_densities(gapped.build(), values)["yields"]
    seen = history.layout.seen[:, 3] > 0
    covariance = np.diag(values["region_noise"][seen] ** 2) + values["shock_sd"] ** 2
    law = stats.multivariate_normal(history.fitted(values, 1998)[seen], covariance)
    ours = gapped.log_likelihood(values)["yield"]
    assert ours[3] == pytest.approx(law.logpdf(gapped.yields[gapped.times == 1998]))
    assert_allclose(np.bincount(history.year_of_row, rows), ours, rtol=1e-6)


@pytest.mark.slow
def test_the_posterior_means_match_the_exact_conditional_ones(gapped, fit):
    assert not fit.diagnostics.problems
    history, means = gapped.history, []
    for draw in range(0, 1000, 4):
        at = {name: value[0, draw] / history.scale for name, value in fit.values.items()}
        prior = np.array([2, 1, *[at["effect_scale"]] * 8])
        spread = np.array([at["level_spread"], at["trend_spread"] * history.time_scale, *[at["effect_spread"]] * 8])
        covariance, design, y = dense_covariance(history.layout, prior, spread, at["shock_sd"], at["region_noise"])
        means.append((prior**2 + spread**2 * (history.region_of_row == 0)[:, None]) * design)
        means[-1] = means[-1].T @ np.linalg.solve(covariance, y)
    draws = fit.values["region_effect"][:, :, 0]
    gaps = (draws.mean(axis=(0, 1)) - history.scale * np.mean(means, axis=0)[2:]) / draws.std(axis=(0, 1))
    assert np.abs(gaps).max() < 0.1


@pytest.mark.slow
def test_the_posterior_finds_the_weather_that_was_simulated(fit):
    table = weather_sensitivity(fit, "20% xs 5%").set_index("index")
    assert set(table.index[:3]) == {"DGDH5avg_Jul", "Pavg_Jun", "Pavg_Jul"}
    assert table.lower["DGDH5avg_Jul"] > 0 > table.upper["Pavg_Jun"]
    assert (forecast_yields(fit).sd > forecast_yields(fit.twin).sd).mean() > 0.8


@pytest.mark.slow
def test_a_saved_fit_prices_identically(fit, tmp_path):
    few = replace(
        fit, parameters=fit.parameters.isel(draw=slice(25)), sample_stats=fit.sample_stats.isel(draw=slice(25))
    )
    br.save(few, tmp_path / "fit.nc")
    assert br.price(br.load(tmp_path / "fit.nc"), "20% xs 5%").table.equals(br.price(few, "20% xs 5%").table)


def test_simulated_histories_keep_the_contract_and_follow_the_parameters(model, twin):
    rng, values = np.random.default_rng(0), {name: twin[name] for name in twin.values}
    histories = np.array([model.simulate_history(values, rng)["yields"] for _ in range(2000)])
    covariance = np.diag(twin["region_noise"] ** 2) + twin["shock_sd"] ** 2
    assert_allclose(np.cov(histories[:, ::30].T), covariance, atol=0.006)
    assert_allclose(model.with_history(model.draw_prior(rng, ()), rng).mle()["guarantee"], twin["guarantee"])


def test_more_indices_than_years_need_the_reml_twin(model):
    short = rows_of(model, model.times > 2018)
    twin, history = short.mle(), short.history
    at = {name: twin[name] / history.scale for name in twin.values}
    prior = np.array([1e3, 1e3, *[at["effect_scale"]] * 8])
    spread = np.array([at["level_spread"], at["trend_spread"] * history.time_scale, *[at["effect_spread"]] * 8])
    covariance, design, y = dense_covariance(history.layout, prior, spread, at["shock_sd"], at["region_noise"])
    gain = np.linalg.solve(covariance, design * prior**2).T
    errors = np.sqrt(prior**2 * (1 - np.diag(gain @ design)))
    assert_allclose(at["effect"], (gain @ y)[2:], atol=1e-5)
    assert_allclose(twin.standard_errors["effect"] / history.scale, errors[2:], rtol=1e-4)
    with pytest.raises(br.InputError, match='estimator "reml"'):
        replace(short, estimator="classical").mle()


@pytest.mark.parametrize(("change", "message"), [
    (lambda m: {"coverage": 80}, "share of the approved yield"),
    (lambda m: {"yields": -m.yields}, "negative"),
    (lambda m: {"yields": 0 * m.yields + 2}, "Every yield is the same"),
    (lambda m: {"times": np.minimum(m.times, 2023)}, "same region and year"),
    (lambda m: {"weather": m.weather.sel(year=slice(2021, None))}, "Only 4 years with yields have complete"),
    (lambda m: {"weather": m.weather.where(m.weather["index"] != "Pavg_May", 0.1)}, "Pavg_May never changes"),
    (lambda m: {"stations": None}, "no weather station for East 1"),
    (lambda m: {"areas": {"East 1": 1}}, "no value for East 2"),
    (lambda m: {"next_year": 2024}, "from 2025"),
])  # fmt: skip
def test_bad_input_is_refused(model, change, message):
    with pytest.raises(br.InputError, match=message):
        replace(model, **change(model))


def test_a_model_file_restates_crops(twin, tmp_path):
    rows = pd.read_csv(dataset_path("prairie_yields"))
    pd.concat([rows.assign(crop="wheat"), rows.assign(crop="oats", **{"yield": 10 * rows["yield"]})]).to_csv(
        tmp_path / "y.csv"
    )
    data = {"dataset": None, "file": str(tmp_path / "y.csv"), "crop": "crop"}
    result = run(data, restatement={"combine": {"wheat": 200, "oats": 20}})
    assert_allclose(result.fit["effect"], 200 * twin["effect"], rtol=1e-5)


@pytest.mark.parametrize(("data", "settings", "message"), [
    ({"weather": {"dataset": "prairie_weather", "station": "station", "tmean": "tmin", "precip": "precip"}}, {},
     "DGDH5avg_Jun cannot be computed"),
    ({}, {"indices": ["Pavg_June"]}, "Did you mean 'Pavg_Jun'"),
    ({}, {"thresholds": {"day_hi": [30]}}, "Did you mean 'day_high'"),
    ({}, {"season": [5, 10], "indices": None}, "Tavg_Sep is missing"),
    ({"weather": {"dataset": "prairie_weather"}}, {}, "at least one of tmin"),
])  # fmt: skip
def test_a_bad_model_file_is_refused(data, settings, message):
    with pytest.raises(br.InputError, match=message):
        run(data, **settings)
