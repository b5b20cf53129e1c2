"""Plots of an index cover: its past seasons, and its payments against yields."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesrisk.charts import style
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.models.index.model import IndexModel
from bayesrisk.models.index.results import held_out_years, index_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_YEARS_NAMED = 3


def plot_index(fit: Fit, ax: Axes | None = None) -> Axes:
    """Plot each season's index against the strike and the exit, with next season's 90% interval.

    Parameters
    ----------
    fit : Fit
        Of an `IndexModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    model = model_as(fit, IndexModel)
    ax = style.axes(ax)
    paid = model.terms.paid(model.series) > 0
    ax.plot(model.times, model.series, ".-", color=style.DATA, lw=0.5, label="Past seasons")
    ax.plot(model.times[paid], model.series[paid], "o", color=style.REFERENCE, ms=5, label="Paid")
    ax.axhline(model.terms.strike, color=style.REFERENCE, ls="--", lw=1, label="Strike")
    ax.axhline(model.terms.exit, color=style.REFERENCE, ls=":", lw=1, label="Exit")
    low, middle, high = model.index_quantiles(fit.values, np.array([0.05, 0.5, 0.95]))
    ax.vlines(model.priced_year, low, high, color=style.PREDICTIVE, alpha=0.5, lw=7, label="Next season, 90%")
    ax.plot(model.priced_year, middle, "D", color=style.PREDICTIVE, ms=5)
    ax.set(xlabel="Year", ylabel=style.literal(f"Index ({model.unit})" if model.unit else "Index"))
    ax.locator_params(axis="x", integer=True)
    style.legend_above(ax)
    return ax


def plot_basis_risk(subject: IndexModel | Fit, ax: Axes | None = None) -> Axes:
    """Plot each year's payment against the shortfall of its yield from the held-out trend.

    Parameters
    ----------
    subject : IndexModel or Fit
        A model that was given `yields`, or its fit.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    model = index_model(subject)
    ax = style.axes(ax)
    years = held_out_years(model)
    years["shortfall"] *= 100
    missed = (years.shortfall > 100 * model.bad_year) & (years.payment == 0)
    ax.plot(years.shortfall[~missed], years.payment[~missed], "o", color=style.BAND, ms=5, alpha=0.7, label="Year")
    ax.plot(years.shortfall[missed], years.payment[missed], "X", color=style.REFERENCE, ms=8, label="Bad and unpaid")
    ax.axvline(100 * model.bad_year, color=style.DATA, ls=":", lw=1, label="Bad years start")
    for row in years.nlargest(_YEARS_NAMED, "shortfall").itertuples():
        place = (row.shortfall, row.payment)
        ax.annotate(str(row.year), place, (0, 6), textcoords="offset points", ha="center", fontsize="x-small")
    ax.set(xlabel="Yield shortfall, % of the trend", ylabel="Payment")
    ax.set_ylim(-0.05 * model.terms.limit, 1.1 * model.terms.limit)
    style.money_axis(ax.yaxis)
    style.legend_above(ax)
    return ax
