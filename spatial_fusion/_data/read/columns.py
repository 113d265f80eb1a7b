"""Turning whatever holds a column into numbers or labels, without guessing."""

import difflib
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from ..._support.messages import first_few
from ..._support.typing import Array
from .labels import merged, trimmed

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.I | re.A)
_PADDED = re.compile(r"0\d+")
# Digits dressed with separators, a currency, a bound or a percent sign.
_DRESSED = re.compile(r"[\s$€£¥<>≤≥~(+\-−±]*[.,]?\d[\d.,'\s]*[\s%‰$€£¥)+\-*]*")


def lacking(name: str, columns: Iterable[str], what: str) -> ValueError:
    known = {column.lower(): column for column in columns}
    near = [
        known[k] for k in difflib.get_close_matches(name.lower().strip("*"), known, 3, 0.5)
    ]
    hint = (
        f"Did you mean {' or '.join(map(repr, near))}?"
        if near
        else f"It has: {first_few(known.values(), 12)}."
    )
    return ValueError(f"{what} {name!r}, which the data lack. {hint}")


def has_index(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def as_frame(value: Any, argument: str, stem: str) -> pd.DataFrame:
    """A plain frame with text column names; unnamed columns are called after ``stem``."""
    if isinstance(value, pd.Series):
        frame = pd.DataFrame({stem if value.name is None else value.name: value})
    elif isinstance(value, pd.DataFrame):
        frame = pd.DataFrame(value)
    elif isinstance(value, Mapping):
        raise TypeError(f"{argument} is a dict. Pass pandas.DataFrame({argument}).")
    elif hasattr(value, "to_pandas"):
        return as_frame(value.to_pandas(), argument, stem)
    else:
        frame = _frame_of_array(value, argument, stem)
    names = pd.Index(
        [
            "_".join(map(str, name)) if isinstance(name, tuple) else str(name)
            for name in frame.columns
        ]
    )
    if names.has_duplicates:
        raise ValueError(
            f"{argument} has more than one column called "
            f"{first_few(names[names.duplicated()].unique())}. Drop or rename the copies."
        )
    return frame.set_axis(names, axis=1)


def _frame_of_array(value: Any, argument: str, stem: str) -> pd.DataFrame:
    if isinstance(value, pd.api.extensions.ExtensionArray | pd.Index):
        return pd.DataFrame({stem: pd.Series(value)})
    if sparse.issparse(value):
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data.astype(object))
    array = np.asarray(value) if hasattr(value, "dtype") else np.array(value, dtype=object)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim not in (1, 2):
        got = repr(value) if array.ndim == 0 else f"an array of shape {array.shape}"
        raise TypeError(
            f"{argument} must hold a row of values for each unit, such as df[...]; got "
            f"{got}."
        )
    if array.ndim == 1:
        return pd.DataFrame({stem: array})
    count = array.shape[1]
    names = [stem] if count == 1 else [f"{stem}_{k + 1}" for k in range(count)]
    return pd.DataFrame(array, columns=names)


def read_column(
    column: pd.Series, argument: str, ids: pd.Index, *, labels_allowed: bool = False
) -> Array | pd.Categorical:
    """A fresh float array with NaN where data are missing, or else categories."""
    where = f"{argument} column {column.name!r}"
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if labels_allowed:
            return pd.Categorical(merged(column))
    elif dtype.name == "geometry":
        raise TypeError(f"{where} holds geometries. Select only the columns to model.")
    elif dtype.kind in "mMc" or isinstance(dtype, pd.PeriodDtype | pd.IntervalDtype):
        raise TypeError(f"{where} has type {dtype}. Convert it to real numbers first.")
    elif types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype):
        return np.array(column.astype("Float64").to_numpy(float, na_value=np.nan))
    return _read_objects(column.astype(object).to_numpy(), where, ids, labels_allowed)


def read_numbers(frame: pd.DataFrame, argument: str, ids: pd.Index) -> Array:
    return np.column_stack([read_column(frame[name], argument, ids) for name in frame])


def _read_objects(
    cells: Array, where: str, ids: pd.Index, labels_allowed: bool
) -> Array | pd.Categorical:
    numbers = np.full(len(cells), np.nan)
    text = np.full(len(cells), None, dtype=object)
    for row in np.flatnonzero(~pd.isna(cells)):
        if (cell := trimmed(cells[row])) is None:
            continue
        if isinstance(cell, Real | Decimal | np.bool_):
            numbers[row] = float(cell)
        elif not isinstance(cell, str):
            raise TypeError(
                f"{where} holds a {type(cell).__name__} at id {first_few(ids[[row]])}. "
                "Convert it to numbers, or leave it out."
            )
        elif _NUMBER.fullmatch(cell) and not _PADDED.fullmatch(cell):
            numbers[row] = float(cell)
        else:
            text[row] = cell
    rows = np.flatnonzero(pd.notna(text))
    if all(cell.lower() == "nan" for cell in text[rows]):
        return numbers

    def culprits(pattern: re.Pattern[str] | None = None) -> str:
        found = [row for row in rows if pattern is None or pattern.fullmatch(text[row])]
        if not found:
            return ""
        return f"{first_few(dict.fromkeys(text[found]))} (ids {first_few(ids[found])})"

    as_category = ' If the values are labels, use .astype("category"), or C() in a formula.'
    as_category *= labels_allowed
    if padded := culprits(_PADDED):
        raise ValueError(
            f"{where} holds zero-padded codes: {padded}.{as_category} If they are "
            "quantities, convert them with pandas.to_numeric."
        )
    if dressed := culprits(_DRESSED):
        raise ValueError(
            f"{where} holds numbers written as formatted text: {dressed}. Convert them "
            "to plain numbers, for example with the decimal= and thousands= arguments of "
            f"pandas.read_csv.{as_category}"
        )
    if labels_allowed and np.isnan(numbers).all():
        return pd.Categorical(merged(pd.Series(text, dtype=object)).to_numpy())
    raise ValueError(
        f"{where} holds text that is not a number: {culprits()}. If it marks missing "
        f'data, replace it with NaN and pass missing="drop".{as_category}'
    )
