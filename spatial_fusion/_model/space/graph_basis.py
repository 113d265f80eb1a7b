"""The smoothest functions on a graph, from which broad surfaces are built."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, eigsh

from ..._support.typing import Array
from ..linalg.factor import Factor
from ..linalg.pattern import Pattern

_DENSE = 600  # units, up to which a dense solver is the faster


@dataclass(frozen=True, eq=False)
class GraphBasis:
    """Eigenvectors of the graph's Laplacian, centred and of mean square about 1."""

    vectors: Array
    roughness: Array  # the eigenvalues, over that of a surface with one hill or so
    covered: Array  # False in pieces of the graph too small to have a surface

    @property
    def size(self) -> int:
        return len(self.roughness)

    def smoothest(self, most: int) -> "GraphBasis":
        """Up to ``most`` vectors. Equal eigenvalues have no order, so none are parted."""
        if most >= self.size:
            return self
        count = np.count_nonzero(self.roughness < self.roughness[most] * (1 - 1e-6) - 1e-9)
        some = slice(count or most)
        return GraphBasis(self.vectors[:, some].copy(), self.roughness[some], self.covered)


def graph_basis(graph: sparse.csr_array, size: int) -> GraphBasis:
    n = graph.shape[0]
    _, piece = csgraph.connected_components(graph, directed=False)
    sizes = np.bincount(piece)
    large = np.flatnonzero(sizes >= max(4, min(n / size, sizes.max() / 2)))
    found = []
    for units in (
        np.flatnonzero(piece == k)
        for k in large[np.argsort(-sizes[large], kind="stable")][: size + 1]
    ):
        count = min(
            int(1.5 * size * len(units) / sizes[large].sum()) + 2, size + 2, len(units) - 1
        )
        values, vectors = _lowest(graph[units][:, units], count)
        found += [
            (value, units, vector) for value, vector in zip(values, vectors.T, strict=True)
        ]
    found.sort(key=lambda each: round(each[0], 9))
    values = np.array([value for value, _, _ in found])
    # Equal eigenvalues have no order, so they are kept or left out together.
    if len(values) > size + 1 and values[size + 1] > 1e-9:
        found = found[: np.count_nonzero(values < values[size + 1] * (1 - 1e-6))]
    found = found[: size + 1]
    if len(large) == 1:
        found = found[1:]  # the constant
    vectors, covered = np.zeros((n, len(found))), np.zeros(n, dtype=bool)
    for column, (_, units, vector) in enumerate(found):
        vectors[units, column], covered[units] = vector, True
    if not found:
        return GraphBasis(vectors, np.empty(0), covered)
    vectors[covered] -= vectors[covered].mean(axis=0)
    vectors *= np.sqrt(np.diff(graph.indptr)[covered].sum())
    values = np.maximum([value for value, _, _ in found], 0)
    positive = values[values > 1e-9]
    return GraphBasis(
        vectors, values / (positive[:4].mean() if len(positive) else 1), covered
    )


def _lowest(graph: sparse.csr_array, count: int) -> tuple[Array, Array]:
    """Solutions of (D - A) v = value * D v on a connected graph, with v'Dv = 1."""
    n, degree = graph.shape[0], np.diff(graph.indptr).astype(float)
    root = np.sqrt(degree)[:, None]
    if n <= max(_DENSE, 3 * count):
        laplacian = np.eye(n) - graph.toarray() / root / root.T
        values, vectors = linalg.eigh(laplacian, driver="evd")
        return values[:count], vectors[:, :count] / root
    shift = 1 / n
    shifted = sparse.csr_array(
        sparse.diags_array(degree * (1 + shift)) - graph
    ).sorted_indices()
    factor = Factor(Pattern(shifted), shifted.data)
    inverse = LinearOperator(
        (n, n), lambda v: root * factor.solve(root * v.reshape(n, 1)), dtype=float
    )
    values, vectors = eigsh(inverse, count, v0=np.random.default_rng(0).random(n), tol=1e-9)
    return 1 / values[::-1] - shift, vectors[:, ::-1] / root
