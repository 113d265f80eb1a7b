"""The sparse components' columns side by side, and the solves that go through them."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy import sparse

from ..._data.new_data import Rows
from ..._support.cached import cached_property
from ..._support.compiled import compiled
from ..._support.threads import in_parts, slices
from ..._support.typing import Array
from ..cache import Cache
from .factor import Factor
from .pattern import Pattern
from .system import Owners, Shape, spans_of

_AT_ONCE = 128  # columns solved for: enough for BLAS, and few enough for the cache


class SparseColumns:
    """All the sparse components, under one pattern that holds their posterior precision.

    A unit's rows touch few coefficients, so each row's are kept as a short dense row. In a
    long panel most of that row is zero, and is skipped.
    """

    def __init__(
        self,
        shapes: Sequence[Shape],
        rows: Rows,
        owners: Owners,
        cache: Cache | None = None,
    ) -> None:
        self._cache = cache or Cache()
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
        self._places = self.pattern.plan.positions[own]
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
        values = np.zeros(len(self.pattern.indices))
        _add_grams(self.owners.of_row, self.unit_entries, self.values, variance, values)
        for entries, prior in zip(self.prior_entries, priors, strict=True):
            values[entries] += prior
        # Fits that differ only in their dense components follow each other.
        last, factor = self._cache.get(self.pattern) or ((), None)
        if not np.array_equal(last, values):
            factor = Factor(self.pattern, values)
            self._cache.keep(self.pattern, (values, factor), 3 * factor.bytes)
        return factor

    def row_variance(self, factor: Factor | None) -> Array:
        if factor is None:
            return np.zeros(len(self.values))
        found = np.empty(len(self.values))
        _quadratics(
            self.owners.of_row, self.unit_entries, self.values, factor.inverse, found
        )
        return found

    def split(
        self,
        factor: Factor | None,
        variance: Array,
        columns: Array,
        *,
        with_coefs: bool = True,
    ) -> tuple[Array, Array]:
        """The coefficients that each column gets as a target, and what they leave of it."""
        columns = np.ascontiguousarray(columns, dtype=float)
        coefs = np.empty((self.size * with_coefs, columns.shape[1]))
        if factor is None:
            return coefs, columns.copy()
        rest = np.empty(columns.shape)
        rows, positions = (self._places, self.values), self.pattern.plan.positions

        def part(some: slice) -> None:
            work = np.zeros((self.size, some.stop - some.start))
            _collect(*rows, variance, columns, some.start, work)
            factor.solve_in_order(work)
            _hand_back(*rows, positions, work, columns, some.start, coefs, rest)

        in_parts(part, slices(columns.shape[1], _AT_ONCE))
        return coefs, rest


@compiled()
def _add_grams(
    units: Array, entries: Array, values: Array, variance: Array, into: Array
) -> None:
    for i in range(len(units)):
        own, row = entries[units[i]], values[i]
        for a in range(len(row)):
            weight = row[a] / variance[i]
            for b in range(len(row) if weight else 0):
                into[own[a, b]] += weight * row[b]


@compiled()
def _quadratics(
    units: Array, entries: Array, values: Array, inverse: Array, found: Array
) -> None:
    for i in range(len(units)):
        own, row, total = entries[units[i]], values[i], 0.0
        for a in range(len(row)):
            for b in range(len(row) if row[a] else 0):
                total += row[a] * row[b] * inverse[own[a, b]]
        found[i] = total


@compiled()
def _collect(
    places: Array, values: Array, variance: Array, columns: Array, first: int, work: Array
) -> None:
    for i in range(len(places)):
        row = columns[i, first:]
        for slot in range(places.shape[1]):
            into, weight = work[places[i, slot]], values[i, slot] / variance[i]
            for j in range(len(into) if weight else 0):
                into[j] += weight * row[j]


@compiled()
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
    for i in range(len(coefs)):
        into, solved = coefs[i, first:], work[positions[i]]
        for j in range(len(solved)):
            into[j] = solved[j]
    for i in range(len(places)):
        into, row = rest[i, first:], columns[i, first:]
        for j in range(work.shape[1]):
            into[j] = row[j]
        for slot in range(places.shape[1]):
            solved, weight = work[places[i, slot]], values[i, slot]
            for j in range(len(solved) if weight else 0):
                into[j] -= weight * solved[j]
