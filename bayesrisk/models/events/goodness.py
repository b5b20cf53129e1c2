"""Tests of fit for counts and losses, and of their independence."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit, model_of
from bayesrisk.inference.model import Model
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.subjects import frequency_part, severity_part
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.recorded import RecordedLosses

MAX_COUNT_CELLS = 50_000_000


@dataclass(frozen=True)
class TestResult:
    """The result of a statistical test.

    Attributes
    ----------
    name, hypothesis : str
        The test, and its null hypothesis in words.
    statistic, p_value : float
        A small p-value speaks against the hypothesis.
    details : dict
        Further figures, which each test lists.
    """

    __test__ = False

    name: str
    hypothesis: str
    statistic: float
    p_value: float
    details: dict[str, Any] = field(default_factory=dict, repr=False)


def point_values(model: Model) -> Values:
    """The twin's parameters as plain numbers."""
    return {name: value[0, 0] for name, value in model.mle().values.items()}


def bootstrap[M: Model](
    model: M, misfit: Callable[[M, Values], float], replicates: int, seed: int
) -> tuple[float, float, int]:
    """The twin's `misfit`, its p-value among histories simulated from the twin and refitted, and their number."""
    if not 19 <= replicates <= 100_000:
        raise InputError(f"Use 19 to 100,000 replicates; got {replicates}.")
    rng = np.random.default_rng(seed)
    values = point_values(model)
    statistic = misfit(model, values)
    simulated = []
    for _ in range(replicates):
        try:
            replica = model.with_history(values, rng)
            simulated.append(misfit(replica, point_values(replica)))
        except InputError:  # a replica that could not have been fitted is not like the data
            continue
    p_value = (1 + np.sum(np.array(simulated) >= statistic)) / (1 + len(simulated))
    return statistic, float(p_value), len(simulated)


def chi_square(subject: Model | Fit, smallest: float = 5) -> TestResult:
    """Pearson's test of the yearly counts, which are pooled until each cell expects `smallest` years."""
    model = frequency_part(subject)
    counts = model.observed()["counts"]
    law = model.past_law(model.estimate().values)
    top = int(max(counts.max(), 2 * law.mean().max()))
    if top * len(counts) > MAX_COUNT_CELLS:
        raise InputError("The counts are too large for the chi-square test. Use a predictive check instead.")
    up_to = np.broadcast_to(law.cdf(np.arange(top + 1)[:, None]), (top + 1, len(counts))).sum(axis=1)
    ends: list[int] = []
    end = int(np.searchsorted(up_to, smallest))
    while end <= top and len(counts) - up_to[end] >= smallest:  # the last cell must be as full
        ends.append(end)
        end = int(np.searchsorted(up_to, up_to[end] + smallest))
    expected = np.diff(np.r_[0, up_to[ends], len(counts)])
    observed = np.bincount(np.searchsorted(ends, counts), minlength=len(expected))
    freedom = len(expected) - 1 - sum(parameter.prior is not None for parameter in model.parameters().values())
    if freedom < 1:
        raise InputError(f"{len(counts)} years are too few for the chi-square test. Use a predictive check instead.")
    statistic = float(np.sum((observed - expected) ** 2 / expected))
    cells = pd.DataFrame(
        {"from": np.r_[0, np.add(ends, 1)], "to": np.r_[ends, np.inf], "observed": observed, "expected": expected}
    )
    details = {"degrees_of_freedom": freedom, "cells": cells}
    return TestResult("Chi-square", model.describe(), statistic, float(special.chdtrc(freedom, statistic)), details)


def uniform_scores(model: SeverityModel, values: Values) -> tuple[Array, Array]:
    """The losses' fitted probabilities, each given its own truncation, and their Kaplan-Meier CDF."""
    recorded = model.recorded
    scores = 1 - recorded.survival(model.past_law(values))
    points, survival = RecordedLosses(scores, np.zeros(len(scores)), recorded.censored).product_limit(
        ~recorded.censored
    )
    return points, 1 - survival


def _largest_gap(model: SeverityModel, values: Values) -> float:
    fitted, empirical = uniform_scores(model, values)
    return float(max((empirical - fitted).max(), (fitted - np.r_[0, empirical[:-1]]).max()))


