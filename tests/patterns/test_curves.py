"""One rule for the whole map is found, shown, and not taken for varying slopes."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from support import internals, through_plain_pickle, toy, words
from town import quick, spatial, town

import spatial_fusion as sf
from spatial_fusion._inference.tests.records import RegimeTest
from spatial_fusion._inference.tests.slopes import stepped_down
from spatial_fusion._model.space.term_basis import bend


@cache
def clustered(side=15):
    rng, gdf = np.random.default_rng(3), town(side)
    east, north = (gdf[["east", "north"]] / side - 0.5).to_numpy().T

    def near(values):
        return values / values.std() + 0.6 * rng.normal(size=len(gdf))

    logs = np.column_stack([near(east), near(north), near(east * north)])
    gdf[["p", "q", "r"]] = softmax(logs, axis=1)
    return gdf.assign(a=near(east), b=near(north))


@cache
def bent():
    gdf = clustered().eval("y = 2 * abs(a) + b + error")
    return gdf, sf.fit("y ~ a + b", gdf)


def test_a_bend_is_named_and_is_no_variation():
    gdf, m = bent()
    assert m.pattern == "constant"
    assert "The relationship bends in 'a'. Coef" in words(m.summary)
    assert "would have seemed to vary" in words(m.summary)
    assert sf.fit("y ~ linear(a) + b", gdf).pattern != "constant"


def test_the_effect_covers_the_curve_and_its_slopes_are_the_marginal_effects():
    gdf, m = bent()
    found, truth = m.effect("a", gdf["a"]), 2 * (gdf["a"].abs() - gdf["a"].abs().mean())
    assert (
        np.mean((found["lower"] < truth) & (truth < found["upper"])) > 0.8
    )  # it has a kink
    assert (found["upper"] - found["lower"]).median() < 0.5
    assert list(m.effect("b")) == ["value", "effect", "lower", "upper"]
    up, down = (m.predict(gdf.assign(a=gdf["a"] + step)) for step in (1e-4, -1e-4))
    assert_allclose(m.marginal_effects["a"], (up - down) / 2e-4, atol=1e-4)
    gaps = (m.marginal_effects["a"] - 2 * np.sign(gdf["a"])) / m.marginal_effects_se["a"]
    assert np.mean(gaps.abs() < 1.96) > 0.75
    assert_allclose(m.to_frame()["me_a"], m.marginal_effects["a"])
    # The average slope is that of least squares on the curve.
    line = np.polyfit(gdf["a"], found["effect"], 1)[0]
    assert m.params["a"].iloc[0] == pytest.approx(line, abs=0.01)
    assert_allclose(through_plain_pickle(m).effect("a"), m.effect("a"))


@pytest.mark.parametrize("modifier", ["b", "1.0 * (b > 0)"])
def test_an_interaction_is_named_and_the_effect_averages_over_it(modifier):
    gdf = clustered().eval(f"c = {modifier}").eval("y = a + c + a * c + error")
    m = sf.fit("y ~ vary(a) + c", gdf)
    assert m.pattern == "constant" and "interact: 'a' with 'c'" in words(m.summary)
    means = [m.predict(gdf.assign(a=a)).mean() for a in (-1.0, 1.0)]
    assert_allclose(np.diff(m.effect("a", [-1, 1])["effect"]), np.diff(means))


def test_raw_shares_in_any_order():
    gdf = clustered().eval("y = 9 * p - 4 * q + error")
    m, other = (sf.fit(f"y ~ shares({parts})", gdf) for parts in ("p, q, r", "r, p, q"))
    assert m.pattern == "constant"
    assert m.components["share"].idxmax() == "raw shares: composition"
    for name in ("effect", "std_err"):
        first, second = (each.substitution_effect("q", "p")[name] for each in (m, other))
        assert_allclose(first, second, rtol=1e-4)
    assert m.substitution_effect("q", "p")["effect"][0] == pytest.approx(0.13, rel=0.1)
    assert_allclose(m.varies, other.varies, rtol=1e-3, atol=1e-6)
    assert_allclose(m.marginal_effects[[*"pqr"]].sum(axis=1), 0, atol=1e-6)
    typical = np.exp(np.log(gdf[["q", "r"]]).mean())
    rise = 0.4 * (9 + 4 * typical["q"] / typical.sum())
    assert np.diff(m.effect("p", [0.2, 0.6])["effect"])[0] == pytest.approx(rise, rel=0.06)


def test_counts_have_curves_on_both_scales():
    gdf = clustered().eval("rate = exp(abs(a) / 2) / 1000")
    gdf["ill"] = np.random.default_rng(0).poisson(gdf["rate"] * gdf["people"])
    m = spatial("ill ~ a", gdf, family="poisson", exposure="people")
    found = m.effect("a", [-1.5, 1.0])
    assert_allclose(found["rate"], np.exp([0.75, 0.5]) / 1000, rtol=0.06)
    table = m.to_frame()
    assert_allclose(table["rate_me_a"], table["me_a"] * table["rate"], rtol=0.02)
    assert m.plot_effects()[0].get_ylabel() == "Rate of a typical row"


def test_a_curve_at_a_fixed_variance_is_penalised_least_squares():
    fit = internals(toy(side=9), errors="independent")
    fit = replace(fit, theta=dict.fromkeys(fit.theta, -1.0))
    penalties = np.concatenate(
        [np.zeros(fit.sample.p + fit.sample.design.q)]
        + [each.precision(fit.theta) for each in fit.components[2:]]
    )
    stacked = np.vstack([fit.columns, np.diag(np.sqrt(penalties))])
    wanted = np.linalg.lstsq(stacked, np.append(fit.sites.target, 0 * penalties))[0]
    assert_allclose(fit.posterior.coefs, wanted, atol=1e-6)


def test_the_bends_are_the_smoothing_splines():
    """Their second derivatives are orthonormal, so a ridge is the spline's penalty."""
    places = np.linspace(0, 1, 4001)
    second = np.diff([bend(places, k) for k in range(2, 9)], 2)
    gram = second @ second.T
    assert_allclose(gram / gram[0, 0], np.eye(7), atol=0.002)


