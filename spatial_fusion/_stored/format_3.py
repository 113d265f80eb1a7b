"""A ``SpatialFusion`` of format 3, as today's records with the numbers that it had."""

from dataclasses import dataclass, replace
from typing import Any

from .._inputs.design import Design
from .._inputs.formula.outcome_scale import shift_of
from .._inputs.formula.parsing import Terms
from .._report.spatial_findings import Labels
from .schema import SCHEMA as TODAY


@dataclass(frozen=True)
class DesignWithDummies(Design):
    """Fixed effects that were fitted as a column for each place."""

    place_dummies: str = ""

    @property
    def absorbed(self) -> bool:
        return False

    @property
    def level_names(self) -> list[str]:
        own = (c for c in self.encoding.covariates if c.name == self.place_dummies)
        return [*super().level_names, *next(own).names]


_TAG = "design with dummies"
SCHEMA = {
    _TAG: (DesignWithDummies, {**TODAY["design"][1], "place_dummies": "place_dummies"})
}


def retagged(state: dict[str, Any]) -> dict[str, Any]:
    if not state.get("design", {}).get("place_dummies"):
        return state
    return state | {"design": state["design"] | {"kind": _TAG}}


def with_todays_source(labels: Labels, design: Design) -> Labels:
    """Add what a source has since come to hold: its periods, and its outcome's shift."""
    if (source := labels.source) is None:
        return labels

    def constant(text: str) -> float | None:
        if terms.column(text):
            return None
        try:
            values = {n: v for n, (kind, v) in source.scope.items() if kind == "value"}
            return float(eval(text, values))
        except (NameError, TypeError):  # it reads a column, or has a value for each row
            return None

    terms = Terms(source.formula, source.columns, source.scope)
    shift = shift_of(terms, constant)
    return replace(labels, source=replace(source, shift=shift, timeline=design.timeline))
