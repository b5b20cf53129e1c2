"""Distortion principles: the premium is the integral of g(P(X > x)) over x.

The class is that of Wang (1996), and the proportional hazard that of Wang (1995); see section 5.2 of Zhu (2015).
"""

import hashlib
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.pricing.principles.quadrature import Quadrature, quadrature_of

# log g is tabulated against sqrt(-log s), from s = 1 down to 1e-290, and read to about one part in a million.
_TABLE_STEP, _TABLE_SIZE = 0.002, 13_000


@dataclass(frozen=True)
class _Distorted(Principle):
    needs = "a finite distorted mean"

    @abstractmethod
    def g(self, survival: Array) -> Array:
        """The distortion: increasing, from g(0) = 0 to g(1) = 1."""

    @property
    def power(self) -> float:
        """g(s) behaves as s^power near zero."""
        return 1.0

    def _at_nodes(self, quadrature: Quadrature) -> Array:
        return self.g(np.clip(quadrature.sf, 0, 1))

    @ignore_float_errors
    def premium(self, law: Law) -> Array:
        parts = quadrature_of(law)
        total = parts[0].edges[..., 0] + sum(part.integral(self._at_nodes(part)) for part in parts)
        # Past the last interval a Pareto tail's integrand falls as x^-decay.
        decay = self.power * law.tail_index
        end = parts[-1].edges[..., -1]
        if np.isfinite(decay).any():
            total = total + np.nan_to_num(end * self.g(law.sf(end)) / (decay - 1))
        return np.where(decay <= 1, np.inf, total)


@dataclass(frozen=True)
class _Tabulated(_Distorted):
    """A distortion too slow to evaluate at every cell of every draw's grid."""

    @cached_property
    @ignore_float_errors
    def _table(self) -> tuple[Array, Array]:
        logs = np.log(np.maximum(self.g(np.exp(-((_TABLE_STEP * np.arange(_TABLE_SIZE + 1)) ** 2))), 1e-320))
        return logs[:-1], np.diff(logs)

    def _at_nodes(self, quadrature: Quadrature) -> Array:
        if quadrature.sf.size < _TABLE_SIZE:
            return super()._at_nodes(quadrature)
        position = np.minimum(np.sqrt(np.abs(quadrature.log_sf)) * (1 / _TABLE_STEP), _TABLE_SIZE - 1)
        levels, slopes = self._table
        index = position.astype(np.intp)
        return np.where(quadrature.sf > 0, np.exp(levels[index] + (position - index) * slopes[index]), 0.0)


@dataclass(frozen=True)
class ProportionalHazard(_Distorted):
    """The proportional hazard principle: the integral of g(P(X > x)), with g(s) = s^(1 / theta).

    Parameters
    ----------
    theta : float
        A pure number, 1 or more. The premium is infinite for a tail index of theta or less.

    Examples
    --------
    >>> from bayesrisk.laws import GPD
    >>> round(float(ProportionalHazard(1.5).premium(GPD(shape=0, scale=2))), 6)
    3.0
    """

    theta: float
    name = "proportional_hazard"
    lowest = 1.0

    def g(self, survival: Array) -> Array:
        return survival ** (1 / self.theta)

    @property
    def power(self) -> float:
        """1 / theta, the power of s in g(s)."""
        return 1 / self.theta


@dataclass(frozen=True)
class DualPower(_Distorted):
    """The dual power principle: the integral of g(P(X > x)), with g(s) = 1 - (1 - s)^theta.

    Parameters
    ----------
    theta : float
        1 or more. The premium is the expected largest of theta years.

    Examples
    --------
    >>> from bayesrisk.laws import GPD
    >>> round(float(DualPower(2).premium(GPD(shape=0, scale=2))), 6)
    3.0
    """

    theta: float
    name = "dual_power"
    lowest = 1.0

    @ignore_float_errors
    def g(self, survival: Array) -> Array:
        return -np.expm1(self.theta * np.log1p(-survival))


@dataclass(frozen=True)
class BetaDistortion(_Tabulated):
    """The beta principle: the integral of g(P(X > x)), where g is the CDF of Beta(a, b).

    Parameters
    ----------
    a, b : float
        Pure numbers with 0.01 <= a <= 1 <= b. It is proportional hazard at b = 1, and dual power at a = 1.

    Examples
    --------
    >>> from bayesrisk.laws import GPD
    >>> round(float(BetaDistortion(a=0.5, b=1).premium(GPD(shape=0, scale=2))), 6)
    4.0
    """

    a: float
    b: float
    name = "beta"

    def bounds(self, parameter: str) -> tuple[float, float]:
        return (0.01, 1.0) if parameter == "a" else (1.0, np.inf)

    def g(self, survival: Array) -> Array:
        return special.betainc(self.a, self.b, survival)

    @property
    def power(self) -> float:
        """a, since g(s) behaves as s^a near zero."""
        return self.a


@dataclass(frozen=True)
class Wang(_Tabulated):
    """Wang's principle: the integral of g(P(X > x)), with g(s) = Phi(Phi^-1(s) + theta).

    Parameters
    ----------
    theta : float
        Zero or more. It moves a normal loss up by theta standard deviations.

    Examples
    --------
    >>> from bayesrisk.laws import Normal
    >>> round(float(Wang(0.5).premium(Normal(100, 10))), 6)
    105.0
    """

    theta: float
    name = "wang"

    def g(self, survival: Array) -> Array:
        return special.ndtr(special.ndtri(survival) + self.theta)


@dataclass(frozen=True, repr=False)
class Distortion(_Distorted):
    """A distortion principle with your own g: the integral of g(P(X > x)).

    Parameters
    ----------
    function : callable
        g, a NumPy function of the survival probability that rises from g(0) = 0 to g(1) = 1.
    label : str
        Its name in tables; by default, the function's.

    Examples
    --------
    >>> from bayesrisk.laws import GPD
    >>> round(float(Distortion(np.sqrt).premium(GPD(shape=0, scale=2))), 6)
    4.0
    """

    function: Callable[[Array], Array]
    label: str = ""
    name = "distortion"

    def __post_init__(self) -> None:
        try:
            values = np.broadcast_to(self.g(np.linspace(0, 1, 201)), 201)
        except (TypeError, ValueError) as error:
            raise InputError(f"The distortion must accept a NumPy array of probabilities ({error}).") from None
        if not (np.allclose(values[[0, -1]], [0, 1], atol=1e-9) and (np.diff(values) >= -1e-12).all()):
            raise InputError("A distortion must rise from g(0) = 0 to g(1) = 1 and never fall.")

    def __repr__(self) -> str:
        # By its values, not its address: resumed runs recognise their settings by this text.
        digest = hashlib.sha256(self.g(special.expit(np.linspace(-30, 15, 1000))).tobytes()).hexdigest()
        return f"<{self} {digest[:16]}>"

    def __str__(self) -> str:
        return f"distortion({self.label or getattr(self.function, '__name__', 'own')})"

    @ignore_float_errors
    def g(self, survival: Array) -> Array:
        return np.asarray(self.function(survival), dtype=float)

    @cached_property
    def power(self) -> float:
        """The power of s that g(s) behaves as near zero, measured from its values."""
        for pair in ((1e-200, 1e-100), (1e-10, 1e-8)):  # 1 - (1 - s)^2 and the like round to zero at the first
            values = self.g(np.array(pair))
            if values.all():
                return round(float(np.diff(np.log(values)).item() / np.diff(np.log(pair)).item()), 6)
        return np.inf
