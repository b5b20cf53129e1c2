"""Plots for quoting a treaty: where the loading sits, the profit that follows, and what drives a weighted premium."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.fit import Fit
from bayesrisk.models.joint import JointModel
from bayesrisk.plots.style import BAND, DATA, PREDICTIVE, REFERENCE, axes, literal, log_axis
from bayesrisk.pricing.profit import Profit

__all__ = ["plot_auxiliary", "plot_profit", "plot_relative_load"]


def plot_relative_load(table: pd.DataFrame, ax: Any = None) -> Any:
    """Premium / expected loss against attachment, from `relative_load`: a line for each principle, with its band."""
    ax = axes(ax)
    for loading, rows in table.replace(np.inf, np.nan).groupby("loading", sort=False):
        (line,) = ax.plot(
            rows.attachment, rows["median"].fillna(rows.reference), label=literal(str(loading).replace("_", " "))
        )
        if rows["median"].notna().any():
            ax.fill_between(rows.attachment, rows.lower, rows.upper, color=line.get_color(), alpha=0.12, linewidth=0)
    ax.set(xlabel="Attachment", ylabel="Premium / expected loss")
    if ax.get_ylim()[1] > 6:
        log_axis(ax.yaxis)
    ax.legend(fontsize="small")
    return ax


def plot_profit(profit: Profit, ax: Any = None) -> Any:
    """The distribution of discounted profit, from `simulate_profit`, with each VaR marked."""
    ax = axes(ax)
    low, high = np.quantile(np.concatenate(list(profit.paths.values())), [0.002, 0.998])
    edges = np.linspace(low, high, 80)
    for name, paths in profit.paths.items():
        colour = REFERENCE if name == "reference" else PREDICTIVE
        ax.stairs(
            np.histogram(paths, edges)[0] / len(paths),
            edges,
            color=colour,
            linewidth=1.5,
            label=f"{name.capitalize()}; dotted: VaR",
        )
        ax.axvline(profit.table.loc[name, "var"], color=colour, linestyle=":")
    ax.set(xlabel="Discounted profit", ylabel="Share of paths")
    ax.legend(fontsize="small")
    return ax


def plot_auxiliary(fit: Fit, ax: Any = None, variable: str | None = None) -> Any:
    """The loss against an auxiliary variable, with the twin's regression line and those of some posterior draws."""
    model = fit.model
    if not isinstance(model, JointModel):
        raise InputError("This plot needs the fit of a JointModel.")
    require_choice("auxiliary variable", variable := variable or next(iter(model.auxiliary)), model.auxiliary)
    ax, values, index = axes(ax), model.auxiliary[variable], 1 + list(model.auxiliary).index(variable)
    forward, back = (np.log, np.exp) if model.family == "lognormal" else (np.asarray, np.asarray)
    points, twin = np.linspace(values.min(), values.max(), 30), getattr(fit, "twin", fit)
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
