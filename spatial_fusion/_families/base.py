"""What the model asks of a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._support.typing import Array

FLAT = 1e9  # a prior variance that no data can feel


class Baseline(NamedTuple):
    """The fit with constant slopes and independent errors: least squares, or the GLM."""

    coefs: Array
    scale: float  # of what it leaves, on the link's scale
    variance: float = FLAT  # the coefficients' prior, if they needed one to be finite


class Moments(NamedTuple):
    """Of the linear predictor. ``error`` is a row's own variance, were it no outlier."""

    mean: Array
    variance: Array
    error: Array


@dataclass(frozen=True)
class Family(ABC):
    """Outcomes with their exposure, which is 1 where the family has none.

    Each enters the model as a normal stand-in: a value on the link's scale, with a
    sampling variance.
    """

    y: Array
    exposure: Array

    has_exposure: ClassVar[bool] = False  # in place of sample weights
    takes_offset: ClassVar[bool] = (
        False  # as the log of that exposure, and not apart from it
    )
    takes_trials: ClassVar[bool] = False  # as two labels, or as successes and failures
    is_linear: ClassVar[bool] = False  # so that a mean needs no variance
    peer: ClassVar[str]  # what a report calls the baseline
    ratio: ClassVar[str | None] = None  # and an exponentiated coefficient, if it means one
    remark: ClassVar[str] = ""  # on the noise's figures
    widths: ClassVar[Array] = np.ones(1)  # the prior proportions of ``outliers.SCALES``
    # Whether a row's error is apart from its expected outcome. If not, it is part of the
    # row's own rate, as overdispersion, and neither needed nor serially correlated.
    error_is_noise: ClassVar[bool] = False
    # Whether each place may have a free level beside random parts. In a logit, such levels
    # would inflate those parts and the slopes together, many times over for single trials.
    has_free_levels: ClassVar[bool] = True
    regime_variance: ClassVar[float]  # of whitened coefficients, about the baseline

    @classmethod
    def frees_levels(cls, *, spatial: bool) -> bool:
        """Whether fixed effects are free levels, or places' means stand in for them."""
        return cls.has_free_levels or not spatial

    @staticmethod
    @abstractmethod
    def link(rate: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def inverse(linear: Array) -> Array: ...

    @abstractmethod
    def baseline(
        self, columns: Array, constant_at: int, offset: Array | float = 0.0
    ) -> Baseline: ...

    @abstractmethod
    def rough(self) -> Array:
        """A linear predictor from each row alone."""

    @abstractmethod
    def tangent(self, linear: Array) -> tuple[Array, Array]:
        """The stand-in of a GLM's iteration."""

    @abstractmethod
    def matched(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The stand-in that moves this normal prior as the outcome does."""

    @abstractmethod
    def log_densities(
        self, means: Array, known: Array, error: Array, shares: Array
    ) -> Array:
        """Of each outcome under several means, with variance ``known`` and its error."""

    @abstractmethod
    def log_likelihood(self, linear: Array, error: Array) -> float:
        """Of the baseline's model, where ``error`` gives the rows' relative variances."""

    @classmethod
    @abstractmethod
    def mean_rate(cls, mean: Array, variance: Array) -> Array:
        """For one unit of exposure, when the linear predictor is normal."""

    @classmethod
    @abstractmethod
    def quantiles(
        cls, tails: Array, moments: Moments, rate: Array, exposure: Array, shares: Array
    ) -> Array:
        """Of new outcomes, for a column of ``tails``."""

    @classmethod
    @abstractmethod
    def draw(cls, linear: Array, exposure: Array, rng: np.random.Generator) -> Array: ...

    @classmethod
    def checked(cls, y: Array, exposure: Array, ids: Any) -> tuple[Array, Array]:
        """Refuses outcomes that the family cannot have."""
        return y, exposure

    @classmethod
    def residual_scale(cls, expected: Array) -> Array:
        return np.ones(len(expected))

    @property
    def has_error(self) -> bool:
        """Whether the data can tell a row's error from its sampling."""
        return True

    @property
    def adds_up(self) -> bool:
        """Whether rows that differ only in outcome may be summed into one."""
        return False

    def one_sided(self, groups: Array, count: int) -> Array:
        """Which groups' outcomes set no finite level."""
        return np.zeros(count, dtype=bool)
