"""Products of tall arrays that skip a triangle, in parts that threads can share."""

import numpy as np

from .._support.compiled import compiled
from .._support.threads import in_parts, slices
from .._support.typing import Array

ROWS, _PANEL = 2000, 96  # rows and columns at a time. They change speed, and no result
_SUMS = 8  # partial sums that are alive at once
_MANY_ROWS = 250_000  # beyond which the budgets for columns shrink, to bound the memory


def budget(columns: int, rows: int) -> float:
    return columns * min(_MANY_ROWS / rows, 1)


def chunks(positions: Array) -> list[Array]:
    """So few rows at a time that their columns add little to a posterior's memory."""
    return np.array_split(positions, len(positions) // (2 * ROWS) + 1)


def lower_gram(first: Array, variance: Array, second: Array) -> Array:
    """The lower triangle of ``first.T @ (second / variance)``, which is symmetric."""
    size, runs = first.shape[1], slices(len(first), ROWS)

    def part(some: slice) -> Array:
        gram = np.zeros((size, size))
        for rows in runs[some]:
            for panel in slices(size, _PANEL):
                weighted = second[rows, panel] / variance[rows, None]
                gram[panel.start :, panel] += first[rows, panel.start :].T @ weighted
        return gram

    return np.sum(in_parts(part, slices(len(runs), -(-len(runs) // _SUMS))), axis=0)


def times_upper(values: Array, upper: Array) -> Array:
    """``values @ upper``, in the place of ``values``."""

    def part(rows: slice) -> None:
        for panel in reversed(slices(len(upper), _PANEL)):
            values[rows, panel] = values[rows, : panel.stop] @ upper[: panel.stop, panel]

    in_parts(part, slices(len(values), ROWS))
    return values


def linked_products(values: Array, indptr: Array, indices: Array) -> Array:
    """The entries of ``values @ values.T`` on a sparse pattern."""
    found = np.empty(len(indices))
    in_parts(
        lambda rows: _linked(values, indptr, indices, rows.start, rows.stop, found),
        slices(len(values), ROWS),
    )
    return found


@compiled(error_model="numpy", nogil=True)
def _linked(
    values: Array, indptr: Array, indices: Array, first: int, end: int, found: Array
) -> None:
    for i in range(first, end):
        own = values[i]
        for entry in range(indptr[i], indptr[i + 1]):
            other, total = values[indices[entry]], 0.0
            for j in range(len(own)):
                total += own[j] * other[j]
            found[entry] = total
