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
    design = sparse.hstack(effects, format="csr")
    scores = (ratios - ratios.mean()) / ratios.std()
    fitted = design @ lsqr(design, scores, atol=1e-10, btol=1e-10, iter_lim=200)[0]
    return bool((scores - fitted).std() > _NO_NOISE)


def fit_shared(panel: Panel, variances: Variances, log: bool, shock: bool, trend: bool) -> SharedFit:
    """The algorithm of Schall (1991): weighted least squares and moment estimates of the variances, in turn.

    Each variance becomes the sum of its squared effects over their effective number. That is REML for normal ratios,
    and penalised quasi-likelihood on the `log` scale. The groups' levels are eliminated from the equations, so the
    cost is linear in their number.
    """
    rows = len(panel.ratio)
    rated = len(panel.design.names)
    periods = len(panel.periods)
    if not (rated or shock):
        return SharedFit(np.zeros(0), np.zeros(0), np.zeros(periods), 0.0, 0.0)
    columns = [panel.design.past, np.ones(rows)]
    if trend:
        columns.append(panel.elapsed / panel.span)
    fixed = np.column_stack(columns)
    blocks = [sparse.csr_array(fixed)]
    if shock:
        blocks.append(panel.in_period)
    design = sparse.hstack(blocks, format="csr")
    n_fixed = fixed.shape[1]
    n_shocks = periods if shock else 0
    unit = 1.0 if log else float(panel.ratio.std())

    linear = np.zeros(rows)
    between = shock_variance = unit**2
    scatter = scatter_of((panel.ratio - panel.mean) ** 2, *variances(np.full(rows, panel.mean), panel.weight), rows)
    for _ in range(_MOST_ROUNDS):
        # The working response and its weights, about the present means.
        means = panel.mean * np.exp(linear) if log else panel.mean + linear
        known, free = variances(means, panel.weight)
        slope = means if log else 1.0
        weights = slope**2 / (known + scatter * free)
        working = linear + (panel.ratio - means) / slope

        # The mixed-model equations, with the levels eliminated.
        weighted = design.multiply(weights[:, None])
        totals = panel.by_group(weights)
        sums = (panel.in_group.T @ weighted).tocsr()
        shrink = between / (1 + between * totals)
        pulled = sums.multiply(shrink[:, None]).tocsr()
        scores = panel.by_group(weights * working)
        priors = np.r_[np.full(n_fixed, (_FLAT * unit) ** 2), np.full(n_shocks, shock_variance)]
        covariance = np.linalg.inv((design.T @ weighted - sums.T @ pulled).toarray() + np.diag(1 / priors))
        solution = covariance @ (weighted.T @ working - pulled.T @ scores)
        levels = shrink * scores - pulled @ solution
        shocks = solution[n_fixed:]

        # The variances, from the degrees of freedom that each kind of effect uses.
        used = 1 - np.diag(covariance) / priors
        of_levels = shrink @ totals - np.sum((pulled.T @ pulled).toarray() * covariance) / between
        linear_before = linear
        sds_before = np.sqrt([between, shock_variance])
        linear = linear + np.clip(design @ solution + levels[panel.group] - linear, -2 * unit, 2 * unit)
        between = max(levels @ levels / max(of_levels, 1e-9), _NO_SPREAD * unit**2)
        shock_variance = max(shocks @ shocks / max(used[n_fixed:].sum(), 1e-9), _NO_SPREAD * unit**2)
        squares = (slope * (working - linear)) ** 2
        scatter = scatter_of(squares, known, free, max(rows - of_levels - used.sum(), 1))
        moved = np.abs(np.r_[linear - linear_before, np.sqrt([between, shock_variance]) - sds_before]).max()
        if moved < 1e-8 * unit:
            break

    if not shock:
        shocks = np.zeros(periods)
    return SharedFit(
        effects=solution[:rated],
        errors=np.sqrt(np.diag(covariance)[:rated]),
        shocks=shocks - (np.log(np.exp(shocks).mean()) if log else shocks.mean()),
        shock_sd=float(np.sqrt(shock_variance)) if shock_variance > 1e-7 * unit**2 else 0.0,
        freedom=float(used[n_fixed:].sum() + _varying_within_groups(panel)),
        settled=bool(moved < 1e-3 * unit),
    )


def _varying_within_groups(panel: Panel) -> int:
    """How many columns of the rating factors vary within a group. The others use no freedom there."""
    design = panel.design.past
    between = np.sum((panel.in_group.T @ design) ** 2 / np.maximum(panel.counts, 1)[:, None], axis=0)
    within = np.sum(design**2, axis=0) - between
    return int(np.count_nonzero(within > 1e-9 * len(design)))
