"""Whole seasons may be warm or cold. The temperatures here are simulated without the package."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pymc_tools import log_densities
from scipy import signal, stats

import bayesrisk as br
from bayesrisk.inference.fit import Fit
from bayesrisk.models.weather.season_effects import SeasonEffects, effect_parameters, surprises

DAYS = pd.date_range("1995-01-01", "2024-12-31")
WINTER = np.asarray(DAYS.year + (DAYS.month >= 7)) - 1995
FORM = br.TemperatureForm(harmonics=1, cold_spells=False, ar=1, variance_harmonics=0, garch=False)
# The SD of the sum of 151 days of an AR(1), with 0.7 carried over and surprises of SD 2.5.
DAILY_SD = np.sqrt(2.5**2 / (1 - 0.7**2) * np.sum(0.7 ** np.abs(np.subtract.outer(range(151), range(151)))))


def winters(sds, shared=0.0, **settings):
    """Stations with independent days, whose winters have these SDs in degrees and this correlation."""
    rng = np.random.default_rng(0)
    normal = np.asarray(8 - 10 * np.cos((DAYS.day_of_year - 15) / 365.25 * 2 * np.pi))
    days = signal.lfilter([1], [1, -0.7], rng.normal(0, 2.5, (len(sds), len(DAYS))))
    # The winters' means are given exactly their true moments, so that no luck of the sample is in the test.
    inside = np.asarray((DAYS.month >= 11) | (DAYS.month <= 3)) & (WINTER % 30 > 0)
    basis = np.linalg.qr(np.c_[np.vander(np.arange(29), 2), rng.normal(size=(29, len(sds)))])[0][:, 2:] * np.sqrt(27)
    covariance = np.outer(sds, sds) * (shared + (1 - shared) * np.eye(len(sds))) + (DAILY_SD / 151) ** 2 * np.eye(
        len(sds)
    )
    means = pd.DataFrame(days.T[inside]).groupby(WINTER[inside]).mean().to_numpy()
    effects = np.pad(basis @ np.linalg.cholesky(covariance).T - means, ((1, 1), (0, 0)))
    table = pd.DataFrame(normal[:, None] + days.T + effects[WINTER], DAYS, list("abc")[: len(sds)])
    mean = (18 - normal[inside & (WINTER == 28)]).sum()
    book = br.WeatherBook("hdd", ("11-01", "03-31"), strike=mean + 200)
    settings = {"form": FORM, "innovations": "normal", "copula": "independence", "seasons": 8000} | settings
    return br.WeatherModel(table, book=book, **settings)


def call_cost(sd):
    """Of a call 200 points out of the money, where the winters have this SD in degrees."""
    spread = np.hypot(DAILY_SD, 151 * sd)
    return spread * stats.norm.pdf(200 / spread) - 200 * stats.norm.sf(200 / spread)


def failed(fit):
    return [check for check in fit.checks if not check.passed]


def test_the_default_prices_a_call_on_winters_that_differ():
    twin = winters([1.0], form=br.TemperatureForm(), innovations="nig").mle()
    assert twin.forecast().mean().item() == pytest.approx(call_cost(1.0), rel=0.25)
    assert not failed(twin)


def test_days_alone_fail_the_check_and_its_advice_mends_the_price():
    daily = winters([1.0], season_effect=False).mle()
    (check,) = failed(daily)
    assert check.code == "index_spread" and "Set season_effect = true" in check.message
    mended = replace(daily.model, **check.remedy).mle()
    assert daily.forecast().mean().item() < 0.3 * call_cost(1.0)
    assert mended.forecast().mean().item() == pytest.approx(call_cost(1.0), rel=0.25)
    assert not failed(mended)


def test_each_station_has_its_own_spread_and_they_share_their_winters():
    twin = winters([1.5, 0.8, 0.0], shared=0.8).mle()
    indices = twin.model.simulate(twin.values).hdd.values[0, 0]
    assert indices.std(axis=0) == pytest.approx(np.hypot(DAILY_SD, 151 * np.array([1.5, 0.8, 0])), rel=0.06)
    assert np.cov(indices.T)[0, 1] == pytest.approx(0.8 * 1.5 * 0.8 * 151**2, rel=0.15)
    assert twin.pointwise_log_likelihood().mean_temperature.sum() == pytest.approx(twin.log_likelihood)
    table = br.explore.season_check(twin, records=40).query("statistic != 'mean'")
    assert table.observed.between(table.lower, table.upper).all()


def test_a_simulated_record_has_the_effects():
    twin = winters([2.0]).mle()
    again = twin.model.with_history(twin._point, np.random.default_rng(0))
    assert again.past_indices().hdd.std() > 1.5 * DAILY_SD


def test_wilder_later_winters_fail_the_check_until_only_they_are_fitted():
    model = winters([0.0])
    swings = 3.0 * (WINTER > 20) * (-1.0) ** WINTER
    rows = pd.DataFrame({"temperature": model.temperature[:, 0] + swings, "date": DAYS, "station": "a"})
    keys = {"book": model.book, "form": FORM, "innovations": "normal", "seasons": 2000}
    whole, later = (br.WeatherModel.from_frame(rows, period=(first, 2024), **keys).mle() for first in (1995, 2015))
    assert "last 9 years" in failed(whole)[0].message and "period" in failed(whole)[0].message
    assert whole["season_sd"] < 2 and later["season_sd"] == pytest.approx(3, rel=0.2) and not failed(later)


def test_posterior_draws_doubt_the_normal_as_a_line_through_the_seasons_would():
    twin = winters([2.0], seasons=2000).mle()
    alike = Fit(twin.model, twin.parameters.isel(draw=[0] * 100))
    means = twin.model.simulate(alike.values).cat.values[0, ..., 0].mean(axis=1) / 151
    leverage = 1 / 29 + 16**2 / np.sum((np.arange(29) - 14) ** 2)
    simulation = (twin["season_sd"].item() ** 2 + (DAILY_SD / 151) ** 2) / 100
    assert means.std() == pytest.approx(np.sqrt(twin["season_sd"].item() ** 2 * leverage + simulation), rel=0.2)


def test_the_stage_is_restricted_maximum_likelihood():
    seasons = np.random.default_rng(0).normal(size=(12, 1)) * 2 + np.arange(12)[:, None]
    stage = SeasonEffects(surprises(seasons, trend=True), np.array([[0.5]]), effect_parameters(["a"], 3.0))
    residuals = signal.detrend(seasons[:, 0])
    assert stage.mle()["season_sd"] ** 2 + 0.5 == pytest.approx(residuals @ residuals / 10, rel=1e-3)
    assert replace(stage, daily=np.array([[50.0]])).mle()["season_sd"] < 0.01


def test_stations_that_the_days_tie_too_closely_get_no_spread_that_they_lack():
    gaps = np.random.default_rng(0).normal(0, 0.7, (30, 3))
    stage = SeasonEffects(gaps, 0.95 + 0.05 * np.eye(3), effect_parameters(list("abc"), 3.0))
    assert stage.mle()["season_sd"].tolist() == [0, 0, 0]


def test_the_stages_graph_has_the_twins_likelihood():
    gaps = np.random.default_rng(0).multivariate_normal([0, 0], [[3, 1.5], [1.5, 2]], 20)
    stage = SeasonEffects(gaps, np.array([[1, 0.3], [0.3, 0.5]]), effect_parameters(["a", "b"], 3.0))
    values = stage.mle()._point
    effects = np.outer(values["season_sd"], values["season_sd"]) * np.where(np.eye(2), 1, values["season_correlation"])
    with_effects, without = (stats.multivariate_normal(cov=stage.daily + more).logpdf(gaps) for more in (effects, 0))
    assert stage.log_likelihood(values)["season_gaps"] == pytest.approx(with_effects - without)
    assert log_densities(stage.build(), values)["season_gaps"] == pytest.approx(with_effects - without, abs=1e-5)


def test_a_record_of_three_seasons_says_what_it_cannot_tell():
    model = winters([1.0])
    twin = replace(model, temperature=model.temperature[:1400], dates=model.dates[:1400]).mle()
    assert "season_sd" not in twin.values and "few_seasons" in [warning.code for warning in twin.warnings]
