"""Plots of a joint model."""

from typing import Any

import numpy as np

from bayesrisk.charts.style import BAND, DATA, REFERENCE, axes, literal
from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.fit import Fit
from bayesrisk.models.joint.model import JointModel


def plot_auxiliary(fit: Fit, ax: Any = None, variable: str | None = None) -> Any:
    """The loss against an auxiliary variable, with the twin's regression line and those of some posterior draws."""
    model = fit.model
    if not isinstance(model, JointModel):
        raise InputError("This plot needs the fit of a JointModel.")
    require_choice("auxiliary variable", variable := variable or next(iter(model.auxiliary)), model.auxiliary)
    ax, values, index = axes(ax), model.auxiliary[variable], 1 + list(model.auxiliary).index(variable)
    forward, back = (np.log, np.exp) if model.family == "lognormal" else (np.asarray, np.asarray)
    points, twin = np.linspace(values.min(), values.max(), 30), fit.twin
    styles = [(fit, {"color": BAND, "alpha": 0.15}, "Posterior draws")] * (twin is not fit) + [
        (twin, {"color": REFERENCE}, "Reference")
    ]
    for source, style, label in styles:
        law: Any = source.forecast().flatten()
        law = law.take(slice(None, None, max(law.batch_shape[0] // 40, 1)))
        slope = law.covariance[:, 0, index] / law.covariance[:, index, index]
        ax.plot(points, back(law.mu[:, 0] + slope * (forward(points)[:, None] - law.mu[:, index])), **style)[
            0
        ].set_label(label)
    ax.plot(values, model.losses, "o", color=DATA, label="Years")
    ax.set(xlabel=literal(variable), ylabel="Loss")
    ax.legend(fontsize="small")
    return ax
