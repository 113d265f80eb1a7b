"""Deciding what each name in an expression stands for."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Mapping
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ..read.columns import lacking
from .parsing import Terms, as_tree, called
from .scope import LIBRARIES, copy_of

# These are the formula's own grammar, whatever the caller has under their names.
_GRAMMAR = {"C", "I", "Q"}
# What these read are codes, and not quantities: 7 and "07" must not become 7.0.
_CODE_FUNCTIONS = {"C", "hashed", "pd.to_datetime", "pd.Categorical"}
_MAPPERS = {"map", "apply", "replace"}
_CODE_METHODS = _MAPPERS | {"astype", "str", "cat", "isin"}
_BITWISE = (ast.BitAnd, ast.BitOr, ast.LShift, ast.RShift, ast.Invert)
_ARITHMETIC = (ast.Add, ast.Sub, ast.Div, ast.USub)
_FROM_R = {
    "factor": "C(x)",
    "as.factor": "C(x)",
    "sqrt": "np.sqrt(x)",
    "log1p": "np.log1p(x)",
    "ifelse": "np.where(test, yes, no)",
    "cut": "pd.cut(x, breaks)",
    "ns": "cr(x, df=3, constraints='center')",
    "mean": "x.mean()",
    "sd": "x.std()",
}


class Input(NamedTuple):
    """A column, and its use: "factor", "quantity", "argument", "code" or "key"."""

    column: str
    use: str


class Lag(NamedTuple):
    text: str
    periods: int


def _counted(value: Any) -> Any:
    """In sums, true counts as 1, as in R. For NumPy, true + true is true."""
    return value * 1 if getattr(getattr(value, "dtype", None), "kind", "") == "b" else value


def _power(base: Any, exponent: Any) -> Any:
    if _counted(base) is not base and _counted(exponent) is not exponent:
        raise ValueError("^ and ** are powers. For an exclusive or, write !=.")
    return _counted(base) ** exponent


class Binder:
    """Rewrites expressions over variables of their own.

    Values with a row for each of the data's become further columns, under their own text:
    the caller's are in ``borrowed``, and a panel's earlier values in ``lags``. All that is
    read of the caller's variables is in ``variables``, by the text that reads it.
    """

    def __init__(self, terms: Terms, scope: Mapping[str, Any], index: pd.Index) -> None:
        self.terms, self.scope, self.index = terms, scope, index
        self.values: dict[str, Any] = {}
        self.inputs: dict[str, Input] = {}
        self.builtin: set[str] = set()  # formulaic's transforms, which keep what they learn
        self.rowwise: set[str] = set()  # our own helpers, which need no trial
        self.variables: dict[str, Any] = {}
        self.borrowed: dict[str, Any] = {}
        self.constants: set[str] = set()  # the variables that are used whole
        self.lags: dict[str, Lag] = {}

    def bind(self, text: str) -> ast.expr:
        tree = as_tree(text)
        if isinstance(tree, ast.Name) and self.terms.column(text) is None:
            raise lacking(text, self.terms.columns, "The formula names")
        nodes = list(ast.walk(tree))
        self._own = {n.arg for n in nodes if isinstance(n, ast.arg)} | {
            n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        return self._visit(tree, "factor")

    def constant(self, value: Any) -> ast.Name:
        self.values[name := f"_value{len(self.values)}"] = value
        return ast.Name(name, ast.Load())

    def _arithmetic(self, function: Any) -> ast.Name:
        self.rowwise.add((bound := self.constant(function)).id)
        return bound

    def _input(self, column: str, use: str) -> ast.Name:
        self.inputs[name := f"_input{len(self.inputs)}"] = Input(column, use)
        return ast.Name(name, ast.Load())

    def _visit(self, node: Any, use: str) -> Any:
        if not isinstance(node, ast.AST):
            return [self._visit(n, use) for n in node] if isinstance(node, list) else node
        if found := self._callers(node, use):
            return found
        if isinstance(node, ast.Name):
            return node if node.id in self._own else self._name(node.id, use)
        if isinstance(node, ast.Call):
            return self._call(node, use)
        for field, child in ast.iter_fields(node):
            setattr(node, field, self._visit(child, _use_within(node, field, use)))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            return ast.Call(self._arithmetic(_power), [node.left, node.right], [])
        if isinstance(getattr(node, "op", None), _ARITHMETIC):
            for side in {"left", "right", "operand"} & set(node._fields):
                setattr(
                    node,
                    side,
                    ast.Call(self._arithmetic(_counted), [getattr(node, side)], []),
                )
        return node

    def _name(self, name: str, use: str) -> ast.Name:
        if (column := self.terms.column(name)) is not None:
            return self._input(column, "quantity" if use == "table" else use)
        for known in (LIBRARIES, TRANSFORMS, vars(builtins)):
            if name in known:
                return self.constant(known[name])
        raise lacking(name, self.terms.columns, "The formula names")

    def _is_callers(self, name: str) -> bool:
        if name in _GRAMMAR or name not in self.scope or not callable(self.scope[name]):
            return False
        # math.log takes one number, so it cannot be the log that is meant.
        return (
            name not in TRANSFORMS or getattr(self.scope[name], "__module__", "") != "math"
        )

    def _call(self, node: ast.Call, use: str) -> ast.expr:
        name, inner = called(node), "code" if use in ("code", "key") else "argument"
        if name == "lag" and not self._is_callers(name):
            return self._lag(node, use)
        if name == "spillover" and self.terms.is_special(name):
            # The row's own value. The design takes the neighbours' mean of it.
            return ast.Call(self.constant(_counted), self._visit(node.args, "quantity"), [])
        if name == "I":
            inner = use
        elif name in _CODE_FUNCTIONS:
            inner = "code"
        if getattr(node.func, "attr", "") in {*_MAPPERS, "isin"}:
            inner = "table"
        if name in _FROM_R and name not in self.scope:
            raise ValueError(
                f"The formula calls {name}(), which is R's. Write {_FROM_R[name]}."
            )
        if isinstance(node.func, ast.Name) and name not in self._own:
            node.func = self._function(name)
        else:
            node.func = self._visit(node.func, "code" if use == "code" else "argument")
        node.args = self._visit(node.args, inner)
        for keyword in node.keywords:
            keyword.value = self._visit(keyword.value, inner)
        return node

    def _function(self, name: str) -> ast.Name:
        own = self._is_callers(name)
        function = (
            copy_of(self._read(name, self.scope[name]))
            if own
            else TRANSFORMS.get(name, vars(builtins).get(name))
        )
        if function is None:
            raise ValueError(
                f"The formula calls {self.terms.readable(name)}(), which is not defined. "
                "Import or define it first; NumPy's functions are called as np.log(x)."
            )
        stateful = getattr(function, "__is_stateful_transform__", False)
        bound = self.constant(partial(function, _state={}) if stateful else function)
        if stateful or (not own and name in ("C", "hashed", "I")):
            self.builtin.add(bound.id)
        return bound

    def _lag(self, node: ast.Call, use: str) -> ast.Name:
        given = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        periods = [ast.unparse(each) for each in given] or ["1"]
        text = self.terms.readable(ast.unparse(node))
        if not node.args or len(periods) > 1 or not periods[0].lstrip("-").isdecimal():
            raise ValueError(f"Write lag(x) or lag(x, 2), and not {text}.")
        self.lags[text] = Lag(ast.unparse(node.args[0]), int(periods[0]))
        return self._input(text, use)

    def _callers(self, node: ast.AST, use: str) -> ast.Name | None:
        """Bind ``rain``, ``other["rain"]`` or ``settings.scale``, if it is the caller's.

        Only the value at the end is kept, and not the table or object that holds it.
        """
        links: list[Any] = [node]
        while isinstance(links[0], ast.Attribute) or (
            isinstance(links[0], ast.Subscript) and isinstance(links[0].slice, ast.Constant)
        ):
            links.insert(0, links[0].value)
        name = getattr(links[0], "id", None)
        if name is None or name in self._own or self.terms.column(name):
            return None
        texts = list(map(ast.unparse, links))
        known = [text for text in texts if text in self.scope]
        if not known:
            return None
        text, start = texts[-1], self.scope[known[-1]]
        try:
            value = eval(f"start{text.removeprefix(known[-1])}", {"start": start})
        except (LookupError, AttributeError, TypeError) as error:
            raise ValueError(f"{text} cannot be computed: {error!r}") from error
        if text != known[-1] and (
            callable(value)
            or isinstance(value, ModuleType)
            # A Series is matched by id before anything is taken from it.
            or (isinstance(self.scope.get(name), pd.Series) and not np.isscalar(value))
        ):
            return None
        value = self._read(text, value)
        if use != "table" and self._has_rows(value, use):
            self.borrowed[text] = value
            return self._input(text, use)
        self.constants.add(text)
        return self.constant(copy_of(value))

    def _read(self, text: str, value: Any) -> Any:
        return self.variables.setdefault(text, value)

    def _has_rows(self, value: Any, use: str) -> bool:
        n = len(self.index)
        if isinstance(value, pd.Series):
            shared = use == "quantity" or self.index.isin(value.index).any()
            return bool(shared and len(value) > n / 2) or len(value) == n
        listed = isinstance(value, np.ndarray | pd.Index | pd.Categorical | list)
        return listed and getattr(value, "ndim", 1) == 1 and len(value) == n


def _use_within(node: ast.AST, field: str, use: str) -> str:
    """How a node's child is used. A "table" is looked up in, and is no row of data."""
    operator = getattr(node, "op", None)
    if isinstance(node, ast.Subscript):
        return "table" if field == "value" else "code"
    if isinstance(node, ast.Attribute):
        if node.attr in ("loc", "reindex", "get"):
            return "table"
        if node.attr in _CODE_METHODS:
            return "key" if node.attr in _MAPPERS else "code"
    if isinstance(node, ast.Compare) and any(
        isinstance(getattr(side, "value", None), str)
        for side in (node.left, *node.comparators)
    ):
        return "code"
    if isinstance(operator, ast.Pow):
        return "quantity"
    if isinstance(operator, _BITWISE) or use in ("code", "key"):
        return "code"
    return "quantity" if operator or isinstance(node, ast.Compare) else "argument"
