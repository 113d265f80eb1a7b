"""A count's likelihood times a normal prior, integrated."""

import numpy as np

from .._support.compiled import compiled
from .._support.typing import Array

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(13)
LOG_WEIGHTS = np.log(WEIGHTS / np.sqrt(2 * np.pi)) + NODES**2 / 2


@compiled()
def tilt(
    y: Array,
    size: Array,
    binomial: bool,
    mean: Array,
    variance: Array,
    nodes: Array,
    log_weights: Array,
) -> Array:
    """Gauss-Hermite quadrature about each row's own mode, so that any count is safe."""
    out = np.empty((3, len(y)))
    for i in range(len(y)):
        mode, bend = min(max(mean[i], -40.0), 40.0), 1.0
        limit, last = 2.0, 0.0
        for _ in range(100):
            rate = 1 / (1 + np.exp(-mode)) if binomial else np.exp(mode)
            bend = size[i] * rate * (1 - rate if binomial else 1.0) + 1 / variance[i]
            step = (y[i] - size[i] * rate - (mode - mean[i]) / variance[i]) / bend
            if step * last < 0:
                limit /= 2
            mode, last = mode + min(max(step, -limit), limit), step
            if step * step * bend < 1e-12:
                break
        width = 1 / np.sqrt(bend)
        top = total = first = second = 0.0
        for k in range(-1, len(nodes)):
            offset = 0.0 if k < 0 else width * nodes[k]
            point = mode + offset
            cumulant = np.exp(min(point, 300.0))
            if binomial:
                cumulant = np.log1p(cumulant)
            height = (
                y[i] * point
                - size[i] * cumulant
                - (point - mean[i]) ** 2 / (2 * variance[i])
            )
            if k < 0:
                top = height
                continue
            weight = np.exp(max(min(height - top, 0.0) + log_weights[k], -600.0))
            total += weight
            first += weight * offset
            second += weight * offset * offset
        out[0, i] = top + np.log(total * width / np.sqrt(variance[i]))
        out[1, i] = mode + first / total
        out[2, i] = max(second / total - (first / total) ** 2, 1e-3 / bend)
    return out
