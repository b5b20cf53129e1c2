"""The convergence checks of a posterior. nutpie runs none, so every fit runs these."""

import xarray as xr

from bayesrisk.laws.convergence import Diagnostics, diagnose_arrays


def diagnose(parameters: xr.Dataset, divergences: int, retried: bool = False) -> Diagnostics:
    """Check every parameter that varies."""
    drawn = (variable.values for variable in parameters.data_vars.values() if variable.dims[:2] == ("chain", "draw"))
    return diagnose_arrays(drawn, divergences, retried)
