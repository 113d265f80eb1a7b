"""The panels for what was found in each term: its regimes, or its surface."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.encoding import CONSTANT
from ..sections.rule_words import listed
from ..spatial_record import SpatialFindings
from ..text import figure
from . import layers
from .classes import Classifier

_MOST_SLOPES = 4  # in one line of a legend


def found_layer(
    found: SpatialFindings, column: str, classify: Classifier, cmap: Any
) -> layers.Layer | None:
    """None for a column that is drawn as any other."""
    if shift := next((s for s in found.shifts.values() if s.column == column), None):
        title = (
            f"{found.design.name_y}: moving one point from {shift.giver} to {shift.taker}"
        )
        return layers.numbers(
            shift.effects, classify, found.titled(title), cmap, signed=True
        )
    stepping = [t for t, kind in found.patterns.items() if kind in ("regimes", "regions")]
    if column == "regime" and found.nr > 1:
        terms, names = [t for t in stepping if t != CONSTANT], found.regime_names
        title = found.caption
        if len(terms) < len(found.patterns) - 1:
            text = f"{found.design.name_y}: steps in {listed(terms)}"
            title = found.titled(text, terms[0] if len(terms) == 1 else "")
    elif column in found.table and (term := column.removeprefix("regime_")) in stepping:
        terms = next((each for each in found.groups if term in each), [term])
        names, about = found.regimes_of(term), listed(terms).replace(CONSTANT, "the level")
        title = found.titled(f"{found.design.name_y}: steps in {about}", term)
    else:
        return None
    labels = found.table[column].to_numpy()
    facts = [_slopes(found, terms, labels == k) for k in range(labels.max() + 1)]
    if terms != [CONSTANT]:
        return layers.regimes(labels, names, title, cmap, facts)
    # Levels are amounts, so their colours and their legend are in order.
    present = np.unique(labels)
    means = np.bincount(labels, found.level) / np.bincount(labels).clip(1)
    cmap = cmap or layers.about_zero(means, "RdBu_r")
    layer = layers.regimes(labels, names, title, cmap, facts)
    if len(layer.key) < len(present):
        return layer
    return replace(layer, key=[layer.key[k] for k in np.argsort(-means[present])])


def _slopes(found: SpatialFindings, terms: list[str], inside: np.ndarray) -> str:
    if not inside.any() or not terms:
        return ""
    if terms == [CONSTANT]:
        return f": mean level {figure(found.level[inside].mean())}"
    columns = [name for term in terms for name in found.design.encoding.shown_as(term)]
    columns = [name for name in columns if name not in found.unnamed_parts]
    slopes = found.params[columns[:_MOST_SLOPES]][inside].iloc[0]
    said = [f"{name} {figure(value)}" for name, value in slopes.items()]
    for shift in (found.shifts[term] for term in terms if term in found.shifts):
        said.append(f"{shift.giver} to {shift.taker} {figure(shift.effects[inside][0])}")
    return f": {', '.join(said)}{', ...' * (len(columns) > _MOST_SLOPES)}"
