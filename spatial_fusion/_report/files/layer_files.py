"""Writing a layer through GDAL, by each format's own rules."""

import io
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pyogrio
import shapely

from ..._data.geography.geometry import absent, off_the_globe
from ..._data.geography.reprojection import reprojected, typical_size
from ..._support.running import own_filters
from . import geopackage
from .staging import copy_database, is_database

_STRAY = 1e-3  # of a unit's width


def write_geojson(table: gpd.GeoDataFrame, path: Path, scratch: Path) -> None:
    """In degrees, cut at the date line, and with outer rings anticlockwise (RFC 7946)."""
    shapes = table.geometry
    if shapes.crs is None and off_the_globe(shapes).any():
        raise ValueError(
            "GeoJSON is always read as degrees, and these coordinates have no CRS and are "
            "not degrees. Give the data their CRS with set_crs, or write a .gpkg file."
        )
    if shapes.crs is not None:
        shapes = reprojected(shapes, 4326, _STRAY * typical_size(shapes.to_crs(4326)))
    found = shapes.to_numpy().copy()
    areas = shapely.get_dimensions(found) == 2
    found[areas] = shapely.reverse(shapely.normalize(found[areas]))
    options = {"RFC7946": "YES", "COORDINATE_PRECISION": 15} if shapes.crs else {}
    # In memory, since Python reports a full disk and GDAL may not.
    stream, table = io.BytesIO(), table.set_geometry(list(found), crs=shapes.crs)
    _write(table, stream, "GeoJSON", layer=path.stem, **options)
    (scratch / path.name).write_bytes(stream.getvalue())


def write_geopackage(
    table: gpd.GeoDataFrame, path: Path, layer: str | None, scratch: Path
) -> None:
    name = geopackage.layer_name(path, layer)
    # GDAL takes some characters of a path for an address's, so it gets a plain one.
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "layer.gpkg")
        if is_database(path):
            copy_database(path, plain)
        _write(table, plain, "GPKG", layer=name)
        _check_whole(table, plain, path, layer=name)
        geopackage.mark_as_results(plain, name)
        shutil.move(plain, scratch / path.name)


def write_shapefile(table: gpd.GeoDataFrame, path: Path, scratch: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "layer.shp")
        _write(table, plain, "ESRI Shapefile")
        _check_whole(table, plain, path)
        for file in Path(folder).iterdir():
            end = file.suffix.upper() if path.suffix.isupper() else file.suffix
            shutil.move(file, scratch / (path.name if file == plain else path.stem + end))


def _write(table: gpd.GeoDataFrame, target: Any, driver: str, **options: Any) -> None:
    with own_filters():
        # The report has already said that these data have none.
        warnings.filterwarnings("ignore", "'crs' was not provided")
        table.to_file(
            target, driver, index=False, encoding="utf-8", engine="pyogrio", **options
        )


def _check_whole(
    table: gpd.GeoDataFrame, written: Path, path: Path, **options: Any
) -> None:
    """Read the layer back, since GDAL does not report every write that fails."""
    try:
        back = pyogrio.read_dataframe(written, **options)
        whole = (
            back.shape == table.shape
            and np.array_equal(absent(back.geometry), absent(table.geometry))
            and (back.crs is None) == (table.crs is None)
            and all(file.stat().st_size for file in written.parent.iterdir())
        )
    except RuntimeError:  # the base of pyogrio's errors, and of pyproj's
        whole = False
    if not whole:
        raise OSError(
            f"{path} could not be written whole, and was left as it was. Check that the "
            "disk and the temporary folder have room."
        )
