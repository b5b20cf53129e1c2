"""The posterior of the yearly counts' model, found without sampling.

The wander and the dispersion lie on a grid. In each of its cells the effects are about normal (Laplace's method), and
the cell's weight is its prior chance times the likelihood with the effects integrated out. The level and the slopes
first get wide normal priors, which are then exchanged for their own.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk.inference.priors import Prior
from bayesrisk.inference.quadrature import OfLog, ScalarPrior, cells, updated
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import NegativeBinomial
from bayesrisk.models.events.counts.terms import Columns, step_sd

_EDGES = {"wander": np.geomspace(0.01, 2, 12), "dispersion": np.geomspace(0.002, 4, 12)}
_LEVEL_SD, _WIDEST_TREND = np.sqrt(2), 0.25  # of the wide priors; the level's is worth half a loss
_WIDEST_EFFECT = 1.0  # of one SD of a covariate
_MOST_STEPS, _SETTLED = 50, 1e-7


class Cells(NamedTuple):
    """The posterior in each cell of the grid. The level is the log of the expected count over the typical one."""

    weight: Array
    wander: Array
    dispersion: Array
    effects: dict[str, Array]  # the most probable "level", and the terms' effects, by cell and entry
    variances: dict[str, Array]  # of the same
    next_factor: Array  # the mean of exp(the level in the year priced)
    next_variance: Array  # of that level

    def average(self, of_cells: Array) -> Array:
        """The posterior mean."""
        return self.weight @ of_cells


class _Normal(NamedTuple):
    """The effects' posterior in each cell, in standard deviations of their normal priors."""

    mode: Array
    covariance: Array
    log_evidence: Array

    def variance_of(self, weights: Array) -> Array:
        """That of a weighted sum of the effects."""
        return np.vecdot(weights, np.matvec(self.covariance, weights))


def _fitted(counts: Array, typical: Array, design: Array, dispersion: Array, tilt: Array) -> _Normal:
    """Laplace's method for a negative binomial regression in each cell, whose effects u are standard normal.

    The evidence is the prior's mean of p(counts | u) exp(tilt . u). With the precision H at the mode, its log is
    log p(counts | u) + tilt . u - u . u / 2 - log det(H) / 2.
    """
    dispersion = dispersion[:, None]
    mode = np.zeros_like(tilt)
    logs = np.log((counts + 0.5) / typical)
    for done in range(_MOST_STEPS):  # iteratively reweighted least squares, from the counts themselves
        mean = typical * np.exp(logs)
        weights = mean * (1 + dispersion * counts) / (1 + dispersion * mean) ** 2
        precision = (design.mT * weights[:, None]) @ design + np.eye(mode.shape[1])
        target = np.vecmat(weights * logs + (counts - mean) / (1 + dispersion * mean), design) + tilt
        move = np.linalg.solve(precision, target[..., None])[..., 0] - mode
        largest = np.abs(np.matvec(design, move)).max(axis=1, keepdims=True)
        mode = mode + move / (np.maximum(largest, 1) if done else 1)
        logs = np.matvec(design, mode)
        if done and largest.max() < _SETTLED:
            break
    fit = NegativeBinomial(mean, dispersion).logpmf(counts).sum(axis=1) + np.vecdot(tilt, mode)
    penalty = np.vecdot(mode, mode) + np.linalg.slogdet(precision)[1]
    return _Normal(mode, np.linalg.inv(precision), fit - penalty / 2)


def _under_own_prior(wide: _Normal, place: int, prior: ScalarPrior) -> _Normal:
    """With the effect at `place` under this prior. The others follow it, as their regressions on it say."""
    mode, variance = wide.mode[:, place], wide.covariance[:, place, place]
    information = np.maximum(1 / variance - 1, 1e-6)  # without its standard normal prior
    estimate = mode / variance / information
    own = updated(prior, estimate, information**-0.5)
    under_wide = -(np.log1p(information) + estimate**2 * information / (1 + information)) / 2

    slopes = wide.covariance[:, place] / variance[:, None]
    moved = wide.mode + slopes * (own.mean - mode)[:, None]
    covariance = wide.covariance + slopes[:, :, None] * slopes[:, None] * (own.variance - variance)[:, None, None]
    return _Normal(moved, covariance, wide.log_evidence + own.log_evidence - under_wide)


