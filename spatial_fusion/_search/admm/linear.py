"""The coefficient update of ADMM.

Both systems minimise, over unit coefficients b and the global coefficients,

    loss(b) + step * tension'(b - b_old) + step / 2 * (b - b_old)' M (b - b_old),

where ``tension`` is the gradient of the augmented term. M equal to the Laplacian of the
pairs gives the exact update, and any larger M gives linearised ADMM, which has the same
fixed points. Coefficients are held as p x n, so that the pass over pairs vectorises.
"""

from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._support.compiled import compiled
from ..._support.typing import Array
from .pairs import Pairs
from .problem import Problem


class System(Protocol):
    step: float

    def set_step(self, step: float) -> None: ...

    def update(self, coefs: Array, tension: Array, residual: Array) -> None:
        """Overwrite ``coefs`` and ``residual`` with their next values."""


class BlockSystem:
    """M is diagonal apart from a free shift of all units, so an update costs O(n).

    On the complete graph this is the Laplacian itself (nI - 11'), and the update is
    Woodbury's. Elsewhere twice the degrees bound the Laplacian. ``pairs=None`` means
    all pairs.
    """

    def __init__(self, problem: Problem, pairs: Pairs | None, step: float) -> None:
        self._problem, self._y = problem, problem.y
        self._columns = np.ascontiguousarray(
            np.vstack([problem.varying.T, problem.fixed.T])
        )
        self._norm2 = (problem.varying**2).sum(axis=1)
        self._diagonal = (
            np.full(problem.n, float(problem.n))
            if pairs is None or pairs.complete
            else 2.0 * np.maximum(pairs.degrees(), 1)
        )
        self.set_step(step)

    def set_step(self, step: float) -> None:
        self.step = step
        self._damping = 1 / (1 + self._norm2 / (step * self._diagonal))
        gram = (self._columns * self._damping) @ self._columns.T
        inverse = np.linalg.pinv(gram, rcond=1e-14, hermitian=True)
        self._inverse, self._reach = inverse, 1 / self._diagonal
        if self._problem.thin is None:
            self._projector = np.ascontiguousarray(inverse @ self._columns * self._damping)

    def _thin_update(self, coefs: Array, tension: Array, residual: Array) -> None:
        """The compiled update, at a cost that follows the dummies' non-zeros."""
        problem, varying = self._problem, self._columns[: len(coefs)]
        coefs -= tension * self._reach
        left = problem.partial_residual(coefs.T)
        damped = self._damping * left
        moves = self._inverse @ np.append(varying @ damped, problem.coordinates(damped))
        own, shared = np.split(moves, [len(coefs)])
        residual[:] = self._damping * (left - own @ varying - problem.combine(shared))
        coefs += own[:, None] + varying * (residual * self._reach / self.step)

    def update(self, coefs: Array, tension: Array, residual: Array) -> None:
        if self._problem.thin is not None:
            self._thin_update(coefs, tension, residual)
            return
        _block_update(
            coefs,
            tension,
            residual,
            self._y,
            self._columns,
            self._projector,
            self._damping,
            self._reach,
            self.step,
        )


@compiled()
def _block_update(
    coefs: Array,
    tension: Array,
    residual: Array,
    y: Array,
    columns: Array,
    projector: Array,
    damping: Array,
    reach: Array,
    step: float,
) -> None:
    p, n = coefs.shape
    for i in range(n):
        residual[i] = y[i]
    for d in range(p):
        for i in range(n):
            coefs[d, i] -= tension[d, i] * reach[i]
            residual[i] -= columns[d, i] * coefs[d, i]
    shared = np.zeros(len(columns))
    for d in range(len(columns)):
        total = 0.0
        for i in range(n):
            total += projector[d, i] * residual[i]
        shared[d] = total
    for d in range(len(columns)):
        for i in range(n):
            residual[i] -= columns[d, i] * shared[d]
    for i in range(n):
        residual[i] *= damping[i]
    for d in range(p):
        for i in range(n):
            coefs[d, i] += shared[d] + columns[d, i] * residual[i] * reach[i] / step


class SparseSystem:
    """The exact update on any list of pairs, by a factorisation kept between calls."""

    def __init__(self, problem: Problem, pairs: Pairs, step: float) -> None:
        self._problem = problem
        # The small ridge keeps unidentified directions still and moves no fixed point.
        metric = pairs.laplacian(np.ones(len(pairs))) + 1e-9 * sparse.eye_array(problem.n)
        self._metric = sparse.kron(sparse.eye_array(problem.p), metric, format="csc")
        self._design = sparse.hstack(
            [sparse.diags_array(column) for column in problem.varying.T], format="csc"
        )
        self._cross = self._design.T @ problem.fixed
        self.set_step(step)

    def set_step(self, step: float) -> None:
        self.step = step
        self._factor = splu(
            sparse.csc_matrix(self._design.T @ self._design + step * self._metric),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        solved = self._factor.solve(self._cross) if self._problem.q else self._cross
        schur = np.eye(self._problem.q) - self._cross.T @ solved
        self._solved, self._schur_inverse = solved, np.linalg.pinv(schur)

    def update(self, coefs: Array, tension: Array, residual: Array) -> None:
        problem = self._problem
        descent = problem.varying.T * problem.residual(coefs.T) - self.step * tension
        move = self._factor.solve(descent.ravel())
        move += self._solved @ (self._schur_inverse @ (self._cross.T @ move))
        coefs += move.reshape(coefs.shape)
        residual[:] = problem.residual(coefs.T)
