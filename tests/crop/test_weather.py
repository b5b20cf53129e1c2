import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesrisk as br
from bayesrisk.crop.degree_days import daily_cat, daily_cdd, daily_gdd, daily_hdd
from bayesrisk.crop.indices import Thresholds, weather_indices
from bayesrisk.crop.kriging import fill_gaps


@pytest.fixture(scope="module")
def daily():
    rng, dates = np.random.default_rng(1), pd.date_range("2018-01-01", "2021-12-31")
    frame = pd.MultiIndex.from_product([["a", "b"], dates], names=["station", "date"]).to_frame(index=False)
    low = rng.normal(6, 8, len(frame))
    rain = rng.exponential(4, len(frame)) * (rng.random(len(frame)) < 0.4)
    return frame.assign(tmin=low, tmax=low + rng.uniform(0, 20, len(frame)), precip=rain)


@given(st.lists(st.floats(-50, 50), min_size=1), st.floats(0, 30))
def test_degree_days_add_up(temperatures, base):
    difference = daily_cdd(temperatures, base) - daily_hdd(temperatures, base)
    assert_allclose(difference, daily_cat(temperatures) - base, atol=1e-12)
    assert_allclose(daily_gdd(temperatures, base), daily_cdd(temperatures, base))


def test_a_yield_model_file_needs_no_extra_and_no_pymc():
    code = (
        "import sys, bayesrisk as br; br.run('yield-forecast', reference_only=True);"
        "print([name for name in ('sklearn', 'pykrige', 'pymc', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.parametrize(("suffix", "first", "last"), [
    ("", "2019-11", "2020-04"), ("_Feb", "2020-02", "2020-02"), ("_Dec-Jan", "2019-12", "2020-01")
])  # fmt: skip
def test_a_southern_season_matches_the_definitions(daily, suffix, first, last):
    indices = weather_indices(daily, season=(11, 4), windows=[(12, 1)]).sel(station="b", year=2020)
    days = daily[daily.station == "b"].set_index("date")[first:last]
    mean = (days.tmin + days.tmax) / 2
    expected = {
        "Tmax": days.tmax.max(),
        "Tmin": days.tmin.min(),
        "Tavg": mean.mean(),
        "Pmax": days.precip.max(),
        "Pavg": days.precip.mean(),
        "NGDL1min": min(days.tmin.min(), 0),
        "NGDL5cot": (days.tmin < 4).sum(),
        "DGDL3avg": (days.tmax - 8).clip(upper=0).mean(),
        "DGDH1max": max(days.tmax.max() - 26, 0),
        "DGDH5cot": (days.tmax > 30).sum(),
        "PREHavg": (days.precip - 0.1).clip(lower=0).mean(),
        "PRELcot": (days.precip < 2).sum(),
        "GDD": (mean - 10).clip(lower=0).sum(),
        "HDD": (18 - mean).clip(lower=0).sum(),
        "CDD": (mean - 18).clip(lower=0).sum(),
        "CAT": mean.sum(),
    }
    assert_allclose(indices.sel(index=[name + suffix for name in expected]), list(expected.values()))


def test_seasons_cut_by_the_ends_of_the_record_are_missing(daily):
    total = weather_indices(daily, season=(11, 4)).sel(station="a", index="CAT").to_series()
    assert total.isna().to_dict() == {2018: True, 2019: False, 2020: False, 2021: False, 2022: True}


def test_thresholds_row_order_and_xarray_input(daily):
    indices = weather_indices(daily.sample(frac=1, random_state=0), thresholds=Thresholds(day_high=[15]))
    july = daily[(daily.station == "a") & (daily.date.dt.strftime("%Y-%m") == "2019-07")]
    assert indices.sel(station="a", year=2019, index="DGDH1cot_Jul") == (july.tmax > 15).sum()
    assert "DGDH2cot" not in indices["index"]
    cube = daily.set_index(["station", "date"]).to_xarray()
    assert weather_indices(cube, thresholds=Thresholds(day_high=[15])).identical(indices)


@pytest.mark.parametrize("absent", [True, False])
def test_missing_days_never_count_as_zero(absent):
    june = pd.DataFrame({"date": pd.date_range("2020-06-01", "2020-06-30"), "tmean_c": 20.0, "precip_mm": 5.0})

    def without(days):
        gapped = june.iloc[days:] if absent else june.assign(**june.iloc[days:, 1:])
        return weather_indices(gapped, season=(6, 6)).sel(index=["GDD", "Pavg", "Pmin", "PREHcot", "PRELcot"])

    assert_allclose(without(3).values.ravel(), [300, 5, 5, 30, 0])
    assert without(4).isnull().all()


