"""Whole seasons that are warm or cold, by more than the daily weather explains."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.batch import Array, frozen_class

FEWEST_SEASONS = 4  # a level and a trend use up two


def effect_parameters(stations: Sequence[str], step: float) -> dict[str, Parameter]:
    """The effects' parameters, for stations whose temperature changes by about `step` from day to day."""
    parameters = {"season_sd": Parameter(Prior("Exponential", lam=5 / step), dims={"group": list(stations)})}
    if len(stations) > 1:
        parameters["season_correlation"] = Parameter(Prior("Beta", alpha=2, beta=1))
    return parameters


def drawn_effects(values: Values, count: int, rng: np.random.Generator) -> Array:
    """So many seasons' effects in degrees, by (station, season), under one set of parameters."""
    if "season_sd" not in values:
        return np.zeros((1, count))
    sd = np.asarray(values["season_sd"])[:, None]
    shared = values.get("season_correlation", 0.0)
    normals = rng.standard_normal((len(sd) + 1, count))
    return sd * (np.sqrt(shared) * normals[0] + np.sqrt(1 - shared) * normals[1:])


def forecast_weights(count: int, trend: bool, ahead: int = 1) -> Array:
    """The weights by which the mean of so many seasons, or their least-squares line, forecasts a later one."""
    design = np.vander(np.arange(count + ahead), 1 + trend)
    return design[-1] @ np.linalg.pinv(design[:count])


def surprises(seasons: Array, trend: bool) -> Array:
    """Each season's gap from the mean or line of those before it, along the first axis, from the first that has one.

    They are scaled so that, if the seasons are independent, they are too, with the same variance. These are the
    recursive residuals of Brown, Durbin and Evans (1975).
    """
    gaps = []
    for count in range(1 + trend, len(seasons)):
        weights = forecast_weights(count, trend)
        gaps.append((seasons[count] - weights @ seasons[:count]) / np.sqrt(1 + weights @ weights))
    return np.array(gaps)


def _covariance(daily: Any, sd: Any, correlation: Any, identity: Any) -> Any:
    """Of a season's mean temperatures. The arithmetic serves arrays and tensors alike."""
    return daily + sd[..., :, None] * sd[..., None, :] * (correlation + (1 - correlation) * identity)


def _log_densities(gaps: Array, covariance: Array) -> Array:
    """Of each row under a normal law with mean zero, less a constant."""
    distances = np.sum(gaps.T * np.linalg.solve(covariance, gaps.T), axis=-2)
    return -(distances + np.linalg.slogdet(covariance)[1][..., None]) / 2


@frozen_class
class SeasonEffects(Model):
    """The last stage of a `WeatherModel`: a normal effect for each season and station, added to all its days.

    `gaps` are the `surprises` of the seasons' mean temperatures, by season and station. `daily` is the covariance
    that the stations' daily models give those means, and the effects' own is added to it.
    """

    gaps: Array
    daily: Array
    declared: Mapping[str, Parameter]

    def describe(self) -> str:
        return "An effect for each season"

    def parameters(self) -> dict[str, Parameter]:
        return dict(self.declared)

    def observed(self) -> dict[str, Array]:
        return {"season_gaps": self.gaps}

    @cached_property
    def _without_effects(self) -> Array:
        return _log_densities(self.gaps, self.daily)

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        """What the effects add to the daily models' log-likelihood, which has scored these seasons once already."""
        correlation = np.asarray(values.get("season_correlation", 0.0))[..., None, None]
        covariance = _covariance(self.daily, np.asarray(values["season_sd"]), correlation, np.eye(len(self.daily)))
        return {"season_gaps": _log_densities(self.gaps, covariance) - self._without_effects}

    @cached_property
    def _own_sds(self) -> Array:
        """Each station's by restricted maximum likelihood. It is zero if the station's days explain its seasons."""
        return np.sqrt(np.maximum(np.mean(self.gaps**2, axis=0) - np.diag(self.daily), 0))

    def estimate(self) -> Estimate:
        """Each station's SD from its own seasons, and then their correlation.

        Fitted together, the SDs would grow to mend any error in the daily models' correlations, and so overstate every
        station's spread.
        """
        values: dict[str, Any] = {"season_sd": self._own_sds}

        def cost(correlation: float) -> float:
            return -self.log_likelihood(values | {"season_correlation": correlation})["season_gaps"].sum()

        correlation = optimize.minimize_scalar(cost, bounds=(0, 1)).x
        if "season_correlation" in self.declared:
            values["season_correlation"] = correlation
        return Estimate(values, -cost(correlation), sum(map(np.size, values.values())), {})

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        days = rng.multivariate_normal(np.zeros(len(self.daily)), self.daily, len(self.gaps))
        return {"gaps": days + drawn_effects(values, len(self.gaps), rng).T}

    def _prepared(self, gaps: Array) -> dict[str, Array]:
        """The constant makes the graph agree with `log_likelihood` at the twin's SDs."""
        apart = np.diag(np.diag(self.daily) + self._own_sds**2)
        return {"gaps": gaps, "log_jacobian": -_log_densities(gaps, self.daily) - _log_densities(gaps, apart)}

    def graph_inputs(self) -> GraphInputs:
        arrays = {"gaps": self.gaps, "daily": self.daily, "own_sds": self._own_sds, "identity": np.eye(len(self.daily))}
        return GraphInputs({name: round_mantissa(array) for name, array in arrays.items()}, key=(), target_accept=0.95)

    def graph(self, graph: Graph) -> None:
        import pytensor.tensor as pt

        sd = graph.parameter("season_sd")
        correlation = graph.parameter("season_correlation") if "season_correlation" in self.declared else 0.0

        def logp(graph: Graph) -> Tensor:  # in the twin's two steps, so the correlation takes its SDs as known
            variances = pt.diagonal(graph["daily"]) + sd**2
            apart = -(graph["gaps"] ** 2 / variances + pt.log(variances)).sum(axis=-1) / 2
            factor = pt.linalg.cholesky(_covariance(graph["daily"], graph["own_sds"], correlation, graph["identity"]))
            scores = pt.linalg.solve_triangular(factor, graph["gaps"].T, lower=True)
            return apart - (scores**2).sum(axis=0) / 2 - pt.log(pt.diagonal(factor)).sum()

        graph.observe("season_gaps", logp, self._prepared, law="SeasonEffects")
