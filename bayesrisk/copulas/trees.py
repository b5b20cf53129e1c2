"""Trees of variables as nested tuples: found by hierarchical clustering, and cut into groups."""

from itertools import combinations
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bayesrisk.copulas.base import as_sample
from bayesrisk.errors import InputError, require_choice
from bayesrisk.laws.batch import Array

type Tree = tuple[Any, ...]  # each entry is a variable's number or a further tree
type Metric = Literal["tau_euclidean", "euclidean", "kendall"]

METRICS = ("tau_euclidean", "euclidean", "kendall")
LINKAGES = ("average", "single", "complete", "weighted", "ward")


def variables_of(tree: Tree | int) -> list[int]:
    """The variables under a branch, from left to right."""
    return [variable for branch in tree for variable in variables_of(branch)] if isinstance(tree, tuple) else [tree]


def branches_of(tree: Tree) -> list[Tree]:
    """The tree and every tree inside it, parents first."""
    return [tree, *(inner for branch in tree if isinstance(branch, tuple) for inner in branches_of(branch))]


def kendall_matrix(sample: Array) -> Array:
    """The sample Kendall's tau of every pair of columns."""
    from scipy import stats

    taus = np.eye(sample.shape[1])
    for i, j in combinations(range(len(taus)), 2):
        taus[i, j] = taus[j, i] = stats.kendalltau(sample[:, i], sample[:, j]).statistic
    return taus


def find_tree(
    uniforms: ArrayLike,
    metric: Metric = "tau_euclidean",
    linkage: Literal["average", "single", "complete", "weighted", "ward"] = "average",
) -> Tree:
    """Group the columns by hierarchical clustering, and return a binary tree of their numbers.

    Parameters
    ----------
    uniforms : array_like
        A sample of shape (observation, variable), strictly between 0 and 1.
    metric : {"tau_euclidean", "euclidean", "kendall"}
        D / (1 + tau), D or 1 - tau, where D is the Euclidean distance between two columns and tau their Kendall's tau.
    linkage : {"average", "single", "complete", "weighted", "ward"}
        How the distance between two groups is measured, as in SciPy.

    Returns
    -------
    tuple
        Nested pairs of column numbers, counted from 0.

    Examples
    --------
    >>> from bayesrisk.copulas import Nest, NestedCopula
    >>> truth = NestedCopula("gumbel", 1.2, [Nest("stable", 2, [0, 2]), 1])
    >>> find_tree(truth.sample(np.random.default_rng(0), 300))
    ((0, 2), 1)
    """
    from scipy.cluster import hierarchy
    from scipy.spatial import distance

    require_choice("metric", metric, METRICS)
    require_choice("linkage", linkage, LINKAGES)
    sample = as_sample(uniforms)
    distances = distance.pdist(sample.T)
    if metric != "euclidean":
        taus = kendall_matrix(sample)[np.triu_indices(sample.shape[1], 1)]
        distances = 1 - taus if metric == "kendall" else distances / np.maximum(1 + taus, 1e-12)
    branches: list[Any] = list(range(sample.shape[1]))
    for merge in hierarchy.linkage(np.maximum(distances, 0), linkage):
        pair = (branches[int(index)] for index in merge[:2])
        branches.append(tuple(sorted(pair, key=lambda branch: min(variables_of(branch)))))
    return branches[-1]


def cut_tree(tree: Tree, parts: int, taus: Array) -> list[list[int]]:
    """Cut a tree into groups of variables, each time taking from a group the branch least bound to the rest.

    >>> taus = np.array([[1, 0.6, 0, 0], [0.6, 1, 0, 0], [0, 0, 1, 0.2], [0, 0, 0.2, 1]])
    >>> cut_tree(((0, 1), (2, 3)), 3, taus)
    [[0, 1], [2], [3]]
    """
    if not 1 <= parts <= len(variables_of(tree)):
        raise InputError(f"{len(variables_of(tree))} variables cannot form {parts} groups.")
    groups: list[Any] = [tree]

    def bond(cut: tuple[Tree, Any]) -> float:
        inside = variables_of(cut[1])
        return float(taus[np.ix_(inside, np.setdiff1d(variables_of(cut[0]), inside))].mean())

    while len(groups) < parts:
        group, branch = min(((g, branch) for g in groups if isinstance(g, tuple) for branch in g), key=bond)
        rest = tuple(other for other in group if other != branch)
        groups = [other for other in groups if other != group] + [branch, rest if len(rest) > 1 else rest[0]]
    return sorted(sorted(variables_of(group)) for group in groups)
