"""Skewed ratios with exact zeros, whose roots are normal but for a rare wild year."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.rounding import round_decimals
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import Payout, capped
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.laws.ratios import RootNormal, lowered
from bayesrisk.models.credibility import own_shapes
from bayesrisk.models.credibility.centres import Tangents, centre_of, slope_of
from bayesrisk.models.credibility.drifting_twin import fit_drifting
from bayesrisk.models.credibility.latent import Estimated, Search
from bayesrisk.models.credibility.likelihood import Likelihood, in_blocks, is_classical
from bayesrisk.models.credibility.noise import Noise, NoiseSds, log_likelihoods, normal_rows
from bayesrisk.models.credibility.normal import NormalRatios
from bayesrisk.models.credibility.panel import expanded, quotient
from bayesrisk.models.credibility.portfolio import NextYearRoots, simulate_book
from bayesrisk.models.credibility.years import Ahead, YearEffects, perhaps_none

POWERS = (1, 2, 3)
_UNIT = 0.6  # of the typical ratio
_SLIGHT = 0.05  # in units: a spread that keeps the mean of a level below zero from vanishing
_MOST_LOADING = 1.15  # what noise may multiply a mean by
_TRIAL_ROUNDS = 8
_TRIAL_ROWS = 4000
_INSISTS = 2.0  # the gain in log-likelihood that a law without skew must bring


@dataclass(frozen=True, eq=False)
class LossCosts(Likelihood):
    """ratio = factor * (minimum + max(root, 0)^power), with root = level + the region's year effect + `Noise`.

    Noise raises the mean of a power. A `robust` model centres each root so that it does not. Otherwise only `rated`
    levels are lowered, since a premium rate states that mean. Next period's ratio is at most the `maximum`.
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
        factor = self.panel.row_factor
        return (np.maximum(ratios - factor * self.minimum, 0) / factor) ** (1 / self.power)

    @cached_property
    def _roots(self) -> Array:
        return self._roots_of(self.ratios)

    @cached_property
    def _typical(self) -> float:
        """The root of the mean ratio."""
        return float(self.panel.mean - self.minimum) ** (1 / self.power)

    @cached_property
    def shift(self) -> float:
        return self._typical if self.robust else float(self._roots.mean())

    @cached_property
    def unit(self) -> float:
        return _UNIT / self.power * self._typical

    def variances(self, means: Array, weights: Array) -> tuple[Array, Array]:
        return np.zeros(()), means / weights

    def parameters(self) -> dict[str, Parameter]:
        between = perhaps_none(self.between_width * self.unit, scale=self.unit)
        return super().parameters() | {"root_between_sd": between} | self.noise.parameters()

    @property
    def atoms(self) -> Array:
        return self._roots == 0

    def _centres(self, levels: Any, effects: Any, sd: Any, maths: Any = np) -> Any:
        """Of roots that have these levels, year effects and usual SDs."""
        if self.robust:
            return centre_of(levels + effects, sd, self.power, maths)
        # For a cube, the root of the mean is (level^3 + 3 level sd^2)^(1/3).
        allowance = (self.power - 1) / 2 * sd**2 / (levels**2 + sd**2) ** 0.5 if self.rated else 0.0
        return levels + effects - allowance

    def _not_steep(self, levels: Array, sd: Array) -> Array:
        """Where a straight line can stand for a centre, which falls ever more steeply as its level nears zero."""
        return np.maximum(levels, np.minimum(sd / 2, self._typical))

    def _slopes(self, levels: Array, sd: Array) -> Array:
        """How far those centres move with their levels."""
        return slope_of(self._not_steep(levels, sd), sd, self.power) if self.robust else np.ones(1)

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
        sds = self.noise.past(trial.values)
        others = self._tangents(trial.fitted, sds.usual).to_roots(trial.others)
        of_roots = log_likelihoods(self._roots, others, sds).sum()
        return float(of_roots - np.log(self.power * self._roots[~self.atoms] ** (self.power - 1)).sum())

    def _tangents(self, fitted: Estimated, sd: Array) -> Tangents:
        """The twin takes each row's centre as a straight line in its level, year effect included."""
        levels = self._not_steep(fitted.mean, sd)
        return Tangents(levels, self._centres(levels, 0.0, sd), self._slopes(fitted.mean, sd))

    def _of_roots(self, fitted: Estimated, others: Estimated) -> Callable[[Array], Estimated]:
        """What the other rows say of each root's centre, given its usual SD."""
        return lambda sd: self._tangents(fitted, sd).to_roots(others)

    def _normal_rows(self, values: Values, fitted: Estimated, others: Estimated) -> Estimated:
        sds = self.noise.past(values)
        tangents = self._tangents(fitted, sds.usual)
        return tangents.to_levels(normal_rows(self._roots, tangents.to_roots(others), sds))

    def first_rows(self, search: Search) -> Estimated:
        panel = self.panel
        levels = quotient(panel.by_group(self._roots), panel.counts)[panel.group]
        gaps = self._roots - levels
        # A typical gap, which a few wild years do not move. Where most ratios are zero, the others show the noise.
        typical = max(1.5 * np.median(np.abs(gaps)), 0.2 * gaps.std())
        sd = max(typical, self.atoms.mean() * self._roots[~self.atoms].mean())
        search.start_at("root_within_sd", sd)
        search.values["dispersion"] = np.zeros(panel.n_regions)
        start = Estimated(np.maximum(levels, self._typical / 2), np.full(len(gaps), min(sd, self.unit) ** 2))
        return self._normal_rows(search.values, start, start)

    def refit_rows(self, search: Search, fitted: Estimated, others: Estimated) -> Estimated:
        self.noise.refit(search, self._roots, self._of_roots(fitted, others))
        return self._normal_rows(search.values, fitted, others)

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
        noise = self.noise.inputs(twin.values, self._roots, self._of_roots(twin.fitted, twin.others))
        origin = {"origin": round_decimals(np.array([self.shift / self.unit]))}
        return self._prepared(self.ratios) | noise | origin | self.drifting_inputs()

    @property
    def graph_key(self) -> tuple[object, ...]:
        return *super().graph_key, self.power, self.rated and not self.robust

    def graph(self, graph: Graph) -> None:
        import pytensor.tensor as pt

        noise = self.noise.declare(graph)
        by_group = noise.precision[graph["parent_index"]] if self.panel.n_parents else noise.precision
        origin = graph["origin"][0]
        levels = origin + self.declare_levels(graph, by_group)
        effects = self.years.declare(graph, noise.precision[:, None])
        centre = self._centres(levels, effects, pt.exp(noise.log_sd), pt) - origin

        def logp(graph: Graph) -> Tensor:
            return noise.logp(graph["roots"] - centre, graph["zero_index"])

        graph.observe("ratios", logp, self._prepared, law="RootNormal")

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return super().draw_effects(values, rng) | self.noise.draw(values, rng, np.shape(values["dispersion_sd"]))

    def past_law(self, values: Values) -> Law:
        sds = self.noise.past(values)
        factor = self.panel.row_factor
        centres = self._centres(self.past_levels(values), self.years.past(values), sds.usual)
        roots = NextYearRoots.of(centres, np.zeros(1), np.zeros(1), sds).scaled(factor ** (1 / self.power))
        return lowered(roots.law(self.power), factor * self.minimum)

    def _roots_about(self, levels: Array, effects: Ahead, sds: NoiseSds) -> NextYearRoots:
        """The roots of a period whose year effects are partly left to chance, before the a priori factors."""
        known, common, local = effects
        slopes = self._slopes(levels + known, sds.usual)
        roots = NextYearRoots.of(self._centres(levels, known, sds.usual), slopes * common, slopes * local, sds)
        if not self.robust:
            return roots
        # In a very small group, wild years and those slopes could still multiply the mean.
        quiet = RootNormal(levels + known, np.hypot(common, local) + _SLIGHT * self.unit, self.power).mean()
        excess = roots.law(self.power).mean() / np.maximum(_MOST_LOADING * quiet, 1e-30 * self._typical**self.power)
        return roots.scaled(np.maximum(excess, 1) ** (-1 / self.power))

    def next_roots(self, values: Values) -> NextYearRoots:
        """Next period's roots, before the a priori factors. Their working takes several times their own memory."""

        def of_block(block: Values) -> dict[str, Array]:
            roots = self._roots_about(self.next_levels(block), self.years.ahead(block), self.noise.ahead(block))
            return roots._asdict()

        return NextYearRoots(**in_blocks(of_block, values, self.panel.n_groups))

    def _next_law(self, roots: NextYearRoots, factor: Array) -> Law:
        law = lowered(roots.scaled(factor ** (1 / self.power)).law(self.power), factor * self.minimum)
        if self.maximum is None:
            return law
        return Payout(((0.0, self.maximum, 1.0),), gains=float(bool(self.minimum))).of(law)

    def precisions(self, values: Values) -> tuple[Array, Array]:
        panel = self.panel
        precision = self.noise.past(values).usual ** -2
        typical_sd = np.sqrt((panel.counts + 1e-9) / (precision @ panel.in_group + 1e-9 / self.unit**2))
        slopes = self._slopes(values["level"], typical_sd) * np.ones(panel.n_groups)
        return expanded(values["root_between_sd"]) ** 2, precision * (slopes**2)[..., panel.group]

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
        factor = self.panel.factor
        maximum = self.maximum or np.inf
        ceilings = (maximum / factor - self.minimum) / size
        years, chances = simulate_book(roots, self.power, ceilings, shares * factor, self.panel.parent)
        # Scaling to the exact means leaves the simulation only the shape to find.
        lowest = self.minimum * factor @ shares
        exact = self.premiums(values) @ shares - lowest
        years *= expanded(exact / np.maximum(np.einsum("...y,...y->...", years, chances), 1e-300))
        return SimulatedYears(np.minimum(years + lowest, maximum), chances)

    def _past_roots(self, twin: Values) -> NextYearRoots:
        """Each row's, with what the groups shared in its period left to chance."""
        common = self.years.loadings(twin)[self.panel.region[self.panel.group]] * self.common_sd(twin)
        own = self.years.past(twin) - self.years.past_common(twin)
        return self._roots_about(self.past_levels(twin), Ahead(own, common, np.zeros(1)), self.noise.past(twin))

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
        lowest = self.minimum * panel.row_factor @ panel.past_shares
        return lowered(RootNormal.with_moments(mean, variance, self.power), lowest)
