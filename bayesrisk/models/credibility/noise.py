"""The noise of a loss cost's root: by region, falling with exposure, and now and then wild."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_decimals
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.latent import Estimated, Layout, Search, Tiers
from bayesrisk.models.credibility.panel import Panel, expanded, members, quotient, totals
from bayesrisk.models.credibility.years import perhaps_none

type Others = Callable[[Array], Estimated]  # what the other rows say of each root's centre, given its usual SD

_QUIETEST = 0.003  # in units: the least noise, even of a region whose ratio never moves
_LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)
_NUDGE = 1e-3  # of a log SD, to find a slope


class NoiseSds(NamedTuple):
    """A row's noise is normal with the `usual` SD, or with chance `wild_share` with the `wild` one."""

    usual: Array
    wild: Array
    wild_share: Array

    def kinds(self) -> list[tuple[Array, Array]]:
        """The chance and the SD of each kind of year that can occur."""
        kinds = [(1 - self.wild_share, self.usual)]
        return [*kinds, (self.wild_share, self.wild)] if self.wild_share.any() else kinds


@dataclass(frozen=True, eq=False)
class Noise:
    """usual = root_within_sd * exp(the region's `dispersion`) * (weight / typical weight)^-diversification.

    If the noise is `robust`, a group's departure from its own typical weight has a power of its own, and a wild year
    adds a second noise: `wild_factor` times the usual one.
    """

    panel: Panel
    unit: float
    robust: bool

    def parameters(self) -> dict[str, Parameter]:
        """The named quantities."""
        declared = {
            "root_within_sd": Parameter(Prior("LogNormal", mu=np.log(self.unit), sigma=1), scale=self.unit),
            "dispersion_sd": perhaps_none(0.3),
            "diversification": Parameter(Prior("Beta", alpha=0.5, beta=1.5)),
            "dispersion": Parameter(dims=self.panel.region_dims, shown=False),
        }
        if self.robust:
            declared["own_diversification"] = Parameter(Prior("Beta", alpha=2, beta=3))
            declared["wild_share"] = Parameter(Prior("Beta", alpha=0.5, beta=400))
            declared["wild_factor"] = Parameter(Prior("LogNormal", mu=np.log(2.5), sigma=0.35))
        return declared

    @cached_property
    def _powers(self) -> list[str]:
        return ["diversification", "own_diversification"] if self.robust else ["diversification"]

    def _sizes(self, groups: Array, weights: Array) -> Array:
        """The log weights on which the powers act, by (power, row)."""
        panel = self.panel
        logs = np.log(panel.weight)
        if not self.robust:
            return np.log(weights)[None] - logs.mean()
        typical = self._typical_sizes[groups]
        return np.array([typical - logs.mean(), np.log(weights) - typical])

    @cached_property
    def _typical_sizes(self) -> Array:
        """Each group's median log weight. One without history has that of the period priced."""
        panel = self.panel
        typical = np.log(panel.next_weight)
        typical[panel.counts > 0] = pd.Series(np.log(panel.weight)).groupby(panel.group).median()
        return typical

    @cached_property
    def _past_sizes(self) -> Array:
        return self._sizes(self.panel.group, self.panel.weight)

    @cached_property
    def _row_region(self) -> Array:
        return self.panel.region[self.panel.group]

    @property
    def _quietest(self) -> float:
        return _QUIETEST if self.robust else 0.0

    def _sds(self, values: Values, region: Array, sizes: Array) -> NoiseSds:
        powers = np.stack([values[name] for name in self._powers], axis=-1)
        usual = np.hypot(_regional_sds(values), self._quietest * self.unit)[..., region] * np.exp(-powers @ sizes)
        if not self.robust:
            return NoiseSds(usual, usual, np.zeros(1))
        wild = usual * np.hypot(1, expanded(values["wild_factor"]))
        return NoiseSds(usual, wild, expanded(values["wild_share"]))

    def past(self, values: Values) -> NoiseSds:
        """Of each row."""
        return self._sds(values, self._row_region, self._past_sizes)

    def ahead(self, values: Values) -> NoiseSds:
        """Of each group in the period priced."""
        panel = self.panel
        return self._sds(values, panel.region, self._sizes(np.arange(panel.n_groups), panel.next_weight))

    def draw(self, values: Values, rng: np.random.Generator, size: tuple[int, ...]) -> dict[str, Array]:
        """The regions' dispersions, from their prior."""
        return {"dispersion": rng.normal(0, expanded(values["dispersion_sd"]), (*size, self.panel.n_regions))}

    # The sampler's form.

    def inputs(self, twin: Values, roots: Array, others: Others) -> dict[str, Any]:
        """The design, and the twin's log SD of each region, with the evidence on how far the truth is from it."""

        def by_region(terms: Array) -> Array:
            return totals(self._row_region, terms, self.panel.n_regions)

        score, information = map(by_region, _evidence(roots, others, self.past(twin)))
        size = quotient(by_region(self._past_sizes[0]), by_region(np.ones(len(roots))))
        at_typical_weight = np.log(twin["root_within_sd"] / self.unit) + twin["dispersion"]
        arrays = {
            "log_weight": self._past_sizes,
            "region_log_weight": size,
            "twin_log_sd": at_typical_weight - twin["diversification"] * size,
            "noise_score": score,
            "noise_information": information,
        }
        return {name: round_decimals(array) for name, array in arrays.items()} | {"region_index": self._row_region}

    def declare(self, graph: Graph) -> "NoiseTensors":
        """Declare the parameters and the dispersions."""
        import pytensor.tensor as pt

        from bayesrisk.inference.mcmc.pooling import Evidence, pooled

        within = graph.parameter("root_within_sd")
        average = pt.log(within) - graph.parameter("diversification") * graph["region_log_weight"]
        at_twin = graph["twin_log_sd"] - average  # the dispersions that would give the twin's noise
        score, information = Evidence.read(graph, "noise")
        evidence = Evidence(score + information * at_twin, information)
        dispersion = pooled(graph, "dispersion", 0.0, graph.parameter("dispersion_sd"), evidence)
        shrinking = sum(graph.parameter(name) * graph["log_weight"][place] for place, name in enumerate(self._powers))
        regional = 0.5 * pt.log(within**2 * pt.exp(2 * dispersion) + self._quietest**2)
        log_sd = regional[graph["region_index"]] - shrinking
        kinds = [(0.0, 1.0)]
        if self.robust:
            share = graph.parameter("wild_share")
            kinds = [(pt.log1p(-share), 1.0), (pt.log(share), 1 + graph.parameter("wild_factor") ** 2)]
        return NoiseTensors(log_sd, kinds, pt.exp(2 * (at_twin - dispersion)))

    # The twin's form.

    @cached_property
    def _layout(self) -> Layout:
        """The log SDs are a mixed model too, in which the regions stand for the groups."""
        region, regions = self._row_region, self.panel.n_regions
        return Layout(members(region, regions), region, np.zeros(regions, dtype=int), np.zeros((len(region), 0)))

    def refit(self, search: Search, roots: Array, others: Others) -> None:
        """Improve the twin's estimates, given what the `others` say of each row's mean."""
        values = search.values
        sds = self.past(values)
        slope, information = _evidence(roots, others, sds)
        felt = 1 / (1 + (self._quietest * self.unit / _regional_sds(values)[self._row_region]) ** 2)
        slope, information = felt * slope, np.maximum(felt * information, 1e-9)
        # The unknowns are the dispersions, and the steps in the other parameters' scores.
        names = ["root_within_sd", *self._powers]
        design = np.column_stack([np.full(len(roots), 1 / values["root_within_sd"]), -self._past_sizes.T])
        design *= [search.slope(name) for name in names]
        dispersions = values["dispersion"][self._row_region]
        rows = Estimated(dispersions + slope / information, 1 / information)
        variance = expanded(values["dispersion_sd"]) ** 2
        priors = Tiers(variance, np.zeros(0), np.ones(len(names)))
        found, fitted = self._layout.solve(design, rows, priors, -np.array([search.scores[name] for name in names]))

        # This step of Fisher's scoring is far too long if a residual is far larger than the SD expects.
        share = 1 / max(np.abs(fitted.mean - dispersions).max(), 2 * np.abs(found.common.mean).max(), 1)
        for name, step in zip(names, found.common.mean, strict=True):
            search.move(name, share * step)
        values["dispersion"] += share * (found.level.mean - values["dispersion"])
        evidence = found.level.without(0.0, 1 / variance)
        evidence = evidence._replace(mean=values["dispersion"] + share * (evidence.mean - values["dispersion"]))
        search.climb_spread("dispersion_sd", evidence, lambda values: expanded(values["dispersion_sd"]) ** 2)
        if self.robust:
            centres = others(self.past(values).usual)
            for name in ("wild_factor", "wild_share"):
                search.climb(name, lambda values: log_likelihoods(roots, centres, self.past(values)))


