"""Plots of a copula's structure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrisk.charts.style import BAND, DATA, axes, literal
from bayesrisk.copulas import Copula, NestedCopula
from bayesrisk.copulas.trees import Tree, branches_of, variables_of
from bayesrisk.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_tree(
    copula: Copula, ax: Axes | None = None, *, labels: Sequence[str] | None = None, tree: Tree | None = None
) -> Axes:
    """Plot a copula's tree, with each node at the Kendall's tau of the variables that meet there.

    Parameters
    ----------
    copula : Copula
        A nested copula brings its own tree, and its nodes are named.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    labels : sequence of str, optional
        One for each variable; by default, their numbers.
    tree : tuple, optional
        For any other copula, such as `find_tree(uniforms)`. A node then lies at the mean tau of its pairs.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    if isinstance(copula, NestedCopula):
        tree = copula.tree
        names = {node.tree: f"{node.family.replace('_', ' ')} {node.theta:.3g}" for node in copula.nodes}
    elif tree is None:
        raise InputError(f"A {copula.name} copula has no tree of its own. Pass tree=find_tree(uniforms).")
    else:
        names = {}
    order = variables_of(tree)
    if sorted(order) != list(range(copula.dimension)) or (labels is not None and len(labels) != len(order)):
        raise InputError(f"The tree and the labels must each cover the copula's {copula.dimension} variables.")
    ax = axes(ax, (6.4, 1.2 + 0.4 * len(order)))
    taus = copula.kendall_tau()

    def tau(node: Tree) -> float:
        branch = np.concatenate([[i] * len(variables_of(child)) for i, child in enumerate(node)])
        return float(taus[np.ix_(variables_of(node), variables_of(node))][branch[:, None] != branch].mean())

    places = {node: tau(node) for node in branches_of(tree)}
    low, high = min(0, *places.values()), max(0.1, *places.values())
    edge = high + 0.35 * (high - low)

    def draw(branch: Any) -> tuple[float, float]:
        if not isinstance(branch, tuple):
            return edge, order.index(branch)
        x = places[branch]
        ends = np.array([draw(child) for child in branch])
        y = (ends[:, 1].min() + ends[:, 1].max()) / 2
        ax.hlines(ends[:, 1], x, ends[:, 0], color=DATA, linewidth=1)
        ax.vlines(x, ends[:, 1].min(), ends[:, 1].max(), color=DATA, linewidth=1)
        ax.plot(x, y, "o", color=BAND, clip_on=False)
        if branch in names:
            ax.annotate(
                names[branch], (x, y), (6, 0), textcoords="offset points", va="center", color=BAND, size="small"
            )
        return x, y

    draw(tree)
    ax.set_yticks(range(len(order)), [literal(i if labels is None else labels[i]) for i in order])
    ax.yaxis.tick_right()
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="y", visible=False)
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= 1])
    ax.set(xlim=(low - 0.02 * (high - low), edge), ylim=(len(order) - 0.5, -0.5), xlabel="Kendall's tau")
    return ax
