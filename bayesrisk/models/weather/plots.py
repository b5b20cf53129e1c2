"""Plots of temperature records, weather fits and hedges."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.charts.style import BAND, DATA, FADED, PREDICTIVE, REFERENCE, axes, literal
from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.models.weather.hedges.comparison import Hedges
from bayesrisk.models.weather.model import WeatherModel
from bayesrisk.models.weather.results import wavelet_components
from bayesrisk.models.weather.station.model import TemperatureModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ABOVE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "frameon": False,
    "fontsize": "small",
    "ncols": 4,
}


def _station(fit: Fit, station: str | None) -> tuple[TemperatureModel, dict[str, Any]]:
    """A station's model and its twin's parameters; by default the station with the largest exposure."""
    values = {name: value[0, 0] for name, value in fit.twin.values.items()}
    if isinstance(fit.model, TemperatureModel):
        return fit.model, values
    model = model_as(fit, WeatherModel)
    station = station or model.stations[np.argmax(model.exposures)]
    require_choice("station", station, model.stations)
    column = model.stations.index(station)
    return model.station_models[column], model.station_values(values, column)


def _dated(ax: Axes) -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.margins(x=0)


def plot_temperature(fit: Fit, ax: Axes | None = None, station: str | None = None) -> Axes:
    """Plot a station's record, with the twin's trend, seasons and winter shocks.

    Parameters
    ----------
    fit : Fit
        Of a `WeatherModel` or a `TemperatureModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    station : str, optional
        By default, the one with the largest exposure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    model, values = _station(fit, station)
    ax.plot(model.dates, model.temperature, ".", color=DATA, markersize=1.2, alpha=0.6, label="Observed")
    ax.plot(
        model.dates, model.series - model.filtered(values).anomaly, color=REFERENCE, linewidth=1, label="Fitted mean"
    )
    ax.set(ylabel="Daily mean temperature")
    ax.legend(**_ABOVE, markerscale=5)
    _dated(ax)
    return ax


def plot_innovations(fit: Fit, ax: Axes | None = None, station: str | None = None) -> Axes:
    """Plot a station's standardised innovations against the quantiles of their fitted law, and of the normal law.

    Parameters
    ----------
    fit : Fit
        Of a `WeatherModel` or a `TemperatureModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    station : str, optional
        By default, the one with the largest exposure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    from scipy import special

    ax = axes(ax)
    model, values = _station(fit, station)
    ordered = np.sort(model.filtered(values).innovation[model.scored])
    levels = (np.arange(len(ordered)) + 0.5) / len(ordered)
    ax.axline((0, 0), slope=1, color=DATA, linewidth=0.8)
    if model.innovations != "normal":
        ax.plot(special.ndtri(levels), ordered, ".", color="0.65", markersize=3, label="normal")
    name = model.innovations.replace("_", " ")
    ax.plot(model.law(values).quantile(levels), ordered, ".", color=BAND, markersize=3, label=name)
    ax.set(xlabel="Quantile of the law", ylabel="Standardised innovation")
    ax.legend(**_ABOVE, markerscale=3)
    return ax


