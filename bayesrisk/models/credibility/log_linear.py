"""Claim counts and average claim sizes, whose means are lognormal across the groups."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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
from bayesrisk.laws.mixtures import mixture_of
from bayesrisk.models.credibility.likelihood import in_blocks
from bayesrisk.models.credibility.moments import Cells, MomentLikelihood
from bayesrisk.models.credibility.panel import expanded

_SCORES, _CHANCES = special.roots_hermitenorm(7)
_CHANCES = _CHANCES / _CHANCES.sum()
_INTEGRATED = 0.75  # of the shock's variance; the rest smooths the gaps between those seven scores
_DISPERSIONS = (np.log(1e-7), np.log(100))
_ROUNDS = 10
_UNEVEN = (
    "its liability makes a claim worth more in some groups than in others, so only the book's mean and SD are "
    "exact, and its tail is understated. Give liabilities in proportion to next_exposure."
)


class _UnevenPoisson(PoissonRatio):
    caveat = _UNEVEN


class _UnevenNegativeBinomial(NegativeBinomialRatio):
    caveat = _UNEVEN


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

    @abstractmethod
    def _data(self) -> dict[str, Array]:
        """What the likelihood itself reads."""

    def inputs(self) -> dict[str, Any]:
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
        return self._data() | self.level_inputs(weights * working, weights)

    def past_law(self, values: Values) -> Law:
        return self._given_shock(values, np.exp(self.past_levels(values)))

    def _shock(self, values: Values, means: Array) -> tuple[Array, Array]:
        relative = np.expm1(expanded(self.shared.shock_sd(values)) ** 2)
        return means * np.sqrt(relative), 1 + relative

    def book_law(self, values: Values, shares: Array) -> Law:
        if not self.shock:
            return super().book_law(values, shares)
        # A law with the right mean and variance is too light in the tail, so most of the shock is integrated over.
        variance = self.shared.shock_sd(values) ** 2
        cells = self._ahead(values)
        factors = np.exp(expanded(np.sqrt(_INTEGRATED * variance)) * _SCORES)
        factors /= expanded(factors @ _CHANCES)
        rest = {**values, "log_shock_sd": np.sqrt(np.maximum(variance - np.log(factors**2 @ _CHANCES), 0))}
        shocked = (cells._replace(means=cells.means * expanded(factor)) for factor in np.moveaxis(factors, -1, 0))
        laws = [self._book(rest, given_shock, shares) for given_shock in shocked]
        return super().book_law(values, shares) if laws[0].caveat else mixture_of(laws, _CHANCES)

    def derived(self, values: Values) -> dict[str, Array]:
        return in_blocks(self._derived, values, len(self.ratios))

    def _derived(self, values: Values) -> dict[str, Array]:
        panel = self.panel
        variance = expanded(values["log_between_sd"]) ** 2
        shock = expanded(self.shared.shock_sd(values)) ** 2 / 2
        derived = {"premium": panel.factor * np.exp(self.next_levels(values) + shock)}
        if panel.parent is None:
            around = expanded(values["log_collective"]) + variance / 2
        else:
            around = values["parent_level"] + variance / 2
            derived["parent_premium"] = np.exp(around + self.shared.lasting(values) + shock)
            around = around[..., panel.parent[panel.group]]
        # Bühlmann-Straub's Z for lognormal means: both variances are relative to the squared mean.
        means = np.exp(around + self.shared.past(values))
        known, free = self.variances(means, panel.weight)
        precision = means**2 / (known + self._scatter(values, panel.group) * free * np.exp(variance))
        return derived | {"credibility": self.credibility(values, np.expm1(variance), precision)}


@dataclass(frozen=True, eq=False)
class PoissonCounts(LogLinear):
    """count ~ Poisson(weight * mean)."""

    label = "Poisson counts"
    counts = True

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

        means = graph["expected"] * pm.math.exp(self.declare_levels(graph))
        counts = pm.Poisson.dist(means)
        law = "PoissonRatio"
        if "dispersion" in graph.parameters:
            size = 1 / (graph.parameter("dispersion") + 1e-9)  # PyMC loses digits as the size grows further
            counts = pm.NegativeBinomial.dist(mu=means, alpha=size)
            law = "NegativeBinomialRatio"
        graph.observe("ratios", lambda graph: pm.logp(counts, graph["counts"]), self._prepared, law=law)

    def _law(self, mean: Array, variance: Array, cells: Cells, shares: Any = None) -> Law:
        exposure = cells.weight / cells.factor
        unevenness = 0.0
        if shares is not None:
            exposure = exposure @ (shares > 0)
        if np.ndim(shares) == 1:  # a cover's liability may weight the groups otherwise than their exposure does
            sizes = shares * cells.factor / cells.weight  # of one claim
            unevenness = np.ptp(sizes[shares > 0]) / sizes.max()
            if unevenness > 1e-9:
                exposure = mean / (cells.factor * cells.means @ (shares * sizes))
        even = unevenness < 0.01
        if type(self) is PoissonCounts and not (self.shock and shares is not None):
            poisson = PoissonRatio if even else _UnevenPoisson
            return poisson(mean, exposure)
        dispersion = np.maximum(variance - mean / exposure, 0) / mean**2
        negative_binomial = NegativeBinomialRatio if even else _UnevenNegativeBinomial
        return negative_binomial(mean, exposure, dispersion)


@dataclass(frozen=True, eq=False)
class NegativeBinomialCounts(PoissonCounts):
    """A count with mean m = weight * mean, and variance m + dispersion * m^2."""

    label = "negative binomial counts"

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
        sizes = pm.Gamma.dist(shapes, shapes * pm.math.exp(-self.declare_levels(graph, precision)))
        graph.observe("ratios", lambda graph: pm.logp(sizes, graph["sizes"]), self._prepared, law="Gamma")

    def _law(self, mean: Array, variance: Array, cells: Cells, shares: Any = None) -> Law:
        return Gamma(mean**2 / variance, variance / mean)
