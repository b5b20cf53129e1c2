"""The Erlang mixture as a severity family."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.errors import InputError, amount
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import TensorLaw
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.erlang import ErlangMixture, log_erlang_density
from bayesrisk.models.severity import erlang_em
from bayesrisk.models.severity.family import ScaledFamily
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.remarks import Remark

MAX_LOSSES = 100_000

# The posterior's shapes: about one standard deviation apart, so that their mixtures are smooth.
LADDER = np.maximum(np.arange(1, 65), np.rint((np.arange(1, 65) / 2 + 0.25) ** 2))
_LOGS = np.log(LADDER)
_LOG_WIDTHS = np.log(np.gradient(_LOGS))
_BENDS = 24
_GRID = np.linspace(-10, 45, 1101)  # the softplus of each is sqrt(loss / scale)
POSTERIOR_SCALARS = ("mu", "sigma", "lightness", "roughness")


def _bend_basis() -> Array:
    """The leading components of a smooth Gaussian process on the ladder, with unit variance.

    Its distance is in log size among small shapes and in rungs among large ones, so that it can sharpen a
    peak of large losses as well as bend the law as a whole.
    """
    place = 0.5 * _LOGS + np.arange(len(LADDER)) / 12
    distance = np.sqrt(3) * np.abs(place[:, None] - place)
    variances, directions = np.linalg.eigh((1 + distance) * np.exp(-distance))
    directions = directions[:, : -_BENDS - 1 : -1]
    return directions * np.sign(directions[0]) * np.sqrt(variances[: -_BENDS - 1 : -1])


BASIS = _bend_basis()


def _base_log_weights(backend: Any, mode: Any, sigma: Any, lightness: Any) -> Any:
    """A generalised gamma law of the shapes, up to a constant, in NumPy or PyTensor. `mode` is a log shape."""
    bent = lightness + 1e-4  # the limit at zero, the lognormal, is 0 / 0
    score = backend.minimum(bent * (_LOGS - mode) / backend.sqrt(sigma**2 + 1 / LADDER[-1]), 30)
    return _LOG_WIDTHS + (score - backend.expm1(score)) / bent**2


@dataclass(frozen=True, eq=False)
class ErlangFamily(ScaledFamily):
    """The twin has a few shapes chosen by BIC. The posterior has an uncertain weight on every shape of a ladder.

    Its weights are a generalised gamma law of the components' means, times exp(`roughness` * a smooth random
    function). `mu` and `sigma` place that law in log size; it is lognormal at `lightness` 0 and Weibull at 1.
    A mixture with one scale is also a mixture with any smaller scale, so the posterior's scale is only a
    resolution. It is fixed by `reach`, the mean of the top shape.
    """

    reach: float | None = None
    name, label = "erlang_mixture", "Erlang mixture"

    def __post_init__(self) -> None:
        if len(self.recorded) > MAX_LOSSES:
            raise InputError(
                f"An Erlang mixture takes at most {MAX_LOSSES:,} losses; got {len(self.recorded):,}. Split them "
                "into segments."
            )
        largest = self.losses.max()
        if self.reach is not None and not largest / 1.2 <= self.reach <= 1e4 * largest:
            raise InputError(f"reach must lie above the largest loss, {amount(largest)}, and within 10,000 times it.")

    @cached_property
    def top(self) -> float:
        """The reach in use. The fewer the losses, the further the law may extend beyond the largest."""
        if self.reach is not None:
            return float(self.reach)
        largest = self.losses.max()
        gap = largest - (self.unit if self.unit < largest else self.losses.mean())
        room = max(2, 25 / np.sqrt(len(self.recorded))) * (2 if self.recorded.censored[-1] else 1)
        return float(min(max(largest + room * gap, 1.2 * largest), 2 * self.ceiling))

    @property
    def resolution(self) -> float:
        """The posterior's scale."""
        return self.top / LADDER[-1]

    @property
    def settled(self) -> dict[str, Any]:
        return {"reach": self.top}  # it is part of the prior

    def parameters(self) -> dict[str, Parameter]:
        spread = float(np.clip(np.log(self.losses).std(), 0.05, 1.5))
        typical = float(np.log(self.unit))
        return dict.fromkeys(("scale", "component_shape", "component_weight"), Parameter()) | {  # the twin's
            "mu": Parameter(Prior("Normal", mu=typical, sigma=1.5 * spread), shift=typical),
            "sigma": Parameter(Prior("LogNormal", mu=np.log(0.8 * spread), sigma=0.5)),
            "lightness": Parameter(Prior("Beta", alpha=1, beta=1)),
            "roughness": Parameter(Prior("HalfNormal", sigma=1.5)),
            "bend": Parameter(dims={"bend_index": np.arange(_BENDS)}, shown=False),
            "ladder_weight": Parameter(dims={"erlang_shape": LADDER.astype(int)}, shown=False),
        }

    def remarks(self) -> Iterator[Remark]:
        if np.isinf(self.ceiling):
            yield Remark(
                "light_tail",
                "An Erlang mixture has a light tail: the posterior allows for losses up to about "
                f"{amount(self.top, 3)}.",
            )
        lower, upper = np.quantile(self.losses, [0.25, 0.75])
        if upper - lower <= 1.35 * np.sqrt(self.resolution * max(self.unit, self.resolution)):
            yield Remark.warning(
                "blurred",
                "Half of the losses lie closer together than the Erlang posterior can resolve, so it blurs them. If "
                'the tail is long, use the mixture as the body of severity "spliced"; otherwise use "gamma".',
            )

    @cached_property
    def _twin(self) -> Estimate:
        candidates = erlang_em.search(self.recorded, self.ceiling)
        if not candidates:
            raise InputError("No Erlang mixture suits losses truncated so heavily. Choose another family.")
        best = min(candidates, key=lambda mixture: erlang_em.bic(mixture, len(self.recorded)))
        shapes, weights, scale, log_likelihood = (part[0] for part in best)
        values = {"scale": scale, "component_shape": shapes, "component_weight": weights / weights.sum()}
        warnings = []
        if scale * erlang_em.LARGEST_SHAPE < 1.001 * self.losses.max():
            warnings.append(
                Remark.warning(
                    "irregular_estimate",
                    "The Erlang twin's scale is at its floor, which stops components from collapsing onto single "
                    "losses. Tied or tightly bunched losses do this. Rely on the posterior, or on a simpler family.",
                )
            )
        return Estimate(values, log_likelihood, 2 * len(shapes), warnings=tuple(warnings))

    def estimate(self) -> Estimate:
        twin = self._twin
        by_scale = Objective(
            lambda values: self.log_likelihood({**twin.values, **values})["losses"].sum(),
            {"scale": Free(twin.values["scale"], "positive")},
        )
        return replace(twin, objectives=(by_scale,))

    def weights(self, values: Values) -> Array:
        """The posterior's weight on each shape of the ladder."""
        mu, sigma, lightness, roughness = (np.asarray(values[name])[..., None] for name in POSTERIOR_SCALARS)
        base = _base_log_weights(np, mu - np.log(self.resolution), sigma, lightness)
        return special.softmax(base + roughness * (values["bend"] @ BASIS.T), axis=-1)

    def derived(self, values: Values) -> dict[str, Array]:
        return {"ladder_weight": self.weights(values)} if "bend" in values else {}

    def law(self, values: Values) -> Law:
        if "bend" in values:
            return ErlangMixture(self.weights(values), LADDER, self.resolution)
        shapes = np.asarray(values["component_shape"])
        return ErlangMixture(values["component_weight"], shapes.reshape(-1, shapes.shape[-1])[0], values["scale"])

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {"bend": rng.standard_normal((*np.shape(values["mu"]), _BENDS))}

    def graph_inputs(self) -> GraphInputs:
        return super().graph_inputs()._replace(target_accept=0.97)  # a mixture's weights need smaller steps

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        resolution = round_mantissa(self.resolution / self.unit)
        end = [self.ceiling] if np.isfinite(self.ceiling) else []
        if recorded.moves:  # a trend moves the points, so they cannot be tabulated
            grid = np.logaddexp(0, _GRID)[:, None] ** 2
            tables = [np.exp(log_erlang_density(LADDER, grid)) / resolution, special.gammaincc(LADDER, grid)]
            return {"resolution": resolution, "erlang_grid": np.maximum(tables, 1e-250)}
        sizes, cuts = (
            np.unique(round_mantissa(np.minimum(points, self.ceiling) / self.unit))
            for points in (
                np.r_[recorded.losses, end],
                np.r_[0, recorded.truncation, recorded.losses[recorded.censored], end],
            )
        )
        densities = np.exp(log_erlang_density(LADDER, sizes[:, None] / resolution)) / resolution
        table = np.vstack([special.gammaincc(LADDER, cuts[::-1, None] / resolution), densities])
        table[table < 1e-100 * table.max(axis=-1, keepdims=True)] = 0  # underflow is slow, and these change no sum
        return {"resolution": resolution, "erlang_table": np.column_stack([np.r_[-cuts[::-1], sizes], table])}

    def tensor_law(self, graph: Graph) -> TensorLaw:
        import pymc as pm
        import pytensor.tensor as pt

        from bayesrisk.models.severity import densities

        mu, sigma, lightness, roughness = (graph.parameter(name) for name in POSTERIOR_SCALARS)
        base = _base_log_weights(pt, mu - pt.log(graph["resolution"]), sigma, lightness)
        bend = graph.declared("bend")
        if bend is None:
            bend = pm.Normal("bend", dims="bend_index")
        weights = pt.special.softmax(base + roughness * pt.dot(BASIS, bend), axis=-1)
        if "erlang_grid" in graph:

            def place(x: Any) -> Any:
                root = pt.sqrt(pt.maximum(x / graph["resolution"], 1e-30))
                return (root + pt.log1mexp(-root) - _GRID[0]) / (_GRID[1] - _GRID[0])

            return densities.smooth_mixture(weights, graph["erlang_grid"], place)
        return densities.mixture(weights, graph["erlang_table"])