@pytest.mark.parametrize(
    "formula, options, curves",
    [
        ("a + b", {}, {"curve: a", "curve: b", "interactions"}),
        ("linear(a) + b", {}, {"curve: b"}),
        ("vary(linear(a)) + b", {}, {"curve: b"}),
        ("linear(vary(a)) + b", {}, {"curve: b"}),
        ("a + linear(shares(p, q, r))", {}, {"curve: a"}),
        ("a + b", {"curvature": ["a"]}, {"curve: a"}),
        ("a + s(b)", {"curvature": False}, {"curve: b"}),
        ("a + b", {"curvature": False}, set()),
    ],
)
def test_which_terms_bend(formula, options, curves):
    gdf = clustered(8).eval("y = a**2 + b**2 + a * b + error")
    m = sf.fit(f"y ~ {formula}", gdf, errors="independent", **options)
    assert (
        set(m.components.index)
        - {"errors"}
        - {n for n in m.components.index if "surface" in n}
        == curves
    )
    assert ("b" in m.params) == (formula in ("a + b", "linear(a) + b"))


def test_vary_changes_nothing_else():
    gdf = clustered(9).eval("y = a**2 + b + error * exp(b / 2)")
    first, second = (spatial(f"y ~ {terms}", gdf) for terms in ("a + b", "vary(b) + a"))
    assert_allclose(first.predy, second.predy, atol=1e-5)
    assert_allclose(first.effect("a"), second.effect("a"), atol=1e-5)


def test_awkward_columns_and_rows_beyond_them():
    rng, gdf = np.random.default_rng(0), town(7)[:40]
    gdf = gdf.assign(
        skew=rng.lognormal(0, 2, 40), zeros=rng.random(40) * (rng.random(40) > 0.7)
    )
    m = spatial("rent ~ age + dust + rooms + skew + zeros + use", gdf)
    far = m.predict_interval(gdf.iloc[[0] * 4].assign(age=[5.0, 20, 40, 60]))
    assert np.diff(far["predy"][1:], 2) == pytest.approx(0, abs=1e-8)
    assert far["predy"].iloc[-1] - far["predy"].iloc[0] == pytest.approx(55, rel=0.15)
    assert (far["upper"] - far["lower"]).is_monotonic_increasing
    assert m.effect("rooms")["value"].tolist() == [1, 2, 3, 4, 5, 6]


def test_one_interaction_among_thirty_columns():
    rng, data = np.random.default_rng(0), toy(side=14)
    x = pd.DataFrame(rng.normal(size=(196, 30)), data.y.index).add_prefix("x")
    y = x.sum(axis=1) + x["x3"] * x["x7"] + rng.normal(size=196)
    m = sf.SpatialFusion(y, x, data.w, cols2regi=["x0"])
    assert "Terms interact: 'x3' with 'x7'. " in words(m.summary)


