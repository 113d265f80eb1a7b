"""One expression of a formula, learnt on the fitted rows and then applied to any.

A row's value must not depend on the rows that come with it. So each step is tried on the
fitted rows. One that sums them up, such as a mean, keeps its result. One that gives a row
another value in other company, such as a rank, is known only where it was fitted.
"""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..._support.messages import first_few
from ..._support.running import own_filters
from ..._support.typing import Array
from .binding import Binder, Input
from .cleaning import as_code, as_quantity, like_fitted

_ARRAYS = (np.ndarray, pd.Series, pd.DataFrame, pd.Index, pd.api.extensions.ExtensionArray)
_SUMMARIES = (*_ARRAYS, np.generic, int, float, str, date, timedelta, tuple, list, dict)
_FAILURES = (TypeError, ValueError, AttributeError, LookupError, ArithmeticError)


@dataclass(frozen=True)
class _Recalled:
    """A step's values in the fitted rows, and the inputs by which a row is recognised."""

    values: Any
    keys: list[str]


class Expression:
    """``table`` holds the fitted rows' tidy columns, with nothing missing."""

    def __init__(
        self, name: str, tree: ast.expr, binder: Binder, table: pd.DataFrame, ids: pd.Index
    ) -> None:
        self.name, self._binder, self._n = name, binder, len(table)
        self._inputs = inputs_of(tree, binder)
        self._fitted = {
            variable: _as_used(table[each.column], each.use, ids)
            for variable, each in self._inputs.items()
        }
        self._recalled: dict[str, _Recalled] = {}
        self.learns = False  # whether the fitted rows have left any mark on it
        self._tree = self._learn(tree)
        self._invalid = False  # whether NumPy met the log or root of a negative number
        self.fitted = self._run(self._tree, self._rows(np.arange(self._n)))

    @property
    def undefined(self) -> Array:
        """The fitted rows that lie outside its domain, and were not made NaN on purpose."""
        if not self._invalid or re.search(r"\bnan\b", self.name):
            return np.zeros(self._n, dtype=bool)
        return pd.isna(np.asarray(self.fitted)).reshape(self._n, -1).any(axis=1)

    def _meet_invalid(self, *_: Any) -> None:
        self._invalid = True

    @property
    def depends_on_others(self) -> bool:
        return bool(_names(self._tree) & self._recalled.keys())

    def __call__(self, table: pd.DataFrame, ids: pd.Index) -> Any:
        given = {
            variable: like_fitted(table[each.column], self._fitted[variable], ids)
            for variable, each in self._inputs.items()
        }
        for variable in _names(self._tree) & self._recalled.keys():
            recalled = self._recalled[variable]
            given[variable] = _take(recalled.values, self._find(recalled, given, ids))
        return self._run(self._tree, given)

    def _run(self, node: Any, given: Mapping[str, Any]) -> Any:
        code = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
        # Copies, since a caller's function may write to its argument.
        own = {name: value.copy() for name, value in given.items()}
        try:
            # The input layer names what is not finite.
            with np.errstate(all="ignore", invalid="call", call=self._meet_invalid):
                return eval(code, {**self._binder.values, **own})
        except _FAILURES as error:
            raise ValueError(f"{self.name} cannot be computed: {error}") from error

    def _rows(self, rows: Array) -> dict[str, Any]:
        values = self._fitted | {k: each.values for k, each in self._recalled.items()}
        if len(rows) == self._n:
            return values
        return {name: _take(each, rows) for name, each in values.items()}

    def _learn(self, node: Any, is_function: bool = False) -> Any:
        if isinstance(node, list):
            return [self._learn(each) for each in node]
        if not isinstance(node, ast.AST) or isinstance(node, ast.Lambda):
            return node
        if not hasattr(node, "generators"):
            for field, child in ast.iter_fields(node):
                setattr(node, field, self._learn(child, field == "func"))
        steps = (ast.Call, ast.Attribute, ast.Subscript, ast.ListComp)
        matrix = isinstance(getattr(node, "op", None), ast.MatMult)
        function = getattr(getattr(node, "func", None), "id", "")
        if is_function or function in self._binder.rowwise:
            return node
        if not (isinstance(node, steps) or matrix):
            return node
        value = self._run(node, self._rows(np.arange(self._n)))
        if function in self._binder.builtin:
            state = getattr(self._binder.values[function], "keywords", {}).get("_state")
            self.learns |= bool(state)
            return node
        reads = _names(node) & (self._fitted.keys() | self._recalled.keys())
        if not self._has_rows(value):
            self.learns |= bool(reads) and isinstance(value, _SUMMARIES)
            return self._binder.constant(value) if isinstance(value, _SUMMARIES) else node
        if self._stands_alone(node, value):
            return node
        keys = [k for r in reads for k in getattr(self._recalled.get(r), "keys", [r])]
        name = f"_recalled{len(self._recalled)}"
        self._recalled[name] = _Recalled(value, keys or list(self._fitted))
        self.learns = True
        return ast.Name(name, ast.Load())

    def _has_rows(self, value: Any) -> bool:
        return isinstance(value, (*_ARRAYS, list)) and np.shape(value)[:1] == (self._n,)

    def _stands_alone(self, node: ast.AST, value: Any) -> bool:
        """Whether the rows keep their values in halves and in pairs."""
        order = np.random.default_rng(0).permutation(self._n)
        half = self._n // 2
        for rows in (order[:half], order[half:], order[:2], order[-2:]):
            try:
                with own_filters():
                    warnings.simplefilter("ignore")  # the whole table has raised its own
                    part = self._run(node, self._rows(rows))
            except ValueError:
                return False
            if len(rows) < self._n and not same_values(part, _take(value, rows)):
                return False
        return True

    def _find(self, recalled: _Recalled, given: Mapping[str, Any], ids: pd.Index) -> Array:
        """For each row, a fitted one with the same inputs, where those settle its value."""
        ours, theirs = (
            pd.DataFrame({key: side[key].astype(object) for key in recalled.keys}, range(n))
            for side, n in ((self._fitted, self._n), (given, len(ids)))
        )
        if ours.equals(theirs):
            return np.arange(self._n)
        found = np.full(len(ids), -1)
        if recalled.keys:
            both = pd.concat([ours, theirs])
            key = both.groupby(list(both), sort=False).ngroup().to_numpy()
            values = pd.DataFrame(np.asarray(recalled.values)).assign(key=key[: self._n])
            settled = values.drop_duplicates()["key"].drop_duplicates(keep=False)
            found = np.append(settled.index, -1)[
                pd.Index(settled).get_indexer(key[self._n :])
            ]
        if (found < 0).any():
            raise ValueError(
                f"{self.name} gives a row a value that depends on the other rows, so it "
                f"is known only for the rows fitted, and not at ids "
                f"{first_few(ids[found < 0])}. Compute it as a column for all the rows, "
                "and fit again."
            )
        return found


