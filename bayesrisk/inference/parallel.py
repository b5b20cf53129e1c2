"""Run many independent fits: on local processes, or on a Dask cluster. Each worker compiles a model once."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from bayesrisk.errors import InputError, import_extra

_CONNECT_SECONDS = 15
_TASKS_PER_THREAD = 3


def seed_for(seed: int, name: object) -> int:
    """A task's own seed. It depends on the name alone, so order and worker count cannot change a result."""
    return int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()[:7])


def map_tasks[T, R](
    function: Callable[[T], R], tasks: Iterable[T], workers: int | None = None, scheduler: str | None = None
) -> Iterator[R]:
    """Yield `function(task)` for each task, as each finishes. Only a few tasks are held at a time.

    `workers` counts local processes: by default one per core, and 1 runs in this process.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more; got {workers}.")
    if scheduler is not None:
        return _on_cluster(function, iter(tasks), scheduler)
    if workers == 1:
        return map(function, tasks)
    import joblib

    jobs = min(workers or joblib.cpu_count(), 4 * joblib.cpu_count())
    pool = joblib.Parallel(jobs, return_as="generator_unordered", max_nbytes=None)
    return pool(joblib.delayed(function)(task) for task in tasks)


def _on_cluster[T, R](function: Callable[[T], R], tasks: Iterator[T], address: str) -> Iterator[R]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({str(error).splitlines()[0]}). Start one with "
            "'dask scheduler', and workers with 'dask worker ADDRESS'."
        ) from None
    with client, client.as_current():
        try:
            client.wait_for_workers(1, timeout=4 * _CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"The scheduler at {address} has no workers. Run 'dask worker {address}'.") from None
        running: set[Any] = set()
        while True:
            room = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(running)
            # The task travels inside the call, so the scheduler can rerun it if its worker dies.
            running |= {client.submit(_Call(function, task), pure=False) for task in islice(tasks, max(room, 0))}
            if not running:
                return
            done, running = distributed.wait(running, return_when="FIRST_COMPLETED")
            yield from (future.result() for future in done)


class _Call[T, R]:
    """A function with its argument, opaque to Dask, which would otherwise take dataclasses and tuples apart."""

    def __init__(self, function: Callable[[T], R], task: T) -> None:
        self.function, self.task = function, task

    def __call__(self) -> R:
        return self.function(self.task)
