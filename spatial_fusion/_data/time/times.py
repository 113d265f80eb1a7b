"""Reading any spelling of a period as a point in time."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..._support.typing import Array
from ..read.labels import key_of, spelling

LEEWAY = 0.12  # of a step: months and years differ in length by less
_MONTH_NAMES = """january february march april may june july august september october
    november december"""
_MONTHS = [name[:3] for name in _MONTH_NAMES.split()]
_DAYS_IN_MONTH = 365.2425 / 12
_PARTS_OF_YEAR = {"h": 2, "s": 2, "q": 4, "qtr": 4, "quarter": 4, "m": 12, "month": 12}
_FORMATS = ("%b %Y", "%Y %b", "%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %m %d", "%m %Y")
# A column keeps to one of these conventions, and its labels seldom say which.
_CONVENTIONS = (
    ("%d %m %Y", "%d %m %y", "%b %y", "%y %b"),
    ("%m %d %Y", "%m %d %y", "%b %d", "%d %b"),
)
_PIECE = re.compile(r"\d+|[^\W\d_]+")
_YEAR = r"(?:1[5-9]|2[01])\d\d"
_MIDNIGHT = re.compile(r" (0?0:00(:00)?|12:00(:00)? am)$")


def times_of(labels: pd.Index) -> Array | None:
    """Put periods on one scale of time, or return None if their labels do not say how."""
    if isinstance(labels, pd.IntervalIndex):
        labels = labels.left
    if labels.inferred_type in ("timedelta", "timedelta64"):
        return np.array(pd.to_timedelta(labels).total_seconds())
    if labels.inferred_type == "boolean":
        return labels.to_numpy(float)
    zoned = all(getattr(label, "tzinfo", None) for label in labels)
    return _of_texts([_as_text(label, zoned) for label in labels])


def steps_between(times: Array) -> Array:
    """Count from the first time in the shortest usual gap: whole, if the gaps allow it."""
    distinct, at = np.unique(times, return_inverse=True)
    if not len(gaps := np.diff(distinct)):
        return np.zeros(len(times))
    counts = gaps / np.median(gaps[gaps < 1.5 * gaps.min()])
    whole = np.abs(counts - counts.round()).max() <= LEEWAY
    return np.append(0, np.cumsum(counts.round() if whole else gaps / gaps.min()))[at]


def _as_text(label: Any, zoned: bool) -> str:
    if isinstance(label, pd.Period):
        label = label.start_time
    if isinstance(label, date | np.datetime64):
        return str(pd.Timestamp(label) if zoned else pd.Timestamp(label).tz_localize(None))
    return _MIDNIGHT.sub(
        "", (spelling(label) if isinstance(label, str) else key_of(label)).lower()
    )


def _of_texts(given: list[str]) -> Array | None:
    texts = pd.Series(given, dtype=object)
    numbers = pd.to_numeric(texts, errors="coerce")
    if (spelt := _spelt_out(numbers.dropna())) is not None:
        texts[spelt.index] = spelt
    elif not numbers.hasnans:
        # 98, 99, 00 and 01 may be years, or counts.
        wraps = (
            numbers.between(0, 99).all()
            and np.diff(np.sort(numbers), prepend=numbers.min()).max() > 70
        )
        return None if wraps and len(numbers) > 2 else numbers.to_numpy(float)
    pieces = [list(map(_short_month, _PIECE.findall(text))) for text in texts]
    readings = [_of_dates(texts, pieces, (*_FORMATS, *each)) for each in _CONVENTIONS]
    if found := [each for each in readings if each is not None]:
        return _likeliest(found)
    return _of_pieces(pieces)


def _spelt_out(numbers: pd.Series) -> pd.Series | None:
    """Turn codes such as 202012, 20204, 2020.4 and 20201231 into a year and its part."""
    texts = numbers.map(key_of).astype(object)
    if numbers.empty or not texts.str.fullmatch(rf"{_YEAR}(\d{{1,4}}|\.\d\d?)").all():
        return None
    year, part = texts.str[:4], texts.str[4:]
    if part.str.startswith(".").all():  # where 2020.1 is the first quarter, or October
        part = part.str[1:].str.ljust(part.str.len().max() - 1, "0")
        if part.astype(int).max() > (4 if len(part.iloc[0]) == 1 else 12):
            return None
    if part.str.len().nunique() > 1 or part.str.contains(".", regex=False).any():
        return None
    digits, parts = len(part.iloc[0]), part.astype(int)
    if digits == 2 and len(set(year)) > 1 and (parts == (year.astype(int) + 1) % 100).all():
        return year  # 201920, a school year
    if digits == 4:
        return texts
    if parts.min() < 1 or parts.max() > (4, 53, 366)[digits - 1]:
        return None
    if digits == 2 and parts.max() <= 4 and year.nunique() > 1 and parts.nunique() > 1:
        return texts * 0  # months or quarters: as blanks, they have no place in time
    word = ("part", "m" if parts.max() <= 12 else "w", "day")[digits - 1]
    return year + f" {word} " + part


def _short_month(word: str) -> str:
    return word[:3] if word[:3] in _MONTHS and word in _MONTH_NAMES else word


def _of_dates(
    texts: pd.Series, pieces: list[list[str]], formats: tuple[str, ...]
) -> Array | None:
    """In months if the dates are whole months apart, since those differ in length."""
    dates = pd.to_datetime(texts.str.upper(), format="ISO8601", errors="coerce", utc=True)
    spaced = pd.Series(map(_date_of_part, pieces), dtype=object)
    for each in (*formats, "%G w %V %u", "%Y day %j"):
        if dates.hasnans:
            # Python wants a year beside a day, and only the gaps will count.
            year, code = ("", "") if re.search("%[yYG]", each) else (" 1900", " %Y")
            dates = dates.fillna(
                pd.to_datetime(spaced + year, format=each + code, errors="coerce", utc=True)
            )
    if dates.hasnans:
        return None
    days = ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(float)
    months = (days / _DAYS_IN_MONTH).round()
    whole = np.abs(days / _DAYS_IN_MONTH - months).max() <= LEEWAY
    return months if whole and len(set(months)) == len(set(days)) else days


def _date_of_part(pieces: list[str]) -> str:
    """Write a quarter, a half, a numbered month or a week as its first day."""
    numbers = sorted(filter(str.isdecimal, pieces), key=len)
    if len(numbers) == 2 and len(numbers[0]) < len(numbers[1]):
        part, year = (
            int(numbers[0]),
            f"{2000 + int(numbers[1])}" if len(numbers[1]) == 2 else numbers[1],
        )
        if {"w", "wk", "week"} & set(pieces):
            return f"{year} w {part} 1"
        for word in _PARTS_OF_YEAR.keys() & set(pieces):
            return f"{year} {(part - 1) * 12 // _PARTS_OF_YEAR[word] + 1} 1"
    return " ".join(pieces)


def _likeliest(readings: list[Array]) -> Array | None:
    """The reading with the fewest steps, if it leaves no doubt about the order."""
    (span, best), *others = sorted(
        ((steps_between(each).max(), each) for each in readings), key=lambda pair: pair[0]
    )
    for longer, other in others:
        differs = (np.argsort(best, stable=True) != np.argsort(other, stable=True)).any()
        if differs and (span >= 2 * len(best) or span == longer):
            return None
    return best


def _of_pieces(pieces: list[list[str]]) -> Array | None:
    """For labels of one form, such as "March", "wave 10", "2019/20" and "2020 term 1"."""
    if len({len(each) for each in pieces}) > 1:
        return None
    differing = [each for each in zip(*pieces, strict=True) if len(set(each)) > 1]
    if len(differing) == 1 and set(differing[0]) <= set(_MONTHS):
        return _of_months(np.array([_MONTHS.index(word) for word in differing[0]], float))
    if len(differing) == 1 and all(len(w) == 1 and w.isalpha() for w in differing[0]):
        letters = np.array([ord(word) for word in differing[0]], dtype=float)
        return letters if np.ptp(letters) < len(letters) else None
    if len(differing) not in (1, 2) or not all(map(str.isdecimal, sum(differing, ()))):
        return None
    if len(differing) == 1:
        return _of_texts(list(differing[0]))
    year, part = np.array(sorted(differing, key=lambda each: -min(map(len, each))), float)
    if not np.ptp((part - year) % 100):  # a span of years
        return _of_texts([f"{each:.0f}" for each in year])
    if year.min() < 1000:
        return None
    return year + (part - part.min()) / (np.ptp(np.append(part, 1)) + 1)


def _of_months(months: Array) -> Array | None:
    """With no year, a season may run over the new year only if it skips no month."""
    ordered = np.unique(months)
    gaps = np.diff(ordered, prepend=ordered[-1] - 12)
    season = (months - ordered[gaps.argmax()]) % 12
    return season if gaps.argmax() == 0 or season.max() < len(ordered) else None
