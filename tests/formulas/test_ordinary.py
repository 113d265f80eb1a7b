"""Formulas as they are written for other tools, and the limits on their size."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from libpysal.weights import lat2W
from numpy.testing import assert_allclose
from scipy.special import expit
from town import quick, spatial, town, years

import spatial_fusion as sf
from spatial_fusion._data.formula import operators, parsing

PANEL = {"unit": "ward", "time": "t"}


def coefficient(m, name):
    table = m.coef_table.set_index("var_names").filter(like=name, axis=0)
    return table[["coefficients", "std_err"]].iloc[-1].to_numpy()


@pytest.mark.parametrize(
    "formula, options",
    [
        ("rent ~ dust + treated * after", {"unit_effects": "fixed"}),
        ("rent ~ dust + treated * after + C(ward)", {}),
        ("rent ~ linear(dust) + vary(treated * after)", {"unit_effects": "fixed"}),
    ],
)
def test_a_difference_in_differences(formula, options):
    data = years().eval("treated = 1.0 * (rooms > 3)").eval("after = 1.0 * (t > 1)")
    data = data.eval("rent = rent + treated * after")
    peer = smf.ols("rent ~ dust + treated:after + C(ward) + C(t)", data).fit()
    m = quick(formula, data, **PANEL, **options)
    wanted = peer.params["treated:after"], peer.bse["treated:after"]
    assert_allclose(coefficient(m, "treated:after"), wanted, rtol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(m)).predict(data), peer.predict(), atol=1e-4)
    with pytest.raises(ValueError, match="'after'"):
        quick("rent ~ dust + after", data, **PANEL)


def test_an_event_study():
    data = years().eval("treated = 1.0 * (rooms > 3)")
    formula = "rent ~ dust + treated * C(t)"
    assert_allclose(
        quick(formula, data, **PANEL).predict(), smf.ols(formula, data).fit().predict()
    )


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_a_level_for_each_place_is_the_glms(family):
    data, rng = years().assign(trials=30), np.random.default_rng(0)
    data["yes"] = rng.binomial(30, expit(data["dust"] / 2 + data["age"] / 5 - 1))
    y = "yes + I(30 - yes)" if family == "binomial" else "yes"
    kind = getattr(sm.families, family.title())()
    peer = smf.glm(f"{y} ~ dust + C(ward) + C(t)", data, family=kind).fit()
    options = {"exposure": "trials"} if family == "binomial" else {}
    m = quick("yes ~ dust + C(ward)", data, family=family, **PANEL, **options)
    assert_allclose(coefficient(m, "dust"), [peer.params["dust"], peer.bse["dust"]], 1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_an_offset_is_the_glms(family):
    gdf, rng = town().eval("score = age / 3 + dust - 2"), np.random.default_rng(0)
    gdf = gdf.assign(yes=rng.binomial(40, expit(gdf["score"] + gdf["dust"] / 2)), trials=40)
    y = "yes + I(40 - yes)" if family == "binomial" else "yes"
    kind = getattr(sm.families, family.title())()
    peer = smf.glm(f"{y} ~ dust", gdf, family=kind, offset=gdf["score"]).fit()
    options = {"family": family} | ({"exposure": "trials"} if family == "binomial" else {})
    new = gdf[:5].eval("score = score + 1")
    wanted = peer.predict(new, offset=new["score"]) * (40 if family == "binomial" else 1)
    for m in (
        quick("yes ~ dust + offset(score)", gdf, **options),
        quick("yes ~ dust", gdf, offset="score", **options),
    ):
        assert_allclose(
            coefficient(m, "dust"), [peer.params["dust"], peer.bse["dust"]], 1e-5
        )
        assert m.logll == pytest.approx(peer.llf)
        assert_allclose(pickle.loads(pickle.dumps(m)).predict(new), wanted, rtol=1e-5)


def test_a_continuous_offset_is_a_subtraction_in_the_whole_model():
    data = years(3).eval("known = 5 * north * dust").eval("total = rent + known")
    first = spatial("total ~ dust + offset(known)", data, **PANEL)
    second = spatial("rent ~ dust", data, **PANEL)
    new = data[data["t"] == 2].assign(t=3)
    assert_allclose(first.predict(new) - new["known"], second.predict(new), atol=1e-5)
    assert_allclose(first.within_between, second.within_between, atol=1e-5)
    assert_allclose(first.bootstrap(2).lower, second.bootstrap(2).lower, atol=1e-4)


@pytest.mark.parametrize(
    "term, remedy", [("age / rooms", r"I\(age / rooms\)"), ("age - dust", r"I\(a - dust\)")]
)
def test_arithmetic_that_a_formula_would_misread(term, remedy):
    with pytest.raises(ValueError, match=remedy):
        quick(f"rent ~ {term}", town())
    assert quick("rent ~ use / age + age * dust - dust", town()).k == 7


@pytest.mark.parametrize(
    "inner", ["y + two", "two + y", "y - y.min() + 1", "y - -2", "y + 1 + 1"]
)
def test_any_added_constant_is_taken_off(inner):
    gdf, two = town(), 2  # noqa: F841
    gdf["y"] = gdf["rent"] - gdf["rent"].min() - 1
    wanted = (
        quick("np.log(z) ~ age", gdf.eval("z = y + 2")).predict(original_scale=True) - 2
    )
    m = pickle.loads(pickle.dumps(quick(f"np.log({inner}) ~ age", gdf)))
    assert_allclose(m.predict(original_scale=True), wanted)
    with pytest.raises(ValueError, match="plus a constant"):
        quick("np.log(100 - y) ~ age", gdf).predict(original_scale=True)


@pytest.mark.parametrize(
    "formula", ["rent ~ spillover(rent)", "np.log(rent) ~ age + spillover(rent)"]
)
def test_the_outcomes_spillover_is_a_spatial_lag(formula):
    with pytest.raises(ValueError, match="spatial_lag=True"):
        quick(formula, town())


def test_a_spatial_lag_needs_no_covariate():
    m = quick("hilly ~ 1", town(), spatial_lag=True)
    assert m.impacts.empty and len(m.to_frame()) == 49 and "W_hilly" in m.summary


NAMES = [f"x{k}" for k in range(3000)]


@pytest.mark.parametrize(
    "terms, message",
    [
        ("*".join(NAMES[:14]), "more than 1000 terms"),
        (f"vary({'*'.join(NAMES[:40])})", "more than 1000 terms"),
        (f"({'+'.join(NAMES[:30])})**9", "more than 1000 terms"),
        ("(x0 + x1)**999999999", "more than 1000 terms"),
        ("+".join(NAMES), "more than 1000 terms"),
        (f"I({'+'.join(NAMES)})", "150 operations deep"),
        (f"I({'+'.join(NAMES[:200])})", "150 operations deep"),
        ("+".join(NAMES * 9), "characters"),
    ],
    ids=lambda text: text[:12],
)
def test_a_formula_past_a_limit_is_never_expanded(monkeypatch, terms, message):
    def expand(text, real=parsing.Formula):
        assert len(found := real(text).rhs) < 5 and found
        return real(text)

    monkeypatch.setattr(parsing, "Formula", expand)
    with pytest.raises(ValueError, match=message):
        quick(f"x0 ~ {terms}", pd.DataFrame(0.0, range(9), NAMES), lat2W(3, 3))


def test_a_sum_just_within_the_limit_is_fitted():
    names = NAMES[: operators.MOST_DEPTH - 5]
    parts = pd.DataFrame(np.random.default_rng(0).random((49, len(names))), columns=names)
    gdf = town().join(parts).assign(total=parts.sum(axis=1))
    found = quick(f"rent ~ I({'+'.join(names)})", gdf).predict(gdf)
    assert_allclose(found, quick("rent ~ total", gdf).predict())


def test_a_refusal_for_memory_names_only_the_callers_options():
    with pytest.raises(sf.ProblemTooLargeError) as refusal:
        spatial("rent ~ age", town(20), max_memory=3e5)
    assert "method" not in str(refusal.value) and "n_jobs" not in str(refusal.value)
