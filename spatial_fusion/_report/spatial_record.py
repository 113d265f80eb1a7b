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
from .._inference.tests.variation import LEVEL
from .._model.estimate import Noise
from .._model.rule import Bend
from .._support.typing import Array
from .findings import Findings
from .sections.effect_words import Effects
from .sections.place_words import where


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
    powers: dict[str, str]  # each term that shares its column with others, and the column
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
    tell_local: Callable[[list[str]], dict[str, pd.DataFrame]]
    tell_usual: Callable[[], tuple[pd.DataFrame, str]]

    @cached_property
    def effects(self) -> Effects:
        return self.tell_effects()

    @cached_property
    def usual(self) -> tuple[pd.DataFrame, str]:
        """The usual models' slopes beside ours, and why they differ."""
        return self.tell_usual()

    @cached_property
    def local_effects(self) -> dict[str, pd.DataFrame]:
        """Each unit's effect of the columns whose several smooth slopes act as one."""
        columns = [
            self.powers[name] for name in smooth_columns(self) if name in self.powers
        ]
        return self.tell_local(columns) if columns and len(self.effects.table) else {}

    @property
    def surfaces(self) -> list[str]:
        """The other smooth columns of ``params``, the clearest first."""
        left = {*self.unnamed_parts, *(self.powers if self.local_effects else ())}
        names = [name for name in smooth_columns(self) if name not in left]
        clarity = (self.params[names].std() / self.params_se[names].mean()).round(9)
        clarity = clarity.groupby(self.term_of).transform("max")  # parts keep their order
        return list(clarity.sort_values(ascending=False, kind="stable").index)

    @property
    def opening(self) -> list[str]:
        """The findings: what goes with the outcome, whether that differs, and where."""
        said = *self.effects.sentences, self.verdict, self._where(), *self.qualifiers
        return [*filter(None, said)]

    def _where(self) -> str:
        if not self.analysis.test.p <= LEVEL:
            return ""
        left = {CONSTANT, *self.unnamed_parts, *self.powers}
        kinds = {n: self.patterns[self.term_of(n)] for n in self.params if n not in left}
        steps = [name for name, kind in kinds.items() if kind in ("regimes", "regions")]
        found = {
            text: own["estimate"].to_numpy() for text, own in self.local_effects.items()
        }
        for name in (*steps, *self.surfaces):
            found[f"slope of {name!r}"] = self.params[name].to_numpy()
        for shift in self.shifts.values():
            text = f"effect of moving one point from {shift.giver!r} to {shift.taker!r}"
            found[text] = shift.effects
        return where(self.design, found)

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
