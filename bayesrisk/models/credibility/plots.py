"""Plots of a credibility fit: classical beside Bayesian."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrisk.charts.style import BAND, DATA, FADED, PREDICTIVE, REFERENCE, axes, literal, log_axis
from bayesrisk.inference.fit import Fit
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.models.credibility.memory import year_weights
from bayesrisk.models.credibility.model import CredibilityModel
from bayesrisk.models.credibility.results import credibility_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_GROUPS_SHOWN = 25


def _largest(table: pd.DataFrame, ax: Axes, most: int) -> pd.DataFrame:
    if len(table) > most:
        ax.set_title(f"The {most} largest of {len(table):,} groups", loc="left", fontsize="medium")
    return table.nlargest(most, "exposure")


def plot_credibility(
    fit: Fit, ax: Axes | None = None, band: float = DEFAULT_BAND, most: int = MOST_GROUPS_SHOWN
) -> Axes:
    """Plot each group's own average, classical premium and Bayesian premium with a band, largest group first.

    The line from the average to a premium is the shrinkage. Z stands in the right margin.

    Parameters
    ----------
    fit : Fit
        Of a `CredibilityModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    band : float
        Probability inside the equal-tailed band, such as 0.9.
    most : int
        The most groups to draw.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    table = credibility_table(fit, band)
    ax = axes(ax, (6.8, 1.6 + 0.3 * min(len(table), most)))
    table = _largest(table, ax, most)
    bayesian = "bayesian_premium" in table
    rows = np.arange(len(table))
    average = table.classical_premium - table.classical_shrinkage
    ax.plot(average, rows, "|", color=DATA, markersize=12, markeredgewidth=1.5, label="Own average")
    ax.hlines(rows - 0.15, average, table.classical_premium, color=REFERENCE, linewidth=1)
    ax.plot(table.classical_premium, rows - 0.15, "D", color=REFERENCE, markersize=4, label="Classical")
    factors = table.classical_z.map("{:.2f}".format)
    if "reference_premium" in table and not bayesian:
        ax.hlines(rows + 0.15, average, table.reference_premium, color=BAND, linewidth=1)
        ax.plot(table.reference_premium, rows + 0.15, "o", color=BAND, markersize=4, label="This model")
        factors += table.reference_z.map(" | {:.2f}".format)
    if bayesian:
        ax.hlines(
            rows + 0.15,
            table.premium_lower,
            table.premium_upper,
            color=BAND,
            alpha=0.3,
            linewidth=5,
            label=f"{100 * band:g}% band",
        )
        ax.hlines(rows + 0.15, average, table.bayesian_premium, color=BAND, linewidth=1)
        ax.plot(table.bayesian_premium, rows + 0.15, "o", color=BAND, markersize=4, label="Bayesian")
        factors += table.bayesian_z.map(" | {:.2f}".format)
    ax.set_yticks(rows, [literal(name) for name in table.group], fontsize="small")
    ax.set(ylim=(len(table) - 0.4, -1.7 - len(table) / 25), xlabel="Expected loss per unit of exposure, next period")
    margin = ax.secondary_yaxis("right")
    margin.set_ticks(rows, factors, fontsize="small")
    margin.set_ylabel("Z: classical | this model" if bayesian or "reference_z" in table else "Z")
    margin.spines["right"].set_visible(False)
    ax.legend(loc="upper center", ncols=4, frameon=False, fontsize="small", columnspacing=1, handletextpad=0.4)
    return ax


def plot_credibility_factors(fit: Fit, ax: Axes | None = None, band: float = DEFAULT_BAND) -> Axes:
    """Plot each group's Z against its total exposure.

    Parameters
    ----------
    fit : Fit
        Of a `CredibilityModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    table = credibility_table(fit, band).query("exposure > 0")
    ax = axes(ax)
    many = len(table) > 200
    style: dict[str, Any] = {"markersize": 1.5 if many else 4, "rasterized": many}
    if "bayesian_z" in table:
        ax.vlines(
            table.exposure, table.z_lower, table.z_upper, color=BAND, alpha=FADED if many else 0.4, rasterized=many
        )
        ax.plot(
            table.exposure, table.bayesian_z, "o", color=BAND, label=f"Bayesian, with {100 * band:g}% band", **style
        )
    ax.plot(table.exposure, table.classical_z, "D", color=REFERENCE, label="Classical", **style)
    ax.set(xlabel="Total exposure", ylabel="Credibility factor Z", ylim=(-0.03, 1.03))
    if table.exposure.max() > 10 * table.exposure.min():
        log_axis(ax.xaxis)
    ax.legend(markerscale=3 if many else 1)  # without its frame, a marker would pass for a group
    return ax


def plot_experience(fit: Fit, ax: Axes | None = None, most: int = MOST_GROUPS_SHOWN) -> Axes:
    """Plot the ratios of the largest groups over time, and that of the whole book.

    Parameters
    ----------
    fit : Fit
        Of a `CredibilityModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    most : int
        The most groups to draw.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    from matplotlib import ticker

    table = credibility_table(fit)
    ax = axes(ax)
    assert isinstance(fit.model, CredibilityModel)
    panel = fit.model.panel
    ratios = fit.model.observed()["ratios"]
    for place, group in enumerate(_largest(table, ax, most).index):
        rows = panel.group == group
        ax.plot(panel.time[rows], ratios[rows], color=DATA, alpha=0.3, linewidth=0.8, label=None if place else "Groups")
    ax.plot(panel.periods, ratios @ panel.past_shares, color=BAND, linewidth=2, label="Whole book")
    ax.set(xlabel="Period", ylabel="Loss per unit of exposure")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.legend(frameon=False)
    return ax


def plot_year_weights(fit: Fit, ax: Axes | None = None, band: float = DEFAULT_BAND) -> Axes:
    """Plot the weight of each past period in next period's level, beside Bühlmann-Straub's.

    Parameters
    ----------
    fit : Fit
        Of a `CredibilityModel` that drifts.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    from matplotlib import ticker

    table = year_weights(fit, band)
    ax = axes(ax)
    styles = {"group": (BAND, "A group's own history"), "book": (PREDICTIVE, "The whole book's level")}
    for name, rows in table.groupby("of", sort=False):
        colour, label = styles[str(name)]
        ax.plot(rows.period, rows.get("median", rows.reference), "o-", color=colour, markersize=3, label=label)
        if "median" in rows:
            ax.fill_between(rows.period, rows.lower, rows.upper, color=colour, alpha=FADED, linewidth=0)
    rows = table[table.of == "group"]
    ax.plot(rows.period, rows.classical, "--", color=REFERENCE, label="Bühlmann-Straub: by exposure")
    ax.axhline(0, color=DATA, linewidth=0.6)
    ax.set(xlabel="Period", ylabel="Weight in next period's level")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.legend(frameon=False, title=f"Shaded: {100 * band:g}% bands" if "median" in table else None, alignment="left")
    return ax
