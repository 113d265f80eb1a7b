"""Groups of rows that share a level: given by the user, or found from shared covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.messages import counted, plain
from .._support.typing import Array
from .read.labels import find, merged, trimmed

_DIGITS = 10  # to which two rows' covariates must agree


@dataclass(frozen=True)
class Grouping:
    """Groups that were found have the values of the columns ``at`` as their levels."""

    name: str
    levels: tuple[object, ...]
    at: Array | None = None
    slopes: tuple[str, ...] = ()  # the terms for which each group has its own

    def codes(self, labels: list[object]) -> Array:
        """-1 for a group that the fit never saw."""
        return find(self.levels, labels)


class Sloped(NamedTuple):
    """What a formula's ``(x | district)`` asks for, in place of ``groups``."""

    labels: pd.DataFrame
    slopes: dict[str, tuple[str, ...]]  # for each of its columns


def labels_of(column: pd.Series) -> list[object]:
    return [
        None if pd.isna(each) else trimmed(plain(each)) for each in merged(column).tolist()
    ]


def values_of(columns: Array) -> list[object]:
    complete = np.asarray(np.isfinite(columns).all(axis=1))
    rows = zip(columns.round(_DIGITS).tolist(), complete, strict=True)
    return [tuple(row) if whole else None for row, whole in rows]


def grouping(name: str, labels: list[object], at: Array | None = None) -> Grouping:
    levels = sorted({label for label in labels if label is not None}, key=repr)
    return Grouping(name, tuple(levels), at)


def read_groups(
    frame: pd.DataFrame, used: Array, *, error_is_noise: bool
) -> tuple[tuple[Grouping, ...], Array]:
    """Each column's grouping, and each row's code in each."""
    found, codes = [], []
    for name, column in frame.items():
        found.append(grouping(str(name), labels := labels_of(column)))
        codes.append(found[-1].codes(labels))
        count = len(np.unique(codes[-1][used]))
        if count < 2 or (count == used.sum() and error_is_noise):
            raise ValueError(
                f"groups column {name!r} has {counted(count, 'label')} in the "
                f"{used.sum():,} rows fitted, so its levels cannot be told from the "
                f"{'intercept' if count < 2 else 'errors'}. Leave it out, or name groups "
                "that each hold several rows."
            )
    return tuple(found), np.column_stack(codes)
