"""Comparing partitions, and merging their regimes."""

import numpy as np

from ..._model.fit import Fit
from ..._support.typing import Array
from .regimes import regime_coefs

FEW = 6  # regimes, beyond which several pairs merge at once and each fit is rougher
FAR = 2  # standard errors of a gap in score, beyond which the loser is not polished


def agreement(first: Array, second: Array) -> float:
    """The adjusted Rand index, without the input checks that make scikit-learn's slow."""
    width = int(second.max()) + 1
    both, ours, theirs = (
        np.sum(np.bincount(labels) ** 2.0) - len(first)
        for labels in (first.astype(int) * width + second, first, second)
    )
    chance = ours * theirs / (len(first) * (len(first) - 1.0))
    return float((both - chance) / max((ours + theirs) / 2 - chance, 1e-12))


def gap_error(first: Array, second: Array, n: int | None = None) -> float:
    """The standard error of the gap between two sums of scores, over ``n`` fitted units."""
    gaps, n = first - second, n or len(first)
    return float(np.sqrt(max(n * gaps @ gaps - gaps.sum() ** 2, 0) / (n - 1)))


def matched(membership: Array, reference: Array) -> Array:
    """``membership`` in terms of the reference's regimes, by where they overlap most."""
    return (
        membership @ np.eye(reference.shape[1])[(membership.T @ reference).argmax(axis=1)]
    )


def merges(fit: Fit, small: Array, floor: int, price: float) -> tuple[float, Array]:
    """Merge the closest pair, an undersized regime first, and others that are nearly alike.

    Returns the first pair's loss of log-likelihood, and the matrix of old regimes by new.
    """
    coefs = regime_coefs(fit)
    count, p = coefs.shape
    root = fit.posterior.root[: count * p]
    blocks = (root @ root.T).reshape(count, p, count, p).transpose(0, 2, 1, 3)
    a, b = np.triu_indices(count, 1)
    gaps, spread = (
        coefs[a] - coefs[b],
        blocks[a, a] + blocks[b, b] - blocks[a, b] - blocks[b, a],
    )
    costs = (gaps * np.linalg.solve(spread, gaps[:, :, None])[:, :, 0]).sum(axis=1) / 2
    urgent = small[a] | small[b]
    into, taken = np.arange(count), np.zeros(count, dtype=bool)
    order = np.lexsort((costs, ~urgent))
    # Among many regimes, several pairs go at once.
    most = min(count - floor, max(count - FEW, small.sum()))
    for pair in order:
        ends = [a[pair], b[pair]]
        cheap = urgent[pair] or costs[pair] < 2 * price
        if not taken.any() or (cheap and taken.sum() < 2 * most and not taken[ends].any()):
            into[b[pair]], taken[ends] = a[pair], True
    into = np.unique(into, return_inverse=True)[1]
    return float(costs[order[0]]), np.eye(into.max() + 1)[into]


def bands(coefs: Array, count: int) -> Array:
    """Equal bands of units' coefficients, for when no partition of the path survives."""
    coefs = coefs - coefs.mean(axis=0)
    key = coefs @ np.linalg.svd(coefs, full_matrices=False)[2][0]
    return np.argsort(np.argsort(key.round(12), kind="stable")) * count // len(key)
