"""A random level for each value of a column that many places share, such as a year."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._inputs.design import Design
from ..._inputs.new_data import Rows
from ..._support.typing import Array
from ..parameters import OPTIONAL, Parameter, Theta
from .base import Component

_FEW_VALUES = 20  # which a spline can follow one by one
_UNITS_EACH = 20  # for each value, on average: enough to tell its level from their errors
_DIGITS = 9  # of a scaled column, to which two values are the same


@dataclass(frozen=True, eq=False)
class ValueLevels(Component):
    """No spline can draw a spike at one value, and the places that have it may cluster."""

    term: str
    at: int  # among the varying and then the global columns
    values: Array

    role, is_sparse, is_smooth = "shared", True, False

    @property
    def name(self) -> str:
        return f"values: {self.term}"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: OPTIONAL}

    def columns(self, rows: Rows, theta: Theta) -> sparse.csr_array:
        own = _column(rows, self.at)
        known = np.flatnonzero(np.isin(own, self.values))
        entries = (np.ones(len(known)), (known, np.searchsorted(self.values, own[known])))
        return sparse.csr_array(entries, (len(own), len(self.values)))

    def precision(self, theta: Theta) -> sparse.csr_array:
        return sparse.eye_array(len(self.values), format="csr")

    def unseen(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        return 1.0 - np.isin(_column(rows, self.at), self.values)


def _column(rows: Rows, at: int) -> Array:
    return np.hstack([rows.varying, rows.fixed])[:, at].round(_DIGITS)


def value_levels(design: Design, rows: Rows, names: Collection[str]) -> list[ValueLevels]:
    """For those of these terms whose values recur, unless groups already hold them."""
    found, groups = [], [] if rows.groups is None else list(rows.groups.T)
    for name in sorted({*names} - {*design.encoding.term_compositions}):
        at = int(design.encoding.term_columns[name][0])
        values, codes = np.unique(_column(rows, at), return_inverse=True)
        by_unit, *by_group = (
            len(np.unique(each.astype(int) * len(values) + codes))
            for each in (rows.links.indices, *groups)
        )
        held = any(n == len({*each}) for n, each in zip(by_group, groups, strict=True))
        if _FEW_VALUES < len(values) <= by_unit / _UNITS_EACH and not held:
            found.append(ValueLevels(name, at, values))
    return found
