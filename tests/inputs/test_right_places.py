"""Every row reaches its own place and its own label, or is refused."""

import unicodedata

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal.weights import KNN, Queen, lat2W
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist
from support import fit
from support import spatial as spatial_arrays
from town import assert_same_fit, quick, spatial, town, years

import spatial_fusion as sf


def homes(n=120):
    rng = np.random.default_rng(0)
    east, north, dust = rng.uniform(0, 9, (3, n))
    rent = 3 * np.sin(east / 2) + np.cos(north) + dust + rng.normal(0, 0.2, n)
    points = gpd.points_from_xy(500 * east, 500 * north, crs=32632)
    columns = {"east": east, "north": north, "dust": dust, "rent": rent}
    return gpd.GeoDataFrame(columns, geometry=points)


def test_a_unit_is_all_of_its_polygons(tmp_path):
    gdf = town(8).eval("block = north // 2 * 4 + east // 2")
    m = quick("rent ~ age", gdf, unit="block")
    m.to_file(tmp_path / "a.gpkg", by="unit")
    blocks = gdf.dissolve("block")
    assert (
        gpd.read_file(tmp_path / "a.gpkg").geom_equals(blocks.geometry, align=False).all()
    )
    wanted = Queen.from_dataframe(blocks, use_index=True)
    assert ((m.w.sparse > 0) != (wanted.sparse > 0)).nnz == 0


def test_a_units_points_may_straddle_the_date_line(tmp_path):
    gdf = years(2)
    lon = (gdf["east"] + 177 + gdf["t"] - 0.5 + 180) % 360 - 180
    gdf = gdf.set_geometry(gpd.points_from_xy(lon, gdf["north"]), crs=4326)
    quick("rent ~ dust", gdf, unit="ward").to_file(tmp_path / "a.gpkg", by="unit")
    assert_allclose(
        gpd.read_file(tmp_path / "a.gpkg").geometry.x % 360, town()["east"] + 177
    )


def test_an_area_on_several_polygons_is_not_counted_for_each():
    gdf = town()
    islands = gdf.iloc[[6, 6]].set_geometry(shapely.box(8, [0, 2], 9, [1, 3]), crs=3857)
    gdf = pd.concat([gdf, islands], ignore_index=True)
    for options in ({}, {"unit": "ward"}):
        with pytest.raises(ValueError, match="'W06' stands on several shapes"):
            quick("ill ~ dust", gdf, family="poisson", exposure="people", **options)
    assert quick("rent ~ dust", gdf.dissolve("ward")).n == 49


@pytest.mark.parametrize("options", [{}, {"coords": False}, {"coords": ["east", "north"]}])
@pytest.mark.parametrize("by", [["dust"], ["half", "dust"]])
def test_a_frame_that_was_sorted_after_w_is_refused(options, by):
    gdf = town(10).eval("half = north > 4")
    w, moved = lat2W(10, 10), gdf.sort_values(by).reset_index(drop=True)
    with pytest.raises(ValueError, match="w contradicts the geometry"):
        quick("rent ~ age", moved, w, **options)
    m = quick("rent ~ age", gdf, w, **options)
    with pytest.raises(ValueError, match="had been sorted"):
        m.plot(moved)


def test_links_that_are_not_geographic_can_be_insisted_on():
    gdf = town(10).sort_values("dust").reset_index(drop=True)
    with pytest.warns(sf.AlignmentWarning):
        m = quick("rent ~ age", gdf, lat2W(10, 10), align="position")
    assert m.n == 100


def test_units_that_are_numbered_otherwise_than_w_are_refused():
    gdf = years(2).assign(number=lambda d: d["age"].rank(method="dense").astype(int) - 1)
    with pytest.raises(ValueError, match="w contradicts the geometry"):
        quick("rent ~ dust", gdf, lat2W(7, 7), unit="number")


def test_sorted_rows_with_a_fresh_index_have_no_place():
    gdf = town()
    plain = pd.DataFrame(gdf[["age", "dust"]])
    fits = [
        spatial("hilly ~ age + dust", gdf),
        sf.SpatialFusion(gdf["hilly"], plain, lat2W(7, 7), pattern="constant"),
        sf.FusionRegimes(gdf["rent"], plain, lat2W(7, 7)),
    ]
    for m in fits:
        for rows in (plain, plain + 1):
            with pytest.raises(ValueError, match="in another order"):
                m.predict(rows.sort_values("age").reset_index(drop=True))
        shuffled = plain.assign(dust=plain["dust"].to_numpy()[::-1])
        assert m.predict(shuffled)[24] == pytest.approx(m.predict()[24])


def test_a_borrowed_series_does_not_follow_a_fresh_index():
    gdf = town()
    rain = gdf["dust"]  # noqa: F841
    with pytest.raises(ValueError, match="variable rain"):
        quick("rent ~ age + I(rain)", gdf).predict(gdf[::-1].reset_index(drop=True))


def decomposed(text):
    return unicodedata.normalize("NFD", text)


