"""The families with a threshold: a generalised Pareto tail, alone or spliced onto a body."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrisk.inference.mle.simplex import Estimate, Free, Objective, combine
from bayesrisk.inference.model import Values, round_mantissa
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import Spliced, Truncated
from bayesrisk.laws.gpd import GPD
from bayesrisk.models.severity.family import Family

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph
    from bayesrisk.inference.mcmc.tensor import Tensor
    from bayesrisk.models.severity.densities import TensorLaw

LOWEST_SHAPE = -1.0  # below it the likelihood is unbounded
LOWEST_REGULAR_SHAPE = -0.5  # at or below it the usual standard errors do not hold


def default_threshold(losses: Array, floor: float, leave_body: bool) -> float:
    """The threshold that leaves the largest tenth of the losses above it, but at least 20 of them.

    A splice keeps at least half of the losses for its body. Without enough losses, it is `floor`.
    """
    count = max(int(np.ceil(len(losses) / 10)), 20)
    if leave_body:
        count = min(count, len(losses) // 2)
    ordered = np.sort(losses)
    smaller = ordered[ordered < ordered[-min(max(count, 1), len(ordered))]]
    return max(float(smaller[-1]), floor) if len(smaller) else floor


@dataclass(frozen=True, eq=False, kw_only=True)
class GpdFamily(Family):
    """Excesses over a threshold. The sample holds only the losses above it."""

    threshold: float
    label = "generalised Pareto"

    @property
    def excesses(self) -> Array:
        """The amounts above the threshold."""
        return self.sample.losses - self.threshold

    @cached_property
    def unit(self) -> float:
        return float(np.median(self.excesses))

    @property
    def shift(self) -> float:
        return self.threshold

    def default_priors(self) -> dict[str, Prior]:
        return {
            "shape": Prior("Normal", mu=0, sigma=0.7),
            "scale": Prior("LogNormal", mu=np.log(self.unit), sigma=1.5),
        }

    def units(self) -> dict[str, tuple[float, float]]:
        return {"scale": (0.0, self.unit)}

    def free(self) -> dict[str, Free]:
        return {"shape": Free(0.2, step=0.5), "scale": Free(1.3 * self.unit, "positive")}

    def law(self, values: Values) -> Law:
        return GPD(values["shape"], values["scale"], self.threshold)

    def standard_law(self, values: Values) -> Law:
        return GPD(values["shape"], values["scale"])

    def objective(self) -> Objective:
        inner = super().objective()
        return Objective(lambda v: inner.log_likelihood(v) if v["shape"] >= LOWEST_SHAPE else -np.inf, inner.free)

    def estimate(self) -> Estimate:
        found = self.objective().maximise()
        # At shape -1 the law is uniform, and the best such law ends at the largest loss.
        uniform = {"shape": LOWEST_SHAPE, "scale": float(self.excesses.max()) * (1 + 1e-12)}
        if (log_likelihood := float(self.objective().log_likelihood(uniform))) > found.log_likelihood:
            found = replace(found, values=uniform, log_likelihood=log_likelihood)
        if found.values["shape"] > LOWEST_REGULAR_SHAPE:
            return found
        warning = (
            "There is no regular maximum-likelihood estimate: the tail is so short (shape "
            f"{found.values['shape']:.2f}) "
            "that standard errors do not apply. Rely on the posterior band, not on the reference figures."
        )
        return replace(found, standard_errors={}, warnings=(warning,))

    def inputs(self) -> dict[str, Any]:
        return {"largest_excess": round_mantissa(self.excesses.max() / self.unit)}

    def tensors(self, graph: "Graph") -> dict[str, "Tensor"]:
        # Every excess must lie below the law's end point. Building that into the sampler's transform,
        # rather than leaving it as a cliff in the density, is what avoids divergences on short tails.
        scale = graph.parameter("scale")
        return {
            "shape": graph.bounded_parameter("shape", -scale / graph["largest_excess"], LOWEST_SHAPE),
            "scale": scale,
        }

    def tensor_law(self, tensors: dict[str, "Tensor"]) -> "TensorLaw":
        from bayesrisk.models.severity import densities as tensor

        return tensor.gpd(tensors["shape"], tensors["scale"])

    def completed_prior(
        self, values: dict[str, Array], rng: np.random.Generator, priors: dict[str, Prior]
    ) -> dict[str, Array]:
        return {**values, "shape": priors["shape"].sample(rng, np.shape(values["shape"]), above=LOWEST_SHAPE)}


@dataclass(frozen=True, eq=False, kw_only=True)
class SplicedFamily(Family):
    """A body up to the threshold and a GPD tail above it; `tail_share` of the losses are in the tail."""

    body: Family
    tail: GpdFamily
    label = "spliced"

    @cached_property
    def unit(self) -> float:
        return self.body.unit

    @cached_property
    def _start(self) -> float:
        return float(self.sample.truncation.min())

    def default_priors(self) -> dict[str, Prior]:
        return {
            **self.body.default_priors(),
            "tail_share": Prior("Beta", alpha=1, beta=1),
            **self.tail.default_priors(),
        }

    def reported(self) -> list[str]:
        return [*self.body.reported(), "tail_share", *self.tail.reported()]

    def units(self) -> dict[str, tuple[float, float]]:
        return self.body.units() | self.tail.units()

    def free(self) -> dict[str, Free]:
        return {
            **self.body.free(),
            "tail_share": Free(len(self.tail.sample) / len(self.sample), "share"),
            **self.tail.free(),
        }

    def law(self, values: Values) -> Law:
        body = Truncated(self.body.law(values), self._start, self.tail.threshold)
        return Spliced(body, self.tail.law(values), values["tail_share"])

    def standard_law(self, values: Values) -> Law:
        body = Truncated(self.body.standard_law(values), values["start"], values["threshold"])
        tail = GPD(values["shape"], values["scale"] * values["tail_unit"], values["threshold"])
        return Spliced(body, tail, values["tail_share"])

    def estimate(self) -> Estimate:
        small, large = len(self.body.sample), len(self.tail.sample)
        share = large / (small + large)
        log_likelihood = large * np.log(share) + small * np.log1p(-share)
        weights = Estimate(
            {"tail_share": share}, log_likelihood, 1, {"tail_share": np.sqrt(share * (1 - share) / (small + large))}
        )
        parts = combine([self.body.estimate(), weights, self.tail.estimate()])
        if not self.body.sample.censored.any() and np.ptp(np.minimum(self.sample.truncation, self.tail.threshold)) == 0:
            return parts
        # A capped small loss may belong to either part, and uneven truncation hides small losses
        # unevenly. Both tie the parts together.
        # The body's own estimate then suits neither, and may lie far out, so it restarts from its first guess.
        free = {**self.objective().started_at(parts.values).free, **self.body.free()}
        held = {name: value for name, value in parts.values.items() if name not in free}
        joint = Objective(lambda values: self.objective().log_likelihood(held | values), free).maximise()
        return replace(joint, values=held | dict(joint.values), n_free=parts.n_free)

    def inputs(self) -> dict[str, Any]:
        ends = np.array([self._start, self.tail.threshold, self.tail.unit])
        return self.body.inputs() | self.tail.inputs() | {"splice": round_mantissa(ends / self.unit)}

    def tensors(self, graph: "Graph") -> dict[str, "Tensor"]:
        own = {name: graph["splice"][place] for place, name in enumerate(("start", "threshold", "tail_unit"))}
        own["tail_share"] = graph.parameter("tail_share")
        return self.body.tensors(graph) | own | self.tail.tensors(graph)

    def tensor_law(self, tensors: dict[str, "Tensor"]) -> "TensorLaw":
        from bayesrisk.models.severity import densities as tensor

        tail = tensor.gpd(tensors["shape"], tensors["scale"] * tensors["tail_unit"])
        return tensor.spliced(
            self.body.tensor_law(tensors), tail, tensors["tail_share"], tensors["start"], tensors["threshold"]
        )

    def structure(self) -> Hashable:
        return "spliced", self.body.structure()

    def coords(self) -> dict[str, Sequence[Any] | Array]:
        return self.body.coords()

    def dims(self) -> dict[str, tuple[str, ...]]:
        return self.body.dims()

    def start(self) -> dict[str, Array]:
        return self.body.start()

    def notes(self) -> tuple[str, ...]:
        return self.body.notes()

    def cautions(self) -> tuple[str, ...]:
        return self.body.cautions()

    def derived(self, values: Values) -> dict[str, Array]:
        return self.body.derived(values)

    def completed_prior(
        self, values: dict[str, Array], rng: np.random.Generator, priors: dict[str, Prior]
    ) -> dict[str, Array]:
        return self.tail.completed_prior(self.body.completed_prior(values, rng, priors), rng, priors)
