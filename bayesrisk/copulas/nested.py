"""Lévy-subordinated hierarchical Archimedean copulas of any depth."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Literal, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from bayesrisk.cache import compiled_loops
from bayesrisk.copulas.base import Copula, as_sample, as_uniforms, require_dimension
from bayesrisk.copulas.subordinators import GAMMA, NEGLIGIBLE, OUTER, STABLE, SUBORDINATORS, Subordinator
from bayesrisk.copulas.trees import Tree, kendall_matrix, variables_of
from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.mle.scoring import Optimum, ascend
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array

type Chain = tuple[tuple[Subordinator, float], ...]  # the processes and thetas from the root to a node

_PROCESSES = OUTER | SUBORDINATORS
_LOG_DEPTHS = np.linspace(-20, 3.5, 2351)  # log(-log u), for the integral behind Kendall's tau


@dataclass(frozen=True)
class Nest:
    """A group inside a `NestedCopula`: variables, numbered from 0, and further groups.

    Its generator is its parent's composed with Psi, and a larger `theta` binds the group more tightly:

    - "stable": Psi(t) = t^(1 / theta), theta >= 1
    - "gamma": Psi(t) = log(1 + t) / theta, theta > 0
    - "inverse_gaussian": Psi(t) = (sqrt(1 + 2 t) - 1) / theta, theta > 0
    - "gumbel": the Gumbel copula with this theta, inside Gumbel copulas whose own is no larger

    Parameters
    ----------
    family : {"stable", "gamma", "inverse_gaussian", "gumbel"}
        The form of Psi.
    theta : float
        Its parameter, a pure number.
    children : sequence of int or Nest
        Two or more variables or groups.

    Examples
    --------
    >>> Nest("gamma", 0.5, [0, 1]).tree
    (0, 1)
    """

    family: Literal["stable", "gamma", "inverse_gaussian", "gumbel", "clayton"]  # Clayton only for a NestedCopula
    theta: float
    children: Sequence["int | Nest"]

    def __post_init__(self) -> None:
        self._check_family()
        floor = self.process.floor
        number = isinstance(self.theta, int | float | np.number) and np.isfinite(self.theta)
        if not number or self.theta < floor or self.theta == 0:
            reason = "" if isinstance(self, NestedCopula) else " A group cannot be weaker than its parent."
            raise InputError(
                f"{self.family} needs a theta {'of at least 1' if floor else 'above 0'}; got {self.theta!r}.{reason}"
            )
        children = tuple(self.children) if isinstance(self.children, Sequence | np.ndarray) else ()
        if len(children) < 2 or not all(
            type(child) is Nest or isinstance(child, int | np.integer) for child in children
        ):
            raise InputError(f"A node joins two or more variable numbers or Nests; got {self.children!r}.")
        object.__setattr__(self, "theta", float(self.theta))
        object.__setattr__(self, "children", tuple(c if isinstance(c, Nest) else int(c) for c in children))

    def _check_family(self) -> None:
        require_choice("inner family", self.family, [*SUBORDINATORS, "gumbel"])

    @property
    def process(self) -> Subordinator:
        """The node's subordinator."""
        return _PROCESSES[self.family]

    @cached_property
    def tree(self) -> Tree:
        """The structure alone, as nested tuples of variable numbers."""
        return tuple(child.tree if isinstance(child, Nest) else child for child in self.children)

    def walk(self, above: Chain = ()) -> Iterator[tuple["Nest", Chain]]:
        """Yield this node and those below it, parents first, each with its chain from here."""
        chain = (*above, (self.process, self.theta))
        yield self, chain
        for child in self.children:
            if isinstance(child, Nest):
                yield from child.walk(chain)

    def pairs(self) -> tuple[Array, Array]:
        """The rows and columns of the pairs of variables that first meet at this node."""
        found = [(i, j) for one, other in combinations(map(variables_of, self.tree), 2) for i in one for j in other]
        rows, columns = np.array(found).T
        return rows, columns

    def describe(self, labels: Sequence[str] | None = None) -> str:
        """The families and the tree in words, such as "gumbel(stable(0, 1), 2)".

        Parameters
        ----------
        labels : sequence of str, optional
            One for each variable; by default, their numbers.

        Returns
        -------
        str
            The description, without parameter values.
        """
        parts = (c.describe(labels) if isinstance(c, Nest) else str(labels[c] if labels else c) for c in self.children)
        return f"{self.family}({', '.join(parts)})"

    def _exponent(self, logs: Array) -> Array:
        """log Psi(sum of the children's arguments), from each variable's log argument at the parent's level."""
        below = self.process.inverse(logs, self.theta)
        parts = np.array([c._exponent(below) if isinstance(c, Nest) else below[c] for c in self.children])
        result = self.process.exponent(np.logaddexp.reduce(parts), self.theta)
        # Where even log t overflows, the largest argument alone counts.
        return np.where(result < np.inf, result, logs[variables_of(self.tree)].max(axis=0))

    def _draw(self, rng: np.random.Generator, log_time: Array) -> Array:
        """Each variable's log argument at the parent's level, in the tree's order, given the parent's frailty."""
        log_frailty = self.process.draw(rng, log_time, self.theta)
        parts = [
            child._draw(rng, log_frailty) if isinstance(child, Nest) else _log_waits(rng, log_frailty)[None]
            for child in self.children
        ]
        logs = self.process.exponent(np.concatenate(parts), self.theta)
        if self.process.code == GAMMA:
            # So brief a gamma process overflows the logs. Its variables then move as one, to the last bit.
            brief = log_time - np.log(self.theta) < NEGLIGIBLE
            logs[:, brief] = _log_waits(rng, log_time[brief])
        return logs


