"""What a panel's slopes compare, shared shocks, slopes over time and forecasts."""

import pickle
from functools import cache

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import BetweenOLS, PanelOLS
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from statsmodels.discrete.conditional_models import ConditionalLogit
from support import allowing
from town import quick, spatial, town, years

import spatial_fusion as sf
from spatial_fusion._data.time.periods import Timeline
from spatial_fusion._inference.quantities.forecasts import extrapolated
from spatial_fusion._model.components.shocks import PERSISTENCE, Shocks
from spatial_fusion._model.space.blocks import between_blocks, blocks

PANEL = {"unit": "ward", "time": "t"}


def tied(count=4, **options):
    """A ward's level goes with its lasting part of dust, whose slope is 2."""
    data = years(count, **options)
    lasting = data["error"] / 0.3
    return data.assign(
        dust=data["dust"] + 2 * lasting,
        rent=data["rent"] + 7 * lasting,
        noise=np.random.default_rng(5).normal(size=len(data)),
    )


def by_ward(data):
    return data[["ward", "t", "rent", "dust", "noise", "age"]].set_index(["ward", "t"])


def text(m):
    return " ".join(m.summary.split())


@pytest.mark.parametrize("share", [1, 0.7])
def test_fixed_effects_are_panel_ols(share):
    data = tied(5).sample(frac=share, random_state=0)
    formula, indexed = "rent ~ dust + noise", by_ward(data)
    peer = PanelOLS(
        indexed["rent"], indexed[["dust", "noise"]], entity_effects=True, time_effects=True
    )
    m = quick(formula, data, unit_effects="fixed", **PANEL)
    dummies = quick(f"{formula} + C(ward)", data, **PANEL)
    for each in (m, dummies):
        rows = each.coef_table.set_index("var_names").loc[["0_dust", "0_noise"]]
        assert_allclose(rows["coefficients"], peer.fit().params, rtol=1e-6)
        assert_allclose(rows["std_err"], peer.fit().std_errors, rtol=1e-5)
        assert_allclose(each.within_between["within"], peer.fit().params)
        assert "only with itself" in text(each)
    assert_allclose(m.predy, dummies.predy, rtol=1e-6)
    clustered = peer.fit(
        cov_type="clustered",
        cluster_entity=True,
        debiased=False,
        auto_df=False,
        count_effects=False,
    )
    assert (m.within_between["within_se"] > 0.999 * clustered.std_errors).all()
    assert np.average(m.spatial_effect[data["ward"]]) == pytest.approx(0, abs=1e-4)


def test_auto_compares_places_only_as_far_as_they_agree():
    data, formula = tied(), "rent ~ dust + noise + age"
    fits = {k: spatial(formula, data, unit_effects=k, **PANEL) for k in ("auto", "random")}
    slopes = {k: m.params["dust"].iloc[0] for k, m in fits.items()}
    table = fits["auto"].within_between
    assert slopes["auto"] == pytest.approx(2, abs=fits["auto"].params_se["dust"].iloc[0])
    assert slopes["random"] > slopes["auto"] + 0.02
    indexed = by_ward(data).assign(one=1)
    peer = BetweenOLS(indexed["rent"], indexed[["one", *table.index]]).fit()
    assert_allclose(table["between"], peer.params[table.index])
    assert table["p"]["dust"] < 1e-4 and np.isnan(table["within"]["age"])
    assert "disagree: for 'dust'" in text(fits["auto"])
    assert "ours also compares places" in text(quick(formula, data, **PANEL))


