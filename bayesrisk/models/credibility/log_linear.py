"""Claim counts and average claim sizes, whose means are lognormal across the groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.continuous import Gamma
from bayesrisk.laws.count_ratios import NegativeBinomialRatio, PoissonRatio
from bayesrisk.laws.counts import NegativeBinomial
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.laws.mixtures import mixture_of
from bayesrisk.models.credibility.latent import Estimated, Search
from bayesrisk.models.credibility.likelihood import in_blocks
from bayesrisk.models.credibility.moments import Cells, MomentLikelihood, Shocked
from bayesrisk.models.credibility.nesting import k_means
from bayesrisk.models.credibility.panel import expanded

_SCORES, _CHANCES = special.roots_hermitenorm(7)
_CHANCES = _CHANCES / _CHANCES.sum()
_INTEGRATED = 0.75  # of the shock's variance; the rest smooths the gaps between those seven scores
_DISPERSIONS = (np.log(1e-7), np.log(100))
_ROUNDS = 10
_UNEVEN = 0.01  # the share by which claims may differ in worth, before a book of them is simulated
_MOST_CLASSES = 8  # of groups whose claims are worth about the same
_YEARS = (2000, 400_000)  # simulated for each draw
_SEED = 0


@dataclass(frozen=True, eq=False)
class LogLinear(MomentLikelihood):
    """A row's mean is exp(level + shared effects)."""

    prefix = "log_"
    collective_width = 1.5
    between_width = 1.0
    shock_width = 0.5

    @cached_property
    def shift(self) -> float:
        return float(np.log(self.panel.mean))

    @property
    def unit(self) -> float:
        return 1.0

    def _steady_evidence(self) -> tuple[Array, Array]:
        panel = self.panel
        offsets = self.shared_fit.past(self.panel)

        def information(means: Array) -> Array:
            known, free = self.variances(means, panel.weight)
            return means**2 / (known + self.scatter * free)

        # One scoring step on the log scale, from each group's rough relativity.
        means = panel.mean * np.exp(offsets)
        usual = information(means)
        rough = ((panel.by_group(usual * panel.ratio / means) + 1) / (panel.by_group(usual) + 1))[panel.group]
        working = offsets + np.log(rough) + panel.ratio / (means * rough) - 1
        weights = information(means * rough)
        return weights * working, weights

    def _mean_at(self, levels: Array) -> Array:
        return np.exp(levels)

    def _working_rows(self, values: Values, levels: Array) -> Estimated:
        panel = self.panel
        means = np.exp(levels)
        known, free = self.variances(means, panel.weight)
        variance = (known + self._scatter(values, panel.group) * free) / means**2
        return Estimated(levels + panel.ratio / means - 1, variance)

    def first_rows(self, search: Search) -> Estimated:
        # From above its own ratio, the search for a level cannot overshoot.
        return self._working_rows(search.values, np.log(np.maximum(self.panel.ratio, self.panel.mean)))

    def _shocked(self, cells: Cells) -> Shocked:
        common, local = np.expm1(cells.common**2), np.expm1(cells.local**2)
        return Shocked(cells.means * np.sqrt(common), cells.means**2 * (1 + common) * local, (1 + common) * (1 + local))

    def _next_book(self, values: Values, cells: Cells, shares: Array) -> Law:
        if not cells.common.any():
            return self._book(values, cells, shares)
        # A law with the right mean and variance is too light in the tail, so most of the shock is integrated over.
        factors = np.exp(np.sqrt(_INTEGRATED) * cells.common * _SCORES)
        factors /= expanded(factors @ _CHANCES)
        rest = np.sqrt(np.maximum(cells.common**2 - expanded(np.log(factors**2 @ _CHANCES)), 0))
        shocked = (
            cells._replace(means=cells.means * expanded(one), common=rest) for one in np.moveaxis(factors, -1, 0)
        )
        return mixture_of([self._book(values, given_shock, shares) for given_shock in shocked], _CHANCES)

    def derived(self, values: Values) -> dict[str, Array]:
        return in_blocks(self._derived, values, len(self.ratios))

    def _derived(self, values: Values) -> dict[str, Array]:
        known, common, local = self.year_ahead(values)
        by_chance = (common**2 + local**2) / 2
        premium = self.panel.factor * np.exp(self.next_levels(values) + known + by_chance)
        derived = {"premium": premium}
        if self.panel.parent is not None:
            between = expanded(values["log_between_sd"]) ** 2 / 2
            derived["parent_premium"] = np.exp(self.next_parent_levels(values) + between + by_chance)
        return derived | {"credibility": self.credibility(values)}

    def precisions(self, values: Values) -> tuple[Array, Array]:
        """Bühlmann-Straub's for lognormal means: both variances are relative to the squared mean."""
        panel = self.panel
        variance = expanded(values["log_between_sd"]) ** 2
        if panel.parent is None:
            around = expanded(values["log_collective"])
        else:
            around = values["parent_level"][..., panel.parent[panel.group]]
        means = np.exp(around + variance / 2 + self.shared.past(values) + self.years.past_common(values))
        known, free = self.variances(means, panel.weight)
        return np.expm1(variance), means**2 / (known + self._scatter(values, panel.group) * free * np.exp(variance))


