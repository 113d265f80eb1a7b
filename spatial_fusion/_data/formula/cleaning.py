"""A column as a formula sees it: the same whatever type held its values."""

from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..read.codes import Codes
from ..read.columns import read_column
from ..read.labels import merged, respelt, trimmed


def tidy(column: pd.Series) -> pd.Series:
    """Labels trimmed, numbers in 64 bits, and what is blank or infinite made missing.

    Minus infinity stays, since it is the log of a real zero.
    """
    column = merged(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = pd.Index([trimmed(c) for c in column.cat.categories], tupleize_cols=False)
        kept = labels.dropna().unique()
        codes = np.append(kept.get_indexer(labels), -1)[column.cat.codes]
        values = pd.Categorical.from_codes(codes, kept, column.cat.ordered)
        return pd.Series(values, column.index, name=column.name)
    if column.dtype.name != "geometry" and column.dtype.kind in "OSU":
        if isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
            return column
        column = _of_objects(column)
    if types.is_bool_dtype(column.dtype):
        return column.astype("boolean" if column.hasnans else bool)
    if types.is_integer_dtype(column.dtype) and not (column > 2**63 - 1).any():
        return column.astype("Int64" if column.hasnans else np.int64)
    if types.is_float_dtype(column.dtype):
        numbers = column.to_numpy(float, na_value=np.nan)
        finite = np.where(numbers == np.inf, np.nan, numbers)
        return pd.Series(finite, column.index, name=column.name)
    return column


def blanked(column: pd.Series, codes: Codes) -> pd.Series:
    """The column with the user's codes for no data made missing."""
    if not codes.missing or column.dtype.kind not in "iufOSU":
        return column
    numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    coded = np.isnan(codes.blanked(numbers.to_numpy())) & numbers.notna()
    return column.mask(coded.to_numpy()) if coded.any() else column


def without_unused(column: pd.Series) -> pd.Series:
    """Without the categories of rows that were filtered out, unless they give an order."""
    unordered = isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered
    return column.cat.remove_unused_categories() if unordered else column


def _of_objects(column: pd.Series) -> pd.Series:
    cells = [trimmed(cell) for cell in column.astype(object).where(column.notna(), None)]
    present, dtype = [cell for cell in cells if cell is not None], "object"
    if all(isinstance(cell, bool | np.bool_) for cell in present):
        dtype = "boolean"
    elif all(isinstance(cell, Integral) and abs(int(cell)) < 2**63 for cell in present):
        dtype = "Int64"
    elif all(isinstance(cell, Real | Decimal) for cell in present):
        dtype = "float64"
    return pd.Series(cells, column.index, dtype if present else "float64", column.name)


def as_quantity(column: pd.Series, ids: pd.Index) -> pd.Series:
    """Numbers as floats, so that no arithmetic wraps round."""
    if column.dtype.kind not in "iuf" and column.dtype != object:
        return as_code(column)
    if column.dtype == object and not any(isinstance(cell, str) for cell in column):
        return column
    values = read_column(column, "data", ids, labels_allowed=True)
    return column if isinstance(values, pd.Categorical) else column.astype(float)


def as_code(column: pd.Series) -> pd.Series:
    """Text stays text, and whole numbers keep every digit. No value may be missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return without_unused(column)
    return column.astype(getattr(column.dtype, "numpy_dtype", column.dtype))


def like_fitted(column: pd.Series, fitted: pd.Series, ids: pd.Index) -> pd.Series:
    """New values, none of them missing, in the type that the fit's were given."""
    dtype: Any = fitted.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        column = respelt(column, dtype.categories)
        unseen = [c for c in column.unique() if c not in dtype.categories]
        if unseen and dtype.ordered:
            raise ValueError(
                f"Column {column.name!r} holds {unseen[0]!r}, which the fit never saw and "
                "cannot put in order. Use the fit's labels."
            )
        wider = pd.CategoricalDtype([*dtype.categories, *unseen], dtype.ordered)
        return column.astype(object).astype(wider)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = tidy(column.astype(object))
    if dtype.kind in "iu" and column.dtype.kind in "iu":
        return as_code(column)
    if dtype.kind in "iufb":
        numbers = pd.Series(
            read_column(column, "data", ids), column.index, name=column.name
        )
        exact = numbers.isin([0, 1]) if dtype.kind == "b" else numbers % 1 == 0
        return numbers.astype(dtype) if exact.all() else numbers
    if dtype.kind == "M":
        dates, zone = pd.to_datetime(column), getattr(dtype, "tz", None)
        return dates if zone is None or dates.dt.tz is None else dates.dt.tz_convert(zone)
    if not isinstance(fitted.iloc[0], str):
        return column
    found = respelt(column, fitted.unique())
    return found.map(
        lambda cell: f"{cell:.17g}" if isinstance(cell, Real) else cell
    ).astype(object)
