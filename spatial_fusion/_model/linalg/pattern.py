"""A sparse symmetric pattern, and its elimination as a tree of dense blocks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support.cached import cached_property
from ..._support.compiled import compiled
from ..._support.typing import Array
from .elimination import fill_order, rows_below, tree

# What a block costs, in multiplications: for being one, for each entry that it passes on,
# and in the solves for each of its own entries and rows below. They change no result.
_PER_BLOCK, _PER_PASSED, _PER_ENTRY, _PER_ROW = 5e4, 20, 300, 3000
_WIDEST = 96  # of a block, whose own square is factorised without BLAS


class Layout(NamedTuple):
    """Each block is a dense panel: its own variables' columns, on its ``rows``.

    Variables go by their place in the order of elimination. A block's own rows come first.
    """

    own: Array  # this and the next two hold each block's start, and the end
    in_rows: Array
    in_values: Array
    rows: Array
    block_of: Array


class Plan(NamedTuple):
    order: Array
    positions: Array  # each variable's place in that order
    layout: Layout
    entries: Array  # where each of the pattern's entries lies in the panels


class Pattern:
    """With a full diagonal and sorted indices. It is analysed once for any values on it."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.n, self.indptr, self.indices = matrix.shape[0], matrix.indptr, matrix.indices

    def matrix(self, values: Array) -> sparse.csr_array:
        return sparse.csr_array((values, self.indices, self.indptr), (self.n, self.n))

    def find(self, rows: Array, columns: Array) -> Array:
        """Where these entries are among the values, or -1."""
        arrays = (self.indptr, self.indices, *np.broadcast_arrays(rows, columns))
        found = _find(*(np.array(each, dtype=np.int64).ravel() for each in arrays))
        return found.reshape(arrays[-1].shape)

    @cached_property
    def plan(self) -> Plan:
        links = self.matrix(np.ones(len(self.indices), np.int8))
        first = fill_order(links)
        links = links[first][:, first]
        ordered = links.indptr.astype(np.int64), links.indices.astype(np.int64)
        parents, counts = tree(*ordered)
        top = _tops(parents, counts)
        by_top, own = np.argsort(top, kind="stable"), np.arange(self.n)
        tops, block_of, widths = np.unique(
            top[by_top], return_inverse=True, return_counts=True
        )
        last, below = np.argsort(by_top)[
            rows_below(*ordered, parents, top, counts[tops].sum())
        ]
        members = np.append(block_of, block_of[last]), np.append(own, below)
        panels = sparse.csr_array(
            (np.ones(len(members[0]), bool), members)
        ).sorted_indices()
        layout = Layout(
            np.append(0, np.cumsum(widths)),
            panels.indptr.astype(np.int64),
            np.append(0, np.cumsum(widths * np.diff(panels.indptr))),
            panels.indices.astype(np.int64),
            block_of,
        )
        order = first[by_top]
        positions = np.argsort(order)
        ends = positions[np.repeat(own, np.diff(self.indptr))], positions[self.indices]
        early, late = np.minimum(*ends), np.maximum(*ends)
        block = block_of[early]
        row = _find(layout.in_rows, layout.rows, block, late) - layout.in_rows[block]
        entries = layout.in_values[block] + row * widths[block] + early - layout.own[block]
        return Plan(order, positions, layout, entries)


def _tops(parents: Array, fill: Array) -> Array:
    """Each variable's block, by its last. A block joins its parent where that pays."""

    def cost(own: int, below: int) -> float:
        entries, passed = own * (own + below), below * (_PER_ROW + _PER_PASSED * below)
        return _PER_BLOCK + entries * (own + below + _PER_ENTRY) + passed

    n, counts, parents = len(fill), fill.tolist(), parents.copy()
    roots = np.flatnonzero(fill == 0)
    parents[roots[:-1]] = roots[1:]  # islands may share a block
    sizes, top = [1] * n, list(range(n))
    for child, parent in enumerate(parents[:-1].tolist()):
        apart = cost(sizes[child], counts[child]) + cost(sizes[parent], counts[parent])
        both = sizes[child] + sizes[parent]
        if both <= _WIDEST and cost(both, counts[parent]) <= apart:
            sizes[parent], top[child] = both, parent
    for child in reversed(range(n)):
        top[child] = top[top[child]]
    return np.array(top)


def _find(indptr: Array, indices: Array, rows: Array, columns: Array) -> Array:
    found = np.empty(len(rows), np.int32)
    _bisect(indptr, indices, rows, columns, found)
    return found


@compiled()
def _bisect(
    indptr: Array, indices: Array, rows: Array, columns: Array, found: Array
) -> None:
    for k in range(len(rows)):
        low, high, end = indptr[rows[k]], indptr[rows[k] + 1], indptr[rows[k] + 1]
        while low < high:
            middle = (low + high) // 2
            if indices[middle] < columns[k]:
                low = middle + 1
            else:
                high = middle
        found[k] = low if low < end and indices[low] == columns[k] else -1
