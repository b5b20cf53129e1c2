"""Plots of a joint model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrisk.charts.style import BAND, DATA, REFERENCE, axes, literal
from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.fit import Fit
from bayesrisk.models.joint.model import JointModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_auxiliary(fit: Fit, ax: Axes | None = None, variable: str | None = None) -> Axes:
    """Plot the loss against an auxiliary variable, with the regression lines of the twin and of some draws.

    Parameters
    ----------
    fit : Fit
        Of a `JointModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    variable : str, optional
        The auxiliary variable; by default, the first.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    model = fit.model
    if not isinstance(model, JointModel):
        raise InputError("This plot needs the fit of a JointModel.")
    require_choice("auxiliary variable", variable := variable or next(iter(model.auxiliary)), model.auxiliary)
    ax, values, index = axes(ax), model.auxiliary[variable], 1 + list(model.auxiliary).index(variable)
    forward, back = (np.log, np.exp) if model.family == "lognormal" else (np.asarray, np.asarray)
    points, twin = np.linspace(values.min(), values.max(), 30), fit.twin
    styles: list[tuple[Fit, dict[str, Any], str]] = [(twin, {"color": REFERENCE}, "Classical")]
    if twin is not fit:
        styles.insert(0, (fit, {"color": BAND, "alpha": 0.15}, "Posterior draws"))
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
