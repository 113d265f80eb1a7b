"""The report's opening, its comparison with the usual models, and maps of any table."""

import pickle
import re

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.colors import to_rgb
from scipy import stats
from support import words
from town import quick, spatial, town, years

from spatial_fusion._data.geography.coordinates import points_of
from spatial_fusion._inference.quantities.headline import MOST_STEPS, headline
from spatial_fusion._inference.quantities.parts import adjusted_p
from spatial_fusion._report.maps.colours import regime_colours
from spatial_fusion._report.maps.layers import about_zero
from spatial_fusion._report.sections.place_words import sectors
from spatial_fusion._report.text import figure


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def steps_of(m):
    return headline(m._joint, m._scenarios)[0].set_index("name")


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_step_between_quartiles_is_that_of_statsmodels():
    gdf, formula = town(), "rent ~ np.log(age) + dust"
    found, peer = steps_of(quick(formula, gdf)).loc["age"], smf.ols(formula, gdf).fit()
    low, high = np.quantile(gdf["age"], [0.25, 0.75])
    expected = np.log(high / low) * np.array([peer.params.iloc[1], peer.bse.iloc[1]])
    assert found[["start", "end"]].tolist() == [low, high]
    assert found[["estimate", "std_err"]].tolist() == pytest.approx(expected, rel=1e-4)


def test_rates_and_logged_outcomes_change_by_a_percentage():
    gdf = town()
    span = np.ptp(np.quantile(gdf["dust"], [0.25, 0.75]))
    counts = smf.glm(
        "ill ~ dust", gdf, family=sm.families.Poisson(), exposure=gdf["people"]
    )
    rise = figure(100 * np.expm1(span * counts.fit().params["dust"]), 2)
    m = quick("ill ~ dust", gdf, family="poisson", exposure="people")
    assert f"The rate of 'ill' rises with 'dust': by {rise}% as" in words(m.summary)
    slope = smf.ols("np.log(rent) ~ dust + age", gdf).fit().params["dust"]
    fall = figure(-100 * np.expm1(span * slope), 2)
    m = quick("np.log(rent) ~ dust + age", gdf)
    assert f"'rent' falls with 'dust': by {fall}% as" in words(m.summary)


def test_a_ratio_steps_as_a_whole_and_a_rare_value_is_still_a_step():
    gdf = town().assign(rare=lambda d: d["age"].where(d.index < 6, 0))
    found = steps_of(quick("rent ~ I(age / rooms) + rare + use", gdf))
    assert sorted(found.index) == ["I(age / rooms)", "rare", "use", "use"]
    assert found.loc["rare", "start"] == 0 < found.loc["rare", "end"]


def test_a_part_steps_as_a_prediction_would():
    gdf = town().assign(c=3.0)
    m = quick("rent ~ shares(age, rooms, c)", gdf)
    found, rest = steps_of(m).loc["age"], gdf["rooms"] + gdf["c"]
    low, high = (m.predict(gdf.assign(age=rest * s / (1 - s))) for s in found.iloc[1:3])
    assert found["estimate"] == pytest.approx((high - low).mean())


def test_of_many_columns_the_clearest_are_told():
    gdf, rng = town(9), np.random.default_rng(0)
    idle = {f"x{k}": rng.normal(size=len(gdf)) for k in range(MOST_STEPS + 2)}
    m = quick(f"rent ~ {' + '.join(idle)} + age + dust", gdf.assign(**idle))
    assert {"age", "dust"} <= {*steps_of(m).index}
    assert "slopes() has 4 more" in words(m.summary)


def test_adjusted_p_is_holms():
    z = np.array([0.3, 2.9, 2.2, 2.25])
    raw = 2 * stats.norm.sf(z)
    expected = sm.stats.multipletests(raw, method="holm")[1]
    assert adjusted_p(z, 4) == pytest.approx(expected)


