"""Credibility models of earlier formats."""

import numpy as np

from bayesrisk.saved.steps.shared import Fields, Step, index_held_level


def _index_of_panel(fields: Fields) -> Fields:
    if fields.get("index") is None:
        return {}
    times, exposed = fields["time"], fields["exposure"] > 0
    if times is None:
        times = np.zeros(len(exposed), dtype=int)
    return index_held_level(fields, times, fields["next_time"] or int(times[exposed].max()) + 1)


def _shock_on_request(fields: Fields) -> Fields:
    """Groups were independent unless a shock was asked for, but for those of the loss-cost model."""
    if fields.get("shock") is not None:
        return {}
    return {"shock": fields.get("likelihood") == "loss_cost"}


def _drift_of_loss_costs_alone(fields: Fields) -> Fields:
    """Only the loss-cost model drifted. It was a cube with plain noise and no cap, and always had a shock."""
    if "drift" in fields:
        return {}
    if fields.get("likelihood") != "loss_cost":
        return {"drift": False}
    return {"drift": True, "shock": True, "power": 3, "robust": False, "maximum_ratio": np.inf}


STEPS: list[Step] = [
    (2, "CredibilityModel", _index_of_panel),
    (2, "CredibilityModel", _shock_on_request),
    (3, "CredibilityModel", _drift_of_loss_costs_alone),
]
