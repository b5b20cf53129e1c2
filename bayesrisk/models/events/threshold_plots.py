"""Plots that help to choose a threshold."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from bayesrisk.charts.style import (
    BAND,
    DATA,
    FADED,
    REFERENCE,
    axes,
    literal,
    log_axis,
    money_axis,
)
from bayesrisk.inference.fit import Fit
from bayesrisk.inference.model import Model
from bayesrisk.models.events import thresholds
from bayesrisk.models.events.subjects import severity_part

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _mark_threshold(ax: Axes, subject: Model | Fit) -> None:
    threshold = severity_part(subject).threshold_used
    if threshold:
        ax.axvline(threshold, color=REFERENCE, linestyle="--", label="Threshold in use")


def plot_mean_excess(subject: Model | Fit, ax: Axes | None = None) -> Axes:
    """Plot mean excess against threshold. Choose a threshold above which it is roughly straight.

    Parameters
    ----------
    subject : Model or Fit
        A model with a severity, or its fit.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    table = thresholds.mean_excess(severity_part(subject).all_recorded.losses)
    ax.fill_between(
        table.threshold, table.lower.clip(0), table.upper, color=BAND, alpha=FADED, linewidth=0, label="90% interval"
    )
    ax.plot(table.threshold, table.mean_excess, color=DATA)
    _mark_threshold(ax, subject)
    ax.set(xlabel="Threshold", ylabel="Mean excess")
    money_axis(ax.xaxis, ax.yaxis)
    ax.legend(loc="upper left")
    return ax


def plot_threshold_stability(
    subject: Model | Fit, ax: Axes | None = None, parameter: Literal["shape", "modified_scale"] = "shape"
) -> Axes:
    """Plot a parameter of the GPD twin against threshold. Choose one above which it is roughly level.

    Parameters
    ----------
    subject : Model or Fit
        A model with a severity, or its fit.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    parameter : {"shape", "modified_scale"}
        The column of `threshold_stability` to draw.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    table = thresholds.threshold_stability(subject)
    if parameter == "shape":
        lower, upper = (table["shape"] + sign * 1.645 * table.shape_error for sign in (-1, 1))
        ax.fill_between(table.threshold, lower, upper, color=BAND, alpha=FADED, linewidth=0, label="90% interval")
    ax.plot(table.threshold, table[parameter], "o-", color=DATA, markersize=3, label="Classical")
    _mark_threshold(ax, subject)
    ax.set(xlabel="Threshold", ylabel=f"GPD {parameter.replace('_', ' ')}")
    if table.threshold.min() > 0:
        log_axis(ax.xaxis)
    ax.legend()
    return ax


def plot_price_by_threshold(
    table: pd.DataFrame, ax: Axes | None = None, cover: str | None = None, measure: str = "mean"
) -> Axes:
    """Plot one priced figure against the threshold.

    Parameters
    ----------
    table : DataFrame
        From `price_by_threshold`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    cover : str, optional
        The cover's name; by default, the last.
    measure : str
        A measure in the table. Of several levels or principles, the last is drawn.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    cover = cover or table.cover.iloc[-1]
    rows = table[(table.cover == cover) & (table.measure == measure) & table.group.isna()].groupby("threshold").tail(1)
    rows = rows.replace(np.inf, np.nan)
    if rows["median"].notna().any():
        ax.fill_between(rows.threshold, rows.lower, rows.upper, color=BAND, alpha=FADED, linewidth=0, label="Band")
        ax.plot(rows.threshold, rows["median"], color=BAND, label="Median")
    ax.plot(rows.threshold, rows.reference, "o-", color=REFERENCE, markersize=4, label="Classical")
    name = {"mean": "Expected loss", "var": f"VaR {100 * rows.level.iloc[0]:g}%"}.get(measure, measure)
    ax.set(xlabel="Threshold", ylabel=f"{name}, {literal(cover)}", ylim=(0, 1.05 * ax.get_ylim()[1]))
    money_axis(ax.xaxis, ax.yaxis)
    ax.legend()
    return ax