def test_a_plain_report_is_short_and_the_full_one_has_the_rest(tmp_path):
    m = spatial("rent ~ age", town())
    assert len(m.summary.splitlines()) <= 52
    for heading in ("EVIDENCE", "COMPONENTS", "THE NOISE"):
        assert heading in m.full_summary and heading not in m.summary
    m.to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.index("rises with") < page.index("<img") < page.index("<table")
    assert "THE NOISE" in page


def test_only_the_full_report_has_the_periods_dummies():
    m = quick("rent ~ dust", years(), unit="ward", time="t")
    assert "_Global_t_" in m.full_summary and "_Global_t_" not in m.summary


def test_the_report_says_why_ols_differs():
    gdf = town(10).eval("x = north + dust").eval("y = 2 * north + x + error")
    m = spatial("y ~ x", gdf)
    slope = figure(smf.ols("y ~ x", gdf).fit().params["x"])
    assert f"OLS gives {slope} for 'x'" in words(m.summary)
    assert "mainly since ours allows for a spatial effect" in words(m.summary)
    assert "lie within this fit's" in words(quick("y ~ x", gdf).summary)


def test_a_stored_fit_that_lost_its_function_still_has_a_report():
    def twice(values):
        return 2 * values

    with pytest.warns(UserWarning):
        again = pickle.loads(pickle.dumps(quick("rent ~ twice(age)", town())))
    assert "The effects cannot be worked out" in again.summary
    assert "END OF REPORT" in again.summary


def test_a_table_is_mapped_by_id_with_the_classes_asked_for():
    gdf = town().set_index("ward")
    m = quick("rent ~ age + dust", gdf)
    values = gdf["east"].sample(frac=1, random_state=0)
    ax = m.plot(column=values, classification_kwds={"bins": [1, 6]})
    assert [text.split(" (")[1] for text in key(ax)] == ["n = 35)", "n = 14)"]
    colours = ax.collections[0].get_facecolor()
    assert ((colours == colours[0]).all(axis=1) == (gdf["east"] <= 1)).all()
    titles = [each.get_title() for each in m.plot(column=m.slopes(by="unit")).figure.axes]
    assert titles == ["rent: Effect of age", "rent: Effect of dust"]
    with pytest.raises(ValueError, match='not one for each unit.*by="unit"'):
        m.plot(column=m.slopes())


def test_a_table_is_not_drawn_on_shapes_that_were_sorted_and_renumbered():
    m = quick("rent ~ age + dust", town())
    with pytest.raises(ValueError, match="as if it had been sorted"):
        m.plot(town().sort_values("age", ignore_index=True), column=m.slopes(by="unit"))


def test_a_prediction_is_mapped_on_its_own_grid():
    m, grid = quick("rent ~ age + dust", town()), town(12, size=0.5)
    found = m.predict_interval(grid)
    ax = m.plot(grid, column=found)
    assert len(ax.collections[0].get_paths()) == 144
    assert ax.get_title() == "rent: Predicted"
    assert m.explore(grid, column=found).get_root().render().count('"Feature"') == 144


def test_small_rates_are_per_so_many_and_ratios_are_centred_on_one():
    gdf = town().eval("expected = people / 500")
    by_people = spatial("ill ~ dust", gdf, family="poisson", exposure="people").plot()
    assert by_people.get_title().endswith("per 1,000")
    m = spatial("ill ~ dust", gdf, family="poisson", exposure="expected")
    red, _, blue, _ = m.plot().collections[0].get_facecolor().T
    assert ((red > blue) == (m.to_frame()["rate"] > 1)).all()


def test_values_of_one_sign_use_all_its_shades_in_order():
    greys = [np.mean(to_rgb(c)) for c in about_zero(np.array([5, 5.1, 5.2]), "RdBu_r")]
    assert (np.diff(greys) < -0.1).all()


def test_a_labels_gap_is_taken_where_that_label_is():
    gdf, formula = town(), "rent ~ age * use"
    found, peer = (
        steps_of(quick(formula, gdf)).loc["use"].iloc[0],
        smf.ols(formula, gdf).fit(),
    )
    own = gdf[gdf["use"] == found["end"]]
    gap = peer.predict(own) - peer.predict(own.assign(use=found["start"]))
    assert found["estimate"] == pytest.approx(gap.mean(), rel=1e-4)


