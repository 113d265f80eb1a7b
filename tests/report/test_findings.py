"""The report's opening, its comparison with the usual models, and maps of any table."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.colors import to_rgb
from scipy import stats
from support import words
from town import quick, spatial, town, years

from spatial_fusion._inference.quantities.headline import MOST_STEPS, headline
from spatial_fusion._inference.quantities.parts import adjusted_p
from spatial_fusion._report.maps.layers import about_zero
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
