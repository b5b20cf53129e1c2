"""Plots of calibration and backtests."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrisk.charts.style import BAND, DATA, FADED, REFERENCE, axes, literal, log_axis, money_axis, thinned_positions
from bayesrisk.inference.fit import Fit, model_of
from bayesrisk.inference.model import Model
from bayesrisk.laws.bands import band_of
from bayesrisk.laws.batch import Array
from bayesrisk.validation.backtest import Backtest
from bayesrisk.validation.calibration import Calibration
from bayesrisk.validation.predictive import replicates
from bayesrisk.validation.ranks import POINTS, counts_below, simultaneous_band

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _uniformity(ax: Axes, series: Mapping[str, Array], label: str) -> Axes:
    size = min(map(len, series.values()))
    lower, upper = simultaneous_band(size)
    ax.fill_between(
        POINTS, lower - POINTS, upper - POINTS, color="grey", alpha=FADED, linewidth=0, label="95% simultaneous band"
    )
    for name, values in series.items():
        ax.plot(POINTS, counts_below(values) / len(values) - POINTS, label=literal(name))
    ax.set(xlabel=label, ylabel="Empirical less uniform CDF", xlim=(0, 1))
    ax.legend(fontsize="small", ncols=2)
    return ax


def plot_ranks(result: Calibration, ax: Axes | None = None, quantities: list[str] | None = None) -> Axes:
    """Plot each quantity's ranks against uniform. A right model keeps a whole curve in the band 19 times in 20.

    Parameters
    ----------
    result : Calibration
        From `calibrate`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    quantities : list of str, optional
        The quantities to draw; by default, all.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    series = {str(name): rows["rank"].to_numpy() for name, rows in result.ranks.groupby("quantity", sort=False)}
    return _uniformity(
        axes(ax), {name: series[name] for name in quantities or series}, "Rank of the truth among the draws"
    )


def _rows(result: Backtest, group: str | None) -> pd.DataFrame:
    rows = result.forecasts
    return rows[rows.group.isna() if group is None else rows.group == group]


def plot_pit(result: Backtest, ax: Axes | None = None, group: str | None = None) -> Axes:
    """Plot where each outcome fell in its forecast, against uniform, for both methods.

    Parameters
    ----------
    result : Backtest
        From `backtest`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    group : str, optional
        The group to draw; by default, the whole.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    series = {str(method): rows.pit.to_numpy() for method, rows in _rows(result, group).groupby("method")}
    return _uniformity(axes(ax), series, "Forecast probability of a smaller outcome")


def plot_backtest(result: Backtest, ax: Axes | None = None, group: str | None = None) -> Axes:
    """Plot each year's outcome beside the intervals forecast for it.

    Parameters
    ----------
    result : Backtest
        From `backtest`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    group : str, optional
        The group to draw; by default, the whole.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    rows = _rows(result, group)
    for method, colour, shift in (("bayesian", BAND, -0.15), ("plug-in", REFERENCE, 0.15)):
        forecasts = rows[rows.method == method]
        ax.bar(
            forecasts.year + shift,
            forecasts.upper - forecasts.lower,
            0.3,
            forecasts.lower,
            color=colour,
            alpha=2 * FADED,
            label=f"{method.capitalize()}, {100 * result.band:g}%",
        )
    ax.plot(rows.year, rows.observed, "o", color=DATA, markersize=4, label="Observed")
    ax.set(xlabel="Year forecast", ylabel="Loss", ylim=(min(0, rows.lower.min()), None))
    money_axis(ax.yaxis)
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def plot_predictive_check(
    subject: Model | Fit, ax: Axes | None = None, of: str | None = None, count: int = 100
) -> Axes:
    """Plot the data's exceedance curve among simulated ones.

    Parameters
    ----------
    subject : Model or Fit
        A model simulates from its priors, and a fit from its draws.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    of : str, optional
        A name in `model.observed()`; by default the losses, or else the last.
    count : int
        The number of simulated histories.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    observed = model_of(subject).observed()
    of = of or ("losses" if "losses" in observed else list(observed)[-1])
    ordered = np.sort(observed[of])
    shown = thinned_positions(len(ordered), 300)
    tail = (len(ordered) - shown - 0.5) / len(ordered)
    curves = np.array(
        [np.quantile(replica[of], 1 - tail, method="inverted_cdf") for replica in replicates(subject, count)]
    )
    source = "Fitted model" if isinstance(subject, Fit) else "Priors"
    for probability, alpha in ((0.9, FADED), (0.5, 2 * FADED)):
        lower, _, upper = band_of(curves, probability)
        ax.fill_betweenx(
            tail, lower, upper, color=BAND, alpha=alpha, linewidth=0, label=f"{source}, {probability:.0%} of histories"
        )
    ax.plot(ordered[shown], tail, "o", color=DATA, markersize=3, label="Observed")
    ax.set(xlabel=literal(of.replace("_", " ").capitalize()), ylabel="Share that are larger")
    log_axis(ax.yaxis)
    if ordered[0] > 0 and ordered.dtype.kind == "f" and curves.min() > 0:
        log_axis(ax.xaxis)
    ax.legend(fontsize="small")
    return ax
