"""An order in which to eliminate a sparse pattern's variables, and the fill it makes."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from ..._support.compiled import compiled
from ..._support.typing import Array


def fill_order(matrix: sparse.csr_array) -> Array:
    """METIS is installed wherever it has wheels. The order changes speed, and draws."""
    links = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal(), dtype=None))
    links.eliminate_zeros()
    if not links.nnz:
        return np.arange(matrix.shape[0])
    return dissected(links) if find_spec("pymetis") else by_least_degree(links)


def dissected(links: sparse.csr_array) -> Array:
    metis = import_module("pymetis")
    graph = metis.CSRAdjacency(links.indptr, links.indices)
    return np.asarray(metis.nested_dissection(graph)[0], dtype=np.int64)


def by_least_degree(links: sparse.csr_array) -> Array:
    """SciPy gives that order only with a factor, so all of the factor is dropped."""
    dominant = sparse.csc_array(links + links.shape[0] * sparse.eye_array(links.shape[0]))
    factor = spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A")
    return np.argsort(factor.perm_c)


def tree(indptr: Array, indices: Array) -> tuple[Array, Array]:
    """Each column's first row below the diagonal of the factor, or -1, and their number.

    A row's entries in the factor are the paths up this tree from its own entries.
    """
    n = len(indptr) - 1
    parents, counts, seen = np.full(n, -1), np.zeros(n, np.int64), np.full(n, -1)
    _grow(indptr, indices, parents, counts, seen)
    return parents, counts


@compiled()
def _grow(
    indptr: Array, indices: Array, parents: Array, counts: Array, seen: Array
) -> None:
    for row in range(len(parents)):
        for entry in range(indptr[row], indptr[row + 1]):
            at = indices[entry]
            while at < row and seen[at] != row:
                seen[at] = row
                counts[at] += 1
                if parents[at] < 0:
                    parents[at] = row
                at = parents[at]


def rows_below(
    indptr: Array, indices: Array, parents: Array, top: Array, count: int
) -> Array:
    """As pairs of a block and a row. A block goes by its last column, as in ``top``."""
    found = np.empty((2, count), np.int64)
    _list(indptr, indices, parents, top, np.full(len(top), -1), found)
    return found


@compiled()
def _list(
    indptr: Array, indices: Array, parents: Array, top: Array, seen: Array, found: Array
) -> None:
    k = 0
    for row in range(len(top)):
        for entry in range(indptr[row], indptr[row + 1]):
            at = top[indices[entry]]
            while at < row and seen[at] != row:
                seen[at], found[0, k], found[1, k] = row, at, row
                k += 1
                at = top[parents[at]]
