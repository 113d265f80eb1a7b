"""The components' columns side by side, and their priors at given parameters."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._inputs.new_data import Rows
from .._support.compiled import compiled
from .._support.threads import in_parts, slices
from .._support.typing import Array
from .components.base import Component
from .factor import Factor
from .parameters import Theta
from .pattern import Pattern

_AT_ONCE = 128  # columns solved for: enough for BLAS, and few enough for the cache


class Owners:
    """Each row's unit. Rows are sorted by unit."""

    def __init__(self, of_row: Array, n: int) -> None:
        self.of_row, self.n = of_row, n
        self.counts = np.bincount(of_row, minlength=n)
        self.several = bool(self.counts.max() > 1)
        self._same = len(of_row) == n and not self.several
        rows = np.arange(len(of_row))
        self.adder = sparse.csr_array((np.ones(len(rows)), (of_row, rows)), (n, len(rows)))

    def total(self, by_row: Array) -> Array:
        return by_row if self._same else self.adder @ by_row

    def spread(self, by_unit: Array) -> Array:
        return by_unit if self._same else by_unit[self.of_row]

    @cached_property
    def alike(self) -> list[tuple[Array, Array]]:
        """The units with each number of rows, and those rows."""
        starts, found = np.cumsum(self.counts) - self.counts, []
        for count in np.unique(self.counts[self.counts > 0]):
            units = np.flatnonzero(self.counts == count)
            found.append((units, starts[units, None] + np.arange(count)))
        return found

    def products(self, first: Array, second: Array) -> Array:
        """``first.T @ second`` over each unit's own rows."""
        if self._same:
            return first[:, :, None] * second[:, None]
        found = np.zeros((self.n, first.shape[1], second.shape[1]))
        for units, rows in self.alike:
            found[units] = first[rows].transpose(0, 2, 1) @ second[rows]
        return found

    def times(self, values: Array, blocks: Array) -> Array:
        """Each row times its unit's square block."""
        if self._same:
            return (values[:, None] @ blocks)[:, 0]
        found = np.empty(values.shape)
        for units, rows in self.alike:
            found[rows] = values[rows] @ blocks[units]
        return found


