"""Compositions with zeros, from samples, of many parts, in order and in families."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax
from scipy.stats import norm
from support import through_plain_pickle, words
from town import quick, spatial, town

import spatial_fusion as sf
from spatial_fusion._data.parts.sampling import calibrated
from spatial_fusion.composition import Shares, effective_size


def with_parts(count, side=16, seed=0, spread=1.0):
    rng, data = np.random.default_rng(seed), town(side)
    logs = spread * rng.normal(size=(len(data), count))
    shares = pd.DataFrame(softmax(logs, axis=1)).add_prefix("p")
    return data.join(shares).assign(noise=rng.normal(size=len(data))), logs, rng


def villages():
    rng, data = np.random.default_rng(0), town(12)
    people, logit = rng.integers(30, 120, len(data)), rng.normal(-3, 0.8, len(data))
    few = rng.binomial(people, expit(logit))
    return data.assign(few=few, rest=people - few, y=logit + data["error"])


def test_no_single_row_decides_what_a_zero_means():
    data = villages()
    data.loc[0, ["few", "rest", "y"]] = 1, 5_000_000, np.log(1 / 5e6)
    assert quick("y ~ shares(few, rest)", data).params["few"][0] == pytest.approx(
        1, abs=0.15
    )


def test_a_zero_in_a_village_is_not_a_zero_in_a_city():
    m = quick("y ~ shares(few, rest)", data := villages())
    village, city = (m.predict(data.assign(few=0, rest=n)).mean() for n in (30, 3000))
    assert village > city + 1
    assert "gained a count of" in words(m.summary) and "a count of" in m.methods
    with pytest.raises(ValueError, match="fitted as counts"):
        m.predict(data.assign(few=0.1, rest=0.9))


@pytest.mark.parametrize("shift", [0.002, 0.03])
def test_the_shift_is_estimated_and_quantities_go_through_it(shift):
    data = with_parts(4, spread=2)[0]
    parts = [f"p{k}" for k in range(4)]
    shares = data[parts].where(data[parts] > 0.005, 0)
    data[parts] = shares = shares.div(shares.sum(axis=1), axis=0)
    data["y"] = np.log(shares + shift) @ [1, -1, 1, -1] + data["error"] / 3
    m = quick('y ~ shares("p?")', data)
    assert m._design.encoding.compositions[0].shift == pytest.approx(shift, rel=0.3)
    able = data[data["p1"] >= 0.01]
    moved = m.change(able.eval("p0 = p0 + 0.01").eval("p1 = p1 - 0.01"), by="row")
    found = m.substitution_effect("p1", "p0", by="row")["effect"].dropna()
    assert_allclose(found, moved["estimate"], atol=1e-8)
    plain = sf.FusionRegimes(data["y"], None, m.w, composition=shares)
    assert_allclose(plain.params, m.params)


@cache
def surveyed():
    data, logs, rng = with_parts(3, side=20, spread=0.4)
    data["n"] = rng.integers(15, 60, len(data))
    data[["p0", "p1", "p2"]] = rng.multinomial(data["n"], softmax(logs, axis=1))
    data["y"] = logs @ [1, -1, 0] + data["error"]
    return data, spatial('y ~ shares("p?", sample=n)', data)


def test_sampled_shares_have_the_slopes_of_the_true_ones():
    data, m = surveyed()
    naive = spatial('y ~ shares("p?")', data, zero_replacement=0.02)
    assert naive.params["p0"][0] < 0.75
    assert (np.abs(m.params - [1, -1, 0]) < 2 * m.params_se).all(axis=None)
    assert m.params_se["p0"][0] > 1.5 * naive.params_se["p0"][0]
    table = Shares(data[["p0", "p1", "p2"]], sample=data["n"])
    options = {"composition": table, "coords": data.geometry, "pattern": "constant"}
    assert_allclose(sf.SpatialFusion(data["y"], None, m.w, **options).betas, m.betas)


def test_new_rows_of_sampled_shares():
    data, m = surveyed()
    m = through_plain_pickle(m)
    assert_allclose(m.predict(data), m.predict())
    able = data[data["p1"] > 1]
    new = able.eval("p0 = p0 + n / 100").eval("p1 = p1 - n / 100")
    found = m.substitution_effect("p1", "p0", by="row")["effect"][able.index]
    assert_allclose(m.change(new, by="row")["estimate"], found, atol=1e-8)
    point = data[:1].set_geometry(data.centroid[:1]).set_axis(["new"])
    small, large = (
        m.predict(point.assign(p0=6, p1=2, p2=2, n=n)).item() for n in (10, 10_000)
    )
    assert large == pytest.approx(np.log(3), abs=0.3) and 0 < small < 0.7 * large


def test_calibration_agrees_with_quadrature():
    rng = np.random.default_rng(0)
    sizes, truth = rng.integers(10, 60, 400), rng.normal(-1.2, 0.5, 400)
    few = rng.binomial(sizes, expit(np.sqrt(2) * truth))
    shares = np.column_stack([few, sizes - few]) / sizes[:, None]
    found, fitted = calibrated(shares, sizes, np.ones((400, 1)))
    grid = np.linspace(-5, 3, 2000)[:, None]
    chances = expit(np.sqrt(2) * grid)
    weights = chances**few * (1 - chances) ** (sizes - few)
    weights *= norm.pdf(grid, fitted.means[0], np.sqrt(fitted.covariance[0]))
    assert_allclose(found[:, 0], (grid * weights).sum(0) / weights.sum(0), atol=0.02)
    assert np.sqrt(fitted.covariance.item()) == pytest.approx(0.5, abs=0.06)


def test_the_effective_size_is_that_of_a_simple_sample():
    shares, sizes = pd.DataFrame([[20.0, 30, 50], [0, 40, 60]]), np.array([[50], [800]])
    moe = 1.645 * np.sqrt(shares * (100 - shares) / sizes) + 13 * (shares == 0)
    assert_allclose(effective_size(shares, moe), sizes.ravel())
    assert_allclose(effective_size(7 * shares, 7 * moe), sizes.ravel())
    with pytest.raises(ValueError, match="negative at ids"):
        effective_size(shares, moe.replace(13, -555555555))


@cache
def many():
    data, logs, _ = with_parts(20)
    data["side"] = np.sign(data["east"] - 7.5)
    steady, stepping = logs[:, 0] - logs[:, 1], 0.7 * (logs[:, 2] - logs[:, 3])
    data["y"] = steady + data["side"] * stepping + data["noise"] / 2
    return data, sf.fit('y ~ shares("p[0-9]*")', data, curvature=False)


def test_among_many_parts_the_few_that_matter_and_vary_are_named():
    data, m = many()
    assert m.parts.query("varies").index.tolist() == ["p2", "p3"]
    assert set(m.parts["pattern"]) == {"constant", "regimes"}
    assert m.parts.query("effect_p < 0.05").index.tolist()[:2] == ["p0", "p1"]
    assert_allclose(m.parts["estimate"], m.slopes()["estimate"])
    truth = np.zeros(m.params.shape)
    truth[:, :2], truth[:, 2:4] = [1, -1], np.outer(data["side"], [0.7, -0.7])
    assert np.sum((m.params - truth) ** 2, axis=1).mean() < 0.15
    assert_allclose(m.params.sum(axis=1), 0, atol=1e-9)
    assert "evidence of variation is for 'p2' and 'p3'" in words(m.summary)
    assert "p0" not in m.plot().get_legend().get_texts()[0].get_text()
    plt.close("all")
    pd.testing.assert_frame_equal(through_plain_pickle(m).parts, m.parts)


def test_the_order_of_many_parts_changes_nothing():
    data, m = many()
    names = ", ".join(m.params.columns[::-1])
    other = sf.fit(f"y ~ shares({names})", data, curvature=False, pattern="constant")
    assert_allclose(other.params.iloc[:, ::-1], m.as_pattern("constant").params, atol=1e-5)


def test_the_bootstrap_keeps_to_the_parts_that_vary():
    table = many()[1].regime_table(many()[1].bootstrap(3))
    assert np.abs(table["p2"]["estimate"]).min() > 0.5


@pytest.mark.parametrize(
    ("option", "slopes"),
    [
        ("ordered=True", np.linspace(0.4, -0.4, 10)),
        ("families={'a': [p0, p1, p2, p3, p4], 'b': 'p[5-9]'}", np.repeat([0.3, -0.3], 5)),
    ],
)
def test_like_parts_borrow_only_as_far_as_the_data_agree(option, slopes):
    data, logs, rng = with_parts(10, spread=0.4)

    def errors(truth):
        table = data.assign(y=logs @ truth + data["noise"])
        formulas = (f'y ~ shares("p?", {option})', 'y ~ shares("p?")')
        fits = (spatial(formula, table, curvature=False) for formula in formulas)
        return [np.sum((m.params.iloc[0] - truth) ** 2) for m in fits]

    ours, plain = errors(slopes)
    assert ours < 0.5 * plain
    ours, plain = errors(3 * rng.permutation(slopes))
    assert ours < 1.3 * plain


def test_a_family_has_the_effect_of_its_parts_together():
    data, logs, _ = with_parts(4, side=10, spread=0.4)
    data["y"] = logs @ [1, 0.5, 0, -1.5] + data["error"]
    m = spatial('y ~ shares("p?", families={"low": ["p0", "p1"]})', data)
    low = data["p0"] + data["p1"]
    new = data.assign(**data[["p0", "p1"]].mul(1 + 0.01 / low, axis=0))
    new = new.assign(**data[["p2", "p3"]].mul(1 - 0.01 / (1 - low), axis=0))
    assert_allclose(m.parts.loc[["low"], "estimate":"upper"], m.change(new))


def test_a_part_is_tested_with_the_others_free_to_vary():
    data, logs, _ = with_parts(4)
    logs[:, 2] += logs[:, 0]  # so that it would stand in for a part that does vary
    data[["p0", "p1", "p2", "p3"]] = softmax(logs, axis=1)
    data["y"] = (data["east"] - 7.5) / 5 * (logs[:, 0] - logs[:, 1]) + data["noise"] / 2
    m = sf.fit('y ~ shares("p?")', data, curvature=False)
    assert m.parts["varies"].tolist() == [True, True, False, False]
    assert len(m.plot().figure.axes) == 2
    m._analysis.part_tests.update(p0=sf.RegimeTest(0, 1), p1=sf.RegimeTest(0, 1))
    whole = m._with()
    assert "no one part can be singled out" in words(whole.summary)
    (column,) = whole.to_frame().filter(like="shift_")
    assert column in ("shift_p0_to_p1", "shift_p1_to_p0", "shift_p2_to_p1")
    assert "moving one point" in whole.plot().get_title()
    plt.close("all")


@pytest.mark.parametrize(
    ("inside", "message"),
    [
        ("sample=east", "below 1 at ids"),
        ("sample=0", "sample must be"),
        ("ordered='yes'", "ordered must be"),
        ("families=groups", "Write families out"),
        ("families={'a': [p0, age]}", "names 'age', which are no parts"),
        ("families={'a': [p0]}", "at least two parts"),
        ("families={'p2': [p0, p1]}", "name of another term"),
        ("size=3", "sample=households"),
    ],
)
def test_what_is_said_of_a_composition_is_checked(inside, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quick(f'rent ~ shares("p?", {inside})', with_parts(3, side=7)[0])


def test_the_plain_model_refuses_what_it_cannot_use():
    data, m = surveyed()
    table = Shares(data[["p0", "p1", "p2"]], ordered=True)
    with pytest.raises(ValueError, match="Use SpatialFusion"):
        sf.FusionRegimes(data["y"], None, m.w, composition=table)
