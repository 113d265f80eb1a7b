"""A test of constant slopes that allows for autocorrelated, heavy-tailed errors."""

import numpy as np
from scipy import sparse

from .._data.geography.graph import row_standardised
from .._inference.quantities.least_squares import orthonormal_basis
from .._inference.tests.autocorrelation import error_autocorrelation
from .._inference.tests.records import RegimeTest
from .._search.admm.ordering import canonical_order
from .._search.admm.problem import Problem
from .._support.compiled import compiled
from .._support.typing import Array

DRAWS = 999
_BATCH = 37  # 27 batches; narrow enough to stay in cache on large maps


def constant_slopes_test(problem: Problem, slopes: Array, seed: int) -> RegimeTest:
    """Test whether neighbours' scores for ``slopes`` agree more than chance allows.

    The null is the one-regime spatial-error model. The statistic is calibrated by
    flipping the signs of its whitened residuals, so it needs no search for regimes.
    """
    order = canonical_order(problem)
    rows = order[problem.used[order]]
    fitted = problem.take(rows)
    if not slopes.shape[1] or not fitted.adjacency.nnz:
        return RegimeTest(np.nan, np.nan)
    lag = row_standardised(fitted.adjacency)
    rho = error_autocorrelation(fitted.y, lag)
    whiten = sparse.csr_array(sparse.eye_array(len(rows)) - rho * lag)
    basis = orthonormal_basis(whiten @ np.hstack([fitted.varying, fitted.fixed]))
    errors = whiten @ fitted.y
    errors -= basis @ (basis.T @ errors)

    # Orthonormal directions make the test the same for every coding of the slopes.
    directions = orthonormal_basis(slopes[rows]) * np.sqrt(len(rows))
    # Unchecked, one pair of extreme rows can decide the statistic, and its sign is a coin.
    lengths2 = (directions**2).sum(axis=1, keepdims=True)
    directions /= 1 + lengths2 / lengths2.mean()
    first, second = sparse.triu(fitted.adjacency).nonzero()
    alike = np.einsum("ij,ij->i", directions[first], directions[second])
    transposed = sparse.csr_array(whiten.T)

    def statistics(columns: Array) -> Array:
        scores = np.ascontiguousarray(transposed @ columns)
        return _agreement(scores, first, second, alike) / np.einsum(
            "ij,ij->j", columns, columns
        )

    observed = float(statistics(errors[:, None])[0])
    # Fitting shrinks the residuals of influential rows, such as those with large weights,
    # so the leave-one-out residuals are the ones flipped.
    restored = errors / np.maximum(1 - (basis**2).sum(axis=1), 1e-8)
    rng = np.random.default_rng(seed)
    as_large = 0
    for _ in range(DRAWS // _BATCH):
        signs = 2 * rng.integers(2, size=(len(rows), _BATCH), dtype=np.int8) - 1
        flipped = restored[:, None] * signs
        flipped -= basis @ (basis.T @ flipped)
        as_large += int(np.sum(statistics(flipped) >= observed - 1e-9))
    return RegimeTest(observed, float((as_large + 1) / (DRAWS + 1)))


@compiled(error_model="python")
def _agreement(scores: Array, first: Array, second: Array, alike: Array) -> Array:
    total = np.zeros(scores.shape[1])
    for e in range(len(first)):
        i, j = first[e], second[e]
        for draw in range(len(total)):
            total[draw] += alike[e] * scores[i, draw] * scores[j, draw]
    return total
