"""Simulation-based calibration of skewed shocks and of the flexible trend. About 20 CPU minutes."""

import numpy as np
from calibration import SIMULATIONS, report
from short_runs import short_runs

import bayesrisk as br

REGIONS, YEARS = 4, 24

if __name__ == "__main__":
    rng, years = np.random.default_rng(0), np.arange(2000, 2000 + YEARS)
    table = rng.normal(100, 8, (REGIONS, 1)) + 2 * (years - 2000) + rng.normal(0, 8, YEARS)
    rows = rng.normal(table, 5).ravel(), np.tile(years, REGIONS), np.repeat(range(REGIONS), YEARS)
    for options in ({"shocks": "skewed", "trend": "linear"}, {"shocks": "normal", "trend": "flexible"}):
        model = br.YieldModel(*rows, coverage=0.9, **options)
        with short_runs():
            report(model.describe(), br.calibrate(model, simulations=SIMULATIONS, chains=1, draws=500, workers=1))
