"""Pfeifer's tests of a Fréchet trend. Any other model is passed on to the tests of counts and of single losses.

Each loss goes through the fitted law of its own year, which detrends it. If the model holds, the results are uniform.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit, model_of
from bayesrisk.inference.model import Model
from bayesrisk.laws.batch import Array
from bayesrisk.models.annual.frechet import FrechetTrendModel
from bayesrisk.models.events import goodness
from bayesrisk.models.events.goodness import TestResult, bootstrap, point_values


def _uniform_scores(model: FrechetTrendModel, values: Values) -> Array:
    """F_t(x_t) for the years with a loss, in rising order."""
    has_loss = model.losses > 0
    return np.sort(model.positive_law(values, model.times[has_loss]).cdf(model.restated[has_loss]))


def _largest_gap(model: FrechetTrendModel, values: Values) -> float:
    scores = _uniform_scores(model, values)
    steps = np.linspace(0, 1, len(scores) + 1)
    return float(max((steps[1:] - scores).max(), (scores - steps[:-1]).max()))


def _cell_counts(model: FrechetTrendModel, values: Values, cells: int) -> Array:
    return np.histogram(_uniform_scores(model, values), bins=cells, range=(0, 1))[0]


def _pearson(model: FrechetTrendModel, values: Values, cells: int) -> float:
    """Pearson's sum for k equal cells, as k sum(count^2) / n - n. In whole numbers, equal sums tie exactly."""
    counts = _cell_counts(model, values, cells)
    return float(cells * np.sum(counts**2) / counts.sum() - counts.sum())


def kolmogorov_smirnov(subject: Model | Fit, replicates: int = 499, seed: int = 0) -> TestResult:
    """The largest gap between the empirical and the fitted CDF of the losses.

    The p-value comes from a parametric bootstrap that refits each time. The losses of a Fréchet trend are detrended
    first, as in Pfeifer's paper, and its years without a loss are left out.

    Parameters
    ----------
    subject : Model or Fit
        A model with a severity or a `FrechetTrendModel`, or its fit. The twin is tested.
    replicates, seed : int
        The number of bootstrap samples, and their seed.

    Returns
    -------
    TestResult
        Its `details` hold the number of `replicates` that could be fitted, and the textbook `known_parameters_p_value`,
        which ignores the fitting and is too large.

    Examples
    --------
    >>> from bayesrisk import load_dataset
    >>> us = load_dataset("us_hurricanes")
    >>> round(kolmogorov_smirnov(FrechetTrendModel(us.loss, us.year), replicates=19).statistic, 3)
    0.068
    """
    from scipy import stats

    model = model_of(subject)
    if not isinstance(model, FrechetTrendModel):
        return goodness.kolmogorov_smirnov(subject, replicates, seed)
    statistic, p_value, fitted = bootstrap(model, _largest_gap, replicates, seed)
    textbook = float(stats.kstwo.sf(statistic, np.count_nonzero(model.losses)))
    details = {"replicates": fitted, "known_parameters_p_value": textbook}
    return TestResult("Kolmogorov-Smirnov", model.describe(), statistic, p_value, details)


def chi_square(subject: Model | Fit, smallest: float = 5, replicates: int = 499, seed: int = 0) -> TestResult:
    """Pearson's test: the sum of (observed - expected)^2 / expected over cells.

    For a model of events it tests the yearly counts. For a Fréchet trend it tests the detrended losses, as in Pfeifer's
    paper, in cells of equal fitted probability. A short history has too few cells to give up one for each fitted
    parameter, so that p-value comes from a parametric bootstrap that refits each time.

    Parameters
    ----------
    subject : Model or Fit
        An `EventModel`, a `FrequencyModel` or a `FrechetTrendModel`, or its fit. The twin is tested.
    smallest : float
        Each cell expects at least this many years.
    replicates, seed : int
        For a Fréchet trend, the number of bootstrap samples and their seed.

    Returns
    -------
    TestResult
        Its `details` hold the `degrees_of_freedom` and the `cells` (`from`, `to`, `observed`, `expected`). A Fréchet
        trend adds the number of `replicates`, and the textbook `known_parameters_p_value` on those degrees of freedom,
        which ignores the fitting and is too large.

    Examples
    --------
    >>> from bayesrisk import FrequencyModel, load_dataset
    >>> round(chi_square(FrequencyModel(load_dataset("taiwan_rice_typhoons").typhoons)).statistic, 3)
    1.472
    """
    model = model_of(subject)
    if not isinstance(model, FrechetTrendModel):
        return goodness.chi_square(subject, smallest)
    if not smallest >= 1:
        raise InputError(f"smallest is the number of years that each cell expects, 1 or more; got {smallest}.")
    years = np.count_nonzero(model.losses)
    cells = int(years // smallest)
    if cells < 2:
        raise InputError(f"{years} years with a loss are too few for the chi-square test. Use kolmogorov_smirnov.")
    statistic, p_value, fitted = bootstrap(model, partial(_pearson, cells=cells), replicates, seed)
    edges = np.linspace(0, 1, cells + 1)
    observed = _cell_counts(model, point_values(model), cells)
    details = {
        "degrees_of_freedom": cells - 1,
        "cells": pd.DataFrame({"from": edges[:-1], "to": edges[1:], "observed": observed, "expected": years / cells}),
        "replicates": fitted,
        "known_parameters_p_value": float(special.chdtrc(cells - 1, statistic)),
    }
    return TestResult("Chi-square", model.describe(), statistic, p_value, details)
