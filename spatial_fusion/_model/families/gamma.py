"""Positive amounts, whose standard deviation grows in proportion to their mean."""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammaln

from ..._support.typing import Array
from .base import DISPERSION
from .generalised import LogLink, refuse


class Gamma(LogLink):
    described = "a gamma regression with a log link"
    own_parameters, by_pearson, regime_variance = (DISPERSION,), True, 25.0

    @classmethod
    def checked(cls, y: Array, exposure: Array, ids: Any) -> tuple[Array, Array]:
        remedy = 'The gamma is for positive amounts. With zeros, pass family="tweedie".'
        refuse((y <= 0) & (exposure != 0), ids, "y is zero or less", remedy)
        return super().checked(y, exposure, ids)

    def rough(self) -> Array:
        return np.log(self.y / self.exposure)

    def kernel(self, linear: Array) -> Array:
        return -(linear + self.y / self.exposure * np.exp(-linear)) / self.parameters[0]

    def normaliser(self) -> Array:
        shape = 1 / self.parameters[0]
        return (
            shape * np.log(shape * self.y / self.exposure) - np.log(self.y) - gammaln(shape)
        )

    def variance(self, rate: Array, exposure: Array) -> Array:
        return self.parameters[0] * (exposure * rate) ** 2

    def quantiles_at(self, tails: Array, mean: Array, variance: Array) -> Array:
        return stats.gamma.ppf(tails, mean**2 / variance) * variance / mean

    def draw(self, linear: Array, exposure: Array, rng: np.random.Generator) -> Array:
        (dispersion,) = self.parameters
        return rng.gamma(1 / dispersion, dispersion * exposure * np.exp(linear)).clip(
            1e-300
        )

    @classmethod
    def residual_scale(cls, expected: Array) -> Array:
        return expected
