"""Skewed ratios with exact zeros, whose roots are normal but for a rare wild year."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.rounding import round_decimals
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import capped
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.laws.ratios import RootNormal, lowered
from bayesrisk.models.credibility import own_shapes
from bayesrisk.models.credibility.drifting_twin import fit_drifting
from bayesrisk.models.credibility.latent import Estimated, Search
from bayesrisk.models.credibility.likelihood import Likelihood, in_blocks, is_classical
from bayesrisk.models.credibility.noise import Noise, NoiseSds, log_likelihoods, normal_rows
from bayesrisk.models.credibility.normal import NormalRatios
from bayesrisk.models.credibility.panel import expanded
from bayesrisk.models.credibility.portfolio import NextYearRoots, root_law, simulate_book
from bayesrisk.models.credibility.years import YearEffects, perhaps_none

POWERS = (1, 2, 3)
_UNIT = 0.6  # of the typical ratio
_TRIAL_ROUNDS = 8
_TRIAL_ROWS = 4000
_INSISTS = 2.0  # the gain in log-likelihood that a law without skew must bring


@dataclass(frozen=True, eq=False)
class LossCosts(Likelihood):
    """ratio = minimum + max(root, 0)^power, with root = level + the region's year effect + `Noise`.

    Noise raises the mean of a power. A premium rate states that mean, so `rated` levels are lowered to allow for it.
    Next period's ratio is at most the `maximum`.
    """

    power: int = 3
    robust: bool = True
    minimum: float = 0.0
    maximum: float | None = None

    label = "skewed ratios"
    prefix = "root_"
    collective_width = 1.25
    between_width = 1.5

    @cached_property
    def years(self) -> YearEffects:
        return YearEffects(self.panel, "", self.unit, self.drift, self.shock, distinct=True)

    @property
    def has_classical_model(self) -> bool:
        return False

    @cached_property
    def classical(self) -> Likelihood:
        if self.minimum:  # rating factors cannot multiply a negative ratio
            return NormalRatios(self.panel, self.ratios)
        return replace(self, drift=False, shock=False)

    @cached_property
    def noise(self) -> Noise:
        """How a root varies about its mean."""
        return Noise(self.panel, self.unit, self.robust)

    def _roots_of(self, ratios: Array) -> Array:
        return ((ratios - self.minimum) / self.panel.row_factor) ** (1 / self.power)

    @cached_property
    def _roots(self) -> Array:
        return self._roots_of(self.ratios)

    @cached_property
    def shift(self) -> float:
        return float(self._roots.mean())

    @cached_property
    def unit(self) -> float:
        return _UNIT / self.power * float(np.mean(self._roots**self.power)) ** (1 / self.power)

    def variances(self, means: Array, weights: Array) -> tuple[Array, Array]:
        return np.zeros(()), means / weights

    def parameters(self) -> dict[str, Parameter]:
        between = perhaps_none(self.between_width * self.unit, scale=self.unit)
        return super().parameters() | {"root_between_sd": between} | self.noise.parameters()

    @property
    def atoms(self) -> Array:
        return self.ratios == self.minimum

    def _allowance(self, level: Any, noise: Any) -> Any:
        """About how far noise raises the root of the mean. For a cube that is (level^3 + 3 level noise^2)^(1/3)."""
        return (self.power - 1) / 2 * noise**2 / (level**2 + noise**2) ** 0.5 if self.rated else 0.0

    def best_power(self) -> int:
        """The cube, unless a law without skew forecasts each row clearly better from the others."""
        members = np.arange(self.panel.n_groups) % -(-len(self.ratios) // _TRIAL_ROWS) == 0
        few = replace(self, priors={})
        if not members.all() and self.ratios[members[self.panel.group]].any():
            few = replace(few, panel=self.panel.only(members), ratios=self.ratios[members[self.panel.group]])
        even, skewed = (replace(few, power=power)._trial_score() for power in (1, 3))
        return 1 if even > skewed + _INSISTS else 3

    def _trial_score(self) -> float:
        trial = fit_drifting(self, self.priors_in_force, _TRIAL_ROUNDS)
        others = self._less_allowance(trial.values, trial.others)
        of_roots = log_likelihoods(self._roots, others, self.noise.past(trial.values)).sum()
        return float(of_roots - np.log(self.power * self._roots[~self.atoms] ** (self.power - 1)).sum())

    def first_rows(self, search: Search) -> Estimated:
        panel = self.panel
        gaps = self._roots - (panel.by_group(self._roots) / np.maximum(panel.counts, 1))[panel.group]
        # A typical gap, which a few wild years do not move.
        search.start_at("root_within_sd", max(1.5 * np.median(np.abs(gaps)), 0.2 * gaps.std()))
        search.values["dispersion"] = np.zeros(panel.n_regions)
        others = Estimated(self._roots - gaps, np.full(len(gaps), search.values["root_within_sd"] ** 2))
        return normal_rows(self._roots, others, self.noise.past(search.values))

    def _less_allowance(self, values: Values, means: Estimated) -> Estimated:
        if not self.rated:
            return means
        return means._replace(
            mean=means.mean - self._allowance(self.past_levels(values), self.noise.past(values).usual)
        )

    def refit_rows(self, search: Search, fitted: Estimated, others: Estimated) -> Estimated:
        centres = self._less_allowance(search.values, others)
        self.noise.refit(search, self._roots, centres)
        rows = normal_rows(self._roots, centres, self.noise.past(search.values))
        return rows._replace(mean=rows.mean + others.mean - centres.mean)

    def _prepared(self, ratios: Array) -> dict[str, Array]:
        roots = self._roots_of(ratios)
        slopes = self.power * self.unit * self.panel.row_factor * roots ** (self.power - 1)
        return {
            "roots": round_decimals((roots - self.shift) / self.unit),
            "zero_index": np.flatnonzero(roots == 0),
            "log_jacobian": -np.log(np.where(roots > 0, slopes, 1.0)),
        }

    def inputs(self) -> dict[str, Any]:
        twin = self.drifting
        noise = self.noise.inputs(twin.values, self._roots, self._less_allowance(twin.values, twin.others))
        inputs = self._prepared(self.ratios) | noise | self.drifting_inputs()
        if self.rated:
            inputs["origin"] = round_decimals(np.array([self.shift / self.unit]))
        return inputs

    @property
    def graph_key(self) -> tuple[object, ...]:
        return *super().graph_key, self.power if self.rated else None

    def graph(self, graph: Graph) -> None:
        import pytensor.tensor as pt

        noise = self.noise.declare(graph)
        by_group = noise.precision[graph["parent_index"]] if self.panel.n_parents else noise.precision
        levels = self.declare_levels(graph, by_group)
        centre = levels + self.years.declare(graph, noise.precision[:, None])
        if self.rated:
            centre = centre - self._allowance(levels + graph["origin"][0], pt.exp(noise.log_sd))

        def logp(graph: Graph) -> Tensor:
            return noise.logp(graph["roots"] - centre, graph["zero_index"])

        graph.observe("ratios", logp, self._prepared, law="RootNormal")

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return super().draw_effects(values, rng) | self.noise.draw(values, rng, np.shape(values["dispersion_sd"]))

    def _past_centres(self, values: Values, sds: NoiseSds) -> Array:
        levels = self.past_levels(values)
        return levels - self._allowance(levels, sds.usual) + self.years.past(values)

    def past_law(self, values: Values) -> Law:
        sds = self.noise.past(values)
        factor = self.panel.row_factor ** (1 / self.power)
        centres = factor * self._past_centres(values, sds)
        return lowered(
            root_law(centres, factor * sds.usual, factor * sds.wild, sds.wild_share, self.power), self.minimum
        )

    def next_roots(self, values: Values) -> NextYearRoots:
        """Next period's roots, before the a priori factors."""
        sds = self.noise.ahead(values)
        levels = self.next_levels(values)
        known, common, local = self.years.ahead(values)
        return NextYearRoots.of(levels - self._allowance(levels, sds.usual) + known, common, local, sds)

    @cached_property
    def _ceiling(self) -> float | None:
        """How far above the minimum a ratio can be."""
        return None if self.maximum is None else self.maximum - self.minimum

    def _next_law(self, roots: NextYearRoots, factor: Array) -> Law:
        law = roots.scaled(factor ** (1 / self.power)).law(self.power)
        return lowered(capped(law, self._ceiling), self.minimum)

    def precisions(self, values: Values) -> tuple[Array, Array]:
        return expanded(values["root_between_sd"]) ** 2, self.noise.past(values).usual ** -2

    def derived(self, values: Values) -> dict[str, Array]:
        return in_blocks(self._derived, values, len(self.ratios))

    def _derived(self, values: Values) -> dict[str, Array]:
        premium = self._next_law(self.next_roots(values), self.panel.factor).mean()
        return {"premium": premium, "credibility": self.credibility(values)}

    def next_laws(self, values: Values) -> Iterator[Law]:
        if is_classical(values):
            yield from (capped(law, self.maximum) for law in own_shapes.group_laws(self, values["premium"]))
            return
        roots = self.next_roots(values)
        for group, factor in enumerate(self.panel.factor):
            yield self._next_law(roots.of_group(group), factor)

    def book_law(self, values: Values, shares: Array) -> Law:
        if is_classical(values):
            return capped(own_shapes.book_law(self, shares, values["premium"] @ shares), self.maximum)
        # In units, since the simulation's single precision is narrow.
        size = self.unit**self.power
        roots = self.next_roots(values).scaled(1 / self.unit)
        ceilings = (self._ceiling or np.inf) / (size * self.panel.factor)
        years, chances = simulate_book(roots, self.power, ceilings, shares * self.panel.factor, self.panel.parent)
        # Scaling to the exact means leaves the simulation only the shape to find.
        exact = (self.premiums(values) - self.minimum) @ shares
        years *= expanded(exact / np.maximum(np.einsum("...y,...y->...", years, chances), 1e-300))
        return SimulatedYears(np.minimum(years, self._ceiling or np.inf) + self.minimum, chances)

    def _past_roots(self, twin: Values) -> NextYearRoots:
        """Each row's, with what the groups shared in its period left to chance."""
        sds = self.noise.past(twin)
        common = self.years.loadings(twin)[self.panel.region[self.panel.group]] * self.common_sd(twin)
        return NextYearRoots.of(self._past_centres(twin, sds) - self.years.past_common(twin), common, np.zeros(1), sds)

    def past_means(self, twin: Values) -> Array:
        return self._past_roots(twin).law(self.power).mean()

    def past_books(self, twin: Values, means: Array) -> Law:
        panel = self.panel
        mean = panel.row_factor * means @ panel.past_shares
        if is_classical(twin):
            return own_shapes.book_law(self, panel.shares, mean)
        # The book's root is taken as normal, and each row as sharing the same part of its SD as its root does.
        rows = self._past_roots(twin)
        sd = panel.row_factor * np.sqrt(rows.law(self.power).variance())
        shared = sd * np.abs(rows.common) / rows.sd(rows.noise)
        variance = (shared @ panel.past_shares) ** 2 + (sd**2 - shared**2) @ panel.past_shares**2
        return lowered(RootNormal.with_moments(mean, variance, self.power), self.minimum)
