"""A sparse symmetric pattern, and its elimination as a tree of dense blocks."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from .._support.compiled import compiled
from .._support.typing import Array

# What a block costs, in multiplications: for being one, for each entry that it passes to
# its parent, and for each of its own in the solves. They change speed, and no result.
_PER_BLOCK, _PER_PASSED, _PER_ENTRY = 5e5, 40, 300


class Block(NamedTuple):
    """Its front is the dense matrix over its own variables and then those ``below``."""

    own: slice
    below: Array
    parent: int  # or -1
    in_parent: Array  # where ``below`` lies in the parent's front
    entries: Array  # the pattern's entries that it takes
    in_front: Array  # and where they lie in the lower triangle of its flattened front


class Layout(NamedTuple):
    """The blocks as flat arrays. All but ``below`` hold their starts, and the end."""

    own: Array
    in_below: Array
    below: Array
    in_values: Array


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
    def plan(self) -> tuple[Array, list[Block]]:
        """The variables in their order of elimination, and the blocks, children first."""
        # QDLDL gives a minimum-degree order and its fill. Its arithmetic is too slow here.
        stand_in = self.matrix(np.ones(len(self.indices))) + self.n * sparse.eye_array(
            self.n
        )
        lower, _, first = qdldl.Solver(sparse.csc_matrix(stand_in)).factors()
        top = _tops(lower.indptr, lower.indices)
        by_top = np.argsort(top, kind="stable")
        tops, starts = np.unique(top[by_top], return_index=True)
        order, moved = np.asarray(first)[by_top], np.argsort(by_top)
        ends, block_of = np.append(starts[1:], self.n), np.searchsorted(tops, top[by_top])
        below = [
            np.sort(moved[lower.indices[slice(*lower.indptr[t : t + 2])]]) for t in tops
        ]
        fronts = [
            np.append(np.arange(a, b), c)
            for a, b, c in zip(starts, ends, below, strict=True)
        ]
        rows = np.repeat(np.arange(self.n), np.diff(self.indptr))
        early, late = np.sort(np.argsort(order)[[rows, self.indices]], axis=0)
        by_block = np.argsort(block_of[early], kind="stable").astype(np.int32)
        groups = np.split(
            by_block, np.searchsorted(block_of[early[by_block]], range(1, len(tops)))
        )
        blocks = []
        for start, end, rest, front, entries in zip(
            starts, ends, below, fronts, groups, strict=True
        ):
            parent = block_of[rest[0]] if len(rest) else -1
            at = np.searchsorted(front, late[entries]) * len(front) + early[entries] - start
            at = at.astype(np.int32)
            in_parent = np.searchsorted(fronts[parent], rest)
            blocks.append(Block(slice(start, end), rest, parent, in_parent, entries, at))
        return order, blocks

    @cached_property
    def layout(self) -> Layout:
        blocks = self.plan[1]
        own, below = np.array([(b.own.stop - b.own.start, len(b.below)) for b in blocks]).T
        starts = np.cumsum(np.pad([own, below, own * (own + below)], ((0, 0), (1, 0))), 1)
        rows = np.concatenate([each.below for each in blocks]).astype(np.int64)
        return Layout(starts[0], starts[1], rows, starts[2])

    @cached_property
    def positions(self) -> Array:
        """Each variable's place in the order of elimination."""
        return np.argsort(self.plan[0])


def _tops(indptr: Array, indices: Array) -> Array:
    """Each variable's block, by its last. A block joins its parent where that pays."""

    def cost(own: int, below: int) -> float:
        entries = own * (own + below)
        return _PER_BLOCK + entries * (own + below + _PER_ENTRY) + _PER_PASSED * below**2

    n, counts = len(indptr) - 1, np.diff(indptr).tolist()
    roots = np.flatnonzero(np.diff(indptr) == 0)
    parents = np.append(indices, 0)[indptr[:-1]]
    parents[roots[:-1]] = roots[1:]  # islands may share a block
    sizes, top = [1] * n, list(range(n))
    for child, parent in enumerate(parents[:-1].tolist()):
        apart = cost(sizes[child], counts[child]) + cost(sizes[parent], counts[parent])
        if cost(sizes[child] + sizes[parent], counts[parent]) <= apart:
            sizes[parent] += sizes[child]
            top[child] = parent
    for child in reversed(range(n)):
        top[child] = top[top[child]]
    return np.array(top)


@compiled(error_model="numpy")
def _find(indptr: Array, indices: Array, rows: Array, columns: Array) -> Array:
    found = np.full(len(rows), -1, dtype=np.int32)
    for k in range(len(rows)):
        low, high = indptr[rows[k]], indptr[rows[k] + 1]
        at = low + np.searchsorted(indices[low:high], columns[k])
        if at < high and indices[at] == columns[k]:
            found[k] = at
    return found
