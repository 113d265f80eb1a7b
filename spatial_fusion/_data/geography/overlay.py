"""The fitted units' shapes, indexed once for laying new shapes over them."""

from __future__ import annotations

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from ..._support.typing import Array
from ..new_data import Areas
from .geometry import absent, are_polygons, plane, repaired
from .neighbours import NEAREST
from .reprojection import reprojected, typical_size

_STRAY = 0.01  # of a unit's width: how far a reprojected edge may be from the true one


class Links(NamedTuple):
    """See ``Rows``."""

    links: sparse.csr_array
    apart: Array
    hops: Array
    points: Array | None = None
    areas: Areas | None = None


class Overlay:
    """``shapes`` are in a plane. The rest is of those units that are ``drawn``."""

    def __init__(self, shapes: gpd.GeoSeries) -> None:
        self.drawn = np.flatnonzero(~absent(shapes))
        self._given = shapes.iloc[self.drawn]
        if shapes.crs is not None:
            self._plane = plane(self._given)
            self._tolerance = _STRAY * typical_size(self._given.to_crs(self._plane))
        self.shapes = self.in_plane(shapes)
        self._units = repaired(self.shapes.to_numpy()[self.drawn])
        self._index, self.are_polygons = (
            shapely.STRtree(self._units),
            are_polygons(self._units),
        )
        self.centres = shapely.STRtree(shapely.centroid(self._units))
        self._tree = KDTree(shapely.get_coordinates(self.centres.geometries))
        self._k = min(6 if self.are_polygons else NEAREST, len(self._units) - 1)
        self._reach = self._tree.query(self._tree.data, [self._k + 1])[0][:, 0]
        self.spacing = np.linalg.norm(self._tree.data.std(axis=0)) / np.sqrt(
            len(self.drawn)
        )

    def in_plane(self, shapes: gpd.GeoSeries) -> gpd.GeoSeries:
        if shapes.crs is None:
            return shapes
        return reprojected(shapes, self._plane, self._tolerance, self._given)

    def links(self, new: Array) -> Links:
        """Link these shapes, which are valid and in the plane, to all the units."""
        units, index, polygons = self._units, self._index, self.are_polygons
        tree, reach, k = self._tree, self._reach, self._k
        points = shapely.get_coordinates(shapely.centroid(new))
        # As in a symmetric graph: its nearest units, and those that would count it among
        # theirs.
        distances, near = tree.query(points, np.arange(min(3 * k, len(units))) + 1)
        chosen = (np.arange(near.shape[1]) < k) | (distances <= reach[near]) & (
            not polygons
        )
        rows, columns = np.nonzero(chosen)[0], near[chosen]
        shape = (len(new), len(units))
        links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)

        spacing = np.maximum(reach[near[:, 0]], np.median(reach)) + 1e-300
        rows, columns = index.query(new, "dwithin", distance=1e-6 * np.median(reach))
        sizes = shapely.area(new)
        overlap = np.ones(len(rows))
        if polygons and (areal := sizes[rows] > 0).any():
            shared = shapely.intersection(new[rows[areal]], units[columns[areal]])
            overlap[areal] = shapely.area(shared) / sizes[rows[areal]]
        inside = np.bincount(rows, overlap, len(new)) >= 0.5
        # A polygon in a gap of the map is a neighbour of those that it touches.
        met = sparse.csr_array(
            (np.where(inside[rows], overlap * (overlap > 1e-6), 1), (rows, columns)), shape
        )
        alone = np.bincount(rows, minlength=len(new)) == 0
        links = sparse.csr_array(sparse.diags_array(1.0 * alone) @ links + met)
        links.eliminate_zeros()
        gap = np.zeros(len(new))
        gap[alone] = index.query_nearest(
            new[alone], return_distance=True, all_matches=False
        )[1]
        links = sparse.csr_array(sparse.diags_array(1 / links.sum(axis=1)) @ links)
        links = sparse.csr_array(
            (links.data, self.drawn[links.indices], links.indptr),
            (len(new), len(self.shapes)),
        )
        return Links(links, ~inside, np.maximum(gap / spacing - 0.5 * (not polygons), 0))
