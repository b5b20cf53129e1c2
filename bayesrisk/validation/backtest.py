"""Rolling-origin backtests: forecast each year from the years before it, Bayesian beside plug-in."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import ConvergenceWarning, InputError, listed
from bayesrisk.inference.fit import Fit, model_of
from bayesrisk.inference.model import Model
from bayesrisk.inference.parallel import map_tasks, seed_for
from bayesrisk.laws.bands import DEFAULT_BAND, band_of, check_band
from bayesrisk.laws.batch import Array
from bayesrisk.laws.discrete import FEWEST_YEARS_BEYOND
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.measures import check_levels
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.terms import payment_of
from bayesrisk.progress import Progress, counted
from bayesrisk.remarks import Remark, ShownAsTable
from bayesrisk.validation.log_score import log_score
from bayesrisk.validation.ranks import uniformity_p_value
from bayesrisk.validation.scores import crps, pit

SIMULATED_YEARS = 40_000
_FEWEST_YEARS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(ShownAsTable):
    """One-year forecasts beside what happened, from `backtest`. `summary()` scores them.

    Attributes
    ----------
    forecasts : DataFrame
        A row for each `year`, `group` and `method` ("bayesian" or "plug-in"). `observed`, `lower`, `median`, `upper`,
        `var` and `crps` are in the unit of the losses; `covered` and `breached` are flags; `pit` is a probability.
        `log_score` is the log of the outcome's density, or of its probability at an atom such as no loss; it is NaN
        if the outcome is too remote to compute. `weight` is the row's in the summary's scores.
    band, level : float
        The probability between `lower` and `upper`, and that of `var`.
    skipped : dict of int to str
        The reason for each year left out.
    warnings : tuple of Remark
        One for each year whose sampler did not converge.
    """

    forecasts: pd.DataFrame
    band: float
    level: float
    skipped: dict[int, str]
    warnings: tuple[Remark, ...]

    def summary(self) -> pd.DataFrame:
        """Interval coverage, VaR breaches with a one-sided binomial test, PIT uniformity and the mean scores.

        Where the groups' figures are ratios, `crps` and `log_score` weight them by their shares of each year's book.
        The tests take forecasts as independent. Groups that share a year's shock are not, so read their
        p-values as too small, and rely on those of the whole.
        """
        scope = np.where(self.forecasts.group.isna(), "whole", "groups")
        table = (
            self.forecasts.assign(scope=scope)
            .groupby(["scope", "method"])
            .agg(
                forecasts=("pit", "size"),
                coverage=("covered", "mean"),
                breaches=("breached", "sum"),
                pit_p_value=("pit", lambda values: uniformity_p_value(values.to_numpy())),
            )
        )
        keys = [scope, self.forecasts.method]
        weight = self.forecasts.weight
        for score in ("crps", "log_score"):
            weighted = (weight * self.forecasts[score]).where(weight > 0, 0.0)
            # An outcome that could not be scored was a bad miss, so the mean must not skip it.
            totals = weighted.groupby(keys).agg(lambda terms: terms.to_numpy().sum())
            table[score] = (totals / weight.groupby(keys).sum()).to_numpy()
        table.insert(3, "expected_breaches", table.forecasts * (1 - self.level))
        table.insert(4, "breach_p_value", special.bdtrc(table.breaches - 1, table.forecasts, 1 - self.level))
        return table

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        skipped = [f"{year} was skipped: {reason}" for year, reason in self.skipped.items()]
        return "", self.summary().reset_index(), [*skipped, *self.warnings]


def _scores(samples: Array, outcome: float, level: float, band: float, rng: np.random.Generator) -> dict[str, Any]:
    """A forecast's simulated years, set beside what happened."""
    lower, median, upper = band_of(samples, band)
    value_at_risk = np.quantile(samples, level, method="inverted_cdf")
    return {
        "observed": outcome,
        "lower": lower,
        "median": median,
        "upper": upper,
        "var": value_at_risk,
        "covered": lower <= outcome <= upper,
        "breached": outcome > value_at_risk,
        "pit": float(pit(samples, outcome, rng)),
        "crps": float(crps(samples, outcome)),
    }


def _shares(fit: Fit, observed: Mapping[str | None, Array]) -> dict[str | None, float]:
    """Each group's share of the year's book, if its figures are ratios that do not show its size."""
    sizes = {group: size for group, size in fit.model._group_sizes(fit._point).items() if group in observed}
    total = sum(sizes.values())
    return {group: float(size / total) for group, size in sizes.items()}


