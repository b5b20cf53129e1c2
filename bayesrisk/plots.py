"""Every plot. Each draws on the Matplotlib axes that it is given, or on new ones, and returns them."""

from bayesrisk.charts.checks import plot_backtest, plot_pit, plot_predictive_check, plot_ranks
from bayesrisk.charts.prices import plot_bands, plot_chains, plot_exceedance
from bayesrisk.charts.treaties import plot_burning_cost, plot_profit, plot_relative_load
from bayesrisk.charts.trees import plot_tree
from bayesrisk.models.annual.plots import plot_detrended_qq, plot_record_count, plot_trend
from bayesrisk.models.annual.return_levels import plot_return_levels
from bayesrisk.models.credibility.plots import (
    plot_credibility,
    plot_credibility_factors,
    plot_experience,
    plot_year_weights,
)
from bayesrisk.models.dynamics.plots import plot_paths, plot_residual_correlations
from bayesrisk.models.events.covariate_report import plot_price_by_covariate
from bayesrisk.models.events.plots import (
    plot_bridge,
    plot_counts,
    plot_drift,
    plot_losses,
    plot_probability_difference,
    plot_qq,
)
from bayesrisk.models.events.pooling_plot import plot_pooling
from bayesrisk.models.events.threshold_plots import plot_mean_excess, plot_price_by_threshold, plot_threshold_stability
from bayesrisk.models.index.plots import plot_basis_risk, plot_index
from bayesrisk.models.joint.plots import plot_auxiliary
from bayesrisk.models.weather.plots import plot_hedges, plot_innovations, plot_seasons, plot_temperature, plot_wavelets
from bayesrisk.models.yields.plots import plot_weather_sensitivity, plot_yield_forecasts, plot_yield_history

__all__ = [
    "plot_auxiliary",
    "plot_backtest",
    "plot_bands",
    "plot_basis_risk",
    "plot_bridge",
    "plot_burning_cost",
    "plot_chains",
    "plot_counts",
    "plot_credibility",
    "plot_credibility_factors",
    "plot_detrended_qq",
    "plot_drift",
    "plot_exceedance",
    "plot_experience",
    "plot_hedges",
    "plot_index",
    "plot_innovations",
    "plot_losses",
    "plot_mean_excess",
    "plot_paths",
    "plot_pit",
    "plot_pooling",
    "plot_predictive_check",
    "plot_price_by_covariate",
    "plot_price_by_threshold",
    "plot_probability_difference",
    "plot_profit",
    "plot_qq",
    "plot_ranks",
    "plot_record_count",
    "plot_relative_load",
    "plot_residual_correlations",
    "plot_return_levels",
    "plot_seasons",
    "plot_temperature",
    "plot_threshold_stability",
    "plot_tree",
    "plot_trend",
    "plot_wavelets",
    "plot_weather_sensitivity",
    "plot_year_weights",
    "plot_yield_forecasts",
    "plot_yield_history",
]
