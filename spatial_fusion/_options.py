"""The options of a fit, checked once and passed on as one record."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._solver.admm import Stopping
from ._solver.pairs import DECAYING, SCHEMES
from ._solver.penalties import DEFAULT_GAMMA, LEAST_GAMMA, Penalty

METHODS = ("refined", "paper")


@dataclass(frozen=True)
class Options:
    """How to search for regimes. See ``FusionRegimes`` for the meaning of each field."""

    method: str = "refined"
    penalty: str = "mcp"
    gamma: float | None = None
    scheme: str = "adjusted"
    omega_scales: str = "lambda"
    r: Any = None
    lam: Any = None
    n_regimes: int | None = None
    min_size: int | None = None
    tol: float | None = None
    max_iter: int | None = None
    max_memory: float | None = None
    n_jobs: int = 1
    seed: int = 0
    progress: bool | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("penalty", self.penalty, DEFAULT_GAMMA)
        check_choice("scheme", self.scheme, SCHEMES)
        check_choice("omega_scales", self.omega_scales, ("lambda", "penalty"))
        for name in ("r", "lam"):
            object.__setattr__(self, name, check_grid(name, getattr(self, name)))
        for name in ("n_regimes", "min_size", "max_iter"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        for name in ("gamma", "tol", "max_memory"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        check_count("seed", self.seed, least=0)
        check_workers(self.n_jobs)
        if self.progress is not None:
            check_flag("progress", self.progress)
        if self.gamma is not None:
            if self.penalty == "lasso":
                raise ValueError("gamma has no meaning for the lasso. Leave it out.")
            if self.gamma <= LEAST_GAMMA[self.penalty]:
                raise ValueError(
                    f"gamma must exceed {LEAST_GAMMA[self.penalty]:g} for "
                    f"penalty={self.penalty!r}; got {self.gamma!r}."
                )

    @property
    def fusion_penalty(self) -> Penalty:
        gamma = DEFAULT_GAMMA[self.penalty] if self.gamma is None else self.gamma
        return Penalty(self.penalty, float(gamma), self.omega_scales == "lambda")

    def stopping(self, default: Stopping) -> Stopping:
        tol, max_iter = self.tol or default.tol, self.max_iter or default.max_iter
        return replace(default, tol=tol, max_iter=max_iter)

    def r_grid(self, default: tuple[float, ...]) -> tuple[float, ...]:
        """The values of r to try: just NaN where the scheme does not use it."""
        if self.scheme not in DECAYING:
            return (np.nan,)
        return self.r or default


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
