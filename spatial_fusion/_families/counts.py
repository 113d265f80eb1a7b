"""Events out of an exposure: Poisson with a log link, or binomial with a logit."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln, kl_div, logit

from .._support.messages import first_few
from .._support.typing import Array
from .base import FLAT, Baseline, Family, Moments
from .quadrature import LOG_WEIGHTS, NODES, WEIGHTS, tilt

_LEAST_PRECISION = 1e-9  # of a stand-in, so that a count that says nothing stays finite
_LARGEST_LINEAR = 40  # beyond which a rate is 0 or 1 in floating point
_PRIOR_EVENTS = 0.5  # added to a row's own, so that a count of 0 has a log
_SEPARATED = 2.5**2  # a coefficient's prior variance for each deviation, as Gelman's is
_GLM_STEPS, _LONGEST_STEP, _GLM_TOL = 30, 5, 1e-9
_MOVING, _UNBOUNDED = 1e-4, 1e4  # a last step and a variance that show separation
# Far from the data the variance is vast, and a mean or a quantile would be all tail.
_MOST_FOR_MEANS, _MOST_FOR_QUANTILES = 0.5, 4
_BETA_POINTS = 40  # enough until the rate's doubt is this many times the sampling's:
_SWAMPED = 25
_LARGEST_MEAN = 1e15  # that NumPy draws from


def is_fractional(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.abs(values - values.round()) > 1e-6 + 1e-12 * np.abs(values)


class Counts(Family):
    has_exposure = True
    peer = "a plain GLM"
    remark = "These are on the link's scale, beyond the counts' own sampling noise."
    regime_variance = 2.0  # binds only where a regime has no events
    bounded: ClassVar[bool]  # whether the exposure is the most that can be counted

    @property
    @abstractmethod
    def _constant(self) -> Array:
        """The part of the log-likelihood that is free of the rate."""

    @classmethod
    def checked(cls, y: Array, exposure: Array, ids: Any) -> tuple[Array, Array]:
        """Refuse impossible counts, and return them without rounding errors."""

        def refuse(wrong: Array, what: str, remedy: str) -> None:
            if wrong.any():
                raise ValueError(f"{what} at ids {first_few(ids[wrong])}. {remedy}")

        code = 'If that is a code for no data, replace it with NaN and pass missing="drop".'
        refuse(y < 0, "y is a negative count", code)
        refuse(
            (parts := is_fractional(y)) & ~(y > 1).any(),
            "y is fractional, and never above 1,",
            "Pass the events as y, not a rate, and the people at risk as exposure.",
        )
        y = np.where(parts, y, y.round())
        refuse(
            exposure < 0,
            "exposure is negative",
            f"Pass people or trials, not their log. {code}",
        )
        if cls.bounded:
            refuse(
                is_fractional(exposure),
                "exposure is fractional",
                "Pass whole numbers of trials.",
            )
            refuse(
                y > exposure.round(),
                "y has more successes than trials",
                "Pass the number of trials as exposure; without it, y must be 0 or 1.",
            )
        refuse(
            (exposure == 0) & (y > 0),
            "y counts events where exposure is zero,",
            'Correct them, or make them NaN and pass missing="drop".',
        )
        return y, exposure.round() if cls.bounded else exposure

    def _slope(self, linear: Array) -> Array:
        """Of the rate, in the linear predictor."""
        return self.inverse(linear) * (expit(-linear) if self.bounded else 1)

    def log_probabilities(self, linear: Array) -> Array:
        cumulant = np.logaddexp(0, linear) if self.bounded else np.exp(linear)
        return self._constant + self.y * linear - self.exposure * cumulant

    def log_likelihood(self, linear: Array, error: Array) -> float:
        return float(self.log_probabilities(linear).sum())

    def deviances(self, expected: Array) -> Array:
        """Twice what each row's log-likelihood falls short of the best."""
        rest = (self.exposure - self.y, self.exposure - expected)
        return 2 * (kl_div(self.y, expected) + (kl_div(*rest) if self.bounded else 0))

    def rough(self) -> Array:
        overall = self.y.sum() / self.exposure.sum()
        prior = _PRIOR_EVENTS / self._slope(self.link(overall))
        return self.link((self.y + prior * overall) / (self.exposure + prior))

    def tangent(self, linear: Array) -> tuple[Array, Array]:
        linear = np.clip(linear, -_LARGEST_LINEAR, _LARGEST_LINEAR)
        weight = np.maximum(self.exposure * self._slope(linear), _LEAST_PRECISION)
        return linear + (self.y - self.exposure * self.inverse(linear)) / weight, 1 / weight

    def tilted(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        """Under a normal prior: each count's log probability, and the moments after it."""
        prior = (np.ascontiguousarray(mean), np.ascontiguousarray(variance))
        found = tilt(self.y, self.exposure, self.bounded, *prior, NODES, LOG_WEIGHTS)
        return found[0] + self._constant, found[1], found[2]

    def matched(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        _, after, left = self.tilted(mean, variance)
        precision = np.maximum(1 / left - 1 / variance, _LEAST_PRECISION)
        return mean + (after - mean) * (1 + 1 / (variance * precision)), 1 / precision

    def log_densities(
        self, means: Array, known: Array, error: Array, shares: Array
    ) -> Array:
        variance = known + error + 1e-12
        return np.column_stack([self.tilted(mean, variance)[0] for mean in means.T])

    def baseline(
        self, columns: Array, constant_at: int, offset: Array | float = 0.0
    ) -> Baseline:
        for variance in (FLAT, _SEPARATED):
            prior = 1 / np.where(np.arange(columns.shape[1]) == constant_at, FLAT, variance)
            linear, change = self.rough(), np.inf
            for _ in range(_GLM_STEPS):
                target, sampling = self.tangent(linear)
                weighted = columns.T / sampling
                gram = weighted @ columns + np.diag(prior)
                coefs = np.linalg.solve(gram, weighted @ (target - offset))
                step = offset + columns @ coefs - linear
                change = np.abs(step).max()
                linear += step * _LONGEST_STEP / max(change, _LONGEST_STEP)
                if change < _GLM_TOL:
                    break
            if change < _MOVING and np.diag(np.linalg.inv(gram)).max() < _UNBOUNDED:
                break
        return Baseline(coefs, 1.0, variance)

    @classmethod
    def residual_scale(cls, expected: Array) -> Array:
        return np.sqrt(expected)

    def one_sided(self, groups: Array, count: int) -> Array:
        events, trials = (np.bincount(groups, v, count) for v in (self.y, self.exposure))
        return (events == 0) | self.bounded & (events == trials)


def _spread(moments: Moments) -> Array:
    return np.clip(moments.variance + moments.error, 1e-10, _MOST_FOR_QUANTILES)


class Poisson(Counts):
    ratio, bounded = "Rate ratio", False
    takes_offset = True

    @staticmethod
    def link(rate: Array) -> Array:
        return np.log(rate)

    @staticmethod
    def inverse(linear: Array) -> Array:
        return np.exp(linear)

    @cached_property
    def _constant(self) -> Array:
        return self.y * np.log(self.exposure) - gammaln(self.y + 1)

    @classmethod
    def mean_rate(cls, mean: Array, variance: Array) -> Array:
        return np.exp(mean + np.minimum(variance, _MOST_FOR_MEANS) / 2)

    @classmethod
    def quantiles(
        cls, tails: Array, moments: Moments, rate: Array, exposure: Array, shares: Array
    ) -> Array:
        """By the negative binomial with the same two moments."""
        shape = 1 / np.expm1(_spread(moments))
        return stats.nbinom.ppf(tails, shape, shape / (shape + exposure * rate))

    @classmethod
    def draw(cls, linear: Array, exposure: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(exposure * np.exp(linear), _LARGEST_MEAN))


class Binomial(Counts):
    ratio, bounded = "Odds ratio", True
    takes_trials, has_free_levels = True, False

    @staticmethod
    def link(rate: Array) -> Array:
        return logit(rate)

    @staticmethod
    def inverse(linear: Array) -> Array:
        return expit(linear)

    @cached_property
    def _constant(self) -> Array:
        y, size = self.y, self.exposure
        return gammaln(size + 1) - gammaln(y + 1) - gammaln(size - y + 1)

    @property
    def has_error(self) -> bool:
        return bool(self.exposure.max() > 1)

    @property
    def adds_up(self) -> bool:
        return not self.has_error

    @classmethod
    def mean_rate(cls, mean: Array, variance: Array) -> Array:
        points = mean[:, None] + np.sqrt(variance)[:, None] * NODES
        return expit(points) @ WEIGHTS / WEIGHTS.sum()

    @classmethod
    def quantiles(
        cls, tails: Array, moments: Moments, rate: Array, exposure: Array, shares: Array
    ) -> Array:
        """By the beta-binomial with the same two moments."""
        size = np.maximum(1 / (_spread(moments) * rate * (1 - rate)), 0.5)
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

    @classmethod
    def draw(cls, linear: Array, exposure: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(exposure.astype(np.int64), expit(linear))
