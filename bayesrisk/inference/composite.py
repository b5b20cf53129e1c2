"""The one way to compose parts: a model whose likelihood is the product of its parts'."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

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
        return {name: entry for one in self.components() for name, entry in one.outward(answer(one)).items()}

    def parameters(self) -> dict[str, Parameter]:
        names = Counter(one.name(own) for one in self.components() for own in one.part.parameters())
        if shared := [name for name, count in names.items() if count > 1]:
            raise InputError(f"Two parts of this model have a parameter named {shared[0]!r}. Rename it in your own.")
        return self._joined(lambda one: one.part.parameters())

    def observed(self) -> Mapping[str, Array]:
        scored = self._joined(lambda one: one.part.observed())
        return Observed(scored, self._joined(lambda one: likelihood_data(one.part.observed())))

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return self._joined(lambda one: one.part.log_likelihood(one.inward(values)))

    def derived(self, values: Values) -> dict[str, Array]:
        return self._joined(lambda one: one.part.derived(one.inward(values)))

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return self._joined(lambda one: one.part.draw_effects(one.inward(values), rng))

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return self._joined(lambda one: one.part.replicate(one.inward(values), rng))

    def remarks(self) -> Iterator[Remark]:
        return (remark for one in self.components() for remark in one.part.remarks())

    def estimate(self) -> Estimate:
        return combine(renamed(one, one.part.estimate()) for one in self.components())

    def graph_inputs(self) -> GraphInputs:
        parts = self.components()
        each = [inputs_of(one.part) for one in parts]
        keys = tuple(inputs.key for inputs in each)
        return GraphInputs(
            {one.name(name): array for one, own in zip(parts, each, strict=True) for name, array in own.arrays.items()},
            None if None in keys else keys,
            max(inputs.target_accept for inputs in each),
            "low_rank" if any(inputs.adaptation == "low_rank" for inputs in each) else "diag",
            min(inputs.jitter for inputs in each),
            any(inputs.start_at_twin for inputs in each),
            max(inputs.draws for inputs in each),
        )

    def graph(self, graph: Graph) -> None:
        for one in self.components():
            one.part.graph(graph.within(one))


def renamed(one: Named, own: Estimate) -> Estimate:
    """A part's estimate under the larger model's names."""

    def outer(objective: Objective) -> Objective:
        return Objective(lambda values: objective.log_likelihood(one.inward(values)), one.outward(objective.free))

    place = f"In the {one.prefix.strip('_')}: " if one.prefix else ""
    return replace(
        own,
        values=one.outward(own.values),
        standard_errors=one.outward(own.standard_errors),
        warnings=tuple(warning.prefixed(place) for warning in own.warnings),
        objectives=tuple(map(outer, own.objectives)),
    )
