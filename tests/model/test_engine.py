"""The factorisation, the optimiser and the stored schema."""

import inspect
from dataclasses import replace

import numpy as np
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import ROOT, internals, spatial, toy

import spatial_fusion as sf
from spatial_fusion._model import assembly, held, optimiser
from spatial_fusion._model.condensed import Condensed
from spatial_fusion._model.linalg import dense, elimination, pattern, sparse_columns
from spatial_fusion._model.linalg.factor import Factor
from spatial_fusion._model.serial import Serial
from spatial_fusion._stored.schema import SCHEMA
from spatial_fusion._support.threads import threads


@pytest.mark.parametrize("with_metis", [True, False])
@pytest.mark.parametrize("per_block", [0, 1e4, 1e9])
def test_the_factor_equals_dense_algebra_however_it_is_blocked(
    monkeypatch, per_block, with_metis
):
    if not with_metis:
        monkeypatch.setattr(elimination, "find_spec", lambda _: None)
    monkeypatch.setattr(pattern, "_PER_BLOCK", per_block)
    rng = np.random.default_rng(0)
    graph = sparse.block_diag([lat2W(12, 14, rook=False).sparse, [[0]], lat2W(3, 4).sparse])
    matrix = sparse.csr_array(
        sparse.diags_array(rng.uniform(8, 9, 181)) - graph
    ).sorted_indices()
    factor, inverse = (
        Factor(pattern.Pattern(matrix), matrix.data),
        np.linalg.inv(matrix.toarray()),
    )
    assert factor.log_det == pytest.approx(-np.linalg.slogdet(inverse)[1])
    assert_allclose(factor.solve(np.eye(181)), inverse, atol=1e-12)
    assert_allclose(factor.inverse, inverse[*matrix.tocoo().coords], atol=1e-12)
    rows = rng.normal(size=(300, 181)) * (
        rng.random((300, 181)) < rng.uniform(0, 0.1, (300, 1))
    )
    assert_allclose(
        factor.variances(sparse.csr_array(rows)), np.diag(rows @ inverse @ rows.T)
    )
    with pytest.raises(np.linalg.LinAlgError):
        Factor(factor.pattern, -matrix.data)


@pytest.mark.parametrize("with_metis", [True, False])
def test_the_order_leaves_far_less_fill_than_a_band(monkeypatch, with_metis):
    if not with_metis:
        monkeypatch.setattr(elimination, "find_spec", lambda _: None)
    matrix = sparse.csr_array(5 * sparse.eye_array(1600) - lat2W(40, 40).sparse)
    order = elimination.fill_order(matrix)
    ordered = matrix[order][:, order]
    counts = elimination.tree(ordered.indptr, ordered.indices)[1]
    assert_array_equal(counts + 1, (np.linalg.cholesky(ordered.toarray()) != 0).sum(axis=0))
    assert counts.sum() < 0.45 * 40 * 1600


def bent_and_smooth(kind):
    data = toy(side=12, noise=0.3)
    fit = internals(data, coords=data.geometry, **kind)
    return fit.using((*fit.components, *assembly.surfaces(fit.sample, fit.sample.terms)))


@pytest.mark.parametrize("kind", [{}, {"spatial_lag": True}])
def test_products_give_the_likelihood_and_coefficients_that_the_rows_do(kind):
    fit = optimiser.improve(bent_and_smooth(kind))[0]
    start, rng = Condensed.of(fit, fit.costly), np.random.default_rng(0)
    theta = fit.theta | {n: fit.theta[n] + rng.normal(0, 0.5) for n in start.parameters}
    assert any(name.startswith("pivot") for name in start.parameters)
    short, full = (replace(each, theta=theta).posterior for each in (start, fit))
    gain = full.log_likelihood - fit.posterior.log_likelihood
    assert abs(gain) > 0.1
    assert short.log_likelihood - start.posterior.log_likelihood == pytest.approx(
        gain, abs=1e-3
    )
    for name in short.shapes:
        assert_allclose(short.of(name), full.of(name), atol=1e-4)


def test_cheap_rounds_lead_to_the_optimum_of_full_ones(monkeypatch):
    monkeypatch.setattr(optimiser, "_TOL_PER_ROW", 0)
    plain = optimiser.optimise(start := bent_and_smooth({}))
    monkeypatch.setattr("spatial_fusion._model.effort._MANY_UNITS", 0)
    quick = held.optimise_from_afar(start)
    assert quick.converged and quick.components == plain.components
    assert_allclose(quick.posterior.residual, plain.posterior.residual, atol=0.01)


