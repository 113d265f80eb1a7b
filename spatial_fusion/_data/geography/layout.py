"""Putting the rows on the units of ``w``, and checking that against where they lie."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from ..._support.messages import Notes, first_few
from ..._support.typing import Array
from ...exceptions import AlignmentWarning
from ..design import Design
from ..read.align import both_labelled, check_unique, is_positional, match_graph
from ..read.codes import Codes
from ..read.labels import as_ids
from ..time.panel import read_owners
from .coordinates import points_of, read_coords
from .geometry import read_geometry, unit_shapes
from .graph import pattern_of, read_weights, strongest

_NEAR = 12  # units: so far reach the shorter links of any graph that follows the map
_MOST_MISPLACED = 0.01


class Layout(NamedTuple):
    """W's values and its ids, in the rows' order unless ``owner`` gives each row's unit."""

    values: sparse.csr_array
    ids: pd.Index
    owner: Array | None
    points: Array | None


def read_layout(
    w: Any,
    index: pd.Index,
    unit: pd.Series | None,
    coords: Any,
    align: str | None,
    codes: Codes,
    notes: Notes,
    max_memory: float | None,
) -> Layout:
    values, w_ids = read_weights(w, max_memory)
    ids, owner = as_ids(index), None
    by_id = both_labelled(w_ids if unit is not None else ids, w_ids)
    if unit is None:
        rows = match_graph(ids, w_ids, align, notes)
        values = values[rows][:, rows].sorted_indices()
        ids = w_ids[rows] if is_positional(ids) else ids
    else:
        check_unique(w_ids, "w")
        ids, owner = w_ids, read_owners(unit, w_ids, ids)
    points = read_coords(coords, index, ids, owner, codes, notes)
    if points is not None and not by_id:
        far = _misplaced(pattern_of(strongest(values)), points)
        if len(far):
            message = (
                f"w contradicts the geometry: the neighbours that it gives {len(far):,} "
                f"units ({first_few(ids[far])}) lie far from them, as when a frame is "
                "sorted after w was built."
            )
            if align is None:
                raise ValueError(
                    f"{message} Build w again from this frame. If its links are not meant "
                    'to follow the map, pass align="position".'
                )
            notes.add(message, AlignmentWarning)
    return Layout(values, ids, owner, points)


def _misplaced(adjacency: sparse.csr_array, points: Array) -> Array:
    """The units that lack near neighbours, if they are too many for ferries and bridges."""
    drawn = np.flatnonzero(np.isfinite(points[:, 0]))
    if len(drawn) <= _NEAR:
        return drawn[:0]
    points, (first, second) = points[drawn], adjacency[drawn][:, drawn].nonzero()
    reach = KDTree(points).query(points, [min(_NEAR, len(drawn) // 3) + 1])[0][:, 0]
    lengths = np.linalg.norm(points[first] - points[second], axis=1)
    near = lengths <= 1.01 * np.maximum(reach[first], reach[second])
    links, near_links = (np.bincount(first, each, len(drawn)) for each in (None, near))
    far = drawn[near_links < np.minimum(links / 3, 2)]
    return far if len(far) > max(_MOST_MISPLACED * len(drawn), 2) else far[:0]


def shapes_of(geometry: Any, design: Design, argument: str, owner: str) -> gpd.GeoSeries:
    """Each unit's shape, perhaps empty, from a shape for each unit or for each row."""
    spatial = isinstance(geometry, gpd.GeoDataFrame | gpd.GeoSeries)
    if spatial and design.owner is not None and design.index.equals(geometry.index):
        shapes = unit_shapes(geometry.geometry, design.owner, len(design.ids))
    else:
        shapes = read_geometry(
            geometry, design.ids, argument, owner, index=design.places, needed=False
        )
    theirs = as_ids(geometry.index)
    named = geometry.index.name is not None and is_positional(theirs)
    if not (named or both_labelled(design.ids, theirs)):
        points = points_of(shapes, on_globe=bool(shapes.crs and shapes.crs.is_geographic))
        if len(_misplaced(design.adjacency, points)):
            raise ValueError(
                f"{argument} was matched by position, and its shapes contradict w, as if "
                "it had been sorted. Pass it in the order of the data. If it is so, say "
                'that with .reset_index(drop=True).rename_axis("row").'
            )
    return shapes.set_axis(design.ids)
