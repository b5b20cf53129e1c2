"""Losses as they were recorded: reported above a truncation point, and perhaps capped at a limit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.inference.contract import Graph
from bayesrisk.inference.mcmc.tensor import Tensor, TensorLaw
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import Truncated

_FEWEST_AT_RISK = 5


@dataclass(frozen=True, eq=False)
class RecordedLosses:
    """Checked losses, each with its truncation point and whether it is censored."""

    losses: Array
    truncation: Array
    censored: Array
    elapsed: Array | None = None  # the years since the one that the family describes, if sizes have a trend
    group: Array | None = None  # the place of each loss's group, if the groups' laws differ
    design: Array | None = None  # each loss's row of standardised covariates, if they move its size

    @classmethod
    def capped_at(
        cls, points: Array, floor: float, elapsed: Array | None, group: Array | None, design: Array | None = None
    ) -> "RecordedLosses":
        """Losses above the floor, known only to exceed these points. Their likelihood is S(point) / S(floor)."""
        return cls(points, np.full(len(points), floor), np.ones(len(points), dtype=bool), elapsed, group, design)

    def __len__(self) -> int:
        return len(self.losses)

    @property
    def moves(self) -> bool:
        """Whether a trend or covariates move each loss's law."""
        return self.elapsed is not None or self.design is not None

    @property
    def laws_differ(self) -> bool:
        """Whether each loss has a law of its own, by those or by its group."""
        return self.moves or self.group is not None

    def where(self, keep: Array) -> "RecordedLosses":
        """Some of the losses."""
        optional = (None if each is None else each[keep] for each in (self.elapsed, self.group, self.design))
        return RecordedLosses(self.losses[keep], self.truncation[keep], self.censored[keep], *optional)

    def centred(self) -> "RecordedLosses":
        """The losses as one list, with their dates and covariates measured from their group's means.

        A trend in these is one within the groups, so a group with large losses that joined late does not pass for one.
        """
        group = np.zeros(len(self), dtype=int) if self.group is None else self.group

        def within(column: Array) -> Array:
            return column - (np.bincount(group, column) / np.maximum(np.bincount(group), 1))[group]

        elapsed = None if self.elapsed is None else within(self.elapsed)
        design = None if self.design is None else np.apply_along_axis(within, 0, self.design)
        return replace(self, elapsed=elapsed, design=design, group=None)

    def above(self, threshold: float) -> "RecordedLosses":
        """The losses above a threshold, which then truncates them too."""
        kept = self.where(self.losses > threshold)
        return replace(kept, truncation=np.maximum(kept.truncation, threshold))

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        """The distinct truncation points, and which one each loss has."""
        return np.unique(self.truncation, return_inverse=True)

    @ignore_float_errors
    def log_likelihood(self, law: Law) -> Array:
        """log f(x), or log S(x) if censored, less log S(truncation point); of shape (draws..., loss).

        The law's last batch axis has length one, or an entry for each loss if their laws differ.
        """
        terms = np.array(law.logpdf(self.losses))
        if self.laws_differ:
            if self.censored.any():
                terms = np.where(self.censored, law.logsf(self.losses), terms)
            return terms - self.log_reported(law)
        if self.censored.any():
            terms[..., self.censored] = law.logsf(self.losses[self.censored])
        points, which = self._points
        if points.any():
            reported = np.where(points > 0, law.logsf(points), 0.0)  # a point of zero hides no loss of zero
            terms -= reported if len(points) == 1 else reported[..., which]
        return terms

    def log_reported(self, law: Law) -> Array:
        """The log of the chance that each loss exceeds its truncation point."""
        return np.where(self.truncation > 0, law.logsf(self.truncation), 0.0)

    def survival(self, law: Law) -> Array:
        """The chance of a larger loss than each, given its truncation point."""
        return np.exp(law.logsf(self.losses) - self.log_reported(law))

    def product_limit(self, events: Array, fewest: int = 1) -> tuple[Array, Array]:
        """The Kaplan-Meier estimate under left truncation: the distinct event sizes, and the survival after each.

        S(x) is the product of 1 - (events at y) / (losses at risk at y) over the sizes y up to x.
        Where truncation leaves only a few losses at risk, `fewest` are taken to be, so that it cannot fall to zero.
        """
        sizes, happened = np.unique(self.losses[events], return_counts=True)
        entered = np.searchsorted(np.sort(self.truncation), sizes, side="right")
        gone = np.searchsorted(np.sort(self.losses), sizes, side="left")
        at_risk = np.maximum(entered - gone, np.minimum(len(self) - gone, happened + fewest - 1))
        return sizes, np.cumprod(1 - happened / at_risk)

    def _survival_before(self, events: Array, amounts: Array) -> Array:
        sizes, survival = self.product_limit(events, _FEWEST_AT_RISK)
        return np.maximum(np.r_[1.0, survival][np.searchsorted(sizes, amounts, side="left")], 1e-12)

    def policy_weights(self) -> Array:
        """How many losses from the lowest truncation point up each one stands for, seen and unseen."""
        if not np.ptp(self.truncation):
            return np.ones(len(self))
        return 1 / self._survival_before(~self.censored, self.truncation)

    def chance_uncapped(self) -> Array:
        """For each loss, the chance that a policy's limit is no lower."""
        return self._survival_before(self.censored, self.losses) if self.censored.any() else np.ones(len(self))

    def draw_caps(self, rng: np.random.Generator) -> Array:
        """A policy limit above each loss's truncation point, from the limits' Kaplan-Meier estimate."""
        caps, survival = self.product_limit(self.censored)
        reached = np.r_[1.0, survival][np.searchsorted(caps, self.truncation, side="right")]
        drawn = np.r_[caps, np.inf][np.searchsorted(-survival, -reached * rng.random(len(self)))]
        return np.where(drawn > self.truncation, drawn, np.inf)

    def inputs(self, unit: float, shift: float = 0.0) -> dict[str, Any]:
        """The losses as (loss - shift) / unit. Parts that they lack are left out, and so not compiled."""
        log_jacobian = np.where(self.censored | (self.losses == 0), 0.0, -np.log(unit))
        is_possible = (self.losses >= self.truncation) | (self.truncation == 0)  # `pm.observe` may give any loss
        inputs = {
            "losses": round_mantissa((self.losses - shift) / unit),
            "log_jacobian": np.where(is_possible, log_jacobian, -np.inf),
        }
        points, which = self._points
        if self.elapsed is not None:
            inputs["elapsed"] = round_mantissa(self.elapsed)
        if self.laws_differ:
            inputs["laws_differ"] = np.ones(())  # the graph asks only whether it is there
        if self.group is not None:
            inputs["group_of_loss"] = self.group
        if (points > shift).any():
            inputs["truncation"] = round_mantissa((points - shift) / unit)
            if len(points) > 1 or self.laws_differ:
                inputs["truncation_index"] = which
        if self.censored.any():
            inputs["censored_index"] = np.flatnonzero(self.censored)
        return inputs

    def simulated(self, law: Law, rng: np.random.Generator) -> "RecordedLosses":
        """Each loss redrawn above its own truncation point, and capped as the data were.

        The limits of losses that stayed below them are unknown, so every loss draws its cap from the
        Kaplan-Meier estimate of the caps.
        """
        losses = reported_above(law, self.truncation).sample(rng)
        caps = self.draw_caps(rng)
        return replace(self, losses=np.minimum(losses, caps), censored=losses > caps)


def reported_above(law: Law, points: Array) -> Law:
    """The law of a loss given its truncation point. A point of zero hides nothing, not even a loss of zero."""
    return Truncated(law, np.where(points > 0, points, -np.finfo(float).tiny))


def tensor_log_likelihood(law: TensorLaw, graph: Graph) -> Tensor:
    """`RecordedLosses.log_likelihood` inside a graph that holds `RecordedLosses.inputs`."""
    losses = graph["losses"]
    laws_differ = "laws_differ" in graph
    terms = law.logpdf(losses)
    if "censored_index" in graph:
        capped = graph["censored_index"]
        terms = terms[capped].set(law.logsf(losses)[capped] if laws_differ else law.logsf(losses[capped]))
    if "truncation_index" in graph:
        points, which = graph["truncation"], graph["truncation_index"]
        return terms - (law.logsf(points[which]) if laws_differ else law.logsf(points)[which])
    return terms - law.logsf(graph["truncation"][0]) if "truncation" in graph else terms
