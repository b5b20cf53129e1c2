"""Each part's share of the expected shortfall of a sum: E[part | the sum is in its worst years] / ES."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from scipy import fft

from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound
from bayesrisk.pricing.aggregate.fft import claim_transform
from bayesrisk.pricing.aggregate.grid import TILT

_TOLERANCE = 3e-4  # the most that a share may move when the step is halved
_FIRST_POINTS, _MOST_POINTS, _PILOT_DRAWS = 256, 1 << 16, 8
_BLOCK_CELLS, _MOST_CELLS = 1 << 21, 1 << 27  # parts x draws x points


def _transforms(parts: Sequence[Sequence[Compound]], block: Array, step: float, tilt: Array) -> tuple[Array, Array]:
    """Summed over a block of draws: the transform of E[part; sum = s] for each part and of P(sum = s), and the means.

    The first is the sum's transform, with the part's count generating function P replaced by P' times the transform
    of x f(x). The slope P' is E[N] P^(1 + contagion).
    """
    points = len(tilt)
    exponent = np.zeros((len(block), points // 2 + 1), dtype=complex)
    means = np.zeros(len(parts))
    terms = []
    for place, part in enumerate(parts):
        for loss in (summand.take(block).expand() for summand in part):
            counts = loss.frequency
            cells = np.atleast_2d(np.diff(loss.severity.limited_moment(step * np.arange(points + 1))) / step)
            log_pgf = counts.log_pgf(claim_transform(cells))
            exponent += log_pgf
            amounts = -np.diff(cells, prepend=1) * step * np.arange(points)
            factor = counts.mean() * fft.rfft(amounts * tilt)
            terms.append((place, factor, counts.contagion * log_pgf if counts.contagion.any() else None))
            means[place] += np.broadcast_to(loss.mean(), (len(block), 1)).sum()
    whole = np.exp(exponent)
    sums = np.zeros((len(parts) + 1, points // 2 + 1), dtype=complex)
    sums[-1] = whole.sum(axis=0)
    for place, factor, further in terms:
        sums[place] += (factor * (whole if further is None else np.exp(exponent + further))).sum(axis=0)
    return sums, means


@ignore_float_errors
def _shares(parts: Sequence[Sequence[Compound]], draws: Array, end: float, level: float, points: int) -> Array:
    """On a lattice that reaches `end`, and for the mixture of these draws."""
    tilt = np.exp(-TILT / points * np.arange(points))
    sums = np.zeros((len(parts) + 1, points // 2 + 1), dtype=complex)
    means = np.zeros(len(parts))
    blocks = min(ceil(len(draws) * len(parts) * points / _BLOCK_CELLS), len(draws))
    for block in np.array_split(draws, blocks):
        block_sums, block_means = _transforms(parts, block, end / points, tilt)
        sums += block_sums
        means += block_means
    # Up to each total: what each part adds to its mean, and then its probability.
    *below, probability = np.pad(np.cumsum(fft.irfft(sums) / tilt, axis=1), ((0, 0), (1, 0))) / len(draws)
    probability = np.maximum.accumulate(probability)
    beyond = np.maximum(means / len(draws) - [np.interp(level, probability, added) for added in below], 0)
    return np.asarray(beyond / beyond.sum())


def shortfall_shares(losses: Sequence[Compound], draws: Array, value_at_risk: float, level: float) -> Array:
    """The shares of independent losses in the ES of their sum, mixed over these of their flat draws. They add to one.

    A very large book uses fewer of the draws, evenly spaced.
    """
    end = 3 * value_at_risk
    if not end:  # the worst years then hold every loss
        means = np.array([np.mean(loss.take(draws).mean()) for loss in losses])
        return means / (means.sum() or np.nan)
    parts = [loss.summands() for loss in losses]
    pilot = draws[:: max(len(draws) // _PILOT_DRAWS, 1)]
    rough = _shares(parts, pilot, end, level, _FIRST_POINTS)
    points = 2 * _FIRST_POINTS
    while points < _MOST_POINTS:
        finer = _shares(parts, pilot, end, level, points)
        if not np.abs(rough - finer).max() > _TOLERANCE:
            break
        rough = finer
        points *= 2
    spacing = ceil(len(draws) * len(parts) * points / _MOST_CELLS)
    return _shares(parts, draws[::spacing], end, level, points)
