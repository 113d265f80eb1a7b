"""A continuous outcome whose sampling errors are known, as in Fay and Herriot's model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from ..._support.typing import Array
from .gaussian import Gaussian


@dataclass(frozen=True)
class Measured(Gaussian):
    """A row's own error is part of its true value, and only the sampling error is noise."""

    sampling: Array = field(default_factory=lambda: np.empty(0))  # each outcome's variance

    described: ClassVar[str] = "a Fay-Herriot regression"
    remark: ClassVar[str] = "These are beyond the outcomes' known sampling errors."
    widths: ClassVar[Array] = np.ones(1)
    error_is_noise: ClassVar[bool] = False

    def take(self, rows: Array) -> Self:
        return replace(super().take(rows), sampling=self.sampling[rows])

    def tangent(self, linear: Array) -> tuple[Array, Array]:
        return self.y, self.sampling

    def log_densities(
        self, means: Array, known: Array, error: Array, shares: Array
    ) -> Array:
        return super().log_densities(means, known + self.sampling, error, shares)

    def log_likelihood(self, linear: Array, error: Array) -> float:
        return float(
            self.log_densities(linear[:, None], 0 * error, error, self.widths).sum()
        )

    def draw(self, linear: Array, exposure: Array, rng: np.random.Generator) -> Array:
        return linear + np.sqrt(self.sampling) * rng.normal(size=len(linear))
