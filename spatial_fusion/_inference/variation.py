"""Tests that slopes are constant, against the alternative that they have a surface.

The statistic is a likelihood ratio at the null's fitted noise, maximised over the
surfaces' size and range, and over all terms together or any one alone. Its null
distribution comes from flipping the signs of each unit's left-out residuals, so it keeps
whatever heavy tails and unequal variances the noise model has missed.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._model.fit import Fit
from .._model.posterior import LEAST_SPARE, Posterior
from .._support.typing import Array
from .records import RegimeTest

LEVEL = 0.05
BORDERLINE = 0.015  # several times the simulation error of a p-value near the level
_DRAWS, _MORE_DRAWS, _BATCH = 999, 9000, 333  # the more are for a p near the level
_SIGNALS = 2.0 ** np.arange(-3, 14)  # of the surfaces' strongest direction, over its noise

Alternative = tuple[slice, Array]  # some of the columns, and their prior deviations


def variation_test(
    fit: Fit, columns: Array, alternatives: Sequence[Alternative], seed: int
) -> RegimeTest:
    """Test whether ``columns``, with random coefficients, add to the fit's model."""
    posterior, columns, ones = (
        fit.posterior,
        fit.serial(columns),
        fit.serial(np.ones(len(columns))),
    )
    local = posterior.project(columns)
    information = columns.T @ local
    scores = columns.T @ posterior.pull
    local = _within_units(posterior, ones, local)
    # Flipped units stay where they are on the map, and their sum gets the right covariance.
    mixing = _power(information, 0.5) @ _power(local.T @ local, -0.5)
    shares = posterior.owners.total(
        local * _within_units(posterior, ones, posterior.pull[:, None])
    )
    del local
    faint = 1e-9 * np.sum(posterior.spare / posterior.variance)

    views = []
    for span, prior in alternatives:
        values, vectors = linalg.eigh(information[span, span] * np.outer(prior, prior))
        if values[-1] > faint * prior.max() ** 2:
            keep = values > 1e-6 * values[-1]
            signals = np.outer(_SIGNALS, values[keep] / values[-1])
            standardise = (vectors[:, keep] * prior[:, None] / np.sqrt(values[keep])).T
            views.append(
                (span, standardise, signals / (1 + signals), np.log1p(signals).sum(axis=1))
            )
    if not views:
        return RegimeTest(np.nan, np.nan)

    def ratios(draws: Array) -> Array:
        found = [
            (gains @ (standardise @ draws[span]) ** 2 - costs[:, None]).max(axis=0)
            for span, standardise, gains, costs in views
        ]
        return np.max(found, axis=0)

    observed = float(ratios(scores[:, None])[0])
    rng, as_large, drawn = np.random.default_rng(seed), 1, 1
    for draws in (_DRAWS, _MORE_DRAWS):
        for _ in range(draws // _BATCH):
            signs = 2.0 * rng.integers(2, size=(len(shares), _BATCH), dtype=np.int8) - 1
            as_large += int(np.sum(ratios(mixing @ (shares.T @ signs)) >= observed - 1e-9))
            drawn += _BATCH
        if not LEVEL / 3 < as_large / drawn < 2 * LEVEL:
            break
    return RegimeTest(max(observed, 0.0), as_large / drawn)


def _within_units(posterior: Posterior, ones: Array, pulls: Array) -> Array:
    """Pulls scaled so that, unit by unit, they are uncorrelated and of variance 1.

    A unit's mean and its contrasts each have one scale, which is exact for a single row.
    """
    variance, owners = posterior.variance, posterior.owners
    if not owners.several:
        return pulls * np.sqrt(variance / posterior.spare)[:, None]
    deviation, precision = np.sqrt(variance), owners.total(ones**2 / variance) + 1e-300
    between = posterior.unit_products(ones[:, None])[:, 0, 0] / precision
    within = (owners.total(posterior.spare) - between) / np.maximum(owners.counts - 1, 1)
    direction = (ones / deviation / np.sqrt(owners.spread(precision)))[:, None]
    pulls = pulls * deviation[:, None]
    mean = direction * owners.spread(owners.total(direction * pulls))
    scales = (
        owners.spread(np.maximum(v, LEAST_SPARE))[:, None] ** -0.5
        for v in (between, within)
    )
    return next(scales) * mean + next(scales) * (pulls - mean)


def _power(matrix: Array, power: float) -> Array:
    values, vectors = linalg.eigh(matrix, driver="evd")
    keep = values > max(1e-10 * values[-1], 0)
    return (vectors[:, keep] * values[keep] ** power) @ vectors[:, keep].T
