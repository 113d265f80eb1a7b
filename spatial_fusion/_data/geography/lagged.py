"""The neighbours' mean of a column, among the rows of one period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support.typing import Array
from .graph import row_standardised


@dataclass(frozen=True)
class Neighbours:
    """The global columns that hold the neighbours' means."""

    weights: sparse.csr_array  # between units, with rows that sum to 1
    at: Array  # of the covariates' means
    sources: Array  # from the varying and global columns to the values that are averaged
    own: Array  # each row's own such values
    loadings: dict[str, Array]  # each column's or part's spillover, on their coefficients
    lag_at: int | None  # of the outcome's
    outcomes: Array | None = None  # as the lag sees them, where not all rows are fitted


class Cells(NamedTuple):
    """Rows, by unit and period."""

    unit: Array
    period: Array


def toward(links: sparse.csr_array, period: Array, pool: Cells) -> sparse.csr_array:
    """From rows' weights on units to weights on the rows of ``pool``, in the same period.

    They sum to 1, or to 0 for a row that has no neighbour there.
    """
    n, size = links.shape[1], len(pool.unit)
    times, codes = np.unique(np.append(period, pool.period), return_inverse=True)
    shifts = n * np.repeat(codes[: len(period)], np.diff(links.indptr))
    by_cell = (links.data, links.indices + shifts, links.indptr)
    cell = pool.unit + n * codes[len(period) :]
    members = (np.ones(size), (cell, np.arange(size)))
    within = row_standardised(sparse.csr_array(members, (n * len(times), size)))
    return row_standardised(
        sparse.csr_array(by_cell, (len(period), n * len(times))) @ within
    )


def means(links: sparse.csr_array, period: Array, pool: Cells, values: Array) -> Array:
    """Over the values that are known. A row with no such neighbour gets its period's mean.

    Zero would make an island an outlier, by as much as the column's origin happens to be.
    """
    found = np.empty((len(period), values.shape[1]))
    times, codes = np.unique(np.append(period, pool.period), return_inverse=True)
    for k, column in enumerate(values.T):
        known = np.isfinite(column)
        weights = toward(links, period, Cells(pool.unit[known], pool.period[known]))
        sums, counts = (
            np.bincount(codes[len(period) :][known], each, len(times))
            for each in (column[known], None)
        )
        usual = (sums / np.where(counts, counts, np.nan))[codes[: len(period)]]
        found[:, k] = np.where(weights.sum(axis=1) > 0, weights @ column[known], usual)
    return found
