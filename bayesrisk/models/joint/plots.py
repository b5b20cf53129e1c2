"""Plots of a joint model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesrisk.charts.style import BAND, DATA, REFERENCE, axes, literal
from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit
from bayesrisk.laws.batch import Array
from bayesrisk.laws.joint import SCALES
from bayesrisk.models.joint.model import JointModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINES = 40


def _regression_lines(model: JointModel, values: Values, column: int, points: Array) -> Array:
    """The regression of a loss on one variable, at these points of it: a column for each of some draws."""
    law = model._positive_law(values).flatten()
    law = law.take(slice(None, None, max(law.batch_shape[0] // _LINES, 1)))
    slope = law.covariance[:, 0, column] / law.covariance[:, column, column]
    scaled = SCALES[law.families[column]].to_normal(points)
    return SCALES[law.families[0]].from_normal(law.mu[:, 0] + slope * (scaled[:, None] - law.mu[:, column]))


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
    variable = variable or next(iter(model.auxiliary))
    require_choice("auxiliary variable", variable, model.auxiliary)
    values = model.auxiliary[variable]
    column = 1 + list(model.auxiliary).index(variable)
    points = np.linspace(values.min(), values.max(), 30)
    ax = axes(ax)
    if fit.twin is not fit:
        lines = ax.plot(points, _regression_lines(model, fit.values, column, points), color=BAND, alpha=0.15)
        lines[0].set_label("Posterior draws")
    ax.plot(points, _regression_lines(model, fit.twin.values, column, points), color=REFERENCE, label="Classical")
    ax.plot(values, model.losses, "o", color=DATA, label="Years")
    ax.set(xlabel=literal(variable), ylabel="Loss")
    ax.legend(fontsize="small")
    return ax
