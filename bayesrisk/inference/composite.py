"""The one way to compose parts: a model whose likelihood is the product of its parts'."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import (
    Graph,
    GraphInputs,
    Named,
    Observed,
    Parameter,
    Part,
    Values,
    inputs_of,
    likelihood_data,
)
from bayesrisk.inference.mle.simplex import Estimate, Objective, combine
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark


class Composite(Part):
    """Answers each hook by joining the answers of `components`, which share no parameter."""

    @abstractmethod
    def components(self) -> Sequence[Named]:
        """The parts, each with the prefix that its names take."""

    def _joined[T](self, answer: Callable[[Named], Mapping[str, T]]) -> dict[str, T]:
        return {name: entry for named in self.components() for name, entry in named.outward(answer(named)).items()}

    def parameters(self) -> dict[str, Parameter]:
        names = Counter(named.name(name) for named in self.components() for name in named.part.parameters())
        shared = [name for name, count in names.items() if count > 1]
        if shared:
            raise InputError(f"Two parts of this model have a parameter named {shared[0]!r}. Rename it in your own.")
        return self._joined(lambda named: named.part.parameters())

    def observed(self) -> Mapping[str, Array]:
        scored = self._joined(lambda named: named.part.observed())
        return Observed(scored, self._joined(lambda named: likelihood_data(named.part.observed())))

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return self._joined(lambda named: named.part.log_likelihood(named.inward(values)))

    def derived(self, values: Values) -> dict[str, Array]:
        return self._joined(lambda named: named.part.derived(named.inward(values)))

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return self._joined(lambda named: named.part.draw_effects(named.inward(values), rng))

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return self._joined(lambda named: named.part.replicate(named.inward(values), rng))

    def remarks(self) -> Iterator[Remark]:
        return (remark for named in self.components() for remark in named.part.remarks())

    def estimate(self) -> Estimate:
        return combine(renamed(named, named.part.estimate()) for named in self.components())

    def graph_inputs(self) -> GraphInputs:
        parts = self.components()
        each = [inputs_of(named.part) for named in parts]
        keys = tuple(inputs.key for inputs in each)
        arrays: dict[str, Any] = {}
        for named, inputs in zip(parts, each, strict=True):
            arrays |= named.outward(inputs.arrays)
        return GraphInputs(
            arrays,
            key=None if None in keys else keys,
            target_accept=max(inputs.target_accept for inputs in each),
            adaptation="low_rank" if any(inputs.adaptation == "low_rank" for inputs in each) else "diag",
            jitter=min(inputs.jitter for inputs in each),
            start_at_twin=any(inputs.start_at_twin for inputs in each),
            draws=max(inputs.draws for inputs in each),
        )

    def graph(self, graph: Graph) -> None:
        for named in self.components():
            named.part.graph(graph.within(named))


def renamed(named: Named, inner: Estimate) -> Estimate:
    """A part's estimate under the larger model's names."""

    def outer(objective: Objective) -> Objective:
        return Objective(lambda values: objective.log_likelihood(named.inward(values)), named.outward(objective.free))

    place = f"In the {named.prefix.strip('_')}: " if named.prefix else ""
    return replace(
        inner,
        values=named.outward(inner.values),
        standard_errors=named.outward(inner.standard_errors),
        warnings=tuple(warning.prefixed(place) for warning in inner.warnings),
        objectives=tuple(map(outer, inner.objectives)),
    )
