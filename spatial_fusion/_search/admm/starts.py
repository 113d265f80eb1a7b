"""Ridge-fusion fits from which ADMM starts."""

import numpy as np

from ..._support.compiled import compiled
from ..._support.typing import Array
from .linear import BlockSystem
from .problem import Problem

RIDGE_STRENGTH = 0.001  # the paper's lambda^(0)
# Strength times the mean degree: roughly how many units inform each coefficient.
_SMOOTHING = 2.0 ** np.arange(-1, 8)
_PROBE_ROWS = 1500  # probes times units: the trace's relative error falls with both
_ANCHOR = 1e-4  # a slight tie to the one-regime fit keeps thin stretches solvable


def ridge_start(problem: Problem) -> Array:
    """The paper's start: a weak ridge penalty on the differences of all pairs."""
    coefs = np.zeros((problem.p, problem.n))
    system = BlockSystem(problem, None, RIDGE_STRENGTH)
    system.update(coefs, np.zeros_like(coefs), np.empty(problem.n))
    return coefs.T


def smooth_start(problem: Problem, rng: np.random.Generator) -> Array:
    """Ridge fusion over neighbours, at the strength that minimises GCV.

    The trace of the smoother is estimated from random signs (Hutchinson).
    """
    n_probes = -(-_PROBE_ROWS // problem.n_used)
    probes = rng.choice([-1.0, 1.0], (min(n_probes, 12), problem.n)) * problem.used
    targets = np.vstack([problem.y, probes])
    fits = np.zeros((len(targets), problem.n, problem.p))
    degree = problem.adjacency.nnz / problem.n
    best, best_score = fits[0].copy(), np.inf
    for smoothing in _SMOOTHING:
        residuals = np.array(
            [
                ridge_fusion(problem, target, smoothing / degree, fit)
                for target, fit in zip(targets, fits, strict=True)
            ]
        )
        residual_dof = np.mean(np.sum(residuals[1:] * targets[1:], axis=1))
        score = residuals[0] @ residuals[0] / max(residual_dof, 1e-9) ** 2
        if score < best_score:
            best, best_score = fits[0].copy(), score
        elif score > 1.02 * best_score:
            break
    return best


def ridge_fusion(
    problem: Problem, target: Array, strength: float, coefs: Array, tol: float = 1e-3
) -> Array:
    """Solve neighbour ridge fusion by conjugate gradients, in place from ``coefs``.

    Returns the residual of ``target``.
    """
    x, graph, unexplained = problem.varying, problem.adjacency, problem.unexplained
    diagonal = strength * (np.diff(graph.indptr) + _ANCHOR)
    indptr, indices = graph.indptr.astype(np.int64), graph.indices.astype(np.uint32)

    def apply(vector: Array) -> Array:
        fitted = unexplained(np.einsum("ij,ij->i", x, vector))
        return _normal_product(vector, fitted, x, diagonal, strength, indptr, indices)

    right = x * unexplained(target)[:, None]
    gap = right - apply(coefs)
    goal = tol**2 * np.vdot(right, _precondition(right, x, diagonal))
    direction = _precondition(gap, x, diagonal)
    size = np.vdot(gap, direction)
    for _ in range(1000):
        if size <= max(goal, 1e-24):
            break
        product = apply(direction)
        length = size / np.vdot(direction, product)
        coefs += length * direction
        gap -= length * product
        scaled = _precondition(gap, x, diagonal)
        size, previous = np.vdot(gap, scaled), size
        direction *= size / previous
        direction += scaled
    return unexplained(target - np.einsum("ij,ij->i", x, coefs))


@compiled()
def _normal_product(
    vector: Array,
    fitted: Array,
    x: Array,
    diagonal: Array,
    strength: float,
    indptr: Array,
    indices: Array,
) -> Array:
    out = np.empty(vector.shape)
    for i in range(len(x)):
        for d in range(x.shape[1]):
            around = 0.0
            for e in range(indptr[i], indptr[i + 1]):
                around += vector[indices[e], d]
            own = x[i, d] * fitted[i] + diagonal[i] * vector[i, d]
            out[i, d] = own - strength * around
    return out


@compiled()
def _precondition(vector: Array, x: Array, diagonal: Array) -> Array:
    """Solve each unit's own block, a rank-one update of a multiple of the identity."""
    out = np.empty(vector.shape)
    for i in range(len(x)):
        along, norm2 = 0.0, diagonal[i]
        for d in range(x.shape[1]):
            along += x[i, d] * vector[i, d]
            norm2 += x[i, d] ** 2
        for d in range(x.shape[1]):
            out[i, d] = (vector[i, d] - x[i, d] * along / norm2) / diagonal[i]
    return out
