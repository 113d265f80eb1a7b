"""Likelihoods of counts, and the normal stand-ins through which they enter the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaln, kl_div, logit

from .._support.compiled import compiled
from .._support.typing import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(13)
_LOG_WEIGHTS = np.log(_WEIGHTS / np.sqrt(2 * np.pi)) + _NODES**2 / 2
_LEAST_PRECISION, _MOST_VARIANCE = 1e-9, 0.5
SEPARATED_VARIANCE = 2.5**2  # of a coefficient on the link's scale, for each deviation


@dataclass(frozen=True)
class Counts:
    """Events out of an exposure: Poisson with a log link, or binomial with a logit."""

    y: Array
    exposure: Array
    binomial: bool

    def link(self, rate: Array) -> Array:
        return logit(rate) if self.binomial else np.log(rate)

    @cached_property
    def _constant(self) -> Array:
        y, size = self.y, self.exposure
        if self.binomial:
            return gammaln(size + 1) - gammaln(y + 1) - gammaln(size - y + 1)
        return y * np.log(size) - gammaln(y + 1)

    def log_likelihood(self, linear: Array) -> Array:
        cumulant = np.logaddexp(0, linear) if self.binomial else np.exp(linear)
        return self._constant + self.y * linear - self.exposure * cumulant

    def deviances(self, expected: Array) -> Array:
        """Twice what each row's log-likelihood falls short of the best."""
        rest = (self.exposure - self.y, self.exposure - expected)
        return 2 * (kl_div(self.y, expected) + (kl_div(*rest) if self.binomial else 0))

    def rough(self) -> Array:
        """A linear predictor from each row alone."""
        overall = self.y.sum() / self.exposure.sum()
        prior = 0.5 / (overall * (1 - overall) if self.binomial else overall)
        return self.link((self.y + prior * overall) / (self.exposure + prior))

    def tangent(self, linear: Array) -> tuple[Array, Array]:
        """The working outcome and variance of a GLM's iteration."""
        linear = np.clip(linear, -40, 40)
        rate = rate_of(linear, self.binomial)
        weight = self.exposure * rate * (expit(-linear) if self.binomial else 1)
        weight = np.maximum(weight, _LEAST_PRECISION)
        return linear + (self.y - self.exposure * rate) / weight, 1 / weight

    def tilted(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        """Under a normal prior: each count's log probability, and the moments after it."""
        prior = (np.ascontiguousarray(mean), np.ascontiguousarray(variance))
        found = _tilt(self.y, self.exposure, self.binomial, *prior, _NODES, _LOG_WEIGHTS)
        return found[0] + self._constant, found[1], found[2]

    def matched(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The normal outcome and variance that move this prior as the count does."""
        _, after, left = self.tilted(mean, variance)
        precision = np.maximum(1 / left - 1 / variance, _LEAST_PRECISION)
        return mean + (after - mean) * (1 + 1 / (variance * precision)), 1 / precision


def rate_of(linear: Array, binomial: bool) -> Array:
    return expit(linear) if binomial else np.exp(linear)


def mean_rate(mean: Array, variance: Array, binomial: bool) -> Array:
    """The expected rate when the linear predictor is normal."""
    if not binomial:
        # Far from the data the variance is vast, and the mean would be all tail.
        return np.exp(mean + np.minimum(variance, _MOST_VARIANCE) / 2)
    points = mean[:, None] + np.sqrt(variance)[:, None] * _NODES
    return expit(points) @ _WEIGHTS / _WEIGHTS.sum()


@compiled(error_model="numpy")
def _tilt(
    y: Array,
    size: Array,
    binomial: bool,
    mean: Array,
    variance: Array,
    nodes: Array,
    log_weights: Array,
) -> Array:
    """Gauss-Hermite quadrature about each row's own mode, so that any count is safe."""
    out = np.empty((3, len(y)))
    for i in range(len(y)):
        mode, bend = min(max(mean[i], -40.0), 40.0), 1.0
        limit, last = 2.0, 0.0
        for _ in range(100):
            rate = 1 / (1 + np.exp(-mode)) if binomial else np.exp(mode)
            bend = size[i] * rate * (1 - rate if binomial else 1.0) + 1 / variance[i]
            step = (y[i] - size[i] * rate - (mode - mean[i]) / variance[i]) / bend
            if step * last < 0:
                limit /= 2
            mode, last = mode + min(max(step, -limit), limit), step
            if step * step * bend < 1e-12:
                break
        width = 1 / np.sqrt(bend)
        top = total = first = second = 0.0
        for k in range(-1, len(nodes)):
            offset = 0.0 if k < 0 else width * nodes[k]
            point = mode + offset
            cumulant = np.exp(min(point, 300.0))
            if binomial:
                cumulant = np.log1p(cumulant)
            height = (
                y[i] * point
                - size[i] * cumulant
                - (point - mean[i]) ** 2 / (2 * variance[i])
            )
            if k < 0:
                top = height
                continue
            weight = np.exp(max(min(height - top, 0.0) + log_weights[k], -600.0))
            total += weight
            first += weight * offset
            second += weight * offset * offset
        out[0, i] = top + np.log(total * width / np.sqrt(variance[i]))
        out[1, i] = mode + first / total
        out[2, i] = max(second / total - (first / total) ** 2, 1e-3 / bend)
    return out


def glm(counts: Counts, columns: Array, constant_at: int) -> tuple[Array, bool]:
    """The GLM, and whether it needed a prior for want of a finite estimate."""
    for precision in (1e-9, 1 / SEPARATED_VARIANCE):
        prior = np.where(np.arange(columns.shape[1]) == constant_at, 1e-9, precision)
        linear, change = counts.rough(), np.inf
        for _ in range(30):
            target, variance = counts.tangent(linear)
            weighted = columns.T / variance
            gram = weighted @ columns + np.diag(prior)
            coefs = np.linalg.solve(gram, weighted @ target)
            step = columns @ coefs - linear
            change = np.abs(step).max()
            linear += step * min(1, 5 / max(change, 1e-300))
            if change < 1e-9:
                break
        if change < 1e-4 and np.diag(np.linalg.inv(gram)).max() < 1e4:
            break
    return coefs, precision > 1e-9
