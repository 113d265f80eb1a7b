"""Which pairs of units are penalised, how far apart they are and how much they weigh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._support.typing import Array

SCHEMES = ("adjusted", "exponential", "adjacency", "constant")
DECAYING = ("adjusted", "exponential")


@dataclass(frozen=True)
class Pairs:
    """Pairs ``first < second`` among ``n`` units, sorted, with their hop counts."""

    n: int
    first: Array
    second: Array
    hops: Array

    def __len__(self) -> int:
        return len(self.first)

    @property
    def complete(self) -> bool:
        return len(self) == self.n * (self.n - 1) // 2

    def degrees(self) -> Array:
        return np.bincount(self.first, minlength=self.n) + np.bincount(
            self.second, minlength=self.n
        )

    def components(self, keep: Array) -> tuple[int, Array]:
        """The count and labels of the groups that the pairs in ``keep`` connect."""
        first, second = self.first[keep], self.second[keep]
        starts = np.searchsorted(first, np.arange(self.n + 1, dtype=np.int32))
        graph = sparse.csr_array((np.ones(len(second)), second, starts), (self.n, self.n))
        return csgraph.connected_components(graph, directed=False)

    def laplacian(self, weights: Array) -> sparse.csr_array:
        upper = sparse.csr_array((weights, (self.first, self.second)), (self.n, self.n))
        both = upper + upper.T
        return sparse.csr_array(sparse.diags_array(both.sum(axis=1)) - both)

    def lengths(self, coefs: Array) -> Array:
        """The distance between the two ends' coefficients, for every pair."""
        total = np.zeros(len(self))
        for column in np.ascontiguousarray(coefs.T):
            total += (column[self.first] - column[self.second]) ** 2
        return np.sqrt(total)


def hop_matrix(adjacency: sparse.csr_array) -> Array:
    """All graph distances; infinite between components."""
    return csgraph.shortest_path(adjacency, method="D", unweighted=True)


def bridge_components(hops: Array) -> Array:
    """Put units of different components one hop beyond the largest finite distance."""
    finite = np.isfinite(hops)
    # At least 2, since a distance of 1 would make them neighbours.
    return np.where(finite, hops, max(hops[finite].max() + 1, 2))


def all_pairs(adjacency: sparse.csr_array) -> Pairs:
    n = adjacency.shape[0]
    first, second = (ends.astype(np.int32) for ends in np.triu_indices(n, 1))
    hops = bridge_components(hop_matrix(adjacency))[first, second]
    return Pairs(n, first, second, hops.astype(np.int32))


def near_pairs(adjacency: sparse.csr_array, radius: int) -> Pairs:
    """Pairs at most ``radius`` hops apart, found without any n x n array."""
    edges = adjacency.astype(bool)
    reach = edges
    times_reached = edges.astype(np.int8)
    for _ in range(radius - 1):
        reach = reach + reach @ edges
        times_reached = times_reached + reach.astype(np.int8)
    upper = sparse.triu(times_reached, k=1, format="csr")
    upper.sort_indices()
    found = upper.tocoo()
    return Pairs(
        adjacency.shape[0],
        found.row.astype(np.int32),
        found.col.astype(np.int32),
        (radius + 1 - found.data).astype(np.int32),
    )


def pair_weights(hops: Array, scheme: str, r: float) -> Array:
    """The paper's omega at each distance. Only the decaying schemes read ``r``."""
    if scheme == "constant":
        return np.ones(hops.shape)
    if scheme == "adjacency":
        return (hops == 1).astype(float)
    decay = np.exp(-hops / r)
    return np.where(hops == 1, 1.0, decay) if scheme == "adjusted" else decay
