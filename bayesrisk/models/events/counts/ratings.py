"""The mix of rating factors among the losses above the floor, which thresholds distort by hiding the small risks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrisk.inference.contract import Values
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.scenarios import Cases, some_draws, survival_figures
from bayesrisk.models.events.counts.thresholds import Thresholds
from bayesrisk.models.severity.wrapped import WrappedSeverity

_BOOK_IS_WORTH = 3  # of a group's own losses
_RAREST = 1e-12  # share of the losses of one rating that is seen


@dataclass(frozen=True, eq=False)
class RatingMix:
    """It is estimated from all the years together, under the twin."""

    severity: WrappedSeverity
    thresholds: Thresholds | None
    volume: Array  # by group and year: the exposure times the share of its claims that is known

    @cached_property
    def _twin(self) -> Values:
        return self.severity.estimate().values

    @cached_property
    def _ratings(self) -> Array:
        return self.severity.ratings[self.severity.scored]

    @cached_property
    def _group(self) -> Array:
        return self.severity.group[self.severity.scored]

    @cached_property
    @ignore_float_errors
    def _stands_for(self) -> Array:
        """For each fitted loss, one over the share of the losses like it that could be seen (Vardi, 1985).

        That share is over all the years, or above its own deductible.
        """
        severity, thresholds, group = self.severity, self.thresholds, self._group
        if thresholds is None:
            return np.ones(len(group))
        if thresholds.by_policy:
            seen = np.exp(severity.recorded.log_reported(severity.as_counted(severity.past_law(self._twin))))
            return 1 / np.fmax(seen, _RAREST)
        seen = np.zeros(len(group))
        for place, year in enumerate(thresholds.years):
            law = severity.law_in(self._twin, np.full(len(group), year), group, self._ratings)
            seen += self.volume[group, place] * law.sf(thresholds.table[group, place])
        return 1 / np.fmax(seen / self.volume.sum(axis=1)[group], _RAREST)

    def _weights(self, group: int) -> Array:
        """A group's own mix leans on the whole book's."""
        return self._stands_for * ((self._group == group) + _BOOK_IS_WORTH / len(self._group))

    def ahead(self, group: int) -> Cases:
        """A group's mix in the year priced."""
        severity = self.severity
        assert severity.covariates is not None
        rows = severity.covariates.next_ratings(self._ratings, severity.year[severity.scored])
        return Cases.of(rows, self._weights(group))

    def typical(self, group: int) -> Cases:
        """A few rows that stand for its past mix, under the twin."""
        twin = some_draws(self._twin, ())
        past = Cases.of(self._ratings, self._weights(group))
        return past.fewest(lambda rows: survival_figures(self.severity.next_law_at(twin, group, rows)))

    def equivalent_thresholds(self) -> Thresholds | None:
        """Those that would hide as many losses of the average rating as the true ones hide of the whole mix."""
        thresholds = self.thresholds
        if thresholds is None or thresholds.by_policy:  # each loss has its own point and rating there
            return thresholds
        equivalent = []
        for group, points in enumerate(thresholds.table):
            where = thresholds.years, np.full(len(points), group)
            rows, chances = self.typical(group)
            passing = chances @ [self.severity.law_in(self._twin, *where, row).sf(points) for row in rows]
            equivalent.append(self.severity.law_in(self._twin, *where).isf(np.clip(passing, _RAREST, 1)))
        return replace(thresholds, equivalent=np.concatenate(equivalent))
