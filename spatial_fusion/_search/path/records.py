"""What a search returns, whichever method made it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._support.checks import check_count
from ..._support.typing import Array
from ..admm.problem import Problem


@dataclass(frozen=True)
class Point:
    """One (r, lam) of the path, in the units of y and of the design's scaled columns."""

    r: float
    lam: float
    n_fused: int
    objective: float
    iterations: int
    converged: bool
    labels: Array
    coefs: Array
    bic: float
    criterion: float

    @property
    def n_regimes(self) -> int:
        return len(self.coefs)


@dataclass(frozen=True)
class Search:
    """The path and its chosen point.

    ``membership`` is None where it is 0 or 1. ``averaged_coefs`` holds each unit's
    coefficients averaged over the regimes that it may be in, where some rows need them
    for a prediction.
    """

    points: tuple[Point, ...]
    selected: int
    membership: Array | None = None
    averaged_coefs: Array | None = None

    def at(self, row: int) -> Point:
        check_count("row", row, least=0)
        if row >= len(self.points):
            raise ValueError(f"row must be below {len(self.points)}, the length of path.")
        return self.points[row]

    @property
    def chosen(self) -> Point:
        return self.points[self.selected]


def modified_bic(problem: Problem, labels: Array, coefs: Array) -> float:
    """The paper's criterion, for regime coefficients in the solver's units."""
    n, p, q = problem.n_used, problem.p, problem.q
    rss = (problem.residual(coefs[labels]) ** 2).sum()
    fit = np.log(max(rss / n, 1e-300)) + 2 * np.log(problem.scale)
    return float(fit + np.log(n * p + q) * np.log(n) / n * (coefs.size + q))


def size_order(labels: Array, count: int) -> Array:
    """The regimes from largest to smallest; ties go to the one that comes first."""
    first = np.full(count, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return np.lexsort((first, -np.bincount(labels, minlength=count)))


def largest_first(point: Point) -> Point:
    order = size_order(point.labels, point.n_regimes)
    labels = np.argsort(order).astype(np.int32)[point.labels]
    return replace(point, labels=labels, coefs=point.coefs[order])
