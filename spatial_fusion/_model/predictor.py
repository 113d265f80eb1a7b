"""A fitted pattern's linear predictor at any rows, from its components."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.design import Design
from .._data.new_data import Rows
from .._support.typing import Array
from .components.base import Component
from .errors import Errors
from .families.base import Moments
from .linalg.dense import chunks
from .linalg.sparse_columns import SparseColumns
from .linalg.system import Owners, Shape
from .parameters import Theta
from .posterior import Posterior
from .sample import in_model
from .serial import Serial, carried


@dataclass(frozen=True, eq=False)
class Predictor:
    """Means need only the coefficients. For variances the posterior is built again.

    That costs one factorisation, where keeping it would cost gigabytes on a large map.
    """

    components: tuple[Component, ...]
    coefs: tuple[Array, ...]
    errors: Errors | None
    theta: Theta
    order: Array
    base: Array
    scale: float
    shift: tuple[float, float]  # of the level, and its variance: see ``estimate.skew``
    inflation: float  # of the dense coefficients' covariance
    positions: Array  # of the fitted rows, and then what their posterior was built from
    variance: Array
    lags: Array
    phi: float
    mixing: Array
    known: Array | None = (
        None  # the design's rows' moments, without and with their own error
    )

    def _posterior(self, design: Design) -> Posterior:
        rows = in_model(design, self.order, Rows.of(design, self.positions))
        shapes = [Shape(each, self.theta) for each in self.components]
        parts = [shape for shape in shapes if shape.component.is_sparse]
        fields = SparseColumns(parts, rows, Owners(rows.links.indices, len(self.order)))
        serial = Serial(self.lags, self.phi)
        dense = [
            each.columns(rows, self.theta) for each in self.components if not each.is_sparse
        ]
        return Posterior(
            serial(np.hstack(dense)),
            fields.with_values(serial(fields.values)),
            shapes,
            self.theta,
            self.variance,
            0 * self.variance,
            lambda _: self.mixing,
        )

    def __call__(self, design: Design, rows: Rows, *, with_variance: bool) -> Moments:
        """A fitted row's own outcome says more about it, under other columns too."""
        if rows.own is None or self.known is None:
            posterior = self._posterior(design) if with_variance else None
            return self.moments(design, rows, posterior)
        usual, fitted = (Moments(*each) for each in self.known[:, :, rows.own])
        pairs = ((rows.varying, design.varying), (rows.fixed, design.fixed))
        if all(np.array_equal(new, old[rows.own], equal_nan=True) for new, old in pairs):
            return fitted
        found = self(design, replace(rows, own=None), with_variance=with_variance)
        if design.family_record.error_is_noise:
            return found
        own = (
            found.mean + fitted.mean - usual.mean,
            fitted.variance + np.maximum(found.variance - usual.variance, 0),
            fitted.error,
        )
        return Moments(*np.where(design.used[rows.own], own, found))

    def moments(self, design: Design, rows: Rows, posterior: Posterior | None) -> Moments:
        """From the rows' columns and places. With no posterior, the means alone."""
        complete = np.isfinite(
            np.column_stack([rows.varying, rows.fixed, rows.offsets])
        ).all(axis=1)
        mean, variance, error = np.where(complete, 0.0, np.c_[[np.nan, np.nan, 0]])
        for some in chunks(np.flatnonzero(complete)):
            part = in_model(design, self.order, given := rows.take(some))
            mean[some], columns = self._signal(part)
            near, weights, left = carried(design, given, self.phi)
            if len(near):  # those rows' errors persist
                others = in_model(design, self.order, Rows.of(design, near))
                signal, theirs = self._signal(others)
                mean[some] += weights @ (design.y[near] - signal)
                columns = {name: columns[name] - weights @ theirs[name] for name in columns}
            if posterior is not None:
                variance[some] = self.variance_of(part, *posterior.variances(columns))
                if self.errors is not None:
                    error[some] = left * self.errors.variance(
                        self.errors.columns(part), self.theta
                    )
        return Moments(mean, variance, self.scale**2 * error)

    def _signal(self, rows: Rows) -> tuple[Array, dict[str, Any]]:
        columns = {each.name: each.columns(rows, self.theta) for each in self.components}
        own = sum(a @ b for a, b in zip(columns.values(), self.coefs, strict=True))
        base = np.hstack([rows.varying, rows.fixed]) @ self.base + rows.offsets
        return base + self.shift[0] + self.scale * own, columns

    def variance_of(self, rows: Rows, dense: Array, fields: Array) -> Array:
        """From the two parts of ``Posterior.variances``."""
        unseen = sum(
            np.exp(self.theta.get(each.name, 0)) * each.unseen(rows, self.theta, coefs)
            for each, coefs in zip(self.components, self.coefs, strict=True)
        )
        return self.scale**2 * (self.inflation * dense + fields + unseen) + self.shift[1]
