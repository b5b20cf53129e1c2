"""A correlation matrix and its partial correlations, each from the other."""

from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.batch import Array


def refuse_redundant(table: Array, least_eigenvalue: float | None = None) -> None:
    """Refuse columns whose correlation matrix is singular: to rounding, or by an eigenvalue below the least."""
    spread = table.std(axis=0)
    if spread.all():
        # The squares of this matrix's singular values are the correlation matrix's eigenvalues.
        scaled = (table - table.mean(axis=0)) / (spread * np.sqrt(len(table)))
        tolerance = None if least_eigenvalue is None else np.sqrt(least_eigenvalue)
        if np.linalg.matrix_rank(scaled, tolerance) == table.shape[1]:
            return
    raise InputError("A variable is constant, or a combination of the others. Remove it.")


def cholesky_rows(partials: Any, size: int) -> list[list[Any]]:
    """The rows of a correlation matrix's Cholesky factor, from its partial correlations in lower-triangle order.

    The arithmetic serves arrays and tensors alike.
    """
    rows: list[list[Any]] = []
    for row in range(size):
        entries = []
        left = 1.0
        for column in range(row):
            partial = partials[row * (row - 1) // 2 + column]
            entries.append(partial * left)
            left = left * (1 - partial**2) ** 0.5
        rows.append([*entries, left])
    return rows


def cholesky_factor(partials: Array, size: int) -> Array:
    """The same as an array, from partial correlations along a last axis."""
    factor = np.zeros((*partials.shape[:-1], size, size))
    for row, entries in enumerate(cholesky_rows(np.moveaxis(partials, -1, 0), size)):
        for column, entry in enumerate(entries):
            factor[..., row, column] = entry
    return factor


def partials_of(correlation: Array) -> Array:
    """What `cholesky_rows` takes."""
    pairs = np.tril_indices(len(correlation), -1)
    factor = np.linalg.cholesky(correlation)
    left = np.sqrt(np.maximum(1 - np.cumsum(factor**2, axis=1) + factor**2, 0))
    return factor[pairs] / left[pairs]
