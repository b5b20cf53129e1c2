"""What the benchmarks share. Each prints its figures as Markdown, with the target beside each."""

import os
import platform
import resource
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

EXTERNAL = Path(os.environ.get("BAYESRISK_DATA") or Path(__file__).parents[2] / "shared" / "data" / "external")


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
    """Print a list of dicts, or a DataFrame, as a Markdown table."""
    frame = pd.DataFrame(rows)
    print(f"\n### {title}\n\n({platform.machine()}, {os.cpu_count()} cores)\n")
    print("| " + " | ".join(map(str, frame.columns)) + " |\n|" + "---|" * frame.shape[1])
    for row in frame.itertuples(index=False):
        print(
            "| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )


def command(arguments, environment=None):
    """Run Python with these arguments; return the wall time and the largest process's peak memory in GB."""
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=os.environ | (environment or {}), stdout=quiet, stderr=quiet
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
