"""The Monte Carlo error of a predictive figure: how far it would move with another seed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.pricing.measures import Figures, Measure, evaluate

BATCHES = 16  # of consecutive draws, so that the sampler's autocorrelation stays within each


def batches(count: int) -> list[slice]:
    """Equal stretches of the draws; none if there are too few to tell an error from."""
    ends = np.linspace(0, count, BATCHES + 1).astype(int)
    return list(map(slice, ends[:-1], ends[1:])) if count >= 4 * BATCHES else []


@ignore_float_errors
def standard_error(estimates: Iterable[Any]) -> Array | float:
    """The error of a figure of all the draws, by batch means: the SD of the batches' figures over sqrt(batches)."""
    by_batch = np.array(list(estimates))
    return by_batch.std(axis=0, ddof=1) / np.sqrt(len(by_batch)) if len(by_batch) else np.nan


@dataclass(frozen=True)
class _BatchMoments:
    """Stands for the mixture of each batch, before a figure that needs only a mean and a variance."""

    means: Array
    variances: Array
    survival_integral = None  # only reinstatements read it, and a plain law has none

    def mean(self) -> Array:
        return _batch_means(self.means)

    def variance(self) -> Array:
        centred = self.means - self.means.mean()
        return _batch_means(self.variances + centred**2) - _batch_means(centred) ** 2


def _batch_means(per_draw: Array) -> Array:
    return np.array([per_draw[part].mean() for part in batches(len(per_draw))])


def _influence(measure: Measure, draws: Law, quantile: float) -> Array:
    """What each draw adds to a VaR or an ES, to first order about the predictive `quantile`."""
    if measure.name != "var":
        return draws.stop_loss(quantile) / (1 - np.asarray(measure.level))
    step = 0.01 * abs(quantile)
    if not step:
        return np.zeros(())
    density = np.mean(draws.sf(quantile - step) - draws.sf(quantile + step)) / (2 * step)
    return draws.sf(quantile) / density


@ignore_float_errors
def errors_of_law(measures: Sequence[Measure], draws: Law, mixture: Callable[[slice], Law], figures: Figures) -> Array:
    """The errors of the `figures` of a plain law. `draws` is its flat batch, and `mixture` mixes some of them.

    A quantile of a mixture is slow to find, so VaR and ES are linearised about the predictive VaR v instead. A
    draw then adds S(v) / f(v) to the VaR, where f is the mixture's density, and E[(X - v)+] / (1 - level) to the ES.
    """
    errors = np.full(len(measures), np.nan)
    count = figures.draws.shape[1]
    by_name = {measure.name: figures.draws[row] for row, measure in enumerate(measures)}
    quantiles = {
        measure.level: figures.predictive[row] for row, measure in enumerate(measures) if measure.name == "var"
    }
    rest = []
    for row, measure in enumerate(measures):
        quantile = quantiles.get(measure.level, np.nan)
        if measure.from_moments and (measure.name == "mean" or not measure.in_money):  # averages over the draws
            errors[row] = standard_error(_batch_means(figures.draws[row]))
        elif measure.from_moments and {"mean", "sd"} <= by_name.keys():
            errors[row] = standard_error(measure.of(_BatchMoments(by_name["mean"], by_name["sd"] ** 2)))
        elif np.isfinite(quantile):
            influence = _influence(measure, draws, quantile)
            errors[row] = standard_error(_batch_means(np.broadcast_to(influence, count)))
        else:
            rest.append(row)
    if rest:
        others = [measures[row] for row in rest]
        errors[rest] = standard_error(evaluate(others, mixture(part), 1)[:, 0] for part in batches(count))
    return errors


def last_places(table: pd.DataFrame, draws: int) -> pd.DataFrame:
    """For each figure from draws, the power of ten of the last digit worth printing: that of its error's first.

    The error of a band's end or median is taken from the band's own width, as for a normal posterior with a quarter
    as many independent draws.
    """
    with np.errstate(all="ignore"):
        below, above = table["median"] - table.lower, table.upper - table["median"]
        errors = pd.DataFrame({"lower": 1.28 * below, "median": 0.76 * below, "upper": 1.28 * above})
        errors = errors / np.sqrt(draws / 4)
        errors = errors.where(np.isfinite(errors), table[list(errors)].abs() / 10)  # beside an infinite figure
        errors["predictive"] = table.get("mc_error", np.nan)
        # An error of 0.0096 prints as 0.01.
        return np.floor(np.log10(errors.astype(float) / 0.95)).replace([np.inf, -np.inf], np.nan)


def rounded(value: float, place: float) -> float:
    """The value to that power of ten, but to at least two significant digits. A missing place leaves it as it is."""
    if np.isnan(place) or not np.isfinite(value) or not value:
        return value
    return round(value, -int(min(place, np.floor(np.log10(abs(value))) - 1)))


def supported(table: pd.DataFrame, draws: int) -> pd.DataFrame:
    """A table of figures, without the digits that another seed would change."""
    places = last_places(table, draws)
    figures = {name: list(map(rounded, table[name], places[name])) for name in places}
    return table.assign(**figures, mc_error=[float(f"{error:.1g}") for error in table.mc_error])
