"""What a user waits for, beside release 0.1.0 or a plain PyMC script. Name some parts to run those alone."""

import compileall
import os
import shutil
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
# For each line that it reads, it quotes on that many draws and prints the seconds or, if asked, the peak bytes.
QUOTE = """
import functools, sys, timeit, tracemalloc, bayesrisk as br
data = br.load_dataset("danish_fire")
model = br.EventModel(data.loss, data.date, threshold=10, period=(1980, 1990), drift=False)
sampled = functools.cache(lambda draws: model.sample(draws=int(draws) // 4))
for draws, wanted in map(str.split, sys.stdin):
    quote = functools.partial(br.price, sampled(draws), "50 xs 50")
    wanted == "bytes" and tracemalloc.start()
    print((timeit.timeit(quote, number=1), tracemalloc.get_traced_memory()[1])[wanted == "bytes"], flush=True)
    tracemalloc.stop()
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
    folder = ROOT if version == "now" else released()
    compileall.compile_dir(folder / "bayesrisk", quiet=1)  # as an installer does
    return folder


def released():
    command = ["git", "-C", ROOT, "archive", BASELINE, "bayesrisk", "models"]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        print(f"Skipped: this copy has no commit {BASELINE} to compare with.")
        sys.exit(0)
    subprocess.run(["tar", "x", "-C", FOLDER], input=archive.stdout, check=True)
    return FOLDER


def run(arguments, version="now", **environment):
    """The `measured` figures of a command, under that version of the package."""
    return measured(["-P", *arguments], environment | {"PYTHONPATH": str(source(version))})


def in_turns(measure, jobs, turns):
    """Each job's median measure. Taking turns lets a machine's changing speed touch all alike."""
    found = [[measure(job) for job in jobs] for _ in range(turns)]
    return [pd.DataFrame(list(own)).median().squeeze() for own in zip(*found, strict=True)]


def first_time(name):
    """The settings under which nothing has been compiled yet."""
    ours, numba, pytensor = (str(FOLDER / f"{name}-{own}") for own in ("ours", "numba", "pytensor"))
    return {"BAYESRISK_CACHE": ours, "NUMBA_CACHE_DIR": numba, "PYTENSOR_FLAGS": f"base_compiledir={pytensor}"}


def row(job, now, other, beside, target):
    return {"job": job, "now": now, "beside": beside, "that": other, "that / now": other / now, "target": target}


def price():
    def start(version):
        environment, pipes = os.environ | {"PYTHONPATH": str(source(version))}, subprocess.PIPE
        return subprocess.Popen([sys.executable, "-Pc", QUOTE], stdin=pipes, stdout=pipes, text=True, env=environment)

    def ask(process, draws, wanted="seconds"):
        print(draws, wanted, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    with start("now") as ours, start("before") as theirs:
        now, before, more = in_turns(lambda job: ask(*job), [(ours, 4000), (theirs, 4000), (ours, 40_000)], 15)
        growth = [(ask(own, 40_000, "bytes") - ask(own, 4000, "bytes")) / 36e6 for own in (ours, theirs)]
    yield row("br.price, Danish, 4,000 draws: s", now, before, BASELINE, "4 or more")
    yield row("the same", now, more, "40,000 draws", "11 or less")
    yield row("pricing memory: kB a draw", *growth, BASELINE, "only the results grow")


def principles():
    fit = br.run("danish-fire").fit
    layer = fit.forecast().through(br.Cover("50 xs 50").layer.payout())
    alone = np.mean([timed(lambda one=one: br.price(layer, premiums=one), 3)[1] for one in PRINCIPLES])
    together = timed(lambda: br.price(layer, premiums=PRINCIPLES), 3)[1]
    yield row("one principle on that layer, on average: s", alone, together, "all ten", "3 or less")


def demo():
    ours, script, fresh = [*RUN, "danish-fire"], ["-c", BY_HAND], first_time("demo")
    first, script_first = run(ours, **fresh), run(script, **fresh)
    saved = ["-m", "bayesrisk", "price", FOLDER / "out" / "fit.nc", "--layer", "50 xs 50"]
    jobs = [ours, script, [*ours, "--out", FOLDER / "out"], [*ours, "--reference-only"], saved]

    def afresh(job):  # into an empty folder, which has no earlier fit to read and keep
        if "--out" in job:
            shutil.rmtree(FOLDER / "out", ignore_errors=True)
        return run(job, **fresh)

    again, script_again, report, twin, repriced = in_turns(afresh, jobs, 5)
    yield row("run danish-fire, first time: s", first.seconds, script_first.seconds, "a PyMC script", "")
    yield row("run danish-fire: s", again.seconds, script_again.seconds, "a PyMC script", "1.82 or more")
    yield row("the same", again.seconds, report.seconds, "with --out", "1.7 or less")
    yield row("the same", again.seconds, twin.seconds, "--reference-only", "")
    yield row("the same", again.seconds, repriced.seconds, "pricing the saved fit", "")
    yield row("run danish-fire: peak GB", again.peak, first.peak, "the first time", "under 0.5 GB")


def both(arguments, turns):
    """Under each version, once that has compiled the model."""
    for version in ("now", "before"):
        run([*RUN, "danish-fire"], version)
    return in_turns(lambda version: run(arguments, version), ("now", "before"), turns)


def tower():
    now, before = both([*RUN, "treaty-tower"], 3)
    yield row("run treaty-tower: s", now.seconds, before.seconds, BASELINE, "5 or more")


def weather():
    now, before = (run([*RUN, "weather-hedge"], own, **first_time(own)) for own in ("now", "before"))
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
    now, before = both(million, 1)
    yield row("a million rows, 100,000 in the tail: s", now.seconds, before.seconds, BASELINE, "4 or more")
    yield row("the same: peak GB", now.peak, before.peak, BASELINE, "under 2 GB")
    yield row("100,000 rows: s", run(priced(100_000)).seconds, now.seconds, "a million", "11 or less")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (price, principles, demo, tower, weather, segments, rows)}
    found = (one for name in sys.argv[1:] or parts for one in parts[name]())
    show("Each job beside another", found)
