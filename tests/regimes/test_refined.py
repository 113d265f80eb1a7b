from itertools import product

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.sparse import csgraph
from support import coordinates, fit, toy

import spatial_fusion as sf
from spatial_fusion._search.admm.problem import Problem
from spatial_fusion._search.path.mixture import Field, Mixture
from spatial_fusion.metrics import rand_index


@pytest.mark.parametrize("design, count", [(1, 2), (2, 3), (3, 4), (4, 4)])
def test_texas_designs_are_recovered(design, count):
    data = sf.simulation.simulate("texas", design, seed=7)
    m = fit(data)
    assert m.nr == count
    assert rand_index(data.regimes, m.clusters) > 0.93
    assert m.regime_test.p <= 0.05
    assert (np.diff(np.bincount(m.clusters)) <= 0).all()
    assert_allclose(m.membership.sum(axis=1), 1)
    assert_array_equal(m.membership.idxmax(axis=1), m.clusters)
    assert m.path["criterion"][m.path["selected"]].item() == m.path["criterion"].min()


def test_a_regime_in_two_pieces_is_found_as_one():
    data = toy(side=15, bands=(0, 1, 0))
    m = fit(data)
    outer = m.clusters == 0
    assert m.nr == 2
    assert csgraph.connected_components(data.w.sparse[outer][:, outer])[0] == 2
    assert rand_index(data.regimes, m.clusters) > 0.97


def test_any_mix_of_varying_terms():
    data, rng = toy(side=12), np.random.default_rng(1)
    ages = pd.DataFrame(rng.dirichlet([2, 2], 144), data.y.index, ["young", "old"])
    sign = 2 * data.regimes - 1
    y = data.y + sign * (coordinates(ages)[:, 0] + 2 * data.x["a"] + 1)
    m = fit(
        data,
        y=y,
        composition={"income": data.composition, "age": ages},
        cols2regi=["a"],
        sample_weight=rng.uniform(1, 2, 144),
    )
    assert rand_index(data.regimes, m.clusters) > 0.97
    assert list(m.params) == ["CONSTANT", "low", "mid", "high", "young", "old", "a"]
    assert_allclose(m.params[["low", "mid", "high"]].sum(axis=1), 0, atol=1e-12)
    expected = [[2, -(0.5**0.5), 0.5**0.5, -1], [4, 0.5**0.5, -(0.5**0.5), 3]]
    assert_allclose(m.params.iloc[[0, -1], [0, 4, 5, 6]], expected, atol=0.15)
    assert m.global_params.to_dict() == pytest.approx({"b": 1}, abs=0.1)


def test_ordinary_columns_alone():
    data = toy(side=12)
    x = pd.DataFrame(coordinates(data.composition), data.y.index)
    m = fit(data, y=data.y - data.x.sum(axis=1), x=x, composition=None)
    assert (m.kr, m.kf) == (3, 0)
    assert_allclose(m.params.iloc[[0, -1]], [[3, 1, 1], [3, -1, -0.5]], atol=0.07)


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_n_regimes_is_met(data, count):
    m = fit(data, n_regimes=count, min_size=6)
    assert m.nr == count
    assert np.bincount(m.clusters).min() >= 6
    assert_array_equal(m.membership.idxmax(axis=1), m.clusters)


def test_n_regimes_out_of_reach_says_what_was_returned(data, method):
    with pytest.warns(sf.RegimeCountWarning, match="n_regimes=40") as caught:
        m = fit(data, n_regimes=40, **method)
    assert f"with {m.nr} regime" in str(caught[0].message)


def test_min_size_forbids_a_small_regime():
    data = toy(side=12, bands=(0, 0, 0, 1))
    assert np.bincount(fit(data).clusters).min() < 45
    assert np.bincount(fit(data, min_size=45).clusters).min() >= 45


@pytest.mark.parametrize(
    "change",
    [
        {"penalty": "scad"},
        {"penalty": "lasso"},
        {"scheme": "exponential"},
        {"scheme": "adjacency"},
        {"omega_scales": "penalty"},
        {"gamma": 6},
        {"r": 0.5},
        {"lam": 0.1},
    ],
)
def test_solver_options_take_effect(data, change):
    base = {"r": 2, "lam": 0.2}
    assert abs(fit(data, **base | change).objective - fit(data, **base).objective) > 0.01


def test_the_path_supplies_the_candidates(data):
    assert fit(data, lam=100).nr == 1
    assert fit(data, lam=0.2).nr == 2


def test_same_seed_same_result():
    data = toy(noise=1.0)
    a, b = fit(data, seed=5), fit(data, seed=5)
    assert a.summary == b.summary
    assert_array_equal(a.membership, b.membership)


def test_beliefs_on_a_tree_equal_enumeration():
    rng, edges = np.random.default_rng(0), np.array([[0, 1, 1, 3, 3], [1, 2, 3, 4, 5]])
    links = sparse.csr_array((np.ones(5), tuple(edges)), (6, 6))
    x, y, coefs = rng.normal(size=(6, 1)), rng.normal(size=6), np.array([[-1.0], [0], [1]])
    problem = Problem(
        y, x, np.empty((6, 0)), np.ones(6, bool), links + links.T, coefs[0], 1
    )
    mixture = Mixture(Field(problem), np.full((6, 3), 1 / 3), coefs, np.empty(0), 0.5)
    for _ in range(8):
        mixture.coefs, mixture.variance, mixture.beliefs.strength = coefs, 0.5, 0.9
        mixture.outliers = 0.02
        mixture.settle(1, 0)

    errors, sd = y[:, None] - x * coefs.T, 0.5**0.5
    density = 0.98 * stats.norm.pdf(errors, 0, sd) + 0.02 * stats.norm.pdf(
        errors, 0, 3 * sd
    )
    exact = np.zeros((6, 3))
    for labels in map(np.array, product(range(3), repeat=6)):
        reward = np.exp(0.9 * np.sum(labels[edges[0]] == labels[edges[1]]))
        exact[np.arange(6), labels] += reward * density[np.arange(6), labels].prod()
    assert_allclose(
        mixture.beliefs.membership, exact / exact.sum(axis=1, keepdims=True), atol=1e-9
    )


@pytest.mark.parametrize("kind", ["field", "weights"])
def test_ordinary_noise_draws_no_regimes(kind):
    rng, (north, east) = np.random.default_rng(2), np.divmod(np.arange(144), 12)
    x, people = pd.DataFrame({"a": rng.normal(size=144)}), rng.lognormal(9, 1.5, 144)
    y = x["a"] + rng.normal(size=144) + 2 * (kind == "field") * np.sin(east / 2 + north / 3)
    weights = people if kind == "weights" else None
    m = sf.FusionRegimes(y, x, lat2W(12, 12), sample_weight=weights)
    assert m.nr == 1 and "so one is returned" in " ".join(m.notes)
    peer = np.polyfit(x["a"], y, 1, w=None if weights is None else np.sqrt(weights))
    assert m.betas[::-1, 0] == pytest.approx(peer)
    assert (m.membership == 1).all(axis=None) and len(m.plot_path()) == 3
