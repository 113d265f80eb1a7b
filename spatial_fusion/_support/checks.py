"""Checks on single arguments."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

import numpy as np


def from_arguments(record: Any, arguments: Mapping[str, Any]) -> Any:
    """The dataclass ``record``, filled from those arguments that name its fields."""
    return record(
        **{f.name: arguments[f.name] for f in fields(record) if f.name in arguments}
    )


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if isinstance(value, str) and value in choices:
        return
    close = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    valid = ", ".join(map(repr, choices))
    raise ValueError(f"{name} must be one of {valid}; got {value!r}.{hint}")


def check_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a positive number; got {value!r}.")
    if not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")


def check_level(level: Any) -> None:
    check_positive("level", level)
    if level >= 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")


def check_workers(n_jobs: Any) -> None:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r}."
        )


def check_grid(name: str, value: Any) -> tuple[float, ...] | None:
    """A number or sequence of numbers, as a sorted tuple without repeats."""
    if value is None:
        return None
    values = np.asarray(value, dtype=object).ravel().tolist()
    if not values:
        raise ValueError(f"{name} is empty. Give a number, several, or None.")
    for item in values:
        check_positive(name, item)
    return tuple(sorted({float(item) for item in values}))


def check_keywords(
    function: str, given: Collection[str], accepted: Collection[str]
) -> None:
    for name in sorted(set(given) - set(accepted)):
        close = difflib.get_close_matches(name, list(accepted), n=1)
        hint = (
            f"Did you mean {close[0]!r}?" if close else "See SpatialFusion for the options."
        )
        raise TypeError(f"{function} does not take {name!r}. {hint}")
