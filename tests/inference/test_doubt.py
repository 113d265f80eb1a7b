"""What a spatial fit says when more than one explanation fits, and how it blends them."""

from pathlib import Path

import cvxpy as cp
import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import KNN
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import PARTS, spatial, toy, words

import spatial_fusion as sf
from spatial_fusion._inference.blending import stacked_share
from spatial_fusion._inference.quantities.cautions import mimics
from spatial_fusion._inference.quantities.tables import unit_params


@pytest.fixture(scope="module")
def flat_fit():
    return spatial(toy(side=12, noise=0.3, bands=(0,)))


@pytest.mark.parametrize("sizes", [(1, 1), (0.1, 3), (2e-6, 1e-6)])
def test_the_stacked_share_nears_cvxpys_as_the_rows_grow(sizes):
    rng = np.random.default_rng(0)
    residuals = np.array(sizes)[:, None] * (
        rng.normal(size=20_000) + rng.normal(size=(2, 20_000))
    )
    weights = cp.Variable(2, nonneg=True)
    loss = cp.quad_form(weights, residuals @ residuals.T / np.sum(residuals**2))
    cp.Problem(cp.Minimize(loss), [cp.sum(weights) == 1]).solve(cp.CLARABEL)
    assert stacked_share(*residuals) == pytest.approx(weights.value[0], abs=2e-3)


def test_a_stacked_share_that_rests_on_one_row_stays_near_even():
    others = np.random.default_rng(0).normal(size=50)
    others[0] = 30
    assert 0.4 < stacked_share(np.append(25, others[1:]), others) < 0.5


def test_predictions_keep_extremes_that_look_like_outliers():
    data = toy(side=14, noise=0.3, bands=(0,))
    y = data.y + 30 * np.maximum(data.x["a"] - 0.85, 0)
    held_out = np.arange(196) % 4 == 0
    m = spatial(data, y=y.mask(held_out), missing="drop", curvature=False)
    blended, alone = (
        np.mean((y - each.predict())[held_out] ** 2)
        for each in (m, m.as_pattern(m.pattern))
    )
    assert blended < 0.9 * alone
    assert m.evidence["weight"].sum() == pytest.approx(1)


def test_no_unit_is_sure_of_regimes_that_the_data_do_not_back(flat_fit, spatial_model):
    forced = flat_fit.as_pattern("regimes")
    assert forced.membership.to_numpy().max() < 0.9
    assert_allclose(forced.membership.sum(axis=1), 1)
    assert_array_equal(forced.membership.idxmax(axis=1), forced.clusters)
    assert spatial_model.membership.max(axis=1).median() > 0.98


def test_errors_include_the_gap_to_a_pattern_that_scores_as_well(flat_fit):
    smooth, regimes = (flat_fit.as_pattern(name) for name in ("smooth", "regimes"))
    ours, theirs = smooth._estimate, regimes._estimate
    error = np.sqrt(144) * np.std(theirs.scores - ours.scores, ddof=1)
    chance = stats.norm.cdf((theirs.score - ours.score) / error)
    gaps = (
        theirs.membership @ regimes.regime_params[PARTS] - smooth.params[PARTS].to_numpy()
    )
    own = unit_params(smooth._design, ours, smooth._fit, ["composition"])[1][PARTS]
    assert chance > 1e-3
    assert_allclose(smooth.params_se[PARTS] ** 2 - own, chance * gaps**2, atol=1e-12)


@pytest.mark.parametrize("smooth_covariate", [True, False])
def test_variation_that_a_smooth_error_could_explain_is_qualified(smooth_covariate):
    rng = np.random.default_rng(2)  # with most seeds the smooth covariate is not claimed
    points = rng.random((15, 2)).repeat(20, axis=0) + 0.05 * rng.normal(size=(300, 2))
    level = np.sin(6 * points[:, 0]) + np.cos(5 * points[:, 1])
    if smooth_covariate:
        a, slope = np.sin(9 * points[:, 1]) * np.cos(7 * points[:, 0]), 1
    else:
        a, slope = rng.normal(size=300), 0.3 * points[:, 0]
    places = gpd.GeoSeries.from_xy(*points.T)
    w = sf.weights.connect_islands(KNN(points, 8, silence_warnings=True), places)
    y = level + slope * a + 0.15 * rng.normal(size=300)
    m = sf.SpatialFusion(y, pd.DataFrame({"a": a}), w, pattern="smooth")
    assert m.regime_test.p <= 0.05
    assert ("This p may be too small" in words(m.summary)) == smooth_covariate
    assert ("The slopes vary" in m.summary) != smooth_covariate
    assert ("a smooth error could explain it" in m._findings.doubt) == smooth_covariate


@pytest.mark.parametrize("jitter, cleared", [(0, False), (0.15, True)])
def test_a_large_statistic_clears_all_but_a_coordinate(jitter, cleared):
    data, rng = toy(side=14), np.random.default_rng(0)
    north = np.arange(196) // 14 / 14
    x = pd.DataFrame({"a": north + jitter * rng.normal(size=196)}, data.y.index)
    y = np.sin(9 * north) + 0.3 * rng.normal(size=196)
    m = spatial(data, y=pd.Series(y, x.index), x=x, composition=None, curvature=False)
    assert mimics(m._design, m._analysis.baseline, statistic=10) == ("a",)
    assert mimics(m._design, m._analysis.baseline, statistic=100) == ("a",) * (not cleared)


def test_an_extreme_row_of_counts_is_predicted_within_a_factor_of_two():
    folder = Path(libpysal.__file__).parent / "examples" / "stl"
    gdf = gpd.read_file(folder / "stl_hom.shp")
    city = gdf["RDAC90"].idxmax()
    m = sf.fit(
        "HC8893 ~ RDAC90 + PE87",
        gdf.assign(HC8893=gdf["HC8893"].mask(gdf.index == city)),
        family="poisson",
        exposure="PO8893",
        missing="drop",
    )
    assert 0.5 < m.predict()[city] / gdf["HC8893"][city] < 2
