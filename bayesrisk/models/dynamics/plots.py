"""Plots of a fitted dynamic series or loss cost. Each takes a twin or a posterior."""

from __future__ import annotations

from math import ceil
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import special

from bayesrisk.charts import style
from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit
from bayesrisk.models.dynamics.count_times_size import LossCostModel, series_of
from bayesrisk.models.dynamics.model import DynamicsModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PATHS = 4000
_MOST_DRAWS = 400
_LABELS = {"counts": "Count", "losses": "Loss", "real": "Value"}


def _one_series(fit: Fit, part: str | None) -> tuple[DynamicsModel, dict[str, Any]]:
    parts = series_of(fit.model, fit.flat_values)
    if part not in parts:
        raise InputError(f"Choose part from: {', '.join(map(repr, parts))}.")
    return parts[part]


def plot_paths(
    fit: Fit, horizon: int = 10, part: Literal["frequency", "severity"] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the history, then the fan of simulated paths.

    Parameters
    ----------
    fit : Fit
        Of a `DynamicsModel` or a `LossCostModel`.
    horizon : int
        How many years to simulate.
    part : {"frequency", "severity"}, optional
        One half of a loss cost, in place of its total.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    model: DynamicsModel | LossCostModel
    if isinstance(fit.model, LossCostModel) and part is None:
        model = fit.model
        values = fit.flat_values
        history = fit.model.losses
        label = "Total loss"
    else:
        model, values = _one_series(fit, part)
        history = model.series
        label = "Average loss" if part == "severity" else _LABELS[model.outcome]
    draws = len(next(iter(values.values())))
    paths = model.paths(values, horizon, size=ceil(_PATHS / draws)).reshape(-1, horizon)
    fan = np.quantile(paths, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    logged = isinstance(model, DynamicsModel) and model.outcome == "losses"
    if logged:  # an explosive process would stretch the axis past any use
        fan = np.clip(fan, history.min() / 1e4, history.max() * 1e4)
    ahead = fit.model.years()[-1] + 1 + np.arange(horizon)
    ax = style.axes(ax)
    colour = style.PREDICTIVE if draws > 1 else style.REFERENCE
    ax.plot(model.times, history, ".-", color=style.DATA, lw=0.8, label="History")
    ax.fill_between(ahead, fan[0], fan[4], color=colour, alpha=0.8 * style.FADED, lw=0, label="90% of paths")
    ax.fill_between(ahead, fan[1], fan[3], color=colour, alpha=1.6 * style.FADED, lw=0, label="50% of paths")
    ax.plot(ahead, fan[2], color=colour, label="Median")
    if logged:
        ax.set_yscale("log")
        style.plain_numbers(ax.yaxis)
    else:
        style.money_axis(ax.yaxis)
    ax.set(xlabel="Year", ylabel=label)
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False, fontsize="small", ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def plot_residual_correlations(
    fit: Fit, part: Literal["frequency", "severity"] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot autocorrelations of the standardised residuals and their squares: what the process left unexplained.

    Parameters
    ----------
    fit : Fit
        Of a `DynamicsModel` or a `LossCostModel`.
    part : {"frequency", "severity"}, optional
        Which half of a loss cost.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    model, values = _one_series(fit, part)
    step = ceil(len(values["level"]) / _MOST_DRAWS)
    residuals = np.median(model.residuals({name: draws[::step] for name, draws in values.items()}), axis=0)
    lags = np.arange(1, min(len(residuals) // 3, 12) + 1)
    ax = style.axes(ax)
    limit = special.ndtri(0.95) / np.sqrt(len(residuals))
    ax.axhspan(-limit, limit, color=style.BAND, alpha=style.FADED, lw=0, label="90% band if independent")
    for offset, series, colour, label in (
        (-0.15, residuals, style.DATA, "Residuals"),
        (0.15, residuals**2, style.REFERENCE, "Their squares"),
    ):
        centred = series - series.mean()
        correlations = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags]
        ax.bar(lags + offset, correlations, 0.3, color=colour, label=label)
    ax.set(xlabel="Lag in years", ylabel="Autocorrelation", xticks=lags)
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
