"""A graph of neighbours from the units' shapes."""

from numbers import Integral
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from libpysal.weights import Queen, Rook
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..._support.checks import check_choice, check_count
from ..._support.messages import Notes, counted, first_few
from ..._support.typing import Array
from .geometry import absent, are_polygons, centroids, repaired
from .graph import pattern, pattern_of, with_edges

NEAREST = 8
_BRIDGE = 1e-30  # a link that joins two pieces, and counts in no mean of the nearest
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def is_recipe(w: Any) -> bool:
    """Whether ``w`` says how to build a graph, and is not one."""
    return w is None or isinstance(w, str | Integral)


def build_graph(
    shapes: gpd.GeoSeries, ids: pd.Index, w: Any, notes: Notes
) -> tuple[sparse.csr_array, str]:
    """A connected graph of the units that have a shape, and its name.

    Nearest neighbours are not made mutual, so that a spillover is the mean over them.
    """
    if isinstance(w, str):
        w = w.lower()
        check_choice("w", w, ("queen", "rook"))
    elif w is not None:
        check_count("w", w)
    drawn = np.flatnonzero(~absent(shapes))
    if len(drawn) < 2:
        raise ValueError("The data have no geometry to find neighbours from. Pass w.")
    given = shapes.to_numpy()[drawn]
    mended = gpd.GeoSeries(repaired(given), crs=shapes.crs)
    points, polygons, graph = centroids(mended), are_polygons(given), None
    if isinstance(w, str) and not polygons:
        raise ValueError(
            f"w={w!r} needs polygons. For points, pass a number of nearest neighbours."
        )
    if polygons and not isinstance(w, Integral):
        name = (w or "queen").title()
        graph, how = _contiguity(given, mended, name), f"{name} contiguity"
        if w is None and np.mean(np.diff(graph.indptr) == 0) > 0.1:
            graph, name, how = (
                _touching(mended),
                "Touching",
                "polygons that touch or overlap",
            )
        if w is None and np.mean(np.diff(graph.indptr) == 0) > 0.5:
            graph = None
    if graph is None:
        k = min(int(w or NEAREST), len(drawn) - 1)
        name, how = f"KNN {k}", f"each unit's {k} nearest neighbours"
        graph = pattern_of(nearest := _nearest(points, k))
        joined = connected(graph, points)
        weights = nearest + _BRIDGE * (joined - graph)
    else:
        weights = joined = connected(graph, points)
    text = f"The graph was built from the geometry: {how}."
    if added := (joined.nnz - graph.nnz) // 2:
        text += (
            f" Its pieces were joined by {counted(added, 'link')} between nearest units."
        )
    if shapes.crs is None:
        text += (
            " The data have no CRS, so their coordinates were taken as planar; if they "
            "are degrees, use set_crs(4326)."
        )
    if broken := int(np.sum(~shapely.is_valid(given))):
        text += f" {counted(broken, 'invalid shape')} had to be repaired first."
    if len(drawn) < len(ids):
        text += (
            f" Units with no geometry have no neighbours: {first_few(ids[absent(shapes)])}."
        )
    notes.add(text)
    links = weights.tocoo()
    ends = drawn[links.row], drawn[links.col]
    return sparse.csr_array((links.data, ends), (len(ids),) * 2), name


def _contiguity(given: Array, mended: gpd.GeoSeries, name: str) -> sparse.csr_array:
    # Repairs move vertices, so they are used only where libpysal could not read the shape.
    kinds = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
    shapes = given.copy()
    other = ~np.isin(shapely.get_type_id(given), kinds)
    shapes[other] = shapely.buffer(mended.to_numpy()[other], 0)
    areas = np.flatnonzero(~shapely.is_empty(shapes))
    w = {"Queen": Queen, "Rook": Rook}[name].from_iterable(
        list(shapely.force_2d(shapes[areas])), silence_warnings=True
    )
    first, second = w.sparse.nonzero()
    return pattern(areas[first], areas[second], len(given))


def _touching(shapes: gpd.GeoSeries) -> sparse.csr_array:
    """For layers whose neighbours share no vertices."""
    first, second = shapely.STRtree(shapes.array).query(shapes.array, "intersects")
    return pattern(first, second, len(shapes))


def _nearest(points: Array, k: int) -> sparse.csr_array:
    """Points that coincide are spread over the free space around them, to link outward."""
    places, place, counts = np.unique(
        points, axis=0, return_inverse=True, return_counts=True
    )
    # In sorted order, ties in distance are broken alike however the rows arrived.
    order = np.argsort(place.ravel(), kind="stable")
    place = place.ravel()[order]
    rank = np.arange(len(order)) - (np.cumsum(counts) - counts)[place]
    room = KDTree(places).query(places, [2])[0][:, 0] / 2 if len(places) > 1 else np.ones(1)
    radius = room[place] * np.sqrt(rank / counts[place])
    spread = places[place] + radius[:, None] * np.column_stack(
        [np.cos(rank * _GOLDEN_ANGLE), np.sin(rank * _GOLDEN_ANGLE)]
    )
    near = KDTree(spread).query(spread, np.arange(k) + 2)[1].ravel()
    ends = np.repeat(order, k), order[near]
    return sparse.csr_array((np.ones(len(near)), ends), (len(points),) * 2)


def connected(adjacency: sparse.csr_array, points: Array) -> sparse.csr_array:
    """Link each piece but the largest to the nearest unit outside it, until one remains."""
    count, labels = csgraph.connected_components(adjacency, directed=False)
    while count > 1:
        largest = np.bincount(labels).argmax()
        bridges = [
            _bridge(points, labels == piece) for piece in range(count) if piece != largest
        ]
        adjacency = with_edges(adjacency, np.array(bridges))
        count, labels = csgraph.connected_components(adjacency, directed=False)
    return adjacency


def _bridge(points: Array, inside: Array) -> tuple[int, int]:
    ours, theirs = np.flatnonzero(inside), np.flatnonzero(~inside)
    distances, nearest = KDTree(points[ours]).query(points[theirs])
    closest = distances.argmin()
    return int(ours[nearest[closest]]), int(theirs[closest])