def _grid(priors: Mapping[str, Prior]) -> tuple[Array, Array, Array]:
    """Each cell's wander, dispersion and prior chance. One that the model lacks is zero."""
    axes = [cells(priors[name], edges) if name in priors else ([0.0], [1.0]) for name, edges in _EDGES.items()]
    values, chances = zip(*axes, strict=True)
    wander, dispersion = np.meshgrid(*values, indexing="ij")
    return wander.ravel(), dispersion.ravel(), np.outer(*chances).ravel()


def _wide_and_own(
    columns: Mapping[str, Columns], priors: Mapping[str, Prior]
) -> tuple[dict[str, float], dict[str, ScalarPrior]]:
    """The standard deviation of each wide prior, and in those units the prior that it is exchanged for.

    The normal approximation holds near its own mode, so a slope's wide prior reaches little further than its own.
    """
    wide, own = {"level": _LEVEL_SD}, dict[str, ScalarPrior]()
    if "rate" in priors:
        own["level"] = OfLog(priors["rate"], _LEVEL_SD)
    for name in (name for name in columns if name in priors):
        reach = np.abs(priors[name].quantile(np.array([1e-4, 1 - 1e-4]))).max()
        widest = _WIDEST_TREND if name == "trend" else _WIDEST_EFFECT / max(columns[name].past.std(), 1e-300)
        wide[name] = float(np.clip(reach, 4e-9 * widest, widest))
        own[name] = priors[name].standardised(0, wide[name])
    return wide, own


def posterior(counts: Array, typical: Array, columns: Mapping[str, Columns], priors: Mapping[str, Prior]) -> Cells:
    """From the counts, those of a steady rate, and the terms' designs, the walk's being for steps of size one.

    Any prior of `rate` is in units of the steady one.
    """
    wander, dispersion, chance = _grid(priors)
    wide, own = _wide_and_own(columns, priors)
    columns = {"level": Columns(np.ones((len(counts), 1)), np.ones(1)), **columns}
    names = np.repeat(list(columns), [len(ahead) for _, ahead in columns.values()])
    sizes = np.column_stack([np.broadcast_to(wide.get(name, wander), wander.shape) for name in names])
    design = np.hstack([past for past, _ in columns.values()]) * sizes[:, None]
    ahead = np.concatenate([ahead for _, ahead in columns.values()]) * sizes
    ahead = np.where(names == "step", ahead * step_sd(ahead), ahead)

    def solved(tilt: Array) -> _Normal:
        normal = _fitted(counts, typical, design, dispersion, tilt)
        for name, prior in own.items():
            normal = _under_own_prior(normal, names.tolist().index(name), prior)
        return normal

    # Few losses skew the last year's level, so the mean of its exponential is found as a ratio of two evidences
    # (Tierney and Kadane, 1986). The move from there to the year priced is taken as normal.
    last, onward = design[:, -1], ahead - design[:, -1]
    normal, tilted = solved(np.zeros_like(last)), solved(last)
    of_last = tilted.log_evidence - normal.log_evidence
    of_move = np.vecdot(onward, tilted.mode) + tilted.variance_of(onward) / 2

    variances = np.linalg.diagonal(normal.covariance) * sizes**2
    return Cells(
        special.softmax(np.log(chance) + normal.log_evidence),
        wander,
        dispersion,
        {name: (normal.mode * sizes)[:, names == name] for name in columns},
        {name: variances[:, names == name] for name in columns},
        np.exp(of_last + of_move),
        normal.variance_of(ahead),
    )