def test_mean_temperature_alone_gives_what_it_can(daily):
    indices = weather_indices(daily[["station", "date"]].assign(tmean=daily.tmin))
    assert set(indices.family.values) == {"Tavg", "GDD", "HDD", "CDD", "CAT"}
    assert set(indices.attrs["unavailable"]) == set(weather_indices(daily).family.values) - set(indices.family.values)


@pytest.mark.parametrize(("change", "options", "message"), [
    (lambda d: pd.concat([d, d[:1]]), {}, "same station and day"),
    (lambda d: d.assign(precip=d.precip.mask(d.index == 5, -99)), {}, "precip lies outside.*row 5"),
    (lambda d: d.assign(tmax=d.tmax * 1.8 + 32), {}, "Celsius"),
    (lambda d: d.assign(tmin=d.tmax, tmax=d.tmin), {}, "minimum exceeds"),
    (lambda d: d.assign(date="03/04/2020"), {}, "cannot be read"),
    (lambda d: d[["station", "date"]], {}, "none of the columns"),
    (lambda d: d, {"season": (5, 13)}, "first and last month"),
    (lambda d: d, {"windows": [(9, 11)]}, "leaves the season"),
])  # fmt: skip
def test_bad_weather_is_refused(daily, change, options, message):
    with pytest.raises(br.InputError, match=message):
        weather_indices(change(daily), **options)


@pytest.fixture(scope="module")
def field():
    """Eight stations at different heights, with exponential correlation in space."""
    rng, dates = np.random.default_rng(2), pd.date_range("2020-01-01", periods=730)
    places = pd.DataFrame({"station": list("abcdefgh"), "latitude": rng.uniform(0, 1, 8), "longitude": rng.random(8)})
    points = places[["latitude", "longitude"]].to_numpy()
    covariance = 9 * np.exp(-np.linalg.norm(points[:, None] - points, axis=-1) / 2)
    values = rng.multivariate_normal(rng.normal(5, 5, 8), covariance, len(dates)).T
    frame = pd.MultiIndex.from_product([places.station, dates], names=["station", "date"]).to_frame(index=False)
    return frame.assign(tmean=values.ravel()), places, covariance


def test_kriging_is_nearly_optimal_and_reports_its_true_error(field):
    truth, places, covariance = field
    hidden = (truth.station == "a") & (truth.index % 2 == 0)
    result = fill_gaps(truth[~hidden], places)
    assert (result.daily.tmean_filled == hidden).all()
    assert (result.daily.tmean[~hidden] == truth.tmean[~hidden]).all()
    actual = np.sqrt(((result.daily.tmean - truth.tmean)[hidden] ** 2).mean())
    errors = result.errors.set_index("station").loc["a"]
    assert errors.filled == 365
    # The best possible error, plus that of monthly normals taken from 30 days of SD 3 against the others' 60.
    assert actual == pytest.approx(np.sqrt(1 / np.linalg.inv(covariance)[0, 0] + 9 / 60), rel=0.15)
    assert errors.rmse == pytest.approx(actual, rel=0.15)
    assert errors.rmse_normal == pytest.approx(3, rel=0.1)


def test_kriging_keeps_values_physical_and_admits_what_it_cannot_fill(daily):
    three = pd.concat([daily, daily[daily.station == "a"].assign(station="c")], ignore_index=True)
    three.loc[three.index % 7 == 0, ["tmin", "precip"]] = np.nan
    three.loc[three.date == "2019-03-03", "precip"] = np.nan
    places = pd.DataFrame({"station": list("abc"), "latitude": [1, 2, 1], "longitude": 0})
    result = fill_gaps(three, places)
    assert (result.daily.tmin <= result.daily.tmax).all()
    assert result.daily.precip.min() == 0
    assert result.errors.groupby("variable").still_missing.sum().to_dict() == {"precip": 3, "tmax": 0, "tmin": 0}
    with pytest.raises(br.InputError, match="no position for c"):
        fill_gaps(three, places[:2])


def test_kriging_beats_the_normal_in_trentino(external):
    daily = external("trentino_daily_weather").query("date >= '2005'")[["station", "date", "tmax_c"]]
    errors = fill_gaps(daily, external("trentino_weather_stations")).errors
    assert (errors.rmse < 0.75 * errors.rmse_normal).all()
