"""The outcome's scale is part of the one rule, and results stay in the outcome's units."""

from functools import cache

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from support import through_plain_pickle, words
from town import quick, town

import spatial_fusion as sf

BACK = {
    "identity": lambda link: link + 9,
    "log": lambda link: np.exp(0.4 * link),
    "logit": lambda link: 100 * expit(0.7 * link - 1.5),
}


@cache
def fitted(scale):
    data = town(14, seed=2).eval("link = dust + (age - 5) / 3 + 2 * sin(east / 3) + error")
    data["y"] = BACK[scale](data["link"])
    return data, sf.fit("y ~ dust + age", data)


@pytest.mark.parametrize("scale", BACK)
def test_one_rule_on_another_scale_is_no_variation(scale):
    data, m = fitted(scale)
    assert (m.scale, m.pattern) == (scale, "constant")
    said = "On the outcome's own scale the slopes would have seemed to vary"
    assert (said in words(m.summary)) == (scale != "identity")
    assert m.y[:, 0].tolist() == data["y"].tolist()
    truth = (BACK[scale](data["link"] + 1e-6) - data["y"]) / 1e-6
    assert m.params["dust"].iloc[0] == pytest.approx(truth.mean(), rel=0.06)
    assert np.mean(np.abs(m.marginal_effects["dust"] / truth - 1)) < 0.15
    assert m.predict().mean() == pytest.approx(data["y"].mean(), rel=0.01)
    found = m.predict_interval(level=0.9)
    assert 0.85 < data["y"].between(found["lower"], found["upper"]).mean() < 0.98


def test_every_quantity_is_in_the_outcomes_units():
    data, m = fitted("log")
    up, down = (m.predict(data.assign(dust=data["dust"] + k)) for k in (1e-5, -1e-5))
    assert_allclose(m.marginal_effects["dust"], (up - down) / 2e-5, rtol=1e-5)
    assert m.slopes()["estimate"]["dust"] == pytest.approx(
        np.mean(up - down) / 2e-5, rel=1e-5
    )
    means = [m.predict(data.assign(dust=value)).mean() for value in (-1.0, 1.0)]
    assert_allclose(np.diff(m.effect("dust", [-1, 1])["effect"]), np.diff(means))
    drawn, found = m.draws(n=2000), m.average(by="use")
    assert_allclose(found["estimate"], m.predict().groupby(data["use"]).mean())
    assert_allclose(
        drawn.groupby(data["use"]).mean().std(axis=1), found["std_err"], rtol=0.1
    )
    assert_allclose(drawn.mean(axis=1), m.predict(), rtol=0.01)
    assert_allclose(through_plain_pickle(m).predict_interval(data), m.predict_interval())
    found = m.bootstrap(12)
    assert (
        found.lower["dust"].iloc[0] < m.params["dust"].iloc[0] < found.upper["dust"].iloc[0]
    )


def test_a_given_scale_is_least_squares_on_it():
    data = fitted("log")[0]
    m, peer = quick("y ~ dust", data, scale="log"), smf.ols("np.log(y) ~ dust", data).fit()
    assert_allclose(m.betas[1], peer.params["dust"] * data["y"].mean())
    assert m.logll == pytest.approx(peer.llf - np.log(data["y"]).sum())
    assert quick("y ~ dust", data).scale == "identity"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("link ~ dust", {"scale": "log"}, "above zero"),
        ("people ~ dust", {"scale": "logit"}, "between 0 and 100"),
        ("y ~ dust", {"scale": "log", "spatial_lag": True}, "no offset"),
        ("y ~ dust", {"scale": "exp"}, "scale must"),
    ],
)
def test_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        quick(formula, fitted("log")[0], **options)
