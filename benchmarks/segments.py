"""A book of 1,000 simulated segments, against a loop that builds a model and calls pm.sample for each."""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import command, show, timed

import bayesrisk as br

LOOPED = 10


def book(count):
    rng = np.random.default_rng(0)
    lines = np.repeat(np.arange(count), 20 + rng.poisson(30, count))
    shapes = rng.uniform(0.1, 0.5, count)[lines]
    losses = 10 + 7 * (rng.random(len(lines)) ** -shapes - 1) / shapes
    return pd.DataFrame({"line": lines, "year": rng.integers(2000, 2020, len(lines)), "loss": losses})


def loop(data):
    import pymc as pm

    logging.disable(logging.CRITICAL)
    for _, rows in data.groupby("line"):
        excess = rows.loss.to_numpy() - 10
        with pm.Model():
            pm.Poisson("count", 20 * pm.Gamma("rate", 0.5, 0.2), observed=len(excess))
            shape, scale = (
                pm.Normal("shape", 0, 0.7, initval=0.3),
                pm.LogNormal("scale", np.log(np.median(excess)), 1.5),
            )
            pm.Potential(
                "losses", (-pm.math.log(scale) - (1 + 1 / shape) * pm.math.log(1 + shape * excess / scale)).sum()
            )
            pm.sample(draws=1000, tune=500, chains=4, nuts_sampler="nutpie", progressbar=False, random_seed=0)


if __name__ == "__main__":
    br.run("danish-fire"), loop(book(1))  # both start with warm caches
    each = timed(lambda: loop(book(LOOPED + 1).query("line > 0")))[1] / LOOPED
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (100, 1000):
            book(count).to_csv(path := Path(folder) / "book.csv", index=False)
            seconds, peak = command(
                ["-m", "bayesrisk", "price", path, "--by", "line", "--threshold", 10, "--layer", "50 xs 50", "--json"]
            )
            rows.append(
                {
                    "segments": count,
                    "seconds": seconds,
                    "peak GB": peak,
                    "times faster than the loop": each * count / seconds,
                }
            )
    show(
        f"Fitting and pricing; the loop only samples, at {each:.2f} s each over {LOOPED} (targets: 8 times; 12 "
        "times as long)",
        rows,
    )
