"""A figure that is not a price, answered as prices are: at the twin, as a band, and predictively."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.inference.model import Values
from bayesrisk.laws.bands import band_of
from bayesrisk.laws.batch import Array


def flat_values(fit: Fit) -> dict[str, Array]:
    """The scalar parameters with chain and draw merged into one axis."""
    return {name: value.ravel() for name, value in fit.values.items()}


def answers(
    fit: Fit,
    figure: Callable[[Values], Array],
    band: float,
    predictive: Callable[[Values], Array] | None = None,
) -> pd.DataFrame:
    """A row for each column of `figure(values)`, whose rows are draws. Predictive is their mean by default."""
    draws = figure(flat_values(fit))
    table = pd.DataFrame(np.nan, range(draws.shape[1]), ["reference", "lower", "median", "upper", "predictive"])
    if len(draws) == 1:
        return table.assign(reference=draws[0].astype(float))
    if isinstance(fit, PosteriorFit):
        table["reference"] = figure(flat_values(fit.twin))[0].astype(float)
    table[["lower", "median", "upper"]] = band_of(draws, band).T
    return table.assign(predictive=predictive(flat_values(fit)) if predictive else draws.mean(axis=0))


def labelled(table: pd.DataFrame, **labels: object) -> pd.DataFrame:
    """The table with these columns in front."""
    return table.assign(**labels)[[*labels, *table.columns]]
