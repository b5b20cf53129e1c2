"""What the credibility likelihoods share: a level for each group, perhaps nested, sloping or drifting."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Graph, GraphInputs, Observed, Parameter, Part, Values, priors_in_force
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_decimals
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.drifting_twin import DriftingFit, fit_drifting
from bayesrisk.models.credibility.latent import Estimated, Search
from bayesrisk.models.credibility.mixed import SharedFit, fit_shared, scatter_of
from bayesrisk.models.credibility.panel import Panel, expanded
from bayesrisk.models.credibility.regression import covariance_of, line_credibility
from bayesrisk.models.credibility.shared import SharedEffects
from bayesrisk.models.credibility.years import YearEffects

MANY_EFFECTS = 1000
LONG_PANEL = 20_000
_BLOCK_VALUES = 2_000_000


def is_classical(values: Values) -> bool:
    """Whether the values are classical estimates, which hold premiums and no latent levels."""
    return "level" not in values


def in_blocks(derive: Callable[[Values], dict[str, Array]], values: Values, rows: int) -> dict[str, Array]:
    """Apply `derive` to a few draws at a time, since it holds a figure for each of so many rows."""
    batch = np.shape(values["level"])[:-1]
    size = max(_BLOCK_VALUES // rows, 1)
    flat = {name: np.reshape(value, (-1, *np.shape(value)[len(batch) :])) for name, value in values.items()}
    derived: dict[str, Array] = {}
    count = len(flat["level"])
    for first in range(0, count, size):
        for name, block in derive({name: value[first : first + size] for name, value in flat.items()}).items():
            if not first:
                derived[name] = np.empty((count, block.shape[-1]))
            derived[name][first : first + size] = block
    return {name: value.reshape(*batch, -1) for name, value in derived.items()}


@dataclass(frozen=True, eq=False)
class Likelihood(Part):
    """A law for the ratios given their group's level, bound to a panel.

    Levels are normal on the likelihood's own scale, whose name, such as `log_`, prefixes the parameters.
    The graph sees them as (level - shift) / unit, and time in spans from its barycentre.
    """

    panel: Panel
    ratios: Array  # as they were given, a priori factors included
    trend: bool = False
    correlated: bool = False
    shock: bool = False
    rated: bool = False  # whether premium rates are among the a priori factors
    drift: bool = False
    priors: Mapping[str, Any] = field(default_factory=dict)  # the user's, which the twin of a drifting model follows

    label: ClassVar[str]
    prefix: ClassVar[str] = ""
    collective_width: ClassVar[float]  # prior scales, in units
    between_width: ClassVar[float]
    shock_width: ClassVar[float] = 0.0
    counts: ClassVar[bool] = False
    multiplies: ClassVar[bool] = True  # whether the twin's shared effects are factors, and not terms
    variance_power: ClassVar[int] = 1  # of the a priori mean factor

    @property
    @abstractmethod
    def shift(self) -> float:
        """A typical level."""

    @property
    @abstractmethod
    def unit(self) -> float:
        """A sizeable difference between levels."""

    @abstractmethod
    def variances(self, means: Array, weights: Array) -> tuple[Array, Array]:
        """The twin's variance of a ratio is the first of these, plus `scatter` times the second."""

    @property
    def has_classical_model(self) -> bool:
        """Whether classical credibility estimates this very model."""
        return not self.drift

    @cached_property
    def classical(self) -> "Likelihood":
        """The model that classical credibility estimates: this one, or else its steady and independent groups."""
        return self if self.has_classical_model else replace(self, drift=False, shock=False)

    @cached_property
    def years(self) -> YearEffects:
        """The drift, which holds the shock too. A steady model's shock is among the `shared` effects."""
        shock = self.drift and self.shock
        return YearEffects(
            self.panel, self.prefix, self.unit, self.drift, shock, distinct=False, width=self.shock_width
        )

    @cached_property
    def shared(self) -> SharedEffects:
        """The other effects that the groups share."""
        has_shock = self.shock and not self.years.shock
        return SharedEffects(self.panel, self.prefix, self.unit, self.shock_width if has_shock else 0.0)

    @cached_property
    def priors_in_force(self) -> dict[str, Prior]:
        """The defaults, with the user's in their place."""
        return priors_in_force(self.parameters(), self.priors)

    @cached_property
    def drifting(self) -> DriftingFit:
        """The twin of a model that has no classical one."""
        return fit_drifting(self, self.priors_in_force)

    @abstractmethod
    def first_rows(self, search: Search) -> Estimated:
        """Where that twin starts: a normal likelihood for each row's level, with its effects."""

    @abstractmethod
    def refit_rows(self, search: Search, fitted: Estimated, others: Estimated) -> Estimated:
        """Improve the estimates of the noise, and those likelihoods. `others` is `fitted` without the row itself."""

    @abstractmethod
    def precisions(self, values: Values) -> tuple[Array, Array]:
        """The variance between groups and each row's precision, by (draw, row), on the likelihood's own scale."""

    def common_sd(self, twin: Values) -> float:
        """The SD of what the groups share in a past period, drift included."""
        sizes = self.years.waves.sizes[: len(self.panel.periods) - 1] if self.years.shock else np.zeros(1)
        return float(np.sqrt(np.mean(self.years.spreads(twin).common_variances(sizes))))

    @cached_property
    def shared_fit(self) -> SharedFit:
        """The twin's estimates of them."""
        return fit_shared(self.panel, self.variances, self.multiplies, self.shock, self.trend)

    def offset_by(self, means: Array, offsets: Array) -> Array:
        """The twin's means, with some of its shared effects."""
        return means * np.exp(offsets) if self.multiplies else means + offsets

    def possible(self, means: Array) -> Array:
        """A classical line may cross zero, which only a normal mean can."""
        return np.maximum(means, 1e-12 * self.panel.mean) if self.multiplies else means

    @cached_property
    def adjusted(self) -> Panel:
        """The panel with the twin's shared effects taken out."""
        panel = self.panel
        offsets = self.shared_fit.past(self.panel)
        weight = panel.weight
        if self.multiplies:
            weight = weight * np.exp(offsets * (2 - self.variance_power))
        share = max(1 - self.shared_fit.freedom / max(panel.own_freedom(self.trend), 1), 0.1)
        return replace(panel, ratio=self.offset_by(panel.ratio, -offsets), weight=weight, freedom_share=share)

    @cached_property
    def scatter(self) -> float:
        """By Pearson's statistic about each group's own mean or line."""
        panel = self.adjusted
        variances = self.variances(panel.means[panel.group], panel.weight)
        return scatter_of(panel.own_squares(self.trend), *variances, panel.own_freedom(self.trend))

    def twin_values(self) -> dict[str, float]:
        """What the twin's laws need, beyond classical credibility's own estimates."""
        return {}

    @abstractmethod
    def inputs(self) -> dict[str, Any]:
        """The standardised arrays that the graph reads."""

    @property
    def atoms(self) -> Array:
        """Which rows are scored by a probability rather than a density. Only models that agree can be compared."""
        return np.zeros(len(self.ratios), dtype=bool)

    @abstractmethod
    def past_law(self, values: Values) -> Law:
        """The law of each row's ratio, a priori factor included, along a last batch axis."""

    @abstractmethod
    def next_laws(self, values: Values) -> Iterator[Law]:
        """Next period's ratio for each group in turn."""

    @abstractmethod
    def book_law(self, values: Values, shares: Array) -> Law:
        """Next period's ratio for a book that has these shares of the groups."""

    @abstractmethod
    def past_books(self, twin: Values, means: Array) -> Law:
        """The twin's law of the whole book's ratio in each past period, given its mean for each row."""

    @abstractmethod
    def past_means(self, twin: Values) -> Array:
        """Each row's expected ratio before its a priori factor, whatever the groups shared in its period."""

    def premiums(self, values: Values) -> Array:
        """Each group's expected ratio in the next period."""
        return np.asarray(values["premium"] if "premium" in values else self.derived(values)["premium"])

    def describe(self) -> str:
        return self.label

    def parameters(self) -> dict[str, Parameter]:
        panel = self.panel
        shift = self.shift
        unit = self.unit
        slope = self.unit / self.panel.span if self.trend else 1.0
        spread = Parameter(Prior("HalfNormal", sigma=self.between_width * unit), scale=unit)
        structure = {
            "collective": Parameter(
                Prior("Normal", mu=shift, sigma=self.collective_width * unit), shift=shift, scale=unit
            ),
            "between_sd": spread,
        }
        effects = {"level": Parameter(shift=shift, scale=unit, dims={"group": panel.names}, shown=False)}
        if panel.parent_names is not None:
            structure["parent_sd"] = spread
            effects["parent_level"] = replace(effects["level"], dims={"parent": panel.parent_names})
        if self.trend:
            structure["slope"] = Parameter(Prior("Normal", mu=0, sigma=slope), scale=slope)
            structure["slope_sd"] = Parameter(Prior("HalfNormal", sigma=0.5 * slope), scale=slope)
        if self.correlated:
            structure["correlation"] = Parameter(Prior("Uniform", lower=-1, upper=1))
        structure["group_slope"] = Parameter(scale=slope, dims={"group": panel.names}, shown=False)
        prefixed = {self.prefix + name: parameter for name, parameter in structure.items()}
        return prefixed | self.shared.parameters() | self.years.parameters() | effects

    @cached_property
    def n_effects(self) -> int:
        """About how many latent effects each draw holds."""
        return sum(int(np.prod(parameter.shape)) for parameter in self.parameters().values() if parameter.dims)

    @property
    def usual_draws(self) -> int:
        """Of thousands of R-hats from 1,000 draws, the largest would often pass its limit by chance."""
        return 1500 if self.n_effects > MANY_EFFECTS else 1000

    @property
    def graph_key(self) -> tuple[object, ...]:
        """The settings that the graph reads, beyond those that its parameters show."""
        return self.trend, self.correlated, bool(self.panel.n_parents)

    def graph_inputs(self) -> GraphInputs:
        # A long panel of many groups has a nearly normal posterior, which longer steps cross in half the time.
        long = len(self.ratios) > LONG_PANEL and self.panel.n_groups > MANY_EFFECTS
        # A drifting model's evidence, which guides the sampler, holds near its twin. So the chains start there.
        settings: dict[str, Any] = {"start_at_twin": not self.has_classical_model, "draws": self.usual_draws}
        return GraphInputs(self.inputs(), self.graph_key, 0.7 if long else 0.9, **settings)

    def observed(self) -> Mapping[str, Array]:
        return Observed({"ratios": self.ratios}, {"atoms": self.atoms})

    def _drawn_law(self, values: Values) -> Law:
        if is_classical(values):
            raise InputError("Classical credibility gives no law for past periods. Use the posterior, model.sample().")
        return self.past_law(values)

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {"ratios": self._drawn_law(values).logpdf(self.ratios)}

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"ratios": self._drawn_law(values).sample(rng)}

    def level_inputs(self, score: Array, information: Array) -> dict[str, Any]:
        """The design, and each group's evidence from a normal approximation to each row's likelihood."""
        panel = self.panel
        sums = {"level_score": score, "level_information": information}
        inputs = {"group_index": panel.group} | self.shared.inputs(score, information, self.trend)
        if self.trend:
            time = panel.elapsed / panel.span
            sums |= {
                "slope_score": score * time,
                "slope_information": information * time**2,
                "cross_information": information * time,
            }
            inputs["time"] = round_decimals(time)
        if panel.parent is not None:
            inputs["parent_index"] = panel.parent
        return inputs | {name: round_decimals(panel.by_group(terms)) for name, terms in sums.items()}

    def drifting_inputs(self, inflation: Array | float = 1.0) -> dict[str, Any]:
        """The design and the evidence of a model with year effects, at the twin's noise variance times `inflation`."""
        twin, rows, fitted, _ = self.drifting
        rows = rows._replace(variance=inflation * rows.variance)
        precision = self.unit**2 / rows.variance
        levels = (rows.mean - self.years.past(twin) - self.shift) / self.unit
        return self.level_inputs(precision * levels, precision) | self.years.inputs(twin, rows, fitted)

    def declare_levels(self, graph: Graph, evidence_factor: Tensor = 1.0) -> Tensor:
        """Declare the shared effects, and the levels with their hierarchy; return each row's sum of the two."""
        import pytensor.tensor as pt

        from bayesrisk.inference.mcmc.pooling import Evidence
        from bayesrisk.models.credibility.hierarchy import declare_constants, declare_lines

        offset = self.shared.declare(graph, evidence_factor)

        def read(name: str, lever: Tensor = 1.0) -> Evidence:
            score, information = Evidence.read(graph, name)
            if "row_information" in graph:  # what the shared effects explain says nothing about a level
                explained = graph["row_information"] * lever * offset
                score = score - pt.zeros(self.panel.n_groups)[graph["group_index"]].inc(explained)
            return Evidence(evidence_factor * score, evidence_factor * information)

        between = graph.parameter(f"{self.prefix}between_sd")
        evidence = read("level")
        if not self.trend:
            return offset + declare_constants(graph, self.prefix, self.panel.n_parents, between, evidence)
        tilt = read("slope", graph["time"])
        cross = evidence_factor * graph["cross_information"]
        return offset + declare_lines(graph, self.prefix, self.correlated, between, evidence, tilt, cross)

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        given = {name.removeprefix(self.prefix): expanded(value) for name, value in values.items()}
        size = np.shape(given["collective"])[:-1]
        centre = given["collective"]
        drawn = dict[str, Array]()
        if self.panel.parent is not None:
            drawn["parent_level"] = rng.normal(centre, given["parent_sd"], (*size, self.panel.n_parents))
            centre = drawn["parent_level"][..., self.panel.parent]
        first, second = rng.standard_normal((2, *size, self.panel.n_groups))
        drawn["level"] = centre + given["between_sd"] * first
        if self.trend:
            correlation = given.get("correlation", 0.0)
            score = correlation * first + np.sqrt(1 - correlation**2) * second
            drawn[f"{self.prefix}group_slope"] = given["slope"] + given["slope_sd"] * score
        return drawn | self.shared.draw(values, rng) | self.years.draw(values, rng, size)

    def past_levels(self, values: Values) -> Array:
        """Each row's level, with the shared effects but not the year effects."""
        levels = values["level"][..., self.panel.group] + self.shared.past(values)
        if self.trend:
            return levels + values[f"{self.prefix}group_slope"][..., self.panel.group] * self.panel.elapsed
        return levels

    def next_levels(self, values: Values) -> Array:
        """Each group's in the period that is priced, before its own shock and any year effects."""
        levels = values["level"] + self.shared.ahead(values)
        return levels + values[f"{self.prefix}group_slope"] * self.panel.next_elapsed if self.trend else levels

    def credibility(self, values: Values) -> Array:
        """Each group's Z. Without a trend, it is 1 - 1 / (1 + between * the sum of its rows' precisions)."""
        panel = self.panel
        between, precision = self.precisions(values)
        if not self.trend:
            return 1 - 1 / (1 + between * (precision @ panel.in_group))
        sums = np.stack([precision * panel.elapsed**power @ panel.in_group for power in range(3)], axis=-1)
        slope_sd, correlation = (expanded(values.get(self.prefix + name, 0.0)) for name in ("slope_sd", "correlation"))
        covariance = covariance_of(np.sqrt(between), slope_sd, correlation)
        return line_credibility(covariance, sums[..., [[0, 1], [1, 2]]], panel.next_elapsed)
