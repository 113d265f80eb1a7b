"""Which unit and period each row belongs to, and which region each unit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._support.messages import counted, first_few
from ..._support.typing import Array
from ..encoding import Column, levels_of
from ..read.align import match
from ..read.columns import as_frame, has_index
from ..read.labels import as_ids, find, merged
from .periods import Timeline, periods_of


def read_owners(unit: pd.Series, w_ids: pd.Index, rows: pd.Index) -> Array:
    """Each row's position in ``w``."""
    if unit.isna().any():
        raise ValueError(
            f"unit is missing in rows {first_few(rows[unit.isna().to_numpy()])}. Give "
            "every row the id of its place in w, or leave those rows out."
        )
    codes, labels = pd.factorize(unit)
    found = find(w_ids, labels)
    if (found < 0).any():
        raise ValueError(
            f"unit names ids that w lacks: {first_few(labels[found < 0])}. Use the ids of "
            f"w, such as these: {first_few(w_ids)}. With libpysal, build w "
            "from one row for each place, indexed by id, with use_index=True."
        )
    return found[codes]


def read_periods(
    time: pd.Series, owner: Array, ids: pd.Index, strata: list[Array], *, serial: bool
) -> tuple[pd.Categorical, Timeline]:
    """A unit's rows in one period must differ in some of the ``strata``."""
    periods = periods_of(time)
    if periods.isna().any():
        raise ValueError(
            f"time is missing in rows of units {first_few(ids[owner[periods.isna()]])}. "
            "Give every row its period, or leave those rows out."
        )
    repeated = pd.MultiIndex.from_arrays([owner, periods.codes, *strata]).duplicated()
    if repeated.any():
        raise ValueError(
            f"Units {first_few(ids[np.unique(owner[repeated])])} have several rows in one "
            "period. Keep one row for each unit and period, or leave time out and put the "
            'period in x with .astype("category"). Counts may have a row for each age '
            "group or other category of x."
        )
    seen = periods.remove_unused_categories()
    need_order = serial and len(seen.categories) > 2
    return seen, Timeline.of(periods, str(time.name), need_order=need_order)


def place_labels(columns: Mapping[str, Column], owner: Array | None) -> str | None:
    """The category that gives each unit a level of its own, if there is one."""
    if owner is None or np.bincount(owner).max() < 2:
        return None
    for name, column in columns.items():
        if isinstance(column, pd.Categorical):
            pairs = np.unique(np.column_stack([owner, column.codes]), axis=0)
            if len(pairs) == len(set(pairs[:, 0])) == len(set(pairs[:, 1])):
                return name
    return None


def read_regions(
    regions: Any, argument: str, index: pd.Index, ids: pd.Index, owner: Array | None
) -> tuple[Array, tuple[object, ...]]:
    """Each unit's region and the regions' names, from a label for each unit or each row."""
    frame = as_frame(regions, argument, argument)
    if frame.shape[1] != 1:
        raise ValueError(f"{argument} must be one column; got {first_few(frame.columns)}.")
    labels = pd.Categorical(merged(frame.iloc[:, 0])).remove_unused_categories()
    codes = labels.codes.astype(int)
    by_row = frame.index.equals(index) or (
        not has_index(regions) and len(frame) == len(index)
    )
    if owner is not None and by_row:
        given, codes = codes, np.full(len(ids), -1)
        codes[owner[given >= 0]] = given[given >= 0]
        if (differ := (given >= 0) & (codes[owner] != given)).any():
            raise ValueError(
                f"{argument} differs between the rows of units "
                f"{first_few(ids[np.unique(owner[differ])])}. Give each unit one region."
            )
    elif not by_row:
        theirs = as_ids(frame.index)
        codes = codes[match(ids, theirs, "the data", argument, subset=True)]
    if (codes < 0).any():
        raise ValueError(
            f"{argument} is missing at ids {first_few(ids[codes < 0])}. Give every unit of "
            "w a label."
        )
    present, codes = np.unique(codes, return_inverse=True)
    if not 1 < len(present) <= len(ids) / 3:
        raise ValueError(
            f"{argument} has {counted(len(present), 'label')} for {len(ids):,} units. Give "
            "at least two regions, of several units each."
        )
    return codes, tuple(levels_of(labels)[k] for k in present)
