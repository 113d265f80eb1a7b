"""Estimating what a zero share means: how much to add to every share before its log."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..._support.typing import Array
from ..design import Design
from ..geography.graph import row_standardised
from ..read.shares import Parts
from .record import Composition

# Logs of the shifts that are tried, as multiples of an even share, and their normal prior.
_LOG_SHIFTS, _PRIOR = np.linspace(-9, 0, 19), (-3.0, 1.0)
_OVERDISPERSION = 0.05  # a variance on the link's scale, for weighing counts


def shifted(design: Design, whole: Composition, parts: Parts) -> Composition:
    """Take the posterior mean of the shift's log, under a quick fit of constant slopes."""
    whole, used, family = replace(whole, totals=parts.totals), design.used, design.outcomes
    span, offsets = design.encoding.span_of(whole), design.offsets[used]
    y, sampling = family.tangent(family.rough())
    root = np.sqrt(design.weights[used] / (sampling + _OVERDISPERSION))[:, None]
    columns = np.hstack(design.scaled())[used]
    others, y = np.delete(columns, span, axis=1), (y - offsets)[:, None]
    residual = _left(columns * root, y * root) / root
    lagged = _lag(design, residual)
    rho = np.clip(np.sum(residual * lagged) / (np.sum(lagged**2) + 1e-300), 0, 0.9)

    def filtered(values: Array) -> Array:
        return (values - rho * _lag(design, values)) * root

    others, y, logs = filtered(others), filtered(y), []
    for shift in np.exp(_LOG_SHIFTS) / len(whole.parts):
        own = replace(whole, shift=shift).encode(parts.shares, parts.totals)[used]
        left = _left(np.hstack([others, filtered(own)]), y)
        logs.append(-len(y) / 2 * np.log(np.sum(left**2) + 1e-300))
    # Half a count already gives a zero its meaning, so the shift is then likelier small.
    mean = _PRIOR[0] - 3 * _PRIOR[1] * (parts.totals is not None)
    chances = softmax(logs - ((_LOG_SHIFTS - mean) / _PRIOR[1]) ** 2 / 2)
    return replace(whole, shift=float(np.exp(chances @ _LOG_SHIFTS)) / len(whole.parts))


def _left(columns: Array, y: Array) -> Array:
    return y - columns @ np.linalg.lstsq(columns, y)[0]


def _lag(design: Design, values: Array) -> Array:
    """Return, for each fitted row, the mean over the neighbouring units' fitted rows."""
    units, seen = design.units[design.used], design.observed
    sums = np.zeros((len(seen), values.shape[1]))
    np.add.at(sums, units, values)
    means = sums / np.bincount(units, minlength=len(seen)).clip(1)[:, None]
    return (row_standardised(design.adjacency[:, seen]) @ means[seen])[units]
