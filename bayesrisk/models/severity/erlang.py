"""The Erlang mixture as a severity family."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayesrisk.errors import InputError, amount
from bayesrisk.inference.mle.simplex import Estimate, Free
from bayesrisk.inference.model import Values, round_mantissa
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.erlang import ErlangMixture, log_erlang_density
from bayesrisk.models.severity import erlang_em
from bayesrisk.models.severity.family import Family

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph
    from bayesrisk.inference.mcmc.tensor import Tensor
    from bayesrisk.models.severity.densities import TensorLaw

MAX_LOSSES = 100_000

# The posterior's shapes: about one standard deviation apart, so that their mixtures are smooth.
LADDER = np.maximum(np.arange(1, 65), np.rint((np.arange(1, 65) / 2 + 0.25) ** 2))
_LOGS = np.log(LADDER)
_LOG_WIDTHS = np.log(np.gradient(_LOGS))
_BENDS = 24
_SCALARS = ("mu", "sigma", "lightness", "roughness")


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
class ErlangFamily(Family):
    """The twin has a few shapes chosen by BIC. The posterior has an uncertain weight on every shape of a ladder.

    Its weights are a generalised gamma law of the components' means, times exp(`roughness` * a smooth random
    function). `mu` and `sigma` place that law in log size; it is lognormal at `lightness` 0 and Weibull at 1.
    A mixture with one scale is also a mixture with any smaller scale, so the posterior's scale is only a
    resolution. It is fixed by `reach`, the mean of the top shape.
    """

    label = "Erlang mixture"

    def __post_init__(self) -> None:
        if len(self.sample) > MAX_LOSSES:
            raise InputError(
                f"An Erlang mixture takes at most {MAX_LOSSES:,} losses; got {len(self.sample):,}. Split them "
                "into segments."
            )
        if self.reach is not None and not (largest := self.sample.losses.max()) / 1.2 <= self.reach <= 1e4 * largest:
            raise InputError(f"reach must lie above the largest loss, {amount(largest)}, and within 10,000 times it.")

    @cached_property
    def top(self) -> float:
        """The reach in use. The fewer the losses, the further the law may extend beyond the largest."""
        if self.reach is not None:
            return float(self.reach)
        largest = self.sample.losses.max()
        gap = largest - (self.unit if self.unit < largest else self.sample.losses.mean())
        room = max(2, 25 / np.sqrt(len(self.sample))) * (2 if self.sample.censored[-1] else 1)
        return float(min(max(largest + room * gap, 1.2 * largest), 2 * self.ceiling))

    @property
    def resolution(self) -> float:
        """The posterior's scale."""
        return self.top / LADDER[-1]

    def default_priors(self) -> dict[str, Prior]:
        spread = float(np.clip(np.log(self.sample.losses).std(), 0.05, 1.5))
        return {
            "mu": Prior("Normal", mu=np.log(self.unit), sigma=1.5 * spread),
            "sigma": Prior("LogNormal", mu=np.log(0.8 * spread), sigma=0.5),
            "lightness": Prior("Beta", alpha=1, beta=1),
            "roughness": Prior("HalfNormal", sigma=1.5),
        }

    def units(self) -> dict[str, tuple[float, float]]:
        return {"mu": (float(np.log(self.unit)), 1.0)}

    def coords(self) -> dict[str, Sequence[Any] | Array]:
        return {"erlang_shape": LADDER.astype(int), "bend_index": np.arange(_BENDS)}

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"ladder_weight": ("erlang_shape",), "bend": ("bend_index",)}

    def reported(self) -> list[str]:
        return [f"{self.prefix}scale", "component_shape", "component_weight", *self.default_priors()]

    def notes(self) -> tuple[str, ...]:
        if np.isfinite(self.ceiling):
            return ()
        return (
            f"An Erlang mixture has a light tail: the posterior allows for losses up to about {amount(self.top, 3)}.",
        )

    def cautions(self) -> tuple[str, ...]:
        lower, upper = np.quantile(self.sample.losses, [0.25, 0.75])
        if upper - lower > 1.35 * np.sqrt(self.resolution * max(self.unit, self.resolution)):
            return ()
        return (
            "Half of the losses lie closer together than the Erlang posterior can resolve, so it blurs them. If the "
            'tail is long, use the mixture as the body of severity "spliced"; otherwise use "gamma".',
        )

    @cached_property
    def _twin(self) -> Estimate:
        found = erlang_em.search(self.sample, self.ceiling)
        if not found:
            raise InputError("No Erlang mixture suits losses truncated so heavily. Choose another family.")
        best = min(found, key=lambda mixture: erlang_em.bic(mixture, len(self.sample)))
        shapes, weights, scale, log_likelihood = (part[0] for part in best)
        values = {f"{self.prefix}scale": scale, "component_shape": shapes, "component_weight": weights / weights.sum()}
        warnings = []
        if scale * erlang_em.LARGEST_SHAPE < 1.001 * self.sample.losses.max():
            warnings.append(
                "The Erlang twin's scale is at its floor, which stops components from collapsing onto single losses. "
                "Tied or tightly bunched losses do this. Rely on the posterior, or on a simpler family."
            )
        return Estimate(values, log_likelihood, 2 * len(shapes), warnings=tuple(warnings))

    def estimate(self) -> Estimate:
        return self._twin

    def free(self) -> dict[str, Free]:
        return {f"{self.prefix}scale": Free(self._twin.values[f"{self.prefix}scale"], "positive")}

    def weights(self, values: Values) -> Array:
        """The posterior's weight on each shape of the ladder."""
        mu, sigma, lightness, roughness = (np.asarray(values[name])[..., None] for name in _SCALARS)
        base = _base_log_weights(np, mu - np.log(self.resolution), sigma, lightness)
        return special.softmax(base + roughness * (values["bend"] @ BASIS.T), axis=-1)

    def derived(self, values: Values) -> dict[str, Array]:
        return {"ladder_weight": self.weights(values)} if "bend" in values else {}

    def law(self, values: Values) -> Law:
        if "bend" in values:
            return ErlangMixture(self.weights(values), LADDER, self.resolution)
        if "component_shape" not in values:  # an optimiser varies the scale alone
            values = {**self._twin.values, **values}
        shapes = np.asarray(values["component_shape"])
        return ErlangMixture(
            values["component_weight"], shapes.reshape(-1, shapes.shape[-1])[0], values[f"{self.prefix}scale"]
        )

    def standard_law(self, values: Values) -> Law:
        return ErlangMixture(values["weights"], LADDER, values["resolution"])

    def completed_prior(
        self, values: dict[str, Array], rng: np.random.Generator, priors: dict[str, Prior]
    ) -> dict[str, Array]:
        return {**values, "bend": rng.standard_normal((*np.shape(values["mu"]), _BENDS))}

    def inputs(self) -> dict[str, Any]:
        sample, resolution = self.sample, round_mantissa(self.resolution / self.unit)
        end = [self.ceiling] if np.isfinite(self.ceiling) else []
        cuts = np.minimum(
            np.r_[0, sample.truncation, sample.losses[sample.censored], self.other_points, end], self.ceiling
        )
        sizes, cuts = (np.unique(round_mantissa(points / self.unit)) for points in (np.r_[sample.losses, end], cuts))
        densities = np.exp(log_erlang_density(LADDER, sizes[:, None] / resolution)) / resolution
        table = np.vstack([special.gammaincc(LADDER, cuts[::-1, None] / resolution), densities])
        table[table < 1e-100 * table.max(axis=-1, keepdims=True)] = 0  # underflow is slow, and these change no sum
        return {"resolution": resolution, "erlang_table": np.column_stack([np.r_[-cuts[::-1], sizes], table])}

    def tensors(self, graph: "Graph") -> dict[str, "Tensor"]:
        import pymc as pm
        import pytensor.tensor as pt

        mu, sigma, lightness, roughness = (graph.parameter(name) for name in _SCALARS)
        base = _base_log_weights(pt, mu - pt.log(graph["resolution"]), sigma, lightness)
        weights = pt.special.softmax(base + roughness * pt.dot(BASIS, pm.Normal("bend", dims="bend_index")), axis=-1)
        return {"weights": weights, "resolution": graph["resolution"], "table": graph["erlang_table"]}

    def tensor_law(self, tensors: dict[str, "Tensor"]) -> "TensorLaw":
        from bayesrisk.models.severity import densities as tensor

        return tensor.mixture(tensors["weights"], tensors["table"])
