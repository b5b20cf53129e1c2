"""Choosing a threshold: mean excess, parameter stability, and how the price moves."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesrisk.errors import ConvergenceWarning, InputError, amount, listed
from bayesrisk.experience import checks
from bayesrisk.inference.fit import Fit, PosteriorFit, model_of
from bayesrisk.inference.model import Model
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.subjects import severity_part, single
from bayesrisk.models.severity.model import FEW_EXCEEDANCES, SeverityModel
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.price import price


def _candidates(losses: Array, fewest: int, most: int, count: int) -> Array:
    """Thresholds that leave from `most` down to `fewest` losses above them, evenly on a log scale."""
    most = min(most, len(losses) - 1)
    above = np.unique(np.geomspace(max(min(fewest, most), 1), max(most, 1), count).round().astype(int))
    return np.unique(np.sort(losses)[np.maximum(len(losses) - 1 - above, 0)])


def mean_excess(
    losses: ArrayLike, thresholds: Sequence[float] | None = None, band: float = DEFAULT_BAND
) -> pd.DataFrame:
    """The average of X - u over the losses above each threshold u, with a normal-theory interval.

    Above a threshold where the GPD holds it is a straight line, of slope shape / (1 - shape).

    Parameters
    ----------
    losses : array_like
        In money.
    thresholds : sequence of float, optional
        In money; by default, up to 150 of the losses, as far as the sixth largest.
    band : float
        Probability inside the interval, such as 0.9.

    Returns
    -------
    DataFrame
        For each `threshold` with two or more `exceedances`: `mean_excess`, `lower` and `upper`, in money.

    Examples
    --------
    >>> mean_excess([1, 2, 4, 8], thresholds=[2]).mean_excess.tolist()
    [4.0]
    """
    ordered = np.sort(checks.amounts(losses, "The loss"))
    points = (
        _candidates(ordered, 5, len(ordered), 150)
        if thresholds is None
        else checks.amounts(listed(thresholds), "The threshold")
    )
    rows = []
    for threshold in points:
        excess = ordered[np.searchsorted(ordered, threshold, side="right") :] - threshold
        if len(excess) >= 2:
            margin = special.ndtri(0.5 + band / 2) * excess.std(ddof=1) / np.sqrt(len(excess))
            rows.append((threshold, len(excess), excess.mean(), excess.mean() - margin, excess.mean() + margin))
    return pd.DataFrame(rows, columns=["threshold", "exceedances", "mean_excess", "lower", "upper"])


def _variants(model: Model, thresholds: Sequence[float] | Array) -> Iterator[tuple[dict[str, Any], Model]]:
    """The model at each threshold that it accepts."""
    if not severity_part(model).has_threshold or (isinstance(model, EventModel) and model.counts is not None):
        raise InputError(
            'Only a model of individual losses with severity "gpd", "pareto" or "spliced" has a threshold to vary.'
        )
    for threshold in listed(thresholds):
        row = {
            "threshold": float(threshold),
            "exceedances": int(np.sum(severity_part(model).all_recorded.losses > threshold)),
        }
        try:
            yield row, replace(model, threshold=float(threshold))  # type: ignore[call-arg]
        except InputError as error:
            warnings.warn(f"Threshold {amount(threshold)} is left out: {error}", stacklevel=3)


def threshold_stability(subject: Model | Fit, thresholds: Sequence[float] | None = None) -> pd.DataFrame:
    """Fit the GPD twin above each threshold u.

    The shape and the modified scale, scale - shape * u, are constant within their errors above a threshold where the
    GPD holds.

    Parameters
    ----------
    subject : Model or Fit
        A model with a severity, or its fit.
    thresholds : sequence of float, optional
        In money; by default, up to 30 of the losses.

    Returns
    -------
    DataFrame
        `threshold`, `exceedances`, `shape`, its standard error `shape_error`, `scale` and `modified_scale` (money).

    Examples
    --------
    >>> from bayesrisk import SeverityModel, load_dataset
    >>> model = SeverityModel(load_dataset("danish_fire").loss)
    >>> threshold_stability(model, [10])["shape"].round(3).tolist()
    [0.497]
    """
    part = severity_part(subject)
    tail = SeverityModel(
        part.all_recorded.losses, truncation=part.all_recorded.truncation, censored=part.all_recorded.censored
    )
    points = _candidates(part.all_recorded.losses, FEW_EXCEEDANCES, 20_000, 30) if thresholds is None else thresholds
    rows = []
    for row, model in _variants(tail, points):
        twin = model.mle()
        row |= {
            "shape": twin["shape"],
            "shape_error": twin.standard_errors.get("shape", np.nan),
            "scale": twin["scale"],
        }
        rows.append(row | {"modified_scale": twin["scale"] - twin["shape"] * row["threshold"]})
    return pd.DataFrame(rows, columns=["threshold", "exceedances", "shape", "shape_error", "scale", "modified_scale"])


def price_by_threshold(
    subject: Model | Fit,
    covers: Cover | str | Sequence[Cover | str] = (),
    thresholds: Sequence[float] | None = None,
    *,
    reference_only: bool = False,
    seed: int = 0,
    **pricing: Any,
) -> pd.DataFrame:
    """Refit at each threshold and price again.

    Without `small_losses`, a higher threshold also counts fewer losses, so compare layers that attach above every
    threshold.

    Parameters
    ----------
    subject : Model or Fit
        A model of individual losses with severity "gpd" or "spliced", or its fit.
    covers : Cover, str or sequence of them
        The treaties to price. Text such as "50 xs 50" is a layer.
    thresholds : sequence of float, optional
        In money. By default they leave from a third to three times as many losses above them as the model's own.
    reference_only : bool
        Fit the twins alone, with no sampling and no bands.
    seed : int
        Seed of the sampler.
    **pricing
        Passed to `price`.

    Returns
    -------
    DataFrame
        The columns of `Quote.table`, with `threshold` and `exceedances` in front and `converged` last.

    Examples
    --------
    >>> from bayesrisk import EventModel, load_dataset
    >>> data = load_dataset("danish_fire")
    >>> model = EventModel(data.loss, data.date, drift=False)
    >>> table = price_by_threshold(model, "50 xs 50", [10], reference_only=True)
    >>> table.query("cover != 'gross' and measure == 'mean'").reference.round(2).tolist()
    [17.02]
    """
    model = model_of(single(subject))
    part = severity_part(single(subject))
    above = int(np.sum(part.all_recorded.losses > part.threshold_used))
    most = min(3 * above, len(part.all_recorded.losses) * 2 // 3) if part.family == "spliced" else 3 * above
    nearby = _candidates(part.all_recorded.losses, max(above // 3, min(above, 10)), most, 6)
    tables = []
    for row, variant in _variants(model, np.union1d(nearby, part.threshold_used) if thresholds is None else thresholds):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the table has a column for it
            fit = variant.mle() if reference_only else variant.sample(chains=2, draws=750, seed=seed)
        table = price(fit._unchecked_forecast(), covers, **pricing).table
        converged = not (isinstance(fit, PosteriorFit) and fit.diagnostics.problems)
        tables.append(table.assign(**row, converged=converged)[[*row, *table.columns, "converged"]])
    if not tables:
        raise InputError("The model could not be fitted at any of these thresholds. Lower them.")
    return pd.concat(tables, ignore_index=True)
