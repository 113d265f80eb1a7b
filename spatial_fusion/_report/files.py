"""Writing results, whole or not at all."""

import os
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from .._inputs.design import Design
from .._support.running import own_filters

_DRIVERS = {
    ".gpkg": "GPKG",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".shp": "ESRI Shapefile",
}
_SUFFIXES = (*_DRIVERS, ".parquet", ".geoparquet", ".csv")
_SHAPEFILE_BYTES = 10
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move to ``folder`` once all are written."""
    if not folder.is_dir():
        raise FileNotFoundError(f"The folder {folder} does not exist. Create it first.")
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
        yield Path(scratch)
        for file in Path(scratch).iterdir():
            os.replace(file, folder / file.name)


def with_ids(design: Design, table: pd.DataFrame, by_row: bool) -> pd.DataFrame:
    """The index as leading columns, and then each row's unit and outcome."""
    index = table.index
    if isinstance(index, pd.MultiIndex):
        lead = index.to_frame(
            index=False, name=[str(n or f"id_{k}") for k, n in enumerate(index.names)]
        )
    else:
        lead = pd.DataFrame({str(index.name or "id"): index})
    if by_row and design.owner is not None:
        lead.insert(lead.shape[1], "unit", design.ids[design.owner], allow_duplicates=True)
        if design.encoding.time:
            periods = design.encoding.covariates[-1]
            dummies = design.fixed[:, -len(periods.names) :]
            codes = np.nan_to_num(
                dummies @ np.arange(1, dummies.shape[1] + 1), nan=-1
            ).astype(int)
            lead.insert(
                lead.shape[1],
                periods.name,
                pd.Categorical.from_codes(codes, list(periods.levels or ())).tolist(),
                allow_duplicates=True,
            )
    lead = lead.loc[:, ~lead.columns.duplicated()].apply(_writable)
    if by_row:
        lead.insert(lead.shape[1], "y", design.y, allow_duplicates=True)
    return pd.concat([lead, table.reset_index(drop=True)], axis=1)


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


def write_table(table: pd.DataFrame, shapes: gpd.GeoSeries | None, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise ValueError(
            f"The file's name must end in one of {', '.join(_SUFFIXES)}; got {path.name!r}."
        )
    if shapes is None and suffix != ".csv":
        raise ValueError("This fit has no geometry. Pass gdf, or write a .csv file.")
    full, most = list(table.columns), _SHAPEFILE_BYTES if suffix == ".shp" else 250
    table = table.set_axis(distinct(full, most, ("geometry", "geom", "fid")), axis=1)
    with staged(path.parent) as scratch:
        if shapes is None or suffix == ".csv":
            _write_csv(table, scratch / path.name)
            return
        layer = gpd.GeoDataFrame(table, geometry=shapes.array)
        if suffix not in _DRIVERS:
            layer.to_parquet(scratch / path.name, index=False)
            return
        if _DRIVERS[suffix] == "GeoJSON" and layer.crs is not None:
            layer = layer.to_crs(4326)  # as its standard requires
        if suffix == ".shp":
            layer = layer.astype(
                dict.fromkeys(table.select_dtypes(["datetime", "datetimetz"]), str)
            )
            _write_csv(
                pd.DataFrame({"field": table.columns, "column": full}),
                scratch / f"{path.stem}_fields.csv",
            )
        with own_filters():
            # The report has already said that these data have none.
            warnings.filterwarnings("ignore", "'crs' was not provided")
            layer.to_file(
                scratch / path.name,
                driver=_DRIVERS[suffix],
                index=False,
                encoding="utf-8",
                engine="pyogrio",
            )
