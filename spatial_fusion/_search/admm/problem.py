"""The regression as the solver sees it: weighted, standardised arrays on a graph."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._support.typing import Array

_MANY_COLUMNS, _THIN_DENSITY = 12, 0.25


@dataclass(frozen=True)
class Thin:
    """The global basis as ``columns @ to_basis``, where dummies make ``columns`` sparse."""

    columns: sparse.csr_array
    to_basis: Array

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.columns.T)

    @classmethod
    def find(cls, fixed: Array, root: Array, triangle: Array) -> Thin | None:
        """``fixed * root`` is the basis times ``triangle``."""
        if fixed.shape[1] <= _MANY_COLUMNS:
            return None
        usual = np.quantile(fixed[root[:, 0] > 0], 0.5, axis=0, method="lower")
        departures = np.where(root > 0, fixed - usual, 0) * root
        if np.count_nonzero(departures) > _THIN_DENSITY * departures.size:
            return None
        inverse = np.linalg.inv(triangle)
        columns = sparse.csr_array(np.hstack([departures, root]))
        return cls(columns, np.vstack([inverse, usual @ inverse]))


@dataclass(frozen=True)
class Problem:
    """Rows scaled by the root of their weight; rows that are not fitted are zero.

    ``y`` is the residual of the one-regime fit, with unit mean square. The objective
    is equivariant to that change, so coefficients here are departures from ``base``
    in units of ``scale``, and no tolerance depends on the user's units.
    """

    y: Array
    varying: Array  # x1
    fixed: Array  # an orthonormal basis of x2
    used: Array
    adjacency: sparse.csr_array
    base: Array
    scale: float
    thin: Thin | None = None

    @classmethod
    def standardise(
        cls,
        y: Array,
        varying: Array,
        fixed: Array,
        weights: Array,
        adjacency: sparse.csr_array,
    ) -> Problem:
        used = weights > 0
        root = np.sqrt(weights)[:, None]
        columns = np.where(used[:, None], np.column_stack([varying, fixed, y]), 0) * root
        p = varying.shape[1]
        coefs = np.linalg.lstsq(columns[:, :-1], columns[:, -1], rcond=None)[0]
        residual = columns[:, -1] - columns[:, :-1] @ coefs
        scale = float(np.sqrt(residual @ residual / used.sum()))
        basis, triangle = np.linalg.qr(columns[:, p:-1])
        return cls(
            residual / scale,
            np.ascontiguousarray(columns[:, :p]),
            np.ascontiguousarray(basis * used[:, None]),
            used,
            adjacency,
            coefs[:p],
            scale,
            Thin.find(fixed, root, triangle),
        )

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def n_used(self) -> int:
        return int(np.count_nonzero(self.used))

    @property
    def p(self) -> int:
        return self.varying.shape[1]

    @property
    def q(self) -> int:
        return self.fixed.shape[1]

    def take(self, rows: Array) -> Problem:
        """The problem on ``rows``, in that order."""
        adjacency = self.adjacency[rows][:, rows]
        adjacency.sort_indices()
        fixed, thin = self.fixed[rows], self.thin
        if thin is not None:
            thin = Thin(thin.columns[rows], thin.to_basis)
        if len(rows) < self.n and self.q:
            left, values, right = np.linalg.svd(fixed, full_matrices=False)
            keep = values > 1e-9
            fixed = np.ascontiguousarray(left[:, keep])
            if thin is not None:
                thin = Thin(thin.columns, thin.to_basis @ right[keep].T / values[keep])
        return replace(
            self,
            y=self.y[rows],
            varying=self.varying[rows],
            fixed=fixed,
            used=self.used[rows],
            adjacency=adjacency,
            thin=thin,
        )

    def whitening(self) -> Array:
        return whitening(self.varying, self.n_used)

    def partial_residual(self, coefs: Array) -> Array:
        """``y`` less each unit's own varying part."""
        return self.y - np.einsum("ij,ij->i", self.varying, coefs)

    def residual(self, coefs: Array) -> Array:
        """The residual at the best global coefficients for these unit coefficients."""
        return self.unexplained(self.partial_residual(coefs))

    def combine(self, global_coefs: Array) -> Array:
        """``fixed @ global_coefs``."""
        if self.thin is None:
            return self.fixed @ global_coefs
        return self.thin.columns @ (self.thin.to_basis @ global_coefs)

    def coordinates(self, values: Array) -> Array:
        """``fixed.T @ values``."""
        if self.thin is None:
            return self.fixed.T @ values
        return self.thin.to_basis.T @ (self.thin.transposed @ values)

    def unexplained(self, values: Array) -> Array:
        """What the global columns leave of ``values``."""
        return values - self.combine(self.coordinates(values))

    def estimable_units(self) -> Array:
        """Positions of the units whose component can identify a set of coefficients."""
        count, labels = csgraph.connected_components(self.adjacency, directed=False)
        if count == 1:
            return np.arange(self.n)
        sizes = np.bincount(labels, weights=self.used)
        grams = group_grams(self.varying, labels, count)
        spectrum = np.linalg.eigvalsh(grams)
        sound = (sizes > self.p) & (spectrum[:, 0] > 1e-10 * spectrum[:, -1])
        return np.flatnonzero(sound[labels])


def whitening(columns: Array, n: int | None = None) -> Array:
    """The symmetric matrix that gives ``n`` rows an identity second moment."""
    _, values, right = np.linalg.svd(columns, full_matrices=False)
    return (right.T * (np.sqrt(n or len(columns)) / values)) @ right


def group_sums(values: Array, labels: Array, count: int) -> Array:
    """Column sums of ``values`` within each of ``count`` groups."""
    return np.column_stack([np.bincount(labels, column, count) for column in values.T])


def group_grams(values: Array, labels: Array, count: int) -> Array:
    """``values.T @ values`` within each of ``count`` groups."""
    return np.stack(
        [group_sums(values * column[:, None], labels, count) for column in values.T],
        axis=1,
    )
