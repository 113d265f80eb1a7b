"""The solver against cvxpy, Spgr and the optimality conditions."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import helmert
from support import DATA, arguments, coordinates, fit, toy
from test_penalties import slope

import spatial_fusion as sf
from spatial_fusion._data.build import build_design
from spatial_fusion._data.problem import as_problem
from spatial_fusion._data.specification import Specification
from spatial_fusion._search.admm import screening
from spatial_fusion._search.admm.starts import ridge_fusion, ridge_start
from spatial_fusion._support.messages import Notes

SCHEMES = ["adjusted", "exponential", "adjacency", "constant"]
TIGHT = {"method": "paper", "r": 2, "tol": 1e-10, "max_iter": 500_000}


def assert_equals_cvxpy(data, **options):
    m = fit(data, method="paper", penalty="lasso", **options)
    reference = sf.reference.solve_lasso(**arguments(data, **options))
    assert m.converged
    assert m.objective == pytest.approx(reference.objective, rel=1e-6)
    assert_allclose(m.params, reference.params, atol=1e-3)
    assert_allclose(m.global_params, reference.global_params, atol=1e-3)
    return m


@pytest.mark.parametrize("name", ["states", "texas"])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("weighted", [False, True])
def test_lasso_equals_cvxpy(name, scheme, weighted):
    data = sf.simulation.simulate(name, 2, seed=3)
    n = len(data.y)
    weights = np.random.default_rng(0).lognormal(size=n) if weighted else None
    lam = {"constant": 1 / n, "adjacency": 0.3}.get(scheme, 0.07)
    m = assert_equals_cvxpy(data, scheme=scheme, r=2, lam=lam, sample_weight=weights)
    assert 1 < m.nr < n


@pytest.mark.parametrize(
    "options", [{"constant_regi": "many"}, {"cols2regi": ["a"]}, {"composition": None}]
)
def test_lasso_equals_cvxpy_for_other_varying_terms(data, options):
    assert_equals_cvxpy(data, r=1, lam=0.1, **options)


@pytest.mark.parametrize("scale", [1, 1e4])
def test_objective_is_the_formula_in_the_units_of_y(data, scale):
    v = np.random.default_rng(1).uniform(1, 9, 64)
    y, lam = data.y * scale, 0.05 * scale
    m = fit(data, y=y, sample_weight=v, method="paper", penalty="lasso", r=2, lam=lam)
    b, eta = m.params.to_numpy() @ helmert(3).T, m.global_params
    u = y - (coordinates(data.composition) * b).sum(axis=1) - data.x @ eta[1:] - eta.iloc[0]
    lengths = np.linalg.norm(b[:, None] - b, axis=2)
    paid = lam * (sf.weights.fusion_weights(data.w, 2) * lengths).sum() / 2
    rss = (v / v.mean()) @ u**2
    assert m.objective == pytest.approx(rss / 2 + paid, rel=1e-9)
    price = np.log(64 * 2 + 3) * np.log(64) / 64
    assert m.bic == pytest.approx(np.log(rss / 64) + price * (2 * m.nr + 3))


@pytest.fixture(scope="module")
def spgr():
    given, expected = (
        pd.read_csv(DATA / f"scad_{name}.csv", dtype={"fips": str}, index_col="fips")
        for name in ("input", "expected")
    )
    data = sf.simulation.simulate("states")
    given = {
        "y": given["y"],
        "x": given[["x1", "x2"]],
        "composition": given.filter(like="part"),
    }
    return data, given, expected


@pytest.mark.parametrize("lam, count", [(0.3, 4), (0.6, 3), (1.0, 2)])
def test_scad_equals_spgr(spgr, lam, count):
    data, given, expected = spgr
    m = fit(data, **given, **TIGHT, penalty="scad", lam=lam)
    assert m.nr == count
    assert_allclose(m.params, expected[expected["lam"] == lam].iloc[:, -3:], atol=1e-5)


def test_ridge_start_equals_spgr(spgr):
    data, given, expected = spgr
    spec = Specification(given["composition"])
    problem = as_problem(build_design(given["y"], given["x"], data.w, spec, Notes()))
    start = (problem.base + problem.scale * ridge_start(problem)) @ helmert(3)
    assert_allclose(
        start, expected[expected["case"] == "ridge_start"].iloc[:, -3:], atol=1e-5
    )


def test_smooth_start_solves_its_normal_equations(data):
    spec = Specification(data.composition)
    problem = as_problem(build_design(data.y, data.x, data.w, spec, Notes()))
    coefs = np.zeros((64, 2))
    residual = ridge_fusion(problem, problem.y, 0.5, coefs, tol=1e-10)
    links = data.w.full()[0]
    roughness = 0.5 * (links.sum(axis=1)[:, None] * coefs - links @ coefs)
    assert_allclose(problem.varying * residual[:, None], roughness, atol=1e-3)


# ADMM need not settle on a concave problem, so each case has a lam at which it does.
@pytest.mark.parametrize(
    "name, gamma, omega_scales, lam",
    [
        ("mcp", 3.0, "lambda", 0.4),
        ("mcp", 3.0, "penalty", 0.3),
        ("scad", 3.7, "lambda", 0.3),
        ("scad", 3.7, "penalty", 0.25),
    ],
)
def test_concave_solutions_are_stationary(name, gamma, omega_scales, lam):
    data = toy(side=6, noise=0.3)
    m = fit(data, **TIGHT, penalty=name, omega_scales=omega_scales, lam=lam)
    assert m.converged
    assert 1 < m.nr < 30
    z, b = coordinates(data.composition), m.params.to_numpy() @ helmert(3).T
    fixed = np.column_stack([np.ones(36), data.x])
    u = data.y.to_numpy() - (z * b).sum(axis=1) - fixed @ m.global_params.to_numpy()
    assert_allclose(fixed.T @ u, 0, atol=1e-8)

    # Pairs that are apart pull with the slope; fused pairs must be able to carry the rest.
    omega, force, fused = sf.weights.fusion_weights(data.w, 2), z * u[:, None], []
    for i, j in zip(*np.triu_indices(36, 1), strict=True):
        if m.clusters[i] == m.clusters[j]:
            fused.append((i, j))
            continue
        inner, outer = (omega[i, j], 1) if omega_scales == "lambda" else (1, omega[i, j])
        t = np.linalg.norm(b[i] - b[j])
        pull = outer * slope(name, gamma, t, inner * lam) * (b[i] - b[j]) / t
        force[i] -= pull
        force[j] += pull
    first, second = np.transpose(fused)
    flows = cp.Variable((len(fused), 2))
    unbalanced = (np.eye(36)[first] - np.eye(36)[second]).T @ flows - force
    capacity = [cp.norm(flows, axis=1) <= lam * omega[first, second]]
    balance = cp.Problem(cp.Minimize(cp.sum(cp.abs(unbalanced))), capacity)
    assert balance.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND) < 1e-5


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_skipping_flat_pairs_changes_no_iterate(data, penalty, monkeypatch):
    options = {
        "method": "paper",
        "penalty": penalty,
        "r": 1,
        "lam": [0.05, 0.2],
        "max_iter": 150,
    }
    skipping = fit(data, **options).path
    monkeypatch.setattr(screening, "_WORTH_SKIPPING", -1)
    full = fit(data, **options).path
    assert_array_equal(skipping["n_fused"], full["n_fused"])
    assert_allclose(skipping["objective"], full["objective"], rtol=1e-8)


def test_pure_adjacency_converges_on_texas():
    data = sf.simulation.simulate("texas", 2)
    m = fit(data, method="paper", scheme="adjacency", lam=[0.2, 0.5, 1], max_iter=50_000)
    assert m.path["converged"].all()
