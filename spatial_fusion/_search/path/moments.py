"""Sufficient statistics of a regimes regression: least squares and merges cost no rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..._model.linalg.small import solve_each
from ..._support.compiled import compiled
from ..._support.typing import Array
from ..admm.problem import Problem

# A thousandth of one observation: enough to keep an emptying regime solvable.
_RIDGE = 1e-3


@dataclass(frozen=True)
class Moments:
    """Cross-products of the columns ``[varying, fixed, y]``."""

    by_regime: Array  # K x p x (p + q + 1): the varying columns with all columns
    pooled: Array  # (q + 1) x (q + 1): the other columns, over all regimes

    def merged(self, into: Array) -> Moments:
        """``into`` is the 0/1 matrix of old regimes by new ones."""
        return Moments(np.tensordot(into.T, self.by_regime, axes=1), self.pooled)

    def gram(self, ridge: float = _RIDGE) -> Array:
        p = self.by_regime.shape[1]
        return self.by_regime[:, :, :p] + ridge * np.eye(p)

    def solve(self, ridge: float = _RIDGE) -> tuple[Array, Array, float]:
        """Regime coefficients, global coefficients and the residual sum of squares."""
        (count, p, _), q = self.by_regime.shape, len(self.pooled) - 1
        cross = np.ascontiguousarray(self.by_regime[:, :, p:])
        solved = solve_each(self.gram(ridge), cross).reshape(-1, q + 1)
        left, contrast = self.pooled - cross.reshape(-1, q + 1).T @ solved, np.ones(q + 1)
        if q:
            contrast[:q] = -np.linalg.solve(left[:q, :q] + 1e-12 * np.eye(q), left[:q, q])
        coefs = (solved @ contrast).reshape(count, p)
        return coefs, -contrast[:q], contrast @ left @ contrast


class Gatherer:
    """Moments under soft membership, at a cost that follows the columns' non-zeros."""

    def __init__(self, problem: Problem) -> None:
        self._problem, thin = problem, problem.thin
        fixed = sparse.csr_array(problem.fixed) if thin is None else thin.columns
        rest = sparse.hstack([fixed, sparse.csr_array(problem.y[:, None])], format="csr")
        self._rest = (
            rest.indptr.astype(np.uint64),
            rest.indices.astype(np.uint32),
            rest.data,
        )
        self._width, self._zeros = rest.shape[1], np.zeros(problem.n, dtype=np.int64)
        self._to_basis = None if thin is None else block_diag(thin.to_basis, 1)

    def of_partition(self, labels: Array, count: int) -> Moments:
        """Units labelled ``count`` or above are left out."""
        inside = (labels < count).astype(float)[:, None]
        first = np.minimum(labels, count - 1).astype(np.int64)
        return self._moments(first, count, inside, np.zeros(inside.shape))[0]

    def gather(self, membership: Array, outlying: Array) -> tuple[Moments, float]:
        """The moments, an outlier counting for a ninth, and the expected outliers."""
        return self._moments(self._zeros, membership.shape[1], membership, outlying)

    def _moments(
        self, first: Array, count: int, membership: Array, outlying: Array
    ) -> tuple[Moments, float]:
        problem, change = self._problem, self._to_basis
        by_regime = np.zeros((count, problem.p, problem.p + self._width))
        pooled, outliers = _gather(
            by_regime,
            problem.varying,
            self._rest,
            problem.used,
            first,
            membership,
            outlying,
        )
        if change is not None:
            own, cross = np.split(by_regime, [problem.p], axis=2)
            by_regime = np.concatenate([own, cross @ change], axis=2)
            pooled = change.T @ pooled @ change
        return Moments(by_regime, pooled), outliers


@compiled()
def _gather(
    by_regime: Array,
    varying: Array,
    rest: tuple[Array, Array, Array],
    used: Array,
    first: Array,
    membership: Array,
    outlying: Array,
) -> tuple[Array, float]:
    """Add to ``by_regime``. Column k of a unit's membership is regime ``first + k``."""
    (n, p), (indptr, indices, values) = varying.shape, rest
    width, offset = by_regime.shape[2] - p, np.uint64(p)
    pooled, outliers = np.zeros((width, width)), 0.0
    for i in range(n):
        if not used[i]:
            continue
        low, high, row_weight = indptr[i], indptr[i + 1], 0.0
        for k in range(membership.shape[1]):
            if membership[i, k] > 1e-9:
                outliers += membership[i, k] * outlying[i, k]
                weight = membership[i, k] * (1.0 - outlying[i, k] * (8.0 / 9.0))
                row_weight += weight
                regime = np.uint64(first[i] + k)
                for a in range(p):
                    weighted = weight * varying[i, a]
                    for b in range(p):
                        by_regime[regime, a, b] += weighted * varying[i, b]
                    for e in range(low, high):
                        by_regime[regime, a, offset + indices[e]] += weighted * values[e]
        for e in range(low, high):
            for f in range(low, high):
                pooled[indices[e], indices[f]] += row_weight * values[e] * values[f]
    return pooled, outliers


class Merger:
    """Agglomerates regimes by the rise in squared error, a Wald distance up to scale."""

    def __init__(self, coefs: Array, grams: Array) -> None:
        self._coefs, self._grams = coefs.copy(), grams.copy()
        self._covariances = np.linalg.inv(grams)
        self.into = np.eye(len(coefs))
        self.alive = np.ones(len(coefs), dtype=bool)
        gaps = coefs[:, None] - coefs[None]
        self._costs = _wald(gaps, self._covariances[:, None] + self._covariances[None])
        np.fill_diagonal(self._costs, np.inf)

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.alive))

    def cheapest(self, among: Array | None = None) -> tuple[float, int, int]:
        """The cost and members of the closest pair, one of them ``among`` if given."""
        costs = self._costs
        if among is not None:
            costs = np.where(among[:, None], costs, np.inf)
        a, b = sorted(divmod(int(costs.argmin()), len(costs)))
        return float(self._costs[a, b]), a, b

    def merge(self, a: int, b: int) -> None:
        weighted = self._grams[a] @ self._coefs[a] + self._grams[b] @ self._coefs[b]
        self._grams[a] += self._grams[b]
        self._covariances[a] = np.linalg.inv(self._grams[a])
        self._coefs[a] = self._covariances[a] @ weighted
        self.into[:, a] += self.into[:, b]
        self.alive[b] = False
        costs = _wald(
            self._coefs - self._coefs[a], self._covariances + self._covariances[a]
        )
        costs[~self.alive] = costs[a] = np.inf
        self._costs[a] = self._costs[:, a] = costs
        self._costs[b] = self._costs[:, b] = np.inf

    def result(self) -> tuple[Array, Array]:
        """The matrix of old regimes by new ones, and the new regimes' coefficients."""
        return self.into[:, self.alive], self._coefs[self.alive]


def _wald(gaps: Array, covariances: Array) -> Array:
    p = gaps.shape[-1]
    pulls = solve_each(covariances.reshape(-1, p, p), gaps.reshape(-1, p, 1))
    return (gaps * pulls.reshape(gaps.shape)).sum(axis=-1)
