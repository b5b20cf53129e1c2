"""Severity families: what differs between a lognormal, a gamma and the rest."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesrisk.errors import InputError, amount
from bayesrisk.inference.mle.simplex import Free
from bayesrisk.inference.model import Values, round_mantissa
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.continuous import Gamma, LogGamma, LogLogistic, LogNormal, Normal, Weibull
from bayesrisk.laws.derived import Truncated
from bayesrisk.laws.ratios import Beta, RootNormal
from bayesrisk.models.severity.erlang import ErlangFamily
from bayesrisk.models.severity.family import Family

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph
    from bayesrisk.inference.mcmc.tensor import Tensor
    from bayesrisk.models.severity.densities import TensorLaw


@dataclass(frozen=True, eq=False)
class LogNormalFamily(Family):
    label = "lognormal"

    def default_priors(self) -> dict[str, Prior]:
        return {
            "mu": Prior("Normal", mu=np.log(self.unit), sigma=2),
            "sigma": Prior("LogNormal", mu=0, sigma=0.75),
        }

    def units(self) -> dict[str, tuple[float, float]]:
        return {"mu": (float(np.log(self.unit)), 1.0)}

    def free(self) -> dict[str, Free]:
        logs = np.log(self.sample.losses)
        return {"mu": Free(logs.mean(), step=logs.std()), "sigma": Free(logs.std(), "positive")}

    def law(self, values: Values) -> Law:
        return LogNormal(values["mu"], values["sigma"])

    def tensors(self, graph: "Graph") -> dict[str, "Tensor"]:
        return {name: graph.parameter(name) for name in ("mu", "sigma")}

    def tensor_law(self, tensors: dict[str, "Tensor"]) -> "TensorLaw":
        from bayesrisk.models.severity import densities as tensor

        return tensor.lognormal(tensors["mu"], tensors["sigma"])


@dataclass(frozen=True, eq=False)
class ShapeScaleFamily(Family):
    """A family with a positive shape and a scale in money."""

    law_type: ClassVar[Callable[..., Law]]
    tensor_name: ClassVar[str]
    typical_shape: ClassVar[float] = 1.0

    @property
    def names(self) -> tuple[str, str]:
        """The names of the shape and the scale."""
        return f"{self.prefix}shape", f"{self.prefix}scale"

    @abstractmethod
    def guess(self) -> tuple[float, float]:
        """A rough shape and scale."""

    def default_priors(self) -> dict[str, Prior]:
        shape, scale = self.names
        return {
            shape: Prior("LogNormal", mu=np.log(self.typical_shape), sigma=1),
            scale: Prior("LogNormal", mu=np.log(self.unit), sigma=2),
        }

    def units(self) -> dict[str, tuple[float, float]]:
        return {self.names[1]: (0.0, self.unit)}

    def free(self) -> dict[str, Free]:
        return {name: Free(start, "positive") for name, start in zip(self.names, self.guess(), strict=True)}

    def law(self, values: Values) -> Law:
        return type(self).law_type(*(values[name] for name in self.names))

    def tensors(self, graph: "Graph") -> dict[str, "Tensor"]:
        return {name: graph.parameter(name) for name in self.names}

    def tensor_law(self, tensors: dict[str, "Tensor"]) -> "TensorLaw":
        from bayesrisk.models.severity import densities as tensor

        return getattr(tensor, self.tensor_name)(*(tensors[name] for name in self.names))


@dataclass(frozen=True, eq=False)
class GammaFamily(ShapeScaleFamily):
    label, law_type, tensor_name = "gamma", Gamma, "gamma"

    def guess(self) -> tuple[float, float]:
        losses = self.sample.losses
        shape = 0.55 / (np.log(losses.mean()) - np.log(losses).mean())
        return shape, losses.mean() / shape

    def default_priors(self) -> dict[str, Prior]:
        # The gamma's shape is one over a squared coefficient of variation, so it ranges twice as widely.
        shape, scale = self.names
        return {
            shape: Prior("LogNormal", mu=0, sigma=2),
            scale: Prior("LogNormal", mu=np.log(self.unit), sigma=3),
        }


@dataclass(frozen=True, eq=False)
class WeibullFamily(ShapeScaleFamily):
    label, law_type, tensor_name = "Weibull", Weibull, "weibull"

    def guess(self) -> tuple[float, float]:
        logs = np.log(self.sample.losses)
        shape = min(1.28 / logs.std(), 5 / (logs.max() - logs.mean()))
        return shape, np.exp(logs.mean() + 0.58 / shape)


@dataclass(frozen=True, eq=False)
class LogLogisticFamily(ShapeScaleFamily):
    label, law_type, tensor_name, typical_shape = "log-logistic", LogLogistic, "loglogistic", 2.0

    def guess(self) -> tuple[float, float]:
        return 1.81 / np.log(self.sample.losses).std(), self.unit


@dataclass(frozen=True, eq=False)
class LogGammaFamily(ShapeScaleFamily):
    label = "log-gamma"

    def __post_init__(self) -> None:
        smallest = self.sample.losses.min()
        if not 0 < self.origin < smallest:
            raise InputError(
                f"The log-gamma law starts at origin = {amount(self.origin)}, and the smallest loss is "
                f"{amount(smallest)}. Set origin to a positive amount below that."
            )

    def notes(self) -> tuple[str, ...]:
        return (f"The log-gamma law describes log(loss / {amount(self.origin)}). Change origin with the money unit.",)

    def guess(self) -> tuple[float, float]:
        logs = np.log(self.sample.losses / self.origin)
        return logs.mean() ** 2 / logs.var(), logs.var() / logs.mean()

    def default_priors(self) -> dict[str, Prior]:
        shape, scale = self.names
        typical = np.log(self.unit / self.origin) / 0.3
        return {
            shape: Prior("LogNormal", mu=np.log(typical), sigma=2),
            scale: Prior("LogNormal", mu=np.log(0.3), sigma=2),
        }

    def units(self) -> dict[str, tuple[float, float]]:
        return {}

    def law(self, values: Values) -> Law:
        return LogGamma(values[self.names[0]], values[self.names[1]], values.get("origin", self.origin))

    def inputs(self) -> dict[str, Any]:
        return {"origin": round_mantissa(self.origin / self.unit)}

    def tensors(self, graph: "Graph") -> dict[str, "Tensor"]:
        return {**super().tensors(graph), "origin": graph["origin"]}

    def tensor_law(self, tensors: dict[str, "Tensor"]) -> "TensorLaw":
        from bayesrisk.models.severity import densities as tensor

        return tensor.loggamma(tensors[self.names[0]], tensors[self.names[1]], tensors["origin"])


@dataclass(frozen=True, eq=False)
class BetaFamily(Family):
    """A beta law of ratios between 0 and 1. A splice's body ends at twice the threshold instead, in any unit."""

    label = "beta"

    def __post_init__(self) -> None:
        if (largest := self.sample.losses.max()) >= self.upper:
            raise InputError(
                f"The beta law describes ratios below 1, and the largest loss is {amount(largest)}. Give ratios such "
                "as 0.15 for 15%, or choose another family."
            )

    @property
    def upper(self) -> float:
        """Where the law ends."""
        return 2 * self.ceiling if np.isfinite(self.ceiling) else 1.0

    def default_priors(self) -> dict[str, Prior]:
        odds = self.upper / self.unit - 1
        return {
            "alpha": Prior("LogNormal", mu=np.log(max(1, 1 / odds)), sigma=2),
            "beta": Prior("LogNormal", mu=np.log(max(1, odds)), sigma=2),
        }

    def units(self) -> dict[str, tuple[float, float]]:
        return {}

    def free(self) -> dict[str, Free]:
        shares = self.sample.losses / self.upper
        total = shares.mean() * (1 - shares.mean()) / shares.var() - 1
        return {"alpha": Free(total * shares.mean(), "positive"), "beta": Free(total * (1 - shares.mean()), "positive")}

    def law(self, values: Values) -> Law:
        return Beta(values["alpha"], values["beta"], values.get("upper", self.upper))

    def inputs(self) -> dict[str, Any]:
        return {"upper": round_mantissa(self.upper / self.unit)}

    def tensors(self, graph: "Graph") -> dict[str, "Tensor"]:
        return {"alpha": graph.parameter("alpha"), "beta": graph.parameter("beta"), "upper": graph["upper"]}

    def tensor_law(self, tensors: dict[str, "Tensor"]) -> "TensorLaw":
        from bayesrisk.models.severity import densities as tensor

        return tensor.beta(tensors["alpha"], tensors["beta"], tensors["upper"])


