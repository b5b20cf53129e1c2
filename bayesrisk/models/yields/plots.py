"""Plots of yields, their forecasts and the weather behind their price."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrisk.charts.style import BAND, DATA, PREDICTIVE, REFERENCE, axes, legend_above, literal
from bayesrisk.errors import require_choice
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.models.yields.model import YieldModel
from bayesrisk.models.yields.results import BEFORE, KNOWN, forecast_yields

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 25


def _label_rows(ax: Axes, labels: Any, total: int, which: str) -> None:
    ax.set_yticks(range(len(labels)), [literal(label) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)
    if total > len(labels):
        ax.set_ylabel(f"{len(labels)} of {total:,}: {which}")


def plot_yield_history(fit: Fit, group: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot yields beside what the trend, and the trend with weather, explain.

    Parameters
    ----------
    fit : Fit
        Of a `YieldModel`.
    group : str, optional
        The region; by default, the average over those reporting.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    model = model_as(fit, YieldModel)
    ax = axes(ax)
    history = model.history
    weights = history.layout.seen
    if group is not None:
        require_choice("group", group, history.regions.tolist())
        weights = weights * (history.regions == group)[:, None]
    weights = weights / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    means = {name: value.mean(axis=(0, 1)) for name, value in fit.values.items()}
    trend = (weights * history.all_fitted(means, weather=False)).sum(axis=0)
    whole = (weights * history.all_fitted(means)).sum(axis=0)
    ax.plot(history.years, trend, "--", color=DATA, linewidth=1, label="Trend")
    if model.weather is not None:
        ax.plot(history.years, whole, color=BAND, label="Trend and weather")
    ax.plot(history.years, (weights * history.yields).sum(axis=0), "o", ms=4, color=DATA, label="Observed")
    ax.set(xlabel="Year", ylabel="Mean yield of the regions" if group is None else f"Yield of {literal(group)}")
    ax.locator_params(axis="x", integer=True)
    legend_above(ax)
    return ax


def plot_yield_forecasts(fit: Fit, band: float = DEFAULT_BAND, ax: Axes | None = None) -> Axes:
    """Plot each region's forecast and interval, before the season and with it known, against its guarantee.

    Parameters
    ----------
    fit : Fit
        Of a `YieldModel`.
    band : float
        Probability inside the outcome's interval, such as 0.9.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    table = forecast_yields(fit, band)
    ax = axes(ax)
    before = table[table.basis == BEFORE]
    shown = before.loc[before.loss_cost.nlargest(MOST_ROWS).index.sort_values()]
    for basis, colour, offset in ((BEFORE, BAND, -0.12), (KNOWN, PREDICTIVE, 0.12)):
        rows = table[table.basis == basis].set_index("group").reindex(shown.group)
        if rows.expected.notna().any():
            heights = np.arange(len(rows)) + offset
            ax.hlines(heights, rows.lower, rows.upper, color=colour)
            ax.plot(rows.expected, heights, "o", color=colour, label=basis.capitalize())
    ax.plot(shown.guarantee, range(len(shown)), "|", ms=14, mew=2, color=REFERENCE, label="Guarantee")
    _label_rows(ax, shown.group, len(before), "highest loss cost")
    ax.set_xlabel(f"Yield in {model_as(fit, YieldModel).history.next_year}, with its {band:.0%} interval")
    legend_above(ax)
    return ax


def plot_weather_sensitivity(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot the change in premium per standard deviation of each weather index.

    Parameters
    ----------
    table : DataFrame
        From `weather_sensitivity`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    shown = table.head(MOST_ROWS)
    heights = np.arange(len(shown))
    ax.axvline(0, color=DATA, linewidth=0.8)
    if shown["median"].notna().any():
        ax.hlines(heights, shown.lower, shown.upper, color=BAND)
        ax.plot(shown["median"], heights, "o", color=BAND, label="Posterior median and band")
    if shown.reference.notna().any():
        ax.plot(shown.reference, heights, "x", color=REFERENCE, label="Classical")
    _label_rows(ax, shown["index"], len(table), "largest")
    ax.set_xlabel("Change in premium per SD of the index")
    ax.locator_params(axis="x", nbins=6)
    legend_above(ax)
    return ax
