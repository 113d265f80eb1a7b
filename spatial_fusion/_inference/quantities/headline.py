"""Each column's effect for a step that the data really hold, to open the report with."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._data.new_data import Rows
from .contrasts import difference, interval_table, summed
from .groups import Groups
from .joint import Joint, Sums
from .parts import adjusted_p
from .prediction import Forecast
from .scenarios import Contrast, Scenarios
from .slopes import mean_slopes

MOST_STEPS = 12  # each takes two predictions of every row
_MOST_LABELS = 6  # a column with more is taken for a control
# The first of these pairs of quantiles that differ gives a number's step.
_SPANS = {"its quartiles": 0.25, "its 5th and 95th percentiles": 0.05, "its range": 0.0}


class Step(NamedTuple):
    """A change in one column, in all rows at once."""

    name: str
    kind: str  # "label", or a key of _SPANS
    start: Any
    end: Any
    contrast: Callable[[], Contrast]


class _Shown(Joint):
    """The pattern shown, as in the report's coefficients, for versions of the fitted rows.

    Each row keeps its fitted variance, which would cost more than all the rest.
    """

    def __init__(self, joint: Joint) -> None:
        super().__init__(joint.design, joint._analysis, joint.shown, blended=False)
        self._variance = joint.fitted.variance

    def forecast(self, rows: Rows, *, with_variance: bool = True) -> Forecast:  # noqa: ARG002
        return replace(super().forecast(rows, with_variance=False), variance=self._variance)


def steps(scenarios: Scenarios) -> Iterator[Step]:
    def between(name: str, start: Any, end: Any) -> Contrast:
        whole = scenarios.parts.get(name)
        put = partial(scenarios.with_part, whole) if whole else scenarios.with_column
        return Contrast(put(name, end), put(name, start))

    for name in (*scenarios.parts, *scenarios.standing_alone):
        seen = scenarios.values(name)
        if seen.dtype.kind != "f" or (seen.nunique() == 2 and name not in scenarios.parts):
            first, *others = seen.drop_duplicates().dropna().sort_values()
            for level in others * (len(others) < _MOST_LABELS):
                yield Step(
                    name, "label", first, level, partial(between, name, first, level)
                )
            continue
        for kind, tail in _SPANS.items():
            low, high = seen.quantile([tail, 1 - tail], interpolation="nearest")
            if low < high:
                yield Step(name, kind, low, high, partial(between, name, low, high))
                break


def _effect(joint: Joint, step: Step, groups: Groups) -> Sums:
    terms, on_link = (
        difference(joint, step.contrast()),
        bool(joint.design.family_record.ratio),
    )
    return summed(joint, terms, groups, on_link=on_link, differences=True)


def by_unit(joint: Joint, step: Step) -> pd.DataFrame:
    """Tabulate the step's effect in each unit, on the link's scale."""
    design = joint.design
    found = _effect(_Shown(joint), step, Groups.of(design.units, len(design.ids)))
    return interval_table(found, design.places, 0.95)


def headline(joint: Joint, scenarios: Scenarios) -> tuple[pd.DataFrame, int]:
    """Tabulate the clearest steps' mean effects, on the link's scale, and count the rest.

    ``slope_p`` is that of the column's coefficient, if it has just one. A part's p-values
    are adjusted for the number of parts.
    """
    joint.require_posterior()
    joint, design, found = _Shown(joint), joint.design, list(steps(scenarios))
    slopes, clarity = mean_slopes(design, joint.shown), dict[str, float]()
    sizes = (slopes["estimate"] / slopes["std_err"]).abs()
    for term, size in sizes.items():
        for name in (term, *scenarios.behind(term)):
            clarity[name] = max(clarity.get(name, 0), size)
    ranks = np.argsort([-clarity.get(step.name, np.inf) for step in found], kind="stable")
    rows = []
    for step in (found[k] for k in np.sort(ranks[:MOST_STEPS])):
        among = design.used.copy()
        if step.kind == "label":  # other rows may be unlike any that have this label
            among[design.used] = scenarios.values(step.name) == step.end
        own = _effect(joint, step, Groups.of(np.where(among, 0, -1), 1))
        first, *more = scenarios.terms_of(step.name) or [step.name]
        size = np.nan if more else sizes.get(first, np.nan)
        rows.append((*step[:-1], own.estimate[0], np.sqrt(own.variance[0].clip(0)), size))
    table = pd.DataFrame(
        rows, columns=[*Step._fields[:-1], "estimate", "std_err", "slope_z"]
    )
    table["size"] = (table["estimate"] / table["std_err"]).astype(float).abs()
    table["is_part"] = table["name"].isin([*scenarios.parts])
    for p, z in {"p": table["size"], "slope_p": table.pop("slope_z").astype(float)}.items():
        table[p] = 2 * stats.norm.sf(z)
        for whole in design.encoding.compositions:
            parts = table["name"].isin(whole.terms)
            table.loc[parts, p] = adjusted_p(z[parts].to_numpy(), len(whole.terms))
    return table, len(found) - len(table)
