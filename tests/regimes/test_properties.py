"""Seeded property tests on small, awkward graphs and designs."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from support import allowing, arguments, fit

import spatial_fusion as sf

SEEDED = settings(derandomize=True, deadline=None, database=None)


def piece(kind, size, rng):
    links = np.zeros((size, size))
    if kind == "star":
        links[0, 1:] = 1
    elif kind != "islands":
        links += np.eye(size, k=1)
    if kind == "random":
        links += rng.random((size, size)) < 0.2
    return sparse.csr_array(links)


@st.composite
def problems(draw, rough):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    kinds = ["chain", "star", "random"]
    pieces = [(draw(st.sampled_from(kinds)), draw(st.integers(2 if rough else 14, 24)))]
    pieces += draw(
        st.lists(
            st.tuples(st.sampled_from([*kinds, "islands"]), st.integers(1, 6)), max_size=3
        )
    )
    w = sparse.block_diag([piece(*shape, rng) for shape in pieces], format="csr")
    n, parts, columns = w.shape[0], draw(st.integers(2, 4)), draw(st.integers(0, 2))
    composition, x = rng.dirichlet(np.ones(parts), n), rng.normal(size=(n, columns))
    slope = np.where(np.arange(n) < n / 2, 1, draw(st.sampled_from([1, -2])))
    y = slope * np.log(composition[:, 0] / composition[:, 1]) + rng.normal(0, 0.3, n)
    options = {
        "constant_regi": draw(st.sampled_from(["one", "many"])),
        "cols2regi": draw(st.lists(st.booleans(), min_size=columns, max_size=columns)),
        "scheme": draw(
            st.sampled_from(["adjusted", "exponential", "adjacency", "constant"])
        ),
        "r": 2,
    }
    weights = rng.uniform(0.2, 5, n) if draw(st.booleans()) else None
    if rough:
        if draw(st.booleans()):
            composition, x, y = (composition * 5).round(), x.round(), y.round()
        y[rng.random(n) < draw(st.sampled_from([0, 0.3]))] = np.nan
        options["missing"] = "drop"
        options["penalty"] = draw(st.sampled_from(["mcp", "scad", "lasso"]))
        options["n_regimes"] = draw(st.sampled_from([None, None, 2, 5]))
        options["min_size"] = draw(st.sampled_from([None, None, 1, 8]))
    data = SimpleNamespace(y=y, x=x, w=w, composition=composition, weights=weights)
    return data, options


def quiet_fit(data, **options):
    with allowing(sf.SpatialFusionWarning):
        return fit(data, **{"sample_weight": data.weights, **options})


@pytest.mark.slow
@settings(SEEDED, max_examples=120)
@given(problems(rough=True), st.sampled_from(["refined", "paper"]))
def test_a_clear_refusal_or_finite_results(problem, method):
    data, options = problem
    try:
        m = quiet_fit(data, method=method, max_iter=100, **options)
    except ValueError as error:
        assert type(error) is ValueError
        assert any(
            phrase in str(error)
            for phrase in (
                "Too few rows",
                "collinear",
                "constant",
                "zero",
                "exact",
                "total of",
            )
        )
        return
    assert np.isfinite(m.to_frame().drop(columns="u")).all(axis=None)
    assert_allclose(m.params.filter(like="part").sum(axis=1), 0, atol=1e-6)
    assert_allclose(m.membership.sum(axis=1), 1)
    assert set(m.regimes) == set(range(m.nr))
    assert m.summary.rstrip("=").endswith(" END OF REPORT ")


@pytest.mark.slow
@settings(SEEDED, max_examples=40)
@given(
    problems(rough=False),
    st.sampled_from(["refined", "paper"]),
    st.sampled_from([1e-6, 1e6]),
)
def test_order_and_scale_do_not_matter(problem, method, scale):
    data, options = problem
    order = np.random.default_rng(0).permutation(len(data.y))
    moved = SimpleNamespace(
        y=(data.y[order] + 5) * scale,
        x=data.x[order] / scale,
        w=data.w[order][:, order],
        composition=data.composition[order, ::-1],
        weights=None if data.weights is None else data.weights[order] * scale,
    )
    base, m = (quiet_fit(d, method=method, max_iter=200, **options) for d in (data, moved))
    assert sf.metrics.rand_index(base.clusters[order], m.clusters) == 1


@settings(SEEDED, max_examples=40)
@given(problems(rough=False), st.sampled_from([0.01, 0.1, 1]))
def test_lasso_equals_cvxpy(problem, lam):
    data, options = problem
    m = quiet_fit(data, method="paper", penalty="lasso", lam=lam, **options)
    with allowing(sf.SpatialFusionWarning):
        reference = sf.reference.solve_lasso(
            **arguments(data, lam=lam, sample_weight=data.weights, **options)
        )
    assert m.objective == pytest.approx(reference.objective, rel=1e-6, abs=1e-7)
