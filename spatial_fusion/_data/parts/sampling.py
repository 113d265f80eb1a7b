"""Estimating true shares from those of a sample, by regression calibration.

A row's true coordinates are normal about a regression on its covariates and on what its
neighbours' samples show, and its own sample is multinomial. The fit then uses their
posterior means, whose slopes are those of the true shares.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert, orth
from scipy.special import softmax

from ..._support.typing import Array

_ROUNDS, _STILL = 300, 1e-4  # of EM, and a relative change in the covariance that ends it
_STEPS = 25  # of Newton's method, for new rows
_LEAST_KEPT = 0.1  # of an estimated share, when a change would take more than all of it


@dataclass(frozen=True, eq=False)
class Sampling:
    """Coordinates here are not centred. Arrays of rows are in the design's order."""

    shares: Array  # as given
    sizes: Array
    means: Array  # of each row's true coordinates, before its own sample is seen
    covariance: Array  # about those
    doubt: Array  # the mean covariance that is left after it
    precision: Array  # of slopes on the estimates, for errors of variance 1

    @property
    def reliability(self) -> float:
        """The share of the true shares' variance, about ``means``, that samples reveal."""
        return float(1 - np.trace(self.doubt) / np.trace(self.covariance))

    def slope_errors(self, slopes: Array) -> Array:
        """Return a root of the covariance that estimating all this gives these slopes.

        It is the delta method's, as in Fuller's Measurement Error Models.
        """
        pushed, rows = self.doubt @ slopes, np.isfinite(self.sizes).sum()
        variance = pushed @ np.linalg.solve(self.covariance - self.doubt, pushed)
        root = np.linalg.cholesky(self.precision) * np.sqrt(max(variance, 0))
        return np.column_stack([root, np.sqrt(rows) * self.precision @ pushed])

    def moved(self, rows: Array, estimated: Array, shares: Array) -> Array:
        """Return these rows' true shares, changed by as much as their given ones are."""
        found = np.maximum(estimated + shares - self.shares[rows], _LEAST_KEPT * estimated)
        return found / found.sum(axis=1, keepdims=True)

    def estimated(self, shares: Array, sizes: Array, means: Array) -> Array:
        """Return the true coordinates of new rows that have these prior means."""
        found, doubts = _start(shares, sizes)
        for _ in range(_STEPS):
            found, doubts = _improved(found, doubts, shares, sizes, means, self.covariance)
        return found


def calibrated(shares: Array, sizes: Array, columns: Array) -> tuple[Array, Sampling]:
    """Estimate complete rows' true coordinates, with a prior mean linear in ``columns``."""
    (found, doubts), space = _start(shares, sizes), orth(columns)
    n, k = found.shape
    covariance = np.eye(k)
    for _ in range(_ROUNDS):
        means = space @ (space.T @ found)
        squares = (found - means).T @ (found - means) + doubts.sum(axis=0)
        # One row's worth of an even covariance keeps it proper where parts are many.
        squares += np.trace(squares) / (n * k) * np.eye(k)
        last, covariance = covariance, squares / (n + 1)
        found, doubts = _improved(found, doubts, shares, sizes, means, covariance)
        if np.abs(np.linalg.solve(last, covariance) - np.eye(k)).max() < _STILL:
            break
    precision = np.linalg.inv(n * np.atleast_2d(np.cov(found.T)))
    return found, Sampling(shares, sizes, means, covariance, doubts.mean(axis=0), precision)


def _start(shares: Array, sizes: Array) -> tuple[Array, Array]:
    found = np.log(shares + 0.5 / sizes[:, None]) @ helmert(shares.shape[1]).T
    k = found.shape[1]
    return found, np.eye(k) * (k / (sizes + k))[:, None, None]


def _improved(
    found: Array, doubts: Array, shares: Array, sizes: Array, means: Array, prior: Array
) -> tuple[Array, Array]:
    """Take one Newton step toward the variational posterior of each row's coordinates."""
    basis, precision = helmert(shares.shape[1]), np.linalg.inv(prior)
    logs = found @ basis
    gaps = basis - (softmax(logs, axis=1) @ basis.T)[:, :, None]
    # A share's expectation exceeds the share at the expected logs.
    expected = softmax(logs + np.sum(gaps * (doubts @ gaps), axis=1) / 2, axis=1)
    information = (gaps * (sizes[:, None] * expected)[:, None]) @ gaps.transpose(0, 2, 1)
    doubts = np.linalg.inv(precision + information)
    gradient = sizes[:, None] * (shares - expected) @ basis.T - (found - means) @ precision
    step = (doubts @ gradient[:, :, None])[:, :, 0]
    return found + step / np.linalg.norm(step, axis=1, keepdims=True).clip(1), doubts
