"""An event model's parts, built from its settings and its history."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.experience.design import Covariates
from bayesrisk.inference.contract import Named, Values
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.models.events import blend
from bayesrisk.models.events.averaging import thresholds_to_fit
from bayesrisk.models.events.counts.counting import Counted, counted_in, thresholds_of
from bayesrisk.models.events.counts.delay import ReportDelay
from bayesrisk.models.events.counts.groups import Relativities
from bayesrisk.models.events.counts.ratings import RatingMix
from bayesrisk.models.events.counts.thinning import Share, Thinning
from bayesrisk.models.events.counts.thresholds import DeductibleMix, Thresholds
from bayesrisk.models.events.counts.yearly import CountForm, YearlyCounts, yearly_counts
from bayesrisk.models.events.covariates import check_sizes, design_of
from bayesrisk.models.events.history.history import History
from bayesrisk.models.events.policies import Terms, terms_of
from bayesrisk.models.events.record import EventRecord
from bayesrisk.models.severity.family import Leaning
from bayesrisk.models.severity.wrapped import Groups, Timing, ViewPrior, WrappedSeverity

_MOST_ROUNDS, _SETTLED = 200, 1e-4  # between the groups' rates and the years' level; and that level's last move


@dataclass(frozen=True, eq=False)
class Parts:
    """The sizes, what could be seen, the counts, and next year's terms. Each is built when it is first asked for."""

    record: EventRecord
    history: History
    priors: Mapping[str, Any]  # the user's, which the twin follows under drift

    @cached_property
    def covariates(self) -> Covariates | None:
        """Those of the years and of the rows."""
        return design_of(self.record, self.history, lambda losses: self.plain_severity.counted(losses))

    def _covariates_on(self, target: str) -> Covariates | None:
        return self.covariates if target in (self.record.covariates_on or ()) else None

    # The sizes.

    def _sizes(self, **settings: Any) -> WrappedSeverity:
        record, history = self.record, self.history
        if history.counts is not None:
            rows = np.arange(np.size(record.losses))
            labels: dict[str, Any] = {"year": np.zeros_like(rows), "group": np.zeros_like(rows), "row": rows}
            recording: dict[str, Any] = {"truncation": record.truncation, "censored": record.censored}
            return WrappedSeverity(record.losses, **recording, **labels, **settings)
        return WrappedSeverity(
            history.rows.developed,  # a series, so that an error names the user's own rows
            truncation=history["truncation"],
            censored=history["censored"],
            year=history["year"],
            group=history["group"],
            row=np.arange(len(history.rows)),
            lowest=None if record.complete_only else history.lowest_point,
            skips_heap=record.drift and record.small_losses,
            **settings,
        )

    @cached_property
    def thresholds_fitted(self) -> list[float | None]:
        """Where the tail starts: one amount, or None for the default; or, for an average, several in order."""
        return thresholds_to_fit(self.record, lambda: self._sizes(threshold=0))

    @property
    def _family(self) -> dict[str, Any]:
        record = self.record
        options = {"body": record.body, "origin": record.origin, "reach": record.reach}
        return options | {
            "family": record.severity,
            "threshold": self.thresholds_fitted[0],
            "from_list": record.small_losses,
        }

    @property
    def has_sizes(self) -> bool:
        """Whether the sizes are fitted, and not a known law."""
        return not isinstance(self.record.severity, Law)

    @cached_property
    def plain_severity(self) -> WrappedSeverity:
        """The family alone: one law for all groups and years, with no view. An average has its lowest threshold."""
        return self._sizes(**self._family)

    @cached_property
    def severity(self) -> WrappedSeverity:
        """The family with its wrappers."""
        record, history = self.record, self.history
        wrappers: dict[str, Any] = {"leaning": Leaning(self.priors)} if record.drift else {}
        if history.grouped:
            given = record.threshold if isinstance(record.threshold, dict) else {}
            wrappers["groups"] = Groups(history.names, np.array([given.get(name, 0.0) for name in history.names]))
        if record.view is not None and record.view_years:
            wrappers["view"] = ViewPrior(record.view, record.view_years)
        if record.sizes_drift:
            # A view is the prior of next year's law, so with one the family describes that year.
            described = history.priced_year if record.view_years else history.years.mean()
            wrappers["timing"] = Timing(described, history.priced_year)
        if self._covariates_on("size"):
            wrappers["covariates"] = self.covariates
        severity = self._sizes(**self._family, **wrappers) if wrappers else self.plain_severity
        check_sizes(severity)
        return severity

    @property
    def floor(self) -> float:
        """The size from which losses are fitted and counted."""
        law = self.record.severity
        return float(law.isf(1.0)) if isinstance(law, Law) else self.plain_severity.floor

    def severity_law(self, values: Values) -> Law:
        """The law of one counted loss next year, for a book without groups."""
        law = self.record.severity
        return law if isinstance(law, Law) else self.severity.priced_law(values)

    # What could be seen.

    @cached_property
    def counted(self) -> Counted:
        """Which rows the counts hold."""
        return counted_in(self.history, self.severity, self.plain_severity, self.record.count_capped)

    @cached_property
    def _stated_thresholds(self) -> Thresholds | None:
        if self.history.counts is not None:
            return None
        complete_only = self.record.complete_only
        return thresholds_of(self.history, self.severity, self.plain_severity, self.counted.rows, complete_only)

    @cached_property
    def rating_mix(self) -> RatingMix | None:
        """That of the rating factors, if there are any."""
        if self.covariates is None or not self.covariates.has_ratings:
            return None
        return RatingMix(self.severity, self._stated_thresholds, self.history.exposure * self.known)

    @cached_property
    def thresholds(self) -> Thresholds | None:
        """The reporting thresholds or deductibles, if they hide any loss above the floor."""
        return self.rating_mix.equivalent_thresholds() if self.rating_mix else self._stated_thresholds

    @cached_property
    def deductible_mix(self) -> DeductibleMix | None:
        """The error in the mix of deductibles, if they differ by policy."""
        thresholds = self.thresholds
        return DeductibleMix(thresholds.mix_error()) if thresholds and thresholds.by_policy else None

    @cached_property
    def delay(self) -> ReportDelay | None:
        """The delay to a claim's report, if the claims have report dates."""
        record, history = self.record, self.history
        if record.report_time is None or record.as_of is None:
            return None
        above_floor = self.plain_severity.counted(history["developed"])
        dates = history["time"][above_floor], history["report_time"][above_floor]
        return ReportDelay.of(*dates, history.years, record.as_of, record.year_start)

    @cached_property
    def known(self) -> Array:
        """The twin's share of each year's claims that is known, among those that are large enough for any threshold."""
        return self.history.known * (self.delay.shares(self.delay.twin_values()) if self.delay else 1)

    # The counts.

    def _yearly(self, hiding: Share | None) -> YearlyCounts:
        record, history = self.record, self.history
        counts = history.counts
        if counts is None:
            counts = (history.tally(self.counted.rows).astype(int) + self.counted.capped).sum(axis=0)
        return yearly_counts(
            CountForm(record.frequency, record.trend, record.drift, record.trials),
            counts=counts,
            years=history.years,
            exposure=history.exposure.sum(axis=0),
            next_exposure=float(history.next_exposure.sum()),
            has_exposure=history.has_exposure,
            priced_year=history.priced_year,
            thinning=Thinning(history.known, tuple(share for share in (hiding, self.delay) if share)),
            covariates=self._covariates_on("rate"),
            view=blend.count_view(record, self.floor),
            priors={name.replace("collective_rate", "rate"): prior for name, prior in self.priors.items()},
        )

    @cached_property
    def groups(self) -> Relativities | None:
        """The groups' rates. The twin fits them and the years' level in turn, since each needs the other."""
        history = self.history
        if not history.grouped:
            return None
        severity = self.severity
        scored = history.cells[severity.row[severity.scored]]  # in the order of the losses that they belong to
        capped = np.repeat(np.arange(history.exposure.size), self.counted.capped.ravel())
        groups = Relativities(history, np.r_[scored, capped], self.thresholds, self.known)
        for _ in range(_MOST_ROUNDS):
            totals, before = self._yearly(groups), groups.level
            groups = replace(groups, level=totals.level(totals.estimate().values) * self.known)
            if not totals.terms or np.allclose(groups.level, before, rtol=_SETTLED, atol=0):
                break
        return groups

    @cached_property
    def counts(self) -> YearlyCounts:
        """The yearly totals."""
        return self._yearly(self.groups or self.thresholds)

    @property
    def named_counts(self) -> Named:
        """The counts within the whole model. With groups, their rate is the collective one."""
        return Named(self.counts, "collective_", only=("rate",)) if self.history.grouped else Named(self.counts)

    def components(self) -> list[Named]:
        """Every part that has parameters, with the counts first."""
        severity = self.severity if self.has_sizes else None
        others = (self.groups, severity, self.delay, self.deductible_mix)
        return [self.named_counts, *(Named(part) for part in others if part)]

    @cached_property
    def terms(self) -> Terms:
        """The cap and the policy terms of next year's losses."""
        return terms_of(self.record, self.history)
