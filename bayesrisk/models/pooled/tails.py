"""A Pareto or generalised Pareto tail for each group, drawn from a law that the groups share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor, TensorLaw
from bayesrisk.inference.mle.importance import weighted_points
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import NegativeBinomial
from bayesrisk.laws.gpd import GPD
from bayesrisk.models.pooled.bayes import GammaEffects, NormalEffects
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.tails import SHAPE, GpdFamily, ParetoFamily


def spread(sigma: float) -> Parameter:
    """How far the groups differ. The floor gives a softplus transform, which allows longer steps than a log."""
    return Parameter(Prior("HalfNormal", sigma=sigma), scale=sigma, floor=0.0)


def restored(graph: Graph, name: str) -> Tensor:
    """Declare a parameter, and return it in its own unit."""
    return graph.parameters[name].restored(graph.parameter(name))


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledTail(Family):
    """`law` has a last batch axis of groups, and `group` holds each loss's place along it."""

    threshold: float
    names: Array
    group: Array

    @property
    def _by_group(self) -> dict[str, Any]:
        return {"dims": {"group": self.names}}

    def _summed(self, terms: Array) -> Array:
        """Over each group's losses, which lie along the last of at most two axes."""
        return terms @ sparse.eye_array(len(self.names), format="csr")[self.group]

    def past_law(self, values: Values, elapsed: Array | None = None) -> Law:
        return self.law(values).take((..., self.group))

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        return {}

    @property
    @abstractmethod
    def _guide(self) -> dict[str, Array]:
        """The groups' evidence, which only guides the sampler's steps."""

    def graph_inputs(self) -> GraphInputs:
        guide = {name: round_mantissa(array) for name, array in self._guide.items()}
        return GraphInputs(self._prepared(self.losses) | guide | {"group_of_loss": self.group}, key=())

    @abstractmethod
    def density_of(self, graph: Graph, group: Tensor) -> TensorLaw:
        """Declare the parameters, and give the law of these groups' losses in the graph's units."""

    def density(self, graph: Graph) -> TensorLaw:
        return self.density_of(graph, graph["group_of_loss"])

    @abstractmethod
    def collective(self, values: Values) -> dict[str, Array]:
        """The effects of one group that lies at the centre."""

    @abstractmethod
    def _marginal(self, values: Values) -> tuple[Array, Callable[[Array], Array]]:
        """Given the shared parameters alone: the likelihood, and each group's chance of a shape above some size."""

    def chance_heavier(self, priors: Mapping[str, Prior]) -> Callable[[Array], Array]:
        """The posterior chance that each group's shape exceeds some size, found without sampling."""
        shared = {name: replace(one, prior=priors[name]) for name, one in self.parameters().items() if one.prior}

        def log_density(values: Values) -> Array:
            return self._marginal(values)[0] + sum(priors[name].logpdf(values[name]) for name in shared)

        free = {name: replace(one, start=None).free() for name, one in shared.items()}
        values, weights = weighted_points(log_density, free, max(10 * len(self.names), 4000))
        chance = self._marginal(values)[1]
        return lambda shape: weights @ chance(shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledPareto(PooledTail, ParetoFamily):
    """Each group's alpha is gamma, with mean `collective_alpha` and coefficient of variation `alpha_spread`."""

    def parameters(self) -> dict[str, Parameter]:
        shared = {"collective_alpha": super().parameters()["alpha"], "alpha_spread": spread(0.4)}
        return shared | dict.fromkeys(("alpha", "tail_credibility"), Parameter(**self._by_group))

    @cached_property
    def _guide(self) -> dict[str, Array]:
        own = self.recorded
        return {"paid": self._summed(1.0 - own.censored), "excess": self._summed(np.log(own.losses / own.truncation))}

    @staticmethod
    def _shared(values: Values) -> GammaEffects:
        return GammaEffects(values["collective_alpha"], values["alpha_spread"])

    def estimate(self) -> Estimate:
        shared = GammaEffects.fitted(*self._guide.values())
        values = dict(zip(self.parameters(), (*shared, shared.estimates(*self._guide.values())), strict=False))
        free = 2 + round(self.derived(values)["tail_credibility"].sum())
        return Estimate(values, self.log_likelihood(values)["losses"].sum(), free)

    def derived(self, values: Values) -> dict[str, Array]:
        return {"tail_credibility": self._shared(values).credibility(self._guide["excess"])}

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {"alpha": self._shared(values).drawn(rng, len(self.names))}

    def collective(self, values: Values) -> dict[str, Array]:
        return {"alpha": np.asarray(values["collective_alpha"])[..., None]}

    def _marginal(self, values: Values) -> tuple[Array, Callable[[Array], Array]]:
        (paid, excess), (mean, cv) = self._guide.values(), (np.asarray(one)[:, None] for one in self._shared(values))
        logs, size = NegativeBinomial(mean * excess, cv**2).logpmf(paid), 1 / (cv**2 + 1e-8)
        return logs.sum(axis=1), lambda shape: special.gammainc(size + paid, (size / mean + excess) / shape)

    def density_of(self, graph: Graph, group: Tensor) -> TensorLaw:
        from pytensor.tensor import log

        from bayesrisk.inference.mcmc.pooling import pooled_gamma

        if (alpha := graph.declared("alpha")) is None:
            mean, cv = graph.parameter("collective_alpha"), restored(graph, "alpha_spread")
            alpha = pooled_gamma(graph, "alpha", mean, cv, graph["paid"], graph["excess"])
        return TensorLaw(lambda x: log(alpha)[group] - (alpha[group] + 1) * log(x), lambda x: -alpha[group] * log(x))


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledGpd(PooledTail, GpdFamily):
    """Each group's shape is normal and its scale lognormal, each with a collective centre and a spread."""

    def parameters(self) -> dict[str, Parameter]:
        shared = {"collective_shape": replace(SHAPE, floor=-np.inf), "shape_spread": spread(0.2)}
        shared |= {"collective_scale": super().parameters()["scale"], "scale_spread": spread(0.7)}
        own = dict.fromkeys(("shape", "scale", "tail_credibility"), Parameter(**self._by_group))
        return shared | own | {"log_scale": Parameter(shift=float(np.log(self.unit)), shown=False, **self._by_group)}

    def law(self, values: Values) -> Law:
        return GPD(values["shape"], np.exp(values["log_scale"]), self.threshold)

    @cached_property
    def _largest(self) -> Array:
        np.maximum.at(largest := np.full(len(self.names), 1e-9), self.group, (self.losses - self.threshold) / self.unit)
        return largest

    def _values(self, effects: Array) -> dict[str, Array]:
        """From pairs of shape and log(scale / unit). Each tail's end is kept beyond its group's largest loss."""
        lowest = np.maximum(-0.98 * np.exp(effects[..., 1]) / self._largest, -1)
        return {"shape": np.maximum(effects[..., 0], lowest), "log_scale": effects[..., 1] + np.log(self.unit)}

    def _information(self, effects: Array) -> Array:
        """Fisher's. A loss that was seen only above a point tells of the scale there: scale + shape * its excess."""
        shape, scale = np.maximum(effects[self.group, 0], -0.3), np.exp(effects[self.group, 1])
        excess = (self.recorded.truncation - self.threshold) / self.unit
        by_shape, by_scale = np.array([excess, scale]) / (scale + np.maximum(shape, 0) * excess)
        of_scale = np.where(self.recorded.censored, 0.5, 1) / (1 + 2 * shape)
        both = of_scale / (1 + shape)
        across = by_scale * (both + by_shape * of_scale)
        terms = [2 * both * (1 + by_shape) + by_shape**2 * of_scale, across, across, by_scale**2 * of_scale]
        return self._summed(np.array(terms)).T.reshape(-1, 2, 2)

    @cached_property
    def _twin(self) -> NormalEffects:
        alike = GpdFamily(replace(self.recorded, elapsed=None), threshold=self.threshold).estimate().values
        start = np.tile([max(alike["shape"], 0), np.log(alike["scale"] / self.unit)], (len(self.names), 1))

        def log_likelihood(effects: Array) -> Array:
            return self._summed(self.log_likelihood(self._values(effects))["losses"])

        return NormalEffects.fitted(log_likelihood, self._information, start, most=np.array([0.5, 9.0]))

    def estimate(self) -> Estimate:
        (shape, log_scale), spreads = self._twin.mean, np.sqrt(self._twin.variance)
        values = {"collective_shape": shape, "shape_spread": spreads[0], **self._values(self._twin.effects)}
        values |= {"collective_scale": self.unit * np.exp(log_scale), "scale_spread": spreads[1]}
        _, covariance, _ = self._twin.evidence.given(self._twin.mean, self._twin.variance)
        free = 4 + round(np.trace(covariance @ self._twin.evidence.information, 0, 1, 2).sum())
        return Estimate(values, self.log_likelihood(values)["losses"].sum(), free)

    def derived(self, values: Values) -> dict[str, Array]:
        """The credibility is the share of the shape's variance that the group's own losses remove."""
        own, (of_shape, of_scale) = (
            self._twin.evidence.information,
            np.moveaxis(self._shared(values)[1][..., None], -2, 0),
        )
        odds = of_shape * (own[:, 0, 0] - of_scale * own[:, 0, 1] ** 2 / (1 + of_scale * own[:, 1, 1]))
        return {"scale": np.exp(values["log_scale"]), "tail_credibility": odds / (1 + odds)}

    def _shared(self, values: Values) -> tuple[Array, Array]:
        mean = np.stack([values["collective_shape"], np.log(values["collective_scale"] / self.unit)], axis=-1)
        return mean, np.stack([values["shape_spread"], values["scale_spread"]], axis=-1) ** 2

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        mean, variance = (one[..., None] for one in self._shared(values))
        effects = mean + np.sqrt(variance) * rng.standard_normal((*mean.shape[:-1], len(self.names)))
        return {"shape": effects[..., 0, :], "log_scale": effects[..., 1, :] + np.log(self.unit)}

    def collective(self, values: Values) -> dict[str, Array]:
        shape, scale = (np.asarray(values[f"collective_{name}"])[..., None] for name in ("shape", "scale"))
        return {"shape": shape, "log_scale": np.log(scale)}

    @ignore_float_errors
    def _marginal(self, values: Values) -> tuple[Array, Callable[[Array], Array]]:
        mean, covariance, logs = self._twin.evidence.given(*self._shared(values))
        return logs, lambda shape: special.ndtr((mean[..., 0] - shape) / np.sqrt(covariance[..., 0, 0]))

    @property
    def _guide(self) -> dict[str, Array]:
        score, information = self._twin.evidence
        return {"score": score, "information": information, "largest_excess": self._largest}

    def density_of(self, graph: Graph, group: Tensor) -> TensorLaw:
        import pytensor.tensor as pt

        from bayesrisk.models.severity import densities

        if graph.declared("shape") is None:
            self._declare(graph)
        scale = pt.exp(graph.declared("log_scale") - (graph.parameters["log_scale"].shift if graph.ordinary else 0))
        return densities.gpd(graph.declared("shape")[group], scale[group])

    def _declare(self, graph: Graph) -> None:
        import pytensor.tensor as pt

        from bayesrisk.inference.mcmc.pooling import Evidence, pooled

        shape, shape_sd = graph.parameter("collective_shape"), restored(graph, "shape_spread")
        centre, scale_sd = pt.log(graph.parameter("collective_scale")), restored(graph, "scale_spread")
        score, own = graph["score"], graph["information"]
        # The scales move with the shapes integrated out, and then the shapes given the scales.
        leak = own[:, 0, 1] / (1 + shape_sd**2 * own[:, 0, 0])
        evidence = Evidence(
            score[:, 1] - leak * (shape + shape_sd**2 * score[:, 0]), own[:, 1, 1] - leak * shape_sd**2 * own[:, 0, 1]
        )
        log_scale = pooled(graph, "log_scale", centre, scale_sd, evidence)
        lowest = pt.maximum(-pt.exp(log_scale) / graph["largest_excess"], -10)  # the end is beyond every loss
        pooled(graph, "shape", shape, shape_sd, Evidence(score[:, 0] - own[:, 0, 1] * log_scale, own[:, 0, 0]), lowest)
