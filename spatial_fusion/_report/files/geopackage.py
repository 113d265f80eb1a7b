"""Adding a layer to a GeoPackage, without replacing one that the user made or edited."""

import hashlib
import io
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pyogrio

from .staging import is_database


def layer_name(path: Path, wanted: str | None) -> str:
    """Return the layer to write. Unless it is named, it replaces only untouched results."""
    name = path.stem if wanted is None else wanted
    if not isinstance(name, str) or not name:
        raise ValueError(f"A layer cannot be called {name!r}. Name one with layer=.")
    try:
        empty = gpd.GeoDataFrame(geometry=[], crs=4326)
        pyogrio.write_dataframe(empty, io.BytesIO(), name, "GPKG")
    except (pyogrio.errors.DataLayerError, pyogrio.errors.DataSourceError) as error:
        raise ValueError(
            f"A layer cannot be called {name!r} ({error}). Name one with layer=."
        ) from None
    if not is_database(path):
        return name
    with closing(sqlite3.connect(path)) as database:
        tables = {
            n.lower(): n for (n,) in database.execute("SELECT name FROM sqlite_master")
        }
        if "gpkg_contents" not in tables:
            raise FileExistsError(
                f"{path} is a database, but no GeoPackage. Choose another name."
            )
        if wanted is None and name.lower() in tables:
            query = (
                "SELECT description FROM gpkg_contents WHERE lower(table_name) = lower(?)"
            )
            if database.execute(query, [name]).fetchall() != [(_seal(database, name),)]:
                raise FileExistsError(
                    f"{path} has a layer {name!r} that was made or changed elsewhere, and "
                    "the results would replace it. Name a layer for them with layer=, or "
                    "write another file."
                )
    return tables.get(name.lower(), name)


def mark_as_results(path: Path, name: str) -> None:
    """Put a checksum in the layer's description, by which a later write will know it."""
    with closing(sqlite3.connect(path)) as database, database:
        query = "UPDATE gpkg_contents SET description = ? WHERE table_name = ?"
        database.execute(query, [_seal(database, name), name])


def _seal(database: sqlite3.Connection, name: str) -> str:
    quoted = name.replace('"', '""')
    rows = database.execute(f'SELECT * FROM "{quoted}"')
    digest = hashlib.sha256(repr(rows.description).encode())
    for row in rows:
        digest.update(ascii(row).encode())
    return f"Results of spatial_fusion, checksum {digest.hexdigest()[:16]}"
