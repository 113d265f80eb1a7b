import numpy as np
import pytest
from libpysal.graph import Graph
from libpysal.weights import Queen, W
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import STATE_LINKS

import spatial_fusion as sf
from spatial_fusion._data.geography.graph import read_graph
from spatial_fusion._search.admm.pairs import near_pairs


def floyd_warshall(links):
    hops = np.where((links != 0) | (links.T != 0), 1, np.inf)
    np.fill_diagonal(hops, 0)
    for via in range(len(hops)):
        hops = np.minimum(hops, hops[:, [via]] + hops[[via]])
    return hops


@pytest.fixture(scope="module")
def states():
    gdf = sf.datasets.load_boundaries("states")
    return gdf, Queen.from_dataframe(gdf, use_index=True, silence_warnings=True)


@pytest.mark.parametrize("seed", range(5))
def test_distances_equal_brute_force(seed):
    links = sparse.random_array((40, 40), density=0.035, random_state=seed)
    expected = floyd_warshall(links.toarray())
    assert_array_equal(sf.weights.graph_distance(links), expected)
    for radius in (1, 2, 3):
        pairs = near_pairs(read_graph(links)[0], radius)
        near = np.nonzero(np.triu(expected <= radius, 1))
        assert_array_equal([pairs.first, pairs.second, pairs.hops], [*near, expected[near]])


def test_w_graph_and_sparse_agree(states):
    w = states[1]
    for form in (w, Graph.from_W(w), w.sparse):
        assert_array_equal(sf.weights.graph_distance(form), floyd_warshall(w.full()[0]))


@pytest.mark.parametrize(
    "scheme, expected",
    [
        ("adjusted", [0, 1, np.exp(-1), np.exp(-1.5)]),
        ("exponential", [0, np.exp(-0.5), np.exp(-1), np.exp(-1.5)]),
        ("adjacency", [0, 1, 0, 0]),
        ("constant", [0, 1, 1, 1]),
    ],
)
def test_schemes_on_a_chain_and_an_island(scheme, expected):
    w = W({0: [1], 1: [0, 2], 2: [1], 3: []}, silence_warnings=True)
    assert_allclose(sf.weights.fusion_weights(w, 2, scheme)[0], expected)


def test_links_join_by_id(states):
    gdf, w = states
    hops = sf.weights.graph_distance(w, links=STATE_LINKS)
    assert hops[tuple(gdf.index.get_indexer(["02", "15"]))] == 4  # by WA, OR and CA
    with pytest.raises(ValueError, match="links names unknown ids: 3"):
        sf.weights.graph_distance(w, links=[(3, "53")])


@pytest.mark.parametrize("form", [lambda w: w, Graph.from_W])
def test_connect_islands_takes_the_nearest_across_the_date_line(states, form):
    gdf, w = states
    joined = sf.weights.connect_islands(form(w), gdf.iloc[::-1])
    assert isinstance(joined, Graph if form is Graph.from_W else (W, Graph))
    assert joined.n_components == 1
    assert list(joined.neighbors["02"]) == ["53"]
    assert list(joined.neighbors["15"]) == ["06"]
    assert sorted(w.islands) == ["02", "15"]
