"""Points spread over the map, and kriging from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from ..._data.new_data import Rows
from ..._support.cached import cached_property
from ..._support.compiled import compiled
from ..._support.typing import Array

JITTER = 1e-6  # of a knot's variance, so that close knots can be conditioned on
# Up to this many places each is a knot. Beyond it knots grow by this power of the places,
# and the graph's field takes the finer detail.
_ALL_KNOTS, _GROWTH = 500, 0.35
_FOR_EXTENT = 500  # places, enough for their median distance
_TIE = 1e-7  # distances closer than this are equal, however the map is turned
# Kriging takes the nearest knots, and the nearest among ever fewer of the first ones: the
# nearest alone all lie on one side of a gap.
_NEAREST, _THINNING = (14, 9, 9), 7
_REACH = 1.75  # median distances from the centre, beyond which a trend levels off
_CHUNK = 2000


def matern(ratio: Array) -> Array:
    """Of smoothness 3/2. At the range the correlation is 0.14."""
    scaled = np.sqrt(12) * ratio
    return (1 + scaled) * np.exp(-scaled)


def matern_gradient(ratio: Array) -> Array:
    """In the log of the range."""
    scaled = np.sqrt(12) * ratio
    return scaled**2 * np.exp(-scaled)


def distances(first: Array, second: Array) -> Array:
    """Between the rows of the last two axes."""
    gaps = first[..., :, None, :] - second[..., None, :, :]
    return np.sqrt(np.einsum("...k,...k", gaps, gaps))


@dataclass(frozen=True, eq=False)
class Knots:
    """In order from coarse to fine, so that the first few cover the whole map."""

    points: Array  # each unit's, perhaps NaN
    units: Array  # those that are knots
    extent: float  # the median distance between places

    @classmethod
    def choose(cls, points: Array) -> Knots | None:
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        first = np.sort(known[np.unique(points[known], axis=0, return_index=True)[1]])
        n = len(first)
        if n <= points.shape[1] + 2:
            return None
        extent = float(np.median(pdist(points[first[:: -(-n // _FOR_EXTENT)]])))
        places = (points[first] - points[first].mean(axis=0)) / extent
        count = min(n, int(_ALL_KNOTS * (n / _ALL_KNOTS) ** _GROWTH))
        # Halfway between even spacing and even shares, so that cities and plains get some.
        spacing = KDTree(places).query(places, [min(n, _NEAREST[0])])[0][:, 0]
        chosen = np.zeros(count, np.int64)
        _far_apart(places, 1 / spacing, np.full(n, 1e300), chosen)
        return cls(points, first[chosen], extent)

    def scaled(self, points: Array) -> Array:
        return (points - self.points[self.units].mean(axis=0)) / self.extent

    @cached_property
    def places(self) -> Array:
        return self.scaled(self.points[self.units])

    @cached_property
    def axes(self) -> Array:
        """From the coordinates to the plane in which they spread most."""
        return np.linalg.svd(self.places, full_matrices=False)[2][:2].T

    def flat(self, points: Array) -> Array:
        """In that plane, for trends. A unit with no place is at the centre."""
        places = np.nan_to_num(self.scaled(points)) @ self.axes
        return places * _REACH / np.maximum(np.hypot(*places.T), _REACH)[:, None]

    def nearest(self, places: Array, count: int, among: int | None = None) -> Array:
        """Among the first knots. Ties go to the coarser."""
        knots = self.places[:among]
        found, near = KDTree(knots).query(places, np.arange(min(2 * count, len(knots))) + 1)
        order = np.lexsort((near, np.round(found / _TIE)))
        return np.take_along_axis(near, order, axis=1)[:, :count]

    def around(self, places: Array) -> Array:
        """The knots to krige from, with -1 for repeats."""
        levels = [
            self.nearest(places, count, max(len(self.units) // _THINNING**level, 1))
            for level, count in enumerate(_NEAREST)
        ]
        near = np.sort(np.hstack(levels), axis=1)
        return np.where(np.diff(near, prepend=-1) == 0, -1, near)

    def unplaced(self, rows: Rows) -> Array:
        """The share of a field's variance that these rows' units cannot pass on to them."""
        return 1 - rows.kept**2 * (1 - rows.links @ np.isnan(self.points[:, 0]))

    def kriged(self, rows: Rows, reach: float) -> tuple[sparse.csr_array, Array]:
        """For the rows that have a point of their own. Means and variances both ask."""
        if rows.points is None:
            return self.krige(rows.points, rows.free, reach)
        if (self, reach) not in rows.kriged:
            rows.kriged[self, reach] = self.krige(rows.points, rows.free, reach)
        return rows.kriged[self, reach]

    def krige(
        self, points: Any, wanted: Array, reach: float, count: int | None = None
    ) -> tuple[sparse.csr_array, Array]:
        """Weights on the knots, and the variance that they leave.

        Only the ``wanted`` points get any. ``count`` keeps to that many nearest knots.
        """
        known = np.flatnonzero(wanted)
        left, parts = np.ones(len(wanted)), [(np.empty(0), known[:0], known[:0])]
        for rows in (known[k : k + _CHUNK] for k in range(0, len(known), _CHUNK)):
            places = self.scaled(points[rows])
            near = self.around(places) if count is None else self.nearest(places, count)
            knots, used = self.places[near], near >= 0
            among = matern(distances(knots, knots) / reach) * (
                used[:, None] & used[:, :, None]
            )
            among[:, np.eye(near.shape[1], dtype=bool)] = 1 + JITTER
            toward = matern(distances(knots, places[:, None]) / reach) * used[:, :, None]
            weights = np.linalg.solve(among, toward)[:, :, 0]
            left[rows] = np.maximum(1 - np.sum(weights * toward[:, :, 0], axis=1), 0)
            parts.append((weights[used], rows[np.nonzero(used)[0]], near[used]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array(
            (values, (rows, columns)), (len(wanted), len(self.units))
        ), left


@compiled()
def _far_apart(places: Array, weights: Array, gaps: Array, chosen: Array) -> None:
    """Each place is the furthest from those before it, by weighted squared distance."""
    for k in range(1, len(chosen)):
        last, best = places[chosen[k - 1]], -1.0
        for i in range(len(places)):
            square = 0.0
            for axis in range(places.shape[1]):
                gap = places[i, axis] - last[axis]
                square += gap * gap
            if square * weights[i] < gaps[i]:
                gaps[i] = square * weights[i]
            if gaps[i] > best * (1 + _TIE):
                best, chosen[k] = gaps[i], i
