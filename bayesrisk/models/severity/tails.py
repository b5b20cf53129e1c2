"""The families with a threshold: a Pareto or generalised Pareto tail, and a tail spliced onto a body."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrisk.errors import InputError
from bayesrisk.inference.approximate import weighted_draws
from bayesrisk.inference.composite import Composite, renamed
from bayesrisk.inference.contract import Graph, GraphInputs, Named, Parameter, Values, priors_in_force
from bayesrisk.inference.mcmc.tensor import Tensor, TensorLaw
from bayesrisk.inference.mle.importance import weighted_median
from bayesrisk.inference.mle.simplex import Estimate, Objective, combine
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import Spliced, Truncated
from bayesrisk.laws.gpd import GPD
from bayesrisk.models.severity.family import Family, Leaning
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.remarks import Remark

# Below a shape of -1 the likelihood is unbounded, and at or below -1/2 the usual standard errors do not hold.
_SHAPE_SD = 0.7
SHAPE = Parameter(Prior("Normal", mu=0, sigma=_SHAPE_SD), start=0.2, step=0.5, floor=-1.0)
LOWEST_REGULAR_SHAPE = -0.5
_NO_PARETO = 3.0  # a Pareto shape so large says only that the threshold is near zero
_FEWEST_IN_HEAP, _FEWEST_ABOVE_HEAP = 3, 10


def default_threshold(losses: Array, floor: float, leave_body: bool) -> float:
    """The threshold that leaves the largest tenth of the losses above it, but at least 20 of them.

    A splice keeps at least half of the losses for its body. Without enough losses, it is `floor`.
    """
    count = max(int(np.ceil(len(losses) / 10)), 20)
    if leave_body:
        count = min(count, len(losses) // 2)
    ordered = np.sort(losses)
    ties = int(np.sum(losses == ordered[-1]))
    if ties >= count:  # as at a policy limit, which alone gives no tail to fit
        count += ties
    smaller = ordered[ordered < ordered[-min(max(count, 1), len(ordered))]]
    return max(float(smaller[-1]), floor) if len(smaller) else floor


def just_below(losses: Array, gaps: int) -> float:
    """So many usual gaps below the smallest loss. An unstated start of the list is about one, seldom three."""
    smallest = np.sort(losses)[:10]
    gap = np.ptp(smallest) / 9
    return float(np.clip(smallest[0] - gaps * gap, 0.5 * smallest[0], 0.999 * smallest[0]))


def above_heap(threshold: float, recorded: RecordedLosses) -> float:
    """The threshold, or the next amount up if a tenth of the losses above it are paid at just that.

    Such a heap of round guesses would look like a tiny scale with a wild tail.
    """
    above = recorded.above(threshold)
    lowest = above.losses.min(initial=np.inf)
    in_heap = np.count_nonzero((above.losses == lowest) & ~above.censored)
    is_heap = in_heap >= max(len(above) / 10, _FEWEST_IN_HEAP)
    return float(lowest) if is_heap and np.count_nonzero(above.losses > lowest) >= _FEWEST_ABOVE_HEAP else threshold


def pareto_centre(recorded: RecordedLosses) -> float:
    """The shape of the Pareto law that fits these losses (Hill, 1975), which is where a leaning prior is centred.

    From half of `_NO_PARETO` it falls back as fast as it rose, to the steady prior's zero.
    """
    if not recorded.truncation.all():
        return 0.0
    shape = np.log(recorded.losses / recorded.truncation).sum() / np.count_nonzero(~recorded.censored)
    return float(max(min(shape, _NO_PARETO - shape), 0.0))


def regular_only(estimate: Estimate) -> Estimate:
    """The estimate without its standard errors, if its tail is too short for them (Smith, 1985)."""
    shape = estimate.values["shape"]
    if shape > LOWEST_REGULAR_SHAPE:
        return estimate
    warning = Remark.warning(
        "irregular_estimate",
        f"There is no regular maximum-likelihood estimate: the tail is so short (shape {shape:.2f}) "
        "that standard errors do not apply. Rely on the posterior band, not on the reference figures.",
    )
    return replace(estimate, standard_errors={}, warnings=(warning,))


@dataclass(frozen=True, eq=False, kw_only=True)
class TailFamily(Family):
    """A family of generalised Pareto laws above a threshold. These are the ones that can be pooled or take a view."""

    threshold: float
    leaning: Leaning | None = None

    def leaned(self, leaning: Leaning) -> "TailFamily":
        return replace(self, leaning=leaning)

    @abstractmethod
    def law(self, values: Values) -> GPD: ...

    @abstractmethod
    def plain(self, recorded: RecordedLosses) -> "TailFamily":
        """The same tail for these losses, with no groups and no view."""

    def grown(self, law: Any, growth: Values) -> Law:
        return replace(law, scale=law.scale * np.exp(growth["size"]))


class GpdFamily(TailFamily):
    """Generalised Pareto excesses over a threshold."""

    name, label = "gpd", "generalised Pareto"

    def plain(self, recorded: RecordedLosses) -> TailFamily:
        return GpdFamily(recorded, threshold=self.threshold, leaning=self.leaning)

    @cached_property
    def _shape(self) -> Parameter:
        """Real tails are heavier than a few of their losses suggest, so a leaning prior is centred higher."""
        if self.leaning is None:
            return SHAPE
        return replace(SHAPE, prior=Prior("Normal", mu=pareto_centre(self.recorded), sigma=_SHAPE_SD))

    @cached_property
    def _priors(self) -> dict[str, Prior]:
        """Those that a leaning twin follows."""
        assert self.leaning is not None
        return priors_in_force(self.parameters(), self.leaning.priors)

    def _leaned(self, best: Estimate) -> Estimate:
        """A leaning twin has the posterior's medians. They need no regular maximum, and its mode is a lighter tail."""
        if self.leaning is None:
            return best
        points, weights = weighted_draws(self, best.values, self._priors)
        medians = {name: weighted_median(values, weights) for name, values in points.items()}
        errors = {name: np.sqrt(np.cov(points[name], aweights=weights)) for name in best.standard_errors}
        return replace(best, values=medians, standard_errors=errors, warnings=())

    @cached_property
    def unit(self) -> float:
        return float(np.median(self.losses - self.threshold))

    @property
    def shift(self) -> float:
        return self.threshold

    def parameters(self) -> dict[str, Parameter]:
        scale = Parameter(Prior("LogNormal", mu=np.log(self.unit), sigma=1.5), start=1.3 * self.unit, scale=self.unit)
        return {"shape": self._shape, "scale": scale}

    def law(self, values: Values) -> GPD:
        return GPD(values["shape"], values["scale"], self.threshold)

    def estimate(self) -> Estimate:
        estimate = super().estimate()
        # At shape -1 the law is uniform, and the best such law ends at the largest loss.
        uniform = {"shape": SHAPE.floor, "scale": float(self.losses.max() - self.threshold) * (1 + 1e-12)}
        log_likelihood = float(estimate.objectives[0].log_likelihood(uniform))
        if log_likelihood > estimate.log_likelihood:
            estimate = replace(estimate, values=uniform, log_likelihood=log_likelihood)
        return self._leaned(regular_only(estimate))

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        excesses = np.maximum(recorded.losses - self.threshold, 0) / self.unit  # with a trend, any may be the largest
        return {"largest_excess": round_mantissa(excesses if recorded.moves else excesses.max())}

    def tensor_law(self, graph: Graph, unit: Tensor = 1.0, factor: Tensor = 1.0) -> TensorLaw:
        from bayesrisk.models.severity import densities

        scale = graph.parameter("scale")
        largest = (graph["largest_excess"] / factor).max()
        shape = graph.parameter("shape", above=-scale / largest)  # the end point is beyond every loss
        law = densities.gpd(shape, scale * unit)
        # Dividing the losses spares a logarithm of each one's own scale.
        return TensorLaw(lambda x: law.logpdf(x / factor) - np.log(factor), lambda x: law.logsf(x / factor))

    def grown_density(self, graph: Graph, growth: Values) -> TensorLaw:
        return self.tensor_law(graph, factor=np.exp(growth["size"]))


