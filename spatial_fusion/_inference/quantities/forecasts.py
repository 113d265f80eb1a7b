"""The intercept of a period that was not fitted, from those that were."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import stats
from scipy.special import softmax

from ..._data.design import Design
from ..._data.new_data import Rows
from ..._model.estimate import Estimate
from ..._support.typing import Array
from ..over_time import fitted_periods

# The intercepts are a random walk, independent noise and a trend. A few periods cannot say
# in what mix, so all of these count by their likelihood.
_WALK_SHARES, _TREND_VARIANCES = (0.05, 0.35, 0.65, 0.95), (0.0, 0.1, 1.0, 10.0)
_TAIL = 0.025


def ahead(design: Design, estimate: Estimate, rows: Rows) -> tuple[Rows, Array | float]:
    """With weights on the fitted periods as their dummies, and the variance left."""
    timeline, at = design.timeline, design.dummies_at
    if (
        rows.period is None
        or timeline is None
        or not (timeline.in_order and design.encoding.time)
    ):
        return rows, 0.0
    new = np.isnan(rows.fixed[:, at.start]) & np.isfinite(rows.period)
    if not new.any():
        return rows, 0.0
    spread, (times, time_of) = (
        design.scaling[1][design.p :],
        np.unique(rows.period[new], return_inverse=True),
    )
    intercepts = np.append(0, estimate.shared[at] / spread[at])
    weights, variance = extrapolated(fitted_periods(design)[1], intercepts, times)
    fixed, left = rows.fixed.copy(), np.zeros(len(new))
    fixed[new, at], left[new] = weights[time_of, 1:], variance[time_of]
    return replace(rows, fixed=fixed), left


def extrapolated(times: Array, values: Array, later: Array) -> tuple[Array, Array]:
    """Weights on the values for each later time, and the variance about that."""
    n, step = len(times), np.median(np.diff(np.sort(times)))
    every = (np.append(times, later) - times.min()) / step
    gaps, logs, found = np.abs(every[:, None] - every), [], []
    for walk, trend in product(_WALK_SHARES, _TREND_VARIANCES):
        # Ordinary kriging by the variogram, which needs no level.
        variogram = (walk * gaps + (1 - walk) * (gaps > 0) + trend * gaps**2) / 2
        system = np.block([[variogram[:n, :n], np.ones((n, 1))], [np.ones(n), 0]])
        toward = np.vstack([variogram[:n, n:], np.ones(len(later))])
        pulls = np.linalg.solve(system, np.append(values, 0))[:n]
        squares = max(float(-values @ pulls), 1e-300)
        weights = np.linalg.solve(system, toward)
        logs.append(-(np.linalg.slogdet(system)[1] + (n - 1) * np.log(squares)) / 2)
        found.append((weights[:n].T, squares / (n - 1) * np.sum(weights * toward, axis=0)))
    shares, (weights, variances) = softmax(logs), map(np.array, zip(*found, strict=True))
    blend = np.tensordot(shares, weights, 1)
    variance = shares @ (variances + ((weights - blend) @ values) ** 2)
    # Its size rests on few periods, so Student's tail stands in for the normal one.
    return blend, variance * (stats.t.isf(_TAIL, n - 1) / stats.norm.isf(_TAIL)) ** 2
