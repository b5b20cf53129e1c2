"""Types for PyTensor expressions, and for formulas that also run in NumPy. Importable without PyTensor."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

type Tensor = Any


class TensorLaw(NamedTuple):
    """A law inside a PyMC graph, valid on its support."""

    logpdf: Callable[[Tensor], Tensor]
    logsf: Callable[[Tensor], Tensor]


class Maths(NamedTuple):
    """The operations in which NumPy and PyTensor differ, so that one formula serves both."""

    array: Any  # the namespace of exp, log, log1p and sqrt
    expit: Callable[[Any], Any]
    log_gamma: Callable[[Any], Any]
    join: Callable[[list[Any]], Any]  # scalar parameters into a vector
    # These need PyTensor operations of the package's own, so a model adds those that it uses.
    log_bessel: Any = None  # log K(order, x)
    invertible: Any = None  # MA coefficients, from their partial autocorrelations and their number
    filters: Any = None  # the module of the ARMA and GARCH recursions


def numpy_maths(**further: Any) -> Maths:
    """The operations on arrays. A scalar parameter carries a last axis of length one, which meets the data."""

    def join(parts: list[Any]) -> Any:
        return np.concatenate(np.broadcast_arrays(*parts), axis=-1)

    return Maths(np, special.expit, special.gammaln, join, **further)


def tensor_maths(**further: Any) -> Maths:
    """The operations inside a PyMC graph."""
    import pytensor.tensor as pt

    return Maths(pt, pt.sigmoid, pt.gammaln, pt.stack, **further)
