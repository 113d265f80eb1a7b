"""A coarser graph, whose nodes are blocks of neighbouring units."""

import numpy as np
from scipy import sparse

from ..._data.geography.graph import pattern
from ..._support.typing import Array


def blocks(graph: sparse.csr_array, most: int) -> tuple[Array, sparse.csr_array]:
    """Each unit's block, and the blocks' graph. Islands may leave more than ``most``."""
    block_of = np.arange(graph.shape[0])
    while graph.shape[0] > most and graph.nnz:
        into = _paired(graph, np.bincount(block_of), graph.shape[0] - most)
        first, second = graph.nonzero()
        block_of, graph = into[block_of], pattern(into[first], into[second], into.max() + 1)
    return block_of, graph


def _paired(graph: sparse.csr_array, sizes: Array, wanted: int) -> Array:
    """Small nodes first, each with its smallest free neighbour, so that sizes stay even."""
    into, free = np.arange(len(sizes)), np.ones(len(sizes), dtype=bool)
    for node in np.argsort(sizes, kind="stable"):
        near = graph.indices[graph.indptr[node] : graph.indptr[node + 1]]
        if wanted and free[node] and len(near := near[free[near]]):
            other = near[sizes[near].argmin()]
            into[other], free[[node, other]], wanted = node, False, wanted - 1
    return np.unique(into, return_inverse=True)[1]
