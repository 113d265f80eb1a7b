"""Input that fits, and what the result says about it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import METHODS, allowing, cut_off, fit, toy, with_value, words

import spatial_fusion as sf


def test_the_papers_rule_for_zeros(data):
    zeros, paper = with_value(data.composition, [0, 9], 0, "mid"), METHODS["paper"]
    with pytest.warns(sf.ZeroShareWarning, match="2 zero shares.*'mid'.*'01001', '01019'"):
        m = fit(data, composition=zeros, **paper)
    shares = zeros.div(zeros.sum(axis=1), axis=0)
    by_hand = shares.replace(0, 0.65 * shares["mid"][shares["mid"] > 0].min())
    assert_allclose(m.betas, fit(data, composition=by_hand, **paper).betas)


def test_a_stand_in_for_zeros_can_be_insisted_on(data, either):
    zeros = with_value(data.composition, [0, 9], 0, "mid")
    shares = zeros.div(zeros.sum(axis=1), axis=0)
    chosen = fit(data, composition=zeros, zero_replacement=0.002, **either)
    assert "by 0.002" in words(chosen.summary)
    assert_allclose(
        chosen.betas, fit(data, composition=shares.replace(0, 0.002), **either).betas
    )


@pytest.mark.parametrize("gap", [np.nan, np.inf, ""])
def test_dropped_rows_keep_their_place(data, either, gap):
    m = fit(
        data,
        y=with_value(data.y, [0, 63], gap),
        x=with_value(data.x, [8], gap, "a"),
        composition=with_value(data.composition, [55], gap, "low"),
        missing="drop",
        **either,
    )
    assert np.flatnonzero(~m.used).tolist() == [0, 8, 55, 63]
    assert m.n == m.w.n == len(m.u) == 60
    assert_array_equal(m.clusters[[0, 8, 55, 63]], m.clusters[[9, 9, 54, 54]])
    frame = m.to_frame()
    assert np.flatnonzero(frame["predy"].isna()).tolist() == [8, 55]
    assert_allclose(frame["predy"].iloc[[0, 63]], data.y.iloc[[0, 63]], atol=0.5)
    assert "4 incomplete rows" in words(m.summary)


def test_a_dropped_strip_still_joins_the_graph(data, method):
    strip = np.flatnonzero(np.arange(64) // 8 == 4)
    m = fit(data, y=with_value(data.y, strip, np.nan), missing="drop", **method)
    assert m.w.n_components == 2
    assert m.clusters[32] == m.clusters[24] != m.clusters[39] == m.clusters[47]
    assert not any("component" in note for note in m.notes)


def test_zero_weights_equal_missing_outcomes(data, either):
    weights = np.where(np.arange(64) % 9, 1, 0)
    m = fit(data, sample_weight=weights, **either)
    dropped = fit(data, y=data.y.where(weights > 0), missing="drop", **either)
    assert_allclose(m.output.iloc[:, 1:], dropped.output.iloc[:, 1:])
    assert m.to_frame().notna().all(axis=None)


@pytest.mark.parametrize("scheme", ["adjusted", "adjacency", "constant"])
def test_islands_warn_and_get_a_regime(data, method, scheme):
    w = cut_off(data.w, ["01001"], ["01125", "01127"])
    expected = "sizes 61, 2, 1.*'01001', '01125', '01127'.*links=.*connect_islands"
    with pytest.warns(sf.IslandsWarning, match=expected):
        m = fit(data, w=w, scheme=scheme, **method)
    assert np.isfinite(m.params).all(axis=None)
    assert np.isfinite(m.moran_res).all()


def test_both_remedies_for_islands(data, either):
    w = cut_off(data.w, ["01001"])
    joined = sf.weights.connect_islands(w, data.geometry)
    (nearest,) = joined.neighbors["01001"]
    linked = fit(data, w=w, links=[("01001", nearest)], **either)
    assert linked.w.neighbors["01001"] == [nearest]
    assert_array_equal(linked.betas, fit(data, w=joined, **either).betas)


def test_regimes_merge_across_components():
    data = toy(side=12)
    with allowing(sf.IslandsWarning):
        m = fit(data, w=cut_off(data.w, data.y.index[:72]))
    assert sf.metrics.rand_index(data.regimes, m.clusters) > 0.95


@pytest.mark.parametrize("dtype", ["category", object, "string"])
def test_labels_are_dummy_coded(data, either, dtype):
    kind = pd.Series(np.resize(["urban", "rural", "mixed"], 64), data.y.index, dtype)
    if "model" in either:  # labels interact as one term, and dummies each as its own
        either = either | {"curvature": False}
    m = fit(data, x=data.x.assign(kind=kind), **either)
    dummies = pd.get_dummies(data.x.assign(kind=kind), drop_first=True)
    by_hand = fit(data, x=dummies, **either)
    pd.testing.assert_series_equal(m.global_params, by_hand.global_params)
    assert "against its first level, 'mixed'" in words(m.summary)
    with pytest.raises(ValueError, match="'remote'.*never saw"):
        m.predict(data.x.assign(kind="remote"))


def test_unused_categories_are_passed_over(data):
    kind = pd.Categorical(np.resize([3, 1], 64), categories=[9, 3, 1])
    assert fit(data, x=data.x.assign(kind=kind)).global_params.index[-1] == "kind_1"


def test_a_regime_too_uniform_to_estimate():
    data = toy(side=12)
    coastal = (data.regimes == 1) & (np.arange(144) % 2 == 0)
    with pytest.warns(sf.InestimableWarning, match="'1_coastal', whose"):
        m = fit(data, x=data.x.assign(coastal=coastal), cols2regi=["coastal"])
    assert m.nr == 2
    for table in (m.output, m.coef_table):
        assert table["var_names"][table.isna().any(axis=1)].tolist() == ["1_coastal"]
    boot = m.bootstrap(2)
    for table in (m.params, m.to_frame(), boot.lower):
        assert table.isna().sum(axis=1).tolist() == (m.clusters == 1).tolist()
    assert np.isfinite(m.betas).all() and np.isfinite(m.predy).all()
    # The others' errors are those of the regression without that column.
    known = np.isfinite(m.std_err)
    inverse = np.linalg.inv(m.x[:, known].T @ m.x[:, known])
    assert_allclose(m.std_err[known], np.sqrt(m.sig2 * np.diag(inverse)))
    assert "too small or too uniform" in words(m.summary)


def test_duplicate_rows(data, method):
    twins = np.arange(64) // 2 * 2
    tables = {k: getattr(data, k).to_numpy()[twins] for k in ("y", "x", "composition")}
    m = fit(data, **tables, **method)
    assert np.isfinite(m.params).all(axis=None)
    assert np.isfinite([m.bic, *m.regime_test, *m.moran_res]).all()


def test_a_column_of_ones_is_noted(data):
    assert "'const' is all ones" in words(fit(data, x=data.x.assign(const=1.0)).summary)


def test_a_kernel_that_links_everything_warns(data):
    with pytest.warns(sf.DenseWeightsWarning, match="100% of all pairs"):
        fit(data, w=sparse.csr_array(np.ones((64, 64))))


@pytest.mark.parametrize("power, noted", [(0, True), (0.5, False)])
def test_weights_that_overstate_precision_are_noted(power, noted):
    data, rng = toy(side=14, noise=0), np.random.default_rng(0)
    weights = rng.lognormal(sigma=1.5, size=196)
    y = data.y + 0.2 * rng.normal(size=196) / weights**power
    m = fit(data, y=y, sample_weight=weights)
    assert any("milder weights" in note for note in m.notes) == noted
