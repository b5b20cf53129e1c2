"""Losses whose size changes by a fixed share each year, for any family."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Graph, GraphInputs, Named, Parameter, Values, is_built_in, priors_in_force
from bayesrisk.inference.mcmc.tensor import TensorLaw
from bayesrisk.inference.mle.simplex import Estimate, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.quadrature import updated
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law
from bayesrisk.models.severity.catalogue import is_tail
from bayesrisk.models.severity.condensed import MOST_UNCONDENSED
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.recorded import RecordedLosses

TARGET_ACCEPT = 0.85  # enough for a tail alone, and with drift it halves the work
_TYPICAL = 0.025  # of a trend, a year
_CHANCE = 3.84  # the squared z-score that a steady list's trend stays under 19 times in 20


def _trend(size: float) -> Parameter:
    return Parameter(Prior("Laplace", mu=0, b=size * _TYPICAL), start=0.0, scale=size * _TYPICAL)


def posterior_trend(prior: Prior, estimate: float, error: float) -> float:
    """The posterior mean, rounded so that no trend is exactly zero."""
    return round(float(updated(prior, estimate, error).mean), 12) + 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowingFamily(Family, Composite):
    """`family` describes one year. A loss t years later is exp(size_trend * t) times as far above its anchor.

    `recorded.elapsed` holds each loss's t, and `ahead` that of the year priced.
    """

    family: Family
    ahead: float
    priors: Mapping[str, Any] = field(default_factory=dict)  # the user's, which the twin's trends follow
    name = "growing"

    def components(self) -> Sequence[Named]:
        return [Named(self.family)]

    def describe(self) -> str:
        return self.family.describe()

    @property
    def unit(self) -> float:
        return self.family.unit

    @property
    def shift(self) -> float:
        return self.family.shift

    @property
    def settled(self) -> dict[str, Any]:
        return self.family.settled

    @property
    def _trends(self) -> dict[str, Parameter]:
        return {name: _trend(size) for name, size in self.family.trends.items()}

    def parameters(self) -> dict[str, Parameter]:
        return super().parameters() | self._trends

    def law(self, values: Values) -> Law:
        law = self.family.law(values)
        growth = {}
        for name in self.family.trends:
            trend = np.asarray(values[name])
            group_axes = range(trend.ndim, len(law.batch_shape))  # every group shares the trend
            growth[name] = np.expand_dims(trend, tuple(group_axes)) * self.ahead
        return self.family.grown(law, growth)

    def past_law(self, values: Values, recorded: RecordedLosses | None = None) -> Law:
        recorded = self.recorded if recorded is None else recorded
        growth = {name: np.asarray(values[name])[..., None] * recorded.elapsed for name in self.family.trends}
        return self.family.grown(self.family.past_law(values, recorded), growth)

    @cached_property
    def _steady(self) -> Estimate:
        return self.family.estimate()

    def _objective(self) -> Objective:
        """The likelihood over the family's scalars and the trends, which starts from the steady estimate."""
        steady = self._steady
        free = steady.objectives[-1].started_at(steady.values).free
        floors = {name: parameter.floor for name, parameter in self.family.parameters().items() if name in free}

        def log_likelihood(values: Values) -> float:
            values = {**steady.values, **values}
            if any(values[name] < floor for name, floor in floors.items()):
                return -np.inf
            return float(self.log_likelihood(values)["losses"].sum())

        trends = {name: trend.free() for name, trend in self._trends.items()}
        return Objective(log_likelihood, {**free, **trends})

    def _with_shape_held(self, objective: Objective) -> Objective:
        return objective.fixing("shape", self._steady.values["shape"]) if "shape" in objective.free else objective

    def _started_inside(self, objective: Objective, trend: float) -> Objective:
        """A tail that ends must start wide enough to reach every loss, wherever the trend moves that end."""
        if self._steady.values.get("shape", 0) >= 0 or "scale" not in objective.free:
            return objective
        starts = {name: free.start for name, free in objective.free.items()}
        reach = np.exp(np.abs(trend * np.asarray(self.recorded.elapsed)).max())
        return objective.started_at(starts | {"scale": 1.1 * reach * starts["scale"]})

    def _best_fit(self) -> Estimate:
        """Few losses can line up under a trend so as to fit a tail that ends abruptly, which would pass for proof."""
        best = self.family._best_of(self._objective())
        return self._with_shape_held(self._objective()).maximise() if best.values.get("shape", 0) < 0 else best

    def _shown(self, trend: float, error: float) -> float:
        """The part of an estimated trend that lies beyond chance.

        A high layer magnifies any trend in size, so one that a steady list could show is read as none. Past that
        point it soon counts in full.
        """
        beyond_chance = max((trend / error) ** 2 - _CHANCE, 0)
        return trend * beyond_chance / (beyond_chance + 1)

    def _shrunk_trends(self) -> dict[str, float]:
        """Each trend's posterior mean, with its likelihood taken as normal about what is `_shown`."""
        best = self._best_fit()
        priors = priors_in_force(self._trends, self.priors)
        z_score = np.sqrt(2 * max(best.log_likelihood - self._steady.log_likelihood, 1e-6))  # for an irregular fit
        shrunk = {}
        for name, prior in priors.items():
            trend = best.values[name]
            error = best.standard_errors.get(name) or max(abs(trend), 1e-3) / z_score
            shrunk[name] = posterior_trend(prior, self._shown(trend, error), error)
        return shrunk

    def trend_guide(self) -> Family:
        return self.family.trend_guide()

    def estimate(self) -> Estimate:
        """The trends are found first, and then the family is fitted with them held."""
        guide = self.trend_guide()
        if guide is self.family:
            trends = self._shrunk_trends()
            objective = self._objective()
            for name, trend in trends.items():
                objective = objective.fixing(name, trend)
            objectives: tuple[Objective, ...] = (objective,)
        else:
            trends = replace(self, recorded=guide.recorded, family=guide)._shrunk_trends()
            objectives = ()
        if not any(trends.values()):
            held = self._steady
        elif not self.family._stretches:
            objective = self._started_inside(self._with_shape_held(objectives[0]), trends["size_trend"])
            held = replace(self.family._best_of(objective), n_free=self._steady.n_free)
        else:  # the family's own estimate knows its boundaries, and a mixture chooses its components afresh
            held = replace(self.family, recorded=self.moved_to(0.0, trends["size_trend"])).estimate()
        values = {**self._steady.values, **held.values, **trends}
        log_likelihood = self.log_likelihood(values)["losses"].sum()
        free = held.n_free + len(trends)
        return replace(held, values=values, log_likelihood=log_likelihood, n_free=free, objectives=objectives)

    def moved_to(self, elapsed: float, trend: float) -> RecordedLosses:
        """The losses as they would have been so many years after the one that the family describes."""
        anchor, recorded = self.family.anchor, self.recorded
        factor = np.exp(trend * (elapsed - np.asarray(recorded.elapsed)))
        losses, truncation = (
            np.where(amounts > anchor, anchor + (amounts - anchor) * factor, amounts)
            for amounts in (recorded.losses, recorded.truncation)
        )
        return replace(recorded, losses=losses, truncation=truncation, elapsed=None).where(np.argsort(losses))

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        return self.family.inputs(recorded) | {"anchor": round_mantissa((self.family.anchor - self.shift) / self.unit)}

    @property
    def _can_condense(self) -> bool:
        """A long history may have too few losses in each year to gain by it."""
        many = len(self.losses) > MOST_UNCONDENSED and self.recorded.group is None
        return many and is_built_in(self.family) and len(self._condensed[0]) < len(self.losses)

    @property
    def _join(self) -> float:
        return self.family._join

    def graph_inputs(self) -> GraphInputs:
        inputs = Composite.graph_inputs(self)
        inputs = inputs._replace(arrays={**inputs.arrays, **self._for_sampler()})
        is_one_tail = is_tail(type(self.family)) and self.recorded.group is None
        return inputs._replace(target_accept=TARGET_ACCEPT) if is_one_tail else inputs

    def tensor_law(self, graph: Graph) -> TensorLaw:
        trends = self.family.trends.items()
        growth = {name: _trend(size).restored(graph.parameter(name)) * graph["elapsed"] for name, size in trends}
        return self.family.grown_density(graph, growth)
