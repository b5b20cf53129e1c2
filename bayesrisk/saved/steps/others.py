"""Yield, weather, joint and dynamics models of earlier formats."""

import numpy as np

from bayesrisk.saved.steps.shared import Fields, Step


def _normal_about_a_line(fields: Fields) -> Fields:
    return {"shocks": fields.get("shocks", "normal"), "trend": fields.get("trend", "linear")}


def _exponential_shocks(fields: Fields) -> Fields:
    """Skewed shocks had no separate class of drought years."""
    return {"shocks": "exponential"} if fields["shocks"] == "skewed" else {}


def _zeros_as_total_losses(fields: Fields) -> Fields:
    """A yield of zero was fitted like any other."""
    return {"zero_yields": "total_loss"} if (np.asarray(fields["yields"]) == 0).any() else {}


def _daily_weather_alone(fields: Fields) -> Fields:
    return {"season_effect": fields.get("season_effect", False)}


def _independent_average(fields: Fields) -> Fields:
    return {"averaged": fields.get("averaged", False)}


STEPS: list[Step] = [
    (2, "YieldModel", _normal_about_a_line),
    (2, "YieldModel", _exponential_shocks),
    (2, "YieldModel", _zeros_as_total_losses),
    (3, "WeatherModel", _daily_weather_alone),
    (3, "LossCostModel", _independent_average),
]
