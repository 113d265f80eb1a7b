"""Autocorrelation of errors on a row-standardised graph."""

import numpy as np
from scipy import sparse
from spreg.error_sp import BaseGM_Error

from ..._support.typing import Array

_LARGEST_RHO = 0.97


def error_autocorrelation(residual: Array, lag: sparse.csr_array) -> float:
    """The spatial-error parameter of these residuals, by spreg's moment estimator."""
    size = np.sqrt(np.mean(residual**2))
    if not lag.nnz or size == 0:
        return 0.0
    ones = np.ones((len(residual), 1))
    fit = BaseGM_Error((residual / size)[:, None], ones, sparse.csr_matrix(lag))
    return float(np.clip(fit.betas[-1, 0], -_LARGEST_RHO, _LARGEST_RHO))


def recolour(innovations: Array, rho: float, lag: sparse.csr_array) -> Array:
    """Solve (I - rho W) u = innovations by its geometric series, with no factorisation."""
    total, term = innovations.copy(), innovations
    while np.abs(term).max() > 1e-9 * np.abs(innovations).max():
        term = rho * (lag @ term)
        total += term
    return total
