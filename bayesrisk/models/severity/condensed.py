"""A few thousand weighted losses whose log-likelihood is that of a great many, so that sampling need not read all."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.recorded import RecordedLosses

MOST_UNCONDENSED = 5000
_BINS = 25  # in each unit of the log of a loss, and of the log-odds of its rank
_BINS_BY_YEAR = 6  # where each year has its own, since the rule's error falls with the fourth power of their width


@ignore_float_errors
def condensed(recorded: RecordedLosses, join: float = 0.0) -> tuple[RecordedLosses, Array]:
    """Two losses for each narrow bin, and the weights with which they have its count and its first three moments.

    That is Gauss's rule, which sums any cubic exactly. Bins narrow to single losses at both ends, where a law may be
    steep. None spans the `join` of a splice, or two years if sizes have a trend.
    """
    recorded = recorded.where(np.argsort(recorded.losses, kind="stable"))
    losses = recorded.losses
    years = np.zeros(len(losses)) if recorded.elapsed is None else recorded.elapsed
    fineness = _BINS if recorded.elapsed is None else _BINS_BY_YEAR
    by_year = pd.Series(losses).groupby(years)
    odds = (by_year.cumcount() + 0.5) / (by_year.cumcount(ascending=False) + 0.5)
    sizes = [np.floor(fineness * np.log(measure)) for measure in (np.abs(losses / losses[-1]), odds.to_numpy())]
    alike = [*sizes, losses > join, recorded.truncation, recorded.censored, years]
    bins = pd.Series(losses).groupby(alike, sort=False)
    place = bins.ngroup().to_numpy()
    mean = bins.mean().to_numpy()
    count = np.bincount(place)
    gaps = losses - mean[place]
    sd = np.sqrt(np.bincount(place, gaps**2) / count)
    skew = np.bincount(place, np.nan_to_num(gaps / sd[place]) ** 3) / count
    nodes = skew / 2 + np.c_[[-1, 1]] * np.sqrt(1 + skew**2 / 4)  # in standard deviations
    weights = count * np.abs(nodes[::-1]) / np.ptp(nodes, axis=0)
    amounts = np.clip(mean + sd * nodes, bins.min().to_numpy(), bins.max().to_numpy())  # against rounding
    like = recorded.where(np.tile(np.unique(place, return_index=True)[1], 2))
    return replace(like, losses=amounts.ravel()), weights.ravel()