class NoiseTensors(NamedTuple):
    """Each row's usual log SD, and the log chance and relative variance of each kind of year."""

    log_sd: Tensor
    kinds: list[tuple[Tensor, Tensor]]
    precision: Tensor  # of each region, over the twin's

    def logp(self, gaps: Tensor, zeros: Tensor) -> Tensor:
        """Of each root's gap from its mean. Those at `zeros` are known only to be no larger."""
        import pytensor.tensor as pt
        from pymc.distributions.dist_math import normal_lccdf

        scores = gaps * pt.exp(-self.log_sd)
        densities = [
            log_chance - 0.5 * (pt.log(variance) + scores**2 / variance) for log_chance, variance in self.kinds
        ]
        chances = [
            log_chance + normal_lccdf(0.0, 1.0, -scores[zeros] / pt.sqrt(variance))
            for log_chance, variance in self.kinds
        ]

        def either(logs: list[Tensor]) -> Tensor:
            return logs[0] if len(logs) == 1 else logs[1] + pt.softplus(logs[0] - logs[1])

        return (either(densities) - self.log_sd - _LOG_ROOT_TAU)[zeros].set(either(chances))


def _regional_sds(values: Values) -> Array:
    return expanded(values["root_within_sd"]) * np.exp(values["dispersion"])


