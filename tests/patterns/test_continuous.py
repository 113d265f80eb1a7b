"""SpatialFusion on continuous outcomes."""

import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import (
    PARTS,
    allowing,
    arguments,
    coordinates,
    cut_off,
    internals,
    spatial,
    through_plain_pickle,
    toy,
    with_value,
    words,
)

import spatial_fusion as sf
from spatial_fusion._inference.tests.slopes import SurfacesTest
from spatial_fusion._model.optimiser import optimise
from spatial_fusion._search.patterns.partitions import agreement
from spatial_fusion._support.running import single_thread


@pytest.fixture(scope="module")
def flat():
    return toy(side=12, noise=0.3, bands=(0,))


def wave(n, side):
    row, column = np.divmod(np.arange(n), side)
    return np.sin(row / 2.5) + np.cos(column / 3)


def test_regimes_are_found_under_autocorrelated_noise():
    data = toy(side=12, noise=0.2)
    m = spatial(data, y=data.y + wave(144, 12))
    assert (m.pattern, m.nr) == ("regimes", 2)
    assert sf.metrics.rand_index(data.regimes, m.clusters) > 0.95
    assert np.corrcoef(m.spatial_effect, wave(144, 12))[0, 1] > 0.95
    assert_array_equal(m.membership.idxmax(axis=1), m.clusters)
    assert agreement(data.regimes, m.clusters) == pytest.approx(
        sf.metrics.adjusted_rand_index(data.regimes, m.clusters)
    )


def test_a_gradient_is_smooth_and_only_its_term_varies(flat):
    slope = 3 * wave(144, 12)
    m = spatial(flat, y=flat.y + slope * (flat.x["a"] - 0.5), cols2regi=["a"])
    assert (m.pattern, m.nr) == ("smooth", 1)
    assert m.varies["p"]["a"] < 0.01 and m.varies["p"]["composition"] > 0.05
    assert np.mean(np.abs(m.params["a"] - 1 - slope) < 1.96 * m.params_se["a"]) > 0.85
    assert "COEFFICIENT SURFACES" in m.full_summary


@pytest.mark.parametrize("pattern", ["constant", "smooth"])
def test_the_tables_add_up_to_the_prediction(flat, pattern):
    x = flat.x + [3, 0]
    m = spatial(flat, x=x, cols2regi=["a"], pattern=pattern, curvature=False)
    logs = np.log(flat.composition) - np.log(flat.composition).mean()
    total = (m.params * logs.assign(CONSTANT=1, a=x["a"])).sum(axis=1)
    assert_allclose(
        total + m.global_params["b"] * x["b"] + m.spatial_effect, m.predict(), atol=1e-8
    )
    assert_allclose(m.predict(x + [1, 0]) - m.predict(), m.params["a"], atol=1e-8)


def test_a_curve_and_a_level_are_not_variation(flat):
    bend = coordinates(flat.composition)[:, 0] ** 2
    m = spatial(flat, y=flat.y + bend + 2 * wave(144, 12), constant_regi="many")
    assert m.pattern == "constant"
    assert "bends in the shares" in words(m.summary)


@pytest.mark.slow
def test_the_test_keeps_its_level_under_unequal_and_correlated_noise(flat):
    rng, p = np.random.default_rng(0), []
    size = 0.3 + np.abs(coordinates(flat.composition)[:, 0])
    for _ in range(400):
        y = flat.y + size * rng.standard_t(5, 144) + rng.normal() * wave(144, 12)
        with single_thread():
            null = optimise(internals(flat, y=y))
            p.append(SurfacesTest(null, null.sample.terms, 0).result.p)
    # A true level of 0.05 fails this once in 80 runs, and one of 0.10 nine times in ten.
    assert np.sum(np.array(p) <= 0.05) <= 30
    assert 0.4 < np.median(p) < 0.65


@pytest.mark.parametrize("constant", ["one", "many"])
def test_given_regions_with_independent_errors_equal_spreg(data, constant):
    regions = np.array(["west", "east"])[data.regimes]
    m = spatial(
        data,
        regions=regions,
        pattern="regions",
        errors="independent",
        curvature=False,
        constant_regi=constant,
    )
    peer = spreg.OLS_Regimes(
        m.y,
        np.column_stack([coordinates(data.composition), data.x]),
        list(regions),
        constant_regi=constant,
        cols2regi=[True, True, False, False],
        regime_err_sep=False,
        name_x=["helmert_1", "helmert_2", "a", "b"],
    )
    order = [peer.name_x.index(name) for name in m.name_x]
    assert_allclose(m.betas, peer.betas[order], atol=1e-7)
    assert_allclose(m.vm, peer.vm[order][:, order], atol=1e-9)
    assert_allclose(m.predy, peer.predy, atol=1e-7)
    assert (m.logll, m.aic) == pytest.approx((peer.logll, peer.aic))
    assert m.regions_test.p < 0.01
    assert "differ between the regions that you gave" in words(
        m.as_pattern("constant").summary
    )


