"""Covariates: the time and memory of ten on 5,000 simulated losses, and calibration. Name either to run it alone."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from calibration import SIMULATIONS, report
from common import peak_gb, show
from short_runs import short_runs

import bayesrisk as br
from bayesrisk.inference.mcmc import sampler

LOSSES, YEARS = 5000, np.arange(1990, 2020)


def by_year(values):
    return dict(zip(YEARS.tolist(), values, strict=True))


def book(count, **settings):
    """Half of the covariates are yearly, and half are rating factors. Any two are correlated by 0.3."""
    rng = np.random.default_rng(0)
    yearly, rated = (rng.normal(size=(5, size)) + 0.65 * rng.normal(size=size) for size in (len(YEARS), LOSSES))
    chances = np.exp(0.2 * yearly[0])
    place = rng.choice(len(YEARS), LOSSES, p=chances / chances.sum())
    scale = np.exp(0.2 * yearly[1, place] + 0.5 * rated[0] - 0.2 * rated[1])
    losses = 1 + scale * (rng.random(LOSSES) ** -0.3 - 1) / 0.3
    columns = {}
    for each in range(5):
        columns |= {f"yearly{each}": by_year(yearly[each]), f"rated{each}": rated[each]}
    covariates = dict(list(columns.items())[:count])
    return br.EventModel(losses, YEARS[place], threshold=1, covariates=covariates, **settings)


def timed(drift, count):
    """In a process of its own. It compiles for two covariates, so ten must need no more."""
    book(min(count, 2), drift=drift).sample(draws=500)
    start = time.process_time()
    fit = book(count, drift=drift).sample()
    sampled = time.process_time()
    br.price(fit, "20 xs 10")
    seconds = {"sample, CPU s": sampled - start, "price, CPU s": time.process_time() - sampled}
    checks = {"retried": fit.diagnostics.retried, "models compiled": len(sampler._compiled)}
    return {"drift": drift, "covariates": count, **seconds, **checks, "peak GB": peak_gb()}


def speed():
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = list(pool.map(timed, (False, False, True, True), (0, 10, 0, 10)))
    show("5,000 losses (target: ten covariates sample in three times the time of none, under 1 GB)", rows)


def calibration():
    rng = np.random.default_rng(1)
    heat = {"heat": by_year(rng.normal(20, 2, len(YEARS)))}
    years = rng.choice(YEARS, 90)
    listed = {"losses": 1 + rng.pareto(3, 90), "times": years, "threshold": 1, "period": (1990, 2019)}
    maxima = 100 + 10 * rng.gumbel(size=len(YEARS))
    models = [
        br.EventModel(**listed, covariates=heat | {"area": rng.normal(size=90)}, drift=False),
        br.EventModel(**listed, covariates=heat, next_covariates={"heat": 23}),
        br.AnnualModel(maxima, YEARS, family="gev", trend=True, covariates=heat, next_covariates={"heat": 23}),
    ]
    for model in models:
        with short_runs():
            report(model.describe(), br.calibrate(model, simulations=SIMULATIONS, draws=500, chains=1, workers=1))


if __name__ == "__main__":
    for study in sys.argv[1:] or ("speed", "calibration"):
        {"speed": speed, "calibration": calibration}[study]()
