"""The severity families that describe every loss: alone, or as the body of a splice."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesrisk.errors import InputError, amount
from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor, TensorLaw
from bayesrisk.inference.mle.simplex import Estimate, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law
from bayesrisk.laws.continuous import Gamma, LogGamma, LogLogistic, LogNormal, Normal, Weibull
from bayesrisk.laws.derived import Truncated
from bayesrisk.laws.gev import GEV
from bayesrisk.laws.ratios import Beta, RootNormal
from bayesrisk.models.severity.family import ScaledFamily
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.tails import SHAPE, regular_only
from bayesrisk.remarks import Remark


def _positive(median: float, width: float, start: float, scale: float = 1.0) -> Parameter:
    return Parameter(Prior("LogNormal", mu=np.log(median), sigma=width), start=start, scale=scale)


class LogNormalFamily(ScaledFamily):
    name = "lognormal"
    _widened_by: ClassVar[Mapping[str, float]] = {"sigma": 1}

    def parameters(self) -> dict[str, Parameter]:
        logs = np.log(self.losses)
        typical = float(np.log(self.unit))
        return {
            "mu": Parameter(Prior("Normal", mu=typical, sigma=2), start=logs.mean(), step=logs.std(), shift=typical),
            "sigma": _positive(1, 0.75, logs.std()),
        }

    def law(self, values: Values) -> Law:
        return LogNormal(values["mu"], values["sigma"])

    def tensor_law(self, graph: Graph) -> TensorLaw:
        from bayesrisk.models.severity import densities

        return densities.lognormal(graph.parameter("mu"), graph.parameter("sigma"))


class _ShapeAndScale(ScaledFamily):
    """A family with a positive shape and a scale in money."""

    law_type: ClassVar[Callable[..., Law]]
    _widened_by: ClassVar[Mapping[str, float]] = {"shape": -1}

    def law(self, values: Values) -> Law:
        return type(self).law_type(values["shape"], values["scale"])

    def tensor_law(self, graph: Graph) -> TensorLaw:
        from bayesrisk.models.severity import densities

        by_name = {"gamma": densities.gamma, "weibull": densities.weibull, "loglogistic": densities.loglogistic}
        return by_name[self.name](graph.parameter("shape"), graph.parameter("scale"))


class GammaFamily(_ShapeAndScale):
    name, law_type = "gamma", Gamma
    _widened_by: ClassVar[Mapping[str, float]] = {"shape": -2, "scale": 2}  # which keeps the mean

    def parameters(self) -> dict[str, Parameter]:
        # The gamma's shape is one over a squared coefficient of variation, so it ranges twice as widely as others.
        shape = 0.55 / (np.log(self.losses.mean()) - np.log(self.losses).mean())
        return {
            "shape": _positive(1, 2, shape),
            "scale": _positive(self.unit, 3, self.losses.mean() / shape, self.unit),
        }


class WeibullFamily(_ShapeAndScale):
    name, label, law_type = "weibull", "Weibull", Weibull

    def parameters(self) -> dict[str, Parameter]:
        logs = np.log(self.losses)
        shape = min(1.28 / logs.std(), 5 / (logs.max() - logs.mean()))
        return {
            "shape": _positive(1, 1, shape),
            "scale": _positive(self.unit, 2, np.exp(logs.mean() + 0.58 / shape), self.unit),
        }


class LogLogisticFamily(_ShapeAndScale):
    name, label, law_type = "loglogistic", "log-logistic", LogLogistic

    def parameters(self) -> dict[str, Parameter]:
        return {
            "shape": _positive(2, 1, 1.81 / np.log(self.losses).std()),
            "scale": _positive(self.unit, 2, self.unit, self.unit),
        }


@dataclass(frozen=True, eq=False)
class LogGammaFamily(ScaledFamily):
    """origin * exp(G), for a gamma variable G."""

    origin: float = 1.0
    name, label = "loggamma", "log-gamma"

    def __post_init__(self) -> None:
        smallest = self.losses.min()
        if not 0 < self.origin < smallest:
            raise InputError(
                f"The log-gamma law starts at origin = {amount(self.origin)}, and the smallest loss is "
                f"{amount(smallest)}. Set origin to a positive amount below that."
            )

    @property
    def anchor(self) -> float:
        return self.origin

    def remarks(self) -> Iterator[Remark]:
        yield Remark(
            "origin",
            f"The log-gamma law describes log(loss / {amount(self.origin)}). Change origin with the money unit.",
        )

    def parameters(self) -> dict[str, Parameter]:
        logs = np.log(self.losses / self.origin)
        return {
            "shape": _positive(np.log(self.unit / self.origin) / 0.3, 2, logs.mean() ** 2 / logs.var()),
            "scale": _positive(0.3, 2, logs.var() / logs.mean()),
        }

    def law(self, values: Values) -> Law:
        return LogGamma(values["shape"], values["scale"], self.origin)

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        return {"origin": round_mantissa(self.origin / self.unit)}

    def tensor_law(self, graph: Graph) -> TensorLaw:
        from bayesrisk.models.severity import densities

        return densities.loggamma(graph.parameter("shape"), graph.parameter("scale"), graph["origin"])


class BetaFamily(ScaledFamily):
    """A beta law of ratios between 0 and 1. A splice's body ends at twice the threshold instead, in any unit."""

    name = "beta"
    _widened_by: ClassVar[Mapping[str, float]] = {"alpha": -2, "beta": -2}

    @property
    def upper(self) -> float:
        """Where the law ends."""
        return 2 * self.ceiling if np.isfinite(self.ceiling) else 1.0

    def parameters(self) -> dict[str, Parameter]:
        largest = self.losses.max()
        if largest >= self.upper:
            raise InputError(
                f"The beta law describes ratios below 1, and the largest loss is {amount(largest)}. Give ratios such "
                "as 0.15 for 15%, or choose another family."
            )
        odds = self.upper / self.unit - 1
        shares = self.losses / self.upper
        total = shares.mean() * (1 - shares.mean()) / shares.var() - 1  # alpha + beta, by the method of moments
        return {
            "alpha": _positive(max(1, 1 / odds), 2, total * shares.mean()),
            "beta": _positive(max(1, odds), 2, total * (1 - shares.mean())),
        }

    def law(self, values: Values) -> Law:
        return Beta(values["alpha"], values["beta"], self.upper)

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        return {"upper": round_mantissa(self.upper / self.unit)}

    def tensor_law(self, graph: Graph) -> TensorLaw:
        from bayesrisk.models.severity import densities

        return densities.beta(graph.parameter("alpha"), graph.parameter("beta"), graph["upper"])


