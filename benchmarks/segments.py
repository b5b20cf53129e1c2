"""A book of 200 simulated segments on a local Dask cluster that loses a worker, against local processes."""

import logging
import os
import signal

import numpy as np
import pandas as pd
from common import ACCEPT, show, timed

import bayesrisk as br

COUNT = 200


def book(count):
    rng = np.random.default_rng(0)
    lines = np.repeat(np.arange(count), 20 + rng.poisson(30, count))
    shapes = rng.uniform(0.1, 0.5, count)[lines]
    losses = 10 + 7 * (rng.random(len(lines)) ** -shapes - 1) / shapes
    return pd.DataFrame({"line": lines, "year": rng.integers(2000, 2020, len(lines)), "loss": losses})


def loop(data):
    """What `speed.py` compares a book with: build a model and call pm.sample for each segment."""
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


def priced(**options):
    def model(rows):
        return br.EventModel(rows.loss, rows.year, threshold=10, drift=False, **ACCEPT)

    return timed(lambda: br.price_segments(book(COUNT), "line", model, "50 xs 50", **options).results)


if __name__ == "__main__":
    from distributed import Client, LocalCluster

    br.run("danish-fire")  # compiles the model
    (local, local_seconds), killed = priced(), []
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        with Client(cluster) as client:
            victim = min(client.run(os.getpid).values())

        def kill_halfway(_stage, share):
            if share >= 0.5 and not killed:
                os.kill(victim, signal.SIGKILL)
                killed.append(share)

        shared, seconds = priced(scheduler=cluster.scheduler_address, progress=kill_halfway)
    found = {"local seconds": local_seconds, "Dask seconds": seconds, "worker killed at": killed[0]}
    counts = {"failed": int(shared.error.count()), "rows": len(shared), "identical": shared.equals(local)}
    show(f"{COUNT} segments (target: identical figures)", [found | counts])
