"""Choosing and checking models: thresholds, goodness of fit, trend tests and forecast scores."""
