"""Plots of calibration and backtests."""

from collections.abc import Mapping
from typing import Any

from bayesrisk.laws.batch import Array
from bayesrisk.plots.style import BAND, DATA, FADED, REFERENCE, axes, literal
from bayesrisk.validation.backtest import Backtest
from bayesrisk.validation.calibration import Calibration
from bayesrisk.validation.ranks import POINTS, counts_below, simultaneous_band

__all__ = ["plot_backtest", "plot_pit", "plot_ranks"]


def _uniformity(ax: Any, series: Mapping[str, Array], label: str) -> Any:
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


def plot_ranks(result: Calibration, ax: Any = None, quantities: list[str] | None = None) -> Any:
    """Each quantity's ranks against uniform. A right model keeps a whole curve inside the band 19 times in 20."""
    series = {str(name): rows["rank"].to_numpy() for name, rows in result.ranks.groupby("quantity", sort=False)}
    return _uniformity(
        axes(ax), {name: series[name] for name in quantities or series}, "Rank of the truth among the draws"
    )


def _rows(result: Backtest, group: str | None) -> Any:
    rows = result.forecasts
    return rows[rows.group.isna() if group is None else rows.group == group]


def plot_pit(result: Backtest, ax: Any = None, group: str | None = None) -> Any:
    """Where each outcome fell in its forecast, against uniform, for both methods."""
    series = {str(method): rows.pit.to_numpy() for method, rows in _rows(result, group).groupby("method")}
    return _uniformity(axes(ax), series, "Forecast probability of a smaller outcome")


def plot_backtest(result: Backtest, ax: Any = None, group: str | None = None) -> Any:
    """Each year's outcome beside the intervals forecast for it."""
    ax, rows = axes(ax), _rows(result, group)
    for method, colour, shift in (("bayesian", BAND, -0.15), ("plug-in", REFERENCE, 0.15)):
        own = rows[rows.method == method]
        ax.bar(
            own.year + shift,
            own.upper - own.lower,
            0.3,
            own.lower,
            color=colour,
            alpha=2 * FADED,
            label=f"{method.capitalize()}, {100 * result.band:g}%",
        )
    ax.plot(rows.year, rows.observed, "o", color=DATA, markersize=4, label="Observed")
    ax.set(xlabel="Year forecast", ylabel="Loss", ylim=(min(0, rows.lower.min()), None))
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax
