"""Columns that are functions of other columns, or of the outcome's earlier values."""

from __future__ import annotations

from itertools import combinations_with_replacement, permutations

import numpy as np
import pandas as pd

from .._support.typing import Array
from .design import Design

_ROWS = 500  # enough to tell an identity from a close correlation
_EXACT = 1e-9  # the share of its variance that an identity leaves
_FEWEST_VALUES = 4  # with fewer, the same order in two columns says little


def _some(columns: Array) -> Array:
    return columns[np.unique(np.linspace(0, len(columns) - 1, _ROWS).astype(int))]


def _same_order(first: Array, second: Array) -> bool:
    ranks = pd.DataFrame({"first": first, "second": second}).dropna().rank()
    return ranks.nunique().min() > 1 and abs(ranks.corr().iloc[0, 1]) > 1 - _EXACT


def parents(design: Design, with_products: bool) -> dict[int, set[int]]:
    """Find each term's column that is a product of two others, or a transform of one."""
    at = [k for each in design.encoding.term_columns.values() for k in each]
    columns = np.hstack(design.scaled())[design.used]
    columns = _some(columns[np.lexsort(columns.T[at[:1] or [0]])])
    found = dict[int, set[int]]()
    pairs = (
        combinations_with_replacement(at, 2) if with_products else zip(at, at, strict=True)
    )
    spread = columns.var(axis=0)
    for a, b in pairs:
        own = [np.ones(len(columns)), columns[:, a], columns[:, b]]
        basis = np.column_stack([*own, columns[:, a] * columns[:, b]])
        left = (columns - basis @ np.linalg.lstsq(basis, columns)[0]).var(axis=0)
        for k in (k for k in at if left[k] < _EXACT * spread[k] and k not in (a, b)):
            found.setdefault(k, set()).update((a, b))
    ranks = pd.DataFrame(columns[:, at], columns=at).rank()
    varied = ranks.columns[ranks.nunique() >= _FEWEST_VALUES]
    alike = np.abs(np.atleast_2d(np.corrcoef(ranks[varied].T))) if len(varied) > 1 else None
    for i, j in permutations(range(len(varied)), 2):
        if alike is not None and alike[i, j] > 1 - _EXACT:
            found.setdefault(varied[i], set()).add(varied[j])
    return found


def kin(own: set[int], found: dict[int, set[int]]) -> Array:
    """Return the other columns that these are made from, or that are made from those."""
    known = own.union(*(found.get(k, ()) for k in own))
    made = {k for k, theirs in found.items() if theirs <= known}
    return np.array(sorted((known | made) - own), int)


def dynamic_terms(design: Design) -> list[str]:
    """Find the terms that are the unit's outcome in its last row, or a transform."""
    if design.period is None or not design.encoding.time:
        return []
    order = np.lexsort((design.period, design.units))
    follows = np.diff(design.units[order]) == 0
    before, now = order[:-1][follows], order[1:][follows]
    columns = np.hstack([design.varying, design.fixed])[now]
    earlier = design.y[before], design.y[before] / design.sizes[before].clip(1e-300)
    return [
        name
        for name, at in design.encoding.term_columns.items()
        if len(at) == 1 and any(_same_order(columns[:, at[0]], each) for each in earlier)
    ]
