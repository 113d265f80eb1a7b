"""The compiled passes over a factor's panels. Each works in place; ``at`` is scratch."""

import numpy as np

from ..._support.compiled import compiled
from ..._support.typing import Array
from .pattern import Layout

_INNER = {"no_cpython_wrapper": True}  # only other kernels call these


@compiled()
def panel(layout: Layout, values: Array, block: int) -> Array:
    own = values[layout.in_values[block] : layout.in_values[block + 1]]
    rows = layout.in_rows[block + 1] - layout.in_rows[block]
    return own.reshape((rows, layout.own[block + 1] - layout.own[block]))


@compiled(**_INNER)
def _below(layout: Layout, block: int) -> Array:
    width = layout.own[block + 1] - layout.own[block]
    return layout.rows[layout.in_rows[block] + width : layout.in_rows[block + 1]]


@compiled(**_INNER)
def _owner(layout: Layout, rows: Array, start: int, at: Array) -> tuple[int, int]:
    """The block that owns this row, and the end of those that it owns.

    ``at`` is filled, from ``start``, with where the rows lie in that block's panel.
    """
    block, end = layout.block_of[rows[start]], start
    theirs, place = layout.rows[layout.in_rows[block] :], 0
    for i in range(start, len(rows)):
        while theirs[place] != rows[i]:
            place += 1
        at[i] = place
        end += rows[i] < layout.own[block + 1]
    return block, end


@compiled(**_INNER)
def _inverse_root(square: Array, pivots: Array) -> Array:
    """The inverse of the Cholesky factor of this lower triangle, by elimination."""
    k = square.shape[1]
    upper, root = np.empty((k, k)), _zeros(k, k)
    for i in range(k):
        own, mine = upper[i, i:], root[i]
        for j in range(k - i):
            own[j] = square[i + j, i]
        mine[i] = 1
        for earlier in range(i):
            theirs, others = upper[earlier, i:], root[earlier]
            weight = theirs[0]
            for j in range(k - i):
                own[j] -= weight * theirs[j]
            for j in range(earlier + 1):
                mine[j] -= weight * others[j]
        pivots[i], scale = own[0], 1 / np.sqrt(abs(own[0]))
        for j in range(k - i):
            own[j] *= scale
        for j in range(i + 1):
            mine[j] *= scale
    return root


@compiled()
def factorise(layout: Layout, values: Array, pivots: Array, at: Array) -> None:
    """From a precision's lower triangle, which is sound if all the pivots are positive."""
    for block in range(len(layout.own) - 1):
        own, rows = panel(layout, values, block), _below(layout, block)
        k, start = own.shape[1], 0
        root = _inverse_root(own, pivots[layout.own[block] :])
        _copy(own[:k], root.T @ root)
        if len(rows) == 0:
            continue
        across = own[k:] @ root.T
        _copy(own[k:], across @ root)
        while start < len(rows):
            later, end = _owner(layout, rows, start, at)
            into, update = (
                panel(layout, values, later),
                across[start:] @ across[start:end].T,
            )
            columns = at[start:end]
            for i in range(len(update)):
                row, change = into[at[start + i]], update[i]
                for j in range(len(columns)):
                    row[np.uint64(columns[j])] -= change[j]
            start = end


@compiled()
def invert(layout: Layout, values: Array, at: Array) -> None:
    """From the factor to the inverse's entries, by Takahashi's recursion."""
    for block in range(len(layout.own) - 2, -1, -1):
        own, rows = panel(layout, values, block), _below(layout, block)
        k, start = own.shape[1], 0
        if len(rows) == 0:
            continue
        regression, across = own[k:], _zeros(len(rows), k)
        while start < len(rows):
            later, end = _owner(layout, rows, start, at)
            source, columns = panel(layout, values, later), at[start:end]
            known = np.empty((len(rows) - start, end - start))
            for i in range(len(known)):
                row, into = source[at[start + i]], known[i]
                for j in range(len(columns)):
                    into[j] = row[np.uint64(columns[j])]
            _subtract(across[start:], known @ regression[start:end])
            if end < len(rows):
                _subtract(across[start:end], known[end - start :].T @ regression[end:])
            start = end
        _subtract(own, regression.T @ across)
        _copy(regression, across)


@compiled()
def forward(layout: Layout, values: Array, work: Array) -> None:
    for block in range(len(layout.own) - 1):
        own = work[layout.own[block] : layout.own[block + 1]]
        found = panel(layout, values, block) @ own
        _copy(own, found)
        _subtract_rows(work, _below(layout, block), found[len(own) :])


@compiled()
def backward(layout: Layout, values: Array, work: Array) -> None:
    for block in range(len(layout.own) - 2, -1, -1):
        own, rows = panel(layout, values, block), _below(layout, block)
        if len(rows):
            known = np.empty((len(rows), work.shape[1]))
            for i in range(len(rows)):
                row, into = work[rows[i]], known[i]
                for j in range(len(row)):
                    into[j] = row[j]
            _subtract(work[layout.own[block] :], own[own.shape[1] :].T @ known)


@compiled()
def squares(
    layout: Layout, values: Array, reached: Array, work: Array, total: Array
) -> None:
    """Add up each column's quadratic form in the inverse. It leaves ``work`` at zero."""
    for block in range(len(reached)):
        if reached[block]:
            own, rows = (
                work[layout.own[block] : layout.own[block + 1]],
                _below(layout, block),
            )
            found = panel(layout, values, block) @ own
            _subtract_rows(work, rows, found[len(own) :])
            reached[layout.block_of[rows[0]] if len(rows) else block] = True
            for i in range(len(own)):
                for j in range(len(total)):
                    total[j] += own[i, j] * found[i, j]
                    own[i, j] = 0


# Numba's own slicing and arithmetic on arrays are several times slower than these loops.
@compiled(**_INNER)
def _copy(into: Array, source: Array) -> None:
    for i in range(len(into)):
        for j in range(into.shape[1]):
            into[i, j] = source[i, j]


@compiled(**_INNER)
def _zeros(rows: int, columns: int) -> Array:
    found = np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            found[i, j] = 0.0
    return found


@compiled(**_INNER)
def _subtract(into: Array, update: Array) -> None:
    for i in range(len(update)):
        for j in range(update.shape[1]):
            into[i, j] -= update[i, j]


@compiled(**_INNER)
def _subtract_rows(work: Array, at: Array, update: Array) -> None:
    for i in range(len(at)):
        row, change = work[at[i]], update[i]
        for j in range(len(row)):
            row[j] -= change[j]