@dataclass(frozen=True, eq=False, kw_only=True)
class ParetoFamily(TailFamily):
    """P(X > x) = (threshold / x)^alpha. The gamma prior on alpha is conjugate, and the default is worth two losses."""

    name, label, fewest = "pareto", "Pareto", 1

    def plain(self, recorded: RecordedLosses) -> TailFamily:
        return ParetoFamily(recorded, threshold=self.threshold)

    def __post_init__(self) -> None:
        if self.threshold <= 0:
            raise InputError('A Pareto law starts at its threshold, which must be positive. Set one, or use "gpd".')

    @property
    def unit(self) -> float:
        return self.threshold

    def parameters(self) -> dict[str, Parameter]:
        return {
            "alpha": Parameter(Prior("Gamma", alpha=2, beta=1), start=1 / np.log(self.losses / self.threshold).mean())
        }

    def law(self, values: Values) -> GPD:
        return GPD(1 / values["alpha"], self.threshold / values["alpha"], self.threshold)

    def tensor_law(self, graph: Graph) -> TensorLaw:
        from bayesrisk.models.severity import densities

        return densities.pareto(graph.parameter("alpha"))


@dataclass(frozen=True, eq=False, kw_only=True)
class SplicedFamily(Family, Composite):
    """A body up to the threshold and a GPD tail above it; `tail_share` of the losses are in the tail."""

    body: Family
    tail: GpdFamily
    name = "spliced"
    # Growth of 1% in every loss raises the odds of a large one by about 3%.
    trends: ClassVar[Mapping[str, float]] = {"body": 1.0, "share": 3.0, "size": 1.0}
    _stretches = False

    def components(self) -> tuple[Named, Named]:
        return Named(self.body, "body_", only=("shape", "scale")), Named(self.tail)

    @property
    def unit(self) -> float:
        return self.body.unit

    @property
    def anchor(self) -> float:
        return self.body.anchor

    @property
    def settled(self) -> dict[str, Any]:
        return self.body.settled

    @cached_property
    def _start(self) -> float:
        return float(self.recorded.truncation.min())

    def leaned(self, leaning: Leaning) -> Family:
        return replace(self, tail=self.tail.leaned(leaning))  # type: ignore[arg-type]

    def parameters(self) -> dict[str, Parameter]:
        body = self.components()[0].outward(self.body.parameters())
        share = Parameter(Prior("Beta", alpha=1, beta=1), start=len(self.tail.losses) / len(self.losses))
        return body | {"tail_share": share} | super().parameters()

    def law(self, values: Values) -> Law:
        body = self.body.law(self.components()[0].inward(values))
        return Spliced(Truncated(body, self._start, self.tail.threshold), self.tail.law(values), values["tail_share"])

    def grown(self, law: Any, growth: Values) -> Law:
        body = self.body.grown(law.body.law, {"size": growth["body"]})
        share = special.expit(special.logit(law.tail_share) + growth["share"])
        return Spliced(replace(law.body, law=body), self.tail.grown(law.tail, growth), share)

    def estimate(self) -> Estimate:
        """The likelihood factors into the body's, the tail's and a binomial one of the share, unless they are tied."""
        body, tail = (renamed(named, named.part.estimate()) for named in self.components())
        small, large = len(self.body.losses), len(self.tail.losses)
        share = large / (small + large)
        share_error = np.sqrt(share * (1 - share) / (small + large))
        of_share = large * np.log(share) + small * np.log1p(-share)
        apart = combine([body, Estimate({"tail_share": share}, of_share, 1, {"tail_share": share_error}), tail])

        def log_likelihood(values: Values) -> float:
            if values["shape"] < SHAPE.floor:
                return -np.inf
            return float(self.log_likelihood({**apart.values, **values})["losses"].sum())

        # The body's own estimate may lie far out where the parts are tied, so it restarts from its first guess.
        free = {**body.objectives[0].free, "tail_share": self.parameters()["tail_share"].free()}
        joint = Objective(log_likelihood, free | dict(tail.objectives[0].started_at(tail.values).free))
        # A capped small loss may belong to either part, and uneven truncation hides small losses unevenly.
        is_uneven = np.ptp(np.minimum(self.recorded.truncation, self.tail.threshold)) > 0
        if not self.body.recorded.censored.any() and not is_uneven:
            return replace(apart, objectives=(joint,))
        together = (joint.fixing("shape", tail.values["shape"]) if self.tail.leaning else joint).maximise()
        return replace(together, values={**apart.values, **together.values}, n_free=apart.n_free, objectives=(joint,))

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        ends = round_mantissa(np.array([self._start, self.tail.threshold, self.tail.unit]) / self.unit)
        return self.body.inputs(recorded) | self.tail.inputs(recorded) | {"splice": ends}

    @property
    def _join(self) -> float:
        return self.tail.threshold

    def graph_inputs(self) -> GraphInputs:
        return Composite.graph_inputs(self)._replace(arrays=self._for_sampler())

    def tensor_law(self, graph: Graph) -> TensorLaw:
        share = graph.parameter("tail_share")
        body = self.body.density(graph.within(self.components()[0]))
        return self._joined_density(graph, body, share)

    def grown_density(self, graph: Graph, growth: Values) -> TensorLaw:
        import pymc as pm

        share = pm.math.sigmoid(pm.math.logit(graph.parameter("tail_share")) + growth["share"])
        body = self.body.grown_density(graph.within(self.components()[0]), {"size": growth["body"]})
        return self._joined_density(graph, body, share, np.exp(growth["size"]))

    def _joined_density(self, graph: Graph, body: TensorLaw, share: Tensor, factor: Tensor = 1.0) -> TensorLaw:
        from bayesrisk.models.severity import densities

        start, threshold, tail_unit = (graph["splice"][place] for place in range(3))
        return densities.spliced(body, self.tail.tensor_law(graph, tail_unit, factor), share, start, threshold)
