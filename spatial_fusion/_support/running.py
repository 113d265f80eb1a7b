"""Workers, threads and progress bars for long work."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache
from importlib.util import find_spec
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
_QUIET_SECONDS = 2.0


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def single_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: sums then round the same way for every ``n_jobs``."""
    return _thread_pools().limit(limits=1)


def _call(function: Callable[[Any], Result], item: Any) -> Result:
    with single_thread():
        return function(item)


def spread(
    function: Callable[[Any], Result], items: Sequence[Any], n_jobs: int
) -> Iterator[Result]:
    """Yield ``function(item)`` for each item, in order."""
    if n_jobs == 1 or len(items) == 1:
        return (_call(function, item) for item in items)
    # Memory-mapped arrays are read-only, for which numba would compile every kernel anew.
    workers = Parallel(n_jobs=n_jobs, return_as="generator", max_nbytes=None)
    return workers(delayed(_call)(function, item) for item in items)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress_bar(total: int, label: str, progress: bool | None) -> Any:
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
