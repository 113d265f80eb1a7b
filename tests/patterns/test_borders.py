"""Contours and graph cuts, against sampling and brute force."""

from itertools import product

import numpy as np
import pytest
from libpysal.weights import lat2W
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from support import internals, toy

from spatial_fusion._model.space.blocks import blocks
from spatial_fusion._model.space.knots import matern
from spatial_fusion._search.patterns import borders, two_levels
from spatial_fusion._search.patterns.two_levels import best_cut


@pytest.mark.parametrize("seed", range(4))
def test_a_cut_is_the_best_of_all_subsets(seed):
    links = sparse.csr_array(lat2W(3, 4, rook=False).sparse / 5)
    gains = np.random.default_rng(seed).normal(size=12) * np.r_[1e9, [0.7] * 11]
    sides = np.array([*product((0, 1), repeat=12)])
    worth = sides @ gains - np.sum(sides @ links * (1 - sides), axis=1)
    assert list(best_cut(links, gains)) == list(sides[worth.argmax()])


def test_a_cut_of_blocks_is_the_best_of_all_their_subsets(monkeypatch):
    monkeypatch.setattr(two_levels, "_MOST_CUT", 9)
    fit = internals(toy(6))
    search, graph = two_levels.TwoLevels(fit), fit.sample.graph
    gains = np.random.default_rng(1).normal(0, 3, 36)
    sides = np.array([*product((0, 1), repeat=9)])[:, blocks(graph, 9)[0]]
    worth = sides @ gains - np.sum(sides @ graph * (1 - sides), axis=1) * 36 / graph.nnz
    assert 0 < sides[worth.argmax()].sum() < 36
    assert list(search._cut(gains)) == list(sides[worth.argmax()])


def on_a_grid(side):
    row, column = np.divmod(np.arange(side**2), side)
    sample = internals(toy(side), coords=np.column_stack([row, column])).sample
    return sample, row[sample.order], column[sample.order]


def test_a_contours_chances_are_those_of_sampling_without_the_unit():
    (sample, row, column), rng = on_a_grid(5), np.random.default_rng(0)
    inside = np.exp(np.where(row + column > 4, 1.5, -1.5) + 0.2 * rng.normal(size=25))
    found = borders._Contours(sample)._inside(inside, np.ones(25), np.zeros(25))
    places = sample.knots.scaled(sample.knots.points)
    near = matern(cdist(places, places) / np.exp(borders._THETA["distance range"]))
    field = rng.multivariate_normal(np.zeros(25), borders._VARIANCE * near, 100_000)
    chances = ndtr(field)
    each = 1 + chances * (inside - 1)
    weights = each.prod(axis=1, keepdims=True) / each
    expected = np.sum(weights * chances, axis=0) / weights.sum(axis=0)
    assert np.ptp(expected) > 0.4
    assert np.abs(found - expected).mean() < 0.03


@pytest.mark.parametrize("count", [2, 3])
def test_contours_place_units_that_say_nothing_of_themselves(count):
    sample, row, column = on_a_grid(14)
    labels = (row + 2 * column) * count // 40
    likelihood = 0.01 + np.eye(count)[labels]
    likelihood[silent := np.random.default_rng(1).random(196) < 0.3] = 1
    prior = borders.with_contours(sample, np.full((196, count), 1 / count), likelihood)
    assert np.mean((prior.argmax(axis=1) == labels)[silent]) > 0.85


def test_contours_get_no_share_where_regimes_are_scattered():
    sample, row, column = on_a_grid(10)
    likelihood = 0.01 + np.eye(2)[(row + column) % 2]
    potts = (likelihood + 0.2) / 1.42
    assert np.array_equal(borders.with_contours(sample, potts, likelihood), potts)