def kolmogorov_smirnov(subject: Model | Fit, replicates: int = 499, seed: int = 0) -> TestResult:
    """The largest gap between the empirical and the fitted CDF of the losses, with a `bootstrap` p-value."""
    from scipy import stats

    model = severity_part(subject)
    statistic, p_value, fitted = bootstrap(model, _largest_gap, replicates, seed)
    details = {"replicates": fitted, "known_parameters_p_value": float(stats.kstwo.sf(statistic, len(model.recorded)))}
    return TestResult("Kolmogorov-Smirnov", model.describe(), statistic, p_value, details)


def jarque_bera(values: ArrayLike) -> TestResult:
    """The Jarque-Bera test of normality: n (skewness^2 + excess kurtosis^2 / 4) / 6, against chi-square(2).

    Parameters
    ----------
    values : array_like
        The sample, in any unit. The test is reliable only for hundreds of values.

    Returns
    -------
    TestResult
        The statistic and its p-value.

    Examples
    --------
    >>> jarque_bera([1, 1, 1, 1, 1, 2, 1, 1, 1, 30]).p_value < 0.01
    True
    """
    from scipy import stats

    values = checks.numbers(values, "The value")
    if len(values) < 3 or np.ptp(values) == 0:
        raise InputError("The Jarque-Bera test needs at least three values that differ.")
    statistic, p_value = stats.jarque_bera(values)
    return TestResult("Jarque-Bera", "normal values", float(statistic), float(p_value))


def goodman_kruskal(table: ArrayLike) -> TestResult:
    """Goodman and Kruskal's test of association: gamma = (C - D) / (C + D), for C concordant and D discordant pairs.

    The two-sided p-value uses the standard error under independence.

    Parameters
    ----------
    table : array_like
        A contingency table of counts, with rows and columns in rising order.

    Returns
    -------
    TestResult
        Gamma is the statistic. Its `details` hold `concordant`, `discordant` and `standard_error`.

    Examples
    --------
    >>> goodman_kruskal([[3, 1], [1, 3]]).statistic
    0.8
    """
    cells = np.asarray(table, dtype=float)
    if cells.ndim != 2 or not (cells >= 0).all():
        raise InputError("Give a table of counts, with rows and columns in rising order.")

    def corner(rows: int, columns: int) -> Array:
        """For each cell, the count strictly before it, reading the table in these directions."""
        sums = cells[::rows, ::columns].cumsum(axis=0).cumsum(axis=1)
        return np.pad(sums, ((1, 0), (1, 0)))[:-1, :-1][::rows, ::columns]

    agree = corner(1, 1) + corner(-1, -1)
    disagree = corner(1, -1) + corner(-1, 1)
    concordant, discordant = float(np.sum(cells * agree) / 2), float(np.sum(cells * disagree) / 2)
    spread = np.sum(cells * (agree - disagree) ** 2) - 4 * (concordant - discordant) ** 2 / max(cells.sum(), 1)
    if not concordant + discordant:
        raise InputError(
            "Every pair is tied, so there is no order to test. The table needs two rows and two columns in use."
        )
    gamma = (concordant - discordant) / (concordant + discordant)
    error = float(np.sqrt(max(spread, 0)) / (concordant + discordant))
    p_value = float(2 * special.ndtr(-abs(gamma) / error)) if error else np.nan
    details = {"concordant": concordant, "discordant": discordant, "standard_error": error}
    return TestResult("Goodman-Kruskal gamma", "no association", gamma, p_value, details)


def independence(subject: Model | Fit) -> TestResult:
    """Test whether busy years have larger losses, by Goodman-Kruskal gamma between a year's count and first loss.

    One loss a year keeps the pairs independent. Where only years are known, the rows may be sorted by size,
    so one of the year's losses is taken at random instead. Loss-free years have no loss to compare.

    Parameters
    ----------
    subject : Model or Fit
        An `EventModel` with dated losses, or its fit.

    Returns
    -------
    TestResult
        As from `goodman_kruskal`, with the losses grouped into deciles.
    """
    model = model_of(subject)
    if not isinstance(model, EventModel) or not model.dated:
        raise InputError("The test of independence needs an event model with dated losses.")
    events = model.history.rows[["year", "time", "developed"]].rename(columns={"developed": "loss"})
    events = events[severity_part(model).counted(events.loss.to_numpy())].reset_index(drop=True)
    events = events.sort_values(["time", "loss"]).sample(frac=1, random_state=0).sort_values("time", kind="stable")
    years = events.groupby("year").loss.agg(["size", "first"])
    deciles = np.ceil(10 * years["first"].rank(pct=True))
    result = goodman_kruskal(pd.crosstab(years["size"], deciles))
    return TestResult(result.name, "counts and sizes are independent", result.statistic, result.p_value, result.details)