def test_regions_that_differ_only_in_level_pass_their_test(flat):
    east = np.arange(144) % 12 > 5
    assert spatial(flat, y=flat.y + 3 * east, regions=east).regions_test.p > 0.05


def test_units_order_and_workers_change_nothing():
    data, order = toy(side=10, noise=0.8), np.random.default_rng(0).permutation(100)
    base = spatial(data)
    y, x, parts = (
        t.iloc[order] for t in (-1e5 * data.y + 7, data.x * 1e-4, data.composition)
    )
    m = spatial(data, y=y, x=x, composition=100 * parts[PARTS[::-1]], n_jobs=2)
    assert m.regime_test == pytest.approx(base.regime_test)
    assert_allclose(m.evidence["difference"], base.evidence["difference"], atol=1e-4)
    for name in ("smooth", "regimes"):
        a, b = m.as_pattern(name), base.as_pattern(name)
        assert_array_equal(a.clusters, b.clusters[order])
        assert_allclose(a.params[PARTS] / -1e5, b.params.iloc[order], atol=1e-5)
        assert_allclose(a.params_se[PARTS] / 1e5, b.params_se.iloc[order], atol=1e-5)


@pytest.mark.parametrize("power", [0, 1])
def test_the_power_of_the_weights_is_estimated(power):
    data, rng = toy(side=16, noise=0, bands=(0,)), np.random.default_rng(0)
    people = rng.lognormal(0, 1.3, 256)
    m = spatial(
        data, y=data.y + rng.normal(size=256) / people ** (power / 2), sample_weight=people
    )
    shown = words(m.full_summary).split("Power of the weight : ")[1].split()[0]
    assert float(shown) == pytest.approx(power, abs=0.2)


@pytest.mark.parametrize("value", [1e4, -3e7])
def test_wild_outcomes_give_the_fit_without_them(value):
    data = toy(side=12, noise=0.2)
    y = with_value(data.y, [5, 90], [value + 0.5, 1.3 * value])
    with pytest.warns(sf.SuspectValueWarning, match="'01011', '01181'.*pulled in"):
        m = spatial(data, y=y)
    without = spatial(data, y=with_value(data.y, [5, 90], np.nan), missing="drop")
    assert (m.pattern, m.nr) == ("regimes", 2)
    assert_allclose(m.regime_params, without.regime_params, atol=0.05)
    assert_allclose(m.std_err, without.std_err, rtol=0.3)
    assert_array_equal(m.y[:, 0], y)


@pytest.mark.parametrize("reason", ["a dummy", "a large x", "a neighbour"])
def test_a_wild_outcome_that_may_have_a_reason_is_kept(flat, reason):
    y = with_value(flat.y, [5, 6] if reason == "a neighbour" else [5], 1e4)
    x = {
        "a dummy": flat.x.assign(own=1.0 * (y == 1e4)),
        "a large x": with_value(flat.x, [5], 30.0, "a"),
    }.get(reason, flat.x)
    sample = internals(flat, y=y, x=x).sample
    assert_allclose(sample.family.y, y.iloc[sample.positions])


@pytest.mark.parametrize("noise", [1e-3, 1e-5])
def test_the_varying_term_is_found_with_almost_no_noise(noise):
    data = toy(side=12, noise=noise, bands=(0,))
    with allowing(sf.ConvergenceWarning):
        m = spatial(data, y=data.y + 3 * wave(144, 12) * data.x["a"], cols2regi=["a"])
    assert m.varies["p"]["a"] < 0.01


def test_an_outlier_is_named_and_moves_little(flat):
    m = spatial(flat, y=with_value(flat.y, [5], 40.0))
    assert "Outliers count for less in the fit: '01011'" in words(m.summary)
    assert m.global_params[["a", "b"]].to_numpy() == pytest.approx([1, 1], abs=0.3)


@pytest.mark.parametrize(
    "change", [{"penalty": "lasso"}, {"scheme": "adjacency"}, {"r": 0.5}, {"lam": 0.1}]
)
def test_solver_options_take_effect(data, change):
    a, b = (spatial(data, **{"r": 2, "lam": 0.2} | each) for each in ({}, change))
    assert abs(a.path["objective"].item() - b.path["objective"].item()) > 1e-3


@pytest.mark.parametrize("count", [None, 4])
def test_a_partition_on_request_is_labelled_for_what_it_is(flat, count):
    with pytest.warns(sf.WeakRegimesWarning, match="the data prefer constant slopes"):
        m = sf.SpatialFusion(**arguments(flat), pattern="regimes", n_regimes=count)
    assert m.nr == (count or 2) == len(set(m.clusters))
    assert m.as_pattern("auto").pattern == "constant"


