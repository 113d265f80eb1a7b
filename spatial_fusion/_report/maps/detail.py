"""Dropping the vertices that no picture could show."""

import geopandas as gpd
import numpy as np
import shapely

from ..._support.typing import Array

_MANY = 100_000  # vertices, up to which shapes are drawn as they are
# The most that an edge may move: of the map's width and, for zooming in, of its shape's.
_OF_MAP, _OF_SHAPE = 1 / 3000, 1 / 100


def simplified(shapes: gpd.GeoSeries) -> tuple[gpd.GeoSeries, float]:
    """Return the shapes, and how far any edge has moved."""
    given: Array = shapes.to_numpy()
    if shapely.get_num_coordinates(given).sum() <= _MANY:
        return shapes, 0.0
    corners = shapely.bounds(given).reshape(-1, 2, 2)
    widths, whole = np.ptp(corners, axis=1).max(axis=1), np.ptp(corners, axis=(0, 1)).max()
    slack = np.minimum(_OF_SHAPE * widths, _OF_MAP * whole)
    found = shapely.simplify(given, slack, preserve_topology=False)
    found = np.where(shapely.is_empty(found), given, found)
    return gpd.GeoSeries(found, shapes.index, shapes.crs), float(slack.max())
