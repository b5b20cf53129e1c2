"""Tails whose prior is an outside view, worth a number of losses."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

from bayesrisk.errors import InputError, amount
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor, TensorLaw
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.gpd import GPD
from bayesrisk.laws.tabulated import tabulated
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.tails import SHAPE, GpdFamily, ParetoFamily, TailFamily

_MOST_WORTH = 1e8  # losses; the data then move no printed digit, and more would cost the sampler its own
_LOG_SIZES = (-240.0, 690.0)  # within which every loss lies
_HALVINGS = 50  # of that range, which leave under 1e-12


def _ranks() -> tuple[Array, Array]:
    """Chances of a larger loss, and their weights: a Gauss rule in the hazard, which is exact for a Pareto law."""
    hazards, weights = special.roots_laguerre(150)
    return np.exp(-hazards[hazards < 30]), weights[hazards < 30]


@dataclass(frozen=True, eq=False, kw_only=True)
class Viewed(TailFamily):
    """A tail whose prior is centred on the member of its family that is `nearest` to the view."""

    view: Compound
    years: float

    def __post_init__(self) -> None:
        if not self.view.severity.sf(self.threshold) > 0:
            raise InputError(
                f"The view has no loss above the threshold, {amount(self.threshold)}: its largest is "
                f"{amount(float(self.view.severity.isf(0.0)))}. Give it in the unit of the losses."
            )

    def trend_guide(self) -> Family:
        return self.plain(self.recorded.centred())  # the view says nothing of the past

    def graph_inputs(self) -> GraphInputs:
        """A firm view is a narrow valley, and a chain that fell into it from afar would stick on a bound."""
        return super().graph_inputs()._replace(start_at_twin=True, jitter=min(10 / np.sqrt(1 + self.worth), 1.0))

    @property
    def worth(self) -> float:
        """How many losses above the threshold the view expects in its years."""
        return min(float(self.years * self.view.frequency.mean() * self.view.severity.sf(self.threshold)), _MOST_WORTH)

    @property
    def weight(self) -> float:
        """The view's share of all the evidence on sizes."""
        return self.worth / (self.worth + len(self.recorded))

    def _view_isf(self, probability: Array) -> Array:
        return self.view.severity.isf(probability * self.view.severity.sf(self.threshold) * (1 - 1e-9))

    @cached_property
    def nearest(self) -> GPD:
        """The member of the family that follows the view best, among those with no upper end."""
        raise NotImplementedError

    @cached_property
    def follows_view(self) -> bool:
        """Whether the view is itself a member of the family."""
        probabilities = np.geomspace(1e-6, 0.99, 50)
        return bool(np.allclose(self.nearest.isf(probabilities), self._view_isf(probabilities), 1e-4, 0))

    @ignore_float_errors
    def bent(self, law: Any) -> Law:
        """A law of this family, with the bends of the view that no member follows put back by the view's weight.

        A loss y becomes y^(1 - weight) v^weight, where v is to the view what y is to the `nearest` law.
        """
        if self.follows_view:
            return law
        flat = law.flatten()

        @cache  # every block of draws asks for the same amounts
        def before_bending(amounts: tuple[float, ...]) -> Array:
            return self._before_bending(np.array(amounts))

        def survival(rows: Array, x: Array) -> Array:
            return np.asarray(flat.take(rows).expand().sf(before_bending(tuple(x))))

        start = self.threshold or 1e-9 * float(self.nearest.scale)
        return tabulated(survival, start, (), np.broadcast_to(self.bent_index(law.tail_index), law.batch_shape))

    def _before_bending(self, x: Array) -> Array:
        """The largest loss that bending takes to x or less.

        A view's quantiles may be steps, on which SciPy's `find_root` takes over twice as long as this bisection.
        """
        weight = self.weight
        low, high = (np.full(len(x), end) for end in _LOG_SIZES)
        for _ in range(_HALVINGS):
            log_y = (low + high) / 2
            y = np.exp(log_y)
            in_view = np.where(y > self.threshold, self._view_isf(self.nearest.sf(y)), y)
            is_within = (1 - weight) * log_y + weight * np.log(in_view) <= np.log(x)
            low = np.where(is_within, log_y, low)
            high = np.where(is_within, high, log_y)
        return np.exp(low)

    def bent_index(self, index: Array) -> Array:
        """The tail index after bending. A table of losses has a largest one, so it lightens the tail."""
        return index if self.follows_view else index / (1 - self.weight)


@dataclass(frozen=True, eq=False, kw_only=True)
class ViewedPareto(Viewed, ParetoFamily):
    """The conjugate case: the prior on alpha is Gamma(worth, worth / the view's alpha)."""

    def __post_init__(self) -> None:
        ParetoFamily.__post_init__(self)
        super().__post_init__()

    @cached_property
    def nearest(self) -> GPD:
        chances, weights = _ranks()
        shape = weights @ np.log(self._view_isf(chances) / self.threshold)
        return GPD(shape, self.threshold * shape, self.threshold)

    def parameters(self) -> dict[str, Parameter]:
        lacking = max(2 - self.worth, 0)  # the default prior, which is worth two losses, makes up a weaker view
        prior = Prior("Gamma", alpha=self.worth + lacking, beta=self.worth * float(self.nearest.shape) + lacking / 2)
        return {"alpha": replace(super().parameters()["alpha"], prior=prior)}

    def estimate(self) -> Estimate:
        """alpha = (losses paid in full) / (the sum of log(loss / its truncation point)), the view's included."""
        recorded = self.recorded
        paid = self.worth + np.sum(~recorded.censored)
        excess = self.worth * float(self.nearest.shape) + np.log(recorded.losses / recorded.truncation).sum()
        values = {"alpha": paid / excess}
        errors = {"alpha": values["alpha"] / np.sqrt(paid)}
        return Estimate(values, self.log_likelihood(values)["losses"].sum(), 1, errors)


