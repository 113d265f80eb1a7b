"""A fit's model written out as dense matrices."""

import numpy as np
from scipy import sparse


def as_dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def prior_covariance(component, theta, flat=None):
    """``flat`` stands in for a flat prior's variance, which would swamp the digits."""
    precision = as_dense(component.precision(theta))
    values, vectors = np.linalg.eigh(
        np.diag(precision) if precision.ndim == 1 else precision
    )
    variances = np.exp(theta.get(component.name, 0)) / values
    return vectors * variances.clip(max=flat) @ vectors.T


def signal_covariance(fit, first=None, second=None, flat=None):
    """Between two sets of rows, by default the fitted ones."""
    total = 0
    for each in fit.components:
        left, right = (
            as_dense(each.columns(rows or fit.sample.rows, fit.theta))
            for rows in (first, second)
        )
        total = total + left @ prior_covariance(each, fit.theta, flat) @ right.T
    return total
