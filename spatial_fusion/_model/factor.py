"""A multifrontal Cholesky factorisation, with solves and entries of the inverse."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri

from .._support.compiled import compiled
from .._support.typing import Array
from .pattern import Pattern

_BATCH = 128  # rows whose variances are solved for at once
_SHORT = 12  # entries in a row, beyond which its pairs are not looked up in the pattern


class Factor:
    """Each block keeps its regression on the variables below, and the covariance left."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self.pattern, (self._order, self._blocks) = pattern, pattern.plan
        self._values, self.log_det = np.empty(pattern.layout.in_values[-1]), 0.0
        passed: dict[int, list[tuple[Array, Array]]] = {}
        for number, block in enumerate(self._blocks):
            k = block.own.stop - block.own.start
            front = np.zeros((k + len(block.below),) * 2)
            front.ravel()[block.in_front] = values[block.entries]
            for at, update in passed.pop(number, ()):
                _add_lower(front, at, update)
            upper, failed = dpotrf(front[:k, :k].T)
            if failed:
                raise np.linalg.LinAlgError("A precision is not positive definite.")
            self.log_det += 2 * float(np.log(upper.diagonal()).sum())
            root = dtrtri(upper, overwrite_c=True)[0]
            across = front[k:, :k] @ root
            if block.parent >= 0:
                update = across @ across.T
                np.subtract(front[k:, k:], update, out=update)
                passed.setdefault(block.parent, []).append((block.in_parent, update))
            covariance, regression = self._of(number)
            np.matmul(root, root.T, out=covariance)
            np.matmul(across, root.T, out=regression)

    def _of(self, number: int) -> tuple[Array, Array]:
        own, starts = self._blocks[number].own, self.pattern.layout.in_values
        k = own.stop - own.start
        both = self._values[starts[number] : starts[number + 1]].reshape(-1, k)
        return both[:k], both[k:]

    def solve(self, right: Array) -> Array:
        """For an n x k array."""
        work = np.ascontiguousarray(right[self._order], dtype=float)
        self.solve_in_order(work)
        return work[self.pattern.positions]

    def solve_in_order(self, work: Array) -> None:
        """In place, for rows in the order of elimination."""
        if work.size:
            _forward(*self.pattern.layout, self._values, work)
            _backward(*self.pattern.layout, self._values, work)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Columns of normal values with this precision."""
        work = rng.normal(size=(self.pattern.n, count))
        for number, block in enumerate(self._blocks):
            work[block.own] = np.linalg.cholesky(self._of(number)[0]) @ work[block.own]
        _backward(*self.pattern.layout, self._values, work)
        return work[self.pattern.positions]

    @cached_property
    def inverse(self) -> Array:
        """Its entries on the pattern, by Takahashi's recursion from the last block."""
        found, fronts = np.empty(len(self.pattern.indices)), dict[int, Array]()
        last_child = {
            b.parent: number for number, b in reversed([*enumerate(self._blocks)])
        }
        for number, block in reversed([*enumerate(self._blocks)]):
            covariance, regression = self._of(number)
            k = len(covariance)
            front = np.empty((k + len(regression),) * 2)
            if block.parent >= 0:
                _take_square(fronts[block.parent], block.in_parent, front)
                if last_child[block.parent] == number:
                    del fronts[block.parent]
            across = front[k:, k:] @ regression
            front[k:, :k], front[:k, k:] = -across, -across.T
            front[:k, :k] = covariance + regression.T @ across
            found[block.entries] = front.ravel()[block.in_front]
            if number in last_child:
                fronts[number] = front
        return found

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
        starts = [block.own.start for block in self._blocks]
        work = np.zeros((self.pattern.n, _BATCH))
        for some in (by_start[k : k + _BATCH] for k in range(0, len(found), _BATCH)):
            part, reached = moved[some].tocoo(), np.zeros(len(starts), dtype=bool)
            work[part.col, part.row] = part.data
            reached[np.searchsorted(starts, part.col, "right") - 1] = True
            for number, block in enumerate(self._blocks):
                if reached[number]:
                    own, reached[block.parent] = work[block.own], True
                    covariance, regression = self._of(number)
                    _subtract_rows(work, block.below, regression @ own)
                    found[some] += np.sum(own * (covariance @ own), axis=0)[: len(some)]
                    own[:] = 0
        return found


@compiled(error_model="numpy", nogil=True)
def _forward(
    own: Array, in_below: Array, below: Array, in_values: Array, values: Array, work: Array
) -> None:
    for b in range(len(own) - 1):
        k = own[b + 1] - own[b]
        both = values[in_values[b] : in_values[b + 1]].reshape(-1, k)
        found = both @ work[own[b] : own[b + 1]]
        for i in range(k):
            row = work[own[b] + i]
            for j in range(len(row)):
                row[j] = found[i, j]
        _subtract_rows(work, below[in_below[b] : in_below[b + 1]], found[k:])


@compiled(error_model="numpy", nogil=True)
def _backward(
    own: Array, in_below: Array, below: Array, in_values: Array, values: Array, work: Array
) -> None:
    for b in range(len(own) - 2, -1, -1):
        k, rows = own[b + 1] - own[b], below[in_below[b] : in_below[b + 1]]
        if len(rows):
            regression = values[in_values[b] + k * k : in_values[b + 1]].reshape(-1, k)
            known = np.empty((len(rows), work.shape[1]))
            for i in range(len(rows)):
                row = work[rows[i]]
                for j in range(len(row)):
                    known[i, j] = row[j]
            _subtract_rows(work, np.arange(own[b], own[b + 1]), regression.T @ known)


@compiled(error_model="numpy")
def _add_lower(front: Array, at: Array, update: Array) -> None:
    for i in range(len(at)):
        row = front[at[i]]
        for j in range(i + 1):
            row[at[j]] += update[i, j]


@compiled(error_model="numpy")
def _take_square(source: Array, at: Array, front: Array) -> None:
    """Into the front's last rows and columns."""
    k = len(front) - len(at)
    for i in range(len(at)):
        row = source[at[i]]
        for j in range(len(at)):
            front[k + i, k + j] = row[at[j]]


@compiled(error_model="numpy")
def _subtract_rows(work: Array, at: Array, update: Array) -> None:
    for i in range(len(at)):
        row = work[at[i]]
        for j in range(len(row)):
            row[j] -= update[i, j]