class NormalFamily(ScaledFamily):
    """max(Y, 0) for a normal Y, so a loss may be exactly zero. A splice's body is Y given that it is positive."""

    name, allows_zero = "normal", True
    _located_by = "mu"
    _widened_by: ClassVar[Mapping[str, float]] = {"sigma": 1}

    @cached_property
    def unit(self) -> float:
        return float(self.losses.mean())

    def parameters(self) -> dict[str, Parameter]:
        spread = self.losses.std()
        return {
            "mu": Parameter(
                Prior("Normal", mu=self.unit, sigma=3 * spread), start=self.unit, step=spread, scale=self.unit
            ),
            "sigma": _positive(spread, 1, spread, self.unit),
        }

    def law(self, values: Values) -> Law:
        if np.isfinite(self.ceiling):
            return Truncated(Normal(values["mu"], values["sigma"]))
        return RootNormal(values["mu"], values["sigma"], power=1)

    def remarks(self) -> Iterator[Remark]:
        if np.isinf(self.ceiling):
            yield Remark("floored", "The normal law's negative part counts as a loss of zero.")

    def tensor_law(self, graph: Graph) -> TensorLaw:
        from bayesrisk.models.severity import densities

        density = densities.normal if np.isfinite(self.ceiling) else densities.floored_normal
        return density(graph.parameter("mu"), graph.parameter("sigma"))


class GevFamily(ScaledFamily):
    """The generalised extreme value law, for each year's largest loss. A year without one is a loss of zero."""

    name, label, allows_zero, fewest = "gev", "generalised extreme value", True, 5
    _located_by = "location"
    _widened_by: ClassVar[Mapping[str, float]] = {"scale": 1}

    @cached_property
    def unit(self) -> float:
        """The scale of a Gumbel law with these losses' quartiles, which a heavy tail does not inflate."""
        lower, upper = np.quantile(self.losses, [0.25, 0.75])
        return float(upper - lower) / 1.57 or float(self.losses.std())

    def parameters(self) -> dict[str, Parameter]:
        centre = float(np.quantile(self.losses, np.exp(-1)))  # the location's level, whatever the shape
        return {
            "shape": replace(SHAPE, start=0.0),
            "scale": _positive(self.unit, 1.5, max(self.unit, (centre - self.losses.min()) / 3), self.unit),
            "location": Parameter(
                Prior("Normal", mu=centre, sigma=3 * self.unit), start=centre, shift=centre, scale=self.unit
            ),
        }

    def law(self, values: Values) -> Law:
        return GEV(values["shape"], values["scale"], values["location"])

    def _best_of(self, objective: Objective) -> Estimate:
        best = super()._best_of(objective)
        return regular_only(best) if "shape" in best.values else best

    def inputs(self, recorded: RecordedLosses) -> dict[str, Any]:
        # A capped loss bounds the law only from below. With a trend, any loss may be the one nearest an end.
        low = np.where(recorded.censored, 1e6 * self.losses.max(), recorded.losses)
        high = recorded.losses
        ends = (low, high) if recorded.moves else (low.min(), high.max())
        amounts = (*ends, self.parameters()["location"].shift)
        return {
            name: round_mantissa(value / self.unit)
            for name, value in zip(("smallest", "largest", "centre"), amounts, strict=True)
        }

    def tensor_law(self, graph: Graph, factor: Tensor = 1.0) -> TensorLaw:
        import pymc as pm

        from bayesrisk.models.severity import densities

        shape = graph.parameter("shape")
        location = graph["centre"] + graph.parameter("location")
        # The law has an end point, and it must lie beyond every loss.
        least = shape * (location - pm.math.switch(shape > 0, graph["smallest"], graph["largest"]) / factor)
        return densities.gev(shape, graph.parameter("scale", above=least) * factor, location * factor)

    def grown_density(self, graph: Graph, growth: Values) -> TensorLaw:
        return self.tensor_law(graph, np.exp(growth["size"]))