@dataclass(frozen=True, eq=False)
class PoissonCounts(LogLinear):
    """count ~ Poisson(weight * mean)."""

    label = "Poisson counts"
    counts = True
    scatter_name: ClassVar[str | None] = None

    def variances(self, means: Array, weights: Array) -> tuple[Array, Array]:
        return means / weights, np.zeros(())

    def _scatter(self, values: Values, groups: Array) -> Array:
        return expanded(values.get("dispersion", 0.0))

    @property
    def atoms(self) -> Array:
        return np.ones(len(self.ratios), dtype=bool)

    def _prepared(self, ratios: Array) -> dict[str, Array]:
        return {"counts": np.rint(ratios * self.panel.exposure).astype(np.int64)}

    def _data(self) -> dict[str, Array]:
        return self._prepared(self.ratios) | {"expected": round_mantissa(self.panel.weight * self.panel.mean)}

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        means = graph["expected"] * pm.math.exp(self.declare_rows(graph))
        counts = pm.Poisson.dist(means)
        law = "PoissonRatio"
        if "dispersion" in graph.parameters:
            size = 1 / (graph.parameter("dispersion") + 1e-9)  # PyMC loses digits as the size grows further
            counts = pm.NegativeBinomial.dist(mu=means, alpha=size)
            law = "NegativeBinomialRatio"
        graph.observe("ratios", lambda graph: pm.logp(counts, graph["counts"]), self._prepared, law=law)

    def _law(self, mean: Array, variance: Array, cells: Cells, shares: Any = None) -> Law:
        exposure = cells.weight / cells.factor
        if shares is not None:
            exposure = exposure @ (shares > 0)
        if np.ndim(shares) == 1 and _unevenness(cells, shares) > 1e-9:  # a claim is then of the average worth
            exposure = mean / (cells.factor * cells.means @ (shares * _claim_worths(cells, shares)))
        if not (self.scatter_name or cells.common.any() or cells.local.any()):
            return PoissonRatio(mean, exposure)
        return NegativeBinomialRatio(mean, exposure, np.maximum(variance - mean / exposure, 0) / mean**2)

    def _next_book(self, values: Values, cells: Cells, shares: Array) -> Law:
        """A cover's liability may make a claim worth more in some groups than in others. Such a book is simulated."""
        if _unevenness(cells, shares) < _UNEVEN:
            return super()._next_book(values, cells, shares)
        logs = np.log(_claim_worths(cells, shares)[shares > 0]).round(9)
        classes = np.full(len(shares), -1)
        classes[shares > 0] = k_means(logs, min(len(np.unique(logs)), _MOST_CLASSES))
        batch = cells.means.shape[:-1]
        count = int(np.clip(_YEARS[1] // np.prod(batch), *_YEARS))
        scores = special.ndtri((np.arange(count) + 0.5) / count)
        factors = np.exp(cells.common * scores - cells.common**2 / 2)
        rng = np.random.default_rng(_SEED)
        years = np.zeros((*batch, count))
        for member in range(classes.max() + 1):
            own = shares * (classes == member)
            law = self._book(values, cells._replace(common=np.zeros(1)), own / own.sum())
            assert isinstance(law, PoissonRatio)
            years += own.sum() * replace(law.expand(), rate=expanded(law.rate) * factors).sample(rng)
        return SimulatedYears(
            years * expanded(cells.factor * cells.means @ shares / np.maximum(years.mean(-1), 1e-300))
        )


def _claim_worths(cells: Cells, shares: Array) -> Array:
    """What one claim in each group adds to the book's ratio."""
    return shares * cells.factor / cells.weight


def _unevenness(cells: Cells, shares: Array) -> float:
    worths = _claim_worths(cells, shares)
    return float(np.ptp(worths[shares > 0]) / worths.max())


@dataclass(frozen=True, eq=False)
class NegativeBinomialCounts(PoissonCounts):
    """A count with mean m = weight * mean, and variance m + dispersion * m^2."""

    label = "negative binomial counts"
    scatter_name = "dispersion"

    def variances(self, means: Array, weights: Array) -> tuple[Array, Array]:
        return means / weights, means**2

    @cached_property
    def scatter(self) -> float:
        """By the adjusted profile likelihood of Cox and Reid (1987).

        That is the log-likelihood at the groups' best means, less half the log of the information about each of them,
        sum m / (1 + dispersion * m). Pearson's statistic would miss the dispersion of sparse counts.
        """
        if self.trend:
            return super().scatter
        panel = self.adjusted
        used = (panel.means > 0) & (panel.counts > 1)
        rows = used[panel.group]
        if not rows.any():
            return 0.0
        group = panel.group[rows]
        weight = panel.weight[rows]
        counts = (panel.weight * panel.ratio)[rows]
        fitted = 1 + self.shared_fit.freedom / used.sum()  # parameters for each group

        def cost(log_dispersion: float) -> float:
            dispersion = np.exp(log_dispersion)
            means = weight * panel.means[group]
            for _ in range(_ROUNDS):
                seen, due = (np.bincount(group, part / (1 + dispersion * means)) for part in (counts, means))
                means = means * seen[group] / due[group]
            log_likelihood = NegativeBinomial(means, dispersion).logpmf(counts).sum()
            return fitted * np.log(due[due > 0]).sum() / 2 - log_likelihood

        best = optimize.minimize_scalar(cost, bounds=_DISPERSIONS, options={"xatol": 1e-8})
        return float(np.exp(best.x)) if best.fun < cost(_DISPERSIONS[0]) else 0.0

    def parameters(self) -> dict[str, Parameter]:
        return super().parameters() | {"dispersion": Parameter(Prior("Gamma", alpha=0.75, beta=1.5))}

    def twin_values(self) -> dict[str, float]:
        return {"dispersion": self.scatter}


@dataclass(frozen=True, eq=False)
class GammaAverages(LogLinear):
    """The average of `weight` gamma claims, each with coefficient of variation `within_cv`."""

    label = "gamma average claims"
    variance_power = 2
    scatter_name = "within_cv"

    def variances(self, means: Array, weights: Array) -> tuple[Array, Array]:
        return np.zeros(()), means**2 / weights

    def _scatter(self, values: Values, groups: Array) -> Array:
        return expanded(values["within_cv"]) ** 2

    def parameters(self) -> dict[str, Parameter]:
        usual = self.scatter**0.5
        return super().parameters() | {
            "within_cv": Parameter(Prior("LogNormal", mu=np.log(usual), sigma=1), scale=usual)
        }

    def twin_values(self) -> dict[str, float]:
        return {"within_cv": self.scatter**0.5}

    def _prepared(self, ratios: Array) -> dict[str, Array]:
        unit = self.panel.row_factor * self.panel.mean
        return {"sizes": round_mantissa(ratios / unit), "log_jacobian": -np.log(unit)}

    def _data(self) -> dict[str, Array]:
        return self._prepared(self.ratios) | {"shapes": round_mantissa(self.panel.weight / self.scatter)}

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        precision = graph.parameter("within_cv") ** -2
        shapes = precision * graph["shapes"]
        sizes = pm.Gamma.dist(shapes, shapes * pm.math.exp(-self.declare_rows(graph, precision)))
        graph.observe("ratios", lambda graph: pm.logp(sizes, graph["sizes"]), self._prepared, law="Gamma")

    def _law(self, mean: Array, variance: Array, cells: Cells, shares: Any = None) -> Law:
        return Gamma(mean**2 / variance, variance / mean)
