"""What a user waits for, beside release 0.1.0 or a plain PyMC script. Name some parts to run those alone."""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from common import measured, show, timed
from segments import book, loop

import bayesrisk as br
from bayesrisk.datasets import dataset_path

ROOT, BASELINE, LOOPED = Path(__file__).parents[1], "dccf2e5", 10
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)
RUN = ["-m", "bayesrisk", "run"]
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
# Prints the median seconds and the peak bytes of one quote, on so many draws in each of four chains.
QUOTE = """
import statistics, sys, timeit, tracemalloc, bayesrisk as br
data = br.load_dataset("danish_fire")
fit = br.EventModel(data.loss, data.date, threshold=10, period=(1980, 1990)).sample(draws=int(sys.argv[1]))
quote = lambda: br.price(fit, "50 xs 50")
seconds = statistics.median(timeit.repeat(quote, number=1, repeat=5))
tracemalloc.start(), quote()
print(seconds, tracemalloc.get_traced_memory()[1])
"""
PRINCIPLES = [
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


@cache
def source(version):
    """The folder of "now" or of "before", which is taken from the repository's history."""
    if version == "now":
        return ROOT
    command = ["git", "-C", ROOT, "archive", BASELINE, "bayesrisk", "models"]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        print(f"Skipped: this copy has no commit {BASELINE} to compare with.")
        sys.exit(0)
    subprocess.run(["tar", "x", "-C", FOLDER], input=archive.stdout, check=True)
    return FOLDER


def run(arguments, version="now", repeats=1, **environment):
    """The median `measured` figures of a command, under that version of the package."""
    environment["PYTHONPATH"] = str(source(version))
    return pd.DataFrame([measured(["-P", *arguments], environment) for _ in range(repeats)]).median()


def row(job, now, other, beside, target):
    return {"job": job, "now": now, "beside": beside, "that": other, "that / now": other / now, "target": target}


@cache
def quote(version, draws):
    environment = os.environ | {"PYTHONPATH": str(source(version))}
    return np.array(
        subprocess.check_output([sys.executable, "-Pc", QUOTE, str(draws // 4)], env=environment).split(), float
    )


def price():
    (now, more), (before, more_before) = ([quote(own, n) for n in (4000, 40_000)] for own in ("now", "before"))
    yield row("br.price, Danish, 4,000 draws: s", now[0], before[0], BASELINE, "4 or more")
    yield row("the same", now[0], more[0], "40,000 draws", "11 or less")
    growth = (more[1] - now[1]) / 36e6, (more_before[1] - before[1]) / 36e6
    yield row("pricing memory: kB a draw", *growth, BASELINE, "only the results grow")


def principles():
    fit = br.run("danish-fire").fit
    layer = fit.forecast().through(br.Cover("50 xs 50").layer.payout())
    alone = np.mean([timed(lambda one=one: br.price(layer, premiums=one), 3)[1] for one in PRINCIPLES])
    together = timed(lambda: br.price(layer, premiums=PRINCIPLES), 3)[1]
    yield row("one principle on that layer, on average: s", alone, together, "all ten", "3 or less")


def demo():
    fresh = {"BAYESRISK_CACHE": str(FOLDER / "ours"), "PYTENSOR_FLAGS": f"base_compiledir={FOLDER / 'pytensor'}"}
    ours, script = [*RUN, "danish-fire"], ["-c", BY_HAND]
    first, script_first = run(ours, **fresh), run(script, **fresh)
    # In turns, so that a machine's changing speed touches all alike.
    turns = [[run(one, **fresh) for one in (ours, script, [*ours, "--out", FOLDER / f"out{n}"])] for n in range(3)]
    again, script_again, report = (pd.DataFrame(list(own)).median() for own in zip(*turns, strict=True))
    yield row("run danish-fire, first time: s", first.seconds, script_first.seconds, "a PyMC script", "")
    yield row("run danish-fire: s", again.seconds, script_again.seconds, "a PyMC script", "1.82 or more")
    yield row("the same", again.seconds, report.seconds, "with --out", "1.7 or less")
    yield row("the same", again.seconds, run([*ours, "--reference-only"], repeats=3).seconds, "--reference-only", "")
    saved = ["-m", "bayesrisk", "price", FOLDER / "out0" / "fit.nc", "--layer", "50 xs 50"]
    yield row("the same", again.seconds, run(saved, repeats=3).seconds, "pricing the saved fit", "")
    yield row("run danish-fire: peak GB", again.peak, first.peak, "the first time", "under 0.5 GB")


def both(arguments, warm_up):
    """Under each version, once that has compiled the model."""
    return [(run(warm_up, version), run(arguments, version))[1] for version in ("now", "before")]


def tower():
    now, before = both([*RUN, "treaty-tower"], [*RUN, "danish-fire"])
    yield row("run treaty-tower: s", now.seconds, before.seconds, BASELINE, "5 or more")


def weather():
    now, before = (run([*RUN, "weather-hedge"], own, BAYESRISK_CACHE=str(FOLDER / own)) for own in ("now", "before"))
    yield row("run weather-hedge, first time: CPU s", now.cpu, before.cpu, BASELINE, "2 or more")
    yield row("the same: s", now.seconds, before.seconds, BASELINE, "")


def segments():
    def priced(count):
        book(count).to_csv(path := FOLDER / "book.csv", index=False)
        return run(
            ["-m", "bayesrisk", "price", path, "--by", "line", "--threshold", 10, "--layer", "50 xs 50", "--json"]
        )

    priced(1), loop(book(1))  # both start with warm caches
    each = timed(lambda: loop(book(LOOPED + 1).query("line > 0")))[1] / LOOPED
    hundred, thousand = priced(100).seconds, priced(1000).seconds
    yield row("1,000 segments: s", thousand, 1000 * each, f"a loop of pm.sample, timed on {LOOPED}", "12 or more")
    yield row("100 segments: s", hundred, thousand, "1,000", "11 or less")


def rows():
    def priced(count):
        rng, path = np.random.default_rng(0), FOLDER / f"{count}.csv"
        dates = np.datetime64("1990-01-01") + rng.integers(0, 30 * 365, count)
        pd.DataFrame({"date": dates, "loss": (1000 * rng.pareto(3, count)).round(2)}).to_csv(path, index=False)
        return ["-m", "bayesrisk", "price", path, "--layer", "20k xs 20k"]

    run(million := priced(1_000_000))  # so many losses have a compiled model of their own
    now, before = both(million, [*RUN, "danish-fire"])
    yield row("a million rows, 100,000 in the tail: s", now.seconds, before.seconds, BASELINE, "4 or more")
    yield row("the same: peak GB", now.peak, before.peak, BASELINE, "under 2 GB")
    yield row("100,000 rows: s", run(priced(100_000)).seconds, now.seconds, "a million", "11 or less")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (price, principles, demo, tower, weather, segments, rows)}
    found = (one for name in sys.argv[1:] or parts for one in parts[name]())
    show("Each job beside another", found)
