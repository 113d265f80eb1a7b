"""What each part of a composition goes with, and whether its own slope varies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._data.design import Design
from ..._support.typing import Array
from ..analysis import Analysis
from ..tests.records import NO_TEST
from ..tests.variation import LEVEL
from .contrasts import of_contrast
from .groups import Groups
from .joint import Joint
from .scenarios import POINT, Scenarios


class Shift(NamedTuple):
    """What one point, moved between two parts of the typical mix, adds in each unit."""

    giver: str
    taker: str
    effects: Array

    @property
    def column(self) -> str:
        return f"shift_{self.giver}_to_{self.taker}"


def part_patterns(design: Design, analysis: Analysis, patterns: pd.Series) -> pd.DataFrame:
    """Tabulate each part's and family's test, and its pattern on that evidence alone."""
    rows = {}
    for term, whole in design.encoding.term_compositions.items():
        for name in whole.sets:
            p = (analysis.part_tests or {}).get(name, NO_TEST).p
            rows[name] = term, p, p <= LEVEL, patterns[term] if p <= LEVEL else "constant"
    columns = ["composition", "p", "varies", "pattern"]
    return pd.DataFrame([*rows.values()], pd.Index([*rows], name="part"), columns)


def part_effects(joint: Joint, scenarios: Scenarios, groups: Groups) -> pd.DataFrame:
    """Tabulate the mean effect of one more point, with Holm's p within each composition."""
    tables = []
    for whole in joint.design.encoding.compositions:
        rows = (
            of_contrast(joint, scenarios.gaining(whole, name), groups, 1 - LEVEL)
            for name in whole.sets
        )
        table = pd.concat(rows).set_axis([*whole.sets])
        sizes = (table["estimate"] / table["std_err"]).abs().to_numpy()
        tables.append(table.assign(effect_p=adjusted_p(sizes, len(sizes))))
    return pd.concat(tables).rename_axis("part")


def adjusted_p(sizes: Array, count: int) -> Array:
    """Return Holm's p for the largest absolute z-values among ``count``."""
    order, found = np.argsort(-sizes, kind="stable"), np.empty(len(sizes))
    scaled = 2 * stats.norm.sf(sizes[order]) * (count - np.arange(len(sizes)))
    found[order] = np.maximum.accumulate(scaled).clip(max=1)
    return found


def main_shift(design: Design, term: str, params: pd.DataFrame) -> Shift:
    """Find the two parts whose ratio's slope adds the most variation to the outcome."""
    whole = design.encoding.term_compositions[term]
    span, slopes = design.encoding.span_of(whole), params[[*whole.terms]].to_numpy()

    def of_gaps(values: Array) -> Array:
        covariance = np.cov(values.T)
        return np.diag(covariance) + np.diag(covariance)[:, None] - 2 * covariance

    sizes = of_gaps(np.nan_to_num(slopes[design.observed]))
    sizes *= of_gaps(design.varying[design.used, span] @ whole.basis)
    (typical,) = whole.decode(np.zeros((1, len(whole.names))))
    taker, giver = sorted(divmod(sizes.argmax(), len(sizes)), key=typical.__getitem__)
    step = 1e-4 * typical[giver] * (np.eye(len(sizes))[taker] - np.eye(len(sizes))[giver])
    before, after = whole.encode(np.array([typical, typical + step])) @ whole.basis
    effects = slopes @ (after - before) * POINT / step[taker]
    return Shift(whole.terms[giver], whole.terms[taker], effects)
