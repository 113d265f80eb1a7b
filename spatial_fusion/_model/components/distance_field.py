"""The level's Matérn field on the coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..._data.new_data import Rows
from ..._support.cached import cached_property
from ..._support.typing import Array
from ..linalg.pattern import Pattern
from ..linalg.small import solve_each
from ..parameters import LogVariance, Normal, Parameter, Theta
from ..space.knots import JITTER, Knots, distances, matern, matern_gradient
from .base import Component, as_root

_PARENTS = 8  # of a knot. More fill the factor, for a likelihood that hardly differs
_BETWEEN = 6  # knots from which a unit that is not one takes its value
_RANGE = Normal(0.0, 1.2, (-6.0, 3.0))  # its log, in median distances between places
_CHUNK = 500


@dataclass(frozen=True, eq=False)
class DistanceField(Component):
    """Vecchia's approximation: each knot is conditioned on the nearest ones before it."""

    knots: Knots

    role, is_sparse = "level", True

    @property
    def name(self) -> str:
        return "distance field"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: LogVariance(0.2), "distance range": _RANGE}

    def range(self, theta: Theta) -> float:
        return float(np.exp(theta["distance range"]) * self.knots.extent)

    @cached_property
    def _families(self) -> tuple[Array, Array, Pattern, Array]:
        """For each knot and its parents: which exist, their distances, their entries."""
        places, n = self.knots.places, len(self.knots.units)
        members, own = np.empty((n, min(_PARENTS, n - 1) + 1), dtype=int), np.arange(n)
        members[:, 0] = own
        for rows in (own[k : k + _CHUNK] for k in range(0, n, _CHUNK)):
            # Rounding breaks ties alike however the map is turned.
            gaps = np.where(own < rows[:, None], cdist(places[rows], places).round(7), 1e9)
            members[rows, 1:] = np.argpartition(gaps + 1e-12 * own, members.shape[1] - 2)[
                :, : members.shape[1] - 1
            ]
        real = members < own[:, None]
        real[:, 0], members = True, np.minimum(members, own[:, None])
        first, second = np.broadcast_arrays(members[:, :, None], members[:, None])
        entries = sparse.csr_array((np.ones(first.size), (first.ravel(), second.ravel())))
        pattern, near = Pattern(entries.sorted_indices()), places[members]
        both = real[:, :, None] & real[:, None]
        return both, distances(near, near), pattern, pattern.find(first, second).ravel()

    def _conditionals(self, theta: Theta) -> tuple[Array, Array, Array]:
        """Each family's distances over the range, correlation and root's row."""
        both, gaps = self._families[:2]
        ratio = gaps / np.exp(theta["distance range"])
        correlation = matern(ratio) * both
        correlation[:, np.eye(both.shape[1], dtype=bool)] = 1 + JITTER
        own = np.zeros((*both.shape[:2], 1))
        own[:, 0] = 1
        first = solve_each(correlation, own)[:, :, 0]
        return ratio, correlation, first / np.sqrt(first[:, :1])

    def _summed(self, blocks: Array) -> sparse.csr_array:
        pattern, entries = self._families[2:]
        return pattern.matrix(np.bincount(entries, blocks.ravel()))

    def precision(self, theta: Theta) -> sparse.csr_array:
        row = self._conditionals(theta)[2]
        return self._summed(row[:, :, None] * row[:, None])

    def derivatives(self, theta: Theta) -> dict[str, sparse.csr_array]:
        ratio, correlation, row = self._conditionals(theta)
        pushed = (matern_gradient(ratio) * self._families[0]) @ row[:, :, None]
        change = row[:, :, None] * (row[:, None] @ pushed) / 2
        change -= solve_each(correlation, pushed)
        blocks = change * row[:, None]
        return {"distance range": self._summed(blocks + blocks.transpose(0, 2, 1))}

    @cached_property
    def _at_units(self) -> sparse.csr_array:
        """Units between knots are interpolated in one way, whatever the range."""
        knots = self.knots
        known = np.flatnonzero(np.isfinite(knots.points).all(axis=1))
        nearest = knots.nearest(knots.scaled(knots.points[known]), 1)[:, 0]
        same = (knots.points[known] == knots.points[knots.units[nearest]]).all(axis=1)
        between = np.isin(np.arange(len(knots.points)), known[~same])
        weights = knots.krige(knots.points, between, 1.0, _BETWEEN)[0]
        own = (np.ones(same.sum()), (known[same], nearest[same]))
        return weights + sparse.csr_array(own, weights.shape)

    def _kriged(self, rows: Rows, theta: Theta) -> tuple[sparse.csr_array, Array]:
        return self.knots.kriged(rows, np.exp(theta["distance range"]))

    def columns(self, rows: Rows, theta: Theta) -> sparse.csr_array:
        within = sparse.diags_array(rows.kept * ~rows.free) @ rows.links @ self._at_units
        return sparse.csr_array(within + self._kriged(rows, theta)[0])

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        left = self._kriged(rows, theta)[1]
        return as_root(np.where(rows.free, left, self.knots.unplaced(rows)))
