"""Copula log-densities inside a PyMC graph. Importing this module imports PyTensor."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesrisk.cache import code_version
from bayesrisk.copulas.nested import compiled_density
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.laws.batch import Array


class _NestedDensity(Op):
    """`density.log_density`, the very code that the twin runs. The tree is data, so the graph does not grow."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Any:
        typed = map(pt.cast, map(pt.as_tensor, inputs), ("float64", "float64", "int64", "int64"))
        return Apply(self, list(typed), [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = compiled_density()(*(part.copy() for part in inputs))

    def infer_shape(self, node: Any, shapes: list[Any]) -> list[Any]:
        return [(shapes[0][0],), (shapes[0][0], shapes[1][0])]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, True], [True, True], [False, False], [False, False]]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        first_order = isinstance(cotangents[1].type, DisconnectedType)
        in_theta = (cotangents[0][:, None] * outputs[1]).sum(axis=0) if first_order else None
        return [
            grad_not_implemented(self, 0, inputs[0]),
            grad_not_implemented(self, 1, inputs[1]) if in_theta is None else in_theta,
            disconnected_type(),
            disconnected_type(),
        ]


@register_funcify_and_cache_key(_NestedDensity)
def _in_numba(op: Op, **_: Any) -> tuple[Any, str]:
    log_density = compiled_density()

    def kernel(depths: Array, theta: Array, codes: Array, parents: Array) -> tuple[Array, Array]:
        return log_density(depths.copy(), theta.copy(), codes.copy(), parents.copy())

    return numba_njit(kernel), code_version()


def nested_logpdf(depths: Tensor, thetas: Tensor, codes: Tensor, parents: Tensor) -> Tensor:
    """The log-density of each row, given as log(-log u), under the tree whose `layout` is (codes, parents)."""
    return _NestedDensity()(depths, thetas, codes, parents)[0]


def _whitened(scores: Tensor, partials: Tensor, dimension: int) -> tuple[Tensor, Tensor]:
    """Each row's squared Mahalanobis length, and half the log-determinant, given the partial correlations."""
    matrix = pt.zeros((dimension, dimension))[np.tril_indices(dimension, -1)].set(partials)
    logs = pt.log1p(-(matrix**2)) / 2
    factor = (matrix + np.eye(dimension)) * pt.exp(pt.cumsum(logs, axis=1) - logs)
    return ((scores @ pt.linalg.inv(factor).T) ** 2).sum(axis=1), logs.sum()


def gaussian_logpdf(scores: Tensor, partials: Tensor, dimension: int) -> Tensor:
    """The log-density of each row, given as normal quantiles."""
    distances, half_log_determinant = _whitened(scores, partials, dimension)
    return ((scores**2).sum(axis=1) - distances) / 2 - half_log_determinant


def student_logpdf(scores: Tensor, partials: Tensor, nu: Tensor, dimension: int) -> Tensor:
    """The log-density of each row, given as Student quantiles on `nu` degrees of freedom."""
    distances, half_log_determinant = _whitened(scores, partials, dimension)
    constant = pt.gammaln((nu + dimension) / 2) + (dimension - 1) * pt.gammaln(nu / 2)
    constant -= dimension * pt.gammaln((nu + 1) / 2) + half_log_determinant
    margins = (nu + 1) / 2 * pt.log1p(scores**2 / nu).sum(axis=1)
    return constant + margins - (nu + dimension) / 2 * pt.log1p(distances / nu)
