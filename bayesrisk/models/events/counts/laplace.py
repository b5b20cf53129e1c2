"""The posterior of the yearly counts' model, found without sampling.

The wander and the dispersion lie on a grid. In each of its cells the effects are about normal (Laplace's method), and
the cell's weight is its prior chance times the likelihood with the effects integrated out. The trend first gets a wide
normal prior, which is then exchanged for its own.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk.inference.priors import Prior
from bayesrisk.inference.quadrature import cells, updated
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import NegativeBinomial
from bayesrisk.models.events.counts.terms import Columns, step_sd

_EDGES = {"wander": np.geomspace(0.01, 2, 12), "dispersion": np.geomspace(0.002, 4, 12)}
_WIDE = {"level": np.sqrt(2), "trend": 0.25}  # standard deviations; the level's is worth half a loss
_MOST_STEPS, _SETTLED = 50, 1e-7


class Cells(NamedTuple):
    """The posterior in each cell of the grid. The level is the log of the expected count over the typical one."""

    weight: Array
    wander: Array
    dispersion: Array
    effects: dict[str, Array]  # the most probable "level", and the terms' effects, by cell and entry
    trend_variance: Array
    next_mean: Array  # of the level in the year priced
    next_variance: Array

    def average(self, of_cells: Array) -> Array:
        """The posterior mean."""
        return self.weight @ of_cells

    @property
    def next_factor(self) -> float:
        """Next year's expected count over the typical one: the mean of the lognormal law with the level's moments."""
        mean = self.average(self.next_mean)
        variance = self.average(self.next_variance + (self.next_mean - mean) ** 2)
        return float(np.exp(mean + variance / 2))


class _Normal(NamedTuple):
    """The effects' posterior in each cell, in standard deviations of their normal priors."""

    mode: Array
    mean: Array
    covariance: Array
    log_evidence: Array


def _fitted(counts: Array, typical: Array, design: Array, dispersion: Array) -> _Normal:
    """Laplace's method for a negative binomial regression in each cell, whose effects u are standard normal.

    With the precision H at the mode, the log evidence is log p(counts | u) - u.u / 2 - log det(H) / 2.
    """
    dispersion = dispersion[:, None]
    mode = np.zeros_like(design[:, 0])
    logs = np.log((counts + 0.5) / typical)
    for done in range(_MOST_STEPS):  # iteratively reweighted least squares, from the counts themselves
        mean = typical * np.exp(logs)
        weights = mean * (1 + dispersion * counts) / (1 + dispersion * mean) ** 2
        precision = (design.mT * weights[:, None]) @ design + np.eye(mode.shape[1])
        target = np.vecmat(weights * logs + (counts - mean) / (1 + dispersion * mean), design)
        move = np.linalg.solve(precision, target[..., None])[..., 0] - mode
        largest = np.abs(np.matvec(design, move)).max(axis=1, keepdims=True)
        mode = mode + move / (np.maximum(largest, 1) if done else 1)
        logs = np.matvec(design, mode)
        if done and largest.max() < _SETTLED:
            break

    # Few losses skew the posterior to the left. The likelihood's third derivative says how far (Tierney and Kadane).
    covariance = np.linalg.inv(precision)
    third = weights * (1 - dispersion * mean) / (1 + dispersion * mean)
    variance_of_logs = np.vecdot(design @ covariance, design)
    skew = np.matvec(covariance, np.vecmat(third * variance_of_logs, design)) / 2

    fit = NegativeBinomial(mean, dispersion).logpmf(counts).sum(axis=1)
    penalty = np.vecdot(mode, mode) + np.linalg.slogdet(precision)[1]
    return _Normal(mode, mode - skew, covariance, fit - penalty / 2)


def _under_own_prior(wide: _Normal, place: int, prior: Prior) -> _Normal:
    """With the effect at `place` under this prior. The others follow it, as their regressions on it say."""
    mean, variance = wide.mean[:, place], wide.covariance[:, place, place]
    information = np.maximum(1 / variance - 1, 1e-6)  # of the counts alone
    estimate = mean / variance / information
    own = updated(prior, estimate, information**-0.5)
    under_wide = (np.log(variance) - estimate**2 * information * variance) / 2

    slopes = wide.covariance[:, place] / variance[:, None]
    mode = wide.mode + slopes * (own.mean - wide.mode[:, place])[:, None]
    moved = wide.mean + slopes * (own.mean - mean)[:, None]
    covariance = wide.covariance + slopes[:, :, None] * slopes[:, None] * (own.variance - variance)[:, None, None]
    return _Normal(mode, moved, covariance, wide.log_evidence + own.log_evidence - under_wide)


def _grid(priors: Mapping[str, Prior]) -> tuple[Array, Array, Array]:
    """Each cell's wander, dispersion and prior chance. One that the model lacks is zero."""
    axes = [cells(priors[name], edges) if name in priors else ([0.0], [1.0]) for name, edges in _EDGES.items()]
    values, chances = zip(*axes, strict=True)
    wander, dispersion = np.meshgrid(*values, indexing="ij")
    return wander.ravel(), dispersion.ravel(), np.outer(*chances).ravel()


def posterior(counts: Array, typical: Array, columns: Mapping[str, Columns], priors: Mapping[str, Prior]) -> Cells:
    """From the counts, those of a steady rate, and the terms' designs. The walk's are for steps of size one."""
    wander, dispersion, chance = _grid(priors)
    columns = {"level": Columns(np.ones((len(counts), 1)), np.ones(1)), **columns}
    names = np.repeat(list(columns), [len(ahead) for _, ahead in columns.values()])
    sizes = np.column_stack([np.broadcast_to(_WIDE.get(name, wander), wander.shape) for name in names])
    design = np.hstack([past for past, _ in columns.values()]) * sizes[:, None]
    ahead = np.concatenate([ahead for _, ahead in columns.values()]) * sizes
    ahead = np.where(names == "step", ahead * step_sd(ahead), ahead)

    normal = _fitted(counts, typical, design, dispersion)
    trend_variance = np.zeros(len(chance))
    if "trend" in columns:
        place = names.tolist().index("trend")
        normal = _under_own_prior(normal, place, priors["trend"].standardised(0, _WIDE["trend"]))
        trend_variance = normal.covariance[:, place, place] * _WIDE["trend"] ** 2
    return Cells(
        special.softmax(np.log(chance) + normal.log_evidence),
        wander,
        dispersion,
        {name: (normal.mode * sizes)[:, names == name] for name in columns},
        trend_variance,
        np.vecdot(ahead, normal.mean),
        np.vecdot(ahead, np.matvec(normal.covariance, ahead)),
    )
