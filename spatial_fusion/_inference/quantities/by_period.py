"""A row for each place and period of a panel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._data.new_data import Rows
from ..over_time import fitted_periods
from . import tables
from .groups import Groups
from .joint import Joint
from .rates import place_rates


def period_table(joint: Joint) -> pd.DataFrame:
    design, fitted = joint.design, joint.fitted
    if not design.encoding.time:
        raise ValueError(
            'by="period" is for a panel of two or more periods. Fit with unit and time, or '
            'pass by="unit".'
        )
    assert design.period is not None
    (labels, steps), n = fitted_periods(design), len(design.ids)
    order, count = np.argsort(steps), len(steps)
    index = pd.MultiIndex.from_product([design.ids, labels[order]])
    index = index.set_names([design.ids.name or "unit", labels.name])
    means = (each[design.used].mean(axis=0) for each in (design.varying, design.fixed))
    grid = Rows.at_units(n, *means).take(np.repeat(np.arange(n), count))
    grid.fixed[:, design.dummies_at] = np.tile(np.eye(count)[order, 1:], (n, 1))
    level = joint.forecast(
        replace(grid, period=np.tile(steps[order], n), exposure=0 * grid.exposure)
    )
    # The period's rows alone stand for a cell, as a unit's rows do for the unit.
    at = pd.Index(steps[order]).get_indexer(design.period)
    cells = replace(
        design,
        ids=pd.RangeIndex(n * count + 1),
        owner=np.where(at < 0, n * count, design.units * count + at),
    )
    columns = {
        "level": level.mean - level.mean[design.observed.repeat(count)].mean(),
        "level_se": np.sqrt(level.variance),
        "predy": tables.unit_means(cells, fitted.expected)[:-1],
        "u": tables.unit_means(cells, design.y - fitted.expected)[:-1],
    }
    table = pd.DataFrame(columns, index)
    if not design.family_record.ratio:
        return table
    events, people = (
        np.bincount(at[design.used], each[design.used]) for each in (design.y, design.sizes)
    )
    places = Groups.of(np.where(at < 0, -1, cells.units), n * count)
    overall = np.tile(events / people, n)
    return table.join(place_rates(joint, places, overall).set_axis(index))
