"""The command's files: shapes, and a table joined to them."""

import re
from argparse import Namespace
from typing import Any

import geopandas as gpd
import pandas as pd
from pyproj import CRS

from .._inputs.columns import lacking
from .._inputs.spreadsheet import bare_code, read_cells, typed
from .._support.messages import Notes, counted, first_few
from .layers import read_layer

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
_DEGREES = [("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat")]
_EAST, _NORTH = re.compile(r"lon|lng|easting", re.I), re.compile(r"lat|northing", re.I)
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
        data, keys = _joined(data, args, notes)
        if (
            not name
            and not data.duplicated(keys).any()
            and data[keys].notna().all(axis=None)
        ):
            return data.set_index(keys, drop=False)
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
            decimal=args.decimal,
            notes=notes,
        )
        return _points(typed(sheet, path, args.decimal).reset_index(drop=True), args, notes)
    if suffix in (".parquet", ".geoparquet"):
        from pyarrow.parquet import read_schema

        spatial = b"geo" in (read_schema(path).metadata or {})
        data = gpd.read_parquet(path) if spatial else pd.read_parquet(path)
    else:
        data = read_layer(path, args.layer)
    return (
        data
        if isinstance(data, gpd.GeoDataFrame) and not args.coords
        else _points(pd.DataFrame(data), args, notes)
    )


def _points(table: pd.DataFrame, args: Namespace, notes: Notes) -> gpd.GeoDataFrame:
    names = {str(name).lower() for name in table}
    pair = args.coords or next((p for p in _DEGREES + _PLANAR if set(p) <= names), None)
    if pair is None:
        raise ValueError(
            f"{args.file} has no geometry. Name its coordinate columns with --coords X Y, "
            "or give it to --join."
        )
    if _NORTH.search(pair[0]) and _EAST.search(pair[1]):
        pair = pair[::-1]
        notes.add(f"The coordinates were put in order, with {pair[0]!r} first, as X.")
    x, y = (table[_column(table, name, "--coords names")] for name in pair)
    for column in (x, y):
        if not pd.api.types.is_numeric_dtype(column):
            wrong = column[pd.to_numeric(column, errors="coerce").isna()].dropna()
            raise ValueError(
                f"The coordinate {column.name!r} holds text: {first_few(wrong, 3)}. Make "
                "it numbers, or name its decimal mark with --decimal."
            )
    degrees = tuple(name.lower() for name in pair) in _DEGREES and not args.crs
    if degrees or (args.crs and CRS(args.crs).is_geographic):
        _check_degrees(x, y)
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


def _check_degrees(x: pd.Series, y: pd.Series) -> None:
    across, up = x.abs().max(), y.abs().max()
    if across <= 90 < up <= 360:
        raise ValueError(
            f"{x.name!r} and {y.name!r} look swapped: no latitude is {up:g}. Exchange "
            "the two columns' headings, or give --coords the longitude first."
        )
    if across > 360 or up > 90:
        raise ValueError(
            f"{x.name!r} and {y.name!r} are out of range for degrees. Give their CRS with "
            "--crs."
        )


def _key_names(given: list[str], data: pd.DataFrame) -> list[tuple[str, str]]:
    """Each key's name in the file and in the table. A name may have a comma in it."""
    pairs = []
    for text in given:
        ours, _, theirs = text.partition("=")
        if ours.lower() in {str(name).lower() for name in data} and (
            "," in ours or "," not in theirs
        ):
            pairs.append((ours, theirs or ours))
        elif text.count("=") == 1 and ours.count(",") == theirs.count(","):
            pairs += zip(ours.split(","), theirs.split(","), strict=True)
        else:
            sides = (each.partition("=") for each in text.split(","))
            pairs += [(first, second or first) for first, _, second in sides]
    return pairs


def _as_one(keys: pd.DataFrame, read: Any = lambda cell: cell) -> pd.Series:
    """One value for each row, missing if any of its keys is."""
    rows = [tuple(map(read, row)) for row in keys.astype(object).to_numpy()]
    values = [row if len(row) > 1 else row[0] for row in rows]
    return pd.Series(values, keys.index, object).where(keys.notna().all(axis=1))


def _joined(
    data: gpd.GeoDataFrame, args: Namespace, notes: Notes
) -> tuple[gpd.GeoDataFrame, list[str]]:
    """Every shape is kept. Keys match whatever their leading zeros."""
    data = (
        data.reset_index()
        if data.index.name and data.index.name not in data
        else data.reset_index(drop=True)
    )
    pairs = _key_names(args.on, data)
    sheet = read_cells(
        args.join,
        pairs[0][1],
        encoding=args.encoding,
        sheet=args.sheet,
        decimal=args.decimal,
        notes=notes,
    )
    theirs = [_column(sheet.cells, name, "--on names") for _, name in pairs]
    ours = [_column(data, name, "--on names") for name, _ in pairs]
    given, own, name = _as_one(sheet.cells[theirs]), _as_one(data[ours]), args.join.name
    left, right = (
        _as_one(keys, lambda key: bare_code(str(key).strip()))
        for keys in (data[ours], sheet.cells[theirs])
    )
    matched = right.isin(left.dropna()) & (right != "")
    if not matched.any():
        raise ValueError(
            f"No key matches: {args.file.name} has {first_few(own, 3)} and {name} "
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
        own[left.duplicated() & left.notna()].unique(),
    )
    for keys, what in (
        (given[~matched].unique(), f"of {name} matched no shape"),
        (own[lone].unique(), f"of {args.file.name} matched no row of {name}"),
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
    table = table.drop(columns=[*ours, data.geometry.name], errors="ignore")
    if both := [column for column in table if column in data]:
        notes.add(f"Both files have {first_few(both)}; those of {name} were used.")
    if args.time in table:  # a shape with no row has no period, and so no place in a panel
        data, left = data[~lone], left[~lone]
    joined = data.drop(columns=both).merge(
        table, "left", left_on=left.to_numpy(), right_on=right[matched].to_numpy()
    )
    return joined.drop(columns="key_0"), ours
