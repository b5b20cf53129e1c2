"""Quantiles, record chances and waiting times from a fitted Fréchet trend, as a twin or a posterior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.experience.years import future_years
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit, PosteriorFit, model_as, with_labels
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.batch import Array
from bayesrisk.models.annual.frechet import FrechetTrendModel
from bayesrisk.models.annual.model import AnnualModel
from bayesrisk.models.annual.records import RecordModel
from bayesrisk.models.events.as_if import each_loss
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.subjects import single
from bayesrisk.pricing.measures import check_levels

LONGEST_WAIT = 1000


def in_year[F: Fit](fit: F, year: int, index: float | None = None) -> F:
    """The same fit, set to forecast another year: `br.price(in_year(fit, 2030), "50 xs 50")`.

    Parameters
    ----------
    fit : Fit
        Of a `FrechetTrendModel`.
    year : int
        The year to forecast.
    index : float, optional
        That year's price or exposure index, if the model has one.

    Returns
    -------
    Fit
        A fit of the same type. Nothing is refitted.

    Examples
    --------
    >>> twin = FrechetTrendModel([1, 3, 2, 9], [2020, 2021, 2022, 2023]).mle()
    >>> in_year(twin, 2030).notes
    ('The figures are for the year 2030.',)
    """
    before = model_as(fit, FrechetTrendModel)
    model = replace(before, next_year=year, next_index=before.next_index if index is None else index)
    rescaled = fit.parameters.assign(scale=fit.parameters["scale"] * (model.restated.max() / before.restated.max()))
    moved = replace(fit, model=model, parameters=rescaled)
    return replace(moved, twin=in_year(moved.twin, year, index)) if isinstance(moved, PosteriorFit) else moved


def trend_probabilities(fit: Fit) -> dict[str, float]:
    """The posterior probability of a rising trend, of one judged by the records alone, and of an infinite mean.

    Parameters
    ----------
    fit : PosteriorFit
        Of a `FrechetTrendModel` or a `RecordModel`.

    Returns
    -------
    dict of str to float
        "rising", "rising_by_records" and "infinite_mean", as far as the model has their parameters.
    """
    if not isinstance(fit.model, RecordModel):
        model_as(fit, FrechetTrendModel)
    if len(next(iter(fit.flat_values.values()))) == 1:
        raise InputError("Probabilities need a posterior. Pass model.sample(), not model.mle().")
    values = fit.values
    chances = {}
    if "trend" in values:
        chances["rising"] = float(np.mean(values["trend"] >= 0))
    if "record_trend" in values:
        chances["rising_by_records"] = float(np.mean(values["record_trend"] >= 0))
    if "alpha" in values:
        chances["infinite_mean"] = float(np.mean(values["alpha"] <= 1))
    return chances


def loss_quantiles(
    fit: Fit, years: ArrayLike, levels: Sequence[float] = (0.5, 0.9, 0.99), band: float = DEFAULT_BAND
) -> pd.DataFrame:
    """Quantiles of the loss in future years: s_t (-log level)^(-1 / alpha).

    Parameters
    ----------
    fit : Fit
        Of a `FrechetTrendModel`.
    years : array_like
        Years after the history's end.
    levels : sequence of float
        The quantiles' probabilities.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    DataFrame
        For each `year` and `level`: `reference`, `lower`, `median`, `upper` and `predictive`, in the losses' unit.
    """
    model = model_as(fit, FrechetTrendModel)
    chosen = np.array(check_levels(levels))

    def table_for_year(year: int) -> pd.DataFrame:
        table = fit.band_table(
            lambda values: model.law(values, [year]).quantile(chosen),
            band,
            lambda values: model.law(values, year).pooled().quantile(chosen),
        )
        return with_labels(table, year=year, level=chosen)

    return pd.concat(map(table_for_year, future_years(years, int(model.times[-1]))), ignore_index=True)


def _chance_by(model: FrechetTrendModel, values: Values, size: float, horizon: int) -> Array:
    """P(some loss exceeds `size` within 1, 2, ... `horizon` years of the history's end), along a last axis."""
    yearly = model.law(values, model.times[-1] + 1 + np.arange(horizon)).sf(size)
    with np.errstate(divide="ignore"):
        return -np.expm1(np.cumsum(np.log1p(-yearly), axis=-1))


def record_chances(fit: Fit, years: ArrayLike, band: float = DEFAULT_BAND) -> pd.DataFrame:
    """The chance that the standing record is exceeded in each future year, and at least once by its end.

    Parameters
    ----------
    fit : Fit
        Of a `FrechetTrendModel`.
    years : array_like
        Years after the history's end.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    DataFrame
        For each `event` and `year`, the probability: `reference`, `lower`, `median`, `upper` and `predictive`.

    Examples
    --------
    >>> twin = FrechetTrendModel([1, 3, 2, 9], [2020, 2021, 2022, 2023]).mle()
    >>> record_chances(twin, [2024]).event.tolist()
    ['in the year', 'by its end']
    """
    model = model_as(fit, FrechetTrendModel)
    last = int(model.times[-1])
    record = float(model.restated.max())
    years = future_years(years, last)
    within = fit.band_table(lambda values: model.law(values, years).sf(record), band)
    by_end = fit.band_table(
        lambda values: _chance_by(model, values, record, years.max() - last)[:, years - last - 1], band
    )
    tables = with_labels(within, event="in the year", year=years), with_labels(by_end, event="by its end", year=years)
    return pd.concat(tables, ignore_index=True)


def waiting_time(
    fit: Fit, sizes: ArrayLike, levels: Sequence[float] = (0.5, 0.9), band: float = DEFAULT_BAND
) -> pd.DataFrame:
    """The years after the history's end within which a loss above each size comes, with probability `level`.

    A wait beyond 1,000 years is given as infinite. Under a falling trend the loss may indeed never come.

    Parameters
    ----------
    fit : Fit
        Of a `FrechetTrendModel`.
    sizes : array_like
        The losses to wait for, in the unit of the losses.
    levels : sequence of float
        The probabilities that such a loss has come.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    DataFrame
        For each `size` and `level`, the wait in years: `reference`, `lower`, `median`, `upper` and `predictive`.
    """
    model = model_as(fit, FrechetTrendModel)
    chosen = np.array(check_levels(levels))

    def first_reaching(chances: Array) -> Array:
        years = np.stack([(chances < level).sum(axis=-1) + 1.0 for level in chosen], axis=-1)
        return np.where(years > LONGEST_WAIT, np.inf, years)

    def table_for_size(size: float) -> pd.DataFrame:
        def chances(values: Values) -> Array:
            for horizon in (60, 250, LONGEST_WAIT):  # most waits are short, and draws are many
                by_year = _chance_by(model, values, size, horizon)
                if (by_year[:, -1] >= chosen[-1]).all():
                    break
            return by_year

        table = fit.band_table(
            lambda values: first_reaching(chances(values)),
            band,
            lambda values: first_reaching(chances(values).mean(axis=0)),
        )
        return with_labels(table, size=size, level=chosen)

    sizes = checks.amounts(np.atleast_1d(sizes), "The size")
    if not len(sizes):
        raise InputError("Give at least one size of loss to wait for.")
    return pd.concat(map(table_for_size, sizes), ignore_index=True)


def as_if(fit: Fit, year: int | None = None, band: float = DEFAULT_BAND) -> pd.DataFrame:
    """Each past loss as if it happened in the year priced.

    A Fréchet trend gives loss (1 + growth)^(year - t). Other models give the losses as they fit them: restated by
    `index` and `inflation`, and developed.

    Parameters
    ----------
    fit : Fit
        Of an `EventModel`, an `AnnualModel` or a `FrechetTrendModel`.
    year : int, optional
        Another year, for a Fréchet trend.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    DataFrame
        Each past `year` and `loss`, in money. A Fréchet trend adds the restated loss's `reference`, `lower`, `median`
        and `upper`. Other models add `as_if`, and an event model also its `row`, `time` and the factor of each step.
    """
    other = single(fit.model)
    if isinstance(other, EventModel | AnnualModel):
        if year is not None:
            raise InputError("Only a Fréchet trend can restate to another year. Set the model's next_year instead.")
        return each_loss(other) if isinstance(other, EventModel) else _each_year(other)
    model = model_as(fit, FrechetTrendModel)
    target = model.priced_year if year is None else checks.whole_numbers([year], "The year")[0]
    ahead = target - model.times

    def restated(values: Values) -> Array:
        trend = values.get("trend", np.zeros_like(values["alpha"]))
        return model.restated * np.exp(np.minimum(trend[:, None] * ahead, 600))

    return with_labels(fit.band_table(restated, band).drop(columns="predictive"), year=model.times, loss=model.losses)


def _each_year(model: AnnualModel) -> pd.DataFrame:
    as_stated = model.by_year(model.losses)
    restated = model.by_year(model.all_recorded.losses)
    return pd.DataFrame({"year": model.years(), "loss": as_stated, "as_if": restated})
