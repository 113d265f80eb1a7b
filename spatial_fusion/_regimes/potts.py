"""A mixture of regressions whose labels follow a Potts model, by belief propagation.

Belief propagation tells each unit what its neighbours believe *without* that unit's own
outcome. The resulting likelihood is a leave-one-out score, so a partition earns nothing
by bending around noise. Mean field lacks that property and finds regimes in noise.
"""

from __future__ import annotations

import numpy as np
from numba import njit
from scipy import sparse

from .._solver.problem import Problem
from .._support.typing import Array
from .moments import Moments

# The Potts strength times the mean degree. Below the range labels ignore the map, and
# the model becomes a mixture that fits any non-normal noise; above it borders freeze.
_LEAST_PULL, _FIRST_PULL, _MOST_PULL = 2.0, 5.0, 14.0
# A small map says little about the pull, so a weak normal prior steadies its estimate.
_PRIOR_PULL, _PRIOR_SPREAD = 3.0, 2.0
# Errors are normal, with an estimated share three times as wide, so that an outlier
# is not given a regime of its own.
_FIRST_OUTLIERS, _MOST_OUTLIERS, _OUTLIER_PRIOR_ROWS = 0.02, 0.25, 10


class Field:
    """The data and graph, laid out for the compiled sweep."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        graph = problem.adjacency
        self.columns = np.ascontiguousarray(
            np.column_stack([problem.varying, problem.fixed, problem.y])
        )
        self.indptr = graph.indptr.astype(np.int64)
        edges = sparse.csr_array(
            (np.arange(graph.nnz), graph.indices, graph.indptr), graph.shape
        )
        backwards = edges.T.tocsr()
        backwards.sort_indices()
        self.reverse = backwards.data.astype(np.int64)
        self.most_neighbours = int(np.diff(self.indptr).max())
        self.degree = max(graph.nnz / problem.n, 3.0)


class Mixture:
    """Parameters and beliefs for a fixed number of regimes, improved in place."""

    moments: Moments  # of the last sweep

    def __init__(
        self,
        field: Field,
        membership: Array,
        coefs: Array,
        global_coefs: Array,
        variance: float,
    ) -> None:
        self.field = field
        self.membership = np.array(membership, dtype=float, order="C")
        self.coefs, self.global_coefs, self.variance = coefs, global_coefs, variance
        self.strength = _FIRST_PULL / field.degree
        self.outliers = _FIRST_OUTLIERS
        self.score = -np.inf
        self._shares = self.membership.mean(axis=0)
        self._cavities = self.membership[field.problem.adjacency.indices]
        self._sweeps = 0

    @property
    def count(self) -> int:
        return len(self.coefs)

    def sizes(self) -> Array:
        """The number of fitted rows whose likeliest regime is each one."""
        labels = self.membership.argmax(axis=1)[self.field.problem.used]
        return np.bincount(labels, minlength=self.count)

    def settle(self, sweeps: int, tol: float) -> None:
        """Alternate reassignment and least squares until the score moves by under tol."""
        for sweep in range(sweeps):
            before = self.score
            self._sweep()
            if sweep >= 2 and abs(self.score - before) < tol:
                return

    def merge(self, into: Array) -> None:
        self.membership = self.membership @ into
        self._cavities = self._cavities @ into
        self._shares = self._shares @ into
        self.moments = self.moments.merged(into)
        self._estimate()

    def _sweep(self) -> None:
        field, problem = self.field, self.field.problem
        width = field.columns.shape[1]
        by_regime = np.zeros((self.count, problem.p, width))
        pooled = np.zeros((problem.q + 1, problem.q + 1))
        totals = np.zeros(self.count)
        self.score, slope, curvature, outliers = _propagate(
            field.columns,
            problem.used,
            field.indptr,
            field.reverse,
            np.empty((field.most_neighbours, self.count)),
            np.ascontiguousarray(self.coefs),
            np.ascontiguousarray(self.global_coefs),
            self.variance,
            self.outliers,
            self.strength,
            self._shares,
            self._sweeps % 2 == 1,
            self.membership,
            self._cavities,
            by_regime,
            pooled,
            totals,
        )
        self._sweeps += 1
        self._shares = totals / problem.n + 1e-12
        self.moments = Moments(by_regime, pooled)
        prior = _FIRST_OUTLIERS * _OUTLIER_PRIOR_ROWS
        self.outliers = min(
            (outliers + prior) / (problem.n_used + _OUTLIER_PRIOR_ROWS), _MOST_OUTLIERS
        )
        # One damped Newton step on the pseudo-likelihood of the labels.
        pull = self.strength * field.degree
        slope = slope / field.degree - (pull - _PRIOR_PULL) / _PRIOR_SPREAD**2
        curvature = curvature / field.degree**2 + 1 / _PRIOR_SPREAD**2
        pull += min(max(slope / curvature, -1.5), 1.5)
        self.strength = min(max(pull, _LEAST_PULL), _MOST_PULL) / field.degree
        self._estimate()

    def _estimate(self) -> None:
        problem = self.field.problem
        self.coefs, self.global_coefs, rss = self.moments.solve()
        spare = problem.n_used - self.coefs.size - problem.q
        self.variance = max(rss / max(spare, 1), 1e-12)


@njit(cache=True, fastmath=True, error_model="numpy")
def _propagate(
    columns: Array,
    used: Array,
    indptr: Array,
    reverse: Array,
    inverse: Array,
    coefs: Array,
    global_coefs: Array,
    variance: float,
    outliers: float,
    strength: float,
    shares: Array,
    backwards: bool,
    membership: Array,
    cavities: Array,
    by_regime: Array,
    pooled: Array,
    totals: Array,
) -> tuple[float, float, float, float]:
    """Visit every unit once: update its beliefs and add it to the moments.

    ``cavities[e]`` is the belief of the neighbour on edge e, were the unit absent.
    Returns the leave-one-out log-likelihood, the slope and curvature of the
    pseudo-likelihood in the strength, and the expected number of outliers.
    """
    n, width = columns.shape
    count, p = coefs.shape
    gain = np.exp(strength) - 1.0
    prior, agreeing = np.empty(count), np.empty(count)
    likelihood, wide = np.empty(count), np.empty(count)
    score = slope = curvature = outlier_total = 0.0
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

        target = columns[i, width - 1]
        for d in range(len(global_coefs)):
            target -= columns[i, p + d] * global_coefs[d]
        prior_sum = evidence = 0.0
        for k in range(count):
            error = target
            for d in range(p):
                error -= columns[i, d] * coefs[k, d]
            broad = np.exp(-min(error * error / (18.0 * variance), 60.0))
            cube = broad * broad * broad
            wide[k] = outliers / 3.0 * broad
            likelihood[k] = (1.0 - outliers) * cube * cube * cube + wide[k]
            prior_sum += prior[k]
            evidence += prior[k] * likelihood[k]

        expected = square = observed = 0.0
        for k in range(count):
            membership[i, k] = prior[k] * likelihood[k] / evidence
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
        if not used[i]:
            continue

        score += np.log(evidence / prior_sum / np.sqrt(variance))
        slope += observed - expected
        curvature += square - expected * expected
        row_weight = 0.0
        for k in range(count):
            if membership[i, k] > 1e-9:
                outlying = membership[i, k] * wide[k] / likelihood[k]
                outlier_total += outlying
                weight = membership[i, k] - outlying * 8.0 / 9.0
                row_weight += weight
                for a in range(p):
                    for b in range(width):
                        by_regime[k, a, b] += weight * columns[i, a] * columns[i, b]
        for a in range(width - p):
            for b in range(width - p):
                pooled[a, b] += row_weight * columns[i, p + a] * columns[i, p + b]
    return score, slope, curvature, outlier_total
