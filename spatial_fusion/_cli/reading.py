"""The command's files: shapes, and a table joined to them."""

from argparse import Namespace
from pathlib import Path
from zipfile import ZipFile, is_zipfile

import geopandas as gpd
import pandas as pd
import pyogrio

from .._inputs.formula import lacking
from .._inputs.spreadsheet import bare_code, read_cells, typed
from .._support.messages import Notes, counted, first_few

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
_DEGREES = [("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat")]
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
        data, key = _joined(data, args, notes)
        name = name or (key if data[key].is_unique and data[key].notna().all() else None)
    if name is None:
        return data
    return data.set_index(_column(data, name, "--id names"), drop=False)


def _column(table: pd.DataFrame, name: str, what: str) -> str:
    """A column by its name, in any case of letters."""
    found = (
        [name] if name in table else [c for c in table if str(c).lower() == name.lower()]
    )
    if len(found) != 1:
        raise lacking(name, map(str, table.columns), what)
    return found[0]


def _shapes(args: Namespace, notes: Notes) -> gpd.GeoDataFrame:
    path, suffix = args.file, args.file.suffix.lower()
    if suffix in _TABLES:
        sheet = read_cells(
            path,
            args.coords and args.coords[0],
            encoding=args.encoding,
            sheet=args.sheet,
            notes=notes,
        )
        return _points(typed(sheet, path, args.decimal).reset_index(drop=True), args, notes)
    if suffix in (".parquet", ".geoparquet"):
        from pyarrow.parquet import read_schema

        spatial = b"geo" in (read_schema(path).metadata or {})
        data = gpd.read_parquet(path) if spatial else pd.read_parquet(path)
    else:
        source, layer = _layer(path, args.layer)
        data = pyogrio.read_dataframe(source, layer=layer)
    return (
        data
        if isinstance(data, gpd.GeoDataFrame) and not args.coords
        else _points(pd.DataFrame(data), args, notes)
    )


def _layer(path: Path, wanted: str | None) -> tuple[str | Path, str | None]:
    """What to open, and the layer in it. Among several, none is chosen in silence."""
    found: dict[str, tuple[str | Path, str | None]] = {}
    if path.suffix.lower() == ".zip" and is_zipfile(path):
        with ZipFile(path) as archive:
            names = [
                n
                for n in archive.namelist()
                if n.lower().endswith((".shp", ".gpkg")) and "__MACOSX" not in n
            ]
        found = {
            Path(name).stem: (f"/vsizip/{path.resolve()}/{name}", None) for name in names
        }
    if not found:
        try:
            layers = pyogrio.list_layers(path)
        except pyogrio.errors.DataSourceError as error:
            raise ValueError(
                f"{path} cannot be read as a GIS file or a table: {error}"
            ) from error
        found = {name: (path, name) for name, kind in layers if kind or len(layers) == 1}
    if wanted in found or (wanted is None and len(found) == 1):
        return found[wanted or next(iter(found))]
    raise ValueError(
        f"{path} has the layers {first_few(found, 10)}. Choose one with --layer."
    )


def _points(table: pd.DataFrame, args: Namespace, notes: Notes) -> gpd.GeoDataFrame:
    names = {str(name).lower() for name in table}
    pair = args.coords or next((p for p in _DEGREES + _PLANAR if set(p) <= names), None)
    if pair is None:
        raise ValueError(
            f"{args.file} has no geometry. Name its coordinate columns with --coords X Y, "
            "or give it to --join."
        )
    x, y = (table[_column(table, name, "--coords names")] for name in pair)
    for column in (x, y):
        if not pd.api.types.is_numeric_dtype(column):
            wrong = column[pd.to_numeric(column, errors="coerce").isna()].dropna()
            raise ValueError(
                f"The coordinate {column.name!r} holds text: {first_few(wrong, 3)}. Make "
                "it numbers."
            )
    degrees = tuple(name.lower() for name in pair) in _DEGREES and not args.crs
    if degrees and (x.abs().max() > 360 or y.abs().max() > 90):
        raise ValueError(
            f"{x.name!r} and {y.name!r} are out of range for degrees. Give their CRS with "
            "--crs."
        )
    notes.add(
        f"Points were made from {x.name!r} and {y.name!r}{', taken as degrees' * degrees}."
    )
    points = gpd.GeoSeries(
        gpd.points_from_xy(x, y), table.index, crs=4326 if degrees else None
    )
    return gpd.GeoDataFrame(
        table.drop(columns="geometry", errors="ignore"),
        geometry=points.where(x.notna() & y.notna()),
    )


def _joined(
    data: gpd.GeoDataFrame, args: Namespace, notes: Notes
) -> tuple[gpd.GeoDataFrame, str]:
    """Every shape is kept. Keys match whatever their leading zeros."""
    ours, _, theirs = args.on.partition("=")
    data = (
        data.reset_index()
        if data.index.name and data.index.name not in data
        else data.reset_index(drop=True)
    )
    sheet = read_cells(
        args.join, theirs or ours, encoding=args.encoding, sheet=args.sheet, notes=notes
    )
    theirs, ours = (
        _column(sheet.cells, theirs or ours, "--on names"),
        _column(data, ours, "--on names"),
    )
    given, name = sheet.cells[theirs], args.join.name
    left = (
        data[ours]
        .map(lambda key: bare_code(str(key).strip()), na_action="ignore")
        .astype(object)
    )
    right = given.map(bare_code).astype(object)
    matched = right.isin(left.dropna()) & (right != "")
    if not matched.any():
        raise ValueError(
            f"No key matches: {args.file.name} has {first_few(data[ours], 3)} and {name} "
            f"has {first_few(given, 3) or 'no rows'}."
        )
    repeated = given[matched & right.duplicated()].unique()
    if len(repeated) and not args.unit:
        raise ValueError(
            f"{name} repeats {counted(len(repeated), 'key')}: {first_few(repeated)}. Keep "
            "one row for each, or for a panel pass --unit and --time."
        )
    lone, twice = (
        ~left.isin(right[matched]),
        data[ours][left.duplicated() & left.notna()].unique(),
    )
    for keys, what in (
        (given[~matched].unique(), f"of {name} matched no shape"),
        (data[ours][lone].unique(), f"of {args.file.name} matched no row of {name}"),
        (twice, f"of {args.file.name} stand on several shapes, which all got that row"),
    ):
        if len(keys):
            notes.add(f"{counted(len(keys), 'key')} {what}: {first_few(keys, 8)}.")
    # Totals, units and other rows with no shape say nothing of a column's type.
    table = typed(
        sheet._replace(cells=sheet.cells[matched].drop(columns=theirs)),
        args.join,
        args.decimal,
    )
    table = table.drop(columns=[ours, data.geometry.name], errors="ignore")
    if both := [column for column in table if column in data]:
        notes.add(f"Both files have {first_few(both)}; those of {name} were used.")
    if args.time in table:  # a shape with no row has no period, and so no place in a panel
        data, left = data[~lone], left[~lone]
    joined = data.drop(columns=both).merge(
        table, "left", left_on=left.to_numpy(), right_on=right[matched].to_numpy()
    )
    return joined.drop(columns="key_0"), ours
