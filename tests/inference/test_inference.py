from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import PARTS, arguments, coordinates, fit, toy, with_value, words

import spatial_fusion as sf
from spatial_fusion._data.build import build_design
from spatial_fusion._data.problem import as_problem
from spatial_fusion._data.specification import Specification
from spatial_fusion._fusion.bootstrap import _World
from spatial_fusion._fusion.sign_flips import RegimeTest, constant_slopes_test
from spatial_fusion._fusion.verdict import verdict
from spatial_fusion._support.messages import Notes


def autocorrelated(data, rng, rho):
    links = data.w.full()[0]
    whiten = np.eye(len(links)) - rho * links / links.sum(axis=1, keepdims=True)
    return np.linalg.solve(whiten, rng.normal(size=len(links)))


@pytest.mark.parametrize("errors", ["normal", "heavy", "autocorrelated"])
def test_regime_test_holds_its_size(errors):
    data, rng = toy(side=12, bands=(0,), noise=0), np.random.default_rng(0)
    draw = {
        "normal": lambda: rng.normal(size=144),
        "heavy": lambda: rng.standard_t(3, 144),
        "autocorrelated": lambda: autocorrelated(data, rng, 0.7),
    }[errors]
    outcomes = [data.y.to_numpy() + draw() for _ in range(100)]
    spec = Specification(data.composition)
    design = build_design(outcomes[0], data.x, data.w, spec, Notes())
    problems = [as_problem(replace(design, y=y)) for y in outcomes]
    p = np.array([constant_slopes_test(each, design.slopes(), 0).p for each in problems])
    assert np.mean(p <= 0.05) <= 0.1
    assert 0.35 < np.mean(p <= 0.5) < 0.65


def test_two_extreme_neighbours_do_not_hide_clear_regimes():
    data = sf.simulation.simulate("texas", 2, seed=5)
    assert data.composition.min(axis=None) < 1e-3
    assert fit(data).regime_test.p <= 0.01


def test_weak_regimes_are_returned_with_a_warning():
    data = toy(bands=(0,))
    with pytest.warns(sf.WeakRegimesWarning, match="does not detect.*can miss") as caught:
        m = sf.FusionRegimes(**arguments(data), n_regimes=2)
    assert m.nr == 2
    assert caught[0].filename == __file__
    assert str(caught[0].message) in words(m.summary)


@pytest.mark.parametrize(
    "count, p, intercepts, phrase",
    [
        (1, 0.01, False, "no partition was supported.*compare"),
        (1, 0.5, False, "does not show them to be equal"),
        (3, 0.01, False, "does not show that they change in steps"),
        (3, 0.5, True, "Weak.*only in level cannot be told from spatially autocorrelated"),
        (3, np.nan, True, "Weak.*does not apply"),
    ],
)
def test_the_verdict_claims_no_more_than_the_test(count, p, intercepts, phrase):
    assert (
        pd.Series([verdict(count, RegimeTest(1, p), intercepts)]).str.contains(phrase).all()
    )


@pytest.mark.slow
def test_bootstrap_is_least_squares_inside_regimes_and_wider_at_borders():
    data = sf.simulation.simulate("texas", 2, seed=3)
    m = fit(data)
    boot = m.bootstrap(40)
    assert ((boot.lower <= m.params) & (m.params <= boot.upper)).mean(axis=None) > 0.99
    given_regimes = 2 * 1.96 * m.coef_table["std_err"][: 3 * m.nr].median()
    # From 40 normal draws, the bounds are expected 1.24 times as far apart.
    assert 0.95 < (boot.upper - boot.lower).median(axis=None) / given_regimes < 1.55
    border = np.array(
        [data.regimes[data.w.neighbors[i]].nunique() > 1 for i in data.y.index]
    )
    width = (boot.upper - boot.lower).mean(axis=1)
    assert width[border].mean() > 2 * width[~border].mean()
    assert boot.stability[border].mean() < 0.97 < boot.stability[~border].mean()
    assert_allclose(boot.global_intervals["estimate"], m.global_params)
    expected = 2 * 1.96 * m.std_err[-3:]
    ratio = (boot.global_intervals["upper"] - boot.global_intervals["lower"]) / expected
    assert ratio.between(0.7, 1.8).all()


@pytest.mark.slow
def test_an_interval_spans_every_regime_that_its_unit_may_well_belong_to():
    m = fit(sf.simulation.simulate("states", 4, seed=3))
    boot = m.bootstrap(59)
    other = m.clusters[:, None] != np.arange(m.nr)
    units, regimes = np.nonzero(other & (m.membership.to_numpy() > 0.07))
    assert len(units) >= 10
    rivals = m.regime_params.to_numpy()[regimes]
    inside = (boot.lower.iloc[units] <= rivals) & (rivals <= boot.upper.iloc[units])
    assert inside.mean(axis=None) > 0.85


