"""A coarser graph, whose nodes are blocks of neighbouring units."""

import numpy as np
from scipy import sparse

from ..._data.geography.graph import pattern, row_standardised
from ..._support.typing import Array

_UNITS_PER_HOP = 4  # of a block, so that a walk reaches about half its width
_NEAREST = 3  # blocks, as at the corners of a triangle


def blocks(graph: sparse.csr_array, most: int) -> tuple[Array, sparse.csr_array]:
    """Each unit's block, and the blocks' graph. Islands may leave more than ``most``."""
    block_of, links = np.arange(graph.shape[0]), graph
    while graph.shape[0] > most and graph.nnz:
        into = _paired(links, np.bincount(block_of), graph.shape[0] - most)
        first, second = graph.nonzero()
        block_of, graph = into[block_of], pattern(into[first], into[second], into.max() + 1)
        members = membership(into)
        links = sparse.csr_array((members.T @ links @ members).multiply(graph))
    return block_of, graph


def membership(block_of: Array) -> sparse.csr_array:
    """Return ones, unit by block."""
    n = len(block_of)
    return sparse.csr_array((np.ones(n), block_of, np.arange(n + 1)))


def between_blocks(graph: sparse.csr_array, block_of: Array) -> sparse.csr_array:
    """Return weights, unit by block, that run smoothly from each block to the next.

    A field that was flat within blocks would leave its gradient in the residuals, where it
    would pass for a varying slope on any covariate that is smooth too.
    """
    n, found = len(block_of), membership(block_of)
    walk = row_standardised(sparse.csr_array(graph + sparse.eye_array(n)))
    for _ in range(int(n / found.shape[1] / _UNITS_PER_HOP + 0.5)):
        found = walk @ found
    # Each unit keeps what its nearest blocks have beyond the next one.
    row = np.repeat(np.arange(n), np.diff(found.indptr))
    order = np.lexsort((-found.data, row))
    rank, weights = np.arange(len(row)) - found.indptr[row], found.data[order]
    floor = np.bincount(row, weights * (rank == _NEAREST), n)[row]
    kept = rank < _NEAREST
    at = row[kept], found.indices[order][kept]
    return row_standardised(
        sparse.csr_array(((weights - 0.99 * floor)[kept], at), found.shape)
    )


def _paired(graph: sparse.csr_array, sizes: Array, wanted: int) -> Array:
    """Small nodes first, each with the free neighbour that has most links for its size.

    That keeps blocks even and round. By size alone, a grid's would be long strips.
    """
    into, free = np.arange(len(sizes)), np.ones(len(sizes), dtype=bool)
    for node in np.argsort(sizes, kind="stable"):
        own = slice(graph.indptr[node], graph.indptr[node + 1])
        near = graph.indices[own]
        if wanted and free[node] and free[near].any():
            other = near[np.argmax(free[near] * graph.data[own] / sizes[near])]
            into[other], free[[node, other]], wanted = node, False, wanted - 1
    return np.unique(into, return_inverse=True)[1]
