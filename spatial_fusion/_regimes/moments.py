"""Sufficient statistics of a regimes regression: least squares and merges cost no rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._solver.problem import Problem, group_sums
from .._support.typing import Array

# A thousandth of one observation: enough to keep an emptying regime solvable.
_RIDGE = 1e-3


@dataclass(frozen=True)
class Moments:
    """Cross-products of the columns ``[varying, fixed, y]``."""

    by_regime: Array  # K x p x (p + q + 1): the varying columns with all columns
    pooled: Array  # (q + 1) x (q + 1): the other columns, over all regimes

    @classmethod
    def of_partition(cls, problem: Problem, labels: Array, count: int) -> Moments:
        """Units labelled ``count`` or above are left out."""
        keep = labels < count
        rows = np.column_stack([problem.varying, problem.fixed, problem.y])[keep]
        sums = [
            group_sums(rows * rows[:, [d]], labels[keep], count) for d in range(problem.p)
        ]
        rest = rows[:, problem.p :]
        return cls(np.stack(sums, axis=1), rest.T @ rest)

    def merged(self, into: Array) -> Moments:
        """``into`` is the 0/1 matrix of old regimes by new ones."""
        return Moments(np.tensordot(into.T, self.by_regime, axes=1), self.pooled)

    def gram(self, ridge: float = _RIDGE) -> Array:
        p = self.by_regime.shape[1]
        return self.by_regime[:, :, :p] + ridge * np.eye(p)

    def solve(self, ridge: float = _RIDGE) -> tuple[Array, Array, float]:
        """Regime coefficients, global coefficients and the residual sum of squares."""
        cross = self.by_regime[:, :, self.by_regime.shape[1] :]
        solved = np.linalg.solve(self.gram(ridge), cross)
        left = self.pooled - np.einsum("kpa,kpb->ab", cross, solved)
        contrast = np.ones(len(left))
        if len(left) > 1:
            square = left[:-1, :-1] + 1e-12 * np.eye(len(left) - 1)
            contrast[:-1] = -np.linalg.solve(square, left[:-1, -1])
        return solved @ contrast, -contrast[:-1], float(contrast @ left @ contrast)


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
    return (gaps * np.linalg.solve(covariances, gaps[..., None])[..., 0]).sum(axis=-1)
