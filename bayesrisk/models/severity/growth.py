"""Losses whose size changes by a fixed share each year, for any family."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Graph, GraphInputs, Named, Parameter, Values, is_built_in
from bayesrisk.inference.mcmc.tensor import TensorLaw
from bayesrisk.inference.mle.simplex import Estimate, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.catalogue import is_tail
from bayesrisk.models.severity.condensed import MOST_UNCONDENSED
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.recorded import RecordedLosses

TARGET_ACCEPT = 0.85  # enough for a tail alone, and with drift it halves the work
_TYPICAL = 0.025  # of a trend, a year
_WIDEST = 0.03  # the twin's largest standard deviation for one, which keeps a short list from inventing it
_CHANCE = 3.84  # the squared z-score that a steady list's trend stays under 19 times in 20


def _trend(size: float) -> Parameter:
    return Parameter(Prior("Laplace", mu=0, b=size * _TYPICAL), start=0.0, scale=size * _TYPICAL)


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowingFamily(Family, Composite):
    """`family` describes the middle year. A loss t years later is exp(size_trend * t) times as far above its anchor.

    `recorded.elapsed` holds each loss's t, and `ahead` that of the year priced.
    """

    family: Family
    ahead: float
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

    def parameters(self) -> dict[str, Parameter]:
        return super().parameters() | {name: _trend(size) for name, size in self.family.trends.items()}

    def law(self, values: Values) -> Law:
        growth = {name: np.multiply(values[name], self.ahead) for name in self.family.trends}
        return self.family.grown(self.family.law(values), growth)

    def past_law(self, values: Values, elapsed: Array | None = None) -> Law:
        elapsed = self.recorded.elapsed if elapsed is None else elapsed
        growth = {name: np.asarray(values[name])[..., None] * elapsed for name in self.family.trends}
        return self.family.grown(self.family.law(values).expand(), growth)

    def estimate(self) -> Estimate:
        """A trend is its best fit times variance / (variance + noise), where the noise is the fit's own variance.

        The trend's variance is what its square has beyond chance, up to a limit. So a steady list gets no trend.
        """
        steady, trends = self.family.estimate(), self.family.trends
        own = steady.objectives[-1].started_at(steady.values).free
        floors = {name: one.floor for name, one in self.family.parameters().items() if name in own}

        def total(values: Values) -> float:
            values = {**steady.values, **values}
            allowed = all(values[name] >= floor for name, floor in floors.items())
            return self.log_likelihood(values)["losses"].sum() if allowed else -np.inf

        objective = Objective(total, {**own, **{name: _trend(size).free() for name, size in trends.items()}})
        best, shrunk = objective.maximise(), {}
        for name in trends:
            error = best.standard_errors.get(name)
            z2 = (best.values[name] / error) ** 2 if error else 2 * (best.log_likelihood - steady.log_likelihood)
            noise = best.values[name] ** 2 / max(z2, 1)
            variance = min(best.values[name] ** 2 - _CHANCE * noise, (trends[name] * _WIDEST) ** 2)
            shrunk[name] = best.values[name] * variance / (variance + noise) if variance > 0 else 0.0
            objective = objective.fixing(name, shrunk[name])
        if not any(shrunk.values()):
            found = steady
        elif len(trends) > 1:  # several trends cannot be taken out of the losses
            found = replace(objective.maximise(), n_free=steady.n_free)
        else:  # the family's own estimate knows its boundaries, and a mixture chooses its components afresh
            found = replace(self.family, recorded=self._in_middle_year(shrunk["size_trend"])).estimate()
        values = {**steady.values, **found.values, **shrunk}
        return replace(
            found,
            values=values,
            log_likelihood=total(values),
            n_free=found.n_free + len(trends),
            objectives=(objective,),
        )

    def _in_middle_year(self, trend: float) -> RecordedLosses:
        anchor, recorded = self.family.anchor, self.recorded
        shrink = np.exp(-trend * np.asarray(recorded.elapsed))
        losses, truncation = (
            np.where(amounts > anchor, anchor + (amounts - anchor) * shrink, amounts)
            for amounts in (recorded.losses, recorded.truncation)
        )
        return RecordedLosses(losses, truncation, recorded.censored).where(np.argsort(losses))

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        return self.family.inputs(recorded) | {"anchor": round_mantissa((self.family.anchor - self.shift) / self.unit)}

    @property
    def _can_condense(self) -> bool:
        """A long history may have too few losses in each year to gain by it."""
        many = len(self.losses) > MOST_UNCONDENSED
        return many and is_built_in(self.family) and len(self._condensed[0]) < len(self.losses)

    @property
    def _join(self) -> float:
        return self.family._join

    def graph_inputs(self) -> GraphInputs:
        inputs = Composite.graph_inputs(self)._replace(arrays=self._for_sampler())
        return inputs._replace(target_accept=TARGET_ACCEPT) if is_tail(type(self.family)) else inputs

    def tensor_law(self, graph: Graph) -> TensorLaw:
        trends = self.family.trends.items()
        growth = {name: _trend(size).restored(graph.parameter(name)) * graph["elapsed"] for name, size in trends}
        return self.family.grown_density(graph, growth)
