"""How the partition changes with the decay r."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .._data.options import Options
from .._search.admm.pairs import DECAYING
from .._search.path.records import Point
from .._support.running import spread_with_bar
from .._support.storage import Stored, public
from .._support.typing import Array
from ..metrics import adjusted_rand_index, match_labels, rand_index

R_GRID = (0.5, 1.0, 2.0, 4.0, 8.0)


@public
@dataclass(frozen=True, repr=False)
class Sensitivity(Stored):
    """The best partition at each r, and how far they agree.

    Attributes
    ----------
    table : DataFrame
        For each r: ``lam``, ``n_regimes``, ``bic``, ``criterion``, ``converged``, and the
        ``rand`` and ``adjusted_rand`` indexes against the model's own regimes.
    partitions : DataFrame
        Unit by r. Regimes are numbered to match the model's where they can be.
    agreement : DataFrame
        The adjusted Rand index between every two values of r.
    stability : Series
        For each unit, the share of the values of r that put it in its own regime.
    """

    table: pd.DataFrame
    partitions: pd.DataFrame
    agreement: pd.DataFrame
    stability: pd.Series

    def __repr__(self) -> str:
        return f"Sensitivity to r\n{self.table}"

    def _repr_html_(self) -> str:
        return self.table.to_html()


def _at(best: Callable[[Options], Point], options: Options, r: float) -> Point:
    return best(replace(options, r=r, n_jobs=1, progress=False))


def sensitivity(
    best: Callable[[Options], Point], places: pd.Index, labels: Array, options: Options
) -> Sensitivity:
    if options.scheme not in DECAYING:
        raise ValueError(
            f"scheme={options.scheme!r} does not use r, so there is nothing to vary. Use "
            'scheme="adjusted" or "exponential", or bootstrap() to judge stability.'
        )
    grid = pd.Index(options.r_grid(R_GRID), name="r")
    task = partial(_at, best, options)
    points = spread_with_bar(
        task, list(grid), options.n_jobs, "Sensitivity", options.progress
    )
    found = [match_labels(labels, point.labels) for point in points]
    fields = ("lam", "n_regimes", "bic", "criterion", "converged")
    table = pd.DataFrame(
        {name: [getattr(p, name) for p in points] for name in fields}, grid
    )
    table["rand"] = [rand_index(labels, other) for other in found]
    table["adjusted_rand"] = [adjusted_rand_index(labels, other) for other in found]
    return Sensitivity(
        table,
        pd.DataFrame(np.column_stack(found), places, grid),
        pd.DataFrame(
            [[adjusted_rand_index(a, b) for a in found] for b in found], grid, grid
        ),
        pd.Series(np.mean(np.equal(found, labels), axis=0), places, name="stability"),
    )