def test_counts_have_the_usual_within_estimate_and_a_place_may_have_no_events():
    data, rng = tied(), np.random.default_rng(0)
    data["ill"] = rng.poisson(
        np.exp(1 + 0.2 * data["rent"] - data["age"] / 5).clip(upper=1e3)
    )
    data.loc[data["ward"] == "W03", "ill"] = 0
    m = spatial("ill ~ dust", data, family="poisson", unit_effects="fixed", **PANEL)
    seen = data[data.groupby("ward")["ill"].transform("sum") > 0]
    peer = smf.poisson("ill ~ dust + C(ward) + C(t)", seen).fit(disp=0)
    assert m.within_between["within"]["dust"] == pytest.approx(peer.params["dust"])
    assert abs(m.params["dust"].iloc[0] - 0.4) < 3 * m.params_se["dust"].iloc[0] < 0.2
    assert m.rates["rate"]["W03"] < 0.3


@cache
def shocked():
    """Each year has its own broad shock and its own broad dust, whose slope rises."""
    data, rng = years(6, side=9), np.random.default_rng(2)

    def waves():
        turns = rng.normal(0, 0.3, (3, 6))[:, data["t"]]
        return np.cos(turns[0] * data["east"] + turns[1] * data["north"] + 20 * turns[2])

    data = data.assign(
        shock=2 * waves(), dust=data["dust"] / 2 + waves(), slope=1 + data["t"] / 5
    )
    rent = data.eval("age + slope * dust + shock + t") + rng.normal(0, 0.3, len(data))
    data = data.assign(rent=rent, t=2000 + data["t"])
    return data, sf.fit("rent ~ dust + age", data[data["t"] < 2005], r=2, **PANEL)


def test_shocks_and_a_drifting_slope_do_not_pass_for_variation():
    data, m = shocked()
    assert m.pattern == "constant" and m.components["share"].idxmax() == "shocks"
    assert (m.time_test["p"] <= 0.05).to_dict() == {"dust": True, "age": False}
    path = m.time_paths.loc["dust"]
    truth = 1 + np.arange(5) / 5
    assert np.mean((path["lower"] < truth) & (truth < path["upper"])) >= 0.8
    assert path["upper"][2000] < path["lower"][2004]
    assert path["slope"].mean() == pytest.approx(m.params["dust"].iloc[0])
    titles = [axis.get_title() for axis in m.plot_effects()]
    assert titles[2:] == ["dust: changes", "age: no clear change"]
    plt.close("all")


def test_levels_by_period_reach_maps_and_files(tmp_path):
    data, m = shocked()
    table, known = m.to_frame("period"), data.set_index(["ward", "t"])
    truth = (known["shock"] + data["t"].to_numpy())[table.index]
    assert np.std(table["level"] - truth) < 0.3 < truth.std()
    assert_allclose(table["predy"], m.predict())
    assert "in 2003" in m.plot(period=2003).get_title()
    plt.close("all")
    with pytest.raises(ValueError, match="period must be one of 2000"):
        m.plot(period=1999)
    for by in ("period", "unit", "period"):  # each replaces the last
        m.to_file(tmp_path / "a.gpkg", by=by)
    layer = gpd.read_file(tmp_path / "a.gpkg")
    assert layer.geom_equals(data.geometry[data["t"] < 2005], align=False).all()
    assert_allclose(layer["level"], table["level"])


def test_forecasts_widen_and_are_stored():
    data, m = shocked()
    new = data[data["t"] == 2005]
    found = [m.predict_interval(new.assign(t=t)) for t in (2004, 2005, 2006, 2010)]
    widths = [np.mean(each["upper"] - each["lower"]) for each in found]
    assert widths == sorted(widths)
    assert new["rent"].between(found[1]["lower"], found[1]["upper"]).mean() > 0.85
    assert_allclose(pickle.loads(pickle.dumps(m)).predict_interval(new), found[1])


