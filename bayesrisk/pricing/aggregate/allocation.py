"""Each part's share of the expected shortfall of a sum: E[part | the sum is in its worst years] / ES."""

from collections.abc import Sequence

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


@ignore_float_errors
def _shares(parts: Sequence[Sequence[Compound]], draws: Array, end: float, level: float, points: int) -> Array:
    """On a lattice that reaches `end`, and for the mixture of these draws."""
    step, tilt = end / points, np.exp(-TILT / points * np.arange(points))
    sums, means = np.zeros((len(parts) + 1, points // 2 + 1), dtype=complex), np.zeros(len(parts))
    for block in np.array_split(draws, min(-(-len(draws) * len(parts) * points // _BLOCK_CELLS), len(draws))):
        exponent, sized = np.zeros((len(block), points // 2 + 1), dtype=complex), []
        for place, part in enumerate(parts):
            for loss in (summand.take(block).expand() for summand in part):
                cells = np.atleast_2d(np.diff(loss.severity.limited_moment(step * np.arange(points + 1))) / step)
                exponent += (own := loss.frequency.log_pgf(claim_transform(cells)))
                amounts = -np.diff(cells, prepend=1) * step * np.arange(points)
                # The generating function's slope is mean * pgf^(1 + contagion).
                factor = loss.frequency.mean() * fft.rfft(amounts * tilt)
                sized.append(
                    (place, factor, loss.frequency.contagion * own if loss.frequency.contagion.any() else None)
                )
                means[place] += np.broadcast_to(loss.mean(), (len(block), 1)).sum()
        sums[-1] += (whole := np.exp(exponent)).sum(axis=0)
        for place, factor, further in sized:
            sums[place] += (factor * (whole if further is None else np.exp(exponent + further))).sum(axis=0)
    # Up to each total: what each part adds to its mean, and then its probability.
    *below, probability = np.pad(np.cumsum(fft.irfft(sums) / tilt, axis=1), ((0, 0), (1, 0))) / len(draws)
    probability = np.maximum.accumulate(probability)
    beyond = np.maximum(means / len(draws) - [np.interp(level, probability, own) for own in below], 0)
    return np.asarray(beyond / beyond.sum())


def shortfall_shares(losses: Sequence[Compound], draws: Array, value_at_risk: float, level: float) -> Array:
    """The shares of independent losses in the ES of their sum, mixed over these of their flat draws. They add to one.

    A very large book uses fewer of the draws, evenly spaced.
    """
    parts, points = [loss.summands() for loss in losses], _FIRST_POINTS
    pilot, end = draws[:: max(len(draws) // _PILOT_DRAWS, 1)], 3 * value_at_risk
    if not end:  # the worst years then hold every loss
        means = np.array([np.mean(loss.take(draws).mean()) for loss in losses])
        return means / (means.sum() or np.nan)
    rough = _shares(parts, pilot, end, level, points)
    while (points := 2 * points) < _MOST_POINTS:
        if not np.abs(rough - (rough := _shares(parts, pilot, end, level, points))).max() > _TOLERANCE:
            break
    return _shares(parts, draws[:: -(-len(draws) * len(parts) * points // _MOST_CELLS)], end, level, points)
