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


def inverse_of(terms: Terms, own: Container[str]) -> Inverse | None:
    """From the modelled outcome to what was inside it, less any constant that was added.

    ``own`` names the caller's functions, of which nothing is known.
    """
    call: Any = as_tree(terms.outcome)
    while called(call) == "I":
        call = call.args[0]
    if isinstance(call, ast.Name):
        return None
    name = re.sub(r"^(np|numpy)\.", "", called(call))
    if name not in _INVERSES or called(call) in own or len(call.args) != 1:
        raise ValueError(
            f"original_scale can undo np.{', np.'.join(_INVERSES)}, and the outcome is "
            f"{terms.readable(terms.outcome)}. Transform the interval's ends yourself."
        )
    inner, added = call.args[0], 0.0
    if isinstance(getattr(inner, "op", None), ast.Add):
        for side in (inner.left, inner.right):
            added += ast.literal_eval(side) if isinstance(side, ast.Constant) else 0
    return lambda values: _INVERSES[name](values) - added
