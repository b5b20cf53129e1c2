"""What a user waits for, and how much memory it takes."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from common import command, show, timed

import bayesrisk as br
from bayesrisk.datasets import dataset_path
from bayesrisk.laws import GPD, Compound, Poisson

BY_HAND = f"""
import numpy as np, pymc as pm
losses = np.loadtxt({str(dataset_path("danish_fire"))!r}, delimiter=",", skiprows=1, usecols=1)
excess = losses[losses > 10] - 10
with pm.Model():
    pm.Poisson("count", 11 * pm.Gamma("rate", 0.5, 0.05), observed=len(excess))
    shape, scale = pm.Normal("shape", 0, 0.7, initval=0.3), pm.LogNormal("scale", np.log(np.median(excess)), 1.5)
    pm.Potential("losses", (-pm.math.log(scale) - (1 + 1 / shape) * pm.math.log(1 + shape * excess / scale)).sum())
    pm.sample(draws=1000, tune=500, chains=4, nuts_sampler="nutpie", progressbar=False, random_seed=0)
"""
TEN = [
    br.ExpectedValue(0.35),
    br.StandardDeviation(0.2),
    br.Variance(0.01),
    br.Esscher(0.005),
    br.ProportionalHazard(1.25),
    br.DualPower(1.5),
    br.BetaDistortion(0.9, 1.5),
    br.Wang(0.25),
    br.Weighted("power", 0.2),
    br.Weighted("quantile", 10),
]


def commands(folder):
    fresh = {"BAYESRISK_CACHE": str(folder / "ours"), "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}"}
    rng = np.random.default_rng(0)
    dates = np.datetime64("1990-01-01") + rng.integers(0, 30 * 365, 1_000_000)
    pd.DataFrame({"date": dates, "loss": (1000 * rng.pareto(3, len(dates))).round(2)}).to_csv(
        folder / "million.csv", index=False
    )
    demo, million = (
        ["-m", "bayesrisk", "run", "danish-fire"],
        ["-m", "bayesrisk", "price", folder / "million.csv", "--layer", "20k xs 20k"],
    )
    runs = [
        ("bayesrisk --help", ["-m", "bayesrisk", "--help"], 3),
        ("run danish-fire --reference-only", [*demo, "--reference-only"], 3),
        ("run danish-fire, first time (target: under 1 GB)", demo, 1),
        ("run danish-fire, again (target: no slower than the script again)", demo, 3),
        ("run danish-fire --out", [*demo, "--out", folder / "out"], 1),
        ("hand-written PyMC script, first time", ["-c", BY_HAND], 1),
        ("hand-written PyMC script, again", ["-c", BY_HAND], 3),
        ("price a million simulated rows (target: under 2 GB)", million, 1),
        ("the same, with --out", [*million, "--out", folder / "out"], 1),
    ]
    rows = [
        (name, *np.median([command(arguments, fresh) for _ in range(repeats)], axis=0))
        for name, arguments, repeats in runs
    ]
    show("Whole commands", pd.DataFrame(rows, columns=["command", "seconds", "peak GB"]))


def fabricated(draws):
    rng = np.random.default_rng(0)
    return Compound(
        Poisson(rng.gamma(109, 1 / 11, draws)), GPD(rng.normal(0.5, 0.13, draws), rng.lognormal(1.94, 0.16, draws), 10)
    )


def principles():
    law = fabricated(4000)
    layer = Compound(law.frequency, br.Cover("50 xs 50").layer.payout().of(law.severity))
    alone = {principle.name: timed(lambda p=principle: br.price(layer, premiums=[p]), 3)[1] for principle in TEN}
    together = timed(lambda: br.price(layer, premiums=TEN), 3)[1]
    rows = [
        {"priced alone": name, "seconds": seconds, "ten together, as a multiple": together / seconds}
        for name, seconds in alone.items()
    ]
    show(f"50 xs 50 on 4,000 draws: ten principles take {together:.2f} s (target: under 3 times one)", rows)

    rows = []
    for draws in (4000, 40_000):
        law = fabricated(draws)
        tracemalloc.start()
        seconds = timed(lambda law=law: br.price(law, "50 xs 50", premiums=TEN[:5]))[1]
        rows.append({"draws": draws, "seconds": seconds, "peak MB": tracemalloc.get_traced_memory()[1] / 1e6})
        tracemalloc.stop()
    show("Pricing memory as the draws grow", rows)


if __name__ == "__main__":
    principles()
    with tempfile.TemporaryDirectory() as temporary:
        commands(Path(temporary))
