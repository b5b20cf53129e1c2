"""The return-level plot of a model of one figure a year."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.charts import style
from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.batch import Array
from bayesrisk.models.annual.frechet import FrechetTrendModel
from bayesrisk.models.annual.model import AnnualModel
from bayesrisk.models.annual.results import as_if
from bayesrisk.models.events.subjects import single
from bayesrisk.models.kind import Figure
from bayesrisk.pricing.exceedance import return_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST = 1000  # years; a longer history draws the curves further
_POINTS = 30  # on each curve
_TICKS = (1.1, 2, 5, 10, 20, 50, 100, 200, 1000, 10_000)
_WIDE = 30  # figures that span a larger factor get a log scale


class _Past(NamedTuple):
    """Each observed year's figure, as if it were the year priced."""

    figures: Array
    censored: Array
    truncation: Array  # moved as the figure is
    is_moved: bool
    chance_seen: float = 1.0  # of a year above the lowest truncation point


def _past_of_frechet(twin: Fit, model: FrechetTrendModel) -> _Past:
    figures = as_if(twin).reference.to_numpy()
    count = len(figures)
    return _Past(figures, np.zeros(count, dtype=bool), np.zeros(count), not np.allclose(figures, model.losses, atol=0))


def _past_of_annual(twin: Fit, model: AnnualModel) -> _Past:
    point = twin._point
    recorded = model.all_recorded
    figures = model.moved_along_trend(point)
    is_moved = not np.allclose(figures, model.by_year(model.losses), atol=0)
    past = _Past(figures, model.by_year(recorded.censored), np.zeros(len(figures)), is_moved)
    if not recorded.truncation.any():
        return past
    law = model.law(point)
    chances = model.by_year(model.past_law(point).sf(recorded.truncation))
    truncation = np.minimum(law.isf(chances), figures)
    return past._replace(truncation=truncation, chance_seen=float(law.sf(truncation.min())))


def _exceedance_chances(figures: Array, censored: Array, truncation: Array) -> Array:
    """The plotting positions of figures in rising order, by Herd and Johnson's form of the Kaplan-Meier estimate.

    Each exact figure multiplies the chance of a larger one by r / (r + 1), where r years are still at risk. Without
    censoring or truncation, the k-th largest of n gets Weibull's k / (n + 1).
    """
    entered = np.searchsorted(np.sort(truncation), figures, side="right")
    at_risk = entered - np.arange(len(figures))
    return np.cumprod(np.where(censored, 1.0, at_risk / (at_risk + 1)))


def _plotting_positions(past: _Past) -> pd.DataFrame:
    """Each `figure` in rising order, with its return `period`. A `censored` one stands where an exact one would."""
    order = np.lexsort((past.censored, past.figures))
    figures = past.figures[order]
    censored = past.censored[order]
    of_exact = _exceedance_chances(figures, censored, past.truncation)
    of_censored = _exceedance_chances(figures, np.zeros_like(censored), past.truncation)
    chances = past.chance_seen * np.where(censored, of_censored, of_exact)
    return pd.DataFrame({"figure": figures, "period": 1 / chances, "censored": censored})


def _gumbel_variate(period: Array) -> Array:
    """-log(-log(1 - 1 / T)). Matplotlib also asks about periods of a year or less, which have none."""
    return -np.log(-np.log1p(-1 / np.maximum(period, 1 + 1e-12)))


def _period(variate: Array) -> Array:
    return -1 / np.expm1(-np.exp(-np.clip(variate, -30, 30)))


def _draw_curves(ax: Axes, levels: pd.DataFrame, band: float) -> None:
    periods = levels.return_period
    if levels["median"].notna().any():
        label = f"{100 * band:g}% band"
        ax.fill_between(periods, levels.lower, levels.upper, color=style.BAND, alpha=style.FADED, lw=0, label=label)
        ax.plot(periods, levels.predictive, color=style.PREDICTIVE, label="Predictive")
    if levels.reference.notna().any():
        ax.plot(periods, levels.reference, color=style.REFERENCE, linestyle="--", label="Classical")


def _draw_years(ax: Axes, years: pd.DataFrame, label: str) -> None:
    exact = years[~years.censored]
    censored = years[years.censored]
    ax.plot(exact.period, exact.figure, "o", color=style.DATA, markersize=3.5, label=label)
    if len(censored):
        ax.plot(censored.period, censored.figure, "^", color=style.DATA, mfc="none", label="Censored: at least this")


def plot_return_levels(fit: Fit, ax: Axes | None = None, *, band: float = DEFAULT_BAND) -> Axes:
    """Plot the level of the year priced against its return period, with the band and the observed years.

    The periods are on Gumbel's scale, where a Gumbel law is a straight line and a heavier tail curves upwards. The k-th
    largest of n years stands at (n + 1) / k years, with allowance for censoring and truncation. Past figures are
    restated, moved along the twin's trend to the year priced, and capped at any `maximum_loss`. An average moves them
    as its member with most weight does.

    Parameters
    ----------
    fit : Fit
        Of an `AnnualModel`, an average of such, or a `FrechetTrendModel`. A twin has the classical curve alone.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    twin = single(fit.twin) if isinstance(fit, Fit) else None
    if twin is None or not isinstance(twin.model, AnnualModel | FrechetTrendModel):
        raise InputError(
            "This needs the fit of an AnnualModel or a FrechetTrendModel: its sample() or its mle(). For another "
            "model, use plot_exceedance."
        )
    model = twin.model
    past = _past_of_annual(twin, model) if isinstance(model, AnnualModel) else _past_of_frechet(twin, model)
    years = _plotting_positions(past)
    years["figure"] = years.figure.clip(upper=model.maximum_loss)

    longest = max(_LONGEST, 2 * years.period.max())
    left, right = _gumbel_variate(np.array([years.period.min(), longest]))
    periods = _period(np.linspace(left, right, _POINTS))
    levels = return_levels(fit._unchecked_forecast().risk(), periods.tolist(), band)

    label = "Past years, as if the year priced" if past.is_moved else "Past years"
    with_loss = years[years.figure > 0]
    highest = max(levels.reference.max(), with_loss.figure.max())
    is_wide = highest > _WIDE * with_loss.figure.quantile(0.25) and years.figure.min() >= 0
    if is_wide and len(with_loss) < len(years):
        label += f"\n({len(years) - len(with_loss)} without a loss are not shown)"

    ax = style.axes(ax)
    _draw_curves(ax, levels, band)
    _draw_years(ax, with_loss if is_wide else years, label)
    ax.set_xscale("function", functions=(_gumbel_variate, _period))
    ax.set_xticks(_TICKS)
    ax.set_xlim(*_period(np.array([left - 0.2, right + 0.2])))
    ax.set(xlabel="Return period, years", ylabel="Return level")
    ax.xaxis.set_major_formatter("{x:,g}")
    style.money_axis(ax.yaxis)
    if is_wide:
        ax.set_yscale("log")
        ax.set_ylim(bottom=with_loss.figure.min() / 2)
        style.plain_numbers(ax.yaxis)
    ax.legend(frameon=False, fontsize="small")
    return ax


def return_level_figure(fit: Fit) -> Figure:
    """The plot, for the report."""
    caption = "In a good fit the past years follow the curves. The largest few can lie well outside the band by chance."
    return Figure("Return levels", partial(plot_return_levels, fit), caption, "y")
