"""Types for PyTensor expressions, importable without PyTensor."""

from collections.abc import Callable
from typing import Any, NamedTuple

type Tensor = Any


class TensorLaw(NamedTuple):
    """A law inside a PyMC graph, valid on its support."""

    logpdf: Callable[[Tensor], Tensor]
    logsf: Callable[[Tensor], Tensor]