@dataclass(frozen=True, eq=False)
class NormalFamily(Family):
    """max(Y, 0) for a normal Y, so a loss may be exactly zero. A splice's body is Y given that it is positive."""

    label = "normal"

    @cached_property
    def unit(self) -> float:
        return float(self.sample.losses.mean())

    def default_priors(self) -> dict[str, Prior]:
        spread = self.sample.losses.std()
        return {
            "mu": Prior("Normal", mu=self.unit, sigma=3 * spread),
            "sigma": Prior("LogNormal", mu=np.log(spread), sigma=1),
        }

    def units(self) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(("mu", "sigma"), (0.0, self.unit))

    def free(self) -> dict[str, Free]:
        spread = self.sample.losses.std()
        return {"mu": Free(self.unit, step=spread), "sigma": Free(spread, "positive")}

    def law(self, values: Values) -> Law:
        if np.isfinite(self.ceiling):
            return Truncated(Normal(values["mu"], values["sigma"]))
        return RootNormal(values["mu"], values["sigma"], power=1)

    def notes(self) -> tuple[str, ...]:
        return () if np.isfinite(self.ceiling) else ("The normal law's negative part counts as a loss of zero.",)

    def tensors(self, graph: "Graph") -> dict[str, "Tensor"]:
        return {name: graph.parameter(name) for name in ("mu", "sigma")}

    def tensor_law(self, tensors: dict[str, "Tensor"]) -> "TensorLaw":
        from bayesrisk.models.severity import densities as tensor

        return (tensor.normal if np.isfinite(self.ceiling) else tensor.floored_normal)(tensors["mu"], tensors["sigma"])


# The families that serve alone or as the body of a splice.
FAMILIES: dict[str, type[Family]] = {
    "lognormal": LogNormalFamily,
    "gamma": GammaFamily,
    "loggamma": LogGammaFamily,
    "weibull": WeibullFamily,
    "loglogistic": LogLogisticFamily,
    "erlang_mixture": ErlangFamily,
    "beta": BetaFamily,
    "normal": NormalFamily,
}