def test_a_forecast_carries_the_last_error_however_it_is_asked_for():
    data = years(8, carry=0.9)
    last, formula = data["t"] == 7, "rent ~ dust + age"
    m = spatial(formula, data[~last], curvature=False, **PANEL)
    kept = spatial(
        formula,
        data.assign(rent=data["rent"].mask(last)),
        curvature=False,
        missing="drop",
        **PANEL,
    )
    assert_allclose(
        kept.predict_interval()[last], m.predict_interval(data[last]), rtol=1e-4, atol=1e-4
    )
    without = spatial(formula, data[~last], curvature=False, serial=False, **PANEL)
    errors = [
        np.std(each.predict(data[last]) - data["rent"][last]) for each in (m, without)
    ]
    assert errors[0] < 0.6 and errors[0] < 0.85 * errors[1]
    assert "errors persist between periods" in text(without)


def test_the_next_intercept_is_covered_whatever_its_process():
    rng, times = np.random.default_rng(0), np.arange(7.0)
    for process in (lambda e: e, np.cumsum, lambda e: np.cumsum(e + 3)):
        series, inside = [process(rng.normal(size=7)) for _ in range(150)], []
        for values in series:
            weights, variance = extrapolated(times[:-1], values[:-1], times[-1:])
            inside.append((weights @ values[:-1] - values[-1]) ** 2 < 1.96**2 * variance)
        assert 0.89 < np.mean(inside) < 0.995


@pytest.mark.parametrize(
    "fitted, later, steps",
    [
        ([2000, 2005, 2015], [2016, 2020, 2005], [3.2, 4, 1]),
        (["Q3 2020", "Q4 2020", "Q1 2021"], ["Q2 2021", "Q3 2021"], [3, 4]),
        (
            pd.date_range("2020-01-31", periods=3, freq="ME"),
            pd.to_datetime(["2020-06-30"]),
            [5],
        ),
        (["wet", "dry", "cold"], ["hot"], [np.nan]),
    ],
)
def test_later_periods_have_their_place_in_time(fitted, later, steps):
    labels = pd.Categorical(fitted)
    assert_allclose(Timeline.of(labels, "t", need_order=False).steps_of(later), steps)


def lattice(side):
    line = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(line, line))


def test_shocks_fade_with_the_time_between_periods():
    shocks = Shocks.build(lattice(3), np.array([0.0, 1, 2, 5]), persists=True)
    theta = dict.fromkeys(shocks.parameters, 0.8)
    own = np.linalg.inv(shocks.precision(theta).toarray())[:4, :4]
    phi, times = 1 / (1 + np.exp(-theta[PERSISTENCE])), np.array([0, 1, 2, 5])
    assert_allclose(own / own[0, 0], phi ** np.abs(times[:, None] - times))


def test_weights_between_blocks_draw_a_gradient_better_than_flat_blocks():
    graph, (north, east) = lattice(30), np.divmod(np.arange(900), 30)
    block_of, plane = blocks(graph, 60)[0], north + 0.4 * east
    flat, smooth = np.eye(60)[block_of], between_blocks(graph, block_of).toarray()
    left = [np.linalg.lstsq(each, plane)[1].item() for each in (flat, smooth)]
    assert left[0] < 1.5 * 900 * 1.16 * 15 / 12  # squares of 15 cells, and not strips
    assert left[1] < 0.25 * left[0]
    assert_allclose(smooth.sum(axis=1), 1)
    assert_allclose(between_blocks(graph, np.arange(900)).toarray(), np.eye(900))


def test_blocks_are_connected_and_even():
    graph = lattice(20)
    block_of, coarse = blocks(graph, 60)
    first, second = graph.nonzero()
    same = block_of[first] == block_of[second]
    inside = sparse.coo_array((same[same], (first[same], second[same])), graph.shape)
    assert connected_components(inside)[0] == coarse.shape[0] == 60
    assert np.bincount(block_of).max() <= 10


