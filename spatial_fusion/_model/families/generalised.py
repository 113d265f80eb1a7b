"""What follows for a family with a link, once it has given its density and its variance."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit, logit

from ..._support.messages import first_few
from ..._support.typing import Array
from .base import FLAT, Baseline, Family, Moments
from .quadrature import LARGEST_LINEAR, NODES, WEIGHTS, adaptive_nodes

CODE = 'If that is a code for no data, replace it with NaN and pass missing="drop".'
_LEAST_PRECISION = 1e-9  # of a site, so that an outcome that says nothing stays finite
_SEPARATED = 2.5**2  # a coefficient's prior variance for each deviation, as Gelman's is
_GLM_STEPS, _LONGEST_STEP, _GLM_TOL = 30, 5, 1e-9
_MOVING, _UNBOUNDED = 1e-4, 1e4  # a last step and a variance that show separation
# Far from the data the variance is vast, and a mean or a quantile would be all tail.
_MOST_FOR_MEANS, _MOST_FOR_QUANTILES = 0.5, 4
_DIFFERENCE = 1e-3  # for derivatives in the log of a parameter


def refuse(wrong: Array, ids: Any, what: str, remedy: str) -> None:
    if wrong.any():
        raise ValueError(f"{what} at ids {first_few(ids[wrong])}. {remedy}")


def link_variance(moments: Moments) -> Array:
    """The variance of a new outcome's linear predictor."""
    return np.clip(moments.variance + moments.error, 1e-10, _MOST_FOR_QUANTILES)