class Shape:
    """A component's precision at a variance of 1, in whichever form it has."""

    def __init__(
        self, component: Component, theta: Theta, pattern: Pattern | None = None
    ) -> None:
        self.component, self.theta = component, theta
        self.matrix = component.precision(theta)
        self.size = self.matrix.shape[0]
        self.pattern = pattern or (Pattern(self.matrix) if component.is_sparse else None)

    def at(self, theta: Theta) -> Shape:
        """Itself, if only its variance has changed."""
        names = self.component.parameters.keys() - {self.component.name}
        same = all(theta[name] == self.theta[name] for name in names)
        return self if same else Shape(self.component, theta, self.pattern)

    def light(self) -> Shape:
        """Without its factor, of which every fit that is kept would hold one."""
        other = copy(self)
        for name in ("_factor", "derivatives"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def _factor(self) -> Factor:
        assert self.pattern is not None
        return Factor(self.pattern, self.matrix.data)

    @cached_property
    def log_det(self) -> float:
        if self.component.is_sparse:
            return self._factor.log_det
        if self.matrix.ndim == 1:
            return float(np.log(self.matrix).sum())
        return float(np.linalg.slogdet(self.matrix)[1])

    def solve(self, values: Array) -> Array:
        if self.component.is_sparse:
            return self._factor.solve(values[:, None])[:, 0]
        return (
            values / self.matrix
            if self.matrix.ndim == 1
            else linalg.solve(self.matrix, values)
        )

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """So many columns."""
        if self.component.is_sparse:
            return self._factor.draw(rng, count)
        noise = rng.normal(size=(self.size, count))
        if self.matrix.ndim == 1:
            return noise / np.sqrt(self.matrix)[:, None]
        return linalg.solve_triangular(linalg.cholesky(self.matrix), noise)

    @cached_property
    def derivatives(self) -> dict[str, tuple[Any, float]]:
        """Of the precision, and of its log determinant."""
        found = {}
        for name, change in self.component.derivatives(self.theta).items():
            if self.component.is_sparse:
                found[name] = change, change.data @ self._factor.inverse
            else:
                moved = self.solve(change)
                found[name] = change, moved.sum() if moved.ndim == 1 else np.trace(moved)
        return found


def times(matrix: Any, values: Array) -> Array:
    """For a matrix that may be given as its diagonal."""
    return (values.T * matrix).T if matrix.ndim == 1 else matrix @ values


def spans_of(sizes: Sequence[int]) -> list[slice]:
    ends = np.cumsum([0, *sizes]).tolist()
    return list(map(slice, ends[:-1], ends[1:]))


class SparseColumns:
    """All the sparse components, under one pattern that holds their posterior precision.

    A unit's rows touch few coefficients, so each row's are kept as a short dense row.
    """

    def __init__(self, shapes: Sequence[Shape], rows: Rows, owners: Owners) -> None:
        self.owners, self.spans = owners, spans_of([shape.size for shape in shapes])
        self.size, n = sum(shape.size for shape in shapes), owners.n
        self.touched, self.values = np.zeros((n, 0), int), np.zeros((len(owners.of_row), 0))
        if not shapes:
            return
        matrix, at_units = (
            sparse.hstack(
                [each.component.columns(at, each.theta) for each in shapes], "csr"
            )
            for at in (rows, Rows.at_units(n, rows.varying[0], rows.fixed[0]))
        )
        reach = (owners.adder @ abs(matrix) + abs(at_units)).sorted_indices()
        counts = np.diff(reach.indptr)
        # Short lists repeat their last entry, with a value of zero.
        slots = np.arange(counts.max())
        self.touched = reach.indices[
            reach.indptr[:-1, None] + np.minimum(slots, counts[:, None] - 1)
        ]
        own = owners.spread(self.touched)
        each_row = np.repeat(np.arange(len(own)), len(slots))
        self.values = matrix[each_row, own.ravel()].reshape(own.shape)
        self.values *= slots < owners.spread(counts)[:, None]
        pairs = np.broadcast_arrays(self.touched[:, :, None], self.touched[:, None])
        priors = sparse.block_diag([shape.matrix for shape in shapes], "coo")
        ends = [np.append(a, b) for a, b in zip(pairs, priors.coords, strict=True)]
        self.pattern = Pattern(
            sparse.csr_array((np.ones(len(ends[0])), ends)).sorted_indices()
        )
        self._places = self.pattern.positions[own]
        self.unit_entries = self.pattern.find(*pairs)
        self.prior_entries = [
            self.pattern.find(*(end + span.start for end in shape.matrix.tocoo().coords))
            for shape, span in zip(shapes, self.spans, strict=True)
        ]

    def with_values(self, values: Array) -> SparseColumns:
        if values is self.values:
            return self
        other = copy(self)
        other.values = values
        vars(other).pop("matrix", None)
        return other

    @cached_property
    def matrix(self) -> sparse.csr_array:
        rows, width = self.values.shape
        parts = (
            self.values.ravel(),
            self.owners.spread(self.touched).ravel(),
            width * np.arange(rows + 1),
        )
        return sparse.csr_array(parts, (rows, self.size))

    def factorise(self, priors: Sequence[Array], variance: Array) -> Factor | None:
        if not self.size:
            return None
        grams = self.owners.products(self.values, self.values / variance[:, None])
        values = np.bincount(
            self.unit_entries.ravel(), grams.ravel(), len(self.pattern.indices)
        )
        for entries, prior in zip(self.prior_entries, priors, strict=True):
            values[entries] += prior
        return Factor(self.pattern, values)

    def split(
        self, factor: Factor | None, variance: Array, columns: Array
    ) -> tuple[Array, Array]:
        """The coefficients that each column gets as a target, and what they leave of it."""
        columns = np.ascontiguousarray(columns, dtype=float)
        coefs, rest = np.empty((self.size, columns.shape[1])), np.empty(columns.shape)
        if factor is None:
            return coefs, columns.copy()
        rows, positions = (self._places, self.values), self.pattern.positions

        def part(some: slice) -> None:
            work = np.zeros((self.size, some.stop - some.start))
            _collect(*rows, variance, columns, some.start, work)
            factor.solve_in_order(work)
            _hand_back(*rows, positions, work, columns, some.start, coefs, rest)

        in_parts(part, slices(columns.shape[1], _AT_ONCE))
        return coefs, rest


@compiled(error_model="numpy", nogil=True)
def _collect(
    places: Array, values: Array, variance: Array, columns: Array, first: int, work: Array
) -> None:
    for i in range(len(places)):
        row = columns[i, first:]
        for slot in range(places.shape[1]):
            into, weight = work[places[i, slot]], values[i, slot] / variance[i]
            for j in range(len(into)):
                into[j] += weight * row[j]


@compiled(error_model="numpy", nogil=True)
def _hand_back(
    places: Array,
    values: Array,
    positions: Array,
    work: Array,
    columns: Array,
    first: int,
    coefs: Array,
    rest: Array,
) -> None:
    for i in range(len(positions)):
        into, solved = coefs[i, first:], work[positions[i]]
        for j in range(len(solved)):
            into[j] = solved[j]
    for i in range(len(places)):
        into, row = rest[i, first:], columns[i, first:]
        for j in range(work.shape[1]):
            into[j] = row[j]
        for slot in range(places.shape[1]):
            solved, weight = work[places[i, slot]], values[i, slot]
            for j in range(len(solved)):
                into[j] -= weight * solved[j]
