"""Quadrature nodes for integrals of a law's survival function. They are found once, and serve every principle."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import Paid, Payout, Spliced
from bayesrisk.laws.discrete import Discrete
from bayesrisk.laws.joint import JointLaw
from bayesrisk.laws.mixtures import Mixed
from bayesrisk.pricing.aggregate.grid import GridLaw

# Intervals run between the quantiles at these log-odds of survival.
_LOG_ODDS = np.array(
    [34, 26, 19, 13, 9, 6, 4, 2.5, 1.2, 0, -1.2, -2.5, -4, -6, -9, -13, -18, -25, -35, -50, -70, -100, -150, -230]
)
_TAIL_LOG_SURVIVAL = np.array([0, -1.5, -4, -8, -14, -24, -40, -70, -120, -200])
_BAND_STEPS = np.array([0, 1 / 4096, 1 / 256, 1 / 32, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1])
_GRADED_CELLS = 4
_LARGEST = 1e150
_NODES, _MASSES = (part / 2 for part in special.roots_legendre(6))


def cached_on[T](law: Law, key: Hashable, compute: Callable[[], T]) -> T:
    """Compute something about a law only the first time that it is wanted."""
    memory = vars(law).setdefault("_once", {})
    if key not in memory:
        memory[key] = compute()
    return memory[key]


def before_payout(law: Law) -> tuple[Law, Payout | None]:
    """The law of the loss, and the payout that turns it into this one, if there is any."""
    return (law.law, law.payout) if isinstance(law, Paid) else (law, None)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Adjacent intervals with `edges` of shape (..., interval + 1), and their nodes, of shape (..., interval, node)."""

    edges: Array
    x: Array
    weights: Array
    sf: Array

    @cached_property
    @ignore_float_errors
    def log_sf(self) -> Array:
        """log P(X > x) at the nodes."""
        return np.log(self.sf)

    @property
    def stepwise(self) -> bool:
        """Whether each interval has just one node, as on a grid."""
        return self.x.shape[-1] == 1

    def integral(self, values: Array) -> Array:
        """The integral over all intervals of a function, given at the nodes."""
        return np.einsum("...ij,...ij->...", *np.broadcast_arrays(self.weights, values))

    @ignore_float_errors
    def log_average_sf(self, log_slope: Callable[[Array], Array]) -> Array:
        """The log of each interval's survival, averaged with weights exp(log_slope(x))."""
        if self.stepwise:
            return self.log_sf[..., 0]
        logs = log_slope(self.x)
        shares = self.weights * np.exp(logs - logs[..., -1:])
        ones = np.ones(self.x.shape[-1])  # a product is quicker than a sum along so short an axis
        return np.log(np.fmax((shares * self.sf) @ ones / (shares @ ones), 0))  # an empty interval gives 0 / 0


def _side_by_side(*parts: Array) -> Array:
    batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.sort(np.concatenate([np.broadcast_to(part, (*batch, part.shape[-1])) for part in parts], axis=-1))


@ignore_float_errors
def _edges(law: Law) -> Array:
    """Points, along a last axis, between which the survival function is smooth and changes moderately."""
    if isinstance(law, JointLaw):
        return _edges(law.marginal)
    if isinstance(law, Discrete):
        return law.values
    if isinstance(law, Spliced):
        return _side_by_side(_edges(law.body), _edges(law.tail))
    if isinstance(law, Mixed) and not law.may_have_atoms:
        return _side_by_side(*map(_edges, law.laws))
    if isinstance(law, Paid):
        knots = [
            before + share * (end - start) * _BAND_STEPS
            for start, end, share, before in law.payout.steps()
            if end < np.inf
        ]
        inner = law.payout(_edges(law.law))
        first = np.min(np.where(inner > 0, inner, _LARGEST), axis=-1, keepdims=True)
        return _side_by_side(inner, np.minimum(first, inner[..., -1:]) * _BAND_STEPS[:4], *knots)
    return np.minimum(law.expand().isf(special.expit(_LOG_ODDS)), _LARGEST)


