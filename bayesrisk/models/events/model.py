"""A year's loss as a random number of independent events: frequency and severity together."""

import importlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY
from datetime import date
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError
from bayesrisk.experience import checks, yearly
from bayesrisk.experience.doubts import checked_accept
from bayesrisk.experience.frames import column_of
from bayesrisk.experience.money import Index
from bayesrisk.experience.period import stray_year_warnings
from bayesrisk.experience.submission import Submission
from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Graph, Named, Values
from bayesrisk.inference.fit import MleFit
from bayesrisk.inference.mcmc.sampler import Draws, Run
from bayesrisk.inference.model import Model
from bayesrisk.inference.specification import Filled, OptionalNumbers, TailIndices
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array, Converted, Numbers, default, frozen_class
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.forecast import ListStart, PastLosses, Subject
from bayesrisk.models.events import (
    assumptions,
    averaging,
    blend,
    counting,
    exposures,
    histories,
    inputs,
    listings,
    notes,
    record,
)
from bayesrisk.models.events.drift import DriftingFrequency
from bayesrisk.models.events.frequency import CountFamily, FrequencyModel, ThinnedFrequency
from bayesrisk.models.events.policies import Policies, policies_of, settled_deductible
from bayesrisk.models.events.small import SmallLosses
from bayesrisk.models.events.thinning import Thinning
from bayesrisk.models.severity.average import AveragedModel
from bayesrisk.models.severity.catalogue import known_severity
from bayesrisk.models.severity.dated import DatedSeverity
from bayesrisk.models.severity.maximum import check_maximum
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.viewed import Viewed
from bayesrisk.remarks import Check, Remark, failures_among


class _PooledIfGrouped:
    """As `Path` gives a `PosixPath`, `EventModel` gives its subclass for groups."""

    def __new__(cls, *_: Any, group: object = None, **__: Any) -> Self:
        if group is not None and cls is EventModel:
            cls = importlib.import_module("bayesrisk.models.pooled.model").PooledModel
        return super().__new__(cls)


