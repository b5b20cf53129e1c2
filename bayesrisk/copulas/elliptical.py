"""The Gaussian and Student t copulas."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize, special

from bayesrisk.copulas.base import Copula, as_sample, as_uniforms, require_dimension
from bayesrisk.errors import InputError
from bayesrisk.laws.batch import Array

FITTED_DEGREES = (2.0, 200.0)  # the range over which degrees of freedom are estimated
_CDF_POINTS = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class _Elliptical(Copula):
    correlation: Array

    def __post_init__(self) -> None:
        try:
            matrix = np.array(self.correlation, dtype=float)
        except (TypeError, ValueError):
            raise InputError("The correlation is a square matrix of numbers, or one number for a pair.") from None
        if matrix.ndim == 0:
            matrix = np.array([[1, matrix], [matrix, 1]])
        square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
        if not (square and np.allclose(matrix, matrix.T, atol=1e-10) and np.allclose(np.diag(matrix), 1, 0, 1e-10)):
            raise InputError("The correlation must be a symmetric matrix with ones on its diagonal.")
        require_dimension(len(matrix))
        if np.linalg.eigvalsh(matrix)[0] < 1e-12:
            raise InputError(
                "The correlation matrix is not positive definite: its entries contradict each other, or one "
                "variable repeats others. Weaken the correlations, or remove that variable."
            )
        matrix.flags.writeable = False
        object.__setattr__(self, "correlation", matrix)
        object.__setattr__(self, "dimension", len(matrix))

    def __repr__(self) -> str:
        parts = [] if self.dimension == 2 else [f"dimension={self.dimension}"]
        pairs = self.correlation[np.triu_indices(self.dimension, 1)]
        if len(pairs):
            parts.append("correlation=" + " to ".join(dict.fromkeys(f"{end:.3g}" for end in (min(pairs), max(pairs)))))
        parts += [f"{field.name}={getattr(self, field.name):.3g}" for field in fields(self)[1:]]
        return f"{type(self).__name__}({', '.join(parts)})"

    @cached_property
    def _factor(self) -> Array:
        return np.linalg.cholesky(self.correlation)

    def _distances(self, scores: Array) -> Array:
        """The squared Mahalanobis length of each point."""
        return np.square(scores @ np.linalg.inv(self._factor).T).sum(axis=-1)

    @property
    def _half_log_determinant(self) -> float:
        return float(np.log(np.diag(self._factor)).sum())

    @property
    def n_parameters(self) -> int:
        return self.dimension * (self.dimension - 1) // 2

    def kendall_tau(self) -> Array:
        return 2 / np.pi * np.arcsin(np.clip(self.correlation, -1, 1))

    def latent(self, rng: np.random.Generator, size: int) -> Array:
        return self._factor @ rng.standard_normal((self.dimension, size))

    def _integrated(self, uniforms: ArrayLike, degrees: float) -> Array:
        """The distribution function by seeded quasi-Monte Carlo, good to about 1e-4."""
        from scipy import stats

        def at(point: Array) -> float:
            binding = point < 1
            if binding.sum() < 2 or point.min() == 0:
                return float(point.min())
            shape = self.correlation[np.ix_(binding, binding)]
            rng = np.random.default_rng(0)
            if np.isinf(degrees):
                return stats.multivariate_normal(cov=shape, seed=rng).cdf(special.ndtri(point[binding]))
            limits = special.stdtrit(degrees, point[binding])
            return stats.multivariate_t.cdf(limits, shape=shape, df=degrees, maxpts=_CDF_POINTS, random_state=rng)

        points = as_uniforms(uniforms, self.dimension, closed=True)
        return np.reshape([at(point) for point in points.reshape(-1, self.dimension)], points.shape[:-1])


@dataclass(frozen=True, eq=False, repr=False)
class GaussianCopula(_Elliptical):
    """The copula of a normal vector.

    Parameters
    ----------
    correlation : array_like
        A positive definite correlation matrix, or one number for a pair.

    Examples
    --------
    >>> round(float(GaussianCopula(0.5).kendall_tau()[0, 1]), 4)
    0.3333
    """

    if TYPE_CHECKING:  # the field accepts more than it holds

        def __init__(self, correlation: ArrayLike) -> None: ...

    @property
    def name(self) -> str:
        """The family's name, "gaussian"."""
        return "gaussian"

    def cdf(self, uniforms: ArrayLike) -> Array:
        return self._integrated(uniforms, np.inf)

    def logpdf(self, uniforms: ArrayLike) -> Array:
        scores = special.ndtri(as_uniforms(uniforms, self.dimension))
        return (np.square(scores).sum(axis=-1) - self._distances(scores)) / 2 - self._half_log_determinant

    def tail_dependence(self) -> tuple[Array, Array]:
        return np.eye(self.dimension), np.eye(self.dimension)

    def fitted(self, uniforms: ArrayLike) -> Self:
        return type(self)(_best_correlation(special.ndtri(as_sample(uniforms, self.dimension)), np.inf))


