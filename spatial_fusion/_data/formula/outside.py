"""Values that a formula reads from outside a row: the caller's Series, and lags."""

from typing import Any

import numpy as np
import pandas as pd

from ..._support.messages import first_few
from ..._support.typing import Array
from ..read.align import is_positional, is_reordered, only_counts
from ..read.labels import as_ids, find
from ..time.periods import Timeline, periods_of
from .cleaning import tidy


def by_id(name: str, value: Any, index: pd.Index) -> pd.Series:
    """The caller's values in the data's order: by id, or by position if either has none."""
    theirs = getattr(value, "index", None)
    if isinstance(theirs, pd.Index) and not theirs.equals(index):
        ours, theirs = as_ids(index), as_ids(theirs)
        at = find(theirs, ours) if theirs.is_unique else np.full(len(ours), -1)
        shared = at >= 0
        unlabelled = len(ours) == len(theirs) and (
            is_positional(ours) or is_positional(theirs)
        )
        if shared.all() or (shared.any() and not unlabelled):
            value = value.reset_index(drop=True).reindex(at)
        elif not unlabelled:
            raise ValueError(
                f"The Series {name} cannot be matched to the data: its ids are "
                f"{first_few(theirs)}, and the data's {first_few(ours)}. Make it a column."
            )
    return tidy(pd.Series(value, name=name).set_axis(index))


def same_rows(fitted: pd.DataFrame, new: pd.DataFrame) -> Array:
    """For each new row, the fitted one of the same id, or -1.

    An index of unnamed numbers may only count rows, so the values must agree too.
    """
    shared = [name for name in fitted if name in new]
    ours, theirs = as_ids(fitted.index), as_ids(new.index)
    if new.index.equals(fitted.index) and not (
        only_counts(new.index) and is_reordered(new, fitted)
    ):
        return np.arange(len(new))
    if not ours.is_unique:
        return np.full(len(new), -1)
    found = find(ours, theirs)
    if only_counts(new.index):
        before, now = (
            each[shared].astype(object).where(each[shared].notna(), None).to_numpy()
            for each in (fitted.iloc[found], new)
        )
        found[~(before == now).all(axis=1) | (not shared)] = -1
    return found


def lag_timeline(time: pd.Series) -> Timeline:
    """The periods, if it is clear which of them is one step before another."""
    timeline = Timeline.of(periods_of(time), str(time.name), need_order=True)
    if not timeline.is_even:
        raise ValueError(
            f"The periods in {time.name!r} are unequally spaced "
            f"({first_few(timeline.labels)}), so lag(x) could be the last one or a fixed "
            "time before. For the last one, number them 1, 2, 3 and pass that as time."
        )
    return timeline


class Panel:
    """Finds a place's earlier row among the fitted ones."""

    def __init__(self, unit: pd.Series, time: pd.Series, timeline: Timeline) -> None:
        self._timeline, self._units = timeline, unit.dropna().unique()
        self._rows = pd.Series(np.arange(len(unit)), self._keys(unit, time, 0))
        known = (unit.notna() & time.notna()).to_numpy()  # the fit names the others
        self._rows, unit = self._rows[known], unit[known]
        if (repeated := self._rows.index.duplicated()).any():
            raise ValueError(
                f"Units {first_few(unit[repeated].unique())} have several rows in one "
                "period, so lag(x) has no one earlier value. Keep one row for each unit "
                "and period, or add the earlier values as a column."
            )

    def of(self, unit: pd.Series, time: pd.Series) -> "Panel":
        """Return the panel of new rows. Of several in one period, none is the earlier."""
        keys = pd.DataFrame({"unit": unit.array, "step": self._timeline.steps_of(time)})
        return Panel(
            unit.mask(keys.duplicated(keep=False).to_numpy()), time, self._timeline
        )

    def _keys(self, unit: pd.Series, time: pd.Series, back: int) -> pd.MultiIndex:
        steps = self._timeline.steps_of(time)
        return pd.MultiIndex.from_arrays([find(self._units, unit), steps - back])

    def earlier(self, unit: pd.Series, time: pd.Series, periods: int) -> Array:
        """-1 where the place has no row then."""
        found = self._rows.index.get_indexer(self._keys(unit, time, periods))
        return np.append(self._rows, -1)[found]
