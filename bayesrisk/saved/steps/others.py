"""Yield, weather, joint and dynamics models of earlier formats."""

import numpy as np

from bayesrisk.saved.steps.shared import Fields, Step


def _normal_about_a_line(fields: Fields) -> Fields:
    return {"shocks": fields.get("shocks", "normal"), "trend": fields.get("trend", "linear")}


def _zeros_as_total_losses(fields: Fields) -> Fields:
    """A yield of zero was fitted like any other."""
    return {"zero_yields": "total_loss"} if (np.asarray(fields["yields"]) == 0).any() else {}


STEPS: list[Step] = [
    (2, "YieldModel", _normal_about_a_line),
    (2, "YieldModel", _zeros_as_total_losses),
]
