"""A function for each value of a column that many places share, such as a year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._data.new_data import Rows
from ..._support.typing import Array
from .term_basis import TermBasis

_FEWEST, _MOST = 20, 200  # values. A spline follows fewer, and more cost too many columns
_UNITS_EACH = 20  # for each value, on average: enough to tell its level from their errors
_DIGITS = 9  # of a scaled column, to which two values are the same


@dataclass(frozen=True, eq=False, kw_only=True)
class ValueBasis(TermBasis):
    """No spline can draw a spike at one value, and the places that have it may cluster."""

    values: Array

    @classmethod
    def of(cls, term: TermBasis, columns: Array, rows: Rows) -> ValueBasis | None:
        """None unless the term's values recur, and no groups hold them already."""
        own = columns[:, term.at[0]].round(_DIGITS)
        values, codes, counts = np.unique(own, return_inverse=True, return_counts=True)

        def pairs(labels: Array) -> int:
            return len(np.unique(labels.astype(int) * len(values) + codes))

        groups = [] if rows.groups is None else list(rows.groups.T)
        most = min(pairs(rows.links.indices) / _UNITS_EACH, _MOST)
        if not _FEWEST < len(values) <= most or term.composition is not None:
            return None
        if any(pairs(each) == len(np.unique(each)) for each in groups):
            return None
        means = (counts / len(own),)
        return cls(
            term.name, term.at, term.centre, term.to_white, None, (), means, values=values
        )

    def _blocks(self, columns: Array, wanted: range | list[int]) -> list[Array]:
        """Each is 1 at its value, and falls in a line to 0 at the next ones."""
        order = np.arange(len(self.values))
        place = np.interp(columns[:, self.at[0]], self.values, order)
        return [np.maximum(1 - np.abs(place[:, None] - order), 0)] * len(wanted)
