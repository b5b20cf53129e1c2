"""The Erlang mixture's twin: EM for the weights and the scale, inside a search over the shapes.

The E-step gives each loss's chance z of belonging to each component. The M-step sets each weight to its mean z, and the
scale to (the sum of the losses) / (the sum of z times the shape). Capped losses enter by their expected size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.recorded import RecordedLosses

MOST_COMPONENTS = 10
LOSSES_PER_COMPONENT = 4  # distinct ones
LARGEST_SHAPE = 2000  # the scale is at least the largest loss over this
_LEAST_SEEN = 1e-6  # the share of a component that must escape truncation
_SEARCH_POINTS = 150
_RESCALINGS = np.array([0.4, 0.6, 0.8, 0.93, 1.07, 1.25, 1.6, 2.5, 5.0])


class Mixtures(NamedTuple):
    """Candidates with the same number of components, one in each row."""

    shapes: Array
    weights: Array
    scale: Array
    log_likelihood: Array

    def best(self, count: int = 1) -> "Mixtures":
        """The likeliest candidates."""
        return Mixtures(*(part[np.argsort(-self.log_likelihood.round(9), kind="stable")[:count]] for part in self))


class Points(NamedTuple):
    """Distinct values, and how often each occurs."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, values: Array, most: float) -> "Points":
        """If there are too many, neighbours are merged into their mean."""
        distinct, counts = np.unique(values, return_counts=True)
        if len(distinct) <= most:
            return cls(distinct, counts.astype(float))
        roots = np.sqrt(distinct)  # half of the bins hold equal counts, and half are equally wide
        place = np.cumsum(counts) / counts.sum() + (roots - roots[0]) / np.ptp(roots)
        _, bins = np.unique(np.floor(place * most / 2), return_inverse=True)
        merged = np.bincount(bins, counts)
        return cls(np.bincount(bins, counts * distinct) / merged, merged)


@dataclass(frozen=True)
class Recorded:
    """Losses in units of the largest: paid in full, capped, and the truncation points of all."""

    exact: Points
    capped: Points
    truncation: Points
    ceiling: float

    @classmethod
    def of(cls, sample: RecordedLosses, ceiling: float, most: float = np.inf) -> "Recorded":
        """The sample, on about `most` points."""
        unit = sample.losses.max()
        losses, truncation = (sample.losses / unit).round(14), (sample.truncation / unit).round(14)
        caps = np.minimum(losses[sample.censored], ceiling / unit * (1 - 1e-6))
        exact = Points.of(np.maximum(losses[~sample.censored], 1e-14), most)
        return cls(exact, Points.of(caps, most / 10), Points.of(truncation, most / 10), ceiling / unit)

    def _window(self, points: Points, shapes: Array, scale: Array) -> Array:
        """E[Z^n; point < scale * Z <= ceiling] for n = 0, 1, 2, of shape (n, candidate, point, component)."""
        k = shapes[:, None, :]

        def above(z: Array) -> Array:
            survival, edge = special.gammaincc(k, z), np.exp(special.xlogy(k, z) - z - special.gammaln(k))
            return np.stack([survival, k * survival + edge, (k + 1) * (k * survival + edge) + z * edge])

        moments = above(points.values[:, None] / scale[:, None, None])
        if np.isfinite(self.ceiling):
            moments = np.maximum(moments - above(self.ceiling / scale[:, None, None]), 0)
        return moments

    @ignore_float_errors
    def improved(self, start: Mixtures, steps: int, tolerance: float = 0.0) -> Mixtures:
        """Take EM steps from each candidate. Under truncation the step in the scale is Newton's."""
        shapes, weights, scale, log_likelihood = start
        x = self.exact.values
        complete = np.isinf(self.ceiling) and not self.truncation.values.any()
        fixed = (shapes - 1)[:, None, :] * np.log(x)[:, None] - special.gammaln(shapes)[:, None, :]
        for step in range(steps + 1):
            terms = fixed + (np.log(weights) - shapes * np.log(scale)[:, None])[:, None, :]
            peak = terms.max(axis=-1)
            terms = np.exp(terms - peak[..., None])
            total = terms.sum(axis=-1)
            before = log_likelihood
            log_likelihood = (np.log(total) + peak - x / scale[:, None]) @ self.exact.counts
            members = ((self.exact.counts / total)[:, None, :] @ terms)[:, 0]
            amount = x @ self.exact.counts / scale
            if len(self.capped.values):
                mass, first, _ = self._window(self.capped, shapes, scale) * weights[:, None, :]
                share = self.capped.counts / mass.sum(axis=-1)
                log_likelihood = log_likelihood + np.log(mass.sum(axis=-1)) @ self.capped.counts
                members = members + np.einsum("cp,cpk->ck", share, mass)
                amount = amount + np.einsum("cp,cpk->c", share, first)
            if not complete:
                window = self._window(self.truncation, shapes, scale)
                seen = (window[0] * weights[:, None, :]).sum(axis=-1)
                log_likelihood = log_likelihood - np.log(seen) @ self.truncation.counts
                log_likelihood = np.where(window[0, :, 0].min(axis=-1) < _LEAST_SEEN, -np.inf, log_likelihood)
            if step == steps or (step and np.abs(log_likelihood - before).max() < tolerance):
                break
            if complete:
                weights = members
                change = amount / (members * shapes).sum(axis=-1)
            else:
                mass, first, second = np.einsum("cp,ncpk->nck", self.truncation.counts / seen, window)
                weights = members / mass
                mean = first / mass
                spread = (members * (second / mass - mean**2)).sum(axis=-1)
                change = np.exp(np.clip((amount - (members * mean).sum(axis=-1)) / spread, -0.3, 0.3))
            weights = np.maximum(weights / weights.sum(axis=-1, keepdims=True), 1e-12)
            scale = np.maximum(scale * change, 1 / LARGEST_SHAPE)
        distinct = (np.diff(np.sort(shapes, axis=-1), axis=-1) > 0).all(axis=-1)
        return Mixtures(
            shapes, weights, scale, np.where(np.isfinite(log_likelihood) & distinct, log_likelihood, -np.inf)
        )


