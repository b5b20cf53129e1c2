"""Covariates of an annual law, and the GEV's linear trend."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import bayesrisk as br

FREMANTLE = {"loss": "sea_level", "family": "gev", "missing_years": "unobserved"}
WITH_SOI = {"trend": True, "covariates": ["soi"], "covariates_on": ["location"]}


@pytest.mark.parametrize(
    ("settings", "log_likelihood", "estimates"),
    [
        ({"drift": False}, 43.5666, {"location": (1.4823, 0.017), "scale": (0.1413, 0.011), "shape": (-0.2174, 0.064)}),
        ({"trend": True}, 49.9128, {"year_on_location": (0.002032, 0.00052), "shape": (-0.1253, 0.070)}),
        (WITH_SOI, 53.8987, {"year_on_location": (0.002114, 0.00052), "soi_on_location": (0.0545, 0.020)}),
        (WITH_SOI, 53.8987, {"scale": (0.1207, 0.010), "shape": (-0.1500, 0.067)}),
    ],
)
def test_coles_fremantle_fits(external, settings, log_likelihood, estimates):
    twin = br.AnnualModel.from_frame(external("fremantle_sea_levels"), **FREMANTLE, **settings).mle()
    assert twin.log_likelihood == pytest.approx(log_likelihood, abs=1e-4)
    for name, (value, error) in estimates.items():
        assert twin[name] == pytest.approx(value, rel=1e-3)
        assert twin.standard_errors[name] == pytest.approx(error, rel=0.05)


def test_fremantles_scenario_is_coles_line_and_the_default_mixes_the_past_years(external):
    data = external("fremantle_sea_levels")
    twin = br.AnnualModel.from_frame(data, **FREMANTLE, **WITH_SOI).mle()
    locations = 1.3822 + 0.002114 * (1990 - 1896) + 0.0545 * data.soi.to_numpy()
    level = twin.forecast().quantile(0.995).item()
    assert stats.genextreme.sf(level, 0.15, locations, 0.1207).mean() == pytest.approx(0.005, rel=0.01)
    warm = br.explore.in_scenario(twin, {"soi": data.soi[0]}).forecast()
    assert warm.quantile(0.99).item() == pytest.approx(stats.genextreme.ppf(0.99, 0.15, locations[0], 0.1207), rel=2e-4)


def test_a_gev_with_a_trend_is_a_straight_line():
    path = Path(__file__).parents[2] / "data" / "faults" / "maxima_trend.csv"
    recipe = {"data": {"file": str(path)}, "model": {"kind": "annual", "severity": "gev", "trend": True}}
    twin = br.run(recipe, reference_only=True).fit
    assert (twin["shape"], twin["year_on_location"]) == pytest.approx((-0.152, 0.291), abs=5e-4)
    assert br.price(twin).get("var", 0.995).reference == pytest.approx(85.08, abs=0.005)


@pytest.fixture(scope="module")
def simulated():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"year": np.arange(1960, 2020), "rain": rng.normal(700, 90, 60)})
    logs = 0.01 * (table.year - 1990) + 0.004 * (table.rain - 700)
    return table.assign(loss=50 * rng.lognormal(logs, 0.3 * np.exp(0.003 * (table.rain - 700))))


def test_a_lognormal_with_a_trend_is_least_squares_in_the_logs(simulated):
    peer = sm.OLS(np.log(simulated.loss), sm.add_constant(simulated[["year", "rain"]])).fit()
    twin = br.AnnualModel.from_frame(simulated, covariates=["rain"], trend=True, next_covariates={"rain": 850}).mle()
    assert (twin["size_trend"], twin["rain_on_location"]) == pytest.approx(peer.params.iloc[1:].tolist(), rel=1e-5)
    assert twin.forecast().quantile(0.5).item() == pytest.approx(np.exp(peer.params @ [1, 2020, 850]), rel=1e-5)


LAWS = {  # from a location's and a scale's term, and a further shape
    "lognormal": lambda at, by, _: stats.lognorm(np.exp(by), scale=50 * np.exp(at)),
    "normal": lambda at, by, _: stats.norm(50 * (1 + at), 50 * np.exp(by)),
    "gamma": lambda at, by, _: stats.gamma(np.exp(-2 * by), scale=50 * np.exp(at + 2 * by)),
    "weibull": lambda at, by, _: stats.weibull_min(np.exp(-by), scale=50 * np.exp(at)),
    "gev": lambda at, by, shape: stats.genextreme(-shape, 50 * (1 + at), 50 * np.exp(by)),
}


@pytest.mark.parametrize("family", LAWS)
def test_covariates_of_location_and_scale_give_scipys_maximum(simulated, family):
    x = (simulated.rain.to_numpy() - 700) / 100
    losses = simulated.loss.to_numpy()

    def cost(point):
        return -LAWS[family](point[0] + point[1] * x, point[2] + point[3] * x, point[4]).logpdf(losses).sum()

    best = optimize.minimize(cost, [0, 0.2, -1, 0.3, 0.0], method="BFGS")
    keys = {"family": family, "covariates": ["rain"], "covariates_on": ["location", "scale"], "drift": False}
    twin = br.AnnualModel.from_frame(simulated, **keys).mle()
    assert twin.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert 100 * twin["rain_on_scale"] == pytest.approx(best.x[3], abs=1e-3)


def test_covariates_combine_with_zeros_exposure_and_drift(simulated):
    rows = simulated.assign(premium=np.linspace(100, 300, 60))
    rows["loss"] = rows.loss * rows.premium * (rows.year % 7 > 0)
    twin = br.AnnualModel.from_frame(rows.sample(frac=1, random_state=0), covariates=["rain"], exposure="premium").mle()
    assert twin["zero_share"] == pytest.approx(9 / 60)
    assert twin["rain_on_location"] == pytest.approx(0.004, rel=0.25)
    table = br.explore.price_by_covariate(twin, "rain", values=[600, 800])
    assert table.reference[1] / table.reference[0] == pytest.approx(np.exp(200 * twin["rain_on_location"]))
    assert twin.model.hold_out(2010)[0].next_covariates == {"rain": simulated.rain[50]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates": {"rain": {1960: 1.0, 1961: 2.0}}}, "rain has no value for 1962"),
        ({"covariates": ["rain"], "family": "erlang_mixture", "covariates_on": ["scale"]}, "no one scale"),
        ({"covariates": ["year"], "family": "gev", "trend": True}, "trend is the effect of the year"),
        ({"next_covariates": {"rain": 1}}, "need covariates"),
    ],
)
def test_what_cannot_be_fitted_is_named(simulated, settings, message):
    with pytest.raises(br.InputError, match=message):
        br.AnnualModel.from_frame(simulated, **settings)
