"""Deciding which row of one table is which unit of another."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._support.messages import Notes, counted, first_few, plain
from .._support.typing import Array
from ..exceptions import AlignmentWarning
from .columns import has_index

PANEL = (
    "The rows look like a panel, with several for each place. Fit one period, or each "
    "place's mean, or use SpatialFusion with unit= and time=. Taken as separate places, "
    "such rows give false regimes."
)


def as_ids(labels: Iterable[Any]) -> pd.Index:
    """A flat index of its own, whose equality does not depend on the storage type."""
    if isinstance(labels, pd.RangeIndex):
        return pd.RangeIndex(labels.start, labels.stop, labels.step)
    return pd.Index(list(labels), tupleize_cols=False)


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
            + ' Or say which with align="id" or "position".'
            * (them == "w")
        )
    if is_positional(ours) and _row_numbers(theirs) is not None:
        notes.add(
            f"Rows were matched to {them} by position, but {_two_readings(theirs, them)}",
            AlignmentWarning,
        )
    return np.arange(len(ours))


def match_graph(
    ours: pd.Index, theirs: pd.Index, align: str | None, notes: Notes, *, strict: bool
) -> Array:
    """For each row of the data, its position in ``w``. ``strict`` refuses to guess."""
    if align is None or len(ours) != len(theirs):
        either = len(ours) == len(theirs) and _row_numbers(theirs) is not None
        if strict and either and is_positional(ours):
            raise ValueError(
                f"The rows could be matched to w in two ways: {_two_readings(theirs, 'w')}"
            )
        rows = match(ours, theirs, "the data", "w", notes)
        if is_positional(ours) != is_positional(theirs):
            notes.add(
                "Rows were matched to w by position, since only one of the two has ids."
            )
        return rows
    if align == "position":
        return np.arange(len(ours))
    numbers = _digits_as_numbers(theirs)
    if types.is_integer_dtype(numbers) and is_positional(ours):
        numbers = numbers - (numbers.min() == 1)
    for labels in (theirs, numbers):
        rows = labels.get_indexer(ours) if labels.is_unique else np.array([-1])
        if (rows >= 0).all():
            return rows
    raise ValueError(
        f'align="id" needs the same ids in the data and in w.'
        f"{_differences(ours, theirs, 'the data', 'w')} Index the data by the ids of w."
    )


def _row_numbers(ids: pd.Index) -> pd.Index | None:
    """The ids counted from 0, if they are row numbers in some other order."""
    numbers = _digits_as_numbers(ids)
    if not types.is_integer_dtype(numbers) or not len(ids):
        return None
    numbers = numbers - (numbers.min() == 1)
    return numbers if _is_shuffled_range(numbers) else None


def _two_readings(ids: pd.Index, owner: str) -> str:
    remedy = (
        'If they number the rows of the data, pass align="id". If the rows are already in '
        'the order of w, pass align="position".'
        if owner == "w"
        else f"If they number the rows of the data, sort {owner} by them."
    )
    return f"its ids are row numbers in another order ({first_few(ids)}). {remedy}"


def _is_stacked(rows: pd.Index, units: pd.Index) -> bool:
    """Whether there seem to be several rows for each unit."""
    if len(rows) < 1.5 * len(units) or not len(units):
        return False
    if rows.inferred_type == "mixed" and all(isinstance(row, tuple) for row in rows):
        return True
    return is_positional(rows) or len(rows) % len(units) == 0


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


def locate(ids: pd.Index, wanted: Iterable[Any], argument: str, remedy: str = "") -> Array:
    """The positions of the units that a user named."""
    labels = as_ids(wanted)
    positions = ids.get_indexer(labels)
    if (positions < 0).any():
        raise ValueError(
            f"{argument} names unknown ids: {first_few(labels[positions < 0])}. "
            f"Use ids of the same type as these: {first_few(ids)}. {remedy}".strip()
        )
    return positions
