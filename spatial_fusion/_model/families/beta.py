"""Proportions between 0 and 1 that are not counted out of trials.

The dispersion is one over Ferrari and Cribari-Neto's precision.
"""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import betaln, digamma, expit, logit, polygamma

from ..._support.typing import Array
from .base import DISPERSION
from .generalised import LogitLink, MatchedMoments, refuse
from .quadrature import LARGEST_LINEAR


class Beta(LogitLink, MatchedMoments):
    described = "a beta regression with a logit link"
    own_parameters, regime_variance = (DISPERSION,), 25.0

    @classmethod
    def checked(cls, y: Array, exposure: Array, ids: Any) -> tuple[Array, Array]:
        remedy = (
            "Divide percentages by 100. For shares that reach 0 or 1, pass the counts with "
            'family="binomial" and their totals as exposure.'
        )
        refuse((y <= 0) | (y >= 1), ids, "y is not strictly between 0 and 1", remedy)
        return y, exposure

    def rough(self) -> Array:
        return logit(self.y)

    def _shapes(self, linear: Array) -> tuple[Array, Array]:
        linear = linear.clip(-LARGEST_LINEAR, LARGEST_LINEAR)
        return expit(linear) / self.parameters[0], expit(-linear) / self.parameters[0]

    def kernel(self, linear: Array) -> Array:
        a, b = self._shapes(linear)
        return a * np.log(self.y) + b * np.log1p(-self.y) - betaln(a, b)

    def normaliser(self) -> Array:
        return -np.log(self.y) - np.log1p(-self.y)

    def score(self, linear: Array) -> tuple[Array, Array]:
        """The beta is no exponential dispersion family, so this needs its own formula."""
        (a, b), steepness = self._shapes(linear), self.slope(linear) / self.parameters[0]
        gradient = steepness * (logit(self.y) - digamma(a) + digamma(b))
        return gradient, steepness**2 * (polygamma(1, a) + polygamma(1, b))

    def variance(self, rate: Array, exposure: Array) -> Array:
        return rate * (1 - rate) / (1 + 1 / self.parameters[0])

    def quantiles_at(self, tails: Array, mean: Array, variance: Array) -> Array:
        precision = np.maximum(mean * (1 - mean) / variance - 1, 0.1)
        return stats.beta.ppf(tails, mean * precision, (1 - mean) * precision)

    def draw(self, linear: Array, exposure: Array, rng: np.random.Generator) -> Array:
        return rng.beta(*self._shapes(linear)).clip(1e-300, 1 - 1e-15)
