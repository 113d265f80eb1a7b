"""Rows that carry their ward's covariates, and so are not separate evidence of them."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._support.messages import Notes, first_few
from ..._support.typing import Array
from ..design import Design
from ..groups import grouping, values_of

_REPEATING_ROWS, _NEARLY_ALL_ROWS, _TIMES_CHANCE = 0.3, 0.85, 10


def repeated_terms(design: Design) -> list[str]:
    """Those that neighbours share far more often than chance, and that no group holds."""
    used, repeated = design.used, list[str]()
    if design.owner is not None:
        return repeated
    first, second = design.adjacency[used][:, used].nonzero()
    if not len(first):
        return repeated
    columns = np.hstack([design.varying, design.fixed])[used].round(10)
    given = [] if design.groups is None else list(design.groups[used].T)
    for name, at in design.encoding.term_columns.items():
        if name not in (*design.encoding.term_spans, *design.numeric_terms):
            continue  # global labels, which have their own levels
        _, values, sizes = np.unique(
            columns[:, at], axis=0, return_inverse=True, return_counts=True
        )
        values = values.ravel()
        same = values[first] == values[second]
        chance = np.sum(sizes * (sizes - 1.0)) / len(values) ** 2
        share = len(np.unique(first[same])) / len(values)
        # With few places chance alone matches many rows, but never most.
        enough = min(_TIMES_CHANCE * chance, 0.6 if chance < 0.15 else np.inf)
        if share < _REPEATING_ROWS or same.mean() < enough:
            continue
        if _are_bands(values[first[~same]], values[second[~same]]):
            continue
        if any(len({*zip(each, values, strict=True)}) == len({*each}) for each in given):
            continue
        if share >= _NEARLY_ALL_ROWS or _name_places(values, first[same], second[same]):
            repeated.append(name)
    return repeated


def _are_bands(first: Array, second: Array) -> bool:
    """Whether the ranks at the two ends of these links are nearly always next in order.

    So are those of a grid's longitude, which is a trend. Wards meet in every direction.
    """
    return len(first) > 0 and bool(np.mean(np.abs(first - second) <= 2) >= 0.95)


def _name_places(values: Array, first: Array, second: Array) -> bool:
    """Whether the values shared along these links each belong to a place or two.

    A tract's value does. A house's own year of building recurs all over a town.
    """
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (len(values),) * 2)
    clumps = csgraph.connected_components(links, directed=False)[1]
    return len(np.unique(clumps[first])) <= 2 * len(np.unique(values[first]))


def with_found_groups(design: Design, notes: Notes) -> Design:
    """Rows with the same values of the repeated terms are one group."""
    if not (names := repeated_terms(design)):
        return design
    at = np.concatenate([design.encoding.term_columns[name] for name in names])
    labels = values_of(np.hstack([design.varying, design.fixed])[:, at])
    found = grouping(f"same {', '.join(sorted(names))}", labels, at)
    notes.add(
        f"Many rows repeat their neighbours' {first_few(names)}, as sales that carry their "
        f"ward's values do. The {len(found.levels):,} groups with the same values each got "
        "a random level. To name the groups yourself, write (1 | ward), or pass groups=."
    )
    given = [] if design.groups is None else [design.groups]
    codes = np.column_stack([*given, found.codes(labels)])
    return replace(design, groupings=(*design.groupings, found), groups=codes)
