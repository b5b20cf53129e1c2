"""Copulas: nested Archimedean, Gaussian and Student t, with their fitting and structure search."""

from bayesrisk.copulas.base import Copula, IndependenceCopula, pseudo_observations
from bayesrisk.copulas.elliptical import GaussianCopula, StudentCopula
from bayesrisk.copulas.nest import Nest
from bayesrisk.copulas.nested import NestedCopula
from bayesrisk.copulas.search import rank_copulas
from bayesrisk.copulas.trees import find_tree

__all__ = [
    "Copula",
    "GaussianCopula",
    "IndependenceCopula",
    "Nest",
    "NestedCopula",
    "StudentCopula",
    "find_tree",
    "pseudo_observations",
    "rank_copulas",
]
