"""What a fit found, as the report, the maps and the files read it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import geopandas as gpd
import pandas as pd

from .._data.design import Design
from .._support.typing import Array


@dataclass(frozen=True)
class Findings:
    """The results that every model has. Tables of places have a row for each unit."""

    model: str
    title: str
    name_w: str
    name_ds: str
    design: Design
    clusters: Array
    membership: pd.DataFrame
    params: pd.DataFrame
    params_se: pd.DataFrame
    regime_names: list[str]
    coef_table: pd.DataFrame
    observed: Array
    tabulate: Callable[[], pd.DataFrame]
    shapes: gpd.GeoSeries | None
    found: str  # a few words for a title, such as "3 regimes"
    doubt: str  # a map travels without its report, so its title carries this too
    verdict: str
    qualifiers: list[str]
    errors: str  # what the standard errors allow for
    notes: list[str]
    latex: bool
    doubts: dict[str, str] = field(default_factory=dict, kw_only=True)  # of single terms

    @cached_property
    def table(self) -> pd.DataFrame:
        """All that can be mapped, as in ``to_frame``."""
        return self.tabulate()

    @property
    def opening(self) -> list[str]:
        """What was found, in sentences."""
        return [self.verdict, *self.qualifiers]

    @property
    def nr(self) -> int:
        return self.membership.shape[1]

    def labels_of(self, column: str) -> Array:  # noqa: ARG002
        """The regimes between which this column of ``params`` steps."""
        return self.clusters

    def names_of(self, column: str) -> list[str]:  # noqa: ARG002
        return self.regime_names

    def titled(self, text: str, about: str = "") -> str:
        return f"{text}{self.doubts.get(about, self.doubt)}"

    @property
    def caption(self) -> str:
        return self.titled(f"{self.design.name_y}: {self.found}")
