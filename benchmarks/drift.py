"""The drift model on simulated histories: its calibration, and its band where the truth is steady or growing."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import show

import bayesrisk as br
from bayesrisk.inference.parallel import map_tasks

HISTORIES = 400
SEVERITY, LAYER = br.laws.GPD(0.4, 5, 10), br.Layer(20, 30)
# Years, losses in the middle year, and the yearly growth of their count and of their size.
CASES = {
    "steady, 10 years of 10": (10, 10, 0.0, 0.0),
    "steady, 15 years of 5": (15, 5, 0.0, 0.0),
    "steady, 30 years of 2": (30, 2, 0.0, 0.0),
    "counts grow 5%, 15 years of 5": (15, 5, 0.05, 0.0),
    "counts grow 5%, 30 years of 5": (30, 5, 0.05, 0.0),
    "sizes grow 5%, 15 years of 10": (15, 10, 0.0, 0.05),
}


def layer_cost(model, values):
    law = next(model.forecast(values))[1]
    return law.frequency.mean() * law.severity.survival_integral(LAYER.attachment, LAYER.top)


def one_history(years, rate, count_growth, size_growth, seed):
    warnings.simplefilter("ignore")
    rng, time = np.random.default_rng([years, rate, seed]), np.arange(years + 1) - (years - 1) / 2
    means, factors = rate * (1 + count_growth) ** time, (1 + size_growth) ** time
    year = np.repeat(np.arange(years), rng.poisson(means[:-1]))
    losses = 10 + (SEVERITY.sample(rng, year.shape) - 10) * factors[year]
    truth = means[-1] * br.laws.GPD(0.4, 5 * factors[-1], 10).survival_integral(LAYER.attachment, LAYER.top)
    row = {}
    for name, drift in (("steady", False), ("drift", True)):
        model = br.EventModel(losses, 2000 + year, period=(2000, 1999 + years), threshold=10, drift=drift)
        fit = model.sample(chains=2, cores=1, seed=seed)
        lower, median, upper = np.quantile(layer_cost(model, fit.values), [0.05, 0.5, 0.95])
        row |= {f"{name}: covers": lower <= truth <= upper, f"{name}: upper / lower": upper / lower}
        row[f"{name}: median / truth"] = median / truth
    return row | {"drift: unconverged": bool(fit.diagnostics.problems)}


def coverage():
    rows = []
    for name, case in CASES.items():
        found = pd.DataFrame(map_tasks(partial(one_history, *case), range(HISTORIES)))
        rows.append({"history": name} | {key: found[key].agg("median" if "/" in key else "mean") for key in found})
    show("The 90% band for the cost of 20 xs 30 (targets for drift: 86% to 96% if steady; 85% if counts grow)", rows)


def calibration():
    rng = np.random.default_rng(0)
    years = np.repeat(np.arange(2000, 2015), 5)
    priors = {"rate": br.Prior("Gamma", alpha=10, beta=2)}  # the default would often give no loss at all
    model = br.EventModel(SEVERITY.sample(rng, years.shape), years, threshold=10, drift=True, priors=priors)
    found = br.calibrate(model, simulations=200)
    show(" ".join(repr(found).splitlines()[-2:]), found.summary().reset_index())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("coverage", "calibration"):
        {"coverage": coverage, "calibration": calibration}[part]()
