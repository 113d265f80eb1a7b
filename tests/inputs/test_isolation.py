"""Nothing of the caller's changes, and later changes do not reach the result."""

import pickle
import random

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_array_equal
from support import allowing, arguments, fit, with_value

import spatial_fusion as sf


@pytest.mark.parametrize("form", ["W", "Graph", "sparse"])
def test_arguments_and_random_state_are_untouched(data, method, form):
    w = {"W": data.w, "Graph": Graph.from_W(data.w), "sparse": data.w.sparse.tocoo()}[form]
    given = arguments(
        data,
        w=w,
        y=with_value(data.y, [0], np.inf),
        composition=with_value(100 * data.composition, [3], 0, "low"),
        sample_weight=np.linspace(1, 9, 64),
        links=[("01001", "01127")],
        cols2regi=[False, False],
        missing="drop",
        zero_replacement=0.01,
    )

    def state():
        # A Graph caches whatever is read from it.
        ours = {**given, "w": w.adjacency.to_dict() if form == "Graph" else w}
        return pickle.dumps((ours, data.geometry, np.random.get_state(), random.getstate()))

    before = state()
    m = fit(data, **given, **method)
    m.bootstrap(2), m.predict(data.x), m.explore(data.geometry), m.summary, m.w
    sf.weights.connect_islands(w, data.geometry)
    sf.reference.solve_lasso(**given, scheme="adjacency", lam=1)
    peers = ["OLS", "GM_Error", "OLS_Regimes", "Skater"]
    table = sf.compare(**given, regions=data.regimes, models=peers, folds=2)
    assert table["cv_rmse"].notna().all()
    assert state() == before


def test_later_changes_do_not_reach_the_result(data, method):
    y, x, shares = (np.array(t) for t in (data.y, data.x, data.composition))
    weights, links = np.linspace(1, 2, 64), data.w.sparse.copy()
    given = {"y": y, "x": x, "composition": shares, "sample_weight": weights, "w": links}
    m, expected = fit(data, **given, **method), fit(data, **given, **method)
    expected = (expected.summary, expected.to_frame(), expected.x, expected.w.full()[0])
    for array in (y, x, shares, weights, links.data, links.indices):
        array[:] = 0
    assert m.summary == expected[0]
    pd.testing.assert_frame_equal(m.to_frame(), expected[1])
    assert_array_equal(m.x, expected[2])
    assert_array_equal(m.w.full()[0], expected[3])


def test_read_only_arrays_are_accepted(data, model):
    y = np.array(data.y)
    y.flags.writeable = False
    with allowing(sf.WeakRegimesWarning):
        assert_array_equal(sf.FusionRegimes(**arguments(data, y=y)).betas, model.betas)


def test_a_spatial_fit_neither_changes_its_input_nor_follows_it(data):
    given = arguments(
        data, y=np.array(data.y), sample_weight=np.linspace(1, 9, 64), regions=data.regimes
    )
    before = pickle.dumps((given, np.random.get_state()))
    m = sf.SpatialFusion(**given)
    m.bootstrap(2), m.predict(data.x), m.w
    assert pickle.dumps((given, np.random.get_state())) == before
    expected = m.to_frame()
    given["y"][:] = given["regions"][:] = 0
    pd.testing.assert_frame_equal(m.as_pattern("auto").to_frame(), expected)
