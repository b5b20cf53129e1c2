"""Checks that the bands are honest: simulation-based calibration and backtests."""
