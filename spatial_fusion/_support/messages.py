"""Wording shared by errors and warnings, and the record of what was done to the input."""

import os
import sys
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that a user would have typed."""
    return value.item() if isinstance(value, np.generic) else value


def first_few(values: Iterable[Any], most: int = 5) -> str:
    items = list(values)
    text = ", ".join(repr(plain(item)) for item in items[:most])
    return text + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package this is called."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class Notes:
    """Remarks for the report. Those given a category are also raised as warnings."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._pending: list[tuple[str, type[Warning]]] = []

    def add(self, message: str, category: type[Warning] | None = None) -> None:
        self.lines.append(message)
        if category is not None:
            self._pending.append((message, category))

    def announce(self) -> None:
        """Raise the warnings, once it is known that no error takes precedence."""
        for message, category in self._pending:
            warn(message, category)
        self._pending.clear()
