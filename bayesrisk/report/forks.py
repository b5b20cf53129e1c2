"""Make a report's parts side by side. Matplotlib holds the interpreter while it draws, so threads would not help."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from bayesrisk.progress import Progress, counted
from bayesrisk.threads import thread_count

type Job = Callable[[], Any]

_MOST_FORKS = 4  # each needs working memory of its own
_inherited: list[Job] = []  # filled only in a fork


def _start(jobs: Sequence[Job]) -> None:
    _inherited[:] = jobs
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers that
    # A progress bar may have held the lock of the parent's stream at the moment of the fork.
    sys.stderr = open(2, "w", closefd=False)  # noqa: SIM115
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        os._exit(1)


def _run(place: int) -> Any:
    return _inherited[place]()


@contextmanager
def _forking() -> Iterator[None]:
    """A fork must not collect what it inherits: a finished sampler would wait for threads that are not there."""
    gc.freeze()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)  # of locks; see `_start`
            yield
    finally:
        gc.unfreeze()


def in_forks(jobs: Sequence[Job]) -> Iterator[Any]:
    """Yield each job's result, in order. What cannot be done in a fork, which only Linux makes safe, is done here."""
    done = 0
    workers = min(thread_count(), len(jobs), _MOST_FORKS)
    if workers > 1 and sys.platform == "linux" and not multiprocessing.current_process().daemon:
        context = multiprocessing.get_context("fork")
        with suppress(BrokenExecutor, OSError), ProcessPoolExecutor(workers, context, _start, (jobs,)) as pool:
            with _forking():
                results = pool.map(_run, range(len(jobs)))
            for result in results:
                done += 1
                yield result
    yield from (job() for job in jobs[done:])


def made(parts: Mapping[str, Sequence[Job]], progress: Progress | None = None) -> dict[str, list[Any]]:
    """For each part, the lists that its jobs return, joined."""
    names = [name for name in parts for _ in parts[name]]
    jobs = [job for name in parts for job in parts[name]]
    joined: dict[str, list[Any]] = {name: [] for name in parts}
    for name, items in zip(names, counted(in_forks(jobs), len(jobs), "Writing the report", progress), strict=True):
        joined[name] += items
    return joined