def test_rates_by_period_stay_standardised():
    """The east is older, and only from the second period on is the north worse off."""
    data, rng = (
        years(3).merge(pd.DataFrame({"old": [0, 1]}), how="cross"),
        np.random.default_rng(0),
    )
    data["people"] = 20_000 * np.where(data["old"], 1 + data["east"], 7 - data["east"])
    data["worse"] = (data["t"] > 0) * (data["north"] > 3)
    data["ill"] = rng.poisson(
        data["people"] * np.exp(2 * data["old"] + data["worse"] / 2 - 6)
    )
    m = spatial("ill ~ dust + C(old)", data, family="poisson", exposure="people", **PANEL)
    table = m.to_frame("period").join(
        data.groupby(["ward", "t"])[["east", "worse"]].first().rename_axis(["unit", "t"])
    )
    truth = np.exp(table["worse"] / 2 - 6) * (1 + np.e**2) / 2
    assert_allclose(table["standardised"], truth, rtol=0.12)
    assert table["rate"].corr(table["east"]) > 0.7
    later = table.drop(0, level="t")
    assert ((later["exceedance"] > 0.5) == later["worse"]).all()


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("rent ~ dust + age", {"unit_effects": "fixed"}, "absorb 'age'"),
        ("rent ~ dust + I(age + t)", {"unit_effects": "fixed"}, r"absorb 'I\(age \+ t\)'"),
        ("rent ~ dust + C(ward)", {"unit_effects": "random"}, "means fixed effects"),
        (
            "rent ~ dust",
            {"unit_effects": "fixed", "constant_regi": "many"},
            "no intercepts",
        ),
        ("rent ~ dust", {"unit_effects": "within"}, "unit_effects"),
        ("rent ~ dust", {"serial": "no"}, "serial"),
    ],
)
def test_refused(formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quick(formula, years(), **PANEL, **options)


def test_a_cross_section_has_none_of_it():
    m = quick("rent ~ age", town())
    assert m.within_between is m.time_test is m.time_paths is m.rho is m.impacts is None
    with pytest.raises(ValueError, match="is for a panel"):
        m.to_frame("period")
    with pytest.raises(ValueError, match="several rows"):
        quick("rent ~ age", town(), unit_effects="fixed")


@pytest.mark.parametrize(
    "formula, options",
    [("yes ~ dust", {"unit_effects": "fixed"}), ("yes ~ dust + C(ward)", {})],
)
def test_fixed_effects_do_not_inflate_a_logit(formula, options):
    data, rng = years(5, side=10), np.random.default_rng(0)
    level = (data["age"] - 5) / 3
    odds = np.exp(data["dust"] + level)
    data["yes"] = 1 * (rng.random(len(data)) < odds / (1 + odds))
    data["dust"] += level  # so the slope between places is a half
    m = spatial(formula, data, **PANEL, family="binomial", **options)
    mixed = data[data.groupby("ward")["yes"].transform("std") > 0]
    peer = ConditionalLogit(mixed["yes"], mixed[["dust"]], groups=mixed["ward"])
    assert m.params["dust"].iloc[0] == pytest.approx(peer.fit().params["dust"], abs=0.15)
    assert "stand in for its fixed effect" in " ".join(m.summary.split())


def test_places_own_levels_are_no_steps_in_the_level():
    data = years(3, side=6).assign(side=lambda d: d["east"] > 2)
    options = {"regions": "side", "pattern": "regions"}
    with allowing(sf.InestimableWarning):
        m = spatial("rent ~ dust + C(ward)", data, **PANEL, **options)
    assert m.patterns.to_dict() == {"dust": "regions", "CONSTANT": "constant"}


def test_districts_own_trends_do_not_pass_for_slopes_on_a_rising_column():
    data, rng = years(8, side=8), np.random.default_rng(0)
    rise, district = data["t"] / 2, data["east"] // 3 * 3 + data["north"] // 3
    trend = rng.normal(0, 0.5, 9)[district] * (rise - rise.mean())
    data["dust"] = data["dust"] / 3 + rise
    data["rent"] = data["dust"] + trend + rng.normal(0, 0.5, len(data))
    assert spatial("rent ~ dust", data, **PANEL).regime_test.p > 0.05
