"""Share NumPy work between the cores. It is cut up beforehand, so their number never changes a result."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

_MOST_THREADS = 8  # more would only queue for the interpreter


def thread_count() -> int:
    """One for each core, unless OMP_NUM_THREADS asks for fewer, as it does in joblib's and Dask's workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(asked) if asked.isdecimal() else cores, cores, _MOST_THREADS), 1)


def in_threads[T, R](function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Yield `function(item)` for each item, in their order. After an error or Ctrl-C, the waiting items are dropped."""
    threads = min(thread_count(), len(items))
    if threads < 2:
        yield from map(function, items)
        return
    context = copy_context()  # holds NumPy's handling of floating-point errors, and the choice of kernels
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(lambda item: context.copy().run(function, item), items)
    finally:
        pool.shutdown(cancel_futures=True)
