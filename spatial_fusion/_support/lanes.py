"""Whole steps of one fit, run on threads beside the caller's."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")


class Task(Generic[Result]):
    """If no lane has taken it up when its result is wanted, the caller does it."""

    def __init__(self, function: Callable[..., Result], *arguments: Any) -> None:
        self._work, self._done = [partial(function, *arguments)], list[Result]()
        self.future: Future[None] | None = None

    def run(self) -> None:
        self._done.append(self._work.pop()())  # which frees the arguments

    def result(self) -> Result:
        if self.future is not None and not self.future.cancel():
            self.future.result()
        if not self._done:
            self.run()
        return self._done[0]

    def drop(self) -> None:
        if self.future is not None:
            self.future.cancel()


class Lanes:
    """``spare`` threads. A step depends on its arguments alone, so no result on them."""

    def __init__(self, spare: int = 0) -> None:
        self._spare, self._busy = spare, set[Future[None]]()
        self._pool = ThreadPoolExecutor(spare) if spare else None

    def __enter__(self) -> Lanes:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if self._pool is not None:  # Ctrl-C does not wait
            self._pool.shutdown(wait=error is None, cancel_futures=True)

    def ahead(self, function: Callable[..., Result], *arguments: Any) -> Task[Result]:
        """For the next free lane. It may turn out not to be needed."""
        task = Task(function, *arguments)
        if self._pool is not None:
            task.future = self._pool.submit(copy_context().run, task.run)
            self._busy.add(task.future)
            task.future.add_done_callback(self._busy.discard)
        return task

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        """In order. The lanes work from the first item, and the caller from the last."""
        tasks = [self.ahead(function, item) for item in items]
        return [task.result() for task in reversed(tasks)][::-1]

    def now(self, function: Callable[..., Result], *arguments: Any) -> Task[Result]:
        """By the caller if no lane is free, since its arguments are too large to wait."""
        if len(self._busy) < self._spare:
            return self.ahead(function, *arguments)
        (task := Task(function, *arguments)).run()
        return task
