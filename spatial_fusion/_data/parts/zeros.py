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

# Normal priors on the shift's log. Shares are mostly rounded to well under an even share,
# and counts start from Jeffreys' half.
_OF_EVEN_SHARE, _OF_COUNT = (-3.0, 1.0), (np.log(0.5), 2.0)
_TRIED = np.linspace(-4, 4, 25)  # in the prior's deviations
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

    mean, deviation = _OF_EVEN_SHARE if parts.totals is None else _OF_COUNT
    mean -= np.log(len(whole.parts)) * (parts.totals is None)
    others, y, logs = filtered(others), filtered(y), []
    for shift in np.exp(mean + deviation * _TRIED):
        own = replace(whole, shift=shift).encode(parts.shares, parts.totals)[used]
        left = _left(np.hstack([others, filtered(own)]), y)
        logs.append(-len(y) / 2 * np.log(np.sum(left**2) + 1e-300))
    chances = softmax(logs - _TRIED**2 / 2)
    return replace(whole, shift=float(np.exp(mean + deviation * chances @ _TRIED)))


def _left(columns: Array, y: Array) -> Array:
    return y - columns @ np.linalg.lstsq(columns, y)[0]


def _lag(design: Design, values: Array) -> Array:
    """Return, for each fitted row, the mean over the neighbouring units' fitted rows."""
    units, seen = design.units[design.used], design.observed
    sums = np.zeros((len(seen), values.shape[1]))
    np.add.at(sums, units, values)
    means = sums / np.bincount(units, minlength=len(seen)).clip(1)[:, None]
    return (row_standardised(design.adjacency[:, seen]) @ means[seen])[units]
