"""``fit``, its default graph, and predictions at new places."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from support import in_long, spatial, stacked, through_plain_pickle, toy, with_value

import spatial_fusion as sf

SHARES = "shares(low, mid, high)"


def table_of(data):
    kind = np.resize(["u", "v", "v"], len(data.y))
    return data.geometry.join([data.y, data.x, data.composition]).assign(kind=kind)


@pytest.fixture
def gdf(data):
    return table_of(data)


@pytest.fixture(scope="module")
def houses():
    rng = np.random.default_rng(0)
    x, y, size = rng.random((3, 1500))
    price = 2 * size + np.sin(5 * x) + np.cos(4 * y) + 0.3 * rng.normal(size=1500)
    points = gpd.points_from_xy(13 + x / 10, 52 + y / 15)
    return gpd.GeoDataFrame({"price": price, "size": size}, geometry=points, crs=4326)


@pytest.fixture(scope="module")
def priced(houses):
    return sf.fit("price ~ center(size)", houses[:350])


def test_a_formula_gives_the_numbers_of_the_arrays(data, gdf):
    m = sf.fit(
        f"copd ~ np.log(a) + vary(b) + C(kind) + a:b + {SHARES}", gdf, sample_weight="a"
    )
    x = pd.DataFrame(
        {
            "np.log(a)": np.log(gdf["a"]),
            "b": gdf["b"],
            "kind": gdf["kind"],
            "a:b": gdf["a"] * gdf["b"],
        }
    )
    arrays = spatial(
        data, x=x, cols2regi=["b"], sample_weight=gdf["a"], coords=gdf.geometry
    )
    pd.testing.assert_frame_equal(m.coef_table, arrays.coef_table)
    assert_allclose(m.predict(gdf[::-1]), m.predict()[::-1], atol=1e-8)
    assert "Queen contiguity" in m.summary


@pytest.mark.parametrize(
    "terms, varying",
    [
        ("a + I(b**2) + kind", ["CONSTANT", "a", "I(b ** 2)"]),
        ("a * kind", ["CONSTANT", "a"]),
        ("vary(a * b) + low", ["CONSTANT", "a", "b", "a:b"]),
        ('a + shares("*i*h", "low", mid)', ["high", "low", "mid"]),
        ("shares(low, mid + high) + shares(a, b)", ["low", "mid + high", "a", "b"]),
    ],
)
def test_what_varies(gdf, terms, varying):
    assert list(sf.fit(f"copd ~ {terms}", gdf, errors="independent").params) == varying


def test_column_names_are_never_run(gdf, tmp_path):
    trap = f"p_open({str(tmp_path / 'ran')!r}, 'w')"
    names = {
        "a": "âge (ans)",
        "b": "class",
        "low": trap,
        "mid": "p_`~ +",
        "high": "p_{1/0}",
        "copd": "y [%]",
    }
    m = sf.fit(
        '`y [%]` ~ np.sqrt(`âge (ans)`) + vary(class) + shares("p_*")',
        gdf.rename(columns=names),
    )
    plain = sf.fit(f"copd ~ np.sqrt(a) + vary(b) + {SHARES}", gdf)
    assert_allclose(m.betas, plain.betas)
    assert list(m.global_params.index) == ["np.sqrt(âge (ans))"] and trap in m.params
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("cpod ~ a", {}, "'cpod'.*Did you mean 'copd'"),
        ("copd ~ np.log(hihg)", {}, "Did you mean 'high'"),
        ('copd ~ shares("lw*")', {}, "Did you mean 'low'"),
        ("copd ~ a", {"sample_weight": "mdi"}, "Did you mean 'mid'"),
        ("copd ~ a", {"famly": "poisson"}, "Did you mean 'family'"),
        ("copd ~ a", {"w": "quen"}, "Did you mean 'queen'"),
        ("copd ~ a", {"cols2regi": ["a"]}, "vary"),
        ("copd ~ a - 1", {}, "always has an intercept"),
        ("copd + b ~ a", {}, "one outcome"),
        ("copd ~ (a", {}, "cannot be read"),
        ("copd ~ a + offset(np.log(b))", {"offset": "a"}, "offset already"),
        ("copd ~ .", {}, "Name the terms"),
        ("copd", {}, "before a ~"),
        (f"copd ~ a:{SHARES}", {}, "stand alone"),
        ("copd ~ gap", {}, "'gap' at ids '01001'.*drop"),
        ("copd ~ C(hole):a", {}, "'hole' at ids '01001'.*drop"),
        ("copd ~ np.log(a - 0.5)", {}, "np.log.* has no value"),
        ("copd ~ I(code / 1000)", {}, "'code' holds -666666666"),
    ],
)
def test_mistakes_are_named(gdf, formula, options, message):
    gdf = gdf.assign(
        gap=with_value(gdf["a"], [0], np.nan),
        code=with_value(gdf["a"], [0], -666666666),
        hole=gdf["kind"].mask(gdf.index == "01001"),
    )
    with pytest.raises((ValueError, TypeError), match=message):
        sf.fit(formula, gdf, **options)


def test_dropped_rows_stay_and_transforms_ignore_them(gdf):
    gdf.loc["01001", ["a", "kind"]] = np.nan
    m = sf.fit(f"copd ~ scale(a) + b:C(kind) + {SHARES}", gdf, missing="drop")
    assert m.n == 63 and m.predict().isna().tolist() == [True] + [False] * 63
    assert "1 incomplete row" in " ".join(m.notes)


def test_the_graph_copes_with_a_rough_layer(gdf):
    shapes = gdf.geometry.set_crs(None, allow_override=True).copy()
    shapes.iloc[0] = shapely.box(-120, 0, -119, 1)
    shapes.iloc[9] = shapely.Polygon([(-99, 31), (-98, 32), (-98, 31), (-99, 32)])
    shapes.iloc[20], shapes.iloc[21] = None, shapely.Polygon()
    with pytest.warns(sf.IslandsWarning, match="sizes 62, 1, 1"):
        m = sf.fit(
            f"copd ~ {SHARES}", gpd.GeoDataFrame(pd.DataFrame(gdf).assign(geometry=shapes))
        )
    for phrase in (
        "joined by 1 link",
        "taken as planar",
        "1 invalid shape",
        "'01041', '01043'",
    ):
        assert phrase in m.notes[0]


def test_points_that_coincide_link_outward(houses):
    heaped = houses[:120].copy()
    heaped.loc[:29, "geometry"] = heaped.geometry[0]
    m = sf.fit("price ~ size", heaped, 5)
    assert m.w.n_components == 1 and m.w.min_neighbors >= 5
    assert sum(max(m.w.neighbors[k]) >= 30 for k in range(30)) > 1


def test_a_long_panel_carries_its_geometry(data):
    table = stacked(data)
    formula = f"copd ~ a + b + {SHARES}"
    with pytest.raises(ValueError, match="look like a panel"):
        sf.fit(formula, table)
    m = sf.fit(formula, table.set_index(["fips", "year"]), unit="fips", time="year")
    assert_allclose(
        m.betas, spatial(data, **in_long(table, data), coords=data.geometry).betas
    )
    assert_allclose(
        m.predict(pd.DataFrame(table[70:80]).drop(columns="geometry")),
        m.predict()[70:80],
        atol=0.1,
    )
    now, later = (m.predict_interval(rows) for rows in (table, table.assign(year=2030)))
    assert (later.eval("upper - lower") > now.eval("upper - lower")).all()


def test_new_points_are_predicted_as_well_as_those_in_the_graph(houses, priced):
    new, truth = houses[350:].to_crs(3857), houses["price"][350:]
    kept = sf.fit(
        "price ~ size", houses[:450].assign(price=houses["price"][:350]), missing="drop"
    )
    found = priced.predict_interval(new)
    assert found.index.equals(new.index)
    assert np.std((found["predy"] - truth)[:100]) < 1.05 * np.std(
        kept.predict()[350:] - truth[:100]
    )
    assert 0.92 < truth.between(found["lower"], found["upper"]).mean() < 0.98
    assert_allclose(priced.predict(houses[400:401]), found["predy"][[400]])


def test_intervals_widen_away_from_the_data(houses, priced):
    away = houses[:4].assign(
        size=0.5,
        geometry=gpd.points_from_xy([13.05, 13.11, 13.14, 15], [52.03] * 4, crs=4326),
    )
    with pytest.warns(sf.ExtrapolationWarning, match=r"far outside the data \(.*3\)"):
        found = priced.predict_interval(away)
    assert (np.diff(found["upper"] - found["lower"]) > 0).all()
    with pytest.raises(ValueError, match="no CRS"):
        priced.predict(away.set_crs(None, allow_override=True))


def test_places_take_the_polygons_that_hold_or_surround_them():
    gdf = table_of(toy(side=10)).set_crs(3857, allow_override=True)
    inner = gdf.index[[23, 77]]
    m = sf.fit(f"copd ~ a + b + kind + {SHARES}", gdf.drop(inner))
    some = gdf.iloc[[5, 50]]
    assert_allclose(m.predict(some.assign(geometry=some.centroid)), m.predict()[some.index])
    assert_allclose(m.predict(gdf.loc[inner]), gdf["copd"][inner], atol=0.4)
    with pytest.raises(ValueError, match="'w'.*never saw"):
        m.predict(some.assign(kind="w"))


def test_counts_at_new_places_use_their_exposure(houses):
    counts = houses.assign(
        people=50, cases=np.random.default_rng(0).poisson(50 * np.exp(houses["price"] / 4))
    )
    m = sf.fit("cases ~ size", counts[:150], family="poisson", exposure="people")
    new = counts[150:]
    assert_allclose(m.predict(new.assign(people=100)), 2 * m.predict(new))
    found = m.predict_interval(new)
    assert 0.9 < new["cases"].between(found["lower"], found["upper"]).mean() < 0.995


def test_a_formula_fit_predicts_after_loading(houses, priced):
    again = through_plain_pickle(priced)
    pd.testing.assert_frame_equal(
        again.predict_interval(houses[350:]), priced.predict_interval(houses[350:])
    )
    assert again.summary == priced.summary