@dataclass(frozen=True, eq=False, repr=False)
class StudentCopula(_Elliptical):
    """The copula of a Student t vector.

    Both tails have dependence 2 T(-sqrt((degrees + 1) (1 - rho) / (1 + rho))), with T on degrees + 1.

    Parameters
    ----------
    correlation : array_like
        A positive definite correlation matrix, or one number for a pair.
    degrees : float
        The degrees of freedom, 0.5 or more.

    Examples
    --------
    >>> round(float(StudentCopula(0.5, degrees=4).tail_dependence()[0][0, 1]), 4)
    0.2532
    """

    degrees: float = 8.0

    if TYPE_CHECKING:

        def __init__(self, correlation: ArrayLike, degrees: float = 8.0) -> None: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.degrees, int | float | np.number) or not 0.5 <= self.degrees < np.inf:
            raise InputError(f"The degrees of freedom must be a number of at least 0.5; got {self.degrees!r}.")
        object.__setattr__(self, "degrees", float(self.degrees))

    @property
    def name(self) -> str:
        """The family's name, "student_t"."""
        return "student_t"

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + 1

    def cdf(self, uniforms: ArrayLike) -> Array:
        return self._integrated(uniforms, self.degrees)

    def logpdf(self, uniforms: ArrayLike) -> Array:
        return self._logpdf_at(special.stdtrit(self.degrees, as_uniforms(uniforms, self.dimension)))

    def _logpdf_at(self, scores: Array) -> Array:
        nu = self.degrees
        d = self.dimension
        constant = special.gammaln([(nu + d) / 2, nu / 2, (nu + 1) / 2]) @ [1, d - 1, -d] - self._half_log_determinant
        margins = (nu + 1) / 2 * np.log1p(np.square(scores) / nu).sum(axis=-1)
        return constant + margins - (nu + d) / 2 * np.log1p(self._distances(scores) / nu)

    def tail_dependence(self) -> tuple[Array, Array]:
        ratio = np.maximum(1 - self.correlation, 0) / (1 + self.correlation)
        both = 2 * special.stdtr(self.degrees + 1, -np.sqrt((self.degrees + 1) * ratio))
        return both, both.copy()

    def latent(self, rng: np.random.Generator, size: int) -> Array:
        return np.arcsinh(super().latent(rng, size) * np.sqrt(self.degrees / rng.chisquare(self.degrees, size)))

    def to_uniform(self, latent: Array) -> Array:
        return special.stdtr(self.degrees, np.sinh(latent))

    def from_uniform(self, uniforms: Array) -> Array:
        return np.arcsinh(special.stdtrit(self.degrees, uniforms))

    def fitted(self, uniforms: ArrayLike) -> Self:
        sample = as_sample(uniforms, self.dimension)

        def profile(log_degrees: float) -> tuple[float, Self]:
            degrees = float(np.exp(log_degrees))
            scores = special.stdtrit(degrees, sample)
            copula = type(self)(_best_correlation(scores, degrees), degrees)
            return -float(copula._logpdf_at(scores).sum()), copula

        best = optimize.minimize_scalar(lambda x: profile(x)[0], bounds=np.log(FITTED_DEGREES), options={"xatol": 1e-4})
        return profile(best.x)[1]


def _best_correlation(scores: Array, degrees: float) -> Array:
    """The correlation matrix of highest likelihood, searched over Cholesky factors L whose rows are normalised.

    With q = |L^-1 scores|^2 in d dimensions, a row costs log det L + q / 2 under the normal law, and
    log det L + (degrees + d) / 2 * log(1 + q / degrees) under Student's.
    """
    count, dimension = scores.shape
    below = np.tril_indices(dimension, -1)
    moments = _unit_rows(scores.T) @ _unit_rows(scores.T).T
    if np.linalg.eigvalsh(moments)[0] < 1e-10:
        raise InputError("One variable repeats others exactly, so no density fits them. Remove it.")

    def unpacked(free: Array) -> Array:
        raw = np.eye(dimension)
        raw[below] = free
        return raw

    def cost(free: Array) -> tuple[float, Array]:
        factor = _unit_rows(unpacked(free))
        inverse = linalg.solve_triangular(factor, np.eye(dimension), lower=True)
        white = scores @ inverse.T
        squares = np.einsum("ij,ij->i", white, white)
        if np.isinf(degrees):
            misfit = squares / 2
            weights = np.ones(count)
        else:
            misfit = (degrees + dimension) / 2 * np.log1p(squares / degrees)
            weights = (degrees + dimension) / (degrees + squares)
        slope = inverse.T @ (np.eye(dimension) - (white.T * weights) @ white / count)
        slope = (slope - factor * (slope * factor).sum(axis=1, keepdims=True)) * np.diag(factor)[:, None]
        return misfit.mean() + np.log(np.diag(factor)).sum(), slope[below]

    start = np.linalg.cholesky(moments)
    options = {"ftol": 1e-14, "gtol": 1e-8}
    best = optimize.minimize(
        cost, (start / np.diag(start)[:, None])[below], jac=True, method="L-BFGS-B", options=options
    )
    factor = _unit_rows(unpacked(best.x))
    return factor @ factor.T


def _unit_rows(matrix: Array) -> Array:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def partial_correlations(correlation: Array) -> Array:
    """For each pair i > j, the correlation given the variables before j. Any values in (-1, 1) are valid."""
    factor = np.linalg.cholesky(correlation)
    below = np.tril_indices(len(factor), -1)
    return factor[below] / np.sqrt((1 - np.cumsum(factor**2, axis=1) + factor**2)[below])


def correlation_from(partials: Array, dimension: int) -> Array:
    """The inverse of `partial_correlations`, over any leading axes."""
    matrix = np.zeros((*partials.shape[:-1], dimension, dimension))
    matrix[(..., *np.tril_indices(dimension, -1))] = partials
    logs = np.log1p(-(matrix**2)) / 2
    factor = (matrix + np.eye(dimension)) * np.exp(np.cumsum(logs, axis=-1) - logs)
    return factor @ np.swapaxes(factor, -1, -2)
