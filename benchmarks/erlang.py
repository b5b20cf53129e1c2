"""Erlang mixtures on 36 points: convergence, speed against the plain Dirichlet form, and fit against simpler laws."""

import time

import numpy as np
import pandas as pd
from common import external, show

import bayesrisk as br
from bayesrisk.inference.mcmc.diagnostics import diagnose

SHAPES = 40
SOURCES = {
    "gamma(2)": lambda rng: rng.gamma(2.1, 0.062, 36),
    "gamma(0.7)": lambda rng: rng.gamma(0.7, 0.1, 36),
    "gamma(30)": lambda rng: rng.gamma(30, 0.003, 36),
    "lognormal": lambda rng: rng.lognormal(-3, 1, 36),
    "two regimes": lambda rng: np.r_[rng.gamma(5, 0.01, 29), rng.gamma(30, 0.01, 7)],
}


def refit(losses):
    start = time.process_time()
    checks = br.AnnualModel(losses, family="erlang_mixture").sample().diagnostics
    return checks, time.process_time() - start


def convergence():
    rows = []
    for name, source in SOURCES.items():
        checks, seconds = zip(*(refit(source(np.random.default_rng(seed))) for seed in range(4)), strict=True)
        rows.append(
            {
                "source": name,
                "divergences": sum(one.divergences for one in checks),
                "largest R-hat": max(one.rhat_max for one in checks),
                "retried": sum(one.retried for one in checks),
                "median CPU seconds": np.median(seconds),
            }
        )
    show("Four simulated samples from each source (target: no divergences, R-hat at most 1.01)", rows)


def dirichlet(losses):
    """All shapes under a sparse Dirichlet prior, with a free scale. Compilation is not timed."""
    import nutpie
    import pymc as pm

    with pm.Model() as model:
        weights = pm.Dirichlet("weights", np.full(SHAPES, 1 / SHAPES))
        scale = pm.LogNormal("scale", np.log(2 * losses.max() / SHAPES), 1)
        pm.Mixture("losses", weights, pm.Gamma.dist(np.arange(1.0, SHAPES + 1), 1 / scale), observed=losses)
    compiled, start = nutpie.compile_pymc_model(model), time.process_time()
    trace = nutpie.sample(compiled, draws=1000, tune=500, chains=4, seed=0, target_accept=0.9, progress_bar=False)
    seconds = time.process_time() - start
    return diagnose(
        trace.posterior.to_dataset()[["weights", "scale"]], int(trace.sample_stats.diverging.sum())
    ), seconds


def speed():
    losses = SOURCES["gamma(2)"](np.random.default_rng(0))
    found = {"ladder": refit(losses), f"Dirichlet on {SHAPES} shapes": dirichlet(losses)}
    rows = [
        {
            "form": name,
            "CPU seconds": seconds,
            "ratio": seconds / found["ladder"][1],
            "ESS": checks.ess_min,
            "divergences": checks.divergences,
        }
        for name, (checks, seconds) in found.items()
    ]
    show("A refit on 36 points (target: 15 times faster)", rows)


def states():
    data, rows = external("us_crop_insurance_state_year"), []
    for _, own in data.groupby("state"):
        if len(own) == 30 and (ratios := own.indemnity / own.liability).min() > 0:
            families = ("erlang_mixture", "gamma", "weibull", "beta", "loglogistic", "normal")
            rows.append({family: br.AnnualModel(ratios, family=family).mle().bic for family in families})
    bic = pd.DataFrame(rows)
    table = {
        "lowest BIC in": bic.idxmin(axis=1).value_counts().reindex(bic.columns, fill_value=0),
        "mean BIC above the lowest": bic.sub(bic.min(axis=1), axis=0).mean(),
    }
    show(f"{len(bic)} US states with 30 positive loss costs", pd.DataFrame(table).rename_axis("family").reset_index())


if __name__ == "__main__":
    convergence()
    speed()
    states()
