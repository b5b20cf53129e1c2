"""The sizes of an event model's losses: a family, then pooled, given a view, leaned and moved."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.experience.design import Covariates
from bayesrisk.inference.contract import Values
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array, Numbers, Param, default, frozen_class
from bayesrisk.laws.counts import Compound
from bayesrisk.models.severity.family import Family, Leaning
from bayesrisk.models.severity.growth import GrowingFamily
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.moving import on_sizes
from bayesrisk.models.severity.pooled import PooledTail, pooled
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.tails import above_heap, just_below
from bayesrisk.models.severity.viewed import Viewed, viewed


class Groups(NamedTuple):
    """The groups' names, and the threshold that each was given; zero for the one that they share."""

    names: Array
    thresholds: Array


class ViewPrior(NamedTuple):
    """An outside view of next year's losses, and the years of experience that it is worth."""

    loss: Compound
    years: float


class Timing(NamedTuple):
    """For a trend in size: the year that the family describes, and the year priced."""

    described: float
    priced: int


@frozen_class
class WrappedSeverity(SeverityModel):
    """Each loss has its `year`, its `group` and its `row` in the history. The last five fields add wrappers.

    Losses are counted from the `lowest` reporting threshold, if that is given, since the counts allow for the others.
    With `from_list`, a tail that takes every loss starts by default where the list does, and not at zero. With
    `skips_heap`, it starts by default above any heap of round amounts.
    """

    losses: Numbers
    _: KW_ONLY
    truncation: Numbers = default(0.0)
    censored: Numbers = default(False)
    year: Array
    group: Array
    row: Array
    lowest: float | None = None
    from_list: bool = False
    skips_heap: bool = False
    groups: Groups | None = None
    view: ViewPrior | None = None
    leaning: Leaning | None = None
    timing: Timing | None = None
    covariates: Covariates | None = None

    def _per_loss(self) -> list[str]:
        return [*super()._per_loss(), "year", "group", "row"]

    def _sort_keys(self) -> list[Array]:
        ratings = () if self.covariates is None else self.covariates.ratings[self.row].T
        return [*ratings, self.group, self.year, *super()._sort_keys()]

    def _wrappers(self) -> list[Callable[[Family], Family]]:
        wrappers: list[Callable[[Family], Family]] = []
        if self.groups:
            wrappers.append(partial(pooled, names=self.groups.names, floors=self.floors, floor=self.floor))
        if self.view:
            wrappers.append(partial(viewed, view=self.view.loss, years=self.view.years))
        if self.leaning:
            wrappers.append(methodcaller("leaned", self.leaning))
        if self.timing or self.covariates:
            wrappers.append(self._moving)
        return wrappers

    def _moving(self, family: Family) -> Family:
        return GrowingFamily(
            family.recorded,
            family=family,
            ahead=self.timing.priced - self.timing.described if self.timing else None,
            regressions=on_sizes(family, self.covariates) if self.covariates else {},
            priors=self.leaning.priors if self.leaning else {},
            shrunk=self.leaning is not None,
        )

    @property
    def label(self) -> str:
        """The family's name in a sentence."""
        return self._steady.describe()

    @property
    def pooled(self) -> PooledTail | None:
        """The groups' tails, before any trend."""
        return next((family for family in reversed(self._families) if isinstance(family, PooledTail)), None)

    @property
    def viewed(self) -> Viewed | None:
        """The tail, if an outside view is its prior."""
        return next((family for family in reversed(self._families) if isinstance(family, Viewed)), None)

    def _default_threshold(self) -> tuple[float, str]:
        usual, reason = super()._default_threshold()
        if self.from_list and self.tail_only and not usual:
            usual = just_below(self.losses, gaps=1)
        higher = above_heap(usual, self.all_recorded) if self.skips_heap and self.tail_only else usual
        if higher > usual:
            return higher, "many losses are just that amount, and the tail is fitted to those above them"
        return usual, reason

    def estimate(self) -> Estimate:
        found = super().estimate()
        if self.leaning is None:
            return found
        at_medians = self.log_likelihood(found.values)["losses"].sum()  # the family gives that of its maximum
        return replace(found, log_likelihood=float(at_medians))

    @property
    def reported_from(self) -> float:
        return super().reported_from if self.lowest is None else self.lowest

    @cached_property
    def floors(self) -> Array:
        """The size from which each group's losses are counted."""
        return np.maximum(self.groups.thresholds if self.groups else np.zeros(1), self.floor)

    def counted_in(self, losses: Array, group: Array) -> Array:
        """Which of these losses, of these groups, the priced laws describe."""
        floors = self.floors[group]
        return self.counted(losses) & ((losses > floors) | (floors == self.floor))

    @cached_property
    def scored(self) -> Array:
        """Which of `losses` the likelihood scores."""
        if self.groups:
            return self.counted_in(self.losses, self.group)
        return np.arange(len(self.losses)) >= len(self.losses) - len(self.recorded)

    def _elapsed(self, years: Array) -> Array | None:
        return years - self.timing.described if self.timing else None

    def _design(self, years: Array, ratings: Param) -> Array | None:
        return self.covariates.in_years(years) + ratings if self.covariates else None

    @property
    def ratings(self) -> Param:
        """Each loss's rating factors, as a row of the design."""
        return self.covariates.ratings[self.row] if self.covariates else 0.0

    @property
    def all_recorded(self) -> RecordedLosses:
        laws = self._elapsed(self.year), self.group if self.groups else None, self._design(self.year, self.ratings)
        return RecordedLosses(self.losses, self.truncation, self.censored, *laws)

    def capped_at(self, points: Array, years: Array, group: Array, ratings: Param = 0.0) -> RecordedLosses:
        """Counted losses of these years, groups and rating factors that are only known to exceed these points."""
        laws = self._elapsed(years), group if self.groups else None, self._design(years, ratings)
        return RecordedLosses.capped_at(points, self.floor, *laws)

    def law_in(self, values: Values, years: Array, group: Array, ratings: Param = 0.0) -> Law:
        """The law of a loss above the floor in each of these years and groups, along a last axis."""
        return self.as_counted(self.past_law(values, self.capped_at(np.zeros(len(years)), years, group, ratings)))

    def next_law_at(self, values: Values, group: int, design: Array) -> Law:
        """The same for one group in the year priced, under each row of a design."""
        years = np.full(len(design), self.timing.priced if self.timing else 0)
        probes = self.capped_at(np.zeros(len(design)), years, np.full(len(design), group))
        return self.as_counted(self.past_law(values, replace(probes, design=design)))

    def in_year_priced(self, twin: Values) -> RecordedLosses:
        """The scored losses, moved by their trend to the year priced."""
        if isinstance(self._family, GrowingFamily):
            without_effects = dict.fromkeys(self._family._effects, 0.0)
            return self._family.moved_to(self._family.ahead or 0.0, {**twin, **without_effects})
        return self.recorded

    def priced_law(self, values: Values) -> Law:
        """`law`, with the bends of a view put back."""
        if self.viewed:
            return self.as_counted(self.viewed.bent(self.viewed.law(values)))
        return self.law(values)

    def tail_indices_under(self, priors: Mapping[str, Prior], twin: Values) -> tuple[Array, Array] | None:
        posterior = super().tail_indices_under(priors, twin)
        if posterior is None or self.viewed is None:
            return posterior
        indices, weights = posterior
        return self.viewed.bent_index(indices), weights

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        labels = {"year": self.year[self.scored], "group": self.group[self.scored], "row": self.row[self.scored]}
        return super().simulate_history(values, rng) | labels
