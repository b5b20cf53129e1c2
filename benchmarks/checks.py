"""How often the checks fail on histories simulated from the right model, and what they and drift cost in time."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import STEADY, measured, show, timed

import bayesrisk as br
from bayesrisk.datasets import dataset_path
from bayesrisk.inference.parallel import map_tasks
from bayesrisk.laws import GPD, LogNormal
from bayesrisk.pricing.review import checks_of

HISTORIES = 1000
# Years, losses a year, their law, and the model's settings.
CASES = {
    "GPD, 11 years of 10": (11, 10, GPD(0.5, 7, 10), {"threshold": 10}),
    "GPD, 20 years of 1": (20, 1, GPD(0.1, 7, 10), {"threshold": 10}),
    "GPD, 40 years of 5": (40, 5, GPD(0.3, 7, 10), {"threshold": 10}),
    "GPD, 5 years of 200, default threshold": (5, 200, GPD(0.3, 2, 1), {}),
    "lognormal, 15 years of 30": (15, 30, LogNormal(1, 1), {"severity": "lognormal"}),
    "drift, 15 years of 10": (15, 10, GPD(0.3, 7, 10), {"threshold": 10, "drift": True}),
}


def failures(years, rate, law, settings, seed):
    rng, start, cover = np.random.default_rng([years, rate, seed]), np.datetime64("2000-01-01"), br.Cover("20 xs 20")
    days = (np.datetime64(f"{2000 + years}-01-01") - start).astype(int)
    dates = start + rng.integers(days, size=rng.poisson(years * rate))
    model = br.EventModel(
        law.sample(rng, dates.shape), dates, period=(2000, 1999 + years), **STEADY | {"accept": ["pile_up"]} | settings
    )
    return {check.code: not check.passed for check in checks_of(model.mle().to_forecast(), [cover])}


def false_alarms():
    columns = {}
    for name, case in CASES.items():
        failed = pd.DataFrame(map_tasks(partial(failures, *case), range(HISTORIES)))
        columns[name] = failed.assign(any=failed.any(axis="columns")).mean()
    show(f"The share of {HISTORIES:,} histories that fail (target: 0.1 for any)", pd.DataFrame(columns).reset_index())


def speed():
    data, cover = br.load_dataset("danish_fire"), br.Cover("50 xs 50")
    build = partial(br.EventModel, data.loss, data.date, threshold=10)
    build(drift=False).sample(), build(drift=True).sample()  # compile
    twin = timed(lambda: build(drift=False).mle(), 9)[1]
    checking = timed(lambda: checks_of(build(drift=False).mle().to_forecast(), [cover]), 9)[1] - twin
    (_, plain), (fit, drift) = (timed(lambda drift=drift: build(drift=drift).sample(), 9) for drift in (False, True))
    path = dataset_path("danish_fire")
    peak = measured(["-m", "bayesrisk", "price", path, "--threshold", 10, "--layer", cover, "--drift"]).peak
    rows = [
        ("Seconds for the checks", checking, 0.3),
        ("Seconds to sample without drift", plain, ""),
        ("With drift, as a multiple", drift / plain, 5),
        ("Divergences with drift", fit.diagnostics.divergences, 0),
        ("Peak GB of a run with drift", peak, 1),
    ]
    show("The Danish losses", pd.DataFrame(rows, columns=["figure", "measured", "at most"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("false_alarms", "speed"):
        {"false_alarms": false_alarms, "speed": speed}[part]()
