"""Events out of an exposure: Poisson with a log link, or binomial with a logit."""

from typing import Any, ClassVar

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln, kl_div

from ..._support.typing import Array
from .base import Moments
from .generalised import CODE, Generalised, LogitLink, LogLink, link_variance, refuse

_PRIOR_EVENTS = 0.5  # added to a row's own, so that a count of 0 has a log
_BETA_POINTS = 40  # enough until the rate's doubt is this many times the sampling's:
_SWAMPED = 25
_LARGEST_MEAN = 1e15  # that NumPy draws from


def is_fractional(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.abs(values - values.round()) > 1e-6 + 1e-12 * np.abs(values)


class Counts(Generalised):
    has_exposure = True
    remark = "These are on the link's scale, beyond the counts' own sampling noise."
    bounded: ClassVar[bool] = False  # whether the exposure is the most that can be counted

    @classmethod
    def checked(cls, y: Array, exposure: Array, ids: Any) -> tuple[Array, Array]:
        """Refuse impossible counts, and return them without rounding errors."""
        refuse(y < 0, ids, "y is a negative count", CODE)
        refuse(
            (parts := is_fractional(y)) & ~(y > 1).any(),
            ids,
            "y is fractional, and never above 1,",
            "Pass the events as y, not a rate, and the people at risk as exposure.",
        )
        return super().checked(np.where(parts, y, y.round()), exposure, ids)

    def deviances(self, expected: Array) -> Array:
        """Twice what each row's log-likelihood falls short of the best."""
        rest = (self.exposure - self.y, self.exposure - expected)
        return 2 * (kl_div(self.y, expected) + (kl_div(*rest) if self.bounded else 0))

    def rough(self) -> Array:
        overall = self.y.sum() / self.exposure.sum()
        prior = _PRIOR_EVENTS / self.slope(self.link(overall))
        return self.link((self.y + prior * overall) / (self.exposure + prior))

    @classmethod
    def residual_scale(cls, expected: Array) -> Array:
        return np.sqrt(expected)


class Poisson(Counts, LogLink):
    described, ratio = "a Poisson regression with a log link", "Rate ratio"

    def kernel(self, linear: Array) -> Array:
        return self.y * linear - self.exposure * np.exp(linear)

    def normaliser(self) -> Array:
        return self.y * np.log(self.exposure) - gammaln(self.y + 1)

    def variance(self, rate: Array, exposure: Array) -> Array:
        return exposure * rate

    def quantiles_at(self, tails: Array, mean: Array, variance: Array) -> Array:
        """Those of the negative binomial, since the variance exceeds the mean."""
        return stats.nbinom.ppf(tails, mean**2 / (variance - mean), mean / variance)

    def draw(self, linear: Array, exposure: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(exposure * np.exp(linear), _LARGEST_MEAN))


class Binomial(Counts, LogitLink):
    described, bounded = "a binomial regression with a logit link", True
    takes_trials, has_free_levels = True, False

    @classmethod
    def checked(cls, y: Array, exposure: Array, ids: Any) -> tuple[Array, Array]:
        y, exposure = super().checked(y, exposure, ids)
        remedy = "Pass whole numbers of trials."
        refuse(is_fractional(exposure), ids, "exposure is fractional", remedy)
        remedy = "Pass the number of trials as exposure; without it, y must be 0 or 1."
        refuse(y > exposure.round(), ids, "y has more successes than trials", remedy)
        return y, exposure.round()

    def kernel(self, linear: Array) -> Array:
        return self.y * linear - self.exposure * np.logaddexp(0, linear)

    def normaliser(self) -> Array:
        y, size = self.y, self.exposure
        return gammaln(size + 1) - gammaln(y + 1) - gammaln(size - y + 1)

    def variance(self, rate: Array, exposure: Array) -> Array:
        return exposure * rate * (1 - rate)

    def score(self, linear: Array) -> tuple[Array, Array]:
        """Written out, since the variance rounds to zero before the slope does."""
        return self.y - self.exposure * expit(linear), self.exposure * self.slope(linear)

    def one_sided(self, groups: Array, count: int) -> Array:
        events, trials = (np.bincount(groups, v, count) for v in (self.y, self.exposure))
        return (events == 0) | (events == trials)

    @property
    def has_error(self) -> bool:
        return bool(self.exposure.max() > 1)

    @property
    def adds_up(self) -> bool:
        return not self.has_error

    def quantiles(
        self, tails: Array, moments: Moments, rate: Array, exposure: Array, shares: Array
    ) -> Array:
        """By the beta-binomial with the same two moments."""
        size = np.maximum(1 / (link_variance(moments) * rate * (1 - rate)), 0.5)
        beta = stats.beta(size * rate, size * (1 - rate))
        # Its own quantiles sum over every count, which millions forbid.
        rates = beta.ppf((np.arange(_BETA_POINTS)[:, None] + 0.5) / _BETA_POINTS)
        low, high = np.full((2, len(rate)), -1.0), np.tile(exposure, (2, 1))
        while (high - low > 1).any():
            middle = np.floor((low + high) / 2)
            short = stats.binom.cdf(middle[:, None], exposure, rates).mean(axis=1) < tails
            low, high = (
                np.where(short, middle, low),
                np.where(short | (high - low <= 1), high, middle),
            )
        swamped = exposure / (size + 1) > _SWAMPED
        found = np.where(swamped, (exposure * beta.ppf(tails)).round(), high)
        return np.where(np.isnan(rate), np.nan, found)

    def draw(self, linear: Array, exposure: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(exposure.astype(np.int64), expit(linear))
