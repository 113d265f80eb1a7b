"""A sparse LDL' factorisation, with many solves at once and the inverse's diagonal."""

import numpy as np
import qdldl
from scipy import sparse

from .._support.compiled import compiled
from .._support.typing import Array


class Factoriser:
    """Factorises ``diag(d) - c * graph`` for any d and c, analysing the pattern once."""

    def __init__(self, graph: sparse.csr_array) -> None:
        upper = sparse.triu(graph, 1) + sparse.eye_array(graph.shape[0])
        self._upper = sparse.csc_matrix(upper)
        self._upper.sort_indices()
        self._solver: qdldl.Solver | None = None

    def __call__(self, diagonal: Array, coupling: float) -> "Factor":
        upper = self._upper
        upper.data[:] = -coupling
        upper.data[upper.indptr[1:] - 1] = diagonal
        if self._solver is None:
            self._solver = qdldl.Solver(upper, upper=True)
        else:
            self._solver.update(upper, upper=True)
        return Factor(*self._solver.factors())

    def __getstate__(self) -> dict[str, object]:
        return {"_upper": self._upper, "_solver": None}


class Factor:
    def __init__(self, lower: sparse.csc_matrix, pivots: Array, order: Array) -> None:
        self._lower = (
            lower.indptr.astype(np.uint64),
            lower.indices.astype(np.uint32),
            lower.data,
        )
        self._pivots, self._order = pivots, np.asarray(order, dtype=np.int64)

    @property
    def log_det(self) -> float:
        return float(np.log(self._pivots).sum())

    def solve(self, right: Array) -> Array:
        """For an n x k array."""
        return _solve(*self._lower, self._pivots, self._order, np.ascontiguousarray(right))

    def inverse_diagonal(self) -> Array:
        diagonal = np.empty(len(self._pivots))
        diagonal[self._order] = _selected_inverse(*self._lower, self._pivots)
        return diagonal


@compiled(error_model="numpy")
def _solve(
    indptr: Array, indices: Array, values: Array, pivots: Array, order: Array, right: Array
) -> Array:
    n, width = right.shape
    out, row = right.copy(), np.empty(width)
    for j in range(n):
        own = out[order[j]]
        for c in range(width):
            row[c] = own[c]
        for e in range(indptr[j], indptr[j + 1]):
            other, value = out[order[indices[e]]], values[e]
            for c in range(width):
                other[c] -= value * row[c]
    for j in range(n - 1, -1, -1):
        own = out[order[j]]
        for c in range(width):
            row[c] = own[c] / pivots[j]
        for e in range(indptr[j], indptr[j + 1]):
            other, value = out[order[indices[e]]], values[e]
            for c in range(width):
                row[c] -= value * other[c]
        for c in range(width):
            own[c] = row[c]
    return out


@compiled(error_model="numpy")
def _selected_inverse(indptr: Array, indices: Array, values: Array, pivots: Array) -> Array:
    """Takahashi's recursion, which needs the inverse only on the factor's own pattern."""
    n = len(pivots)
    inverse, diagonal = np.empty(len(values)), np.empty(n)
    column, sums = np.zeros(n), np.zeros(n)
    for j in range(n - 1, -1, -1):
        low, high = indptr[j], indptr[j + 1]
        for e in range(low, high):
            column[indices[e]], sums[indices[e]] = values[e], 0.0
        for e in range(low, high):
            k, value = indices[e], values[e]
            total = diagonal[k] * value
            # Rows outside this column meet zeros, and their sums are never read.
            for f in range(indptr[k], indptr[k + np.uint32(1)]):
                sums[indices[f]] += inverse[f] * value
                total += inverse[f] * column[indices[f]]
            sums[k] += total
        diagonal[j] = 1.0 / pivots[j]
        for e in range(low, high):
            inverse[e] = -sums[indices[e]]
            diagonal[j] -= values[e] * inverse[e]
            column[indices[e]] = 0.0
    return diagonal
