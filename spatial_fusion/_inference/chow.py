"""Chow tests. Pickles of format 1 name this module, so it must stay where it is."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._data.design import Design
from .._support.storage import public
from .._support.typing import Array
from .quantities.least_squares import Refit


@public
@dataclass(frozen=True)
class Chow:
    """Chow tests in spreg's form.

    They treat the regimes as known in advance. Ours were chosen for differing, so the
    p-values are far too small: judge the regimes by ``regime_test``.

    Attributes
    ----------
    joint : tuple
        The statistic and p-value for all varying coefficients together.
    regi : ndarray
        The same for each of the ``kr`` coefficients, in full-rank coordinates.
    reason : str or None
        Why the tests do not apply, when they are NaN.
    """

    joint: tuple[float, float]
    regi: Array
    reason: str | None = None


def chow_tests(design: Design, fit: Refit) -> Chow:
    count, p = fit.coefs.shape
    if count == 1 or fit.dof <= 0 or fit.utu == 0 or not fit.estimable[: count * p].all():
        reason = (
            "there is one regime" if count == 1 else "some coefficients cannot be estimated"
        )
        return Chow((np.nan, np.nan), np.full((p, 2), np.nan), reason)
    covariance = fit.sig2 * fit.xtxi()[: count * p, : count * p]
    differences = np.eye(count)[1:] - np.eye(count)[0]

    def wald(combinations: Array) -> tuple[float, float]:
        contrasts = np.kron(differences, combinations)
        gaps = contrasts @ fit.coefs.ravel()
        statistic = gaps @ np.linalg.lstsq(contrasts @ covariance @ contrasts.T, gaps)[0]
        return float(statistic), float(stats.chi2.sf(statistic, len(gaps)))

    # The joint test is the same in any coordinates, and the scaled ones are well posed.
    to_scaled = np.linalg.inv(design.unscale(np.eye(p), np.zeros(design.q))[0].T)
    return Chow(wald(to_scaled), np.array([wald(row[None]) for row in np.eye(p)]))
