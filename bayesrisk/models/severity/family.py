"""What a severity family supplies to `SeverityModel`."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.model import Values
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.recorded import RecordedLosses

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph
    from bayesrisk.inference.mcmc.tensor import Tensor
    from bayesrisk.models.severity.densities import TensorLaw


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """A family of loss laws, bound to the sample that it describes.

    The graph sees losses as (loss - shift) / unit. In a splice the family is the body: its sample stops
    at `ceiling`, and parameter names that the tail also uses take `prefix`.
    """

    sample: RecordedLosses
    ceiling: float = np.inf
    prefix: str = ""
    origin: float = 1.0  # where the log-gamma starts
    reach: float | None = None  # where the Erlang ladder ends
    other_points: Any = ()  # truncation points of a splice's tail, at which its body is evaluated too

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

    def cautions(self) -> tuple[str, ...]:
        """See `Model.cautions`."""
        return ()

    def derived(self, values: Values) -> dict[str, Array]:
        """See `Model.derived`."""
        return {}

    def completed_prior(
        self, values: dict[str, Array], rng: np.random.Generator, priors: dict[str, Prior]
    ) -> dict[str, Array]:
        """Add to independent draws from the named priors whatever else `law` needs."""
        return values
