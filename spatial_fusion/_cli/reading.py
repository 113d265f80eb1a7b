"""The command's data: shapes or points, with any table joined to them."""

from argparse import Namespace
from pathlib import Path
from zipfile import BadZipFile

import geopandas as gpd
import pandas as pd
from pyarrow import ArrowInvalid
from pyarrow.parquet import read_schema

from .._data.geography.coordinates import DEGREES, points_from
from .._data.read.cells import typed
from .._data.read.codes import Codes
from .._support.messages import Notes
from .joining import column_named, joined, read_sheet
from .layers import read_layer

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
_PLANAR = [("x", "y"), ("easting", "northing")]


def read_data(args: Namespace, notes: Notes) -> gpd.GeoDataFrame:
    for path in filter(None, (args.file, args.join)):
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist.")
    if bool(args.join) != bool(args.on):
        raise ValueError(
            "--join and --on go together: the table, and the column to join it on."
        )
    data = _shapes(args, notes)
    if args.crs and data.crs is not None and data.crs != args.crs:
        raise ValueError(
            f"{args.file} already has a CRS ({data.crs.name}). Leave --crs out."
        )
    data, name = data.set_crs(args.crs) if args.crs else data, args.id
    if args.join:
        data, keys = joined(data, args, notes)
        if (
            not name
            and not data.duplicated(keys).any()
            and data[keys].notna().all(axis=None)
        ):
            return data.set_index(keys, drop=False)
    if name is None:
        return data
    name = column_named(data, name, "--id names")
    if (blank := data[name].isna()).any():
        raise ValueError(
            f"--id {name} is blank in {blank.sum():,} of the rows. Fill it in."
        )
    return data.set_index(name, drop=False)


def _shapes(args: Namespace, notes: Notes) -> gpd.GeoDataFrame:
    path = args.file
    if path.suffix.lower() in _TABLES:
        sheet = read_sheet(path, args.coords and args.coords[0], args, notes)
        return _points(typed(sheet, path, args.decimal).reset_index(drop=True), args, notes)
    try:
        data = (
            _read_parquet(path)
            if "parquet" in path.suffix.lower()
            else read_layer(path, args.layer)
        )
    except (
        RuntimeError,
        OSError,
        BadZipFile,
        ArrowInvalid,
    ) as error:  # the first is GDAL's
        raise ValueError(
            f"{path} cannot be read as a GIS file or a table: {error}"
        ) from error
    if isinstance(data, gpd.GeoDataFrame) and not args.coords:
        return data
    return _points(pd.DataFrame(data), args, notes)


def _read_parquet(path: Path) -> pd.DataFrame:
    spatial = b"geo" in (read_schema(path).metadata or {})
    return gpd.read_parquet(path) if spatial else pd.read_parquet(path)


def _points(table: pd.DataFrame, args: Namespace, notes: Notes) -> gpd.GeoDataFrame:
    names = {str(name).lower() for name in table}
    pair = args.coords or next((p for p in DEGREES + _PLANAR if set(p) <= names), None)
    if pair is None:
        raise ValueError(
            f"{args.file} has no geometry. Name its coordinate columns with --coords X Y, "
            "or give it to --join."
        )
    pair = [column_named(table, name, "--coords names") for name in pair]
    codes = Codes.of(args.missing_values, args.real_values)
    points = points_from(table, pair, codes, notes, args.crs)
    return gpd.GeoDataFrame(
        table.drop(columns="geometry", errors="ignore"), geometry=points
    )
