"""Workers, threads and progress bars for long work."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import OpenBLASController, ThreadpoolController

Result = TypeVar("Result")
_QUIET_SECONDS = 2.0
_FILTERS = threading.RLock()
_HOLDERS, _HOLDERS_LOCK = list[Any](), threading.Lock()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_thread() -> Iterator[None]:
    """Hold BLAS to one thread: sums then round the same way for every ``n_jobs``.

    The limit is the whole process's, so the last thread to leave restores it.
    """
    with _in_control():
        _HOLDERS.append(_thread_pools().limit(limits=1))
    try:
        yield
    finally:
        with _in_control():
            _HOLDERS.pop().restore_original_limits()


@contextmanager
def _in_control() -> Iterator[None]:
    """threadpoolctl lets one thread set OpenBLAS's limit, and ignores all the others."""
    with _HOLDERS_LOCK:
        OpenBLASController.clear_controlling_thread(force=True)
        yield
        OpenBLASController.clear_controlling_thread()


def _call(function: Callable[[Any], Result], item: Any) -> Result:
    with single_thread():
        return function(item)


def spread(
    function: Callable[[Any], Result], items: Sequence[Any], n_jobs: int
) -> Iterator[Result]:
    """Yield ``function(item)`` for each item, in order."""
    if n_jobs == 1 or len(items) == 1:
        yield from (_call(function, item) for item in items)
        return
    streams = get_active_backend()[0].supports_return_generator
    # Memory-mapped arrays are read-only, for which numba would compile every kernel anew.
    workers = Parallel(
        n_jobs, return_as="generator" if streams else "list", max_nbytes=None
    )
    yield from workers(delayed(_call)(function, item) for item in items)


@contextmanager
def own_filters(*, record: bool = False) -> Iterator[Any]:
    """``catch_warnings``. The whole process shares the filters, so threads take turns."""
    with _FILTERS, warnings.catch_warnings(record=record) as caught:
        yield caught


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress_bar(total: int | None, label: str, progress: bool | None) -> Any:
    """A tqdm bar. By default it shows only when someone is waiting and watching."""
    notebook = _in_notebook()
    if notebook and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    streams = (sys.stdout, sys.stderr)
    watched = notebook or all(s is not None and s.isatty() for s in streams)
    return tqdm(
        total=total,
        desc=label,
        leave=False,
        miniters=0,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else _QUIET_SECONDS,
    )


def spread_with_bar(
    function: Callable[[Any], Result],
    items: Sequence[Any],
    n_jobs: int,
    label: str,
    progress: bool | None,
) -> list[Result]:
    """All the results of ``spread``, counted on a progress bar."""
    results = []
    with progress_bar(len(items), label, progress) as bar:
        for result in spread(function, items, n_jobs):
            results.append(result)
            bar.update()
    return results