def _by_kind(roots: Array, others: Estimated, sds: NoiseSds) -> list[Array]:
    """The log of each kind of year's chance, times the likelihood under it of a root. A root of zero is censored."""
    zeros = roots == 0
    logs = []
    for chance, sd in sds.kinds():
        terms = others.log_density(roots, sd**2) - _LOG_ROOT_TAU
        scores = -others.mean[zeros] / np.sqrt(others.variance[zeros] + sd[..., zeros] ** 2)
        terms[..., zeros] = special.log_ndtr(scores)
        logs.append(np.log(chance) + terms)
    return logs


def log_likelihoods(roots: Array, others: Estimated, sds: NoiseSds) -> Array:
    """Of each root, given what the `others` say of its mean."""
    return np.logaddexp.reduce(np.broadcast_arrays(*_by_kind(roots, others, sds)))


def _evidence(roots: Array, others: Others, sds: NoiseSds) -> tuple[Array, Array]:
    """The score and Fisher's information of each row, about the log of its SD."""
    nudged = (NoiseSds(sds.usual * factor, sds.wild * factor, sds.wild_share) for factor in np.exp([-_NUDGE, _NUDGE]))
    lower, higher = (log_likelihoods(roots, others(each.usual), each) for each in nudged)
    is_noise = sds.usual**2 / (sds.usual**2 + others(sds.usual).variance)
    return (higher - lower) / (2 * _NUDGE), 2 * is_noise**2 + 1e-9


def normal_rows(roots: Array, others: Estimated, sds: NoiseSds) -> Estimated:
    """The normal likelihood that stands for each root's. A root that is likely to be wild says little.

    A zero is replaced by the observation that would move its mean and variance as far as the censoring does.
    """
    precision = score = np.zeros(len(roots))
    for chance, (_, sd) in zip(special.softmax(_by_kind(roots, others, sds), axis=0), sds.kinds(), strict=True):
        variance = others.variance + sd**2
        limit = -others.mean / np.sqrt(variance)
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-limit / np.sqrt(2))
        excess = np.maximum(limit + hazard, 1e-9)
        curvature = np.clip(hazard * excess, 1e-9, 1) / variance
        own = np.where(roots > 0, sd**-2, curvature / (1 - curvature * others.variance))
        precision = precision + chance * own
        score = score + chance * own * np.where(roots > 0, roots, others.mean - np.sqrt(variance) / excess)
    return Estimated(score / precision, 1 / precision)
