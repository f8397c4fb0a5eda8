"""Chunks of work spread over this machine's cores. The kernels release the interpreter lock, so threads suffice."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import lru_cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
"""In a thread of `in_threads`, this is an event that is set once its results are no longer wanted. Elsewhere, None."""


def thread_count() -> int:
    """Return the environment variable QSTORE_THREADS, or else the number of cores that this process may use."""
    wanted = os.environ.get("QSTORE_THREADS", "")
    if wanted.isdigit() and int(wanted) > 0:
        return int(wanted)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def slices(count: int, size: int) -> list[slice]:
    """Return consecutive slices of at most `size` items that cover range(count), or one empty slice if count is 0."""
    return [slice(start, min(start + size, count)) for start in range(0, max(count, 1), size)]


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return the function of each item, in order, computed in threads.

    Within another such call the cores are already taken, so no more threads are started. The threads see the caller's
    context variables, such as the cluster in use and the listener to progress.
    """
    stop_if_abandoned()
    if len(items) < 2 or thread_count() == 1 or _within_in_threads():
        return [function(item) for item in items]

    abandoned = threading.Event()
    context = copy_context()
    context.run(_abandoned.set, abandoned)

    pool = ThreadPoolExecutor(thread_count())
    try:
        return list(pool.map(lambda item: context.copy().run(function, item), items))
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def in_background(function: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Run the function in a thread while the block runs, on a core that serial work would leave idle.

    The block is given another function, which waits for the result and returns it.
    """
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(copy_context().run, function).result


def stop_if_abandoned() -> None:
    """End a thread's long task, by raising KeyboardInterrupt, once Ctrl-C or another thread's failure has voided it.

    Long loops call this now and then, because Python cannot interrupt a thread from outside.
    """
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise KeyboardInterrupt


@contextmanager
def blas_shared_by(tasks: int) -> Iterator[None]:
    """Within the block, divide the cores among that many tasks that each call BLAS.

    Running tasks side by side is the better use of the cores, since BLAS's own threads gain little on small matrices.
    """
    if tasks < 2 or _within_in_threads():
        yield
    else:
        with _loaded_libraries(len(sys.modules)).limit(limits=max(1, thread_count() // tasks), user_api="blas"):
            yield


@lru_cache(1)
def _loaded_libraries(module_count: int) -> ThreadpoolController:
    """Return the libraries that have threads. The search is slow, and only an import can bring another library."""
    return ThreadpoolController()


def _within_in_threads() -> bool:
    """Return whether the caller is itself running in a thread of `in_threads`."""
    return _abandoned.get() is not None
