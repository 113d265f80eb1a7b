"""What a fit keeps of its formula and its table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from .._support.messages import first_few, warn
from .._support.typing import Array
from ..exceptions import FormulaWarning
from .formula.parsing import Terms
from .formula.reader import Reader
from .formula.scope import Kept, Restored, fragile
from .read.codes import Codes
from .read.columns import as_frame
from .time.periods import Timeline


@dataclass(frozen=True)
class Source:
    """Enough to read new data as the fit's were read, and to draw its maps.

    Transforms are learnt again from ``learnt_from``, so that nothing of formulaic's is
    stored.
    """

    formula: str
    columns: tuple[str, ...]  # blank where the fit has no use for the name
    scope: dict[str, Kept]  # by the text that reads each, such as "clinic.rain"
    learnt_from: pd.DataFrame
    options: dict[str, str]  # the columns that options named
    weights: Array  # each row's sample weight, as given
    shapes: Array | None  # each row's, as WKB
    crs: str | None
    needed: tuple[str, ...] = ()  # the names in ``scope`` that predictions use
    computed: dict[str, Array] = field(default_factory=dict)  # see ``Reader.computed``
    shapes_are_coords: bool = False
    coords: tuple[str, ...] = ()  # the columns that ``coords`` named
    codes: Codes = Codes()
    absorbed: tuple[str, ...] = ()  # see ``Terms.absorbed``
    shift: float = 0.0  # see ``outcome_scale.shift_of``
    timeline: Timeline | None = None  # by which lags were taken
    knows_rows: bool = False  # whether it tells its own rows in a new table

    @cached_property
    def table(self) -> pd.DataFrame:
        """All the data's columns or, once the fit has been stored, those that were kept."""
        return self.learnt_from

    @cached_property
    def variables(self) -> Mapping[str, Any]:
        return Restored(self.scope)

    @cached_property
    def reader(self) -> Reader:
        terms = Terms(self.formula, self.columns, self.scope, self.absorbed)
        table, options = self.learnt_from, self.options
        return Reader(terms, self.variables, table, options, self.codes, self.timeline)

    @cached_property
    def geometry(self) -> gpd.GeoSeries | None:
        return (
            None
            if self.shapes is None
            else gpd.GeoSeries(shapely.from_wkb(self.shapes), crs=self.crs)
        )

    @cached_property
    def overlays(self) -> list[Any]:
        """Holds the units' ``Overlay``, once new shapes have needed it."""
        return []

    def warn_of_storing(self) -> None:
        if names := fragile({name: self.scope[name] for name in self.needed}):
            warn(
                f"The formula uses {first_few(names)}, which cannot be stored with the "
                "fit. Its tables and maps will open, but to predict at new places, import "
                "that from a module, or compute the column before fitting.",
                FormulaWarning,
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