def _candidates(means: Array, weights: Array, scale: Array) -> Mixtures:
    """Mixtures whose components lie as near these means as whole shapes allow."""
    scale = np.maximum(scale, 1 / LARGEST_SHAPE)
    shapes = np.clip(np.rint(means / scale[:, None]), 1, 2 * LARGEST_SHAPE)
    weights = np.broadcast_to(weights, shapes.shape)
    return Mixtures(shapes, weights / weights.sum(axis=-1, keepdims=True), scale, np.zeros(len(scale)))


def _climb(data: Recorded, current: Mixtures) -> Mixtures:
    """Move one shape, or rescale them all, for as long as the likelihood gains."""
    for _ in range(60):
        shapes, scale = current.shapes[0], current.scale[0]
        strides = np.ceil(np.sqrt(shapes) * np.array([[1e-3], [0.4], [1.5]]))
        moves = (np.vstack([strides, -strides])[:, None, :] * np.eye(len(shapes))).reshape(-1, len(shapes))
        moved = np.vstack([shapes + moves, shapes + 1, shapes - 1, _RESCALINGS[:, None] * shapes])
        moved = np.unique(np.maximum(np.rint(np.vstack([shapes, moved])), 1), axis=0)
        scales = scale * (shapes @ current.weights[0]) / (moved @ current.weights[0])
        trial = data.improved(_candidates(moved * scales[:, None], current.weights, scales), 5).best()
        if not trial.log_likelihood[0] > current.log_likelihood[0] + 2e-3:
            break
        current = trial
    return current


def _starts(data: Recorded, count: int, fewer: Mixtures | None) -> Mixtures:
    """Components spread over the losses, and the best smaller mixture with one more, at several scales."""
    x = data.exact.values
    cumulative = np.cumsum(data.exact.counts) / data.exact.counts.sum()
    middles = (np.arange(count) + 0.5) / count
    layouts = [np.interp(middles, cumulative, x), (np.sqrt(x[0]) + middles * (1 - np.sqrt(x[0]))) ** 2]
    scales = np.geomspace(1 / LARGEST_SHAPE, 1, 12)
    starts = [_candidates(means, np.ones(count), scales) for means in layouts]
    if fewer is not None:
        means = fewer.shapes[0] * fewer.scale[0]
        scales = fewer.scale[0] / np.array([1, 1.5, 2.5, 5])
        places = np.r_[np.interp([0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97], cumulative, x), 0.25, 0.45, 0.7, 1]
        starts += [_candidates(np.r_[means, place], np.r_[fewer.weights[0], 0.05], scales) for place in places]
    return Mixtures(*(np.concatenate(parts) for parts in zip(*starts, strict=True)))


def search(sample: RecordedLosses, ceiling: float = np.inf) -> list[Mixtures]:
    """The best mixture found with 1, 2, ... components, in the losses' unit, until BIC has twice failed to fall.

    A mixture's likelihood is unbounded if each component may shrink onto one loss. So there are several
    distinct losses for each component, and the scale has a floor.
    """
    rough, whole = Recorded.of(sample, ceiling, _SEARCH_POINTS), Recorded.of(sample, ceiling)
    most = np.clip(len(whole.exact.values) // LOSSES_PER_COMPONENT, 1, MOST_COMPONENTS)
    unit = sample.losses.max()
    mixtures: list[Mixtures] = []
    best = None
    for count in range(1, most + 1):
        starts = rough.improved(_starts(rough, count, best), 12).best(2)
        climbed = [_climb(rough, Mixtures(*(part[row : row + 1] for part in starts))) for row in range(2)]
        best = max(climbed, key=lambda mixture: mixture.log_likelihood[0].round(9))
        best = whole.improved(best, 300, tolerance=1e-9)
        if not np.isfinite(best.log_likelihood[0]):
            break
        order = np.argsort(best.shapes[0])
        log_likelihood = best.log_likelihood - whole.exact.counts.sum() * np.log(unit)
        mixtures.append(Mixtures(best.shapes[:, order], best.weights[:, order], best.scale * unit, log_likelihood))
        if np.argmin([bic(mixture, len(sample)) for mixture in mixtures]) < len(mixtures) - 2:
            break
    return mixtures


def bic(mixture: Mixtures, n_losses: int) -> float:
    """M components have 2 M parameters: the shapes, all but one weight, and the scale."""
    return float(2 * mixture.shapes.shape[-1] * np.log(n_losses) - 2 * mixture.log_likelihood[0])
