"""The colours, axes and labels that all plots share."""

from __future__ import annotations

import re
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrisk.laws.batch import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAND = "#1f6fb2"  # the posterior: its median, and its band when faded
REFERENCE = "#d1495b"  # the twin
PREDICTIVE = "#1b7f5c"
DATA = "#333333"
FADED = 0.2
MOST_POINTS = 5000
LONGEST_NAME = 32  # characters; a longer label would leave no room for the plot
_OTHER_SCRIPTS = (
    r"Noto Sans (CJK|SC|TC|JP|KR|Thai|Devanagari)|Source Han|WenQuanYi|YaHei|JhengHei|SimHei|PingFang|Hiragino|"
    r"Yu Gothic|Meiryo|Malgun|AppleGothic|Arial Unicode|Droid Sans Fallback|Nirmala"
)


@cache
def _fallback_fonts() -> list[str]:
    """The installed fonts for scripts that Matplotlib's own lacks, such as Chinese."""
    from matplotlib import font_manager

    return sorted({font.name for font in font_manager.fontManager.ttflist if re.search(_OTHER_SCRIPTS, font.name)})[:8]


def axes(ax: Axes | None = None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """The caller's axes, or new ones, with a light grid and no box."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    if _fallback_fonts():
        families = [*ax.title.get_fontfamily()[:1], *_fallback_fonts()]
        ax.tick_params(labelfontfamily=families)
        for label in (ax.title, ax.xaxis.label, ax.yaxis.label):
            label.set_fontfamily(families)
    return ax


def legend_above(ax: Axes) -> None:
    """A legend that hides no point, for a plot that has them everywhere."""
    ax.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize="small", columnspacing=1)


def literal(text: object) -> str:
    """A user's text as a label: short, with no mathematics between dollar signs, and never hidden from a legend."""
    half = LONGEST_NAME // 2  # names often differ only at the end, so it is the middle that goes
    lines = (
        line if len(line) <= LONGEST_NAME else f"{line[:half]}…{line[-half + 1 :]}" for line in str(text).split("\n")
    )
    escaped = "\n".join(list(lines)[:3]).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def _short(value: float, _position: object = None) -> str:
    if abs(value) >= 1e9:
        return f"{value / 1e9:,.10g}bn"
    if abs(value) >= 1e6:
        return f"{value / 1e6:,.10g}m"
    return f"{value:,.10g}"


def money_axis(*scales: Any) -> None:
    """Label these axes 500,000, 1.5m and 2bn, with no multiplier in a corner."""
    for axis in scales:
        axis.set_major_formatter(_short)
        if axis.axis_name == "x" and axis.get_scale() == "linear":
            axis.axes.locator_params(axis="x", nbins=5)  # long numbers would run into each other


def plain_numbers(axis: Any) -> None:
    """Label a logarithmic axis 1, 10, 100 and not in powers of ten."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    most = 6 if axis.axis_name == "x" else None  # long numbers would run into each other
    span = abs(high / low)
    spaced = ticker.LogLocator(subs=(1,) if span > 300 else (1, 2, 5), numticks=most)
    axis.set_major_locator(spaced if span > 5 else ticker.MaxNLocator(5))  # a short one might get a single label
    money_axis(axis)
    axis.set_minor_formatter(ticker.NullFormatter())


def log_axis(axis: Any) -> None:
    """Make an axis logarithmic, with plain numbers. Call it after drawing."""
    if axis.axis_name == "x":
        axis.axes.set_xscale("log")
    else:
        axis.axes.set_yscale("log")
    plain_numbers(axis)


def thinned_positions(count: int, most: int = MOST_POINTS) -> Array:
    """Positions in a sorted vector: all of the largest values, and the rest ever more thinly."""
    if count <= most:
        return np.arange(count)
    steps = np.r_[np.geomspace(1, count, most // 2), np.linspace(1, count, most // 2)]
    return np.unique(count - steps.round().astype(int))


def in_unit(axis: Any, unit: str) -> None:
    """Label an axis of ratios in percentages, if the unit is "%", or else add the unit to its name."""
    if unit == "%":
        axis.set_major_formatter(lambda value, _: f"{100 * value:,.10g}%")
    elif unit:
        axis.set_label_text(", ".join(filter(None, [axis.get_label_text(), literal(unit)])))
