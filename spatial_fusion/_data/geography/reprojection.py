"""Moving shapes to another CRS along their edges, and not by their corners alone."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer

from ..._support.typing import Array
from .geometry import repaired

_PIECES = 256  # of a bent shape's longest side
_HAIR = 1e-7  # degrees, to keep a cut edge on its own side of the cut
_LEAST_MARGIN = 5.0  # degrees


def reprojected(
    shapes: gpd.GeoSeries, crs: Any, tolerance: float, near: gpd.GeoSeries | None = None
) -> gpd.GeoSeries:
    """Edges that would stray by more than ``tolerance``, in the new units, are followed.

    Such a shape is cut where the new CRS tears the globe. Few projections can hold all of
    it, so it is also cut to the surroundings of the map ``near``.
    """
    moved, target = shapes.to_crs(crs), CRS(crs)
    if shapes.crs == target and not target.is_geographic:
        return moved
    given, found = shapes.to_numpy(), moved.to_numpy().copy()
    bent = _stray(given, shapes.crs, target) > tolerance
    if target.is_geographic:
        bent |= np.abs(shapely.bounds(found)[:, [0, 2]]).max(axis=1) > 180 + _HAIR
    if not bent.any():
        return moved
    window = None if near is None else _window(near)
    forward = Transformer.from_crs(4326, target, always_xy=True).transform
    for row in np.flatnonzero(bent):
        whole = _in_degrees(given[row], shapes.crs)
        part = whole if window is None else _within(whole, *window)
        if part.is_empty:
            part = whole.representative_point()
        middle = _central_meridian(target)
        part = _within(part, middle - 180 + _HAIR, -90, middle + 180 - _HAIR, 90)
        found[row] = _moved(_dense(part), forward)
    return gpd.GeoSeries(found, shapes.index, crs=target)


def _moved(shape: Any, transform: Any) -> Any:
    return shapely.transform(shape, lambda points: np.column_stack(transform(*points.T)))


def _stray(shapes: Array, source: CRS, target: CRS) -> Array:
    """How far each shape's edges are from the chords between their moved corners."""
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    edges, stray = np.flatnonzero(np.diff(owner) == 0), np.zeros(len(shapes))
    edges = edges[shapely.get_dimensions(shapes)[owner[edges]] > 0]
    if len(edges):
        move = Transformer.from_crs(source, target, always_xy=True).transform
        # A third of the way along, since an edge across the equator is straight midway.
        start, end = points[edges], points[edges + 1]
        a, b, third = (np.array(move(*p.T)) for p in (start, end, (2 * start + end) / 3))
        with np.errstate(invalid="ignore"):
            gaps = np.hypot(*(third - (2 * a + b) / 3))
        if source.is_geographic:
            gaps[np.abs(start - end)[:, 0] > 180] = np.inf
        np.maximum.at(stray, owner[edges], np.nan_to_num(gaps, nan=np.inf))
    return stray


def _dense(shape: Any) -> Any:
    west, south, east, north = shape.bounds
    return shapely.segmentize(shape, max(east - west, north - south, _HAIR) / _PIECES)


def _in_degrees(shape: Any, crs: CRS) -> Any:
    """With longitudes that run on across the date line.

    The antimeridian package fails on a hole that crosses it, and inverts a polar cap.
    """
    back = Transformer.from_crs(crs, 4326, always_xy=True).transform

    def ring(line: Any) -> Array:
        points = shapely.get_coordinates(line if crs.is_geographic else _dense(line))
        lon, lat = back(*points.T)
        known = np.isfinite(lon)
        lon, lat = lon[known], lat[known]
        # An edge from 179 to -179 takes the short way, unless it bounds much of the world.
        jumps = np.abs(np.diff(lon))
        as_drawn = crs.is_geographic and (np.ptp(lat) > 90 or (jumps == 360).any())
        if not as_drawn:
            lon = np.unwrap(lon, discont=270 if crs.is_geographic else 180, period=360)
        if line.is_closed and len(lon) and abs(lon[-1] - lon[0]) > 180:  # round a pole
            pole = np.copysign(90, lat.mean())
            lon, lat = np.r_[lon, lon[-1], lon[0]], np.r_[lat, pole, pole]
        return np.column_stack([lon, lat])

    parts = []
    for part in shapely.get_parts(shapely.get_parts(shape)):
        if part.geom_type == "Polygon":
            rings = [ring(each) for each in shapely.get_rings(part)]
            areas = [shapely.Polygon(each if len(each) > 3 else None) for each in rings]
            outer, *holes = (
                _within(a, -180, -90, 180, 90) for a in repaired(np.array(areas))
            )
            parts.append(outer.difference(shapely.union_all(holes)) if holes else outer)
        else:
            points = ring(part)
            parts.append(
                (shapely.linestrings if len(points) > 1 else shapely.multipoints)(points)
            )
    return shapely.union_all(parts)


def _within(shape: Any, west: float, south: float, east: float, north: float) -> Any:
    """The part in this box, however many turns of the globe away its longitudes are."""
    box = shapely.box(west, south, east, north)
    turns = (shapely.transform(shape, lambda p, k=k: p + [k, 0]) for k in (-360, 0, 360))
    parts = shapely.get_parts([box.intersection(each) for each in turns])
    return shapely.union_all(
        parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)]
    )


def _window(shapes: gpd.GeoSeries) -> tuple[float, float, float, float]:
    """The map's box in degrees, with as much again on every side."""
    corners = gpd.GeoSeries(shapes.envelope).to_crs(4326)
    lon, lat = shapely.get_coordinates(corners.array).T
    middle = np.degrees(np.angle(np.exp(1j * np.radians(lon)).sum()))
    lon = (lon - middle + 180) % 360 - 180
    margin = max(np.ptp(lon), np.ptp(lat), _LEAST_MARGIN)
    # The far side of the globe and the poles are where projections fail.
    reach = np.abs(lon).max()
    half = min(reach + margin, (reach + 180) / 2)
    south = max(lat.min() - margin, (lat.min() - 90) / 2)
    return (
        middle - half,
        south,
        middle + half,
        min(lat.max() + margin, (lat.max() + 90) / 2),
    )


def _central_meridian(crs: CRS) -> float:
    settings = getattr(crs.coordinate_operation, "params", ()) if crs.is_projected else ()
    return next(
        (
            np.degrees(each.value * each.unit_conversion_factor)
            for each in settings
            if each.name.startswith("Longitude")
        ),
        0.0,
    )


def typical_size(shapes: gpd.GeoSeries) -> float:
    """A unit's width or, among points, their spacing."""
    west, south, east, north = shapes.total_bounds
    spacing = np.hypot(east - west, north - south) / np.sqrt(len(shapes))
    return float(np.nanmedian(np.sqrt(shapely.area(shapes.array))) or spacing)
