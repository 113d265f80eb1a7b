"""Deciding which row of one table is which unit of another."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._support.messages import Notes, counted, first_few, plain
from ..._support.typing import Array
from .columns import has_index
from .labels import as_ids, find

PANEL = (
    "The rows look like a panel, with several for each place. Fit one period, or each "
    "place's mean, or use SpatialFusion with unit= and time=. Taken as separate places, "
    "such rows give false regimes."
)


def row_names(index: pd.Index, unit: Any = None, time: Any = None) -> pd.Index:
    """Rows as their user knows them: by unit and period, unless the index names them."""
    if unit is None or (index.is_unique and not only_counts(index)):
        return as_ids(index)
    pairs = zip(unit, index if time is None else time, strict=True)
    return as_ids((plain(first), plain(second)) for first, second in pairs)


def only_counts(index: pd.Index) -> bool:
    """Whether an index may be no more than row numbers, perhaps filtered or shuffled."""
    return index.name is None and types.is_integer_dtype(index)


def is_positional(ids: pd.Index) -> bool:
    """Whether the ids are 0..n-1 in order, and so no labels at all."""
    return types.is_integer_dtype(ids) and np.array_equal(ids, np.arange(len(ids)))


def _is_shuffled_range(ids: pd.Index) -> bool:
    """Whether the ids are row numbers in some other order."""
    if not types.is_integer_dtype(ids) or ids.is_monotonic_increasing:
        return False
    return np.array_equal(np.sort(ids), np.arange(len(ids)))


def check_unique(ids: pd.Index, owner: str) -> None:
    if ids.hasnans:
        raise ValueError(
            f"{owner} has a missing id in {counted(int(ids.isna().sum()), 'row')}, as "
            "after an outer join. Drop those rows or give them ids."
        )
    if ids.has_duplicates:
        repeats = ids.value_counts()
        if owner != "w" and len(repeats) > 1 and (repeats > 1).mean() > 0.5:
            raise ValueError(
                f"{owner} has duplicate ids, most of them on several rows "
                f"({first_few(repeats.index)}). {PANEL}"
            )
        raise ValueError(
            f"{owner} has duplicate ids: {first_few(ids[ids.duplicated()].unique())}. "
            "A join may have repeated rows: keep one row for each unit, or use "
            "reset_index(drop=True) if the index does not identify the units."
        )


def shared_index(
    given: Mapping[str, Any], frames: Mapping[str, pd.DataFrame], *, unique: bool = True
) -> pd.Index | None:
    """The index that all pandas arguments share, or None if there are only arrays."""
    lengths = {name: len(frame) for name, frame in frames.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {count:,}" for name, count in lengths.items())
        raise ValueError(
            f"The lengths differ: {listed} rows. Take them all from the same frame."
        )
    indexed = [name for name in frames if has_index(given[name])]
    if not indexed:
        return None
    first = indexed[0]
    ids = as_ids(frames[first].index)
    if unique:
        check_unique(ids, f"The index of {first}")
    for name in indexed[1:]:
        if frames[name].index.equals(frames[first].index):
            continue
        other = as_ids(frames[name].index)
        differ = np.flatnonzero(other.to_numpy(object) != ids.to_numpy(object))
        if len(differ):
            raise ValueError(
                f"{first} and {name} have different indexes: {first} has "
                f"{first_few(ids[differ])} where {name} has {first_few(other[differ])}. "
                f"Take both from the same frame, or reindex {name} by the index of {first}."
            )
    return frames[first].index.copy(deep=True)


def match(
    ours: pd.Index, theirs: pd.Index, us: str, them: str, *, subset: bool = False
) -> Array:
    """For each of ``ours``, its position among ``theirs``.

    Two labelled sides match by label, and otherwise rows match by position. With
    ``subset``, a labelled ``theirs`` may have further rows.
    """
    check_unique(theirs, them)
    if labelled := both_labelled(ours, theirs):
        positions = find(theirs, ours)
        if _one_to_one(ours, positions) and (subset or len(ours) == len(theirs)):
            return positions
    if len(ours) != len(theirs):
        detail = _differences(ours, theirs, us, them) if labelled else ""
        if them == "w" and _is_stacked(ours, theirs):
            raise ValueError(
                f"The lengths differ: {us} has {len(ours):,} rows and w has "
                f"{len(theirs):,}. {PANEL}"
            )
        raise ValueError(
            f"The lengths differ: {us} has {len(ours):,} rows and {them} has "
            f"{len(theirs):,}.{detail} Build both from the same frame; to keep units "
            'that have no data, join on the left and pass missing="drop".'
        )
    if labelled:
        raise ValueError(
            f"The ids of {us} and {them} differ.{_differences(ours, theirs, us, them)} "
            "Give both the same ids, or use reset_index(drop=True) to match by position."
        )
    if them == "w" and _row_numbers(theirs) is not None:
        raise ValueError(
            "The rows could be matched to w in two ways: its ids are row numbers in "
            f"another order ({first_few(theirs)}). If they number the rows of the data, "
            'pass align="id". If the rows are already in the order of w, pass '
            'align="position".'
        )
    if _is_shuffled_range(ours) or _row_numbers(theirs) is not None:
        shuffled, plain = (us, them) if _is_shuffled_range(ours) else (them, us)
        raise ValueError(
            f"Positions and labels disagree: the ids of {plain} are 0..{len(ours) - 1} in "
            f"order, and the index of {shuffled} is another order of them "
            f"({first_few(ours if shuffled == us else theirs)}). If {shuffled} was sorted "
            "afterwards, restore it with sort_index(). If both are in the same row order, "
            "use reset_index(drop=True)."
            + ' Or say which with align="id" or "position".'
            * (them == "w")
        )
    return np.arange(len(ours))


def both_labelled(ours: pd.Index, theirs: pd.Index) -> bool:
    return not is_positional(ours) and not is_positional(theirs)


def _one_to_one(labels: pd.Index, positions: Array) -> bool:
    return bool((positions >= 0).all()) and len(set(positions)) == labels.nunique()


def match_graph(ours: pd.Index, theirs: pd.Index, align: str | None, notes: Notes) -> Array:
    """For each row of the data, its position in ``w``."""
    if align is None or len(ours) != len(theirs):
        rows = match(ours, theirs, "the data", "w")
        if is_positional(ours) != is_positional(theirs):
            notes.add(
                "Rows were matched to w by position, since only one of the two has ids."
            )
        return rows
    if align == "position":
        return np.arange(len(ours))
    rows = find(_from_zero(theirs) if is_positional(ours) else theirs, ours)
    if _one_to_one(ours, rows):
        return rows
    raise ValueError(
        f'align="id" needs the same ids in the data and in w.'
        f"{_differences(ours, theirs, 'the data', 'w')} Index the data by the ids of w."
    )


def is_reordered(new: pd.DataFrame, fitted: pd.DataFrame) -> bool:
    """Whether a table looks like the fitted one after sorting, with a fresh index.

    Some column then holds the same values in another order, and none is still in place.
    """
    moved = False
    for name in fitted.columns.intersection(new.columns) if len(new) == len(fitted) else ():
        now, before = (_comparable(each[name]) for each in (new, fitted))
        if len(np.unique(before)) > 1 and np.allclose(now, before, atol=1e-6):
            return False
        moved |= (
            np.allclose(np.sort(now), np.sort(before), atol=1e-6) and np.ptp(before) > 0
        )
    return moved


def _comparable(column: pd.Series) -> Array:
    """As numbers that a shift or a change of units leaves alone."""
    if not types.is_numeric_dtype(column):
        column = pd.Series(pd.factorize(column.astype(str), sort=True)[0])
    values = column.astype(float)
    return ((values - values.mean()) / values.std()).fillna(0).to_numpy()


REORDERED = (
    "The new rows hold the fit's values in another order, under an index that only counts "
    "them, so their places are not known. Keep the fit's index when you sort, or the "
    "geometry."
)


def _from_zero(ids: pd.Index) -> pd.Index:
    """Row numbers as a weights file holds them: perhaps as text, and perhaps from 1."""
    if not types.is_integer_dtype(ids):
        if not all(isinstance(label, str) and label.isdecimal() for label in ids):
            return ids
        ids = pd.Index([int(label) for label in ids])
    return ids - 1 if len(ids) and ids.min() == 1 else ids


def _row_numbers(ids: pd.Index) -> pd.Index | None:
    """The ids counted from 0, if they are row numbers in some other order."""
    return numbers if _is_shuffled_range(numbers := _from_zero(ids)) else None


def _is_stacked(rows: pd.Index, units: pd.Index) -> bool:
    """Whether there seem to be several rows for each unit."""
    if len(rows) < 1.5 * len(units) or not len(units):
        return False
    if rows.inferred_type == "mixed" and all(isinstance(row, tuple) for row in rows):
        return True
    return is_positional(rows) or len(rows) % len(units) == 0


def _differences(ours: pd.Index, theirs: pd.Index, us: str, them: str) -> str:
    sides = (
        (us, ours[find(theirs, ours) < 0]),
        (them, theirs[find(ours.unique(), theirs) < 0]),
    )
    return "".join(
        f" Only in {name}: {first_few(only)}." for name, only in sides if len(only)
    )


def locate(ids: pd.Index, wanted: Iterable[Any], argument: str, remedy: str = "") -> Array:
    """The positions of the units that a user named."""
    labels = as_ids(wanted)
    positions = find(ids, labels)
    if (positions < 0).any():
        raise ValueError(
            f"{argument} names unknown ids: {first_few(labels[positions < 0])}. "
            f"Use ids such as these: {first_few(ids)}. {remedy}".strip()
        )
    return positions
