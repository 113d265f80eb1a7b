"""Other forms of the same data give the same result."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import KNN, WSP, W, fill_diagonal
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import PARTS, allowing, coordinates, fit, toy

import spatial_fusion as sf

ORDER = np.random.default_rng(0).permutation(64)
_CLEAN = {}


@pytest.fixture
def data():
    """With whole numbers for y, which every dtype can hold."""
    data = toy()
    data.y = (100 * data.y).round()
    return data


@pytest.fixture
def clean(data, either):
    method, key = either, str(either)
    if key not in _CLEAN:
        _CLEAN[key] = fit(data, **method)
    return _CLEAN[key]


def standardised(w):
    w.transform = "r"
    return w


def stored_zeros(w):
    return sparse.coo_array((w.full()[0].ravel(), np.divmod(np.arange(64 * 64), 64)))


def reversed_w(w):
    return W(w.neighbors, id_order=w.id_order[::-1])


def relabelled(data, index):
    return {k: getattr(data, k).set_axis(index) for k in ("y", "x", "composition")}


SAME = {
    "y list": lambda d: {"y": d.y.tolist()},
    "y column": lambda d: {"y": d.y.to_numpy()[:, None]},
    "y frame": lambda d: {"y": d.y.to_frame()},
    "y masked": lambda d: {"y": np.ma.array(d.y)},
    "y decimal": lambda d: {"y": d.y.map(Decimal)},
    **{
        f"y {dtype}": lambda d, dtype=dtype: {"y": d.y.astype(dtype)}
        for dtype in ("int16", "float32", "Int64", "Float64", "double[pyarrow]", object)
    },
    "y big-endian": lambda d: {"y": d.y.to_numpy().astype(">f8")},
    "text numbers": lambda d: {
        "y": d.y.map(" {} ".format),
        "x": d.x.map(repr).astype("string"),
        "composition": d.composition.map(repr),
    },
    "arrays": lambda d: {k: getattr(d, k).to_numpy() for k in ("y", "x", "composition")},
    "integer names": lambda d: {
        "x": d.x.set_axis([0, 1], axis=1),
        "composition": d.composition.set_axis([0, 1, 2], axis=1),
    },
    "percentages": lambda d: {"composition": 100 * d.composition},
    "counts": lambda d: {"composition": d.composition.mul(ORDER + 50, axis=0)},
    "dict of one": lambda d: {"composition": {"income": d.composition}},
    "equal weights": lambda _: {"sample_weight": np.full(64, 7)},
    "row-standardised": lambda d: {"w": standardised(d.w)},
    "Graph": lambda d: {"w": Graph.from_W(reversed_w(d.w)).transform("r")},
    "WSP": lambda d: {"w": WSP(d.w.sparse, d.w.id_order)},
    "sparse triangle": lambda d: {"w": sparse.triu(d.w.sparse)},
    "self-weights": lambda d: {"w": fill_diagonal(d.w)},
    "stored zeros": lambda d: {"w": stored_zeros(d.w)},
    "W in another order": lambda d: {"w": reversed_w(d.w)},
    "default index": lambda d: relabelled(d, pd.RangeIndex(64)),
    "categorical index": lambda d: relabelled(d, pd.CategoricalIndex(d.y.index)),
    "two-level index": lambda d: {
        **relabelled(d, pd.MultiIndex.from_product([range(8), range(8)])),
        "w": d.w.sparse,
    },
    "column of ones": lambda d: {"x": d.x.assign(one=1)},
}


@pytest.mark.parametrize("form", SAME)
def test_same_result(data, either, clean, form):
    m = fit(data, **SAME[form](data), **either)
    assert clean.nr > 1
    assert_array_equal(m.clusters, clean.clusters)
    assert_allclose(m.params, clean.params, atol=1e-5)
    assert_allclose(m.betas, clean.betas, atol=1e-5)
    assert m.regime_test == pytest.approx(clean.regime_test)


SAME_PARTITION = {
    "y large": lambda d: {"y": d.y * 1e6},
    "y small and negated": lambda d: {"y": d.y * -1e-6},
    "y shifted": lambda d: {"y": d.y + 1e6},
    "x rescaled and shifted": lambda d: {"x": d.x * [1e6, 1e-6] + [1e9, -1]},
    "part rescaled": lambda d: {"composition": d.composition * [1, 1000, 1]},
}


@pytest.mark.parametrize("form", SAME_PARTITION)
def test_same_partition(data, either, clean, form):
    if form == "part rescaled" and "model" in either:  # the raw shares are then others
        either = either | {"curvature": ["a", "b"]}
        clean = fit(data, **either)
    m = fit(data, **SAME_PARTITION[form](data), **either)
    assert_array_equal(m.clusters, clean.clusters)
    assert m.u.std() / m.std_y == pytest.approx(clean.u.std() / clean.std_y)
    assert m.regime_test == pytest.approx(clean.regime_test)


@pytest.mark.parametrize("constant, shift", [("many", 1e7), ("one", 0)])
def test_varying_columns_may_be_rescaled(data, either, constant, shift):
    options = {"cols2regi": ["a"], "constant_regi": constant, **either}
    base, moved = fit(data, **options), fit(data, x=data.x * 1e6 + shift, **options)
    assert_array_equal(moved.clusters, base.clusters)
    assert_allclose(moved.params["a"] * 1e6, base.params["a"], rtol=1e-6)


@pytest.mark.parametrize("noise", [0.1, 1.0])
def test_rows_and_parts_in_another_order(method, noise):
    data = toy(noise=noise)
    base = fit(data, **method)
    y, x, composition = (t.iloc[ORDER] for t in (data.y, data.x, data.composition))
    m = fit(data, y=y, x=x, composition=composition[PARTS[::-1]], **method)
    assert m.params.index.equals(y.index)
    assert_array_equal(m.clusters, base.clusters[ORDER])
    assert_allclose(m.params[PARTS], base.params.iloc[ORDER], atol=1e-6)
    assert m.regime_test == pytest.approx(base.regime_test)


def test_rounded_percentages(data, model):
    m = fit(toy(), composition=(100 * data.composition).round(1))
    assert_array_equal(m.clusters, model.clusters)
    assert_allclose(m.params, model.params, atol=0.01)


def test_booleans_are_zero_and_one(data, method):
    y, x = data.y > 400, data.x.assign(b=data.x["b"] > 0.5)
    with allowing(sf.UnsuitableDataWarning):
        m = fit(data, y=y, x=x.astype({"b": "boolean"}), **method)
        assert_array_equal(m.betas, fit(data, y=1.0 * y, x=1.0 * x, **method).betas)


def test_two_parts_are_one_log_ratio(data, method):
    pair = data.composition[["low", "mid"]]
    m = fit(data, composition=pair, n_regimes=1, **method)
    columns = np.column_stack([coordinates(pair), np.ones(64), data.x])
    slope = np.linalg.lstsq(columns, data.y)[0][0] / 2**0.5
    assert_allclose(m.coef_table["coefficients"][:2], [slope, -slope])


def test_knn_is_united_with_its_transpose(data, either):
    points = np.random.default_rng(1).normal(size=(64, 2))
    knn = KNN(points, 5, ids=list(data.y.index))
    shuffled = KNN(points[ORDER], 5, ids=list(data.y.index[ORDER]))
    union = knn.sparse + knn.sparse.T
    assert union.nnz > knn.sparse.nnz
    base = fit(data, w=union, **either)
    for w in (knn, shuffled):
        m = fit(data, w=w, **either)
        assert_array_equal(m.w.full()[0] > 0, union.toarray() > 0)
        assert_array_equal(m.betas, base.betas)
