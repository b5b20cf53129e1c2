"""Premium principles, and those that need only a mean and a variance (section 5.2 of Zhu, 2015)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, ClassVar, Literal, Self, get_origin

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import weighted


def _between(lower: float, upper: float) -> str:
    """A parameter's range, in words."""
    if lower == -np.inf:
        return "a number"
    return f"at least {lower:g} and at most {upper:g}" if upper < np.inf else f"at least {lower:g}"


@dataclass(frozen=True)
class Principle(ABC):
    """A premium principle: a rule that turns the law of a year's loss into a price."""

    name: ClassVar[str]
    needs: ClassVar[str] = "a finite mean"  # completes "The premium is infinite: it needs ..."
    from_moments: ClassVar[bool] = False
    reweights: ClassVar[bool] = False  # whether the predictive premium weights the draws unequally
    lowest: ClassVar[float] = 0.0  # the parameter's value that adds no loading

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            lower, upper = self.bounds(name)
            is_number = isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(value)
            if not (is_number and lower <= value <= upper):
                raise InputError(
                    f"In the {self.name} principle, {name} must be {_between(lower, upper)}; got {value!r}."
                )

    @abstractmethod
    def premium(self, law: Law) -> Array:
        """The premium for a loss.

        Parameters
        ----------
        law : Law
            The law of a year's loss or payment.

        Returns
        -------
        ndarray
            One premium for each draw, in the law's money unit; infinity where it does not exist.
        """

    def bounds(self, parameter: str) -> tuple[float, float]:
        """The smallest and largest value of a parameter."""
        return self.lowest, np.inf

    @property
    def parameters(self) -> dict[str, float]:
        """The numbers that set the loading, by name. Coefficients are named after their variables."""
        numbers: dict[str, Any] = {}
        for field in fields(self):
            if field.type in (str, Callable[[Array], Array]) or get_origin(field.type) is Literal:
                continue
            value = getattr(self, field.name)
            if isinstance(value, Mapping) and field.type is not float:
                numbers |= value
            else:
                numbers[field.name] = value
        return numbers

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """The same principle with other numbers."""
        changed: dict[str, Any] = {}
        for field in fields(self):
            old = getattr(self, field.name)
            if isinstance(old, Mapping):
                changed[field.name] = {name: values.get(name, value) for name, value in old.items()}
            else:
                changed[field.name] = values.get(field.name, old)
        return replace(self, **changed)

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{value:.6g}' for value in self.parameters.values())})"


@dataclass(frozen=True)
class _Loaded(Principle):
    theta: float
    from_moments = True


@dataclass(frozen=True)
class ExpectedValue(_Loaded):
    """The expected value principle: (1 + theta) E[X].

    Parameters
    ----------
    theta : float
        The loading as a share of the mean, zero or more.

    Examples
    --------
    >>> from bayesrisk.laws import Gamma
    >>> float(ExpectedValue(0.5).premium(Gamma(4, 1)))
    6.0
    """

    name = "expected_value"

    def premium(self, law: Law) -> Array:
        return (1 + self.theta) * law.mean()


@dataclass(frozen=True)
class StandardDeviation(_Loaded):
    """The standard deviation principle: E[X] + theta SD(X).

    Parameters
    ----------
    theta : float
        A pure number, zero or more.

    Examples
    --------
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
    """The variance principle: E[X] + theta Var(X).

    Parameters
    ----------
    theta : float
        Per unit of money, zero or more.

    Examples
    --------
    >>> from bayesrisk.laws import Gamma
    >>> float(Variance(0.5).premium(Gamma(4, 1)))
    6.0
    """

    name = "variance"
    needs = "a finite variance"

    def premium(self, law: Law) -> Array:
        return law.mean() + weighted(self.theta, law.variance())
