"""Expected outcomes and their intervals, from the moments of the linear predictor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._data.scales import OutcomeScale
from ..._model.families.base import Family, Moments
from ..._support.typing import Array

_SMEARS = 1000  # groups of residuals, enough to keep the tails
_TYPICAL = 24  # groups of residuals, where many predictions need them
_STEP = 1e-5  # on the link's scale
_ROUNDS = 12  # a log link needs one, and a logit gains a digit in each
_USUAL = 3  # deviations, within which a residual is no outlier


@dataclass(frozen=True)
class Smearing:
    """Duan's mean of an outcome that was fitted on another scale. It needs no normality."""

    scale: OutcomeScale
    errors: Array  # typical standardised residuals, which count alike

    @classmethod
    def of(cls, scale: OutcomeScale, left_out: Array) -> Smearing:
        ranked = np.repeat(np.sort(left_out - left_out.mean()), _TYPICAL)
        return cls(scale, ranked.reshape(_TYPICAL, -1).mean(axis=1))

    def __call__(self, linear: Array, variance: Array) -> Array:
        # Far from the data the variance is vast, and the mean would be all tail.
        deviation = np.minimum(np.sqrt(variance), self.scale.spread)
        found = (self.scale.inverse(linear + each * deviation) for each in self.errors)
        return sum(found, np.zeros(1)) / len(self.errors)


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
    smearing: Smearing | None = None

    @property
    def deviation(self) -> Array:
        """Of a row's expected outcome, on the link's scale."""
        return np.sqrt(self.variance + (0 if self.family.error_is_noise else self.error))

    @property
    def rate(self) -> Array:
        if self.smearing:
            return self.smearing(self.mean, self.variance + self.error)
        return self.family.mean_rate(self.mean, self.deviation**2 * self.averaged)

    def rate_at(self, linear: Array, rows: Any = slice(None)) -> Array:
        """Return these rows' rates, were their linear predictors known."""
        if self.smearing:
            return self.smearing(linear, self.error[rows])
        return self.family.inverse(linear)

    def as_outcome(self, values: Array) -> Array:
        """Return to the outcome's own scale."""
        return self.smearing.scale.inverse(values) if self.smearing else values

    @property
    def expected(self) -> Array:
        return np.where(self.exposure == 0, 0, self.exposure * self.rate)

    @property
    def rate_gradient(self) -> Array:
        """The derivative of the rate in the linear predictor."""
        if self.family.is_linear and not self.smearing:
            return np.ones(len(self.mean))
        step = _STEP * (self.smearing.scale.spread if self.smearing else 1)
        up, down = (replace(self, mean=self.mean + k * step).rate for k in (1, -1))
        return (up - down) / (2 * step)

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
        error = empty + (shares @ self.error if self.family.error_is_noise else 0)
        return replace(
            self, mean=mean, variance=deviation**2, error=error, exposure=1 + empty
        )

    def matching(self, rates: Array, variances: Array) -> Forecast:
        """Return forecasts like these, whose rates have these means and variances."""
        link: Any = self.smearing.scale if self.smearing else self.family.link
        wanted, zeros = link(rates), np.zeros(len(rates))
        found = replace(self, mean=wanted, variance=zeros, error=zeros, exposure=1 + zeros)
        for _ in range(_ROUNDS):
            found = replace(
                found, variance=variances / found.rate_gradient.clip(1e-150) ** 2
            )
            found = replace(found, mean=found.mean + wanted - link(found.rate))
        return found

    def interval(self, level: float) -> tuple[Array, Array]:
        """For a new outcome."""
        tails = np.array([[1 - level], [1 + level]]) / 2
        moments = Moments(self.mean, self.variance, self.error)
        centre = self.mean if self.smearing else self.rate
        found = self.family.quantiles(tails, moments, centre, self.exposure, self.widths)
        return tuple(self.as_outcome(found))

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
            total += len(group) * inverse(self.as_outcome(self.mean + errors))
        return total / len(left_out)


def mixture(parts: Sequence[Moments], shares: Array) -> Moments:
    """``shares`` has a row for each part, and one column or one for each row."""
    means, variances, errors = np.array(parts).transpose(1, 0, 2)
    mean = np.sum(shares * means, axis=0)
    variance = np.sum(shares * (variances + (means - mean) ** 2), axis=0)
    return Moments(mean, variance, np.sum(shares * errors, axis=0))
