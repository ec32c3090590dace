"""A thread pool for kernels that is safe across threads and forks."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any

from ..errors import DataError

THREADS_VARIABLE = "HAZARDCORE_NUM_THREADS"
_MOST_THREADS = 256
_TASKS_A_THREAD = 8

_pool = ThreadPoolExecutor(_MOST_THREADS, "hazardcore")  # Starts threads only on demand.


def _replace_pool() -> None:
    """A forked child inherits the pool but none of its threads."""
    global _pool
    _pool = ThreadPoolExecutor(_MOST_THREADS, "hazardcore")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_replace_pool)


def _inside_dask_task() -> bool:
    worker = sys.modules.get("distributed.worker")
    return hasattr(getattr(worker, "thread_state", None), "execution_state")


def thread_count(threads: int | None = None) -> int:
    """The argument; else the environment's setting; else 1 in a Dask task; else the CPUs we may use."""
    if threads is not None:
        if not isinstance(threads, Integral) or threads < 1:
            raise DataError(f"threads must be a whole number of at least 1, not {threads!r}.")
        return min(int(threads), _MOST_THREADS)
    if setting := os.environ.get(THREADS_VARIABLE, "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise DataError(f"{THREADS_VARIABLE} must be a whole number of at least 1, not {setting!r}.")
        return thread_count(int(setting))
    if _inside_dask_task():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_split(task: Callable[[int, int], object], count: int, threads: int, least: int = 1) -> None:
    """Call `task(start, stop)` on consecutive ranges of about `least` or more that cover `range(count)`.

    Tasks write to separate places, so results do not depend on which thread ran what.
    """
    pieces = min(count // max(least, 1), threads * _TASKS_A_THREAD)
    if threads == 1 or pieces < 2:
        task(0, count)
        return
    ranges = iter([(count * piece // pieces, count * (piece + 1) // pieces) for piece in range(pieces)])
    abandoned = threading.Event()

    def work() -> None:
        for start, stop in ranges:
            if not abandoned.is_set():
                task(start, stop)

    futures = []
    with contextlib.suppress(RuntimeError):  # No thread can start at exit or past a limit; this one then does it all.
        for _ in range(min(threads, pieces) - 1):
            futures.append(_pool.submit(work))
    try:
        work()
        for future in futures:
            if not future.cancel():
                future.result()
    finally:
        abandoned.set()


def run_each(tasks: Sequence[Callable[[], Any]], threads: int) -> list[Any]:
    """The results of a few unlike tasks, run side by side."""
    results: list[Any] = [None] * len(tasks)

    def run(start: int, stop: int) -> None:
        results[start:stop] = [task() for task in tasks[start:stop]]

    run_split(run, len(tasks), threads)
    return results