def plot_wavelets(series: ArrayLike, ax: Axes | None = None, wavelet: str = "db10", levels: int = 8) -> Axes:
    """Plot the parts of `wavelet_components`, each scaled to fill its row. The right axis gives their SDs.

    Parameters
    ----------
    series, wavelet, levels
        As for `wavelet_components`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    parts = wavelet_components(series, wavelet, levels)
    ax = axes(ax, (6.4, 1 + 0.5 * parts.shape[1]))
    rows = np.arange(parts.shape[1])
    for row, (_, part) in zip(rows, (parts - parts.mean()).items(), strict=True):
        ax.plot(parts.index, row - 0.48 * part / (part.abs().max() or 1), color=BAND, linewidth=0.4 + 0.1 * row)
    periods = [f"{2**level}-{2 ** (level + 1)} days" for level in range(1, levels + 1)]
    ax.set_yticks(rows, [*periods, "slower"])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.grid(axis="y", visible=False)
    spreads = ax.secondary_yaxis("right")
    spreads.set_yticks(rows, [f"{spread:.2g}" for spread in parts.std()])
    spreads.set_ylabel("Standard deviation")
    if isinstance(parts.index, pd.DatetimeIndex):
        _dated(ax)
    return ax


def plot_seasons(fit: Fit, ax: Axes | None = None) -> Axes:
    """Plot next season's index at each station (median, 5% to 95%) beside past seasons and the strike.

    Parameters
    ----------
    fit : Fit
        Of a `WeatherModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    model = model_as(fit, WeatherModel)
    ax = axes(ax, (6.4, 1.4 + 0.4 * len(model.stations)))
    rows = np.arange(len(model.stations))
    index = model.book.index
    simulated = model.simulate(fit.values)[index].values[0].reshape(-1, len(rows))
    lower, median, upper = np.quantile(simulated, [0.05, 0.5, 0.95], axis=0)
    past = model.past_indices()[index].values
    ax.use_sticky_edges = False
    ax.barh(rows, upper - lower, left=lower, height=0.6, color=BAND, alpha=1.5 * FADED, label="Next season")
    ax.plot(median, rows, "|", color=BAND, markersize=14, markeredgewidth=2)
    ax.plot(past.ravel(), np.tile(rows, len(past)), "o", color=DATA, markersize=3, label="Past seasons")
    ax.plot(model.strikes, rows - 0.3, "v", color=REFERENCE, markersize=5, label="Strike")
    ax.set_yticks(rows, map(literal, model.stations))
    ax.set(xlabel=f"{index.upper()}, {' to '.join(model.book.season)}", ylim=(len(rows) - 0.5, -0.6))
    ax.grid(axis="y", visible=False)
    ax.legend(**_ABOVE)
    return ax


def plot_hedges(
    hedges: Hedges, ax: Axes | None = None, measure: Literal["variance_reduction", "var", "es"] = "variance_reduction"
) -> Axes:
    """Plot what each strategy achieves on fresh seasons.

    Parameters
    ----------
    hedges : Hedges
        From `compare_hedges`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    measure : {"variance_reduction", "var", "es"}
        The share of variance removed, or the VaR or ES that is left, at the highest level.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    if not isinstance(hedges, Hedges):
        raise InputError("Pass the result of compare_hedges(fit).")
    require_choice("measure", measure, hedges.table.measure.unique().tolist())
    table = hedges.table[hedges.table.measure == measure]
    share = measure == "variance_reduction"
    table = table[table.strategy != "unhedged"] if share else table[table.level == table.level.max()]
    ax = axes(ax, (6.4, 1.4 + 0.35 * len(table)))
    rows = np.arange(len(table))
    if table["median"].notna().any():
        ax.barh(rows, table.upper - table.lower, 0.5, table.lower, color=BAND, alpha=1.5 * FADED, label="Band")
        ax.plot(table.predictive, rows, "^", color=PREDICTIVE, markersize=5, label="Predictive")
    ax.errorbar(
        table.reference, rows, xerr=2 * table.mc_error, fmt="o", color=REFERENCE, markersize=4, label="Classical"
    )
    ax.set_yticks(rows, map(literal, table.strategy))
    if share:
        label = "Variance removed"
    else:
        label = f"{'VaR' if measure == 'var' else 'ES'} {100 * table.level.max():g}% of the net loss"
    left = min(0, table[["reference", "lower"]].min().min())
    ax.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5), xlim=(left, 1 if share else None))
    ax.xaxis.set_major_formatter("{x:.0%}" if share else "{x:,.10g}")
    ax.locator_params(axis="x", nbins=5)
    ax.grid(axis="y", visible=False)
    ax.legend(**_ABOVE)
    return ax
