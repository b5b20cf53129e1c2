"""One node of a nested copula, and the dependence between the variables that first meet there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import Literal

import numpy as np

from bayesrisk.copulas.subordinators import GAMMA, NEGLIGIBLE, OUTER, STABLE, SUBORDINATORS, Subordinator
from bayesrisk.copulas.trees import Tree, variables_of
from bayesrisk.errors import InputError, require_choice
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
            reason = " A group cannot be weaker than its parent." if type(self) is Nest else ""  # the root has none
            raise InputError(
                f"{self.family} needs a theta {'of at least 1' if floor else 'above 0'}; got {self.theta!r}.{reason}"
            )
        children = tuple(self.children) if isinstance(self.children, Sequence | np.ndarray) else ()
        well_formed = all(type(child) is Nest or isinstance(child, int | np.integer) for child in children)
        if len(children) < 2 or not well_formed:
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
        branches = combinations(map(variables_of, self.tree), 2)
        rows, columns = np.array([pair for left, right in branches for pair in product(left, right)]).T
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


def subordinated(node: Nest, gumbel: float | None) -> tuple[int | Nest, ...]:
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
            child_gumbel = gumbel * child.theta if gumbel and child.family == "stable" else None
            child = replace(child, children=subordinated(child, child_gumbel))
        children.append(child)
    return tuple(children)


@ignore_float_errors
def chain_tau(chain: Chain) -> float:
    """Kendall's tau at a node: 1 - 4 times the integral of y exp(-2 y) e(y), e being the chain's elasticity."""
    logs = _LOG_DEPTHS
    depth = np.exp(_LOG_DEPTHS)
    integrand = depth**2 * np.exp(-2 * depth)
    for process, theta in chain:
        integrand = integrand * process.elasticity(logs, theta)
        logs = process.inverse(logs, theta)
    return float(max(1 - 4 * np.trapezoid(integrand, _LOG_DEPTHS), 0))


def chain_tails(chain: Chain) -> tuple[float, float]:
    """The lower and upper tail dependence at a node, from how its exponent grows at infinity and at zero."""
    upper = 2 - 2 ** np.prod([1 / theta for process, theta in chain if process.code == STABLE])
    acting = [(process, theta) for process, theta in chain if (process.code, theta) != (STABLE, 1)]
    power = 1.0
    for level, (process, theta) in reversed(list(enumerate(acting))):
        if process.code == GAMMA:  # a logarithm under a further concave map varies too slowly to tell t from 2 t
            return 1.0 if level else 2 ** (-power / theta), upper
        power /= theta if process.code == STABLE else 2
    return 0.0, upper
