"""One figure a year, such as a total loss or a loss cost, about a level that may drift."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, amount, object_to
from bayesrisk.experience import checks, yearly
from bayesrisk.experience.covariates import GivenCovariates, with_covariates_file
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.money import Index, checked_index
from bayesrisk.experience.years import past_figures
from bayesrisk.inference.contract import Named, Values
from bayesrisk.inference.specification import Filled
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array, Converted, Numbers, default, frozen_class
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.derived import capped
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.models.annual import history
from bayesrisk.models.annual.covariates import YEAR, ExplainedSeries
from bayesrisk.models.annual.drift import moving
from bayesrisk.models.annual.exposure import AS_THEY_STAND, Exposure, RestatedSeries
from bayesrisk.models.severity.assumptions import Sizes, advised
from bayesrisk.models.severity.average import Averageable
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.maximum import check_maximum, maximum_remarks
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.recorded import RecordedLosses, reported_above
from bayesrisk.models.severity.yearly import moved_along_trend, spread_check
from bayesrisk.models.severity.zeros import ZEROS_NOTE, LossFreeYears, with_zeros
from bayesrisk.remarks import Check, Remark

_ANOTHER_FAMILY = 'Try another severity, such as "erlang_mixture" or "spliced", or average several with br.average.'


@frozen_class
class AnnualModel(RestatedSeries, ExplainedSeries, Averageable):
    """Yearly losses or ratios. The years are independent, and follow one family whose level may drift.

    Parameters
    ----------
    losses : array_like
        One figure for each year: money, or a ratio.
    times : array_like, optional
        The years, which drift and backtests need.
    family : str
        A family of `SeverityModel` other than a tail alone. "gev" suits each year's largest loss.
    drift : bool, optional
        Let the figures grow or shrink by a fixed share a year, `size_trend`, as far as the data insist. A lognormal
        year also has a chance, `wild_share`, of a wider spread. That is the default given five dated figures, unless
        `trend` is named. False takes all years as alike, and its twin is maximum likelihood.
    trend : bool, optional
        Whether to fit that trend alone, in place of drift, and with a maximum-likelihood twin. That of a GEV law adds
        a fixed amount a year to its location.
    covariates : mapping or DataFrame, optional
        Numbers or classes that may explain the figures, each by row or by year.
    covariates_on : sequence of str, optional
        What they act on: the "location", the "scale" or both. The default is both for "gev", and otherwise the first.
    next_covariates : mapping, optional
        Their values in the year priced. By default that year is like any past one, each as likely.
    exposure : array_like or mapping, optional
        The size of the book, such as its premium, for each row or by year. The figures are then the losses over it:
        loss ratios. A year whose exposure and loss are both zero is unobserved.
    next_exposure : float, optional
        The exposure of the year priced. The figures are then in money: the ratio times this.
    exposure_in_money : bool, optional
        Whether the exposure is in the money of its day, and so is restated as the losses are.
    threshold, body, truncation, censored, origin, reach
        As for `SeverityModel`.
    index, next_index, inflation
        As for `EventModel`. They restate the figures and their truncation points.
    maximum_loss : float, optional
        Next year's figure is no larger than this, in the unit that is priced. It makes every price finite.
    zeros : bool, optional
        Whether each year has a chance, `zero_share`, of no loss. That is the default if a figure is zero and the
        family cannot be. The model then keeps such years in `loss_free`, and the others in `losses` and `times`.
    missing_years : {"loss_free", "unobserved"}, optional
        What a year without a row means. It must be given if there is such a year that is not listed below.
    loss_free, unobserved : sequence of int
        Years without a row that had no loss, and those that were not observed.
    next_year : int, optional
        The year to price; by default, the one after the last.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> round(AnnualModel([0.05, 0.1, 0.2], [2020, 2021, 2022]).mle()["mu"], 4)
    -2.3026
    """

    losses: Numbers
    times: Filled = default(None)
    _: KW_ONLY
    family: str = "lognormal"
    truncation: Numbers = default(0.0)
    censored: Numbers = default(False)
    maximum_loss: float | None = None
    index: Converted[ArrayLike | Mapping[int, float] | None, Index] = default(None)
    next_index: float | None = None
    inflation: float = 0.0
    zeros: bool | None = None
    missing_years: str | None = None
    loss_free: Numbers = default(())
    unobserved: Numbers = default(())
    next_year: int | None = None
    drift: bool | None = None
    trend: bool | None = None
    exposure: Exposure = default(None)
    next_exposure: float | None = None
    exposure_in_money: bool | None = None
    covariates: GivenCovariates = default(None)
    covariates_on: Sequence[str] | None = None
    next_covariates: Mapping[str, Any] | None = None

    _usual_columns = ("loss", "time")
    _other_columns = ("truncation", "censored", "index", "exposure", "covariates")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        return super().from_frame(frame, **history.keys_for_period(frame, with_covariates_file(frame, keys)))

    def __post_init__(self) -> None:
        self._set(**aligned(self, "losses", "truncation", "censored", "exposure"))
        is_dated = self.times is not None
        self._settle_covariates()
        self._settle_exposure("truncation", "censored")
        if self.family == "frechet":
            raise InputError("The Fréchet law has a model of its own, with a trend. Use FrechetTrendModel.")
        if self.tail_only:
            raise InputError(
                f'"{self.family}" describes only the years above a threshold. Use "spliced" for one figure a year.'
            )
        losses = checks.amounts(self.losses, "The loss")
        times = np.arange(len(losses)) if self.times is None else checks.distinct_years(self.times, len(losses))
        if isinstance(self.truncation, Mapping):
            self._set(truncation=yearly.in_order(self.truncation, times, 1, "truncation"))
        self._set(times=times, index=checked_index(self.index, self.losses))
        self._set(loss_free=history.years_listed(self.loss_free), unobserved=history.years_listed(self.unobserved))
        if len(losses):
            self._settle_zeros(losses)
            self._check_next_year()
            self._settle_drift(is_dated, self.times)
        super().__post_init__()
        check_maximum(self.maximum_loss, self.floor)
        if self.floor:
            object_to(
                f"A splice says nothing of figures below the truncation point, {amount(self.floor)}, so its prices "
                "would be for a year that exceeds it, and overstated. Use one family alone, such as lognormal."
            )

    def _settle_zeros(self, losses: Array) -> None:
        """Put the loss-free years among the rows if the family describes them, and otherwise in `loss_free`."""
        truncation = checks.amounts(self.truncation, "The truncation point", len(losses))
        censored = checks.flags(self.censored, "The censoring flag", len(losses))
        # Truncation hides years, and the likelihood allows for that.
        meaning = self.missing_years or ("unobserved" if truncation.any() else None)
        without_row = history.loss_free_without_row(self.times, self.losses, self.loss_free, self.unobserved, meaning)
        is_zero = losses == 0
        if not is_zero.any() and not len(without_row) and not self.zeros:
            return
        if self.zeros is None and not self._class.allows_zero:
            self._set(zeros=True)
        if not self.zeros and not self._class.allows_zero:
            raise InputError(f"Some years have no loss, which {self.family} cannot describe. Set zeros to true.")
        if truncation.any() and (self.zeros or len(without_row)):
            raise InputError(
                "Under truncation, a year without a loss cannot be told from one whose loss was not reported. Remove "
                "truncation; or remove the zeros, with zeros and missing_years, and it will allow for those years."
            )
        if self.zeros:
            checks.refuse(is_zero & censored, self.losses, "A loss of zero is censored", "Remove that mark.")
            self._set(index=history.index_by_year(self.index, self.times))
            self._set(loss_free=np.union1d(without_row, self.times[is_zero]))
            self._set(losses=losses[~is_zero], times=self.times[~is_zero])
            self._set(truncation=0.0, censored=censored[~is_zero])
        elif len(without_row):
            self._set(index=history.index_by_year(self.index, self.times), loss_free=without_row[:0])
            self._set(losses=np.pad(losses, (0, len(without_row))), times=np.append(self.times, without_row))
            self._set(truncation=0.0, censored=np.pad(censored, (0, len(without_row))))

    def _per_loss(self) -> list[str]:
        names = [*super()._per_loss(), "times"]
        if isinstance(self.index, np.ndarray):
            names.append("index")
        return names

    def _sort_keys(self) -> list[Array]:
        return [self.times, *super()._sort_keys()] if self._moves or self.covariates else super()._sort_keys()

    def _wrappers(self) -> list[Callable[[Family], Family]]:
        return [self._moving] if self._moves or self.covariates else []

    def _moving(self, family: Family) -> Family:
        ahead = self._ahead if self._grows else None
        return moving(family, ahead, bool(self.drift), self._regressions(family), self.priors)

    def by_year(self, figures: Array) -> Array:
        """Figures in the order of `losses`, as one for each of `years()`. A loss-free year's is zero."""
        years = self.years()
        yearly_figures = np.zeros(len(years), dtype=figures.dtype)
        yearly_figures[np.searchsorted(years, self.times)] = figures
        return yearly_figures

    def components(self) -> Sequence[Named]:
        if not self.zeros:
            return super().components()
        return [*super().components(), Named(LossFreeYears(np.isin(self.years(), self.loss_free)))]

    def _with_zeros(self, law: Law, values: Values) -> Law:
        return with_zeros(law, values["zero_share"]) if self.zeros else law

    @property
    def all_recorded(self) -> RecordedLosses:
        money = self._money
        factors = (money.factors() if money.applies else 1.0) * self._per_exposure(self.times)
        laws = self._elapsed(self.times), None, self._design_in(self.times)
        return RecordedLosses(self.losses * factors, self.truncation * factors, self.censored, *laws)

    def moved_along_trend(self, twin: Values) -> Array:
        """Each year's figure, restated, and moved by the twin's trend and covariates to the year priced."""
        return self.by_year(moved_along_trend(self._family, twin, self.law(twin)))

    @property
    def floor(self) -> float:
        """Truncation hid some past years, but next year's figure is priced whatever its size."""
        return float(self.all_recorded.truncation.min()) if self.family == "spliced" else 0.0

    def remarks(self) -> Iterator[Remark]:
        yield from super().remarks()
        yield from self._money.remarks("The figures")
        yield from self._exposure_remarks()
        yield from maximum_remarks(self.maximum_loss, self.all_recorded.losses)
        yield from history.gap_remarks(self.years())
        if self.design:
            yield from self.design.remarks(unsaid=YEAR if self._has_linear_trend else "")
        if self.zeros:
            yield Remark("zeros", ZEROS_NOTE)
        if self.family == "gev":
            yield Remark(
                "scope",
                "If each figure is a year's largest loss, the prices are for that one loss, not the year's total.",
            )

    def describe(self) -> str:
        zeros = ", and years without a loss" if self.zeros else ""
        covariates = f", with covariates on the {' and the '.join(self.covariates_on)}" if self.covariates_on else ""
        return f"One figure a year: {super().describe()}{self._form}{covariates}{zeros}"

    @property
    def severity_model(self) -> SeverityModel:
        """The part that describes the sizes, which is the whole of an annual model."""
        return self

    def _fitted_losses(self, values: Values) -> Sequence[AnnualLoss]:
        return [capped(self._with_zeros(self.law(values), values), self.maximum_loss)]

    def _priced_losses(self, fitted: Sequence[AnnualLoss]) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, fitted[0]

    def _what_is_priced(self) -> list[object]:
        return [self.maximum_loss, self.priced_year, self.next_covariates]

    def check_assumptions(self, twin: Values) -> Iterator[Check]:
        sizes = Sizes.under(self.past_law(twin), self.recorded)
        recording = [sizes.floor(False, self.losses), sizes.heaps(self.losses, self.censored, self.losses)]
        fit = advised(sizes.fit(), recording, _ANOTHER_FAMILY, None)
        trend = sizes.trend(self.times, *self._against_trend())
        for check in (trend, *recording, fit, spread_check(sizes.scores, self.times, self._since)):
            yield check if self.refits_quickly else replace(check, remedy=None)

    def _law_in(self, values: Values, years: Array) -> Law:
        """The law of a loss in each of these years, before any truncation."""
        laws = self._elapsed(years), None, self._design_in(years)
        return self.past_law(values, RecordedLosses.capped_at(np.zeros(len(years)), 0.0, *laws))

    def past_losses(self, twin: Values) -> PastLosses:
        recorded = self.all_recorded
        law = reported_above(self._law_in(twin, self.years()), self.by_year(recorded.truncation))
        law = self._with_zeros(law, twin)
        return past_figures(
            self.years(),
            self.by_year(recorded.losses),
            law,
            _ANOTHER_FAMILY,
            censored=self.by_year(recorded.censored),
            maximum_loss=self.maximum_loss,
        )

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        if not self.zeros:
            return super().simulate_history(values, rng) | AS_THEY_STAND
        years = self.years()
        has_loss = rng.random(len(years)) >= values["zero_share"]
        if self.design:  # a year that had no loss may have no covariates
            has_loss &= np.isin(years, self.design.years)
        rows = self.recorded.where(rng.integers(len(self.recorded), size=has_loss.sum()))
        drawn = rows.simulated(self._law_in(values, years[has_loss]), rng)
        fields = {"losses": drawn.losses, "times": years[has_loss], "loss_free": years[~has_loss]}
        return fields | {"truncation": 0.0, "censored": drawn.censored} | self.settled | AS_THEY_STAND

    def observation_labels(self) -> Mapping[str, Mapping[str, Array]]:
        return {**super().observation_labels(), "losses": {"year": self.times}}  # which are in order of size

    def years(self) -> Array:
        return np.union1d(self.times, self.loss_free)

    def _between(self, first: float, end: float) -> dict[str, Any]:
        """The fields of the history from the `first` year up to, but without, the `end`. Its figures are restated."""
        recorded = self.all_recorded
        kept = (first <= self.times) & (self.times < end)
        return AS_THEY_STAND | {
            "losses": recorded.losses[kept],
            "times": self.times[kept],
            "truncation": recorded.truncation[kept],
            "censored": recorded.censored[kept],
            "loss_free": self.loss_free[(first <= self.loss_free) & (self.loss_free < end)],
        }

    def _since(self, year: int) -> dict[str, Any]:
        return self._between(year, np.inf)

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        known = {name: column[year] for name, column in (self.covariates or {}).items() if year in column}
        earlier = replace(self, **self._between(-np.inf, year), next_year=year, next_covariates=known or None)
        return earlier, {None: self.by_year(self.all_recorded.losses)[self.years() == year]}
