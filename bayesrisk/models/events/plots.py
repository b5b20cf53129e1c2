"""Plots of loss data and of how a model fits them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import special

from bayesrisk.charts.style import (
    BAND,
    DATA,
    FADED,
    PREDICTIVE,
    REFERENCE,
    axes,
    log_axis,
    money_axis,
    thinned_positions,
)
from bayesrisk.errors import amount, roughly
from bayesrisk.inference.fit import Fit, PosteriorFit, model_of
from bayesrisk.inference.model import Model
from bayesrisk.laws.bands import band_of
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import Truncated
from bayesrisk.models.events.as_if import bridge
from bayesrisk.models.events.goodness import uniform_scores
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.results import drift_level
from bayesrisk.models.events.subjects import count_values, frequency_part, severity_part, single
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.pricing.covers import Cover

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWS = 300


def _some_draws(fit: Fit) -> dict[str, Array]:
    return {name: value[:: max(len(value) // _MOST_DRAWS, 1)] for name, value in fit.flat_values.items()}


def plot_losses(subject: Model | Fit, ax: Axes | None = None) -> Axes:
    """Plot each loss at its date or year, with the threshold.

    Parameters
    ----------
    subject : Model or Fit
        A model of dated losses, or its fit.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    model = model_of(single(subject))
    part = severity_part(model)
    if isinstance(model, EventModel):
        losses, times = model.history["developed"], model.history["time"]
    else:
        losses, times = part.all_recorded.losses, model.times  # type: ignore[union-attr]
    shown = np.argsort(losses)[thinned_positions(len(losses))]
    ax.scatter(times[shown], losses[shown], s=6 if len(shown) > 200 else 18, color=DATA, alpha=0.6, linewidths=0)
    if part.threshold_used:
        ax.axhline(
            part.threshold_used, color=REFERENCE, linestyle="--", label=f"Threshold, {amount(part.threshold_used, 4)}"
        )
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)  # above the axes, where it hides no loss
    ax.set(xlabel="Year", ylabel="Loss")
    if times.dtype.kind != "M":
        ax.locator_params(axis="x", integer=True)
    if losses.min() > 0:
        log_axis(ax.yaxis)
    return ax


def plot_counts(fit: Fit, ax: Axes | None = None) -> Axes:
    """Plot each year's count, beside the fitted mean and the range that should hold nine years in ten.

    Parameters
    ----------
    fit : Fit
        Of an `EventModel` or a `FrequencyModel`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    fit = single(fit)
    model = frequency_part(fit)
    exposed = model.years[model.exposed]
    counts = model.observed()["counts"]
    law = model.past_law(count_values(fit, _some_draws(fit)))
    reach = 6 * np.sqrt(law.variance())
    grid = np.unique(np.linspace(max((law.mean() - reach).min(), 0), (law.mean() + reach).max() + 1, 60).round())
    below = np.array([np.broadcast_to(law.cdf(count).mean(axis=0), len(counts)) for count in grid])
    lower, upper = (grid[np.argmax(below >= level, axis=0)] for level in (0.05, 0.95))
    ax.bar(exposed, upper - lower, bottom=lower, width=1, color=BAND, alpha=FADED, label="90% of years")
    means = np.broadcast_to(model.past_law(count_values(fit, fit._point)).mean(), counts.shape)
    ax.plot(exposed, means, color=REFERENCE, label="Classical mean")
    ax.plot(exposed, counts, "o", color=DATA, markersize=4, label="Observed", clip_on=False)
    ax.set(
        xlabel="Year" if model.years[0] else "Year, as listed",
        ylabel="Losses counted",
        ylim=(0, 1.3 * max(upper.max(), counts.max(), 1)),
    )
    ax.locator_params(integer=True)
    ax.legend(ncols=3, loc="upper center", fontsize="small")
    return ax


def plot_drift(fit: Fit, ax: Axes | None = None) -> Axes:
    """Plot the underlying rate over the years, with its band and the forecast, beside each year's own rate.

    Parameters
    ----------
    fit : Fit
        Of an `EventModel` with `drift`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    table = drift_level(fit)
    ax = axes(ax)
    past, ahead = table.iloc[:-1], table.iloc[-1]
    ax.plot(table.year, table.observed, "o", color=DATA, markersize=4, label="Observed")
    ax.plot(past.year, past.reference, color=REFERENCE, label="Classical")
    if isinstance(fit, PosteriorFit):
        ax.fill_between(table.year, table.lower, table.upper, color=BAND, alpha=FADED, linewidth=0, label="90% band")
        ax.plot(table.year, table["median"], color=BAND, label="Median")
        ax.vlines(ahead.year, ahead.lower, ahead.upper, color=PREDICTIVE)
    forecast = ahead.predictive if isinstance(fit, PosteriorFit) else ahead.reference
    ax.plot(ahead.year, forecast, "D", color=PREDICTIVE, label="Forecast")
    unit = ", per unit of exposure" if frequency_part(single(fit)).has_exposure else ""
    ax.set(xlabel="Year", ylabel=f"Losses a year{unit}", ylim=(0, 1.35 * ax.get_ylim()[1]))
    ax.locator_params(axis="x", integer=True)
    ax.legend(ncols=3, loc="upper center", fontsize="small")
    return ax


