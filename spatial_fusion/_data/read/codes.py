"""Numbers that stand for missing data."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._support.messages import first_few
from ..._support.typing import Array

NOT_MISSING = (
    "Such rows are not missing data, and leaving them out would bias the fit. Use np.log1p "
    'or no log, or for counts family="poisson". To leave them out all the same, make them '
    "NaN first, as in np.log(y.where(y > 0))."
)
_CENSUS = -111111111.0 * np.array([2, 3, 5, 6, 8, 9])
_DIGITS = re.compile(r"9+[789]|([5-8])\1{2,}|3276[78]|65535|214748364[78]")
_SHORTEST, _LONG = 97, 997  # below which a run of nines is often a real value
_GAP = 3  # between real values and a short code, in ranges of the real values
_MOST_CODES, _LEAST_REAL_VALUES = 5, 8


@dataclass(frozen=True)
class Codes:
    """The numbers that the user has declared to mean no data, and to be real."""

    missing: tuple[float, ...] = ()
    real: tuple[float, ...] = ()

    @classmethod
    def of(cls, missing: Any, real: Any) -> Codes:
        found = cls(_numbers("missing_values", missing), _numbers("real_values", real))
        if both := set(found.missing) & set(found.real):
            raise ValueError(
                f"{first_few(both)} is in both missing_values and real_values. Replace it "
                "with NaN in the columns where it means no data."
            )
        return found

    def blanked(self, values: Array) -> Array:
        return np.where(_among(values, self.missing), np.nan, values)

    def read(
        self,
        values: Array,
        where: str,
        ids: pd.Index,
        *,
        zero_is_real: bool = False,
        fitted: Array | None = None,
    ) -> Array:
        """Make the declared codes NaN, and refuse any other value that looks like one.

        New values are judged beside the column's ``fitted`` ones, which are taken as real.
        """
        values = self.blanked(values)
        judged = values[np.isfinite(values) & ~_among(values, self.real)]
        suspects = np.append(_certain(judged), _detached(judged, zero_is_real))
        if fitted is None:
            suspects = np.append(suspects, _written_like_codes(judged))
        elif len(known := fitted[np.isfinite(fitted)]):
            suspects = np.append(suspects, _written_like_codes(np.append(judged, known)))
            suspects = suspects[(suspects < known.min()) | (suspects > known.max())]
        if (wrong := np.isin(values, suspects)).any():
            codes = ", ".join(f"{code:.10g}" for code in np.unique(values[wrong]))
            raise ValueError(
                f"{where} holds {codes} at ids {first_few(ids[wrong])}, which looks like a "
                f"code for no data. If it is one, make it NaN, or fit with missing_values="
                f'[{codes}] and missing="drop". If it is a real value, fit with '
                f"real_values=[{codes}]."
            )
        return values


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    values = [] if given is None else np.array(given, dtype=object).ravel().tolist()
    if not all(isinstance(each, Real) and not isinstance(each, bool) for each in values):
        raise TypeError(f"{name} must be a list of numbers, such as [-999]; got {given!r}.")
    return tuple(map(float, values))


def _among(values: Array, codes: Any) -> Array:
    """Single precision, and text written from it, keeps about seven digits."""
    found = np.zeros(values.shape, dtype=bool)
    for code in codes:
        found |= np.abs(values - code) <= 2e-7 * abs(code)
    return found


def _certain(values: Array) -> Array:
    """The Census Bureau's codes, and those of rasters."""
    return values[_among(values, _CENSUS) | (np.abs(values) > 3e38)]


def _written_like_codes(values: Array) -> Array:
    """Those such as -999 that are out of range, of the wrong sign, or far too frequent."""
    distinct, counts = np.unique(values, return_counts=True)
    coded = (np.abs(distinct) >= _SHORTEST) & (np.abs(distinct.round(2) - distinct) < 1e-3)
    coded[coded] = [
        bool(_DIGITS.fullmatch(f"{abs(each):.2f}".rstrip("0").replace(".", "")))
        for each in distinct[coded]
    ]
    rest, long = distinct[~coded], coded & ((distinct < 0) | (distinct >= _LONG))
    if not len(rest):
        return rest
    beyond = np.maximum(rest[0] - distinct, distinct - rest[-1])
    found = coded & (beyond > np.where(long, 1, _GAP) * np.ptp(rest))
    found |= coded & (distinct < 0) & (rest[0] >= 0)
    if len(rest) >= _LEAST_REAL_VALUES:
        long[0] |= distinct[0] <= -1 and distinct[1] >= 0  # the only negative value
        found |= long & (counts > 2 * counts[~long & (distinct != 0)].max())
    return distinct[found]


def _detached(values: Array, zero_is_real: bool) -> Array:
    """A few whole numbers far below all the rest, as 0 is among years."""
    judged = values[values != 0] if zero_is_real else values
    distinct, counts = np.unique(judged, return_counts=True)
    for count in range(min(_MOST_CODES, len(distinct) - _LEAST_REAL_VALUES), 0, -1):
        low, rest = distinct[:count], distinct[count:]
        far = rest[0] - low[-1] > _GAP * np.ptp(rest)
        if far and (low % 1 == 0).all() and counts[:count].sum() < counts.sum() / 2:
            return low
    return distinct[:0]
