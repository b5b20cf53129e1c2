"""A tower of layers, drawn over the losses that it would have met."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesrisk.charts.style import BAND, DATA, PREDICTIVE, axes, literal, log_axis, money_axis, thinned_positions
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.layers import Layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LAYERS = 8
_LABEL_HEIGHT = 0.11  # of the axes


def stacked_layers(covers: Sequence[Cover]) -> tuple[dict[str, Layer], bool]:
    """By name, the layers that share one scale, and whether that is the year's total rather than each gross loss."""
    direct = [cover for cover in covers if cover.subject == "gross" and not cover.after]
    per_loss = [(cover.name, cover.layer) for cover in direct if cover.layer]
    totals = [(cover.name, cover.aggregate) for cover in direct if cover.aggregate]
    return dict((per_loss or totals)[:_MOST_LAYERS]), not per_loss


def shade_layers(ax: Axes, layers: Mapping[str, Layer]) -> None:
    """Shade each layer across the plot, which grows to hold them, and label it in the right margin."""
    ends = [layer.top if layer.limit < np.inf else 1.5 * layer.attachment for layer in layers.values()]
    bottom, top = ax.get_ylim()
    bottom = min([bottom, *(0.8 * layer.attachment for layer in layers.values() if layer.attachment)])
    top = max(top, 1.05 * max(ends))
    ax.set_ylim(bottom, top)
    if ax.get_yscale() == "log":
        log_axis(ax.yaxis)
    scale = ax.yaxis.get_transform().transform
    place = -np.inf  # of the last label
    for number, (label, layer) in enumerate(sorted(layers.items(), key=lambda item: item[1].attachment)):
        colour = PREDICTIVE if number % 2 else BAND
        span = np.clip([layer.attachment, layer.top], bottom, top)
        ax.axhspan(*span, facecolor=(colour, 0.13), edgecolor=(colour, 0.6), linewidth=0.7, zorder=0)
        middle = np.interp(scale(span).mean(), scale(np.array([bottom, top])), [0, 1])
        place = min(max(middle, place + _LABEL_HEIGHT), 1 - _LABEL_HEIGHT * (len(layers) - 1 - number))
        ax.text(1.015, place, literal(label), color=colour, va="center", fontsize="small", transform=ax.transAxes)


def plot_tower(past: PastLosses, layers: Mapping[str, Layer], on_totals: bool, ax: Axes | None = None) -> Axes:
    """Plot the past losses, or each year's total, against labelled layers."""
    ax = axes(ax)
    if on_totals:
        years = past.years
        losses = np.bincount(past.place, past.as_written, len(years))
    else:
        years = past.years[past.place]
        losses = past.as_written
    lowest = min(layer.attachment for layer in layers.values())
    highest = max(losses.max(), *(layer.attachment for layer in layers.values()))
    shown = np.argsort(losses)[thinned_positions(len(losses), 2000)]
    years, losses = years[shown], losses[shown]
    for reaches, alpha in ((False, 0.45), (True, 0.9)):
        alike = (losses > lowest) == reaches
        ax.plot(
            years[alike], losses[alike], "o", color=DATA, alpha=alpha, markersize=4, markeredgewidth=0, clip_on=False
        )
    if highest > 25 * lowest > 0 and losses.min() > 0:
        log_axis(ax.yaxis)
    else:
        ax.set_ylim(bottom=min(losses.min(), 0))
        money_axis(ax.yaxis)
    ax.set(xlabel="Year", ylabel="Total of the year" if on_totals else "Loss")
    ax.locator_params(axis="x", integer=True, nbins=6)
    shade_layers(ax, layers)
    return ax
