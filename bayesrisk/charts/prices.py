"""Plots of prices with their bands."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.charts.style import BAND, DATA, FADED, PREDICTIVE, REFERENCE, axes, literal, log_axis, money_axis
from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.fit import PosteriorFit
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.forecast import Subject, forecast_of
from bayesrisk.laws.totals import has_events
from bayesrisk.pricing.builder import QuoteBuilder
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.exceedance import largest_payment
from bayesrisk.pricing.measures import var_measure
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.quote import Quote
from bayesrisk.pricing.terms import payment_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RETURN_PERIODS = np.array([2, 3, 5, 10, 20, 35, 50, 100, 200, 500, 1000])
_SHORT = {"mean": "Expected loss", "sd": "SD", "var": "VaR", "es": "ES", "premium": "Premium"}


def _label(row: Any, with_cover: bool) -> str:
    name = _SHORT.get(row.measure, row.measure.replace("_", " "))
    if not pd.isna(row.level):
        name += f" {100 * row.level:g}%"
    if isinstance(row.principle, str):
        name += f"\n({row.principle.replace('_', ' ')})"
    return f"{row.cover}:\n{name}" if with_cover else name


def plot_bands(quote: Quote | pd.DataFrame, ax: Axes | None = None, labels: list[str] | None = None) -> Axes:
    """Plot each figure's band beside its reference and predictive values.

    An arrow marks a band that runs to infinity.

    Parameters
    ----------
    quote : Quote or DataFrame
        A quote, for the whole's means, VaRs and premiums, or any rows of its table.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    labels : list of str, optional
        A name for each row drawn.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    if isinstance(quote, pd.DataFrame):
        rows = quote
    else:
        rows = quote.table[quote.table.group.isna() & quote.table.measure.isin(["mean", "var", "premium"])]
    ax = axes(ax, (6.4, 1.4 + 0.45 * len(rows)))
    height = np.arange(len(rows))
    figures = rows[["reference", "lower", "median", "upper", "predictive"]].to_numpy(dtype=float)
    finite = figures[np.isfinite(figures)]
    edge = 1.08 * finite.max() if finite.size and finite.max() > 0 else 1.0
    if rows["median"].notna().any():
        lower, upper = np.minimum(rows.lower, edge), np.minimum(rows.upper, edge)
        ax.barh(height, upper - lower, left=lower, height=0.5, color=BAND, alpha=1.5 * FADED, label="Band")
        ax.plot(rows["median"], height, "|", color=BAND, markersize=16, markeredgewidth=2.5, label="Median")
        ax.plot(rows.predictive, height + 0.13, "^", color=PREDICTIVE, label="Predictive", clip_on=False)
        ax.plot(np.where(np.isinf(rows.upper), edge, np.nan), height, ">", color=BAND, clip_on=False)
    beside_band = np.where(rows["median"].notna(), height - 0.13, height)
    ax.plot(rows.reference, beside_band, "o", color=REFERENCE, label="Classical", clip_on=False)
    names = labels or [_label(row, rows.cover.nunique() > 1) for row in rows.itertuples()]
    ax.set_yticks(height, [literal(name) for name in names])
    ax.set(xlim=(min(finite.min(initial=0), 0), edge), ylim=(len(rows) - 0.5, -0.5))
    money_axis(ax.xaxis)
    ax.grid(axis="y", visible=False)
    ax.legend(
        ncols=4,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        columnspacing=1,
        handletextpad=0.4,
    )
    return ax


def plot_exceedance(
    subject: Subject,
    ax: Axes | None = None,
    *,
    cover: Cover | str | None = None,
    group: str | None = None,
    observed: ArrayLike | None = None,
    band: float = DEFAULT_BAND,
    curve: Literal["aep", "oep"] = "aep",
) -> Axes:
    """Plot next year's loss against its return period: the band, the classical curve and the predictive curve.

    Parameters
    ----------
    subject : Fit, Forecast, Law or Compound
        Next year's loss.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    cover : Cover or str, optional
        Draw this cover's payment in place of the gross loss.
    group : str, optional
        The group to draw; by default, the whole.
    observed : array_like, optional
        Past years' totals, in money. The larger half is drawn at its empirical return periods.
    band : float
        Probability inside the equal-tailed band, such as 0.9.
    curve : str
        "aep" for the year's total, or "oep" for an event model's largest gross loss of the year.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    builder = QuoteBuilder(band)
    forecast = forecast_of(subject)
    risk = forecast.risk(group)
    measures = [var_measure(1 - 1 / period) for period in _RETURN_PERIODS]
    terms = None if cover is None else in_unit_of_losses(as_covers(cover), forecast)[0]
    payment_for: Any = partial(payment_of, terms, liability=terms.liability_of(risk.group)) if terms else Payment
    require_choice("curve", curve, ("aep", "oep"))
    if curve == "oep":
        if terms or not has_events(risk.central):
            raise InputError("The OEP curve is of an event model's gross losses. Use the AEP curve.")
        payment_for = largest_payment
    builder.enter(forecast.under(risk, terms.liability) if terms else risk, "curve", measures, payment_for)
    rows = builder.quote().table
    if rows["median"].notna().any():
        ax.fill_between(
            _RETURN_PERIODS, rows.lower, rows.upper, color=BAND, alpha=FADED, linewidth=0, label=f"{100 * band:g}% band"
        )
        ax.plot(_RETURN_PERIODS, rows.predictive, color=PREDICTIVE, label="Predictive")
    if rows.reference.notna().any():
        ax.plot(_RETURN_PERIODS, rows.reference, color=REFERENCE, linestyle="--", label="Classical")
    if observed is not None:
        years = np.size(observed)
        largest = np.sort(observed)[::-1][: (years + 1) // 2]
        periods = (years + 1) / np.arange(1, len(largest) + 1)
        ax.plot(periods, largest, "o", color=DATA, markersize=4, label="Past years")
    label = "Largest loss of a year" if curve == "oep" else "Loss in a year"
    ax.set(xlabel="Return period, years", ylabel=label + (f", {literal(risk.group)}" if risk.group else ""))
    log_axis(ax.xaxis)
    money_axis(ax.yaxis)
    drawn = rows[["reference", "lower", "upper"]].stack()
    if drawn.min() > 0 and drawn.max() > 8 * drawn.min():
        log_axis(ax.yaxis)
    ax.legend()
    return ax


def plot_chains(fit: PosteriorFit, ax: Axes | None = None, parameter: str | None = None) -> Axes:
    """Plot each chain's draws of one parameter, in order. Healthy chains overlap like noise.

    Parameters
    ----------
    fit : PosteriorFit
        The posterior.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    parameter : str, optional
        By default "shape", or else the first scalar. Of a vector, the first entry is drawn.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    scalars = [
        name
        for name in (*fit.model.shown_parameters(), *fit.values)
        if name in fit.values and fit.values[name].ndim == 2
    ]
    name = parameter or ("shape" if "shape" in scalars else next(iter(scalars or fit.values)))
    draws = fit.values[name]
    ax.plot(draws.reshape(*draws.shape[:2], -1)[..., 0].T, linewidth=0.4, alpha=0.7)
    ax.set(xlabel="Draw, one colour for each chain", ylabel=literal(name))
    money_axis(ax.yaxis)
    return ax
