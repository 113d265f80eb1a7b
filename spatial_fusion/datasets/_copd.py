"""The tables of the paper's COPD studies, which cannot ship with the package."""

import os
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from platformdirs import user_cache_path

from .._data.read.cells import bare_code, decimal_mark, number_reader
from .._data.read.sheets import Sheet, read_cells
from .._support.messages import counted, first_few, warn
from ..exceptions import SpatialFusionWarning
from ._bundled import REGIONS, load_boundaries, region_name
from ._download import BRACKETS, INCOME_GROUPS, PROPORTIONS, download_counties

_REQUIRED = ("copd", *INCOME_GROUPS)
_PERCENTAGES = {
    *_REQUIRED,
    *BRACKETS,
    *PROPORTIONS,
    *("copd_crude", "copd_crude_2022", "arthritis", "arthritis_older"),
}
_NUMBERS = _PERCENTAGES | {
    *("population", "households", "premature_mortality", "public_health_region"),
    *("manufacturing_gdp", "manufacturing_gdp_2022"),
}
# A spreadsheet takes these two labels for dates, and the finer regions restore them.
_DATE_LIKE_REGIONS = {2: "2/3", 3: "2/3", 9: "9/10", 10: "9/10"}


def load_copd(
    name: str,
    path: str | os.PathLike[str] | None = None,
    *,
    cache: str | os.PathLike[str] | None = None,
) -> gpd.GeoDataFrame:
    """Load COPD prevalence, household income and covariates, with their boundaries.

    The table is read from ``path``, or else from the folder that the environment variable
    ``SPATIAL_FUSION_DATA`` names. With neither, the county tables are built from their
    publishers and cached, which needs ``CENSUS_API_KEY``. That download has not been run
    against the live services. See :doc:`/datasets` for the columns and sources.

    Parameters
    ----------
    name : {"states", "texas", "us_counties"}
        The map.
    path : str or path, optional
        A CSV file, or a folder that holds ``us_states.csv``, ``texas_counties.csv`` or
        ``us_counties.csv``. It may have been saved again by a spreadsheet.
    cache : str or path, optional
        The folder for a download; by default, the user's cache folder.

    Returns
    -------
    GeoDataFrame
        Indexed by FIPS code as text, in the order of :func:`load_boundaries`, with NaN
        where a value is missing.
    """
    name = region_name(name)
    shapes = load_boundaries(name)
    path = path or os.environ.get("SPATIAL_FUSION_DATA")
    if path:
        file = _find(Path(path).expanduser(), f"{REGIONS[name]}.csv")
        return _joined(_read(file, len(shapes.index[0])), shapes, file)
    if name == "states":
        raise FileNotFoundError(
            "The state table cannot be downloaded. Pass the path of us_states.csv, or set "
            "SPATIAL_FUSION_DATA to its folder; the documentation lists its sources."
        )
    folder = (
        user_cache_path("spatial_fusion") if cache is None else Path(cache).expanduser()
    )
    file = folder / "us_counties.csv"
    if not file.exists():
        download_counties(file)
    table = _read(file, 5)
    return _joined(table[table.index.isin(shapes.index)], shapes, file)


def _find(path: Path, file_name: str) -> Path:
    file = path / file_name if path.is_dir() else path
    if not file.exists():
        raise FileNotFoundError(
            f"{file} does not exist. Give the table, or the folder that holds {file_name}, "
            "as path or in SPATIAL_FUSION_DATA."
        )
    return file


def _read(file: Path, digits: int) -> pd.DataFrame:
    sheet = read_cells(file, "fips", is_wanted=lambda name: name.lower() in _NUMBERS)
    cells = sheet.cells.rename(columns=str.lower)
    if cells.columns.has_duplicates:
        repeated = cells.columns[cells.columns.duplicated()]
        raise ValueError(f"{file} repeats the columns {first_few(repeated)}. Keep one.")
    if absent := [name for name in _REQUIRED if name not in cells]:
        raise ValueError(
            f"{file} lacks the columns {first_few(absent)}. Restore their headings."
        )
    numbers = _numbers(
        sheet._replace(cells=cells[[c for c in cells if c in _NUMBERS]]), file
    )
    table = pd.DataFrame(
        {name: numbers[name] if name in _NUMBERS else _own(cells[name]) for name in cells}
    )
    if "health_service_region" in table:
        regions = cells["health_service_region"]
        if "public_health_region" in table:
            restored = table["public_health_region"].map(_DATE_LIKE_REGIONS).astype(object)
            regions = restored.where(restored.notna(), regions)
        table["health_service_region"] = pd.Categorical(regions.tolist())
    codes = (
        code.zfill(digits) if code.isdecimal() else code
        for code in map(bare_code, cells["fips"])
    )
    table.index = pd.Index(list(codes), name="fips")
    return table.drop(columns=["fips", "name", "geometry"], errors="ignore")


def _numbers(sheet: Sheet, file: Path) -> pd.DataFrame:
    cells, as_number = sheet.cells, number_reader(decimal_mark(sheet, file))

    def read(cell: str, name: str, line: int) -> float:
        share = name in _PERCENTAGES
        value = as_number(cell.removesuffix("%").strip() if share and cell != "%" else cell)
        if value is not None and not (value < 0 or value > (100.5 if share else np.inf)):
            return value
        raise ValueError(
            f"Line {line} of {file} has {cell!r} in column {name!r}, which should be "
            f"{'a percentage' if share else 'a number, zero or more'}. Correct it, or "
            "leave the cell empty if the value is missing."
        )

    columns = {
        name: [read(cell, name, line) for line, cell in column.items()]
        for name, column in cells.items()
    }
    return pd.DataFrame(columns, cells.index, dtype=float)


def _own(cells: pd.Series) -> pd.Series:
    """A column that is not one of the known numbers stays text, with gaps as missing."""
    return pd.Series([cell or None for cell in cells], cells.index)


def _joined(table: pd.DataFrame, shapes: gpd.GeoDataFrame, file: Path) -> gpd.GeoDataFrame:
    if table.index.has_duplicates:
        repeated = table.index[table.index.duplicated()].unique()
        raise ValueError(
            f"{file} repeats fips {first_few(repeated)}. Keep one row for each."
        )
    unknown = table.index[~table.index.isin(shapes.index)]
    if len(unknown):
        raise ValueError(
            f"{file} has fips {first_few(unknown)}, which this map lacks. Check that the "
            "name matches the table, and remove any rows of totals or notes."
        )
    absent = shapes.index[~shapes.index.isin(table.index)]
    if len(absent):
        warn(
            f"{file} has no row for {counted(len(absent), 'area')} ({first_few(absent)}). "
            "They stay on the map with missing values.",
            SpatialFusionWarning,
        )
    return shapes.join(table)[["name", *table.columns, "geometry"]]
