"""Reading a W, a Graph or a sparse matrix as a symmetric pattern of neighbours."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import WSP, W
from scipy import sparse
from scipy.sparse import csgraph

from ..._support.memory import require_memory
from ..._support.messages import Notes, counted, first_few
from ..._support.typing import Array
from ...exceptions import DenseWeightsWarning, IslandsWarning
from ..read.align import check_unique, locate
from ..read.labels import as_ids

_BYTES_PER_LINK = 80  # peak while a link is listed, converted and made symmetric
_MANY_LINKS, _STRONGEST = 24, 8  # of one unit
SPARSER_W = "Use a W with fewer neighbours, such as Queen contiguity or KNN."


def read_weights(
    w: Any, max_memory: float | None = None
) -> tuple[sparse.csr_array, pd.Index]:
    """``w`` with its values, and its ids.

    A W is read from its dictionaries, since ``W.sparse`` writes to its cache.
    """

    def afford(links: int) -> None:
        what = f"Reading a W with {links:,} links"
        require_memory(links * _BYTES_PER_LINK, max_memory, what, SPARSER_W)

    if isinstance(w, W):
        ids = as_ids(w.id_order)
        check_unique(ids, "w")
        counts = [len(w.neighbors[unit]) for unit in w.id_order]
        afford(sum(counts))
        rows = np.repeat(np.arange(len(ids)), counts)
        listed = chain.from_iterable(w.neighbors[unit] for unit in w.id_order)
        columns = locate(ids, listed, "w.neighbors")
        values = np.fromiter(chain.from_iterable(w.weights[u] for u in w.id_order), float)
    elif isinstance(w, Graph):
        afford(w.n_edges)
        ids, table = as_ids(w.unique_ids), w.adjacency
        rows, columns = (
            ids.get_indexer(as_ids(level))[codes]
            for level, codes in zip(table.index.levels, table.index.codes, strict=True)
        )
        values = table.to_numpy(float)
    elif isinstance(w, WSP) or sparse.issparse(w):
        matrix = w.sparse if isinstance(w, WSP) else w
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"w must be square; got shape {matrix.shape}.")
        afford(matrix.nnz)
        labels = w.id_order if isinstance(w, WSP) else None
        ids = pd.RangeIndex(matrix.shape[0]) if labels is None else as_ids(labels)
        entries = sparse.coo_array(matrix)
        rows, columns, values = entries.row, entries.col, entries.data
    else:
        raise TypeError(
            "w must be a libpysal W or Graph, or a SciPy sparse matrix; got "
            f"{type(w).__name__}. Build one with "
            "libpysal.weights.Queen.from_dataframe(gdf), or wrap a dense array in "
            "scipy.sparse.csr_array."
        )
    if np.isnan(values).any():
        raise ValueError(
            "w has NaN weights at ids "
            f"{first_few(ids[np.unique(rows[np.isnan(values)])])}. Set them to 0 for no "
            "link, or to 1 for a link."
        )
    linked = values != 0
    ends = (rows[linked], columns[linked])
    return sparse.csr_array((values[linked].astype(float), ends), (len(ids),) * 2), ids


def read_graph(
    w: Any, max_memory: float | None = None
) -> tuple[sparse.csr_array, pd.Index]:
    """The binary pattern of ``w`` united with its transpose, and its ids."""
    values, ids = read_weights(w, max_memory)
    return pattern_of(values), ids


def pattern(rows: Array, columns: Array, n: int) -> sparse.csr_array:
    """The symmetric 0/1 matrix of these links, with an empty diagonal."""
    apart = rows != columns
    ends = (rows[apart].astype(np.int32), columns[apart].astype(np.int32))
    links = sparse.csr_array((np.ones(len(ends[0]), dtype=bool), ends), (n, n))
    both = sparse.csr_array(links + links.T).astype(float)
    both.sort_indices()
    return both


def pattern_of(values: sparse.csr_array) -> sparse.csr_array:
    rows, columns = values.nonzero()
    return pattern(rows, columns, values.shape[0])


def strongest(values: sparse.csr_array) -> sparse.csr_array:
    """Keep only the strongest links of a unit that has many, as under inverse distances.

    The faint ones would make far units neighbours, and so erase the map.
    """
    counts, sizes = np.diff(values.indptr), np.abs(values.data)
    if counts.max(initial=0) <= _MANY_LINKS:
        return values
    rows = np.repeat(np.arange(len(counts)), counts)
    sizes[rows == values.indices] = 0
    ranked = sizes[np.lexsort((-sizes, rows))]
    least = ranked[(values.indptr[:-1] + _STRONGEST - 1).clip(max=len(ranked) - 1)]
    kept = (counts <= _MANY_LINKS)[rows] | (sizes >= (1 - 1e-9) * least[rows])
    return sparse.csr_array((sizes[kept], (rows[kept], values.indices[kept])), values.shape)


def with_edges(adjacency: sparse.csr_array, ends: Array) -> sparse.csr_array:
    """The pattern with further edges, given as an m x 2 array of positions."""
    rows, columns = adjacency.nonzero()
    return pattern(
        np.append(rows, ends[:, 0]), np.append(columns, ends[:, 1]), adjacency.shape[0]
    )


def with_links(adjacency: sparse.csr_array, ids: pd.Index, links: Any) -> sparse.csr_array:
    if links is None:
        return adjacency
    if isinstance(links, dict):
        links = links.items()
    elif isinstance(links, pd.DataFrame):
        links = links.to_numpy()
    pairs = list(links) if np.iterable(links) else [links]
    for pair in pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise TypeError(
                f'links must be a list of id pairs, such as [("02", "53")]; got {pair!r} '
                "in it."
            )
    ends = locate(ids, chain.from_iterable(pairs), "links").reshape(-1, 2)
    loops = ends[ends[:, 0] == ends[:, 1], 0]
    if len(loops):
        raise ValueError(f"links joins {first_few(ids[loops])} to itself. Name two units.")
    return with_edges(adjacency, ends)


def review_graph(
    adjacency: sparse.csr_array, ids: pd.Index, notes: Notes, *, is_the_map: bool
) -> None:
    """Refuse a graph without links, and remark on one in pieces or nearly complete.

    ``is_the_map`` says that a spatial effect has nothing else to follow.
    """
    n = len(ids)
    if not adjacency.nnz:
        raise ValueError(
            "w links no two units. For points, or polygons that do not touch, build it "
            "with libpysal.weights.KNN or DistanceBand."
        )
    count, labels = csgraph.connected_components(adjacency, directed=False)
    if count > 1:
        sizes = np.bincount(labels)
        outside = np.flatnonzero(labels != sizes.argmax())
        outside = outside[np.argsort(sizes[labels[outside]], kind="stable")]
        lone = (sizes == 1).sum()
        harm = (
            f"A unit without neighbours (there {'is' if lone == 1 else 'are'} {lone:,}) "
            "has only its own data to go by, which is weak evidence."
            if lone
            else "Nothing about the map passes from one piece to another, though a regime "
            "may still span them."
        )
        notes.add(
            f"w has {counted(count, 'component')}, of sizes "
            f"{first_few(np.sort(sizes)[::-1], 10)}. Outside the largest: "
            f"{first_few(ids[outside], 8)}. {harm} To join the pieces, pass "
            "links=[(id, id), ...] or use spatial_fusion.weights.connect_islands.",
            IslandsWarning,
        )
    if n > 30 and adjacency.nnz > n * (n - 1) / 2:
        message = (
            f"w makes {adjacency.nnz / (n * (n - 1)):.0%} of all pairs neighbours, so it "
            f"says little about the map. {SPARSER_W}"
        )
        if is_the_map:
            raise ValueError(f"{message} Or pass coords, for the spatial effect to follow.")
        notes.add(message, DenseWeightsWarning)


def as_w(matrix: sparse.csr_array, ids: pd.Index) -> W:
    """A binary W of our own. ``W.from_sparse`` would lose the ids and the islands."""
    labels = ids.tolist()
    flat = ids[matrix.indices].tolist()
    bounds = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    neighbours = {unit: flat[a:b] for unit, (a, b) in zip(labels, bounds, strict=True)}
    return W(neighbours, id_order=labels, silence_warnings=True)


def row_standardised(weights: sparse.csr_array) -> sparse.csr_array:
    """An island's row stays empty."""
    totals = weights.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(totals, totals, 1)) @ weights)
