"""Undoing the transform of an outcome."""

import ast
import re
from collections.abc import Callable, Container
from typing import Any

import numpy as np

from ..._support.typing import Array
from .parsing import Terms, as_tree, called

Inverse = Callable[[Array], Array]
_INVERSES: dict[str, Inverse] = {
    "log": np.exp,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
    "log1p": np.expm1,
    "sqrt": lambda values: np.maximum(values, 0) ** 2,
}


def _transform(terms: Terms) -> tuple[str, Any]:
    """The name of the outcome's function, if it has an inverse, and the call."""
    call: Any = as_tree(terms.outcome)
    while called(call) == "I":
        call = call.args[0]
    name = re.sub(r"^(np|numpy)\.", "", called(call))
    return name * (name in _INVERSES and len(call.args) == 1), call


def logged(terms: Terms, own: Container[str]) -> str:
    """Return what the outcome is the natural log of, if anything."""
    name, call = _transform(terms)
    if name != "log" or called(call) in own:
        return ""
    return terms.readable(ast.unparse(call.args[0]))


def shift_of(terms: Terms, constant: Callable[[str], float | None]) -> float:
    """The constant added to y inside its transform, or NaN if y is subtracted from one.

    ``constant`` gives an expression's value, if that is the same in every row.
    """

    def added(node: Any) -> float:
        if not isinstance(getattr(node, "op", None), ast.Add | ast.Sub):
            return 0.0
        sign = 1 if isinstance(node.op, ast.Add) else -1
        if (right := constant(ast.unparse(node.right))) is not None:
            return added(node.left) + sign * right
        if (left := constant(ast.unparse(node.left))) is not None:
            return left + added(node.right) if sign > 0 else np.nan
        return added(node.left) + sign * added(node.right)

    name, call = _transform(terms)
    return added(call.args[0]) if name else 0.0


def inverse_of(terms: Terms, own: Container[str], shift: float) -> Inverse | None:
    """From the modelled outcome to what was inside it, less the ``shift`` that was added.

    ``own`` names the caller's functions, of which nothing is known.
    """
    name, call = _transform(terms)
    if isinstance(call, ast.Name):
        return None
    if not name or called(call) in own or np.isnan(shift):
        raise ValueError(
            f"original_scale can undo np.{', np.'.join(_INVERSES)} of y plus a constant, "
            f"and the outcome is {terms.readable(terms.outcome)}. Transform the interval's "
            "ends yourself."
        )
    return lambda values: _INVERSES[name](values) - shift
