"""Figures from simulated seasons: at the twin, over the posterior, and with their Monte Carlo error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.laws.bands import band_of
from bayesrisk.laws.batch import Array
from bayesrisk.models.weather.model import WeatherModel

_RESAMPLES = 60


class Seasons(NamedTuple):
    """A fit's simulated indices: under its twin, and under its posterior if it has one."""

    twin: xr.Dataset
    posterior: xr.Dataset | None

    @classmethod
    def of(cls, fit: Fit, risk_price: float | None, seed: int) -> "Seasons":
        """Simulate them."""
        model = model_as(fit, WeatherModel)
        twin = fit.twin
        if twin.parameters.sizes["chain"] * twin.parameters.sizes["draw"] > 1:
            raise InputError("These draws have no twin beside them. Pass model.mle() or model.sample().")
        posterior = None if twin is fit else model.simulate(fit.values, risk_price=risk_price, seed=seed)
        return cls(model.simulate(twin.values, risk_price=risk_price, seed=seed), posterior)

    def answers(
        self, outcomes: Callable[[xr.Dataset], Array], statistics: Callable[[Array], Array], band: float
    ) -> dict[str, Array]:
        """The columns of a table with a row for each statistic.

        `outcomes` gives an array (..., draw, season), which `statistics` reduces to (statistic, draw).
        `mc_error` is the bootstrap standard error of `reference`. `band_noise` is that of one draw's figure:
        simulation alone would spread the draws by so much.
        """
        simulated = outcomes(self.twin)
        count = simulated.shape[-1]
        rng = np.random.default_rng(0)
        resampled = [statistics(simulated[..., rng.integers(count, size=count)])[:, 0] for _ in range(_RESAMPLES)]
        reference = statistics(simulated)[:, 0]
        error = np.std(resampled, axis=0, ddof=1)
        lower = median = upper = predictive = noise = np.full(len(reference), np.nan)
        if self.posterior is not None:
            draws = outcomes(self.posterior)
            lower, median, upper = band_of(statistics(draws).T, band)
            predictive = statistics(draws.reshape(*draws.shape[:-2], 1, -1))[:, 0]
            noise = error * np.sqrt(count / draws.shape[-1])
        bands = {"lower": lower, "median": median, "upper": upper, "predictive": predictive}
        return {"reference": reference, **bands, "mc_error": error, "band_noise": noise}