def test_among_very_many_rows_the_columns_are_fewer(monkeypatch):
    columns = bent_and_smooth({}).columns.shape[1]
    monkeypatch.setattr(dense, "_MANY_ROWS", 20)
    assert bent_and_smooth({}).columns.shape[1] < 0.6 * columns


@pytest.mark.parametrize("overshoot", [1, 30])
def test_no_round_lowers_the_objective(monkeypatch, overshoot):
    data, newton = toy(side=9, noise=0.02), optimiser.newton

    def rash(*arguments):
        step = newton(*arguments)
        longer = {
            n: (overshoot * length, most) for n, (length, most) in step.limits.items()
        }
        return step._replace(limits=longer)

    monkeypatch.setattr(optimiser, "newton", rash)
    fit, gains = internals(data, coords=data.geometry), []
    fit = fit.using((*fit.components, *assembly.surfaces(fit.sample, fit.sample.terms)))
    for _ in range(12):
        objective, after = optimiser.Objective(fit), optimiser.improve(fit)[0]
        gains.append(objective(replace(fit, theta=after.theta)) - objective(fit))
        fit = after
    assert min(gains) > -1e-8 and sum(gains) > 10


def test_a_fit_that_has_not_converged_says_so(data, monkeypatch):
    monkeypatch.setattr(optimiser, "_MOST_ROUNDS", 1)
    with pytest.warns(sf.ConvergenceWarning, match="had not converged"):
        spatial(data)


def test_the_serial_filter_whitens_across_gaps():
    times, serial = np.array([0, 1, 4, 5]), Serial(np.array([0, 1, 3, 1]), 0.6)
    filtered = serial(np.eye(4))
    assert_allclose(
        filtered @ 0.6 ** np.abs(times - times[:, None]) @ filtered.T, np.eye(4), atol=1e-12
    )
    assert_allclose(serial.undo(serial(times * 1.0)), times, atol=1e-12)


def test_the_schema_stores_every_field():
    for record, keys in SCHEMA.values():
        fields = set(inspect.signature(record).parameters)
        assert fields - {"effect_at_zero"} == set(keys.values()), record


def test_only_the_loader_knows_format_2():
    sources = (ROOT / "spatial_fusion").rglob("*.py")
    names = {file.name for file in sources if "format_2" in file.read_text("utf-8")}
    assert names == {"results.py", "format_2.py"}


@pytest.mark.parametrize("rows", [7, 2000])
def test_products_in_parts_equal_whole_ones(monkeypatch, rows):
    monkeypatch.setattr(dense, "ROWS", rows)
    rng = np.random.default_rng(1)
    x, variance = rng.normal(size=(150, 230)), rng.uniform(1, 2, 150)
    upper, links = (
        np.triu(rng.normal(size=(230, 230))),
        sparse.csr_array(lat2W(10, 15).sparse),
    )
    with threads(2):
        gram = dense.lower_gram(x, variance, x)
        linked = dense.linked_products(x, links.indptr, links.indices)
        moved = dense.times_upper(x.copy(), upper)
    assert_allclose(np.tril(gram), np.tril(x.T / variance @ x), atol=1e-10)
    assert_allclose(linked, (x @ x.T)[*links.tocoo().coords], atol=1e-10)
    assert_allclose(moved, x @ upper, atol=1e-10)


def test_threads_change_no_digit(monkeypatch):
    monkeypatch.setattr(dense, "ROWS", 16)
    monkeypatch.setattr(sparse_columns, "_AT_ONCE", 8)
    data, found = toy(noise=0.8), []
    for n_jobs in (1, 2):
        with threads(n_jobs):
            found.append(optimiser.optimise(internals(data)).unit_scores())
    assert_array_equal(*found)


def test_further_rounds_add_nothing_to_a_settled_score_under_heavy_tails():
    """Or a pattern would gain by being fitted last."""
    data = toy(side=40, noise=0, bands=(0,))
    y = data.y + np.random.default_rng(0).standard_t(2.5, len(data.y))
    fit = later = optimiser.optimise(internals(data, y=y, curvature=False))
    for _ in range(20):
        later = optimiser.improve(later)[0]
    assert fit.sites.proportions[1] > 0.1
    assert later.unit_scores().sum() == pytest.approx(fit.unit_scores().sum(), abs=1)