FORMS = {
    "text": (lambda k: k, str),
    "floats": (lambda k: k, float),
    "padded": (lambda k: f"{k:03}", int),
    "accents": (lambda k: f"Zoë {k}", decomposed),
    "spaces": (lambda k: f"Le {k}", lambda text: text.replace(" ", "\xa0") + "\u200b"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("term", ["(1 | label)", "C(label)", "C(label):dust"])
def test_new_rows_find_their_labels_in_any_form(form, term):
    fitted, new = FORMS[form]
    gdf = town().assign(
        label=lambda d: d["rooms"].map(fitted), rent=lambda d: d.rent + d.rooms
    )
    m = quick(f"rent ~ age + {term}", gdf)
    assert_allclose(m.predict(gdf.assign(label=gdf["label"].map(new))), m.predict(gdf))


@pytest.mark.parametrize("form", FORMS)
def test_one_unit_in_two_forms_is_one_unit(form):
    fitted, other = FORMS[form]
    gdf = years(3).assign(ward=lambda d: (d.index // 3 + 100).map(fitted))
    mixed = gdf["ward"].astype(object).mask(gdf["t"] == 1, gdf["ward"].map(other))
    options = {"unit": "ward", "time": "t", "missing": "drop"}
    first, second = (
        quick("rent ~ dust + lag(dust)", data, **options)
        for data in (gdf, gdf.assign(ward=mixed))
    )
    assert_same_fit(first, second)
    assert len(second.params) == 49


@pytest.mark.parametrize("model", [fit, spatial_arrays])
def test_ids_match_those_of_w_in_another_type(data, model):
    tables = {k: getattr(data, k)[::-1] for k in ("y", "x", "composition")}
    tables = {k: v.set_axis(v.index.astype(int)) for k, v in tables.items()}
    assert_allclose(model(data, **tables).predy[::-1], model(data).predy, atol=1e-6)


@pytest.mark.parametrize("term", ["use", "use:dust", "(1 | use)"])
@pytest.mark.parametrize("typed", ["Flat", "flat."])
def test_a_label_that_may_be_mistyped_is_asked_about(term, typed):
    gdf = town()
    gdf.loc[:3, "use"] = typed
    with pytest.raises(ValueError, match="one label typed in two ways"):
        quick(f"rent ~ age + {term}", gdf)
    assert quick(f"rent ~ age + {term}", gdf.astype({"use": "category"})).n == 49


def test_a_row_of_totals_is_no_place():
    gdf = town()
    gdf.loc["Total"] = gdf[["rent", "age"]].sum()
    with pytest.raises(ValueError, match="'Total' is the sum of all"):
        quick("rent ~ age", gpd.GeoDataFrame(gdf, crs=3857))


def test_labels_that_differ_stay_apart():
    labels = np.resize(["7", "07", "Nan", "None"], 49)
    assert quick("rent ~ age + (1 | label)", town().assign(label=labels)).n == 49
    assert quick("rent ~ age + C(label)", town().assign(label=labels)).k == 5


@pytest.mark.parametrize("crs, code", [(4326, -999), (4326, 400), (32632, -9999)])
def test_a_point_that_is_no_place_is_named(crs, code):
    gdf = homes().to_crs(crs)
    gdf.loc[17, "geometry"] = shapely.Point(code, code)
    with pytest.raises(ValueError, match="at ids 17"):
        quick("rent ~ dust", gdf)


def test_a_spillover_is_over_the_nearest_as_in_libpysal():
    gdf = homes()
    gdf = gdf.set_geometry(gdf.translate(1e5).where(gdf.index < 60, gdf.geometry))
    with pytest.warns(sf.IslandsWarning):
        wanted = quick(
            "rent ~ spillover(dust)",
            gdf,
            KNN.from_dataframe(gdf, k=3, silence_warnings=True),
        )
    assert_allclose(quick("rent ~ spillover(dust)", gdf, 3).betas, wanted.betas)


def test_inverse_distances_keep_the_map_and_their_own_spillover():
    gdf = town(9)
    weights = 1 / (cdist(*[gdf[["east", "north"]]] * 2) + np.diag(np.full(81, np.inf)))
    gdf["mean"] = weights @ gdf["dust"] / weights.sum(axis=1)
    m = quick("hilly ~ age + spillover(dust)", gdf, sparse.csr_array(weights))
    assert_allclose(m.predy, quick("hilly ~ age + mean", gdf).predy)
    assert set(m.w.neighbors[40]) == set(lat2W(9, 9, rook=False).neighbors[40])
    with pytest.raises(ValueError, match="100% of all pairs"):
        sf.SpatialFusion(gdf["hilly"], gdf[["age"]], sparse.csr_array(weights > 0))


@pytest.mark.parametrize("how", ["named", "named, not given", "array", "plain table"])
def test_new_points_are_kriged_however_the_coordinates_came(how):
    old, new = homes()[:90], homes()[90:]
    wanted = spatial("rent ~ dust", old).predict(new)
    coords = old[["east", "north"]].to_numpy() if how == "array" else ("east", "north")
    if how == "plain table":
        old, new = (pd.DataFrame(each.drop(columns="geometry")) for each in (old, new))
    if how == "named, not given":
        new = new.drop(columns=["east", "north"])
    assert_allclose(
        spatial("rent ~ dust", old, coords=coords).predict(new), wanted, atol=0.03
    )


@pytest.mark.parametrize("terms", ["east + north", "east", "np.log1p(north) + I(east**2)"])
@pytest.mark.parametrize("w", ["queen", "rook", 8])
def test_a_grids_coordinates_are_no_groups(terms, w):
    m = spatial(f"hilly ~ age + {terms}", town(12), w, curvature=False)
    assert not m.components.index.str.contains("groups").any()
    assert "No conclusion" not in m.summary
