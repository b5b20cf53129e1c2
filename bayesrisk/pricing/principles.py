"""Premium principles: rules that turn the law of a year's loss into a price."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import weighted


@dataclass(frozen=True)
class Principle(ABC):
    """A premium principle."""

    name: ClassVar[str]
    needs: ClassVar[str] = "a finite mean"  # completes "The premium is infinite: it needs ..."
    from_moments: ClassVar[bool] = False

    @abstractmethod
    def premium(self, law: Law) -> Array:
        """The premium of each draw of `law`, in the law's money unit."""

    def _require(self, field: str, holds: bool, rule: str) -> None:
        if not (holds and np.isfinite(getattr(self, field))):
            raise InputError(f"The {self.name} principle needs {field} {rule}; got {getattr(self, field)}.")

    @property
    def settings(self) -> dict[str, object]:
        """The principle's parameters by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __str__(self) -> str:
        shown = (f"{value:.6g}" if isinstance(value, int | float) else str(value) for value in self.settings.values())
        return f"{self.name}({', '.join(shown)})"


@dataclass(frozen=True)
class _Loaded(Principle):
    theta: float
    from_moments = True

    def __post_init__(self) -> None:
        self._require("theta", self.theta >= 0, "of zero or more")


@dataclass(frozen=True)
class ExpectedValue(_Loaded):
    """(1 + theta) E[X], with theta a pure number.

    >>> from bayesrisk.laws import Gamma
    >>> float(ExpectedValue(0.5).premium(Gamma(4, 1)))
    6.0
    """

    name = "expected_value"

    def premium(self, law: Law) -> Array:
        return (1 + self.theta) * law.mean()


@dataclass(frozen=True)
class StandardDeviation(_Loaded):
    """E[X] + theta SD(X), with theta a pure number.

    >>> from bayesrisk.laws import Gamma
    >>> float(StandardDeviation(0.5).premium(Gamma(4, 1)))
    5.0
    """

    name = "standard_deviation"
    needs = "a finite variance"

    def premium(self, law: Law) -> Array:
        return law.mean() + weighted(self.theta, np.sqrt(law.variance()))


@dataclass(frozen=True)
class Variance(_Loaded):
    """E[X] + theta Var(X), with theta per unit of money.

    >>> from bayesrisk.laws import Gamma
    >>> float(Variance(0.5).premium(Gamma(4, 1)))
    6.0
    """

    name = "variance"
    needs = "a finite variance"

    def premium(self, law: Law) -> Array:
        return law.mean() + weighted(self.theta, law.variance())
