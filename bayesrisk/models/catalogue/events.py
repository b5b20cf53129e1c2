"""Events whose losses may each follow a beta law: as independent Poisson events, or drawn for listed years."""

import numpy as np
from scipy import special

from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.rates import RateTable, blocks_of_nodes

_TWO_POINTS = 1e-3  # a beta law with alpha + beta below this is nothing or everything
_GOLDEN = 0.6180339887  # its multiples spread evenly between 0 and 1
_CERTAIN = 1e-5  # an SD below this share of the mean changes no figure


@ignore_float_errors
def beta_parameters(mean: Array, sd: Array, exposure: Array) -> tuple[Array, Array]:
    """The alpha and beta that give loss / exposure these moments. No law has them unless both are positive.

    With m = mean / exposure and s = sd / exposure, alpha + beta = m (1 - m) / s^2 - 1 and alpha = m (alpha + beta).
    """
    share = mean / exposure
    total = share * (1 - share) / (sd / exposure) ** 2 - 1
    return share * total, (1 - share) * total


def _points(alpha: Array, beta: Array, offsets: Array, nodes: int) -> tuple[Array, Array]:
    """Points of each beta law, and weights in proportion to their chances.

    They are evenly spaced in the log-odds near the centre, and ever further apart in the tails. Each law's are moved
    by its own share of a step, so that their errors cancel over many events.
    """
    centre = np.log((alpha + 1) / (beta + 1))
    width = 3 * np.sqrt(1 / (alpha + 1) + 1 / (beta + 1))
    left = np.arcsinh(np.minimum(np.maximum(3 * width, 20 / alpha), 28) / width)
    right = np.arcsinh(np.maximum(3 * width, 20 / beta) / width)
    spread = np.sinh((left + right) * (np.arange(nodes) + offsets) / nodes - left)
    log_odds = centre + width * spread
    log_share = special.log_expit(log_odds)
    # The density of the log-odds is x^alpha (1 - x)^beta, and the points' spacing grows as the cosh.
    log_density = (alpha + beta) * log_share - beta * log_odds
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    return np.exp(log_share), density * np.sqrt(1 + spread**2)


def event_law(rate: Array, mean: Array, sd: Array, exposure: Array) -> Compound:
    """The year's total. An SD that is too wide for a beta law gives the widest law: no loss, or the whole exposure."""
    table = RateTable(max(exposure.max(), mean.max()))
    alpha, beta = beta_parameters(mean, sd, exposure)
    certain = (sd <= _CERTAIN * mean) | (mean == 0)
    widest = ~certain & (alpha + beta < _TWO_POINTS)
    table.add(mean[certain], rate[certain])
    table.add(exposure[widest], rate[widest] * mean[widest] / exposure[widest])
    # In order of size, so that neither the offsets nor any figure depends on the order of the rows.
    rest = np.flatnonzero(~certain & ~widest)
    rest = rest[np.lexsort((rate[rest], sd[rest], mean[rest]))][:, None]
    offsets = np.arange(len(rest))[:, None] * _GOLDEN % 1
    for block, nodes in blocks_of_nodes(len(rest), fewest=40):
        rows = rest[block]
        shares, weights = _points(alpha[rows], beta[rows], offsets[block], nodes)
        amounts = exposure[rows] * shares  # the weights are scaled to keep each event's mean exactly
        table.add_rounded(amounts, weights * rate[rows] * mean[rows] / (weights * amounts).sum(axis=1, keepdims=True))
    return table.law()


@ignore_float_errors
def drawn_losses(year: Array, chance: Array, mean: Array, sd: Array, exposure: Array, draws: int) -> Array:
    """A row of equally likely outcomes for each loss, one from each of `draws` equal slices of its beta law.

    Each row is shuffled on its own, so that a year's losses are independent. The expected total is kept exactly.
    """
    drawn = np.repeat(mean[:, None], draws, axis=1)
    rows = np.flatnonzero((sd > _CERTAIN * mean) & (mean > 0))
    rows = rows[np.lexsort((sd[rows], mean[rows], year[rows]))]  # so that the order of the table cannot matter
    rng = np.random.default_rng(0)
    levels = rng.permuted((np.arange(draws) + rng.random((len(rows), draws))) / draws, axis=1)
    alpha, beta = beta_parameters(mean[rows], sd[rows], exposure[rows])
    shares = (levels < (mean[rows] / exposure[rows])[:, None]).astype(float)  # the widest law
    smooth = alpha + beta >= _TWO_POINTS
    shares[smooth] = special.betaincinv(alpha[smooth, None], beta[smooth, None], levels[smooth])
    # The sampling error of the mean is taken out of the losses, or of what they leave of their exposures.
    worth = chance[rows] * exposure[rows]
    wanted = chance[rows] @ mean[rows]
    sampled = worth @ shares.mean(axis=1)
    if sampled > wanted:
        shares *= wanted / sampled
    elif sampled < wanted:
        room = np.minimum(shares, 1 - shares)
        room = room if worth @ room.mean(axis=1) > wanted - sampled else 1 - shares
        shares += room * (wanted - sampled) / (worth @ room.mean(axis=1))
    drawn[rows] = shares * exposure[rows, None]
    return drawn
