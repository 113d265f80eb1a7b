"""Running a method's path for every r, in workers or under a progress bar."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from ..._data.options import Options
from ..._support.running import progress_bar, spread

Result = TypeVar("Result")
Tick = Callable[[], object]


def _no_tick() -> None:
    pass


def over_r(
    run: Callable[..., Result], grid: Sequence[float], points: int, options: Options
) -> list[Result]:
    """Call ``run(r, tick=...)`` for each r; it ticks once for each of about ``points``."""
    results: list[Result] = []
    with progress_bar(len(grid) * points, "Fitting", options.progress) as bar:

        def tick() -> None:
            if bar.n + 1 < (len(results) + 1) * points:
                bar.update()

        local = options.n_jobs == 1 or len(grid) == 1
        task = partial(run, tick=tick if local else _no_tick)
        for result in spread(task, grid, options.n_jobs):
            results.append(result)
            bar.update(len(results) * points - bar.n)
    return results
