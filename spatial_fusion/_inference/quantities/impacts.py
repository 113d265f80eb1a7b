"""The effects of a place's own change and of a change everywhere, on the link's scale.

With S the multiplier of a spatial lag, b a place's slope and c a spillover's, a change
moves the outcomes by S (b + c W) times it. The total impact is what the predictions then
do. The direct one is the diagonal, which one prediction for each place would give too.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._data.design import Design
from ..._data.geography.spillover import sources_of
from ..._data.new_data import Rows
from ..._support.typing import Array
from .contrasts import difference, summed
from .groups import Groups
from .joint import Joint, Sums, Term
from .scenarios import Contrast
from .slopes import slope_rows
from .tables import KINDS

_STEP = 1e-5  # in rho, for a derivative


def impact_names(design: Design) -> pd.Index:
    """Return the terms and parts, with those that only have a spillover."""
    assert (record := design.neighbours) is not None
    own = slope_rows(design).index.drop([design.encoding.fixed_names[k] for k in record.at])
    return own.union(pd.Index([*record.loadings], name="term"), sort=False)


def own_terms(joint: Joint, contrast: Contrast) -> list[Term]:
    """Return the terms of a row's own change, with its neighbours' means held still."""
    design, found = joint.design, []
    for rows, sign in zip(contrast[:2], (1, -1), strict=True):
        fixed = rows.fixed.copy()
        if design.neighbours is not None:
            fixed[:, design.neighbours.at] = design.fixed[:, design.neighbours.at]
        found.append(Term(replace(rows, fixed=fixed), sign / contrast.gap))
    return found


def _direct(joint: Joint, contrast: Contrast) -> list[Term]:
    """Add what comes back to a place from its neighbours."""
    design, own = joint.design, own_terms(joint, contrast)
    if (feedback := joint.feedback) is None:
        return own
    assert (record := design.neighbours) is not None
    rho, rows = feedback.rho, joint.rows
    after, before = (sources_of(r.varying, r.fixed, record.sources) for r in contrast[:2])

    def shifted(at: Any, by: Array, offset: Array | float = 0.0) -> Rows:
        fixed = rows.fixed.copy()
        fixed[:, at] += by
        return replace(rows, fixed=fixed, offset=rows.offsets + offset)

    def values(terms: list[Term]) -> Array:
        means = (t.weight * joint.forecast(t.rows, with_variance=False).mean for t in terms)
        return np.sum(list(means), axis=0)

    spill = [Term(shifted(record.at, (after - before) / contrast.gap)), Term(rows, -1.0)]
    echoes, up, down = (feedback.echoes(rho + k * _STEP) for k in (0, 1, -1))
    rise = (up - down) / (2 * _STEP)
    gradient = (echoes + rho * rise) * values(own) + rise * values(spill)
    # This pair changes no estimate, and has the direct effect's loading on rho.
    doubt = (
        Term(shifted([design.lag_at], gradient[:, None], -rho * gradient)),
        Term(rows, -1.0),
    )
    return [
        *(term._replace(weight=term.weight * (1 + rho * echoes)) for term in own),
        *(term._replace(weight=term.weight * echoes) for term in spill),
        *doubt,
    ]


def impacts(joint: Joint, contrast: Contrast, groups: Groups) -> dict[str, Array]:
    """Return each kind of impact and its standard error, for each group."""
    direct, total = _direct(joint, contrast), difference(joint, contrast)
    indirect = [*total, *(term._replace(weight=-term.weight) for term in direct)]
    found = dict[str, Array]()
    for kind, terms in zip(KINDS, (direct, indirect, total), strict=True):
        sums: Sums = summed(joint, terms, groups, on_link=True, differences=True)
        found |= {kind: sums.estimate, f"{kind}_se": np.sqrt(sums.variance.clip(0))}
    return found
