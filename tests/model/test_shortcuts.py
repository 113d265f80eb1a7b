"""Compiled passes and reused products, against the plain way to each."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from support import internals, toy, with_value

from spatial_fusion._data.new_data import Rows
from spatial_fusion._model import assembly, optimiser
from spatial_fusion._model.estimate import _sum, estimate
from spatial_fusion._model.linalg.small import solve_each
from spatial_fusion._model.rule import pruned
from spatial_fusion._search.patterns.regimes import pieces_of
from spatial_fusion._search.patterns.two_levels import _best_sides


@pytest.mark.parametrize("size", [1, 2, 9])
def test_small_systems_are_solved_as_by_lapack(size):
    rng = np.random.default_rng(size)
    roots, rights = rng.normal(size=(5, size, size + 2)), rng.normal(size=(5, size, 3))
    matrices = roots @ roots.transpose(0, 2, 1)
    expected = np.linalg.solve(matrices, rights)
    assert_allclose(solve_each(matrices, rights), expected, rtol=1e-9)
    assert_allclose(matrices @ expected, rights, atol=1e-9)  # neither was changed


def test_pieces_are_scipys_components_within_regimes():
    graph = sparse.csr_array(lat2W(9, 7).sparse)
    labels = np.random.default_rng(0).integers(3, size=63)
    inside = graph.toarray() * (labels[:, None] == labels)
    assert_array_equal(pieces_of(graph, labels), connected_components(inside)[1])


def test_cells_take_the_best_sides_from_every_start_and_a_peak_from_one():
    rng = np.random.default_rng(1)
    root, scores = rng.normal(size=(7, 12)), 6 * rng.normal(size=7)
    gram, links = root @ root.T, rng.random((7, 7)) / 20
    links += links.T

    def gain(sides):
        fit = max(sides @ scores, 0) ** 2 / (sides @ gram @ sides + 1e-6)
        return fit / 2 - sides @ links @ (1 - sides)

    every = np.array([*product([0.0, 1.0], repeat=7)])
    best = max(every, key=gain)
    assert gain(best) > 1
    assert_array_equal(_best_sides(every, scores, gram, links), best)
    for start in every[::9]:
        peak = _best_sides(start[None], scores, gram, links)
        assert max(map(gain, [start, *np.abs(peak - np.eye(7))])) <= gain(peak) + 1e-9


@pytest.fixture(scope="module", params=[{}, {"spatial_lag": True}])
def smooth(request):
    data = toy(side=10, noise=0.3)
    y = with_value(data.y, [] if request.param else [3, 40], np.nan)
    fit = internals(data, y=y, missing="drop", coords=data.geometry, **request.param)
    surfaces = assembly.surfaces(fit.sample, fit.sample.terms)
    fit = optimiser.improve(optimiser.improve(fit.using((*fit.components, *surfaces)))[0])[
        0
    ]
    return fit, estimate(fit, fit.unit_scores(), 0)


def test_fitted_rows_have_the_moments_that_new_rows_like_them_get(smooth):
    fit, found = smooth
    design, predictor = fit.sample.design, found.predictor
    rows = Rows.of(design, np.arange(design.n))
    expected = predictor.moments(design, rows, fit.posterior.covariance)
    assert_allclose(predictor.known[0], expected, rtol=1e-6, atol=1e-9)


def test_a_parts_variance_is_the_mean_square_of_its_centred_signal(smooth):
    fit, found = smooth
    parts = {part.name: part.variance for part in found.parts}
    for each in (each for each in fit.components if each.name in parts):
        columns = each.columns(fit.sample.rows, fit.theta)
        columns = columns.toarray() if each.is_sparse else columns
        columns = columns - columns.mean(axis=0)
        given = sparse.csr_array(columns) if each.is_sparse else columns
        squares = (columns @ fit.posterior.of(each.name)) ** 2
        squares += np.add(*fit.posterior.covariance.variances({each.name: given}))
        expected = fit.sample.baseline.scale**2 * squares.mean()
        assert parts[each.name] == pytest.approx(expected, rel=1e-6)


def test_a_slope_from_each_function_once_is_that_from_all_the_columns(smooth):
    (fit, found), theta = smooth, smooth[0].theta
    units, predictor, posterior = fit.sample.units, found.predictor, fit.posterior
    moved = replace(units, varying=units.varying + np.linspace(0, 1, fit.sample.p))
    parts = [each for each in fit.components if each.role == "slopes"]
    columns = {c.name: c.columns(moved, theta) - c.columns(units, theta) for c in parts}
    roots = sum(v @ posterior.root[posterior.spans[k]] for k, v in columns.items())
    variance = predictor.inflation * np.sum(roots**2, axis=1) + sum(
        posterior.sizes[c.name] * c.unseen(moved, theta, posterior.of(c.name))
        for c in parts
    )
    mean = sum(v @ posterior.of(k) for k, v in columns.items())
    assert_allclose(
        _sum(fit, predictor, parts, moved, units),
        [predictor.scale * mean, predictor.scale**2 * variance],
        rtol=1e-7,
    )


def test_a_large_map_drops_more_of_the_curves_and_keeps_a_real_bend(monkeypatch):
    data, kept = toy(side=14, bands=(0,)), []
    for many in (1000, 0):
        monkeypatch.setattr("spatial_fusion._model.effort._MANY_UNITS", 1000)
        whole = optimiser.optimise(internals(data, y=data.y + np.sin(6 * data.x["a"])))
        fitted = whole.posterior.residual
        monkeypatch.setattr("spatial_fusion._model.effort._MANY_UNITS", many)
        kept.append(fit := pruned(whole, whole.posterior))
        assert np.std(fit.posterior.residual - fitted) < 0.05 * np.std(fitted)
        for each in fit.costly:  # its columns were cut from the whole curve's
            assert_allclose(fit.columns_of(each), each.columns(fit.sample.rows, fit.theta))
    assert kept[1].columns.shape[1] < kept[0].columns.shape[1]
    assert "curve: a" in kept[1].theta
