"""Tests, thresholds, scores and forecasts, gathered from the models and checks that they belong to."""

from bayesrisk.models.annual.goodness import chi_square, kolmogorov_smirnov
from bayesrisk.models.annual.results import (
    as_if,
    in_year,
    loss_quantiles,
    record_chances,
    trend_probabilities,
    waiting_time,
)
from bayesrisk.models.credibility.checks import panel_check
from bayesrisk.models.credibility.memory import year_weights
from bayesrisk.models.dynamics.results import compare_forecasts, point_scores
from bayesrisk.models.events.as_if import bridge
from bayesrisk.models.events.covariate_report import in_scenario, price_by_covariate
from bayesrisk.models.events.goodness import TestResult, goodman_kruskal, independence, jarque_bera
from bayesrisk.models.events.pooling import pooling
from bayesrisk.models.events.prior_effects import prior_effects
from bayesrisk.models.events.thresholds import mean_excess, price_by_threshold, threshold_stability
from bayesrisk.models.index.results import basis_risk
from bayesrisk.models.joint.results import normality
from bayesrisk.models.weather.results import season_check, wavelet_components
from bayesrisk.models.yields.results import forecast_yields, weather_sensitivity
from bayesrisk.timeseries.dependence import dependence_tests
from bayesrisk.timeseries.linearity import choose_lags, linearity_tests
from bayesrisk.timeseries.unit_roots import detrend, size_and_power, trend_tests
from bayesrisk.validation.predictive import predictive_check, prior_sensitivity, replicates
from bayesrisk.validation.scores import crps, pit

__all__ = [
    "TestResult",
    "as_if",
    "basis_risk",
    "bridge",
    "chi_square",
    "choose_lags",
    "compare_forecasts",
    "crps",
    "dependence_tests",
    "detrend",
    "forecast_yields",
    "goodman_kruskal",
    "in_scenario",
    "in_year",
    "independence",
    "jarque_bera",
    "kolmogorov_smirnov",
    "linearity_tests",
    "loss_quantiles",
    "mean_excess",
    "normality",
    "panel_check",
    "pit",
    "point_scores",
    "pooling",
    "predictive_check",
    "price_by_covariate",
    "price_by_threshold",
    "prior_effects",
    "prior_sensitivity",
    "record_chances",
    "replicates",
    "season_check",
    "size_and_power",
    "threshold_stability",
    "trend_probabilities",
    "trend_tests",
    "waiting_time",
    "wavelet_components",
    "weather_sensitivity",
    "year_weights",
]
