"""Rates where a place has a row for each age group or other category."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._data.design import Design
from ..._support.typing import Array
from .prediction import Forecast

_ROUNDS, _GRID = 30, 400


def _cells(design: Design) -> Array:
    """Each row's place and period."""
    period = np.zeros(design.n) if design.period is None else design.period
    return np.unique(np.column_stack([design.units, period]), axis=0, return_inverse=True)[
        1
    ].ravel()


def strata_of(design: Design) -> Array | None:
    """Each row's group, or -1, if some category differs among the rows of a place."""
    if design.owner is None or not design.family_record.ratio:
        return None
    table, cells = pd.DataFrame(np.hstack([design.varying, design.fixed])), _cells(design)
    complete = table.notna().all(axis=1).to_numpy()
    table, cells = table[complete], cells[complete]
    differs = table.groupby(cells).nunique().max() > 1
    # A number that takes the same few values in every place is a category too.
    few = table.nunique() <= max(np.median(np.unique(cells, return_counts=True)[1]), 2)
    if not (names := list(table.columns[differs & few])):
        return None
    strata = np.full(design.n, -1)
    strata[complete] = table.groupby(names).ngroup()
    return strata


def standardised(design: Design, forecast: Forecast, strata: Array) -> Forecast:
    """Each unit's forecast at the whole map's mix of groups, their errors moving as one.

    A group that a place lacks departs from its usual rate as the place's others do.
    """
    counts, n = design.outcomes, len(design.ids)
    size, deviation = (
        np.nan_to_num(design.sizes),
        forecast.deviation,
    )
    rows = (strata >= 0) & np.isfinite(forecast.mean)
    mix = np.bincount(strata[design.used], size[design.used], strata.max() + 1)
    mix = mix / mix.sum()
    (unit, group), cell = np.unique(
        [design.units[rows], strata[rows]], axis=1, return_inverse=True
    )

    def mean(by: Array, values: Array, weights: Array, length: int) -> Array:
        totals = np.bincount(by, weights, length)
        return np.bincount(by, values * weights, length) / np.where(totals, totals, np.nan)

    rate, deviation = (
        mean(cell.ravel(), each[rows], size[rows] + 1e-100, len(unit))
        for each in (counts.inverse(forecast.mean), deviation)
    )
    linear, own, even = counts.link(rate), np.zeros(n), np.ones(len(unit))
    for _ in range(_ROUNDS):
        usual = np.nan_to_num(mean(group, linear - own[unit], even, len(mix)))
        own = mean(unit, linear - usual[group], even, n)
    grid = np.linspace(np.nanmin(own), np.nanmax(own) + 1e-9, _GRID)
    whole = counts.link(counts.inverse(grid[:, None] + usual) @ mix)
    beyond = mix[group] * (rate - counts.inverse(usual[group] + own[unit]))
    total = counts.inverse(np.interp(own, grid, whole)) + np.bincount(unit, beyond, n)
    deviation = mean(unit, deviation, mix[group] * rate + 1e-100, n)
    return replace(
        forecast, mean=counts.link(total), variance=deviation**2, error=np.zeros(n)
    )


def ratios_to_expected(
    design: Design, predicted: Array, strata: Array
) -> tuple[Array, Array]:
    """Each place and period's observed and fitted events, over what its groups imply."""
    used = design.used
    groups, size, y = strata[used], design.sizes[used], design.y[used]
    rates = np.bincount(groups, y) / np.maximum(np.bincount(groups, size), 1e-300)
    observed, fitted, expected = (
        np.bincount(_cells(design)[used], each)
        for each in (y, predicted[used], size * rates[groups])
    )
    known = expected > 0
    return observed[known] / expected[known], fitted[known] / expected[known]
