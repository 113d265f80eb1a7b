"""Counts whose variance is the mean plus the dispersion times its square."""

import numpy as np
from scipy.special import betaln

from ..._support.typing import Array
from .base import DISPERSION
from .counts import Poisson


class NegativeBinomial(Poisson):
    described = "a negative binomial regression with a log link"
    own_parameters = (DISPERSION,)

    def kernel(self, linear: Array) -> Array:
        (dispersion,), y = self.parameters, self.y
        odds = dispersion * self.exposure * np.exp(linear)
        return y * linear - (y + 1 / dispersion) * np.log1p(odds)

    def normaliser(self) -> Array:
        (dispersion,), y = self.parameters, self.y
        ways = -betaln(y + 1, 1 / dispersion) - np.log(y + 1 / dispersion)
        return ways + y * np.log(dispersion * self.exposure)

    def variance(self, rate: Array, exposure: Array) -> Array:
        return exposure * rate * (1 + self.parameters[0] * exposure * rate)

    def draw(self, linear: Array, exposure: Array, rng: np.random.Generator) -> Array:
        (dispersion,) = self.parameters
        frailty = rng.gamma(1 / dispersion, dispersion, len(linear))
        return super().draw(linear, exposure * frailty, rng)
