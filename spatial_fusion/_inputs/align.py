"""Deciding which row of one table is which unit of another."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._support.messages import Notes, counted, first_few
from .._support.typing import Array
from ..exceptions import AlignmentWarning
from .columns import has_index


def as_ids(labels: Iterable[Any]) -> pd.Index:
    """A flat index of its own, whose equality does not depend on the storage type."""
    if isinstance(labels, pd.RangeIndex):
        return pd.RangeIndex(labels.start, labels.stop, labels.step)
    return pd.Index(list(labels), tupleize_cols=False)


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
        raise ValueError(
            f"{owner} has duplicate ids: {first_few(ids[ids.duplicated()].unique())}. "
            "A join may have repeated rows: keep one row for each unit, or use "
            "reset_index(drop=True) if the index does not identify the units."
        )


def shared_index(
    given: Mapping[str, Any], frames: Mapping[str, pd.DataFrame]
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
    ours: pd.Index,
    theirs: pd.Index,
    us: str,
    them: str,
    notes: Notes,
    *,
    subset: bool = False,
) -> Array:
    """For each of ``ours``, its position among ``theirs``.

    Two labelled sides match by label, and otherwise rows match by position. With
    ``subset``, a labelled ``theirs`` may have further rows.
    """
    check_unique(theirs, them)
    labelled = not is_positional(ours) and not is_positional(theirs)
    if labelled:
        positions = theirs.get_indexer(ours)
        if (positions >= 0).all() and (subset or len(ours) == len(theirs)):
            return positions
    if len(ours) != len(theirs):
        detail = _differences(ours, theirs, us, them) if labelled else ""
        raise ValueError(
            f"The lengths differ: {us} has {len(ours):,} rows and {them} has "
            f"{len(theirs):,}.{detail} Build both from the same frame; to keep units "
            'that have no data, join on the left and pass missing="drop".'
        )
    if labelled:
        raise ValueError(
            f"The ids of {us} and {them} differ.{_differences(ours, theirs, us, them)} "
            "Give both the same ids, of the same type (read FIPS codes as text, with "
            "their leading zeros), or use reset_index(drop=True) to match by position."
        )
    if _is_shuffled_range(ours) or (subset and _is_shuffled_range(theirs)):
        shuffled, plain = (us, them) if _is_shuffled_range(ours) else (them, us)
        raise ValueError(
            f"Positions and labels disagree: the ids of {plain} are 0..{len(ours) - 1} in "
            f"order, and the index of {shuffled} is another order of them "
            f"({first_few(ours if shuffled == us else theirs)}). If {shuffled} was sorted "
            "afterwards, restore it with sort_index(). If both are in the same row order, "
            "use reset_index(drop=True)."
        )
    if is_positional(ours) and _is_shuffled_range(_digits_as_numbers(theirs)):
        notes.add(
            f"Rows were matched to {them} by position, but its ids are row numbers in "
            f"another order ({first_few(theirs)}). If they refer to the rows of {us}, "
            f"build {them} again from the frame as it is now.",
            AlignmentWarning,
        )
    return np.arange(len(ours))


def _digits_as_numbers(ids: pd.Index) -> pd.Index:
    """Weights files hold row numbers as text."""
    if types.is_integer_dtype(ids):
        return ids
    digits = all(isinstance(label, str) and label.isdecimal() for label in ids)
    return pd.Index([int(label) for label in ids]) if digits else ids


def _differences(ours: pd.Index, theirs: pd.Index, us: str, them: str) -> str:
    sides = (
        (us, ours[theirs.get_indexer(ours) < 0]),
        (them, theirs[ours.get_indexer(theirs) < 0]),
    )
    return "".join(
        f" Only in {name}: {first_few(only)}." for name, only in sides if len(only)
    )


def locate(ids: pd.Index, wanted: Iterable[Any], argument: str) -> Array:
    """The positions of the units that a user named."""
    labels = as_ids(wanted)
    positions = ids.get_indexer(labels)
    if (positions < 0).any():
        raise ValueError(
            f"{argument} names unknown ids: {first_few(labels[positions < 0])}. "
            f"Use ids of the same type as these: {first_few(ids)}."
        )
    return positions
