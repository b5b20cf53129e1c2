"""The plot of how far each group's price is drawn towards the others'."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesrisk.charts.style import BAND, DATA, FADED, PREDICTIVE, REFERENCE, axes, literal, log_axis
from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.models.events.pooling import pooling
from bayesrisk.pricing.covers import Cover

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_pooling(
    fit: Fit, cover: Cover | str | None = None, ax: Axes | None = None, band: float = DEFAULT_BAND, most: int = 15
) -> Axes:
    """Plot each group's own, pooled and collective expected loss side by side, with the busiest group first.

    Parameters
    ----------
    fit : Fit
        Of an `EventModel` with `group`.
    cover : Cover or str, optional
        By default, the gross loss. Annual terms are left out.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    band : float
        Probability inside the equal-tailed band, such as 0.9.
    most : int
        The most groups to draw. They are chosen evenly, from the busiest to the quietest.

    Returns
    -------
    Axes
        The axes drawn on. An own price beyond its edge is an arrowhead there.
    """
    table = pooling(fit, cover, band).sort_values("losses", ascending=False, kind="stable")
    rows = table.iloc[np.unique(np.linspace(0, len(table) - 1, most + 1).round().astype(int))]
    figures = rows[["collective", "reference", "lower", "upper"]].to_numpy()
    figures = figures[np.isfinite(figures) & (figures > 0)]
    if not len(figures):
        raise InputError("Every expected loss is infinite or zero. Choose a cover with a limit.")
    ax = axes(ax, (6.4, 1.2 + 0.25 * len(rows)))
    height = np.arange(len(rows))
    low, high = max(figures.min() / 3, figures.max() / 1e5), 2 * figures.max()
    alone = rows.own.clip(low, high)
    pooled = rows["median"].fillna(rows.reference).clip(low, high)
    if rows.lower.notna().any():
        lower, upper = rows.lower.clip(low, high), rows.upper.clip(low, high)
        ax.barh(height, upper - lower, 0.6, lower, color=BAND, alpha=1.5 * FADED, label=f"{100 * band:g}% band")
    ax.hlines(height, alone, pooled, color=DATA, linewidth=0.6)
    for marker, shown in (("o", alone == rows.own), ("<", rows.own < low), (">", rows.own > high)):
        label = "Own" if marker == "o" else None
        ax.plot(alone[shown], height[shown], marker, color=REFERENCE, fillstyle="none", clip_on=False, label=label)
    ax.plot(pooled, height, "o", color=BAND, label="Pooled")
    ax.plot(rows.collective, height, "|", color=PREDICTIVE, markersize=10, markeredgewidth=2, label="Collective")
    ax.set_yticks(height, [f"{literal(row.group)}: {row.losses:,}" for row in rows.itertuples()], fontsize="small")
    ax.set(xlabel="Expected loss", ylabel="Group: its losses", xlim=(low, high), ylim=(len(rows) - 0.5, -0.5))
    log_axis(ax.xaxis)
    ax.grid(axis="y", visible=False)
    ax.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", columnspacing=0.8)
    return ax
