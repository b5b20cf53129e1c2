"""A few thousand weighted losses whose log-likelihood is that of a great many, so that sampling need not read all."""

import numpy as np
import pandas as pd

from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.recorded import RecordedLosses

MOST_UNCONDENSED = 5000
_BINS = 25  # in each unit of the log of a loss, and of the log-odds of its rank


@ignore_float_errors
def condensed(recorded: RecordedLosses, join: float = 0.0) -> tuple[RecordedLosses, Array]:
    """Two losses for each narrow bin, and the weights with which they have its count and its first three moments.

    That is Gauss's rule, which sums any cubic exactly. Bins narrow to single losses at both ends, where a law may be
    steep, and none spans the `join` of a splice.
    """
    recorded = recorded.where(np.argsort(recorded.losses, kind="stable"))
    losses, rank = recorded.losses, np.arange(len(recorded)) + 0.5
    sizes = [np.floor(_BINS * np.log(one)) for one in (np.abs(losses / losses[-1]), rank / rank[::-1])]
    bins = pd.Series(losses).groupby([*sizes, losses > join, recorded.truncation, recorded.censored], sort=False)
    place, mean = bins.ngroup().to_numpy(), bins.mean().to_numpy()
    count, gaps = np.bincount(place), losses - mean[place]
    sd = np.sqrt(np.bincount(place, gaps**2) / count)
    skew = np.bincount(place, np.nan_to_num(gaps / sd[place]) ** 3) / count
    nodes = skew / 2 + np.c_[[-1, 1]] * np.sqrt(1 + skew**2 / 4)  # in standard deviations
    weights = count * np.abs(nodes[::-1]) / np.ptp(nodes, axis=0)
    amounts = np.clip(mean + sd * nodes, bins.min().to_numpy(), bins.max().to_numpy())  # against rounding
    like = recorded.where(np.tile(np.unique(place, return_index=True)[1], 2))
    return RecordedLosses(amounts.ravel(), like.truncation, like.censored), weights.ravel()
