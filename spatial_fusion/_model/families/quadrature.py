"""Gauss-Hermite quadrature of a likelihood times a normal prior, about each row's mode."""

from collections.abc import Callable

import numpy as np

from ..._support.typing import Array

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(13)
LARGEST_LINEAR = 40  # beyond which a rate is 0 or 1 in floating point
_LOG_WEIGHTS = np.log(WEIGHTS / np.sqrt(2 * np.pi)) + NODES**2 / 2
_MOST_STEPS, _LONGEST_STEP, _NEAR = 100, 2.0, 1e-8


def adaptive_nodes(
    derivatives: Callable[[Array], tuple[Array, Array]], mean: Array, variance: Array
) -> tuple[Array, Array]:
    """Return nodes by rows, and the logs of their weights under each row's normal prior.

    ``derivatives`` gives the log-likelihood's gradient and its negated curvature.
    """
    mode = mean.clip(-LARGEST_LINEAR, LARGEST_LINEAR)
    limit, last = np.full(len(mode), _LONGEST_STEP), np.zeros(len(mode))
    for _ in range(_MOST_STEPS):
        gradient, curvature = derivatives(mode)
        precision = curvature + 1 / variance
        step = (gradient - (mode - mean) / variance) / precision
        limit = np.where(step * last < 0, limit / 2, limit)  # Newton may overshoot
        mode, last = mode + step.clip(-limit, limit), step
        if (step**2 * precision).max() < _NEAR:
            break
    nodes = mode + NODES[:, None] / np.sqrt(precision)
    prior = -((nodes - mean) ** 2 / variance + np.log(variance * precision)) / 2
    return nodes, _LOG_WEIGHTS[:, None] + prior
