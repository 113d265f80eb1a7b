"""Beliefs about regimes under a Potts prior, by belief propagation, for any likelihood.

Belief propagation tells each unit what its neighbours believe *without* that unit's own
outcome. The resulting likelihood is a leave-one-out score, so a partition earns nothing
by bending around noise. Mean field lacks that property and finds regimes in noise.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._support.compiled import compiled
from ..._support.typing import Array

# The Potts strength times the mean degree. Below the range labels ignore the map, and
# the model becomes a mixture that fits any non-normal noise; above it borders freeze.
_LEAST_COHESION, _FIRST_COHESION, _MOST_COHESION = 2.0, 5.0, 14.0
# A small map says little about the cohesion, so a weak normal prior steadies its estimate.
_PRIOR = (3.0, 2.0, _LEAST_COHESION)  # its mean, its deviation and where it is cut off


class Edges:
    """A graph laid out for the compiled sweep. ``used`` marks the units with data."""

    def __init__(
        self,
        graph: sparse.csr_array,
        used: Array,
        prior: tuple[float, float, float] = _PRIOR,
    ) -> None:
        self.prior = prior
        self.used, self.indices = used, graph.indices
        self.indptr = graph.indptr.astype(np.int64)
        numbered = sparse.csr_array(
            (np.arange(graph.nnz), graph.indices, graph.indptr), graph.shape
        )
        backwards = numbered.T.tocsr()
        backwards.sort_indices()
        self.reverse = backwards.data.astype(np.uint64)
        self.most_neighbours = int(np.diff(self.indptr).max())
        self.degree = max(graph.nnz / len(used), 3.0)


class Beliefs:
    """Each unit's probability of each regime, and the prior's strength."""

    def __init__(self, edges: Edges, membership: Array) -> None:
        self.edges = edges
        self.membership = np.array(membership, dtype=float, order="C")
        self.strength = _FIRST_COHESION / edges.degree
        self._shares = self.membership.mean(axis=0)
        self._cavities = self.membership[edges.indices]
        self._sweeps = 0

    def sizes(self) -> Array:
        """The number of fitted units whose likeliest regime is each one."""
        labels = self.membership.argmax(axis=1)[self.edges.used]
        return np.bincount(labels, minlength=self.membership.shape[1])

    def merge(self, into: Array) -> None:
        """``into`` is the 0/1 matrix of old regimes by new ones."""
        self.membership = self.membership @ into
        self._cavities = self._cavities @ into
        self._shares = self._shares @ into

    def sweep(self, likelihood: Array) -> Array:
        """Update from a positive likelihood, unit by regime.

        Returns each unit's log-likelihood under what the rest of the map believes of it.
        """
        edges = self.edges
        evidence, totals, gradient, curvature = _propagate(
            likelihood,
            edges.used,
            edges.indptr,
            edges.reverse,
            np.empty((edges.most_neighbours, likelihood.shape[1])),
            self.strength,
            self._shares,
            self._sweeps % 2 == 1,
            self.membership,
            self._cavities,
        )
        self._sweeps += 1
        self._shares = totals / len(evidence) + 1e-12
        # One damped Newton step on the pseudo-likelihood of the labels.
        cohesion, (usual, spread, least) = self.strength * edges.degree, edges.prior
        gradient = gradient / edges.degree - (cohesion - usual) / spread**2
        curvature = curvature / edges.degree**2 + 1 / spread**2
        cohesion += min(max(gradient / curvature, -1.5), 1.5)
        self.strength = min(max(cohesion, least), _MOST_COHESION) / edges.degree
        return evidence


@compiled()
def _propagate(
    likelihood: Array,
    used: Array,
    indptr: Array,
    reverse: Array,
    inverse: Array,
    strength: float,
    shares: Array,
    backwards: bool,
    membership: Array,
    cavities: Array,
) -> tuple[Array, Array, float, float]:
    """Visit every unit once, and update its beliefs.

    ``cavities[e]`` is the belief of the neighbour on edge e, were the unit absent.
    Returns the units' log evidence, the regimes' total beliefs, and the gradient and
    curvature of the pseudo-likelihood in the strength.
    """
    n, count = likelihood.shape
    gain = np.exp(strength) - 1.0
    prior, agreeing = np.empty(count), np.empty(count)
    scores, totals = np.zeros(n), np.zeros(count)
    gradient = curvature = 0.0
    for visit in range(n):
        i = n - 1 - visit if backwards else visit
        low, degree = indptr[i], indptr[i + 1] - indptr[i]
        for k in range(count):
            prior[k] = 1.0 if degree else shares[k]
            agreeing[k] = 0.0
        for j in range(degree):
            for k in range(count):
                message = 1.0 + gain * cavities[low + j, k]
                prior[k] *= message
                inverse[j, k] = 1.0 / message
                agreeing[k] += 1.0 - inverse[j, k]
            if j % 32 == 31:  # a hub's product would overflow
                top = 0.0
                for k in range(count):
                    top = max(top, prior[k])
                for k in range(count):
                    prior[k] /= top

        prior_sum = evidence = 0.0
        for k in range(count):
            prior_sum += prior[k]
            evidence += prior[k] * likelihood[i, k]
        expected = square = observed = 0.0
        for k in range(count):
            membership[i, k] = prior[k] * likelihood[i, k] / evidence
            totals[k] += membership[i, k]
            agree = agreeing[k] * (gain + 1.0) / gain
            expected += agree * prior[k] / prior_sum
            square += agree * agree * prior[k] / prior_sum
            observed += agree * membership[i, k]
        for j in range(degree):
            total = 0.0
            for k in range(count):
                total += membership[i, k] * inverse[j, k]
            back = reverse[low + j]
            for k in range(count):
                cavities[back, k] = membership[i, k] * inverse[j, k] / total
        if used[i]:
            scores[i] = np.log(evidence / prior_sum)
            gradient += observed - expected
            curvature += square - expected * expected
    return scores, totals, gradient, curvature
