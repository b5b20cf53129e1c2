"""Index covers against SciPy, quadrature and seasons worked by hand. All the weather here is simulated."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk.crop import weather_indices
from bayesrisk.inference.fit import Fit
from bayesrisk.laws import GEV, Gamma, Normal
from bayesrisk.laws.ratios import RootNormal
from bayesrisk.models.index.terms import Terms
from bayesrisk.report.export import to_json

FILE = tomllib.loads((Path(__file__).parents[3] / "models" / "drought-index.toml").read_text())
YEARS = np.arange(1980, 2020)
RAIN = np.random.default_rng(0).gamma(8, 20, 40)
DROUGHT = {"pays": "low", "strike": 120, "exit": 60, "limit": 1000}


@pytest.fixture(scope="module")
def daily():
    return br.load_dataset("prairie_weather")


def from_daily(daily, **keys):
    return br.IndexModel.from_frame(daily, **{"index": "Psum", "season": (6, 7), "on": "east"} | DROUGHT | keys)


def run(data=None, **model):
    data = {key: value for key, value in (FILE["data"] | (data or {})).items() if value is not None}
    model = {key: value for key, value in (FILE["model"] | model).items() if value is not None}
    return br.run(FILE | {"data": data, "model": model}, reference_only=True)


def mean_of(model):
    return float(model.mle().forecast().mean().item())


def failed(fit):
    return {check.code: check for check in fit.checks if not check.passed}


LAWS = [
    (Gamma(8, 20), stats.gamma(8, scale=20)),
    (Normal(40, 90), stats.norm(40, 90)),
    (RootNormal(40, 90, power=1), stats.norm(40, 90)),
    (GEV(0.1, 60, 50), stats.genextreme(-0.1, 50, 60)),
]


@given(st.sampled_from(LAWS), st.integers(0, 250), st.integers(1, 200), st.booleans())
@example(LAWS[0], 0, 29, False)  # 500 / 29 * 29 is not 500
def test_the_payments_law_matches_quadrature_and_scipy(laws, start, width, low):
    law, known = laws
    strike, exit = (start + width, start) if low else (start, start + width)
    paid = Terms(strike, exit, 500.0).law(law)

    def chance_above(payment):
        return (known.cdf if low else known.sf)(strike + (exit - strike) * payment / 500)

    first, second = (
        integrate.fixed_quad(lambda y, k=k: k * y ** (k - 1) * chance_above(y), 0, 500, n=40)[0] for k in (1, 2)
    )
    assert paid.mean() == pytest.approx(first, rel=1e-6, abs=1e-8)
    assert paid.variance() == pytest.approx(second - first**2, rel=1e-5, abs=1e-4)
    assert paid.sf([0, 250, 500 - 1e-9, 500]) == pytest.approx([*chance_above(np.array([0, 250, 500])), 0], abs=1e-9)
    index = known.ppf(0.1 if low else 0.9)
    assert paid.quantile(0.9) == pytest.approx(500 * np.clip((index - strike) / (exit - strike), 0, 1), abs=1e-6)


def test_the_twin_is_scipys_gamma_and_the_burning_cost_is_the_mean_payment():
    quote = br.price(br.IndexModel(RAIN, YEARS, **DROUGHT).mle(), "1000 xs 0")
    known = stats.gamma(*stats.gamma.fit(RAIN, floc=0))
    assert quote.get("mean").reference == pytest.approx(integrate.quad(known.cdf, 60, 120)[0] * 1000 / 60, rel=1e-5)
    assert quote.get("exhaustion_probability", cover="1,000 xs 0").reference == pytest.approx(known.cdf(60), rel=1e-4)
    assert quote.experience.loss.iloc[-1] == pytest.approx(np.clip(120 - RAIN, 0, 60).mean() * 1000 / 60)


def test_predictive_figures_match_a_simulation_from_a_made_up_posterior():
    model, rng = br.IndexModel(RAIN, YEARS, **DROUGHT, drift=False), np.random.default_rng(1)
    shape = rng.uniform(4, 12, (2, 20))
    fit = Fit(model, model.labelled({"shape": shape, "scale": 160 / shape}))
    quote = br.price(fit, "500 xs 250", levels=0.9, premiums=br.ProportionalHazard(2))
    paid = np.sort(np.clip(120 - rng.gamma(shape, 160 / shape, (25_000, 2, 20)).ravel(), 0, 60) * 1000 / 60)
    distorted = np.diff(paid, prepend=0) @ np.sqrt(1 - np.arange(len(paid)) / len(paid))
    expected = {"mean": paid.mean(), "var": paid[900_000], "es": paid[900_000:].mean(), "premium": distorted}
    assert {name: quote.get(name).predictive for name in expected} == pytest.approx(expected, rel=0.01)
    assert quote.get("mean", cover="500 xs 250").predictive == pytest.approx(
        np.clip(paid - 250, 0, 500).mean(), rel=0.01
    )


@pytest.mark.parametrize("left_out", ["exit", "limit", "tick", None])
def test_any_two_of_exit_limit_and_tick_state_the_same_contract(left_out):
    stated = {name: value for name, value in {"exit": 70, "limit": 1000, "tick": 20}.items() if name != left_out}
    model = br.IndexModel([130, 120, 110, 70, 30], pays="low", strike=120, **stated)
    assert model.seasons.payment.tolist() == pytest.approx([0, 0, 200, 1000, 1000])


@pytest.mark.parametrize(
    ("series", "changes", "message"),
    [
        (RAIN, {"exit": None}, "two of exit"),
        (RAIN, {"limit": None}, "two of exit"),
        (RAIN, {"exit": 150}, "exit below its strike"),
        (RAIN, {"exit": 120, "limit": None, "tick": 5}, "exit below its strike"),
        (RAIN, {"tick": 3}, "pays 180, and the limit is 1,000"),
        (RAIN, {"limit": -1}, "limit must be a positive"),
        (RAIN, {"strike": np.nan}, "strike must be a number"),
        (RAIN, {"exit": -5}, "never below zero"),
        (RAIN, {"next_year": 2019}, "history ends in 2019"),
        (RAIN - 150, {"family": "gamma"}, 'both signs.*severity = "normal"'),
        (np.r_[0, RAIN[1:]], {"family": "gamma"}, "exactly zero in 1980.*floored_normal"),
        (np.r_[RAIN[:4], [np.nan] * 36], {}, "4 of 40 seasons are complete"),
        (0 * RAIN, {}, "0 in every season"),
    ],
)
def test_what_cannot_be_priced_is_refused_with_its_cause(series, changes, message):
    with pytest.raises(br.InputError, match=message):
        br.IndexModel(series, YEARS, **DROUGHT | changes)


def test_zeros_are_fitted_as_scipy_fits_a_censored_normal():
    index = np.maximum(RAIN - 130, 0)
    fit = br.IndexModel(index, YEARS, pays="low", strike=20, exit=0, limit=1).mle()
    known = stats.norm(*stats.norm.fit(stats.CensoredData(index[index > 0], left=index[index == 0])))
    assert fit.forecast().sf(1 - 1e-9).item() == pytest.approx(known.cdf(0), rel=1e-3)


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("family", ["weibull", "floored_normal", "gev", "normal"])
def test_a_mirrored_index_in_another_unit_and_era_has_the_same_price(family, trend):
    index, settings = RAIN * np.exp(0.02 * np.arange(40)), {"family": family, "trend": trend, "limit": 1000}
    plain = br.IndexModel(index, YEARS, pays="low", strike=250, exit=100, **settings)
    mirrored = br.IndexModel(-index[::-1] / 25, YEARS[::-1] - 900, pays="high", strike=-10, exit=-4, **settings)
    assert mean_of(mirrored) == pytest.approx(mean_of(plain), rel=1e-4)


def test_a_temperature_of_either_sign_follows_its_least_squares_line():
    index = np.random.default_rng(2).normal(0.08 * (YEARS - 2000), 1)
    model = br.IndexModel(index, YEARS, pays="high", strike=2, exit=4, limit=1, trend=True, next_year=2023)
    line = np.polyfit(YEARS, index, 1)
    known = stats.norm(np.polyval(line, 2023), np.std(index - np.polyval(line, YEARS)))
    assert mean_of(model) == pytest.approx(integrate.quad(known.sf, 2, 4)[0] / 2, rel=1e-5)
    assert model.moved_along_trend(model.estimate().values) == pytest.approx(index + line[0] * (2023 - YEARS), abs=1e-5)


@pytest.mark.parametrize("family", ["gamma", "normal"])
def test_a_drifting_index_fails_a_check_whose_advice_mends_the_price(family):
    level = 20 * np.exp(-0.025 * np.arange(41))
    model = br.IndexModel(RAIN / 20 * level[:40], YEARS, **DROUGHT, family=family, drift=False)
    check = failed(model.mle())["size_trend"]
    assert "falls" in check.message and "drift = true" in check.message
    mended = replace(model, **check.remedy)
    assert "size_trend" not in failed(mended.mle())
    truth = integrate.quad(stats.gamma(8, scale=level[40]).cdf, 60, 120)[0] * 1000 / 60
    assert abs(mean_of(mended) - truth) < abs(mean_of(model) - truth) / 3


def test_a_law_that_misses_the_paying_seasons_names_one_that_fits():
    index = np.random.default_rng(3).lognormal(3, 1, 80)
    model = br.IndexModel(index, pays="high", strike=60, exit=200, limit=1, family="normal")
    assert not failed(replace(model, **failed(model.mle())["severity_fit"].remedy).mle())


def test_a_strike_in_the_wrong_unit_is_doubted():
    assert not br.IndexModel(RAIN, YEARS, **DROUGHT).mle().warnings
    assert [one.code for one in br.IndexModel(RAIN / 61, YEARS, **DROUGHT).mle().warnings] == ["remote_strike"]


def test_total_rain_and_a_basket_are_sums_of_the_days(daily):
    days = daily[daily.date.dt.month.isin([6, 7])]
    totals = days.groupby([days.date.dt.year, "station"]).precip.sum().unstack()
    basket = from_daily(daily, on={"west": 0.25, "east": 0.75})
    assert basket.series == pytest.approx((0.75 * totals.east + 0.25 * totals.west).to_numpy())
    assert (basket.unit, basket.times.tolist()) == ("mm", totals.index.tolist())


def test_every_weather_index_can_be_covered_or_never_varies(daily):
    east = daily[daily.station == "east"].tail(12 * 123)
    indices = weather_indices(east, season=(5, 6)).sel(station="east")
    for name in [name for name in dict.fromkeys(indices.family.values) if not set(name) & set("2345")]:
        series = indices.sel(index=name)
        terms = {"pays": "high", "strike": float(series.min()), "exit": float(series.max()), "limit": 1}
        if series.min() == series.max():
            with pytest.raises(br.InputError, match="in every season"):
                br.IndexModel(series, **terms)
            continue
        model = br.IndexModel.from_frame(east, index=name, season=(5, 6), **terms)
        assert model.seasons.equals(br.IndexModel(series, **terms).seasons)
        assert mean_of(model) == pytest.approx(model.seasons.payment.mean(), abs=0.1), name


def test_incomplete_seasons_are_named_and_a_few_missing_days_are_noted(daily):
    gaps = daily.date.between("2001-06-01", "2001-06-10") | (daily.date == "2005-07-04") | (daily.date.dt.year == 2010)
    model = from_daily(daily[~gaps])
    remarks = {remark.code: remark for remark in model.mle().remarks}
    assert remarks["incomplete_seasons"].is_warning and "2001, 2010." in remarks["incomplete_seasons"]
    assert "in 2005." in remarks["missing_days"]
    assert set(model.times) - set(model.years()) == {2001, 2010}
    assert 2005 not in from_daily(daily[~gaps], min_reported=1).years()


def test_a_winter_belongs_to_the_year_in_which_it_ends_and_period_keeps_it_whole(tmp_path):
    days = pd.DataFrame({"date": pd.date_range("2000-01-01", "2010-12-31")})
    days.assign(mm=days.date.dt.year - 1999).to_csv(tmp_path / "rain.csv", index=False)
    data = {"dataset": None, "station": None, "yields": None, "file": str(tmp_path / "rain.csv"), "precip": "mm"}
    seasons = run(data | {"period": [2003, 2008]}, season=[12, 1], on=None).fit.model.seasons
    assert seasons.set_index("year")["index"].to_dict() == {y: 31 * (2 * y - 3999) for y in range(2003, 2009)}


def test_the_stubs_of_winters_at_a_records_ends_are_a_note_and_the_next_winter_is_priced():
    days = pd.DataFrame({"date": pd.date_range("2000-01-01", "2010-12-31")})
    model = br.IndexModel.from_frame(days.assign(precip=days.date.dt.year % 4), index="Psum", season=(11, 3), **DROUGHT)
    assert model.priced_year == 2011 and "incomplete_seasons" not in [one.code for one in model.remarks()]
    assert any("2000, 2011" in one for one in model.remarks())


def test_a_held_out_season_is_forecast_from_earlier_ones_alone():
    model = br.IndexModel(np.where(YEARS == 2009, np.nan, RAIN / 2), YEARS, **DROUGHT, trend=True)
    earlier, observed = model.hold_out(2010)
    assert (earlier.years().max(), earlier.priced_year) == (2008, 2010)
    assert observed[None] == pytest.approx([np.clip(120 - RAIN[30] / 2, 0, 60) * 1000 / 60])


def test_the_model_file_prices_the_contract_beside_its_burning_cost_and_saves_it(tmp_path):
    result = run()
    document = json.loads(to_json(result))
    payments = [row["payment"] for row in document["tables"]["seasons"]]
    assert document["experience"][-1]["loss"] == pytest.approx(np.mean(payments))
    means = {row["cover"]: row["reference"] for row in document["results"] if row["measure"] == "mean"}
    assert means["whole contract"] == pytest.approx(means["gross"])
    assert set(result._worth_showing.cover) == {"whole contract"}
    assert {"size_trend", "severity_fit", "burning_cost"} <= set(result.checks.code)
    br.save(result.fit, tmp_path / "fit.nc")
    again = br.run(FILE, fit=br.load(tmp_path / "fit.nc"))
    assert json.loads(to_json(again))["tables"] == document["tables"]


def test_by_prices_each_station_as_it_is_priced_alone():
    content = FILE | {"data": {**FILE["data"], "by": "station"}, "model": {**FILE["model"]}}
    del content["data"]["yields"], content["model"]["on"]
    means = br.run(content, reference_only=True, workers=1)._worth_showing.query("measure == 'mean'")
    alone = {name: mean_of(run({"yields": None}, on=name).fit.model) for name in ("east", "west")}
    assert means.set_index("segment").reference.to_dict() == pytest.approx(alone)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"on": None}, '2 stations: east, west. Choose one with on = "east"'),
        ({"on": "north"}, "They are: east, west"),
        ({"on": {"east": 1, "west": 1}}, "add up to 1"),
        ({"index": "rainfall"}, '"Psum"'),
        ({"index": "Pavg_Jul"}, 'index = "Pavg", and set season'),
        ({"index": "GDD"}, "needs the daily tmean, or tmin and tmax"),
        ({"thresholds": {"rain_lo": 1}}, "Did you mean 'rain_low'"),
        ({"strik": 3}, "Did you mean 'strike'"),
    ],
)
def test_a_wrong_key_names_its_remedy(daily, keys, message):
    with pytest.raises(br.InputError, match=message):
        from_daily(daily[["station", "date", "precip"]], **keys)


@pytest.mark.slow
def test_the_posterior_matches_a_grid_and_the_cover_backtests():
    model = br.IndexModel(RAIN, YEARS, **DROUGHT, drift=False)
    mean = br.price(model.sample(cores=1)).get("mean")
    shape, level = np.meshgrid(np.geomspace(2, 30, 150), np.geomspace(110, 230, 150))
    law, prior = stats.gamma(shape, scale=level / shape), stats.norm.logpdf
    logs = law.logpdf(RAIN[:, None, None]).sum(axis=0)
    weights = np.exp(logs + prior(np.log(shape), 0, 2) + prior(np.log(level / shape), np.log(np.median(RAIN)), 3))
    cost = 1000 * law.cdf(np.arange(60.5, 120)[:, None, None]).mean(axis=0)
    assert mean.predictive == pytest.approx(np.average(cost, weights=weights), rel=0.03)
    band = np.quantile(cost, [0.05, 0.95], weights=weights, method="inverted_cdf")
    assert [mean.lower, mean.upper] == pytest.approx(band, rel=0.08)
    scored = br.backtest(model, years=[2018, 2019], workers=1).forecasts.query("method == 'bayesian'")
    assert scored.observed.tolist() == pytest.approx(model.seasons.payment.tail(2).tolist())
