"""The look that all plots share."""

from typing import Any

BAND = "#1f6fb2"  # the posterior: its median, and its band when faded
REFERENCE = "#d1495b"  # the twin
PREDICTIVE = "#1b7f5c"
DATA = "#333333"
FADED = 0.2


def axes(ax: Any = None, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    """The caller's axes, or new ones, with a light grid and no box."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def literal(text: object) -> str:
    """A user's text as a label: no mathematics between dollar signs, and never hidden from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def plain_numbers(axis: Any) -> None:
    """Label a logarithmic axis 1, 10, 100 and not in powers of ten."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1,) if abs(high / low) > 300 else (1, 2, 5)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def log_axis(axis: Any) -> None:
    """Make an axis logarithmic, with plain numbers. Call it after drawing."""
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    plain_numbers(axis)
