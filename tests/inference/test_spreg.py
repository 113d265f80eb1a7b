"""Given its regimes, a result is spreg's."""

import esda
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy.linalg import helmert
from statsmodels.api import WLS
from support import coordinates, fit, toy, with_value

SCALARS = ["n", "k", "utu", "sig2", "sig2n", "mean_y", "std_y", "r2", "ar2", "logll"]
SCALARS += ["aic", "schwarz"]
ARRAYS = ["betas", "std_err", "t_stat", "vm", "y", "u", "predy", "xtx", "xtxi", "f_stat"]
SPATIAL = ["moran_res", "lm_error", "lm_lag", "rlm_error", "rlm_lag", "lm_sarma"]


def predictors(data):
    return np.column_stack([coordinates(data.composition), data.x])


def assert_same(m, peer, names):
    for name in names:
        assert np.shape(getattr(m, name)) == np.shape(getattr(peer, name)), name
        assert_allclose(getattr(m, name), getattr(peer, name), 1e-6, 1e-9, err_msg=name)


@pytest.mark.parametrize(
    "options", [{}, {"method": "paper", "r": 2, "lam": 50}, {"method": "paper", "r": 2}]
)
def test_one_regime_equals_ols(options):
    data = toy(bands=(0,))
    m = fit(data, **options)
    data.w.transform = "r"
    ols = spreg.OLS(
        data.y.to_numpy()[:, None], predictors(data), data.w, spat_diag=True, moran=True
    )
    assert m.nr == 1
    assert_same(m, ols, [*SCALARS, *SPATIAL, "u", "predy", "f_stat"])
    order = [1, 2, 0, 3, 4]  # we put the varying terms first
    assert_allclose(m.betas, ols.betas[order])
    assert_allclose(m.std_err, ols.std_err[order])
    assert_allclose(m.params.iloc[0], ols.betas[1:3, 0] @ helmert(3), atol=1e-6)
    assert m.jarque_bera == pytest.approx(ols.jarque_bera)
    assert m.breusch_pagan == pytest.approx(ols.breusch_pagan)
    assert np.isnan(m.chow.joint).all()


@pytest.mark.parametrize("constant", ["one", "many"])
@pytest.mark.parametrize("varies", [[False, False], [True, False], [True, True]])
def test_regimes_equal_ols_regimes(constant, varies):
    data = toy(side=12, bands=(0, 1, 2))
    m = fit(data, constant_regi=constant, cols2regi=varies)
    peer = spreg.OLS_Regimes(
        m.y,
        predictors(data),
        m.regimes,
        w=m.w,
        spat_diag=True,
        moran=True,
        constant_regi=constant,
        cols2regi=[True, True, *varies],
        regime_err_sep=False,
        name_x=["helmert_1", "helmert_2", "a", "b"],
    )
    assert m.nr == 3
    assert (m.name_x, m.regimes_set) == (peer.name_x, peer.regimes_set)
    assert_same(m, peer, [*SCALARS, *ARRAYS, *SPATIAL, "nr", "kr", "kf"])
    assert_allclose(m.x, peer.x.toarray())
    assert_allclose(m.chow.joint, peer.chow.joint, 1e-6)
    assert_allclose(m.chow.regi, peer.chow.regi, 1e-6)
    numbers = ["coefficients", "std_err", "zt_stat", "prob"]
    assert_allclose(m.output[numbers], peer.output[numbers].astype(float), 1e-6)


def test_each_part_has_its_own_standard_error(model):
    expected = np.sqrt(np.diag(helmert(3).T @ model.vm[2:4, 2:4] @ helmert(3)))
    assert_allclose(model.coef_table["std_err"][3:6], expected)


def test_weights_give_weighted_least_squares(data):
    v = np.random.default_rng(0).lognormal(size=64)
    m = fit(data, sample_weight=1000 * v)
    root = np.sqrt(v / v.mean())[:, None]
    peer = spreg.ols.BaseOLS(m.y * root, m.x * root)
    assert_same(m, peer, ["betas", "vm", "utu", "xtx"])
    assert_allclose(m.u, peer.u / root)
    assert_allclose(m.y[:, 0], data.y)
    assert m.moran_res[0] == pytest.approx(spreg.MoranRes(peer, m.w).I)


def test_the_taught_diagnostic_calls_agree_after_shuffling_and_dropping(data):
    order = np.random.default_rng(0).permutation(64)
    y = with_value(data.y, [3, 20], np.nan).iloc[order]
    x, composition = data.x.iloc[order], data.composition.iloc[order]
    m = fit(data, y=y, x=x, composition=composition, missing="drop")
    assert m.w.id_order == list(y.dropna().index)
    assert set(m.w.neighbors["01001"]) == set(data.w.neighbors["01001"])
    assert pytest.approx(m.moran_res[0]) == esda.Moran(m.u, m.w, permutations=0).I
    moran = spreg.MoranRes(m, m.w, z=True)
    assert (moran.I, moran.zI, moran.p_norm) == pytest.approx(m.moran_res)
    assert spreg.LMtests(m, m.w).lml == pytest.approx(m.lm_lag)


def test_the_weighted_likelihood_equals_statsmodels(data):
    weights = np.random.default_rng(0).lognormal(size=64)
    m = fit(data, sample_weight=weights)
    peer = WLS(m.y[:, 0], m.x, weights).fit()
    assert (m.logll, m.aic, m.schwarz) == pytest.approx((peer.llf, peer.aic, peer.bic))
