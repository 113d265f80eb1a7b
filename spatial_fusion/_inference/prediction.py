"""The linear predictor at any rows, averaged over patterns, and intervals for outcomes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import ndtr

from .._inputs.design import Design
from .._inputs.new_data import Rows
from .._noise.families import mean_rate
from .._noise.outliers import SCALES
from .._patterns.estimate import Estimate, anchors, shared_columns
from .._support.typing import Array
from .analysis import Analysis
from .stacking import STACKED

_CHUNK = 20_000
_SMEARS = 1000  # groups of residuals, enough to keep the tails
_USUAL = 3  # deviations, within which a residual is no outlier


@dataclass(frozen=True)
class Forecast:
    """On the link's scale. ``error`` is a new row's own variance, were it no outlier."""

    mean: Array
    variance: Array
    error: Array
    widths: Array
    family: str
    exposure: Array | None
    averaged: bool  # over the doubt about the predictor; a GLM's fitted values are not

    @property
    def rate(self) -> Array:
        variance = self.variance + self.error if self.averaged else 0 * self.variance
        return mean_rate(self.mean, variance, self.family == "binomial")

    @property
    def expected(self) -> Array:
        if self.exposure is None:
            return self.mean
        return np.where(self.exposure == 0, 0, self.exposure * self.rate)

    def interval(self, level: float) -> tuple[Array, Array]:
        """For a new outcome."""
        tails = np.array([[1 - level], [1 + level]]) / 2
        if self.exposure is not None:
            return tuple(self._count_quantiles(tails, self.exposure))
        deviations = np.sqrt(
            self.variance[:, None] + self.error[:, None] * SCALES[: len(self.widths)]
        )
        low, high = (stats.norm.ppf(tails[1]) * deviations[:, k] for k in (0, -1))
        for _ in range(40):
            middle = (low + high) / 2
            short = ndtr(middle[:, None] / deviations) @ self.widths < tails[1]
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return self.mean - high, self.mean + high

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
            total += len(group) * inverse(self.mean + errors)
        return total / len(left_out)

    def _count_quantiles(self, tails: Array, exposure: Array) -> Array:
        """By the negative binomial or the beta-binomial with the same two moments."""
        rate, variance = self.rate, np.clip(self.variance + self.error, 1e-10, 4)
        if self.family == "poisson":
            shape = 1 / np.expm1(variance)
            return stats.nbinom.ppf(tails, shape, shape / (shape + exposure * rate))
        size = np.maximum(1 / (variance * rate * (1 - rate)), 0.5)
        # The beta-binomial's own quantiles sum over every count, which millions forbid.
        shares = stats.beta.ppf(
            (np.arange(40)[:, None] + 0.5) / 40, size * rate, size * (1 - rate)
        )
        spread = exposure**2 * rate * (1 - rate) / (size + 1) > 25 * exposure * rate * (
            1 - rate
        )
        low, high = np.full((2, len(rate)), -1.0), np.tile(exposure, (2, 1))
        while (high - low > 1).any():
            middle = np.floor((low + high) / 2)
            short = stats.binom.cdf(middle[:, None], exposure, shares).mean(axis=1) < tails
            low, high = (
                np.where(short, middle, low),
                np.where(short | (high - low <= 1), high, middle),
            )
        wide = exposure * stats.beta.ppf(tails, size * rate, size * (1 - rate))
        return np.where(np.isnan(rate), np.nan, np.where(spread, wide.round(), high))


class Predictor:
    """``shares`` holds each pattern's weight."""

    def __init__(
        self, design: Design, analysis: Analysis, shares: Mapping[str, float]
    ) -> None:
        self.design, self.scales = design, analysis.scales
        self.shares = np.array(list(shares.values()))
        self.noise_shares = self.shares
        self.estimates = {name: analysis.estimates[name] for name in shares}
        if len(shares) > 1 and (stack := analysis.stack):
            # The even fits share in the mean, but the errors keep their full model.
            stacked = sum(shares[name] for name in STACKED)
            parts = {**shares, **{k: stacked * v for k, v in stack.weights.items()}}
            self.estimates |= stack.even
            self.shares = np.array([parts[name] for name in self.estimates])

    @cached_property
    def _anchors(self) -> Array:
        return anchors(self.design, self.scales)

    @cached_property
    def _usual(self) -> dict[str, tuple[Array, ...]]:
        """The forecast for the design's rows from their units alone."""
        design = self.design
        rows = Rows.of(design, np.arange(design.n), design.varying, design.fixed)
        columns = shared_columns(design, self.scales, design.varying, design.fixed)
        return {
            name: self._one(estimate, rows, *columns)
            for name, estimate in self.estimates.items()
        }

    def __call__(self, rows: Rows) -> Forecast:
        design = self.design
        varying, shared = shared_columns(design, self.scales, rows.varying, rows.fixed)
        drivers = self.scales.drivers(
            varying, np.where(rows.weights > 0, rows.weights, self._usual_weight)
        )
        found = []
        for name, estimate in self.estimates.items():
            mean, variance, error = self._one(estimate, rows, varying, shared)
            error = error * np.exp(
                sum(estimate.noise.theta.get(k, 0) * v for k, v in drivers.items())
            )
            if rows.own is not None:
                # A fitted row's outcome says more about it, under new covariates too.
                usual = [each[rows.own] for each in self._usual[name]]
                own, fitted = design.used[rows.own], estimate.fitted[:, rows.own]
                mean = np.where(own, mean + fitted[0] - usual[0], mean)
                variance = np.where(
                    own,
                    np.maximum(variance + fitted[1] - usual[1], fitted[1] / 4),
                    variance,
                )
                error = error * (~own | (design.exposure is None))
            found.append([mean, variance, error])
        means, variances, errors = np.array(found).transpose(1, 0, 2)
        shares = self.shares[:, None]
        if design.exposure is not None:
            # The link magnifies an overshoot, so a pattern counts less where it is unsure.
            shares = shares / np.maximum(variances + errors, 1e-100) ** 2
            shares /= shares.sum(axis=0)
        mean = np.sum(shares * means, axis=0)
        patterns = list(self.estimates.values())[: len(self.noise_shares)]
        widths = self.noise_shares @ [each.noise.widths for each in patterns]
        return Forecast(
            mean,
            np.sum(shares * (variances + (means - mean) ** 2), axis=0),
            self.noise_shares @ errors[: len(self.noise_shares)],
            widths,
            design.family,
            rows.exposure,
            averaged="rho" in estimate.noise.theta,
        )

    @property
    def _usual_weight(self) -> float:
        return float(np.exp(np.log(self.design.weights[self.design.used]).mean()))

    def _one(
        self, estimate: Estimate, rows: Rows, varying: Array, shared: Array
    ) -> tuple[Array, Array, Array]:
        links, noise = rows.links, estimate.noise
        columns = np.column_stack([np.ones(len(varying)), varying])
        values = np.column_stack([estimate.level, estimate.unit_coefs])
        mean = np.einsum("ij,ij->i", columns, links @ values)
        variance = np.empty(len(mean))
        local = estimate.local.reshape(len(values), -1)
        for some in (slice(k, k + _CHUNK) for k in range(0, len(mean), _CHUNK)):
            blocks = (links[some] @ local).reshape(-1, *estimate.local.shape[1:])
            variance[some] = np.einsum("ij,ijk,ik->i", columns[some], blocks, columns[some])
        beyond = (shared - links @ self._anchors) @ estimate.root[estimate.coefs.size :]
        variance += np.sum(beyond**2, axis=1)
        membership, by_regime = links @ estimate.membership, varying @ estimate.coefs.T
        by_regime -= np.sum(membership * by_regime, axis=1, keepdims=True)
        variance += np.sum(membership * by_regime**2, axis=1)
        error = links @ noise.local
        if rows.apart.any():
            neighbours = np.diff(links.indptr)
            mean -= rows.apart * (1 - noise.rho) * (links @ estimate.field)
            variance += rows.apart * (noise.field / neighbours + noise.lasting)
            # Beyond the data, a place is less and less like its nearest and more like any.
            keep = np.exp(-rows.hops / max(np.sqrt(len(values)) / 8, 2))
            anywhere = (
                np.einsum("ij,jk,ik->i", columns, np.cov(values.T), columns)
                + estimate.local[:, 0, 0].mean()
            )
            mean = keep * mean + (1 - keep) * (columns @ values.mean(axis=0))
            variance += (1 - keep**2) * anywhere
            error += (1 - keep) * np.maximum(noise.local.mean() - error, 0)
        return mean + shared @ estimate.shared, variance, error