@ignore_float_errors
def _gauss(edges: Array, sf: Callable[[Array], Array], pieces: int = 1) -> Quadrature:
    """Gauss-Legendre nodes in each interval, on a log scale where the interval spans more than a factor of two."""
    edges = np.minimum(edges, _LARGEST)
    used = (np.diff(edges) > 0).reshape(-1, edges.shape[-1] - 1).any(axis=0)
    edges = edges[..., np.r_[True, used]] if used.any() else edges[..., [0, 0]]
    if pieces > 1:
        inner = edges[..., :-1, None] + np.diff(edges)[..., None] * np.arange(pieces) / pieces
        edges = np.concatenate([inner.reshape(*edges.shape[:-1], -1), edges[..., -1:]], axis=-1)
    left, right = edges[..., :-1, None], edges[..., 1:, None]
    wide = (left > 0) & (right > 2 * left)
    x = np.where(wide, left * (right / left) ** (0.5 + _NODES), left + (right - left) * (0.5 + _NODES))
    weights = np.where(wide, x * np.log(right / left), right - left) * _MASSES
    values = sf(x.reshape(*x.shape[:-2], -1))
    return Quadrature(edges, x, weights, values.reshape(*values.shape[:-1], *x.shape[-2:]))


def _steps(edges: Array, sf: Array) -> Quadrature:
    return Quadrature(
        edges, (edges[..., 1:, None] + edges[..., :-1, None]) / 2, np.diff(edges)[..., None], sf[..., None]
    )


def _row_sf(law: Law, points: Array) -> Array:
    """Survival at a row of points for each draw."""
    return np.moveaxis(law.sf(np.moveaxis(points, -1, 0)), 0, -1)


@ignore_float_errors
def _grid_quadrature(grid: GridLaw, payout: Payout | None, paid: Law) -> list[Quadrature]:
    pay: Callable[[Any], Array] = payout or (lambda x: x)
    used = max(int(np.count_nonzero(grid.cells.any(axis=0))), 1)
    edges = grid.start[:, None] + grid.step[:, None] * np.arange(used + 1)
    parts = [_steps(pay(edges), grid.cells[:, :used])]
    if grid.tail_mass.any() and (payout is None or (payout.bands[-1][1] > grid.end).any()):
        beyond = pay(np.minimum(grid.tail.expand().isf(np.exp(_TAIL_LOG_SURVIVAL)), _LARGEST))
        parts.append(_gauss(beyond, partial(_row_sf, paid)))
    return parts


def quadrature_of(law: Law, pieces: int = 1) -> list[Quadrature]:
    """Intervals that cover the law's support from its lower end, where survival is still one."""

    def compute() -> list[Quadrature]:
        if isinstance(law, JointLaw):
            return quadrature_of(law.marginal, pieces)
        base, payout = before_payout(law)
        if isinstance(base, GridLaw):
            return _grid_quadrature(base, payout, law)
        flat = law.expand()
        if isinstance(law, Discrete):
            return [_steps(law.values, flat.sf(law.values[..., :-1]))]
        if isinstance(law, Spliced) and isinstance(law.body, Discrete):
            values = law.body.values
            top = values[..., -1:]
            tail_edges = _side_by_side(top, np.maximum(_edges(law.tail), top))
            return [_steps(values, flat.sf(values[..., :-1])), _gauss(tail_edges, flat.sf)]
        return [_gauss(_edges(law), flat.sf, pieces)]

    return cached_on(law, ("intervals", pieces), compute)


def graded_quadrature(law: Law) -> list[Quadrature]:
    """`quadrature_of`, fit for a function as steep at zero as x^0.1: a grid's first paying cells get Gauss nodes."""
    cells, *rest = quadrature_of(law)
    base, _ = before_payout(law)
    if not isinstance(base, GridLaw):
        return [cells, *rest]
    edges = cells.edges
    last = edges.shape[-1] - 1
    first = np.count_nonzero(edges <= edges[:, :1], axis=-1, keepdims=True)
    near = np.take_along_axis(edges, np.minimum(first + np.arange(_GRADED_CELLS), last), axis=-1)
    graded = np.concatenate([edges[:, :1] + (near[:, :1] - edges[:, :1]) * np.array([0, 1 / 16]), near], axis=-1)
    return [_gauss(graded, partial(_row_sf, law)), _steps(np.maximum(edges, near[:, -1:]), cells.sf[..., 0]), *rest]
