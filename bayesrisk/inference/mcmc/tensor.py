"""The name for a PyTensor expression, importable without PyTensor."""

from typing import Any

type Tensor = Any