def plot_qq(fit: Fit, ax: Axes | None = None) -> Axes:
    """Plot observed against fitted quantiles. A posterior adds the band in which each ordered loss should lie.

    Parameters
    ----------
    fit : Fit
        Of a model with a severity.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    fit = single(fit)
    model = severity_part(fit)
    ax = axes(ax)
    recorded = model.recorded
    if recorded.moves:  # each loss moves to its own quantile in next year's law
        past, ahead = model.past_law(fit._point), model.ground_up_law(fit._point)
        losses, truncation = (ahead.isf(past.sf(amounts)) for amounts in (recorded.losses, recorded.truncation))
        recorded = RecordedLosses(losses, np.minimum(truncation, losses), recorded.censored)
    sizes, survival = recorded.product_limit(~recorded.censored)
    shown = thinned_positions(len(sizes), 600)
    position = ((survival + np.r_[1, survival[:-1]]) / 2)[shown]

    def quantiles(values: dict[str, Array], tail: Array) -> Array:
        law = model.ground_up_law(values)
        start = recorded.truncation.min()
        return (Truncated(law, start) if start else law).expand().isf(tail)

    fitted = quantiles(fit._point, position)
    if isinstance(fit, PosteriorFit):
        draws = _some_draws(fit)
        size = len(recorded) + 1
        rows = len(next(iter(draws.values())))
        # The survival probability at an order statistic is beta distributed.
        tails = special.betaincinv(position * size, (1 - position) * size, np.random.default_rng(0).random((rows, 1)))
        lower, _, upper = band_of(quantiles(draws, tails))
        ax.fill_between(fitted, lower, upper, color=BAND, alpha=FADED, linewidth=0, label="90% band")
    ax.plot(fitted[[0, -1]], fitted[[0, -1]], color=REFERENCE, label="Perfect fit")
    ax.plot(fitted, sizes[shown], "o", color=DATA, markersize=3, label="Losses")
    level = ", at next year's level" if model.recorded.moves else ""
    ax.set(xlabel="Fitted quantile", ylabel=f"Observed loss{level}")
    if min(fitted.min(), sizes.min()) > 0:
        log_axis(ax.xaxis)
        log_axis(ax.yaxis)
    ax.legend()
    return ax


def plot_probability_difference(fit: Fit, ax: Axes | None = None, of: Literal["losses", "counts"] = "losses") -> Axes:
    """Plot the empirical less the fitted CDF. Near zero is a good fit.

    Parameters
    ----------
    fit : Fit
        Its twin gives the fitted CDF.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    of : {"losses", "counts"}
        Which data to compare.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    fit = single(fit)
    values = fit._point
    if of == "counts":
        model = frequency_part(fit)
        counts = model.observed()["counts"]
        points = np.unique(np.linspace(max(counts.min() - 1, 0), counts.max() + 1, 200).round())
        gaps = np.mean(
            (counts <= points[:, None]) - model.past_law(count_values(fit, values)).cdf(points[:, None]), axis=1
        )
        ax.set_xlabel("Losses in a year")
    else:
        points, empirical = uniform_scores(severity_part(fit), values)
        shown = thinned_positions(len(points))
        points, gaps = points[shown], (empirical - points)[shown]
        ax.set_xlabel("Fitted probability of a smaller loss")
    ax.axhline(0, color=REFERENCE)
    ax.plot(points, gaps, color=DATA, marker="o" if len(points) < 60 else "", markersize=3)
    ax.set_ylabel("Empirical less fitted probability")
    return ax


def plot_bridge(fit: Fit, cover: Cover | str, ax: Axes | None = None) -> Axes:
    """Plot the steps from a cover's raw burning cost to the model's expected loss.

    Parameters
    ----------
    fit : Fit
        Of an `EventModel` of individual losses.
    cover : Cover or str
        The cover, or a layer such as "50 xs 50".
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    table = bridge(fit, cover)
    ax = axes(ax)
    infinite = table.step[np.isinf(table.cost)]
    table = table[np.isfinite(table.cost)]
    labels = [*table.step, "result"]
    costs = table.cost.to_numpy()
    changes = table.change.to_numpy()[1:]
    ends = [0, len(costs)]
    whole = ax.barh(ends, costs[[0, -1]], color=[DATA, PREDICTIVE])
    steps = ax.barh(np.arange(1, len(costs)), np.abs(changes), left=np.minimum(costs[:-1], costs[1:]), color=BAND)
    ax.bar_label(whole, [roughly(cost) for cost in costs[[0, -1]]], padding=3, fontsize="small")
    signed = [f"+{roughly(change)}" if change > 0 else roughly(change) for change in changes]
    ax.bar_label(steps, signed, padding=3, fontsize="small")
    ax.set_yticks(range(len(labels)), [label.capitalize() for label in labels])
    rest = f" (infinite from {infinite.iloc[0]} on)" if len(infinite) else ""
    ax.set(xlabel=f"Expected loss to the cover{rest}", xlim=(0, 1.2 * costs.max() or 1), ylim=(len(labels) - 0.4, -0.6))
    money_axis(ax.xaxis)
    return ax
