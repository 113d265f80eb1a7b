"""Numbers that stand for missing data."""

import re

import numpy as np
import pandas as pd

from .._support.messages import Notes, first_few
from .._support.typing import Array
from ..exceptions import SuspectValueWarning

_CENSUS = -111111111.0 * np.array([2, 3, 5, 6, 8, 9])
_COMMON = [-99.0, -999.0, -9999.0, -99999.0, -32768.0, 999.0, 9999.0, 99999.0]
_NINES = re.compile(r"9+[789]|8{3,}|32767|65535|2147483647")
_REMEDY = 'replace it with NaN and pass missing="drop".'
_MOST_CODES, _LEAST_REAL_VALUES = 5, 8
_GAP = 3  # between codes and real values, in ranges of the real values


def check_codes(
    values: Array, where: str, ids: pd.Index, notes: Notes, *, zero_is_real: bool = False
) -> None:
    """Refuse certain no-data codes, and warn of likely ones."""
    finite = np.isfinite(values)
    certain = finite & (np.abs(values) > 3e38)
    for code in _CENSUS:
        # Single precision, and text written from it, keeps about seven digits.
        certain |= np.abs(values - code) <= 2e-7 * -code
    if certain.any():
        raise ValueError(
            f"{where} holds {values[certain][0]:.10g} at ids {first_few(ids[certain])}. "
            f"That is a code for no data: {_REMEDY}"
        )
    judged = finite & ((values != 0) | (not zero_is_real))
    real = values[judged]
    suspect = judged & np.isin(values, [*_known_codes(real), *_detached(real)])
    if suspect.any():
        codes = ", ".join(f"{code:.10g}" for code in np.unique(values[suspect]))
        notes.add(
            f"{where} holds {codes} at ids {first_few(ids[suspect])}, far from its other "
            f"values. It was used as a number; if it means no data, {_REMEDY}",
            SuspectValueWarning,
        )


def _known_codes(values: Array) -> Array:
    coded = np.isin(values, _COMMON)
    if coded.all():
        return values[:0]
    low, high = values[~coded].min(), values[~coded].max()
    return values[coded & ((values < low - (high - low)) | (values > high + (high - low)))]


def _detached(values: Array) -> Array:
    """A few whole numbers at either end, far beyond all the rest."""
    distinct, counts = np.unique(values, return_counts=True)
    most = min(_MOST_CODES, len(distinct) - _LEAST_REAL_VALUES)
    found = distinct[:0]
    for low in range(most + 1):
        for high in range(most + 1 - low):
            rest = distinct[low : len(distinct) - high]
            ends = np.r_[:low, len(distinct) - high : len(distinct)]
            gaps = np.maximum(rest[0] - distinct[ends], distinct[ends] - rest[-1])
            # One huge value is the usual tail of a count, unless it is written like a code.
            tail = any(
                counts[k] == 1 and not _NINES.fullmatch(f"{distinct[k]:.0f}")
                for k in ends[low:]
            )
            if (
                len(ends) > len(found)
                and not tail
                and (gaps > _GAP * (rest[-1] - rest[0])).all()
                and (distinct[ends] % 1 == 0).all()
                and counts[ends].sum() < len(values) / 2
            ):
                found = distinct[ends]
    return found
