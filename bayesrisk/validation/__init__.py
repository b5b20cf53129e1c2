"""Checks of a model's forecasts: simulation-based calibration, backtests, predictive checks and scores."""
