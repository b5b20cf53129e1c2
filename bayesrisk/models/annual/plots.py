"""Plots of a fitted Fréchet trend and of its records. Each takes a twin or a posterior."""

from __future__ import annotations

from math import ceil
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayesrisk.charts import style
from bayesrisk.experience.years import future_years
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.laws.bands import band_of
from bayesrisk.laws.batch import Array
from bayesrisk.models.annual.frechet import FrechetTrendModel
from bayesrisk.models.annual.records import RecordModel, running_count_laws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAN = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
_MOST_DRAWS = 400


def _thinned(fit: Fit) -> dict[str, Array]:
    return {name: draws[:: ceil(len(draws) / _MOST_DRAWS)] for name, draws in fit.flat_values.items()}


def plot_trend(fit: Fit, horizon: int = 10, ax: Axes | None = None) -> Axes:
    """Plot the losses on a log scale with their records, and the fan of a year's loss.

    Parameters
    ----------
    fit : Fit
        Of a `FrechetTrendModel`.
    horizon : int
        How many years the fan runs past the history.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    model = model_as(fit, FrechetTrendModel)
    values = _thinned(fit)
    ax = style.axes(ax)
    first, last = (int(year) for year in model.times[[0, -1]])
    years = np.linspace(first, future_years(last + horizon, last)[0], 15)
    fan = np.array([model.positive_law(values, year).pooled().quantile(_FAN) for year in years]).T
    colour = style.PREDICTIVE if len(values["alpha"]) > 1 else style.REFERENCE
    ax.fill_between(years, fan[0], fan[4], color=colour, alpha=0.6 * style.FADED, lw=0, label="98% of losses")
    ax.fill_between(years, fan[1], fan[3], color=colour, alpha=1.3 * style.FADED, lw=0, label="80% of losses")
    ax.plot(years, fan[2], color=colour, label="Median")
    losses = model.restated[model.losses > 0]
    records = model.records
    ax.plot(records.loss_years, losses, ".", color=style.DATA, label="Loss")
    ax.plot(records.record_times, losses[records.indicators], "o", mfc="none", ms=9, color=style.DATA, label="Record")
    ax.axvline(last + 0.5, color=style.DATA, lw=0.8, ls=":")
    ax.set(yscale="log", xlabel="Year", ylabel="Loss" if model.index is None else "Loss, restated by the index")
    ax.locator_params(axis="x", integer=True)
    style.plain_numbers(ax.yaxis)
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_record_count(fit: Fit, ax: Axes | None = None) -> Axes:
    """Plot the number of records so far, against its exact 90% band under the fitted trend and under none.

    Parameters
    ----------
    fit : Fit
        Of a `FrechetTrendModel` or a `RecordModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    records = fit.model if isinstance(fit.model, RecordModel) else model_as(fit, FrechetTrendModel).records
    values = _thinned(fit)
    ax = style.axes(ax)
    cases = [("No trend", np.ones(1), style.DATA)]
    gamma = values.get("gamma", values.get("record_gamma"))
    if gamma is not None and len(gamma) > 1:
        cases.append(("Fitted trend", np.quantile(gamma, (np.arange(40) + 0.5) / 40), style.BAND))
    elif gamma is not None:
        cases.append(("Fitted trend", gamma, style.REFERENCE))
    for label, gammas, colour in cases:
        chances = records.chances(gammas)
        mixtures = (np.mean(laws, axis=0) for laws in zip(*map(running_count_laws, chances), strict=True))
        low, high = np.transpose([np.searchsorted(np.cumsum(masses), [0.05, 0.95]) for masses in mixtures])
        ax.fill_between(records.loss_years, low, high, step="post", color=colour, alpha=0.7 * style.FADED, lw=0)
        ax.plot(records.loss_years, chances.mean(axis=0).cumsum(), "--", color=colour, label=f"{label}: mean, 90% band")
    ax.step(records.loss_years, records.indicators.cumsum(), where="post", color="black", lw=2, label="Observed")
    ax.set(xlabel="Year", ylabel="Records so far")
    ax.locator_params(integer=True)
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax


def plot_detrended_qq(fit: Fit, ax: Axes | None = None) -> Axes:
    """Plot the detrended losses, alpha log(loss / s_t), against the Gumbel quantiles that they should follow.

    Parameters
    ----------
    fit : Fit
        Of a `FrechetTrendModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    model = model_as(fit, FrechetTrendModel)
    ax = style.axes(ax)
    positive = model.losses > 0
    law = model.positive_law(_thinned(fit), model.times[positive])
    detrended = law.alpha * np.log(model.restated[positive] / law.scale)
    _, scores, _ = band_of(np.sort(detrended, axis=-1))
    ranks = np.arange(1, len(scores) + 1)
    # The k-th of n uniform values is Beta(k, n + 1 - k).
    low, middle, high = (-np.log(-np.log(special.betaincinv(ranks, ranks[::-1], p))) for p in (0.05, 0.5, 0.95))
    ax.fill_between(middle, low, high, color=style.BAND, alpha=style.FADED, lw=0, label="90% band of each point")
    ax.plot(middle, middle, color=style.BAND)
    ax.plot(middle, scores, ".", color=style.DATA, label="Detrended losses")
    ax.set(xlabel="Gumbel quantile", ylabel="Detrended log loss")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax
