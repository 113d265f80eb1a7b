"""Threads that share one fit's large arrays."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from joblib import cpu_count

from .running import single_thread

Result = TypeVar("Result")
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def thread_count(n_jobs: int) -> int:
    return min(n_jobs, cpu_count()) if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)


@contextmanager
def threads(n_jobs: int) -> Iterator[None]:
    """For ``in_parts``. They are this machine's, whichever backend joblib has."""
    count = thread_count(n_jobs)
    with single_thread(), ThreadPoolExecutor(count) as pool:
        token = _POOL.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _POOL.reset(token)


def in_parts(function: Callable[[Any], Result], parts: Iterable[Any]) -> list[Result]:
    """In order. The parts do not depend on the number of threads, so no result does."""
    pool, parts = _POOL.get(), list(parts)
    return list((map if pool is None or len(parts) < 2 else pool.map)(function, parts))


def slices(count: int, most: int) -> list[slice]:
    """Of nearly equal lengths."""
    length = -(-count // max(-(-count // most), 1))
    return [slice(k, min(k + length, count)) for k in range(0, count, max(length, 1))]
