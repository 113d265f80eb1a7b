"""Distances: however they are given, and on awkward maps."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from libpysal.weights import KNN, lat2W
from numpy.testing import assert_allclose
from scipy import stats
from support import allowing, through_plain_pickle
from town import quick, spatial, town

import spatial_fusion as sf

RNG = np.random.default_rng(0)
POINTS, X, NOISE = RNG.random((160, 2)), RNG.normal(size=160), RNG.normal(0, 0.2, 160)
SLOPE = 1 + 2 * POINTS[:, 0]
Y = np.sin(5 * POINTS[:, 0]) + np.cos(4 * POINTS[:, 1]) + SLOPE * X + NOISE
W = KNN(POINTS[:140], 6, silence_warnings=True).sparse


def table(points, crs=None):
    shapes = gpd.points_from_xy(*points.T, crs=crs)
    return gpd.GeoDataFrame({"y": Y, "x": X}, geometry=shapes)


def fitted(gdf, w=W):
    with allowing(sf.ExtrapolationWarning):
        m = sf.fit("y ~ x", gdf[:140], w, pattern="smooth")
        return m, m.predict_interval(gdf[140:])


@pytest.fixture(scope="module")
def usual():
    return fitted(table(POINTS))


def degrees(lon, lat):
    east = lon + (POINTS[:, 0] - 0.5) / np.cos(np.radians(lat))
    return table(np.c_[(east + 180) % 360 - 180, lat + POINTS[:, 1] - 0.5], 4326)


SAME_MAP = {
    "turned": (table(POINTS @ [[0.6, 0.8], [-0.8, 0.6]] * 3e4 + 5e6), 3e4, 1e-4),
    "degrees": (degrees(10, 55), 111.2, 0.03),
    "date line": (degrees(180, -17), 111.2, 0.03),
    "date line, projected": (degrees(180, -17).to_crs(3857), 111.2, 0.1),
    "feet": (degrees(-74, 41).to_crs(2263), 111.2, 0.03),
}


@pytest.mark.parametrize("name", SAME_MAP)
def test_turning_the_map_or_changing_its_units_changes_nothing(usual, name):
    gdf, kilometres, tol = SAME_MAP[name]
    (m, new), (wanted, wanted_new) = fitted(gdf), usual
    assert_allclose(m.params, wanted.params, atol=min(tol, 0.03))
    assert_allclose(new["predy"], wanted_new["predy"], atol=tol)
    # An interval holds the variances' own errors, whose information has random probes.
    assert_allclose(new, wanted_new, atol=max(tol, 5e-3))
    ratio = (m.components["range"] / wanted.components["range"]).dropna()
    assert len(ratio) == 2
    assert_allclose(ratio, kilometres, rtol=max(3 * tol, 0.01))


def test_a_trend_keeps_its_slope_to_the_edge(usual):
    graph = sf.fit("y ~ x", table(POINTS)[:140], W, pattern="smooth", coords=False)
    errors = [np.abs(m.params["x"] - SLOPE[:140]).max() for m in (usual[0], graph)]
    assert errors[0] < 0.2 and errors[0] < 0.7 * errors[1]
    assert (
        "broad level" in graph.components.index and graph.components["range"].isna().all()
    )
    assert usual[0].components["share"].sum() == pytest.approx(1)


def test_coordinates_in_any_form(usual):
    gdf = table(POINTS)[:140].assign(e=POINTS[:140, 0], n=POINTS[:140, 1])
    gdf.index = [f"p{k}" for k in range(140)]
    for coords in (list(map(tuple, POINTS[:140])), gdf.geometry[::-1], ["e", "n"]):
        m = sf.fit("y ~ x", pd.DataFrame(gdf), W, coords=coords, pattern="smooth")
        assert_allclose(m.params, usual[0].params, atol=1e-8)
    for coords, message in ((POINTS[:140, :1], "a pair"), (POINTS, "lengths differ")):
        with pytest.raises(ValueError, match=message):
            sf.fit("y ~ x", gdf, W, coords=coords)


def test_a_stored_fit_kriges_as_before(usual):
    again = through_plain_pickle(usual[0])
    assert_allclose(again.predict_interval(table(POINTS)[140:]), usual[1])
    assert again.summary == usual[0].summary


def moved(rows, to):
    points = POINTS.copy()
    points[rows] = to
    return points


AWKWARD = {
    "coinciding": POINTS.round(1),
    "all but coinciding": POINTS.round(1) + 1e-10 * POINTS,
    "far islands": moved(
        slice(4), POINTS[:4] + [[900, 0], [900, 0], [-50, 700], [0, -1e4]]
    ),
    "a line": POINTS * [1, 0],
    "long and thin": POINTS * [1, 1e-3],
    "a city": moved(slice(20, None), 0.5 + POINTS[20:] / 500),
    "three places": POINTS.round()[:, :1] * [1, 1] + (POINTS[:, :1] > 0.9),
    "some unplaced": moved(slice(5), np.nan),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_maps_do_no_worse_than_the_graph(name):
    options = {"y": np.r_[Y[:120], [np.nan] * 20], "x": X[:140], "w": W, "missing": "drop"}
    found = []
    for coords in (AWKWARD[name][:140], None):
        with allowing(sf.AlignmentWarning):  # the graph is of the points before they moved
            m = sf.SpatialFusion(
                **options, coords=coords, pattern="smooth", align="position"
            )
        errors = m.params["var"] - SLOPE[:140], m.predict()[120:] - Y[120:140]
        # The first twenty may have been moved far from all that says anything of them.
        found.append([np.sqrt(np.mean(each[-120:] ** 2)) for each in errors])
        assert np.mean(np.abs(errors[0]) < 2 * m.params_se["var"]) > 0.8
    assert (np.divide(*found) < 1.25).all()


def test_a_wrong_crs_is_refused():
    with pytest.raises(ValueError, match="out of range for degrees.*allow_override"):
        spatial("y ~ x", table(1e4 * POINTS, 4326)[:140], W)


@pytest.mark.slow
def test_the_graph_keeps_two_shores_apart():
    graph, errors = lat2W(12, 12).sparse.toarray(), []
    graph[range(62, 72), range(74, 84)] = graph[range(74, 84), range(62, 72)] = 0
    for gdf in (town(12, seed=seed) for seed in range(4)):
        shore = np.where(gdf["north"] > 5, 1, -1) * gdf["east"] / 11
        gdf["y"] = 3 * shore + (1 + shore) * gdf["dust"] + gdf["error"]
        for coords in (None, False):
            m = sf.fit("y ~ dust", gdf, type(W)(graph), pattern="smooth", coords=coords)
            errors.append(np.std(m.params["dust"] - shore))
    assert np.mean(errors[::2]) < 1.1 * np.mean(errors[1::2])


def test_least_squares_has_its_own_intervals_at_new_places():
    gdf, new = town(), town(corner=(3.3, 4.1), seed=1)[:9]
    found = quick("rent ~ vary(age) + dust + use", gdf).predict_interval(new, level=0.9)
    peer = smf.ols("rent ~ age + dust + use", gdf).fit().get_prediction(new)
    assert_allclose(found["upper"], peer.predicted + stats.norm.ppf(0.95) * peer.se_obs)
