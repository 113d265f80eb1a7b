"""What the model asks of a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._support.typing import Array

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


class Parameter(NamedTuple):
    """One of a family's own, which is positive."""

    name: str
    start: float
    bounds: tuple[float, float]


DISPERSION = Parameter("dispersion", 0.3, (1e-7, 1e3))


@dataclass(frozen=True)
class Family(ABC):
    """Outcomes, their exposure (1 where the family has none) and its own parameters.

    Each outcome enters the model as a normal site, in the sense of expectation
    propagation: a value on the link's scale, with a sampling variance.
    """

    y: Array
    exposure: Array
    parameters: tuple[float, ...] = ()  # by default, their starts

    own_parameters: ClassVar[tuple[Parameter, ...]] = ()  # any dispersion comes first
    described: ClassVar[str]  # in a methods section
    has_exposure: ClassVar[bool] = False  # in place of sample weights
    takes_offset: ClassVar[bool] = False  # as that exposure's log, and not beside it
    takes_trials: ClassVar[bool] = False  # as two labels, or as successes and failures
    is_linear: ClassVar[bool] = False  # so that a mean needs no variance
    ratio: ClassVar[str | None] = None  # the name of an exponentiated coefficient, if any
    remark: ClassVar[str] = ""  # on the noise's figures
    widths: ClassVar[Array] = np.ones(1)  # the prior proportions of ``outliers.SCALES``
    # Whether a row's error is apart from its expected outcome. If not, it is part of the
    # row's own rate, as overdispersion, and neither needed nor serially correlated.
    error_is_noise: ClassVar[bool] = False
    # Whether each place may have a free level beside random parts. In a logit, such levels
    # would inflate those parts and the slopes together, many times over for single trials.
    has_free_levels: ClassVar[bool] = True
    regime_variance: ClassVar[float]  # of whitened coefficients, about the baseline

    def __post_init__(self) -> None:
        starts = tuple(each.start for each in self.own_parameters)
        object.__setattr__(self, "parameters", self.parameters or starts)

    @property
    def reported(self) -> dict[str, float]:
        """The parameters by their names, as other tools define them."""
        pairs = zip(self.own_parameters, self.parameters, strict=True)
        return {each.name: value for each, value in pairs}

    def take(self, rows: Array) -> Self:
        return replace(self, y=self.y[rows], exposure=self.exposure[rows])

    def refitted(self, mean: Array, variance: Array) -> tuple[Self, float]:
        """Return the family with parameters improved for these predictors, and the gain."""
        return self, 0.0

    def as_in_a_glm(self, linear: Array, spare_rows: float) -> Self:
        return self

    def with_baseline(
        self, columns: Array, constant_at: int, offset: Array | float = 0.0
    ) -> tuple[Self, Baseline]:
        """The plain fit, and the family with the parameters that it has there."""
        return self, self.baseline(columns, constant_at, offset)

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
        """The site of a GLM's iteration."""

    @abstractmethod
    def matched(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The site that moves this normal prior as the outcome does."""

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

    @abstractmethod
    def quantiles(
        self, tails: Array, moments: Moments, rate: Array, exposure: Array, shares: Array
    ) -> Array:
        """Of new outcomes, for a column of ``tails``."""

    @abstractmethod
    def draw(self, linear: Array, exposure: Array, rng: np.random.Generator) -> Array: ...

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
