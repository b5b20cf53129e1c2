"""The PyMC form of `TemperatureModel`. Importing this module imports PyMC."""

import pytensor.tensor as pt

from bayesrisk.inference.mcmc.graph import Graph
from bayesrisk.models.weather.station.bessel import TENSOR
from bayesrisk.models.weather.station.innovations import log_density
from bayesrisk.models.weather.station.model import MEAN_TERMS, TemperatureModel
from bayesrisk.timeseries import garch_tensor


def declare(model: TemperatureModel, graph: Graph) -> None:
    """Declare the parameters and the likelihood, in standardised degrees. The lines follow `model.filtered`."""
    given = {name: graph.parameter(name, dims=model.dims().get(name)) for name in model.all_priors}
    weights = pt.concatenate([pt.atleast_1d(given[name]) for name in MEAN_TERMS if name in given])
    ar = garch_tensor.stationary_coefficients(given.get("ar_partial"), model.form.ar)
    ma = -garch_tensor.stationary_coefficients(given.get("ma_partial"), model.form.ma)
    residual = garch_tensor.arma_residuals(graph["series"] - weights @ graph["design"], ar, ma)
    if model.upwind is not None:
        residual -= given["spillover"] * garch_tensor.lag_filter(graph["upwind"], 1.0, -ma)
    log_spread = pt.log(given["volatility"])
    if model.form.variance_harmonics:
        log_spread += given["volatility_season"] @ graph["waves"]
    z = residual * pt.exp(-log_spread)
    if model.form.garch:
        persistence, alpha = given["persistence"], given["persistence"] * given["reaction"]
        variance = garch_tensor.garch_variances(z, 1 - persistence, alpha, persistence - alpha, 1.0)
        z, log_spread = z / pt.sqrt(variance), log_spread + pt.log(variance) / 2
    logs = log_density(model.innovations, z, given.get("steepness"), given.get("skew"), TENSOR) - log_spread
    graph.observe("temperature", graph["series"], {"logs": logs * graph["scored"]}, lambda _, given: given["logs"])
