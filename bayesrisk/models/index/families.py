"""The laws of a seasonal index: a normal law for one of either sign, and the choice among them all."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values, priors_in_force
from bayesrisk.inference.mcmc.tensor import TensorLaw
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_decimals
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.continuous import Normal
from bayesrisk.models.index.with_zeros import CountFamily, FlooredNormal, SquaredNormal
from bayesrisk.models.severity.catalogue import bound_to, family_named
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.growth import GrowingFamily, posterior_trend
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.yearly import DriftingFamily, shown_trend

FAMILIES = (
    "gamma",
    "lognormal",
    "weibull",
    "loglogistic",
    "gev",
    "floored_normal",
    "squared_normal",
    "negative_binomial",
    "normal",
)
_SYMMETRIC = 8  # SDs from zero, beyond which a gamma law is all but normal
_CLEARLY_BETTER = 1.0  # in log-likelihood: the lightest tail underprices most where it is wrong
_TYPICAL_TREND = 0.05  # SDs a year


@dataclass(frozen=True, eq=False)
class WholeNormal(Family):
    """A normal law over the whole line, for an index whose zero means nothing. Its trend adds to its mean."""

    ahead: float = 0.0
    priors: Mapping[str, Any] | None = None  # with drift, the user's, by which the twin's trend is shrunk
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

    def estimate(self) -> Estimate:
        best = super().estimate()
        if self.priors is None or "trend" not in best.standard_errors:
            return best
        prior = priors_in_force(self.parameters(), self.priors)["trend"]
        error = best.standard_errors["trend"]
        trend = posterior_trend(prior, shown_trend(best.values["trend"], error, len(self.losses)), error)
        held = self.objective().fixing("trend", trend).maximise()
        return replace(held, values={**held.values, "trend": trend}, n_free=best.n_free)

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


_OWN: dict[str, type[Family]] = {family.name: family for family in (SquaredNormal, CountFamily)}


class Trend(NamedTuple):
    """Each season's time from the middle year, and that of the season priced.

    With drift, the twin follows the user's `priors`. They are None for a trend that was named.
    """

    elapsed: Array
    ahead: float
    priors: Mapping[str, Any] | None


def _is_counted(index: Array) -> bool:
    """A few seasons may have been scaled up for missing days."""
    return bool(np.mean(index % 1 == 0) > 0.5 and np.rint(index).any())


def default_family(index: Array, years: Array, unit: str, trend: Trend | None) -> str:
    """The law that suits the index. Where several could, it is the one whose twin has the highest likelihood."""
    if index.min() < 0 < index.max() or abs(index.mean()) > _SYMMETRIC * index.std():
        return "normal"
    size = np.abs(index)
    if unit == "days" and _is_counted(size) and (not size.all() or size.var() > size.mean()):
        return "negative_binomial"
    if trend is not None and trend.priors is not None:
        trend = trend._replace(priors={})  # the user's are for one of the laws

    def twin(name: str) -> Estimate:
        return family_of(name, size, years, trend).estimate()

    if not size.all():
        handicaps = {"squared_normal": 0.0, "floored_normal": _CLEARLY_BETTER}
        if not unit and not (size % 1).any():
            handicaps["negative_binomial"] = 0.0
        return max(handicaps, key=lambda name: twin(name).log_likelihood - handicaps[name])
    if trend is None or trend.priors is None:
        return "gamma"
    # Warming adds to an index and leaves its spread alone, where a gamma law's trend would multiply both.
    gamma = twin("gamma")
    return "normal" if gamma.values["size_trend"] and twin("normal").log_likelihood > gamma.log_likelihood else "gamma"


def family_of(name: str, index: Array, years: Array, trend: Trend | None) -> Family:
    """The family on these seasons, with any trend."""
    require_choice("severity", name, FAMILIES)
    if name == "negative_binomial":
        if not _is_counted(index):
            raise InputError("The negative binomial law is for whole numbers. Choose another severity, or remove it.")
        index = np.rint(index)
    elapsed = trend.elapsed if trend else None
    recorded = RecordedLosses(index, np.zeros(len(index)), np.zeros(len(index), dtype=bool), elapsed)
    if name == "normal":
        return WholeNormal(recorded, ahead=trend.ahead, priors=trend.priors) if trend else WholeNormal(recorded)
    if index.min() < 0:
        raise InputError(f'The index takes both signs, and the {name} law has one. Set severity = "normal".')
    family = _OWN.get(name) or family_named(name.removeprefix("floored_"))
    if not (family.allows_zero or index.all()):
        raise InputError(
            f"The index is exactly zero in {listing(years[index == 0])}, which the {name} law cannot be. Set "
            'severity = "squared_normal", "floored_normal" or "gev".'
        )
    steady = bound_to(family, recorded)
    if trend is None:
        return steady
    if trend.priors is None:
        return GrowingFamily(recorded, family=steady, ahead=trend.ahead)
    if name == "floored_normal":  # a stretch would leave the chance of zero as it was
        steady = FlooredNormal(recorded)
    return DriftingFamily(recorded, family=steady, ahead=trend.ahead, priors=trend.priors)
