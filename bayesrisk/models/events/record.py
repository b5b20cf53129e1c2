"""The settings of an event model. They are all that is saved, and everything else is worked out from them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, fields
from datetime import date
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.experience.covariates import GivenCovariates
from bayesrisk.experience.money import Index
from bayesrisk.inference.specification import Filled, OptionalNumbers
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array, Converted, Numbers, default, frozen_class
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.forecast import Subject

type CountFamily = Literal["poisson", "negative_binomial", "binomial"]
type Amounts = float | Mapping[float, float]  # one amount, or each amount's share
type Period = tuple[int, int] | dict[str, tuple[int, int]] | None

PER_ROW = ("truncation", "censored", "limit", "open", "claim", "event", "valuation", "report_time", "group")


@frozen_class
class EventRecord:
    """Dated losses: next year's total is X_1 + ... + X_N, in the unit of the losses.

    Parameters
    ----------
    losses : array_like
        Each loss, in money.
    times : array_like
        Each loss's date or year. With `counts`, the years of the counts.
    period : pair of int, optional
        The first and last observed year, so that loss-free years count. Other rows are left out, with a note.
    years_observed : float, optional
        For losses without dates, how many years they come from.
    unobserved : sequence of int
        Years of the period that do not count.
    year_start : int
        The month in which treaty years start.
    counts : array_like, optional
        Yearly counts of the losses modelled, in place of their dates.
    frequency : str, optional
        "poisson", "negative_binomial" or "binomial". Naming one gives that steady model, unless `drift` is set.
    exposure : array_like or mapping, optional
        A number for each observed year, in any unit: a list in order, or a mapping from the year.
    exposure_in_money : bool, optional
        True if the exposure is in the money of its day, such as premium, and so is restated by the index too. False
        if it is a count, or is restated already. It must be given where the losses are restated and either may hold.
    trend, trials
        As for `FrequencyModel`. Naming a trend gives that model, unless `drift` is set.
    next_year : int, optional
        The year to price. By default it is the year after the last row, or after `period` if that is later.
    next_exposure : float, optional
        That year's exposure. By default it is the year's own in `exposure`, or else the latest before it.
    drift : bool, optional
        Let the past differ from the future. The rate may trend, wander and vary from year to year, and sizes may
        trend, each only as far as the data insist. It includes `trend` and the negative binomial. A GPD tail leans
        towards the Pareto, and the twin follows the posterior. It is the default for a history of 2 to 250 years,
        unless `frequency` or `trend` is named.
    size_drift : bool
        With `drift`, let the sizes trend too. False lets only the count drift.
    small_losses : bool
        Count the listed losses below the threshold too, with the list's own sizes. False counts only those above it.
    severity : str or Law
        A family of `SeverityModel`. With `counts`, it may be a law with known parameters.
    threshold : float, sequence of float or "average", optional
        Where the tail starts, in money. A list, or "average" for six chosen from the losses, gives a weighted average
        over thresholds; see `average`.
    truncation : array_like or mapping
        The reporting threshold or deductible, in the same money as the losses: one number, one for each loss, or a
        mapping from the year. Each year's count allows for the losses that it hid.
    complete_only : bool
        Count only the losses above the highest truncation point instead.
    count_capped : bool
        Allow in the counts for losses that were capped below the threshold, and whose full size may exceed it.
    body, censored, origin, reach
        As for `SeverityModel`.
    index : array_like or mapping, optional
        A price index, for each loss or by year. Losses and truncation points are restated to `next_index`, by default
        the index of the year priced. An index that ends before that year is carried on at its recent rate.
    next_index : float, optional
        The level of the index in the year priced.
    inflation : float
        Claims inflation on top of any index, such as 0.03 a year, from each loss to the middle of the year priced.
    as_of : date, str or int, optional
        The last day observed. Its year counts for its share of the days, and later rows are left out.
    reported : mapping, optional
        The share of each year's claims that is known so far; 1 for a year that is not listed.
    report_time : array_like, optional
        Each claim's report date, from which those shares are estimated instead. It needs `as_of`.
    open, development, development_spread
        Which claims are open; their factor to ultimate by age in years or months, as a mapping or a pattern that
        chainladder has fitted; and the standard deviation of that factor's logarithm. The three go together.
    growing_claims : bool, optional
        Allow for open claims that are still under the reporting threshold and will grow past it. By default that is
        done unless `reported` is given, whose shares are then taken to include them.
    claim, valuation, event : array_like, optional
        Each row's claim and valuation date, of which the latest is kept; and its event, whose rows are added up.
    limit : array_like, optional
        Each loss's policy limit, in the same money. A loss that equals it is censored.
    next_limit, next_deductible : float or mapping, optional
        Next year's policy terms in money: one amount, or each amount's share of the policies. By default they are
        the latest that `limit` states, and that `truncation` states if it holds deductibles. Each group has its own.
    group : array_like, optional
        Each loss's cedant or line. Rates and tails are then partially pooled across the groups, and `threshold`,
        `period`, `exposure`, `next_exposure`, `next_limit` and `next_deductible` may be mappings from the group.
    view, view_years : optional
        An outside view of next year's losses, such as `read_view` gives, and how many years of experience it is worth.
        It is the prior of the rate and of the tail, and moves the twin too.
    view_dispersion : bool
        Let the view move the spread of next year's count too, so that a view's clustering is kept.
    covariates : mapping or DataFrame, optional
        Numbers or classes that may explain the losses, each by row or by year. One that differs within a year is a
        rating factor, and acts on the size alone.
    covariates_on : sequence of str, optional
        What they multiply: the "rate", the "size" above the threshold, or by default both.
    next_covariates : mapping, optional
        Their values in the year priced. By default that year is like any past one, each as likely.
    maximum_loss : float, optional
        No single loss next year is larger than this, in money. It makes every figure finite.
    accept : sequence of str
        The codes of doubts about the record that you have looked into, such as "pile_up". Each is then a note, and
        no longer stops the model. `period` declares the years whole.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> from bayesrisk import EventModel
    >>> model = EventModel([12, 30, 15], [2015, 2015, 2019], period=(2013, 2022), threshold=10, drift=False)
    >>> model.mle()["rate"]
    0.3
    """

    losses: Filled = default(None)
    times: Filled = default(None)
    _: KW_ONLY
    period: Converted[Sequence[int] | Mapping[str, Sequence[int]] | None, Period] = default(None)
    unobserved: Sequence[int] = ()
    year_start: int = 1
    counts: OptionalNumbers = default(None)
    frequency: Converted[CountFamily | None, CountFamily] = default(None)
    exposure: Converted[ArrayLike | Mapping[Any, Any] | None, Array | dict[Any, Any] | None] = default(None)
    trend: Converted[bool | None, bool] = default(None)
    trials: int | None = None
    next_year: int | None = None
    next_exposure: float | Mapping[str, float] | None = None
    severity: str | Law = "gpd"
    threshold: float | Sequence[float] | Literal["average"] | Mapping[str, float] | None = None
    body: str = "lognormal"
    truncation: Converted[ArrayLike | Mapping[int, float], Array | dict[int, float]] = default(0.0)
    censored: Numbers = default(False)
    origin: float = 1.0
    reach: float | None = None
    drift: Converted[bool | None, bool] = default(None)
    maximum_loss: float | None = None
    years_observed: float | None = None
    complete_only: bool = False
    index: Converted[ArrayLike | Mapping[int, float] | None, Index] = default(None)
    next_index: float | None = None
    inflation: float = 0.0
    as_of: Converted[date | str | int | None, str | None] = default(None)
    reported: Mapping[int, float] | None = None
    report_time: OptionalNumbers = default(None)
    open: OptionalNumbers = default(None)
    development: Mapping[float, float] | None = None
    development_spread: float | None = None
    claim: OptionalNumbers = default(None)
    valuation: OptionalNumbers = default(None)
    event: OptionalNumbers = default(None)
    limit: OptionalNumbers = default(None)
    next_limit: Amounts | Mapping[str, Amounts] | None = None
    next_deductible: Amounts | Mapping[str, Amounts] | None = None
    group: OptionalNumbers = default(None)
    view: Converted[Subject | None, Compound | None] = default(None)
    view_years: float | None = None
    small_losses: bool = True
    exposure_in_money: bool | None = None
    growing_claims: bool | None = None
    accept: Sequence[str] = ()
    size_drift: bool = True
    count_capped: bool = True
    view_dispersion: bool = True
    covariates: GivenCovariates = default(None)
    covariates_on: Sequence[str] | None = None
    next_covariates: Mapping[str, Any] | None = None

    @property
    def dated(self) -> bool:
        """Whether each loss has a date or a year."""
        return self.counts is None and self.times is not None

    @property
    def averages(self) -> bool:
        """Whether the fit is an average over thresholds."""
        return isinstance(self.threshold, str) or (not self._by_group(self.threshold) and np.ndim(self.threshold) > 0)  # type: ignore[arg-type]

    @property
    def sizes_drift(self) -> bool:
        """Whether the sizes have a trend."""
        return self.drift and self.size_drift and self.dated

    def _by_group(self, setting: object) -> bool:
        return isinstance(setting, Mapping) or (self.group is not None and isinstance(setting, pd.Series))

    def _settings(self) -> dict[str, Any]:
        """Each field's value, by name."""
        return {field.name: getattr(self, field.name) for field in fields(EventRecord)}
