"""Joining a table to the command's shapes."""

import re
from argparse import Namespace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from .._data.geography.geometry import unit_shapes
from .._data.read.cells import bare_code, typed
from .._data.read.columns import lacking
from .._data.read.sheets import Sheet, read_cells
from .._support.messages import Notes, counted, first_few

_COLUMN_FLAGS = (
    "exposure",
    "offset",
    "outcome_se",
    "sample_weight",
    "unit",
    "time",
    "regions",
    "id",
)


def is_named(column: str, formula: str) -> bool:
    patterns = re.findall(r"""["']([^"']*[*?][^"']*)["']""", formula)
    written = re.search(rf"(?<![\w.]){re.escape(column)}(?!\w)", formula)
    return bool(column and (written or any(fnmatchcase(column, p) for p in patterns)))


def is_used(column: str, args: Namespace) -> bool:
    """Whether the formula or a flag names this column."""
    flagged = [getattr(args, flag) for flag in _COLUMN_FLAGS]
    flagged += [*(args.groups or ()), *(args.coords or ())]
    return column in flagged or is_named(column, args.formula)


def read_sheet(path: Path, key: str | None, args: Namespace, notes: Notes) -> Sheet:
    return read_cells(
        path,
        key,
        encoding=args.encoding,
        sheet=args.sheet,
        is_wanted=lambda column: is_used(column, args),
        notes=notes,
    )


def column_named(table: pd.DataFrame, name: str, what: str) -> str:
    """A column by its name, in any case of letters."""
    found = (
        [name] if name in table else [c for c in table if str(c).lower() == name.lower()]
    )
    if len(found) != 1:
        raise lacking(name, map(str, table.columns), what)
    return found[0]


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


def joined(
    data: gpd.GeoDataFrame, args: Namespace, notes: Notes
) -> tuple[gpd.GeoDataFrame, list[str]]:
    """Every shape is kept. Keys match whatever their leading zeros."""
    data = data.reset_index(drop=not data.index.name or data.index.name in data)
    pairs = _key_names(args.on, data)
    sheet = read_sheet(args.join, pairs[0][1], args, notes)
    theirs = [column_named(sheet.cells, name, "--on names") for _, name in pairs]
    ours = [column_named(data, name, "--on names") for name, _ in pairs]
    outcome = args.formula.partition("~")[0]
    if any(is_named(column, outcome) for column in sheet.cells):
        unused = [c for c in data if c in sheet.cells or not is_used(str(c), args)]
        data = _dissolved(data, ours, unused, args.file, notes)
    given, own, name = _as_one(sheet.cells[theirs]), _as_one(data[ours]), args.join.name
    left, right = (_as_one(keys, bare_code) for keys in (data[ours], sheet.cells[theirs]))
    matched = right.isin(left.dropna()) & (right != "")
    if not matched.any():
        raise ValueError(
            f"No key matches: {args.file.name} has {first_few(own, 3)} and {name} "
            f"has {first_few(given, 3)}."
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
    both = [column for column in table if column in data]
    if args.time in table:  # a shape with no row has no period, and so no place in a panel
        data, left = data[~lone], left[~lone]
    keys = {"left_on": left.to_numpy(), "right_on": right[matched].to_numpy()}
    for column in (column for column in both if is_used(column, args)):
        _check_same(data[[column]].merge(table[[column]], **keys).dropna(), column, args)
    if both:
        notes.add(f"Both files have {first_few(both)}; those of {name} were used.")
    return data.drop(columns=both).merge(table, "left", **keys).drop(columns="key_0"), ours


def _check_same(sides: pd.DataFrame, column: str, args: Namespace) -> None:
    first, second = (sides[f"{column}_{side}"] for side in "xy")
    if first.dtype.kind in "iuf" and second.dtype.kind in "iuf":
        same = ((first - second).abs() <= 1e-6 * second.abs()).all()
    else:
        same = first.map(bare_code).equals(second.map(bare_code))
    if not same:
        raise ValueError(
            f"{args.file.name} and {args.join.name} both have a column {column!r}, with "
            "different values. Rename the one that you do not mean."
        )


def _dissolved(
    data: gpd.GeoDataFrame, keys: list[str], unused: list[str], path: Path, notes: Notes
) -> gpd.GeoDataFrame:
    """Make one row of the shapes that share a key, so that its outcome is counted once."""
    labels = _as_one(data[keys], bare_code)
    again = labels.duplicated() & labels.notna()
    if not again.any():
        return data
    own = _as_one(data[keys])
    rows = pd.DataFrame(data.drop(columns=[*unused, data.geometry.name])).assign(
        **{"": labels}
    )
    if (differ := again & ~rows.duplicated()).any():
        raise ValueError(
            f"In {path.name}, {first_few(own[differ].unique())} stands on several shapes, "
            f"which differ in {first_few(rows.columns[:-1])}. Each would count the table's "
            "outcome again. Dissolve them into one shape, or join on more keys."
        )
    notes.add(f"Shapes that share a key were made one: {first_few(own[again].unique())}.")
    first = (
        data.index.to_series()
        .groupby(labels)
        .transform("min")
        .fillna(data.index.to_series())
    )
    shapes = unit_shapes(data.geometry, first.to_numpy(int), len(data))
    return data.assign(**{data.geometry.name: shapes})[~again].reset_index(drop=True)
