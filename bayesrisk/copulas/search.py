"""Fit many copulas to one sample and rank them by BIC."""

import warnings
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.copulas.base import Copula, IndependenceCopula, as_sample, as_uniforms, margin_warnings
from bayesrisk.copulas.elliptical import GaussianCopula, StudentCopula
from bayesrisk.copulas.nested import NestedCopula
from bayesrisk.copulas.subordinators import OUTER, SUBORDINATORS
from bayesrisk.copulas.trees import Tree, find_tree, kendall_matrix, variables_of
from bayesrisk.errors import InputError, listed, require_choice
from bayesrisk.laws.batch import Array

PLAIN = ("independence", "gaussian", "student_t")
CANDIDATES = (*PLAIN, "all_gumbel", "nested")


def plain_copula(name: str, dimension: int) -> Copula:
    """A template of a family that needs no tree."""
    require_choice("copula", name, PLAIN)
    if name == "independence":
        return IndependenceCopula(dimension)
    return (GaussianCopula if name == "gaussian" else StudentCopula)(np.eye(dimension))


def rank_copulas(
    uniforms: ArrayLike,
    candidates: Sequence[str] = CANDIDATES,
    *,
    tree: Tree | None = None,
    every_node: bool = False,
    held_out: ArrayLike | None = None,
    labels: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Fit each candidate by maximum likelihood, and return them best first by BIC = k log n - 2 log L.

    Parameters
    ----------
    uniforms : array_like
        A sample of shape (observation, variable), strictly between 0 and 1.
    candidates : sequence of str
        Any of "independence", "gaussian", "student_t", "all_gumbel" and "nested". The last stands for up to 18 models:
        Gumbel or Clayton outside, any subordinator at the two largest groups, and stable ones below.
    tree : tuple, optional
        The tree of the nested models; by default, `find_tree`'s.
    every_node : bool
        After those, change one node's family at a time for as long as that helps.
    held_out : array_like, optional
        Further uniforms to score. They play no part in the ranking.
    labels : sequence of str, optional
        The variables' names, for the models' names.

    Returns
    -------
    DataFrame
        Indexed by `model`, with the number of `parameters`, `log_likelihood`, `bic`, the mean log-density of any
        `held_out` uniforms, and the fitted `copula`.

    Examples
    --------
    >>> sample = GaussianCopula(0.7).sample(np.random.default_rng(0), 200)
    >>> rank_copulas(sample, ["independence", "gaussian"]).index.tolist()
    ['gaussian', 'independence']
    """
    sample = as_sample(uniforms)
    for message in margin_warnings(sample):
        warnings.warn(message, stacklevel=2)
    count, dimension = sample.shape
    candidates = listed(candidates)
    for name in candidates or [""]:
        require_choice("copula", name, CANDIDATES)
    if labels is not None and len(labels) != dimension:
        raise InputError(f"Give one label for each of the {dimension} columns; got {len(labels)}.")
    fresh = None if held_out is None else as_uniforms(held_out, dimension)
    fits = [plain_copula(name, dimension).fitted(sample) for name in PLAIN if name in candidates]
    if not set(candidates) <= set(PLAIN):
        gumbel = NestedCopula.on_tree(find_tree(sample) if tree is None else tree)
        fits += _nested_fits(sample, gumbel, "nested" in candidates, every_node)
    rows = {}
    for copula in fits:
        log_likelihood = float(copula.logpdf(sample).sum())
        row: dict[str, object] = {
            "parameters": copula.n_parameters,
            "log_likelihood": log_likelihood,
            "bic": copula.n_parameters * np.log(count) - 2 * log_likelihood,
        }
        if fresh is not None:
            row["held_out"] = float(copula.logpdf(fresh).mean())
        row["copula"] = copula
        rows[copula.describe(None if labels is None else list(labels))] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("bic", kind="stable")


def _nested_fits(sample: Array, gumbel: NestedCopula, search: bool, every_node: bool) -> list[NestedCopula]:
    taus = kendall_matrix(sample)
    fits: dict[tuple[str, ...], tuple[float, NestedCopula]] = {}

    def fit(base: tuple[str, ...], changes: dict[int, str]) -> None:
        families = tuple(changes.get(node, family) for node, family in enumerate(base))
        if families not in fits:
            copula = NestedCopula.on_tree(gumbel.tree, families).fitted(sample, taus)
            fits[families] = copula.logpdf(sample).sum(), copula

    def best() -> tuple[str, ...]:  # every nested model on one tree has the same number of parameters
        return max(fits, key=lambda families: fits[families][0])

    fit(gumbel.families, {})
    if search:
        # The root's own groups first, as in the paper; then by size.
        inner = sorted(
            range(1, len(gumbel.nodes)),
            key=lambda node: (gumbel.layout[1][node] > 0, -len(variables_of(gumbel.nodes[node].tree))),
        )
        for choice in product(OUTER, *[SUBORDINATORS] * len(inner[:2])):
            fit(gumbel.families, dict(zip([0, *inner], choice, strict=False)))
        leader = None
        while every_node and leader != best():
            leader = best()
            for node in (*inner, 0):
                for family in SUBORDINATORS if node else OUTER:
                    fit(best(), {node: family})
    return [copula for _, copula in fits.values()]
