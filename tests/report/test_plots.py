import re

import geopandas as gpd
import mapclassify
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text
from scipy.spatial.distance import pdist
from support import fit, oddly_named, toy, with_value, words

import spatial_fusion as sf
from spatial_fusion._report.maps import layers
from spatial_fusion._report.maps.classes import Classifier
from spatial_fusion._report.maps.colours import regime_colours
from spatial_fusion._report.maps.layout import arranged
from spatial_fusion._report.maps.static import Canvas


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    found = ax.get_legend()
    pairs = zip(found.get_texts(), found.legend_handles, strict=True)
    return {text.get_text(): to_hex(patch.get_facecolor()) for text, patch in pairs}


def painted(ax, gdf):
    """The colour on the rendered figure at the middle of each shape."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1] / 255
    corners = gdf.bounds[["minx", "miny"]].to_numpy()
    x, y = ax.transData.transform(corners + 0.5).astype(int).T
    return np.array([to_hex(colour) for colour in pixels[y, x]])


def test_plot_paints_each_unit_by_id(model, data):
    ax = model.plot(data.geometry.sample(frac=1, random_state=0))
    key, sizes = legend(ax), np.bincount(model.clusters)
    expected = [key[f"Regime {k} (n = {sizes[k]})"] for k in model.clusters]
    assert list(painted(ax, data.geometry)) == expected
    assert len(set(expected)) == 2


def test_a_regime_keeps_its_colour_everywhere(model, data):
    colours = list(legend(model.plot(data.geometry)).values())
    axes = model.plot_sensitivity(data.geometry, model.sensitivity([1, 2]))
    assert list(legend(axes[0]).values()) == colours
    lines = model.plot_path("low")[0].collections[0]
    assert {to_hex(colour) for colour in lines.get_colors()} == set(colours)
    for page in (model._repr_html_(), model.explore(data.geometry).get_root().render()):
        assert all(colour in page.lower() for colour in colours)


def test_dropped_rows_and_weak_evidence_are_visible():
    data = toy(bands=(0,))
    m = fit(data, y=with_value(data.y, [0, 1], np.nan), missing="drop", n_regimes=2)
    ax = m.plot(data.geometry)
    assert "Not fitted (n = 2)" in legend(ax)
    assert [len(c.get_paths()) for c in ax.collections if c.get_hatch()] == [2]
    assert "weak evidence" in ax.get_title()
    assert "weak evidence" in m.plot_params(data.geometry)[0].get_title()


@pytest.mark.parametrize(
    "options", [{}, {"method": "paper", "penalty": "lasso", "lam": 0.01, "r": 1}]
)
def test_coefficients_are_red_above_zero_and_blue_below(data, options):
    m = fit(data, **options)
    axes = m.plot_params(data.geometry)
    assert [ax.get_title().split()[3] for ax in axes] == list(m.params)
    red, _, blue = np.transpose([to_rgb(c) for c in painted(axes[0], data.geometry)])
    assert ((red > blue) == (m.params["low"] > 0)).all()


def test_a_misspelt_classifier_is_refused_even_where_none_is_needed(model, data):
    with pytest.raises(ValueError, match="Did you mean 'Quantiles'"):
        model.plot_params(data.geometry, scheme="quantile")
    assert len(model.plot_params(data.geometry, scheme="equal_interval")) == 3


def test_membership_legend_counts_the_doubtful(data):
    m = fit(toy(noise=1.0))
    sure = (m.membership.max(axis=1) >= 0.99).sum()
    assert 0 < sure < 64
    assert f"0.99 to 1 (n = {sure})" in legend(m.plot_membership(data.geometry))
    with pytest.raises(ValueError, match="regime must be"):
        m.plot_membership(data.geometry, 9)


@pytest.mark.parametrize("scheme", ["adjusted", "constant"])
def test_path_marks_the_chosen_lam(data, method, scheme):
    m = fit(data, scheme=scheme, **method)
    axes = m.plot_path()
    assert len(axes) == 4
    assert axes[-1].lines[-1].get_xdata()[0] == m.lam


def test_names_are_not_read_as_mathematics(data):
    m = oddly_named(data)
    for ax in (m.plot(data.geometry), m.plot_params(data.geometry)[2], m.plot_path()[2]):
        shown, is_math = Text._preprocess_math(ax.title, ax.get_title())
        assert "$" in shown
        assert not is_math


def test_alaska_and_hawaii_are_insets_clear_of_the_mainland():
    states = sf.datasets.load_boundaries("states").geometry
    placed = arranged(states)
    mainland = placed.drop(["02", "15"]).union_all()
    assert mainland.envelope.area > 0.75 * placed.union_all().envelope.area
    assert placed[["02", "15"]].distance(mainland).min() > 5e4
    assert placed["02"].distance(placed["15"]) > 5e4


def test_any_map_across_the_180th_meridian_stays_in_one_piece():
    west, _, east, _ = arranged(
        gpd.GeoSeries(shapely.box([178, -180], -18, [180, -178], -16), crs=4326)
    ).total_bounds
    assert east - west == pytest.approx(4 * 106_500, rel=0.02)


@pytest.mark.parametrize("name", ["states", "texas", "lattice"])
def test_legend_and_title_fit_on_the_page(name):
    data = sf.simulation.simulate(name, 1)
    figure = fit(data).plot(data.geometry).figure
    figure.canvas.draw()
    assert figure.bbox_inches.count_contains(figure.get_tightbbox().corners()) == 4


@pytest.mark.parametrize("nothing", [None, shapely.Polygon()])
def test_the_rest_is_drawn_around_an_empty_shape(model, data, nothing):
    shapes = data.geometry.geometry.copy()
    shapes.iloc[9] = nothing
    with pytest.warns(sf.SpatialFusionWarning, match="no geometry at ids '01019'"):
        ax, page = model.plot(shapes), model.explore(shapes).get_root().render()
    whole = painted(model.plot(data.geometry), data.geometry)
    assert np.flatnonzero(painted(ax, data.geometry) != whole).tolist() == [9]
    assert "No geometry, not drawn (n = 1)" in legend(ax) and "not drawn" in page


@pytest.mark.parametrize("west", [173, 176, 179])
def test_the_web_map_opens_on_data_across_the_date_line(model, west):
    row, column = np.divmod(np.arange(64), 8)
    left = (west + column + 180) % 360 - 180
    page = model.explore(gpd.GeoSeries(shapely.box(left, row, left + 1, row + 1), crs=4326))
    (_, low), (_, high) = page.get_bounds()
    assert high - low == 8
    assert "tile.openstreetmap" not in page.get_root().render()


def test_every_classifier_draws_and_none_sees_all_of_a_large_map(model, data, monkeypatch):
    with pytest.raises(ValueError, match="classification_kwds"):
        model.plot_params(data.geometry, scheme="UserDefined")
    assert (
        len(
            model.plot_params(
                data.geometry, scheme="UserDefined", classification_kwds={"bins": [0, 9]}
            )
        )
        == 3
    )
    values = np.repeat([-3, 1, 5], 20_000) + np.linspace(0, 0.5, 60_000)
    seen, classify = [], mapclassify.classify
    monkeypatch.setattr(
        mapclassify,
        "classify",
        lambda y, *a, **k: seen.append(len(y)) or classify(y, *a, **k),
    )
    sizes = np.bincount(Classifier("FisherJenks", 3, {})(values))
    assert sizes == pytest.approx([20_000] * 3, abs=100)
    assert seen[0] < 1100


@pytest.mark.parametrize(
    "pattern, title",
    [("regimes", "2 regimes"), ("smooth", "prefer"), ("constant", "Spatial effect")],
)
def test_plot_shows_what_was_found_and_every_title_the_doubt(spatial_model, pattern, title):
    m, gdf = spatial_model.as_pattern(pattern), toy(side=10).geometry
    ax = m.plot(gdf, figsize=(9, 5))
    assert title in ax.get_title() and tuple(ax.figure.get_size_inches()) == (9, 5)
    assert len(ax.figure.axes) == (3 if pattern == "smooth" else 1)
    titles = [
        ax.get_title() for ax in (ax, m.plot_params(gdf, "low")[0], m.plot_membership(gdf))
    ]
    titles += [
        m.plot_coefficients()[0].figure.get_suptitle(),
        m.explore(gdf).get_root().render(),
    ]
    assert {"the data prefer" in words(text) for text in titles} == {pattern != "regimes"}
    assert (
        m.plot_evidence().lines[1].get_xdata().tolist() == m.evidence["difference"].tolist()
    )


def test_what_is_distinct_from_zero_gets_a_dot_and_numbers_are_plain(data):
    m = fit(data, y=2500 * (data.y - data.x["a"] * data.regimes), cols2regi=["a"])
    ax = m.plot_params(data.geometry, "a")[0]
    key = [text.get_text() for text in ax.get_legend().get_texts()]
    assert not any("e+" in text for text in key)
    assert re.match(r"Regime \d: 2,\d\d0 ", key[0]) and key[-1].startswith(
        "Distinct from 0"
    )
    dots = shapely.multipoints(ax.collections[-2].get_offsets().data)
    assert np.mean(data.geometry.intersects(dots) == (data.regimes == 0)) > 0.95


def test_cmap_and_column_work_as_in_geopandas(model, data):
    assert list(legend(model.plot(data.geometry, cmap="Set1")).values()) == [
        "#e41a1c",
        "#377eb8",
    ]
    shades = legend(model.plot(data.geometry, column="u", cmap="PiYG")).values()
    page = model.explore(data.geometry, column="u", cmap="PiYG").get_root().render()
    assert all(shade in page for shade in shades)
    with pytest.raises(ValueError, match="Did you mean 'predy'"):
        model.explore(data.geometry, column="pred")


def test_many_regimes_keep_their_own_colours():
    colours = np.array([to_rgb(c) for c in regime_colours(40)])
    assert pdist(colours).min() > 0.15


def test_many_points_get_small_markers_with_no_rim():
    points = gpd.GeoSeries(shapely.points(np.random.default_rng(0).random((20_000, 2))))
    layer = layers.regimes(np.arange(20_000) % 2, (), "")
    drawn = Canvas(points, np.ones(20_000, bool)).draw(plt.gca(), layer).collections[0]
    assert drawn.get_sizes().max() * 20_000 < 280**2  # of the page, in points
    assert not any(drawn.get_linewidths())


def test_the_path_shows_the_number_of_regimes(model, spatial_model):
    for m in (model, spatial_model):
        counts = m.plot_path()[-1].figure.axes[-1]
        assert (
            list(counts.lines[0].get_ydata())
            == m.path["n_regimes"][m.path["r"] == m.r].tolist()
        )
