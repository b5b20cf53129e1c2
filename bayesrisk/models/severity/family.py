"""The base class of severity families."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesrisk.inference.contract import Graph, GraphInputs, Observed, Part, Values, is_built_in
from bayesrisk.inference.mcmc.tensor import Tensor, TensorLaw
from bayesrisk.inference.mle.simplex import Estimate, Objective
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import Stretched
from bayesrisk.models.severity.condensed import MOST_UNCONDENSED, condensed
from bayesrisk.models.severity.recorded import RecordedLosses, tensor_log_likelihood


class Leaning(NamedTuple):
    """Asks for a tail whose prior leans towards the Pareto, and a twin that follows it or the user's own `priors`."""

    priors: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Family(Part):
    """A family of loss laws, bound to the losses that it describes. Truncation and censoring are handled for it.

    To add one, subclass this, set `name`, define `parameters`, `law` and `tensor_law`, and pass it to `register`.
    Event, annual and severity models then take it by that name, alone or as the body of a splice. A family with a
    `threshold` field describes only the losses above the threshold. docs/architecture.md has an example.

    Parameters
    ----------
    recorded : RecordedLosses
        The losses in money, with their truncation points and censoring. `self.losses` is short for the first.
    ceiling : float
        Where the losses stop, in money, if the family is the body of a splice.
    """

    recorded: RecordedLosses
    ceiling: float = np.inf

    name: ClassVar[str] = ""
    label: ClassVar[str] = ""  # in a sentence, if that differs from the name
    fewest: ClassVar[int] = 3  # losses needed
    allows_zero: ClassVar[bool] = False
    trends: ClassVar[Mapping[str, float]] = {"size": 1.0}  # its ways to grow, and the relative size of each one's trend
    # Of an annual law: the parameter that covariates of its location add to, if they are not to stretch it; and the
    # power to which a factor on its spread multiplies each parameter.
    _located_by: ClassVar[str] = ""
    _widened_by: ClassVar[Mapping[str, float]] = {}
    _stretches: ClassVar[bool] = True  # whether `grown` is a stretch, which can be taken out of the losses

    @abstractmethod
    def law(self, values: Values) -> Law:
        """The law of a loss before any truncation.

        Parameters
        ----------
        values : mapping
            The parameters in the user's units. Any leading axes are draws.

        Returns
        -------
        Law
            One law for each draw, in money.
        """

    @abstractmethod
    def tensor_law(self, graph: Graph) -> TensorLaw:
        """Declare the parameters, and give the same law in PyMC.

        Parameters
        ----------
        graph : Graph
            `graph.parameter(name)` declares a parameter under its prior.

        Returns
        -------
        distribution or tuple
            An unnamed PyMC distribution such as `pm.Weibull.dist(...)`, or the functions (logpdf, logsf). It
            describes (loss - shift) / unit, which is the loss itself unless the family sets those two.
        """

    @property
    def losses(self) -> Array:
        """The losses, in money."""
        return self.recorded.losses

    @property
    def unit(self) -> float:
        """The amount of money that the graph counts as one."""
        return 1.0

    @property
    def shift(self) -> float:
        """The amount of money that the graph counts as zero."""
        return 0.0

    @property
    def anchor(self) -> float:
        """Where the law starts, in money. A trend stretches the losses away from here."""
        return float(vars(self).get("threshold", 0.0))  # a tail is any family with that field

    @property
    def settled(self) -> dict[str, Any]:
        """Options that were taken from these losses, and that a simulated history must keep."""
        return {}

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        """What `tensor_law` reads from the graph, to score these losses."""
        return {}

    def describe(self) -> str:
        return self.label or self.name

    def observed(self) -> Mapping[str, Array]:
        recording = {"truncation": self.recorded.truncation, "censored": self.recorded.censored}
        return Observed({"losses": self.losses}, {name: given for name, given in recording.items() if given.any()})

    def past_law(self, values: Values, recorded: RecordedLosses | None = None) -> Law:
        """The law of each of the family's own losses, or of these others, along a last axis."""
        return self.law(values).expand()

    def estimate(self) -> Estimate:
        return self._best_of(self.objective())

    def _best_of(self, objective: Objective) -> Estimate:
        """The twin of a likelihood over this family's parameters, and perhaps a trend."""
        return objective.maximise()

    def leaned(self, leaning: Leaning) -> "Family":
        """The family with its tail leaning, if that is a generalised Pareto one."""
        return self

    def trend_guide(self) -> "Family":
        """The family, with its losses, from which the twin takes a trend."""
        return self

    def grown(self, law: Law, growth: Values) -> Law:
        """This family's law, after each of its `trends` has run for so much in the log."""
        return Stretched(law, np.exp(growth["size"]), self.anchor)

    def grown_density(self, graph: Graph, growth: Values) -> TensorLaw:
        """`grown` in PyMC."""
        from bayesrisk.models.severity import densities

        anchor = graph["anchor"] if self.anchor != self.shift else 0.0
        return densities.stretched(self.density(graph), growth["size"], anchor)

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {"losses": self._scores(self.recorded, values)}

    def _scores(self, recorded: RecordedLosses, values: Values) -> Array:
        law = self.past_law(values, recorded)
        terms = recorded.log_likelihood(law)
        if np.isfinite(self.ceiling):
            terms -= np.log(-np.expm1(law.logsf(self.ceiling) - law.logsf(recorded.truncation)))
        return terms

    def _summed_log_likelihood(self, values: Values) -> Array:
        if not self._can_condense:
            return super()._summed_log_likelihood(values)
        few, weights = self._condensed
        return self._scores(few, values) @ weights

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"losses": self.recorded.simulated(self.past_law(values), rng).losses}

    def inputs_for(self, recorded: RecordedLosses) -> dict[str, Any]:
        """Everything that the graph reads to score these losses."""
        return recorded.inputs(self.unit, self.shift) | self.inputs(recorded)

    def _prepared(self, losses: Array) -> dict[str, Any]:
        return self.inputs_for(replace(self.recorded, losses=losses))

    @property
    def _can_condense(self) -> bool:
        """A user's own family may not be smooth enough."""
        return len(self.losses) > MOST_UNCONDENSED and not self.recorded.laws_differ and is_built_in(self)

    @cached_property
    def _condensed(self) -> tuple[RecordedLosses, Array]:
        return condensed(self.recorded, self._join)

    def _for_sampler(self) -> dict[str, Any]:
        """`_prepared`, with a great many losses condensed."""
        if not self._can_condense:
            return self._prepared(self.losses)
        few, weights = self._condensed
        return self.inputs_for(few) | {"loss_weights": round_mantissa(weights)}

    @property
    def _join(self) -> float:
        """The amount at which the density may jump."""
        return 0.0

    def graph_inputs(self) -> GraphInputs:
        return GraphInputs(self._for_sampler(), key=())

    def graph(self, graph: Graph) -> None:
        def logp(graph: Graph) -> Tensor:
            terms = tensor_log_likelihood(self.density(graph), graph)
            return terms * graph["loss_weights"] if "loss_weights" in graph and not graph.ordinary else terms

        graph.observe("losses", logp, self._prepared, law=self.name)

    def density(self, graph: Graph) -> TensorLaw:
        """`tensor_law` as a pair of functions."""
        import pymc as pm

        law = self.tensor_law(graph)
        if isinstance(law, tuple):
            return TensorLaw(*law)
        # A truncation point of zero hides nothing, and many distributions have no gradient there.
        inside = graph["losses"].min()
        return TensorLaw(
            lambda x: pm.logp(law, x),
            lambda x: pm.math.switch(x > 0, pm.logccdf(law, pm.math.switch(x > 0, x, inside)), 0.0),
        )


class ScaledFamily(Family):
    """A family whose graph sees the losses over their median, so that it samples alike in any unit of money."""

    @cached_property
    def unit(self) -> float:
        return float(np.median(self.losses))