def test_a_step_carries_the_p_of_its_one_coefficient():
    gdf, formula = town(), "rent ~ np.log(rooms) + age * dust"
    found, peer = steps_of(quick(formula, gdf))["slope_p"], smf.ols(formula, gdf).fit()
    expected = 2 * stats.norm.sf(abs(peer.tvalues["np.log(rooms)"]))
    assert found["rooms"] == pytest.approx(expected, rel=1e-3)
    assert found[["age", "dust"]].isna().all()  # a main effect holds only at zero


@pytest.mark.parametrize("middle", [-100, 179.5])
def test_the_compass_holds_across_the_date_line(middle):
    lon, lat = np.meshgrid(middle + np.arange(-1, 2), [-41, -40, -39])
    shapes = gpd.GeoSeries.from_xy((lon.ravel() + 180) % 360 - 180, lat.ravel(), crs=4326)
    corners = sectors(points_of(shapes, on_globe=True))[[0, 2, 4, 6, 8]].tolist()
    assert corners == ["south-west", "south-east", "centre", "north-west", "north-east"]


def test_a_column_and_its_square_make_one_map_and_the_report_says_where():
    gdf = town(12)
    gdf["dose"] = np.random.default_rng(1).uniform(5, 10, len(gdf))
    gdf = gdf.eval("y = (2 + east / 4) * dose - dose ** 2 / 10 + error / 2")
    m = spatial("y ~ dose + I(dose ** 2)", gdf, pattern="smooth")
    (ax,) = m.plot().figure.axes
    assert ax.get_title().startswith("y: change as dose goes from")
    (found,) = m._findings.local_effects.values()
    low, high = steps_of(m).loc["dose", ["start", "end"]]
    truth = (2 + gdf["east"] / 4) * (high - low) - (high**2 - low**2) / 10
    assert np.abs(found["estimate"] - truth).mean() < 0.4
    assert re.search(
        r"is \S+ in the \S*east of the map, and \S+ in the \S*west", words(m.summary)
    )
    assert "collinear" not in m.summary
    assert '"change as dose' in m.explore(tooltip="predy").get_root().render()


def test_a_map_of_both_signs_rules_the_rarer_one():
    gdf = town()
    m, values = quick("rent ~ age", gdf), gdf["east"] - 1.75
    ruled = [each for each in m.plot(column=values).collections if each.get_hatch()]
    assert sum(len(each.get_paths()) for each in ruled) == (values < 0).sum()
    for plain in (m.plot(column=values, cmap="PuOr"), m.plot(column=values - 99)):
        assert not any(each.get_hatch() for each in plain.collections)


def test_five_regimes_differ_in_grey():
    light = np.sort([np.dot(to_rgb(c), [0.3, 0.59, 0.11]) for c in regime_colours(5)])
    assert np.diff(light).min() > 0.04


def test_the_markers_of_a_dense_grid_cover_the_page():
    m, (x, y) = quick("rent ~ age", town()), np.mgrid[:240, :150].reshape(2, -1)
    grid = gpd.GeoDataFrame({"value": x + y}, geometry=gpd.points_from_xy(x, y))
    ax = m.plot(grid, column=grid["value"])
    ax.figure.canvas.draw()
    column, row = ax.transData.transform([20, 10]).astype(int)
    patch = np.asarray(ax.figure.canvas.buffer_rgba())[::-1][
        row : row + 8, column : column + 8
    ]
    assert patch[..., 1].max() < 60  # the darkest of viridis, with no white between


def test_an_outcome_from_outside_the_table_has_effects_too():
    gdf = town()
    paid = gdf["rent"]  # noqa: F841
    m = quick("np.log(paid) ~ np.log(age)", gdf)
    same = quick("np.log(rent) ~ np.log(age)", gdf)
    assert m.slopes().equals(same.slopes()) and "rises with 'age'" in m.summary
