"""Steps of a fit that run when their result is first needed, and only once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any, TypeVar

from .._data.options import Options
from .._model.sample import Sample
from .._support.cached import cached_property
from .._support.running import progress_bar
from .._support.threads import threads

Result = TypeVar("Result")


class Work:
    """The threads and the progress bar that steps share while any of them runs."""

    def __init__(self, sample: Sample, options: Options) -> None:
        self._sample, self._options, self._lock = sample, options, RLock()
        self._bar: Any = None

    def tick(self) -> None:
        """Move the bar's clock."""
        self._bar.update(0)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Start the threads and the bar, unless an outer step has."""
        with self._lock:
            if self._bar is not None:
                yield
                return
            bar = progress_bar(None, "Fitting", self._options.progress)
            try:
                with threads(self._options.n_jobs), bar as self._bar:
                    yield
            finally:
                self._bar = None
                self._sample.cache.latest.clear()

    def count(self) -> None:
        self._bar.update()


def step(method: Callable[[Any], Result]) -> cached_property[Result]:
    """Make a cached property that runs within its object's ``work``."""

    def run(owner: Any) -> Result:
        with owner.work.running():
            # Another thread may have done it while this one waited.
            if method.__name__ not in vars(owner):
                vars(owner)[method.__name__] = method(owner)
                owner.work.count()
        return vars(owner)[method.__name__]

    return cached_property(run)
