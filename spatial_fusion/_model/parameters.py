"""What is estimated by REML, each with its start, its prior and its bounds."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

Theta = dict[str, float]
_LONGEST = 1.5  # a likelihood is far from quadratic in the log of a variance or a range


class Parameter(Protocol):
    @property
    def bounds(self) -> tuple[float, float]: ...

    @property
    def longest(self) -> float:
        """Its longest step."""

    @property
    def is_flat(self) -> bool:
        """Whether its prior is."""

    def start(self, size: float) -> float:
        """For an outcome whose unexplained variance is ``size``."""

    def log_prior(self, value: float) -> tuple[float, float, float]:
        """Up to a constant, with its gradient and its curvature."""


@dataclass(frozen=True)
class Normal:
    mean: float
    deviation: float
    bounds: tuple[float, float] = (-np.inf, np.inf)
    longest: float = _LONGEST

    @property
    def is_flat(self) -> bool:
        return self.deviation == np.inf

    def start(self, size: float) -> float:  # noqa: ARG002
        return self.mean

    def log_prior(self, value: float) -> tuple[float, float, float]:
        precision = self.deviation**-2
        gap = self.mean - value
        return -precision * gap**2 / 2, precision * gap, precision


@dataclass(frozen=True)
class LogVariance:
    """A gamma prior on the deviation, in units of what the baseline leaves.

    A variance of zero is a claim of certainty, so the prior leans ``away`` from it. With
    ``rate`` 0 as well it is flat.
    """

    share: float  # of the unexplained variance, to start from
    away: float = 0.3
    rate: float = 1.0
    bounds: tuple[float, float] = (np.log(1e-7), np.log(1e3))
    longest: float = _LONGEST

    @property
    def is_flat(self) -> bool:
        return not self.rate

    def start(self, size: float) -> float:
        return float(np.log(self.share * size))

    def log_prior(self, value: float) -> tuple[float, float, float]:
        tail = self.rate * np.exp(value / 2)
        return self.away * value - tail, self.away - tail / 2, tail / 4


# For a part that most data do not need: it starts small, and may go nearer to zero.
OPTIONAL = LogVariance(0.05, away=0.15)
