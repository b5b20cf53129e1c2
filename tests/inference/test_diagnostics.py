"""The convergence checks, against ArviZ's own."""

import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats

from bayesrisk.inference.mcmc.diagnostics import diagnose


@pytest.mark.parametrize(("chains", "draws", "digits"), [(4, 200, 12), (2, 101, 1), (1, 200, 2)])
def test_the_checks_are_arviz_s_with_ties_and_odd_lengths(chains, draws, digits):
    rng = np.random.default_rng(chains)
    values = rng.standard_t(3, (chains, draws, 70)) + 0.1 * rng.normal(size=(chains, draws, 70)).cumsum(axis=1)
    values[0, : draws // 3, -1] *= 20  # only the folded R-hat sees this
    values = values.round(digits)
    found = diagnose(xr.Dataset({"x": (("chain", "draw", "part"), values)}), 0)
    by_parameter = np.moveaxis(values, -1, 0)
    chained = by_parameter if chains > 1 else by_parameter.reshape(70, 2, -1)
    assert found.rhat_max == pytest.approx(array_stats.rhat(chained).max(), rel=1e-12)
    assert found.ess_min == pytest.approx(array_stats.ess(by_parameter, method="bulk").min(), rel=1e-12)
