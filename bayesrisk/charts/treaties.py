"""Plots for quoting a treaty: where the loading sits, and the profit that follows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrisk.charts.style import PREDICTIVE, REFERENCE, axes, literal, log_axis
from bayesrisk.pricing.profit import Profit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_relative_load(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot premium / expected loss against attachment: a line for each principle, with its band.

    Parameters
    ----------
    table : DataFrame
        From `relative_load`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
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


def plot_profit(profit: Profit, ax: Axes | None = None) -> Axes:
    """Plot the distribution of discounted profit, with each VaR marked.

    Parameters
    ----------
    profit : Profit
        From `simulate_profit`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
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
