"""The loss cost of a portfolio of regions that share the season and the year shock."""

from collections.abc import Callable
from math import ceil
from operator import itemgetter

import numpy as np
from scipy import special

from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.models.yields.history import YieldHistory
from bayesrisk.models.yields.likelihood import next_spreads
from bayesrisk.models.yields.shocks import Shock

YEARS_PER_DRAW = 1000
YEARS_IN_ALL = 100_000  # at least, so that a twin's single draw is simulated finely
_SEED = 8
_BLOCK_VALUES = 100_000
_TAIL_POWER = 3


def book_loss_cost(history: YieldHistory, values: Values, guarantees: Array, shares: Array) -> SimulatedYears:
    """Next year's loss cost of all regions together, with these shares of the liability."""
    batch = np.shape(values["shock_sd"])
    drawn = {name: value for name, value in values.items() if name != "guarantee"}
    flat = {name: np.reshape(value, (-1, *np.shape(value)[len(batch) :])) for name, value in drawn.items()}

    def shortfall(draws: slice, region: int) -> Array:
        return 1 - history.next_means({name: value[draws] for name, value in flat.items()}, region) / guarantees[region]

    noise, shock = next_spreads(history, flat)
    years = _simulated(shortfall, noise, shock, guarantees, shares, len(history.seasons))
    return SimulatedYears(*(part.reshape(*batch, -1) for part in years))


def _simulated(
    shortfall: Callable[[slice, int], Array],
    noise: Array,
    shock: Shock,
    guarantees: Array,
    weights: Array,
    seasons: int,
) -> tuple[Array, Array]:
    """Simulate sum of weight * min(max(shortfall - (shock + noise) / guarantee, 0), 1), with the shock shared.

    `shortfall(draws, region)` gives a region's means by (draw, season), as shares of its guarantee. `noise` holds
    SDs by (draw, region), and `shock` is by (draw, 1). Return the totals and their weights, by (draw, year).

    Every season comes equally often. The combination of the variables that moves the total most is stratified, with
    extra points in its bad tail, and only the rest is left to chance. The seed is fixed.
    """
    draws, regions = noise.shape
    strata = ceil(max(YEARS_PER_DRAW, YEARS_IN_ALL // draws) / seasons)
    totals, chances = np.zeros((2, draws, strata, seasons))
    rng = np.random.default_rng(_SEED)
    block = max(_BLOCK_VALUES // (strata * seasons), 1)
    for start in range(0, draws, block):
        rows = slice(start, start + block)
        position = 1 - (np.arange(strata)[:, None] + rng.random(seasons)) / strata
        chance = position ** (_TAIL_POWER - 1)
        chances[rows] = chance / chance.sum(axis=0)
        own = shock.each(itemgetter((rows, slice(None), None)))
        shared = [np.sqrt(own.variance)] if own.drop is None else [np.sqrt(own.variance), own.drought_sd]
        per_yield = weights / guarantees
        direction = np.append(per_yield * noise[rows].mean(axis=0), [per_yield.sum() * sd.mean() for sd in shared])
        direction /= np.linalg.norm(direction)
        # The normals are drawn twice over, so that those of all regions are never held at once.
        seeds = rng.integers(2**63, size=len(direction))
        along = sum(part * _normals(seed, position) for part, seed in zip(direction, seeds, strict=True))
        push = -special.ndtri(np.minimum(position**_TAIL_POWER, 1 - 1e-16)) - along
        common = [_normals(seeds[place], position) + direction[place] * push for place in range(regions, len(seeds))]
        fall = shared[0] * common[0]
        if own.drop is not None:
            fall += own.damage(-special.log_ndtr(-common[1]))
        for region in range(regions):
            scores = _normals(seeds[region], position) + direction[region] * push
            costs = noise[rows, region, None, None] * scores
            costs += fall
            costs /= guarantees[region]
            costs += shortfall(rows, region)[:, None, :]
            totals[rows] += weights[region] * np.clip(costs, 0, 1, out=costs)
    return totals.reshape(draws, -1), chances.reshape(draws, -1)


def _normals(seed: int, like: Array) -> Array:
    return np.random.default_rng(seed).standard_normal(like.shape)
