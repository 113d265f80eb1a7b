"""When two labels are the same, whatever type or Unicode form holds them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..._support.messages import first_few
from ..._support.typing import Array

BLANK = {"", "nan", "NaN", "<NA>"}  # what str() makes of no value. Nan is a province
_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:\.0+)?", re.A)
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")


def as_ids(labels: Iterable[Any]) -> pd.Index:
    """A flat index of its own, whose equality does not depend on the storage type."""
    if isinstance(labels, pd.RangeIndex):
        return pd.RangeIndex(labels.start, labels.stop, labels.step)
    return pd.Index(list(labels), tupleize_cols=False)


def trimmed(cell: Any) -> Any:
    """Text without the spaces round it, and None if that leaves it blank."""
    if isinstance(cell, bytes):
        cell = cell.decode("utf-8", "backslashreplace")
    if not isinstance(cell, str):
        return cell
    return None if cell.strip() in BLANK else str(cell.strip())


def spelling(text: str) -> str:
    """The one form shared by all texts that look like this one."""
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).replace("’", "'")
    return " ".join(text.split())


def key_of(label: Any) -> Any:
    """What a label shares with itself in another type: 7, 7.0 and "07" have one key."""
    if isinstance(label, tuple):
        return tuple(map(key_of, label))
    if isinstance(label, date | np.datetime64):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    text = spelling(str(trimmed(label)))
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(text)) else text


def find(known: Iterable[Any], wanted: Iterable[Any]) -> Array:
    """The position of each wanted label among the distinct known ones, or -1.

    An exact match comes first, and a key that two known labels share matches neither.
    """
    ours, theirs = as_ids(known), as_ids(wanted)
    found = ours.get_indexer(theirs)
    if (lost := (found < 0) & ~theirs.isna()).any():
        positions: dict[Any, int] = {}
        for k, key in enumerate(map(key_of, ours)):
            positions[key] = -1 if key in positions else k
        codes, labels = theirs[lost].factorize()
        found[lost] = np.array([positions.get(key_of(each), -1) for each in labels])[codes]
    return found


def respelt(column: pd.Series, known: Iterable[Any]) -> pd.Series:
    """The column with each label that is among ``known`` written as it is there."""
    labels = as_ids(known)
    at = find(labels, column)
    found = np.append(labels.to_numpy(object), np.array([None]))[at]
    return column.astype(object).mask(at >= 0, found)


def merged(column: pd.Series) -> pd.Series:
    """The column with one spelling for each label, and blanks as missing.

    Texts that differ in their leading zeros stay apart, since both were written so.
    """
    if column.dtype.kind not in "OSU" or column.dtype.name == "geometry":
        return column
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    codes, labels = (
        (column.cat.codes, column.cat.categories) if is_category else pd.factorize(column)
    )
    labels, chosen = list(labels), dict[str, str]()
    texts = {each: spelling(each) for each in labels if isinstance(each, str)}
    for text in sorted(texts, key=lambda each: (each != texts[each], each)):
        chosen.setdefault(texts[text], text)
    kept = [
        each if each not in texts else None if texts[each] in BLANK else chosen[texts[each]]
        for each in labels
    ]
    if texts and len(texts) < len(labels):
        kept = respelt(pd.Series(kept, dtype=object), chosen.values()).tolist()
    if kept == labels:
        return column
    values = pd.Series([*kept, None], dtype=object).to_numpy()[codes]
    if is_category:
        values = pd.Categorical(values, as_ids(kept).dropna().unique(), column.cat.ordered)
    return pd.Series(values, column.index, values.dtype, column.name)


def check_no_near_twins(column: pd.Series) -> None:
    """Refuse labels such as "Flat" and "flat.", unless they were declared as categories."""
    if column.dtype.kind not in "OSU" or column.dtype.name in ("category", "geometry"):
        return
    texts = sorted(each for each in merged(column).unique() if isinstance(each, str))
    folded = pd.Index([spelling(text).casefold().rstrip(".") for text in texts])
    if folded.has_duplicates:
        twins = np.array(texts)[folded == folded[folded.duplicated()][0]]
        raise ValueError(
            f"Column {column.name!r} holds {first_few(twins)}, which may be one label "
            "typed in two ways. Spell them alike or, if they do differ, make the column a "
            'category with .astype("category"), or with C() in a formula.'
        )
