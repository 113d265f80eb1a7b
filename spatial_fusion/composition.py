"""Shares of a whole: closure, zeros, Helmert coordinates, amalgamation and samples.

Functions take a table with a row for each unit and a column for each part. A DataFrame
gives a DataFrame with the same index, and anything else gives an array. A single
composition may be one-dimensional. Rows with missing values stay missing.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from ._data.read.columns import as_frame, read_numbers
from ._data.read.shares import (
    Shares,
    check_not_negative,
    close,
    fill_zeros,
    without_dust,
    zero_values,
)
from ._support.messages import first_few
from ._support.typing import Array

__all__ = [
    "Shares",
    "amalgamate",
    "closure",
    "effective_size",
    "from_helmert",
    "helmert_basis",
    "part_coefficients",
    "replace_zeros",
    "to_helmert",
]

_NINETY = 1.645  # standard errors in one of the ACS's margins


def closure(parts: Any) -> Any:
    """Divide each row by its sum.

    Parameters
    ----------
    parts : DataFrame or array_like
        Shares, percentages or counts, n x p.

    Returns
    -------
    DataFrame or ndarray
        Shares that sum to 1 in each row.

    Examples
    --------
    >>> closure([[1, 3], [20, 20]])
    array([[0.25, 0.75],
           [0.5 , 0.5 ]])
    """
    return _like(parts, _shares(parts)[0])


def replace_zeros(parts: Any, zero_replacement: float | None = None) -> Any:
    """Close the rows, put a small share in place of each zero and close them again.

    Parameters
    ----------
    parts : DataFrame or array_like
        Shares, percentages or counts, n x p.
    zero_replacement : float, optional
        The share that stands in for a zero. By default, 0.65 of that part's smallest
        positive share.

    Returns
    -------
    DataFrame or ndarray
        Positive shares that sum to 1 in each row.
    """
    shares, frame = _shares(parts)
    stand_ins = zero_values(shares, list(frame), zero_replacement, "parts")
    return _like(parts, fill_zeros(shares, stand_ins))


def helmert_basis(p: int) -> Array:
    """Give the paper's H, whose orthonormal rows span the contrasts of the parts.

    Parameters
    ----------
    p : int
        The number of parts.

    Returns
    -------
    ndarray
        Of shape (p - 1, p).
    """
    return helmert(p)


def to_helmert(parts: Any, *, centre: bool = False) -> Any:
    """Take the logs of the shares into Helmert (isometric log-ratio) coordinates.

    Parameters
    ----------
    parts : DataFrame or array_like
        Positive shares, percentages or counts, n x p.
    centre : bool, default False
        Subtract each column's mean, as ``FusionRegimes`` does.

    Returns
    -------
    DataFrame or ndarray
        Coordinates, n x (p - 1).
    """
    shares, frame = _shares(parts)
    zeros = shares == 0
    if zeros.any():
        raise ValueError(
            f"parts column {first_few(frame.columns[zeros.any(axis=0)])} is zero at ids "
            f"{first_few(frame.index[zeros.any(axis=1)])}, which has no logarithm. Use "
            "replace_zeros first."
        )
    coordinates = np.log(shares) @ helmert(shares.shape[1]).T
    if centre:
        coordinates -= np.nanmean(coordinates, axis=0)
    return _like(parts, coordinates, [f"helmert_{k}" for k in range(1, shares.shape[1])])


def from_helmert(coordinates: Any, names: Sequence[str] | None = None) -> Any:
    """Turn uncentred Helmert coordinates back into shares.

    Parameters
    ----------
    coordinates : DataFrame or array_like
        n x (p - 1), as from :func:`to_helmert`.
    names : sequence of str, optional
        The p parts' names, for a DataFrame.

    Returns
    -------
    DataFrame or ndarray
        Shares that sum to 1 in each row.
    """
    logs, names = _contrasts(coordinates, "coordinates", names)
    sizes = np.exp(logs - logs.max(axis=1, keepdims=True))
    return _like(coordinates, sizes / sizes.sum(axis=1, keepdims=True), names)


def part_coefficients(coefficients: Any, names: Sequence[str] | None = None) -> Any:
    """Turn coefficients of Helmert coordinates into one coefficient for each part.

    Parameters
    ----------
    coefficients : DataFrame or array_like
        p - 1 coefficients, or a row of them for each unit, such as GWR's.
    names : sequence of str, optional
        The p parts' names, for a DataFrame.

    Returns
    -------
    DataFrame or ndarray
        The paper's H'b, which sums to zero.
    """
    return _like(coefficients, *_contrasts(coefficients, "coefficients", names))


def amalgamate(parts: Any, groups: Mapping[str, Sequence[Any]]) -> Any:
    """Add parts up into broader ones, such as income brackets into classes.

    Parameters
    ----------
    parts : DataFrame or array_like
        Shares, percentages or counts, n x p.
    groups : dict
        Each new part's name and the columns that it sums: names for a DataFrame,
        positions for an array. Columns that no group names are left out.

    Returns
    -------
    DataFrame or ndarray
        A column for each group, in the units given.

    Examples
    --------
    >>> amalgamate([[10, 20, 70]], {"low": [0, 1], "high": [2]})
    array([[30., 70.]])
    """
    frame = _frame(parts, "parts")
    if not isinstance(parts, pd.DataFrame | pd.Series):
        frame.columns = [str(k) for k in range(frame.shape[1])]
    members = {
        name: [str(c) for c in ([group] if np.isscalar(group) else group)]
        for name, group in groups.items()
    }
    listed = pd.Index([column for group in members.values() for column in group])
    if not members or not all(members.values()):
        raise ValueError("groups must name at least one column for each new part.")
    if len(unknown := listed.difference(frame.columns)):
        raise ValueError(
            f"groups names {first_few(unknown)}, which parts lacks. Use some of: "
            f"{first_few(frame.columns, 20)}."
        )
    if listed.has_duplicates:
        raise ValueError(
            f"groups uses {first_few(listed[listed.duplicated()])} more than once. Parts "
            "must not overlap: keep each column in one group."
        )
    values = without_dust(read_numbers(frame[listed], "parts", frame.index))
    check_not_negative(values, list(listed), frame.index, "parts")
    sums = [values[:, listed.get_indexer(group)].sum(axis=1) for group in members.values()]
    return _like(parts, np.column_stack(sums), list(members))


def effective_size(shares: Any, moe: Any) -> Any:
    """Turn the ACS's margins of error into the size of a simple sample that is as noisy.

    Pass the result as ``sample`` in ``shares(...)``. The parts' variances are pooled. Parts
    that are zero or everything do not count, since their margins come from a rule of thumb.

    Parameters
    ----------
    shares : DataFrame or array_like
        Shares, percentages or counts, n x p.
    moe : DataFrame or array_like
        Their margins of error at 90%, in the same units and the same order.

    Returns
    -------
    Series or ndarray
        Each row's sample size, or NaN where no part has a usable margin.

    Examples
    --------
    >>> effective_size([[20, 80]], [[6.58, 6.58]]).round()
    array([100.])
    """
    (closed, frame), margins = _shares(shares), _frame(moe, "moe")
    if margins.shape != frame.shape:
        raise ValueError(
            f"moe must have a margin for each share, in a table of {frame.shape}; got "
            f"{margins.shape}."
        )
    labelled = isinstance(shares, pd.DataFrame) and isinstance(moe, pd.DataFrame)
    if labelled and not margins.index.equals(frame.index):
        raise ValueError("moe must have the index of shares. Use moe.loc[shares.index].")
    errors = read_numbers(margins, "moe", frame.index)
    if (lost := (errors < 0).any(axis=1)).any():
        raise ValueError(
            f"moe is negative at ids {first_few(frame.index[lost])}. The ACS writes such "
            "codes where it has no margin: replace them with NaN."
        )
    totals = read_numbers(frame, "shares", frame.index).sum(axis=1, keepdims=True)
    usable = (closed > 0) & (closed < 1) & (errors > 0)
    spread, variance = (
        np.where(usable, each, 0).sum(axis=1)
        for each in (closed * (1 - closed), (errors / _NINETY / totals) ** 2)
    )
    sizes = np.maximum(spread / np.where(variance > 0, variance, np.nan), 1)
    if isinstance(shares, pd.DataFrame):
        return pd.Series(sizes, shares.index, name="sample")
    return sizes[0] if np.ndim(shares) == 1 else sizes


def _frame(table: Any, argument: str) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        table = table.to_frame().T
    elif np.ndim(table) == 1:
        table = [list(table)]
    return as_frame(table, argument, "part")


def _shares(parts: Any) -> tuple[Array, pd.DataFrame]:
    frame = _frame(parts, "parts")
    values = read_numbers(frame, "parts", frame.index)
    return close(values, list(frame), frame.index, "parts"), frame


def _contrasts(
    table: Any, argument: str, names: Sequence[str] | None
) -> tuple[Array, list[str]]:
    frame = _frame(table, argument)
    p = frame.shape[1] + 1
    names = [f"part_{k + 1}" for k in range(p)] if names is None else list(names)
    if len(names) != p:
        raise ValueError(
            f"names must have {p} entries, one for each part; got {len(names)}."
        )
    return read_numbers(frame, argument, frame.index) @ helmert(p), names


def _like(given: Any, values: Array, columns: Sequence[str] | None = None) -> Any:
    """``values`` in the container that the user gave."""
    if isinstance(given, pd.DataFrame):
        return pd.DataFrame(
            values, given.index, given.columns if columns is None else columns
        )
    if isinstance(given, pd.Series):
        return pd.Series(
            values[0], given.index if columns is None else columns, name=given.name
        )
    return values[0] if np.ndim(given) == 1 else values
