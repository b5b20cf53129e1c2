"""The base class of copulas, the independence copula, and checks on uniform samples."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesrisk.errors import InputError, listing
from bayesrisk.laws.batch import Array, floats
from bayesrisk.remarks import Remark

MAX_DIMENSION = 100
MAX_SAMPLED_VALUES = 200_000_000
_INSIDE = (1e-300, 1 - 2.0**-53)


def as_uniforms(given: Any, dimension: int | None = None, closed: bool = False) -> Array:
    """Points of the unit cube along the last axis. The faces count only if `closed`."""
    try:
        points = floats(given)
    except (TypeError, ValueError):
        raise InputError("A copula's arguments must be numbers between 0 and 1.") from None
    if points.ndim == 0 or (dimension is not None and points.shape[-1] != dimension):
        raise InputError(
            f"Give one column for each of the copula's {dimension or 'two or more'} variables; got shape "
            f"{points.shape}."
        )
    inside = (points >= 0) & (points <= 1) if closed else (points > 0) & (points < 1)
    if not inside.all():
        rows = np.flatnonzero(~inside.all(axis=-1)) + 1
        raise InputError(
            f"A copula's arguments lie {'' if closed else 'strictly '}between 0 and 1, and row {listing(rows)} "
            f"holds {points[~inside][0]:g}. Transform the data first, for example with pseudo_observations."
        )
    return points


def as_sample(given: Any, dimension: int | None = None) -> Array:
    """A table of uniforms that is fit for estimation: one row an observation, one column a variable."""
    points = as_uniforms(given, dimension)
    if points.ndim != 2 or not 2 <= points.shape[1] <= MAX_DIMENSION or len(points) < max(10, 2 * points.shape[1]):
        raise InputError(
            f"Fitting a copula needs a table of 2 to {MAX_DIMENSION} columns, with at least 10 rows and two rows "
            f"for each column; got shape {points.shape}."
        )
    constant = np.ptp(points, axis=0) == 0
    if constant.any():
        raise InputError(f"Column {listing(np.flatnonzero(constant))} never varies. Remove it.")
    return points


def pseudo_observations(data: ArrayLike) -> Array:
    """Each column's ranks divided by n + 1: uniforms that assume nothing about the margins.

    Ties are broken at random, with a fixed seed: equal ranks would pass for dependence. Many ties, as among
    loss-free years, draw a warning, because they hide what dependence there is.

    Parameters
    ----------
    data : array_like
        A row for each observation and a column for each variable, in any units, with no missing value.

    Returns
    -------
    ndarray
        Uniforms of the same shape, strictly between 0 and 1.

    Examples
    --------
    >>> pseudo_observations([[5.0, 1.0], [9.0, 0.0], [7.0, 3.0]]).tolist()
    [[0.25, 0.5], [0.75, 0.25], [0.5, 0.75]]
    """
    table = floats(data)
    if table.ndim != 2 or np.isnan(table).any():
        raise InputError("Give a table with one column for each variable and no missing value.")
    tied = _heavily_tied(table)
    if len(tied):
        warnings.warn(
            f"Column {listing(tied)} has many ties. They are broken at random, so a copula fitted to it understates "
            "the dependence. Fit only the rows without ties, such as those with a loss in every column.",
            stacklevel=2,
        )
    order = np.lexsort([np.random.default_rng(0).random(table.shape), table], axis=0)
    return (np.argsort(order, axis=0) + 1) / (len(table) + 1)


def _heavily_tied(table: Array) -> Array:
    """The columns in which one value takes over a tenth of the rows."""
    commonest = np.array([np.unique(column, return_counts=True)[1].max(initial=0) for column in table.T])
    return np.flatnonzero(commonest > max(0.1 * len(table), 3))


def margin_warnings(sample: Array) -> tuple[Remark, ...]:
    """A warning if a column is plainly not uniform, by ties or by its Kolmogorov-Smirnov distance."""
    gaps = np.abs(np.sort(sample, axis=0) - (np.arange(len(sample))[:, None] + 0.5) / len(sample)).max(axis=0)
    uneven = np.union1d(np.flatnonzero(gaps > max(0.1, 2.5 / np.sqrt(len(sample)))), _heavily_tied(sample))
    if not len(uneven):
        return ()
    text = (
        f"Column {listing(uneven)} is not uniform, or has many ties, and a copula takes that for dependence. "
        "Transform the data with pseudo_observations first."
    )
    return (Remark.warning("not_uniform", text),)


class Copula(ABC):
    """The joint law of `dimension` uniform variables. Points lie along the last axis of an array."""

    dimension: int

    @property
    @abstractmethod
    def name(self) -> str:
        """The family, and for a nested copula its tree, without parameter values."""

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """How many parameters a fit estimates."""

    @abstractmethod
    def cdf(self, uniforms: ArrayLike) -> Array:
        """The distribution function, C(u) = P(U_1 <= u_1, ..., U_d <= u_d).

        Parameters
        ----------
        uniforms : array_like
            Points of shape (..., dimension), from 0 to 1.

        Returns
        -------
        ndarray
            One probability for each point.
        """

    @abstractmethod
    def logpdf(self, uniforms: ArrayLike) -> Array:
        """The log of the density d^d C / du_1 ... du_d.

        Parameters
        ----------
        uniforms : array_like
            Points of shape (..., dimension), strictly between 0 and 1.

        Returns
        -------
        ndarray
            One log-density for each point.
        """

    @abstractmethod
    def kendall_tau(self) -> Array:
        """Kendall's tau of every pair, as a matrix."""

    @abstractmethod
    def tail_dependence(self) -> tuple[Array, Array]:
        """The lower and upper coefficients of every pair: the limits of P(both extreme | one extreme)."""

    @abstractmethod
    def fitted(self, uniforms: ArrayLike) -> Self:
        """The copula of this family and structure with the highest likelihood.

        Parameters
        ----------
        uniforms : array_like
            A sample of shape (observation, dimension), strictly between 0 and 1.

        Returns
        -------
        Copula
            The fitted copula. This one is unchanged.
        """

    @abstractmethod
    def latent(self, rng: np.random.Generator, size: int) -> Array:
        """Draws of shape (dimension, size) on the family's own scale, which `to_uniform` maps to uniforms.

        A long simulation tabulates its margins on this scale, and so skips the uniforms.
        """

    def to_uniform(self, latent: Array) -> Array:
        """The distribution function that all the latent variables share."""
        return special.ndtr(latent)

    def from_uniform(self, uniforms: Array) -> Array:
        """The inverse of `to_uniform`."""
        return special.ndtri(uniforms)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw exactly from the copula.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        size : int
            The number of points.

        Returns
        -------
        ndarray
            Uniforms of shape (size, dimension), strictly between 0 and 1.
        """
        if not isinstance(size, int | np.integer) or not 0 <= size * self.dimension <= MAX_SAMPLED_VALUES:
            raise InputError(
                f"size is a whole number of draws, at most {MAX_SAMPLED_VALUES // self.dimension:,} at a time; "
                f"got {size!r}."
            )
        return np.clip(self.to_uniform(self.latent(rng, int(size)).T), *_INSIDE)

    def describe(self, labels: Sequence[str] | None = None) -> str:
        """The copula's name, with any variables in it called by their labels.

        Parameters
        ----------
        labels : sequence of str, optional
            One for each variable; by default, their numbers.

        Returns
        -------
        str
            The family and any tree, without parameter values.
        """
        return self.name


def require_dimension(dimension: Any) -> None:
    """Refuse a dimension that is not a whole number within the limit."""
    if not isinstance(dimension, int | np.integer) or not 1 <= dimension <= MAX_DIMENSION:
        raise InputError(f"A copula joins 1 to {MAX_DIMENSION} variables, not {dimension!r}.")


@dataclass(frozen=True)
class IndependenceCopula(Copula):
    """The copula of independent variables: C(u) = u_1 ... u_d.

    Parameters
    ----------
    dimension : int
        The number of variables, 1 to 100.

    Examples
    --------
    >>> float(IndependenceCopula(2).cdf([0.5, 0.4]))
    0.2
    """

    dimension: int

    def __post_init__(self) -> None:
        require_dimension(self.dimension)

    @property
    def name(self) -> str:
        """The family's name, "independence"."""
        return "independence"

    @property
    def n_parameters(self) -> int:
        return 0

    def cdf(self, uniforms: ArrayLike) -> Array:
        return as_uniforms(uniforms, self.dimension, closed=True).prod(axis=-1)

    def logpdf(self, uniforms: ArrayLike) -> Array:
        return np.zeros(as_uniforms(uniforms, self.dimension).shape[:-1])

    def kendall_tau(self) -> Array:
        return np.eye(self.dimension)

    def tail_dependence(self) -> tuple[Array, Array]:
        return np.eye(self.dimension), np.eye(self.dimension)

    def fitted(self, uniforms: ArrayLike) -> Self:
        as_uniforms(uniforms, self.dimension)
        return self

    def latent(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_normal((self.dimension, size))
