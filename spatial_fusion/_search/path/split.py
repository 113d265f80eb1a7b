"""Splitting regimes, for a user who asks for more than refinement keeps alive."""

import numpy as np

from ..._support.typing import Array
from ..admm.problem import Problem
from .merging import Candidate, rescored
from .mixture import Field


def split_until(
    field: Field, candidate: Candidate, guide: Array, count: int, min_size: int
) -> Candidate:
    """Cut regimes in two until there are ``count``, or none is large enough.

    Cuts follow ``guide``, a smooth surface of coefficients, so the pieces are compact.
    """
    problem, membership = field.problem, candidate.membership
    while True:
        labels = membership.argmax(axis=1)
        moments = field.gatherer.of_partition(labels, membership.shape[1])
        coefs, global_coefs, _ = moments.solve()
        if len(coefs) >= count:
            break
        errors = problem.residual(coefs[labels])
        cuts = [
            _best_cut(problem, (labels == k) & problem.used, errors, guide, min_size)
            for k in range(len(coefs))
        ]
        regime = int(np.argmax([gain for gain, _ in cuts]))
        gain, side = cuts[regime]
        if gain < 0:
            break
        membership = np.column_stack([membership, membership[:, regime] * side])
        membership[:, regime] *= ~side
    if len(coefs) == candidate.count:
        return candidate
    return rescored(field, membership, coefs, global_coefs, candidate.variance, min_size)


def _best_cut(
    problem: Problem, inside: Array, errors: Array, guide: Array, min_size: int
) -> tuple[float, Array]:
    """The fall in squared error, or -1 if no cut is allowed, and every unit's side."""
    rows = np.flatnonzero(inside)
    if len(rows) < 2 * min_size:
        return -1.0, inside
    spread = guide[rows] - guide[rows].mean(axis=0)
    key = guide @ np.linalg.svd(spread, full_matrices=False)[2][0]
    rows = rows[np.argsort(key[rows])]
    x = problem.varying[rows]
    grams = np.cumsum(x[:, :, None] * x[:, None], axis=0)
    sums = np.cumsum(x * errors[rows, None], axis=0)
    gains = np.zeros(len(rows))
    for gram, total in ((grams, sums), (grams[-1] - grams, sums[-1] - sums)):
        solved = np.linalg.solve(gram + np.eye(problem.p), total[..., None])[..., 0]
        gains += (total * solved).sum(axis=1)
    sizes = np.arange(1, len(rows) + 1)
    allowed = (sizes >= min_size) & (sizes <= len(rows) - min_size)
    allowed[:-1] &= np.diff(key[rows]) > 0
    cut = int(np.where(allowed, gains, -1).argmax())
    if not allowed[cut]:
        return -1.0, inside
    return float(gains[cut]), key > key[rows[cut : cut + 2]].mean()
