"""What the three credibility likelihoods share: a level for each group, perhaps nested or sloping in time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesrisk.inference.model import Values, round_mantissa
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.panel import Panel
from bayesrisk.models.credibility.regression import covariance_of, line_credibility

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph
    from bayesrisk.inference.mcmc.pooling import Evidence
    from bayesrisk.inference.mcmc.tensor import Tensor


def each(value: Any) -> Array:
    """A scalar parameter over the draws, ready to meet a last axis of groups or rows."""
    return np.asarray(value)[..., None]


def is_twin(values: Values) -> bool:
    """Whether the values are classical estimates, which hold premiums and no latent levels."""
    return "level" not in values


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A law for the ratios given their group's level, bound to a panel.

    Levels are normal on the likelihood's own scale, whose name, such as `log_`, prefixes the parameters.
    The graph sees them as (level - shift) / unit, and time in spans from its barycentre.
    """

    panel: Panel
    trend: bool = False
    correlated: bool = False

    label: ClassVar[str]
    prefix: ClassVar[str] = ""
    collective_width: ClassVar[float]  # prior scales, in units
    between_width: ClassVar[float]

    @property
    @abstractmethod
    def shift(self) -> float:
        """A typical level."""

    @property
    @abstractmethod
    def unit(self) -> float:
        """A sizeable difference between levels."""

    @abstractmethod
    def inputs(self) -> dict[str, Any]:
        """See `Model.inputs`."""

    @abstractmethod
    def graph(self, graph: "Graph") -> None:
        """See `Model.graph`."""

    @abstractmethod
    def past_law(self, values: Values) -> Law:
        """The law of each row's ratio, a priori factor included, along a last batch axis."""

    @abstractmethod
    def derived(self, values: Values) -> dict[str, Array]:
        """A posterior's `premium` and `credibility` for each group."""

    @abstractmethod
    def next_laws(self, values: Values) -> Iterator[Law]:
        """Next period's ratio for each group in turn."""

    @abstractmethod
    def book_law(self, values: Values, shares: Array) -> Law:
        """Next period's ratio for a book that has these shares of the groups."""

    def premiums(self, values: Values) -> Array:
        """Each group's expected ratio in the next period."""
        return np.asarray(values["premium"] if "premium" in values else self.derived(values)["premium"])

    def default_priors(self) -> dict[str, Prior]:
        """Priors in the user's units."""
        spread = Prior("HalfNormal", sigma=self.between_width * self.unit)
        priors = {
            "collective": Prior("Normal", mu=self.shift, sigma=self.collective_width * self.unit),
            "between_sd": spread,
        }
        if self.panel.n_parents:
            priors["parent_sd"] = spread
        if self.trend:
            priors["slope"] = Prior("Normal", mu=0, sigma=self.unit / self.panel.span)
            priors["slope_sd"] = Prior("HalfNormal", sigma=0.5 * self.unit / self.panel.span)
        named = {self.prefix + name: prior for name, prior in priors.items()}
        if self.correlated:
            named[f"{self.prefix}correlation"] = Prior("Uniform", lower=-1, upper=1)
        return named

    def units(self) -> dict[str, tuple[float, float]]:
        """See `Model.units`."""
        units = {"collective": (self.shift, self.unit), "between_sd": (0.0, self.unit)}
        if self.panel.n_parents:
            units["parent_sd"] = (0.0, self.unit)
        if self.trend:
            units |= dict.fromkeys(("slope", "slope_sd"), (0.0, self.unit / self.panel.span))
        return {self.prefix + name: unit for name, unit in units.items()}

    def coords(self) -> dict[str, Sequence[Any] | Array]:
        """See `Model.coords`."""
        coords = {"group": self.panel.names, "parent": self.panel.parent_names}
        return {dim: names for dim, names in coords.items() if names is not None}

    def dims(self) -> dict[str, tuple[str, ...]]:
        """See `Model.dims`."""
        return dict.fromkeys(("level", f"{self.prefix}group_slope"), ("group",)) | {"parent_level": ("parent",)}

    def level_inputs(self, score: Array, information: Array) -> dict[str, Any]:
        """The design, and each group's evidence from a normal approximation to each row's likelihood."""
        panel = self.panel
        sums = {"level_score": score, "level_information": information}
        inputs: dict[str, Any] = {"group_index": panel.group}
        if self.trend:
            time = panel.elapsed / panel.span
            sums |= {
                "slope_score": score * time,
                "slope_information": information * time**2,
                "cross_information": information * time,
            }
            inputs["time"] = rounded(time)
        if panel.parent is not None:
            inputs["parent_index"] = panel.parent
        return inputs | {name: rounded(panel.by_group(terms)) for name, terms in sums.items()}

    def declare_levels(self, graph: "Graph", evidence_factor: "Tensor" = 1.0) -> "Tensor":
        """Declare the levels and their hierarchy; return each row's."""
        from bayesrisk.inference.mcmc.pooling import Evidence, pooled, pooled_parameter

        def read(name: str) -> Evidence:
            return Evidence(*(evidence_factor * part for part in Evidence.read(graph, name)))

        collective, own = f"{self.prefix}collective", read("level")
        stored = graph[f"{collective}_factor"], graph[f"{collective}_shift"]
        between = graph.parameter(f"{self.prefix}between_sd")
        if self.trend:
            return self._declare_lines(graph, between, own, read("slope"), evidence_factor * graph["cross_information"])
        if self.panel.n_parents:
            parent_sd = graph.parameter(f"{self.prefix}parent_sd")
            above = own.through(between).by(graph["parent_index"], self.panel.n_parents)
            centre = pooled_parameter(graph, collective, above.through(parent_sd).summed())
            centre = pooled("parent_level", centre, parent_sd, above, ("parent",), *stored)[graph["parent_index"]]
        else:
            centre = pooled_parameter(graph, collective, own.through(between).summed())
        return pooled("level", centre, between, own, ("group",), *stored)[graph["group_index"]]

    def _declare_lines(
        self, graph: "Graph", between: "Tensor", own: "Evidence", tilt: "Evidence", cross: "Tensor"
    ) -> "Tensor":
        from bayesrisk.inference.mcmc.pooling import Evidence, pooled, pooled_parameter

        collective, slope_sd = f"{self.prefix}collective", graph.parameter(f"{self.prefix}slope_sd")
        centre_time = cross / (own.information + 1e-12)
        alone = Evidence(
            tilt.score - centre_time * own.score, tilt.information - centre_time * cross
        )  # whatever the level
        slope = pooled_parameter(graph, f"{self.prefix}slope", alone.through(slope_sd).summed())

        overlap = cross / (1 + slope_sd**2 * tilt.information)  # a level's evidence, with its slope integrated out
        own = Evidence(
            own.score - overlap * (slope + slope_sd**2 * tilt.score), own.information - overlap * slope_sd**2 * cross
        )
        centre = pooled_parameter(graph, collective, own.through(between).summed())
        level = pooled(
            "level", centre, between, own, ("group",), graph[f"{collective}_factor"], graph[f"{collective}_shift"]
        )
        if self.correlated:
            correlation = graph.parameter(f"{self.prefix}correlation")
            slope = slope + correlation * slope_sd * (level - centre) / between
            slope_sd = slope_sd * (1 - correlation**2) ** 0.5
        given_level = Evidence(tilt.score - cross * level, tilt.information)
        slopes = pooled(
            f"{self.prefix}group_slope", slope, slope_sd, given_level, ("group",), graph[f"{self.prefix}slope_factor"]
        )
        return level[graph["group_index"]] + slopes[graph["group_index"]] * graph["time"]

    def completed_prior(self, values: Mapping[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        """Add the latent effects to draws from the named priors."""
        own = {name.removeprefix(self.prefix): each(value) for name, value in values.items()}
        size, centre, drawn = np.shape(own["collective"])[:-1], own["collective"], dict(values)
        if self.panel.parent is not None:
            drawn["parent_level"] = rng.normal(centre, own["parent_sd"], (*size, self.panel.n_parents))
            centre = drawn["parent_level"][..., self.panel.parent]
        first, second = rng.standard_normal((2, *size, self.panel.n_groups))
        drawn["level"] = centre + own["between_sd"] * first
        if self.trend:
            correlation = own.get("correlation", 0.0)
            score = correlation * first + np.sqrt(1 - correlation**2) * second
            drawn[f"{self.prefix}group_slope"] = own["slope"] + own["slope_sd"] * score
        return drawn

    def past_levels(self, values: Values) -> Array:
        """Each row's level."""
        levels = values["level"][..., self.panel.group]
        if self.trend:
            return levels + values[f"{self.prefix}group_slope"][..., self.panel.group] * self.panel.elapsed
        return levels

    def next_levels(self, values: Values) -> Array:
        """Each group's level in the period that is priced."""
        if self.trend:
            return values["level"] + values[f"{self.prefix}group_slope"] * self.panel.next_elapsed
        return values["level"]

    def credibility(self, values: Values, between: Array, within: Array) -> Array:
        """Each group's Z, given variances that broadcast against the groups."""
        if not self.trend:
            return self.panel.weights / (self.panel.weights + within / between)
        slope_sd, correlation = (each(values.get(self.prefix + name, 0.0)) for name in ("slope_sd", "correlation"))
        covariance = covariance_of(np.sqrt(between), slope_sd, correlation)
        return line_credibility(covariance, self.panel.time_moments / within[..., None, None], self.panel.next_elapsed)


def rounded(values: Any) -> Array:
    """`round_mantissa` for sums and differences, whose rounding error does not shrink as they near zero."""
    return round_mantissa(np.round(values, 8)) + 0.0
