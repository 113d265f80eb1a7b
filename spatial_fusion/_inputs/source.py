"""A formula and its table as the arguments of a fit, and what is kept of them."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from libpysal.weights import WSP
from scipy import sparse

from .._support.messages import Notes, first_few
from .._support.storage import stored_as
from .._support.typing import Array
from .align import PANEL, as_ids
from .codes import check_codes
from .columns import as_frame, read_column
from .formula import Terms, lacking
from .geometry import absent, unit_shapes
from .neighbours import build_graph, is_recipe

COLUMN_OPTIONS = ("sample_weight", "exposure", "unit", "time", "regions")
_PLAIN = (bool, int, float, str, list, tuple, dict, np.ndarray, np.generic, pd.Series)


@stored_as("source")
@dataclass(frozen=True)
class Source:
    """Enough to read new data as the fit's were read, and to draw its maps.

    Transforms are learnt again from ``learnt_from``, so that nothing of formulaic's is
    stored.
    """

    formula: str
    columns: tuple[str, ...]
    scope: dict[str, tuple[str, Any]]  # see ``_storable``
    learnt_from: pd.DataFrame
    options: dict[str, str]  # the columns that options named
    weights: Array  # each row's sample weight, as given
    shapes: Array | None  # each row's, as WKB
    crs: str | None

    @cached_property
    def terms(self) -> Terms:
        scope = {name: _restored(name, *kept) for name, kept in self.scope.items()}
        return Terms(self.formula, self.columns, scope)

    @cached_property
    def transforms(self) -> Any:
        return self.terms.learn(self.learnt_from)

    @cached_property
    def geometry(self) -> gpd.GeoSeries | None:
        return (
            None
            if self.shapes is None
            else gpd.GeoSeries(shapely.from_wkb(self.shapes), crs=self.crs)
        )


def _storable(value: Any) -> tuple[str, Any]:
    """A module or a function by its path, and a plain value as it is."""
    if isinstance(value, ModuleType):
        return "module", value.__name__
    if isinstance(value, _PLAIN):
        return "value", deepcopy(value)
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", "")
    found = getattr(sys.modules.get(module or ""), name, None) is value
    return ("path", (module, name)) if found else ("lost", None)


def _restored(name: str, kind: str, kept: Any) -> Any:
    if kind == "value":
        return kept
    if kind == "module":
        return import_module(kept)
    if kind == "path" and hasattr(module := import_module(kept[0]), kept[1]):
        return getattr(module, kept[1])
    raise ValueError(
        f"The formula calls {name!r}, which a stored fit cannot find again. Define it at "
        "the top of a module, or compute the column before fitting."
    )


def read_table(data: Any) -> tuple[pd.DataFrame, gpd.GeoSeries | None]:
    """The columns under text names, with the index's named levels, and the shapes."""
    if not isinstance(data, pd.DataFrame) and not hasattr(data, "to_pandas"):
        raise TypeError(
            f"data must be a GeoDataFrame or a DataFrame; got {type(data).__name__}."
        )
    has_shapes = isinstance(data, gpd.GeoDataFrame) and data.active_geometry_name in data
    table = as_frame(
        data.drop(columns=data.active_geometry_name) if has_shapes else data, "data", "data"
    )
    levels = {
        str(n): table.index.get_level_values(n)
        for n in table.index.names
        if n is not None and str(n) not in table
    }
    return table.assign(**levels), data.geometry if has_shapes else None


