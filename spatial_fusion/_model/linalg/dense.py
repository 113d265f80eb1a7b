"""Products of tall arrays that skip a triangle, in parts that threads can share."""

from ctypes import CFUNCTYPE, byref, c_double, c_int, c_void_p
from functools import reduce
from operator import iadd

import numpy as np
from numba.extending import get_cython_function_address

from ..._support.compiled import compiled
from ..._support.threads import in_parts, slices
from ..._support.typing import Array

ROWS, _PANEL = 2000, 80  # rows and columns at a time. They change speed, and no result
_SUMS = 8  # partial sums that are alive at once
_MANY_ROWS = 250_000  # beyond which the budgets for columns shrink, to bound the memory
# SciPy's own wrapper of this routine would make other threads wait for it.
_TRMM = CFUNCTYPE(None, *[c_void_p] * 11)(
    get_cython_function_address("scipy.linalg.cython_blas", "dtrmm")
)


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
                weighted = first[rows, panel] / variance[rows, None]
                gram[panel, : panel.stop] += weighted.T @ second[rows, : panel.stop]
        return gram

    return reduce(iadd, in_parts(part, slices(len(runs), -(-len(runs) // _SUMS))))


def times_upper(values: Array, upper: Array) -> Array:
    """``values @ upper``, in the place of ``values`` if they are floats in C's order."""
    values, upper = (np.ascontiguousarray(each, float) for each in (values, upper))
    size, one = byref(c_int(len(upper))), byref(c_double(1))

    def part(rows: slice) -> None:
        # In Fortran's order both are transposed, so a lower triangle acts from the left.
        own, count = values[rows].ctypes, byref(c_int(rows.stop - rows.start))
        _TRMM(b"L", b"L", b"N", b"N", size, count, one, upper.ctypes, size, own, size)

    in_parts(part, slices(len(values) * bool(len(upper)), ROWS))
    return values


def linked_products(values: Array, indptr: Array, indices: Array) -> Array:
    """The entries of ``values @ values.T`` on a sparse pattern."""
    found = np.empty(len(indices))
    indptr, indices = (np.asarray(each, np.int64) for each in (indptr, indices))
    in_parts(
        lambda rows: _linked(values, indptr, indices, rows.start, rows.stop, found),
        slices(len(values), ROWS),
    )
    return found


@compiled()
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
