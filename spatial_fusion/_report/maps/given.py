"""Layers for a table or a Series that the user passes, such as a result of ``slopes``."""

from collections.abc import Callable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ..._data.design import Design
from ..._data.read.labels import as_ids, find
from ..._support.messages import first_few
from ..._support.typing import Array
from . import layers
from .classes import Classifier

_MAIN = ("estimate", "predy", "effect", "rate")  # the column that a result is about


def placed(
    design: Design, gdf: Any, table: Any, shapes: Callable[[Any], gpd.GeoSeries]
) -> tuple[gpd.GeoSeries, Array, dict[str, pd.DataFrame]]:
    """Return the shapes for a table, which of them were fitted, and each panel's values."""
    if not isinstance(table, pd.Series | pd.DataFrame):
        raise TypeError("column must be a name, a Series or a DataFrame.")
    tables = split(table)
    index = next(iter(tables.values())).index
    # Shapes for the fit's own units are checked, since they may have been renumbered.
    other = isinstance(gdf, gpd.GeoDataFrame | gpd.GeoSeries) and gdf.index.equals(index)
    if other and not index.equals(design.places):
        return gdf.geometry, np.ones(len(gdf), bool), tables
    tables = {name: on_units(design, own) for name, own in tables.items()}
    return shapes(gdf), design.observed, tables


def split(table: pd.Series | pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return each panel's title and table, which has its values as ``estimate``."""
    frame = table.to_frame(table.name or "") if isinstance(table, pd.Series) else table
    if frame.index.nlevels > 1 and frame.index.names[0] == "term":
        terms = frame.index.unique(0)
        return {
            f"Effect of {term}": own
            for term in terms
            for own in split(frame.xs(term)).values()
        }
    numbers = frame.select_dtypes(["number", "bool"])
    if main := next((name for name in _MAIN if name in numbers), None):
        title = {"predy": "Predicted"}.get(main, main.capitalize())
        return {title: numbers.rename(columns={main: "estimate"})}
    if numbers.empty:
        raise ValueError("column holds no numbers to map. For labels, use gdf.plot.")
    return {str(name): numbers[name].to_frame("estimate") for name in numbers}


def on_units(design: Design, table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each unit, from a table that is indexed as the units or the data."""
    if table.index.is_unique:
        by_row = design.owner is not None and table.index.equals(design.index)
        at = find(as_ids(table.index), as_ids(design.places))
        if not by_row and np.sum(at >= 0) == len(table):
            return table.reset_index(drop=True).reindex(at)
    raise ValueError(
        f"column has rows {first_few(table.index)}, which are not one for each unit. Ask "
        'for the table with by="unit", or pass gdf, with shapes that are indexed as it is.'
    )


def layer(title: str, table: pd.DataFrame, classify: Classifier, cmap: Any) -> layers.Layer:
    """Values on both sides of zero get diverging colours, and marks if they have errors."""
    values: Array = table["estimate"].to_numpy(float, na_value=np.nan)
    ends = table[[name for name in ("estimate", "lower", "upper") if name in table]]
    signed = bool((ends.min(axis=None) < 0) & (ends.max(axis=None) > 0))
    found = layers.numbers(values, classify, title, cmap, signed=signed)
    if signed and "std_err" in table:
        return layers.marked(found, layers.discoveries(values, table["std_err"].to_numpy()))
    return found
