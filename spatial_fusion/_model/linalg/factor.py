"""A supernodal Cholesky factorisation, with solves and entries of the inverse."""

import numpy as np
from scipy import sparse

from ..._support.cached import cached_property
from ..._support.typing import Array
from . import blocks as panels
from .pattern import Pattern

_BATCH = 32  # rows whose variances are solved for at once
_SHORT = 12  # entries in a row, beyond which its pairs are not looked up in the pattern


class Factor:
    """Each block keeps the covariance left to it, over its regression on the rows below."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self.pattern, plan = pattern, pattern.plan
        self._order, self._positions, self._layout = plan[:3]
        self._values, pivots = np.zeros(plan.layout.in_values[-1]), np.zeros(pattern.n)
        self._values[plan.entries] = values
        panels.factorise(self._layout, self._values, pivots, np.empty_like(plan.order))
        if not np.all(pivots > 0):
            raise np.linalg.LinAlgError("A precision is not positive definite.")
        self.log_det = float(np.log(pivots).sum())

    @property
    def bytes(self) -> int:
        return self._values.nbytes

    def solve(self, right: Array) -> Array:
        """For an n x k array."""
        work = np.ascontiguousarray(right[self._order], dtype=float)
        self.solve_in_order(work)
        return work[self._positions]

    def solve_in_order(self, work: Array) -> None:
        """In place, for rows in the order of elimination."""
        if work.size:
            panels.forward(self._layout, self._values, work)
            panels.backward(self._layout, self._values, work)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Columns of normal values with this precision."""
        work, own = rng.normal(size=(self.pattern.n, count)), self._layout.own
        for block, some in enumerate(map(slice, own, own[1:])):
            covariance = panels.panel(self._layout, self._values, block)[: len(work[some])]
            work[some] = np.linalg.cholesky(covariance) @ work[some]
        panels.backward(self._layout, self._values, work)
        return work[self._positions]

    @cached_property
    def inverse(self) -> Array:
        """Its entries on the pattern."""
        found = self._values.copy()
        panels.invert(self._layout, found, np.empty_like(self._order))
        return found[self.pattern.plan.entries]

    def variances(self, loadings: sparse.csr_array) -> Array:
        """The diagonal of ``loadings @ inverse @ loadings.T``."""
        counts = np.diff(loadings.indptr)
        slots = np.arange(min(counts.max(initial=0), _SHORT))
        at = np.minimum(loadings.indptr[:-1, None] + slots, loadings.nnz - 1)
        values, touched = (
            loadings.data[at] * (slots < counts[:, None]),
            loadings.indices[at],
        )
        entries = self.pattern.find(touched[:, :, None], touched[:, None])
        products = values[:, :, None] * values[:, None]
        found = np.sum(products * self.inverse[entries], axis=(1, 2))
        rest = (counts > _SHORT) | ((entries < 0) & (products != 0)).any(axis=(1, 2))
        if rest.any():
            found[rest] = self._solved_variances(loadings[np.flatnonzero(rest)])
        return found

    def _solved_variances(self, loadings: sparse.csr_array) -> Array:
        """Only the blocks that a row reaches cost anything, so like rows go together."""
        moved, found = (
            loadings[:, self._order].sorted_indices(),
            np.zeros(loadings.shape[0]),
        )
        by_start = np.argsort(moved.indices[moved.indptr[:-1]], kind="stable")
        work = np.zeros((self.pattern.n, _BATCH))
        for some in (by_start[k : k + _BATCH] for k in range(0, len(found), _BATCH)):
            part, reached = moved[some].tocoo(), np.zeros(len(self._layout.own) - 1, bool)
            work[part.col, part.row] = part.data
            reached[self._layout.block_of[part.col]] = True
            panels.squares(
                self._layout, self._values, reached, work, squares := np.zeros(_BATCH)
            )
            found[some] = squares[: len(some)]
        return found
