"""A continuous outcome, whose errors may hold outliers."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..._support.typing import Array
from .base import Baseline, Family, Moments
from .outliers import PRIOR_PROPORTIONS, SCALES, log_mixture

_BISECTIONS = 40  # to twelve digits


class Gaussian(Family):
    described = "a linear regression"
    widths = PRIOR_PROPORTIONS
    is_linear = error_is_noise = True
    regime_variance = 25.0  # binds only where a regime leaves a coefficient open

    @staticmethod
    def link(rate: Array) -> Array:
        return rate

    @staticmethod
    def inverse(linear: Array) -> Array:
        return linear

    def baseline(
        self, columns: Array, constant_at: int, offset: Array | float = 0.0
    ) -> Baseline:
        coefs = np.linalg.lstsq(columns, self.y - offset)[0]
        return Baseline(coefs, float(np.std(self.y - offset - columns @ coefs)))

    def rough(self) -> Array:
        return self.y

    def tangent(self, linear: Array) -> tuple[Array, Array]:
        return self.y, np.zeros(len(linear))

    def matched(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return self.tangent(mean)

    def log_densities(
        self, means: Array, known: Array, error: Array, shares: Array
    ) -> Array:
        return log_mixture(self.y[:, None] - means, known, error, shares)

    def log_likelihood(self, linear: Array, error: Array) -> float:
        error = error * np.mean((self.y - linear) ** 2 / error)
        return float(-(np.log(2 * np.pi * error).sum() + len(error)) / 2)

    @classmethod
    def mean_rate(cls, mean: Array, variance: Array) -> Array:
        return mean

    def quantiles(
        self, tails: Array, moments: Moments, rate: Array, exposure: Array, shares: Array
    ) -> Array:
        variances = (
            moments.variance[:, None] + moments.error[:, None] * SCALES[: len(shares)]
        )
        deviations = np.sqrt(variances)
        low, high = np.sort([ndtri(tails) * deviations[:, k] for k in (0, -1)], axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            short = ndtr(middle[:, :, None] / deviations) @ shares < tails
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return rate + high

    def draw(self, linear: Array, exposure: Array, rng: np.random.Generator) -> Array:
        return linear
