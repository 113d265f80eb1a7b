"""Random levels for groups of rows."""

from functools import cache

import geopandas as gpd
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import through_plain_pickle, words
from town import quick, spatial

import spatial_fusion as sf


@cache
def sales(n=400):
    rng = np.random.default_rng(0)
    points = rng.random((n, 2))
    ward, agent = (6 * points).astype(int) @ [1, 6], rng.integers(8, size=n)
    columns = {"size": rng.normal(size=n), "income": rng.normal(size=36)[ward]}
    levels = rng.normal(size=36)[ward] + rng.normal(size=8)[agent] / 2
    columns["price"] = sum(columns.values()) + levels + rng.normal(size=n) / 2
    columns |= {"ward": [f"W{k}" for k in ward], "agent": agent, "side": ward // 12}
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*points.T))


def test_a_random_level_equals_statsmodels():
    m = quick("price ~ size + income + (1 | ward)", sales())
    peer = smf.mixedlm("price ~ size + income", sales(), groups="ward").fit(gtol=1e-9)
    assert_allclose(m.betas[:, 0], peer.fe_params, rtol=1e-5)
    assert_allclose(m.std_err, peer.bse_fe, rtol=5e-3)  # theirs inverts the whole Hessian
    assert_allclose(m.predy[:, 0], peer.fittedvalues, atol=1e-5)
    assert m.components["variance"]["errors"] == pytest.approx(peer.scale, rel=1e-5)
    levels = [peer.random_effects[ward].item() for ward in sales()["ward"]]
    assert_allclose(m.to_frame()["group_ward"], levels, atol=1e-5)


def test_crossed_levels_equal_statsmodels():
    m = quick("price ~ size + (1 | ward) + (1 | agent)", sales())
    parts = {name: f"0 + C({name})" for name in ("ward", "agent")}
    peer = smf.mixedlm("price ~ size", sales(), groups=np.ones(400), vc_formula=parts).fit()
    assert_allclose(m.predy[:, 0], peer.fittedvalues, atol=1e-3)


def test_every_way_to_name_groups_agrees():
    gdf = sales()
    m = quick("price ~ size + (1 | side / agent)", gdf)
    assert list(m.components.index) == ["groups: side", "groups: side:agent", "errors"]
    gdf = gdf.assign(both=10 * gdf["side"] + gdf["agent"])
    for groups in (
        ["side", "both"],
        gdf[["side", "both"]],
        gdf[["side", "both"]].to_numpy(),
    ):
        assert_allclose(quick("price ~ size", gdf, groups=groups).predy, m.predy, atol=1e-6)
    assert quick("price ~ I(1.0 * (size > 9) + ((size > 0) | (agent > 3)))", gdf).n == 400


def test_new_rows_keep_a_known_groups_level_and_are_unsure_of_a_new_one():
    gdf = sales()
    formula = "price ~ size + income + (1 | ward) + (1 | agent)"
    m = through_plain_pickle(spatial(formula, gdf[:350]))
    known, new = (
        m.predict_interval(rows) for rows in (gdf[350:], gdf[350:].assign(ward="X"))
    )
    assert np.std(known["predy"] - gdf["price"][350:]) < 0.85
    assert ((new["upper"] - new["lower"]) > 1.2 * (known["upper"] - known["lower"])).all()
    assert np.isfinite(m.bootstrap(2).lower).all(axis=None)
    with pytest.raises(ValueError, match="ward"):
        m.predict(gdf[350:].drop(columns="ward"))


@pytest.mark.parametrize("terms", ["size + income", "vary(size) + income"])
def test_rows_that_share_covariates_are_grouped(terms):
    gdf = sales()
    found, given = (
        sf.fit(f"price ~ {terms}{more}", gdf[:350]) for more in ("", " + (1 | ward)")
    )
    assert "The 36 groups with the same values" in words(found.summary)
    assert found.pattern == "constant" and "same values" not in given.summary
    assert_allclose(found.predict(gdf[350:]), given.predict(gdf[350:]), atol=1e-4)


def test_with_independent_errors_the_remedy_is_named():
    with pytest.warns(sf.UnsuitableDataWarning, match=r"\(1 \| tract\)"):
        assert "No conclusion" in quick("price ~ size + income", sales()).summary


@pytest.mark.parametrize(
    "terms, message",
    [
        ("(0 + size | ward)", "has a level too"),
        ("(1 | wards)", "ward"),
        ("(1 | price)", "cannot be told from the errors"),
        ("(1 | one)", "cannot be told from the intercept"),
        ("(1 | gap)", "groups column 'gap' at ids 0"),
    ],
)
def test_misuse_is_explained(terms, message):
    gdf = sales().assign(one=1, gap=sales()["ward"].mask(sales().index == 0))
    with pytest.raises(ValueError, match=message):
        quick(f"price ~ size + {terms}", gdf)
