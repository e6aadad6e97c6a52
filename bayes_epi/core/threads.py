"""How many threads or worker processes to use."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

from bayes_epi.core.errors import InputError

_single = ContextVar("single_threaded", default=False)


@contextmanager
def single_threaded() -> Iterator[None]:
    """For a task that runs beside others, each on a core of its own."""
    token = _single.set(True)
    try:
        yield
    finally:
        _single.reset(token)


def thread_count() -> int:
    """BAYES_EPI_THREADS, or else the cores that this process may use."""
    if _single.get():
        return 1
    if text := os.environ.get("BAYES_EPI_THREADS"):
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"BAYES_EPI_THREADS is {text!r}; it must be a whole number, 1 or more.")
        return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel[T, R](function: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
    """The results in order, from threads that start no further ones."""
    if len(tasks) < 2 or (threads := thread_count()) == 1:
        return [function(task) for task in tasks]

    def alone(task: T) -> R:
        with single_threaded():
            return function(task)

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(alone, tasks))
