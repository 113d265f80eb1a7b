"""Independent normal errors with a share three times as wide.

Without the wide share, an outlier would be given a regime of its own.
"""

import numpy as np

from ..._support.compiled import compiled
from ..._support.typing import Array

FIRST_OUTLIERS = 0.02
_MOST_OUTLIERS, _PRIOR_ROWS = 0.25, 10


def outlier_share(expected: float, n: int) -> float:
    """The wide share, from the expected number of outliers among ``n`` rows."""
    return min(
        (expected + FIRST_OUTLIERS * _PRIOR_ROWS) / (n + _PRIOR_ROWS), _MOST_OUTLIERS
    )


@compiled()
def densities(
    target: Array, varying: Array, coefs: Array, variance: float, outliers: float
) -> tuple[Array, Array]:
    """Each row's density in each regime, and the wide errors' share of it.

    The factor 1 / sqrt(2 pi variance) is left out.
    """
    n, (count, p) = len(target), coefs.shape
    density, outlying = np.empty((n, count)), np.empty((n, count))
    for i in range(n):
        for k in range(count):
            error = target[i]
            for d in range(p):
                error -= varying[i, d] * coefs[k, d]
            broad = np.exp(-min(error * error / (18.0 * variance), 60.0))
            cube = broad * broad * broad
            wide = outliers / 3.0 * broad
            density[i, k] = (1.0 - outliers) * cube * cube * cube + wide
            outlying[i, k] = wide / density[i, k]
    return density, outlying
