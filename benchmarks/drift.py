"""The drift model on simulated histories: its calibration, and its band where the truth is steady or growing."""

import sys
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import ACCEPT, show

import bayesrisk as br
from bayesrisk.inference.parallel import map_tasks

HISTORIES = 300
SEVERITY = br.laws.GPD(0.4, 5, 10)
RETURN_PERIOD = 5  # of the attachment, at the middle year's level; the layer is twice as wide


class Book(NamedTuple):
    """The law of a loss and the losses a year, both in the middle year, and their yearly growth."""

    sizes: br.laws.GPD
    years: int = 15
    rate: int = 4
    count_growth: float = 0.0
    size_growth: float = 0.0
    threshold: float | None = None


BOOKS = {
    "steady, shape 0.1": Book(br.laws.GPD(0.1, 10, 10)),
    "steady, shape 0.45": Book(br.laws.GPD(0.45, 10, 10)),
    "steady, bounded, shape -0.3": Book(br.laws.GPD(-0.3, 10, 10)),
    "steady, shape 0.1, threshold near zero": Book(br.laws.GPD(0.1, 10, 0.01), rate=2, threshold=0.01),
    "counts grow 5%, 30 years of 5": Book(SEVERITY, years=30, rate=5, count_growth=0.05),
    "sizes grow 5%, 15 years of 10": Book(SEVERITY, rate=10, size_growth=0.05),
    "the same, with every loss in the tail": Book(SEVERITY, rate=10, size_growth=0.05, threshold=10),
}


def layer_cost(model, values, attachment):
    law = next(model.forecast(values))[1]
    return law.frequency.mean() * law.severity.survival_integral(attachment, 3 * attachment)


def one_history(book, seed):
    warnings.simplefilter("ignore")
    rng, time = np.random.default_rng([book.years, book.rate, seed]), np.arange(book.years + 1) - (book.years - 1) / 2
    means, factors = book.rate * (1 + book.count_growth) ** time, (1 + book.size_growth) ** time
    year, floor = np.repeat(np.arange(book.years), rng.poisson(means[:-1])), float(book.sizes.threshold)
    losses = floor + (book.sizes.sample(rng, year.shape) - floor) * factors[year]
    attachment = float(book.sizes.isf(1 / (RETURN_PERIOD * book.rate)))
    next_sizes = br.laws.GPD(book.sizes.shape, book.sizes.scale * factors[-1], floor)
    truth = means[-1] * next_sizes.survival_integral(attachment, 3 * attachment)
    settings = {"period": (2000, 1999 + book.years), "truncation": floor, "threshold": book.threshold} | ACCEPT
    row = {}
    for name, drift in (("steady", False), ("default", None)):
        model = br.EventModel(losses, 2000 + year, drift=drift, **settings)
        fit = model.sample(chains=2, cores=1, seed=seed)
        costs = layer_cost(model, fit.values, attachment)
        lower, upper = np.quantile(costs, [0.05, 0.95])
        row |= {f"{name}: covers": lower <= truth <= upper, f"{name}: price / truth": float(costs.mean() / truth)}
    return row | {"default: unconverged": bool(fit.diagnostics.problems)}


def coverage():
    rows = (
        {"history": name, **pd.DataFrame(map_tasks(partial(one_history, book), range(HISTORIES))).mean()}
        for name, book in BOOKS.items()
    )
    show("A high layer's 90% band and expected loss (the default's band must cover 80%; 85% with growth)", rows)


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
