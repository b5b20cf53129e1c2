"""A year's loss as a random number of independent events: frequency and severity together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, amount, listed, listing, object_to
from bayesrisk.experience import checks, yearly
from bayesrisk.experience.frames import column_of
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.period import default_period, stray_year_warnings
from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Graph, Named, Values
from bayesrisk.inference.fit import MleFit
from bayesrisk.inference.mcmc.sampler import Draws, Run
from bayesrisk.inference.model import Model
from bayesrisk.inference.specification import Filled, OptionalNumbers
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array, Converted, Numbers, default, frozen_class
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.derived import capped
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.models.events import assumptions, averaging, histories
from bayesrisk.models.events.drift import DriftingFrequency
from bayesrisk.models.events.frequency import CountFamily, FrequencyModel
from bayesrisk.models.severity.average import AveragedModel
from bayesrisk.models.severity.catalogue import known_severity
from bayesrisk.models.severity.maximum import check_maximum, maximum_remarks
from bayesrisk.models.severity.model import GrowingSeverity, SeverityModel
from bayesrisk.remarks import Check, Remark, failures_among


@frozen_class
class EventModel(Composite, Model):
    """Dated losses: next year's total is X_1 + ... + X_N, in the unit of the losses.

    Parameters
    ----------
    losses : array_like
        Each loss, in money.
    times : array_like
        Each loss's date or year. With `counts`, the years of the counts.
    period : pair of int, optional
        The first and last observed year, so that loss-free years count.
    unobserved : sequence of int
        Years of the period that do not count.
    year_start : int
        The month in which treaty years start.
    counts : array_like, optional
        Yearly counts of the losses modelled, in place of their dates.
    frequency : str
        "poisson", "negative_binomial" or "binomial".
    exposure : array_like or mapping, optional
        A number for each observed year, in any unit: a list in order, or a mapping from the year.
    trend, trials, next_year, next_exposure
        As for `FrequencyModel`.
    drift : bool
        Let the past differ from the future. The rate may trend, wander and vary from year to year, and sizes may
        trend, each only as far as the data insist. It includes `trend` and the negative binomial.
    severity : str or Law
        A family of `SeverityModel`. With `counts`, it may be a law with known parameters.
    threshold : float, sequence of float or "average", optional
        Where the tail starts, in money. A list, or "average" for six chosen from the losses, gives a weighted average
        over thresholds; see `average`.
    body, truncation, censored, origin, reach
        As for `SeverityModel`.
    maximum_loss : float, optional
        No single loss next year is larger than this, in money. It makes every figure finite.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> model = EventModel([12, 30, 15], [2015, 2015, 2019], period=(2013, 2022), threshold=10)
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
    frequency: CountFamily = "poisson"
    exposure: Converted[ArrayLike | Mapping[int, float] | None, Array | None] = default(None)
    trend: bool = False
    trials: int | None = None
    next_year: int | None = None
    next_exposure: float | None = None
    severity: str | Law = "gpd"
    threshold: float | Sequence[float] | Literal["average"] | None = None
    body: str = "lognormal"
    truncation: Numbers = default(0.0)
    censored: Numbers = default(False)
    origin: float = 1.0
    reach: float | None = None
    drift: bool = False
    maximum_loss: float | None = None

    _usual_columns, _other_columns = ("loss", "time"), ("counts", "exposure", "truncation", "censored")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        if (parameters := keys.pop("parameters", None)) is not None:
            options = keys.pop("threshold", None), keys.pop("body", "lognormal"), keys.pop("origin", 1.0)
            keys |= {"severity": known_severity(keys.get("severity", "gpd"), parameters, *options), "loss": None}
            keys.setdefault("counts", column_of(frame, "counts", required=False))
        elif keys.get("counts") is None:
            column_of(frame, "loss", keys.get("loss", keys.get("losses")))
            times = column_of(frame, "time", keys.get("time", keys.get("times")))
            if isinstance(keys.get("exposure"), str):  # each loss carries its year's exposure
                years = checks.years_of(times, keys.get("year_start", 1))
                keys["exposure"] = yearly.from_rows(column_of(frame, "exposure", keys["exposure"]), years, "exposure")
        return super().from_frame(frame, **keys)

    def __post_init__(self) -> None:
        if isinstance(self.severity, Law):
            if self.counts is None or self.losses is not None or self.severity.batch_shape:
                raise InputError(
                    "A known severity law needs single numbers as parameters, yearly counts and no losses."
                )
        elif self.losses is None:
            raise InputError("Give the losses, or yearly counts with a known severity law.")
        if self.counts is None and self.times is None:
            raise InputError("Give each loss's date or year, or yearly counts. SeverityModel fits undated losses.")
        if self.counts is None:
            self._set(**aligned(self, "losses", "times", "truncation", "censored", times=None))
        else:
            self._set(**aligned(self, "counts", *["exposure"] * (not isinstance(self.exposure, Mapping))))
        period = None if self.period is None else tuple(checks.whole_numbers(self.period, "The period").tolist())
        self._set(
            period=period,
            unobserved=tuple(checks.whole_numbers(listed(self.unobserved), "The unobserved year").tolist()),
        )
        if self.counts is not None and (self.period or self.unobserved):
            raise InputError("Yearly counts list the observed years themselves. Remove period and unobserved.")
        if self.averages:
            self._set(threshold=averaging.checked_thresholds(self))
        _ = self.components()  # check while errors can still name the caller's own rows
        if self.counts is not None and self.severity_model:
            self._check_counts(self.severity_model)
        for name in ("losses", "counts", "truncation", "censored", "times", "exposure"):
            if (value := self._exposure if name == "exposure" else getattr(self, name)) is not None:
                self._set(**{name: _plain(value)})
        check_maximum(self.maximum_loss, self.severity_model.floor if self.severity_model else 0.0)
        super().__post_init__()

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
        self._averaged.graph(graph) if self.averages else super().graph(graph)

    def _check_counts(self, severity: SeverityModel) -> None:
        """Yearly counts must be of the very losses that the severity describes."""
        total, given = int(self.frequency_model.counts.sum()), len(severity.losses)
        modelled = int(severity.counted(severity.losses).sum())
        guessed = self.threshold is None and severity.tail_only
        if modelled < given and total != modelled and (total == given or guessed):
            object_to(
                f"The counts add up to {total:,}, but only the {modelled:,} losses above {amount(severity.floor)} are "
                "modelled. Set threshold to the size above which the losses were counted, count only the losses "
                "modelled, or give each loss's date instead of counts."
            )

    @cached_property
    def loss_years(self) -> Array:
        """The treaty year of each loss."""
        if self.counts is not None:
            raise InputError("This model was given yearly counts, so its losses have no dates.")
        return checks.years_of(self.times, self.year_start, len(self.losses))

    def years(self) -> Array:
        if self.counts is not None:
            return self.frequency_model.times
        period = self.period or default_period(self.loss_years, self.times)
        if len(period) != 2 or not 0 <= period[1] - period[0] < checks.MAX_YEARS:
            raise InputError(
                f"The period is the first and last observed year, at most {checks.MAX_YEARS:,} apart; got "
                f"{listing(period)}."
            )
        years = np.setdiff1d(np.arange(period[0], period[1] + 1), self.unobserved)
        problem = f"The loss is dated outside the observed years ({period[0]} to {period[1]}, less any unobserved)"
        checks.refuse(~np.isin(self.loss_years, years), self.times, problem, "Widen the period, or remove those rows.")
        return years.astype(np.int64)

    @cached_property
    def _exposure(self) -> Any:
        if self.exposure is None or (self.counts is not None and not isinstance(self.exposure, Mapping)):
            return self.exposure
        years = self.years() if self.counts is None else checks.years_of(self.times)
        return yearly.in_order(self.exposure, years, self.year_start, "exposure")

    def _chance_counted(self) -> Array:
        losses = np.asarray(self.losses, dtype=float)
        return self.steady_severity.chance_counted(losses, checks.flags(self.censored, "Censoring", len(losses)))

    @cached_property
    def steady_severity(self) -> SeverityModel:
        """The severity part without drift."""
        return SeverityModel(self.losses, **self._severity_settings)

    @property
    def _severity_settings(self) -> dict[str, Any]:
        settings = {name: getattr(self, name) for name in ("body", "truncation", "censored", "origin", "reach")}
        return settings | {"family": self.severity, "threshold": self._thresholds[0]}

    def _per_loss(self) -> dict[str, Array]:
        return {
            "losses": (losses := checks.amounts(self.losses, "The loss")),
            "truncation": checks.amounts(self.truncation, "The truncation point", len(losses)),
            "censored": checks.flags(self.censored, "Censoring", len(losses)),
        }

    @cached_property
    def severity_model(self) -> SeverityModel | None:
        """The severity part with its default priors, at an average's lowest threshold; None if the law is known."""
        if isinstance(self.severity, Law):
            return None
        steady = self.steady_severity
        if not self.drift or self.counts is not None:
            return steady
        years = self.years()
        timing = {"elapsed": self.loss_years - years.mean(), "ahead": self.frequency_model.priced_year - years.mean()}
        settings: dict[str, Any] = {**self._severity_settings, **self._per_loss(), **timing}
        return GrowingSeverity(**settings)

    @cached_property
    def scored_years(self) -> Array:
        """The year of each loss that the severity scores, in its order."""
        order = np.lexsort(
            (self.loss_years, *(self._per_loss()[name] for name in ("truncation", "censored", "losses")))
        )
        return self.loss_years[order][-len(self.steady_severity.recorded) :]

    @cached_property
    def frequency_model(self) -> FrequencyModel:
        """The frequency part with its default priors."""
        counts, years = self.counts, self.times
        if counts is None:
            years = self.years()
            expected = np.bincount(np.searchsorted(years, self.loss_years), self._chance_counted(), len(years))
            counts = np.diff(np.rint(np.cumsum(expected)), prepend=0)  # whole numbers that keep the total
            if self._exposure is not None:
                unexposed = years[checks.amounts(self._exposure, "The exposure", len(years)) == 0]
                problem = "There is a claim in a year of zero exposure"
                checks.refuse(
                    np.isin(self.loss_years, unexposed),
                    self.times,
                    problem,
                    "Correct the date or the exposure.",
                )
        settings = {name: getattr(self, name) for name in ("trend", "trials", "next_year", "next_exposure")}
        kind = DriftingFrequency if self.drift else FrequencyModel
        return kind(counts, family=self.frequency, times=years, exposure=self._exposure, **settings)

    def components(self) -> Sequence[Named]:
        severity = self.severity_model
        return [Named(self.frequency_model), Named(severity)] if severity else [Named(self.frequency_model)]

    def severity_law(self, values: Values) -> Law:
        """The law of one counted loss."""
        if self.severity_model is None:
            assert isinstance(self.severity, Law)
            return self.severity
        return self.severity_model.law(values)

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, Compound(self.frequency_model.law(values), capped(self.severity_law(values), self.maximum_loss))

    def describe(self) -> str:
        severity = self.severity_model.describe() if self.severity_model else "losses from a known law"
        counts = self.frequency_model.describe()
        if self.averages:
            severity = f"{self.severity} losses averaged over thresholds"
        return f"{counts[0].upper()}{counts[1:]}, {severity}" + " whose size may drift" * self.sizes_drift

    @property
    def sizes_drift(self) -> bool:
        """Whether the sizes have a trend."""
        return isinstance(self.severity_model, GrowingSeverity)

    def remarks(self) -> Iterator[Remark]:
        if self.severity_model:
            yield from self.severity_model.remarks()
            yield from self._capped_warnings(self.severity_model)
        yield from self.frequency_model.remarks()
        if self.severity_model is None:
            yield Remark(
                "known_severity",
                "The severity is taken as known, so the bands show the uncertainty of the frequency alone.",
            )
        if self.counts is None and self.period is None:
            first, last = self.years()[[0, -1]]
            yield Remark(
                "default_period",
                f"The observed period is taken to be {first} to {last}, from the first loss to the last, in whole "
                "years. Set period if there were loss-free years before or after.",
            )
            yield from stray_year_warnings(self.loss_years)
        if self.drift and self.counts is not None:
            yield Remark("steady_sizes", "The losses have no dates, so only their count may drift, and not their size.")
        yield from maximum_remarks(self.maximum_loss, self.losses)
        yield from failures_among(self._period_checks)

    @cached_property
    def _period_checks(self) -> list[Check]:
        return list(assumptions.period_checks(self))

    def check_assumptions(self, twin: Values) -> list[Check]:
        return assumptions.all_checks(self, twin, self._period_checks)

    def tail_indices(self, twin: Values) -> tuple[Array, Array] | None:
        severity = None if self.maximum_loss else self.severity_model
        return severity.tail_indices_under(self.all_priors, twin) if severity else None

    def past_losses(self, twin: Values) -> PastLosses | None:
        if self.counts is not None or (severity := self.severity_model) is None:
            return None
        frequency = self.frequency_model
        years = frequency.times if frequency.exposure is None else frequency.times[frequency.exposure > 0]
        law = Compound(frequency.past_law(twin), self.counted_in(twin, years))
        advice = "Try a higher threshold or another severity" + ", or drift = true" * (not self.drift) + "."
        place, recorded = np.searchsorted(years, self.loss_years), self._per_loss()
        return PastLosses(years, place, self.losses, severity.counted(self.losses), recorded["censored"], law, advice)

    def counted_in(self, values: Values, years: Array) -> Law:
        """The law of a counted loss in each of these years."""
        severity = self.severity_model
        assert severity is not None
        return severity.as_counted(severity.past_law(values, years - self.years().mean()))

    def _capped_warnings(self, severity: SeverityModel) -> list[Remark]:
        counted = severity.counted(severity.losses)
        if not (hidden := np.count_nonzero(severity.censored & ~counted)):
            return []
        added = 0 if self.counts is not None else self.frequency_model.counts.sum() - counted.sum()
        allowance = (
            f"The counts include an estimated {added:,} of them, and the band leaves out the error in that."
            if added
            else "The counts include none of them, so the rate may be too low."
        )
        lowest = float(severity.losses[severity.censored].min())
        remedy = f" A threshold under {amount(lowest)} counts them all." * bool(severity.truncation.max() < lowest)
        return [
            Remark.warning(
                "capped_below_floor",
                f"{hidden:,} losses were capped at or below {amount(severity.floor)}, where counting starts, and their "
                f"full size may exceed it. {allowance}{remedy}",
            )
        ]

    def small_loss_advice(self, attachment: float) -> str:
        """How to price a cover that attaches below the losses that are counted."""
        if self.severity_model and self.counts is None:
            return self.severity_model.small_loss_advice(attachment)
        return "Raise the attachment, or give the counts and sizes of the smaller losses too."

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return histories.simulated(self, values, rng)

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        return histories.before(self, year)


def _plain(value: Any) -> Any:
    """A number as it is; anything else as a NumPy array of numbers or days."""
    if getattr(getattr(value, "dt", None), "tz", None) is not None:
        value = value.dt.tz_localize(None)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        try:
            array = array.astype(str).astype(float) if array.dtype.kind != "M" else array.astype("datetime64[D]")
        except (TypeError, ValueError):
            array = array.astype("datetime64[D]")
    return array if array.ndim else array.item()
