"""What the benchmarks share. Each prints its figures as Markdown, with the target beside each."""

import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Generator
from pathlib import Path

import pandas as pd

EXTERNAL = Path(os.environ.get("BAYESRISK_DATA") or Path(__file__).parents[2] / "shared" / "data" / "external")
# Lai and Wu's model of the exceedances. A study of many lists must not lose those whose record is in doubt.
ACCEPT = {"accept": ["stray_year", "part_year", "empty_years", "pile_up"]}
STEADY = {"drift": False, "small_losses": False} | ACCEPT


def external(name, **options):
    """Read a data set that may not be redistributed, or end the benchmark where it is absent."""
    if not (path := EXTERNAL / f"{name}.csv").exists():
        print(f"Skipped: {path.name} is not available. Set BAYESRISK_DATA to its folder.")
        sys.exit(0)
    return pd.read_csv(path, **options)


def timed(function, repeats=1):
    """The function's result and its median wall time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, sorted(times)[len(times) // 2]


def peak_gb():
    """This process's peak memory so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def show(title, rows):
    """Print a list of dicts, or a DataFrame, as a Markdown table. A generator's rows are printed as they come."""
    frames = (pd.DataFrame([row]) for row in rows) if isinstance(rows, Generator) else [pd.DataFrame(rows)]
    print(f"\n### {title}\n\n({platform.machine()}, {os.cpu_count()} cores)\n")
    for place, frame in enumerate(frames):
        if not place:
            print("| " + " | ".join(map(str, frame.columns)) + " |\n|" + "---|" * frame.shape[1])
        for row in frame.itertuples(index=False):
            cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
            print("| " + " | ".join(cells) + " |", flush=True)


# A child's peak memory starts at its parent's, so a small process of its own launches and measures each command.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def measured(arguments, environment=None):
    """Run Python with these arguments; return the wall and CPU seconds, and the largest process's peak memory in GB."""
    launch = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    seconds, cpu, peak = map(float, subprocess.check_output(launch, env=os.environ | (environment or {})).split())
    return pd.Series({"seconds": seconds, "cpu": cpu, "peak": peak * (1 if sys.platform == "darwin" else 1024) / 1e9})
