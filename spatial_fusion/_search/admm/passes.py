"""The compiled passes of an ADMM iteration."""

import numpy as np
from numba import njit

from ..._support.compiled import compiled
from ..._support.typing import Array
from .penalties import shrinkage

_BLOCK = 512


@compiled()
def pair_pass(
    coefs: Array,
    dual: Array,
    fused: Array,
    net: Array,
    first: Array,
    second: Array,
    weights: Array,
    complete: bool,
    threshold: float,
    offset: float,
    bend: float,
    scales_lambda: bool,
) -> tuple[float, float, float]:
    """Update every pair's difference and dual, and sum the duals by unit into ``net``.

    The differences (delta) are never stored: the duals before and after determine
    them. Returns the sums of squares of the primal residual, the gaps and the deltas.
    """
    p, n = coefs.shape
    gaps = np.empty((p, _BLOCK))
    kept = np.empty(_BLOCK)
    for d in range(p):
        for i in range(n):
            net[d, i] = 0.0
    primal = gap_size = delta_size = 0.0
    for start in range(0, len(first), _BLOCK):
        stop = min(start + _BLOCK, len(first))
        size = stop - start
        heads, tails = first[start:stop], second[start:stop]
        for e in range(size):
            kept[e] = 0.0
        for d in range(p):
            gap, old = gaps[d], dual[d, start:stop]
            _gather(coefs[d], heads, tails, complete, gap)
            for e in range(size):
                kept[e] += (gap[e] + old[e]) ** 2
        omega, flags = weights[start:stop], fused[start:stop]
        for e in range(size):
            curve = bend if scales_lambda else bend * omega[e]
            factor = shrinkage(kept[e], threshold * omega[e], offset, curve)
            delta_size += factor * factor * kept[e]
            kept[e] = factor
        for e in range(size):
            flags[e] = kept[e] == 0.0
        for d in range(p):
            gap, new = gaps[d], dual[d, start:stop]
            for e in range(size):
                value = (1.0 - kept[e]) * (gap[e] + new[e])
                primal += (value - new[e]) ** 2
                gap_size += gap[e] ** 2
                new[e] = value
            _scatter(new, heads, tails, complete, net[d])
    return primal, gap_size, delta_size


# Unsigned indices spare numba its check for negative ones, which blocks vectorising.
# Inlined, since a separate kernel may sum in another order once it comes from the cache.
@njit(inline="always")
def _gather(values: Array, heads: Array, tails: Array, complete: bool, out: Array) -> None:
    """The difference across each pair. In a complete list, partners come in runs."""
    if not complete:
        for e in range(len(heads)):
            out[e] = values[np.uint32(heads[e])] - values[np.uint32(tails[e])]
        return
    at = 0
    while at < len(heads):
        own, partner = values[heads[at]], tails[at]
        run = min(len(heads) - at, len(values) - partner)
        for e in range(run):
            out[np.uint64(at + e)] = own - values[np.uint64(partner + e)]
        at += run


@njit(inline="always")
def _scatter(values: Array, heads: Array, tails: Array, complete: bool, out: Array) -> None:
    """The transpose of ``_gather``, added to ``out``."""
    if not complete:
        for e in range(len(heads)):
            out[np.uint32(heads[e])] += values[e]
            out[np.uint32(tails[e])] -= values[e]
        return
    at = 0
    while at < len(heads):
        total, partner = 0.0, tails[at]
        run = min(len(heads) - at, len(out) - partner)
        for e in range(run):
            value = values[np.uint64(at + e)]
            out[np.uint64(partner + e)] -= value
            total += value
        out[heads[at]] += total
        at += run


@compiled()
def unit_pass(
    tension: Array, net_dual: Array, varying: Array, residual: Array, step: float
) -> tuple[float, float]:
    """Turn the new net duals, held in ``tension``, into the next tension.

    Returns the dual residual and its size. It is taken as the gap in the stationarity
    condition, which equals the textbook form under an exact update and stays valid
    under a linearised one.
    """
    gap = size = 0.0
    for d in range(tension.shape[0]):
        for i in range(tension.shape[1]):
            new = tension[d, i]
            tension[d, i] = 2.0 * new - net_dual[d, i]
            net_dual[d, i] = new
            gap += (step * new - varying[d, i] * residual[i]) ** 2
            size += (step * new) ** 2
    return np.sqrt(gap), np.sqrt(size)


@compiled(error_model="python")
def drift_and_spread(coefs: Array, anchor: Array) -> tuple[float, float]:
    """The farthest move of a unit from ``anchor``, and the sum of all squared gaps."""
    p, n = coefs.shape
    farthest = spread = 0.0
    for i in range(n):
        moved = 0.0
        for d in range(p):
            moved += (coefs[d, i] - anchor[d, i]) ** 2
        farthest = max(farthest, moved)
    for d in range(p):
        mean = 0.0
        for i in range(n):
            mean += coefs[d, i] / n
        for i in range(n):
            spread += n * (coefs[d, i] - mean) ** 2
    return np.sqrt(farthest), spread


@compiled(error_model="python")
def pairs_in_reach(coefs: Array, dual: Array, reach: Array) -> Array:
    """Flag the pairs of the complete list that have a dual or are within ``reach``."""
    p, n = coefs.shape
    flags = np.empty(len(reach), dtype=np.bool_)
    e = 0
    for i in range(n):
        for j in range(i + 1, n):
            length2 = held = 0.0
            for d in range(p):
                length2 += (coefs[d, i] - coefs[d, j]) ** 2
                held += abs(dual[d, e])
            flags[e] = held > 0 or length2 <= reach[e] ** 2
            e += 1
    return flags
