"""What goes with the outcome, by how much and how surely, in the data's own units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.formula.outcome_scale import logged
from ..._inference.quantities.headline import by_unit, headline, steps
from ..._inference.result import SpatialResult
from ..._inference.tests.variation import LEVEL, TWO_SIDED
from ..text import figure
from .rule_words import listed

TOLD = 3  # effects that get a sentence each


@dataclass(frozen=True)
class Effects:
    """Sentences on the clearest effects, and a table of them all, as text."""

    sentences: list[str]
    table: pd.DataFrame
    legend: str = ""


def effects(m: SpatialResult) -> Effects:
    if m._design.flaws:
        return Effects([], pd.DataFrame())
    try:
        table, more = headline(m._joint, m._scenarios)
    except ValueError as error:  # a stored fit may have lost a function, or its posterior
        return Effects([f"The effects cannot be worked out. {error}"], pd.DataFrame())
    subject, relative = _subject(m)
    rows = [row for row in table.itertuples() if np.isfinite(row.size)]
    clear = sorted((row for row in rows if row.p <= LEVEL), key=lambda row: -row.size)
    unclear = [row for row in rows if not row.p <= LEVEL]
    # Slopes of both signs may cancel over the map.
    no_link = f"has{' on average' * (m.pattern != 'constant')} no clear link with"
    clearest = {row.name: row for row in reversed(clear)}  # of a column's labels
    told = [row for row in clear if row is clearest[row.name]][:TOLD]
    told = clear + unclear if len(rows) <= TOLD else told
    said = [_sentence(subject, row, relative, no_link) for row in told]
    if len(rows) > TOLD:
        said.append(_others([row for row in clear if row not in told], unclear, no_link))
    cells = [(_step(row), *_amounts(row, relative), _p(row.p)) for row in rows]
    legend = (
        f"Each is the mean change in {subject} as one column takes its step in every "
        "place, with the others as they are. Steps are between quartiles, if those differ."
    )
    if any(row.kind == "label" for row in rows):
        legend += " A label's step is taken in the places that have that label."
    if m._scenarios.parts:
        legend += " A part's step comes from the others, and its p allows for their number."
    legend += f" slopes() has {more} more." * bool(more)
    names, headings = (
        [row.name for row in rows],
        ["Step", "Change", "Lower 95%", "Upper 95%"],
    )
    return Effects(said, pd.DataFrame(cells, names, [*headings, "p"]), legend)


def powers(m: SpatialResult) -> dict[str, str]:
    """Return the terms that make up one column's curve, if the formula can be read."""
    try:
        return m._scenarios.powers
    except ValueError:  # the findings say so
        return {}


def local_effects(m: SpatialResult, columns: list[str]) -> dict[str, pd.DataFrame]:
    """Tabulate each unit's effect of these columns, under a phrase that names the step."""
    change = f"change in the log {noun}" if (noun := _rate_or_odds(m)) else "change"
    return {
        f"{change} as {step.name} goes from "
        f"{_value(step.start)} to {_value(step.end)}": by_unit(m._joint, step)
        for step in steps(m._scenarios)
        if step.name in columns
    }


def _rate_or_odds(m: SpatialResult) -> str:
    return (m._design.family_record.ratio or "").removesuffix(" ratio").lower()


def _subject(m: SpatialResult) -> tuple[str, bool]:
    """Name what the effects change, and say whether they multiply it."""
    design, source = m._design, m._source
    if noun := _rate_or_odds(m):
        return f"the {noun} of {design.name_y!r}", True
    inside = logged(source.reader.terms, source.scope) if source else ""
    return repr(inside or design.name_y), bool(inside)


def _amounts(row: Any, relative: bool, sign: float = 1) -> list[str]:
    """Return the estimate and its interval, as sizes in the direction of ``sign``."""
    values = row.estimate + sign * TWO_SIDED * row.std_err * np.array([0, -1, 1])
    if relative:
        return [f"{figure(100 * sign * np.expm1(min(v, 30)), 2)}%" for v in values]
    return [figure(sign * value) for value in values]


def _p(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _p_is(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def _value(value: Any) -> str:
    if not isinstance(value, float):
        return repr(value.item() if isinstance(value, np.generic) else value)
    # A whole number may be a year, so it is neither rounded nor given a separator.
    return f"{value:.0f}" if value % 1 == 0 and abs(value) < 1e4 else figure(value)


def _step(row: Any) -> str:
    if row.is_part:
        return " to ".join(f"{figure(100 * s, 2, 3)}%" for s in (row.start, row.end))
    return f"{_value(row.start)} to {_value(row.end)}"


def _sentence(subject: str, row: Any, relative: bool, no_link: str) -> str:
    clear, subject = row.p <= LEVEL, subject[0].upper() + subject[1:]
    size, low, high = _amounts(row, relative, np.sign(row.estimate) if clear else 1)
    surely = f"(95% interval {low} to {high}, {_p_is(row.p)})"
    if row.kind == "label":
        where = (
            f"where {row.name!r} is {_value(row.end)} than where it is {_value(row.start)}"
        )
        how = "higher" if row.estimate > 0 else "lower"
        if clear:
            return f"{subject} is {how} by {size} {where} {surely}."
        return f"{subject} is not clearly {how} {where}: the gap is {size} {surely}."
    step = f"as {'its share' if row.is_part else 'that'} goes from {_step(row)}, {row.kind}"
    if clear:
        moves = "rises" if row.estimate > 0 else "falls"
        return f"{subject} {moves} with {row.name!r}: by {size} {step} {surely}."
    if row.slope_p <= LEVEL:
        return (
            f"{subject} has a clear average slope on {row.name!r} ({_p_is(row.slope_p)}), "
            f"but a step is less sure, as it allows for a curve: it moves by {size} {step} "
            f"{surely}."
        )
    return f"{subject} {no_link} {row.name!r}: it moves by {size} {step} {surely}."


def _others(clear: list[Any], unclear: list[Any], no_link: str) -> str:
    def names(rows: list[Any]) -> str:
        return listed(
            [repr(r.name) + f" = {_value(r.end)}" * (r.kind == "label") for r in rows]
        )

    groups = {
        "The outcome is also higher with": [row for row in clear if row.estimate > 0],
        "The outcome is also lower with": [row for row in clear if row.estimate < 0],
        "The average slope is clear, though the size of a step is not, for": [
            row for row in unclear if row.slope_p <= LEVEL
        ],
        f"The outcome {no_link}": [row for row in unclear if not row.slope_p <= LEVEL],
    }
    return " ".join(f"{text} {names(rows)}." for text, rows in groups.items() if rows)
