"""An order of the units that depends on the data and not on how the rows arrived."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._support.typing import Array
from .problem import Problem

_ROUNDS = 8


def canonical_order(problem: Problem) -> Array:
    """Positions of the units, in an order that survives shuffling and rescaling.

    Sweeps over units and random draws both depend on order, so fixing it is what makes
    results independent of the user's. Neighbours end up close, which suits the cache.
    """
    return order_by(row_keys(problem), problem.adjacency)


def row_keys(problem: Problem) -> Array:
    leverage = ((problem.varying @ problem.whitening()) ** 2).sum(axis=1)
    return np.abs(problem.y) + 0.1 * np.sqrt(leverage + 1)


def order_by(key: Array, graph: sparse.csr_array) -> Array:
    degree = np.diff(graph.indptr)
    key = key + 0.01 * np.sqrt(degree)
    # Mixing in the surroundings separates duplicate rows and rows with no data.
    for _ in range(_ROUNDS):
        key = key + 0.5 * (graph @ key) / (degree + 1)
    by_key = np.argsort(key)
    ranked = sparse.csr_matrix(graph[by_key][:, by_key])
    ranked.sort_indices()
    return by_key[csgraph.reverse_cuthill_mckee(ranked, symmetric_mode=True)]
