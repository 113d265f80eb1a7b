"""From a libpysal W to graph distances and the weights of the fusion penalty.

Only the pattern of ``w`` counts, never its values, and a link in either direction makes
two units neighbours. No function changes ``w``.
"""

from typing import Any

import numpy as np
from libpysal.graph import Graph
from scipy import sparse

from ._data.geography.geometry import centroids, read_geometry
from ._data.geography.graph import as_w, read_graph, with_links
from ._data.geography.neighbours import connected
from ._search.admm.pairs import (
    DECAYING,
    SCHEMES,
    bridge_components,
    hop_matrix,
    pair_weights,
)
from ._support.checks import check_choice, check_positive
from ._support.memory import require_memory
from ._support.typing import Array

__all__ = ["connect_islands", "fusion_weights", "graph_distance"]


def graph_distance(w: Any, *, links: Any = None) -> Array:
    """Count the hops between every two units.

    Parameters
    ----------
    w : W, Graph or sparse matrix
        The neighbours.
    links : list of id pairs, optional
        Further edges, such as ``[("02", "53")]``.

    Returns
    -------
    ndarray
        The paper's d, n x n in the order of ``w``'s ids; infinite between components.

    Examples
    --------
    >>> from libpysal.weights import lat2W
    >>> graph_distance(lat2W(2, 2))[0]
    array([0., 1., 1., 2.])
    """
    adjacency, ids = read_graph(w)
    require_memory(
        32 * len(ids) ** 2,
        None,
        f"A matrix of all distances among {len(ids):,} units",
        'FusionRegimes with method="refined" does not need it.',
    )
    return hop_matrix(with_links(adjacency, ids, links))


def fusion_weights(
    w: Any, r: float | None = None, scheme: str = "adjusted", *, links: Any = None
) -> Array:
    """Weigh every pair of units by its graph distance d.

    Parameters
    ----------
    w : W, Graph or sparse matrix
        The neighbours.
    r : float, optional
        The decay, in hops. The first two schemes need it.
    scheme : {"adjusted", "exponential", "adjacency", "constant"}
        ``"adjusted"`` is 1 for neighbours and exp(-d/r) beyond, ``"exponential"`` is
        exp(-d/r), ``"adjacency"`` is 1 for neighbours and 0 beyond, and ``"constant"``
        is 1 for all pairs.
    links : list of id pairs, optional
        Further edges.

    Returns
    -------
    ndarray
        The paper's omega, n x n with a zero diagonal. As under ``method="paper"``, units
        of different components count as one hop beyond the largest finite distance.
    """
    check_choice("scheme", scheme, SCHEMES)
    if scheme in DECAYING:
        check_positive("r", r)
    hops = bridge_components(graph_distance(w, links=links))
    weights = pair_weights(hops, scheme, np.nan if r is None else r)
    np.fill_diagonal(weights, 0)
    return weights


def connect_islands(w: Any, geometry: Any) -> Any:
    """Join the pieces of a graph by the shortest links between centroids.

    Each piece but the largest is linked to the nearest unit outside it, until one piece
    remains. Longitude and latitude are projected first.

    Parameters
    ----------
    w : W, Graph or sparse matrix
        The neighbours.
    geometry : GeoDataFrame or GeoSeries
        The units' shapes, matched to ``w`` by id, or by position if either has no ids.

    Returns
    -------
    W, Graph or sparse array
        A new, connected, binary and symmetric graph of the kind given, with the same ids.
    """
    adjacency, ids = read_graph(w)
    points = centroids(read_geometry(geometry, ids, "geometry", "w"))
    adjacency = connected(adjacency, points)
    if sparse.issparse(w):
        return adjacency
    joined = as_w(adjacency, ids)
    return Graph.from_W(joined) if isinstance(w, Graph) else joined
