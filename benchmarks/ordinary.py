"""PyMC's own calls on every built model, against the package's sampler. Most of its time goes on compiling."""

import logging
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from common import show

import bayesrisk as br

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "models"))
from examples import EXAMPLES


def largest_gap(first, second):
    """Between the two posteriors' medians, in Monte Carlo standard errors, over every sampled value."""
    gaps = []
    for name in first.model.all_priors:
        errors = (az.mcse(fit.parameters[[name]], method="median")[name] for fit in (first, second))
        difference = first[name].median(("chain", "draw")) - second[name].median(("chain", "draw"))
        gaps.append(float((abs(difference) / np.hypot(*errors)).max()))
    return max(gaps)


def compared(name):
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    model = EXAMPLES[name]()
    own, start = model.sample(), time.perf_counter()
    with model.build():
        trace = pm.sample(chains=4, nuts_sampler="nutpie", target_accept=0.9, random_seed=0, progressbar=False)
        seconds, few = time.perf_counter() - start, own.to_arviz().isel(draw=slice(5))
        pm.compute_log_likelihood(few, progressbar=False)
        if not isinstance(model, br.WeatherModel):
            pm.sample_posterior_predictive(few, progressbar=False), pm.sample_prior_predictive(20, random_seed=0)
    theirs = model.from_trace(trace)
    return {"seconds": seconds, **vars(theirs.diagnostics), "largest gap": largest_gap(own, theirs)}


if __name__ == "__main__":
    names = sys.argv[1:] or list(EXAMPLES)
    # Numba slows down with every model that one process compiles.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = dict(zip(names, pool.map(compared, names), strict=True))
    table = pd.DataFrame.from_dict(rows, orient="index").drop(columns="retried").rename_axis("model").reset_index()
    show("pm.sample on each built model; the gap from sample() is in Monte Carlo standard errors", table)