class Generalised(Family):
    """A generalised linear model's family, whose mean is the exposure times a rate."""

    remark = "These are on the link's scale, beyond the outcome's own distribution."
    regime_variance = 2.0  # binds only where a regime has no events
    by_pearson: ClassVar[bool] = False  # whether a plain GLM's dispersion is Pearson's

    @abstractmethod
    def kernel(self, linear: Array) -> Array:
        """The part of each log density that depends on the linear predictor."""

    @abstractmethod
    def normaliser(self) -> Array:
        """The rest of each log density."""

    @abstractmethod
    def variance(self, rate: Array, exposure: Array) -> Array:
        """An outcome's variance at this rate."""

    @staticmethod
    @abstractmethod
    def slope(linear: Array) -> Array:
        """The derivative of the rate in the linear predictor."""

    @classmethod
    def checked(cls, y: Array, exposure: Array, ids: Any) -> tuple[Array, Array]:
        remedy = f"Pass people or trials, not their log. {CODE}"
        refuse(exposure < 0, ids, "exposure is negative", remedy)
        remedy = 'Correct them, or make them NaN and pass missing="drop".'
        refuse(
            (exposure == 0) & (y > 0),
            ids,
            "y is above zero where exposure is zero,",
            remedy,
        )
        return y, exposure

    @cached_property
    def _normaliser(self) -> Array:
        return self.normaliser()

    def log_probabilities(self, linear: Array) -> Array:
        return self._normaliser + self.kernel(linear)

    def log_likelihood(self, linear: Array, error: Array) -> float:
        return float(self.log_probabilities(linear).sum())

    def score(self, linear: Array) -> tuple[Array, Array]:
        """The gradient of each log density in the linear predictor, and its information."""
        rate, steepness = self.inverse(linear), self.exposure * self.slope(linear)
        weight = steepness / np.maximum(self.variance(rate, self.exposure), 1e-300)
        return weight * (self.y - self.exposure * rate), weight * steepness

    def _derivatives(self, linear: Array) -> tuple[Array, Array]:
        """The gradient with the observed information, which Newton's method needs."""
        here, there = self.score(linear + np.array([[0], [1e-5]]))[0]
        return here, ((here - there) / 1e-5).clip(0)

    def tangent(self, linear: Array) -> tuple[Array, Array]:
        linear = np.clip(linear, -LARGEST_LINEAR, LARGEST_LINEAR)
        gradient, information = self.score(linear)
        information = np.maximum(information, _LEAST_PRECISION)
        return linear + gradient / information, 1 / information

    def tilted(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        """Under a normal prior: each outcome's log density, and the moments after it."""
        nodes, log_weights = adaptive_nodes(self._derivatives, mean, variance)
        log_density, shares = self._integrated(nodes, log_weights)
        after = np.sum(shares * nodes, axis=0)
        least = 1e-5 * np.ptp(nodes, axis=0) ** 2  # where one node takes all the weight
        return (
            log_density,
            after,
            np.maximum(np.sum(shares * (nodes - after) ** 2, 0), least),
        )

    def _integrated(self, nodes: Array, log_weights: Array) -> tuple[Array, Array]:
        heights = log_weights + self.kernel(nodes.clip(-300, 300))
        top = heights.max(axis=0)
        weights = np.exp(heights - top)
        total = weights.sum(axis=0)
        return self._normaliser + top + np.log(total), weights / total

    def matched(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        _, after, left = self.tilted(mean, variance)
        precision = np.maximum(1 / left - 1 / variance, _LEAST_PRECISION)
        return mean + (after - mean) * (1 + 1 / (variance * precision)), 1 / precision

    def log_densities(
        self, means: Array, known: Array, error: Array, shares: Array
    ) -> Array:
        variance = known + error + 1e-12
        return np.column_stack([self.tilted(mean, variance)[0] for mean in means.T])

    def refitted(self, mean: Array, variance: Array) -> tuple[Self, float]:
        """One Newton step up the outcomes' log density under these normal priors."""
        if not self.parameters:
            return self, 0.0
        nodes = adaptive_nodes(self._derivatives, mean, variance + 1e-12)
        logs, count = np.log(self.parameters), len(self.parameters)

        def height(move: Array) -> float:
            other = replace(self, parameters=tuple(np.exp(logs + _DIFFERENCE * move)))
            return float(other._integrated(*nodes)[0].sum())

        axes, centre = np.eye(count), height(np.zeros(count))
        up, down = (np.array([height(sign * axis) for axis in axes]) for sign in (1, -1))
        curvature = np.diag(2 * centre - up - down)
        for j, k in (pair for pair in product(range(count), repeat=2) if pair[0] < pair[1]):
            both = up[j] + up[k] - centre - height(axes[j] + axes[k])
            curvature[j, k] = curvature[k, j] = both
        values, vectors = np.linalg.eigh(curvature / _DIFFERENCE**2)
        gradient = (up - down) / (2 * _DIFFERENCE)
        step = vectors @ (gradient @ vectors / np.maximum(np.abs(values), 1e-3))
        low, high = np.log([each.bounds for each in self.own_parameters]).T
        moved = np.clip(logs + step / max(np.abs(step).max(), 1), low, high)
        gain = abs(gradient @ (moved - logs)) / 2
        return replace(self, parameters=tuple(np.exp(moved).tolist())), float(gain)

    def as_in_a_glm(self, linear: Array, spare_rows: float) -> Self:
        """With Pearson's dispersion, where that is what other tools report."""
        if not self.by_pearson:
            return self
        rate = self.inverse(linear)
        squares = (self.y - self.exposure * rate) ** 2 / self.variance(rate, self.exposure)
        dispersion = self.parameters[0] * float(squares.sum()) / max(spare_rows, 1)
        return replace(self, parameters=(dispersion, *self.parameters[1:]))

    def with_baseline(
        self, columns: Array, constant_at: int, offset: Array | float = 0.0
    ) -> tuple[Self, Baseline]:
        family, gain = self, np.inf
        for _ in range(_GLM_STEPS):
            found = family.baseline(columns, constant_at, offset)
            linear = offset + columns @ found.coefs
            if gain < _GLM_TOL or not self.parameters:
                break
            family, gain = family.refitted(linear, 0 * linear)
        if self.parameters:  # so that an outcome with little noise is on the priors' scale
            found = found._replace(scale=min(family.score(linear)[1].mean() ** -0.5, 1.0))
        return family, found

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

    @property
    def has_error(self) -> bool:
        """A dispersion of the family's own leaves no room for another error."""
        return not self.parameters


class MatchedMoments(Generalised):
    """A family whose new outcomes follow its own law, widened by the mean's variance."""

    @abstractmethod
    def quantiles_at(self, tails: Array, mean: Array, variance: Array) -> Array:
        """The quantiles of the family's member that has these two moments."""

    def quantiles(
        self, tails: Array, moments: Moments, rate: Array, exposure: Array, shares: Array
    ) -> Array:
        steepness = exposure * self.slope(self.link(rate))
        doubt = steepness**2 * np.expm1(link_variance(moments))
        with np.errstate(invalid="ignore", divide="ignore"):
            total = self.variance(rate, exposure) + doubt
            found = self.quantiles_at(tails, exposure * rate, total)
        return np.where(exposure == 0, 0, found)


class LogLink(MatchedMoments):
    has_exposure = takes_offset = True
    ratio: ClassVar[str] = "Mean ratio"

    @staticmethod
    def link(rate: Array) -> Array:
        return np.log(rate)

    @staticmethod
    def inverse(linear: Array) -> Array:
        return np.exp(linear)

    slope = inverse

    @classmethod
    def mean_rate(cls, mean: Array, variance: Array) -> Array:
        return np.exp(mean + np.minimum(variance, _MOST_FOR_MEANS) / 2)

    def one_sided(self, groups: Array, count: int) -> Array:
        return np.bincount(groups, self.y, count) == 0


class LogitLink(Generalised):
    ratio = "Odds ratio"

    @staticmethod
    def link(rate: Array) -> Array:
        return logit(rate)

    @staticmethod
    def inverse(linear: Array) -> Array:
        return expit(linear)

    @staticmethod
    def slope(linear: Array) -> Array:
        return expit(linear) * expit(-linear)

    @classmethod
    def mean_rate(cls, mean: Array, variance: Array) -> Array:
        points = mean[:, None] + np.sqrt(variance)[:, None] * NODES
        return expit(points) @ WEIGHTS / WEIGHTS.sum()
