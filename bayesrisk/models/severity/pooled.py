"""A Pareto or generalised Pareto tail for each group, drawn from a law that the groups share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.optimize import elementwise

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor, TensorLaw
from bayesrisk.inference.mle.importance import weighted_points
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import NegativeBinomial
from bayesrisk.laws.forecast import CREDIBLE
from bayesrisk.laws.gpd import GPD
from bayesrisk.models.severity.effects import GammaEffects, NormalEffects, Pull
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.tails import GpdFamily, ParetoFamily, TailFamily

type ChanceHeavier = Callable[[Array, Array], Array]  # from shapes and their groups, the chance of a larger shape

_LOG_SHAPES = (-12.0, 5.0)  # between which a heaviest credible shape is sought
_NO_EXCESS = 1e-9  # stands for the largest excess where there is no loss


def spread(sigma: float) -> Parameter:
    """How far the groups differ. The floor gives a softplus transform, which allows longer steps than a log."""
    return Parameter(Prior("HalfNormal", sigma=sigma), scale=sigma, floor=0.0)


def restored(graph: Graph, name: str) -> Tensor:
    """Declare a parameter, and return it in its own unit."""
    return graph.parameters[name].restored(graph.parameter(name))


def _heaviest_credible(chance: ChanceHeavier, groups: Array) -> Array:
    """For each of these groups, the shape that it exceeds with the chance `CREDIBLE`."""

    def excess(log_shape: Array, group: Array) -> Array:
        return chance(np.exp(log_shape), group) - CREDIBLE

    root = elementwise.find_root(excess, _LOG_SHAPES, args=(groups,), tolerances={"xatol": 1e-3})
    at_an_end = np.where(root.f_bracket[0] > 0, _LOG_SHAPES[1], _LOG_SHAPES[0])
    return np.exp(np.where(root.success, root.x, at_an_end))


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledTail(TailFamily):
    """`law` has a last batch axis of the groups in `names`. Every tail starts at the one `threshold`."""

    names: Array

    @property
    def group(self) -> Array:
        """The place of each loss's group."""
        assert self.recorded.group is not None
        return self.recorded.group

    @property
    def _by_group(self) -> dict[str, Any]:
        return {"dims": {"group": self.names}}

    def _summed(self, terms: Array) -> Array:
        """Over each group's losses, which lie along the last of at most two axes."""
        return terms @ sparse.eye_array(len(self.names), format="csr")[self.group]

    def past_law(self, values: Values, recorded: RecordedLosses | None = None) -> Law:
        return self.law(values).take((..., self.group if recorded is None else recorded.group))

    def trend_guide(self) -> Family:
        """Each amount is moved to the same rank in the collective tail, so that the groups' tails are one.

        Otherwise a rising reporting threshold, which favours the groups with large losses, would pass for a trend.
        """
        steady, recorded = self.estimate().values, self.recorded
        own, collective = self.past_law(steady), self.law(self.collective(steady))

        def moved(amounts: Array) -> Array:
            return np.maximum(collective.isf(np.maximum(own.sf(amounts), 1e-12)), self.threshold)

        as_one = replace(recorded, losses=moved(recorded.losses), truncation=moved(recorded.truncation))
        return self.plain(as_one.centred().where(np.argsort(as_one.losses)))

    @property
    @abstractmethod
    def _guide(self) -> dict[str, Array]:
        """The groups' evidence, which only guides the sampler's steps."""

    def graph_inputs(self) -> GraphInputs:
        guide = {name: round_mantissa(array) for name, array in self._guide.items()}
        return GraphInputs(self._prepared(self.losses) | guide, key=())

    @abstractmethod
    def collective(self, values: Values) -> dict[str, Array]:
        """The effects of one group that lies at the centre."""

    @abstractmethod
    def _marginal(self, values: Values) -> tuple[Array, ChanceHeavier]:
        """Given draws of the shared parameters alone: the likelihood of each, and the chances under each."""

    def lowest_tail_indices(self, priors: Mapping[str, Prior], in_total: Array) -> dict[str | None, float]:
        """One over the heaviest shape that the posterior allows each group, and any of those `in_total`.

        It is found without sampling, from weighted points of the shared parameters.
        """
        declared = self.parameters()
        shared = {name: replace(declared[name], prior=priors[name]) for name in declared if declared[name].prior}

        def log_density(values: Values) -> Array:
            return self._marginal(values)[0] + sum(priors[name].logpdf(values[name]) for name in shared)

        free = {name: replace(parameter, start=None).free() for name, parameter in shared.items()}
        values, weights = weighted_points(log_density, free, max(10 * len(self.names), 4000))
        _, given_shared = self._marginal(values)

        def of_each(shape: Array, group: Array) -> Array:
            return weights @ given_shared(shape, group)

        def of_any(shape: Array, _: Array) -> Array:
            return of_each(shape, in_total).sum(keepdims=True)

        each = _heaviest_credible(of_each, np.arange(len(self.names)))
        total = _heaviest_credible(of_any, np.zeros(1, dtype=int))
        return dict(zip([*self.names.tolist(), None], (1 / np.r_[each, total]).tolist(), strict=True))


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledPareto(PooledTail, ParetoFamily):
    """Each group's alpha is gamma, with mean `collective_alpha` and coefficient of variation `alpha_spread`.

    A group's likelihood is alpha^paid exp(-alpha excess), where `paid` counts its uncapped losses and `excess` sums
    log(loss / its truncation point). That is the likelihood of a Poisson count on a volume, so the gamma is conjugate.
    """

    def parameters(self) -> dict[str, Parameter]:
        shared = {"collective_alpha": super().parameters()["alpha"], "alpha_spread": spread(0.4)}
        return shared | dict.fromkeys(("alpha", "tail_credibility"), Parameter(**self._by_group))

    @cached_property
    def _paid(self) -> Array:
        return self._summed(1.0 - self.recorded.censored)

    @cached_property
    def _excess(self) -> Array:
        return self._summed(np.log(self.losses / self.recorded.truncation))

    @property
    def _guide(self) -> dict[str, Array]:
        return {"paid": self._paid, "excess": self._excess}

    @staticmethod
    def _shared(values: Values) -> GammaEffects:
        return GammaEffects(values["collective_alpha"], values["alpha_spread"])

    def estimate(self) -> Estimate:
        shared = GammaEffects.fitted(self._paid, self._excess)
        alpha = shared.estimates(self._paid, self._excess)
        values = {"collective_alpha": shared.mean, "alpha_spread": shared.spread, "alpha": alpha}
        free = 2 + round(shared.credibility(self._excess).sum())
        return Estimate(values, self.log_likelihood(values)["losses"].sum(), free)

    def derived(self, values: Values) -> dict[str, Array]:
        return {"tail_credibility": self._shared(values).credibility(self._excess)}

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {"alpha": self._shared(values).drawn(rng, len(self.names))}

    def collective(self, values: Values) -> dict[str, Array]:
        return {"alpha": np.asarray(values["collective_alpha"])[..., None]}

    def _marginal(self, values: Values) -> tuple[Array, ChanceHeavier]:
        mean = np.asarray(values["collective_alpha"])[:, None]
        variance = np.asarray(values["alpha_spread"])[:, None] ** 2
        size = 1 / (variance + 1e-8)

        def chance(shape: Array, group: Array) -> Array:
            """The posterior of alpha is gamma, and the shape is one over it."""
            return special.gammainc(size + self._paid[group], (size / mean + self._excess[group]) / shape)

        return NegativeBinomial(mean * self._excess, variance).logpmf(self._paid).sum(axis=1), chance

    def tensor_law(self, graph: Graph) -> TensorLaw:
        from bayesrisk.inference.mcmc.pooling import pooled_gamma
        from bayesrisk.models.severity import densities

        alpha = graph.declared("alpha")
        if alpha is None:
            mean = graph.parameter("collective_alpha")
            alpha = pooled_gamma(graph, "alpha", mean, restored(graph, "alpha_spread"), graph["paid"], graph["excess"])
        return densities.pareto(alpha[graph["group_of_loss"]])


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledGpd(PooledTail, GpdFamily):
    """Each group's shape is normal and its scale lognormal, each with a collective centre and a spread."""

    def parameters(self) -> dict[str, Parameter]:
        return {
            "collective_shape": replace(self._shape, floor=-np.inf),
            "shape_spread": spread(0.2),
            "collective_scale": super().parameters()["scale"],
            "scale_spread": spread(0.7),
            **dict.fromkeys(("shape", "scale", "tail_credibility"), Parameter(**self._by_group)),
            "log_scale": Parameter(shift=float(np.log(self.unit)), shown=False, **self._by_group),
        }

    def law(self, values: Values) -> GPD:
        return GPD(values["shape"], np.exp(values["log_scale"]), self.threshold)

    def _largest_excess(self, recorded: RecordedLosses, column: Array) -> tuple[Array, Array]:
        """The largest excess of each group in each `column`, in the graph's unit, and which loss has it."""
        shape = (len(self.names), column.max() + 1)
        largest, which = np.full(shape, _NO_EXCESS), np.zeros(shape, dtype=int)
        excess = np.maximum((recorded.losses - self.threshold) / self.unit, _NO_EXCESS)
        np.maximum.at(largest, (recorded.group, column), excess)  # type: ignore[arg-type]
        which[recorded.group, column] = np.arange(len(recorded))  # any loss of the cell has the cell's law
        return largest, which

    @cached_property
    def _largest(self) -> Array:
        return self._largest_excess(self.recorded, np.zeros(len(self.recorded), dtype=int))[0][:, 0]

    def _values(self, effects: Array) -> dict[str, Array]:
        """From pairs of shape and log(scale / unit). Each tail's end is kept beyond its group's largest loss."""
        lowest = np.maximum(-0.98 * np.exp(effects[..., 1]) / self._largest, -1)
        return {"shape": np.maximum(effects[..., 0], lowest), "log_scale": effects[..., 1] + np.log(self.unit)}

    def _information(self, effects: Array) -> Array:
        """Each group's Fisher information about its shape and the log of its scale.

        One excess has the information 2 / ((1 + shape) (1 + 2 shape)) about the shape, 1 / (1 + 2 shape) about the log
        of its scale, and 1 / ((1 + shape) (1 + 2 shape)) across the two (Smith, 1985). A loss that was seen only above
        a point has the scale there, scale + shape * the point's excess, so the chain rule carries that matrix back.
        A capped loss counts as half of one.
        """
        shape = np.maximum(effects[self.group, 0], -0.3)  # the information is infinite from -1/2 down
        scale = np.exp(effects[self.group, 1])
        excess = (self.recorded.truncation - self.threshold) / self.unit
        scale_there = scale + np.maximum(shape, 0) * excess
        by_shape, by_scale = excess / scale_there, scale / scale_there  # the slopes of its log

        of_log_scale = np.where(self.recorded.censored, 0.5, 1) / (1 + 2 * shape)
        across = of_log_scale / (1 + shape)
        of_shape = 2 * across

        shape_shape = of_shape + 2 * by_shape * across + by_shape**2 * of_log_scale
        shape_scale = by_scale * (across + by_shape * of_log_scale)
        scale_scale = by_scale**2 * of_log_scale
        return self._summed(np.array([shape_shape, shape_scale, shape_scale, scale_scale])).T.reshape(-1, 2, 2)

    @property
    def _pull(self) -> Pull:
        """A leaning twin follows the collective shape's prior, taken as the normal law with the same quartiles."""
        if self.leaning is None:
            return Pull(0.0, np.zeros(2))
        on_shape = Pull.like(self._priors["collective_shape"])
        return Pull(on_shape.centre, np.array([on_shape.precision, 0.0]))

    @cached_property
    def _twin(self) -> NormalEffects:
        alike = self.plain(replace(self.recorded, elapsed=None, group=None, design=None)).estimate().values
        start = np.tile([max(alike["shape"], 0), np.log(alike["scale"] / self.unit)], (len(self.names), 1))

        def log_likelihood(effects: Array) -> Array:
            return self._summed(self.log_likelihood(self._values(effects))["losses"])

        return NormalEffects.fitted(log_likelihood, self._information, start, np.array([0.5, 9.0]), self._pull)

    def estimate(self) -> Estimate:
        twin = self._twin
        shape, log_scale = twin.mean
        shape_spread, scale_spread = np.sqrt(twin.variance)
        values = {"collective_shape": shape, "shape_spread": shape_spread, **self._values(twin.effects)}
        values |= {"collective_scale": self.unit * np.exp(log_scale), "scale_spread": scale_spread}
        _, covariance, _ = twin.evidence.given(twin.mean, twin.variance)
        effective = np.trace(covariance @ twin.evidence.information, 0, 1, 2).sum()  # of the groups' own parameters
        return Estimate(values, self.log_likelihood(values)["losses"].sum(), 4 + round(effective))

    def derived(self, values: Values) -> dict[str, Array]:
        """The credibility is the share of the shape's variance that the group's own losses remove."""
        information = self._twin.evidence.information
        shape_variance = np.asarray(values["shape_spread"])[..., None] ** 2
        scale_variance = np.asarray(values["scale_spread"])[..., None] ** 2
        spent_on_scale = scale_variance * information[:, 0, 1] ** 2 / (1 + scale_variance * information[:, 1, 1])
        odds = shape_variance * (information[:, 0, 0] - spent_on_scale)
        return {"scale": np.exp(values["log_scale"]), "tail_credibility": odds / (1 + odds)}

    def _shared(self, values: Values) -> tuple[Array, Array]:
        """The means and the variances of the two effects, along a last axis."""
        mean = np.stack([values["collective_shape"], np.log(values["collective_scale"] / self.unit)], axis=-1)
        return mean, np.stack([values["shape_spread"], values["scale_spread"]], axis=-1) ** 2

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        mean, variance = (moment[..., None] for moment in self._shared(values))
        effects = mean + np.sqrt(variance) * rng.standard_normal((*mean.shape[:-1], len(self.names)))
        return {"shape": effects[..., 0, :], "log_scale": effects[..., 1, :] + np.log(self.unit)}

    def collective(self, values: Values) -> dict[str, Array]:
        shape, scale = (np.asarray(values[f"collective_{name}"])[..., None] for name in ("shape", "scale"))
        return {"shape": shape, "log_scale": np.log(scale)}

    @ignore_float_errors
    def _marginal(self, values: Values) -> tuple[Array, ChanceHeavier]:
        mean, covariance, logs = self._twin.evidence.given(*self._shared(values))
        centre, error = mean[..., 0], np.sqrt(covariance[..., 0, 0])
        return logs, lambda shape, group: special.ndtr((centre[:, group] - shape) / error[:, group])

    @property
    def _guide(self) -> dict[str, Array]:
        return {"score": self._twin.evidence.score, "information": self._twin.evidence.information}

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        if not recorded.moves:
            return {"largest_excess": round_mantissa(self._largest)}
        # Where the laws move, the largest loss under any one of a group's laws may be the nearest to its end.
        keys = np.column_stack(
            [each for each in (recorded.group, recorded.elapsed, recorded.design) if each is not None]
        )
        laws, law = np.unique(keys, axis=0, return_inverse=True)
        largest, which = self._largest_excess(recorded, law - np.searchsorted(laws[:, 0], keys[:, 0]))
        return {"largest_excess": round_mantissa(largest), "largest_index": which}

    def tensor_law(self, graph: Graph, unit: Tensor = 1.0, factor: Tensor = 1.0) -> TensorLaw:
        import pytensor.tensor as pt

        from bayesrisk.models.severity import densities

        if graph.declared("shape") is None:
            largest = graph["largest_excess"]
            if "largest_index" in graph:
                largest = (largest / factor[graph["largest_index"]]).max(axis=1)
            self._declare(graph, largest)
        scale = pt.exp(graph.declared("log_scale") - (graph.parameters["log_scale"].shift if graph.ordinary else 0))
        group = graph["group_of_loss"]
        of_loss = scale[group]
        if "largest_index" in graph:  # even a factor of one makes the gradient a sixth slower
            of_loss = of_loss * factor
        return densities.gpd(graph.declared("shape")[group], of_loss)

    def _declare(self, graph: Graph, largest_excess: Tensor) -> None:
        """The scales move with the shapes integrated out, and then the shapes given the scales."""
        import pytensor.tensor as pt

        from bayesrisk.inference.mcmc.pooling import Evidence, pooled

        shape = graph.parameter("collective_shape")
        shape_sd = restored(graph, "shape_spread")
        centre = pt.log(graph.parameter("collective_scale"))
        scale_sd = restored(graph, "scale_spread")
        score, information = graph["score"], graph["information"]
        across = information[:, 0, 1]
        leak = across / (1 + shape_sd**2 * information[:, 0, 0])
        of_scales = Evidence(
            score[:, 1] - leak * (shape + shape_sd**2 * score[:, 0]), information[:, 1, 1] - leak * shape_sd**2 * across
        )
        log_scale = pooled(graph, "log_scale", centre, scale_sd, of_scales)
        lowest = pt.maximum(-pt.exp(log_scale) / largest_excess, -10)  # the end is beyond every loss
        of_shapes = Evidence(score[:, 0] - across * log_scale, information[:, 0, 0])
        pooled(graph, "shape", shape, shape_sd, of_shapes, lowest)


def pooled(family: Family, names: Array, floors: Array, floor: float) -> PooledTail:
    """A tail family for each group, from `floor` up. A group's losses are scored above its own entry of `floors`."""
    recorded = family.recorded
    start = floors[recorded.group]
    scored = np.where(start > floor, recorded.losses > start, recorded.losses >= floor)
    recorded = replace(recorded, truncation=np.maximum(recorded.truncation, start)).where(scored)
    if np.sum(~recorded.censored) < 3:
        raise InputError("Fewer than three losses exceed their group's threshold. Lower the thresholds.")
    kind = PooledGpd if isinstance(family, GpdFamily) else PooledPareto
    return kind(recorded, threshold=floor, names=names)
