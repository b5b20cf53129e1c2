"""Plots for quoting a treaty: where the loading sits, and the profit that follows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrisk.charts.style import BAND, DATA, PREDICTIVE, REFERENCE, axes, literal, log_axis, money_axis
from bayesrisk.errors import InputError, require_choice
from bayesrisk.pricing.profit import Profit
from bayesrisk.pricing.quote import Quote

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


def plot_burning_cost(quote: Quote, ax: Axes | None = None, cover: str | None = None) -> Axes:
    """Plot what a cover would have paid in each past year, with their average and next year's expected loss.

    Parameters
    ----------
    quote : Quote
        From `price`, of an event or annual model with at least one cover.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    cover : str, optional
        The cover's name; by default, the first.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    if quote.experience.empty:
        raise InputError("This quote has no past years. Price a cover on an event or annual model's fit.")
    cover = cover or quote.experience.cover.iloc[0]
    require_choice("cover", cover, quote.experience.cover.unique())
    past = quote.experience[quote.experience.group.isna()]
    rows = past[past.cover == cover]
    mean = quote.get("mean", cover=cover)
    ax = axes(ax)
    years = rows.year.iloc[:-1].to_numpy(dtype=int)  # the last row holds the burning cost
    paid, burning_cost = rows.loss.iloc[:-1], rows.loss.iloc[-1]
    ahead = rows.year.max() + 1
    ax.bar(years, paid, color=DATA, alpha=0.45, label="Past years")
    label = "Burning cost" if np.isclose(burning_cost, paid.mean()) else "Burning cost, on next year's volume"
    ax.hlines(burning_cost, years[0] - 0.5, ahead + 0.5, color=DATA, linestyle="--", label=label)
    if np.isfinite(mean.upper):
        ax.vlines(ahead, mean.lower, mean.upper, color=BAND, alpha=0.5, linewidth=7, label=f"{quote.band:.0%} band")
    if np.isfinite(mean.reference):  # a ring, so that it shows where the two figures agree
        ax.plot(ahead, mean.reference, "o", color=REFERENCE, fillstyle="none", markersize=9, label="Classical")
    if np.isfinite(mean.predictive):
        ax.plot(ahead, mean.predictive, "D", color=PREDICTIVE, markersize=4, label="Predictive")
    ax.set(xlabel="Year", ylabel="Loss to the cover", ylim=(0, None))
    ax.locator_params(axis="x", integer=True)
    money_axis(ax.yaxis)
    ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize="small")
    return ax