DATA = toy(side=10, noise=0.3)
AWKWARD = {
    "islands": {"w": cut_off(DATA.w, ["01001"], ["01197", "01199"])},
    "two pieces": {"w": cut_off(DATA.w, DATA.y.index[:50])},
    "cliques": {"w": sparse.csr_array(np.kron(np.eye(20), np.ones((5, 5))))},
    "pairs": {"w": sparse.csr_array(np.kron(np.eye(50), np.ones((2, 2))))},
    "missing rows": {
        "y": with_value(DATA.y, slice(0, 100, 4), np.nan),
        "x": with_value(DATA.x, [4], np.nan),
        "missing": "drop",
    },
    "a zero share": {"composition": with_value(DATA.composition, [3], 0, "low")},
    "30 units": {"y": with_value(DATA.y, slice(30, None), np.nan), "missing": "drop"},
    "8 units": {"y": with_value(DATA.y, slice(8, None), np.nan), "missing": "drop"},
    "15 columns": {
        "x": np.random.default_rng(0).normal(size=(100, 15)),
        "composition": None,
    },
    "no noise": {"y": toy(side=10, noise=0).y},
    "only the level": {"composition": None, "cols2regi": []},
    "a dummy of one row": {"x": DATA.x.assign(one=np.arange(100) == 7), "cols2regi": "all"},
    "a binary outcome": {"y": DATA.y > 4},
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_give_a_sound_fit(name):
    data, changes = DATA, AWKWARD[name]
    with allowing(sf.SpatialFusionWarning):
        m = spatial(data, **changes)
    assert (m.pattern == "constant") == (not m.regime_test.p <= 0.05)
    assert np.isnan(m.regime_test.p) == (
        name in ("pairs", "only the level", "a binary outcome")
    )
    assert np.isfinite(m.evidence).all(axis=None)
    for shown in (m, *map(m.as_pattern, m.evidence.index)):
        assert np.isfinite(shown.betas).all() and np.isfinite(shown.predy).all()
        assert (shown.params_se.isna() == shown.params.isna()).all(axis=None)
        assert not (shown.params_se <= 0).any(axis=None)
        assert max(map(len, shown.summary.splitlines())) == 84
    if name == "no noise":
        assert sf.metrics.rand_index(data.regimes, m.clusters) == 1


def test_rows_with_no_outcome_are_predicted_from_their_neighbours(flat):
    y, gaps = flat.y + 2 * wave(144, 12), np.arange(144) % 7 == 0
    m = spatial(flat, y=y.mask(gaps), missing="drop")
    found = m.predict_interval()[gaps]
    assert np.sqrt(np.mean((found["predy"] - y[gaps]) ** 2)) < 0.5
    assert y[gaps].between(found["lower"], found["upper"]).mean() > 0.85
    assert_allclose(m.predy[:, 0], m.predict()[~gaps])
    assert_allclose(m.to_frame()["u"][~gaps], m.u[:, 0])


def test_ids_that_could_be_row_numbers_need_align(data):
    w = sf.weights.connect_islands(data.w, data.geometry)
    w.remap_ids(list(range(64))[::-1])
    tables = {k: getattr(data, k).to_numpy() for k in ("y", "x", "composition")}
    with pytest.raises(ValueError, match='two ways.*align="id"'):
        spatial(data, w=w, **tables)
    assert spatial(data, w=w, **tables, align="position").nr == 2


def test_collinear_terms_are_noted(flat):
    x = flat.x.assign(c=flat.x["a"] + 0.05 * np.random.default_rng(0).normal(size=144))
    m = spatial(flat, x=x, cols2regi="all", pattern="smooth")
    assert "collinear with others locally" in m.notes[-1] and "b (" not in m.notes[-1]


def test_a_coefficient_that_the_spatial_effect_takes_from_is_noted(flat):
    near = wave(144, 12) + 0.5 * np.random.default_rng(0).normal(size=144)
    m = spatial(flat, y=flat.y + 2 * wave(144, 12), x=flat.x.assign(near=near))
    assert "for 'near' (ours is" in words(m.summary)
    assert "also compares distant places" in words(m.summary)


def test_a_result_pickles_as_plain_data(spatial_model):
    again = through_plain_pickle(spatial_model)
    for name in ("smooth", "auto"):
        a, b = again.as_pattern(name), spatial_model.as_pattern(name)
        assert a.summary == b.summary
        pd.testing.assert_frame_equal(a.to_frame(), b.to_frame())


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["constant", "smooth", "regimes"])
def test_the_bootstrap_agrees_with_the_standard_errors(spatial_model, pattern):
    m = spatial_model.as_pattern(pattern)
    boot = m.bootstrap(16, level=0.8)
    assert 0.5 < np.median((boot.upper - boot.lower) / (2 * 1.28 * m.params_se)) < 2.2
    assert ((boot.lower < m.params) & (m.params < boot.upper)).mean(axis=None) > 0.9
    assert boot.stability.mean() > 0.9


def test_sensitivity_finds_the_same_clear_regimes(spatial_model):
    assert spatial_model.sensitivity([1, 4]).table["adjusted_rand"].min() > 0.9
