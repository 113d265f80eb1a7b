"""The rows that each reported figure sums over, and their weights."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._data.design import Design
from ..._data.formula.outside import by_id
from ..._data.new_data import Rows, units_of
from ..._data.read.columns import read_column
from ..._data.read.labels import as_ids, find, merged
from ..._support.messages import first_few
from ..._support.typing import Array


class Groups(NamedTuple):
    """Each row's group, or -1, and its weight there."""

    index: pd.Index
    codes: Array
    weights: Array

    @classmethod
    def of(cls, codes: Array, count: int, weights: Array | None = None) -> Groups:
        return cls(
            pd.RangeIndex(count), codes, np.ones(len(codes)) if weights is None else weights
        )

    def only(self, rows: Array) -> Groups:
        return self._replace(codes=np.where(rows, self.codes, -1))

    def matrix(self, *, total: bool = False) -> sparse.csr_array:
        """Return groups by rows, for weighted means or for totals."""
        rows = np.flatnonzero((self.codes >= 0) & (self.weights != 0))
        codes, weights = self.codes[rows], self.weights[rows]
        weights = weights if total else weights / np.bincount(codes, weights)[codes]
        return sparse.csr_array(
            (weights, (codes, rows)), (len(self.index), len(self.codes))
        )


class Table(NamedTuple):
    """Some rows, with their labels and a way to look up their other columns by name."""

    rows: Rows
    index: pd.Index
    column: Callable[[str, str], pd.Series]  # from a name, and the argument that gave it


def grouped(
    design: Design, table: Table, by: Any, weights: Any, membership: Array
) -> Groups:
    """Read the arguments ``by`` and ``weights``."""
    n, kind = len(table.index), by if isinstance(by, str) else None
    if by is None:
        index, codes = pd.Index(["all"]), np.zeros(n, int)
    elif kind == "row":
        index, codes = table.index.copy(), np.arange(n)
    elif kind == "regime":
        index = pd.RangeIndex(membership.shape[1], name="regime")
        codes = (table.rows.links @ membership).argmax(axis=1)
    elif kind == "unit":
        if (lost := (units := units_of(table.rows)) < 0).any():
            raise ValueError(
                f'by="unit" needs rows that lie in the fit\'s units, and '
                f'{first_few(table.index[lost])} do not. Pass by="row", or a column.'
            )
        present, codes = np.unique(units, return_inverse=True)
        index = design.places[present]
    else:
        labels = merged(_aligned(design, table, by, "by"))
        codes, index = pd.factorize(labels, sort=True)
        index = pd.Index(index, name=labels.name)
    return Groups(index, codes, _weights(design, table, weights, codes >= 0))


def _weights(design: Design, table: Table, given: Any, needed: Array) -> Array:
    if given is None:
        return np.ones(len(needed))
    values = _aligned(design, table, given, "weights")
    values = np.asarray(read_column(values, "weights", table.index), float)
    if (
        wrong := needed & table.rows.complete & ~((values >= 0) & np.isfinite(values))
    ).any():
        raise ValueError(
            f"weights are missing or negative at rows {first_few(table.index[wrong])}. "
            "Give 0 to leave a row out."
        )
    return np.where(np.isfinite(values), values, 0)


def _aligned(design: Design, table: Table, given: Any, argument: str) -> pd.Series:
    """Return a value for each row: from a name, or from values by row or by unit."""
    if isinstance(given, str):
        return table.column(given, argument)
    if np.ndim(given) != 1:
        raise TypeError(f"{argument} must be one column's name, or a Series.")
    values, n = pd.Series(given), len(table.index)
    labelled = isinstance(given, pd.Series) and values.index.is_unique
    if labelled and len(values) != n and design.owner is not None:
        at, units = find(as_ids(values.index), design.ids), units_of(table.rows)
        if (units >= 0).all() and (at[units] >= 0).all():
            return values.iloc[at[units]]
    if not isinstance(given, pd.Series):
        if len(values) != n:
            raise ValueError(f"{argument} has {len(values):,} values for {n:,} rows.")
        return values
    at = by_id(argument, pd.Series(np.arange(len(values)), values.index), table.index)
    if at.hasnans:
        raise ValueError(
            f"{argument} has no value for rows {first_few(table.index[at.isna()])}. "
            "Index it as the data are."
        )
    return values.iloc[at.to_numpy(int)]
