"""What a formula reads of the caller's variables: copied at the fit, and stored with it."""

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


def copy_of(value: Any) -> Any:
    """A function's copy has its own copies of the variables that it reads."""
    try:
        return cloudpickle.loads(cloudpickle.dumps(value))
    except _UNPICKLABLE:
        return value  # predictions check that it still gives what it gave


def storable(value: Any) -> Kept:
    """What is not plain data is a pickle apart, so that the fit opens without it."""
    if is_plain(value):
        return "value", copy_of(value)
    if isinstance(value, ModuleType):
        return "module", value.__name__
    try:
        return "pickle", pickle.dumps(value)
    except _UNPICKLABLE:
        return "lost", None


def without_unread(
    table: pd.DataFrame, gives_the_same: Callable[[pd.DataFrame], bool], at: range
) -> pd.DataFrame:
    """Blank those of the columns ``at`` that make no difference, halving to find them."""
    trial = table.copy()
    for k in at:
        trial.isetitem(k, np.full(len(trial), np.nan))
    if gives_the_same(trial):
        return trial
    for half in (at[: len(at) // 2], at[len(at) // 2 :]) if len(at) > 1 else ():
        table = without_unread(table, gives_the_same, half)
    return table


def fragile(scope: Mapping[str, Kept]) -> list[str]:
    """The names that another process will not find by itself."""
    return [
        name
        for name, (kind, kept) in scope.items()
        if kind == "lost" or (kind == "pickle" and b"__main__" in kept)
    ]


class Restored(Mapping[str, Any]):
    """Finds a stored variable when it is first read, since the others may be gone."""

    def __init__(self, kept: Mapping[str, Kept]) -> None:
        self._kept = kept

    def __getitem__(self, name: str) -> Any:
        kind, kept = self._kept[name]
        try:
            return _FINDERS[kind](kept)
        except (KeyError, ImportError, AttributeError) as error:
            raise ValueError(
                f"The formula calls {name!r}, which a stored fit cannot find again. Define "
                "it at the top of a module, or compute the column before fitting."
            ) from error

    def __contains__(self, name: object) -> bool:
        return name in self._kept

    def __iter__(self) -> Iterator[str]:
        return iter(self._kept)

    def __len__(self) -> int:
        return len(self._kept)


_FINDERS: dict[str, Callable[[Any], Any]] = {
    "value": lambda value: value,
    "module": import_module,
    "pickle": pickle.loads,
    "path": lambda path: getattr(import_module(path[0]), path[1]),
}
