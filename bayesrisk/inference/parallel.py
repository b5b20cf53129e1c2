"""Run many independent fits: on local processes, or on a Dask cluster. Each worker compiles a model once."""

import hashlib
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from bayesrisk.cache import code_version
from bayesrisk.errors import InputError, import_extra, listing, whole_setting
from bayesrisk.inference.registry import REGISTERED

_CONNECT_SECONDS = 15
_FIRST_WORKER_SECONDS, _NEXT_WORKER_SECONDS = 60, 15  # how long a cluster may be without a worker
_TASKS_PER_THREAD = 3


class WorkerError(InputError):
    """A worker or a cluster failed, whatever the task."""


def seed_for(seed: int, name: object) -> int:
    """A task's own seed. It depends on the name alone, so order and worker count cannot change a result."""
    return int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()[:7])


def map_tasks[T, R](
    function: Callable[[T], R], tasks: Iterable[T], workers: int | None = None, scheduler: str | None = None
) -> Iterator[R]:
    """Yield `function(task)` for each task, as each finishes. Only a few tasks are held at a time.

    `workers` counts local processes: by default one per core, and 1 runs in this process.
    """
    workers = None if workers is None else whole_setting("workers", workers, 1, 100_000)
    if scheduler is not None:
        return _on_cluster(function, iter(tasks), scheduler)
    return map(function, tasks) if workers == 1 else _on_processes(function, tasks, workers)


def _on_processes[T, R](function: Callable[[T], R], tasks: Iterable[T], workers: int | None) -> Iterator[R]:
    import joblib

    jobs = min(workers or joblib.cpu_count(), 4 * joblib.cpu_count())
    pool = joblib.Parallel(jobs, return_as="generator_unordered", max_nbytes=None)
    try:
        yield from pool(joblib.delayed(_Call(function, task))() for task in tasks)
    except BrokenExecutor:
        raise WorkerError("A worker process died, perhaps for lack of memory. Try again, with fewer workers.") from None


def _on_cluster[T, R](function: Callable[[T], R], tasks: Iterator[T], address: str) -> Iterator[R]:
    distributed = import_extra("distributed", "dask")
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)  # Dask logs a traceback for each failure that is reported below
    try:
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address} ({str(error).splitlines()[0]}). Start one with "
                "'dask scheduler', and workers with 'dask worker ADDRESS'."
            ) from None
        with client, client.as_current():
            yield from _share_out(distributed, client, function, tasks)
    except distributed.KilledWorker:
        raise WorkerError("Workers keep dying on one task, perhaps for lack of memory. Give them more.") from None
    except (OSError, CancelledError, getattr(distributed.client, "ClosedClientError", OSError)):
        raise WorkerError(f"The connection to the scheduler at {address} was lost. Start it again.") from None
    finally:
        log.setLevel(level)


def _share_out[T, R](distributed: Any, client: Any, function: Callable[[T], R], tasks: Iterator[T]) -> Iterator[R]:
    running: set[Any] = set()
    checked: set[str] = set()  # the workers whose version is known
    deadline = time.monotonic() + _FIRST_WORKER_SECONDS
    _check_versions(lambda: {"the scheduler": client.run_on_scheduler(code_version)}, "The scheduler")
    while True:
        done = {future for future in running if future.done()}  # before looking for the workers that did them
        threads = client.nthreads()
        if threads:
            deadline = time.monotonic() + _NEXT_WORKER_SECONDS
        elif time.monotonic() > deadline:
            address = client.scheduler.address
            raise WorkerError(f"The scheduler at {address} has no workers. Run 'dask worker {address}'.")
        joined = sorted(threads.keys() - checked)
        if joined:
            _check_versions(partial(client.run, code_version, workers=joined), f"A worker ({listing(joined, 3)})")
            checked.update(joined)
        yield from (future.result() for future in done)
        running -= done
        room = _TASKS_PER_THREAD * sum(threads.values()) - len(running)
        # The task travels inside the call, so the scheduler can rerun it if its worker dies.
        running |= {client.submit(_Call(function, task), pure=False) for task in islice(tasks, max(room, 0))}
        if threads and not running:
            return
        if not running:
            time.sleep(0.2)
            continue
        with suppress(TimeoutError):
            distributed.wait(running, timeout=1, return_when="FIRST_COMPLETED")


def _check_versions(ask: Callable[[], dict[str, str]], who: str) -> None:
    """Results from different code must never be mixed."""
    try:
        others = set(ask().values()) - {code_version()}
    except OSError:  # it has left, and so gives no results
        return
    except Exception:  # it could not even import the question
        others = {"none, or an earlier one"}
    if others:
        raise WorkerError(
            f"{who} does not have this version of bayesrisk: here it is {code_version()}, and there {listing(others)}. "
            "Install the same one on the scheduler and on every worker."
        )


class _Call[T, R]:
    """A function with its argument, opaque to Dask, which would otherwise take dataclasses and tuples apart."""

    def __init__(self, function: Callable[[T], R], task: T) -> None:
        self.function = function
        self.task = task
        self.registered = dict(REGISTERED)

    def __call__(self) -> R:
        REGISTERED.update(self.registered)  # a worker has not run the user's notebook
        return self.function(self.task)