def test_resampling_keeps_autocorrelation_and_unequal_variance():
    data, rng = toy(side=20, bands=(0,), noise=0), np.random.default_rng(0)
    noisy = np.arange(400) < 200
    m = fit(data, y=data.y + autocorrelated(data, rng, 0.7) * (1 + 3 * noisy), n_regimes=1)
    world = _World(m._design, m._search, m._fit)
    errors = np.array([world.sample(rng)[0].y - m.predy[:, 0] for _ in range(50)])
    moran = np.mean([e @ (m.w.sparse @ e) / (e @ e) for e in errors])
    assert moran == pytest.approx(m.moran_res[0], abs=0.08)
    assert errors[:, noisy].std() > 2.5 * errors[:, ~noisy].std()


def test_bootstrap_fills_dropped_rows(data, method):
    m = fit(data, x=with_value(data.x, [5], np.nan, "a"), missing="drop", **method)
    boot = m.bootstrap(3)
    assert (boot.lower <= boot.upper).all(axis=None)
    assert boot.lower.index.equals(data.y.index)


def test_sensitivity_equals_separate_fits(method):
    data = toy(noise=0.8)
    m = fit(data, **method)
    result = m.sensitivity([0.5, 4])
    for r in (0.5, 4):
        alone = fit(data, **method | {"r": r})
        assert sf.metrics.rand_index(alone.clusters, result.partitions[r]) == 1
        assert result.table.loc[r, "rand"] == sf.metrics.rand_index(
            m.clusters, alone.clusters
        )


def test_predict_matches_rows_and_columns_by_label(model, data):
    assert_allclose(model.predict(data.x, data.composition), model.predy[:, 0])
    at = ["01127", "01001"]
    shares = pd.DataFrame([[10, 30, 60], [50, 25, 25]], at, PARTS)
    x = data.x.loc[at, ["b", "a"]] + 1
    logs = np.log(shares / 100) - np.log(data.composition).mean()
    eta = model.global_params
    expected = (
        (logs * model.params.loc[at]).sum(axis=1) + eta["CONSTANT"] + x @ eta[["a", "b"]]
    )
    predicted = model.predict(x[::-1], composition=shares.iloc[::-1, ::-1], at=at)
    assert list(predicted.index) == at
    assert_allclose(predicted, expected[at])


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda d: {"x": d.x[["a"]]}, "columns that the fit had"),
        (lambda d: {"x": d.x[:3].to_numpy()}, "at="),
        (lambda _: {"at": [1002]}, "unknown ids: 1002"),
        (lambda d: {"composition": -d.composition}, "negative"),
        (lambda d: {"x": with_value(d.x, [0], "12,5", "a")}, "12,5"),
    ],
)
def test_predict_refuses_bad_input(model, data, call, message):
    with pytest.raises(ValueError, match=message):
        model.predict(**call(data))


def test_substitution_effect_is_a_difference_of_predictions(model, data):
    effects = model.substitution_effect("low", "high", 0.05)
    for regime in range(model.nr):
        inside = data.composition[model.clusters == regime]
        start = stats.gmean(inside) / stats.gmean(inside).sum()
        moved = np.array([start, start + [-0.05, 0, 0.05]])
        before, after = (model.predict(composition=[s], at=inside.index[:1]) for s in moved)
        change, own = (
            np.diff(coordinates(moved), axis=0)[0],
            slice(2 * regime, 2 * regime + 2),
        )
        margin = stats.t.ppf(0.975, 64 - model.k) * np.sqrt(
            change @ model.vm[own, own] @ change
        )
        effect = (after - before).item()
        expected = [effect, effect - margin, effect + margin]
        assert_allclose(effects.loc[regime, ["effect", "lower", "upper"]], expected)


@pytest.mark.parametrize(
    "call, message",
    [
        (("low", "high", 0.5), "exhaust 'low'"),
        (("low", "a"), "parts are"),
        (("low",) * 2, "both"),
    ],
)
def test_substitution_effect_refusals(model, call, message):
    with pytest.raises(ValueError, match=message):
        model.substitution_effect(*call)


def test_to_frame_joins_to_the_users_frame(model, data):
    joined = data.composition.join(data.x).join(model.to_frame())
    assert_array_equal(joined["regime"], model.clusters)
    assert_allclose(joined[["predy", "u"]], np.hstack([model.predy, model.u]), atol=1e-12)
    assert_array_equal(joined["b_low"], model.params["low"])
