"""The likelihood of `TemperatureModel` inside a PyMC graph. Importing this module imports PyMC."""

from collections.abc import Mapping

import pytensor.tensor as pt

from bayesrisk.inference.contract import Graph
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.models.weather.station.bessel import TENSOR
from bayesrisk.models.weather.station.innovations import log_density
from bayesrisk.models.weather.station.recursion import MEAN_TERMS
from bayesrisk.models.weather.station.terms import TemperatureForm
from bayesrisk.timeseries import garch_tensor


def _weighted(weights: Tensor, rows: Tensor) -> Tensor:
    return (weights[:, None] * rows).sum(axis=0)  # a matrix product is no quicker, and slow to compile


def daily_log_density(form: TemperatureForm, innovations: str, given: Mapping[str, Tensor], graph: Graph) -> Tensor:
    """Each scored day's log-density, in standardised degrees. The lines follow `TemperatureModel.filtered`."""
    weights = pt.concatenate([pt.atleast_1d(given[name]) for name in MEAN_TERMS if name in given])
    ar = garch_tensor.stationary_coefficients(given.get("ar_partial"), form.ar)
    ma = -garch_tensor.stationary_coefficients(given.get("ma_partial"), form.ma)
    residual = garch_tensor.arma_residuals(graph["series"] - _weighted(weights, graph["design"]), ar, ma)
    if "spillover" in given:
        residual -= given["spillover"] * garch_tensor.lag_filter(graph["upwind"], 1.0, -ma)
    log_spread = pt.log(given["volatility"])
    if form.variance_harmonics:
        log_spread += _weighted(given["volatility_season"], graph["waves"])
    z = residual * pt.exp(-log_spread)
    if form.garch:
        persistence = given["persistence"]
        alpha = persistence * given["reaction"]
        variance = garch_tensor.garch_variances(z, 1 - persistence, alpha, persistence - alpha, 1.0)
        z = z / pt.sqrt(variance)
        log_spread = log_spread + pt.log(variance) / 2
    logs = log_density(innovations, z, given.get("steepness"), given.get("skew"), TENSOR) - log_spread
    return logs[graph["scored"]]
