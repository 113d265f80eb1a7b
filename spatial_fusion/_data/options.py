"""The options of a fit, checked once and passed on as one record."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._search.admm.iteration import Stopping
from .._search.admm.pairs import DECAYING, SCHEMES
from .._search.admm.penalties import DEFAULT_GAMMA, LEAST_GAMMA, Penalty
from .._support.checks import (
    check_choice,
    check_count,
    check_flag,
    check_grid,
    check_positive,
    check_workers,
)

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

    def again(self, **changes: Any) -> Options:
        """For a rerun: an argument that is None keeps the fit's value."""
        return replace(self, **{k: v for k, v in changes.items() if v is not None})

    def stopping(self, default: Stopping) -> Stopping:
        tol, max_iter = self.tol or default.tol, self.max_iter or default.max_iter
        return replace(default, tol=tol, max_iter=max_iter)

    def r_grid(self, default: tuple[float, ...]) -> tuple[float, ...]:
        """The values of r to try: just NaN where the scheme does not use it."""
        if self.scheme not in DECAYING:
            return (np.nan,)
        return self.r or default
