"""How yields scatter about their means: each region's own noise, and each year's shared shock."""

import numpy as np

from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array, Param
from bayesrisk.models.yields.history import YieldHistory
from bayesrisk.models.yields.laws import SeasonalNormal, SeasonalSkewed
from bayesrisk.models.yields.shocks import SHAPES, Shock


def _shock(values: Values, growth: Array, further_variance: Param = 0.0) -> Shock:
    shape = {name: np.asarray(values[name])[..., None] for name in SHAPES["skewed"] if name in values}
    return Shock.of(np.asarray(values["shock_sd"])[..., None] * growth, shape, further_variance)


def past_shock(history: YieldHistory, values: Values) -> Shock:
    """Each year's shock, along a last axis. Weather that is not known is part of it."""
    unknown = history.layout.unexplained(values["effect"]) if history.weatherless.any() else 0.0
    return _shock(values, history.growth(values, "shock")[..., :-1], unknown)


def past_noise(history: YieldHistory, values: Values) -> Array:
    """The SD of each region's own noise, by (draws..., region, year)."""
    return np.asarray(values["region_noise"])[..., None] * history.growth(values, "noise")[..., None, :-1]


def next_spreads(history: YieldHistory, values: Values) -> tuple[Array, Shock]:
    """Next year's noise, with a last axis of regions, and its shock, with one of length one."""
    noise = values["region_noise"] * history.growth(values, "noise")[..., -1:]
    return noise, _shock(values, history.growth(values, "shock")[..., -1:])


def law_about(means: Array, noise: Array, shock: Shock) -> SeasonalNormal:
    """The law of a yield whose mean is equally likely to be any along the last axis."""
    sd = np.sqrt(noise**2 + shock.variance)
    if shock.drop is None:
        return SeasonalNormal(means, sd)
    if shock.chance is None:
        return SeasonalSkewed(means, sd, -shock.drop)
    # Each season comes twice: without a drought, and with one.
    is_drought = np.repeat([False, True], means.shape[-1])
    centres = np.tile(means, 2) + shock.lift - is_drought * (shock.least + shock.drop)
    weights = 2 * np.where(is_drought, shock.chance, 1 - shock.chance)
    return SeasonalSkewed(centres, sd, -shock.drop * is_drought, weights)


def year_log_densities(history: YieldHistory, values: Values) -> Array:
    """The joint log-density of each year's yields, with its shock integrated out.

    It is the sum of the regions' normal log-densities without a shock, plus the `Shock.evidence` of their residuals.
    """
    noise = np.asarray(values["region_noise"])
    growth = history.growth(values, "noise")
    sums = []
    for column, year in enumerate(history.years):  # a year at a time, to bound the memory
        seen = history.layout.seen[:, column] > 0
        residuals = (history.yields[:, column] - history.fitted(values, year))[..., seen]
        precision = (noise[..., seen] * growth[..., column, None]) ** -2.0
        densities = (np.log(precision / (2 * np.pi)) - precision * residuals**2) / 2
        sums.append([part.sum(axis=-1) for part in (densities, precision * residuals, precision)])
    apart, total, weight = np.stack(sums, axis=-1)
    return apart + past_shock(history, values).evidence(total, weight)


def simulated_yields(history: YieldHistory, values: Values, rng: np.random.Generator) -> Array:
    """Another yield for each row of the history, in the same weather."""
    shocks = past_shock(history, values).sample(rng, history.years.shape)
    table = rng.normal(history.all_fitted(values) + shocks, past_noise(history, values))
    return table[history.region_of_row, history.year_of_row]