def _log_waits(rng: np.random.Generator, log_rate: Array) -> Array:
    return np.log(rng.standard_exponential(log_rate.shape)) - log_rate


def _subordinated(node: Nest, gumbel: float | None) -> tuple[int | Nest, ...]:
    """The node's children with every "gumbel" as a stable process. `gumbel` is the node's theta, if it has one."""
    children: list[int | Nest] = []
    for child in node.children:
        if isinstance(child, Nest):
            if child.family == "gumbel":
                if gumbel is None:
                    raise InputError('A "gumbel" group fits only inside Gumbel copulas. Use "stable" here.')
                if child.theta < gumbel:
                    raise InputError(
                        f"A group cannot be weaker than its parent: Gumbel {child.theta:g} lies inside Gumbel "
                        f"{gumbel:g}. Raise its theta, or nest the variables the other way round."
                    )
                child = replace(child, family="stable", theta=child.theta / gumbel)
            own = gumbel * child.theta if gumbel and child.family == "stable" else None
            child = replace(child, children=_subordinated(child, own))
        children.append(child)
    return tuple(children)


@ignore_float_errors
def chain_tau(chain: Chain) -> float:
    """Kendall's tau at a node: 1 - 4 times the integral of y exp(-2 y) e(y), e being the chain's elasticity."""
    logs, depth = _LOG_DEPTHS, np.exp(_LOG_DEPTHS)
    integrand = depth**2 * np.exp(-2 * depth)
    for process, theta in chain:
        integrand, logs = integrand * process.elasticity(logs, theta), process.inverse(logs, theta)
    return float(max(1 - 4 * np.trapezoid(integrand, _LOG_DEPTHS), 0))


def _chain_tails(chain: Chain) -> tuple[float, float]:
    """The lower and upper tail dependence at a node, from how its exponent grows at infinity and at zero."""
    upper = 2 - 2 ** np.prod([1 / theta for process, theta in chain if process.code == STABLE])
    acting = [(process, theta) for process, theta in chain if (process.code, theta) != (STABLE, 1)]
    power = 1.0
    for level, (process, theta) in reversed(list(enumerate(acting))):
        if process.code == GAMMA:  # a logarithm under a further concave map varies too slowly to tell t from 2 t
            return 1.0 if level else 2 ** (-power / theta), upper
        power /= theta if process.code == STABLE else 2
    return 0.0, upper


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
        object.__setattr__(self, "children", _subordinated(self, self.theta if self.family == "gumbel" else None))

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
        names, values = iter(families), None if thetas is None else iter(thetas)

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
        lower, upper = zip(*(_chain_tails(chain) for _, chain in self.walk()), strict=True)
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
        depths, floors = log_depths(sample), self.floors

        def scored(point: Array) -> tuple[Array, Array]:
            values, scores = self.scored(depths, floors + np.exp(point))
            return values, scores * np.exp(point)

        start = self._matching(kendall_matrix(sample) if taus is None else taus)
        # A family with the wrong tails can find the data all but impossible at the right tau.
        log_likelihood = scored(start)[0].sum()
        for _ in range(12):
            if (weaker := scored(start - 0.5)[0].sum()) < log_likelihood and log_likelihood > -len(sample):
                break
            start, log_likelihood = start - 0.5, weaker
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
        return self.with_thetas(self.floors + np.exp(self.optimum(as_sample(uniforms, self.dimension), taus).point))


def compiled_density() -> Callable[..., tuple[Array, Array]]:
    """`density.log_density` as machine code. Its arrays must be writable and laid out row by row, as copies are."""
    return cast("Callable[..., tuple[Array, Array]]", compiled_loops("copulas/density.py")["log_density"])


def log_depths(uniforms: Array) -> Array:
    """log(-log u), in rows."""
    return np.ascontiguousarray(np.log(-np.log(uniforms)).reshape(-1, uniforms.shape[-1]))
