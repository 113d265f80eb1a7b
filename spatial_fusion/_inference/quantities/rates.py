"""Places' rates from their rows', and the same at a common mix of ages or other strata."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._data.design import Design
from ..._data.geography.spillover import cells_of
from ..._support.typing import Array
from .groups import Groups
from .joint import Joint
from .prediction import Forecast
from .tables import rate_table, squared_correlation


def _cells(design: Design) -> Array:
    """Number each row's place and period."""
    return np.unique(np.column_stack(cells_of(design)), axis=0, return_inverse=True)[
        1
    ].ravel()


def _strata(design: Design) -> tuple[Array, Array] | None:
    """Return each row's stratum, or -1, and which columns and groupings define it.

    There are strata if some category differs among the rows of a place.
    """
    if design.owner is None or not design.family_record.ratio:
        return None
    groups = [] if design.groups is None else [design.groups]
    table = pd.DataFrame(np.hstack([design.varying, design.fixed, *groups]))
    complete = table.notna().all(axis=1).to_numpy()
    table, cells = table[complete], _cells(design)[complete]
    differs = table.groupby(cells).nunique().max() > 1
    # A number that takes the same few values in every place is a category too.
    few = table.nunique() <= max(np.median(np.unique(cells, return_counts=True)[1]), 2)
    if not (defining := (differs & few).to_numpy()).any():
        return None
    strata = np.full(design.n, -1)
    strata[complete] = table.groupby(list(table.columns[defining])).ngroup()
    return strata, defining


def pooled_rates(joint: Joint, places: Groups) -> Forecast:
    """Predict each place's rate over all its rows, by their exposures."""
    sizes = np.nan_to_num(joint.design.sizes) + 1e-100
    groups = places._replace(weights=sizes).only(np.isfinite(joint.fitted.mean))
    return joint.pooled(joint.rows, groups.matrix())


def _standardised(joint: Joint, places: Groups, strata: Array, defining: Array) -> Forecast:
    """A stratum that a place lacks gets a row like the place's first."""
    design, sizes = joint.design, np.nan_to_num(joint.design.sizes)
    count = strata.max() + 1
    mix = np.bincount(strata[design.used], sizes[design.used], count)
    own = np.flatnonzero(
        (strata >= 0) & (places.codes >= 0) & np.isfinite(joint.fitted.mean)
    )
    cells = places.codes[own] * count + strata[own]
    present, first = np.unique(places.codes[own], return_index=True)
    lacking = np.setdiff1d(present[:, None] * count + np.flatnonzero(mix), cells)
    stand_ins = own[first[np.searchsorted(present, lacking // count)]]
    examples = np.unique(strata, return_index=True)[1][-count:][lacking % count]
    rows, width = joint.rows.take(np.append(own, stand_ins)), design.p + design.q
    columns, groups = rows.columns, rows.groups
    columns[len(own) :, defining[:width]] = joint.rows.columns[examples][
        :, defining[:width]
    ]
    if groups is not None and design.groups is not None:
        groups[len(own) :, defining[width:]] = design.groups[examples][:, defining[width:]]
    rows = replace(rows.with_columns(columns), own=np.append(own, 0 * lacking - 1))
    cells, sizes = np.append(cells, lacking), np.append(sizes[own], 0 * lacking) + 1e-100
    weights = mix[cells % count] * sizes / np.bincount(cells, sizes)[cells]
    return joint.pooled(
        rows, Groups.of(cells // count, len(places.index), weights).matrix()
    )


def place_rates(joint: Joint, places: Groups, usual: Array | None = None) -> pd.DataFrame:
    """Tabulate rates. With strata they are also standardised, for the exceedance."""
    design = joint.design
    table = rate_table(design, pooled_rates(joint, places), 0.95, usual)
    if (strata := _strata(design)) is None:
        return table
    alike = rate_table(design, _standardised(joint, places, *strata), 0.95, usual)
    return table.assign(**alike.rename(columns=lambda n: n.replace("rate", "standardised")))


def pseudo_r2(design: Design, predicted: Array) -> float:
    """Correlate rates with their predictions.

    With strata it compares places' ratios to what their mix implies, so age earns nothing.
    """
    used = design.used
    y, fitted, expected = design.y[used], predicted[used], design.sizes[used]
    if (found := _strata(design)) is not None:
        strata = found[0][used]
        rates = np.bincount(strata, y) / np.maximum(np.bincount(strata, expected), 1e-300)
        y, fitted, expected = (
            np.bincount(_cells(design)[used], each)
            for each in (y, fitted, expected * rates[strata])
        )
    known = expected > 0
    return squared_correlation(y[known] / expected[known], fitted[known] / expected[known])
