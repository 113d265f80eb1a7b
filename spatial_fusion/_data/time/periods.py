"""A panel's periods, and how far apart they are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._support.messages import first_few
from ..._support.typing import Array
from ..read.labels import as_ids, find, merged
from .times import LEEWAY, steps_between, times_of

_DIGITS = 2  # of a new period's step: years differ in length by less than this


def periods_of(time: pd.Series) -> pd.Categorical:
    """Each row's period, with one label for each point in time."""
    periods = pd.Categorical(merged(time))
    if periods.ordered:
        return periods
    periods = periods.remove_unused_categories()
    if not len(periods.categories) or (times := times_of(periods.categories)) is None:
        return periods
    _, first, same = np.unique(times, return_index=True, return_inverse=True)
    codes = np.append(first[same], -1)[periods.codes]
    return pd.Categorical.from_codes(codes, periods.categories).remove_unused_categories()


@dataclass(frozen=True)
class Timeline:
    """A panel's periods, with their steps from the first."""

    labels: pd.Index
    steps: Array
    in_order: bool  # if not, the steps only number the periods

    @classmethod
    def of(cls, periods: pd.Categorical, name: str, *, need_order: bool) -> Timeline:
        """Periods that nobody observed still pass."""
        seen = np.unique(periods.codes[periods.codes >= 0])
        labels = periods.categories[seen]
        times = times_of(labels) if len(seen) > 1 else np.zeros(len(seen))
        if periods.ordered and (times is None or (np.diff(times) <= 0).any()):
            times = 1.0 * seen
        if times is not None:
            return cls(labels, steps_between(times), True)
        if need_order:
            raise ValueError(
                f"The order of the periods in {name!r}, or the time between them, is not "
                f"known: {first_few(labels)}. Write them with their years, as in "
                "2020-03-31, 2020-03 or 2020Q1; number them; or use "
                "pandas.Categorical(values, [...], ordered=True)."
            )
        return cls(labels, np.arange(len(labels), dtype=float), False)

    @property
    def is_even(self) -> bool:
        """Whether all periods are whole steps apart."""
        return not (self.steps % 1).any()

    def steps_of(self, time: Any) -> Array:
        """Of these periods or of others, and NaN where a label has no place in time."""
        given = pd.Categorical(time)
        labels, own = given.categories, self.labels
        found = np.append(self.steps, np.nan)[find(own, labels)]
        new = np.isnan(found)
        if new.any() and self.in_order and len(own) > 1:
            times = times_of(as_ids([*own, *labels[new]]))
            if times is None and given.ordered and ((at := find(labels, own)) >= 0).all():
                times = 1.0 * np.append(at, np.flatnonzero(new))
            if times is not None and np.ptp(times[: len(own)]):
                found[new] = self._placed(times[: len(own)], times[len(own) :])
        return np.append(found, np.nan)[given.codes]

    def _placed(self, own: Array, new: Array) -> Array:
        """The steps of new times, given on the same scale as those of ``labels``."""
        line = np.polynomial.Polynomial.fit(own, self.steps, 1)
        if np.abs(line(own) - self.steps).max() >= 1:
            return np.full(len(new), np.nan)
        steps, same = line(new), (new[:, None] == own)
        whole = self.is_even & (np.abs(steps - steps.round()) <= LEEWAY)
        steps = np.where(whole, steps.round(), steps.round(_DIGITS))
        return np.where(same.any(axis=1), self.steps[same.argmax(axis=1)], steps)