@dataclass(frozen=True, eq=False, kw_only=True)
class ViewedGpd(Viewed, GpdFamily):
    """Losses tell of shape and scale together, so the prior is on the shape and on a `typical_scale` instead.

    scale = typical_scale * exp(-(shape - the view's) / (1 + the view's)). Estimates of those two are uncorrelated, and
    their normal and lognormal priors hold the Fisher information of `worth` losses.
    """

    @cached_property
    def nearest(self) -> GPD:
        chances, weights = _ranks()
        losses = self._view_isf(chances)
        typical = float(self._view_isf(np.asarray(0.5))) - self.threshold
        shift = max(typical - self.threshold, 0)  # a log needs a threshold above zero

        def law(point: Array) -> GPD:
            return GPD(point[0], typical * np.exp(point[1]), self.threshold)

        # Quantiles are matched, since a density would chase a band's total losses just above the threshold.
        def gaps(point: Array) -> Array:
            return np.asarray(np.sqrt(weights) * np.log((law(point).isf(chances) + shift) / (losses + shift)))

        return law(optimize.least_squares(gaps, [0.3, 0], bounds=([0, -50], [10, 50]), gtol=1e-13, xtol=1e-13).x)

    @property
    def _view_shape(self) -> float:
        return float(self.nearest.shape)

    @property
    def _information(self) -> tuple[float, float]:
        """In the view, of the shape and of the log of the typical scale."""
        return self.worth / (1 + self._view_shape) ** 2, self.worth / (1 + 2 * self._view_shape)

    def parameters(self) -> dict[str, Parameter]:
        def joined(default: Prior | None, centre: float, information: float) -> dict[str, float]:
            assert default is not None
            precision = default["sigma"] ** -2 + information
            return {
                "mu": centre + (default["mu"] - centre) / default["sigma"] ** 2 / precision,
                "sigma": precision**-0.5,
            }

        scale = super().parameters()["scale"]
        of_shape, of_scale = self._information
        typical = Prior("LogNormal", **joined(scale.prior, float(np.log(self.nearest.scale)), of_scale))
        return {
            "shape": replace(SHAPE, prior=Prior("Normal", **joined(self._shape.prior, self._view_shape, of_shape))),
            "scale": Parameter(),
            "typical_scale": replace(scale, prior=typical, shown=False),
        }

    def derived(self, values: Values) -> dict[str, Array]:
        tilt = np.exp((self._view_shape - values["shape"]) / (1 + self._view_shape))
        return {"scale": values["typical_scale"] * tilt}

    def law(self, values: Values) -> GPD:
        return GPD(values["shape"], self.derived(values)["scale"], self.threshold)

    def estimate(self) -> Estimate:
        """The most likely point given the losses and the view. Its start is the view, which allows any loss."""
        of_losses = self.objective().log_likelihood
        start = {"shape": self._view_shape, "typical_scale": float(self.nearest.scale)}
        # Steps of about a standard error keep a very firm view within the optimiser's reach.
        steps = dict(zip(start, (1 + np.array(self._information)) ** -0.5, strict=True))

        def at(moves: Values) -> dict[str, Any]:
            shape, log_scale = (moves[name] * step for name, step in steps.items())
            return {"shape": start["shape"] + shape, "typical_scale": start["typical_scale"] * np.exp(log_scale)}

        def with_view(moves: Values) -> float:
            gaps = np.array([moves[name] * step for name, step in steps.items()])
            return float(of_losses(at(moves)) - gaps**2 @ self._information / 2)

        best = Objective(with_view, dict.fromkeys(start, Free(0.0, step=1 + np.sqrt(len(self.recorded))))).maximise()
        errors = {"shape": best.standard_errors["shape"] * steps["shape"]} if best.standard_errors else {}
        values = at(best.values)
        return self._leaned(Estimate(values, of_losses(values), 2, errors, best.warnings))

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        return super().inputs(recorded) | {"view_shape": round_mantissa(self._view_shape)}

    def tensor_law(self, graph: Graph, unit: Tensor = 1.0, factor: Tensor = 1.0) -> TensorLaw:
        import pytensor.tensor as pt

        from bayesrisk.models.severity import densities

        shape = graph.parameter("shape")
        tilt = pt.exp((graph["view_shape"] - shape) / (1 + graph["view_shape"]))
        lowest = -shape * (graph["largest_excess"] / factor).max() / tilt  # the end point is beyond every loss
        return densities.gpd(shape, graph.parameter("typical_scale", above=lowest) * tilt * factor)


def viewed(family: Family, view: Compound, years: float) -> Viewed:
    """A tail family with the view as its prior."""
    kind = ViewedGpd if isinstance(family, GpdFamily) else ViewedPareto
    return kind(family.recorded, threshold=family.anchor, view=view, years=years)
