"""Lévy-subordinated hierarchical Archimedean copulas of any depth: Hering et al. (2010), and Zhu (2015), chapter 4."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from bayesrisk.cache import compiled_loops
from bayesrisk.copulas.base import Copula, as_sample, as_uniforms, require_dimension
from bayesrisk.copulas.nest import Chain, Nest, chain_tails, chain_tau, subordinated
from bayesrisk.copulas.subordinators import OUTER, Subordinator
from bayesrisk.copulas.trees import Tree, kendall_matrix, variables_of
from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.mle.scoring import Optimum, ascend
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array


@dataclass(frozen=True)
class NestedCopula(Nest, Copula):
    """A Gumbel or Clayton copula whose children are variables, numbered from 0, and `Nest` groups.

    The outer generator is exp(-t^(1 / theta)) for "gumbel", theta >= 1, and (1 + t)^(-1 / theta) for
    "clayton", theta > 0. Without groups it is the ordinary Archimedean copula.

    Parameters
    ----------
    family : {"gumbel", "clayton"}
        The outer generator.
    theta : float
        Its parameter, a pure number.
    children : sequence of int or Nest
        Two or more variables or groups. Each variable appears once in the whole tree.

    Examples
    --------
    >>> copula = NestedCopula("clayton", 2, [Nest("stable", 2, [0, 1]), 2])
    >>> copula.kendall_tau()[0].round(6).tolist()
    [1.0, 0.75, 0.5]
    >>> copula.sample(np.random.default_rng(0), 1000).shape
    (1000, 3)
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        variables = sorted(variables_of(self.tree))
        require_dimension(len(variables))
        if variables != list(range(len(variables))):
            raise InputError(f"Number the variables 0 to {len(variables) - 1}, each once; got {variables}.")
        object.__setattr__(self, "dimension", len(variables))
        object.__setattr__(self, "children", subordinated(self, self.theta if self.family == "gumbel" else None))

    def _check_family(self) -> None:
        require_choice("outer family", self.family, OUTER)

    @classmethod
    def on_tree(cls, tree: Tree, families: Sequence[str] = ("gumbel",), thetas: Iterable[float] | None = None) -> Self:
        """Build the copula on a tree of variable numbers.

        Parameters
        ----------
        tree : tuple
            Nested tuples of variable numbers, as `find_tree` returns.
        families : sequence of str
            The nodes' families, parents first. Nodes beyond the last are stable, so the default is all-Gumbel.
        thetas : iterable of float, optional
            Every node's parameter, in the same order. Without them it is a template for `fitted`.

        Returns
        -------
        NestedCopula
            The copula.

        Examples
        --------
        >>> NestedCopula.on_tree(((0, 1), (2, 3)), ["clayton", "gamma"]).name
        'clayton(gamma(0, 1), stable(2, 3))'
        """
        names = iter(families)
        values = None if thetas is None else iter(thetas)

        def grown(branch: Any, kind: Any) -> Any:
            if not isinstance(branch, tuple | list):
                return branch
            family = next(names, "stable")
            theta = 1.5 if values is None else next(values, None)
            return kind(family, theta, [grown(child, Nest) for child in branch])

        copula = grown(tree, cls)
        if not isinstance(copula, cls) or [*names, *(values or ())]:
            raise InputError("Give a tree such as ((0, 1), 2), and no more families or thetas than it has nodes.")
        return copula

    @cached_property
    def nodes(self) -> tuple[Nest, ...]:
        """The nodes, parents first: the order of `families` and `thetas`."""
        return tuple(node for node, _ in self.walk())

    @property
    def families(self) -> tuple[str, ...]:
        """Each node's family."""
        return tuple(node.family for node in self.nodes)

    @property
    def thetas(self) -> Array:
        """Each node's parameter."""
        return np.array([node.theta for node in self.nodes])

    @property
    def floors(self) -> Array:
        """The theta at which each node would add no dependence to its parent's."""
        return np.array([node.process.floor for node in self.nodes])

    def with_thetas(self, thetas: Iterable[float]) -> Self:
        """The same tree and families with other parameters."""
        return self.on_tree(self.tree, self.families, thetas)

    @property
    def name(self) -> str:
        """The families and the tree, such as "gumbel(stable(0, 1), 2)"."""
        return self.describe()

    @property
    def n_parameters(self) -> int:
        return len(self.nodes)

    @cached_property
    def layout(self) -> tuple[Array, Array]:
        """The tree as the density reads it: each node's process, and the parent of each node and variable."""
        count = len(self.nodes)
        position = {node.tree: index for index, node in enumerate(self.nodes)}
        parents = np.full(count + self.dimension, -1, dtype=np.int64)
        for index, node in enumerate(self.nodes):
            for child in node.children:
                parents[position[child.tree] if isinstance(child, Nest) else count + child] = index
        return np.array([node.process.code for node in self.nodes], dtype=np.int64), parents

    @ignore_float_errors
    def cdf(self, uniforms: ArrayLike) -> Array:
        points = as_uniforms(uniforms, self.dimension, closed=True)
        return np.exp(-np.exp(self._exponent(np.moveaxis(np.log(-np.log(points)), -1, 0))))

    def logpdf(self, uniforms: ArrayLike) -> Array:
        points = as_uniforms(uniforms, self.dimension)
        return self.scored(log_depths(points), self.thetas)[0].reshape(points.shape[:-1])

    def scored(self, depths: Array, thetas: Array) -> tuple[Array, Array]:
        """The log-density at each row of `log_depths(u)` under other thetas, and its gradient in them."""
        return compiled_density()(depths.copy(), np.array(thetas, dtype=float), *map(np.array, self.layout))

    @ignore_float_errors
    def latent(self, rng: np.random.Generator, size: int) -> Array:
        return -self._draw(rng, np.zeros(size))[np.argsort(variables_of(self.tree))]

    def to_uniform(self, latent: Array) -> Array:
        return np.exp(-np.exp(-latent))

    def from_uniform(self, uniforms: Array) -> Array:
        return -np.log(-np.log(uniforms))

    def node_taus(self) -> Array:
        """Kendall's tau between variables that first meet at each node."""
        return np.array([chain_tau(chain) for _, chain in self.walk()])

    def _by_pair(self, by_node: Any) -> Array:
        matrix = np.eye(self.dimension)
        for node, value in zip(self.nodes, by_node, strict=True):
            rows, columns = node.pairs()
            matrix[rows, columns] = matrix[columns, rows] = value
        return matrix

    def kendall_tau(self) -> Array:
        return self._by_pair(self.node_taus())

    def tail_dependence(self) -> tuple[Array, Array]:
        lower, upper = zip(*(chain_tails(chain) for _, chain in self.walk()), strict=True)
        return self._by_pair(lower), self._by_pair(upper)

    def _matching(self, taus: Array) -> Array:
        """The log of theta - floor at which each node has about the mean tau of its pairs."""
        chains: dict[int, Chain] = {-1: ()}
        logs = []
        for index, node in enumerate(self.nodes):
            above = chains[self.layout[1][index]]

            def chain(x: float, above: Chain = above, process: Subordinator = node.process) -> Chain:
                return (*above, (process, process.floor + np.exp(x)))

            target = np.clip(taus[node.pairs()].mean(), chain_tau(chain(-4)), chain_tau(chain(6)))
            logs.append(optimize.brentq(lambda x, goal: chain_tau(chain(x)) - goal, -4, 6, (target,), xtol=1e-2))
            chains[index] = chain(logs[-1])
        return np.array(logs)

    def optimum(self, sample: Array, taus: Array | None = None) -> Optimum:
        """Maximise the likelihood of a checked sample over log(theta - floor), from its Kendall's taus."""
        depths = log_depths(sample)
        floors = self.floors

        def scored(point: Array) -> tuple[Array, Array]:
            values, scores = self.scored(depths, floors + np.exp(point))
            return values, scores * np.exp(point)

        start = self._matching(kendall_matrix(sample) if taus is None else taus)
        # A family with the wrong tails can find the data all but impossible at the right tau.
        log_likelihood = scored(start)[0].sum()
        for _ in range(12):
            weaker = scored(start - 0.5)[0].sum()
            if weaker < log_likelihood and log_likelihood > -len(sample):
                break
            start = start - 0.5
            log_likelihood = weaker
        return ascend(scored, start)

    def fitted(self, uniforms: ArrayLike, taus: Array | None = None) -> Self:
        """The copula with this tree and these families that has the highest likelihood.

        Parameters
        ----------
        uniforms : array_like
            A sample of shape (observation, dimension), strictly between 0 and 1.
        taus : ndarray, optional
            The sample's matrix of Kendall's taus, if already computed. It sets where the search starts.

        Returns
        -------
        NestedCopula
            The fitted copula. This one is unchanged.
        """
        best = self.optimum(as_sample(uniforms, self.dimension), taus)
        return self.with_thetas(self.floors + np.exp(best.point))


def compiled_density() -> Callable[..., tuple[Array, Array]]:
    """`density.log_density` as machine code. Its arrays must be writable and laid out row by row, as copies are."""
    return cast("Callable[..., tuple[Array, Array]]", compiled_loops("copulas/density.py")["log_density"])


def log_depths(uniforms: Array) -> Array:
    """log(-log u), in rows."""
    return np.ascontiguousarray(np.log(-np.log(uniforms)).reshape(-1, uniforms.shape[-1]))
