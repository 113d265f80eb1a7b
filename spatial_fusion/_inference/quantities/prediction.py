"""Expected outcomes and their intervals, from the moments of the linear predictor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._model.families.base import Family, Moments
from ..._support.typing import Array

_SMEARS = 1000  # groups of residuals, enough to keep the tails
_STEP = 1e-5  # on the link's scale
_ROUNDS = 12  # a log link needs one, and a logit gains a digit in each
_USUAL = 3  # deviations, within which a residual is no outlier


@dataclass(frozen=True)
class Forecast:
    """Each row's linear predictor: see ``Moments``."""

    mean: Array
    variance: Array
    error: Array
    widths: Array
    family: Family
    exposure: Array
    averaged: bool  # over the doubt about the predictor; a GLM's fitted values are not

    @property
    def deviation(self) -> Array:
        """Of a row's expected outcome, on the link's scale."""
        return np.sqrt(self.variance + (0 if self.family.error_is_noise else self.error))

    @property
    def rate(self) -> Array:
        return self.family.mean_rate(self.mean, self.deviation**2 * self.averaged)

    @property
    def expected(self) -> Array:
        return np.where(self.exposure == 0, 0, self.exposure * self.rate)

    @property
    def rate_gradient(self) -> Array:
        """The derivative of the rate in the linear predictor."""
        if self.family.is_linear:
            return np.ones(len(self.mean))
        up, down = (replace(self, mean=self.mean + k * _STEP).rate for k in (1, -1))
        return (up - down) / (2 * _STEP)

    @property
    def gradient(self) -> Array:
        """The derivative of the expected outcome in the linear predictor."""
        return self.exposure * self.rate_gradient

    def taken(self, shares: sparse.csr_array) -> Forecast:
        """Average rows whose errors move as one. A row of ``shares`` may be empty."""
        empty = np.where(np.diff(shares.indptr), 0, np.nan)
        mean, deviation = shares @ self.mean + empty, shares @ self.deviation + empty
        if np.diff(shares.indptr).max(initial=0) > 1:
            mean = self.family.link(shares @ self.family.inverse(self.mean) + empty)
        return replace(
            self, mean=mean, variance=deviation**2, error=empty, exposure=1 + empty
        )

    def matching(self, rates: Array, variances: Array) -> Forecast:
        """Return forecasts like these, whose rates have these means and variances."""
        wanted, zeros = self.family.link(rates), np.zeros(len(rates))
        found = replace(self, mean=wanted, variance=zeros, error=zeros, exposure=1 + zeros)
        for _ in range(_ROUNDS):
            found = replace(
                found, variance=variances / found.rate_gradient.clip(1e-150) ** 2
            )
            found = replace(found, mean=found.mean + wanted - self.family.link(found.rate))
        return found

    def interval(self, level: float) -> tuple[Array, Array]:
        """For a new outcome."""
        tails = np.array([[1 - level], [1 + level]]) / 2
        moments = Moments(self.mean, self.variance, self.error)
        return tuple(
            self.family.quantiles(tails, moments, self.rate, self.exposure, self.widths)
        )

    def mean_through(
        self, inverse: Callable[[Array], Array], left_out: Array, largest: float
    ) -> Array:
        """The mean of ``inverse(y)``, by Duan's smearing, which needs no normal errors.

        ``left_out`` holds the fit's standardised residuals. None is stretched beyond the
        ``largest`` residual seen, where it would be most of an exponential's mean.
        """
        groups = np.array_split(
            np.sort(left_out - left_out.mean()), min(len(left_out), _SMEARS)
        )
        deviation, total = np.sqrt(self.variance + self.error), np.zeros(len(self.mean))
        limit = np.maximum(largest, _USUAL * deviation)
        for group in groups:
            errors = np.clip(group.mean() * deviation, -limit, limit)
            total += len(group) * inverse(self.mean + errors)
        return total / len(left_out)


def mixture(parts: Sequence[Moments], shares: Array) -> Moments:
    """``shares`` has a row for each part, and one column or one for each row."""
    means, variances, errors = np.array(parts).transpose(1, 0, 2)
    mean = np.sum(shares * means, axis=0)
    variance = np.sum(shares * (variances + (means - mean) ** 2), axis=0)
    return Moments(mean, variance, np.sum(shares * errors, axis=0))