def _one_year(
    model: Model, cover: Cover | None, level: float, band: float, seed: int, sampler: dict[str, Any], year: int
) -> tuple[int, list[dict[str, Any]], tuple[Remark, ...]]:
    """The year, its rows, and why there are none or what was wrong with the fit."""
    try:
        earlier, observed = model.hold_out(year)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # returned instead
            fit = earlier.sample(**sampler, seed=seed_for(seed, year), cores=1, progress=None)
    except InputError as error:
        return year, [], (Remark("year_skipped", str(error)),)
    rows = []
    rng = np.random.default_rng(seed_for(seed, f"forecast {year}"))
    book = None
    if cover and isinstance(cover.liability, Mapping):  # the book is the cover's: the groups written in that year
        groups = [group for group, _ in fit.twin.forecasts() if group is not None]
        book = {group: cover.liability_of(group) if group in observed else 0.0 for group in groups}
        book = book or dict(cover.liability)
        written = [group for group in groups if book[group]]
        observed[None] = np.array([sum(book[g] * observed[g].sum() for g in written) / sum(book.values())])
    weights = {} if book else _shares(fit, observed)  # a liability for each group puts their payments in money
    for method, source in (("bayesian", fit), ("plug-in", fit.twin)):
        for group, loss in source.forecasts():
            if group not in observed:
                continue
            if book and group is None:
                loss = source.model.forecast_book(source.values, book) or loss
            payment = payment_of(cover, loss, cover.liability_of(group)) if cover else Payment(loss)
            outcome = cover.recovery(observed[group], group) if cover else float(np.sum(observed[group]))
            per_draw = ceil(SIMULATED_YEARS / np.prod(loss.batch_shape))
            samples = payment.sample(rng, (per_draw,)).ravel()
            assert isinstance(payment, Payment)  # only a cover that follows others is simulated
            row = {"year": year, "group": group, "method": method} | _scores(samples, outcome, level, band, rng)
            rows.append(row | {"log_score": log_score(payment, outcome, samples), "weight": weights.get(group, 1.0)})
    return year, rows, fit.diagnostics.warnings


def backtest(
    model: Model,
    *,
    years: Sequence[int] | None = None,
    cover: Cover | str | None = None,
    level: float = 0.95,
    band: float = DEFAULT_BAND,
    draws: int | None = None,
    chains: int = 4,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """Refit on the years before each of `years`, and score the forecast of that year's loss.

    Forecasts are scored on 40,000 simulated years.

    Parameters
    ----------
    model : Model
        The model, with its whole history.
    years : sequence of int, optional
        The years to forecast; by default, the later half of the history, after at least five years.
    cover : Cover or str, optional
        Score this cover's payment in place of the gross loss.
    level, band : float
        The probability of the VaR, and that inside the forecast interval.
    draws, chains, seed : int
        As for `Model.sample`. Each year's seed is derived from `seed`.
    workers : int, optional
        Number of local processes; by default, up to one for each core.
    scheduler : str, optional
        Address of a Dask cluster to use instead.
    progress : callable, optional
        Called with each stage's name, and the share of it that is done.

    Returns
    -------
    Backtest
        Every forecast with its outcome and scores. CRPS is in the unit of the losses.

    Examples
    --------
    ::

        backtest(model, level=0.95).summary()
    """
    model = model_of(model)
    check_levels([level])
    check_band(band)
    if (1 - level) * SIMULATED_YEARS < FEWEST_YEARS_BEYOND:
        raise InputError(f"The level {level} lies beyond the {SIMULATED_YEARS:,} years simulated. Use a lower one.")
    observed = [int(year) for year in model.years()]
    if years is None:
        chosen = observed[max(len(observed) // 2, _FEWEST_YEARS) :]
    else:
        chosen = sorted({int(year) for year in listed(years)})
    if not chosen or not set(chosen) <= set(observed[1:]):
        raise InputError(
            f"A backtest needs observed years with earlier ones to learn from. The history runs from {observed[0]} to "
            f"{observed[-1]}; name the years to forecast within it."
        )
    layer = None if cover is None else in_unit_of_losses(as_covers(cover), model.mle)[0]
    task = partial(_one_year, model, layer, level, band, seed, {"draws": draws, "chains": chains})
    finished = counted(map_tasks(task, chosen, workers, scheduler), len(chosen), "Forecasting past years", progress)
    results = sorted(finished, key=lambda result: result[0])
    skipped = {year: remarks[0].text for year, rows, remarks in results if not rows}
    if len(skipped) == len(chosen):
        raise InputError(f"No year could be forecast. For {chosen[-1]}: {skipped[chosen[-1]]}")
    problems = tuple(remark.prefixed(f"{year}: ") for year, rows, remarks in results if rows for remark in remarks)
    return Backtest(pd.DataFrame([row for _, rows, _ in results for row in rows]), band, level, skipped, problems)
