"""The caller's variables that a formula uses: copied at the fit, and stored with it."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from ..._support.storage import is_plain

Kept = tuple[str, Any]  # how a variable is stored, and what is stored of it
_UNPICKLABLE = (pickle.PicklingError, TypeError, AttributeError, RecursionError)
LIBRARIES = {"np": np, "pd": pd}


class Copies(Mapping[str, Any]):
    """Copies each variable when it is first read, so that later changes do not reach it."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self._variables = variables
        self.copies: dict[str, Any] = {}
        self.kept: dict[str, Kept] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self.copies:
            value = self._variables[name]
            self.copies[name] = copy = _copy(value)
            self.kept[name] = ("value", copy) if is_plain(copy) else _storable(value)
        return self.copies[name]

    def __contains__(self, name: object) -> bool:
        return name in self._variables

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)


def _copy(value: Any) -> Any:
    """A function's copy has its own copies of the variables that it reads."""
    try:
        return cloudpickle.loads(cloudpickle.dumps(value))
    except _UNPICKLABLE:
        return value  # predictions check that it still gives what it gave


def _storable(value: Any) -> Kept:
    """What is not plain data is a pickle apart, so that the fit opens without it."""
    if isinstance(value, ModuleType):
        return "module", value.__name__
    try:
        return "pickle", pickle.dumps(value)
    except _UNPICKLABLE:
        return "lost", None


def fragile(scope: Mapping[str, Kept]) -> list[str]:
    """The names that another process will not find by itself."""
    return [
        name
        for name, (kind, kept) in scope.items()
        if kind == "lost" or (kind == "pickle" and b"__main__" in kept)
    ]


class Restored(Copies):
    """Finds a stored variable when it is first read, since the others may be gone."""

    def __getitem__(self, name: str) -> Any:
        kind, kept = self._variables[name]
        try:
            return _FINDERS[kind](kept)
        except (KeyError, ImportError, AttributeError) as error:
            raise ValueError(
                f"The formula calls {name!r}, which a stored fit cannot find again. Define "
                "it at the top of a module, or compute the column before fitting."
            ) from error


_FINDERS: dict[str, Callable[[Any], Any]] = {
    "value": lambda value: value,
    "module": import_module,
    "pickle": pickle.loads,
    "path": lambda path: getattr(import_module(path[0]), path[1]),
}
