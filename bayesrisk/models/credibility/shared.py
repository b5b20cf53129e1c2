"""Effects that the groups share, on the likelihood's own scale: those of rating factors, and each period's shock."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_decimals
from bayesrisk.inference.time_effects import shock_basis
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.panel import Panel, expanded, quotient


@dataclass(frozen=True, eq=False)
class SharedEffects:
    """A row's offset is its rating factors times their effects, plus a Normal(0, shock_sd) shock of its period.

    The past shocks are held as contrasts, which sum to zero, so that they cannot trade off against the groups'
    levels. Those levels then hold the average past shock, which will not recur: `step` takes it out again.
    """

    panel: Panel
    prefix: str
    unit: float
    shock_width: float  # the scale of the prior of shock_sd, in units; zero for no shock

    @cached_property
    def contrasts(self) -> Array:
        """The basis of the past shocks, by (period, contrast)."""
        return shock_basis(self.panel.periods)

    def parameters(self) -> dict[str, Parameter]:
        """The named quantities, of which there may be none."""
        declared = dict[str, Parameter]()
        unit = self.unit
        names = self.panel.design.names
        if names:
            effect = Parameter(Prior("Normal", mu=0, sigma=unit), scale=unit, dims={"covariate": names})
            declared[f"{self.prefix}effect"] = effect
        if self.shock_width:
            declared[f"{self.prefix}shock_sd"] = Parameter(
                Prior("HalfNormal", sigma=self.shock_width * unit), scale=unit
            )
            contrasts = {"contrast": np.arange(self.contrasts.shape[1])}
            declared["shock_contrast"] = Parameter(scale=unit, dims=contrasts, shown=False)
            declared["step"] = Parameter(shown=False)
        return declared

    def inputs(self, score: Array, information: Array, trend: bool) -> dict[str, Any]:
        """The design, and the evidence on the contrasts, from a normal approximation to each row's likelihood."""
        panel = self.panel
        inputs = dict[str, Array]()
        if panel.design.names:
            inputs["design"] = panel.design.past
        if self.shock_width:
            totals = panel.by_period(information)

            def on_contrasts(terms: Array) -> Array:
                usual = quotient(panel.by_group(terms), panel.by_group(information))[panel.group]
                return panel.by_period(terms - information * usual) / totals @ self.contrasts

            known = totals @ self.contrasts**2
            if trend:  # the collective slope can take up a line
                known[0] = 0.0
            inputs |= {"contrasts": self.contrasts, "shock_information": known}
            inputs["shock_score"] = known * on_contrasts(score)
            if panel.design.names:
                inputs["shock_overlap"] = known * [on_contrasts(information * column) for column in panel.design.past.T]
        arrays = {name: round_decimals(value) for name, value in inputs.items()}
        if inputs:
            arrays["row_information"] = round_decimals(information)
        if self.shock_width:
            arrays["period_index"] = panel.period
        return arrays

    def declare(self, graph: Graph, evidence_factor: Tensor) -> Tensor:
        """Declare the effects; return each row's offset."""
        import pymc as pm

        from bayesrisk.inference.mcmc.pooling import Evidence, pooled

        effect = graph.parameter(f"{self.prefix}effect") if "design" in graph else None
        offset = 0.0 if effect is None else graph["design"] @ effect
        if not self.shock_width:
            return offset
        score, information = Evidence.read(graph, "shock")
        score = score if effect is None else score - effect @ graph["shock_overlap"]
        evidence = Evidence(evidence_factor * score, evidence_factor * information)
        sizes = pooled(graph, "shock_contrast", 0.0, graph.parameter(f"{self.prefix}shock_sd"), evidence)
        pm.Normal("step")
        return offset + (graph["contrasts"] @ sizes)[graph["period_index"]]

    def draw(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        """The shocks, from their prior."""
        if not self.shock_width:
            return {}
        sd = self.shock_sd(values)
        size = np.shape(sd)
        sizes = rng.normal(0, expanded(sd), (*size, self.contrasts.shape[1]))
        return {"shock_contrast": sizes, "step": rng.standard_normal(size)}

    def shock_sd(self, values: Values) -> Array:
        """Zero if there is no shock."""
        return np.asarray(values[f"{self.prefix}shock_sd"] if self.shock_width else 0.0)

    def rated(self, values: Values, design: Array) -> Array:
        """What the rating factors add, for each row of a design."""
        return values[f"{self.prefix}effect"] @ design.T if self.panel.design.names else np.zeros(1)

    def past(self, values: Values) -> Array:
        """Each row's offset."""
        rated = self.rated(values, self.panel.design.past)
        if not self.shock_width:
            return rated
        return rated + (values["shock_contrast"] @ self.contrasts.T)[..., self.panel.period]

    def lasting(self, values: Values) -> Array:
        """What turns a level into that of a period without a shock: shock_sd * step / sqrt(periods)."""
        shock = self.shock_sd(values) * values["step"] if self.shock_width else 0.0
        return expanded(shock) / len(self.panel.periods) ** 0.5

    def ahead(self, values: Values) -> Array:
        """Each group's offset in the period priced, before that period's own shock."""
        return self.rated(values, self.panel.design.ahead) + self.lasting(values)
