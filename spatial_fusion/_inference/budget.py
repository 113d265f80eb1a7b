"""The memory that a fit will need, and what the rest of ``max_memory`` is spent on."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._data.options import Options
from .._model.components.curves import most_columns
from .._model.components.shocks import shock_count
from .._model.sample import Sample, basis_size
from .._search.path.cost import require_search_memory
from .._support.memory import memory_limit, require_memory

_STEERING = 40  # columns that a round of the optimiser adds, one for each parameter
_PER_SHOCK = 25e3  # bytes, as measured: each is tied to two hops in three periods
_MOST_SPARE = 250e6  # bytes: a few posteriors of a few thousand rows


def _fit_memory(
    adjacency: sparse.csr_array, p: int, q: int, rows: int, options: Options, shocks: bool
) -> float:
    n, links = adjacency.shape[0], adjacency.nnz
    size, regimes = basis_size(n, p - 1, rows), max(options.n_regimes or 0, 10)
    columns = q + most_columns(p + q, rows) + max(p * size, p * regimes)
    # The factor of a map's graph; several are alive at once, and one's inverse.
    fill = min(0.4 * links * np.log2(n) * max(links / n / 8, 1) ** 0.5, n * n / 2)
    need = 8 * (5 * rows * (columns + _STEERING) + 30 * columns**2) + 110 * fill
    return need + shocks * _PER_SHOCK * shock_count(n, -(-rows // n))


def require_fit_memory(
    adjacency: sparse.csr_array, p: int, q: int, rows: int, options: Options, shocks: bool
) -> None:
    require_search_memory(adjacency, p, q, rows, options)
    require_memory(
        _fit_memory(adjacency, p, q, rows, options, shocks),
        options.max_memory,
        f"SpatialFusion on {rows:,} rows, {p + q:,} columns and {adjacency.nnz:,} links",
        "Let fewer columns vary, use a sparser W, or fit parts of the map apart.",
    )


def _need(sample: Sample, options: Options) -> float:
    design, shocks = sample.design, sample.spatial and bool(sample.design.encoding.time)
    return _fit_memory(design.adjacency, design.p, design.q, design.n, options, shocks)


def spare_memory(sample: Sample, options: Options) -> float:
    """Return the bytes to spare for posteriors that later steps may want again."""
    left = memory_limit(options.max_memory) - _need(sample, options)
    return float(np.clip(left, 0, _MOST_SPARE))
