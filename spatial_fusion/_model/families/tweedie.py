"""Amounts with exact zeros: a Poisson number of gamma amounts, added up.

The variance is the dispersion times the mean to a power between 1 and 2.
"""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammaln, logsumexp

from ..._support.typing import Array
from .base import DISPERSION, Parameter
from .generalised import CODE, LogLink, refuse

_TERMS = np.arange(-12, 19)  # of Dunn and Smyth's series, about its largest


class Tweedie(LogLink):
    """Its dispersion is held for y over its mean, so that the units of y do not matter."""

    described = "a Tweedie regression with a log link"
    own_parameters = DISPERSION, Parameter("power", 1.5, (1.02, 1.98))
    by_pearson, regime_variance = True, 25.0

    @classmethod
    def checked(cls, y: Array, exposure: Array, ids: Any) -> tuple[Array, Array]:
        refuse(y < 0, ids, "y is negative", CODE)
        return super().checked(y, exposure, ids)

    @property
    def reported(self) -> dict[str, float]:
        dispersion, power = self.parameters
        return {"dispersion": dispersion * self.y.mean() ** (2 - power), "power": power}

    def rough(self) -> Array:
        return np.log(
            (self.y / self.exposure + self.y.sum() / self.exposure.sum() / 2) / 1.5
        )

    def kernel(self, linear: Array) -> Array:
        (dispersion, p), mean = self.reported.values(), self.exposure * np.exp(linear)
        return mean ** (1 - p) * (self.y / (1 - p) - mean / (2 - p)) / dispersion

    def normaliser(self) -> Array:
        """Where the series is wide, every few terms of it stand for their neighbours."""
        (dispersion, p), y = self.reported.values(), np.where(self.y > 0, self.y, 1)
        shape, peak = (2 - p) / (p - 1), y ** (2 - p) / (dispersion * (2 - p))
        stride = np.maximum(np.sqrt(peak * (p - 1)) / 1.5, 1).round()
        j = peak.round() + stride * _TERMS[:, None]
        log_z = (1 + shape) * np.log(peak) + shape * np.log(shape)
        terms = j * log_z - gammaln(j.clip(1) + 1) - gammaln(shape * j.clip(1))
        total = logsumexp(np.where(j > 0, terms, -np.inf), axis=0) + np.log(stride / y)
        return np.where(self.y > 0, total, 0)

    def variance(self, rate: Array, exposure: Array) -> Array:
        dispersion, power = self.reported.values()
        return dispersion * (exposure * rate) ** power

    def quantiles_at(self, tails: Array, mean: Array, variance: Array) -> Array:
        """A point mass at zero, and a gamma for the rest."""
        positive = -np.expm1(-(mean**2) / variance / (2 - self.parameters[1]))
        centre = mean / positive
        spread = (variance + mean**2) / positive - centre**2
        beyond = ((1 - tails) / positive).clip(max=1)
        return stats.gamma.isf(beyond, centre**2 / spread) * spread / centre

    def draw(self, linear: Array, exposure: Array, rng: np.random.Generator) -> Array:
        (dispersion, p), mean = self.reported.values(), exposure * np.exp(linear)
        count = rng.poisson(mean ** (2 - p) / (dispersion * (2 - p)))
        return rng.gamma(count * (2 - p) / (p - 1), dispersion * (p - 1) * mean ** (p - 1))
