"""What a spatial fit found, as the report, the maps and the files read it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from .._data.encoding import CONSTANT
from .._inference.analysis import Analysis
from .._inference.quantities.cautions import Residuals
from .._inference.quantities.parts import Shift
from .._model.estimate import Noise
from .._model.rule import Bend
from .._support.typing import Array
from .findings import Findings
from .sections.effect_words import Effects


@dataclass(frozen=True)
class SpatialFindings(Findings):
    """With the evidence, the noise and the residuals."""

    pattern: str
    patterns: pd.Series
    groups: list[list[str]]  # of the terms that share a partition, where each has its own
    partitions: dict[str, Array]
    level: Array  # of each unit at the columns' means, about the map's
    by_term: pd.DataFrame
    jumps: pd.DataFrame | None
    unnamed_parts: list[str]  # whose variation is not their own finding
    shifts: dict[str, Shift]  # of the compositions that have only such parts
    as_scored: bool  # whether the fit shown is the one in its row of the evidence
    analysis: Analysis
    evidence: pd.DataFrame
    varies: pd.DataFrame
    ratios: pd.DataFrame | None
    noise: Noise
    bends: tuple[Bend, ...]
    theta: dict[str, float]
    components: pd.DataFrame
    spatial: bool
    residuals: Residuals
    row_shapes: Any
    data_columns: tuple[str, ...]  # see ``Source.columns``
    r2: float
    logll: float | None
    beside_usual: pd.DataFrame | None
    time_test: pd.DataFrame | None
    time_paths: pd.DataFrame | None
    changing: list[str]  # the rows of those paths whose term changes
    impacts: pd.DataFrame | None
    methods: str
    # These take predictions or fits of their own, which a map should not wait for.
    tell_effects: Callable[[], Effects]
    tell_usual: Callable[[], tuple[pd.DataFrame, str]]

    @cached_property
    def effects(self) -> Effects:
        return self.tell_effects()

    @cached_property
    def usual(self) -> tuple[pd.DataFrame, str]:
        """The usual models' slopes beside ours, and why they differ."""
        return self.tell_usual()

    def term_of(self, column: str) -> str:
        encoding = self.design.encoding
        return next(
            (t for t in encoding.term_spans if column in encoding.shown_as(t)), column
        )

    def labels_of(self, column: str) -> Array:
        if column == CONSTANT:
            return self.clusters * (not smooth_columns(self))
        return self.table.get(
            f"regime_{self.term_of(column)}", 0 * self.table["regime"]
        ).to_numpy()

    def names_of(self, column: str) -> list[str]:
        if column == CONSTANT:
            return self.regime_names
        return self.regimes_of(self.term_of(column))

    def regimes_of(self, term: str) -> list[str]:
        if self.patterns[term] == "regions":
            return list(map(str, self.design.region_names))
        return [f"Regime {k}" for k in range(self.table[f"regime_{term}"].max() + 1)]


def smooth_columns(found: SpatialFindings) -> list[str]:
    """Of ``params``."""
    encoding = found.design.encoding
    terms = (term for term in encoding.term_spans if found.patterns[term] == "smooth")
    return [name for term in terms for name in encoding.shown_as(term)]
