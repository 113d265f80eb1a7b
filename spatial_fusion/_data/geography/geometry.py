"""Matching a GeoDataFrame to the units, and placing them on a plane."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ..._support.messages import first_few
from ..._support.typing import Array
from ..read.align import match
from ..read.labels import as_ids

_MOST_WITHIN = 400  # points, about, that stand for one polygon


def absent(shapes: gpd.GeoSeries) -> Array:
    return shapely.is_missing(shapes.array) | shapely.is_empty(shapes.array)


def are_polygons(shapes: Any) -> bool:
    return bool(np.mean(shapely.get_dimensions(shapes) == 2) > 0.5)


def off_the_globe(shapes: gpd.GeoSeries) -> Array:
    """Which shapes have coordinates that cannot be degrees."""
    sizes = np.abs(shapely.bounds(shapes.array))
    return (np.isfinite(sizes) & (sizes > np.array([360, 90, 360, 90]) + 1e-3)).any(axis=1)


def repaired(shapes: Array) -> Array:
    """Valid shapes. A polygon stays a polygon, with no stray lines beside it."""
    shapes = shapes.copy()
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    mended = shapely.make_valid(shapes[broken])
    areas = shapely.buffer(mended, 0)
    shapes[broken] = np.where(shapely.is_empty(areas), mended, areas)
    return shapes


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
    theirs = (
        ids
        if index is not None and index.equals(geometry.index)
        else as_ids(geometry.index)
    )
    rows = match(ids, theirs, owner, argument, subset=True)
    shapes = geometry.geometry.iloc[rows]
    lacking = absent(shapes) if absent(shapes).all() else absent(shapes) & needed
    if lacking.any():
        raise ValueError(
            f"{argument} has no geometry at ids {first_few(ids[lacking])}. Join the "
            "boundaries again, or leave these units out of the data and of w."
        )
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
    """Each unit's shape: the union of its rows' shapes or, for points, their centre."""
    rows = np.flatnonzero(~absent(shapes))
    given, owner, found = shapes.to_numpy()[rows], owner[rows], np.full(n, None)
    units, first = np.unique(owner, return_index=True)
    found[units] = given[first]
    differs = ~shapely.equals_exact(given, found[owner])
    several = np.isin(owner, owner[differs])
    given, owner = given[several], owner[several]
    if (shapely.get_type_id(given) == shapely.GeometryType.POINT).all():
        x, y = shapely.get_coordinates(given).T
        if shapes.crs is not None and shapes.crs.is_geographic:
            # On the same side of the date line as the unit's first point.
            x -= 360 * np.round((x - shapely.get_x(found[owner])) / 360)
        centres = pd.DataFrame({"x": x, "y": y}).groupby(owner).mean()
        found[centres.index] = shapely.points(centres.to_numpy())
    else:
        for unit, at in pd.Series(owner).groupby(owner).indices.items():
            found[unit] = shapely.union_all(repaired(pd.unique(given[at])))
    return gpd.GeoSeries(found, crs=shapes.crs)


def points_within(shapes: Array, spacing: float) -> tuple[Array, Array]:
    """Lay a grid in each polygon wider than ``spacing``. Return owners and points."""
    owners, points = [np.empty(0, int)], [np.empty((0, 2))]
    for k in np.flatnonzero(shapely.area(shapes) > spacing**2):
        step = max(spacing / 2, np.sqrt(shapely.area(shapes[k]) / _MOST_WITHIN))
        for part in shapely.get_parts(shapes[k]):
            low, high = shapely.bounds(part).reshape(2, 2)
            counts = np.ceil((high - low) / step).astype(int)
            axes = (step * (np.arange(count) - (count - 1) / 2) for count in counts)
            grid = (low + high) / 2 + np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
            points.append(grid[shapely.contains_xy(part, *grid.T)])
            owners.append(np.full(len(points[-1]), k))
    return np.concatenate(owners), np.asarray(shapely.points(np.vstack(points)))
