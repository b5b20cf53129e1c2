"""The laws of a seasonal index: the severity families for one that keeps its sign, and a normal law for any."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import TensorLaw
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_decimals
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.continuous import Normal
from bayesrisk.models.severity.catalogue import bound_to, family_named
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.growth import GrowingFamily
from bayesrisk.models.severity.recorded import RecordedLosses

FAMILIES = ("gamma", "lognormal", "weibull", "loglogistic", "gev", "floored_normal", "normal")
_SYMMETRIC = 8  # SDs from zero, beyond which a gamma law is all but normal
_TYPICAL_TREND = 0.05  # SDs a year


@dataclass(frozen=True, eq=False)
class WholeNormal(Family):
    """A normal law over the whole line, for an index whose zero means nothing. Its trend adds to its mean."""

    ahead: float = 0.0
    name = "normal"

    @property
    def unit(self) -> float:
        return float(self.losses.std())

    @property
    def shift(self) -> float:
        return float(self.losses.mean())

    def parameters(self) -> dict[str, Parameter]:
        mean = self.shift
        spread = self.unit
        parameters = {
            "mu": Parameter(Prior("Normal", mu=mean, sigma=3 * spread), step=spread, shift=mean, scale=spread),
            "sigma": Parameter(Prior("LogNormal", mu=np.log(spread), sigma=1), scale=spread),
        }
        if self.recorded.elapsed is not None:
            typical = _TYPICAL_TREND * spread
            parameters["trend"] = Parameter(Prior("Normal", mu=0, sigma=typical), step=typical, scale=spread)
        return parameters

    def law(self, values: Values) -> Law:
        return Normal(values["mu"] + np.multiply(values.get("trend", 0.0), self.ahead), values["sigma"])

    def past_law(self, values: Values, recorded: RecordedLosses | None = None) -> Law:
        mu, sigma, trend = (np.asarray(values.get(name, 0.0))[..., None] for name in ("mu", "sigma", "trend"))
        return Normal(mu if self.recorded.elapsed is None else mu + trend * self.recorded.elapsed, sigma)

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"losses": self.past_law(values).isf(1 - rng.random(len(self.losses)))}

    def inputs_for(self, recorded: RecordedLosses) -> dict[str, Any]:
        inputs = {
            "losses": round_decimals((recorded.losses - self.shift) / self.unit),
            "log_jacobian": np.full(len(recorded), -np.log(self.unit)),
        }
        return inputs if recorded.elapsed is None else inputs | {"elapsed": round_decimals(recorded.elapsed)}

    def graph_inputs(self) -> GraphInputs:
        return super().graph_inputs()._replace(key=("trend" in self.parameters(),))

    def tensor_law(self, graph: Graph) -> TensorLaw:
        from bayesrisk.models.severity import densities

        mu = graph.parameter("mu")
        sigma = graph.parameter("sigma")
        if "elapsed" in graph:
            mu = mu + graph.parameter("trend") * graph["elapsed"]
        return densities.normal(mu, sigma)


def default_family(index: Array) -> str:
    """Gamma for a positive index, a floored normal law for one with zeros, and otherwise normal."""
    if index.min() < 0 < index.max() or abs(index.mean()) > _SYMMETRIC * index.std():
        return "normal"
    return "gamma" if index.all() else "floored_normal"


def family_of(name: str, index: Array, years: Array, year_priced: int | None) -> Family:
    """The family on these seasons, with a trend if there is a year to carry it to."""
    require_choice("severity", name, FAMILIES)
    recorded = RecordedLosses(index, truncation=np.zeros(len(index)), censored=np.zeros(len(index), dtype=bool))
    ahead = 0.0
    if year_priced is not None:
        recorded = replace(recorded, elapsed=years - years.mean())
        ahead = year_priced - years.mean()
    if name == "normal":
        return WholeNormal(recorded, ahead=ahead)
    if index.min() < 0:
        raise InputError(f'The index takes both signs, and the {name} law has one. Set severity = "normal".')
    family = family_named(name.removeprefix("floored_"))
    if not (family.allows_zero or index.all()):
        raise InputError(
            f"The index is exactly zero in {listing(years[index == 0])}, which the {name} law cannot be. Set "
            'severity = "floored_normal" or "gev".'
        )
    steady = bound_to(family, recorded)
    return steady if year_priced is None else GrowingFamily(recorded, family=steady, ahead=ahead)
