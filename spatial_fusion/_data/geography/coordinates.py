"""Where each unit is, in a space whose straight lines are distances."""

import re
from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer

from ..._support.messages import Notes, first_few
from ..._support.typing import Array
from ..read.align import match
from ..read.codes import Codes
from ..read.columns import as_frame, has_index, read_numbers
from ..read.labels import as_ids
from .geometry import off_the_globe

DEGREES = [("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat")]
_EAST, _NORTH = re.compile(r"lon|lng|easting", re.I), re.compile(r"lat|northing", re.I)
_EARTH = 6371.0  # kilometres


def points_of(shapes: gpd.GeoSeries, *, on_globe: bool) -> Array:
    """Centres, or NaN. On the globe they are in kilometres from its centre.

    A chord is as good as an arc here, and knows no date line, pole or projection.
    """
    parts, owner = shapely.get_parts(shapes.to_numpy(), return_index=True)
    drawn = np.isfinite(shapely.bounds(parts)).all(axis=1)
    parts, owner = parts[drawn], owner[drawn]
    if on_globe and shapes.crs.is_geographic:
        west, _, east, _ = shapely.bounds(parts).T
        cut = east - west > 180
        parts[cut] = shapely.transform(parts[cut], lambda p: np.c_[p[:, 0] % 360, p[:, 1]])
    centres = shapely.get_coordinates(shapely.centroid(parts))
    if on_globe:
        to_degrees = Transformer.from_crs(shapes.crs, 4326, always_xy=True).transform
        lon, lat = np.radians(to_degrees(*centres.T))
        lon, lat = np.where(np.abs(lat) <= np.pi / 2, [lon, lat], np.nan)
        centres = _EARTH * np.column_stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        )
    sizes = np.nan_to_num(shapely.area(parts)) + 1e-100
    sizes /= np.bincount(owner, sizes)[owner]
    sums = np.column_stack([np.bincount(owner, sizes * c, len(shapes)) for c in centres.T])
    return np.where(np.bincount(owner, minlength=len(shapes))[:, None], sums, np.nan)


def points_from(
    table: pd.DataFrame, pair: Sequence[str], codes: Codes, notes: Notes, crs: Any = None
) -> gpd.GeoSeries:
    """Make points from two columns. Those named as longitude and latitude are degrees."""
    if len(pair) != 2:
        raise ValueError(f"coords must name two columns, x and y; got {list(pair)}.")
    if _NORTH.search(pair[0]) and _EAST.search(pair[1]):
        pair = pair[::-1]
        notes.add(f"The coordinates were put in order, with {pair[0]!r} first, as X.")
    x, y = codes.blanked(read_numbers(table[list(pair)], "coords", table.index)).T
    named = crs is None and tuple(name.lower() for name in pair) in DEGREES
    crs = 4326 if named else crs
    across, up = (np.abs(each[np.isfinite(each)]).max(initial=0) for each in (x, y))
    if crs and CRS(crs).is_geographic and across <= 90 < up <= 360:
        raise ValueError(
            f"{pair[0]!r} and {pair[1]!r} look swapped: no latitude is {up:g}. Exchange "
            "the two columns' headings, or name the longitude first."
        )
    notes.add(f"Points were made from {pair[0]!r} and {pair[1]!r}{', as degrees' * named}.")
    points = gpd.GeoSeries(gpd.points_from_xy(x, y), table.index, crs=crs)
    return points.where(np.isfinite(x + y))


def checked_shapes(shapes: gpd.GeoSeries, codes: Codes) -> gpd.GeoSeries:
    """Refuse coordinates that are no place. A point at a declared code has no shape."""
    sides = (shapely.get_x(shapes.array), shapely.get_y(shapes.array))
    if np.isfinite(sides[0]).any():
        x, y = (codes.read(each, "A coordinate", shapes.index) for each in sides)
        shapes = shapes.mask(np.isnan(x + y) & ~np.isnan(sum(sides)))
    if shapes.crs and shapes.crs.is_geographic and (off := off_the_globe(shapes)).any():
        raise ValueError(
            f"The coordinates at ids {first_few(shapes.index[off])} are out of range for "
            "degrees. Correct them or, if they are projected, give their own CRS: with "
            "set_crs(..., allow_override=True), or --crs in the command."
        )
    return shapes


def _of_shapes(shapes: gpd.GeoSeries, notes: Notes) -> Array:
    planar, crs = points_of(shapes, on_globe=False), shapes.crs
    if crs is None or crs.geodetic_crs is None:
        return planar
    if abs(crs.ellipsoid.semi_major_metre / 1000 - _EARTH) < _EARTH / 100:
        found = points_of(shapes, on_globe=True)
        if np.array_equal(np.isnan(found[:, 0]), np.isnan(planar[:, 0])):
            return found
    notes.add(
        f"In their CRS ({crs.name}) the coordinates are not all on the Earth, so they were "
        "taken as planar."
    )
    return planar


def read_coords(
    coords: Any,
    index: pd.Index,
    ids: pd.Index,
    owner: Array | None,
    codes: Codes,
    notes: Notes,
) -> Array | None:
    """Each unit's point, from one for each unit or for each row."""
    if coords is None or coords is False:
        return None
    if isinstance(coords, gpd.GeoDataFrame | gpd.GeoSeries):
        points, theirs = (
            _of_shapes(checked_shapes(coords.geometry, codes), notes),
            coords.index,
        )
    else:
        frame = as_frame(
            list(coords) if isinstance(coords, zip) else coords, "coords", "coords"
        )
        if frame.shape[1] != 2:
            raise ValueError(
                "coords must be a GeoSeries, or a pair of numbers for each unit; got "
                f"{frame.shape[1]:,} columns. Pass x and y, or False for the graph alone."
            )
        points, theirs = read_numbers(frame, "coords", frame.index), frame.index
        points = np.column_stack([codes.read(c, "A coordinate", theirs) for c in points.T])
        points[~np.isfinite(points).all(axis=1)] = np.nan
    by_row = theirs.equals(index) or (not has_index(coords) and len(points) == len(index))
    if not by_row:
        points = points[match(ids, as_ids(theirs), "the data", "coords", subset=True)]
    elif owner is not None:
        points = (
            pd.DataFrame(points).groupby(owner).mean().reindex(range(len(ids))).to_numpy()
        )
    if (lacking := np.isnan(points[:, 0])).all():
        raise ValueError("coords holds no coordinates. Pass them, or leave coords out.")
    if lacking.any():
        notes.add(
            f"Units with no coordinates rely on the graph: {first_few(ids[lacking])}."
        )
    return points
