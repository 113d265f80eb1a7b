"""The posterior of a sum of components, at given variances.

    target = dense columns @ coefs + sparse columns @ field + error

With V the covariance of ``target``, the pull is V^-1 target. The sparse coefficients are
eliminated first, by one factorisation, so nothing here is n x n.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import dtrtri

from .._support.cached import cached_property
from .._support.threads import in_parts, slices
from .._support.typing import Array
from .components.base import products
from .covariance import Covariance
from .linalg.dense import ROWS, linked_products, lower_gram, times_upper
from .linalg.sparse_columns import SparseColumns
from .linalg.system import Shape, spans_of, times
from .parameters import Theta

LEAST_DOF = 1e-10  # where a row or a unit has a coefficient of its own
_PROBES = 6  # for a trace that only steers a step
_COLOURS = 64  # solves for each column, which give its products over many sets of units


class Direction(NamedTuple):
    """What the likelihood says of one parameter."""

    gradient: float
    move: Array  # dV V^-1 target, from which the average information comes
    bend: float = 0.0  # the curvature that this information leaves out


class Posterior:
    """The signal is all but the error. Only the likelihood is computed at once."""

    def __init__(
        self,
        columns: Array,
        fields: SparseColumns,
        shapes: Sequence[Shape],
        theta: Theta,
        variance: Array,
        target: Array,
        extra: Callable[[Posterior], Array],
        centre: Array | float = 0.0,
    ) -> None:
        """``extra`` is more information on the first coefficients, about ``centre``."""
        self.centre = np.zeros(columns.shape[1]) + centre
        target = target - columns @ self.centre if np.any(centre) else target
        self.columns, self.fields, self.owners = columns, fields, fields.owners
        self.variance, self.target = variance, target
        self.shapes = {shape.component.name: shape for shape in shapes}
        self.sizes = {name: float(np.exp(theta.get(name, 0))) for name in self.shapes}
        self._sparse = [n for n, shape in self.shapes.items() if shape.component.is_sparse]
        dense = [name for name in self.shapes if name not in self._sparse]
        self.spans = dict(
            zip(dense, spans_of([self.shapes[n].size for n in dense]), strict=True)
        )
        self.spans |= zip(self._sparse, fields.spans, strict=True)
        priors = [self.shapes[name].matrix.data / self.sizes[name] for name in self._sparse]
        self.factor = fields.factorise(priors, variance)

        implied, rest = self.split(columns)
        self._spreads, self._rooted, self._lock = (rest, implied), set[int](), Lock()
        self._covariances: dict[str, Array] = {}
        gram = lower_gram(columns, variance, rest)
        for name in dense:
            prior, span = self.shapes[name].matrix / self.sizes[name], self.spans[name]
            own = gram[span, span]
            own[np.diag_indices(len(own)) if prior.ndim == 1 else ...] += prior
        self.extra = extra(self)
        gram[: len(self.extra), : len(self.extra)] += self.extra
        self._lower = linalg.cholesky(
            gram, lower=True, overwrite_a=True, check_finite=False
        )
        scores = rest.T @ (target / variance)
        self.coefs = linalg.cho_solve((self._lower, True), scores, check_finite=False)
        left = (target - columns @ self.coefs)[:, None]
        self.field, self.residual = (each[:, 0] for each in self.split(left))
        self.pull = self.residual / variance
        self.coefs += self.centre

    def split(self, values: Array) -> tuple[Array, Array]:
        """Were each column the target: its sparse coefficients, and what they leave."""
        return self.fields.split(self.factor, self.variance, values)

    def _left(self, values: Array) -> Array:
        return self.fields.split(self.factor, self.variance, values, with_coefs=False)[1]

    def of(self, name: str) -> Array:
        """A component's coefficients."""
        return (self.field if name in self._sparse else self.coefs)[self.spans[name]]

    def _through(self, name: str, coefs: Array) -> Array:
        """What these coefficients of a component add to each row."""
        if name not in self._sparse:
            return self.columns[:, self.spans[name]] @ coefs
        padded = np.zeros(self.fields.size)
        padded[self.spans[name]] = coefs
        return self.fields.matrix @ padded

    @cached_property
    def log_likelihood(self) -> float:
        """Of the target, with every coefficient integrated out: REML, up to a constant."""
        total = (
            np.log(2 * np.pi * self.variance).sum() + 2 * np.log(np.diag(self._lower)).sum()
        )
        total += 0 if self.factor is None else self.factor.log_det
        # As a sum of squares, since the target's product with the pull would cancel.
        first = (self.coefs - self.centre)[: len(self.extra)]
        total += self.residual @ self.pull + first @ self.extra @ first
        for name, shape in self.shapes.items():
            total += shape.size * np.log(self.sizes[name]) - shape.log_det
            total += self.of(name) @ times(shape.matrix, self.of(name)) / self.sizes[name]
        return float(-total / 2)

    @cached_property
    def root(self) -> Array:
        """Of the dense coefficients' covariance."""
        return dtrtri(self._lower, lower=1)[0].T

    def _times_root(self, which: int) -> Array:
        """In place, so once, whichever thread asks first."""
        with self._lock:
            if which not in self._rooted:
                times_upper(self._spreads[which], self.root)
                self._rooted.add(which)
        return self._spreads[which]

    @property
    def spread(self) -> Array:
        """A root of the covariance that the dense coefficients give the rows' signals."""
        return self._times_root(0)

    @property
    def field_spread(self) -> Array:
        """Likewise for the sparse coefficients, with the opposite sign."""
        return self._times_root(1)

    @property
    def bytes(self) -> int:
        """Roughly, once all is computed."""
        arrays = self.columns, *self._spreads, self._lower, self._lower
        return sum(a.nbytes for a in arrays) + (3 * self.factor.bytes if self.factor else 0)

    @cached_property
    def _unit_covariance(self) -> Array:
        """Of the sparse coefficients that each unit touches, were the dense ones known."""
        if self.factor is None:
            return np.zeros((self.owners.n, 0, 0))
        return self.factor.inverse[self.fields.unit_entries]

    @cached_property
    def field_variance(self) -> Array:
        """Of each row's signal, were the dense coefficients known."""
        return self.fields.row_variance(self.factor)

    @cached_property
    def signal_variance(self) -> Array:
        return self.field_variance + np.einsum("ij,ij->i", self.spread, self.spread)

    def covariances(self, others: Callable[[Array], Array]) -> Array:
        """Of each row's signal with what ``others`` makes of its unit's rows' signals."""
        moved = self.owners.times(self.fields.values, self._unit_covariance)
        pairs = (moved, self.fields.values), (self.spread, self.spread)
        return np.sum([np.einsum("ij,ij->i", a, others(b)) for a, b in pairs], axis=0)

    @cached_property
    def residual_dof(self) -> Array:
        """One less each row's leverage."""
        return np.maximum(1 - self.signal_variance / self.variance, LEAST_DOF)

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each row's residual, and its signal's variance, were that row left out."""
        return self.residual / self.residual_dof, self.signal_variance / self.residual_dof

    def project(self, values: Array) -> Array:
        """V^-1 times each column."""
        rest, spread, variance = self._left(values), self.spread, self.variance[:, None]
        along = self.along(values)

        def finish(some: slice) -> None:
            rest[some] = (rest[some] - spread[some] @ along) / variance[some]

        in_parts(finish, slices(len(rest), ROWS))
        return rest

    def along(self, values: Array) -> Array:
        """Each column's coordinates on ``spread``."""
        spread, variance, chunks = self.spread, self.variance, slices(len(values), ROWS)
        # BLAS is nearly twice as fast with the narrow array first.
        parts = in_parts(lambda c: (values[c].T / variance[c]) @ spread[c], chunks)
        return np.sum(parts, axis=0).T

    def quadratic(self, values: Array, along: Array | None = None) -> Array:
        """``values' V^-1 values``, at half the cost of projecting them."""
        along = self.along(values) if along is None else along
        lower = np.tril(lower_gram(values, self.variance, self._left(values)))
        return lower + np.tril(lower, -1).T - along.T @ along

    def trace(self, name: str, matrix: Any) -> float:
        """Of a component's posterior covariance, times a matrix in its precision's form."""
        span = self.spans[name]
        if name not in self._sparse:
            root = self.root[span]
            if matrix.ndim == 1:
                return float(matrix @ np.einsum("ij,ij->i", root, root))
            if name not in self._covariances:
                self._covariances[name] = root @ root.T
            return float(np.vdot(matrix, self._covariances[name]))
        assert self.factor is not None
        if name not in self._covariances:
            entries = self.fields.prior_entries[self._sparse.index(name)]
            dense = linked_products(self.field_spread[span], matrix.indptr, matrix.indices)
            self._covariances[name] = self.factor.inverse[entries] + dense
        return float(matrix.data @ self._covariances[name])

    def effective_parameters(self, name: str) -> float:
        shape = self.shapes[name]
        return shape.size - self.trace(name, shape.matrix) / self.sizes[name]

    def stretches(self, name: str) -> dict[str, Array]:
        """How a component's coefficients follow each of its parameters, at a fixed pull."""
        shape, coefs = self.shapes[name], self.of(name)
        found = {name: coefs} if name in shape.component.parameters else {}
        changes = shape.derivatives.items()
        return found | {k: -shape.solve(times(change, coefs)) for k, (change, _) in changes}

    def directions(self, name: str, *, with_shape: bool) -> dict[str, Direction]:
        """For each of a component's parameters."""
        shape, coefs, size = self.shapes[name], self.of(name), self.sizes[name]
        found = {}
        if name in shape.component.parameters:
            square = coefs @ times(shape.matrix, coefs) / size
            gradient = (square - self.effective_parameters(name)) / 2
            found[name] = Direction(gradient, self._through(name, coefs))
        for key, (change, of_log_det) in (shape.derivatives if with_shape else {}).items():
            pushed = times(change, coefs)
            gradient = (of_log_det - (coefs @ pushed + self.trace(name, change)) / size) / 2
            found[key] = Direction(gradient, -self._through(name, shape.solve(pushed)))
        return found

    def column_directions(
        self, name: str, firsts: dict[str, int], change: Array
    ) -> dict[str, Direction]:
        """For parameters that each add ``change`` to a dense component's columns."""
        shape, size, width = self.shapes[name], self.sizes[name], change.shape[1]
        along, pulled, found = self.along(change), self.pull @ change, {}
        signs = np.random.default_rng(0).choice([-1, 1], (width, _PROBES))
        for key, first in firsts.items():
            own, pushed = slice(first, first + width), np.zeros(shape.size)
            pushed[own] = pulled
            move, back = change @ self.of(name)[own], size * shape.solve(pushed)
            trace = np.vdot(self.root[self.spans[name]][own], along.T)
            # V is quadratic in such a parameter.
            probes = np.sqrt(size * shape.solve(np.ones(shape.size))[own, None]) * signs
            square = self.quadratic(change @ probes, along @ probes).trace() / _PROBES
            found[key] = Direction(
                self.pull @ move - trace,
                move + self._through(name, back),
                max(square - pushed @ back, 0),
            )
        return found

    @cached_property
    def covariance(self) -> Covariance:
        fields = {name: self.spans[name] for name in self._sparse}
        dense = {name: span for name, span in self.spans.items() if name not in fields}
        return Covariance(self.root, dense, fields, self.factor, self.field_spread)

    def unit_products(self, values: Array, *, known_coefs: bool = False) -> Array:
        """``values' V^-1 values`` over each unit's own rows, unit x p x p."""
        weighted, by_unit = values / self.variance[:, None], self.owners.products
        if not self.owners.several:  # a row's own variance then says all
            known = self.field_variance if known_coefs else self.signal_variance
            return by_unit(weighted, values * (1 - known / self.variance)[:, None])
        along = by_unit(weighted, self.fields.values)
        grams = by_unit(weighted, values)
        grams -= along @ self._unit_covariance @ along.transpose(0, 2, 1)
        if known_coefs:
            return grams
        moved = by_unit(weighted, self.spread)
        return grams - moved @ moved.transpose(0, 2, 1)

    def member_products(self, values: Array, members: Array) -> Array:
        """Likewise over the rows of each set of units, were the dense coefficients known.

        Beyond some number, sets share a solve. That errs only where two such sets meet.
        """
        codes, width = self.owners.spread(members), values.shape[1]
        colours = codes % _COLOURS
        own = colours[:, None] == np.arange(colours.max() + 1)
        left = self._left(products(own, values)).reshape(len(codes), -1, width)
        pulled = left[np.arange(len(codes)), colours] / self.variance[:, None]
        found = np.zeros((members.max() + 1, width, width))
        np.add.at(found, codes, values[:, :, None] * pulled[:, None])
        return (found + found.transpose(0, 2, 1)) / 2

    def unit_scores(self) -> Array:
        """The log density of each unit's rows given all other units' rows."""
        owners, deviation = self.owners, np.sqrt(self.variance)
        values = self.fields.values
        weighed, scaled = (
            owners.times(values, self._unit_covariance),
            self.residual / deviation,
        )
        scores = -owners.total(np.log(2 * np.pi * self.variance) + scaled**2) / 2
        batches = (
            (units[some], rows[some])
            for units, rows in owners.alike
            for some in slices(len(units), max(ROWS // rows.shape[1], 1))
        )
        for units, rows in batches:
            # The covariance of a unit's rows is first @ second.T.
            first, second = (
                np.dstack([own[rows], self.spread[rows]]) / deviation[rows][:, :, None]
                for own in (values, weighed)
            )
            left = right = scaled[rows][:, :, None]
            # The smaller side of each block is inverted, so that time grows with the rows.
            if rows.shape[1] > first.shape[2]:
                first, second = first.transpose(0, 2, 1), second.transpose(0, 2, 1)
                left, right = first @ left, second @ right
            else:
                scores[units] += (left**2).sum(axis=(1, 2)) / 2
            residual_dof = (1 + LEAST_DOF) * np.eye(first.shape[1])
            residual_dof = residual_dof - second @ first.transpose(0, 2, 1)
            squares = (left * np.linalg.solve(residual_dof, right)).sum(axis=(1, 2))
            scores[units] += (np.linalg.slogdet(residual_dof)[1] - squares) / 2
        return scores
