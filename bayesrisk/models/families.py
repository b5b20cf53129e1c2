"""Severity families: what differs between a lognormal, a gamma and the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.inference.model import Values, steady
from bayesrisk.inference.optimise import Estimate, Free, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.continuous import Gamma, LogGamma, LogLogistic, LogNormal, Weibull
from bayesrisk.models.sample import Sample

if TYPE_CHECKING:
    from bayesrisk.inference.graph import Graph
    from bayesrisk.laws.tensor import Tensor, TensorLaw


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """A family of loss laws, bound to the sample that it describes.

    The graph sees losses as (loss - shift) / unit. In a splice the family is the body: its sample stops
    at `ceiling`, and parameter names that the tail also uses take `prefix`.
    """

    sample: Sample
    ceiling: float = np.inf
    prefix: str = ""
    origin: float = 1.0  # where the log-gamma starts

    label: ClassVar[str]
    fewest: ClassVar[int] = 3  # losses needed

    @cached_property
    def unit(self) -> float:
        """A typical loss."""
        return float(np.median(self.sample.losses))

    @property
    def shift(self) -> float:
        """What the graph subtracts from each loss."""
        return 0.0

    @abstractmethod
    def default_priors(self) -> dict[str, Prior]:
        """Priors in the user's units."""

    @abstractmethod
    def units(self) -> dict[str, tuple[float, float]]:
        """See `Model.units`."""

    @abstractmethod
    def free(self) -> dict[str, Free]:
        """The scalars that the twin estimates, with starting values."""

    @abstractmethod
    def law(self, values: Values) -> Law:
        """The law before truncation, in the user's units."""

    @abstractmethod
    def tensors(self, graph: "Graph") -> dict[str, "Tensor"]:
        """Declare the parameters; return them, and any inputs, as `tensor_law` takes them."""

    @abstractmethod
    def tensor_law(self, tensors: dict[str, "Tensor"]) -> "TensorLaw":
        """The law of standardised losses."""

    def standard_law(self, values: Values) -> Law:
        """`tensor_law` in NumPy, from which PyMC draws predictive samples."""
        return self.law(values)

    def objective(self) -> Objective:
        """The likelihood of the sample, allowing for its ceiling."""

        def log_likelihood(values: Values) -> Any:
            law = self.law(values)
            total = self.sample.log_likelihood(law).sum()
            if np.isfinite(self.ceiling):
                total -= np.log(-np.expm1(law.logsf(self.ceiling) - law.logsf(self.sample.truncation))).sum()
            return total

        return Objective(log_likelihood, self.free())

    def estimate(self) -> Estimate:
        """The twin."""
        return self.objective().maximise()

    def inputs(self) -> dict[str, Any]:
        """Graph inputs beyond the sample."""
        return {}

    def structure(self) -> Hashable:
        """See `Model.structure`."""
        return type(self).__name__

    def coords(self) -> dict[str, Sequence[Any] | Array]:
        """See `Model.coords`."""
        return {}

    def dims(self) -> dict[str, tuple[str, ...]]:
        """See `Model.dims`."""
        return {}

    def start(self) -> dict[str, Array]:
        """See `Model.start`."""
        return {}

    def reported(self) -> list[str]:
        """See `Model.reported`."""
        return list(self.default_priors())

    def notes(self) -> tuple[str, ...]:
        """See `Model.notes`."""
        return ()

    def completed_prior(
        self, values: dict[str, Array], rng: np.random.Generator, priors: dict[str, Prior]
    ) -> dict[str, Array]:
        """Add to independent draws from the named priors whatever else `law` needs."""
        return values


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
        from bayesrisk.laws import tensor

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
        from bayesrisk.laws import tensor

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
        if not 0 < self.origin < (smallest := self.sample.losses.min()):
            raise InputError(
                f"The log-gamma law starts at origin = {self.origin:g}, and the smallest loss is {smallest:g}. "
                "Set origin to a positive amount below that."
            )

    def notes(self) -> tuple[str, ...]:
        return (f"The log-gamma law describes log(loss / {self.origin:g}). Change origin with the money unit.",)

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
        return {"origin": steady(self.origin / self.unit)}

    def tensors(self, graph: "Graph") -> dict[str, "Tensor"]:
        return {**super().tensors(graph), "origin": graph["origin"]}

    def tensor_law(self, tensors: dict[str, "Tensor"]) -> "TensorLaw":
        from bayesrisk.laws import tensor

        return tensor.loggamma(tensors[self.names[0]], tensors[self.names[1]], tensors["origin"])


# The families that serve alone or as the body of a splice.
FAMILIES: dict[str, type[Family]] = {
    "lognormal": LogNormalFamily,
    "gamma": GammaFamily,
    "loggamma": LogGammaFamily,
    "weibull": WeibullFamily,
    "loglogistic": LogLogisticFamily,
}
