"""A term's own regimes, the regimes' profile, and random slopes."""

from functools import cache

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import through_plain_pickle
from town import quick, town

import spatial_fusion as sf
from spatial_fusion.metrics import adjusted_rand_index


@cache
def bands():
    data = town(16).eval("band = east // 4").eval("steep = band % 2")
    data = data.eval("y = 3 * band + (1 + 1.5 * steep) * dust + error")
    return data, sf.fit("y ~ dust", data)


def test_regimes_that_differ_only_in_level_are_one_regime_of_the_slope():
    data, m = bands()
    assert adjusted_rand_index(data["steep"], m.term_clusters["dust"]) > 0.9
    assert adjusted_rand_index(data["band"], m.term_clusters["CONSTANT"]) > 0.9
    assert_allclose(np.sort(m.regime_params["dust"]), [1, 2.5], atol=0.1)


def test_a_profile_is_an_analysis_of_variance_and_a_table_of_agreement():
    data, m = bands()
    data = data.assign(policy=np.where(data["steep"], "yes", "no"), regime=m.clusters)
    found = m.profile(data[["age", "policy", "east", "ward", "use", "geometry"]][::-1])
    assert found.index[:2].tolist() == ["policy", "east"] and len(found) == 4
    peer = smf.ols("east ~ C(regime)", data).fit()
    assert found["explained"]["east"] == pytest.approx(peer.rsquared)
    assert found.loc["east", [0, 1]].tolist() == pytest.approx(
        data.groupby("regime")["east"].mean()
    )
    usual = found.loc["policy", [0, 1]].to_numpy()[m.clusters]
    assert found["agreement"]["policy"] == np.mean(usual == data["policy"])
    assert m.profile(data["band"], "CONSTANT")["explained"].item() > 0.95
    with pytest.raises(ValueError, match="one regime"):
        m.as_pattern("constant").profile(data)


def schools():
    data, rng = town(16), np.random.default_rng(3)
    school = rng.integers(24, size=len(data))
    level, slope = rng.multivariate_normal([0, 1], [[1, 0.3], [0.3, 0.25]], 24)[school].T
    return data.assign(
        school=school, slope=slope, y=level + slope * data["age"] + 3 * data["error"]
    )


def test_random_slopes_are_statsmodels_mixed_model():
    data = schools()
    m = quick("y ~ dust + (age | school)", data)
    model = smf.mixedlm("y ~ dust + age", data, groups="school", re_formula="~age")
    peer = model.fit(method="bfgs", gtol=1e-7)
    assert_allclose(m.betas[:, 0], peer.fe_params, rtol=1e-4)
    assert_allclose(m.std_err, peer.bse_fe, rtol=0.02)
    assert_allclose(m.predict(), peer.fittedvalues, atol=1e-3)
    theirs = [peer.random_effects[each]["age"] for each in data["school"]]
    assert_allclose(m.to_frame()["group_school_age"], theirs, atol=1e-3)


def test_random_slopes_reach_every_quantity_and_are_no_variation_over_the_map():
    data = schools()
    m = through_plain_pickle(sf.fit("y ~ dust + (age | school)", data))
    assert m.pattern == "constant"
    found = m.slopes(by=data["school"]).loc["age"]
    truth = data.groupby("school")["slope"].mean()
    assert truth.between(found["lower"], found["upper"]).mean() > 0.85
    assert truth.corr(found["estimate"]) > 0.95
    widths = [
        np.ptp(m.predict_interval(data[:1].assign(school=99, age=age)).iloc[0, 1:])
        for age in (1.0, 9.0)
    ]
    assert widths[1] > 2 * widths[0]
