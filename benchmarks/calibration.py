"""Simulation-based calibration and backtests of the Poisson-GPD model and the splice."""

from dataclasses import replace

import numpy as np
from common import STEADY, show

import bayesrisk as br

SIMULATIONS = 400


def report(name, result):
    show(
        f"{name}: 90% bands on histories simulated from the priors (target 87% to 93%)", result.summary().reset_index()
    )
    if len(result.breaches):
        rates = result.breaches[["predictive", "plug_in"]].mean()
        print(f"\nThe VaR is breached {rates.predictive:.2%} of the time if predictive, {rates.plug_in:.2%} if not.")
    print(f"\nRank test passed: {result.passed}. Fits that did not converge: {result.unconverged}.", flush=True)


if __name__ == "__main__":
    danish = br.load_dataset("danish_fire")
    tail = br.EventModel(danish.loss, danish.date, threshold=20, period=(1980, 1990), **STEADY)
    report("Poisson-GPD, about 36 exceedances", br.calibrate(tail, simulations=SIMULATIONS))

    rng = np.random.default_rng(0)
    losses, years = rng.lognormal(0, 1, 150), rng.integers(2000, 2015, 150)
    share = {"tail_share": br.Prior("Beta", alpha=4, beta=16)}
    splice = br.EventModel(losses, years, severity="spliced", threshold=2.5, priors=share, **STEADY)
    report("Splice, about 150 losses", br.calibrate(splice, simulations=SIMULATIONS))

    spliced = br.run("danish-fire-spliced", reference_only=True).fit.model
    models = {"Poisson-GPD": replace(spliced, severity="gpd"), "Splice": spliced}
    for name, model in (models | {"Splice, one floor": replace(spliced, truncation=1)}).items():
        show(
            f"{name}: Danish fire, 1983-1990 from earlier years",
            br.backtest(model, years=range(1983, 1991)).summary().reset_index(),
        )
