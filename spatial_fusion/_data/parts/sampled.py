"""Putting estimates of true shares in place of sampled ones, in a design or new rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import softmax

from ..._support.typing import Array
from ..design import Design
from ..geography.graph import row_standardised
from ..read.shares import Parts, typical_stand_ins
from .record import Composition
from .sampling import calibrated

_ROWS_PER_COLUMN = (
    20  # of what the neighbours show, lest the prior follow a row's own noise
)


def estimated(
    design: Design, whole: Composition, parts: Parts
) -> tuple[Composition, Array]:
    """Return the composition with its ``sampling``, and the rows' uncentred coordinates."""
    assert parts.sample is not None
    known = np.isfinite(parts.shares).all(axis=1) & np.isfinite(parts.sample)
    shares, sizes = parts.shares[known], parts.sample[known]
    span = design.encoding.span_of(whole)
    others = np.delete(np.hstack(design.scaled()), span, axis=1)[known]
    others = np.nan_to_num(others)
    alone, first = calibrated(shares, sizes, others)
    nearby = _nearby(design, known, alone - first.means)
    left, lengths, _ = np.linalg.svd(nearby, full_matrices=False)
    nearby = (left * lengths)[:, : len(sizes) // _ROWS_PER_COLUMN]
    found, sampling = calibrated(shares, sizes, np.hstack([others, nearby]))

    def by_row(values: Array) -> Array:
        full = np.full((design.n, *values.shape[1:]), np.nan)
        full[known] = values
        return full

    sampling = replace(
        sampling, shares=parts.shares, sizes=by_row(sizes), means=by_row(sampling.means)
    )
    stand_ins = typical_stand_ins(softmax(found @ whole.basis, axis=1))
    return replace(whole, stand_ins=stand_ins, sampling=sampling), by_row(found)


def _nearby(design: Design, known: Array, values: Array) -> Array:
    """Return means over one hop and two and, in a panel, over a unit's other periods."""
    graph, units, rows = design.adjacency, design.units[known], np.arange(known.sum())
    own = sparse.csr_array(
        (np.ones(len(rows)), (units, rows)), (len(design.ids), len(rows))
    )
    counts, sums = own.sum(axis=1)[:, None], own @ values
    means, lag = sums / counts.clip(1), row_standardised(graph)
    twice = lag @ (lag @ means) - (lag * lag.T).sum(axis=1)[:, None] * means
    found = [(lag @ means)[units], twice[units]]
    if design.period is not None:
        cells = np.unique([units, design.period[known]], axis=1).shape[1]
        if cells == len(units):  # strata of one period would share their sample
            found.append((sums[units] - values) / (counts[units] - 1).clip(1))
    return np.hstack(found)


def new_coordinates(
    design: Design, whole: Composition, parts: Parts, own: Array, links: sparse.csr_array
) -> Array:
    """Return those of new rows, of which some stand for the design's ``own``.

    If such a row's sample has the size that it had, a change in its shares is taken for one
    in the true shares. Other rows are shrunk as their nearest units were.
    """
    sampling, shares = whole.sampling, parts.shares
    assert sampling is not None
    found = design.varying[own, design.encoding.span_of(whole)]
    sizes = sampling.sizes[own] if parts.sample is None else parts.sample
    is_own = (own >= 0) & np.isclose(sizes, sampling.sizes[own])
    at = is_own & ~np.isclose(shares, sampling.shares[own], 0, 1e-12).all(axis=1)
    found[at] = whole.encode(sampling.moved(own[at], whole.decode(found[at]), shares[at]))
    found[~is_own] = np.nan
    if (at := ~is_own & np.isfinite(shares).all(axis=1) & np.isfinite(sizes)).any():
        known = np.flatnonzero(np.isfinite(sampling.sizes))
        by_unit = np.tile(sampling.means[known].mean(axis=0), (len(design.ids), 1))
        by_unit[design.units[known]] = sampling.means[known]
        found[at] = sampling.estimated(shares[at], sizes[at], links[at] @ by_unit)
        found[at] -= whole.centre @ whole.basis.T
    return found
