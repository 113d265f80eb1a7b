"""Matching a GeoDataFrame to the units, and placing them on a plane."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from .._support.messages import Notes, first_few
from .._support.typing import Array
from .align import as_ids, match
from .design import Design


def absent(shapes: gpd.GeoSeries) -> Array:
    return shapely.is_missing(shapes.array) | shapely.is_empty(shapes.array)


def read_geometry(
    geometry: Any,
    ids: pd.Index,
    argument: str,
    owner: str,
    *,
    index: pd.Index | None = None,
    needed: Array | bool = True,
) -> gpd.GeoSeries:
    """The geometries of ``ids``, in that order. Those ``needed`` must not be empty.

    A frame with the data's own ``index`` is in the data's order, whatever the ids of w.
    """
    if not isinstance(geometry, gpd.GeoDataFrame | gpd.GeoSeries):
        raise TypeError(
            f"{argument} must be a GeoDataFrame or GeoSeries; got "
            f"{type(geometry).__name__}. After a join, keep the GeoDataFrame on the left."
        )
    notes = Notes()
    theirs = (
        ids
        if index is not None and index.equals(geometry.index)
        else as_ids(geometry.index)
    )
    rows = match(ids, theirs, owner, argument, notes, subset=True)
    shapes = geometry.geometry.iloc[rows]
    lacking = absent(shapes) if absent(shapes).all() else absent(shapes) & needed
    if lacking.any():
        raise ValueError(
            f"{argument} has no geometry at ids {first_few(ids[lacking])}. Join the "
            "boundaries again, or leave these units out of the data and of w."
        )
    notes.announce()
    return shapes.set_axis(ids)


def plane(shapes: gpd.GeoSeries, projection: str = "aeqd") -> Any:
    """The CRS in which distances hold: for degrees, a projection about the map's centre."""
    if shapes.crs is None or not shapes.crs.is_geographic:
        return shapes.crs
    lon, lat = np.radians(shapely.get_coordinates(shapes.representative_point().array)).T
    # A circular mean, since a map may cross the 180th meridian.
    centre = np.degrees([np.arctan2(np.sin(lon).mean(), np.cos(lon).mean()), lat.mean()])
    return f"+proj={projection} +lon_0={centre[0]:.4f} +lat_0={centre[1]:.4f} +datum=WGS84"


def projected(shapes: gpd.GeoSeries, projection: str = "aeqd") -> gpd.GeoSeries:
    return shapes if shapes.crs is None else shapes.to_crs(plane(shapes, projection))


def centroids(shapes: gpd.GeoSeries) -> Array:
    return shapely.get_coordinates(projected(shapes).centroid.array)


def unit_shapes(shapes: gpd.GeoSeries, owner: Array, n: int) -> gpd.GeoSeries:
    """Each unit's shape: that of its rows or, for several points, their centre."""
    rows = np.flatnonzero(~absent(shapes))
    given, found = shapes.to_numpy()[rows], np.full(n, None)
    units, first = np.unique(owner[rows], return_index=True)
    found[units] = given[first]
    points = shapely.get_type_id(given) == shapely.GeometryType.POINT
    if points.all():
        sums = [
            np.bincount(owner[rows], side, n)[units]
            for side in shapely.get_coordinates(given).T
        ]
        centres = shapely.points(
            np.array(sums).T / np.bincount(owner[rows], minlength=n)[units, None]
        )
        scattered = (
            np.bincount(owner[rows], ~shapely.equals_exact(given, found[owner[rows]]), n)[
                units
            ]
            > 0
        )
        found[units[scattered]] = centres[scattered]
    return gpd.GeoSeries(found, crs=shapes.crs)


def shapes_of(geometry: Any, design: Design, argument: str, owner: str) -> gpd.GeoSeries:
    """Each unit's shape, perhaps empty, from a shape for each unit or for each row."""
    spatial = isinstance(geometry, gpd.GeoDataFrame | gpd.GeoSeries)
    if spatial and design.owner is not None and design.index.equals(geometry.index):
        return unit_shapes(geometry.geometry, design.owner, len(design.ids)).set_axis(
            design.ids
        )
    return read_geometry(
        geometry, design.ids, argument, owner, index=design.places, needed=False
    )
