"""The twin's estimates of the effects that groups share, from a mixed model with a random level for each group."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import lsqr

from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.panel import Panel

type Variances = Callable[[Array, Array], tuple[Array, Array]]

_MOST_ROUNDS = 500
_FLAT = 100.0  # the prior SD of an effect, in units, which keeps that of a class without claims finite
_NO_SPREAD = 1e-10
_NO_NOISE = 1e-5  # in SDs of the ratios


class SharedFit(NamedTuple):
    """Estimates on the scale of the ratios, or of their logs."""

    effects: Array
    errors: Array
    shocks: Array  # by period, less their average
    shock_sd: float
    freedom: float  # how many of the degrees of freedom within groups these estimates use
    settled: bool = True

    def past(self, panel: Panel) -> Array:
        """Each row's offset."""
        return panel.design.past @ self.effects + self.shocks[panel.period]


def scatter_of(squares: Array, known: Array, free: Array, freedom: float) -> float:
    """The multiple of `free` that brings Pearson's statistic, with variances `known` + that, down to its freedom."""
    squares, known, free = (np.broadcast_to(part, squares.shape)[squares > 0] for part in (squares, known, free))
    if not free.any():
        return 0.0
    most = float(np.sum(squares / free)) / freedom
    if not known.any():
        return most

    def excess(scatter: float) -> float:
        return np.sum(squares / (known + scatter * free)) - freedom

    return 0.0 if excess(0.0) <= 0 else optimize.brentq(excess, 0.0, most, xtol=1e-14 * most)


def leaves_noise(panel: Panel, log: bool, trend: bool) -> bool:
    """Whether the ratios, or their logs, are more than a sum of effects: of the groups, periods and rating factors."""
    ratios = np.log(panel.ratio) if log else panel.ratio
    effects = [panel.in_group, panel.in_period, sparse.csr_array(panel.design.past)]
    if trend:
        effects.append(panel.in_group.multiply(panel.elapsed[:, None] / panel.span))
    design, scores = sparse.hstack(effects, format="csr"), (ratios - ratios.mean()) / ratios.std()
    fitted = design @ lsqr(design, scores, atol=1e-10, btol=1e-10, iter_lim=200)[0]
    return bool((scores - fitted).std() > _NO_NOISE)


def fit_shared(panel: Panel, variances: Variances, log: bool, shock: bool, trend: bool) -> SharedFit:
    """Schall's algorithm: weighted least squares and moment estimates of the variances, in turn.

    It is REML for normal ratios, and penalised quasi-likelihood on the `log` scale. The groups' levels are eliminated
    from the equations, so the cost is linear in their number.
    """
    rows, rated, periods = len(panel.ratio), len(panel.design.names), len(panel.periods)
    if not (rated or shock):
        return SharedFit(np.zeros(0), np.zeros(0), np.zeros(periods), 0.0, 0.0)
    fixed = np.column_stack([panel.design.past, np.ones(rows), *([panel.elapsed / panel.span] if trend else [])])
    design = sparse.hstack([sparse.csr_array(fixed), *[panel.in_period] * shock], format="csr")
    first, unit = fixed.shape[1], 1.0 if log else float(panel.ratio.std())
    linear, between, shock_variance = np.zeros(rows), unit**2, unit**2
    scatter = scatter_of((panel.ratio - panel.mean) ** 2, *variances(np.full(rows, panel.mean), panel.weight), rows)
    for _ in range(_MOST_ROUNDS):
        means = panel.mean * np.exp(linear) if log else panel.mean + linear
        (known, free), slope = variances(means, panel.weight), means if log else 1.0
        weights, working = slope**2 / (known + scatter * free), linear + (panel.ratio - means) / slope
        weighted, totals = design.multiply(weights[:, None]), panel.by_group(weights)
        sums, shrink = (panel.in_group.T @ weighted).tocsr(), between / (1 + between * totals)
        pulled, own = sums.multiply(shrink[:, None]).tocsr(), panel.by_group(weights * working)
        priors = np.r_[np.full(first, (_FLAT * unit) ** 2), np.full(periods * shock, shock_variance)]
        covariance = np.linalg.inv((design.T @ weighted - sums.T @ pulled).toarray() + np.diag(1 / priors))
        solution = covariance @ (weighted.T @ working - pulled.T @ own)
        levels, shocks = shrink * own - pulled @ solution, solution[first:]

        used = 1 - np.diag(covariance) / priors
        of_levels = shrink @ totals - np.sum((pulled.T @ pulled).toarray() * covariance) / between
        before = linear, np.array([between, shock_variance])
        linear = linear + np.clip(design @ solution + levels[panel.group] - linear, -2 * unit, 2 * unit)
        between = max(levels @ levels / max(of_levels, 1e-9), _NO_SPREAD * unit**2)
        shock_variance = max(shocks @ shocks / max(used[first:].sum(), 1e-9), _NO_SPREAD * unit**2)
        squares = (slope * (working - linear)) ** 2
        scatter = scatter_of(squares, known, free, max(rows - of_levels - used.sum(), 1))
        moved = np.r_[linear - before[0], np.sqrt([between, shock_variance]) - np.sqrt(before[1])]
        if np.abs(moved).max() < 1e-8 * unit:
            break
    spread = np.sum(fixed[:, :rated] ** 2, axis=0) - np.sum(
        (panel.in_group.T @ fixed[:, :rated]) ** 2 / np.maximum(panel.counts, 1)[:, None], axis=0
    )
    shocks = shocks if shock else np.zeros(periods)
    return SharedFit(
        solution[:rated],
        np.sqrt(np.diag(covariance)[:rated]),
        shocks - (np.log(np.exp(shocks).mean()) if log else shocks.mean()),
        float(np.sqrt(shock_variance)) if shock_variance > 1e-7 * unit**2 else 0.0,
        float(used[first:].sum() + np.count_nonzero(spread > 1e-9 * rows)),
        bool(np.abs(moved).max() < 1e-3 * unit),
    )