@frozen_class
class EventModel(_PooledIfGrouped, Composite, Model):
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
        trend, each only as far as the data insist. It includes `trend` and the negative binomial. It is the default
        for a history of 2 to 250 years, unless `frequency` or `trend` is named or there is a `view`.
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
        the latest that `limit` states, and that `truncation` states if it holds deductibles.
    group : array_like, optional
        Each loss's cedant or line. Rates and tails are then partially pooled across the groups, and `threshold`,
        `period`, `exposure` and `next_exposure` may be mappings from the group.
    view, view_years : optional
        An outside view of next year's losses, such as `read_view` gives, and how many years of experience it is worth.
        It is the prior of the rate and of the tail, and moves the twin too.
    maximum_loss : float, optional
        No single loss next year is larger than this, in money. It makes every figure finite.
    accept : sequence of str
        The codes of doubts about the record that you have looked into, such as "pile_up". Each is then a note, and
        no longer stops the model. `period` declares the years whole.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> model = EventModel([12, 30, 15], [2015, 2015, 2019], period=(2013, 2022), threshold=10, drift=False)
    >>> model.mle()["rate"]
    0.3
    """

    losses: Filled = default(None)
    times: Filled = default(None)
    _: KW_ONLY
    period: Sequence[int] | None = None
    unobserved: Sequence[int] = ()
    year_start: int = 1
    counts: OptionalNumbers = default(None)
    frequency: Converted[CountFamily | None, CountFamily] = default(None)
    exposure: Converted[ArrayLike | Mapping[int, float] | None, Array | dict[int, float] | None] = default(None)
    trend: Converted[bool | None, bool] = default(None)
    trials: int | None = None
    next_year: int | None = None
    next_exposure: float | None = None
    severity: str | Law = "gpd"
    threshold: float | Sequence[float] | Literal["average"] | None = None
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
    next_limit: float | Mapping[float, float] | None = None
    next_deductible: float | Mapping[float, float] | None = None
    group: OptionalNumbers = default(None)
    view: Converted[Subject | None, Compound | None] = default(None)
    view_years: float | None = None
    small_losses: bool = True
    exposure_in_money: bool | None = None
    growing_claims: bool | None = None
    accept: Sequence[str] = ()

    _usual_columns, _other_columns = ("loss", "time"), ("counts", "exposure", "index", "group", *inputs.PER_ROW)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        if (parameters := keys.pop("parameters", None)) is not None:
            options = keys.pop("threshold", None), keys.pop("body", "lognormal"), keys.pop("origin", 1.0)
            keys |= {"severity": known_severity(keys.get("severity", "gpd"), parameters, *options), "loss": None}
            keys.setdefault("counts", column_of(frame, "counts", required=False))
        elif keys.get("years_observed") is not None:
            keys.setdefault("time", None)
        elif keys.get("counts") is None:
            column_of(frame, "loss", keys.get("loss", keys.get("losses")))
            times = column_of(frame, "time", keys.get("time", keys.get("times")))
            # Each loss carries its year's exposure.
            if isinstance(keys.get("exposure"), str) and keys.get("group") is None:
                years = checks.years_of(times, keys.get("year_start", 1))
                column = column_of(frame, "exposure", keys["exposure"])
                keys["exposure"] = pd.Series(yearly.from_rows(column, years, "exposure"), name=column.name)
        return super().from_frame(frame, **keys)

    def __post_init__(self) -> None:
        inputs.refuse_conflicts(self)
        self._set(accept=checked_accept(self.accept))
        self._set(**inputs.aligned_and_checked(self))
        exposures.refuse_money_by_heading(self)
        self._set(**inputs.form_of_counts(self, self._exposure.past))
        if self.view is not None or self.view_years is not None:
            self._set(view=blend.checked_view(self))
        if self.averages:
            self._set(threshold=averaging.checked_thresholds(self))
        _ = self.components(), self.policies  # check while errors can still name the caller's own rows
        if self.counts is not None and self.severity_model:
            inputs.check_counts(self, self.severity_model)
        exposures.refuse_growth_twice(self)
        self._set(next_deductible=settled_deductible(self))
        self._set(**inputs.plain(self, exposures.plain_exposure(self)))
        check_maximum(self.maximum_loss, self.severity_model.floor if self.severity_model else 0.0)
        super().__post_init__()
        ended = record.ending_with_its_dates(self)
        if ended is not None:  # take over its fields, and what was worked out from them
            vars(self).clear()
            vars(self).update(vars(ended))
        record.refuse(self, years_are_whole=self.period is not None)

    @property
    def dated(self) -> bool:
        """Whether each loss has a date or a year."""
        return self.counts is None and self.times is not None

    @property
    def averages(self) -> bool:
        """Whether the fit is an average over thresholds."""
        return isinstance(self.threshold, str) or np.ndim(self.threshold) > 0  # type: ignore[arg-type]

    @cached_property
    def _thresholds(self) -> list[Any]:
        return averaging.thresholds_of(self)

    @cached_property
    def _averaged(self) -> AveragedModel:
        return averaging.averaged(self, self._thresholds)

    def mle(self) -> MleFit[Any]:
        return self._averaged.mle() if self.averages else super().mle()

    def _drawn(self, run: Run) -> tuple[MleFit[Any], Draws]:
        return self._averaged._drawn(run) if self.averages else super()._drawn(run)

    def graph(self, graph: Graph) -> None:
        if self.averages:
            self._averaged.graph(graph)  # which says why there is none
        counts, *others = self.components()
        # Shares that are estimated need the other parts' parameters.
        for one in (*others, counts) if self.thinning.thresholds or self.thinning.delay else (counts, *others):
            one.part.graph(graph.within(one))

    @cached_property
    def submission(self) -> Submission:
        """The losses as they are fitted: one for each claim or event, restated and developed."""
        if self.counts is not None:
            raise InputError("This model was given yearly counts, so its losses have no dates.")
        return Submission(self)

    @property
    def loss_years(self) -> Array:
        """The treaty year of each loss."""
        return self.submission["year"]

    def years(self) -> Array:
        return self.frequency_model.times if self.counts is not None else self.submission.years

    @property
    def priced_year(self) -> int | None:
        """The year that `forecast` describes; None if the losses have no years."""
        return self.next_year if self.times is None else self.frequency_model.priced_year

    @cached_property
    def _exposure(self) -> exposures.Exposure:
        return exposures.exposure_of(self)

    def severity_with(self, **settings: Any) -> SeverityModel:
        """A severity of this model's losses."""
        if self.counts is not None:
            return DatedSeverity(self.losses, truncation=self.truncation, censored=self.censored, **settings)  # type: ignore[arg-type]
        own, lowest = self.submission, None if self.complete_only else self.submission.lowest_truncation
        return DatedSeverity(
            own.rows.developed, truncation=own["truncation"], censored=own["censored"], lowest=lowest, **settings
        )

    @property
    def _severity_settings(self) -> dict[str, Any]:
        settings = {name: getattr(self, name) for name in ("body", "origin", "reach", "view", "view_years")}
        return settings | {"family": self.severity, "threshold": self._thresholds[0], "from_list": self.small_losses}

    @cached_property
    def steady_severity(self) -> SeverityModel:
        """The severity part without drift."""
        return self.severity_with(**self._severity_settings)

    @property
    def sizes_drift(self) -> bool:
        """Whether the sizes have a trend."""
        return self.drift and self.dated

    @cached_property
    def severity_model(self) -> SeverityModel | None:
        """The severity part with its default priors, at an average's lowest threshold; None if the law is known."""
        if isinstance(self.severity, Law):
            return None
        if not self.sizes_drift:
            return self.steady_severity
        middle = self.years().mean()
        timing = {"elapsed": self.loss_years - middle, "ahead": self.submission.priced_year - middle}
        return self.severity_with(**self._severity_settings, **timing)

    @cached_property
    def scored(self) -> Array:
        """The place in `submission` of each loss that the severity scores, in its order."""
        own = self.submission
        large = np.flatnonzero(own["developed"] >= self.steady_severity.recorded.losses[0])
        return large[np.lexsort([own[name][large] for name in ("year", "truncation", "censored", "developed")])]

    @cached_property
    def thinning(self) -> Thinning:
        """The share of each year's losses that could be seen."""
        return counting.thinning_of(self)

    @cached_property
    def frequency_model(self) -> FrequencyModel:
        """The frequency part with its default priors."""
        settings: dict[str, Any] = {"family": self.frequency, "trend": self.trend, "trials": self.trials}
        settings |= {"thinning": self.thinning, "exposure": self._exposure.past, "next_exposure": self._exposure.next}
        settings["next_year"] = self.submission.priced_year if self.dated else self.next_year
        settings["view"] = blend.count_prior(self)
        if self.years_observed:
            settings |= {"exposure": [self.years_observed], "next_exposure": 1.0}
        kind = DriftingFrequency if self.drift else ThinnedFrequency
        if self.counts is not None:
            return kind(self.counts, times=self.times, **settings)
        return kind(counting.yearly_counts(self, self._exposure.past), times=self.years(), **settings)

    def components(self) -> Sequence[Named]:
        severity = self.severity_model  # its errors come first
        return [
            Named(part) for part in (self.frequency_model, severity, self.thinning.delay, self.thinning.mix) if part
        ]

    @cached_property
    def policies(self) -> Policies | None:
        """The policy terms of next year's losses, if there are any."""
        return policies_of(self)

    def severity_law(self, values: Values) -> Law:
        """The law of one counted loss."""
        if self.severity_model is None:
            assert isinstance(self.severity, Law)
            return self.severity
        if self._viewed:
            return self.severity_model.as_counted(self._viewed.bent(self._viewed.law(values)))
        return self.severity_model.law(values)

    @property
    def _viewed(self) -> Viewed | None:
        return getattr(self.severity_model, "viewed", None)

    def fitted_losses(self, values: Values) -> Compound:
        """Next year's losses that the fitted law describes, before any cap or policy terms."""
        counts, mix = self.frequency_model.law(values), self.thinning.mix
        return Compound(mix.applied(counts, values) if mix else counts, self.severity_law(values))

    @cached_property
    def _small(self) -> SmallLosses | None:
        return listings.small_losses_of(self)

    def with_small_losses(self, large: Compound) -> Compound:
        """These `fitted_losses`, and the listed ones below them."""
        return listings.with_small_losses(self, self._small, large)

    def as_written(self, loss: Compound) -> Compound:
        """The losses under `maximum_loss` and next year's policy terms."""
        if self.maximum_loss is not None:
            loss = loss.through(Payout(((0.0, self.maximum_loss, 1.0),)))
        return loss.through(self.policies) if self.policies else loss

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, self.as_written(self.with_small_losses(self.fitted_losses(values)))

    def list_starts(self) -> Mapping[str | None, ListStart]:
        return listings.starts_of(self)

    def describe(self) -> str:
        severity = self.severity_model.describe() if self.severity_model else "losses from a known law"
        counts = self.frequency_model.describe()
        blended = ", blended with an outside view" * bool(self.view_years)
        if self.averages:
            severity = f"{self.severity} losses averaged over thresholds"
        return f"{counts[0].upper()}{counts[1:]}, {severity}" + " whose size may drift" * self.sizes_drift + blended

    def remarks(self) -> Iterator[Remark]:
        yield from notes.of(self)
        yield from (doubt for doubt in failures_among(self._period_checks) if doubt.code not in self.accept)
        yield from record.accepted(self)

    @cached_property
    def _period_checks(self) -> list[Check]:
        return list(assumptions.period_checks(self))

    def _year_doubts(self) -> Iterator[Remark]:
        yield from stray_year_warnings(self.loss_years if self.dated else self.years())
        declared = record.last_is_whole(self)
        yield from failures_among(assumptions.period_checks(self, declared) if declared else self._period_checks)

    def _heap_check(self) -> Check:
        return assumptions.heaps(self)

    def check_assumptions(self, twin: Values) -> list[Check]:
        return assumptions.all_checks(self, twin, self._period_checks)

    def tail_indices(self, twin: Values) -> TailIndices:
        severity = None if self.maximum_loss or (self.policies and self.policies.are_limited) else self.severity_model
        found = severity.tail_indices_under(self.all_priors, twin) if severity else None
        return (self._viewed.bent_index(found[0]), found[1]) if found and self._viewed else found

    def past_losses(self, twin: Values) -> PastLosses | None:
        return histories.past_losses(self, twin) if self.dated else None

    def small_loss_advice(self, attachment: float) -> str:
        """How to price a cover that attaches below the losses that are counted."""
        if self.severity_model and self.counts is None:
            return self.severity_model.small_loss_advice(attachment)
        return "Raise the attachment, or give the counts and sizes of the smaller losses too."

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return histories.simulated(self, values, rng)

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        return histories.before(self, year)