def read_source(
    formula: str,
    data: Any,
    w: Any,
    options: Mapping[str, Any],
    scope: Mapping[str, Any],
    notes: Notes,
) -> tuple[dict[str, Any], Source]:
    """The arguments of the fit that the formula describes."""
    if taken := [
        name for name in ("composition", "cols2regi", "name_x") if name in options
    ]:
        raise TypeError(
            f"With a formula, {taken[0]} is not used. Write shares(...) and vary(...) in "
            "the formula."
        )
    table, shapes = read_table(data)
    terms, rows = Terms(formula, table.columns, scope), as_ids(table.index)
    named = {k: v for k in COLUMN_OPTIONS if isinstance(v := options.get(k), str)}
    for option, name in named.items():
        if name not in table:
            raise lacking(name, table.columns, f"{option} names")
    _review_columns(terms, table, rows, options.get("missing"), notes)
    transforms = terms.learn(table)
    x, varying = terms.covariates(table, transforms)
    arguments = {
        **options,
        **{option: table[name] for option, name in named.items()},
        "y": terms.evaluate(terms.outcome, table),
        "x": x,
        "w": w,
        "composition": terms.composition(table),
        "cols2regi": varying,
    }
    if is_recipe(w):
        arguments |= _graph_arguments(shapes, rows, w, arguments, notes)
    weights = (
        pd.to_numeric(table[named["sample_weight"]], errors="coerce")
        if "sample_weight" in named
        else np.ones(len(table))
    )
    source = Source(
        formula,
        tuple(table.columns),
        {name: _storable(value) for name, value in terms.scope.items()},
        table[terms.derived].dropna().reset_index(drop=True),
        named,
        np.array(weights, dtype=float),
        None if shapes is None else shapely.to_wkb(shapes.to_numpy()),
        None if shapes is None or shapes.crs is None else shapes.crs.to_wkt(),
    )
    # Until it is stored, the fit can call whatever the formula could.
    vars(source).update(terms=terms, transforms=transforms)
    return arguments, source


def _review_columns(
    terms: Terms, table: pd.DataFrame, rows: pd.Index, missing: Any, notes: Notes
) -> None:
    """Check the columns that a transform would hide from the input layer."""
    computed = [
        terms.outcome,
        *(part for parts in terms.compositions.values() for part in parts),
    ]
    hidden = [
        terms.readable(n) for text in computed for n in terms.needs(text) if n != text
    ]
    for name in dict.fromkeys([*terms.derived, *hidden]):
        column = table[name]
        if column.isna().any() and missing != "drop":
            raise ValueError(
                f"Missing values (NaN) in column {name!r} at ids "
                f'{first_few(rows[column.isna().to_numpy()])}. Pass missing="drop" to '
                "leave these rows out of the fit and keep them on the map."
            )
        if pd.api.types.is_numeric_dtype(column):
            check_codes(
                read_column(column, "data", rows),
                f"Column {name!r}",
                rows,
                notes,
                zero_is_real=True,
            )


def _graph_arguments(
    shapes: gpd.GeoSeries | None,
    rows: pd.Index,
    w: Any,
    arguments: dict[str, Any],
    notes: Notes,
) -> dict[str, Any]:
    if shapes is None:
        raise TypeError(
            "data has no geometry to find neighbours from. Pass a GeoDataFrame (after a "
            "join, keep it on the left), or a libpysal graph as w."
        )
    if arguments.get("unit") is None:
        repeats = pd.Series(
            shapely.to_wkb(shapes.to_numpy()[~absent(shapes)])
        ).value_counts()
        if len(repeats) > 1 and (repeats > 1).mean() > 0.9:
            raise ValueError(f"Nearly every shape is on several rows. {PANEL}")
        graph, name = build_graph(shapes, rows, w, notes)
        return {"w": graph, "align": "position", "name_w": arguments.get("name_w") or name}
    unit = as_frame(arguments["unit"], "unit", "unit").iloc[:, 0]
    if len(unit) != len(shapes):
        raise ValueError(
            f"unit has {len(unit):,} rows and data has {len(shapes):,}. Name a column."
        )
    owner, labels = pd.factorize(unit, sort=True)
    ids = as_ids(labels)
    graph, name = build_graph(
        unit_shapes(shapes[owner >= 0], owner[owner >= 0], len(ids)), ids, w, notes
    )
    return {
        "w": WSP(sparse.csr_matrix(graph), ids.tolist()),
        "name_w": arguments.get("name_w") or name,
    }