@pytest.mark.parametrize(
    "call, error, message",
    [
        (lambda gdf: quick("y ~ s(a, k=5)", gdf), ValueError, "takes only columns"),
        (lambda gdf: quick("y ~ vary(s(a))", gdf), ValueError, "global term"),
        (
            lambda gdf: quick("y ~ a", gdf, curvature=["c"]),
            ValueError,
            "curvature names 'c'",
        ),
        (lambda gdf: quick("y ~ a", gdf, curvature="a"), TypeError, "or a list"),
        (
            lambda gdf: quick("y ~ a + use", gdf).effect("use"),
            ValueError,
            "Choose from: 'a'",
        ),
        (
            lambda gdf: quick("y ~ shares(p, q)", gdf).effect("p", [2]),
            ValueError,
            "0 and 1",
        ),
    ],
)
def test_misuse_is_explained(call, error, message):
    with pytest.raises(error, match=message):
        call(bent()[0])


@pytest.mark.slow
def test_the_bound_is_in_the_terms_own_units():
    gdf, m = bent()
    other = sf.fit("y ~ a + b", gdf.eval("b = b / 100"))
    assert_allclose(other.varies["detectable"], m.varies["detectable"], rtol=1e-3)
    size = m.varies["detectable"]["b"] / gdf["b"].std(ddof=0)
    assert f"{float(f'{100 * size:.2g}'):g} for 'b'" in words(other.summary)
    wave = np.sin(gdf["north"] / 3 + gdf["east"] / 4)
    added = (wave - wave.mean()) / wave.std() * gdf["b"] * size
    assert sf.fit("y ~ a + b", gdf.assign(y=gdf["y"] + 2 * added)).varies["p"]["b"] <= 0.05
    assert sf.fit("y ~ a + b", gdf.assign(y=gdf["y"] + added / 4)).pattern == "constant"


def test_terms_are_adjusted_and_follow_the_overall_test():
    own = {k: RegimeTest(1.0, p) for k, p in {"a": 0.02, "b": 0.01, "c": 0.3}.items()}
    for overall, wanted in ((0.03, [0.04, 0.03, 0.3]), (0.2, [0.2, 0.2, 0.3])):
        assert [each.p for each in stepped_down(own, overall).values()] == wanted


@pytest.mark.parametrize("steps", [0, 1])
def test_one_story(steps):
    gdf = town(9, seed=1).eval(
        f"y = rent + 3 * (east > 4) + {steps} * dust * (north > 4) * 2"
    )
    m = sf.fit("y ~ age + dust", gdf)
    assert (m.pattern != "constant") == bool(steps) == (m.varies["p"] <= 0.05).any()
    assert m.patterns["CONSTANT"] == "regimes"
    assert m.varies["p"].min() == m.regime_test.p
    assert m.evidence["weight"].idxmax() == m.pattern


def test_no_conclusion_gives_no_weight_to_variation():
    with pytest.warns(sf.UnsuitableDataWarning):
        m = sf.fit("I(1.0 * (rent > 14)) ~ age", town(8))
    assert m.evidence["weight"]["constant"] == 1
    assert "No conclusion" in pickle.loads(pickle.dumps(m)).summary


def test_too_many_columns_to_interact_are_noted():
    rng, data = np.random.default_rng(0), toy(side=10)
    x = pd.DataFrame(rng.normal(size=(100, 36)), data.y.index).add_prefix("x")
    m = sf.SpatialFusion(data.y, x, data.w, cols2regi=["x0"], errors="independent", r=2)
    assert "too many for them to interact" in words(m.summary)
    assert "interactions" not in m.components.index


def test_a_spike_at_one_of_many_shared_values_is_predicted():
    rng, gdf = np.random.default_rng(0), town(23)
    gdf["built"] = 1990 + rng.integers(24, size=len(gdf))
    gdf["y"] = gdf["dust"] + 2 * (gdf["built"] == 2001) + gdf["error"]
    m = through_plain_pickle(spatial("y ~ dust + built", gdf))
    assert [name for name in m.components.index if "values" in name] == ["values: built"]
    at = [m.predict(gdf.assign(built=year)).mean() for year in (2000, 2001, 2002)]
    assert at[1] - np.delete(at, 1) == pytest.approx(2, abs=0.3)
    shown = m.effect("built", values=[2000, 2001, 2002])["effect"]
    assert_allclose(np.diff(shown), np.diff(at), atol=0.1)
    assert "bends in 'built'" in words(m.summary)


@pytest.mark.parametrize("bend", [0, 1])
def test_predictions_at_a_columns_edge_follow_a_bend_only_if_there_is_one(bend):
    gdf = town(seed=1).eval(f"y = rent + {bend} * dust**2")
    m = through_plain_pickle(sf.fit("y ~ age + dust", gdf))
    truth = 9 + gdf["age"] + 1.5 + bend * 1.5**2
    assert np.abs(m.predict(gdf.assign(dust=-1.5)) - truth).mean() < 0.3