def inputs_of(tree: ast.expr, binder: Binder) -> dict[str, Input]:
    names = _names(tree)
    return {name: each for name, each in binder.inputs.items() if name in names}


def _names(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def _as_used(column: pd.Series, use: str, ids: pd.Index) -> pd.Series:
    if use == "key" and isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(object)
    if use in ("code", "key"):
        return as_code(column)
    try:
        return as_quantity(column, ids)
    except ValueError:
        # A function may be there to parse the text, and codes such as "07" are labels.
        if use == "argument" or (use == "factor" and column.map(_is_digits).all()):
            return column
        raise


def _is_digits(cell: Any) -> bool:
    return isinstance(cell, str) and cell.isdecimal()


def _take(value: Any, rows: Array) -> Any:
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.iloc[rows].reset_index(drop=True)
    return np.asarray(value)[rows] if isinstance(value, list) else value[rows]


def same_values(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape:
        return False
    if first.dtype.kind in "iufb" and second.dtype.kind in "iufb":
        size = np.abs(second[np.isfinite(second)].astype(float)).max(initial=0)
        return np.allclose(first, second, rtol=1e-9, atol=1e-12 * size, equal_nan=True)
    known = ~pd.isna(first)
    return bool((known == ~pd.isna(second)).all() and (first[known] == second[known]).all())
