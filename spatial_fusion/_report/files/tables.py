"""Results as a table or a layer, in each format's own terms."""

import re
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from ..._data.design import Design
from . import shapefile
from .layer_files import write_geojson, write_geopackage, write_shapefile
from .staging import Stage

_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".parquet", ".geoparquet", ".csv")
# The whole numbers that a format's readers keep. JSON's and dBASE's go through floats.
_EXACT = {".gpkg": 2**63 - 1, ".geojson": 2**53, ".json": 2**53, ".shp": 2**53}
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def with_ids(
    design: Design, table: pd.DataFrame, by_row: bool, taken: Iterable[str]
) -> pd.DataFrame:
    """The index as leading columns, and then each row's unit and outcome.

    An unnamed index is called ``id``, unless the user's own columns have ``taken`` that.
    """
    index, unnamed = table.index, "index" if "id" in map(str.lower, taken) else "id"
    if isinstance(index, pd.MultiIndex):
        lead = index.to_frame(
            index=False, name=[str(n or f"id_{k}") for k, n in enumerate(index.names)]
        )
    else:
        lead = pd.DataFrame({str(index.name or unnamed): index})
    columns = [column for _, column in lead.items()]
    if by_row and design.owner is not None:
        columns.append(pd.Series(design.ids[design.owner], name="unit"))
        if design.encoding.time:
            columns.append(pd.Series(design.period_labels(), name=design.encoding.time))
    kept: list[pd.Series] = []
    for column in columns:
        # The index may hold the unit or the period already, or only share its name.
        if not any(_repeats(column, other) for other in kept):
            kept.append(column)
    if by_row:
        kept.append(pd.Series(design.y, name="y"))
    return pd.concat([*map(_writable, kept), table.reset_index(drop=True)], axis=1)


def _repeats(column: pd.Series, other: pd.Series) -> bool:
    known = column.notna()
    return column.name == other.name and column[known].tolist() == other[known].tolist()


def _writable(column: pd.Series) -> pd.Series:
    """Numbers and dates stay as they are, and any other label becomes text."""
    return (
        column
        if column.dtype.kind in "iufbM"
        else column.map(str, na_action="ignore").astype(object)
    )


def distinct(names: Iterable[str], most_bytes: int, taken: Iterable[str] = ()) -> list[str]:
    """Names within a length that differ from each other in any case of letters."""
    seen, found = set(taken), []
    for name in names:
        for copy in count(1):
            suffix = "" if copy == 1 else f"_{copy}"
            short = (
                name.encode()[: most_bytes - len(suffix)].decode(errors="ignore").rstrip()
                + suffix
            )
            if short.lower() not in seen:
                break
        seen.add(short.lower())
        found.append(short)
    return found


def _inert(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running the text."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    text = table.apply(
        lambda column: column if column.dtype.kind in "iufbM" else column.map(_inert)
    )
    text.rename(columns=_inert).to_csv(path, index=False, encoding="utf-8")


def write_table(
    table: pd.DataFrame,
    shapes: gpd.GeoSeries | None,
    path: Path,
    layer: str | None,
    stage: Stage,
) -> None:
    """Stage what ``path`` and the files beside it should become."""
    suffix, scratch = path.suffix.lower(), stage.scratch
    if suffix not in _SUFFIXES:
        raise ValueError(
            f"The file's name must end in one of {', '.join(_SUFFIXES)}; got {path.name!r}."
        )
    if shapes is None and suffix != ".csv":
        raise ValueError("This fit has no geometry. Pass gdf, or write a .csv file.")
    if layer is not None and suffix != ".gpkg":
        raise ValueError(
            f"layer names a layer of a .gpkg file; got {layer!r} for {path.name!r}."
        )
    full, most = list(table.columns), shapefile.NAME_BYTES if suffix == ".shp" else 250
    table = table.set_axis(distinct(full, most, ("geometry", "geom", "fid")), axis=1)
    if shapes is None or suffix == ".csv":
        _write_csv(table, scratch / path.name)
        return
    whole, largest = table.select_dtypes("integer"), _EXACT.get(suffix, float("inf"))
    as_text = [n for n in whole if max(-int(whole[n].min()), whole[n].max()) > largest]
    as_text += shapefile.needing_text(table) if suffix == ".shp" else []
    table = table.assign(**{n: table[n].map(str, na_action="ignore") for n in as_text})
    frame = gpd.GeoDataFrame(table, geometry=shapes.array)
    if suffix == ".gpkg":
        write_geopackage(frame, path, layer, scratch)
    elif suffix == ".shp":
        stage.stale.extend(shapefile.old_parts(path))
        names = pd.DataFrame({"field": table.columns, "column": full})
        _write_csv(names, scratch / shapefile.names_file(path).name)
        write_shapefile(frame, path, scratch)
    elif suffix.endswith("json"):
        write_geojson(frame, path, scratch)
    else:
        frame.to_parquet(scratch / path.name, index=False)
