"""Where the shapes go on the page."""

import geopandas as gpd
import numpy as np
import shapely

from ..._data.geography.geometry import projected

_ALBERS_USA = 5070
# Each inset's own projection, its scale, and where that projection's origin goes.
_ALASKA = ("+proj=laea +lon_0=-152 +lat_0=63 +datum=WGS84", 0.35, (-1.9e6, 0.55e6))
_HAWAII = ("+proj=laea +lon_0=-157 +lat_0=20.5 +datum=WGS84", 1.0, (-0.9e6, 0.3e6))


def arranged(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Coordinates are kept, so that users can add layers, unless degrees would not do.

    A map that wraps around is projected, and Alaska and Hawaii get the customary insets.
    """
    if shapes.crs is None or not shapes.crs.is_geographic:
        return shapes
    lon, lat = shapely.get_coordinates(shapes.representative_point().array).T
    mainland = (lon > -125) & (lon < -64) & (lat > 17) & (lat < 49.5)
    alaska = ((lon < -129) | (lon > 172)) & (lat > 51) & (lat < 72)
    hawaii = (lon < -154) & (lat > 18) & (lat < 29)
    if mainland.all() or not mainland.any() or not (mainland | alaska | hawaii).all():
        west, _, east, _ = shapes.total_bounds
        return shapes if east - west <= 180 else projected(shapes, "laea")
    placed = np.array(shapes.to_crs(_ALBERS_USA).array)
    for inside, (crs, scale, origin) in ((alaska, _ALASKA), (hawaii, _HAWAII)):
        inset = shapes[inside].to_crs(crs)
        placed[inside] = inset.affine_transform([scale, 0, 0, scale, *origin]).array
    return gpd.GeoSeries(placed, shapes.index)
